"""Logical replication of all tables, between two servers."""

import pytest
from cadastre import (
    IN_BATCHES,
    RELEASES,
    carry_on,
    carry_on_with_layers,
    client,
    create_release,
    furnish,
    furnish_layers,
    interrupt,
    records,
    restore,
)
from parcels import contents, last_job, make_bricks, new_role, save_shift, wait_until

FAST = {"wal_retrieve_retry_interval": "20ms", "max_sync_workers_per_subscription": "3"}
# The dropped column gives the others numbers that the subscriber's table does not have.
MARKS = "CREATE TABLE marks (dropped int, id int PRIMARY KEY, geom geometry); ALTER TABLE marks DROP dropped"


@pytest.fixture
def pair(new_server):
    """An empty database on a publisher, and one on a subscriber."""
    with new_server(wal_level="logical").create_database() as publisher, new_server(**FAST).create_database() as other:
        yield publisher, other


def subscribe(publisher, subscriber, options="binary = false"):
    for db in (publisher, subscriber):
        db.run("CREATE TABLE public.beacon (n serial PRIMARY KEY)")
    publisher.run("CREATE PUBLICATION everything FOR ALL TABLES")
    subscriber.run("TRUNCATE spatial_ref_sys")
    subscriber.run(f"""
        CREATE SUBSCRIPTION everything CONNECTION 'host={publisher.server.host} dbname={publisher.name} user=postgres'
        PUBLICATION everything WITH ({options})""")
    catch_up(publisher, subscriber)


def catch_up(publisher, subscriber):
    """Waits until all that the publisher has committed has been applied, without an error on the way."""
    last = publisher.value("INSERT INTO public.beacon DEFAULT VALUES RETURNING n")
    arrived = """
        SELECT bool_and(srsubstate = 'r') AND EXISTS (SELECT FROM public.beacon WHERE n = %s)
        FROM pg_subscription_rel"""
    errors = "SELECT sum(apply_error_count + sync_error_count) FROM pg_stat_subscription_stats"
    before = subscriber.value(errors)
    wait_until(lambda: subscriber.value(arrived, last) or subscriber.value(errors) > before + 2)
    assert subscriber.value(arrived, last), subscriber.server.log()[-2000:]


def cut_over(publisher, subscriber):
    catch_up(publisher, subscriber)
    subscriber.run("DROP SUBSCRIPTION everything")


def copy_schema(publisher, subscriber):
    restore(subscriber, client("pg_dump", publisher, "--schema-only", "--no-owner").stdout)


def test_the_first_copy_brings_models_jobs_and_triggers(pair, refused):
    publisher, subscriber = pair
    publisher.run("CREATE EXTENSION pg_rubbersheet CASCADE")
    original, expected = furnish(publisher)
    publisher.run("ALTER TABLE twin RENAME id TO number")
    copy_schema(publisher, subscriber)
    subscribe(publisher, subscriber)
    cut_over(publisher, subscriber)
    assert records(subscriber) == records(publisher)
    assert subscriber.value("SELECT can_undo FROM warp.jobs WHERE id = 2")
    carry_on(subscriber, original, expected, refused)
    assert last_job(subscriber, "id, model") == (4, "east")


def test_the_first_copy_brings_protection_and_a_job_on_layers(pair, refused):
    publisher, subscriber = pair
    publisher.run("CREATE EXTENSION pg_rubbersheet CASCADE")
    original = furnish_layers(publisher)
    copy_schema(publisher, subscriber)
    subscribe(publisher, subscriber)
    cut_over(publisher, subscriber)
    carry_on_with_layers(subscriber, original, refused)


@pytest.mark.parametrize("binary", ["false", "true"])
def test_jobs_and_saves_never_stop_it(pair, refused, binary):
    publisher, subscriber = pair
    publisher.run(f"CREATE EXTENSION pg_rubbersheet CASCADE; {MARKS}")
    make_bricks(publisher)
    copy_schema(publisher, subscriber)
    # The subscriber has a model of the same name, and a job of the same number.
    save_shift(subscriber, "waves", 7)
    make_bricks(subscriber, "local", side=2)
    local = contents(subscriber, "local")
    subscriber.run("CALL warp.run('local', 'geom', 'waves')")
    subscribe(publisher, subscriber, f"binary = {binary}")

    save_shift(publisher, "waves", 1000)
    publisher.run("INSERT INTO marks VALUES (1, 'POINT(0 0)'); CALL warp.run('marks', 'geom', 'waves')")
    with new_role(publisher) as stranger:
        save_shift(stranger, "theirs", 2)
        stranger.run("""
            CREATE TEMP TABLE scratch (id int PRIMARY KEY, geom geometry);
            INSERT INTO scratch VALUES (1, 'POINT(0 0)');
            CALL warp.run('scratch', 'geom', 'theirs');
            CREATE TEMP TABLE field (survey_id int, point_id int, geom geometry);
            CREATE TEMP TABLE stored (point_id int, geom geometry);
            SELECT warp.attach_survey('field', 'stored')""")
    publisher.run("CREATE TABLE fleeting (LIKE marks INCLUDING ALL); CALL warp.run('fleeting', 'geom', 'theirs')")
    publisher.run("DROP TABLE fleeting; CALL warp.forget(3)")
    save_shift(publisher, "brief", 3)
    publisher.run("SELECT warp.drop_model('brief')")
    original = contents(publisher)
    interrupt(publisher)
    cut_over(publisher, subscriber)

    assert contents(subscriber) == contents(publisher) != original
    assert subscriber.rows("SELECT name, ST_X(warp.apply('POINT(0 0)', name)) FROM warp.models ORDER BY 1") == [
        ("theirs", 2),
        ("waves", 1000),
        ("waves (subscriber)", 7),
    ]
    with refused("job 1 has already run"):
        subscriber.run("CALL warp.run('marks', 'geom', 'waves')")
    subscriber.run("CALL warp.undo(1)")
    assert subscriber.value("SELECT ST_X(geom) FROM marks") == 0
    subscriber.run(IN_BATCHES)
    assert subscriber.value("SELECT count(*) FROM parcels WHERE ST_XMin(geom) BETWEEN 1000 AND 1999") == 900
    for table, rows in [("parcels", original), ("local", local)]:
        subscriber.run("CALL warp.undo(%s)", subscriber.value("SELECT id FROM warp.jobs WHERE tbl::text = %s", table))
        assert contents(subscriber, table) == rows
    assert subscriber.value("SELECT warp.reassign(NULL, 'postgres', 'theirs')") == 1


def test_a_subscriber_may_have_the_same_records_from_a_dump(pair, refused):
    publisher, subscriber = pair
    publisher.run("CREATE EXTENSION pg_rubbersheet CASCADE")
    original, expected = furnish(publisher)
    restore(subscriber, client("pg_dump", publisher, "--exclude-table-data=public.*").stdout)
    subscribe(publisher, subscriber)
    cut_over(publisher, subscriber)
    assert records(subscriber) == records(publisher)
    carry_on(subscriber, original, expected, refused)


def test_an_update_of_both_sides_mends_the_column_numbers(pair, refused):
    publisher, subscriber = pair
    for db, marks in zip(pair, [MARKS, "CREATE TABLE marks (id int PRIMARY KEY, geom geometry)"], strict=True):
        create_release(db, RELEASES[0])
        db.run(marks)
    subscribe(publisher, subscriber)
    save_shift(publisher, "east", 1)
    publisher.run("INSERT INTO marks VALUES (1, 'POINT(0 0)'); CALL warp.run('marks', 'geom', 'east')")
    catch_up(publisher, subscriber)
    for db in (subscriber, publisher):
        db.run("ALTER EXTENSION pg_rubbersheet UPDATE")
    cut_over(publisher, subscriber)
    with refused("already run"):
        subscriber.run("CALL warp.run('marks', 'geom', 'east')")
    subscriber.run("CALL warp.undo(1)")
    assert subscriber.value("SELECT ST_X(geom) FROM marks") == 0
