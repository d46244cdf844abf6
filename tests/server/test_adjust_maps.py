"""Whole maps that are adjusted to their own shapes: real ones, and a generated town. `pytest -s` prints the figures."""

import gzip
import json

import numpy as np
import pytest
from parcels import make_bricks
from test_hardening import overrun
from test_manual import blocks

from harness import PROJECT
from measures import measure, misclosure, rough, vertices


def load(db, data, name):
    """Makes table map (id, geom, is_building), with controls under the rough field, and saves the model 'base'."""
    if name == "town":
        # Rows of twelve plots with a stone on each frontage, back to back with wider ones. Terraces stand on the first.
        db.run("""
            CREATE TABLE map AS
            SELECT ST_Translate(turned, 2600000 + 150 * (block % 5), 1200000 + 95 * (block / 5)) AS geom, is_building
            FROM generate_series(0, 24) block, (
                SELECT ST_Segmentize(ST_MakeEnvelope(x, 0, x + 10, 30), 16), false FROM generate_series(0, 110, 10) x
                UNION ALL SELECT ST_MakeEnvelope(x, 30, x + 24, 62), false FROM generate_series(0, 96, 24) x
                UNION ALL SELECT ST_MakeEnvelope(x, 4, x + 10, 13), true FROM generate_series(0, 110, 10) x
                    WHERE x % 40 < 30
                UNION ALL SELECT ST_Translate('POLYGON((4 40, 18 40, 18 47, 11 47, 11 54, 4 54, 4 40))', x, 0), true
                    FROM generate_series(0, 96, 24) x
            ) AS features (geom, is_building), ST_Rotate(ST_SetSRID(geom, 2056), 0.1 * sin(block)) AS turned
            ORDER BY block, is_building, ST_YMin(geom), ST_XMin(geom)""")
    else:
        files = {
            "village": ["village/parcels", "village/buildings"],
            "cambridge": ["parcels/cambridge"],
            "perigueux": ["pairs/perigueux_cadastre"],
        }[name]
        db.run("CREATE TABLE map (geom geometry, is_building boolean)")
        for file in files:
            rows = gzip.decompress(data(f"{file}.csv.gz").read_bytes()).decode().splitlines()[1:]
            geoms = [geom for row in rows if (geom := row.split(",")[1])]
            db.run("INSERT INTO map SELECT unnest(%s::text[])::geometry, %s", geoms, "parcels" not in file)
    db.run(f"""
        ALTER TABLE map ADD id serial;
        CREATE TABLE control AS
        SELECT DISTINCT p AS source, {rough("p")} AS target FROM map, ST_GeometryN(ST_Points(geom), 1) p
        WHERE CASE WHEN (SELECT bool_or(is_building) FROM map) THEN is_building AND id % 5 = 0 ELSE id % 10 = 0 END;
        SELECT warp.save('base', warp.fit(source, target)) FROM control""")


def keep(db, features="map", **options):
    db.run(
        f"CREATE TABLE shapes AS SELECT * FROM warp.conditions(array(SELECT geom FROM {features}), %s)",
        json.dumps(options),
    )
    db.run("SELECT warp.save('kept', warp.adjust('base', kind, points, value, sigma)) FROM shapes")


def triples(db, where, model=None):
    points = f"warp.apply(points, '{model}')" if model else "points"
    return np.array(vertices(db, f"SELECT {points} FROM shapes WHERE {where}")).T


def shape_errors(db, model):
    """How far each right angle, at its longer side, and each offset is from what it was."""
    before, after = triples(db, "kind = 'angle'"), triples(db, "kind = 'angle'", model)
    sides = np.maximum(abs(before[0] - before[1]), abs(before[2] - before[1]))
    angles = np.radians(abs(misclosure("angle", after, measure("angle", before)))) * sides
    before, after = triples(db, "kind = 'offset'"), triples(db, "kind = 'offset'", model)
    return angles, abs(measure("offset", after) - measure("offset", before))


def all_vertices(db, geom="geom"):
    return np.concatenate(vertices(db, f"SELECT {geom} FROM map ORDER BY id"))


@pytest.mark.parametrize("name", ["town", "village", "cambridge", "perigueux"])
def test_shapes_are_kept(db, data, name):
    load(db, data, name)
    keep(db)
    plain, kept = ([np.mean(errors < 1e-3) for errors in shape_errors(db, model)] for model in ("base", "kept"))
    before, warped, after = (
        all_vertices(db, geom) for geom in ("geom", "warp.apply(geom, 'base')", "warp.apply(geom, 'kept')")
    )
    moved = abs(after - warped)[np.unique(before, return_index=True)[1]]
    report = db.value("SELECT warp.describe('kept')")
    print(f"\n{name}: angles and lines within 1 mm {np.round(plain, 4)} -> {np.round(kept, 4)}; 95% within", end=" ")
    print(f"{np.quantile(moved, 0.95):.3f}, all {moved.max():.3f};", end=" ")
    print(f"dropped {report['dropped_rows']} of {report['adjusted_rows']}")
    assert plain[0] < 0.5 and min(kept) >= 0.99
    # A block of the town is one square figure of 120 m, which cannot follow the short waves of 0.1 m on each axis.
    assert np.quantile(moved, 0.95) < (0.1 * 2**0.5 if name == "town" else 0.05)
    assert len(set(zip(before, after, strict=True))) == len(set(before)), "party walls"
    assert (
        db.value("SELECT count(*) FROM map WHERE ST_IsValid(geom, 0) AND NOT ST_IsValid(warp.apply(geom, 'kept'), 0)")
        == 0
    )
    assert db.value("SELECT bool_and(warp.apply(source, 'kept') = target) FROM control")
    assert db.value(
        "SELECT ST_CoveredBy(f, ST_Buffer(warp.folds('base'), 1)) OR ST_IsEmpty(f) FROM warp.folds('kept') f"
    )

    # No right angle of a ring was overlooked.
    rings = vertices(db, "SELECT ST_ExteriorRing((ST_DumpRings((ST_Dump(geom)).geom)).geom) FROM map")
    corners = np.concatenate([[np.roll(ring[:-1], shift) for shift in (1, 0, -1)] for ring in rings], axis=1)
    corners = corners[:, np.minimum(abs(corners[0] - corners[1]), abs(corners[2] - corners[1])) > 1]
    square = corners[1, abs(measure("angle", corners) % 180 - 90) < 1]
    assert np.isin(square, triples(db, "kind = 'angle'")[1]).mean() > 0.99


@pytest.mark.parametrize("name", ["bricks", "town", "village", "perigueux"])
def test_junctions_stay_on_their_edges_through_a_plain_update(db, data, name):
    if name == "bricks":
        make_bricks(db, "map", 12)
        db.run(f"SELECT warp.save('base', warp.fit(p, {rough('p')})) FROM map, ST_Centroid(geom) p WHERE id % 10 = 0")
    else:
        load(db, data, name)
    keep(db)
    db.run("""
        CREATE INDEX ON map USING gist (geom);
        CREATE TABLE junctions AS
        SELECT a.id, p.path[1] AS vertex, b.id AS other, ST_Distance(p.geom, ST_Boundary(b.geom)) AS gap
        FROM map a, ST_DumpPoints(ST_Points(a.geom)) p, map b
        WHERE b.geom && ST_Expand(p.geom, 0.001) AND ST_DWithin(p.geom, ST_Boundary(b.geom), 0.001)
            AND NOT ST_DWithin(p.geom, ST_Points(b.geom), 0.2)""")
    opened = """
        SELECT ST_Distance(ST_GeometryN(ST_Points({0}), vertex), ST_Boundary({1})) - gap
        FROM junctions j JOIN map a USING (id) JOIN map b ON b.id = other"""
    plain = np.array(db.rows(opened.format("warp.apply(a.geom, 'base')", "warp.apply(b.geom, 'base')")))
    count = db.value("SELECT sum(ST_NPoints(geom)) FROM map")
    db.run("UPDATE map SET geom = warp.apply(geom, 'kept')")
    kept = np.array(db.rows(opened.format("a.geom", "b.geom")))
    print(f"\n{name}: {len(kept)} junctions open by up to {plain.max():.1e} -> {kept.max():.1e}")
    assert plain.max() > 1e-3 and kept.max() < 1e-5
    assert db.value("SELECT sum(ST_NPoints(geom)) FROM map") == count


@pytest.mark.parametrize("name", ["town", "village", "perigueux"])
def test_lengths_move_each_terrace_as_one_body(db, data, name):
    load(db, data, name)
    keep(db, "map WHERE is_building", keep=["right_angles", "straight_lines", "junctions", "lengths"])
    # Houses that all but touch would be pushed into each other by two controls, so they count together.
    db.run("""
        CREATE TABLE terraces AS
        SELECT row_number() OVER () AS id, geom,
            (SELECT count(*) FROM control WHERE ST_DWithin(source, geom, 0.02)) AS controls
        FROM (SELECT unnest(ST_ClusterWithin(geom, 0.5)) FROM map WHERE is_building) AS t (geom)""")
    free = "FROM terraces, ST_Dump(geom) d, ST_DumpRings(d.geom) r WHERE controls < 2 ORDER BY id, d.path, r.path"
    before, after = (vertices(db, f"SELECT {geom} {free}") for geom in ("r.geom", "warp.apply(r.geom, 'kept')"))
    sides = np.concatenate([abs(abs(np.diff(a)) - abs(np.diff(b))) for a, b in zip(before, after, strict=True)])

    def misfit(a, b):
        a, b = a - a.mean(), b - b.mean()
        return abs(a * np.exp(1j * np.angle(np.vdot(a, b))) - b).max()

    # Houses that only touch or cross at a corner have a hinge, so here a terrace is what shares walls.
    bodies = """FROM terraces, ST_Dump(ST_Buffer(ST_UnaryUnion(geom), -0.1)) AS body (path, core),
        ST_Collect(array(SELECT d.geom FROM ST_Dump(geom) d WHERE ST_Intersects(d.geom, core))) g WHERE controls < 2"""
    before, after = (vertices(db, f"SELECT {geom} {bodies}") for geom in ("g", "warp.apply(g, 'kept')"))
    misfits = np.array([misfit(a, b) for a, b in zip(before, after, strict=True)])
    print(
        f"\n{name}: {len(sides)} sides change by up to {sides.max():.1e}, {np.mean(sides < 1e-3):.4f} within 1 mm;",
        end=" ",
    )
    print(f"{len(misfits)} terraces are rigid to {misfits.max():.1e}, {np.mean(misfits < 1e-3):.4f} within 1 mm")
    assert sides.max() < 1e-3 and misfits.max() < 1e-3


@pytest.mark.parametrize("name", ["town", "village"])
@pytest.mark.parametrize(("seed", "tolerances"), [(1, (2, 0.1)), (2, (1, 0.02)), (3, (3, 0.1))])
def test_restored_houses_come_nearer_to_the_truth(db, data, name, seed, tolerances):
    """It is judged at the corners. Seven in eight of the village's vertices are on the chords of a few round walls."""
    load(db, data, name)
    db.run("CREATE TABLE corners AS SELECT (ST_DumpPoints(ST_Simplify(geom, 0.1))).geom FROM map WHERE is_building")
    truth = np.unique(all_vertices(db))
    random = np.random.default_rng(seed)
    field = 0.3 * (np.sin(truth.imag / 300) + 1j * np.cos(truth.real / 400))
    noisy = truth + field + random.normal(0, 0.05, len(truth)) + 1j * random.normal(0, 0.05, len(truth))
    db.run(
        """CREATE TABLE moves AS SELECT ST_Point(a, b, 2056) AS truth, ST_Point(c, d, 2056) AS noisy
        FROM unnest(%s::float8[], %s::float8[], %s::float8[], %s::float8[]) AS m (a, b, c, d)""",
        *(part.tolist() for part in (truth.real, truth.imag, noisy.real, noisy.imag)),
    )
    db.run("""
        UPDATE map SET geom = warp.apply(geom, (SELECT warp.fit(truth, noisy, 'tin') FROM moves));
        SELECT warp.save('base', warp.fit(noisy, truth)) FROM moves JOIN control ON truth = source""")
    keep(db, "map WHERE is_building", restore=True, angle_tolerance=tolerances[0], offset_tolerance=tolerances[1])
    misses = """
        SELECT sqrt(avg(ST_Distance(truth, warp.apply(noisy, 'base')) ^ 2)),
            sqrt(avg(ST_Distance(truth, warp.apply(noisy, 'kept')) ^ 2)) FROM moves"""
    (plain, kept), everywhere = db.row(misses + " WHERE truth IN (TABLE corners)"), db.row(misses)
    print(f"\n{name}: RMS {plain:.4f} -> {kept:.4f}; of all vertices {everywhere[0]:.4f} -> {everywhere[1]:.4f}")
    assert kept < plain and (everywhere[1] < everywhere[0] or name == "village")


@pytest.mark.parametrize("name", ["town", "village"])
def test_wrong_tapes_are_found(db, data, name):
    """The map's own coordinates are off by the rough field, and the tapes are true: sides and diagonals of houses."""
    load(db, data, name)
    db.run(f"""
        SELECT setseed(0.25);
        CREATE TABLE tapes AS
        SELECT row_number() OVER (ORDER BY md5(points::text)) % 100 = 0 AS is_wrong, points,
            ST_Distance({rough("ST_StartPoint(points)")}, {rough("ST_EndPoint(points)")})
                + 0.01 * sqrt(-2 * ln(1 - random())) * cos(2 * pi() * random()) AS value
        FROM (SELECT DISTINCT ST_MakeLine(least(a.geom, b.geom), greatest(a.geom, b.geom)) AS points
              FROM map, ST_DumpPoints(ST_Points(map.geom)) a, ST_DumpPoints(ST_Points(map.geom)) b
              WHERE b.path[1] - a.path[1] IN (1, 2, 3) AND ST_NPoints(map.geom) < 30
                  AND ST_Distance(a.geom, b.geom) BETWEEN 2 AND 50 ORDER BY 1) AS lines;
        UPDATE tapes SET value = value + 0.5 * sign(random() - 0.5) WHERE is_wrong;
        SELECT warp.save('kept', warp.adjust('base', 'distance', points, value, 0.01, '{{"robust": true}}'))
        FROM tapes""")
    rows = """SELECT is_wrong, redundancy, dropped
        FROM tapes JOIN warp.checks('kept') c ON c.points::bytea = tapes.points::bytea"""
    is_wrong, redundancy, dropped = np.array(db.rows(rows), dtype=float).T
    checked, blamed = dropped[(is_wrong == 1) & (redundancy > 0.3)], dropped[is_wrong == 0]
    print(
        f"\n{name}: found {checked.sum():.0f} of {len(checked)} checked, and {dropped[is_wrong == 1].sum():.0f} of all",
        end=" ",
    )
    print(f"{is_wrong.sum():.0f}; blamed {blamed.sum():.0f} of {len(blamed)}")
    assert len(checked) >= 10 and checked.mean() >= 0.9 and blamed.mean() <= 0.01
    assert db.value("SELECT warp.describe('kept')")["variance_factor"] < 1.5


def test_a_grid_full_of_contradictions_loses_few_rows(db):
    """All its courses are parallel, so each holds one control. Each further one costs a jog: two kinks and their right
    angles. At worst it leaves the course, which costs the twelve rows that name it: three junctions, three
    straight runs and six angles."""
    make_bricks(db, "map", 24)
    db.run(f"""
        CREATE TABLE control AS SELECT p FROM map, ST_GeometryN(ST_Points(geom), 1) p WHERE hashint4(id) % 10 = 0;
        SELECT warp.save('base', warp.fit(p, {rough("p")})) FROM control""")
    keep(db)
    surplus = db.value("SELECT count(*) - count(DISTINCT ST_Y(p)) FROM control")
    dropped = db.value("SELECT count(*) FROM warp.checks('kept') WHERE dropped")
    print(f"\ngrid: dropped {dropped} for {surplus} controls too many")
    assert db.value("SELECT count(*) FROM shapes WHERE ST_Intersects(ST_Points(points), 'POINT(100 100)')") == 12
    assert surplus < dropped <= 12 * surplus and len(db.warnings) == 1
    assert db.value("SELECT max(abs(residual)) FROM warp.checks('kept') WHERE NOT dropped AND kind = 'offset'") < 1e-5


def test_the_manuals_districts_meet_without_a_seam(db):
    db.run(blocks(PROJECT / "docs/using/shapes.md", "sql")[-1])
    outline = "SELECT ST_Union(ST_Buffer(geom, 1e-5, 'join=mitre')) AS whole, sum(ST_Area(geom)) AS area FROM parcels"
    holes, overlap = db.row(f"SELECT ST_NRings(whole) - 1, area - ST_Area(whole) FROM ({outline}) o")
    assert db.warnings == [] and holes == 0 and overlap < 0
    assert db.value("SELECT bool_and(warp.apply(geom, 'district 0') = warp.apply(geom, 'district 1')) FROM seam")
    corners = np.array(vertices(db, "SELECT geom FROM parcels")).T
    assert abs(misclosure("angle", corners[:3], 270)).max() < 1e-5


def test_large_work_is_cancelled_or_refused(db, refused):
    make_bricks(db, "map", 220)
    db.run(f"""
        SELECT warp.save('base', warp.fit(p, {rough("p")})) FROM map, ST_Centroid(geom) p WHERE id % 10 = 0;
        CREATE TABLE shapes AS SELECT * FROM warp.conditions(array(SELECT geom FROM map))""")
    adjusted = "SELECT warp.adjust('base', kind, points, value, sigma) IS NULL FROM shapes"
    for timeout in (0.7, 2.5):
        assert overrun(db, adjusted, timeout) < 1
    db.run("SET warp.max_memory = '64MB'")
    for query in (adjusted, "SELECT count(*) FROM warp.conditions(array(SELECT geom FROM map))"):
        with refused("warp.max_memory"):
            db.run(query)
