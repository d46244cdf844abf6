-- Undoing a job, and dropping its undo data.

CREATE FUNCTION warp._hold_job(id bigint) RETURNS warp._jobs
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    job warp._jobs;
BEGIN
    PERFORM warp._require(id, 'the job');
    SELECT * INTO job FROM warp._own_jobs AS j WHERE j.id = $1;
    IF NOT FOUND THEN
        RAISE undefined_object USING MESSAGE = format('job %s does not exist', id),
            HINT = 'The view warp.jobs lists the jobs on this role''s tables.';
    END IF;
    PERFORM warp._lock_jobs(job.tbl), warp._lock_jobs(job.tbl, warp._position(job.target_column))
    WHERE warp._owns(job.tbl);
    SELECT * INTO job FROM warp._own_jobs AS j WHERE j.id = $1 FOR NO KEY UPDATE;
    RETURN job;
END
$$;
COMMENT ON FUNCTION warp._hold_job IS 'a job of the current role, once no connection is working on it';

CREATE FUNCTION warp._drop_undo_data(id bigint) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    INSERT INTO warp._dropped_batches
    SELECT b.job, b.batch FROM warp._own_batches AS b
    WHERE b.job = (SELECT uid FROM warp._own_jobs AS j WHERE j.id = $1);
    UPDATE warp._own_jobs AS j SET has_undo_data = false WHERE j.id = $1;
END
$$;
COMMENT ON FUNCTION warp._drop_undo_data IS 'deletes the batches of a job';

CREATE FUNCTION warp._undo_batch(
    fragments warp._fragments, part warp._batches, path text, OUT edited integer[], OUT deleted integer[]
) LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    restored integer[] := (warp._update_rows(fragments, path, part.keys, coalesce(part.replaced, part.sources),
        expected => warp._expected(part), wanted => 'expected IS NOT NULL',
        unchanged => '(warp._fingerprint(@target@) OPERATOR(pg_catalog.=) u.expected) IS TRUE')).written;
BEGIN
    edited := '{}';
    deleted := '{}';
    IF coalesce(cardinality(restored), 0) < cardinality(part.written) THEN
        -- A row that has been put back by hand needs nothing.
        SELECT f.edited, f.deleted INTO edited, deleted
        FROM warp._fates(fragments, part, ARRAY(SELECT unnest(part.written) EXCEPT SELECT unnest(restored))) AS f;
    END IF;
END
$$;
COMMENT ON FUNCTION warp._undo_batch IS
    'restores the rows of a batch that are as the job left them, and tells of the others';

CREATE FUNCTION warp._keep_rows(part warp._batches, positions integer[]) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    expected bigint[] := warp._expected(part);
BEGIN
    UPDATE warp._own_batches AS b
    SET written = positions, rows_changed = cardinality(positions),
        fingerprints = ARRAY(SELECT expected[place] FROM unnest(positions) AS place)
    WHERE b.job = part.job AND b.batch = part.batch;
END
$$;
COMMENT ON FUNCTION warp._keep_rows IS 'leaves only some rows of a batch to be undone';

CREATE FUNCTION warp._undoable_fragments(job warp._jobs) RETURNS warp._fragments
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    conflicting bigint := (SELECT min(j.id) FROM warp._conflicting_jobs(job) AS j WHERE j.state = 'running');
BEGIN
    IF NOT job.has_undo_data THEN
        RAISE invalid_parameter_value USING MESSAGE = format('job %s %s', job.id,
            CASE job.state WHEN 'undone' THEN 'has already been undone'
                ELSE 'cannot be undone: its undo data has been dropped' END);
    END IF;
    IF conflicting IS NOT NULL THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('job %s cannot be undone while job %s is unfinished', job.id, conflicting),
            HINT = 'Finish or undo that job first.';
    END IF;
    RETURN warp._fragments_of(job);
END
$$;
COMMENT ON FUNCTION warp._undoable_fragments IS
    'the fragments of SQL for a job, unless no option would let it be undone';

CREATE FUNCTION warp._end_undo(job warp._jobs, restored bigint, remaining bigint) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF remaining > 0 AND restored = 0 THEN
        PERFORM warp._close(job.id, 'abandoned') WHERE job.state = 'running';
        RAISE WARNING 'no row of job % was restored', job.id;
        RETURN;
    END IF;
    -- Rows whose undo data is missing are still warped.
    PERFORM warp._close(job.id, CASE WHEN warp._has_all_batches(job) THEN 'undone' ELSE 'abandoned' END);
    IF remaining = 0 THEN
        PERFORM warp._drop_undo_data(job.id);
    ELSE
        INSERT INTO warp._dropped_batches
        SELECT b.job, b.batch FROM warp._own_batches AS b WHERE b.job = job.uid AND (b.rows_changed > 0) IS NOT TRUE;
    END IF;
END
$$;
COMMENT ON FUNCTION warp._end_undo IS 'gives a job its state after an undo, and drops the data that has served';

CREATE FUNCTION warp._undo(id bigint, options jsonb, path text) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    keeps_edits boolean := warp._checked_options(options, 'warp.undo', '{"keep_edited": "boolean"}') -> 'keep_edited';
    job warp._jobs := warp._hold_job(id);
    fragments warp._fragments;
    part warp._batches;
    number integer;
    outcome record;
    names text[];
    edited bigint := 0;
    lost_names text[];
    deleted bigint := 0;
    restored bigint := 0;
BEGIN
    PERFORM warp._hold_table(job.tbl);
    fragments := warp._undoable_fragments(job);
    IF keeps_edits IS NOT TRUE THEN
        PERFORM warp._require_all_batches(job);
    END IF;
    -- The counts are taken before the batches change.
    UPDATE warp._own_jobs AS j
    SET (rows_done, rows_changed) = (SELECT p.rows_done, p.rows_changed FROM warp.jobs AS p WHERE p.id = $1)
    WHERE j.id = $1;
    FOREACH number IN ARRAY ARRAY(
        SELECT b.batch FROM warp._own_batches AS b WHERE b.job = job.uid AND b.rows_changed > 0 ORDER BY 1
    ) LOOP
        SELECT * INTO part FROM warp._own_batches AS b WHERE b.job = job.uid AND b.batch = number;
        outcome := warp._undo_batch(fragments, part, path);
        PERFORM warp._keep_rows(part, outcome.edited || outcome.deleted);
        restored := restored + part.rows_changed - cardinality(outcome.edited || outcome.deleted);
        names := names[:100] || warp._key_names(part.keys, outcome.edited);
        edited := edited + cardinality(outcome.edited);
        lost_names := lost_names[:100] || warp._key_names(part.keys, outcome.deleted);
        deleted := deleted + cardinality(outcome.deleted);
    END LOOP;
    IF edited > 0 AND keeps_edits IS NOT TRUE THEN
        RAISE data_exception USING
            MESSAGE = format('cannot undo job %s: rows of table %s have been edited since: %s = %s', id, job.tbl,
                fragments.key_names, warp._listed(names, edited)),
            HINT = 'Undo any later job first, or set the option "keep_edited" to restore only the other rows.';
    END IF;
    PERFORM warp._end_undo(job, restored, edited + deleted);
    IF edited > 0 THEN
        RAISE NOTICE 'rows edited since job % are left as they are: % = %', id, fragments.key_names,
            warp._listed(names, edited) USING HINT = 'Their undo data stays until warp.forget.';
    END IF;
    IF deleted > 0 THEN
        RAISE WARNING 'rows deleted, or given another key, since job % are not restored: % = %', id,
            fragments.key_names, warp._listed(lost_names, deleted)
            USING HINT = 'Their undo data stays until warp.forget.';
    END IF;
END
$$;
COMMENT ON FUNCTION warp._undo IS 'the work of warp.undo, given the caller''s search path';

CREATE PROCEDURE warp._do_undo(job bigint, options jsonb) LANGUAGE plpgsql AS $$
BEGIN
    PERFORM warp._undo(job, options, pg_catalog.current_setting('search_path'));
END
$$;
COMMENT ON PROCEDURE warp._do_undo IS 'the work of warp.undo';

CREATE PROCEDURE warp.undo(job bigint, options jsonb DEFAULT NULL)
    LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON PROCEDURE warp.undo IS
    'restores the geometries that a job replaced, in one transaction; option: keep_edited';

CREATE PROCEDURE warp._do_forget(job bigint) LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    held warp._jobs := warp._hold_job(job);
BEGIN
    IF held.state = 'running' THEN
        IF warp._column_name(held.tbl, held.source_column) IS NOT NULL
            AND warp._column_name(held.tbl, held.target_column) IS NOT NULL THEN
            RAISE invalid_parameter_value USING
                MESSAGE = format('job %s is unfinished, and needs its undo data to go on', job),
                HINT = 'Finish it with the call that began it, or undo it.';
        END IF;
        PERFORM warp._close(job, 'abandoned');
    END IF;
    UPDATE warp._own_jobs AS j
    SET overwrites = coalesce(j.overwrites, warp._overwritten(held)),
        (sample_keys, sample_fingerprints) = (SELECT * FROM warp._job_sample(held))
    WHERE j.uid = held.uid;
    PERFORM warp._drop_undo_data(job);
END
$$;
COMMENT ON PROCEDURE warp._do_forget IS 'the work of warp.forget';

CREATE PROCEDURE warp.forget(job bigint)
    LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON PROCEDURE warp.forget IS 'drops the undo data of a job, and keeps the record that it ran';
