"""What was written against a release, or stored with it, works with this version."""

import re

import psycopg
import pytest
from cadastre import RELEASES, carry_on, client, create_release, furnish, records, restore
from parcels import new_role, save_shift

from harness import PROJECT, Server

VERSION = re.search(r"default_version = '(.*)'", (PROJECT / "pg_rubbersheet.control").read_text())[1]

FIRST, LATER = RELEASES[:1], RELEASES[1:]

SURFACE = """
    SELECT format('%s(%s) %s', proname, pg_get_function_arguments(oid), pg_get_function_result(oid))
    FROM pg_proc WHERE pronamespace = 'warp'::regnamespace AND proname !~ '^_'
    UNION ALL
    SELECT format('%s.%s %s', relname, attname, atttypid::regtype) FROM pg_class c JOIN pg_attribute ON attrelid = c.oid
    WHERE relnamespace = 'warp'::regnamespace AND relname !~ '^_' AND attnum > 0"""
# Each member of the extension, with all that the catalogs say of it.
DEFINITIONS = """
    WITH members AS (
        SELECT classid, objid FROM pg_depend JOIN pg_extension e ON e.oid = refobjid
        WHERE deptype = 'e' AND extname = 'pg_rubbersheet'
    ), relations AS (SELECT * FROM pg_class WHERE relnamespace = 'warp'::regnamespace)
    SELECT pg_describe_object(classid, objid, 0), obj_description(objid, classid::regclass::text) FROM members
    UNION ALL
    SELECT oid::regprocedure::text, concat(CASE WHEN prokind <> 'a' THEN pg_get_functiondef(oid) END, proacl)
    FROM pg_proc WHERE pronamespace = 'warp'::regnamespace
    UNION ALL
    SELECT aggfnoid::regprocedure::text, (aggtransfn, aggfinalfn, aggtranstype::regtype, aggfinalmodify)::text
    FROM pg_aggregate JOIN members ON objid = aggfnoid AND classid = 'pg_proc'::regclass
    UNION ALL
    SELECT relname, (relkind, relpersistence, relreplident, relrowsecurity, reloptions, pg_get_indexdef(oid),
        array(SELECT a::text FROM aclexplode(coalesce(relacl, acldefault('r', relowner))) a ORDER BY 1))::text
    FROM relations
    UNION ALL
    SELECT relname || '.' || attname, (rank() OVER (PARTITION BY attrelid ORDER BY attnum), attnotnull, attstorage,
        format_type(atttypid, atttypmod), attcollation, attgenerated, attacl, pg_get_expr(adbin, adrelid))::text
    FROM relations r JOIN pg_attribute ON attrelid = r.oid LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
    WHERE attnum > 0 AND NOT attisdropped
    UNION ALL
    SELECT conname, pg_get_constraintdef(oid) FROM pg_constraint WHERE connamespace = 'warp'::regnamespace
    UNION ALL
    SELECT relname, pg_get_ruledef(w.oid) FROM pg_rewrite w JOIN relations r ON r.oid = ev_class
    UNION ALL
    SELECT relname, concat(pg_get_triggerdef(t.oid), tgenabled) FROM pg_trigger t JOIN relations r ON r.oid = tgrelid
    WHERE NOT tgisinternal
    UNION ALL
    SELECT typname, (typlen, typbyval, typalign, typstorage, typinput, typoutput, typreceive, typsend)::text
    FROM pg_type WHERE typnamespace = 'warp'::regnamespace AND typtype = 'b' AND typelem = 0
    UNION ALL
    SELECT 'dumped ' || tbl::regclass, condition
    FROM pg_extension, unnest(extconfig, extcondition) AS c (tbl, condition)
    WHERE extname = 'pg_rubbersheet'"""

# A user's view on every public view, and on every public function and aggregate.
DEPENDENT_VIEWS = """
    SELECT format('CREATE VIEW uses_%s AS SELECT * FROM %s', oid, oid::regclass)
    FROM pg_class WHERE relnamespace = 'warp'::regnamespace AND relkind = 'v' AND relname !~ '^_'
    UNION ALL
    SELECT format(CASE WHEN proretset THEN 'CREATE VIEW uses_%s AS SELECT * FROM warp.%I(%s)'
                  ELSE 'CREATE VIEW uses_%s AS SELECT warp.%I(%s)::text' END, oid, proname,
        (SELECT string_agg('NULL::' || t::regtype, ', ') FROM unnest(proargtypes::oid[]) t))
    FROM pg_proc WHERE pronamespace = 'warp'::regnamespace AND proname !~ '^_' AND prokind <> 'p'"""


def of(releases):
    return pytest.mark.parametrize("release", releases, ids=lambda folder: folder.name)


@pytest.fixture
def old(release):
    """A database with that release's own script, on today's library."""
    with Server().create_database() as database:
        create_release(database, release)
        yield database


@pytest.mark.parametrize("script", ["db", "old"])
@of(RELEASES)
def test_its_models_give_the_same_coordinates(release, script, request):
    db = request.getfixturevalue(script)
    db.run("CREATE TABLE frozen (kind text, model warp.model, geom geometry, image geometry)")
    with db.connection.cursor().copy("COPY frozen FROM STDIN") as copy:
        copy.write((release / "models.tsv").read_bytes())
    assert db.value("SELECT count(warp.describe(model)) FROM frozen") > 30
    assert db.rows("SELECT kind FROM frozen WHERE ST_AsEWKB(warp.apply(geom, model)) <> ST_AsEWKB(image)") == []


@of(RELEASES)
def test_an_update_gives_todays_schema_and_keeps_its_surface(db, old):
    surface = set(old.rows(SURFACE))
    views = [statement for (statement,) in old.rows(DEPENDENT_VIEWS)]
    old.run(";".join(views))
    old.run(f"ALTER EXTENSION pg_rubbersheet UPDATE TO '{VERSION}'")
    assert old.value("SELECT count(*) FROM pg_views WHERE viewname ~ '^uses_'") == len(views) > 30
    assert len(surface) > 50 and surface <= set(db.rows(SURFACE))
    assert set(old.rows(DEFINITIONS)) == set(db.rows(DEFINITIONS))


@pytest.mark.parametrize("way", ["restored", "updated", "not updated"])
@of(RELEASES)
def test_its_models_triggers_and_jobs_go_on(release, way, request):
    with Server().create_database() if way == "restored" else request.getfixturevalue("old") as db:
        dump = (release / "dump.sql").read_text().replace("CREATE SCHEMA warp", "CREATE SCHEMA IF NOT EXISTS warp")
        restore(db, dump.encode())
        if way == "updated":
            db.run("ALTER EXTENSION pg_rubbersheet UPDATE")
        assert db.rows("SELECT state, rows_done FROM warp.jobs ORDER BY id")[:2] == [("done", 6), ("running", 2)]
        assert db.value("SELECT ST_AsText(warp.apply('SRID=2056;POINT(0 0)', warp.load('shift', 1)))") == "POINT(1 0)"

        db.run("""CALL warp.run('interrupted', 'geom', 'shift', '{"batch": 2}')""")
        moved = "SELECT count(*) FROM {} t JOIN original o USING (id) WHERE t.geom = ST_Translate(o.geom, {}, 0)"
        assert db.value(moved.format("interrupted", 2)) == 6
        db.run("CALL warp.undo(1)")
        assert db.value(moved.format("parcels", 0)) == 6

        assert db.value("INSERT INTO marks VALUES ('POINT(5 5)') RETURNING ST_AsText(geom)") == "POINT(7 5)"
        db.run("INSERT INTO surveys VALUES (2, 'a', 'POINT(0 0)'), (2, 'c', 'POINT(4 4)'), (2, 'd', 'POINT(0 4)')")
        assert db.value("SELECT ST_AsText(geom, 6) FROM points WHERE point_id = 'd'") == "POINT(100 104)"
        first_survey = "SELECT ST_AsText(warp.apply('POINT(8 8)', warp.survey_model('surveys', 1)), 6)"
        assert db.value(first_survey) == "POINT(108 108)"


@of(LATER)
def test_its_protection_and_its_job_over_layers_go_on(release):
    with Server().create_database() as db:
        restore(db, (release / "dump.sql").read_bytes())
        with pytest.raises(psycopg.IntegrityError):
            db.run("UPDATE held.monuments SET geom = ST_Translate(geom, 1, 0)")
        assert db.value("SELECT state = 'running' AND rows_done BETWEEN 1 AND 11 FROM warp.jobs WHERE id = 3")
        layers = '[{"table": "sheet.lots"}, {"table": "sheet.labels", "angle": {"column": "angle"}}]'
        db.run("CALL warp.run_layers(%s, 'turn', %s)", layers, '{"batch": 4, "grid": 0.001}')
        labels = "SELECT ST_X(geom), ST_Y(geom), round(angle) FROM sheet.labels ORDER BY id"
        assert db.rows(labels) == [(-10, 10 * n + 5, 100) for n in range(1, 7)]
        db.run("CALL warp.undo(3)")
        assert db.rows(labels) == [(10 * n + 5, 10, 10) for n in range(1, 7)]
        assert db.rows("TABLE sheet.lots EXCEPT TABLE original") == []


@of(RELEASES)
def test_an_update_keeps_grants_and_default_privileges_open_nothing(old):
    granted = """
        SELECT DISTINCT relname FROM pg_class, aclexplode(relacl) AS a
        WHERE relnamespace = 'warp'::regnamespace AND a.grantee = %s::regrole"""
    with new_role(old) as reader:
        role = reader.value("SELECT current_user")
    old.run(f"""
        GRANT SELECT ON warp.models, warp._versions TO {role};
        ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO {role};
        ALTER EXTENSION pg_rubbersheet UPDATE""")
    assert sorted(old.rows(granted, role)) == [("_versions",), ("models",)]


@of(RELEASES)
def test_an_update_keeps_an_ordinary_roles_work(old, refused):
    with new_role(old) as owner:
        original, expected = furnish(owner)
        before = records(owner)
        old.run("ALTER EXTENSION pg_rubbersheet UPDATE")
        assert records(owner) == before
        assert owner.rows("SELECT can_undo FROM warp.jobs ORDER BY id") == [(False,), (True,), (True,)]
        carry_on(owner, original, expected, refused)


@pytest.mark.parametrize("way", ["restored", "updated"])
@of(FIRST)
def test_values_that_it_let_in_do_no_harm(old, way):
    save_shift(old, "east", 1)
    old.run("""
        CREATE TABLE marks (id int PRIMARY KEY, geom geometry);
        INSERT INTO marks VALUES (1, 'POINT(0 0)');
        CALL warp.run('marks', 'geom', 'east');
        INSERT INTO warp._versions (name, version, model, summary, saved_at)
        VALUES ('east', 2, warp.load('east'), '{"controls": "x"}', 'infinity');
        INSERT INTO warp._jobs
        SELECT (jsonb_populate_record(j, '{"id": 9223372036854775807, "state": "undone"}')).* FROM warp._jobs AS j;
        INSERT INTO warp._jobs
        SELECT (jsonb_populate_record(j, '{"id": 7, "state": "undone", "finished_at": "infinity"}')).*
        FROM warp._jobs AS j WHERE id = 1""")
    with pytest.raises(psycopg.DataError):
        old.rows("TABLE warp.models")
    with Server().create_database() if way == "restored" else old as db:
        if way == "restored":
            restore(db, client("pg_dump", old).stdout)
        else:
            db.run("ALTER EXTENSION pg_rubbersheet UPDATE")
        assert [row[3] for row in db.rows("TABLE warp.models")] == [1, 1]
        assert len(db.rows("TABLE warp.jobs")) >= 2
        db.run("CALL warp.undo(1); CALL warp.run('marks', 'geom', 'east')")
        assert db.value("SELECT max(id) FROM warp.jobs") < 100


@pytest.mark.parametrize("way", ["restored", "updated"])
@of(FIRST)
def test_tables_that_it_attached_may_become_partitions(old, way):
    save_shift(old, "east", 1)
    old.run("""
        CREATE TABLE one (district int, geom geometry);
        CREATE TABLE two (LIKE one);
        CREATE TABLE resting (LIKE one);
        SELECT warp.attach(tbl, 'geom', 'east') FROM unnest('{one, two, resting}'::regclass[]) AS tbl;
        ALTER TABLE resting DISABLE TRIGGER warp_attach_geom""")
    with Server().create_database() if way == "restored" else old as db:
        restore(db, client("pg_dump", old).stdout if way == "restored" else b"ALTER EXTENSION pg_rubbersheet UPDATE")
        db.run("""
            CREATE TABLE whole (LIKE one) PARTITION BY LIST (district);
            ALTER TABLE whole ATTACH PARTITION one FOR VALUES IN (1);
            ALTER TABLE whole ATTACH PARTITION two FOR VALUES IN (2)""")
        db.warnings.clear()
        db.run("INSERT INTO whole VALUES (1, 'POINT(0 0)'); UPDATE whole SET district = 2")
        if way == "updated":
            db.run("DO $$ BEGIN UPDATE whole SET district = 1; END $$")
        assert db.value("SELECT ST_X(geom) FROM whole") == 1
        assert ["call warp.attach" in warning for warning in db.warnings] == [True] * (way == "restored")
        assert db.value("INSERT INTO resting VALUES (1, 'POINT(0 0)') RETURNING ST_X(geom)") == 0


@of(RELEASES)
def test_its_stacked_jobs_are_undone_newest_first(old):
    save_shift(old, "east", 1)
    save_shift(old, "north", 0, 1)
    old.run("""
        CREATE TABLE marks (id int PRIMARY KEY, geom geometry);
        INSERT INTO marks VALUES (1, 'POINT(0 0)');
        CALL warp.run('marks', 'geom', 'east');
        CALL warp.run('marks', 'geom', 'north');
        ALTER EXTENSION pg_rubbersheet UPDATE""")
    assert old.rows("SELECT can_undo FROM warp.jobs ORDER BY id") == [(False,), (True,)]
    old.run("CALL warp.undo(2); CALL warp.undo(1)")
    assert old.value("SELECT ST_AsText(geom) FROM marks") == "POINT(0 0)"
