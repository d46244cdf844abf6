-- Warping. Not STRICT: a NULL model must be an error, or one UPDATE could erase a table.
-- A parcel of ten vertices takes about as long as 100 simple operators.

CREATE FUNCTION warp.apply(geom geometry, model warp.model) RETURNS geometry
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'warp_apply';
COMMENT ON FUNCTION warp.apply(geometry, warp.model) IS 'warps each vertex of a geometry';

CREATE FUNCTION warp.apply(geom geometry, model warp.model, options jsonb) RETURNS geometry
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 2000 AS 'MODULE_PATHNAME', 'warp_apply';
COMMENT ON FUNCTION warp.apply(geometry, warp.model, jsonb) IS
    'warps a geometry; options: tolerance (adds vertices), shape (rigid or similar), grid (rounds)';

CREATE FUNCTION warp.rectangle(geom geometry) RETURNS geometry
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 500 AS 'MODULE_PATHNAME', 'warp_rectangle';
COMMENT ON FUNCTION warp.rectangle IS 'the least-squares rectangle through a four-cornered polygon';

