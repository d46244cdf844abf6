"""One job over four layers, beside a job for each."""

from functools import partial

from bench.jobs import watched
from bench.measure import Table, best
from bench.tables import make_controls, make_parcels
from harness import Database

# Each lies on the parcels: their outlines, a shape inside that touches the middle of a side, and a point on that side.
LAYERS = {
    "parcels": "geom",
    "outlines": "ST_Boundary(geom)",
    "houses": "ST_MakePolygon(ST_MakeLine(ARRAY[mark, ST_Translate(centre, 1, 0), ST_Translate(centre, 0, 1), mark]))",
    "marks": "mark",
}
TOGETHER = """CALL warp.run_layers('[{"schema": "sheet"}]', 'town')"""
APART = ";".join(f"CALL warp.run('sheet.{name}', 'geom', 'town')" for name in LAYERS)


def prepare(db: Database, parcels: int) -> None:
    for (job,) in db.rows("SELECT job FROM warp.undo_data"):
        db.run("CALL warp.forget(%s)", job)
    db.run("DROP SCHEMA IF EXISTS sheet CASCADE; CREATE SCHEMA sheet")
    for name, geometry in LAYERS.items():
        db.run(f"""
            CREATE TABLE sheet.{name} AS SELECT id, {geometry} AS geom FROM town_parts WHERE number <= {parcels};
            ALTER TABLE sheet.{name} ADD PRIMARY KEY (id)""")
        db.run(f"VACUUM (FREEZE, ANALYZE) sheet.{name}, warp._batches")
    db.run("CHECKPOINT")


def measured(db: Database, parcels: int, statement: str) -> tuple[float, float]:
    prepare(db, parcels)
    # The guard against repeats would look into the dropped tables of the earlier rounds.
    return watched(db, statement.replace("'town')", """'town', '{"again": true}')"""))


def seconds(db: Database, statement: str) -> float:
    return measured(db, 50_000, statement)[0]


def run(db: Database, table: Table) -> None:
    make_parcels(db, "town_parcels", 250_000)
    db.run(f"""
        SELECT warp.save('town', warp.fit(source, target, 'tin')) FROM {make_controls(db, 2_500, "town_parcels")};
        CREATE TABLE town_parts AS
        SELECT id, row_number() OVER (ORDER BY id) AS number, geom, ST_Centroid(geom) AS centre,
            ST_Centroid(ST_Collect(ST_PointN(ring, 1), ST_PointN(ring, 2))) AS mark
        FROM town_parcels, ST_ExteriorRing(ST_GeometryN(geom, 1)) AS ring
        WHERE ring IS NOT NULL AND ST_MinimumClearance(geom) > 1e-6""")
    together, apart = best(partial(seconds, db, TOGETHER), partial(seconds, db, APART))
    table.ratio("`warp.run_layers`, four layers of 50,000 rows, to four jobs", together, apart, 1.3)
    many_mb, few_mb = (measured(db, parcels, TOGETHER)[1] for parcels in (250_000, 50_000))
    table.at_most("… backend memory, five times the rows", f"{many_mb:.0f} MB, {few_mb:.0f} MB", many_mb / few_mb, 1.2)
    db.run("DROP SCHEMA sheet CASCADE; DROP TABLE town_parcels, town_parts")
