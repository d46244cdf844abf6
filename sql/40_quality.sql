-- Judging a model.

CREATE FUNCTION warp.describe(model warp.model) RETURNS jsonb
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10000 AS 'MODULE_PATHNAME', 'warp_describe';
COMMENT ON FUNCTION warp.describe IS 'the method, controls, fitted parameters and errors of a model';

CREATE FUNCTION warp.uncertainty(point geometry, model warp.model) RETURNS float8
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10000 AS 'MODULE_PATHNAME', 'warp_uncertainty';
COMMENT ON FUNCTION warp.uncertainty IS 'the root mean square position error at a point, both axes together';

CREATE FUNCTION warp.triangles(model warp.model) RETURNS TABLE (source geometry, target geometry, flipped boolean)
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME', 'warp_triangles';
COMMENT ON FUNCTION warp.triangles IS 'the triangles of a model''s controls, before and after';

CREATE FUNCTION warp.residuals(model warp.model)
    RETURNS TABLE (source geometry, target geometry, residual float8, loo_error float8, suspect boolean)
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10000 AS 'MODULE_PATHNAME', 'warp_residuals';
COMMENT ON FUNCTION warp.residuals IS 'each control''s miss, its miss when left out, and whether it looks like a blunder';

CREATE FUNCTION warp.control_errors(model warp.model) RETURNS TABLE (
    source geometry, target geometry, sigma float8, is_pin boolean, dx float8, dy float8, loo_dx float8, loo_dy float8,
    standardized float8, suspect boolean
) LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10000 AS 'MODULE_PATHNAME', 'warp_control_errors';
COMMENT ON FUNCTION warp.control_errors IS 'each control''s misses along both axes, and how unusual they are';

CREATE FUNCTION warp.compare(model warp.model)
    RETURNS TABLE (method text, rmse_x float8, rmse_y float8, cv_rmse float8)
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100000 ROWS 14 AS 'MODULE_PATHNAME', 'warp_compare';
COMMENT ON FUNCTION warp.compare IS 'the residuals and leave-one-out error of every method on a model''s controls';

CREATE FUNCTION warp._fold_pieces(model warp.model) RETURNS geometry
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_fold_pieces';
COMMENT ON FUNCTION warp._fold_pieces IS 'the triangles or cells that a model turns over';

-- GEOS seldom looks for a cancel, so it gets the pieces one region at a time. They are not ordered by the geometry
-- itself, since pg_upgrade restores this function before PostGIS's operator class.
CREATE FUNCTION warp._united_folds(model warp.model) RETURNS geometry
    LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE COST 100000
RETURN (
    SELECT ST_Multi(coalesce((
        SELECT ST_Union(part ORDER BY region) FROM (
            SELECT region, ST_Union(geom ORDER BY path) AS part
            FROM (
                SELECT geom, path, ntile(8) OVER (ORDER BY ST_XMin(geom::box3d), path) AS region FROM ST_Dump(pieces)
            ) AS sorted GROUP BY region
        ) AS parts), pieces))
    FROM warp._fold_pieces(model) AS pieces
);
COMMENT ON FUNCTION warp._united_folds IS 'the work of warp.folds';

CREATE FUNCTION warp.folds(model warp.model) RETURNS geometry
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_folds';
COMMENT ON FUNCTION warp.folds IS 'where a model turns the plane over, in its source coordinates; empty if nowhere';

CREATE FUNCTION warp.vectors(model warp.model, spacing float8 DEFAULT NULL)
    RETURNS TABLE (geom geometry, dx float8, dy float8)
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME', 'warp_vectors';
COMMENT ON FUNCTION warp.vectors IS 'a model''s correction at the points of a grid';

CREATE FUNCTION warp.plot(model warp.model, geom geometry DEFAULT NULL) RETURNS text
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_plot';
COMMENT ON FUNCTION warp.plot IS 'an SVG picture of a model, and of a geometry before and after';

CREATE FUNCTION warp.plot(model warp.model, geom geometry, options jsonb) RETURNS text
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_plot';
COMMENT ON FUNCTION warp.plot(warp.model, geometry, jsonb) IS 'an SVG picture of a model; options: extent, labels';

