-- Every geometry type keeps its structure, Z and M, and gets the targets' SRID and a correct box.
-- The controls follow an affine map, so ST_Affine gives the expected coordinates.
CREATE TEMP TABLE model AS
SELECT warp.fit(p, ST_SetSRID(ST_Affine(p, 1, 0.25, -0.25, 1, 1000, 2000), 21781), 'tin') AS m
FROM (SELECT ST_Point(x, y, 2056) AS p FROM generate_series(-64, 64, 64) x, generate_series(-64, 64, 64) y) grid;

CREATE TEMP TABLE shapes AS
SELECT ST_SetSRID(dimensions, 2056) AS geom
FROM unnest(ARRAY[
    'POINT(1 2)', 'POINT EMPTY', 'LINESTRING(0 0, 3 4)', 'LINESTRING(0 0, 3 4, 500 9)', 'LINESTRING EMPTY',
    'POLYGON((0 0, 9 0, 9 9, 0 9, 0 0), (1 1, 1 2, 2 2, 1 1))', 'POLYGON((0 0, 9 0, 9 9, 0 0))', 'POLYGON EMPTY',
    'MULTIPOINT(1 2, EMPTY, 3 4)', 'MULTILINESTRING((0 0, 1 1), EMPTY, (2 2, 3 5))', 'MULTIPOLYGON EMPTY',
    'MULTIPOLYGON(((0 0, 9 0, 9 9, 0 0)), ((20 0, 29 0, 29 9, 20 0)))', 'GEOMETRYCOLLECTION EMPTY',
    'GEOMETRYCOLLECTION(POINT EMPTY, GEOMETRYCOLLECTION(POINT(1 1), CIRCULARSTRING(0 0, 1 1, 2 0)))',
    'CIRCULARSTRING(0 0, 1 3, 8 0)', 'CIRCULARSTRING(0 0, 4 0, 0 0)', 'CIRCULARSTRING EMPTY',
    'COMPOUNDCURVE(CIRCULARSTRING(0 0, 1 1, 2 0), (2 0, 5 5))',
    'CURVEPOLYGON(COMPOUNDCURVE(CIRCULARSTRING(0 0, 4 4, 8 0), (8 0, 0 0)), (3 1, 4 1, 4 2, 3 1))',
    'MULTICURVE((0 0, 1 1), CIRCULARSTRING(0 0, 1 1, 2 0))',
    'MULTISURFACE(CURVEPOLYGON(CIRCULARSTRING(0 0, 4 0, 0 0)), ((9 9, 12 9, 12 12, 9 9)))',
    'TRIANGLE((0 0, 4 0, 0 4, 0 0))', 'TRIANGLE EMPTY', 'TIN(((0 0, 4 0, 0 4, 0 0)), ((4 0, 4 4, 0 4, 4 0)))',
    'POLYHEDRALSURFACE(((0 0, 4 0, 4 4, 0 4, 0 0)), ((4 0, 8 0, 4 4, 4 0)))'
]::geometry[]) AS flat,
LATERAL (VALUES (flat), (ST_Force3DZ(flat, 7.1)), (ST_Force3DM(flat, 0.3)), (ST_Force4D(flat, 7.1, 0.3))) AS v (dimensions);

CREATE TEMP VIEW results AS
SELECT warp.apply(geom, m) AS actual, ST_SetSRID(ST_Affine(geom, 1, 0.25, -0.25, 1, 1000, 2000), 21781) AS expected
FROM shapes, model;

SELECT count(*) AS shapes, count(*) FILTER (WHERE ST_AsEWKT(actual, 9) = ST_AsEWKT(expected, 9)) AS as_expected FROM results;

-- The stored box is the one that PostGIS computes afresh.
SELECT ST_AsText(actual) AS wrong_box FROM results
WHERE NOT ST_IsEmpty(actual) AND NOT (actual ~= ST_GeomFromEWKB(ST_AsEWKB(actual)) AND actual ~~= ST_GeomFromEWKB(ST_AsEWKB(actual)));

SELECT warp.apply(NULL::geometry, m) IS NULL AS null_geometry, warp.apply(NULL::geometry, NULL::warp.model) IS NULL AS both_null FROM model;

\set VERBOSITY terse
SELECT warp.apply(ST_Point(1, 1, 2056), NULL::warp.model);
SELECT warp.apply(ST_Point(1, 1, 4326), m) FROM model;
SELECT warp.apply(ST_Point(1, 1), m) FROM model;
SELECT warp.apply(ST_Point('NaN', 'NaN', 2056), m) FROM model;
SELECT warp.apply(ST_Point('NaN', 'NaN', 2056), m, '{}') FROM model;
SELECT warp.apply(ST_Point(1, 'Infinity', 2056), m) FROM model;
SELECT warp.apply(ST_Point(1e300, 1, 2056), m) FROM model;
SELECT warp.apply(ST_MakeLine(ARRAY[ST_Point(0, 0, 2056)]), m, '{"tolerance": 1}') FROM model;
SELECT warp.apply(ST_MakeEnvelope(0, 0, 9, 9, 2263), warp.fit('SRID=2263;MULTIPOINT(0 0, 100 0)', 'SRID=32118;MULTIPOINT(0 0, 30.48 0)'),
                  '{"shape": "rigid"}');
