-- A model of every kind, each with a geometry and its image. scripts/freeze keeps the rows.
CREATE TEMP TABLE control AS
SELECT n, source, ST_Translate(source, 3 * sin(ST_Y(source) / 200) + 0.05 * sin(n * n), cos(ST_X(source) / 150)) AS target
FROM generate_series(1, 24) AS n, ST_Point(2600000 + n * 309.017 % 500, 1200000 + n * 20.5, 2056) AS source;

CREATE TEMP TABLE models AS
SELECT concat_ws(' ', method, options) AS kind, warp.fit(source, target, method, options::jsonb, sigma * (n % 3)) AS model
FROM control, (
    SELECT method, NULL, 0.0
    FROM unnest('{translation, rigid, similarity, affine, bilinear, polynomial2, polynomial3, projective, tin,
                  natural_neighbor, rubber_sheet, kriging, tps, auto}'::text[]) AS method
    UNION ALL
    SELECT 'kriging', jsonb_build_object('variogram', variogram)::text, 0.05
    FROM unnest('{linear, power, exponential, spherical, gaussian, nested}'::text[]) AS variogram
    UNION ALL VALUES
        ('spline', '{"levels": 3, "min_points": 2}', 0),
        ('similarity', '{"robust": true}', 0.05),
        ('affine', '{"exact": true, "snap": 0.01}', 0),
        ('tps', '{"smoothing": 100}', 0),
        ('kriging', '{"variogram": "linear", "scale": 0.01, "nugget": 0.001, "trend": "translation"}', 0)
) AS recipes (method, options, sigma)
GROUP BY 1;

INSERT INTO models
SELECT 'quadratic', warp.fit(source, target, 'kriging', '{"variogram": "quadratic", "relative_accuracy": 2e-4}', 0.1)
FROM control
UNION ALL
SELECT 'baselines', warp.fit_baselines(a.source, b.source, ST_X(b.target) - ST_X(a.target), ST_Y(b.target) - ST_Y(a.target),
                                       '{"origin": [2600000, 1200000], "relative_accuracy": 2e-4}', 0.02)
FROM control a JOIN control b ON b.n = a.n + 1 WHERE a.n < 6
UNION ALL
SELECT 'inverse ' || kind, warp.inverse(model) FROM models WHERE kind IN ('tin', 'tps')
UNION ALL
SELECT 'confined', warp.confine(model, ST_MakeEnvelope(2599900, 1199900, 2600600, 1200600, 2056))
FROM models WHERE kind = 'rubber_sheet'
UNION ALL
SELECT 'given mesh ' || outside, warp.from_tinshift(warp.to_tinshift(model), jsonb_build_object('outside', outside))
FROM models, unnest('{nearest_side, nearest_centroid}'::text[]) AS outside WHERE kind = 'tin';

INSERT INTO models
SELECT 'pinned ' || kind, warp.pin(model, 'SRID=2056;MULTIPOINT(2600180 1200370, 2600260.2 1200292.4)')
FROM models WHERE kind IN ('affine', 'confined', 'inverse tin')
UNION ALL
SELECT 'adjusted ' || m.kind, (
    SELECT warp.adjust(model, c.kind, points, value, sigma) FROM (
        SELECT * FROM warp.conditions(ARRAY[ST_MakeEnvelope(2600240, 1200280, 2600270, 1200300, 2056)])
        UNION ALL VALUES ('distance', 'SRID=2056;LINESTRING(2600240 1200280, 2600270 1200280)'::geometry, 30.1, 0.01)
    ) AS c)
FROM models AS m WHERE m.kind IN ('rubber_sheet', 'confined')
UNION ALL
SELECT 'rows down', warp.fit(source, ST_Scale(target, 1, -1), 'rubber_sheet', '{"rows": "down"}') FROM control
UNION ALL
SELECT 'slivers ' || method, warp.fit(ST_Point(2600000 + x + 0.01 * sin(y), 1200000 + y + 0.01 * cos(x), 2056),
    ST_Point(2600000 + x + sin(y / 200.0), 1200000 + y, 2056), method)
FROM generate_series(0, 500, 100) AS x, generate_series(0, 500, 100) AS y, unnest('{tin, natural_neighbor}'::text[]) AS method
GROUP BY method;

-- The same net in degrees, across 180°.
CREATE FUNCTION pg_temp.on_the_globe(geom geometry) RETURNS geometry
RETURN ST_SetSRID(ST_WrapX(ST_TransScale(geom, -2600250 + 180 * 5e4, -1200000 + 60 * 1e5, 2e-5, 1e-5), 180, -360), 4326);

INSERT INTO models
SELECT 'degrees ' || method, warp.fit(pg_temp.on_the_globe(source), pg_temp.on_the_globe(target), method)
FROM control, unnest('{similarity, tin, rubber_sheet, kriging}'::text[]) AS method GROUP BY method;

INSERT INTO models
SELECT 'inverse ' || kind, warp.inverse(model) FROM models WHERE kind IN ('adjusted rubber_sheet', 'slivers tin');

CREATE TEMP VIEW frozen AS
SELECT kind, model, geom, warp.apply(geom, model) AS image
FROM models, (
    SELECT ST_Collect(point) FROM (
        SELECT source FROM control WHERE n = 9
        UNION ALL SELECT ST_Point(2599911 + 87.3 * n, 1200580 - 71.9 * n, 2056) FROM generate_series(0, 8) AS n
    ) AS points (point)
) AS probes (plane), LATERAL (SELECT CASE WHEN kind ~ '^degrees' THEN pg_temp.on_the_globe(plane) ELSE plane END) AS own (geom)
ORDER BY kind;
