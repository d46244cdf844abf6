"""A database with all that users store in it, and the tools that move one."""

import shutil
import subprocess

import psycopg
import pytest
from parcels import Background, contents, last_job, make_bricks, save_shift, save_waves

from harness import PROJECT

RELEASES = sorted(folder for folder in (PROJECT / "tests/releases").iterdir() if folder.is_dir())
IN_BATCHES = """CALL warp.run('parcels', 'geom', 'waves', '{"batch": 50}')"""
ON_LAYERS = (
    """CALL warp.run_layers('[{{"table": "fences"}}, {{"table": "labels", "angle": {{"column": "turn"}}}}]', '{}')"""
)
SURVEY = "INSERT INTO surveys VALUES ({0}, 1, 'POINT(0 0)'), ({0}, 2, 'POINT(10 0)'), ({0}, 2 + {0}, 'POINT(5 5)')"


def client(program, db, *arguments, user="postgres", given=None):
    command = [program, "--host", db.server.host, "--dbname", db.name, "--username", user, *arguments]
    done = subprocess.run(command, input=given, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return done


def restore(db, script, user="postgres"):
    return client("psql", db, "--no-psqlrc", "--set", "ON_ERROR_STOP=1", user=user, given=script)


def interrupt(db, call=IN_BATCHES):
    """Leaves a job on a wall of 900 parcels about half done."""
    user = db.value("SELECT current_user")
    with db.connect(user) as holder:
        holder.run("BEGIN; SELECT FROM parcels WHERE id = 450 FOR UPDATE")
        worker = Background(db, call, user)
        worker.wait_until_blocked(db)
        db.run(f"SELECT pg_cancel_backend({worker.pid})")
        assert worker.finish()
    assert 0 < last_job(db, "rows_done")[0] < 900


def furnish(db):
    """Fills a database as the role of `db`, and leaves a job unfinished. Returns its rows before and after."""
    make_bricks(db, "twin")
    original = contents(db, "twin")
    save_waves(db, "waves", "twin")
    save_shift(db, "east", 1)
    save_shift(db, "east", 1000)
    # A restore closes the gap that the dropped column leaves in the numbers.
    db.run("""
        CREATE TABLE parcels (dropped int, id int PRIMARY KEY, geom geometry);
        ALTER TABLE parcels DROP dropped;
        INSERT INTO parcels TABLE twin;
        CREATE TABLE marks (geom geometry);
        SELECT warp.attach('marks', 'geom', 'east');
        INSERT INTO marks VALUES ('POINT(1 1)');
        CREATE TABLE points (point_id int PRIMARY KEY, geom geometry);
        INSERT INTO points VALUES (1, 'POINT(100 100)'), (2, 'POINT(110 100)');
        CREATE TABLE surveys (survey_id int, point_id int, geom geometry);
        SELECT warp.attach_survey('surveys', 'points');
        CREATE TABLE doomed (LIKE twin INCLUDING ALL);
        CALL warp.run('doomed', 'geom', 'waves');
        DROP TABLE doomed;
        CALL warp.run('twin', 'geom', 'waves')""")
    db.run(SURVEY.format(1))
    interrupt(db)
    return original, contents(db, "twin")


def records(db):
    """The models and jobs that `furnish` made, less the job whose table it dropped."""
    return [
        db.rows("SELECT name, version, digest, saved_by, saved_at FROM warp.models ORDER BY 1, 2"),
        db.rows(
            "SELECT id, col, model, state, rows_done, rows_total, started_at FROM warp.jobs WHERE id > 1 ORDER BY 1"
        ),
    ]


def check_restored(db, source, original, expected, refused):
    assert records(db) == records(source)
    carry_on(db, original, expected, refused)
    assert db.value("SELECT count(*) FROM warp.jobs") == 3


def carry_on(db, original, expected, refused):
    """Uses all that `furnish` made."""
    db.run(IN_BATCHES)
    assert contents(db) == expected
    db.run("CALL warp.undo(3)")
    assert contents(db) == original
    with refused("already run"):
        db.run("CALL warp.run('twin', 'geom', 'waves')")
    db.run("CALL warp.run('twin', 'geom', 'east')")

    db.run("INSERT INTO marks VALUES ('POINT(2 2)')")
    assert db.rows("SELECT ST_X(geom) FROM marks ORDER BY 1") == [(1001,), (1002,)]
    db.run(SURVEY.format(2))
    assert db.rows("SELECT point_id FROM points ORDER BY 1") == [(1,), (2,), (3,), (4,)]


def furnish_layers(db):
    """Adds protected points, and a job on two layers with an angle. Returns the layers as they were."""
    db.run("""
        CREATE TABLE stones (dropped int, geom geometry);
        ALTER TABLE stones DROP dropped;
        INSERT INTO stones VALUES ('POINT(0 0)');
        SELECT warp.protect('stones', 'geom');
        CREATE TABLE fences (id int PRIMARY KEY, geom geometry);
        CREATE TABLE labels (dropped int, id int PRIMARY KEY, geom geometry, turn float8);
        ALTER TABLE labels DROP dropped;
        INSERT INTO fences VALUES (1, 'LINESTRING(0 0, 100 0)');
        INSERT INTO labels VALUES (1, 'POINT(50 0)', 10);
        SELECT warp.save('turn', warp.fit('MULTIPOINT(0 0, 100 0)', 'MULTIPOINT(0 0, 100 1)'))""")
    original = layers(db)
    db.run(ON_LAYERS.format("turn"))
    assert all(before != after for before, after in zip(original, layers(db), strict=True))
    return original


def layers(db):
    return [db.rows(f"TABLE {table}") for table in ("fences", "labels")]


def carry_on_with_layers(db, original, refused):
    """Uses all that `furnish_layers` made."""
    assert db.rows("SELECT tbl::text, col FROM warp.protected") == [("stones", "geom")]
    with pytest.raises(psycopg.errors.RestrictViolation, match="protected"):
        db.run("UPDATE stones SET geom = 'POINT(1 1)'")
    save_shift(db, "away", 1)
    with pytest.raises(psycopg.errors.RestrictViolation, match="protected"):
        db.run(ON_LAYERS.format("away"))
    with refused("already run"):
        db.run("CALL warp.run('labels', 'geom', 'turn')")
    db.run("CALL warp.undo(%s)", db.value("SELECT id FROM warp.jobs WHERE model = 'turn'"))
    assert layers(db) == original


def create_release(db, release):
    """Creates the extension from a release's own script, on today's library."""
    script = db.server.folder("SHAREDIR") / "extension" / f"pg_rubbersheet--{release.name}.sql"
    current = script.read_bytes() if script.exists() else None
    shutil.copyfile(release / script.name, script)
    try:
        db.run(f"CREATE EXTENSION pg_rubbersheet VERSION '{release.name}' CASCADE")
    finally:
        script.write_bytes(current) if current else script.unlink()
