\set ON_ERROR_STOP on
\pset footer off
\if :{?report}
\else
    \set report report.html
\endif
SET client_min_messages = warning;
CREATE EXTENSION pg_rubbersheet CASCADE;

\echo
\echo '1. A new house, from van Gastel and Uitermark (Dutch Cadastre).'
\echo '   Five surveyed points are already stored. They stay put, and the four new corners follow.'
\echo
CREATE TABLE survey (point text, measured geometry, stored geometry);
INSERT INTO survey VALUES
    ('pt3', 'POINT(2003 1992)', 'POINT(155003.032 462992.079)'),
    ('pt4', 'POINT(1997.007 1991.998)', 'POINT(154997.052 462992.039)'),
    ('pt30', 'POINT(1991.994 2036)', 'POINT(154992.035 463036.095)'),
    ('pt31', 'POINT(1999.994 2036.002)', 'POINT(155000.085 463036.052)'),
    ('pt504', 'POINT(2015 2008)', 'POINT(155015.041 463008)'),
    ('pt20', 'POINT(1992 2009)', NULL),
    ('pt21', 'POINT(2000 2009)', NULL),
    ('pt25', 'POINT(1991.997 2021)', NULL),
    ('pt32', 'POINT(2000.001 2021.001)', NULL);

SELECT point, ST_X(warped)::numeric(9, 3) AS x, ST_Y(warped)::numeric(9, 3) AS y,
       CASE WHEN stored IS NULL THEN 'new' WHEN warped = stored THEN 'stored, unmoved' ELSE 'MOVED' END AS state
FROM survey, warp.apply(measured, (SELECT warp.fit(measured, stored) FROM survey WHERE stored IS NOT NULL)) AS warped;

\echo '2. An UPDATE of 40,000 generated parcels from 400 controls on their corners, by each method.'
\echo '   The miss is the RMS distance from the distortion that the controls were taken from.'
\echo
CREATE FUNCTION true_position(p geometry) RETURNS geometry
    RETURN ST_Translate(p, 0.4 + 0.3 * sin(ST_Y(p) / 400), -0.3 + 0.3 * cos(ST_X(p) / 500));

CREATE TABLE parcels AS
SELECT i, j, geom AS original, geom FROM ST_SquareGrid(20, ST_MakeEnvelope(155001, 463001, 158999, 466999, 28992));

CREATE TABLE control AS
SELECT i, j, measured, true_position(measured) AS surveyed
FROM parcels, ST_StartPoint(ST_ExteriorRing(geom)) AS measured
ORDER BY hashint4(i * 1000 + j) LIMIT 400;

CREATE FUNCTION try(method text, OUT seconds numeric, OUT "miss, mm" numeric, OUT "controls exact" text,
                    OUT "corners torn" bigint)
LANGUAGE plpgsql AS $$
DECLARE
    started timestamptz := clock_timestamp();
BEGIN
    UPDATE parcels SET geom = warp.apply(original, (SELECT warp.fit(measured, surveyed, method) FROM control));
    seconds := round(extract(epoch FROM clock_timestamp() - started), 2);

    WITH corners AS (SELECT (ST_DumpPoints(original)).geom AS old, (ST_DumpPoints(geom)).geom AS new FROM parcels),
    moves AS (SELECT DISTINCT old, new FROM corners)
    SELECT round(1000 * sqrt(avg(ST_Distance(new, true_position(old)) ^ 2))::numeric, 1),
           count(*) FILTER (WHERE new = surveyed) || ' of ' || count(surveyed),
           count(*) - count(DISTINCT old)
    INTO "miss, mm", "controls exact", "corners torn"
    FROM moves LEFT JOIN control ON old = measured;
END
$$;

SELECT * FROM unnest('{rubber_sheet, tin, kriging}'::text[]) AS method, try(method);

\echo '3. A street of 60 terraced houses, warped and then adjusted to the shapes that it had.'
\echo '   A taped frontage joins the same adjustment.'
\echo
CREATE TABLE houses AS
SELECT ST_MakeEnvelope(x, y, x + 7, y + 10, 28992) AS geom
FROM generate_series(0, 59) n, LATERAL (SELECT 156003 + 7 * (n % 30) + 9 * (n % 30 / 6), 464003 + 30 * (n / 30)) AS at (x, y);

CREATE TABLE shapes AS SELECT * FROM warp.conditions(array(SELECT geom FROM houses));
INSERT INTO shapes VALUES ('distance', 'SRID=28992;LINESTRING(156003 464003, 156045 464003)', 42.03, 0.005);

SELECT warp.save('warped', warp.fit(measured, surveyed)) FROM control \gset
SELECT warp.save('adjusted', warp.adjust('warped', kind, points, value, sigma, '{"map_sigma": 0.1}')) FROM shapes \gset

SELECT model,
       round(max(3600 * abs(degrees(ST_Angle(ST_PointN(g, 1), ST_PointN(g, 2), ST_PointN(g, 3))) - 90))
             FILTER (WHERE kind = 'angle')) AS "worst corner, seconds",
       max(ST_Length(g)) FILTER (WHERE kind = 'distance')::numeric(6, 3) AS "frontage, taped as 42.030"
FROM unnest('{warped, adjusted}'::text[]) AS model, shapes, warp.apply(points, model) AS g
GROUP BY model ORDER BY model DESC;

\echo '4. A report for signing: what the rubber sheet of step 2 would do to one corner of those parcels.'
\echo
CREATE TABLE district AS SELECT i * 100000::bigint + j AS id, original AS geom FROM parcels WHERE i < 7780 AND j < 23175;
ALTER TABLE district ADD PRIMARY KEY (id);
SELECT warp.report('warped', '{"title": "Improvement of the south-western district", "layers": [{"table": "district"}],
                               "area_tolerance": {"a": 0.02, "b": 0.0003}}')
\g (format=unaligned tuples_only) :report
\echo '   Open' :report 'in a browser.'
\echo
\echo 'Run "make psql" to try your own.'
