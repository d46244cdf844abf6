-- Running a job.

CREATE FUNCTION warp._can_commit() RETURNS boolean LANGUAGE c AS 'MODULE_PATHNAME', 'warp_can_commit';
COMMENT ON FUNCTION warp._can_commit IS 'whether the procedure that asks may COMMIT';

CREATE FUNCTION warp._rows_per_commit(options jsonb, can_commit boolean) RETURNS bigint
    LANGUAGE plpgsql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    batch bigint := (options -> 'batch')::numeric;
BEGIN
    IF batch IS NOT NULL AND NOT can_commit THEN
        RAISE invalid_parameter_value USING
            MESSAGE = 'option "batch" commits as it goes, so it cannot be used inside a transaction block',
            HINT = 'Send the CALL by itself, with autocommit on, or leave the option out.';
    END IF;
    RETURN batch;
END
$$;
COMMENT ON FUNCTION warp._rows_per_commit IS 'the option batch, unless it cannot be honoured';

CREATE FUNCTION warp._report(id bigint) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET IntervalStyle = 'postgres' AS $$
DECLARE
    job record;
BEGIN
    SELECT j.id, j.state, j.rows_done, j.rows_total, j.rows_changed, j.rows_per_second, j.time_left INTO job
    FROM warp.jobs AS j WHERE j.id = $1;
    RAISE NOTICE 'job %: % of % rows, % rows/s, %', job.id, job.rows_done, job.rows_total,
        round(coalesce(job.rows_per_second, 0)),
        CASE job.state WHEN 'running'
            THEN coalesce(date_trunc('second', job.time_left + '0.5 s')::text, 'unknown time') || ' left'
            ELSE format('done; %s changed', job.rows_changed) END;
END
$$;
COMMENT ON FUNCTION warp._report IS 'sends a job''s progress as a notice';

-- What was written to a table that has been dropped may live on in a copy, so such a layer is never undone.
CREATE FUNCTION warp._close(id bigint, state text) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    UPDATE warp._own_jobs AS j SET finished_at = coalesce(j.finished_at, clock_timestamp()),
        state = CASE WHEN $2 <> 'undone' OR NOT warp._is_dropped(ROW(j.*)::warp._jobs) THEN $2
            WHEN j.state = 'running' THEN 'abandoned' ELSE j.state END,
        (rows_done, rows_changed) = (SELECT p.rows_done, p.rows_changed FROM warp._counts(ROW(j.*)::warp._jobs) AS p),
        overwrites = CASE WHEN $2 <> 'undone' THEN warp._overwritten(ROW(j.*)::warp._jobs) END
    WHERE j.id = $1 AND j.state <> $2;
END
$$;
COMMENT ON FUNCTION warp._close IS 'ends a job in some state, and keeps its counts';

CREATE FUNCTION warp._finish(layers warp._jobs[], progress warp._progress) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    job warp._jobs;
BEGIN
    FOREACH job IN ARRAY layers LOOP
        -- The table may have been reloaded or swapped between two commits.
        IF job.state = 'running' AND progress.rows_per_commit IS NOT NULL THEN
            PERFORM warp._hold_table(job.tbl);
            IF NOT warp._samples_hold(job) THEN
                -- A trigger AFTER UPDATE may have written each row once more, as to round it.
                PERFORM warp._check_written(job, progress.keeps_edits, expects_edits => EXISTS (
                    SELECT FROM pg_trigger
                    WHERE tgrelid = ANY (warp._relatives(job.tbl)::oid[]) AND NOT tgisinternal AND tgtype & 18 = 16
                ));
            END IF;
        END IF;
        IF job.table_name::warp._table_ref::oid NOT IN (0, job.tbl::oid) THEN
            RAISE WARNING 'job % has warped table %, but another table has taken its name %', job.id, job.tbl,
                job.table_name USING HINT = 'If that is a copy made while the job ran, it is only partly warped.';
        END IF;
    END LOOP;
    PERFORM warp._close(job.id, 'done');
    PERFORM warp._report(job.id);
END
$$;
COMMENT ON FUNCTION warp._finish IS 'ends a job whose batches are all done, unless much that it wrote has gone';

-- Whoever has the first batch of an area has them all.
CREATE FUNCTION warp._claim_area(layers warp._jobs[], number integer, waits boolean, OUT members warp._jobs[],
    OUT size bigint)
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    uids bigint[] := ARRAY(SELECT l.uid FROM unnest(layers) AS l);
BEGIN
    SELECT array_agg(layers[place] ORDER BY place), sum(b.row_count) INTO members, size
    FROM warp._own_batches AS b, array_position(uids, b.job) AS place
    WHERE b.job = ANY (uids) AND b.batch = number AND b.done_at IS NULL;
    IF waits THEN
        PERFORM FROM warp._own_batches AS b WHERE b.job = members[1].uid AND b.batch = number AND b.done_at IS NULL
        FOR NO KEY UPDATE;
    ELSE
        PERFORM FROM warp._own_batches AS b WHERE b.job = members[1].uid AND b.batch = number AND b.done_at IS NULL
        FOR NO KEY UPDATE SKIP LOCKED;
    END IF;
    IF NOT FOUND THEN
        members := NULL;
    END IF;
END
$$;
COMMENT ON FUNCTION warp._claim_area IS
    'the layers that have rows in an area, and how many; NULL if it is done or taken';

CREATE FUNCTION warp._advance(progress warp._progress, path text) RETURNS warp._progress
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    report_every CONSTANT interval := '2 s';
    layers warp._jobs[];
    state text;
    -- By the number of the layer.
    fragments warp._fragments[];
    area record;
    rows_now bigint := 0;
BEGIN
    PERFORM warp._lock_jobs(j.tbl, warp._position(j.target_column), is_shared => true)
    FROM warp._own_jobs AS j WHERE j.id = progress.job AND warp._owns(j.tbl)
    ORDER BY warp._lock_order(j.tbl), warp._position(j.target_column);
    layers := warp._layers_of(progress.job);
    state := layers[1].state;
    IF (SELECT bool_and(l.state = state) AND count(*) = min(l.layers) FROM unnest(layers) AS l) IS NOT TRUE
        OR state NOT IN ('running', 'done') THEN
        RAISE data_exception USING MESSAGE = format('job %s was undone or taken over while it ran', progress.job);
    END IF;
    -- Without batches, warp._start has kept the tables as they are.
    IF progress.rows_per_commit IS NULL THEN
        fragments := ARRAY(SELECT warp._fragments_of(l) FROM unnest(layers) AS l);
    END IF;

    WHILE state = 'running' AND progress.next_batch <= progress.last_batch
        AND (rows_now < progress.rows_per_commit) IS NOT FALSE LOOP
        area := warp._claim_area(layers, progress.next_batch, progress.waits);
        IF area.members IS NULL THEN
            progress.next_batch := progress.next_batch + 1;
            CONTINUE;
        ELSIF progress.rows_per_commit IS NULL THEN
            PERFORM warp._run_area(area.members, fragments, progress.next_batch, path, in_batches => false);
        ELSE
            progress.stalled_at := coalesce(progress.stalled_at, clock_timestamp());
            fragments := warp._run_area_or_give_way(area.members, fragments, progress.next_batch, path,
                progress.stalled_at);
            IF fragments IS NULL THEN
                RETURN progress;
            END IF;
        END IF;
        progress.stalled_at := NULL;
        progress.next_batch := progress.next_batch + 1;
        rows_now := rows_now + area.size;
        IF clock_timestamp() >= progress.report_at THEN
            PERFORM warp._report(progress.job);
            progress.report_at := clock_timestamp() + report_every;
        END IF;
        EXIT WHEN progress.waits AND progress.rows_per_commit IS NOT NULL;
    END LOOP;

    -- A connection commits its rows before it waits for another's batch, or for the job's row. Otherwise it
    -- could deadlock.
    IF state = 'done' OR (progress.waits AND rows_now = 0) THEN
        PERFORM warp._finish(layers, progress);
        progress.is_finished := true;
    ELSIF progress.next_batch > progress.last_batch AND NOT progress.waits THEN
        progress.next_batch := 1;
        progress.waits := true;
    END IF;
    RETURN progress;
END
$$;
COMMENT ON FUNCTION warp._advance IS 'does one transaction''s worth of a job';

-- A procedure that pins its search path cannot commit, so these only call functions that do.
CREATE PROCEDURE warp._do_job(requests warp._layer_request[], model text, options jsonb) LANGUAGE plpgsql AS $$
DECLARE
    can_commit pg_catalog.bool := warp._can_commit();
    rows_per_commit pg_catalog.int8 := warp._rows_per_commit(options, can_commit);
    progress warp._progress;
BEGIN
    LOOP
        IF rows_per_commit IS NOT NULL THEN
            COMMIT;
            -- Each statement must see what the other connections have done.
            SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
        END IF;
        IF progress.job IS NULL THEN
            progress := warp._start(requests, model, options, rows_per_commit,
                pg_catalog.current_setting('search_path'));
        ELSE
            progress := warp._advance(progress, pg_catalog.current_setting('search_path'));
        END IF;
        EXIT WHEN progress.is_finished;
    END LOOP;
END
$$;
COMMENT ON PROCEDURE warp._do_job IS 'starts or joins a job, and works on it until it is done';

CREATE PROCEDURE warp._do_run(tbl regclass, col name, model text, options jsonb) LANGUAGE plpgsql AS $$
BEGIN
    options := warp._job_options(options, 'warp.run');
    CALL warp._do_job(warp._one_layer(tbl, col, options), model, options);
END
$$;
COMMENT ON PROCEDURE warp._do_run IS 'the work of warp.run';

CREATE PROCEDURE warp.run(tbl regclass, col name, model text, options jsonb DEFAULT NULL)
    LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON PROCEDURE warp.run IS
    'warps a column of a table, keeping undo data; options: into, where, key, angle, and those of warp.run_layers';

CREATE PROCEDURE warp._do_run_layers(layers jsonb, model text, options jsonb) LANGUAGE plpgsql AS $$
DECLARE
    requests warp._layer_request[];
BEGIN
    options := warp._job_options(options, 'warp.run_layers');
    requests := warp._many_layers(layers, model, pg_catalog.current_setting('search_path'));
    CALL warp._do_job(requests, model, options);
END
$$;
COMMENT ON PROCEDURE warp._do_run_layers IS 'the work of warp.run_layers';

CREATE PROCEDURE warp.run_layers(layers jsonb, model text, options jsonb DEFAULT NULL)
    LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON PROCEDURE warp.run_layers IS
    'warps columns as one job; options: batch, junction_tolerance, tolerance, grid, keep_sides, again, keep_edited';
