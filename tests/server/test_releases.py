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
DEFINITIONS = """
    SELECT pg_describe_object(classid, objid, 0), (SELECT pg_get_functiondef(oid) FROM pg_proc
        WHERE classid = 'pg_proc'::regclass AND oid = objid AND prokind <> 'a')
    FROM pg_depend WHERE deptype = 'e' AND refobjid = (SELECT oid FROM pg_extension WHERE extname = 'pg_rubbersheet')"""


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


def test_its_models_give_the_same_coordinates(db, release):
    db.run("CREATE TABLE frozen (kind text, model warp.model, geom geometry, image geometry)")
    with db.connection.cursor().copy("COPY frozen FROM STDIN") as copy:
        copy.write((release / "models.tsv").read_bytes())
    assert db.value("SELECT count(warp.describe(model)) FROM frozen") > 30
    assert db.rows("SELECT kind FROM frozen WHERE ST_AsEWKB(warp.apply(geom, model)) <> ST_AsEWKB(image)") == []


def test_an_update_gives_todays_schema_and_keeps_its_surface(db, old):
    surface = set(old.rows(SURFACE))
    old.run(f"ALTER EXTENSION pg_rubbersheet UPDATE TO '{VERSION}'")
    assert len(surface) > 50 and surface <= set(db.rows(SURFACE))
    assert set(old.rows(DEFINITIONS)) == set(db.rows(DEFINITIONS))


@pytest.mark.parametrize("way", ["restored", "updated"])
def test_its_models_triggers_and_jobs_go_on(release, way, request):
    with request.getfixturevalue("old") if way == "updated" else Server().create_database() as db:
        dump = (release / "dump.sql").read_text().replace("CREATE SCHEMA warp", "CREATE SCHEMA IF NOT EXISTS warp")
        command = ["psql", "--no-psqlrc", "--set=ON_ERROR_STOP=1", "--file=-", db.name]
        subprocess.run(command, input=dump, text=True, check=True, stdout=subprocess.DEVNULL)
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
