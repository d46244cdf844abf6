-- Finding control points in two maps of one place.

CREATE FUNCTION warp.match(
    subject geometry[], reference geometry[], max_distance float8, options jsonb DEFAULT '{}',
    subject_class text[] DEFAULT NULL, reference_class text[] DEFAULT NULL
) RETURNS TABLE (source geometry, target geometry, score float8, subject_index integer, reference_index integer)
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_match';
COMMENT ON FUNCTION warp.match IS 'the vertices that two maps have in common, as control pairs for warp.fit';
