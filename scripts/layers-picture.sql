-- Draws docs/pictures/layers.svg:
--   scripts/with-server psql -XAtq -f scripts/layers-picture.sql > docs/pictures/layers.svg
SET client_min_messages = warning;
CREATE EXTENSION pg_rubbersheet CASCADE;
SELECT warp.save('bent', warp.fit(ST_Point(x, y), ST_Point(x, y + dy))) AS version
FROM (VALUES (0, 0, 0), (200, 0, 0), (0, 130, 0), (200, 130, 0), (120, 50, -22)) AS links (x, y, dy) \gset

CREATE TABLE panels (place, name, title) AS
VALUES (0, 'before', 'Before'), (1, 'apart', 'A job for each table'), (2, 'together', 'One job for all');
SELECT format($$
    CREATE SCHEMA %1$I;
    CREATE TABLE %1$I.parcels (id int PRIMARY KEY, geom geometry);
    CREATE TABLE %1$I.houses (LIKE %1$I.parcels INCLUDING ALL);
    CREATE TABLE %1$I.stones (LIKE %1$I.parcels INCLUDING ALL);
    INSERT INTO %1$I.parcels VALUES (1, ST_MakeEnvelope(0, 0, 200, 60)), (2, ST_MakeEnvelope(0, 60, 200, 130));
    INSERT INTO %1$I.houses VALUES (1, ST_MakeEnvelope(95, 60, 145, 95));
    INSERT INTO %1$I.stones VALUES (1, 'POINT(55 60)')
    $$, name) FROM panels \gexec
SELECT format('CALL warp.run(%L, ''geom'', ''bent'')', 'apart.' || tbl)
FROM unnest('{parcels, houses, stones}'::text[]) AS tbl \gexec
CALL warp.run_layers('[{"schema": "together"}]', 'bent');

SELECT '<svg xmlns="http://www.w3.org/2000/svg" width="720" height="190" viewBox="0 0 720 190" font-family="sans-serif" '
    'font-size="14" text-anchor="middle"><rect width="720" height="190" fill="white"/>';
SELECT format($query$
    SELECT format('<g transform="translate(%%s 170)"><text x="100" y="-144">%%s</text>'
        '<path d="%%s" fill="#e8eef4" stroke="#33475b"/><path d="%%s" fill="#d55e00" fill-opacity="0.7"/>'
        '<circle %%s r="4" fill="#33475b"/></g>', %2$s, %3$L,
        (SELECT ST_AsSVG(ST_Collect(geom ORDER BY id), 0, 1) FROM %1$I.parcels),
        (SELECT ST_AsSVG(geom, 0, 1) FROM %1$I.houses), (SELECT ST_AsSVG(geom, 0, 1) FROM %1$I.stones))
    $query$, name, 20 + 240 * place, title) FROM panels ORDER BY place \gexec
SELECT '</svg>';
