\set VERBOSITY terse
SELECT warp.save('east', warp.fit(ST_Point(0, 0), ST_Point(1000, 0), 'translation'));
SELECT warp.save('reframe', warp.fit(ST_Point(0, 0, 21781), ST_Point(2000, 1000, 2056), 'translation'));

-- Rows are warped once, by INSERT or COPY, and not by UPDATE. Attaching again replaces the trigger.
CREATE TABLE "Odd ""Table""" (id int PRIMARY KEY, "The Shape" geometry);
SELECT warp.attach('"Odd ""Table"""', 'The Shape', 'reframe');
SELECT warp.attach('"Odd ""Table"""', 'The Shape', 'east');
TABLE warp.attachments;
INSERT INTO "Odd ""Table""" VALUES (1, 'POINT Z (1 1 7)'), (2, NULL), (3, 'POINT EMPTY'), (4, 'CIRCULARSTRING(0 0, 1 1, 2 0)');
COPY "Odd ""Table""" FROM stdin;
5	POINT(5 5)
6	POINT(6 6)
\.
INSERT INTO "Odd ""Table""" VALUES (6, 'POINT(7 7)') ON CONFLICT (id) DO UPDATE SET "The Shape" = excluded."The Shape";
UPDATE "Odd ""Table""" SET "The Shape" = "The Shape";
INSERT INTO "Odd ""Table""" VALUES (7, 'SRID=4326;POINT(1 1)');
SELECT warp.detach('"Odd ""Table"""', 'The Shape');
INSERT INTO "Odd ""Table""" VALUES (8, 'POINT(8 8)');
SELECT id, ST_AsText("The Shape") FROM "Odd ""Table""" ORDER BY id;
SELECT warp.detach('"Odd ""Table"""', 'The Shape');

-- A column of the targets' SRID stamps it on rows that have none. They are taken as source coordinates.
CREATE DOMAIN northern AS geometry(Point, 2056) CHECK (ST_Y(VALUE) > 0);
CREATE TABLE typed (id int, stamped geometry(Point, 2056), measured geometry, derived northern);
SELECT warp.attach('typed', 'stamped', 'reframe'), warp.attach('typed', 'derived', 'reframe', '{"from": "measured"}');
INSERT INTO typed VALUES (1, 'POINT(1 1)', 'SRID=21781;POINT(2 2)', NULL), (2, NULL, NULL, 'POINT(3 3)');
SELECT id, ST_AsEWKT(stamped) AS stamped, ST_AsEWKT(measured) AS measured, ST_AsEWKT(derived) AS derived FROM typed;
-- What the trigger writes must suit the column's type.
INSERT INTO typed (measured) VALUES ('SRID=21781;LINESTRING(0 0, 1 1)');
INSERT INTO typed (measured) VALUES ('SRID=21781;POINT(0 -5000)');
ALTER TABLE typed RENAME measured TO renamed;
INSERT INTO typed (id) VALUES (3);

-- Partitions, present and future, with columns in any order. A row that moves is not warped again.
CREATE TABLE zoned (id int, zone int, geom geometry) PARTITION BY LIST (zone);
CREATE TABLE zone_1 PARTITION OF zoned FOR VALUES IN (1);
SELECT warp.attach('zoned', 'geom', 'east');
CREATE TABLE zone_2 (geom geometry, zone int, id int);
ALTER TABLE zoned ATTACH PARTITION zone_2 FOR VALUES IN (2);
INSERT INTO zoned VALUES (1, 1, 'POINT(1 0)'), (2, 2, 'POINT(2 0)');
INSERT INTO zone_2 (id, zone, geom) VALUES (3, 2, 'POINT(3 0)');
UPDATE zoned SET zone = 3 - zone;
MERGE INTO zoned USING generate_series(1, 5) AS n ON id = n
WHEN MATCHED AND id = 3 THEN DELETE
WHEN MATCHED THEN UPDATE SET zone = 3 - zone
WHEN NOT MATCHED THEN INSERT VALUES (n, 1, ST_Point(n, 0));
SELECT id, tableoid::regclass, ST_X(geom) FROM zoned ORDER BY id;
SELECT warp.attach('zone_1', 'geom', 'east');

CREATE TABLE wrong (id int, old geometry(Point, 21781), place geography, twin geometry GENERATED ALWAYS AS (old) STORED);
CREATE VIEW wrong_view AS TABLE wrong;
SELECT warp.attach('wrong', 'old', 'reframe');
SELECT warp.attach('wrong', 'place', 'east');
SELECT warp.attach('wrong', 'twin', 'east');
SELECT warp.attach('wrong', 'absent', 'east');
SELECT warp.attach('wrong', 'old', 'absent');
SELECT warp.attach('wrong', 'old', NULL);
SELECT warp.attach('wrong', 'old', 'east', '{"form": "id"}');
SELECT warp.attach('wrong_view', 'old', 'east');

DROP VIEW wrong_view;
DROP TABLE "Odd ""Table""", typed, zoned, wrong;
DROP DOMAIN northern;
SELECT warp.drop_model('east'), warp.drop_model('reframe');
