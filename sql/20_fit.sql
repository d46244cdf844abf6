-- Fitting. An aggregate cannot have default arguments, so each length of call is its own.

CREATE FUNCTION warp._fit_final(internal) RETURNS warp.model
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_fit_final';
COMMENT ON FUNCTION warp._fit_final IS 'fits the collected controls';

DO $$
DECLARE
    form record;
BEGIN
    FOR form IN
        SELECT name, purpose, concat_ws(', ', VARIADIC required || optional[:extra]) AS arguments
        FROM (VALUES
            ('fit', '{source geometry, target geometry}'::text[],
             'fits a model to pairs of points, or of geometries with equally many vertices'),
            ('fit_links', '{link geometry}', 'fits a model to lines that run from source to target')
        ) AS aggregates (name, required, purpose),
        (VALUES ('{method text, options jsonb, sigma float8}'::text[])) AS rest (optional),
        generate_series(0, 3) AS extra
    LOOP
        EXECUTE format($template$
            CREATE FUNCTION warp._%1$s_step(internal, %2$s) RETURNS internal
                LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10 AS 'MODULE_PATHNAME', 'warp_%1$s_step';
            COMMENT ON FUNCTION warp._%1$s_step(internal, %2$s) IS 'collects a row for warp.%1$s';
            CREATE AGGREGATE warp.%1$s(%2$s) (
                SFUNC = warp._%1$s_step, STYPE = internal, FINALFUNC = warp._fit_final, PARALLEL = SAFE
            );
            COMMENT ON AGGREGATE warp.%1$s(%2$s) IS %3$L;
        $template$, form.name, form.arguments, form.purpose);
    END LOOP;
END
$$;

CREATE FUNCTION warp._fit_baselines_step(internal, geometry, geometry, float8, float8, jsonb, float8) RETURNS internal
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10 AS 'MODULE_PATHNAME', 'warp_fit_baselines_step';
COMMENT ON FUNCTION warp._fit_baselines_step IS 'collects a row for warp.fit_baselines';

CREATE FUNCTION warp._fit_baselines_final(internal) RETURNS warp.model
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_fit_baselines_final';
COMMENT ON FUNCTION warp._fit_baselines_final IS 'fits the collected baselines';

CREATE AGGREGATE warp.fit_baselines(
    from_point geometry, to_point geometry, dx float8, dy float8, options jsonb, sigma float8
) (SFUNC = warp._fit_baselines_step, STYPE = internal, FINALFUNC = warp._fit_baselines_final, PARALLEL = SAFE);
COMMENT ON AGGREGATE warp.fit_baselines(geometry, geometry, float8, float8, jsonb, float8) IS
    'fits a model to measured vectors between stored points, holding options.origin fixed';

CREATE FUNCTION warp.inverse(model warp.model) RETURNS warp.model
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_inverse';
COMMENT ON FUNCTION warp.inverse IS 'the model that undoes a model';

CREATE FUNCTION warp.confine(model warp.model, area geometry, fade float8 DEFAULT NULL) RETURNS warp.model
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_confine';
COMMENT ON FUNCTION warp.confine IS 'a model that fades out towards the boundary of an area, and moves nothing beyond it';

CREATE FUNCTION warp.pin(model warp.model, points geometry) RETURNS warp.model
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_pin';
COMMENT ON FUNCTION warp.pin IS 'a model under which every vertex of points keeps its bits';

