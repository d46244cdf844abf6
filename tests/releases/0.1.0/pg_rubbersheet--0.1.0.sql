\echo Use "CREATE EXTENSION pg_rubbersheet CASCADE" to load this file. \quit

-- The files of sql/ are joined in order to make this script. While it runs, PostGIS's schema is on
-- the search path. Later it may not be, so bodies that use PostGIS are bound now, with RETURN or
-- BEGIN ATOMIC.

-- Whoever owns the schema, or may create in it, could replace what the functions call.
DO $$
BEGIN
    IF EXISTS (
        SELECT FROM pg_catalog.pg_namespace AS n JOIN pg_catalog.pg_roles AS r ON r.oid = n.nspowner
        WHERE n.nspname = 'warp' AND NOT r.rolsuper
    ) THEN
        RAISE EXCEPTION 'schema "warp" exists, and its owner is not a superuser'
            USING ERRCODE = 'insufficient_privilege', HINT = 'Rename that schema, or change its owner.';
    END IF;
END
$$;

GRANT USAGE ON SCHEMA warp TO PUBLIC;

-- The type warp.model.

CREATE TYPE warp.model;

CREATE FUNCTION warp._model_in(cstring) RETURNS warp.model
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'warp_model_in';
COMMENT ON FUNCTION warp._model_in IS 'reads and verifies the text form of a model';

CREATE FUNCTION warp._model_out(warp.model) RETURNS cstring
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'warp_model_out';
COMMENT ON FUNCTION warp._model_out IS 'writes the text form of a model';

CREATE FUNCTION warp._model_receive(internal) RETURNS warp.model
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'warp_model_receive';
COMMENT ON FUNCTION warp._model_receive IS 'reads and verifies the binary form of a model';

CREATE FUNCTION warp._model_send(warp.model) RETURNS bytea
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'warp_model_send';
COMMENT ON FUNCTION warp._model_send IS 'writes the binary form of a model';

-- Stored uncompressed, so that the header can be fetched by itself.
CREATE TYPE warp.model (
    INPUT = warp._model_in, OUTPUT = warp._model_out,
    RECEIVE = warp._model_receive, SEND = warp._model_send,
    STORAGE = external
);
COMMENT ON TYPE warp.model IS 'a fitted warp with its control points; versioned and checksummed';

CREATE FUNCTION warp._model_from_bytea(bytea) RETURNS warp.model
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'warp_model_from_bytea';
COMMENT ON FUNCTION warp._model_from_bytea IS 'verifies the bytes of a model';

CREATE CAST (bytea AS warp.model) WITH FUNCTION warp._model_from_bytea(bytea);
CREATE CAST (warp.model AS bytea) WITHOUT FUNCTION;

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

-- Warping. Not STRICT: a NULL model must be an error, or one UPDATE could erase a table.
-- A parcel of ten vertices takes about as long as 100 simple operators.

CREATE FUNCTION warp.apply(geom geometry, model warp.model) RETURNS geometry
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'warp_apply';
COMMENT ON FUNCTION warp.apply(geometry, warp.model) IS 'warps each vertex of a geometry';

CREATE FUNCTION warp.apply(geom geometry, model warp.model, options jsonb) RETURNS geometry
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 2000 AS 'MODULE_PATHNAME', 'warp_apply';
COMMENT ON FUNCTION warp.apply(geometry, warp.model, jsonb) IS
    'warps a geometry; options: tolerance (adds vertices), shape (rigid or similar)';

CREATE FUNCTION warp.rectangle(geom geometry) RETURNS geometry
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 500 AS 'MODULE_PATHNAME', 'warp_rectangle';
COMMENT ON FUNCTION warp.rectangle IS 'the least-squares rectangle through a four-cornered polygon';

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

CREATE FUNCTION warp.residuals(model warp.model)
    RETURNS TABLE (source geometry, target geometry, residual float8, loo_error float8, suspect boolean)
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10000 AS 'MODULE_PATHNAME', 'warp_residuals';
COMMENT ON FUNCTION warp.residuals IS 'each control''s miss, its miss when left out, and whether it looks like a blunder';

CREATE FUNCTION warp.compare(model warp.model)
    RETURNS TABLE (method text, rmse_x float8, rmse_y float8, cv_rmse float8)
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100000 ROWS 14 AS 'MODULE_PATHNAME', 'warp_compare';
COMMENT ON FUNCTION warp.compare IS 'the residuals and leave-one-out error of every method on a model''s controls';

CREATE FUNCTION warp._fold_pieces(model warp.model) RETURNS geometry
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_fold_pieces';
COMMENT ON FUNCTION warp._fold_pieces IS 'the triangles or cells that a model turns over';

CREATE FUNCTION warp.folds(model warp.model) RETURNS geometry
    LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE COST 100000
    RETURN ST_Multi(ST_UnaryUnion(warp._fold_pieces(model)));
COMMENT ON FUNCTION warp.folds IS 'where a model turns the plane over, in its source coordinates; empty if nowhere';

CREATE FUNCTION warp.vectors(model warp.model, spacing float8 DEFAULT NULL)
    RETURNS TABLE (geom geometry, dx float8, dy float8)
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME', 'warp_vectors';
COMMENT ON FUNCTION warp.vectors IS 'a model''s correction at the points of a grid';

CREATE FUNCTION warp.plot(model warp.model, geom geometry DEFAULT NULL) RETURNS text
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_plot';
COMMENT ON FUNCTION warp.plot IS 'an SVG picture of a model, and of a geometry before and after';

-- Given meshes, and PROJ's triangulation files.

CREATE FUNCTION warp.from_tinshift(file jsonb, options jsonb DEFAULT NULL) RETURNS warp.model
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_from_tinshift';
COMMENT ON FUNCTION warp.from_tinshift IS 'the model in a PROJ tinshift file';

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

