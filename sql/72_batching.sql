-- Cutting a job's rows into batches, and warping one. Nothing here writes, so a preview shares it all.

CREATE FUNCTION warp._place(geom geometry, x float8, y float8, reach float8, usual_size float8) RETURNS bigint
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'warp_place';
COMMENT ON FUNCTION warp._place IS 'a sort key that brings neighbours of like size together, within reach of x and y';

-- The settings make the text of any key exact, and readable under any other settings.
CREATE FUNCTION warp._cut_batches(plan jsonb)
    RETURNS TABLE (
        layer integer, batch integer, row_count integer, keys text[], sources geometry[], replaced geometry[],
        junctions bytea, angles text[]
    )
    LANGUAGE c STRICT ROWS 10 SET search_path = pg_catalog, pg_temp SET lc_monetary = 'C' SET jit = off
    SET DateStyle = 'ISO' SET IntervalStyle = 'iso_8601' SET extra_float_digits = 3 SET bytea_output = 'hex'
    AS 'MODULE_PATHNAME', 'warp_cut_areas';
COMMENT ON FUNCTION warp._cut_batches IS 'the rows of a plan in batches, each with the corners that lie on its edges';

CREATE FUNCTION warp._scale(model warp.model)
    RETURNS float8 LANGUAGE c IMMUTABLE STRICT AS 'MODULE_PATHNAME', 'warp_scale';
COMMENT ON FUNCTION warp._scale IS 'the targets'' units in one of the sources''';

CREATE FUNCTION warp._is_valid_linear(geom geometry) RETURNS boolean
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'warp_is_valid_linear';
COMMENT ON FUNCTION warp._is_valid_linear IS 'whether points, lines and polygons are valid; NULL for other types';

CREATE FUNCTION warp._is_valid(geom geometry) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
-- PostGIS fails to make lines of an empty curve.
RETURN CASE WHEN ST_IsEmpty(geom) THEN true ELSE warp._is_valid_linear(ST_ForceSFS(geom, '1.1')) IS TRUE END;
COMMENT ON FUNCTION warp._is_valid IS 'what ST_IsValid says, without its notices and quick to cancel';

CREATE FUNCTION warp._warp_batch(
    keys text[], sources geometry[], olds geometry[], junctions bytea, model warp.model, tolerance float8,
    is_checked boolean, settings jsonb, angles text[]
) RETURNS TABLE (
    results geometry[], changed integer, invalidated integer[], left_open integer[], added_vertices bigint,
    turned text[], remedy text
) LANGUAGE c STABLE STRICT ROWS 1 AS 'MODULE_PATHNAME', 'warp_transform_batch';
COMMENT ON FUNCTION warp._warp_batch IS
    'the new geometries of a batch, NULL where unchanged; and which turn invalid, or must do without junctions';

CREATE FUNCTION warp._is_face(job warp._jobs) RETURNS boolean LANGUAGE sql IMMUTABLE
RETURN (job).settings @> '{"topology": "face"}';
COMMENT ON FUNCTION warp._is_face IS 'whether a layer holds the boxes of a topology''s faces';

CREATE FUNCTION warp._replaces_source(job warp._jobs) RETURNS boolean LANGUAGE sql IMMUTABLE
RETURN (job).source_column::bigint = (job).target_column::bigint AND NOT warp._is_face(job);
COMMENT ON FUNCTION warp._replaces_source IS 'whether a layer overwrites the very geometries that it warps';
