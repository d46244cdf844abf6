\set SHOW_CONTEXT never
-- Stored coordinates are the measured ones plus (100, 200).
CREATE TABLE "Stored Points" ("Name" varchar(8) PRIMARY KEY, "Where" geometry(Point, 28992), note text DEFAULT 'new');
INSERT INTO "Stored Points" VALUES
    ('a', 'POINT(100 200)', 'old'), ('b', 'POINT(110 200)', 'old'), ('c', 'POINT(110 210)', 'old'), ('d', 'POINT(100 210)', 'old'),
    ('far', 'POINT(200 200)', 'old');
CREATE TABLE field ("Day" date, "Name" text, "Where" geometry, "Set up" boolean) PARTITION BY HASH ("Name");
CREATE TABLE field_0 PARTITION OF field FOR VALUES WITH (MODULUS 2, REMAINDER 0);
CREATE TABLE field_1 PARTITION OF field FOR VALUES WITH (MODULUS 2, REMAINDER 1);
SELECT warp.attach_survey('field', '"Stored Points"',
    '{"survey": "Day", "key": "Name", "geometry": "Where", "station": "Set up", "max_residual": 0.05, "name": "field"}');
CREATE TEMP VIEW added AS SELECT "Name", ST_AsEWKT("Where", 6) FROM "Stored Points" WHERE note = 'new' ORDER BY 1;

-- Interleaved surveys are each fitted once, in the order of their first rows. The second uses a point of the first.
-- A station on a stored point is a control, and any other is dropped.
BEGIN;
INSERT INTO field VALUES ('2020-01-02', 'p', 'POINT(5 5)', false), ('2020-03-04', 'p', 'POINT(55 5)', false);
SAVEPOINT mistake;
INSERT INTO field VALUES ('2020-05-06', 'lost', 'POINT(0 0)', false);
ROLLBACK TO mistake;
INSERT INTO field VALUES ('2020-01-02', 'a', 'POINT(0 0)', true), ('2020-03-04', 'q', 'POINT(56 6)', NULL);
INSERT INTO field VALUES ('2020-01-02', 'b', 'POINT(10 0)', false), ('2020-03-04', 'a', 'POINT(50 0)', false);
INSERT INTO field VALUES ('2020-01-02', 'tripod', 'POINT(3 3)', true), ('2020-01-02', 'p', 'POINT(5 5)', false);
COMMIT;
TABLE added;
SELECT name, version, controls FROM warp.models ORDER BY name;
SELECT ST_AsEWKT(warp.apply('LINESTRING(0 0, 1 2)', warp.survey_model('field', date '2020-01-02')), 6);

-- Rows that come later are fitted with the whole survey, as a new version.
INSERT INTO field VALUES ('2020-01-02', 'r', 'POINT(7 7)', false);
SELECT name, version, controls FROM warp.models ORDER BY name, version;

-- Each of these is rejected whole.
INSERT INTO field VALUES ('2021-01-01', 'x', 'POINT(1 1)');
INSERT INTO field VALUES ('2021-01-01', 'x', 'POINT(1 1)'), ('2021-01-01', 'a', 'POINT(0 0)');
INSERT INTO field SELECT '2021-01-01', * FROM (VALUES
    ('x', 'POINT(1 1)'::geometry), ('a', 'POINT(0 0)'), ('b', 'POINT(10 0)'), ('c', 'POINT(10 10.4)'), ('d', 'POINT(0 10)')) AS v;
-- The remote control is wrong, but pulls the similarity so hard that others show more.
INSERT INTO field SELECT '2021-01-01', * FROM (VALUES
    ('a', 'POINT(0 0)'::geometry), ('b', 'POINT(10 0)'), ('c', 'POINT(10 10)'), ('d', 'POINT(0 10)'), ('far', 'POINT(103 1)')) AS v;
INSERT INTO field VALUES ('2020-01-02', 'x', 'POINT(1 1)'), ('2020-01-02', 'x', 'POINT(2 2)');
INSERT INTO field VALUES ('2020-01-02', 'x', NULL);
INSERT INTO field VALUES ('2020-01-02', NULL, 'POINT(1 1)');
INSERT INTO field VALUES (NULL, 'x', 'POINT(1 1)');
INSERT INTO field VALUES ('2020-01-02', 'much too long', 'POINT(1 1)');
TABLE added;

SELECT warp.drop_model('survey:field');
SELECT warp.attach_survey('field', '"Stored Points"');
SELECT warp.attach_survey('field', 'field_0');
SELECT warp.attach_survey('field', '"Stored Points"', '{"max_residual": -1}');
SELECT warp.attach_survey('field', '"Stored Points"', '{"survey": "Day", "key": "Name", "geometry": "Where", "station": "Day"}');
\set VERBOSITY terse
SELECT warp.attach_survey('field', '"Stored Points"', '{"survey": "Day", "key": "Name", "geometry": "Where", "method": "magic"}');

-- The models outlast the trigger.
SELECT warp.detach_survey('field');
INSERT INTO field VALUES ('2021-01-01', 'x', 'POINT(1 1)');
SELECT warp.detach_survey('field');
SELECT warp.drop_model(warp.survey_model('field', date '2020-01-02'));
SELECT name FROM warp.models;
SELECT warp.drop_model('survey:field');
DROP VIEW added;
DROP TABLE field, "Stored Points";
