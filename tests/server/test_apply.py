"""The main job: an UPDATE of generated and real parcels."""

import pytest
from parcels import make_bricks

METHODS = ["rubber_sheet", "tin", "kriging"]


def update_and_check(db, method):
    """Warps table parcels by table control, and checks what holds for any such UPDATE."""
    db.run("CREATE TABLE before AS TABLE parcels; CREATE INDEX ON parcels USING gist (geom)")
    db.run(f"UPDATE parcels SET geom = warp.apply(geom, (SELECT warp.fit(source, target, '{method}') FROM control))")
    db.run("""
        CREATE TABLE vertices AS
        SELECT ST_AsEWKB((old).geom) AS old, ST_AsEWKB((new).geom) AS new, (old).path = (new).path AS same_place
        FROM (SELECT ST_DumpPoints(b.geom) AS old, ST_DumpPoints(p.geom) AS new
              FROM before b JOIN parcels p USING (id)) dumped;
        ANALYZE""")
    assert db.value("SELECT bool_and(same_place IS TRUE) FROM vertices")
    assert db.value("SELECT count(*) FROM (SELECT FROM vertices GROUP BY old HAVING count(DISTINCT new) > 1) torn") == 0
    assert db.value("SELECT count(*) - count(DISTINCT old) FROM vertices") > 500, "the parcels share vertices"
    db.run("SET enable_seqscan = off")
    search = """
        SELECT count(*) FROM (SELECT id, (ST_DumpPoints(geom)).geom FROM parcels WHERE id % 10 = 0) v
        WHERE v.id <> ALL (ARRAY(SELECT id FROM parcels p WHERE p.geom && v.geom))"""
    assert "parcels_geom_idx" in str(db.rows("EXPLAIN " + search))
    assert db.value(search) == 0
    db.run("RESET enable_seqscan")
    return db.row("""
        SELECT count(DISTINCT id), count(*) FILTER (WHERE new <> ST_AsEWKB(target))
        FROM control JOIN vertices ON old = ST_AsEWKB(source)""")


@pytest.mark.parametrize("method", METHODS)
def test_generated_parcels(db, method):
    make_bricks(db)
    db.run("""
        CREATE TABLE control AS
        SELECT id, source, ST_Translate(source, 0.3 * sin(ST_Y(source) / 90), 0.3 * cos(ST_X(source) / 70)) AS target
        FROM parcels, ST_StartPoint(ST_ExteriorRing(geom)) AS source WHERE id % 13 = 0""")
    assert update_and_check(db, method) == (db.value("SELECT count(*) FROM control"), 0)


@pytest.mark.parametrize("method", METHODS)
def test_cambridge(db, data, method):
    db.load_geometries("parcels", data("parcels/cambridge.csv.gz"))
    db.run("""
        CREATE TABLE control AS
        SELECT id, source, CASE WHEN id % 7 = 0 THEN source ELSE
            ST_Translate(source, 0.4 + 0.3 * sin(ST_Y(source) / 400), -0.3 + 0.3 * cos(ST_X(source) / 500))
            END AS target
        FROM (SELECT DISTINCT ON (source) id, ST_StartPoint(ST_ExteriorRing(ST_GeometryN(geom, 1))) AS source
              FROM parcels WHERE id % 13 = 0 AND geom IS NOT NULL ORDER BY source, id) corners""")
    assert update_and_check(db, method) == (db.value("SELECT count(*) FROM control"), 0)
    assert db.value("SELECT count(*) FROM control WHERE source = target") > 100
    assert db.value("SELECT count(*) FROM parcels WHERE geom IS NULL") == 1


@pytest.mark.parametrize("method", METHODS)
def test_solothurn_arcs_by_the_swiss_controls(db, data, method):
    db.load_geometries("parcels", data("parcels/solothurn_arcs.csv.gz"))
    db.load_controls("swiss", data("control/switzerland.csv"), 21781, 2056)
    # The controls are no parcel corners, so they join the table as points.
    db.run("""
        CREATE TABLE control AS SELECT id, target AS source, source AS target FROM swiss;
        INSERT INTO parcels SELECT -id, source FROM control""")
    assert update_and_check(db, method) == (db.value("SELECT count(*) FROM control"), 0)
    kept, arcs, shift, area_change = db.row("""
        SELECT bool_and(regexp_replace(ST_AsText(p.geom), '[0-9.]', '', 'g')
                        = regexp_replace(ST_AsText(b.geom), '[0-9.]', '', 'g') AND ST_SRID(p.geom) = 21781),
               count(*) FILTER (WHERE ST_AsText(p.geom) ~ 'CIRCULARSTRING'),
               max(abs(ST_XMin(b.geom) - ST_XMin(p.geom) - 2e6)), max(abs(ST_Area(p.geom) / ST_Area(b.geom) - 1))
        FROM parcels p JOIN before b USING (id) WHERE id >= 0""")
    # The two frames differ by 2,000 km in x, and by at most 1.6 m besides.
    assert kept and arcs == 47 and shift < 1.6 and area_change < 1e-3


def test_an_empty_control_table_erases_nothing(db, refused):
    db.run("""
        CREATE TABLE parcels AS SELECT ST_MakeEnvelope(n, 0, n + 1, 1) AS geom FROM generate_series(1, 5) n;
        CREATE TABLE control (measured geometry, surveyed geometry)""")
    with refused("no control points"):
        db.run("UPDATE parcels SET geom = warp.apply(geom, (SELECT warp.fit(measured, surveyed) FROM control))")
    with refused("NULL model"):
        db.run("""UPDATE parcels SET geom = warp.apply(geom,
                      (SELECT warp.fit(measured, surveyed) FROM control GROUP BY measured))""")
    assert db.value("SELECT sum(ST_Area(geom)) FROM parcels") == 5


@pytest.mark.parametrize("method", METHODS)
def test_workers_connections_and_row_order_give_the_same_bits(db, method):
    db.run(f"""
        SELECT setseed(0.1);
        CREATE TABLE models AS SELECT warp.fit(p, ST_Translate(p, random(), random()), '{method}') AS model
        FROM (SELECT ST_Point(2.6e6 + 1e4 * random(), 1.2e6 + 1e4 * random()) AS p FROM generate_series(1, 1500)) s;
        CREATE TABLE parcels AS
        SELECT id, ST_Buffer(ST_Point(2.599e6 + 12e3 * random(), 1.199e6 + 12e3 * random()), 40, 2) AS geom
        FROM generate_series(1, 20000) id""")
    digest = """
        SELECT sum(hashtextextended(warp.apply(geom, (SELECT model FROM models))::text, 0)) FROM {} AS parcels"""
    serial = db.value(digest.format("(SELECT * FROM parcels ORDER BY id DESC OFFSET 0)"))
    with db.connect() as other:
        other.run("SET parallel_setup_cost = 0; SET min_parallel_table_scan_size = 0")
        assert "Workers Launched: 2" in str(other.rows("EXPLAIN ANALYZE " + digest.format("parcels")))
        assert other.value(digest.format("parcels")) == serial
