\set VERBOSITY terse
CREATE TEMP TABLE sample AS SELECT '{
    "file_type": "triangulation_file", "format_version": "1.0", "transformed_components": ["horizontal"],
    "input_crs": "EPSG:2393+5717", "output_crs": "EPSG:3067",
    "vertices_columns": ["target_y", "target_x", "source_z", "source_x", "source_y"],
    "triangles_columns": ["idx_vertex1", "idx_vertex2", "idx_vertex3"],
    "vertices": [[1, 2, 0, 0, 0], [1, 10, 0, 4, 0], [9, 2, 0, 0, 4]], "triangles": [[0, 2, 1]]
}'::jsonb AS file;

-- Columns go by name. The map is (2x + 2, 2y + 1).
SELECT ST_AsEWKT(warp.apply(ST_Point(1, 2, 2393), warp.from_tinshift(file))) AS imported,
       ST_AsEWKT(warp.apply(ST_Point(1, 2, 2393), warp.from_tinshift(warp.to_tinshift(warp.from_tinshift(file)))), 9) AS again,
       ST_AsEWKT(warp.apply(ST_Point(9, 9), warp.from_tinshift(file, '{"source_srid": 0, "outside": "extend"}')), 9) AS extended
FROM sample;

SELECT warp.apply(ST_Point(9, 9, 2393), warp.from_tinshift(file)) FROM sample;
SELECT warp.from_tinshift(file - 'triangles') FROM sample;
SELECT warp.from_tinshift(file || '{"transformed_components": ["vertical"]}') FROM sample;
SELECT warp.from_tinshift(file || '{"fallback_strategy": "nearest_side"}') FROM sample;
SELECT warp.from_tinshift(file || '{"triangles": [[0, 1, 3]]}') FROM sample;
SELECT warp.from_tinshift(file || '{"triangles": [[0, 1, 1]]}') FROM sample;
SELECT warp.from_tinshift(file || '{"vertices": [[1, 2, 3]]}') FROM sample;
SELECT warp.from_tinshift(NULL);
-- A file may have a byte-order mark, and further columns of any type.
SELECT warp.from_tinshift_file('\xefbbbf' || convert_to((file || '{"vertices":
    [[1, 2, "A", 0, 0], [1, 10, null, 4, 0], [9, 2, {"a": [true]}, 0, 4]]}')::text, 'UTF8'))::text
    = warp.from_tinshift(file)::text AS same FROM sample;
SELECT warp.from_tinshift(jsonb_set(file, '{vertices,1,3}', '"4"')) FROM sample;
SELECT warp.from_tinshift_file(E'{\n  "vertices": [[1, 2,]]}');
SELECT warp.from_tinshift_file('\x1f8b0800');
SELECT warp.from_tinshift_file('');
SELECT warp.from_tinshift_file(NULL);
SELECT warp.from_triangles(ST_MakeEnvelope(0, 0, 1, 1), ST_MakeEnvelope(0, 0, 1, 1));
