"""How matching and alignment grow."""

from functools import partial

from bench.fits import wait_for_cancel
from bench.measure import Table, best, query_seconds
from bench.tables import make_controls, make_parcels
from harness import Database

CALLS = {"match": "warp.match(subject, reference, 12)", "align": "warp.align(nudged, reference, 1)"}


def run(db: Database, table: Table) -> None:
    for count in (10_000, 100_000):
        make_parcels(db, "patch", count)
        db.run(f"""
            CREATE TABLE maps_{count} AS
            SELECT array_agg(geom) AS reference, array_agg(ST_Translate(geom, 0.3, -0.2)) AS nudged,
                   array_agg(warp.apply(geom, model)) AS subject
            FROM patch, (SELECT warp.fit(source, target) AS model FROM {make_controls(db, count // 10, "patch")}) m""")
    for name, call in CALLS.items():
        queries = [f"SELECT count(*) FROM maps_{count}, {call}" for count in (100_000, 10_000)]
        with db.connect() as fresh:
            large, small = best(*[partial(query_seconds, fresh, query) for query in queries], rounds=2)
            peak = fresh.memory_mb("VmHWM") - fresh.memory_mb("RssShmem")
        table.ratio(f"`{name}`, 100,000 parcels, to 10,000", large, small, 15)
        table.at_most("… peak memory", f"{peak:.0f} MB", peak / 1024, 2, "GB")
        wait = max(wait_for_cancel(db, queries[0], large * moment / 6) for moment in range(1, 5))
        table.at_most("… longest wait for a cancel", "at 4 moments", wait, 1, "s")
