"""Matching and alignment where the maps really differ, with PostGIS as the judge."""

import json
import re

import pytest

from harness import PROJECT

# Turns of over 150° between sides longer than 5 cm.
NEEDLES = """
    CREATE FUNCTION needles(g geometry) RETURNS bigint RETURN (
        SELECT count(*)
        FROM ST_Dump(ST_RemoveRepeatedPoints(ST_Boundary(g))) ring,
             ST_AddPoint(ring.geom, ST_PointN(ring.geom, 2)) line, generate_series(2, ST_NPoints(ring.geom)) n,
             ST_PointN(line, n - 1) a, ST_PointN(line, n) tip, ST_PointN(line, n + 1) b
        WHERE cos(ST_Angle(a, tip, b)) > cosd(30) AND least(a <-> tip, b <-> tip) > 0.05)"""
IOU = """
    CREATE FUNCTION iou(a geometry, b geometry) RETURNS float8 RETURN (
        SELECT common / (ST_Area(a) + ST_Area(b) - common)
        FROM ST_Area(ST_Intersection(ST_MakeValid(a), ST_MakeValid(b))) common)"""


def load(db, data, subject, reference):
    for table, name in (("subject", subject), ("reference", reference)):
        db.load_geometries(table, data(f"pairs/{name}.csv.gz"), "text")
        db.run(f"CREATE INDEX ON {table} USING gist (geom); ANALYZE {table}")
    db.run(NEEDLES + ";" + IOU)


def align(db, max_distance, **options):
    """Makes the table aligned (ordinal, geom, original) of the subject."""
    db.run(f"""
        CREATE TABLE aligned AS
        SELECT ordinal, a.geom, original
        FROM warp.align(array(SELECT geom FROM subject ORDER BY id), array(SELECT geom FROM reference),
                        {max_distance}, '{json.dumps(options)}') a
        JOIN (SELECT row_number() OVER (ORDER BY id), geom FROM subject) o (ordinal, original) USING (ordinal)
        WHERE layer = 'subject'""")


def assert_no_harm(db, max_area_change=0.25):
    assert db.row(f"""
        SELECT count(*) FILTER (WHERE needles(geom) > needles(original)),
               count(*) FILTER (WHERE abs(ST_Area(geom) - ST_Area(original)) > {max_area_change} * ST_Area(original)),
               count(*) FILTER (WHERE ST_IsValid(original, 0) AND NOT ST_IsValid(geom, 0))
        FROM aligned""") == (0, 0, 0)
    before, after = (
        db.value(f"SELECT sum(ST_Area(g)) - ST_Area(ST_Union(g)) FROM aligned, ST_MakeValid({column}) g")
        for column in ("original", "geom")
    )
    # The square centimetre is for the rounding of the union.
    assert after <= 1.01 * max(before, 0) + 1e-4


def mean_iou(db):
    return db.value("""
        SELECT avg(iou(a.geom, r.geom)) FROM aligned a JOIN reference r ON a.original && r.geom
        WHERE iou(a.original, r.geom) > 0.5""")


@pytest.mark.parametrize(
    ("subject", "reference", "max_distance", "iou"),
    [("blocks_2000", "blocks_2020", 15, 0.935), ("perigueux_topo", "perigueux_cadastre", 3, 0.985)],
)
def test_real_polygons_come_together_unharmed(db, data, subject, reference, max_distance, iou):
    load(db, data, subject, reference)
    align(db, max_distance)
    assert_no_harm(db)
    assert mean_iou(db) >= iou


def test_real_blocks_come_onto_their_streets_unharmed(db, data):
    load(db, data, "blocks_2020", "blocks_streets")
    align(db, 8)
    assert_no_harm(db)
    share = db.value("""
        SELECT sum(ST_Length(piece.geom)) FILTER (WHERE EXISTS (
                   SELECT FROM reference r WHERE ST_DWithin(r.geom, ST_Centroid(piece.geom), 0.1)))
               / sum(ST_Length(piece.geom))
        FROM aligned a, ST_DumpSegments(ST_Segmentize(a.geom, 10)) piece""")
    assert share >= 0.70


@pytest.mark.parametrize("max_area_change", [0.25, 0.05])
def test_parcels_that_were_divided_anew_come_to_no_harm(db, max_area_change):
    """The two maps share two thirds of the seeds of their cells, and the rest have moved."""
    db.run(f"""
        {NEEDLES}; {IOU};
        SELECT setseed(0.3);
        CREATE TABLE seeds AS
        SELECT n, ST_Point(300 * random(), 300 * random()) AS p, 12 * random() - 6 AS dx, 12 * random() - 6 AS dy
        FROM generate_series(1, 400) n;
        CREATE TABLE subject AS
        SELECT path[1] AS id, ST_Translate(geom, 1, -0.7) AS geom
        FROM ST_Dump(ST_VoronoiPolygons((SELECT ST_Collect(p) FROM seeds)))
        WHERE geom @ ST_MakeEnvelope(0, 0, 300, 300);
        CREATE TABLE reference AS
        SELECT geom FROM ST_Dump(ST_VoronoiPolygons(
            (SELECT ST_Collect(CASE WHEN n % 3 = 0 THEN ST_Translate(p, dx, dy) ELSE p END) FROM seeds)))""")
    align(db, 5, max_area_change=max_area_change)
    assert_no_harm(db, max_area_change)
    before = db.value("""
        SELECT avg(before) FROM subject s JOIN reference r ON s.geom && r.geom, iou(s.geom, r.geom) before
        WHERE before > 0.5""")
    assert mean_iou(db) > before + 0.03
    assert any(re.fullmatch(r"held back in subject: elements \d+(, \d+)*( and \d+ more)?", text) for text in db.notices)


def test_the_corners_of_blocks_are_found_after_a_new_division(db):
    db.run("""
        SELECT setseed(0.1);
        CREATE TABLE blocks AS
        SELECT path[1] AS id, ST_Buffer(geom, -4, 'join=mitre') AS geom
        FROM ST_MakeEnvelope(0, 0, 1500, 1500) area, ST_Dump(ST_VoronoiPolygons(ST_GeneratePoints(area, 60, 1)))
        WHERE ST_Within(geom, area);
        CREATE TABLE strips AS
        SELECT width, strip
        FROM blocks, ST_Centroid(geom) middle, (VALUES (9, 1.3), (70, 2.6)) v (width, turn), generate_series(-40, 40) n,
             ST_Rotate(ST_MakeEnvelope(n * width, -400, n * width + width, 400), id + turn) band,
             ST_Intersection(geom, ST_Translate(band, ST_X(middle), ST_Y(middle))) strip
        WHERE ST_Area(strip) > 0;
        SELECT warp.save('error', warp.fit(p.geom, ST_Translate(p.geom, 1.3 + 3.4 * random(), 3.4 * random() - 1.7)))
        FROM blocks b, ST_DumpPoints(ST_RemovePoint(ST_ExteriorRing(b.geom), 0)) p""")
    found, right = db.row("""
        SELECT count(*), count(*) FILTER (WHERE ST_DWithin(warp.apply(source, 'error'), target, 0.01))
        FROM warp.match(array(SELECT strip FROM strips WHERE width = 9),
                        array(SELECT warp.apply(strip, 'error') FROM strips WHERE width = 70), 10)""")
    # There are 212 under PostGIS 3.3, and a few more under later ones.
    corners = db.value("SELECT sum(ST_NPoints(geom) - 1) FROM blocks")
    assert corners >= 212 and right >= 180 * corners / 212 and right >= 0.99 * found


def test_real_buildings_that_coincide_stay_where_they_are(db, data):
    load(db, data, "perigueux_topo", "perigueux_cadastre")
    db.run("""
        SELECT warp.save('m', warp.fit(source, target))
        FROM warp.match(array(SELECT geom FROM subject), array(SELECT geom FROM reference), 5)""")
    pairs, worse = db.row("""
        SELECT count(*), count(*) FILTER (WHERE iou(warp.apply(s.geom, 'm'), r.geom) < before - 0.1)
        FROM subject s JOIN reference r ON s.geom && r.geom, iou(s.geom, r.geom) before WHERE before > 0.5""")
    assert pairs > 2800 and worse <= 5


def test_the_manual_writes_an_alignment_and_undoes_it_except_where_a_row_was_edited(db):
    page = (PROJECT / "docs/using/alignment.md").read_text()
    tables, seam, write, undo = re.findall(r"^```sql\n(.*?)^```", page, re.DOTALL | re.MULTILINE)[:4]
    rows = "SELECT 'w' || id, geom::bytea FROM west UNION ALL SELECT 'e' || id, geom::bytea FROM east"
    db.run(tables + seam)
    db.run("UPDATE west SET geom = ST_Translate(geom, -1, 0) WHERE id = 1")
    before = dict(db.rows(rows))
    db.run(write)
    assert {key for key, geom in db.rows(rows) if geom == before[key]} == {"w1"}
    db.run("UPDATE east SET geom = ST_Translate(geom, 1, 0) WHERE id = 3")
    edited = dict(db.rows(rows))["e3"]
    db.run(undo)
    assert dict(db.rows(rows)) == before | {"e3": edited}
