CREATE FUNCTION pg_temp.rows_of(file bytea, options jsonb DEFAULT NULL)
RETURNS TABLE (id text, source text, target text, enabled boolean, sigma float8)
BEGIN ATOMIC
    SELECT id, ST_AsEWKT(source), ST_AsEWKT(target), enabled, sigma FROM warp.read_points(file, options);
END;

-- QGIS has the target first, and its CRS is the target's.
SELECT * FROM pg_temp.rows_of(E'#CRS: EPSG:2056\nmapX,mapY,pixelX,pixelY,enable\n10.5,20,1,-2,1\n30,40,3,-4,0');
SELECT * FROM pg_temp.rows_of(E'A7\t1\t2\t10.5\t20', '{"source_srid": 21781, "target_srid": 2056}');
SELECT * FROM pg_temp.rows_of(E'1.5 2 10 20 1\n3 4 30 40 -1\n5 6 50 60 0');
SELECT * FROM pg_temp.rows_of(E'Sheet 4\r\nName;To X;To Y;From X;From Y;Sigma\r\nA;10,5;20;1;2;0,02\r\n;30;40;3;4;\r\n');

-- Ids arrive in the database's encoding.
SELECT convert_to(id, 'UTF8') = '\xc3a9' AS is_e_acute
FROM warp.read_points('sx sy tx ty id\0121 2 3 4 \351', '{"encoding": "WIN1252"}');

-- What a file leaves open is an error that names the option.
SELECT * FROM warp.read_points('1 2 3 4 1');
SELECT * FROM warp.read_points(E'x1,y1,x2,y2\n1,2,3,4');
SELECT * FROM warp.read_points(E'sx;sy;tx;ty\n1.234;2;3;4');
SELECT * FROM warp.read_points(E'1 2 3 4\n\n1 2 three 4');
SELECT * FROM warp.read_points('1 2 3 4', '{"format": "dxf"}');
SELECT * FROM warp.read_points('1 2 3 4', '{"srid": 1}');
SELECT * FROM warp.read_points('');
SELECT * FROM warp.read_points(NULL);

-- A list with one side is no file of pairs.
SELECT * FROM warp.read_points(E'1 431200.125 5612400.500 88.25\n2 431260.750 5612415.250 88.90');
SELECT * FROM warp.read_points(E'Name,y,x\nA1,602.5,709.5');
SELECT id, ST_AsEWKT(geom), code FROM warp.read_coordinates(E'1 10.5 20.5 3.25 iron pin\n2 30.5 40.5');
SELECT id, ST_AsEWKT(geom), code FROM warp.read_coordinates('A,20.5,10.5,3.25,IP', '{"format": "pnezd", "srid": 2056}');
SELECT id, ST_AsEWKT(geom), code FROM warp.read_coordinates(E'Nr;Hoch;Rechts;Z\n007;20,5;10,5;3', '{"columns": {"z": null}}');
SELECT * FROM warp.read_coordinates(E'x,y,lon,lat\n10,20,7.5,47.5');
SELECT * FROM warp.read_coordinates(NULL);

-- Other programs' files are read, or named.
SELECT * FROM pg_temp.rows_of(E'x,y,lon,lat\n10,20,7.5,47.5');
SELECT * FROM pg_temp.rows_of('120 340 431200.1 5612400.5 88.2');
SELECT * FROM pg_temp.rows_of(E'; Base Image (x,y), Warp Image (x,y)\n;\n120 150 20 30');
SELECT * FROM warp.read_points(E'!table\nDefinition Table\n  Type "RASTER"');

-- Written and read again, the pairs give the same model, byte for byte.
CREATE TEMP TABLE model AS
SELECT warp.fit(ST_Point(x / 3.0, y / 7.0), ST_Point(2600000 + x / 3.1, 1200000 + y / 7.1, 2056), 'tin') AS m
FROM generate_series(1, 4) x, generate_series(1, 4) y;

SELECT format, (SELECT warp.fit(source, target, 'tin')::text
                FROM warp.read_points(convert_to(warp.to_points(m, format), 'UTF8'), '{"target_srid": 2056}')) = m::text AS same
FROM model, unnest('{qgis,arcgis,grass,csv,tsv}'::text[]) AS format;

SELECT warp.to_points(warp.fit(source, target, 'tin'), 'qgis')
FROM warp.read_points(E'0 0 10.5 20\n0 1 10.5 21\n1 0 11.5 20', '{"target_srid": 2056}');
SELECT warp.to_points(m, 'dxf') FROM model;
SELECT warp.to_points(NULL, 'csv');

-- An inverse runs the other way.
SELECT warp.to_points(warp.inverse(warp.fit(source, target, 'translation')), 'arcgis') = E'10\t20\t1\t2\n' AS is_reversed
FROM warp.read_points('1 2 10 20');
