-- What a job would do.

CREATE FUNCTION warp._shifts(sources geometry[], model warp.model)
    RETURNS TABLE (vertices bigint, total float8, largest float8)
    LANGUAGE c IMMUTABLE STRICT ROWS 1 AS 'MODULE_PATHNAME', 'warp_shifts';
COMMENT ON FUNCTION warp._shifts IS 'the number of vertices in a batch, and the sum and the largest of their shifts';

CREATE FUNCTION warp._origin_shift(model warp.model) RETURNS jsonb
    LANGUAGE c IMMUTABLE STRICT AS 'MODULE_PATHNAME', 'warp_origin_shift';
COMMENT ON FUNCTION warp._origin_shift IS 'the change of origin between two SRIDs, which warp._shifts leaves out';

CREATE FUNCTION warp._area_changes(sources geometry[], results geometry[], OUT largest float8, OUT largest_share float8)
    LANGUAGE sql IMMUTABLE
BEGIN ATOMIC
    SELECT max(abs(after - before)), max(abs(after - before) / nullif(abs(before), 0))
    FROM (
        SELECT ST_Area(source), ST_Area(result) FROM unnest(sources, results) AS u (source, result)
        WHERE result IS NOT NULL OFFSET 0
    ) AS areas (before, after);
END;
COMMENT ON FUNCTION warp._area_changes IS
    'the largest change of area in a batch, and the largest as a share of the old area';

CREATE FUNCTION warp._fold_parts(folds geometry) RETURNS geometry[] LANGUAGE sql IMMUTABLE
RETURN ARRAY(SELECT geom FROM ST_Dump(folds));
COMMENT ON FUNCTION warp._fold_parts IS 'the separate folds in the result of warp.folds';

CREATE FUNCTION warp._fold_contacts(sources geometry[], parts geometry[]) RETURNS TABLE (folds integer[], row_count bigint)
    LANGUAGE c IMMUTABLE STRICT ROWS 1 AS 'MODULE_PATHNAME', 'warp_fold_contacts';
COMMENT ON FUNCTION warp._fold_contacts IS 'warp._folds_touched for a batch of points, lines and polygons';

CREATE FUNCTION warp._folds_touched(sources geometry[], parts geometry[], OUT folds integer[], OUT row_count bigint)
    LANGUAGE sql IMMUTABLE
BEGIN ATOMIC
    SELECT * FROM warp._fold_contacts(ARRAY(
        SELECT ST_ForceSFS(source, '1.1') FROM pg_catalog.unnest(sources) AS source WHERE NOT ST_IsEmpty(source)
    ), parts);
END;
COMMENT ON FUNCTION warp._folds_touched IS 'which folds a batch touches, and with how many rows';

CREATE FUNCTION warp._preview(requests warp._layer_request[], model text, options jsonb, path text) RETURNS jsonb
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    layers warp._jobs[];
    job warp._jobs;
    plan jsonb;
    -- PostGIS is not on this search path, so its type cannot be named.
    folds warp._batches.sources%TYPE;
    on_protected warp._finding[];
    in_topologies warp._finding[];
    reports jsonb[];
BEGIN
    PERFORM warp._require_table(r.tbl, must_own => false) FROM unnest(requests) AS r;
    layers := warp._draft_job(requests, model, options, path);
    job := layers[1];
    PERFORM warp._require_srids(layers, requests);
    plan := warp._plan(layers, NULL, path);
    folds := warp._fold_parts(warp.folds(warp.load(model, job.version)));
    on_protected := ARRAY(SELECT f FROM warp._rows_on_protected(layers, plan) AS f);
    in_topologies := ARRAY(SELECT f FROM warp._invalidated_edges(layers, plan) AS f WHERE warp._has_topology(layers));
    WITH batches AS MATERIALIZED (
        SELECT b.layer, b.batch, b.row_count, w.changed, w.added_vertices, cardinality(w.invalidated) AS invalidated,
            cardinality(w.left_open) AS left_open,
            warp._key_names(b.keys, w.invalidated) AS names, s.vertices, s.total AS shift_total, s.largest AS shift,
            a.largest AS area_change, a.largest_share AS area_share, f.folds AS touched, f.row_count AS rows_on_folds
        FROM warp._cut_batches(plan) AS b,
            warp._warp_batch(b.keys, b.sources,
                CASE WHEN warp._replaces_source(layers[b.layer]) THEN b.sources ELSE b.replaced END,
                b.junctions, warp.load(model, job.version), job.junction_tolerance, false, layers[b.layer].settings,
                CASE WHEN layers[b.layer].angle_column IS NULL THEN '{}' ELSE b.angles END) AS w,
            -- A face is read as its edges, which have their own layer.
            LATERAL (SELECT CASE WHEN warp._is_face(layers[b.layer]) THEN '{}' ELSE b.sources END) AS m (measured),
            warp._shifts(measured, warp.load(model, job.version)) AS s,
            warp._area_changes(measured, w.results) AS a,
            warp._folds_touched(CASE WHEN cardinality(folds) > 0 THEN measured END, folds) AS f
    ),
    findings AS MATERIALIZED (
        SELECT 'invalid' AS kind, layer, batch, invalidated AS total, names FROM batches WHERE invalidated > 0
        UNION ALL SELECT 'invalid', layer, 0, total, names FROM unnest(in_topologies)
        UNION ALL SELECT 'protected', layer, 0, total, names FROM unnest(on_protected)
    ),
    named AS MATERIALIZED (
        SELECT kind, layer, batch, key, concat(warp._table_name(layers[layer].tbl), ': ', key) AS full_key
        FROM findings, unnest(names) AS key
    )
    -- The totals come first, as layer 0.
    SELECT array_agg(report ORDER BY wanted) INTO reports
    FROM generate_series(0, job.layers) AS wanted, LATERAL (
        SELECT jsonb_build_object(
            'rows', coalesce(sum(row_count), 0), 'rows_changed', coalesce(sum(changed), 0),
            'mean_shift', coalesce(sum(shift_total) / nullif(sum(vertices), 0), 0), 'max_shift',
                coalesce(max(shift), 0),
            'max_area_change', coalesce(max(area_change), 0), 'max_relative_area_change', coalesce(max(area_share), 0),
            'folds_touched',
                (SELECT count(DISTINCT fold) FROM batches, unnest(touched) AS fold WHERE wanted IN (0, layer)),
            'rows_on_folds', coalesce(sum(rows_on_folds), 0),
            'junction_vertices', coalesce(sum(added_vertices), 0), 'rows_left_open', coalesce(sum(left_open), 0))
        FROM batches WHERE wanted IN (0, layer)
    ) AS figures (figures), LATERAL (
        SELECT jsonb_object_agg(entry.key, entry.value)
        FROM unnest('{invalid, protected}'::text[]) AS sought, jsonb_each(jsonb_build_object(
            sought, (SELECT coalesce(sum(total), 0) FROM findings WHERE kind = sought AND wanted IN (0, layer)),
            sought || '_rows', ARRAY(
                SELECT CASE WHEN wanted = 0 AND job.layers > 1 THEN full_key ELSE key END FROM named
                WHERE kind = sought AND wanted IN (0, layer) ORDER BY layer, batch, key LIMIT 100)
        )) AS entry
    ) AS faults (faults), LATERAL (SELECT figures || faults) AS whole (report);
    RETURN reports[1] || jsonb_strip_nulls(jsonb_build_object(
        'model', model, 'version', job.version, 'junction_tolerance', job.junction_tolerance,
        'origin_shift', warp._origin_shift(warp.load(model, job.version)),
        'layers', ARRAY(
            SELECT reports[l.layer + 1] || jsonb_build_object('table', warp._table_name(l.tbl),
                'column', warp._column_name(l.tbl, l.source_column), 'into', requests[l.layer].options -> 'into')
            FROM unnest(layers) AS l ORDER BY l.layer)));
END
$$;
COMMENT ON FUNCTION warp._preview IS 'what a job would do, in all and to each layer';

-- These two pass on the caller's search path, so they cannot pin their own.
CREATE FUNCTION warp._do_preview(tbl regclass, col name, model text, options jsonb) RETURNS jsonb
    LANGUAGE plpgsql STABLE AS $$
BEGIN
    options := warp._job_options(options, 'warp.preview');
    RETURN warp._preview(warp._one_layer(tbl, col, options), model, options, pg_catalog.current_setting('search_path'))
        OPERATOR(pg_catalog.-) 'layers'::pg_catalog.text;
END
$$;
COMMENT ON FUNCTION warp._do_preview IS 'the work of warp.preview';

CREATE FUNCTION warp.preview(tbl regclass, col name, model text, options jsonb DEFAULT NULL) RETURNS jsonb
    LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.preview IS 'what warp.run would do with the same arguments; changes nothing';

CREATE FUNCTION warp._do_preview_layers(layers jsonb, model text, options jsonb) RETURNS jsonb
    LANGUAGE plpgsql STABLE AS $$
DECLARE
    path pg_catalog.text := pg_catalog.current_setting('search_path');
BEGIN
    options := warp._job_options(options, 'warp.preview_layers');
    RETURN warp._preview(warp._many_layers(layers, model, path), model, options, path);
END
$$;
COMMENT ON FUNCTION warp._do_preview_layers IS 'the work of warp.preview_layers';

CREATE FUNCTION warp.preview_layers(layers jsonb, model text, options jsonb DEFAULT NULL) RETURNS jsonb
    LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.preview_layers IS 'what warp.run_layers would do with the same arguments; changes nothing';
