"""Which version of a named model a statement sees."""

import pytest
from parcels import Background, save_shift

SHIFT = "SELECT ST_X(warp.apply(ST_Point(0, 0), 'm'))"


@pytest.fixture
def gate(db):
    """Another connection, holding the lock that the function pause(n) waits for at n = 2."""
    db.run("""
        CREATE FUNCTION pause(n int) RETURNS int LANGUAGE plpgsql
        AS 'BEGIN IF n = 2 THEN PERFORM pg_advisory_xact_lock(1); END IF; RETURN n; END'""")
    with db.connect() as holder:
        holder.run("SELECT pg_advisory_lock(1)")
        yield holder


@pytest.mark.parametrize(
    "statement",
    [
        "INSERT INTO plain SELECT warp.apply(ST_Point(0, pause(n)), 'm') FROM generate_series(1, 3) AS n",
        "INSERT INTO plain SELECT warp.apply(ST_Point(0, pause(n)), warp.load('m')) FROM generate_series(1, 3) AS n",
        # The second and third rows are the first to reach their partitions.
        "INSERT INTO attached SELECT n, ST_Point(0, pause(n)) FROM generate_series(1, 3) AS n",
    ],
)
def test_a_statement_keeps_its_version(db, gate, statement):
    save_shift(db, "m", 1)
    db.run("""
        CREATE TABLE plain (geom geometry);
        CREATE TABLE attached (n int, geom geometry) PARTITION BY LIST (n);
        CREATE TABLE first PARTITION OF attached FOR VALUES IN (1);
        CREATE TABLE rest PARTITION OF attached DEFAULT;
        SELECT warp.attach('attached', 'geom', 'm')""")
    worker = Background(db, f"{statement}; {statement}")
    worker.wait_until_blocked(db)
    save_shift(db, "m", 2)
    gate.run("SELECT pg_advisory_unlock(1)")
    assert worker.finish() is None
    shifts = db.rows(
        "SELECT cmin::text::int, ST_X(geom) FROM plain UNION ALL SELECT cmin::text::int, ST_X(geom) FROM attached"
    )
    assert [shift for _, shift in sorted(shifts)] == [1, 1, 1, 2, 2, 2]


def test_the_next_statement_sees_a_committed_version(db):
    save_shift(db, "m", 1)
    db.run(
        """
        CREATE FUNCTION shift() RETURNS float8 LANGUAGE plpgsql
            AS $$ BEGIN RETURN ST_X(warp.apply(ST_Point(0, 0), 'm')); END $$;
        PREPARE prepared AS """
        + SHIFT
    )

    def seen():
        return {db.value(query) for query in (SHIFT, "EXECUTE prepared", "SELECT shift()")}

    with db.connect() as other, db.connection.transaction():
        other.run("BEGIN")
        save_shift(other, "m", 2)
        # A later transaction ends first, so that only the list of those running changes at the commit.
        with db.connect() as third:
            third.run("SELECT pg_current_xact_id()")
        assert seen() == {1}
        other.run("COMMIT")
        assert seen() == {2}
        db.run("SAVEPOINT before")
        save_shift(db, "m", 3)
        assert seen() == {3}
        db.run("ROLLBACK TO before")
        assert seen() == {2}
    db.run("SELECT warp.drop_model('m')")
    assert save_shift(db, "m", 4) == 1
    assert seen() == {4}


def test_concurrent_saves_get_successive_versions(db):
    with db.connect() as other:
        other.run("BEGIN")
        assert save_shift(other, "m", 1) == 1
        worker = Background(db, "SELECT warp.save('m', warp.fit(ST_Point(0, 0), ST_Point(2, 0), 'translation'))")
        worker.wait_until_blocked(db)
        other.run("COMMIT")
    assert worker.finish() is None
    assert db.rows("SELECT version FROM warp.models ORDER BY 1") == [(1,), (2,)]
    assert db.value(SHIFT) == 2


def test_a_drop_waits_for_an_attach(db):
    save_shift(db, "m", 1)
    with db.connect() as other:
        other.run("CREATE TABLE t (geom geometry); BEGIN; SELECT warp.attach('t', 'geom', 'm')")
        worker = Background(db, "SELECT warp.drop_model('m')")
        worker.wait_until_blocked(db)
        other.run("COMMIT")
    assert "in use" in str(worker.finish())


def test_parallel_workers_use_a_large_named_model(db):
    db.run("""
        CREATE TABLE points AS SELECT ST_Point(x + 0.3, y + 0.6) AS geom
        FROM generate_series(0, 99) x, generate_series(0, 99) y;
        SELECT warp.save('m', warp.fit(ST_Point(x, y), ST_Point(x + sin(y) / 9, y), 'tin'))
        FROM generate_series(0, 100) x, generate_series(0, 100) y""")
    query = (
        "SELECT count(*) FROM points WHERE warp.apply(geom, 'm')::bytea = warp.apply(geom, warp.load('m', 1))::bytea"
    )
    db.run("""
        SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0;
        SET parallel_leader_participation = off""")
    assert any("Gather" in line for (line,) in db.rows("EXPLAIN " + query))
    assert db.value(query) == 10000


def test_a_row_moved_between_attached_partitions_is_warped_once(db):
    db.run("""
        SELECT warp.save('shift', warp.fit('POINT(0 0)', 'POINT(1 0)', 'translation'));
        CREATE TABLE whole (district int, geom geometry) PARTITION BY LIST (district);
        CREATE TABLE one PARTITION OF whole FOR VALUES IN (1);
        CREATE TABLE two PARTITION OF whole FOR VALUES IN (2);
        SELECT warp.attach('one', 'geom', 'shift'), warp.attach('two', 'geom', 'shift');
        INSERT INTO whole VALUES (1, 'POINT(0 0)');
        UPDATE whole SET district = 2""")
    assert db.value("SELECT ST_AsText(geom) FROM two") == "POINT(1 0)"


def test_one_transaction_saves_and_drops_any_number_of_names(db):
    save_shift(db, "m", 1)
    with db.connection.transaction():
        saved = db.value("SELECT sum(warp.save('sheet ' || n, warp.load('m'))) FROM generate_series(1, 20000) AS n")
        db.run("SELECT warp.drop_model('sheet ' || n) FROM generate_series(1, 500) AS n")
        assert db.value("SELECT count(*) FROM pg_locks WHERE pid = pg_backend_pid()") < 100
    assert (saved, db.value("SELECT count(*) FROM warp.models")) == (20000, 19501)
