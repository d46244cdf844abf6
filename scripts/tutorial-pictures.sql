-- Draws docs/pictures/tutorial-*.svg:  scripts/with-server psql --no-psqlrc --file scripts/tutorial-pictures.sql
\set ON_ERROR_STOP on
CREATE EXTENSION pg_rubbersheet CASCADE;
\setenv PGDATABASE :DBNAME
\cd docs/pictures

-- The tutorial's own examples draw its two plots.
\! sed -nE '/^```p?sql$/,/^```$/{/^```/!p}' ../using/tutorial.md | psql --no-psqlrc --quiet --set ON_ERROR_STOP=1; rm control.csv
-- tutorial-report.png is the first two pages of that report, as a browser prints them.
\! mv report.html ../../target

-- Three parcels that meet in a junction, which an exaggerated model moves north.
CREATE TABLE before (id int PRIMARY KEY, geom geometry);
INSERT INTO before VALUES
    (1, ST_MakeEnvelope(0, 0, 200, 60)), (2, ST_MakeEnvelope(0, 60, 100, 130)), (3, ST_MakeEnvelope(100, 60, 200, 130));
SELECT warp.save('bump', warp.fit(ST_Point(x, y), ST_Point(x, y + 20 * (x = 100 AND y = 60)::int), 'tin'))
FROM unnest('{0, 100, 200}'::int[]) AS x, unnest('{0, 60, 130}'::int[]) AS y;

CREATE TABLE updated AS SELECT id, warp.apply(geom, 'bump') AS geom FROM before;
CREATE TABLE run (LIKE before INCLUDING ALL);
INSERT INTO run TABLE before;
CALL warp.run('run', 'geom', 'bump');

WITH panels (place, title, id, geom) AS (
    SELECT 0, 'Before: a corner on an edge', * FROM before
    UNION ALL SELECT 1, 'Plain UPDATE: a gap opens', * FROM updated
    UNION ALL SELECT 2, 'warp.run: the edge follows', * FROM run
), drawn AS (
    SELECT place, format(
        '<g transform="translate(%s 170)"><text x="100" y="-144">%s</text>'
        '<path d="%s" fill="#d55e00"/><path d="%s" fill="#e8eef4" stroke="#33475b"/>%s</g>',
        20 + 240 * place, title, ST_AsSVG(ST_Envelope(ST_Collect(geom))), string_agg(ST_AsSVG(geom), ' ' ORDER BY id),
        (SELECT string_agg(DISTINCT format('<circle %s r="3" fill="#33475b"/>', ST_AsSVG(vertex.geom)), '')
         FROM panels AS same, ST_DumpPoints(same.geom) AS vertex WHERE same.place = panels.place)) AS svg
    FROM panels GROUP BY place, title
)
SELECT E'<svg xmlns="http://www.w3.org/2000/svg" width="720" height="190" viewBox="0 0 720 190" font-family="sans-serif" '
       'font-size="14" text-anchor="middle">\n<rect width="720" height="190" fill="white"/>\n'
       || string_agg(svg, E'\n' ORDER BY place) || E'\n</svg>'
FROM drawn
\g (format=unaligned tuples_only) tutorial-junction.svg
