"""Finding a map's shapes and adjusting a model to them, against Gauss-Newton in SciPy."""

import time
from functools import partial

import numpy as np
from scipy import sparse, spatial
from scipy.sparse import linalg

from bench.fits import wait_for_cancel
from bench.measure import Table, best, query_seconds
from bench.tables import make_parcels
from harness import Database
from measures import Array, misclosure, rough, vertices

ADJUST = """
    SELECT warp.save('kept_{0}', warp.adjust('base_{0}', kind, points, value, sigma))
    FROM warp.conditions(array(SELECT geom FROM sheet_{0}))"""


def gradients(kind: str, p: Array) -> Array:
    """By each point, as complex numbers. Those of an angle are in degrees."""
    if kind == "angle":
        back, to = (np.degrees(1) * -1j / np.conj(end - p[1]) for end in (p[0], p[2]))
        return np.array([-back, back - to, to])
    right, along = -1j * (p[1] - p[0]) / abs(p[1] - p[0]), ((p[2] - p[0]) / (p[1] - p[0])).real
    return np.array([(along - 1) * right, -along * right, right])


def gauss_newton(start: Array, is_free: Array, rows: dict[str, tuple[Array, Array]]) -> tuple[Array, int]:
    """The same springs and weights, and the same test of convergence. Gives the points, and the steps taken."""
    mesh = spatial.Delaunay(np.column_stack([start.real - start.real.mean(), start.imag - start.imag.mean()]))
    first, others = mesh.vertex_neighbor_vertices
    own = np.repeat(np.arange(len(start)), np.diff(first))
    lengths = abs(start[own] - start[others])
    springs = sparse.csr_array((1 / np.maximum(lengths, 1e-7), others, first), shape=(len(start), len(start)))
    spacing = np.bincount(own, np.minimum(lengths, 100), len(start)) / np.maximum(np.diff(first), 1)
    plane = sparse.diags_array(springs.sum(axis=1) + np.maximum(spacing, 1e-3) / 100**2) - springs
    free = np.repeat(is_free, 2)
    elastic = sparse.kron(plane, sparse.eye_array(2), format="csr")[free][:, free]
    correction = np.zeros_like(start)
    for steps in range(1, 11):  # noqa: B007
        blocks, misses = [], []
        for kind, (nodes, values) in rows.items():
            points = (start + correction)[nodes]
            slopes = gradients(kind, points)
            lever = 1 / np.sqrt((abs(slopes) ** 2).sum(axis=0))
            entries = (np.concatenate([slopes.real, slopes.imag]) * lever).ravel()
            places = np.tile(np.arange(len(values)), 6), np.concatenate([2 * nodes, 2 * nodes + 1]).ravel()
            blocks.append(sparse.csr_array((entries, places), shape=(len(values), 2 * len(start))))
            misses.append(misclosure(kind, points, values) * lever)
        design = sparse.vstack(blocks).tocsc()[:, free]
        # SuperLU's settings for a positive definite matrix, which are several times faster than its defaults.
        normal = (elastic + 1e6 * design.T @ design).tocsc()
        factor = linalg.splu(normal, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        step = factor.solve(-elastic @ correction.view(float)[free] - 1e6 * design.T @ np.concatenate(misses))
        correction.view(float)[free] += step
        if abs(step).max() < 1e-4:
            break
    return start + correction, steps


def against_scipy(db: Database, table: Table, count: int, ours: float) -> None:
    """SciPy is spared the finding, the screening and the statistics: it gets the rows that we kept, in memory."""
    kept = f"FROM warp.checks('kept_{count}') WHERE NOT dropped AND kind = '{{}}'"
    given = {kind: np.array(vertices(db, f"SELECT points {kept.format(kind)}")).T for kind in ("angle", "offset")}
    given = {kind: points for kind, points in given.items() if len(points)}
    controls = np.concatenate(vertices(db, f"SELECT source FROM warp.residuals('base_{count}')"))
    sources = np.unique(np.concatenate([controls, *(points.ravel() for points in given.values())]))
    rows = {
        kind: (np.searchsorted(sources, points), np.array(db.rows(f"SELECT value {kept.format(kind)}"))[:, 0])
        for kind, points in given.items()
    }
    line = (b"\x01\x02\0\0\0" + len(sources).to_bytes(4, "little") + sources.tobytes()).hex()
    line = f"ST_SetSRID('{line}'::geometry, (SELECT ST_SRID(geom) FROM sheet_{count} LIMIT 1))"
    start, adjusted = (vertices(db, f"SELECT warp.apply({line}, '{name}_{count}')")[0] for name in ("base", "kept"))
    started = time.perf_counter()
    theirs, steps = gauss_newton(start.copy(), ~np.isin(sources, controls), rows)
    peer = time.perf_counter() - started
    table.at_least(f"… SciPy, in {steps} steps, to ours", f"{peer:.3g} s, {ours:.3g} s", peer / ours, 3)
    apart = 1000 * float(np.quantile(abs(theirs - adjusted), 0.95))
    table.at_most("… 95% of points from SciPy's", f"{len(sources):,} points", apart, 1, "mm")


def run(db: Database, table: Table) -> None:
    for count in (10_000, 100_000):
        make_parcels(db, f"sheet_{count}", count)
        db.run(f"""
            SELECT warp.save('base_{count}', warp.fit(p, {rough("p")}))
            FROM sheet_{count}, ST_GeometryN(ST_Points(geom), 1) p WHERE id % 10 = 0""")
    with db.connect() as fresh:
        large, small = best(*[partial(query_seconds, fresh, ADJUST.format(n)) for n in (100_000, 10_000)], rounds=2)
        peak = fresh.memory_mb("VmHWM") - fresh.memory_mb("RssShmem")
    table.ratio("`conditions` and `adjust`, 100,000 parcels, to 10,000", large, small, 20)
    table.at_most("… peak memory", f"{peak:.0f} MB", peak / 1024, 2, "GB")
    wait = max(wait_for_cancel(db, ADJUST.format(100_000), large * moment / 7) for moment in range(1, 6))
    table.at_most("… longest wait for a cancel", "at 5 moments", wait, 1, "s")
    applied = "SELECT count(warp.apply(geom, '{}_100000')) FROM sheet_100000"
    kept, base = best(*[partial(query_seconds, db, applied.format(name)) for name in ("kept", "base")], rounds=7)
    table.ratio("… `apply` of the result, to its base", kept, base, 2)
    against_scipy(db, table, 100_000, large)
