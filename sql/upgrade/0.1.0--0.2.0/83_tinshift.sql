-- PROJ's triangulation files.

CREATE FUNCTION warp.from_tinshift_file(file bytea, options jsonb DEFAULT NULL) RETURNS warp.model
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_from_tinshift_file';
COMMENT ON FUNCTION warp.from_tinshift_file IS 'the model in a PROJ tinshift file, given as it was saved';

