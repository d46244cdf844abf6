-- Pairs are the maps' own vertices, in their SRID. NULL and empty elements keep their positions.
CREATE TEMP TABLE maps AS
SELECT ARRAY[NULL, 'SRID=2056;POINT EMPTY', 'SRID=2056;POLYGON Z((0 0 1, 10 0 1, 20 0 1, 20 10 1, 0 12 1, 0 0 1))',
             'SRID=2056;LINESTRING(30 0, 40 5, 42 20)', 'SRID=2056;POINT(5 30)']::geometry[] AS subject,
       ARRAY['SRID=2056;MULTIPOINT(8 32)', 'SRID=2056;LINESTRING(45 22, 43 7, 33 2)',
             'SRID=2056;POLYGON((23 12, 23 2, 3 2, 3 14, 23 12))']::geometry[] AS reference;

SELECT ST_AsEWKT(source) AS source, ST_AsEWKT(target) AS target, score BETWEEN 0.5 AND 1 AS is_sure,
       subject_index, reference_index
FROM maps, warp.match(subject, reference, 10);

-- The rows go straight into a fit.
SELECT ST_AsText(warp.apply('SRID=2056;POINT(15 20)', warp.fit(source, target)), 6) AS moved
FROM maps, warp.match(subject, reference, 10);

-- No pair is longer than max_distance, and an empty map has none.
SELECT count(*) FROM maps, warp.match(subject, reference, 3);
SELECT count(*) FROM maps, warp.match(subject, '{}', 10);
SELECT count(*) FROM maps, warp.match(NULL, reference, 10, NULL, NULL, '{a,b,c}');

-- Classes must agree, and a NULL class agrees with any.
SELECT subject_index, count(*)
FROM maps, warp.match(subject, reference, 10, NULL, '{x,x,house,fence,NULL}', '{well,wall,house}')
GROUP BY 1 ORDER BY 1;

-- Detail within the tolerance is no corner.
SELECT tolerance, count(*)
FROM CAST('POLYGON((0 0, 10 0, 11 0.5, 12 0, 30 0, 30 20, 0 25, 0 0))' AS geometry) AS g,
     unnest(ARRAY[0.1, 1]) AS tolerance,
     warp.match(ARRAY[g], ARRAY[ST_Translate(g, 2, 2)], 10, jsonb_build_object('tolerance', tolerance))
GROUP BY 1 ORDER BY 1;

SELECT count(*) FROM maps, warp.match(subject, reference, NULL);
SELECT count(*) FROM maps, warp.match(subject, reference, 0);
SELECT count(*) FROM maps, warp.match(subject, reference, 10, '{"radius": 1}');
SELECT count(*) FROM maps, warp.match(subject, reference, 10, '{"tolerance": -1}');
SELECT count(*) FROM maps, warp.match(subject, reference, 10, '{}', '{a,b,c,d,e}');
SELECT count(*) FROM maps, warp.match(subject, reference, 10, '{}', '{a,b,c,d,e}', '{a}');
SELECT count(*) FROM maps, warp.match(subject, ARRAY[ST_Point(1, 2, 4326)], 10);
SELECT count(*) FROM maps, warp.match(subject, ARRAY[ST_Point(1e300, 2, 2056)], 10);
SELECT count(*) FROM maps, warp.match(subject, ARRAY['SRID=2056;CIRCULARSTRING(0 0, 1 1, 2 0)'::geometry], 10);
