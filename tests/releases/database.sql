-- What users keep in a database: named models, both triggers, protected points, and jobs both finished and interrupted.
-- scripts/freeze keeps its dump.
CREATE TABLE parcels (id int PRIMARY KEY, geom geometry(Polygon, 2056));
INSERT INTO parcels SELECT n, ST_MakeEnvelope(10 * n, 0, 10 * n + 10, 20, 2056) FROM generate_series(1, 6) AS n;
CREATE TABLE original AS TABLE parcels;
CREATE TABLE interrupted (LIKE parcels INCLUDING ALL);
INSERT INTO interrupted TABLE parcels;

DO $$
BEGIN
    FOR shift IN 1..2 LOOP
        PERFORM warp.save('shift', warp.fit(ST_Point(0, 0, 2056), ST_Point(shift, 0, 2056), 'translation'));
    END LOOP;
END
$$;
CALL warp.run('parcels', 'geom', 'shift');

CREATE FUNCTION interrupt() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF EXISTS (SELECT FROM warp.jobs WHERE state = 'running' AND rows_done > 0) THEN
        RAISE 'interrupted on purpose';
    END IF;
    RETURN NEW;
END
$$;
CREATE TRIGGER interrupt BEFORE UPDATE ON interrupted FOR EACH ROW EXECUTE FUNCTION interrupt();
\set ON_ERROR_STOP off
CALL warp.run('interrupted', 'geom', 'shift', '{"batch": 2}');
\set ON_ERROR_STOP on
DROP FUNCTION interrupt CASCADE;

-- A job over two layers, with labels to turn, that stops after its first area.
CREATE SCHEMA sheet;
CREATE TABLE sheet.lots (LIKE parcels INCLUDING ALL);
INSERT INTO sheet.lots TABLE original;
CREATE TABLE sheet.labels (id int PRIMARY KEY, geom geometry(Point, 2056), angle float8 DEFAULT 10);
INSERT INTO sheet.labels (id, geom) SELECT id, ST_Centroid(geom) FROM original;
CREATE SCHEMA held;
CREATE TABLE held.monuments AS SELECT ST_Point(0, 0, 2056) AS geom;
DO $$
BEGIN
    PERFORM warp.protect('held.monuments', 'geom');
    PERFORM warp.save('turn', warp.fit('SRID=2056;MULTIPOINT(0 0, 100 0)', 'SRID=2056;MULTIPOINT(0 0, 0 100)', 'rigid'));
END
$$;
CREATE FUNCTION interrupt() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF EXISTS (SELECT FROM warp.jobs WHERE model = 'turn' AND rows_done >= 4) THEN
        RAISE 'interrupted on purpose';
    END IF;
    RETURN NEW;
END
$$;
CREATE TRIGGER interrupt BEFORE UPDATE ON sheet.lots FOR EACH ROW EXECUTE FUNCTION interrupt();
\set ON_ERROR_STOP off
CALL warp.run_layers('[{"table": "sheet.lots"}, {"table": "sheet.labels", "angle": {"column": "angle"}}]', 'turn',
    '{"batch": 4, "grid": 0.001}');
\set ON_ERROR_STOP on
DROP FUNCTION interrupt CASCADE;

CREATE TABLE marks (geom geometry(Point, 2056));
CREATE TABLE points (point_id text PRIMARY KEY, geom geometry);
CREATE TABLE surveys (survey_id int, point_id text, geom geometry);
DO $$ BEGIN PERFORM warp.attach('marks', 'geom', 'shift'), warp.attach_survey('surveys', 'points'); END $$;
INSERT INTO points VALUES ('a', 'POINT(100 100)'), ('b', 'POINT(108 100)');
INSERT INTO surveys VALUES (1, 'a', 'POINT(0 0)'), (1, 'b', 'POINT(8 0)'), (1, 'c', 'POINT(4 4)');
