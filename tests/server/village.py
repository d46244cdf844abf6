"""A cadastre of several layers in the schema av, real or generated, and what must hold of it after a job."""

import gzip
import json

LABELS = ["house_labels", "parcel_labels"]
AREAS = ["parcels", "buildings", "land_cover"]
TABLES = [*AREAS, *LABELS, "boundaries", "boundary_points", "control_points"]
AZIMUTH = {"column": "azimuth_gon", "unit": "gon", "clockwise": True, "zero": "north"}
LAYERS = json.dumps([{"schema": "av"}, *({"table": f"av.{table}", "angle": AZIMUTH} for table in LABELS)])

# Rows of lots in a brick bond, with a house on or near each front, stones along the sides, and a round road.
GENERATED = """
    CREATE FUNCTION pg_temp.placed(geom geometry) RETURNS geometry LANGUAGE sql
    RETURN ST_SetSRID(ST_Translate(ST_Rotate(geom, 0.4), 2600000, 1200000), 2056);
    CREATE TEMP TABLE lots AS
    SELECT 12 * j + i + 1 AS id, 30 * i + 11 * (j % 2) AS x, 40 * j AS y
    FROM generate_series(0, 11) AS i, generate_series(0, 9) AS j;
    CREATE TABLE av.parcels AS SELECT id, pg_temp.placed(ST_MakeEnvelope(x, y, x + 30, y + 40)) AS geom FROM lots;
    CREATE TABLE av.buildings AS
    SELECT id, pg_temp.placed(ST_MakeEnvelope(x + 5, y + setback, x + 22, y + 12)) AS geom
    FROM lots, LATERAL (SELECT (ARRAY[0, 0, 0.003, 0.02, 2])[1 + id % 5]) AS s (setback);
    CREATE TABLE av.land_cover AS
    SELECT id, pg_temp.placed(ST_MakeEnvelope(0, 80 * id, 371, 80 * id + 80)) AS geom FROM generate_series(0, 4) AS id;
    CREATE TABLE av.boundaries AS
    SELECT id, pg_temp.placed(ST_MakeLine(ST_Point(0, 40 * id), ST_Point(371, 40 * id))) AS geom
    FROM generate_series(0, 10) AS id
    UNION ALL SELECT 11, pg_temp.placed('CIRCULARSTRING(0 0, 60 -20, 120 0)');
    CREATE TABLE av.boundary_points AS
    SELECT id, pg_temp.placed(ST_Point(x, y + 17)) AS geom FROM lots
    UNION ALL SELECT 200 + n, pg_temp.placed(ST_Point(60 + 100 * sin(n / 7.0), 80 - 100 * cos(n / 7.0)))
    FROM generate_series(-3, 3) AS n;
    CREATE TABLE av.control_points AS
    SELECT id, pg_temp.placed(ST_Point(x + 26 * (id % 2), y)) AS geom FROM lots WHERE id % 7 = 0;
    CREATE TABLE av.house_labels AS
    SELECT id, pg_temp.placed(ST_Point(x + 9, y + 6)) AS geom, id * 37 % 400 + 0.5::float8 AS azimuth_gon FROM lots;
    CREATE TABLE av.parcel_labels AS
    SELECT id, pg_temp.placed(ST_Point(x + 15, y + 25)) AS geom, 0::numeric(7, 4) AS azimuth_gon FROM lots"""


def load_village(db, folder):
    for table in TABLES:
        csv = gzip.decompress((folder / f"{table}.csv.gz").read_bytes())
        types = {"id": "int", "geom": "geometry", "azimuth_gon": "float8"}
        names = csv.partition(b"\n")[0].decode().strip().split(",")
        db.run(f"CREATE TABLE av.{table} ({', '.join(f'{name} ' + types.get(name, 'text') for name in names)})")
        db.copy(f"av.{table}", csv)


def make_village(db, folder=None):
    """Makes the schema av with its control points protected, and a copy of it called before."""
    db.run("CREATE SCHEMA av; CREATE SCHEMA before")
    load_village(db, folder) if folder else db.run(GENERATED)
    for table in TABLES:
        db.run(f"ALTER TABLE av.{table} ADD PRIMARY KEY (id); CREATE TABLE before.{table} AS TABLE av.{table}")
    db.run("SELECT warp.protect('av.control_points', 'geom')")


def save_rough_field(db, name, seed=0.5, pinned=True):
    """Links about every 70 m, each up to 0.3 m long each way, and unrelated to its neighbours."""
    fit = "warp.fit(p, ST_Translate(p, dx, dy), 'rubber_sheet')"
    model = f"warp.pin({fit}, (SELECT ST_Collect(geom) FROM av.control_points))" if pinned else fit
    db.run(f"""
        SELECT setseed({seed});
        WITH links AS MATERIALIZED (
            SELECT ST_Point(x + 30 * random(), y + 30 * random(), 2056) AS p,
                0.6 * random() - 0.3 AS dx, 0.6 * random() - 0.3 AS dy
            FROM (SELECT ST_Extent(geom) FROM before.parcels) AS e (box),
                generate_series(ST_XMin(box)::int - 70, ST_XMax(box)::int + 70, 70) AS x,
                generate_series(ST_YMin(box)::int - 70, ST_YMax(box)::int + 70, 70) AS y
        )
        SELECT warp.save('{name}', {model}) FROM links
        WHERE NOT EXISTS (SELECT FROM av.control_points WHERE ST_DWithin(geom, p, 10))""")


def snapshot(db, schema="av"):
    """Every byte of every table."""
    return {table: db.rows(f"SELECT t::text FROM {schema}.{table} AS t ORDER BY id") for table in TABLES}


def everything(schema, tables=TABLES):
    return " UNION ALL ".join(f"SELECT '{table} ' || id AS name, geom FROM {schema}.{table}" for table in tables)


def widest_opening(db, image):
    """The number of vertices that touched another feature, and how far, up to 0.1 m, any now is from it.

    The last figure is for those in a polygon's cusp, which were a hair off the other side and must stay apart.
    """
    for schema in ("before", "av"):
        db.run(f"""
            DROP TABLE IF EXISTS pg_temp.{schema}_edges;
            CREATE TEMP TABLE {schema}_edges AS
            SELECT name, (ST_DumpSegments(ST_CurveToLine(geom, 1e-5, 1))).geom FROM ({everything(schema)}) AS f
            UNION ALL SELECT name, geom FROM ({everything(schema)}) AS f WHERE ST_Dimension(geom) = 0;
            CREATE INDEX ON {schema}_edges USING gist (geom);
            ANALYZE {schema}_edges""")
    # The middle of an arc is no corner, and may be replaced.
    return db.row(f"""
        WITH cusps AS MATERIALIZED (
            SELECT ST_MinimumClearanceLine(geom) AS cusp FROM ({everything("before", AREAS)}) AS f
            WHERE ST_MinimumClearance(geom) < 0.001
        )
        SELECT count(*), max(gap) FILTER (WHERE NOT in_cusp), coalesce(max(gap) FILTER (WHERE in_cusp), 0)
        FROM (
            SELECT DISTINCT e.name, corner.geom
            FROM ({everything("before")}) AS f, ST_DumpPoints(f.geom) AS corner, before_edges AS e
            WHERE NOT ST_HasArc(f.geom) AND e.name <> f.name AND ST_DWithin(e.geom, corner.geom, 0.00095)
        ) AS contacts (neighbour, corner), {image.format("corner")} AS image, LATERAL (
            SELECT coalesce(min(ST_Distance(e.geom, image)), 0.1) FROM av_edges AS e
            WHERE e.geom && ST_Expand(image, 0.1) AND e.name || '' = neighbour
        ) AS nearest (gap),
        ST_DWithin(corner, (SELECT coalesce(ST_Collect(cusp), 'SRID=2056;POINT(0 0)') FROM cusps), 0.1) AS in_cusp""")


def new_overlaps(db):
    """The growth in m² of each overlap between areas that had none to speak of, largest first."""
    return db.rows(f"""
        WITH areas AS MATERIALIZED (
            SELECT name, was.geom AS was, now.geom AS now
            FROM ({everything("before", AREAS)}) AS was JOIN ({everything("av", AREAS)}) AS now USING (name)
            WHERE ST_IsValid(was.geom, 0)
        )
        SELECT ST_Area(ST_Intersection(a.now, b.now)) - old AS growth, a.name, b.name
        FROM areas AS a JOIN areas AS b ON a.name < b.name AND a.now && b.now,
            ST_Area(ST_Intersection(a.was, b.was)) AS old
        WHERE old < 1e-4 ORDER BY 1 DESC""")


def worst_label(db, model):
    """In degrees: how far a label is at worst from the image of a short line along it, and the largest turn."""
    labels = " UNION ALL ".join(
        f"SELECT b.geom, b.azimuth_gon::float8, a.azimuth_gon::float8 FROM before.{t} AS b JOIN av.{t} AS a USING (id)"
        for t in LABELS
    )
    return db.row(f"""
        SELECT max(abs(asind(sind(0.9 * now - degrees(ST_Azimuth(ST_StartPoint(line), ST_EndPoint(line))))))),
            max(abs(asind(sind(0.9 * (now - was)))))
        FROM ({labels}) AS l (geom, was, now),
            LATERAL (SELECT 0.005 * sind(0.9 * was), 0.005 * cosd(0.9 * was)) AS d (x, y),
            warp.apply(ST_MakeLine(ST_Translate(geom, -x, -y), ST_Translate(geom, x, y)), '{model}') AS line""")


def off_the_millimetre(db):
    """The vertices that have moved, and are not what their three decimals read as."""
    return db.value(f"""
        SELECT count(*) FROM (
            SELECT ST_X(p.geom), ST_Y(p.geom) FROM ({everything("av")}) AS f, ST_DumpPoints(f.geom) AS p
            EXCEPT SELECT ST_X(geom), ST_Y(geom) FROM av.control_points
        ) AS v (x, y)
        WHERE round(x::numeric, 3)::float8 <> x OR round(y::numeric, 3)::float8 <> y""")
