-- Draws docs/pictures/plot.svg from generated data:  scripts/with-server psql --file scripts/readme-picture.sql
CREATE EXTENSION pg_rubbersheet CASCADE;
DO $$ BEGIN PERFORM setseed(0.25); END $$;

CREATE TABLE parcels AS
SELECT ST_Intersection((ST_Dump(ST_VoronoiPolygons(ST_Collect(seed)))).geom, town) AS geom
FROM ST_MakeEnvelope(2600000, 1200000, 2600600, 1200480, 2056) AS town,
     generate_series(0, 11) AS i, generate_series(0, 9) AS j,
     ST_Point(2600000 + 50 * (i + 0.2 + 0.6 * random()) + 0 * j, 1200000 + 48 * (j + 0.2 + 0.6 * random()) + 0 * i, 2056) AS seed
GROUP BY town;

CREATE TABLE control AS
SELECT DISTINCT ON (floor((ST_X(p) - 2600000) / 86), floor((ST_Y(p) - 1200000) / 81)) p AS source,
       ST_Translate(p, greatest(x - 0.15, 0) * (0.3 + 0.25 * sin(5 * y)), greatest(x - 0.15, 0) * (0.35 * cos(4 * x) - 0.1)) AS target
FROM (SELECT (ST_DumpPoints(geom)).geom AS p FROM parcels) AS corners,
     LATERAL (SELECT (ST_X(p) - 2600000) / 600 AS x, (ST_Y(p) - 1200000) / 480 AS y) AS shares
ORDER BY floor((ST_X(p) - 2600000) / 86), floor((ST_Y(p) - 1200000) / 81), random();

UPDATE control SET target = ST_Translate(target, -0.25, 0.55)
WHERE source = (SELECT source FROM control ORDER BY source <-> ST_Point(2600260, 1200260, 2056) LIMIT 1);

SELECT warp.plot(warp.fit(source, target), (SELECT ST_Collect(geom) FROM parcels)) FROM control
\g (format=unaligned tuples_only) docs/pictures/plot.svg
