\set VERBOSITY terse
CREATE FUNCTION pg_temp.shift(dx float8) RETURNS warp.model LANGUAGE sql
RETURN (SELECT warp.fit(ST_Point(0, 0), ST_Point(dx, 0), 'translation'));

-- Each save is a new version, and the newest is the default.
SELECT warp.save('east', pg_temp.shift(10)) AS first, warp.save('east', pg_temp.shift(20)) AS second;
SELECT name, version, method, controls, source_srid, owner::text = current_user AS is_mine, saved_by = current_user AS by_me,
    saved_at BETWEEN now() - interval '1 hour' AND clock_timestamp() AS lately
FROM warp.models ORDER BY version;
SELECT ST_AsText(warp.apply('POINT(1 1)', 'east')) AS newest, ST_AsText(warp.apply('POINT(1 1)', 'east', '{}')) AS with_options,
    ST_AsText(warp.apply('POINT(1 1)', warp.load('east', 1))) AS first, warp.load('east')::bytea = pg_temp.shift(20)::bytea AS same_bytes;

-- A name is any text, and may differ from row to row.
SELECT warp.save(name, pg_temp.shift(length(name))) FROM unnest(ARRAY['East', 'it''s "odd"; \ %s é']) AS name;
SELECT name, ST_X(warp.apply('POINT(0 0)', name)) FROM warp.models WHERE version = 1 ORDER BY name;

SELECT warp.apply(NULL, 'east') IS NULL AS null_stays_null;
SELECT warp.apply('POINT(1 1)', NULL::text);
SELECT warp.apply('POINT(1 1)', 'west');
\echo :SQLSTATE
SELECT warp.load('west');
SELECT warp.load('east', 3);
SELECT warp.load(NULL);
SELECT warp.save('east', NULL);
SELECT warp.save(NULL, pg_temp.shift(1));
SELECT warp.save('', pg_temp.shift(1));
SELECT warp.save(repeat('x', 201), pg_temp.shift(1));
SELECT warp.save('survey:mine', pg_temp.shift(1));

-- A model cannot be dropped while a trigger uses it.
CREATE TABLE marks (geom geometry);
SELECT warp.attach('marks', 'geom', 'it''s "odd"; \ %s é');
SELECT warp.drop_model('it''s "odd"; \ %s é');
DROP TABLE marks;
SELECT warp.drop_model(name) FROM warp.models WHERE version = 1;
SELECT count(*) FROM warp.models;
SELECT warp.drop_model('east');
