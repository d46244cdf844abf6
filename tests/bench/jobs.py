"""Writing: a plain UPDATE, warp.run and the trigger of warp.attach."""

import statistics
import threading
import time
from functools import partial

from bench.measure import Table, best, cold_seconds, query_seconds
from bench.tables import AFFINE, make_controls, make_parcels
from harness import Database

RUN = "CALL warp.run('target', 'geom', 'tin')"
RUN_IN_BATCHES = """CALL warp.run('target', 'geom', 'tin', '{"batch": 10000}')"""
INSERTS = 50_000


def prepare(db: Database, source: str, has_index: bool) -> None:
    """Makes a fresh copy of a table, called target."""
    for (job,) in db.rows("SELECT id FROM warp.jobs WHERE can_undo"):
        db.run("CALL warp.forget(%s)", job)
    db.run(f"""
        DROP TABLE IF EXISTS target;
        CREATE TABLE target AS TABLE {source};
        ALTER TABLE target ADD PRIMARY KEY (id)""")
    if has_index:
        db.run("CREATE INDEX ON target USING gist (geom)")
    db.run("VACUUM (FREEZE, ANALYZE) target, warp._batches")
    db.run("CHECKPOINT")


def writing_seconds(db: Database, source: str, has_index: bool, statement: str) -> float:
    prepare(db, source, has_index)
    return cold_seconds(db, statement)


def run_watched(db: Database, source: str) -> tuple[float, float]:
    prepare(db, source, has_index=False)
    return watched(db, RUN)


def watched(db: Database, statement: str) -> tuple[float, float]:
    """The seconds that a statement takes, and the most private memory that its backend has, in MB."""
    with db.connect() as fresh:
        samples: list[float] = []
        is_over = threading.Event()

        def watch() -> None:
            while not is_over.wait(0.02):
                samples.append(fresh.memory_mb())

        watcher = threading.Thread(target=watch)
        watcher.start()
        try:
            return query_seconds(fresh, statement), max(samples)
        finally:
            is_over.set()
            watcher.join()


def updates(db: Database, table: Table) -> None:
    statements = [f"UPDATE target SET geom = {AFFINE}", "UPDATE target SET geom = warp.apply(geom, 'tin')"]
    statements += [RUN, RUN_IN_BATCHES]
    for has_index, kind in ((True, "with a spatial index"), (False, "without one")):
        timings = [partial(writing_seconds, db, "some_parcels", has_index, statement) for statement in statements]
        affine, plain, whole, batched = best(*timings)
        table.ratio(f"UPDATE of 100,000 rows {kind}, to `ST_Affine`", plain, affine, 1.2)
        table.ratio("… `warp.run`, to that UPDATE with `ST_Affine`", whole, affine, 2 if has_index else 4)
        table.ratio("… in batches of 10,000", batched, affine, 4)


def growth(db: Database, table: Table) -> None:
    # The least of some short runs would dodge the busy spells that a long run cannot, so this takes their mean.
    before = [run_watched(db, "some_parcels") for _ in range(3)]
    many, many_mb = run_watched(db, "many_parcels")
    after = [run_watched(db, "some_parcels") for _ in range(3)]
    few, few_mb = (statistics.mean(column) for column in zip(*before, *after, strict=True))
    table.at_most("`warp.run` per row, a million rows to 100,000", f"{many:.3g} s, {few:.3g} s", many / few / 10, 1.25)
    table.at_most("… backend memory", f"{many_mb:.0f} MB, {few_mb:.0f} MB", many_mb / few_mb, 1.5)


def insert_seconds(db: Database, target: str, from_client: bool) -> float:
    """Single-row inserts, each a transaction from the client or all in a loop in the server."""
    db.run(f"TRUNCATE {target}")
    if not from_client:
        loop = f"FOR g IN SELECT geom FROM some_parcels LIMIT {INSERTS} LOOP INSERT INTO {target} VALUES (g); END LOOP"
        return query_seconds(db, f"DO $$ DECLARE g geometry; BEGIN {loop}; END $$")
    rows = db.rows(f"SELECT geom::text FROM some_parcels LIMIT {INSERTS // 5}")
    started = time.perf_counter()
    for row in rows:
        db.connection.execute(f"INSERT INTO {target} VALUES (%s)", row, prepare=True)
    return time.perf_counter() - started


def inserts(db: Database, table: Table) -> None:
    control = make_controls(db, 100_000, "some_parcels")
    db.run(f"""
        SELECT warp.save('large', warp.fit(source, target, 'tin')) FROM {control};
        CREATE TABLE attached (geom geometry);
        SELECT warp.attach('attached', 'geom', 'large');
        CREATE TABLE by_hand (geom geometry);
        CREATE FUNCTION by_hand() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN NEW.geom := {AFFINE.replace("geom", "NEW.geom")}; RETURN NEW; END';
        CREATE TRIGGER by_hand BEFORE INSERT ON by_hand FOR EACH ROW EXECUTE FUNCTION by_hand()""")
    for from_client, work in (
        (True, "Single-row INSERTs through `warp.attach`, `tin`, 100,000 controls, to a trigger with `ST_Affine`"),
        (False, "… in a PL/pgSQL loop"),
    ):
        ours, peer = best(*[partial(insert_seconds, db, target, from_client) for target in ("attached", "by_hand")])
        table.ratio(work, ours, peer, 1.5)


def run(db: Database, table: Table) -> None:
    make_parcels(db, "many_parcels", 1_000_000)
    control = make_controls(db, 10_000, "many_parcels")
    db.run(f"SELECT warp.save('tin', warp.fit(source, target, 'tin')) FROM {control}")
    db.run("CREATE TABLE some_parcels AS SELECT * FROM many_parcels ORDER BY id LIMIT 100000")
    for part in (updates, growth, inserts):
        part(db, table)
    db.run("DROP TABLE many_parcels, target")
