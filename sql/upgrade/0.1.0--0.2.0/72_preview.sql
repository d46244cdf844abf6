CREATE FUNCTION warp._origin_shift(model warp.model) RETURNS jsonb
    LANGUAGE c IMMUTABLE STRICT AS 'MODULE_PATHNAME', 'warp_origin_shift';
COMMENT ON FUNCTION warp._origin_shift IS 'the change of origin between two SRIDs, which warp._shifts leaves out';

CREATE FUNCTION warp._do_preview(tbl regclass, col name, model text, options jsonb) RETURNS jsonb
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    job warp._jobs;
    folds warp._batches.sources%TYPE;
    report jsonb;
BEGIN
    PERFORM warp._require_table(tbl, must_own => false);
    job := warp._draft_job(tbl, col, model, warp._job_options(options, 'warp.preview'));
    folds := warp._fold_parts(warp.folds(warp.load(model, job.version)));
    WITH batches AS MATERIALIZED (
        SELECT b.batch, b.row_count, w.changed, w.added_vertices, cardinality(w.invalidated) AS invalidated,
            cardinality(w.left_open) AS left_open,
            warp._key_names(b.keys, w.invalidated) AS names, s.vertices, s.total AS shift_total, s.largest AS shift,
            a.largest AS area_change, a.largest_share AS area_share, f.folds AS touched, f.row_count AS rows_on_folds
        FROM warp._cut_batches(warp._rows_query(job), warp._batch_rows(NULL), job.junction_tolerance) AS b,
            warp._warp_batch(b.keys, b.sources,
                CASE job.target_column WHEN job.source_column THEN b.sources ELSE b.replaced END,
                b.junctions, warp.load(model, job.version), job.junction_tolerance) AS w,
            warp._shifts(b.sources, warp.load(model, job.version)) AS s,
            warp._area_changes(b.sources, w.results) AS a,
            warp._folds_touched(CASE WHEN cardinality(folds) > 0 THEN b.sources END, folds) AS f
    )
    SELECT jsonb_build_object(
        'model', model, 'version', job.version, 'junction_tolerance', job.junction_tolerance,
        'rows', coalesce(sum(row_count), 0), 'rows_changed', coalesce(sum(changed), 0),
        'mean_shift', coalesce(sum(shift_total) / nullif(sum(vertices), 0), 0), 'max_shift', coalesce(max(shift), 0),
        'max_area_change', coalesce(max(area_change), 0), 'max_relative_area_change', coalesce(max(area_share), 0),
        'invalid', coalesce(sum(invalidated), 0),
        'invalid_rows', ARRAY(SELECT key FROM batches, unnest(names) AS key ORDER BY batch, key LIMIT 100),
        'folds_touched', (SELECT count(DISTINCT fold) FROM batches, unnest(touched) AS fold),
        'rows_on_folds', coalesce(sum(rows_on_folds), 0),
        'junction_vertices', coalesce(sum(added_vertices), 0), 'rows_left_open', coalesce(sum(left_open), 0))
    INTO report FROM batches;
    RETURN report || jsonb_strip_nulls(
        jsonb_build_object('origin_shift', warp._origin_shift(warp.load(model, job.version))));
END
$$;
COMMENT ON FUNCTION warp._do_preview IS 'the work of warp.preview';

CREATE OR REPLACE FUNCTION warp.preview(tbl regclass, col name, model text, options jsonb DEFAULT NULL) RETURNS jsonb
    LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.preview IS 'what warp.run would do with the same arguments; changes nothing';
