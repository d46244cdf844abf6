"""Timing, and the table of results."""

import time
from collections.abc import Callable

from harness import Database


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def query_seconds(db: Database, query: str) -> float:
    return seconds(lambda: db.run(query))


def cold_seconds(db: Database, query: str) -> float:
    """In a new connection, so that no model is cached. The libraries are loaded beforehand."""
    with db.connect() as fresh:
        fresh.run("LOAD 'pg_rubbersheet'; SELECT ST_Point(0, 0)")
        return query_seconds(fresh, query)


def best(*timings: Callable[[], float], rounds: int = 3) -> list[float]:
    """The least of each timing. They take turns, so that a busy spell slows them alike."""
    results = [[timing() for timing in timings] for _ in range(rounds)]
    return [min(column) for column in zip(*results, strict=True)]


class Table:
    """Prints each row as it comes."""

    def __init__(self) -> None:
        self.rows = self.missed = 0
        print("| Work | Measured | Result | Target | |\n|---|---|---|---|---|")

    def at_most(self, work: str, measured: str, result: float, target: float, unit: str = "×") -> None:
        self._row(work, measured, f"{result:.3g} {unit}", f"≤ {target:g}", result <= target)

    def at_least(self, work: str, measured: str, result: float, target: float, unit: str = "×") -> None:
        self._row(work, measured, f"{result:.3g} {unit}", f"≥ {target:g}", result >= target)

    def ratio(self, work: str, ours: float, peer: float, target: float) -> None:
        """Our seconds over the peer's."""
        self.at_most(work, f"{ours:.3g} s, {peer:.3g} s", ours / peer, target)

    def _row(self, work: str, measured: str, result: str, target: str, is_met: bool) -> None:
        self.rows += 1
        self.missed += not is_met
        print(f"| {work} | {measured} | {result} | {target} | {'met' if is_met else '**missed**'} |", flush=True)
