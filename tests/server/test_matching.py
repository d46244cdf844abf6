"""warp.match on real maps, and under the server's limits."""

import csv
from collections import Counter

import psycopg
import pytest


def test_matched_buildings_overlap_better_after_the_warp(db, data):
    db.load_geometries("government", data("pairs/buildings_government.csv.gz"), "text")
    db.load_geometries("osm", data("pairs/buildings_osm.csv.gz"), "text")
    labels = csv.DictReader(data("pairs/buildings_labels.csv").read_text().splitlines())
    pairs = [(row["government"], row["osm"]) for row in labels if row["match"] == "true"]
    uses = Counter(building for pair in pairs for building in pair)
    one_to_one = [pair for pair in pairs if uses[pair[0]] == uses[pair[1]] == 1]
    assert len(one_to_one) == 1250

    db.run("""
        CREATE TABLE model AS
        SELECT warp.fit(source, target) AS model
        FROM warp.match(ARRAY(SELECT geom FROM government), ARRAY(SELECT geom FROM osm), 10);
        CREATE FUNCTION overlap(a geometry, b geometry) RETURNS float8
        RETURN ST_Area(ST_Intersection(a, b)) / ST_Area(ST_Union(a, b))""")
    before, after = db.row(
        """
        SELECT avg(overlap(ST_MakeValid(g.geom), ST_MakeValid(o.geom))),
               avg(overlap(ST_MakeValid(warp.apply(g.geom, model)), ST_MakeValid(o.geom)))
        FROM unnest(%s::text[], %s::text[]) AS pair (government, osm)
        JOIN government g ON g.id = pair.government JOIN osm o ON o.id = pair.osm, model""",
        *map(list, zip(*one_to_one, strict=True)),
    )
    print(f"mean IoU {before:.4f} before, {after:.4f} after")
    assert before == pytest.approx(0.842, abs=0.001)
    assert after >= 0.90


def test_a_shift_of_a_real_road_network_changes_no_pair(db, data):
    """The two networks were drawn independently, so their pairs are only known to be the same under any shift."""
    db.load_geometries("city", data("pairs/roads_city.csv.gz"))
    db.load_geometries("tiger", data("pairs/roads_tiger.csv.gz"))
    query = """
        SELECT ST_AsText(source), reference_index
        FROM warp.match(ARRAY(SELECT geom FROM tiger ORDER BY id),
                        ARRAY(SELECT ST_Translate(geom, %s, %s) FROM city ORDER BY id), %s)
        WHERE score > 0.53"""
    # Without any shift, the roads that coincide would have all their vertices paired as well.
    # Vertices along runs have the lowest score, 0.52, and are unambiguous only within a short max_distance.
    near, far = set(db.rows(query, 6, -4, 30)), set(db.rows(query, 90, -70, 200))
    assert len(near) > 200
    assert len(near ^ far) <= 0.02 * len(near)


@pytest.fixture
def scattered(db):
    """Two maps that take many seconds to find unrelated."""
    db.run("""
        SELECT setseed(0.5);
        CREATE TABLE maps AS
        SELECT array_agg(ST_Point(random() * 3000, random() * 3000)) AS subject,
               array_agg(ST_Point(random() * 3000, random() * 3000)) AS reference
        FROM generate_series(1, 100000)""")
    return db


def test_matching_can_be_cancelled(scattered):
    scattered.run("SET statement_timeout = '1s'")
    with pytest.raises(psycopg.errors.QueryCanceled):
        scattered.run("SELECT count(*) FROM maps, warp.match(subject, reference, 1000)")
    assert scattered.value("SELECT count(*) FROM warp.match(ARRAY[ST_Point(0, 0)], ARRAY[ST_Point(1, 0)], 5)") == 1


def test_matching_keeps_to_the_memory_limit(scattered, refused):
    scattered.run("SET warp.max_memory = '48MB'")
    with refused("matching needs about"):
        scattered.run("SELECT count(*) FROM maps, warp.match(subject, reference, 10)")
