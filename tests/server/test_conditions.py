"""warp.conditions."""

import json
from collections import Counter

import numpy as np
import pytest

from measures import misclosure, vertices

ALL = ["right_angles", "straight_lines", "junctions", "tangents", "parallels", "lengths"]
HOUSE = "POLYGON((0 0, 10 0, 10 6, 0 6, 0 0))"


def find(db, *features, srid=0, **options):
    return db.rows(
        """SELECT kind, ST_AsText(points), value, sigma
        FROM warp.conditions(array(SELECT ST_SetSRID(unnest(%s::text[])::geometry, %s)), %s)""",
        *(list(features), srid, json.dumps(options)),
    )


def kinds(db, *features, **options):
    return dict(Counter(row[0] for row in find(db, *features, **options)))


def line(points):
    return f"LINESTRING({', '.join(f'{p.real} {p.imag}' for p in points)})"


def test_each_kind_is_found_once(db):
    neighbour = "POLYGON((10 0, 10 6, 20 6, 20 0, 10 0))"
    assert kinds(db, HOUSE) == kinds(db, HOUSE, HOUSE, f"MULTILINESTRING{HOUSE[7:]}") == {"angle": 4}
    assert kinds(db, HOUSE, neighbour) == {"angle": 8, "offset": 2}
    assert kinds(db, HOUSE, neighbour, keep=["parallels"]) == {"parallel": 4}
    assert kinds(db, HOUSE, neighbour, keep=ALL) == {"angle": 8, "offset": 2, "parallel": 4, "distance": 7}
    (junction,) = find(db, HOUSE, "LINESTRING(4 6.01, 9 20)", keep=["junctions"])
    assert (junction[1], round(junction[2], 9)) in [
        ("LINESTRING(0 6,10 6,4 6.01)", -0.01),
        ("LINESTRING(10 6,0 6,4 6.01)", 0.01),
    ]
    bend = "COMPOUNDCURVE((5 -9, 5 0), CIRCULARSTRING(5 0, 3 4, 0 5, -3 6, -5 10))"
    assert kinds(db, bend, "POINT(4 3)") == {"tangent": 2, "arc": 1}
    assert kinds(db, "COMPOUNDCURVE((6 -9, 5 0), CIRCULARSTRING(5 0, 3 4, 0 5))") == {}
    assert find(db) == find(db, None, "POLYGON EMPTY", "POINT(1 2)") == []


def test_tolerances_follow_the_unit(db):
    corner, stone = "LINESTRING(0 10, 0 0, 10 {})", "LINESTRING(0 0, 30 {}, 70 0)"
    assert [len(find(db, corner.format(y))) for y in (0.17, 0.18)] == [1, 0]
    assert len(find(db, corner.format(0.18), angle_tolerance=1.1)) == 1
    assert [len(find(db, stone.format(y), srid=2056)) for y in (0.019, 0.021)] == [1, 0]
    assert [len(find(db, stone.format(y), srid=2249)) for y in (0.065, 0.066)] == [1, 0], "feet"
    in_degrees = "LINESTRING(8 47, {} 47.0003, 8 47.0007)"
    assert [len(find(db, in_degrees.format(8 + metres / 76056), srid=4326)) for metres in (0.019, 0.021)] == [1, 0]
    assert [len(find(db, f"LINESTRING(0 {side}, 0 0, 10 0)")) for side in (0.21, 0.19)] == [1, 0]


def test_restore_gives_the_ideal_and_never_closes_a_feature_on_itself(db):
    crooked = "POLYGON((0 0, 5 0.01, 10 0, 10.05 6, 0 6, 0 0))"
    assert {(row[0], row[2]) for row in find(db, crooked, "POINT(3 6.01)", restore=True)} == {
        ("angle", 90),
        ("offset", 0),
    }
    pinched = "POLYGON((0 0, 10 0, 11 5, 5 0.01, 1 5, 0 0))"
    assert [abs(row[2]) for row in find(db, pinched, restore=True, keep=["junctions"])] == [pytest.approx(0.01)]


@pytest.mark.parametrize("radius", [8, 30, 200, 1500])
@pytest.mark.parametrize("chord", [0.25, 0.5, 2, 5])
def test_an_arc_in_chords_is_no_straight_line(db, radius, chord):
    arc = radius * np.exp(1j * np.arange(0, min(3, 60 / radius), chord / radius)) - radius
    for points in (arc, np.round(arc, 3)):
        assert find(db, line(points), restore=True) == []
    # The straight that leads into it still is one.
    lead_in = -1j * np.array([61, 47, 20, 9])
    assert len(find(db, line([*lead_in, *arc]))) in (3, 4)


def test_a_line_of_stones_is_straight_even_if_it_was_bent(db):
    along = np.arange(0, 101, 5)
    for across in (0.012 * np.sin(along / 32), np.random.default_rng(1).normal(0, 0.003, len(along)), 0 * along):
        assert kinds(db, line(along + 1j * across)) == {"offset": len(along) - 2}


@pytest.mark.parametrize("name", ["parcels/solothurn_arcs", "pairs/perigueux_cadastre"])
def test_rows_describe_a_real_map_in_any_order(db, data, name):
    db.load_geometries("map", data(f"{name}.csv.gz"), "text")
    found = "SELECT * FROM warp.conditions(array(SELECT {} FROM map ORDER BY {}), %s)"
    db.run(f"CREATE TABLE shapes AS {found.format('geom', 'id')}", json.dumps({"keep": ALL}))
    rows = db.rows("TABLE shapes")
    assert db.rows(found.format("ST_Reverse(geom)", "md5(id)"), json.dumps({"keep": ALL})) == rows
    assert len({row[:2] for row in rows}) == len(rows) > 1000
    for (kind, _, value, _), points in zip(rows, vertices(db, "SELECT points FROM shapes"), strict=True):
        assert abs(misclosure(kind, points, value)) < 1e-6, kind


def test_bad_input(db, refused):
    for options, message in [
        ({"keep": ["corners"]}, "an array of right_angles"),
        ({"angle_tolerance": 45}, "below 45"),
        ({"offset_tolerance": -1}, "0 or more"),
        ({"kept": []}, "unknown option"),
    ]:
        with refused(message):
            find(db, HOUSE, **options)
    with refused(r"geoms\[2\] has SRID 2056"):
        db.run("SELECT warp.conditions('{POINT(0 0):SRID=2056;POINT(1 1)}')")
    with refused("out of range"):
        find(db, "LINESTRING(0 0, 1e99 0)")
