"""warp.align, with PostGIS as the judge of areas and validity."""

import json

import psycopg
import pytest


def align(db, subject, reference, max_distance, **options):
    """Makes the table aligned (layer, ordinal, geom, original)."""
    db.run(
        f"""
        CREATE TABLE aligned AS
        WITH maps AS MATERIALIZED (
            SELECT array(SELECT geom FROM {subject} ORDER BY id) AS subject,
                   array(SELECT geom FROM {reference} ORDER BY id) AS reference)
        SELECT a.*, o.original
        FROM maps, warp.align(subject, reference, {max_distance}, '{json.dumps(options)}') a
        JOIN (SELECT 'subject', row_number() OVER (ORDER BY id), geom FROM {subject} UNION ALL
              SELECT 'reference', row_number() OVER (ORDER BY id), geom FROM {reference}) o (layer, ordinal, original)
        USING (layer, ordinal)"""
    )


def turned_invalid(db):
    return db.value("SELECT count(*) FROM aligned WHERE NOT ST_IsValid(geom, 0) AND ST_IsValid(original, 0)")


def seam(db, column):
    """The overlap of the maps, the gaps that they enclose between them, and the flaws within each."""
    return db.row(f"""
        WITH maps AS (SELECT layer, ST_Union({column}) AS map, sum(ST_Area({column})) AS area FROM aligned GROUP BY 1),
        whole AS (SELECT ST_Union(map) AS map FROM maps),
        holes AS (
            SELECT layer, ST_Area(ring.geom) AS area
            FROM (SELECT layer, map FROM maps UNION ALL SELECT NULL, map FROM whole) m,
                 ST_Dump(map) part, ST_DumpRings(part.geom) ring
            WHERE ring.path[1] > 0)
        SELECT (SELECT sum(ST_Area(map)) FROM maps) - (SELECT ST_Area(map) FROM whole),
               (SELECT coalesce(sum(CASE WHEN layer IS NULL THEN area ELSE -area END), 0) FROM holes),
               (SELECT sum(area - ST_Area(map)) FROM maps),
               (SELECT count(layer) FROM holes)""")


@pytest.mark.parametrize(
    ("max_distance", "sigmas"), [(300, (1, 1)), (500, (1, 1)), (10000, (1, 1)), (600, (1, 0)), (600, (0, 1))]
)
def test_the_border_of_savoie_and_torino_closes(db, data, max_distance, sigmas):
    db.load_geometries("savoie", data("pairs/border_savoie.csv.gz"))
    db.load_geometries("torino", data("pairs/border_torino.csv.gz"))
    align(db, "savoie", "torino", max_distance, subject_sigma=sigmas[0], reference_sigma=sigmas[1])
    overlap_before, gaps_before, _, holes_before = seam(db, "original")
    overlap, gaps, inner_overlap, holes = seam(db, "geom")
    assert overlap_before > 3e6 and gaps_before > 1e6
    assert overlap < 1 and gaps < 1
    assert abs(inner_overlap) < 0.01 and holes == holes_before
    assert turned_invalid(db) == 0
    changed = dict(
        db.rows("SELECT layer, count(*) FILTER (WHERE geom::bytea <> original::bytea) FROM aligned GROUP BY 1")
    )
    assert (changed["subject"] > 0, changed["reference"] > 0) == (sigmas[0] > 0, sigmas[1] > 0)
    assert (
        db.value("SELECT max(ST_HausdorffDistance(geom, original)) FROM aligned WHERE geom::bytea <> original::bytea")
        <= max_distance
    )


@pytest.mark.parametrize("corner_error", [0, 1e-4])
@pytest.mark.parametrize("reference_sigma", [0, 1])
def test_a_seam_of_unlike_parcels_closes_and_houses_stay_inside(db, reference_sigma, corner_error):
    """Along the seam the houses are nearer to the other map than their own boundaries are."""
    db.run(f"""
        SELECT setseed(0.5);
        CREATE TABLE west AS
        WITH parcels AS (
            SELECT 100 * i + j + 1 AS id, i, ST_MakeEnvelope(-20 * i - 20, 30 * j, -20 * i, 30 * j + 30) AS geom
            FROM generate_series(0, 3) i, generate_series(0, 19) j),
        features AS (
            SELECT id, geom FROM parcels UNION ALL SELECT -id, ST_Buffer(geom, -0.8) FROM parcels WHERE i = 0)
        SELECT id, ST_Translate(ST_Rotate(geom, 0.004, 0, 300), {corner_error} * random(), 0.3) AS geom FROM features;
        CREATE TABLE east AS
        SELECT 100 * i + j AS id, ST_MakeEnvelope(12 * i, 25 * j, 12 * i + 12, 25 * j + 25) AS geom
        FROM generate_series(0, 3) i, generate_series(0, 23) j""")
    align(db, "west", "east", 3, reference_sigma=reference_sigma)
    assert (
        db.value("""
        SELECT count(*) FROM aligned house JOIN aligned parcel
        ON ST_ContainsProperly(parcel.original, house.original) AND ST_ContainsProperly(parcel.geom, house.geom)
        WHERE house.layer = 'subject' AND parcel.layer = 'subject'""")
        == 20
    )
    db.run("DELETE FROM aligned WHERE layer = 'subject' AND ordinal <= 20")
    assert seam(db, "original")[0] > 100
    overlap, gaps, *_ = seam(db, "geom")
    assert overlap < 1e-6 and gaps < 1e-6
    assert db.value("SELECT count(DISTINCT layer) FROM aligned WHERE ST_DWithin(geom, ST_Point(0, 590), 2)") == 2
    assert (
        db.value("""
            SELECT max(ST_Distance(p.geom, (SELECT ST_Collect(geom) FROM aligned WHERE layer = 'reference')))
            FROM aligned, ST_DumpPoints(aligned.geom) p
            WHERE layer = 'subject' AND ST_X(p.geom) > -10 AND ST_Y(p.geom) BETWEEN 1 AND 599""")
        < 1e-6
    )


@pytest.mark.parametrize(("max_distance", "reference_sigma"), [(3, 0), (30, 1)])
@pytest.mark.parametrize("grid", [1e-9, 0.5])
def test_unrelated_polygons_full_of_holes_and_pinches_stay_valid(db, grid, max_distance, reference_sigma):
    db.run(f"""
        SELECT setseed(0.25);
        CREATE TABLE shards AS
        SELECT id, ST_ReducePrecision(ST_Translate(ST_BuildArea(ST_Node(ST_AddPoint(line, ST_StartPoint(line)))),
                                                   id % 10 * 14, id / 10 % 10 * 14), {grid}) AS geom
        FROM (SELECT id, ST_MakeLine(ST_Point(16 * random(), 16 * random())) AS line
              FROM generate_series(0, 199) id, generate_series(1, 9) GROUP BY id) scribbles;
        CREATE VIEW first AS SELECT * FROM shards WHERE id < 100;
        CREATE VIEW second AS SELECT * FROM shards WHERE id >= 100""")
    align(db, "first", "second", max_distance, reference_sigma=reference_sigma)
    assert db.value("SELECT count(*) FROM aligned WHERE ST_IsValid(original, 0) AND NOT geom = original") > 50
    assert turned_invalid(db) == 0


def test_buildings_overlap_better_and_stay_valid(db, data):
    for table in ("osm", "government"):
        db.load_geometries(table, data(f"pairs/buildings_{table}.csv.gz"), "text")
        db.run(f"DELETE FROM {table} WHERE ST_XMin(geom) >= 3.8e6")
    align(db, "osm", "government", 5)
    assert turned_invalid(db) == 0
    pairs, before, after = db.row("""
        SELECT count(*), avg(before), avg(ST_Area(ST_Intersection(a.geom, b.geom)) / ST_Area(ST_Union(a.geom, b.geom)))
        FROM aligned a JOIN aligned b ON a.layer = 'subject' AND b.layer = 'reference' AND a.original && b.original,
             LATERAL (SELECT ST_Area(ST_Intersection(a.original, b.original))
                             / ST_Area(ST_Union(a.original, b.original))) iou (before)
        WHERE before > 0.5""")
    assert pairs > 100 and 1 - after < (1 - before) / 2


def test_no_two_roads_collapse_into_one(db, data):
    db.load_geometries("tiger", data("pairs/roads_tiger.csv.gz"))
    db.load_geometries("city", data("pairs/roads_city.csv.gz"))
    align(db, "tiger", "city", 15)
    pairs, closest = db.row("""
        SELECT count(*), min(ST_Distance(a.geom, b.geom) / ST_Distance(a.original, b.original))
        FROM aligned a JOIN aligned b ON a.ordinal < b.ordinal AND ST_DWithin(a.original, b.original, 30)
        WHERE a.layer = 'subject' AND b.layer = 'subject' AND NOT ST_DWithin(a.original, b.original, 1)""")
    assert pairs > 100 and closest > 0.1


def test_it_can_be_cancelled_and_keeps_to_the_memory_limit(db, refused):
    db.run("""
        CREATE TABLE maps AS
        SELECT array_agg(cell) AS subject, array_agg(ST_Translate(cell, 1, 0.5)) AS reference
        FROM generate_series(1, 200) x, generate_series(1, 200) y,
             ST_MakeEnvelope(20 * x, 20 * y, 20 * x + 15, 20 * y + 15) cell""")
    query = "SELECT count(*) FROM maps, warp.align(subject, reference, 3)"
    db.run("SET statement_timeout = '400ms'")
    with pytest.raises(psycopg.errors.QueryCanceled):
        db.run(query)
    db.run("RESET statement_timeout; SET warp.max_memory = '100MB'")
    with refused("aligning 400000 vertices needs"):
        db.run(query)
