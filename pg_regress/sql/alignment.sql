-- The subject comes to a fixed reference. NULLs and empties keep their places, and a new vertex gets Z and M.
SELECT layer, ordinal, ST_AsEWKT(geom)
FROM warp.align(
    ARRAY[NULL, 'SRID=2056;LINESTRING ZM (0 1 0 10, 100 1 8 50)', 'SRID=2056;POLYGON EMPTY']::geometry[],
    ARRAY['SRID=2056;LINESTRING(0 0, 25 -1, 100 0)']::geometry[], 3);

-- Equal sigmas meet half way, except at a pin.
SELECT layer, ordinal, ST_AsText(geom)
FROM warp.align(ARRAY['LINESTRING(0 2, 50 2, 100 2)'::geometry], ARRAY['LINESTRING(0 0, 100 0)'::geometry], 3,
                jsonb_build_object('reference_sigma', 1, 'pins', ST_Point(50, 2)));

-- A map of no rows leaves the other as it is.
SELECT layer, ordinal, ST_AsText(geom) FROM warp.align(ARRAY['POINT(1 2)'::geometry], NULL, 3);

-- Bad input.
SELECT * FROM warp.align('{}', '{}', NULL);
SELECT * FROM warp.align('{}', '{}', 0);
SELECT * FROM warp.align('{}', '{}', 1, '{"subject_sigma": 0}');
SELECT * FROM warp.align('{}', '{}', 1, '{"sigma": 1}');
SELECT * FROM warp.align('{}', '{}', 1, '{"pins": [1, 2]}');
SELECT * FROM warp.align(ARRAY[ST_Point(0, 0, 2056)], ARRAY[ST_Point(0, 0, 21781)], 1);
SELECT * FROM warp.align(ARRAY[ST_Point(0, 'NaN')], '{}', 1);
SELECT * FROM warp.align(ARRAY['CIRCULARSTRING(0 0, 1 1, 2 0)'::geometry], '{}', 1);
