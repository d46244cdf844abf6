\set SHOW_CONTEXT never
-- Progress notices carry rates.
SET client_min_messages = warning;

-- The grid. A pin and a control are off it, and hold.
CREATE TEMP TABLE fitted AS
SELECT warp.save('bent', warp.fit(ST_Point(x, y), ST_Point(x, y + dy)))
FROM (VALUES (0.00004, 0, 0), (60, 0, 0), (0, 40, 0), (60, 40, 0), (30, -8, -0.30004)) AS links (x, y, dy);
SELECT options, (
    SELECT array_agg(ST_AsText(p.geom, 9)) FROM ST_DumpPoints(warp.apply(shape, 'bent', options)) AS p
    WHERE round(ST_X(p.geom)::numeric, 3)::float8 <> ST_X(p.geom) OR round(ST_Y(p.geom)::numeric, 3)::float8 <> ST_Y(p.geom)
) AS off_the_grid, ST_HausdorffDistance(warp.apply(shape, 'bent', options), warp.apply(shape, 'bent', options - 'grid')) < 0.00071 AS is_near
FROM (VALUES
    ('LINESTRING(0.00004 0, 12.34567 7.7, 30 -8)'::geometry, '{"grid": 0.001}'::jsonb),
    ('LINESTRING(0.00004 0, 12.34567 7.7, 30 -8)', '{"grid": 0.001, "tolerance": 0.002}'),
    ('POLYGON((30 -8, 41.11111 -8, 41.11111 3, 30 -8))', '{"grid": 0.001, "shape": "rigid"}')
) AS cases (shape, options);
SELECT warp.apply('POINT(1 1)', 'bent', '{"grid": 0}');
CREATE TABLE arrivals (measured geometry, geom geometry);
SELECT warp.attach('arrivals', 'geom', 'bent', '{"from": "measured", "grid": 0.5}');
INSERT INTO arrivals VALUES ('POINT(30.1 -7.9)') RETURNING ST_AsText(geom);
UPDATE arrivals SET measured = 'POINT(10.2 39.9)' RETURNING ST_AsText(geom);
SELECT warp.attach('arrivals', 'geom', 'bent', '{"from": "measured", "follow": true, "grid": 5}');
UPDATE arrivals SET measured = 'POINT(11 39)' RETURNING ST_AsText(geom);
DROP TABLE arrivals;

-- A house on its boundary, one a centimetre from it, and a mark on an arc.
CREATE SCHEMA av;
CREATE TABLE av.parcels (id int PRIMARY KEY, geom geometry);
CREATE TABLE av.houses (id int PRIMARY KEY, geom geometry, name text);
CREATE TABLE av.marks (id int PRIMARY KEY, geom geometry, other geometry);
INSERT INTO av.parcels VALUES (1, ST_MakeEnvelope(0, 0, 60, 40)), (2, 'CIRCULARSTRING(25 10, 30 15, 35 10)');
INSERT INTO av.houses VALUES (1, ST_MakeEnvelope(10, 0, 14, 10)), (2, ST_MakeEnvelope(26, 0.01, 36, 8));
INSERT INTO av.marks VALUES (1, 'POINT(33 14)');
CREATE TEMP VIEW contacts AS
SELECT array_agg(ST_Covers(p.geom, h.geom) ORDER BY h.id) AS houses_inside,
    (SELECT ST_Intersects(ST_Points(a.geom), m.geom) FROM av.parcels AS a, av.marks AS m WHERE a.id = 2) AS mark_on_arc
FROM av.parcels AS p, av.houses AS h WHERE p.id = 1;
BEGIN READ ONLY;
SELECT layer ->> 'table' AS tbl, layer ->> 'column' AS col, layer -> 'rows_changed' AS changed
FROM jsonb_array_elements(warp.preview_layers('[{"schema": "av"}]', 'bent') -> 'layers') AS layer;
COMMIT;
BEGIN;
CALL warp.run_layers('[{"schema": "av"}]', 'bent', '{"keep_sides": false}');
TABLE contacts;
ROLLBACK;
CALL warp.run_layers('[{"schema": "av"}]', 'bent', '{"grid": 0.001}');
TABLE contacts;
SELECT layer, tbl, col, into_col, angle_col, filter, rows_done, rows_total, rows_changed, tolerance, grid
FROM warp.job_layers WHERE job = (SELECT max(id) FROM warp.jobs) ORDER BY layer;

CALL warp.run_layers(NULL, 'bent');
CALL warp.run_layers('"av"', 'bent');
CALL warp.run_layers('[]', 'bent');
CALL warp.run_layers('["av.parcels"]', 'bent');
CALL warp.run_layers('[{"table": 1}]', 'bent');
CALL warp.run_layers('[{"table": "av.absent"}]', 'bent');
CALL warp.run_layers('[{"table": "av.marks"}]', 'bent');
CALL warp.run_layers('[{"table": "av.houses", "schema": "av"}]', 'bent');
CALL warp.run_layers('[{"table": "av.houses", "column": "name"}]', 'bent');
CALL warp.run_layers('[{"table": "av.houses", "key": []}]', 'bent');
CALL warp.run_layers('[{"table": "av.houses", "key": "absent"}]', 'bent');
CALL warp.run_layers('[{"table": "av.houses", "angle": {}}]', 'bent');
CALL warp.run_layers('[{"table": "av.houses", "angle": {"column": "name"}}]', 'bent');
CALL warp.run_layers('[{"table": "av.houses", "angle": {"column": "id"}}]', 'bent');
CALL warp.run_layers('[{"table": "av.houses", "angle": {"column": "id", "unit": "mil"}}]', 'bent');
CALL warp.run_layers('[{"schema": "absent"}]', 'bent');
CALL warp.run_layers('[{"schema": "av", "except": "absent"}]', 'bent');
CALL warp.run_layers('[{"topology": "av"}]', 'bent');
CALL warp.run_layers('[{"schema": "av"}]', 'bent', '{"into": "other"}');
CALL warp.run_layers('[{"schema": "av"}]', 'bent', '{"tolerance": 0}');
SELECT warp.protect('av.houses', 'name');
SELECT warp.protect('av.houses', NULL);
SELECT warp.protect('contacts', 'geom');
SELECT warp.unprotect('av.houses', 'geom');
DROP SCHEMA av CASCADE;
SELECT count(warp.drop_model(name)) FROM warp.models;
