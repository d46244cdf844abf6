"""A PostGIS topology as layers of a job."""

import psycopg
import pytest
from parcels import last_job, make_bricks, save_shift, save_waves

RUN = """CALL warp.run_layers('[{"topology": "Town"}]', 'waves', %s)"""
FAULTS = "SELECT * FROM topology.ValidateTopology('Town')"


def primitives(db):
    return [db.rows(f'SELECT t::text FROM "Town".{table} AS t ORDER BY 1') for table in ["node", "edge_data", "face"]]


@pytest.fixture
def town(db):
    make_bricks(db, side=6)
    save_waves(db, "waves", "parcels", height=0.3, cells=9)
    db.run("""
        CREATE EXTENSION postgis_topology;
        SET search_path = public, topology;
        SELECT CreateTopology('Town');
        CREATE TABLE lots (id int PRIMARY KEY);
        SELECT AddTopoGeometryColumn('Town', 'public', 'lots', 'topo', 'POLYGON');
        INSERT INTO lots SELECT id, toTopoGeom(geom, 'Town', 1) FROM parcels;
        SELECT TopoGeo_AddPoint('Town', 'POINT(5 5)'), TopoGeo_AddPolygon('Town', ST_MakeEnvelope(24, 3, 28, 7))""")
    assert db.rows(FAULTS) == []
    return primitives(db)


@pytest.mark.parametrize("options", ["{}", '{"batch": 20, "grid": 0.001}', '{"tolerance": 0.01}'])
def test_it_stays_valid_and_comes_back(db, town, options):
    db.run(RUN, options)
    assert db.rows(FAULTS) == []
    assert all(new != old for new, old in zip(primitives(db), town, strict=True))
    assert (
        db.value("""
        SELECT max(ST_Distance(warp.apply(p.geom, 'waves'), ST_Points(topo::geometry)))
        FROM lots JOIN parcels USING (id), ST_DumpPoints(parcels.geom) AS p""")
        < 0.001
    )
    db.run("CALL warp.undo(1)")
    assert primitives(db) == town


def test_a_house_stays_on_its_edge_when_found_through_the_schema(db, town):
    db.run("""
        CREATE TABLE "Town".houses (id int PRIMARY KEY, geom geometry);
        INSERT INTO "Town".houses VALUES (1, ST_MakeEnvelope(44, 0, 55, 6));
        CALL warp.run_layers('[{"schema": "Town"}]', 'waves')""")
    assert db.rows(FAULTS) == []
    assert db.value("""SELECT ST_Covers(topo::geometry, geom) FROM lots, "Town".houses WHERE lots.id = 3""")


def test_a_confined_job_writes_only_what_it_moves(db, town):
    db.run("SELECT warp.save('waves', warp.confine(warp.load('waves'), ST_MakeEnvelope(52, 12, 88, 38), 1))")
    db.run(RUN, "{}")
    assert db.rows(FAULTS) == []
    changed = sum(len(set(new) - set(old)) for new, old in zip(primitives(db), town, strict=True))
    assert 0 < changed == last_job(db, "rows_changed")[0] < 40


@pytest.mark.parametrize(
    "near", ["POINT({x} {y})", "LINESTRING({x} {y}, {x} {far})", "LINESTRING(1 {far}, {x} {y}, 19 {far})"]
)
@pytest.mark.parametrize("batch", ["null", 5])
def test_what_a_straight_edge_would_sweep_over_is_refused(db, town, near, batch):
    for y, far in [(0.002, 2), (-0.002, -2)]:
        add = "TopoGeo_AddPoint" if "POINT" in near else "TopoGeo_AddLineString"
        db.run(f"SELECT {add}('Town', '{near.format(x=10, y=y, far=far)}')")
    before = primitives(db)
    assert db.value("""SELECT warp.preview_layers('[{"topology": "Town"}]', 'waves')""")["invalid"] > 0
    with pytest.raises(psycopg.DataError, match="across their neighbours") as refusal:
        db.run(RUN, f'{{"batch": {batch}}}')
    assert '"tolerance"' in refusal.value.diag.message_hint and primitives(db) == before
    db.run(RUN, f'{{"batch": {batch}, "tolerance": 0.0005}}')
    assert db.rows(FAULTS) == []


def test_it_keeps_its_srid(db, town, refused):
    save_shift(db, "waves", 1, target_srid=2056)
    with refused("has SRID 0"):
        db.run(RUN, "{}")
