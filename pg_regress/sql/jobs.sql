\set SHOW_CONTEXT never
-- Progress notices carry rates.
SET client_min_messages = warning;
CREATE FUNCTION pg_temp.last_job() RETURNS bigint LANGUAGE sql RETURN (SELECT max(id) FROM warp.jobs);

-- Lifts (10, 10) by 1, within a frame of pins.
CREATE FUNCTION pg_temp.bump(srid int, unit float8) RETURNS warp.model LANGUAGE sql
RETURN (
    SELECT warp.fit(ST_Point(x * unit, y * unit, srid), ST_Point(x * unit, (y + (x = 10 AND y = 10)::int) * unit, srid), 'tin')
    FROM generate_series(-10, 50, 10) AS x, generate_series(-10, 50, 10) AS y
);
SELECT warp.save('bump', pg_temp.bump(0, 1));

-- Parcels 2 and 3 meet on the upper edge of parcel 1. Parcel 4 does not move.
CREATE TABLE "My ""Parcels""" ("Sheet" text, "No." int, "The Shape" geometry, PRIMARY KEY ("Sheet", "No.")) PARTITION BY LIST ("Sheet");
CREATE TABLE sheet_a PARTITION OF "My ""Parcels""" FOR VALUES IN ('a');
CREATE TABLE sheet_b PARTITION OF "My ""Parcels""" DEFAULT;
INSERT INTO "My ""Parcels""" VALUES
    ('a', 1, 'POLYGON Z ((0 0 0, 20 0 0, 20 10 8, 0 10 4, 0 0 0))'), ('b', 2, 'POLYGON((0 10, 10 10, 10 20, 0 20, 0 10))'),
    ('b', 3, 'POLYGON((10 10, 20 10, 20 20, 10 20, 10 10))'), ('a', 4, 'POLYGON((30 30, 40 30, 40 40, 30 30))'), ('a', 5, NULL);
CREATE TEMP TABLE before AS SELECT *, xmin AS writer FROM "My ""Parcels""";
CREATE TEMP VIEW shapes AS
SELECT "No.", ST_AsText(p."The Shape", 6), p.xmin <> writer AS written FROM "My ""Parcels""" AS p JOIN before USING ("No.") ORDER BY 1;

BEGIN READ ONLY;
SELECT jsonb_pretty(warp.preview('"My ""Parcels"""', 'The Shape', 'bump'));
COMMIT;
CALL warp.run('"My ""Parcels"""', 'The Shape', 'bump');
TABLE shapes;
SELECT tbl, col, into_col, model, version, state, rows_done, rows_total, rows_changed, can_undo FROM warp.jobs;

-- The same version is refused, also through a partition or under other names.
CALL warp.run('"My ""Parcels"""', 'The Shape', 'bump');
ALTER TABLE "My ""Parcels""" RENAME "The Shape" TO geom;
CALL warp.run('sheet_a', 'geom', 'bump');
CALL warp.run('"My ""Parcels"""', 'geom', 'bump', '{"again": true, "batch": 2}');
CALL warp.undo(pg_temp.last_job() - 1);
CALL warp.undo(pg_temp.last_job());
CALL warp.undo(pg_temp.last_job());

-- Undo does not overwrite an edit.
UPDATE "My ""Parcels""" SET geom = 'POINT(1 1)' WHERE "No." = 3;
CALL warp.undo(pg_temp.last_job() - 1);
CALL warp.undo(pg_temp.last_job() - 1, '{"keep_edited": true}');
SELECT "No.", geom::bytea IS NOT DISTINCT FROM "The Shape"::bytea AS restored FROM "My ""Parcels""" JOIN before USING ("No.") ORDER BY 1;

-- An undone job may run again. A forgotten one is still on record.
CALL warp.run('"My ""Parcels"""', 'geom', 'bump');
CALL warp.forget(pg_temp.last_job());
CALL warp.undo(pg_temp.last_job());
CALL warp.run('"My ""Parcels"""', 'geom', 'bump');
SELECT state, can_undo, rows_done, (SELECT count(*) FROM warp._batches WHERE job = uid) AS batches
FROM warp.jobs JOIN (SELECT id, uid FROM warp._jobs) AS uids USING (id) ORDER BY id;
-- A job's table and columns travel by name.
SELECT DISTINCT key_columns::text, key_columns::text::warp._column_ref[]::bigint[] = key_columns::bigint[] AS come_back FROM warp._jobs;
DROP VIEW shapes;
DROP TABLE "My ""Parcels""";

-- Arcs are cut at a junction, and share their middles with the arcs beside them.
CREATE TABLE parcels (id int PRIMARY KEY, geom geometry);
INSERT INTO parcels VALUES
    (1, 'CURVEPOLYGON(COMPOUNDCURVE(CIRCULARSTRING(5 5, 6 8, 15 5), (15 5, 5 5)))'),
    (2, 'CURVEPOLYGON(COMPOUNDCURVE(CIRCULARSTRING(10 10, 7 9, 5 5), (5 5, 0 20, 10 20, 10 10)))'),
    (3, 'CURVEPOLYGON(COMPOUNDCURVE(CIRCULARSTRING(10 10, 14 8, 15 5), (15 5, 20 20, 10 20, 10 10)))');
CALL warp.run('parcels', 'geom', 'bump');
SELECT id, ST_AsText(geom, 6) FROM parcels ORDER BY id;

-- A corner beside a needle-thin parcel cannot go into both its sides, so its foot does.
TRUNCATE parcels;
INSERT INTO parcels VALUES (1, 'POLYGON((0 10, 20 10, 20 10.0004, 0 10.0004, 0 10))'), (2, 'POLYGON((10 10, 5 0, 15 0, 10 10))');
CALL warp.run('parcels', 'geom', 'bump', '{"again": true}');
SELECT id, ST_IsValid(geom), ST_AsText(geom, 5) FROM parcels ORDER BY id;

-- The default tolerance is a millimetre in any unit. Here one corner is 0.9 mm off the edge, and one 1.1 mm.
CREATE TABLE units (srid, unit) AS VALUES (2056, 1::float8), (2249, 1 / 0.3048), (4326, 1 / 111319.49), (4807, 1 / 100187.54), (7415, 1);
SELECT count(warp.save('bump ' || srid, pg_temp.bump(srid, unit))) FROM units;
CREATE FUNCTION pg_temp.junctions(srid int, unit float8) RETURNS jsonb LANGUAGE plpgsql AS $$
BEGIN
    TRUNCATE parcels;
    INSERT INTO parcels SELECT id, ST_SetSRID(ST_Scale(geom, unit, unit), srid)
    FROM (VALUES (1, 'LINESTRING(0 10, 20 10)'::geometry), (2, 'LINESTRING(9 10.0009, 9 15, 11 10.0011)')) AS v (id, geom);
    RETURN warp.preview('parcels', 'geom', 'bump ' || srid) -> 'junction_vertices';
END
$$;
SELECT srid, pg_temp.junctions(srid, unit) FROM units;

-- A valid geometry must stay valid, in batches too. One that was invalid goes through.
SET client_min_messages = error;
SELECT warp.save('fold', warp.fit(ST_Point(x, y), ST_Point(x, y + (x = 10 AND y = 10)::int * 15), 'tin'))
FROM generate_series(-10, 50, 10) AS x, generate_series(-10, 50, 10) AS y;
SET client_min_messages = warning;
TRUNCATE parcels;
INSERT INTO parcels VALUES (1, 'POINT(9 9)'), (2, 'POLYGON((0 10, 10 10, 20 10, 20 20, 0 20, 0 10))'),
    (3, 'POLYGON((0 0, 10 10, 10 0, 0 10, 0 0))'), (4, 'POLYGON((0 10, 10 10, 20 10, 20 20, 0 20, 0 10))');
SELECT report -> 'invalid' AS invalid, report -> 'invalid_rows' AS invalid_rows, report -> 'folds_touched' AS folds_touched
FROM warp.preview('parcels', 'geom', 'fold', '{"junction_tolerance": 0}') AS report;
CALL warp.run('parcels', 'geom', 'fold', '{"junction_tolerance": 0}');
CALL warp.run('parcels', 'geom', 'fold', '{"junction_tolerance": 0, "batch": 1}');
SELECT count(*) FROM warp.jobs WHERE model = 'fold';
DELETE FROM parcels WHERE id IN (2, 4);
CALL warp.run('parcels', 'geom', 'fold', '{"junction_tolerance": 0}');
SELECT id, ST_AsText(geom, 6) FROM parcels ORDER BY id;

-- Every type comes out as from warp.apply, and goes back.
TRUNCATE parcels;
INSERT INTO parcels SELECT id, geom FROM unnest(ARRAY[
    'POINT EMPTY', 'POLYGON EMPTY', 'GEOMETRYCOLLECTION(POINT EMPTY, LINESTRING(9 9, 9 8))', 'MULTIPOINT M (11 11 3, EMPTY)',
    'TRIANGLE((1 1, 4 1, 1 4, 1 1))', 'TIN(((11 1, 14 1, 11 4, 11 1)))', 'POLYHEDRALSURFACE(((1 11, 4 11, 1 14, 1 11)))',
    'MULTISURFACE(CURVEPOLYGON(CIRCULARSTRING(14 14, 18 14, 14 14)))', 'POLYGON((5 5, 8 5, 8 7, 5 7, 5 5), (6 6, 7 6, 7 6.5, 6 6))',
    -- An unclosed ring.
    '010300000001000000030000000000000000001840000000000000284000000000000020400000000000002840000000000000204000000000000'
    '02C40'
]::geometry[]) WITH ORDINALITY AS u (geom, id);
CREATE TEMP TABLE types AS TABLE parcels;
SELECT warp.preview('parcels', 'geom', 'fold') -> 'rows' AS rows;
CALL warp.run('parcels', 'geom', 'bump', '{"again": true}');
SELECT count(*) FILTER (WHERE p.geom::bytea = warp.apply(t.geom, 'bump')::bytea) AS as_applied FROM parcels AS p JOIN types AS t USING (id);
CALL warp.undo(pg_temp.last_job());
SELECT count(*) FILTER (WHERE p.geom::bytea = t.geom::bytea) AS restored FROM parcels AS p JOIN types AS t USING (id);
INSERT INTO parcels VALUES (98, ST_Point('NaN', 'NaN'));
CALL warp.run('parcels', 'geom', 'bump', '{"again": true}');
UPDATE parcels SET geom = 'SRID=4326;POINT(1 1)' WHERE id = 98;
CALL warp.run('parcels', 'geom', 'bump', '{"again": true}');

-- Users' triggers fire, under the caller's search path. What they store is what undo expects.
TRUNCATE parcels;
INSERT INTO parcels VALUES (1, 'POINT(10 9)'), (2, 'POINT(10 8)');
CREATE FUNCTION snap() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    NEW.geom := ST_SnapToGrid(NEW.geom, 0.5);
    RETURN CASE WHEN NEW.id < 3 THEN NEW END;
END
$$;
CREATE TRIGGER snap BEFORE UPDATE ON parcels FOR EACH ROW EXECUTE FUNCTION snap();
SELECT warp.attach('parcels', 'geom', 'bump');
CALL warp.run('parcels', 'geom', 'bump', '{"again": true}');
SELECT id, ST_AsText(geom) FROM parcels ORDER BY id;
CALL warp.undo(pg_temp.last_job());
SELECT id, ST_AsText(geom) FROM parcels ORDER BY id;
INSERT INTO parcels VALUES (3, 'POINT(10 7)');
CALL warp.run('parcels', 'geom', 'bump', '{"again": true}');
DROP TABLE parcels, units;
DROP FUNCTION snap;

-- A change of SRID goes into another column.
SELECT warp.save('reframe', warp.fit(ST_Point(0, 0, 21781), ST_Point(2000, 1000, 2056), 'translation'));
CREATE TABLE frames (id int PRIMARY KEY, old geometry(Point, 21781), new geometry(Point, 2056));
INSERT INTO frames VALUES (1, 'POINT(1 1)', NULL), (2, 'POINT(2 2)', 'POINT(9 9)'), (3, NULL, 'POINT(8 8)');
CALL warp.run('frames', 'old', 'reframe');
CALL warp.run('frames', 'new', 'reframe');
CALL warp.run('frames', 'old', 'reframe', '{"into": "new"}');
SELECT id, ST_AsEWKT(old) AS old, ST_AsEWKT(new) AS new FROM frames ORDER BY id;
CALL warp.undo(pg_temp.last_job());
SELECT id, ST_AsEWKT(old) AS old, ST_AsEWKT(new) AS new FROM frames ORDER BY id;

CREATE TABLE keyless (geom geometry);
CALL warp.run('keyless', 'geom', 'bump');
CALL warp.run('frames', 'id', 'bump');
CALL warp.run('frames', 'old', 'absent');
CALL warp.run(NULL, 'old', 'bump');
CALL warp.run('frames', 'old', 'reframe', '{"into": "absent"}');
CALL warp.run('frames', 'old', 'reframe', '{"batch": 0}');
CALL warp.run('frames', 'old', 'reframe', '{"batch": "many"}');
CALL warp.run('frames', 'old', 'reframe', '{"junction_tolerance": -1}');
CALL warp.run('frames', 'old', 'reframe', '{"bach": 1}');
CALL warp.run('frames', 'old', 'reframe', '[]');
CREATE RULE loud AS ON UPDATE TO frames DO ALSO NOTIFY frames;
CALL warp.run('frames', 'old', 'reframe', '{"into": "new", "batch": 2.0}');
CALL warp.undo(0);
CALL warp.forget(NULL);
DROP TABLE frames, keyless;
SELECT count(warp.drop_model(name)) FROM warp.models;
