-- Judging a model.

CREATE FUNCTION warp.describe(model warp.model) RETURNS jsonb
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10000 AS 'MODULE_PATHNAME', 'warp_describe';
COMMENT ON FUNCTION warp.describe IS 'the method, controls, fitted parameters and errors of a model';

CREATE FUNCTION warp.uncertainty(point geometry, model warp.model) RETURNS float8
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10000 AS 'MODULE_PATHNAME', 'warp_uncertainty';
COMMENT ON FUNCTION warp.uncertainty IS 'kriging''s root mean square position error at a point, both axes together';

CREATE FUNCTION warp.triangles(model warp.model) RETURNS TABLE (source geometry, target geometry, flipped boolean)
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME', 'warp_triangles';
COMMENT ON FUNCTION warp.triangles IS 'the triangles of a model''s controls, before and after';

