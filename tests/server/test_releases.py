"""What was written against a release, or stored with it, works with this version."""

import re
import shutil
import subprocess

import pytest

from harness import PROJECT, Server

RELEASES = sorted(folder for folder in (PROJECT / "tests/releases").iterdir() if folder.is_dir())
VERSION = re.search(r"default_version = '(.*)'", (PROJECT / "pg_rubbersheet.control").read_text())[1]

pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)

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


@pytest.fixture
def old(release):
    """A database with that release's own script, on today's library."""
    (installed,) = (Server().root / "prefix").rglob("pg_rubbersheet.control")
    script = installed.parent / f"pg_rubbersheet--{release.name}.sql"
    current = script.read_bytes() if script.exists() else None
    shutil.copyfile(release / script.name, script)
    with Server().create_database() as database:
        try:
            database.run(f"CREATE EXTENSION pg_rubbersheet VERSION '{release.name}' CASCADE")
        finally:
            script.write_bytes(current) if current else script.unlink()
        yield database


@pytest.mark.parametrize("script", ["db", "old"])
def test_its_models_give_the_same_coordinates(release, script, request):
    db = request.getfixturevalue(script)
    db.run("CREATE TABLE frozen (kind text, model warp.model, geom geometry, image geometry)")
    with db.connection.cursor().copy("COPY frozen FROM STDIN") as copy:
        copy.write((release / "models.tsv").read_bytes())
    assert db.value("SELECT count(warp.describe(model)) FROM frozen") > 30
    assert db.rows("SELECT kind FROM frozen WHERE ST_AsEWKB(warp.apply(geom, model)) <> ST_AsEWKB(image)") == []


def test_an_update_gives_todays_schema_and_keeps_its_surface(db, old):
    surface = set(old.rows(SURFACE))
    views = [statement for (statement,) in old.rows(DEPENDENT_VIEWS)]
    old.run(";".join(views))
    old.run(f"ALTER EXTENSION pg_rubbersheet UPDATE TO '{VERSION}'")
    assert old.value("SELECT count(*) FROM pg_views WHERE viewname ~ '^uses_'") == len(views) > 30
    assert len(surface) > 50 and surface <= set(db.rows(SURFACE))
    assert set(old.rows(DEFINITIONS)) == set(db.rows(DEFINITIONS))


@pytest.mark.parametrize("way", ["restored", "updated", "not updated"])
def test_its_models_triggers_and_jobs_go_on(release, way, request):
    with Server().create_database() if way == "restored" else request.getfixturevalue("old") as db:
        dump = (release / "dump.sql").read_text().replace("CREATE SCHEMA warp", "CREATE SCHEMA IF NOT EXISTS warp")
        command = ["psql", "--no-psqlrc", "--set=ON_ERROR_STOP=1", "--file=-", db.name]
        subprocess.run(command, input=dump, text=True, check=True, stdout=subprocess.DEVNULL)
        if way == "updated":
            db.run("ALTER EXTENSION pg_rubbersheet UPDATE")
        assert db.rows("SELECT state, rows_done FROM warp.jobs ORDER BY id") == [("done", 6), ("running", 2)]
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
