\set VERBOSITY terse
CREATE TEMP TABLE shapes AS
SELECT * FROM warp.conditions(ARRAY['POLYGON((0 0, 10 0, 10 6, 0 6, 0 0))', 'LINESTRING(4 6, 7 20)']::geometry[]);
SELECT kind, ST_AsText(points), value, sigma FROM shapes;

-- Two tapes of one side give their weighted mean, since the map is said to know nothing.
INSERT INTO shapes VALUES ('distance', 'LINESTRING(0 0, 10 0)', 10.02, 0.01), ('distance', 'MULTIPOINT(10 0, 0 0)', 10.07, 0.02);
CREATE TEMP TABLE kept AS
SELECT warp.adjust(base, kind, points, value, sigma, '{"map_sigma": 10}') AS model
FROM shapes, (SELECT warp.fit('MULTIPOINT(0 0, 50 0, 0 50)', 'MULTIPOINT(0 0, 50 0, 0.4 50)', 'tin') AS base) fitted;

SELECT kind, GeometryType(points), value, round(residual::numeric, 4) AS residual, round(redundancy::numeric, 2) AS redundancy,
       round(standardized::numeric, 2) AS standardized, dropped
FROM kept, warp.checks(model);
SELECT round((d -> 'variance_factor')::numeric, 2) AS factor, d ->> 'variance_test' AS test, d -> 'adjusted_points' AS points
FROM kept, warp.describe(model) d;

SELECT warp.adjust(model, 'offset', 'LINESTRING(0 0, 1 1)', 0, 0) FROM kept;
SELECT warp.adjust(model, 'distance', 'LINESTRING(0 0, 1 1)', 1, 0, '{"rigid": true}') FROM kept;
SELECT warp.adjust(model, 'distance', 'LINESTRING(0 0, 1 1)', 1.4, 0, '{"elastic": false}') FROM kept;
SELECT warp.adjust(model, 'distance', 'LINESTRING(0 0, 50 0)', 50.1, 0) IS NOT NULL AS adjusted FROM kept;
