-- Undoing a job, and dropping its undo data.

CREATE FUNCTION warp._hold_job(id bigint) RETURNS warp._jobs[]
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    layers warp._jobs[] := warp._layers_of(id);
BEGIN
    PERFORM warp._require(id, 'the job');
    IF cardinality(layers) = 0 THEN
        RAISE undefined_object USING MESSAGE = format('job %s does not exist', id),
            HINT = 'The view warp.jobs lists the jobs on this role''s tables.';
    END IF;
    PERFORM warp._lock_jobs(l.tbl, column_number)
    FROM unnest(layers) AS l, unnest(ARRAY[0, warp._position(l.target_column)]) AS column_number
    WHERE warp._owns(l.tbl) ORDER BY column_number > 0, warp._lock_order(l.tbl), column_number;
    PERFORM FROM warp._own_jobs AS j WHERE j.id = $1 FOR NO KEY UPDATE;
    RETURN warp._layers_of(id);
END
$$;
COMMENT ON FUNCTION warp._hold_job IS 'the layers of a job of the current role, once no connection is working on it';

CREATE FUNCTION warp._drop_batches(id bigint, keeps_written boolean) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    INSERT INTO warp._dropped_batches
    SELECT b.job, b.batch FROM warp._own_batches AS b
    WHERE b.job = ANY (ARRAY(SELECT uid FROM warp._own_jobs AS j WHERE j.id = $1))
        AND (keeps_written AND b.rows_changed > 0) IS NOT TRUE;
    UPDATE warp._own_jobs AS j SET has_undo_data = false WHERE j.id = $1 AND NOT keeps_written;
END
$$;
COMMENT ON FUNCTION warp._drop_batches IS 'deletes the batches of a job: all, or those that have nothing to restore';

CREATE FUNCTION warp._undo_batch(
    fragments warp._fragments, part warp._batches, path text, OUT edited integer[], OUT deleted integer[]
) LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    restored integer[] := (warp._update_rows(fragments, path, part.keys, coalesce(part.replaced, part.sources),
        angles => part.angles, old_angles => part.turned, expected => warp._expected(part),
        wanted => 'expected IS NOT NULL',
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

-- A job whose tables are all gone keeps its first layer, which then gives the error.
CREATE FUNCTION warp._undoable_layers(layers warp._jobs[]) RETURNS warp._jobs[] LANGUAGE sql STABLE
RETURN coalesce(
    (SELECT array_agg(l ORDER BY l.layer DESC) FROM pg_catalog.unnest(layers) AS l WHERE NOT warp._is_dropped(l)),
    layers[1:1]);
COMMENT ON FUNCTION warp._undoable_layers IS 'the layers that still have their columns, the last one first';

CREATE FUNCTION warp._undo_layer(
    job warp._jobs, keeps_edits boolean, path text, OUT restored bigint, OUT remaining bigint
) LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    fragments warp._fragments := warp._undoable_fragments(job);
    key_names text := concat(CASE WHEN job.layers > 1 THEN fragments.tbl || ': ' END, fragments.key_names);
    part warp._batches;
    number integer;
    outcome record;
    names text[];
    edited bigint := 0;
    lost_names text[];
    deleted bigint := 0;
BEGIN
    restored := 0;
    FOREACH number IN ARRAY ARRAY(
        SELECT b.batch FROM warp._own_batches AS b WHERE b.job = $1.uid AND b.rows_changed > 0 ORDER BY 1
    ) LOOP
        SELECT * INTO part FROM warp._own_batches AS b WHERE b.job = $1.uid AND b.batch = number;
        outcome := warp._undo_batch(fragments, part, path);
        PERFORM warp._keep_rows(part, outcome.edited || outcome.deleted);
        restored := restored + part.rows_changed - cardinality(outcome.edited || outcome.deleted);
        names := names[:100] || warp._key_names(part.keys, outcome.edited);
        edited := edited + cardinality(outcome.edited);
        lost_names := lost_names[:100] || warp._key_names(part.keys, outcome.deleted);
        deleted := deleted + cardinality(outcome.deleted);
    END LOOP;
    remaining := edited + deleted;
    IF edited > 0 AND NOT keeps_edits THEN
        RAISE data_exception USING
            MESSAGE = format('cannot undo job %s: rows of table %s have been edited since: %s = %s', job.id, job.tbl,
                fragments.key_names, warp._listed(names, edited)),
            HINT = 'Undo any later job first, or set the option "keep_edited" to restore only the other rows.';
    ELSIF edited > 0 THEN
        RAISE NOTICE 'rows edited since job % are left as they are: % = %', job.id, key_names,
            warp._listed(names, edited) USING HINT = 'Their undo data stays until warp.forget.';
    END IF;
    IF deleted > 0 THEN
        RAISE WARNING 'rows deleted, or given another key, since job % are not restored: % = %', job.id, key_names,
            warp._listed(lost_names, deleted) USING HINT = 'Their undo data stays until warp.forget.';
    END IF;
END
$$;
COMMENT ON FUNCTION warp._undo_layer IS 'restores the rows of one layer, and counts those that it did and did not';

CREATE FUNCTION warp._undo(id bigint, options jsonb, path text) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    keeps_edits boolean :=
        warp._checked_options(options, 'warp.undo', '{"keep_edited": "boolean"}') @> '{"keep_edited": true}';
    layers warp._jobs[] := warp._hold_job(id);
    live warp._jobs[];
    gone text;
    counts record;
BEGIN
    PERFORM warp._hold_table(l.tbl) FROM unnest(layers) AS l ORDER BY warp._lock_order(l.tbl);
    live := warp._undoable_layers(layers);
    PERFORM warp._undoable_fragments(l) FROM unnest(live) AS l;
    IF NOT keeps_edits THEN
        PERFORM warp._require_all_layers(layers), warp._require_all_batches(l) FROM unnest(live) AS l;
    END IF;
    SELECT string_agg(coalesce(l.table_name, 'a temporary table'), ', ') INTO gone
    FROM unnest(layers) AS l WHERE warp._is_dropped(l);
    IF gone IS NOT NULL THEN
        RAISE WARNING 'layers of job % whose table or column has been dropped are not restored: %', id, gone;
    END IF;
    -- The counts are taken before the batches change.
    UPDATE warp._own_jobs AS j
    SET (rows_done, rows_changed) = (SELECT p.rows_done, p.rows_changed FROM warp._counts(ROW(j.*)::warp._jobs) AS p)
    WHERE j.id = $1;
    SELECT sum(u.restored) AS restored, sum(u.remaining) AS remaining INTO counts
    FROM unnest(live) AS l, warp._undo_layer(l, keeps_edits, path) AS u;

    IF counts.remaining > 0 AND counts.restored = 0 THEN
        PERFORM warp._close(id, 'abandoned') WHERE live[1].state = 'running';
        RAISE WARNING 'no row of job % was restored', id;
    ELSE
        -- Rows whose undo data is missing are still warped.
        PERFORM warp._close(id, CASE WHEN (SELECT bool_and(warp._has_all_batches(l)) FROM unnest(live) AS l)
            THEN 'undone' ELSE 'abandoned' END);
        PERFORM warp._keep_samples(l) FROM unnest(layers) AS l WHERE warp._is_dropped(l);
        PERFORM warp._drop_batches(id, keeps_written => counts.remaining > 0);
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

CREATE FUNCTION warp._keep_samples(job warp._jobs) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    UPDATE warp._own_jobs AS j
    SET overwrites = coalesce(j.overwrites, warp._overwritten(job)),
        (sample_keys, sample_fingerprints) = (SELECT * FROM warp._job_sample(job))
    WHERE j.uid = job.uid;
END
$$;
COMMENT ON FUNCTION warp._keep_samples IS 'keeps what the guard against repeats needs of a layer''s batches';

CREATE PROCEDURE warp._do_forget(job bigint) LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    layers warp._jobs[] := warp._hold_job(job);
BEGIN
    IF EXISTS (SELECT FROM unnest(layers) AS l WHERE l.state = 'running' AND NOT warp._is_dropped(l)) THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('job %s is unfinished, and needs its undo data to go on', job),
            HINT = 'Finish it with the call that began it, or undo it.';
    END IF;
    PERFORM warp._close(job, 'abandoned') WHERE layers[1].state = 'running';
    PERFORM warp._keep_samples(l) FROM unnest(layers) AS l;
    PERFORM warp._drop_batches(job, keeps_written => false);
END
$$;
COMMENT ON PROCEDURE warp._do_forget IS 'the work of warp.forget';

CREATE PROCEDURE warp.forget(job bigint)
    LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON PROCEDURE warp.forget IS 'drops the undo data of a job, and keeps the record that it ran';
