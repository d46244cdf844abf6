"""Ordinary calls beside the plain paths, each against the plain path that a user would expect it to match."""

from functools import partial

from bench.apply import WARP, Bench
from bench.fits import wait_for_cancel
from bench.measure import Table, best, query_seconds
from bench.tables import AFFINE, ensure_parcels, make_controls
from harness import FOREST, Database

WAVES = "ST_Point(x, y), ST_Point(x + sin(y / 900), y + cos(x / 700))"


def ratio(db: Database, table: Table, work: str, ours: str, peer: str, target: float) -> None:
    times = best(partial(query_seconds, db, ours), partial(query_seconds, db, peer))
    table.ratio(work, times[0], times[1], target)


def inline(db: Database, table: Table) -> None:
    """The best of three leaves out the first row, which makes the model."""
    db.run(f"""
        SELECT warp.save('m', warp.fit(source, target)) FROM {make_controls(db, 1_000)};
        CREATE TABLE held AS SELECT warp.load('m') AS model, ST_Expand(ST_Envelope(ST_Collect(geom)), 99) AS area,
            ST_Collect(ST_Centroid(geom)) FILTER (WHERE id % 5000 = 0) AS pins
        FROM parcels;
        CREATE TABLE few AS SELECT * FROM parcels WHERE id <= 100000;
        ANALYZE held, few""")
    area, pins = db.row("SELECT area::text, pins::text FROM held")
    calls = {
        "load": "{}",
        "inverse": "warp.inverse({})",
        "confine": f"warp.confine({{}}, '{area}'::geometry)",
        "pin": f"warp.pin({{}}, '{pins}'::geometry)",
    }
    for name, call in calls.items():
        named = call.format("warp.load('m')")
        subquery = f"SELECT count(warp.apply(geom, (SELECT {named}))) FROM few"
        for place, query in {
            "inline": f"SELECT count(warp.apply(geom, {named})) FROM few",
            "in a CTE": f"WITH made AS (SELECT {named} AS model) SELECT count(warp.apply(geom, model)) FROM few, made",
            "on a column": f"SELECT count(warp.apply(geom, {call.format('model')})) FROM few, held",
        }.items():
            ratio(db, table, f"`{name}` {place}, to a subquery", query, subquery, 1.5)


def many_models(db: Database, table: Table) -> None:
    db.run(f"""
        SELECT setseed(0.1);
        SELECT count(warp.save('s' || sheet, model)) FROM (
            SELECT sheet, warp.fit({WAVES}) AS model
            FROM (SELECT sheet, random() * 1e5 AS x, random() * 1e5 AS y
                  FROM generate_series(0, 299) AS sheet, generate_series(1, 300)) AS points
            GROUP BY sheet) AS sheets;
        CREATE TABLE squares AS
        SELECT id, ST_Expand(ST_Point(random() * 1e5, random() * 1e5), 10) AS geom
        FROM generate_series(1, 200000) id""")
    query = "SELECT count(warp.apply(geom, 's' || id % {})) FROM squares"
    ratio(db, table, "Rows that alternate among 300 models, to 30", query.format(300), query.format(30), 2)


def methods(db: Database, table: Table) -> None:
    bench = Bench(db, table)
    bench.select(bench.store("natural_neighbor", 10_000)[1], 6)
    name = bench.store("rubber_sheet", 10_000)[1]
    db.run("CREATE TABLE inverted AS SELECT warp.inverse(model) AS model FROM stored")
    affine, forward, inverse, dense = bench.times(
        f"SELECT count({AFFINE}) FROM parcels",
        f"SELECT count({WARP}) FROM parcels",
        "SELECT count(warp.apply(geom, (SELECT model FROM inverted))) FROM parcels",
        """SELECT count(warp.apply(geom, (SELECT model FROM stored), '{"tolerance": 0.001}')) FROM parcels""",
    )
    bench.ratio(f"The inverse of {name}, to forward", inverse, forward, 4)
    bench.ratio("… forward with a `tolerance` of 1 mm, to `ST_Affine`", dense, affine, 12)


def railway(db: Database, table: Table) -> None:
    db.run(f"""
        CREATE TABLE railways AS
        SELECT count, warp.fit({WAVES}, 'natural_neighbor') AS model
        FROM unnest('{{400, 4000}}'::int[]) AS count, generate_series(1, count) AS n,
            LATERAL (SELECT n * 1e5::float8 / count AS x, 2e4 * sin(n * 3.0 / count) + n % 2 * 8 + sin(n) / 2 AS y) AS p
        GROUP BY count""")
    query = "SELECT ST_NPoints(warp.folds(model)) FROM railways WHERE count = {}"
    work = "`folds` of `natural_neighbor` along a railway, 4,000 controls, to 400"
    ratio(db, table, work, query.format(4000), query.format(400), 15)


def large_features(db: Database, table: Table) -> None:
    db.run(f"""
        SELECT setseed(0.5);
        SELECT warp.save('clean', warp.fit(ST_Point(x, y), ST_Point(x + 1 + sin(n) / 100, y))),
            warp.save('folded', warp.fit(ST_Point(x, y), ST_Point(x + CASE n % 100 WHEN 0 THEN 2500 ELSE 1 END, y)))
        FROM (SELECT n, random() * 1e5 AS x, random() * 1e5 AS y FROM generate_series(1, 2000) AS n) AS points;
        CREATE TABLE border (id int PRIMARY KEY, geom geometry);
        INSERT INTO border VALUES (1, ST_ExteriorRing(ST_Buffer(ST_Point(5e4, 5e4), 7.5e4, 50000)));
        CREATE TABLE forest (id int PRIMARY KEY, geom geometry);
        INSERT INTO forest VALUES (1, {FOREST})""")
    query = "SELECT warp.preview('border', 'geom', '{}')"
    ratio(db, table, "`preview` of a long line near folds, to none", query.format("folded"), query.format("clean"), 2)
    job = """CALL warp.run('forest', 'geom', 'clean', '{"again": true}')"""
    duration = query_seconds(db, job)
    wait = max(wait_for_cancel(db, job, duration * moment / 9) for moment in range(1, 9))
    table.at_most("Longest wait for a cancel, a job on a polygon with 20,000 holes", "at 8 moments", wait, 1, "s")


def run(db: Database, table: Table) -> None:
    ensure_parcels(db)
    for part in (inline, many_models, railway, large_features, methods):
        part(db, table)
