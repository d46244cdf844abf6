CREATE FUNCTION warp._overwritten_among(uid bigint, earlier bigint[], last_batch integer) RETURNS bigint[]
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET enable_nestloop = off SET jit = off AS $$
BEGIN
    RETURN ARRAY(
        SELECT DISTINCT written.job
        FROM (
            SELECT b.job, unnest(b.fingerprints) FROM warp._own_batches AS b
            WHERE b.job = ANY (earlier) AND b.batch <= last_batch
        ) AS written (job, print)
        WHERE written.print IN (
            SELECT warp._fingerprint(original) FROM (
                SELECT unnest(coalesce(b.replaced, b.sources)), unnest(warp._expected(ROW(b.*)::warp._batches))
                FROM warp._own_batches AS b WHERE b.job = $1 AND b.rows_changed > 0 AND b.batch <= last_batch
            ) AS replaced (original, expected)
            WHERE expected IS NOT NULL
        )
    );
END
$$;
COMMENT ON FUNCTION warp._overwritten_among IS 'which of some jobs wrote a geometry that another has replaced';

CREATE FUNCTION warp._overwritten(job warp._jobs) RETURNS bigint[]
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    earlier bigint[] := ARRAY(
        SELECT j.uid FROM warp._conflicting_jobs(job) AS j WHERE j.has_undo_data AND j.started_at < job.started_at);
    hit bigint[] := '{}';
    last_batch integer;
BEGIN
    -- Two jobs on a whole table meet in their first batches already.
    FOREACH last_batch IN ARRAY ARRAY[1, job.batches] LOOP
        EXIT WHEN cardinality(earlier) = 0;
        hit := hit || warp._overwritten_among(job.uid, earlier, last_batch);
        earlier := ARRAY(SELECT unnest(earlier) EXCEPT SELECT unnest(hit));
    END LOOP;
    RETURN hit;
END
$$;
COMMENT ON FUNCTION warp._overwritten IS 'the earlier jobs that cannot be undone before this one is';

CREATE FUNCTION warp._coerce(geom geometry, modifier integer) RETURNS geometry LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN geometry(geom, modifier, false);
COMMENT ON FUNCTION warp._coerce IS 'a geometry as a column would take it, or the error that the column would raise';

CREATE FUNCTION warp._undo_obstacle(job warp._jobs) RETURNS text
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    target name := warp._column_name(job.tbl, job.target_column);
    later bigint;
    modifier integer;
    is_required boolean;
    lacks_geometry boolean;
BEGIN
    PERFORM warp._undoable_fragments(job), warp._require_all_batches(job);
    IF NOT has_column_privilege(job.tbl::oid, target, 'UPDATE') THEN
        RETURN format('this role may not update column "%s"', target);
    END IF;
    SELECT j.id INTO later FROM warp._conflicting_jobs(job) AS j
    WHERE j.state <> 'undone' AND j.started_at > job.started_at
        AND job.uid = ANY (coalesce(j.overwrites, warp._overwritten(j)))
    LIMIT 1;
    IF FOUND THEN
        RETURN format('job %s has written its rows again', later);
    END IF;
    -- The column's type may have been narrowed since, as at the end of a change of SRID.
    modifier := (warp._column(job.tbl, target)).modifier;
    is_required := (SELECT attnotnull FROM pg_attribute WHERE attrelid = job.tbl::oid AND attname = target);
    SELECT bool_or(warp._coerce(u.original, modifier) IS NULL) INTO lacks_geometry
    FROM (
        SELECT * FROM warp._own_batches AS b WHERE b.job = $1.uid AND b.rows_changed > 0 ORDER BY b.batch LIMIT 1
    ) AS b, unnest(coalesce(b.replaced, b.sources), warp._expected(ROW(b.*)::warp._batches)) AS u (original, expected)
    WHERE u.expected IS NOT NULL AND (modifier >= 0 OR is_required);
    RETURN CASE WHEN lacks_geometry AND is_required THEN format('column "%s" no longer takes NULL', target) END;
EXCEPTION WHEN OTHERS THEN
    RETURN SQLERRM;
END
$$;
COMMENT ON FUNCTION warp._undo_obstacle IS 'why warp.undo would refuse a job; NULL if only edited rows could make it';

CREATE OR REPLACE VIEW warp.jobs AS
SELECT j.id, j.tbl::regclass, warp._column_name(j.tbl, j.source_column) AS col,
    CASE WHEN j.target_column <> j.source_column THEN warp._column_name(j.tbl, j.target_column) END AS into_col,
    j.model, j.version, j.state, coalesce(j.rows_done, b.rows_done, 0) AS rows_done, j.rows_total,
    coalesce(j.rows_changed, b.rows_changed, 0) AS rows_changed,
    coalesce(b.rate, j.rows_done / nullif(date_part('epoch', j.finished_at - j.started_at), 0)) AS rows_per_second,
    CASE WHEN j.state <> 'running' THEN '0' WHEN abs(b.seconds_left) < 1e10 THEN make_interval(secs => b.seconds_left)
        END AS time_left,
    j.junction_tolerance, j.has_undo_data AND warp._undo_obstacle(ROW(j.*)::warp._jobs) IS NULL AS can_undo,
    j.started_by::regrole, j.started_at, j.finished_at
FROM warp._own_jobs AS j, LATERAL (
    SELECT *, (j.rows_total - rows_done) / nullif(rate, 0) AS seconds_left FROM (
        SELECT sum(row_count) AS rows_done, sum(b.rows_changed) AS rows_changed,
            sum(row_count) FILTER (WHERE done_at > j.resumed_at)
                / nullif(date_part('epoch', max(done_at) - j.resumed_at), 0) AS rate
        FROM warp._own_batches AS b WHERE j.state = 'running' AND b.job = j.uid AND done_at IS NOT NULL
    ) AS sums
) AS b;
COMMENT ON VIEW warp.jobs IS 'the jobs on the current role''s tables, with their progress';

CREATE VIEW warp.undo_data AS
SELECT j.id AS job, coalesce(warp._table_name(j.tbl), j.table_name) AS table_name, b.row_count, b.bytes,
    warp._undo_obstacle(ROW(j.*)::warp._jobs) AS obstacle
FROM warp._own_jobs AS j, LATERAL (
    SELECT coalesce(sum(b.rows_changed), 0) AS row_count,
        coalesce(sum(
            warp._array_bytes(keys) + warp._array_bytes(sources) + warp._array_bytes(replaced)
            + warp._array_bytes(written) + warp._array_bytes(fingerprints) + octet_length(junctions)
        ), 0)::bigint AS bytes
    FROM warp._own_batches AS b WHERE b.job = j.uid
) AS b
WHERE j.has_undo_data;
COMMENT ON VIEW warp.undo_data IS 'the jobs that still keep undo data, and what stands in the way of undoing each';
