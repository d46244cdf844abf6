-- What users see of their jobs.

-- The planner cannot see how long the arrays are, and must not compare each element with each.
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
    FOREACH last_batch IN ARRAY ARRAY[1, 2147483647] LOOP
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

-- It reads no user's table, so it neither waits for one nor runs a user's code.
CREATE FUNCTION warp._layer_obstacle(job warp._jobs) RETURNS text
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
    IF job.rows_changed > 0 AND job.source_column = job.target_column AND warp._is_protected(job.tbl, target) THEN
        RETURN format('column "%s" is protected', target);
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
END
$$;
COMMENT ON FUNCTION warp._layer_obstacle IS 'why a layer could not be undone, as a text or as an error';

CREATE FUNCTION warp._undo_obstacle(id bigint) RETURNS text
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    layers warp._jobs[] := warp._layers_of(id);
BEGIN
    PERFORM warp._require_all_layers(layers);
    RETURN (
        SELECT min(CASE WHEN l.layers > 1 THEN concat(l.tbl::regclass, ': ') ELSE '' END || warp._layer_obstacle(l))
        FROM unnest(warp._undoable_layers(layers)) AS l);
EXCEPTION WHEN OTHERS THEN
    RETURN SQLERRM;
END
$$;
COMMENT ON FUNCTION warp._undo_obstacle IS 'why warp.undo would refuse a job; NULL if only edited rows could make it';

-- The rate is taken since the job was last called, so that a pause does not count.
CREATE FUNCTION warp._counts(own warp._jobs)
    RETURNS TABLE (rows_done bigint, rows_changed bigint, recent_rows bigint, last_done_at timestamptz)
    LANGUAGE sql STABLE ROWS 1
BEGIN ATOMIC
    SELECT coalesce((own).rows_done, sum(b.row_count), 0), coalesce((own).rows_changed, sum(b.rows_changed), 0),
        sum(b.row_count) FILTER (WHERE b.done_at > (own).resumed_at), max(b.done_at)
    FROM warp._own_batches AS b WHERE (own).state = 'running' AND b.job = (own).uid AND b.done_at IS NOT NULL;
END;
COMMENT ON FUNCTION warp._counts IS 'how far a layer has got';

CREATE VIEW warp.job_layers AS
SELECT j.id AS job, j.layer, j.tbl::regclass, warp._column_name(j.tbl, j.source_column) AS col,
    CASE WHEN j.target_column <> j.source_column THEN warp._column_name(j.tbl, j.target_column) END AS into_col,
    warp._column_name(j.tbl, j.angle_column) AS angle_col, j.settings ->> 'where' AS filter,
    c.rows_done, j.rows_total, c.rows_changed, (j.settings ->> 'tolerance')::float8 AS tolerance,
    (j.settings ->> 'grid')::float8 AS grid
FROM warp._own_jobs AS j, warp._counts(ROW(j.*)::warp._jobs) AS c;
COMMENT ON VIEW warp.job_layers IS 'the columns that each job warps, with their progress';

-- All layers have the same state, but for those that were dropped before an undo.
CREATE VIEW warp.jobs AS
SELECT id, tbl::regclass, warp._column_name(tbl, source_column) AS col,
    CASE WHEN target_column <> source_column THEN warp._column_name(tbl, target_column) END AS into_col,
    model, version, state, rows_done, rows_total, rows_changed,
    coalesce(rate, rows_done / nullif(date_part('epoch', finished_at - started_at), 0)) AS rows_per_second,
    CASE WHEN state <> 'running' THEN '0' WHEN abs(seconds_left) < 1e10 THEN make_interval(secs => seconds_left)
        END AS time_left,
    junction_tolerance, has_undo_data AND warp._undo_obstacle(id) IS NULL AS can_undo,
    started_by::regrole, started_at, finished_at
FROM (
    SELECT j.id, min(j.tbl::oid) FILTER (WHERE j.layers = 1) AS tbl,
        min(j.source_column::bigint) FILTER (WHERE j.layers = 1)::warp._column_ref AS source_column,
        min(j.target_column::bigint) FILTER (WHERE j.layers = 1)::warp._column_ref AS target_column,
        min(j.model) AS model, min(j.version) AS version, max(j.state) AS state,
        sum(c.rows_done)::bigint AS rows_done, sum(j.rows_total)::bigint AS rows_total,
        least(sum(c.rows_changed), 1e18)::bigint AS rows_changed,
        sum(c.recent_rows)::float8 / nullif(date_part('epoch', max(c.last_done_at) - max(j.resumed_at)), 0) AS rate,
        min(j.junction_tolerance) AS junction_tolerance, bool_or(j.has_undo_data) AS has_undo_data,
        min(j.started_by::oid) AS started_by, min(j.started_at) AS started_at, max(j.finished_at) AS finished_at
    FROM warp._own_jobs AS j, warp._counts(ROW(j.*)::warp._jobs) AS c GROUP BY j.id
) AS j, LATERAL (SELECT (rows_total - rows_done) / nullif(rate, 0)) AS estimate (seconds_left);
COMMENT ON VIEW warp.jobs IS 'the jobs on the current role''s tables, with their progress';

CREATE VIEW warp.undo_data AS
SELECT j.id AS job, string_agg(coalesce(warp._table_name(j.tbl), j.table_name), ', ' ORDER BY j.layer) AS table_name,
    sum(b.row_count)::bigint AS row_count, sum(b.bytes)::bigint AS bytes, warp._undo_obstacle(j.id) AS obstacle
FROM warp._own_jobs AS j, LATERAL (
    SELECT coalesce(sum(b.rows_changed), 0) AS row_count,
        coalesce(sum(
            warp._array_bytes(keys) + warp._array_bytes(sources) + warp._array_bytes(replaced)
            + warp._array_bytes(written) + warp._array_bytes(fingerprints) + octet_length(junctions)
            + warp._array_bytes(angles) + warp._array_bytes(turned)
        ), 0)::bigint AS bytes
    FROM warp._own_batches AS b WHERE b.job = j.uid
) AS b
WHERE j.has_undo_data GROUP BY j.id;
COMMENT ON VIEW warp.undo_data IS 'the jobs that still keep undo data, and what stands in the way of undoing each';
