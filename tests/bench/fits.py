"""Fitting, and how it grows."""

import time
from functools import partial

import psycopg

from bench import peers
from bench.measure import Table, best, cold_seconds, query_seconds, seconds
from bench.tables import ensure_parcels, make_controls
from harness import Database


def fit(db: Database, method: str, count: int) -> str:
    return f"SELECT warp.fit(source, target, '{method}') AS model FROM {make_controls(db, count)}"


def fit_seconds(db: Database, method: str, count: int, rounds: int = 3) -> float:
    return best(partial(query_seconds, db, f"SELECT model IS NULL FROM ({fit(db, method, count)}) m"), rounds=rounds)[0]


def against_peers(db: Database, table: Table) -> None:
    pairs = peers.controls(db, make_controls(db, 2_000))
    ours, gdal = fit_seconds(db, "rubber_sheet", 2_000), best(lambda: seconds(lambda: peers.gdal_tps(*pairs)))[0]
    table.at_least(
        "`rubber_sheet` fit, 2,000 controls, faster than GDAL's TPS", f"{ours:.3g} s, {gdal:.3g} s", gdal / ours, 10
    )

    pairs = peers.controls(db, make_controls(db, 100_000))
    ours, ferreus = (
        fit_seconds(db, "rubber_sheet", 100_000),
        best(lambda: seconds(lambda: peers.ferreus(*pairs)), rounds=2)[0],
    )
    table.ratio("`rubber_sheet` fit, 100,000 controls, to ferreus_rbf", ours, ferreus, 1)

    for method in ("rubber_sheet", "tin"):
        db.run(f"DROP TABLE IF EXISTS stored; CREATE TABLE stored AS {fit(db, method, 100_000)}")
        first_row = "SELECT warp.apply(geom, model) FROM (SELECT geom FROM parcels LIMIT 1) p, stored"
        first = best(partial(cold_seconds, db, first_row))[0]
        table.ratio(f"First row in a new connection, `{method}`, 100,000 controls, to that fit", first, ours, 0.1)


def growth(db: Database, table: Table) -> None:
    for method in ("rubber_sheet", "tin"):
        small = fit_seconds(db, method, 100_000)
        with db.connect() as fresh:
            large = fit_seconds(fresh, method, 1_000_000, rounds=2)
            peak = fresh.memory_mb("VmHWM") - fresh.memory_mb("RssShmem")
        table.ratio(f"`{method}` fit, 1,000,000 controls, to 100,000", large, small, 15)
        table.at_most("… peak memory", f"{peak:.0f} MB", peak / 1024, 2, "GB")
        table.at_most("… longest wait for a cancel", "at 8 moments", longest_wait(db, method, large), 1, "s")

    times = [fit_seconds(db, "spline", count, rounds=2) for count in (1_000_000, 100_000, 10_000)]
    table.ratio("`spline` fit, 1,000,000 controls, to 100,000", times[0], times[1], 15)
    table.ratio("… 100,000 controls, to 10,000", times[1], times[2], 15)

    times = []
    for count in (100_000, 10_000):
        db.run(f"DROP TABLE IF EXISTS stored; CREATE TABLE stored AS {fit(db, 'tin', count)}")
        times += best(partial(query_seconds, db, "SELECT count(*) FROM stored, warp.residuals(model)"))
    table.ratio("`residuals` of a `tin`, 100,000 controls, to 10,000", times[0], times[1], 15)


def longest_wait(db: Database, method: str, duration: float) -> float:
    query = f"SELECT model IS NULL FROM ({fit(db, method, 1_000_000)}) m"
    return max(wait_for_cancel(db, query, duration * (moment / 9) ** 2) for moment in range(1, 9))


def wait_for_cancel(db: Database, query: str, after: float) -> float:
    started = time.perf_counter()
    try:
        db.run(f"SET LOCAL statement_timeout = {max(1, round(after * 1000))}; {query}")
    except psycopg.errors.QueryCanceled:
        return max(0.0, time.perf_counter() - started - after)
    # The machine is less busy than when the query was timed.
    return wait_for_cancel(db, query, 0.8 * min(after, time.perf_counter() - started))


def run(db: Database, table: Table) -> None:
    ensure_parcels(db)
    against_peers(db, table)
    growth(db, table)
