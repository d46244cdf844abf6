-- Run on x86-64 by scripts/test-arm64, which restores a dump of it on ARM64 and runs compare.sql there.
-- The inputs are tables, since the server's own sin() and PostGIS's arithmetic need not agree between the two.
CREATE EXTENSION pg_rubbersheet CASCADE;

-- Each net maps a square onto a square, with a distortion of about `unit`.
CREATE TEMP TABLE nets (
    net text, size int, x float8, y float8, side float8, source_srid int,
    target_x float8, target_y float8, target_side float8, target_srid int, unit float8
);
INSERT INTO nets VALUES
    ('metres', 120, 2600000, 1200000, 500, 2056, 2600010, 1200020, 500, 2056, 1),
    ('degrees', 120, 10, 60, 0.5, 4326, 10.001, 60.002, 0.5, 4326, 1e-4),
    ('degrees across 180', 120, 179.8, -17, 0.5, 4326, 179.801, -17.002, 0.5, 4326, 1e-4),
    ('degrees to metres', 120, 9, 1, 0.01, 4326, 500000, 110530, 1110, 32632, 1),
    ('large, metres', 2600, 2600000, 1200000, 20000, 2056, 2600010, 1200020, 20000, 2056, 1),
    ('large, degrees', 2600, 10, 60, 0.5, 4326, 10.001, 60.002, 0.5, 4326, 1e-5);

CREATE TABLE controls AS
SELECT net, n, 0.03 * unit * (n % 3) AS sigma,
       ST_Point(CASE WHEN source_srid = 4326 AND x + side * u > 180 THEN x - 360 ELSE x END + side * u,
                y + side * v, source_srid) AS source,
       ST_Point(CASE WHEN source_srid = 4326 AND x + side * u > 180 THEN target_x - 360 ELSE target_x END
                    + target_side * u + unit * (sin(5 * v) + 0.05 * sin(n * n)),
                target_y + target_side * v + unit * (cos(4 * u) + 0.05 * cos(n * n)), target_srid) AS target
FROM nets, generate_series(1, size) AS n,
     LATERAL (VALUES ((n * 0.7548776662 % 1)::float8, (n * 0.5698402910 % 1)::float8)) AS places (u, v);

-- A control, and a grid that reaches past the net; a line to densify; a polygon to move as one body.
CREATE TABLE probes AS
SELECT net, unit * 0.01 AS tolerance,
       (SELECT ST_Collect(ST_Point(x + side * (i * 0.0913 - 0.1), y + side * (j * 0.0931 - 0.1), source_srid))
        FROM generate_series(0, 13) AS i, generate_series(0, 13) AS j) AS grid,
       (SELECT source FROM controls c WHERE c.net = nets.net AND n = 9) AS control,
       ST_MakeLine(ST_Point(x + side * 0.1, y + side * 0.2, source_srid),
                   ST_Point(x + side * 0.3, y + side * 0.8, source_srid)) AS line,
       ST_MakeEnvelope(x + side * 0.1, y + side * 0.2, x + side * 0.3, y + side * 0.7, source_srid) AS area
FROM nets;

CREATE TABLE recipes (net, method, options, noisy) AS
SELECT net, method, options::jsonb, noisy
FROM nets, (
    SELECT method, '{}', false
    FROM unnest('{translation, rigid, similarity, affine, bilinear, polynomial2, polynomial3, projective, tin,
                  natural_neighbor, rubber_sheet, kriging, tps, spline, auto}'::text[]) AS method
    UNION ALL
    SELECT 'kriging', jsonb_build_object('variogram', variogram)::text, true
    FROM unnest('{auto, linear, power, nested, exponential, spherical, gaussian}'::text[]) AS variogram
    UNION ALL VALUES
        ('kriging', '{"variogram": "nested"}', false),
        ('similarity', '{"robust": true}', true),
        ('affine', '{"exact": true}', false),
        ('tps', '{}', true)
) AS small (method, options, noisy)
WHERE size < 2000 AND (target_side = side OR method <> 'translation')
UNION ALL
-- These take the iterative solver and the quadtree.
SELECT net, method, options::jsonb, noisy
FROM nets, (VALUES
    ('rubber_sheet', '{}', false), ('tps', '{}', false), ('tin', '{}', false), ('kriging', '{"variogram": "nested"}', true)
) AS large (method, options, noisy)
WHERE size > 2000;

CREATE VIEW fitted AS
WITH fits AS MATERIALIZED (
    SELECT net, concat_ws(' ', method, nullif(options, '{}'), CASE WHEN noisy THEN 'with sigma' END) AS kind,
           warp.fit(source, target, method, options, CASE WHEN noisy THEN sigma END) AS model
    FROM recipes JOIN controls USING (net) GROUP BY net, method, options, noisy
)
TABLE fits
UNION ALL
SELECT net, 'inverse ' || kind, warp.inverse(model) FROM fits
WHERE net IN ('metres', 'degrees') AND kind IN ('tin', 'rubber_sheet', 'similarity')
UNION ALL
SELECT net, 'confined', warp.confine(model, ST_Envelope(grid)) FROM fits JOIN probes USING (net)
WHERE net IN ('metres', 'degrees') AND kind = 'rubber_sheet'
UNION ALL
SELECT net, 'baselines',
       warp.fit_baselines(a.source, b.source, ST_X(b.target) - ST_X(a.target), ST_Y(b.target) - ST_Y(a.target),
                          '{"origin": [2600000, 1200000]}', 0.02)
FROM controls a JOIN controls b USING (net) WHERE net = 'metres' AND b.n = a.n + 1 AND a.n < 20 GROUP BY net;

-- What a model gives, as text that keeps every bit.
CREATE FUNCTION results(net text, model warp.model) RETURNS TABLE (what text, value text)
BEGIN ATOMIC
    SELECT what, value FROM probes p, LATERAL (VALUES
        ('grid', warp.apply(grid, model)::text),
        ('control', warp.apply(control, model)::text),
        ('densified line', warp.apply(line, model, jsonb_build_object('tolerance', tolerance))::text),
        ('polygon as one body', warp.apply(area, model, '{"shape": "similar"}')::text),
        ('description', warp.describe(model)::text)
    ) AS results (what, value)
    WHERE p.net = results.net;
END;

CREATE TABLE recorded_models AS SELECT *, warp.describe(model) ->> 'digest' AS digest FROM fitted;
CREATE TABLE recorded_results AS SELECT net, kind, what, value FROM recorded_models, results(net, model);
CREATE TABLE recorded_on AS SELECT version();
