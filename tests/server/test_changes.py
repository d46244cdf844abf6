"""warp.changes says what a job does to each feature, before it and after it."""

import numpy as np
import pytest
from parcels import make_bricks, new_role, save_shift, save_waves
from village import LAYERS, TABLES, make_village, save_rough_field

LISTED = """
    SELECT tbl::text, key, max_shift, area_before, area_after, is_valid, geom::bytea
    FROM warp.changes({}) ORDER BY 1, 2"""
PARCELS = """'[{"table": "parcels"}]'"""


@pytest.mark.parametrize("kind", ["generated", "real"])
def test_the_changes_are_those_that_the_tables_then_show(db, data, kind):
    make_village(db, data("village") if kind == "real" else None)
    save_rough_field(db, "rough")
    arguments = f"""'{LAYERS}', 'rough', '{{"grid": 0.001}}'"""
    foreseen = db.rows(LISTED.format(arguments))
    db.run(f"CALL warp.run_layers({arguments})")
    both = " UNION ALL ".join(
        f"SELECT 'av.{table}', id::text, b.geom, a.geom FROM before.{table} AS b JOIN av.{table} AS a USING (id)"
        for table in TABLES
    )
    db.run(f"CREATE TABLE pairs (tbl, key, was, now) AS {both}; DELETE FROM pairs WHERE was::bytea = now::bytea")
    db.run("DELETE FROM av.parcels")
    assert db.rows(LISTED.format(1)) == foreseen and len(foreseen) == db.value("SELECT count(*) FROM pairs") > 500
    db.run(
        "CREATE TABLE listed AS SELECT tbl::text, key, max_shift, area_before, area_after, geom FROM warp.changes(1)"
    )
    # The grid moves a vertex by up to 0.7 mm, and a junction may be a little off its edge.
    wrong = db.rows("""
        SELECT tbl, key FROM listed JOIN pairs USING (tbl, key)
        WHERE coalesce((area_before, area_after) <> (ST_Area(was), ST_Area(now)), ST_Dimension(was) = 2)
            OR abs(max_shift - ST_Length(geom)) > 1e-9 OR ST_Distance(ST_EndPoint(geom), ST_Points(now)) > 0
            OR ST_Distance(ST_StartPoint(geom), CASE ST_Dimension(was) WHEN 2 THEN ST_Boundary(was) ELSE was END)
                > 0.003
            OR max_shift + 0.001 < (
                SELECT max(ST_Distance(d.geom, warp.apply(d.geom, 'rough'))) FROM ST_DumpPoints(was) AS d)
            OR ST_Distance(warp.apply(ST_StartPoint(geom), 'rough'), ST_EndPoint(geom)) > 0.003""")
    assert wrong == []


def test_a_junction_can_be_the_longest_shift(db):
    db.run("""
        CREATE TABLE parcels (district text, id int, geom geometry, PRIMARY KEY (district, id));
        INSERT INTO parcels VALUES ('a', 1, ST_MakeEnvelope(0, 0, 200, 60)), ('a', 2, ST_MakeEnvelope(0, 60, 100, 130)),
            ('b', 3, 'POINT(0 0)'), ('b', 4, NULL), ('b', 5, 'POLYGON EMPTY');
        SELECT warp.save('bump', warp.fit(ST_Point(x, y), ST_Point(x, y + 0.5 * (x = 100 AND y = 60)::int), 'tin'))
        FROM unnest('{0, 100, 200}'::int[]) AS x, unnest('{0, 60, 130}'::int[]) AS y""")
    rows = db.rows(f"""
        SELECT key, ST_AsText(geom, 6), area_after - area_before, is_valid FROM warp.changes({PARCELS}, 'bump')
        ORDER BY 1""")
    line = "LINESTRING(100 60,100 60.5)"
    assert rows == [("(a, 1)", line, 50, True), ("(a, 2)", line, -25, True)]


def test_a_change_of_origin_is_no_shift(db):
    db.run("""
        CREATE TABLE parcels (id int PRIMARY KEY, geom geometry);
        INSERT INTO parcels VALUES (1, 'SRID=21781;LINESTRING(600000 200000, 600050 200000)');
        SELECT warp.save('m', warp.fit('SRID=21781;MULTIPOINT(600000 200000, 600100 200000)',
            'SRID=2056;MULTIPOINT(2599999.75 1200000, 2600100.25 1200000)'))""")
    assert db.row(f"SELECT max_shift, ST_AsEWKT(geom), area_after FROM warp.changes({PARCELS}, 'm')") == (
        0.25,
        "SRID=2056;LINESTRING(2600000 1200000,2599999.75 1200000)",
        None,
    )


def test_reading_the_tables_or_the_job_is_enough(db, refused):
    make_bricks(db, side=3)
    save_shift(db, "east", 1)
    with new_role(db) as reader:
        with refused("permission denied"):
            reader.run(LISTED.format(f"{PARCELS}, 'east'"))
        db.run("GRANT SELECT ON parcels TO PUBLIC")
        reader.run("SET default_transaction_read_only = on")
        assert len(reader.rows(LISTED.format(f"{PARCELS}, 'east'"))) == 9
        db.run("CALL warp.run('parcels', 'geom', 'east')")
        with refused("does not exist"):
            reader.run(LISTED.format(1))
    save_shift(db, "east", 7)
    assert np.allclose([row[2] for row in db.rows(LISTED.format(1))], 1)
    db.run("SELECT warp.drop_model('east')")
    with refused("has been dropped"):
        db.run(LISTED.format(1))
    db.run("CALL warp.forget(1)")
    with refused("no longer knows"):
        db.run(LISTED.format(1))


def test_memory_does_not_grow_with_the_rows(db):
    peaks = []
    for table, side in {"few": 150, "many": 400}.items():
        make_bricks(db, table, side)
        save_waves(db, table, table)
        with db.connect() as fresh:
            fresh.run("SET work_mem = '1MB'")
            assert (
                fresh.value(f"""SELECT count(*) FROM warp.changes('[{{"table": "{table}"}}]', '{table}')""") == side**2
            )
            peaks.append(fresh.memory_mb("VmHWM") - fresh.memory_mb("RssShmem"))
    assert peaks[1] < peaks[0] + 15
