"""Restores that are not of a whole, sound dump into an empty database."""

import os
import re
import subprocess

import pytest
from cadastre import IN_BATCHES, carry_on, client, furnish, interrupt, records, restore
from parcels import contents, last_job, make_bricks, save_shift, save_waves

from harness import PROJECT


@pytest.fixture
def copy(db):
    with db.server.create_database() as copy:
        yield copy


def test_jobs_whose_columns_are_gone_come_back_abandoned(db, copy):
    save_shift(db, "waves", 1000)
    make_bricks(db)
    for column in ("first", "second"):
        db.run(f"ALTER TABLE parcels ADD {column} geometry")
        interrupt(db, IN_BATCHES.replace('"batch"', f'"into": "{column}", "batch"'))
        db.run(f"ALTER TABLE parcels DROP {column}")
    restore(copy, client("pg_dump", db).stdout)
    assert copy.rows("SELECT id, state, can_undo FROM warp.jobs ORDER BY id") == [
        (n, "abandoned", False) for n in (1, 2)
    ]
    assert records(copy)[0] == records(db)[0]
    copy.run("CALL warp.forget(1); CALL warp.forget(2)")
    copy.run(IN_BATCHES)


# A pattern in the dump, what it becomes, the warning, and how many models and jobs are then left of 4 and 2.
DAMAGE = {
    "model": (rb'(version\t\{"name": "waves".*?\t.{60})....', rb"\1////", b'version 1 of model "waves"', 3, 2),
    "json": (rb'(version\t\{"name": "waves")', rb"\1,,", b"is not restored", 3, 2),
    "name": (rb'(family\t\{"name": "waves")', rb"\1,,", b"is not restored", 4, 2),
    "kind": (rb'\njob(\t\{"id": 2,)', rb"\nlayer\1", b'a row of kind "layer"', 4, 1),
    "state": (rb'"state": "done"', rb'"state": "over"', b"job 2 is not restored", 4, 1),
    "number": (rb'(job\t\{"id": )2,', rb"\g<1>9223372036854775807,", b"is restored as job 1", 4, 2),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_bad_record_costs_only_itself(db, copy, damage):
    pattern, replacement, warning, models, jobs = DAMAGE[damage]
    original, _ = furnish(db)
    dump, count = re.subn(pattern, replacement, client("pg_dump", db).stdout, count=1)
    assert count == 1
    said = restore(copy, dump).stderr
    assert warning in said and said.count(b"WARNING") == 1
    assert copy.row("SELECT (SELECT count(*) FROM warp.models), count(*) FROM warp.jobs") == (models, jobs)
    copy.run("CALL warp.undo(3)")
    assert contents(copy) == original
    copy.run("CALL warp.run('parcels', 'geom', 'east')")


def test_a_job_that_lost_a_batch_does_not_end_as_done(db, copy, refused):
    original, _ = furnish(db)
    dump, count = re.subn(rb'(batch\t\{"job": 3,.*"batch": 18,.*\t\{01)03', rb"\g<1>77", client("pg_dump", db).stdout)
    assert count == 1 and b"batch 18 of job 3 is not restored" in restore(copy, dump).stderr
    assert not last_job(copy, "can_undo")[0]
    for call in (IN_BATCHES, "CALL warp.undo(3)"):
        with refused("batches of job 3 are missing"):
            copy.run(call)
    copy.run("""CALL warp.undo(3, '{"keep_edited": true}')""")
    assert contents(copy) == original


@pytest.mark.parametrize("part", ["--table land.parcels", "--schema land"])
def test_the_manuals_recipe_for_a_part(db, copy, part, tmp_path):
    db.run(
        f"CREATE SCHEMA land; ALTER DATABASE {db.name} SET search_path = land, public; SET search_path = land, public"
    )
    original, expected = furnish(db)
    db.run("SELECT warp.attach('parcels', 'geom', 'east')")
    page = (PROJECT / "docs/using/administration.md").read_text()
    (recipe,) = [block for block in re.findall(r"^```sh\n(.*?)^```", page, re.S | re.M) if part in block]
    names = {"SOURCE": db.name, "TARGET": copy.name}
    subprocess.run(["bash", "-euo", "pipefail", "-c", recipe], env=os.environ | names, cwd=tmp_path, check=True)
    copy.run("SET search_path = land, public")
    assert records(copy)[0] == records(db)[0]
    copy.run(IN_BATCHES)
    assert contents(copy) == expected
    copy.run("CALL warp.undo(3)")
    assert contents(copy) == original
    assert copy.value("INSERT INTO parcels VALUES (0, 'POINT(0 0)') RETURNING ST_X(geom)") == 1000


@pytest.mark.parametrize("removal", ["DROP TABLE parcels", "ALTER TABLE parcels SET SCHEMA attic"])
def test_a_table_is_restored_beside_its_own_records(db, removal):
    original, expected = furnish(db)
    models = records(db)[0]
    dump = client("pg_dump", db, "--table=parcels", "--extension=pg_rubbersheet").stdout
    db.run(IN_BATCHES)
    db.run(f"CREATE SCHEMA attic; {removal}")
    assert b"job 3 is restored as job" in restore(db, dump).stderr
    assert records(db)[0] == models and last_job(db, "tbl::text, state") == ("parcels", "running")
    db.run(IN_BATCHES)
    assert contents(db) == expected
    db.run("CALL warp.undo(%s)", *last_job(db))
    assert contents(db) == original


def test_a_restore_leaves_the_targets_own_models_and_jobs(db, copy):
    original, expected = furnish(db)
    copy.run("CREATE EXTENSION pg_rubbersheet CASCADE")
    save_shift(copy, "east", 5)
    for number in range(3):
        make_bricks(copy, f"own_{number}", side=2)
        before = contents(copy, f"own_{number}")
        copy.run(f"CALL warp.run('own_{number}', 'geom', 'east')")
    said = restore(
        copy,
        client("pg_dump", db, "--schema=public", "--extension=pg_rubbersheet").stdout.replace(
            b"CREATE SCHEMA public;", b""
        ),
    ).stderr
    assert said.count(b'of model "east" is not restored') == 2
    assert copy.value("SELECT ST_X(warp.apply('POINT(0 0)', 'east'))") == 5
    copy.run(IN_BATCHES)
    assert contents(copy) == expected
    copy.run("CALL warp.undo(3)")
    assert contents(copy, "own_2") == before


def test_data_alone_is_restored_with_triggers_at_rest(db, copy, refused):
    original, expected = furnish(db)
    restore(copy, client("pg_dump", db, "--schema-only").stdout)
    restore(copy, b"SET session_replication_role = replica;" + client("pg_dump", db, "--data-only").stdout)
    assert records(copy) == records(db)
    carry_on(copy, original, expected, refused)


def test_an_unfinished_job_guards_its_tables_copy_after_a_restore(db, copy, refused):
    make_bricks(db)
    save_waves(db, "waves", "parcels")
    interrupt(db)
    db.run("CREATE TABLE moved (LIKE parcels INCLUDING ALL); INSERT INTO moved TABLE parcels; DROP TABLE parcels")
    restore(copy, client("pg_dump", db).stdout)
    with refused("left unfinished"):
        copy.run("CALL warp.run('moved', 'geom', 'waves')")
