"""Degrees, pixels, solids and names, as they arrive through SQL."""

import numpy as np
import pytest

SCAN = """
    SELECT ST_Point(x, y) AS source,
        ST_Transform(ST_Point(x, -y), '+proj=aeqd +lat_0=60 +lon_0=10 +ellps=WGS84', 4326) AS target
    FROM (VALUES (100, 100), (900, 200), (400, 900), (600, 300)) AS pixels (x, y)"""


@pytest.mark.parametrize("srid", [4326, 4267, 4807, 4979])
def test_a_turn_on_the_ground_agrees_with_proj(db, srid):
    """On WGS 84, on Clarke's ellipsoid, in grads, and with a third axis."""
    ellipsoid = {4267: "clrk66", 4807: "clrk80ign"}.get(srid, "WGS84")
    unit = 400 / 360 if srid == 4807 else 1
    systems = f"'+proj=tmerc +lat_0=70 +lon_0=25 +ellps={ellipsoid}', '+proj=longlat +ellps={ellipsoid}'"
    place = f"ST_SetSRID(ST_Scale(ST_Transform({{}}, {systems}), {unit}, {unit}), {srid})".format
    db.run(f"""
        CREATE TABLE points AS
        SELECT n, {place("p")} AS source, {place("ST_Rotate(p, 2)")} AS target
        FROM generate_series(1, 30) AS n, ST_Point(n * 618 % 1000, n * 33) AS p""")
    for method in ["rubber_sheet", "kriging", "auto", "similarity", "rigid"]:
        miss = db.value(f"""
            SELECT max(ST_Distance(ST_Scale(target, 0.35, 1), ST_Scale(warp.apply(source, model), 0.35, 1)))
            FROM points,
                (SELECT warp.fit(source, target, '{method}') AS model FROM points WHERE n % 4 = 0) AS fitted""")
        assert miss * 111_600 < 1e-4, method


def test_a_scan_with_rows_down_lands_on_the_ground(db, refused):
    db.run(f"CREATE TABLE control AS {SCAN}; CREATE TABLE sheet AS SELECT source AS geom, target FROM control")
    with refused("(?s)mirror.*rows"):
        db.run("SELECT warp.fit(source, target) FROM control")
    db.run("""
        UPDATE sheet SET geom = warp.apply(geom,
            (SELECT warp.fit(source, target, 'rubber_sheet', '{"rows": "down"}')
             FROM control WHERE ST_X(source) <> 600))""")
    assert db.value("SELECT max(ST_Distance(geom::geography, target::geography)) FROM sheet") < 1e-4
    assert db.notices == []


def test_the_system_is_found_in_a_parallel_plan_of_a_transaction_that_has_written(db):
    setting = "force_parallel_mode" if db.connection.info.server_version < 160000 else "debug_parallel_query"
    db.run(f"""
        BEGIN;
        CREATE TABLE houses AS SELECT ST_Transform(ST_Rotate(ST_MakeEnvelope(0, 0, 20, n), 0.5),
            '+proj=tmerc +lat_0=70 +ellps=WGS84', 4326) AS geom FROM generate_series(5, 50) AS n;
        SET LOCAL search_path = '';
        SET LOCAL {setting} = on""")
    assert db.value("SELECT max(public.ST_HausdorffDistance(geom, warp.rectangle(geom))) FROM public.houses") < 1e-11


def test_a_table_across_180_degrees_is_warped_by_a_job_and_a_trigger(db):
    db.run("""
        CREATE TABLE control AS SELECT ST_Point(x, y, 4326) AS source, ST_Point(x + 1e-5, y, 4326) AS target
        FROM unnest('{179.99, -179.99}'::float8[]) AS x, unnest('{-16.79, -16.81}'::float8[]) AS y;
        SELECT warp.save('fiji', warp.fit(source, target, 'affine')) FROM control;
        CREATE TABLE parcels (id int PRIMARY KEY, geom geometry);
        INSERT INTO parcels VALUES (1, ST_MakeEnvelope(179.999, -16.8, 180, -16.799, 4326)),
                                   (2, ST_MakeEnvelope(-180, -16.8, -179.999, -16.799, 4326));
        CREATE TABLE original AS TABLE parcels""")
    db.run("CALL warp.run('parcels', 'geom', 'fiji')")
    db.run("SELECT warp.attach('parcels', 'geom', 'fiji'); INSERT INTO parcels SELECT id + 2, geom FROM original")
    gaps = """SELECT ST_HausdorffDistance(p.geom, ST_Translate(o.geom, 1e-5, 0))
              FROM parcels p JOIN original o ON o.id % 2 = p.id % 2"""
    assert max(db.rows(gaps)) < (1e-12,)
    listed = "SELECT source::text, target::text FROM {} ORDER BY 1"
    assert db.rows(listed.format("warp.residuals('fiji')")) == db.rows(listed.format("control"))
    exported = "warp.read_points(convert_to(warp.to_points('fiji', 'csv'), 'UTF8'))"
    assert db.value(f"SELECT max(ST_X(source)) FROM {exported}") == 179.99


def test_the_official_nets_raise_no_false_alarm(db, data):
    for name, srids in [("finland", (2393, 3067)), ("norway", (4258, 4273)), ("switzerland", (21781, 2056))]:
        db.load_controls(name, data(f"control/{name}.csv"), *srids)
        mesh = f"SELECT warp.fit(source, target, 'tin') FROM {name}"
        flipped = db.value(f"SELECT count(*) FILTER (WHERE flipped) FROM warp.triangles(({mesh}))")
        for method in ["similarity", "affine", "polynomial3", "tin", "rubber_sheet"]:
            db.notices.clear()
            db.run(f"SELECT warp.fit(source, target, '{method}') IS NULL FROM {name}")
            for notice in db.notices:
                if "tear" in notice:
                    ends = np.array([pair.split(")")[0].split(",") for pair in notice.split("(")[1:3]], dtype=float)
                    shifts = np.array(
                        [
                            db.row(f"""
                        SELECT ST_X(target) - ST_X(source), ST_Y(target) - ST_Y(source) FROM {name}
                        WHERE ST_X(source) = {x} AND ST_Y(source) = {y} LIMIT 1""")
                            for x, y in ends.tolist()
                        ]
                    )
                    assert np.hypot(*(shifts[0] - shifts[1])) > np.hypot(*(ends[0] - ends[1]))
                else:
                    assert flipped > 0 and "flipped" in notice, (name, method)


def test_a_solid_stays_one(db):
    db.run("""
        CREATE EXTENSION postgis_sfcgal;
        CREATE TABLE buildings (id int PRIMARY KEY, geom geometry);
        INSERT INTO buildings VALUES (1, ST_Extrude(ST_MakeEnvelope(0, 0, 4, 2), 0, 0, 3)),
                                     (2, ST_Extrude(ST_MakeEnvelope(0, 2, 2, 4), 0, 0, 3));
        SELECT warp.save('shift', warp.fit(ST_Point(0, 0), ST_Point(1, 2), 'translation'))""")
    for options in ["{}", '{"shape": "rigid"}', '{"tolerance": 0.01}']:
        volumes = db.rows(f"SELECT ST_Volume(warp.apply(geom, 'shift', '{options}')) FROM buildings ORDER BY id")
        assert volumes == [(24,), (12,)]
    db.run("CALL warp.run('buildings', 'geom', 'shift')")
    assert db.rows("SELECT ST_Volume(geom), ST_XMin(geom) FROM buildings ORDER BY id") == [(24, 1), (12, 1)]


def test_heights_in_the_controls_are_mentioned(db):
    db.run("SELECT warp.fit('MULTIPOINT(0 0, 9 9)', 'MULTIPOINT Z (0 1 400, 9 10 401)', 'translation')")
    db.run("SELECT warp.fit_links('LINESTRING Z (0 0 1, 1 1 2)', 'translation')")
    assert ["heights" in notice for notice in db.notices] == [True, True]


def test_every_function_that_takes_a_model_takes_a_name_and_the_text_form(db, refused):
    db.run("""SELECT warp.save('north', warp.fit('MULTIPOINT(0 0, 90 0, 0 90, 80 80)',
                                                 'MULTIPOINT(0 1, 90 1, 0 91, 80 81.1)', 'kriging'))""")
    db.run("SELECT warp.save('north', warp.adjust('north', 'distance', 'LINESTRING(1 1, 1 9)', 8.01, 0.01))")
    text = db.value("SELECT warp.load('north')::text")
    calls = {
        "adjust": "checks((SELECT warp.adjust({}, 'distance', 'LINESTRING(1 1, 9 1)', 8.01, 0.01)))",
        "apply": "apply('POINT(1 2)', {})",
        "checks": "checks({})",
        "compare": "compare({})",
        "confine": "confine({}, ST_MakeEnvelope(-50, -50, 150, 150))",
        "control_errors": "control_errors({})",
        "describe": "describe({})",
        "folds": "folds({})",
        "inverse": "inverse({})",
        "pin": "pin({}, 'POINT(1 2)')",
        "plot": "plot({})",
        "report": "report({})",
        "residuals": "residuals({})",
        "save": "save(gen_random_uuid()::text, {})",
        "to_points": "to_points({}, 'csv')",
        "to_tinshift": """to_tinshift({}, jsonb_build_object('tolerance', 0.1))""",
        "triangles": "triangles({})",
        "uncertainty": "uncertainty('POINT(1 2)', {})",
        "vectors": "vectors({}, 30)",
    }
    assert set(calls) == {
        name
        for (name,) in db.rows("""
        SELECT proname FROM pg_proc
        WHERE pronamespace = 'warp'::regnamespace AND proname !~ '^_' AND 'warp.model'::regtype = ANY (proargtypes)""")
    }
    for call in calls.values():
        given = ["warp.load('north')", "'north'", f"'{text}'", "(SELECT 'north'::text)"]
        results = [db.rows(f"SELECT r::text FROM warp.{call.format(model)} AS r") for model in given]
        assert results[0] and all(result == results[0] for result in results), call
    db.run(f"CREATE TABLE t (p geometry, error float8 GENERATED ALWAYS AS (warp.uncertainty(p, '{text}')) STORED)")
    with refused('model "south" does not exist'):
        db.run("SELECT warp.describe('south')")
    with refused("warp.load"):
        db.run("SELECT 'north'::warp.model")
