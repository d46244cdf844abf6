\set VERBOSITY terse
CREATE TEMP TABLE control AS
SELECT row_number() OVER () AS id, ST_Point(x, y, 2056) AS source, ST_Point(x + 1 + y * y / 1e4, y + 2, 2056) AS target
FROM generate_series(0, 300, 100) x, generate_series(0, 300, 100) y;

-- The default method, and other spellings.
SELECT name, warp.describe(warp.fit(source, target, name))->>'method' AS method
FROM control, unnest(ARRAY[NULL, 'TIN', 'Rubber Sheet', 'natural-neighbour', 'helmert']) AS name GROUP BY name ORDER BY name;

-- Points, whole geometries, links and multi-links are the same controls.
SELECT (SELECT warp.fit(source, target) FROM control)::text = ALL (ARRAY[
    (SELECT warp.fit(source, target, 'rubber_sheet', '{}', NULL ORDER BY id DESC) FROM control),
    (SELECT warp.fit(s, t) FROM (SELECT ST_MakeLine(source) AS s, ST_MakeLine(target) AS t FROM control) lines),
    (SELECT warp.fit_links(ST_MakeLine(ARRAY[source, ST_Point(7, 7, 2056), target])) FROM control),
    (SELECT warp.fit_links(links) FROM (SELECT ST_Collect(ST_MakeLine(source, target)) AS links FROM control) multi)
]::text[]) AS same_model;

-- Rows with a NULL or empty side are skipped and counted; repeats are merged.
SELECT report->'controls' AS controls, report->'skipped' AS skipped, report->'merged' AS merged, report->'exact' AS exact
FROM (SELECT warp.describe(warp.fit(source, target)) AS report FROM (
    SELECT source, target FROM control
    UNION ALL SELECT source, ST_Translate(target, 1e-8, 0) FROM control WHERE id = 1
    UNION ALL VALUES (NULL, ST_Point(1, 1, 2056)), (ST_Point(1, 1, 2056), 'POINT EMPTY')) AS given) AS described;

-- A repeated source with another target needs a sigma, an inexact method or a mean.
CREATE TEMP VIEW rivals AS
SELECT source, target FROM control UNION ALL VALUES (ST_Point(0, 0, 2056), ST_Point(2, 2, 2056));
SELECT warp.fit(source, target) FROM rivals;
SELECT warp.fit(source, target, 'kriging') FROM rivals;
SELECT warp.describe(warp.fit(source, target, 'kriging', NULL, 0.5))->'controls' AS with_sigma,
       warp.describe(warp.fit(source, target, 'affine'))->'controls' AS inexact,
       ST_AsText(warp.apply(ST_Point(0, 0, 2056), warp.fit(source, target, 'tin', '{"duplicates": "mean"}'))) AS mean
FROM rivals;

-- Too few, collinear and mirrored controls.
SELECT warp.fit(source, target) FROM control WHERE false;
SELECT warp.fit(source, NULL) FROM control;
SELECT warp.fit(source, target) FROM control WHERE id = 1;
SELECT warp.describe(warp.fit(source, target))->'controls' AS collinear_is_fine FROM control WHERE ST_X(source) = 0;
SELECT warp.fit(source, target, 'tin') FROM control WHERE ST_X(source) = 0;
SELECT warp.fit(source, target, 'tps') FROM control WHERE ST_X(source) = 0;
SELECT warp.fit(source, ST_FlipCoordinates(target)) FROM control;

-- Flipped triangles.
SELECT warp.describe(warp.fit(source::geometry, target::geometry, 'tin'))->'flipped_triangles' AS flipped
FROM (VALUES ('POINT(0 0)', 'POINT(0 0)'), ('POINT(90 0)', 'POINT(90 0)'), ('POINT(0 90)', 'POINT(0 90)'),
             ('POINT(30 3)', 'POINT(30 -3)')) AS pairs (source, target);

-- Bad rows.
SELECT warp.fit(ST_SetSRID(source, CASE WHEN id = 2 THEN 21781 ELSE 2056 END), target) FROM control;
SELECT warp.fit(source, ST_SetSRID(target, CASE WHEN id = 2 THEN 0 ELSE 2056 END)) FROM control;
SELECT warp.fit(ST_Point('NaN', 'NaN'), target) FROM control;
SELECT warp.fit(source, ST_Point(0, '-Infinity')) FROM control;
SELECT warp.fit(source, ST_MakeLine(source, target)) FROM control;
SELECT warp.fit_links(source) FROM control;
SELECT warp.fit(source, target, 'kriging', NULL, -1) FROM control;
SELECT warp.fit(source, target, CASE WHEN id = 2 THEN 'tin' END) FROM control;

-- Bad methods and options, with the choices.
\set VERBOSITY default
SELECT warp.fit(source, target, 'cubic') FROM control;
SELECT warp.fit(source, target, 'tin', '{"outsde": "error"}') FROM control;
SELECT warp.fit(source, target, 'tin', '{"outside": "wrap"}') FROM control;
SELECT warp.fit(source, target, 'tin', '{"snap": -1}') FROM control;
SELECT warp.fit(source, target, 'spline', '{"levels": 2.5}') FROM control;
SELECT warp.fit(source, target, 'tin', '[]') FROM control;
SELECT warp.apply(ST_Point(-1, 0, 2056), warp.fit(source, target, 'tin', '{"outside": "error"}')) FROM control;

-- Example 2 of the kriging paper: one baseline, with the error that its equation 4.8 gives.
SELECT abs(ST_X(warp.apply('POINT(500 300)', model)) - 500 - 0.1 * 2 * 1.5 / 4.01) < 1e-9 AS weight,
       abs(warp.uncertainty('POINT(500 300)', model) ^ 2 - 7.648878e-3) < 1e-9 AS error,
       warp.apply('POINT(-1000 0)', model) = 'POINT(-1000 0)' AS origin_is_fixed
FROM (SELECT warp.fit_baselines('POINT(-1000 0)', 'POINT(1000 0)', 2000.1, 0,
                                '{"origin": [-1000, 0], "variogram": "quadratic", "relative_accuracy": 2e-4}', 0.02) AS model) fitted;

-- A loop of baselines that misses by 0.9 leaves a third of that on each.
\set VERBOSITY terse
SELECT abs((warp.describe(warp.fit_baselines(a::geometry, b::geometry, dx, dy,
    '{"origin": [0, 0], "variogram": "linear", "scale": 1}', 0.01))->'baseline_rmse')::float8 - 0.3) < 1e-4 AS shared
FROM (VALUES ('POINT(0 0)', 'POINT(100 0)', 100, 0), ('POINT(100 0)', 'POINT(100 50)', 0, 50),
             ('POINT(0 0)', 'POINT(100 50)', 100, 50.9)) AS baselines (a, b, dx, dy);
