\set VERBOSITY terse
-- An affine shift on a grid, with one blunder of 70 that crosses its neighbour.
CREATE TEMP TABLE control AS
SELECT ST_Point(x, y, 2056) AS source, ST_Point(x + y / 100.0, y + 2, 2056) AS sound,
       ST_Point(x + y / 100.0 + CASE WHEN (x, y) = (150, 150) THEN 70 ELSE 0 END, y + 2, 2056) AS target
FROM generate_series(0, 300, 50) x, generate_series(0, 300, 50) y;
CREATE TEMP TABLE fitted AS
SELECT warp.fit(source, sound, 'tin') AS sound, warp.fit(source, target) AS folded FROM control;

SELECT ST_AsEWKT(source), residual, abs(loo_error - 70) < 0.1 AS misses_by_70 FROM fitted, warp.residuals(folded) WHERE suspect;
SELECT count(*), bool_or(suspect) AS any_suspect, max(loo_error) < 1e-9 AS predictable FROM fitted, warp.residuals(sound);

SELECT method, greatest(rmse_x, rmse_y, cv_rmse) < 1e-9 AS follows_affine FROM fitted, warp.compare(sound);

SELECT ST_IsEmpty(warp.folds(sound)) AS none, ST_SRID(warp.folds(sound)) AS srid,
       ST_Intersects(warp.folds(folded), ST_Point(175, 150, 2056)) AS between_the_crossed, ST_IsValid(warp.folds(folded)) AS valid
FROM fitted;

SELECT count(*), sum(ST_Area(source)) AS area, bool_and(warp.apply(source, sound) = target) AS images, bool_or(flipped) AS flipped
FROM fitted, warp.triangles(sound);
SELECT bool_or(flipped) AS flipped FROM fitted, warp.triangles(folded);

SELECT count(*), max(abs(dx - ST_Y(geom) / 100) + abs(dy - 2)) < 1e-9 AS is_the_shift FROM fitted, warp.vectors(sound, 100);
SELECT count(*) BETWEEN 400 AND 2600 AS default_grid FROM fitted, warp.vectors(sound);
SELECT count(*) FROM fitted, warp.vectors(sound, 0);

-- The plot is well-formed, and has a mark of each kind besides the legend's.
SELECT mark, cardinality(xpath(format('//*[@clip-path]/*[@class="%s"]', mark), svg::xml)) > 0 AS drawn
FROM fitted, warp.plot(folded, ST_Buffer(ST_Point(90, 90, 2056), 30)) AS svg,
     unnest('{control, arrow, suspect, fold, before, after, pin}'::text[]) AS mark;

SELECT warp.uncertainty(ST_Point(1, 1, 2056), sound) < 1e-9 AS none_for_an_affine_shift FROM fitted;
SELECT warp.uncertainty('POINT(1 1)', warp.fit('MULTIPOINT(0 0, 9 9)', 'MULTIPOINT(0 1, 9 9)'));
SELECT ST_AsText(source), dx, dy, round(loo_dx) AS loo_dx, abs(loo_dy) < 0.01 AS no_loo_dy, standardized > 3 AS unusual
FROM fitted, warp.control_errors(folded) WHERE suspect;

-- Inverse and confinement.
SELECT bool_and(warp.apply(c.sound, warp.inverse(f.sound)) = source) AS targets_return FROM control c, fitted f;
SELECT ST_AsText(warp.apply(ST_SetSRID('MULTIPOINT(100 100, 400 100)'::geometry, 2056),
                            warp.confine(sound, ST_MakeEnvelope(-50, -50, 350, 350, 2056)))) FROM fitted;
SELECT warp.confine(sound, ST_MakeEnvelope(-50, -50, 350, 350, 2056), 60) FROM fitted;
SELECT warp.confine(sound, ST_Point(1, 1, 2056)) FROM fitted;
SELECT warp.confine(sound, NULL) FROM fitted;

SELECT ST_AsText(warp.rectangle('POLYGON Z((0 -1 5, 10 1 6, 10 3 7, 0 5 8, 0 -1 5))'), 9);
SELECT warp.rectangle('POLYGON((0 0, 10 0, 10 3, 0 0))');
SELECT ST_AsText(warp.rectangle('POLYGON ZM((6 2 1 2, 11 3 6 3, 11 5 7 4, 1 7 8 5, 1 1 5 6, 1 1 5 7, 6 2 1 2))'), 9);
SELECT warp.rectangle('POLYGON((0 0, 5 -1, 10 0, 10 5, 0 5, 0 0))');
