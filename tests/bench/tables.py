"""The parcels and controls that the sections share."""

import math

from harness import DATA, Database

SRID = 26986
AFFINE = "ST_Affine(geom, 1.0001, 0.0001, -0.0001, 1.0001, 4, -3)"


def shifted(point: str) -> str:
    """A point moved by a smooth field of a few metres, and by a centimetre of noise."""
    dx = f"4 + 3 * sin(ST_Y({point}) / 400) + 0.035 * (random() - 0.5)"
    dy = f"-3 + 3 * cos(ST_X({point}) / 500) + 0.035 * (random() - 0.5)"
    return f"ST_Translate({point}, {dx}, {dy})"


def make_parcels(db: Database, table: str, count: int) -> None:
    """Makes table (id, geom): copies of Cambridge side by side, or of a generated town where it is absent."""
    if db.value("SELECT to_regclass('town')") is None:
        real = DATA / "parcels/cambridge.csv.gz"
        if real.exists():
            db.load_geometries("town", real)
            db.run("DELETE FROM town WHERE geom IS NULL")
        else:
            db.run(f"""
                CREATE TABLE town AS
                SELECT row_number() OVER () AS id, ST_Segmentize(geom, 15) AS geom
                FROM ST_HexagonGrid(20, ST_MakeEnvelope(228000, 900000, 232000, 903400, {SRID}))""")
    rows, width, height = db.row("""
        SELECT count(*), ST_XMax(ST_Extent(geom)) - ST_XMin(ST_Extent(geom)) + 1,
               ST_YMax(ST_Extent(geom)) - ST_YMin(ST_Extent(geom)) + 1 FROM town""")
    copies = math.ceil(count / rows)
    across = math.ceil(math.sqrt(copies))
    db.run(f"""
        DROP TABLE IF EXISTS {table};
        CREATE TABLE {table} AS
        SELECT row_number() OVER (ORDER BY copy, town.geom) AS id,
               ST_Translate(geom, copy % {across} * {width}, copy / {across} * {height}) AS geom
        FROM generate_series(0, {copies - 1}) AS copy, town ORDER BY 1 LIMIT {count}""")
    db.run(f"VACUUM (FREEZE, ANALYZE) {table}")


def make_controls(db: Database, count: int, parcels: str = "parcels") -> str:
    """Makes a table (source, target) spread evenly over the parcels' box, and returns its name."""
    name = f"control_{parcels}_{count}"
    db.run(f"""
        SELECT setseed(0.5);
        CREATE TABLE IF NOT EXISTS {name} AS
        SELECT source, {shifted("source")} AS target FROM (
            SELECT ST_Point(ST_XMin(box) + random() * (ST_XMax(box) - ST_XMin(box)),
                            ST_YMin(box) + random() * (ST_YMax(box) - ST_YMin(box)), {SRID}) AS source
            FROM (SELECT ST_Extent(geom) AS box FROM {parcels}) extent, generate_series(1, {count})) points""")
    db.run(f"VACUUM (FREEZE, ANALYZE) {name}")
    return name


def ensure_parcels(db: Database) -> None:
    """The main table, of about half a million parcels."""
    if db.value("SELECT to_regclass('parcels')") is None:
        make_parcels(db, "parcels", 524_600)
