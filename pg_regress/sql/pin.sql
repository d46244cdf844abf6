\set VERBOSITY terse
CREATE TEMP TABLE monuments AS
SELECT ST_PointZ(x, y, 400, 2056) AS geom FROM (VALUES (30.1, 40.2), ('-0'::float8, 55), (9000, 9000)) v (x, y);
CREATE TEMP TABLE net AS
SELECT ST_Point(x, y, 2056) AS source, ST_Point(x + 0.3 + 0.1 * sin(y), y - 0.2, 2056) AS target
FROM generate_series(0, 200, 50) x, generate_series(0, 200, 50) y;
CREATE TEMP TABLE bases AS
SELECT method AS kind, warp.fit(source, target, method) AS model FROM net, unnest('{tin, affine}'::text[]) method GROUP BY 1
UNION ALL
SELECT 'baselines', warp.fit_baselines(a.source, b.source, ST_X(b.target) - ST_X(a.target), ST_Y(b.target) - ST_Y(a.target),
                                       '{"origin": [100, 100]}', 0.01)
FROM net a JOIN net b ON ST_Distance(a.source, b.source) = 50 AND a.source < b.source;

-- The points keep their bits, after a trip through text too.
SELECT kind, bool_and(warp.apply(geom, model)::bytea <> geom::bytea) AS moved_before,
       bool_and(warp.apply(geom, pinned::text::warp.model)::bytea = geom::bytea) AS kept,
       warp.describe(pinned) -> 'local_pins' AS local_pins
FROM bases, warp.pin(model, (SELECT ST_Collect(geom) FROM monuments)) pinned, monuments GROUP BY 1, 4 ORDER BY 1;

-- By name, and every vertex of a curve.
SELECT warp.save('to pin', model) FROM bases WHERE kind = 'affine';
SELECT warp.apply(arc, warp.pin('to pin', arc))::bytea = arc::bytea AS kept
FROM CAST('SRID=2056;CIRCULARSTRING(10 10, 20 30, 40 10)' AS geometry) arc;

-- An empty table of points.
SELECT warp.pin('to pin', (SELECT ST_Collect(geom) FROM monuments WHERE false))::bytea = warp.load('to pin')::bytea AS same;
SELECT warp.pin('to pin', 'POINT EMPTY')::bytea = warp.load('to pin')::bytea AS same;

SELECT warp.pin(NULL::warp.model, 'POINT(1 2)');
SELECT warp.pin('to pin', 'POINT(1 2)');
SELECT warp.pin('to pin', ST_Point(1, 'Infinity', 2056));
SELECT warp.pin(model, 'SRID=2056;POINT(50 0)') FROM bases WHERE kind = 'tin';
SELECT warp.pin('to pin', 'SRID=2056;POINT(50 0)') IS NOT NULL AS pinned;
SELECT warp.drop_model('to pin');
