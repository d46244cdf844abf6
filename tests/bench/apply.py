"""Warping the parcel table.

Each query runs twice in a new connection. The first run also loads the model and builds its tables.
"""

from typing import NamedTuple

from bench import peers
from bench.measure import Table, best, query_seconds, seconds
from bench.tables import AFFINE, ensure_parcels, make_controls
from harness import Database

SMOOTH = {"rubber_sheet": "{}", "kriging": '{"variogram": "power", "exponent": 1.5}', "tps": "{}"}
WARP = "warp.apply(geom, (SELECT model FROM stored))"


class Timing(NamedTuple):
    first: float
    again: float


class Bench:
    def __init__(self, db: Database, table: Table) -> None:
        self.db, self.table = db, table
        self.vertices: int = db.value("SELECT sum(ST_NPoints(geom)) FROM parcels")
        self.sample = peers.vertices(db, every=7)

    def store(self, method: str, count: int, options: str = "{}") -> tuple[str, str]:
        """Returns the controls' table, and a name for the model."""
        control = make_controls(self.db, count)
        self.db.run(f"""
            DROP TABLE IF EXISTS stored;
            CREATE TABLE stored AS SELECT warp.fit(source, target, '{method}', '{options}') AS model FROM {control};
            ANALYZE stored""")
        return control, f"`{method}`, {count:,} controls"

    def twice(self, query: str) -> Timing:
        with self.db.connect() as fresh:
            fresh.run("LOAD 'pg_rubbersheet'; SELECT ST_Point(0, 0)")
            return Timing(query_seconds(fresh, query), query_seconds(fresh, query))

    def times(self, *queries: str) -> list[Timing]:
        """The best of three. The queries take turns, so that a busy spell slows them alike."""
        rounds = [[self.twice(query) for query in queries] for _ in range(3)]
        return [Timing(*map(min, *timings)) for timings in zip(*rounds, strict=True)]

    def ratio(self, work: str, ours: Timing, peer: Timing, target: float) -> None:
        measured = f"{ours.again:.3g} s, {peer.again:.3g} s; first run {ours.first / peer.first:.2g} ×"
        self.table.at_most(work, measured, ours.again / peer.again, target)

    def select(self, name: str, target: float, shuffled_target: float = 0, first_target: float = 0) -> float:
        """Returns nanoseconds a vertex. A target of 0 leaves its row out."""
        queries = [f"SELECT count({AFFINE}) FROM parcels", f"SELECT count({WARP}) FROM parcels"]
        queries += [f"SELECT count({WARP}) FROM shuffled"] * (shuffled_target > 0)
        affine, ordered, *shuffled = self.times(*queries)
        self.ratio(f"SELECT, {name}, to `ST_Affine`", ordered, affine, target)
        if first_target:
            self.table.ratio("… its first run", ordered.first, affine.first, first_target)
        if shuffled:
            self.ratio("… rows in random order, to ordered", shuffled[0], ordered, shuffled_target)
        return ordered.again / self.vertices * 1e9

    def against(self, peer: str, warp: peers.Warp, ours: float, target: float, vertices: int | None = None) -> None:
        sample = self.sample[:vertices]
        theirs = best(lambda: seconds(lambda: warp(sample)), rounds=2)[0] / len(sample) * 1e9
        self.table.at_least(
            f"… faster per vertex than {peer}", f"{ours:.0f} ns, {theirs:.0f} ns", theirs / ours, target
        )

    def tin(self) -> None:
        for count in (1_000, 10_000, 100_000, 1_000_000):
            _, name = self.store("tin", count)
            ours = self.select(name, 2, shuffled_target=2)
            # A million controls make a file too large for PROJ.
            if count <= 100_000:
                file = self.db.value("SELECT warp.to_tinshift(model)::text FROM stored")
                self.against("PROJ's tinshift", peers.proj_tinshift(file), ours, 1)
        control, name = self.store("tin", 10_000)
        affine, fitted, joined = self.times(
            f"SELECT count({AFFINE}) FROM parcels",
            f"SELECT count(warp.apply(geom, (SELECT warp.fit(source, target, 'tin') FROM {control}))) FROM parcels",
            "SELECT count(warp.apply(geom, model)) FROM parcels, stored",
        )
        self.ratio(f"SELECT, {name}, fitted in a subquery, to `ST_Affine`", fitted, affine, 2.5)
        self.ratio("… from a joined table", joined, affine, 2.5)

    def smooth(self) -> None:
        for count in (1_000, 10_000, 100_000):
            pairs = peers.controls(self.db, make_controls(self.db, count))
            linear, thin_plate = peers.ferreus(*pairs), peers.ferreus(*pairs, "ThinPlateSpline")
            for method, options in SMOOTH.items():
                ours = self.select(self.store(method, count, options)[1], 2.5, shuffled_target=2, first_target=3.5)
                self.against("ferreus_rbf", thin_plate if method == "tps" else linear, ours, 3)
                if count == 1_000 and method != "tps":
                    self.against("GDAL's TPS", peers.gdal_tps(*pairs), ours, 5 if method == "kriging" else 20, 20_000)
        self.select(self.store("rubber_sheet", 1_000_000)[1], 4, shuffled_target=3)

    def formulas(self) -> None:
        for method in ("similarity", "polynomial3", "projective"):
            self.select(self.store(method, 1_000)[1], 1.8)

    def parallel(self) -> None:
        """A worker always starts afresh, so first runs are compared. It also loads the libraries, unless preloaded."""
        for preloaded, setting in (("", "DEFAULT"), (", libraries preloaded", "'postgis-3', 'pg_rubbersheet'")):
            self.restart(setting)
            for method in ("tin", "rubber_sheet"):
                _, name = self.store(method, 10_000)
                query = f"SELECT count({WARP}) FROM parcels"
                timings = self.times(query, f"SET max_parallel_workers_per_gather = 1; {query}")
                one, two = (timing.first for timing in timings)
                work = f"Two processes to one, {name}{preloaded}"
                self.table.at_least(work, f"{two:.3g} s, {one:.3g} s", one / two, 1.6)
        self.restart("DEFAULT")

    def restart(self, preloaded: str) -> None:
        self.db.run(f"ALTER SYSTEM SET shared_preload_libraries = {preloaded}")
        self.db.server.stop("fast")
        self.db.server.start()
        self.db = self.db.connect()

    def memory(self) -> None:
        self.store("rubber_sheet", 1_000)
        peaks = []
        # Both cover the whole area, so both build all of the model's lazy tables.
        for every in (4, 1):
            self.db.run(
                f"DROP TABLE IF EXISTS updated; CREATE TABLE updated AS SELECT * FROM parcels WHERE id % {every} = 0"
            )
            with self.db.connect() as fresh:
                # Some rows record the backend's memory at the moment that they are written.
                status = "substring(pg_read_file('/proc/self/status') FROM 'RssAnon:\\s*(\\d+)')"
                fresh.run(f"""
                    UPDATE updated SET geom = {WARP},
                        id = CASE WHEN id % 4000 = 0 THEN -{status}::bigint ELSE id END""")
                peaks.append(fresh.value("SELECT -min(id) / 1024.0::float8 FROM updated"))
        measured = f"{peaks[1]:.1f} MB, {peaks[0]:.1f} MB"
        self.table.at_most("Backend memory in an UPDATE, to a quarter of the rows", measured, peaks[1] / peaks[0], 1.1)


def run(db: Database, table: Table) -> None:
    ensure_parcels(db)
    db.run("CREATE TABLE shuffled AS SELECT * FROM parcels ORDER BY hashint8(id)")
    db.run("VACUUM (FREEZE, ANALYZE) shuffled")
    db.run("CHECKPOINT")
    bench = Bench(db, table)
    for part in (bench.tin, bench.smooth, bench.formulas, bench.parallel, bench.memory):
        part()
