-- Draws docs/pictures/terrace.svg:
--   scripts/with-server psql --no-psqlrc --quiet --file scripts/terrace-picture.sql > docs/pictures/terrace.svg
\set ON_ERROR_STOP on
\pset format unaligned
\pset tuples_only on
SET client_min_messages = warning;
CREATE EXTENSION pg_rubbersheet CASCADE;

CREATE TABLE map AS
SELECT 'plot' AS class, n, ST_MakeEnvelope(9 * n, 0, 9 * n + 9, 28) AS geom FROM generate_series(0, 5) n
UNION ALL
SELECT 'house', n, ST_Translate('POLYGON((0 5, 9 5, 9 15, 4 15, 4 20, 0 20, 0 5))', 9 * n, 0) FROM generate_series(0, 5) n;

-- The shifts are ten times those of a real sheet, so that they show.
CREATE TABLE control AS
SELECT p AS source, ST_Translate(p, 1.8 * sin(ST_Y(p) / 9 + ST_X(p) / 30), 1.8 * cos(ST_X(p) / 9)) AS target
FROM ST_Dump('MULTIPOINT(0 0, 54 28, -6 16, 13 34, 26 -6, 33 35, 46 -5, 61 9)'::geometry) AS d (path, p);

SELECT warp.save('warped', warp.fit(source, target)) FROM control \gset
SELECT warp.save('adjusted', warp.adjust('warped', kind, points, value, sigma))
FROM warp.conditions(array(SELECT geom FROM map)) \gset

WITH panels (model, title, x) AS (VALUES ('warped', 'Warped', 11), ('adjusted', 'Warped and adjusted', 91)),
drawn AS (
    SELECT x, format(E'<g transform="translate(%s 45)">\n<text x="27" y="-39.5">%s</text>\n%s\n%s\n</g>', x, title,
        (SELECT string_agg(format('<path class="%s" d="%s"/>', class, ST_AsSVG(warp.apply(geom, model), 0, 2)), E'\n'
                           ORDER BY class DESC, n) FROM map),
        (SELECT string_agg(format('<circle %s r="0.7"/>', ST_AsSVG(target, 0, 2)), E'\n') FROM control)) AS panel
    FROM panels
)
SELECT format('<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 160 56" width="840" height="294">
<title>A terrace that a warp has bent, and the same with its right angles and straight lines kept. Dots are controls.</title>
<style>
text { font: 3.5px sans-serif; text-anchor: middle; fill: #222 }
path { stroke-width: 0.2; stroke-linejoin: round }
circle { fill: #d55e00 }
.plot { fill: none; stroke: #222 }
.house { fill: #0072b2; fill-opacity: 0.4; stroke: #0072b2 }
</style>
<rect width="160" height="56" fill="white"/>
%s
</svg>', string_agg(panel, E'\n' ORDER BY x))
FROM drawn;
