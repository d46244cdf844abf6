-- Given meshes, and PROJ's triangulation files.

CREATE FUNCTION warp.from_tinshift(file jsonb, options jsonb DEFAULT NULL) RETURNS warp.model
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_from_tinshift';
COMMENT ON FUNCTION warp.from_tinshift IS 'the model in a PROJ tinshift file';

CREATE FUNCTION warp.from_tinshift_file(file bytea, options jsonb DEFAULT NULL) RETURNS warp.model
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_from_tinshift_file';
COMMENT ON FUNCTION warp.from_tinshift_file IS 'the model in a PROJ tinshift file, given as it was saved';

CREATE FUNCTION warp.to_tinshift(model warp.model, options jsonb DEFAULT NULL) RETURNS jsonb
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_to_tinshift';
COMMENT ON FUNCTION warp.to_tinshift IS 'a PROJ tinshift file: exact for a TIN, and otherwise within options.tolerance';

CREATE FUNCTION warp._from_triangles_step(internal, geometry, geometry) RETURNS internal
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10 AS 'MODULE_PATHNAME', 'warp_from_triangles_step';
COMMENT ON FUNCTION warp._from_triangles_step(internal, geometry, geometry) IS
    'collects a row for warp.from_triangles';

CREATE FUNCTION warp._from_triangles_step(internal, geometry, geometry, jsonb) RETURNS internal
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10 AS 'MODULE_PATHNAME', 'warp_from_triangles_step';
COMMENT ON FUNCTION warp._from_triangles_step(internal, geometry, geometry, jsonb) IS
    'collects a row for warp.from_triangles';

CREATE FUNCTION warp._from_triangles_final(internal) RETURNS warp.model
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_from_triangles_final';
COMMENT ON FUNCTION warp._from_triangles_final IS 'joins the collected triangles into a model';

CREATE AGGREGATE warp.from_triangles(source geometry, target geometry) (
    SFUNC = warp._from_triangles_step, STYPE = internal, FINALFUNC = warp._from_triangles_final, PARALLEL = SAFE
);
COMMENT ON AGGREGATE warp.from_triangles(geometry, geometry) IS 'a model on the given triangles';

CREATE AGGREGATE warp.from_triangles(source geometry, target geometry, options jsonb) (
    SFUNC = warp._from_triangles_step, STYPE = internal, FINALFUNC = warp._from_triangles_final, PARALLEL = SAFE
);
COMMENT ON AGGREGATE warp.from_triangles(geometry, geometry, jsonb) IS
    'a model on the given triangles; options: outside, snap';

