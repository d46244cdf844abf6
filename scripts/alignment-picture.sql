-- Draws docs/pictures/alignment.svg:
--   scripts/with-server psql --no-psqlrc --quiet --file scripts/alignment-picture.sql > docs/pictures/alignment.svg
\set ON_ERROR_STOP on
\pset format unaligned
\pset tuples_only on
SET client_min_messages = warning;
CREATE EXTENSION pg_rubbersheet CASCADE;

-- Two cadastres whose common border was surveyed twice, with different parcels and different errors.
CREATE TABLE before AS
WITH corners AS (
    SELECT layer, i, j,
           ST_Point(side * 30 * i + CASE WHEN i = 0 THEN 4.5 * sin(j * wave + phase) ELSE 2 * sin(j * 2.1 + i) END,
                    j * depth + CASE WHEN j IN (0, lots) THEN 0 ELSE 1.5 * sin(3 * i + j) END) AS p
    FROM (VALUES ('subject', -1, 5, 24, 1.5, 0.6), ('reference', 1, 4, 30, 2.0, 3.6))
             AS maps (layer, side, lots, depth, wave, phase),
         generate_series(0, 2) i, generate_series(0, lots) j
), parcels AS (
    SELECT a.layer, a.i, a.j, ST_MakePolygon(ST_MakeLine(ARRAY[a.p, b.p, c.p, d.p, a.p])) AS geom
    FROM corners a
    JOIN corners b ON (b.layer, b.i, b.j) = (a.layer, a.i + 1, a.j)
    JOIN corners c ON (c.layer, c.i, c.j) = (a.layer, a.i + 1, a.j + 1)
    JOIN corners d ON (d.layer, d.i, d.j) = (a.layer, a.i, a.j + 1)
)
SELECT layer, row_number() OVER (PARTITION BY layer ORDER BY house, i, j) AS ordinal, house, geom
FROM (SELECT layer, i, j, false AS house, geom FROM parcels
      UNION ALL
      SELECT layer, i, j, true, ST_Expand(ST_Centroid(geom), 7, 5) FROM parcels WHERE i = 0) features;

WITH after AS (
    SELECT layer, ordinal, house, a.geom
    FROM warp.align(array(SELECT geom FROM before WHERE layer = 'subject' ORDER BY ordinal),
                    array(SELECT geom FROM before WHERE layer = 'reference' ORDER BY ordinal),
                    10, '{"reference_sigma": 1, "fade": 40}') a
    JOIN before USING (layer, ordinal)
), panels AS (
    SELECT 'Before' AS title, 70 AS x, * FROM before UNION ALL SELECT 'After', 210, * FROM after
), drawn AS (
    SELECT x, format(E'<g transform="translate(%s 134)">\n<text y="-125">%s</text>\n%s\n</g>', x, title,
                     string_agg(format('<path class="%s%s" d="%s"/>', layer, CASE WHEN house THEN ' house' END,
                                       ST_AsSVG(geom, 0, 2)), E'\n' ORDER BY layer, ordinal)) AS panel
    FROM panels GROUP BY x, title
)
SELECT format('<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 280 140" width="840" height="420">
<title>Two cadastres with gaps and overlaps along their border, and the same with the border closed</title>
<style>
text { font: 7px sans-serif; text-anchor: middle; fill: #222 }
path { stroke-width: 0.4; stroke-linejoin: round; fill-opacity: 0.25 }
.subject { fill: #0072b2; stroke: #0072b2 }
.reference { fill: #d55e00; stroke: #d55e00 }
.house { fill-opacity: 0.6 }
</style>
<rect width="280" height="140" fill="white"/>
%s
</svg>', string_agg(panel, E'\n' ORDER BY x))
FROM drawn;
