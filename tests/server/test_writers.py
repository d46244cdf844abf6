"""Jobs among other writers: who gives way, and what is left after many interruptions."""

import os
import random
import signal
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress

import psycopg
import pytest
from cadastre import IN_BATCHES
from parcels import Background, contents, make_bricks, save_shift, save_waves, wait_until

from harness import Database

STATE = """
    SELECT coalesce((SELECT state || ' ' || rows_done FROM warp.jobs WHERE id > 1 ORDER BY id DESC LIMIT 1), 'none')"""
WARPED_ONCE = "SELECT count(*) FROM parcels WHERE ST_XMin(geom) BETWEEN 1000 AND 1999"


@pytest.mark.parametrize("batch", [50, 10000])
@pytest.mark.parametrize("then", ["UPDATE parcels SET note = 2", "ALTER TABLE parcels ADD more int"])
def test_the_job_gives_way_where_it_would_deadlock(db, batch, then):
    db.run("""
        CREATE TABLE parcels (id int PRIMARY KEY, geom geometry, note int);
        INSERT INTO parcels SELECT n, ST_Point(n % 100, n / 100) FROM generate_series(0, 4999) AS n""")
    save_shift(db, "waves", 1000)
    with db.connect() as writer:
        # With so short a timeout the writer would be the one to find a deadlock, and be ended.
        writer.run(f"SET deadlock_timeout = '{'10ms' if then.startswith('UPDATE') else '1s'}'")
        writer.run("BEGIN; UPDATE parcels SET note = 1 WHERE id = 2599")
        worker = Background(db, IN_BATCHES.replace("50", str(batch)))
        worker.wait_until_blocked(db)
        writer.run(f"{then}; COMMIT")
    assert worker.finish() is None
    assert db.value(WARPED_ONCE) == 5000


def test_the_job_gives_way_within_a_users_trigger(db):
    make_bricks(db)
    save_shift(db, "waves", 1000)
    db.run("""
        CREATE TABLE tally AS SELECT 0 AS writes;
        CREATE FUNCTION count_write() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN UPDATE tally SET writes = writes + 1; RETURN NULL; END';
        CREATE TRIGGER count_write AFTER UPDATE OF geom ON parcels FOR EACH ROW EXECUTE FUNCTION count_write()""")
    with db.connect() as writer:
        writer.run("BEGIN; UPDATE tally SET writes = 0")
        worker = Background(db, IN_BATCHES)
        worker.wait_until_blocked(db)
        writer.run("UPDATE parcels SET id = id; COMMIT")
    assert worker.finish() is None
    assert db.value(WARPED_ONCE) == db.value("TABLE tally") == 900


def test_the_callers_lock_timeout_still_ends_a_wait(db):
    make_bricks(db)
    save_shift(db, "waves", 1000)
    db.run("SET lock_timeout = '300ms'")
    with db.connect() as holder, pytest.raises(psycopg.errors.LockNotAvailable):
        holder.run("BEGIN; SELECT FROM parcels WHERE id = 450 FOR UPDATE")
        db.run(IN_BATCHES)
    db.run(IN_BATCHES)
    assert (db.value(WARPED_ONCE), db.value("SHOW lock_timeout")) == (900, "300ms")


def reconnect(db):
    """A new connection, as soon as the server has recovered."""
    deadline = time.monotonic() + 120
    while True:
        try:
            return Database(db.server, db.name)
        except psycopg.OperationalError:
            assert time.monotonic() < deadline
            time.sleep(0.02)


class Writer(threading.Thread):
    """Runs seeded statements until it is stopped, through any crashes."""

    def __init__(self, db, seed, statement):
        super().__init__(daemon=True)
        self.db, self.chance, self.statement = db, random.Random(seed), statement
        self.is_over, self.done, self.errors = threading.Event(), 0, []
        self.start()

    def run(self):
        while not self.is_over.is_set():
            with reconnect(self.db) as db:
                while not db.connection.broken and not self.is_over.wait(self.chance.uniform(0, 0.04)):
                    try:
                        db.run(self.statement(self.chance))
                        self.done += 1
                    except psycopg.Error as error:
                        self.errors += [] if db.connection.broken else [error]

    def stop(self):
        self.is_over.set()
        self.join()


def update_range(chance):
    first = chance.randrange(900)
    return f"UPDATE parcels SET note = note + 1 WHERE id BETWEEN {first} AND {first + chance.randrange(300)}"


def edit_row(chance):
    """Turns round a ring that is not warped at the moment, or adds or deletes a row without a geometry."""
    key = chance.randrange(1, 901)
    return chance.choice(
        [
            f"""UPDATE parcels SET geom = ST_Reverse(geom), is_turned = NOT is_turned
            WHERE id = {key} AND ST_Equals(geom, (SELECT geom FROM bricks WHERE id = {key}))""",
            f"INSERT INTO parcels (id) VALUES ({2000 + key % 9}) ON CONFLICT DO NOTHING",
            f"DELETE FROM parcels WHERE id = {2000 + key % 9}",
        ]
    )


def alter_table(chance):
    return chance.choice(
        [
            "ALTER TABLE parcels DROP IF EXISTS extra, ADD extra int",
            "DROP INDEX IF EXISTS near; CREATE INDEX near ON parcels USING gist (geom)",
            "ALTER TABLE parcels RENAME TO aside; ALTER TABLE aside RENAME TO parcels",
            "ALTER TABLE parcels RENAME geom TO aside; ALTER TABLE parcels RENAME aside TO geom",
            "VACUUM FULL parcels",
            "VACUUM ANALYZE parcels",
        ]
    )


def interrupt_once(db, statement, how, delay):
    """Whether the interruption came in time. The worker stays connected, so that its pid is still its own."""
    with reconnect(db) as admin, admin.connect() as worker, ThreadPoolExecutor() as pool:
        pid = worker.connection.info.backend_pid
        call = pool.submit(worker.run, statement)
        if not wait([call], delay).done:
            if how == "kill":
                os.kill(pid, signal.SIGKILL)
                wait_until(lambda: is_lost(admin))
            else:
                admin.run(f"SELECT pg_{how}_backend({pid})")
        error = call.exception(120)
        assert error is None or worker.connection.broken or isinstance(error, psycopg.errors.QueryCanceled), error
    return error is not None


def is_lost(db):
    with suppress(psycopg.Error):
        db.run("SELECT")
    return db.connection.broken


def test_200_interruptions_among_writers_and_ddl(new_server):
    chance, interruptions = random.Random(11), Counter()
    with new_server().create_database() as db:
        db.run("CREATE EXTENSION pg_rubbersheet CASCADE")
        for table in ("bricks", "twin", "parcels"):
            make_bricks(db, table)
        save_waves(db, "waves", "parcels")
        db.run("""
            CALL warp.run('twin', 'geom', 'waves');
            ALTER TABLE parcels ADD note int DEFAULT 0, ADD is_turned boolean DEFAULT false""")
        assert all(old != new for old, new in zip(contents(db), contents(db, "twin"), strict=True))
        db.run("CHECKPOINT")

    def ask(query):
        with reconnect(db) as fresh:
            return fresh.value(query)

    def rows_as_in(table):
        return ask(f"""
            SELECT count(*) FROM parcels AS p JOIN {table} AS t USING (id)
            WHERE p.geom::bytea = (CASE WHEN is_turned THEN ST_Reverse(t.geom) ELSE t.geom END)::bytea""")

    def persist(statement, states):
        """Calls again after each interruption, with more time after each that left the job where it was."""
        progress, patience = None, 0.0
        while (now := ask(STATE)).split()[0] not in states:
            patience = 0.05 if now != progress else 1.5 * patience
            progress, how = now, chance.choices(["cancel", "terminate", "kill"], [5, 4, 1])[0]
            interruptions[how] += interrupt_once(db, statement, how, chance.uniform(0, patience))

    writers = [Writer(db, seed, statement) for seed, statement in enumerate([update_range, edit_row, alter_table])]
    try:
        while interruptions.total() < 200:
            persist(IN_BATCHES.replace("50", str(chance.choice([10, 50, 300]))), ["done"])
            assert rows_as_in("twin") == 900
            persist(f"BEGIN; LOCK parcels; CALL warp.undo({ask('SELECT max(id) FROM warp.jobs')}); COMMIT", ["undone"])
            assert rows_as_in("bricks") == 900
    finally:
        for writer in writers:
            writer.stop()
    assert min(interruptions.values()) >= 5 and min(writer.done for writer in writers) > 50
    assert [error for writer in writers for error in writer.errors] == []
