-- Running a job.

CREATE TYPE warp._progress AS (
    job bigint,
    -- NULL for a single transaction.
    rows_per_commit bigint,
    -- A connection goes through the batches twice: first past those that others hold, and then waiting for them.
    next_batch integer,
    waits boolean,
    report_at timestamptz,
    is_finished boolean
);
COMMENT ON TYPE warp._progress IS 'where one connection has got to in a job';

CREATE FUNCTION warp._can_commit() RETURNS boolean LANGUAGE c AS 'MODULE_PATHNAME', 'warp_can_commit';
COMMENT ON FUNCTION warp._can_commit IS 'whether the procedure that asks may COMMIT';

CREATE FUNCTION warp._rows_per_commit(options jsonb, can_commit boolean) RETURNS bigint
    LANGUAGE plpgsql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    batch bigint := (warp._job_options(options, 'warp.run') -> 'batch')::numeric;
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

CREATE FUNCTION warp._refuse_spoilt(job warp._jobs, names text[], total bigint) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF total > 0 THEN
        RAISE data_exception USING
            MESSAGE = format('model "%s" would turn %s valid %s of table %s invalid: %s = %s', job.model, total,
                CASE total WHEN 1 THEN 'geometry' ELSE 'geometries' END, job.tbl,
                (warp._phrases_of(job)).key_names, warp._listed(names, total)),
            HINT = 'See warp.preview and warp.folds. Correct the controls or those rows, and call again.';
    END IF;
END
$$;
COMMENT ON FUNCTION warp._refuse_spoilt IS
    'raises the error for geometries that would become invalid, if there are any';

CREATE FUNCTION warp._check_batches(job warp._jobs) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    part record;
    names text[];
    total bigint := 0;
BEGIN
    FOR part IN
        SELECT warp._key_names(b.keys, w.spoilt) AS names, cardinality(w.spoilt) AS total
        FROM warp._own_batches AS b, warp._warp_batch(b.keys, b.sources, b.sources, b.junctions,
            warp.load($1.model, $1.version), $1.junction_tolerance) AS w
        WHERE b.job = $1.id AND b.done_at IS NULL AND cardinality(w.spoilt) > 0
    LOOP
        names := names[:100] || part.names;
        total := total + part.total;
    END LOOP;
    PERFORM warp._refuse_spoilt(job, names, total);
END
$$;
COMMENT ON FUNCTION warp._check_batches IS 'refuses a job whose remaining batches would turn a valid geometry invalid';

CREATE FUNCTION warp._lock_jobs(tbl regclass) RETURNS void LANGUAGE sql
RETURN warp._lock('table ' || coalesce(pg_partition_root(tbl), tbl)::oid::text);
COMMENT ON FUNCTION warp._lock_jobs IS
    'lets one transaction at a time start or undo a job on a table and its partitions';

CREATE FUNCTION warp._rivals(job warp._jobs) RETURNS SETOF warp._own_jobs LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT j.* FROM warp._own_jobs AS j
    WHERE j.tbl::oid = ANY (warp._relatives(job.tbl)::oid[]) AND j.id IS DISTINCT FROM job.id AND (
        warp._column_name(j.tbl, j.target_column) = warp._column_name(job.tbl, job.target_column)
        OR j.state = 'running' AND (
            warp._column_name(j.tbl, j.target_column) = warp._column_name(job.tbl, job.source_column)
            OR warp._column_name(j.tbl, j.source_column) = warp._column_name(job.tbl, job.target_column)
        )
    );
END;
COMMENT ON FUNCTION warp._rivals IS
    'the other jobs that have written a job''s column, or are using one of its columns now';

CREATE FUNCTION warp._create_job(job warp._jobs, rows_per_commit bigint) RETURNS bigint
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    query text := warp._rows_query(job);
BEGIN
    job.state := 'running';
    job.has_undo_data := true;
    job.batches := 0;
    job.rows_total := 0;
    job.started_by := warp._current_role();
    job.started_at := clock_timestamp();
    job.resumed_at := job.started_at;
    -- A restore by an ordinary role cannot move the sequence.
    LOOP
        job.id := nextval('warp._job_ids');
        INSERT INTO warp._new_jobs SELECT (job).* ON CONFLICT DO NOTHING;
        EXIT WHEN FOUND;
        IF EXISTS (SELECT FROM warp._rivals(job) WHERE state = 'running') THEN
            RAISE duplicate_object USING MESSAGE = format('another job is running on table %s', job.tbl);
        END IF;
    END LOOP;
    INSERT INTO warp._new_batches (job, batch, row_count, keys, sources, replaced, junctions)
    SELECT job.id, b.batch, b.row_count, b.keys, b.sources,
        CASE WHEN job.source_column <> job.target_column THEN b.replaced END, b.junctions
    FROM warp._cut_batches(query, warp._batch_rows(rows_per_commit), job.junction_tolerance) AS b;
    -- Once a batch is committed it is too late to refuse.
    IF rows_per_commit IS NOT NULL THEN
        PERFORM warp._check_batches(job);
    END IF;
    UPDATE warp._own_jobs AS j SET resumed_at = clock_timestamp(),
        (batches, rows_total) = (
            SELECT count(*), coalesce(sum(b.row_count), 0) FROM warp._own_batches AS b WHERE b.job = j.id
        )
    WHERE j.id = job.id;
    IF EXISTS (
        SELECT FROM warp.attachments AS a
        WHERE a.tbl = ANY (warp._relatives(job.tbl)) AND a.col = warp._column_name(job.tbl, job.source_column)
    ) THEN
        RAISE NOTICE 'this column is attached: any rows that its trigger has warped already are warped again';
    END IF;
    RETURN job.id;
END
$$;
COMMENT ON FUNCTION warp._create_job IS 'stores a job and its batches';

CREATE FUNCTION warp._start(tbl regclass, col name, model text, options jsonb, rows_per_commit bigint)
    RETURNS warp._progress
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    called_at CONSTANT timestamptz := clock_timestamp();
    progress warp._progress := ROW(NULL, rows_per_commit, 1, rows_per_commit IS NULL, '-infinity', false);
    job warp._jobs;
    other warp._jobs;
BEGIN
    PERFORM warp._require_table(tbl, must_own => true);
    options := warp._job_options(options, 'warp.run');
    PERFORM warp._lock_jobs(tbl), warp._lock('model ' || warp._family_of(model), is_shared => true);
    job := warp._draft_job(tbl, col, model, options);

    -- A connection that came to help may find the work done.
    SELECT * INTO other FROM warp._rivals(job) AS j
    WHERE j.state = 'running' OR (j.state = 'done' AND j.finished_at > called_at AND rows_per_commit IS NOT NULL)
    ORDER BY j.state = 'running' DESC LIMIT 1;
    IF (other.tbl, other.source_column, other.target_column, other.model, other.junction_tolerance)
        = (job.tbl, job.source_column, job.target_column, job.model, job.junction_tolerance)
    THEN
        IF other.state = 'running' THEN
            RAISE NOTICE 'continuing job % with version % of model "%"', other.id, other.version, other.model;
            PERFORM FROM warp.models AS m
            WHERE (m.name, m.version, m.digest) = (other.model, other.version, other.digest);
            IF NOT FOUND THEN
                RAISE undefined_object USING
                    MESSAGE = format('the model that job %s began with is gone', other.id), HINT = 'Undo the job.';
            END IF;
            UPDATE warp._own_jobs AS j SET resumed_at = clock_timestamp() WHERE j.id = other.id;
        END IF;
        progress.job := other.id;
        RETURN progress;
    ELSIF other.state = 'running' THEN
        RAISE duplicate_object USING
            MESSAGE = format('job %s on table %s is unfinished, with model "%s" and junction_tolerance %s',
                other.id, other.tbl, other.model, other.junction_tolerance),
            HINT = format('Finish it with the call that began it, or CALL warp.undo(%s).', other.id);
    END IF;

    SELECT * INTO other FROM warp._rivals(job) AS j
    WHERE j.state = 'done' AND (j.model, j.version, j.digest) = (job.model, job.version, job.digest)
    ORDER BY j.id DESC LIMIT 1;
    IF FOUND AND (options -> 'again')::boolean IS NOT TRUE THEN
        RAISE duplicate_object USING
            MESSAGE = format('job %s has already run version %s of model "%s" on column "%s" of table %s',
                other.id, other.version, other.model, warp._column_name(other.tbl, other.target_column), other.tbl),
            HINT = 'To warp it a second time, set the option "again" to true.';
    END IF;
    progress.job := warp._create_job(job, rows_per_commit);
    RETURN progress;
END
$$;
COMMENT ON FUNCTION warp._start IS 'joins the unfinished job that the arguments ask for, or creates it';

CREATE FUNCTION warp._report(id bigint) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET IntervalStyle = 'postgres' AS $$
DECLARE
    job warp.jobs;
BEGIN
    SELECT * INTO job FROM warp.jobs AS j WHERE j.id = $1;
    RAISE NOTICE 'job %: % of % rows, % rows/s, %', job.id, job.rows_done, job.rows_total,
        round(coalesce(job.rows_per_second, 0)),
        CASE job.state WHEN 'running'
            THEN coalesce(date_trunc('second', job.time_left + '0.5 s')::text, 'unknown time') || ' left'
            ELSE format('done; %s changed', job.rows_changed) END;
END
$$;
COMMENT ON FUNCTION warp._report IS 'sends a job''s progress as a notice';

CREATE FUNCTION warp._close(id bigint, state text) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    UPDATE warp._own_jobs AS j SET state = $2, finished_at = coalesce(j.finished_at, clock_timestamp()),
        (rows_done, rows_changed) = (SELECT p.rows_done, p.rows_changed FROM warp.jobs AS p WHERE p.id = $1)
    WHERE j.id = $1 AND j.state <> $2;
END
$$;
COMMENT ON FUNCTION warp._close IS 'ends a job in some state, and keeps its counts';

CREATE FUNCTION warp._advance(progress warp._progress, path text) RETURNS warp._progress
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    report_every CONSTANT interval := '2 s';
    job warp._jobs;
    phrases warp._phrases;
    part warp._batches;
    rows_now bigint := 0;
BEGIN
    PERFORM warp._lock('job ' || progress.job, is_shared => true);
    SELECT * INTO job FROM warp._own_jobs AS j WHERE j.id = progress.job;
    IF (job.state IN ('running', 'done')) IS NOT TRUE THEN
        RAISE data_exception USING MESSAGE = format('job %s was undone or taken over while it ran', progress.job);
    END IF;
    -- Keeps the table's columns as they are found next.
    EXECUTE format('LOCK TABLE ONLY %s IN ROW EXCLUSIVE MODE', (warp._phrases_of(job)).tbl);
    phrases := warp._phrases_of(job);

    WHILE job.state = 'running' AND progress.next_batch <= job.batches
        AND (rows_now < progress.rows_per_commit) IS NOT FALSE LOOP
        IF progress.waits THEN
            SELECT * INTO part FROM warp._own_batches AS b
            WHERE b.job = progress.job AND b.batch = progress.next_batch AND b.done_at IS NULL
            FOR NO KEY UPDATE;
        ELSE
            SELECT * INTO part FROM warp._own_batches AS b
            WHERE b.job = progress.job AND b.batch = progress.next_batch AND b.done_at IS NULL
            FOR NO KEY UPDATE SKIP LOCKED;
        END IF;
        progress.next_batch := progress.next_batch + 1;
        CONTINUE WHEN NOT FOUND;
        PERFORM warp._run_batch(job, phrases, part, path, is_checked => progress.rows_per_commit IS NOT NULL);
        rows_now := rows_now + part.row_count;
        IF clock_timestamp() >= progress.report_at THEN
            PERFORM warp._report(job.id);
            progress.report_at := clock_timestamp() + report_every;
        END IF;
    END LOOP;

    -- A connection commits its batches before it waits for earlier ones, or for the job's row. Otherwise two
    -- could deadlock.
    IF job.state = 'done' OR (progress.waits AND rows_now = 0) THEN
        PERFORM warp._close(job.id, 'done');
        PERFORM warp._report(job.id);
        progress.is_finished := true;
    ELSIF progress.next_batch > job.batches AND NOT progress.waits THEN
        progress.next_batch := 1;
        progress.waits := true;
    END IF;
    RETURN progress;
END
$$;
COMMENT ON FUNCTION warp._advance IS 'does one transaction''s worth of a job';

-- A procedure that pins its search path cannot commit, so this one only calls functions that do.
CREATE PROCEDURE warp.run(tbl regclass, col name, model text, options jsonb DEFAULT NULL) LANGUAGE plpgsql AS $$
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
            progress := warp._start(tbl, col, model, options, rows_per_commit);
        ELSE
            progress := warp._advance(progress, pg_catalog.current_setting('search_path'));
        END IF;
        EXIT WHEN progress.is_finished;
    END LOOP;
END
$$;
COMMENT ON PROCEDURE warp.run IS
    'warps a column of a table, keeping undo data; options: batch, into, junction_tolerance, again';
