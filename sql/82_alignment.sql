-- Aligning two maps line to line.

CREATE FUNCTION warp.align(subject geometry[], reference geometry[], max_distance float8, options jsonb DEFAULT '{}')
    RETURNS TABLE (layer text, ordinal integer, geom geometry)
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_align';
COMMENT ON FUNCTION warp.align IS 'two maps with their common lines made to coincide, by least squares';
