-- Starting a job, or joining an unfinished one.

CREATE TYPE warp._progress AS (
    job bigint,
    -- NULL for a single transaction.
    rows_per_commit bigint,
    -- A connection goes through the batches twice: first past those that others hold, and then waiting for them.
    next_batch integer,
    waits boolean,
    report_at timestamptz,
    is_finished boolean,
    keeps_edits boolean,
    -- Since when it has been giving way to other writers.
    stalled_at timestamptz
);
COMMENT ON TYPE warp._progress IS 'where one connection has got to in a job';

CREATE FUNCTION warp._refuse_invalidated(job warp._jobs, names text[], total bigint) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF total > 0 THEN
        RAISE data_exception USING
            MESSAGE = format('model "%s" would turn %s valid %s of table %s invalid: %s = %s', job.model, total,
                CASE total WHEN 1 THEN 'geometry' ELSE 'geometries' END, job.tbl,
                (warp._fragments_of(job)).key_names, warp._listed(names, total)),
            HINT = 'See warp.preview and warp.folds. Correct the controls or those rows, and call again.';
    END IF;
END
$$;
COMMENT ON FUNCTION warp._refuse_invalidated IS
    'raises the error for geometries that would become invalid, if there are any';

CREATE FUNCTION warp._check_batches(job warp._jobs) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    part record;
    names text[];
    total bigint := 0;
BEGIN
    FOR part IN
        SELECT warp._key_names(b.keys, w.invalidated) AS names, cardinality(w.invalidated) AS total
        FROM warp._own_batches AS b, warp._warp_batch(b.keys, b.sources, b.sources, b.junctions,
            warp.load($1.model, $1.version), $1.junction_tolerance) AS w
        WHERE b.job = $1.uid AND b.done_at IS NULL AND cardinality(w.invalidated) > 0
    LOOP
        names := names[:100] || part.names;
        total := total + part.total;
    END LOOP;
    PERFORM warp._refuse_invalidated(job, names, total);
END
$$;
COMMENT ON FUNCTION warp._check_batches IS 'refuses a job whose remaining batches would turn a valid geometry invalid';

CREATE FUNCTION warp._warn_of_triggers(job warp._jobs) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    source_name text := warp._column_name(job.tbl, job.source_column);
    target_name text := warp._column_name(job.tbl, job.target_column);
    given text[];
BEGIN
    FOR given IN
        SELECT DISTINCT t.arguments FROM warp._triggers AS t
        WHERE t.tbl = ANY (warp._relatives(job.tbl)) AND t.function_name = '_attached'
    LOOP
        IF given[2] = source_name AND given[3] = source_name THEN
            RAISE WARNING 'column "%" is attached: rows that its trigger has warped already are warped again',
                source_name
                USING HINT = 'So are stored coordinates that are inserted later, as by a split, until warp.detach.';
        ELSIF given[2] = source_name THEN
            RAISE NOTICE 'this column is attached: any rows that its trigger has warped already are warped again';
        ELSIF given[2] = target_name AND given[3] = source_name AND given[4] IS NULL THEN
            RAISE WARNING 'updates of column "%" do not reach column "%"', source_name, target_name
                USING HINT = 'Call warp.attach again, with the option "follow".';
        END IF;
    END LOOP;
END
$$;
COMMENT ON FUNCTION warp._warn_of_triggers IS 'tells of a trigger of warp.attach that works against a job';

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
    job.uid := hashtextextended(gen_random_uuid()::text, 0);
    -- The sequence may lag behind jobs that came from elsewhere.
    LOOP
        INSERT INTO warp._new_jobs SELECT (job).* ON CONFLICT DO NOTHING;
        EXIT WHEN FOUND;
        IF EXISTS (SELECT FROM warp._conflicting_jobs(job) WHERE state = 'running') THEN
            RAISE duplicate_object USING MESSAGE = format('another job is running on table %s', job.tbl);
        END IF;
    END LOOP;
    INSERT INTO warp._new_batches (job, batch, row_count, keys, sources, replaced, junctions)
    SELECT job.uid, b.batch, b.row_count, b.keys, b.sources,
        CASE WHEN job.source_column <> job.target_column THEN b.replaced END, b.junctions
    FROM warp._cut_batches(query, warp._batch_rows(rows_per_commit), job.junction_tolerance) AS b;
    -- Once a batch is committed it is too late to refuse.
    IF rows_per_commit IS NOT NULL THEN
        PERFORM warp._check_batches(job);
    END IF;
    UPDATE warp._own_jobs AS j SET resumed_at = clock_timestamp(),
        (batches, rows_total) = (
            SELECT count(*), coalesce(sum(b.row_count), 0) FROM warp._own_batches AS b WHERE b.job = j.uid
        )
    WHERE j.uid = job.uid RETURNING j.id INTO job.id;
    PERFORM warp._warn_of_triggers(job);
    RETURN job.id;
END
$$;
COMMENT ON FUNCTION warp._create_job IS 'stores a job and its batches';

CREATE FUNCTION warp._start(tbl regclass, col name, model text, options jsonb, rows_per_commit bigint)
    RETURNS warp._progress
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    called_at CONSTANT timestamptz := clock_timestamp();
    progress warp._progress := ROW(NULL, rows_per_commit, 1, rows_per_commit IS NULL, '-infinity', false, NULL, NULL);
    job warp._jobs;
    other warp._jobs;
BEGIN
    PERFORM warp._require_table(tbl, must_own => true);
    options := warp._job_options(options, 'warp.run');
    progress.keeps_edits := (options -> 'keep_edited')::boolean IS TRUE;
    PERFORM warp._lock_jobs(tbl), warp._hold_table(tbl);
    PERFORM warp._require_table(tbl, must_own => true);
    INSERT INTO warp._held_names VALUES (model);
    job := warp._draft_job(tbl, col, model, options);

    -- A connection that came to help may find the work done.
    SELECT * INTO other FROM warp._conflicting_jobs(job) AS j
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
            PERFORM warp._require_all_batches(other), warp._check_written(other, progress.keeps_edits);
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

    IF (options -> 'again')::boolean IS NOT TRUE THEN
        PERFORM warp._refuse_repeat(job), warp._refuse_copy(job), warp._refuse_left_rows(job);
    END IF;
    progress.job := warp._create_job(job, rows_per_commit);
    RETURN progress;
END
$$;
COMMENT ON FUNCTION warp._start IS 'joins the unfinished job that the arguments ask for, or creates it';
