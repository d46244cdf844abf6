-- Shapes and measurements.

CREATE FUNCTION warp.conditions(geoms geometry[], options jsonb DEFAULT NULL)
    RETURNS TABLE (kind text, points geometry, value float8, sigma float8)
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_conditions';
COMMENT ON FUNCTION warp.conditions IS 'the right angles, straight lines and junctions of a map, as rows for warp.adjust';

CREATE FUNCTION warp._adjust_final(internal) RETURNS warp.model
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_adjust_final';
COMMENT ON FUNCTION warp._adjust_final IS 'adjusts a model to the collected rows';

-- An aggregate cannot have default arguments, so each length of call is its own, for a model and for a name.
DO $$
DECLARE
    form record;
BEGIN
    FOR form IN
        SELECT symbol, volatility,
            concat_ws(', ', VARIADIC ARRAY[model, 'kind text, points geometry, value float8, sigma float8']
                || ('{options jsonb, set text}'::text[])[:extra]) AS arguments
        FROM (VALUES ('model warp.model', 'warp_adjust_step', 'IMMUTABLE'), ('model text', 'warp_adjust_named_step', 'STABLE'))
            AS models (model, symbol, volatility),
        generate_series(0, 2) AS extra
    LOOP
        EXECUTE format($template$
            CREATE FUNCTION warp._adjust_step(internal, %1$s) RETURNS internal
                LANGUAGE c %3$s PARALLEL SAFE COST 10 AS 'MODULE_PATHNAME', %2$L;
            COMMENT ON FUNCTION warp._adjust_step(internal, %1$s) IS 'collects a row for warp.adjust';
            CREATE AGGREGATE warp.adjust(%1$s) (
                SFUNC = warp._adjust_step, STYPE = internal, FINALFUNC = warp._adjust_final, PARALLEL = SAFE
            );
            COMMENT ON AGGREGATE warp.adjust(%1$s) IS 'a model, corrected so that conditions and measurements hold';
        $template$, form.arguments, form.symbol, form.volatility);
    END LOOP;
END
$$;

CREATE FUNCTION warp.checks(model warp.model)
    RETURNS TABLE (
        kind text, points geometry, value float8, sigma float8,
        residual float8, redundancy float8, standardized float8, dropped boolean
    )
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10000 AS 'MODULE_PATHNAME', 'warp_checks';
COMMENT ON FUNCTION warp.checks IS 'the rows that a model was adjusted to, and how each of them holds';
