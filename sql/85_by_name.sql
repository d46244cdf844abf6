-- Every function that takes a model also takes the name of a saved one.
--
-- PostgreSQL reads an untyped literal as text, so these get a model's text form too. The planner inlines
-- them, which leaves such a literal as immutable as it is in the function itself.

CREATE FUNCTION warp._model(name text) RETURNS warp.model LANGUAGE sql STABLE PARALLEL SAFE
RETURN CASE
    WHEN name IS NULL THEN NULL
    -- No name but a survey's is that long.
    WHEN length(name) > 200 AND NOT starts_with(name, 'survey:') THEN name::warp.model
    ELSE warp.load(name)
END;
COMMENT ON FUNCTION warp._model IS 'the newest model of that name, or the one whose text form it is';

CREATE FUNCTION warp.inverse(model text) RETURNS warp.model
    LANGUAGE sql STABLE PARALLEL SAFE RETURN warp.inverse(warp._model(model));
COMMENT ON FUNCTION warp.inverse(text) IS 'the same for a named model';

CREATE FUNCTION warp.confine(model text, area geometry, fade float8 DEFAULT NULL) RETURNS warp.model
    LANGUAGE sql STABLE PARALLEL SAFE RETURN warp.confine(warp._model(model), area, fade);
COMMENT ON FUNCTION warp.confine(text, geometry, float8) IS 'the same for a named model';

CREATE FUNCTION warp.pin(model text, points geometry) RETURNS warp.model
    LANGUAGE sql STABLE PARALLEL SAFE RETURN warp.pin(warp._model(model), points);
COMMENT ON FUNCTION warp.pin(text, geometry) IS 'the same for a named model';

CREATE FUNCTION warp.describe(model text) RETURNS jsonb
    LANGUAGE sql STABLE PARALLEL SAFE RETURN warp.describe(warp._model(model));
COMMENT ON FUNCTION warp.describe(text) IS 'the same for a named model';

CREATE FUNCTION warp.uncertainty(point geometry, model text) RETURNS float8
    LANGUAGE sql STABLE PARALLEL SAFE RETURN warp.uncertainty(point, warp._model(model));
COMMENT ON FUNCTION warp.uncertainty(geometry, text) IS 'the same for a named model';

CREATE FUNCTION warp.triangles(model text)
    RETURNS TABLE (source geometry, target geometry, flipped boolean)
    LANGUAGE sql STABLE PARALLEL SAFE BEGIN ATOMIC SELECT * FROM warp.triangles(warp._model(model)); END;
COMMENT ON FUNCTION warp.triangles(text) IS 'the same for a named model';

CREATE FUNCTION warp.residuals(model text)
    RETURNS TABLE (source geometry, target geometry, residual float8, loo_error float8, suspect boolean)
    LANGUAGE sql STABLE PARALLEL SAFE BEGIN ATOMIC SELECT * FROM warp.residuals(warp._model(model)); END;
COMMENT ON FUNCTION warp.residuals(text) IS 'the same for a named model';

CREATE FUNCTION warp.control_errors(model text) RETURNS TABLE (
    source geometry, target geometry, sigma float8, is_pin boolean, dx float8, dy float8, loo_dx float8, loo_dy float8,
    standardized float8, suspect boolean
) LANGUAGE sql STABLE PARALLEL SAFE BEGIN ATOMIC SELECT * FROM warp.control_errors(warp._model(model)); END;
COMMENT ON FUNCTION warp.control_errors(text) IS 'the same for a named model';

CREATE FUNCTION warp.checks(model text)
    RETURNS TABLE (
        kind text, points geometry, value float8, sigma float8,
        residual float8, redundancy float8, standardized float8, dropped boolean
    )
    LANGUAGE sql STABLE PARALLEL SAFE BEGIN ATOMIC SELECT * FROM warp.checks(warp._model(model)); END;
COMMENT ON FUNCTION warp.checks(text) IS 'the same for a named model';

CREATE FUNCTION warp.compare(model text)
    RETURNS TABLE (method text, rmse_x float8, rmse_y float8, cv_rmse float8)
    LANGUAGE sql STABLE PARALLEL SAFE BEGIN ATOMIC SELECT * FROM warp.compare(warp._model(model)); END;
COMMENT ON FUNCTION warp.compare(text) IS 'the same for a named model';

CREATE FUNCTION warp.folds(model text) RETURNS geometry
    LANGUAGE sql STABLE PARALLEL SAFE RETURN warp.folds(warp._model(model));
COMMENT ON FUNCTION warp.folds(text) IS 'the same for a named model';

CREATE FUNCTION warp.vectors(model text, spacing float8 DEFAULT NULL)
    RETURNS TABLE (geom geometry, dx float8, dy float8)
    LANGUAGE sql STABLE PARALLEL SAFE BEGIN ATOMIC SELECT * FROM warp.vectors(warp._model(model), spacing); END;
COMMENT ON FUNCTION warp.vectors(text, float8) IS 'the same for a named model';

CREATE FUNCTION warp.plot(model text, geom geometry DEFAULT NULL) RETURNS text
    LANGUAGE sql STABLE PARALLEL SAFE RETURN warp.plot(warp._model(model), geom);
COMMENT ON FUNCTION warp.plot(text, geometry) IS 'the same for a named model';

CREATE FUNCTION warp.plot(model text, geom geometry, options jsonb) RETURNS text
    LANGUAGE sql STABLE PARALLEL SAFE RETURN warp.plot(warp._model(model), geom, options);
COMMENT ON FUNCTION warp.plot(text, geometry, jsonb) IS 'the same for a named model';

CREATE FUNCTION warp.to_points(model text, format text) RETURNS text
    LANGUAGE sql STABLE PARALLEL SAFE RETURN warp.to_points(warp._model(model), format);
COMMENT ON FUNCTION warp.to_points(text, text) IS 'the same for a named model';

CREATE FUNCTION warp.to_tinshift(model text, options jsonb DEFAULT NULL) RETURNS jsonb
    LANGUAGE sql STABLE PARALLEL SAFE RETURN warp.to_tinshift(warp._model(model), options);
COMMENT ON FUNCTION warp.to_tinshift(text, jsonb) IS 'the same for a named model';

CREATE FUNCTION warp.save(name text, model text) RETURNS integer
    LANGUAGE sql RETURN warp.save(name, warp._model(model));
COMMENT ON FUNCTION warp.save(text, text) IS 'stores the newest version of a named model under another name';

