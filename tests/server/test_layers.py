"""Which columns and rows a job takes, and its options where, key, angle, tolerance and grid."""

import json

import psycopg
import pytest
from cadastre import client, interrupt, restore
from parcels import contents, last_job, make_bricks, new_role, save_shift, save_waves

BOTH = [{"table": "parcels"}, {"table": "marks"}]


def run(db, layers, model="east", **options):
    db.run("CALL warp.run_layers(%s, %s, %s)", json.dumps(layers), model, json.dumps(options))


def columns(db):
    """Those of the last job."""
    return db.rows("SELECT tbl::text, col, into_col FROM warp.job_layers WHERE job = %s ORDER BY layer", *last_job(db))


def shifts(db, table):
    return db.rows(f"SELECT id, ST_X(geom::geometry) - id FROM {table} ORDER BY 1")


@pytest.fixture
def two(db):
    """A wall, and a mark at x = id for each of its rows."""
    make_bricks(db)
    db.run("""
        CREATE TABLE marks (id int PRIMARY KEY, geom geometry);
        INSERT INTO marks SELECT id, ST_Point(id, 10 * id) FROM generate_series(1, 30) AS id""")
    save_shift(db, "east", 1000)
    save_waves(db, "waves", "parcels")
    return lambda: [contents(db), contents(db, "marks")]


def test_a_schema_gives_each_column_once(db, refused):
    save_shift(db, "east", 1)
    db.run("""
        CREATE SCHEMA "A v";
        SET search_path = "A v", public;
        CREATE DOMAIN shape AS geometry;
        CREATE TABLE "x@y" (id int PRIMARY KEY, a geometry, b shape,
            c geometry GENERATED ALWAYS AS (ST_Centroid(a)) STORED);
        CREATE TABLE whole (id int PRIMARY KEY, geom geometry) PARTITION BY RANGE (id);
        CREATE TABLE part PARTITION OF whole DEFAULT;
        CREATE TABLE moved (id int PRIMARY KEY, old geometry, new geometry);
        CREATE TABLE stones (id int PRIMARY KEY, geom geometry, label geometry);
        CREATE TABLE plain (id int);
        CREATE TABLE log (geom geometry);
        CREATE VIEW seen AS TABLE whole;
        CREATE MATERIALIZED VIEW kept AS TABLE whole;
        SELECT warp.protect('stones', 'geom');
        INSERT INTO "x@y" VALUES (1, 'POINT(1 0)', 'POINT(1 5)')""")
    with refused("log has no primary key"):
        run(db, [{"schema": "A v"}])
    run(db, [{"schema": "A v", "except": "log"}, {"table": "moved", "into": "new"}])
    assert columns(db) == [
        ("moved", "old", "new"),
        ("stones", "label", None),
        ("whole", "geom", None),
        ('"x@y"', "a", None),
        ('"x@y"', "b", None),
    ]
    assert db.row('SELECT ST_X(a), ST_X(b), ST_X(c) FROM "x@y"') == (2, 2, 2)
    assert any("kept must be refreshed" in notice for notice in db.notices)
    with refused("used by another"):
        run(db, [{"table": "whole"}, {"table": "part"}], again=True)
    with refused("used by another"):
        run(db, [{"table": "moved", "into": "new"}, {"table": "moved", "column": "old"}], again=True)


def test_no_layer_is_warped_twice_by_either_call(db, two, refused):
    db.run("CALL warp.run('marks', 'geom', 'east')")
    before = two()
    with refused("already run"):
        run(db, BOTH)
    assert two() == before
    db.run("CALL warp.undo(1)")
    run(db, BOTH)
    with refused("already run"):
        db.run("CALL warp.run('marks', 'geom', 'east')")
    db.run("CALL warp.run('marks', 'geom', 'waves')")
    assert db.rows("SELECT can_undo FROM warp.jobs ORDER BY id") == [(False,), (False,), (True,)]


@pytest.mark.parametrize("batch", [None, 10])
def test_one_invalid_row_keeps_every_layer_as_it_is(db, two, refused, batch):
    db.run("""
        CREATE TABLE slivers (id int PRIMARY KEY, geom geometry);
        INSERT INTO slivers
        SELECT side, ST_Scale('POLYGON((10 0, 590 0, 590 9, 300 0.01, 10 9, 10 0))', 1, side)
        FROM unnest('{1, -1}'::int[]) AS side;
        UPDATE slivers SET geom = ST_Translate(geom, 0, 155)""")
    before, layers = two(), [*BOTH, {"table": "slivers"}]
    with pytest.raises(psycopg.DataError, match="slivers invalid") as refusal:
        run(db, layers, "waves", batch=batch, keep_sides=False)
    assert '"tolerance"' in refusal.value.diag.message_hint
    assert two() == before
    preview = "SELECT warp.preview_layers(%s, 'waves', %s) -> 'invalid_rows'"
    assert db.value(preview, json.dumps(layers), '{"keep_sides": false}')[0].startswith("public.")
    assert db.value(preview, json.dumps(layers), "{}") == [], "by default the long edge bends round the near vertex"
    run(db, layers, "waves", batch=batch, keep_sides=False, tolerance=0.001)
    assert db.value("SELECT bool_and(ST_IsValid(geom)) FROM slivers")
    holes, overlap = db.row(
        "SELECT ST_NumInteriorRings(ST_Union(geom)), sum(ST_Area(geom)) - ST_Area(ST_Union(geom)) FROM parcels"
    )
    assert holes == 0 and abs(overlap) < 1e-6


def test_validity_is_judged_after_rounding(db):
    save_shift(db, "east", 1)
    db.run("""
        CREATE TABLE thin (id int PRIMARY KEY, geom geometry);
        INSERT INTO thin VALUES (1, 'POLYGON((0 0, 9 0, 5 0.0004, 0 0))')""")
    with pytest.raises(psycopg.DataError, match="invalid") as refusal:
        run(db, [{"table": "thin"}], grid=0.001)
    assert '"grid"' in refusal.value.diag.message_hint
    run(db, [{"table": "thin"}], grid=0.0001)


def test_an_unfinished_job_takes_only_its_own_call(db, two, refused):
    before = two()
    call = """CALL warp.run_layers('[{"schema": "public"}]', 'waves', '{"batch": 50, "grid": 0.01}')"""
    with db.connection.transaction(force_rollback=True):
        run(db, BOTH, "waves", grid=0.01)
        expected = two()
    with db.connect() as holder:
        holder.run("BEGIN; SELECT FROM parcels WHERE id = 450 FOR UPDATE")
        db.run("SET lock_timeout = '300ms'")
        with pytest.raises(psycopg.errors.LockNotAvailable):
            db.run(call)
    assert two() not in (before, expected)
    for other in [call.replace("0.01", "0.1"), "CALL warp.run('parcels', 'geom', 'waves')"]:
        with refused("unfinished"):
            db.run(other)
    db.run("CREATE TABLE late (id int PRIMARY KEY, geom geometry)")
    db.run(call)
    assert two() == expected and "late" in db.warnings[-1]


def test_an_undo_is_all_or_nothing(db, two, refused):
    before = two()
    run(db, BOTH)
    db.run("UPDATE parcels SET geom = ST_Reverse(geom) WHERE id = 1")
    warped = two()
    with refused("parcels have been edited"):
        db.run("CALL warp.undo(1)")
    assert two() == warped
    db.run("""CALL warp.undo(1, '{"keep_edited": true}')""")
    assert two() == [warped[0][:1] + before[0][1:], before[1]]
    assert db.rows("SELECT job, table_name, row_count FROM warp.undo_data") == [(1, "public.parcels, public.marks", 1)]


@pytest.mark.parametrize("way", ["here", "restored"])
def test_a_dropped_layer_does_not_hold_up_the_others(db, two, refused, way):
    before = contents(db, "marks")
    run(db, BOTH)
    db.run("CREATE TABLE copy (LIKE parcels INCLUDING ALL); INSERT INTO copy TABLE parcels; DROP TABLE parcels")
    with db.connect() if way == "here" else db.server.create_database() as place:
        if way == "restored":
            restore(place, client("pg_dump", db).stdout)
        assert last_job(place, "can_undo") == (True,)
        place.run("CALL warp.undo(1)")
        assert contents(place, "marks") == before and "public.parcels" in place.warnings[0]
        assert place.rows("SELECT state, can_undo FROM warp.jobs") == [("undone", False)]
        if way == "here":
            with refused("already warped"):
                place.run("CALL warp.run('copy', 'geom', 'east')")


def test_it_takes_the_owner_of_every_layer(db, two, refused):
    with new_role(db) as owner:
        db.run(f"ALTER TABLE marks OWNER TO {owner.value('SELECT current_user')}; GRANT SELECT ON parcels TO PUBLIC")
        assert owner.value("SELECT warp.preview_layers(%s, 'east')", json.dumps(BOTH))["rows"] == 930
        with refused("must be owner of table public.parcels"):
            run(owner, BOTH)
        run(db, BOTH)
        assert columns(owner) == [("marks", "geom", None)] and last_job(owner, "can_undo") == (False,)
        with refused("belong to another role"):
            owner.run("CALL warp.undo(1)")


def test_a_column_that_a_trigger_derives_is_not_warped_twice(db, two):
    db.run("""
        ALTER TABLE parcels ADD centre geometry;
        CREATE FUNCTION centre() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN NEW.centre := ST_Centroid(NEW.geom); RETURN NEW; END';
        CREATE TRIGGER centre BEFORE UPDATE OF geom ON parcels FOR EACH ROW EXECUTE FUNCTION centre();
        UPDATE parcels SET geom = geom""")
    before = contents(db, column="centre")
    run(db, [{"table": "parcels", "column": column} for column in ["geom", "centre"]])
    assert db.value("SELECT max(ST_Distance(centre, ST_Centroid(geom))) FROM parcels") < 1e-9
    db.run("CALL warp.undo(1)")
    assert contents(db, column="centre") == before


def test_a_filter_is_read_as_the_caller_would_read_it(db, two, refused):
    db.run("""
        CREATE SCHEMA mine;
        CREATE FUNCTION mine.is_low(id int) RETURNS boolean LANGUAGE plpgsql AS 'BEGIN RETURN id <= limit_of(); END';
        CREATE FUNCTION mine.limit_of() RETURNS int LANGUAGE sql RETURN 2;
        SET search_path = mine, public; SET DateStyle = 'SQL, DMY'""")
    where = "is_low(id) AND ST_Y(geom) > 0 AND '01/02/2020' > date '2020-01-31' AND '@tbl@%s' <> '' -- the first two"
    run(db, [{"table": "marks", "where": where}])
    assert shifts(db, "marks")[:3] == [(1, 1000), (2, 1000), (3, 0)]
    assert db.rows("SELECT filter, rows_total FROM warp.job_layers") == [(where, 2)]
    assert db.value("SHOW search_path") == "mine, public"
    for bad in ["true) OR (true", "true; DROP TABLE marks; SELECT", "true UNION SELECT", "id", "absent", ""]:
        with refused("no condition"):
            run(db, [{"table": "marks", "where": bad}], again=True)


def test_jobs_with_filters_repeat_only_where_they_share_rows(db, two, refused):
    run(db, [{"table": "marks", "where": "id <= 10"}])
    run(db, [{"table": "marks", "where": "id BETWEEN 11 AND 20"}], batch=4)
    db.run("UPDATE marks SET geom = ST_Translate(geom, 0, 1) WHERE id = 5; UPDATE marks SET id = -id WHERE id = 6")
    for where in ["id >= 20", "id = 5", "id = -6", None]:
        with refused("already run"):
            run(db, [{"table": "marks", "where": where}])
    db.run("""UPDATE marks SET id = 6 WHERE id = -6; CALL warp.run('marks', 'geom', 'east', '{"where": "id > 20"}')""")
    assert {shift for _, shift in shifts(db, "marks")} == {1000}


def test_a_unique_key_serves_for_a_primary_one(db, two, refused):
    db.run("CREATE TABLE loose AS SELECT id % 2 AS side, id, geom FROM marks UNION ALL SELECT 0, NULL, 'POINT(0 0)'")
    layer = {"table": "loose", "key": ["id", "side"]}
    with refused("no unique index"):
        run(db, [layer])
    db.run("CREATE UNIQUE INDEX key ON loose (side, id) INCLUDE (geom)")
    with refused("NULL in its key"):
        run(db, [layer])
    before = contents(db, "loose")
    run(db, [layer | {"where": "id IS NOT NULL"}, {"table": "parcels"}], batch=100)
    assert {shift for _, shift in shifts(db, "loose")} == {1000, None}
    with db.connection.transaction(force_rollback=True), refused("no longer has the unique index"):
        db.run(f"DROP INDEX key; CALL warp.undo({last_job(db)[0]})")
    db.run("CALL warp.undo(%s)", *last_job(db))
    assert contents(db, "loose") == before


TURN = """
    SELECT warp.save('turn', warp.fit(p, ST_Rotate(p, radians(9)), 'rigid'))
    FROM unnest('{POINT(0 0):POINT(9 0)}'::geometry[]) AS p"""


@pytest.mark.parametrize(
    ("sql_type", "angle", "given", "turned"),
    [
        ("float8", {}, "{10.123456789, 355, NULL, NaN}", "{19.123457,4,NULL,NaN}"),
        ("real", {"clockwise": True}, "{8.99999, 100}", "{0,91}"),
        ("smallint", {"unit": "gon", "clockwise": True}, "{5, 100}", "{395,90}"),
        ("numeric(4, 1)", {}, "{-5, 175}", "{4.0,-176.0}"),
        ("numeric", {"unit": "radians"}, "{1.50}", "{1.657080}"),
    ],
)
def test_angles_turn_in_their_own_terms(db, sql_type, angle, given, turned):
    db.run(f"""
        {TURN};
        CREATE TABLE labels (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, geom geometry, angle {sql_type});
        INSERT INTO labels (geom, angle) SELECT 'POINT(0 0)', unnest('{given}'::{sql_type}[])""")
    angles = "SELECT array_agg(angle ORDER BY id)::text FROM labels"
    before = db.value(angles)
    with db.connect() as terse:
        terse.run("SET extra_float_digits = -12")
        terse.run("CALL warp.run('labels', 'geom', 'turn', %s)", json.dumps({"angle": angle | {"column": "angle"}}))
    assert db.value(angles) == turned
    db.run("CALL warp.undo(1)")
    assert db.value(angles) == before


def test_an_edited_angle_is_an_edit(db, refused):
    make_bricks(db)
    db.run(f"{TURN}; ALTER TABLE parcels ADD angle int DEFAULT 0")
    call = """CALL warp.run('parcels', 'geom', 'turn', '{"batch": 50, "angle": {"column": "angle"}}')"""
    interrupt(db, call)
    db.run("UPDATE parcels SET angle = 100 WHERE id = 450")
    db.run(call)
    angles = "SELECT angle, count(*) FROM parcels GROUP BY 1 ORDER BY 1"
    assert db.rows(angles) == [(9, 899), (109, 1)]
    db.run("UPDATE parcels SET angle = 50 WHERE id = 1")
    with refused("edited since: id = 1\n"):
        db.run("CALL warp.undo(1)")
    db.run("""CALL warp.undo(1, '{"keep_edited": true}')""")
    assert db.rows(angles) == [(0, 898), (50, 1), (100, 1)]


def test_a_geography_column_with_its_junctions_and_angles(db):
    db.run("""
        CREATE TABLE lots (id int PRIMARY KEY, geog geography(Polygon));
        CREATE TABLE marks (id int PRIMARY KEY, geog geography, azimuth float8);
        INSERT INTO lots VALUES (1, ST_MakeEnvelope(10, 60, 10.002, 60.001, 4326));
        INSERT INTO marks VALUES (1, 'POINT(10 60.0004)', 45);
        SELECT warp.save('bent', warp.fit(ST_Point(x, y, 4326), ST_Point(x + 1e-5 * sin(y * 3000), y, 4326)))
        FROM generate_series(9.999, 10.003, 0.001) AS x, generate_series(59.9995, 60.0015, 0.0005) AS y""")
    before = db.rows("SELECT l::text, m::text FROM lots AS l, marks AS m")
    expected = db.value("""
        SELECT degrees(ST_Azimuth(warp.apply(ST_Project(geog, -0.05, pi() / 4)::geometry, 'bent')::geography,
            warp.apply(ST_Project(geog, 0.05, pi() / 4)::geometry, 'bent')::geography)) FROM marks""")
    angle = {"column": "azimuth", "clockwise": True, "zero": "north"}
    run(db, [{"table": "lots"}, {"table": "marks", "angle": angle}], "bent")
    gap, azimuth = db.row(
        "SELECT ST_Distance(ST_Boundary(l.geog::geometry), m.geog::geometry), azimuth FROM lots AS l, marks AS m"
    )
    assert gap == 0 and azimuth == pytest.approx(expected, abs=0.01) and abs(azimuth - 45) > 0.05
    db.run("CALL warp.undo(1)")
    assert db.rows("SELECT l::text, m::text FROM lots AS l, marks AS m") == before
