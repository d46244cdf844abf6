"""Every function of a model at its usual size and at ten times that, on nets that are far from even."""

from functools import partial

from bench.measure import Table, best, query_seconds
from harness import Database

SIZES = (2_000, 20_000)
# Control n of count, with a and b random between 0 and 1. The spacing stays the same as the net grows.
NETS = {
    "clusters": "sqrt(count) * 0.3 * (hashint4(n / 50) & 1023) + 300 * a, "
    "sqrt(count) * 0.3 * (hashint4(-1 - n / 50) & 1023) + 300 * b",
    "a corridor": "25 * (n + a), 5 * count * sin(3.0 * n / count) + 60 * b",
}
METHODS = ["rubber_sheet", "tin", "natural_neighbor", "kriging", "spline"]
CONTROLS = "FROM net WHERE count = {count}"
MODEL = "(SELECT model FROM fitted WHERE count = {count})"
NEAR = "ST_Translate(source, 7, 3)"
CALLS = {
    "fit": f"SELECT warp.fit(source, target, '{{method}}') IS NULL {CONTROLS}",
    "apply": f"SELECT count(warp.apply(ST_Expand({NEAR}, 5), {MODEL})) {CONTROLS}",
    "uncertainty": f"SELECT count(warp.uncertainty({NEAR}, {MODEL})) {CONTROLS}",
    "pin": f"SELECT warp.pin({MODEL}, ST_Collect({NEAR})) IS NULL {CONTROLS} AND n % 100 = 0",
    "adjust": f"""SELECT warp.adjust({MODEL}, 'distance', ST_MakeLine({NEAR}, ST_Translate({NEAR}, 3, 4)), 5, 0.01)
        IS NULL {CONTROLS}""",
    "confine": f"SELECT warp.confine({MODEL}, ST_Expand(ST_Collect(source), 999)) IS NULL {CONTROLS}",
    **{name: f"SELECT warp.{name}({MODEL}) IS NULL" for name in ("inverse", "folds", "describe", "plot", "report")},
    **{
        name: f"SELECT count(*) FROM warp.{name}({MODEL})"
        for name in ("residuals", "control_errors", "compare", "triangles", "vectors")
    },
}
# Below this, a ratio shows only the set-up that a larger model first needs, and no user waits for it.
NOTICEABLE = 0.05


def fresh_seconds(db: Database, query: str) -> float:
    with db.connect() as fresh:
        fresh.run("LOAD 'pg_rubbersheet'; SELECT ST_Point(0, 0); SET statement_timeout = '5min'")
        return query_seconds(fresh, query)


def run(db: Database, table: Table) -> None:
    for net, place in NETS.items():
        db.run(f"""
            SELECT setseed(0.5);
            CREATE TABLE net AS
            SELECT count, n, source, ST_Translate(source, sin(ST_Y(source) / 900) + 0.02 * (a - 0.5),
                cos(ST_X(source) / 700) + 0.02 * (b - 0.5)) AS target
            FROM (SELECT count, n, random() AS a, random() AS b
                  FROM unnest(ARRAY{list(SIZES)}) AS count, generate_series(1, count) AS n) AS draws,
                ST_Point({place}) AS source""")
        for method in METHODS:
            db.run(f"""
                DROP TABLE IF EXISTS fitted;
                CREATE TABLE fitted AS
                SELECT count, warp.fit(source, target, '{method}') AS model FROM net GROUP BY 1""")
            times = {}
            # Those two fit every method, whichever the model has.
            for name in CALLS.keys() - ({"compare", "report"} if method != METHODS[0] else set()):
                queries = [CALLS[name].format(count=count, method=method) for count in SIZES]
                times[name] = best(*[partial(fresh_seconds, db, query) for query in queries], rounds=1)
            growth = {name: large / max(small, NOTICEABLE) for name, (small, large) in times.items()}
            worst = max(growth, key=lambda name: growth[name])
            work = f"`{method}` in {net}, {SIZES[1]:,} controls, to {SIZES[0]:,}: the worst is `{worst}`"
            table.at_most(work, "{1:.3g} s, {0:.3g} s".format(*times[worst]), growth[worst], 20)
        db.run("DROP TABLE net, fitted")
