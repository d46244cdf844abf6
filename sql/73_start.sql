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
    stalled_at timestamptz,
    last_batch integer
);
COMMENT ON TYPE warp._progress IS 'where one connection has got to in a job';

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
        ELSIF given[2] = target_name AND given[3] = source_name AND given[4] IS DISTINCT FROM 'follow' THEN
            RAISE WARNING 'updates of column "%" do not reach column "%"', source_name, target_name
                USING HINT = 'Call warp.attach again, with the option "follow".';
        END IF;
    END LOOP;
END
$$;
COMMENT ON FUNCTION warp._warn_of_triggers IS 'tells of a trigger of warp.attach that works against a job';

CREATE FUNCTION warp._store_layers(layers warp._jobs[]) RETURNS bigint
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    now CONSTANT timestamptz := clock_timestamp();
    job warp._jobs;
BEGIN
    FOREACH job IN ARRAY layers LOOP
        job.state := 'running';
        job.has_undo_data := true;
        job.batches := 0;
        job.rows_total := 0;
        job.started_by := warp._current_role();
        job.started_at := now;
        job.resumed_at := now;
        job.uid := hashtextextended(gen_random_uuid()::text, 0);
        -- The sequence may lag behind jobs that came from elsewhere.
        LOOP
            INSERT INTO warp._new_jobs SELECT (job).* ON CONFLICT DO NOTHING;
            EXIT WHEN FOUND;
            IF job.layer > 1 OR EXISTS (SELECT FROM warp._conflicting_jobs(job) WHERE state = 'running') THEN
                RAISE duplicate_object USING MESSAGE = format('another job is running on table %s', job.tbl);
            END IF;
        END LOOP;
    END LOOP;
    RETURN (SELECT j.id FROM warp._own_jobs AS j WHERE j.uid = job.uid);
END
$$;
COMMENT ON FUNCTION warp._store_layers IS 'stores the layers of a new job, and gives its id';

CREATE FUNCTION warp._create_job(layers warp._jobs[], rows_per_commit bigint, is_again boolean, path text)
    RETURNS bigint
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    plan jsonb := warp._plan(layers, rows_per_commit, path);
    new_id bigint := warp._store_layers(layers);
BEGIN
    layers := warp._layers_of(new_id);
    INSERT INTO warp._new_batches (job, batch, row_count, keys, sources, replaced, junctions, angles)
    SELECT layers[b.layer].uid, b.batch, b.row_count, b.keys, b.sources,
        CASE WHEN NOT warp._replaces_source(layers[b.layer]) THEN b.replaced END, b.junctions,
        CASE WHEN layers[b.layer].angle_column IS NOT NULL THEN b.angles END
    FROM warp._cut_batches(plan) AS b;
    PERFORM warp._refuse_repeat(l) FROM unnest(layers) AS l WHERE l.settings ? 'where' AND NOT is_again;
    PERFORM warp._check_protected(layers);
    PERFORM warp._check_topologies(layers);
    -- Once a batch is committed it is too late to refuse.
    PERFORM warp._check_batches(l) FROM unnest(layers) AS l WHERE rows_per_commit IS NOT NULL;
    UPDATE warp._own_jobs AS j SET resumed_at = clock_timestamp(),
        (batches, rows_total) = (
            SELECT count(*), coalesce(sum(b.row_count), 0) FROM warp._own_batches AS b WHERE b.job = j.uid
        )
    WHERE j.id = new_id;
    PERFORM warp._warn_of_triggers(l) FROM unnest(layers) AS l;
    RETURN new_id;
END
$$;
COMMENT ON FUNCTION warp._create_job IS 'stores a job and its batches';

CREATE FUNCTION warp._wish(job warp._jobs) RETURNS jsonb LANGUAGE sql IMMUTABLE
RETURN jsonb_build_array((job).source_column::bigint, (job).target_column::bigint, (job).angle_column::bigint,
    (job).model, float8send((job).junction_tolerance),
        (job).settings - '{millimetre, signed, decimals, keep_sides}'::text[]);
COMMENT ON FUNCTION warp._wish IS 'what the caller asked of a layer';

-- A schema may have gained tables since the job began.
CREATE FUNCTION warp._is_same_call(layers warp._jobs[], requests warp._layer_request[], others warp._jobs[])
    RETURNS boolean LANGUAGE sql STABLE
RETURN NOT EXISTS (
    SELECT FROM pg_catalog.unnest(layers) AS l FULL JOIN pg_catalog.unnest(others) AS o ON warp._wish(l) = warp._wish(o)
    WHERE l.layer IS NULL OR (o.layer IS NULL AND NOT (requests[l.layer]).is_found)
);
COMMENT ON FUNCTION warp._is_same_call IS 'whether a call asks for the layers that a stored job has';

CREATE FUNCTION warp._resume(layers warp._jobs[], keeps_edits boolean) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    job warp._jobs := layers[1];
BEGIN
    RAISE NOTICE 'continuing job % with version % of model "%"', job.id, job.version, job.model;
    IF (warp._model_of(job)).name IS NULL THEN
        RAISE undefined_object USING
            MESSAGE = format('the model that job %s began with is gone', job.id), HINT = 'Undo the job.';
    END IF;
    PERFORM warp._require_all_layers(layers);
    PERFORM warp._require_all_batches(l), warp._check_written(l, keeps_edits) FROM unnest(layers) AS l;
    -- Points may have been protected since.
    PERFORM warp._check_protected(layers);
    UPDATE warp._own_jobs AS j SET resumed_at = clock_timestamp() WHERE j.id = job.id;
END
$$;
COMMENT ON FUNCTION warp._resume IS 'refuses an unfinished job that cannot go on';

CREATE FUNCTION warp._start(requests warp._layer_request[], model text, options jsonb, rows_per_commit bigint,
    path text)
    RETURNS warp._progress
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    called_at CONSTANT timestamptz := clock_timestamp();
    is_again CONSTANT boolean := (options -> 'again')::boolean IS TRUE;
    progress warp._progress := ROW(NULL, rows_per_commit, 1, rows_per_commit IS NULL, '-infinity', false,
        (options -> 'keep_edited')::boolean IS TRUE, NULL, NULL);
    layers warp._jobs[];
    other warp._jobs;
    missed text;
BEGIN
    PERFORM warp._require_table(r.tbl, must_own => true) FROM unnest(requests) AS r;
    PERFORM warp._lock_jobs(r.tbl), warp._hold_table(r.tbl) FROM unnest(requests) AS r ORDER BY warp._lock_order(r.tbl);
    PERFORM warp._require_table(r.tbl, must_own => true) FROM unnest(requests) AS r;
    INSERT INTO warp._held_names VALUES (model);
    layers := warp._draft_job(requests, model, options, path);

    -- A connection that came to help may find the work done.
    SELECT j.* INTO other FROM unnest(layers) AS l, warp._conflicting_jobs(l) AS j
    WHERE j.state = 'running' OR (j.state = 'done' AND j.finished_at > called_at AND rows_per_commit IS NOT NULL)
    ORDER BY j.state = 'running' DESC LIMIT 1;
    IF FOUND AND warp._is_same_call(layers, requests, warp._layers_of(other.id)) THEN
        PERFORM warp._resume(warp._layers_of(other.id), progress.keeps_edits) WHERE other.state = 'running';
        SELECT string_agg(l.tbl::regclass::text, ', ') INTO missed FROM unnest(layers) AS l
        WHERE l.target_column::bigint NOT IN (SELECT o.target_column FROM unnest(warp._layers_of(other.id)) AS o);
        IF missed IS NOT NULL THEN
            RAISE WARNING 'job % leaves out columns that the schema has gained since it began, in: %', other.id, missed;
        END IF;
        progress.job := other.id;
    ELSIF other.state = 'running' THEN
        RAISE duplicate_object USING
            MESSAGE = format('job %s on table %s is unfinished, with model "%s" and junction_tolerance %s',
                other.id, other.tbl, other.model, other.junction_tolerance),
            HINT = format('Finish it with the call that began it, or CALL warp.undo(%s).', other.id);
    ELSE
        PERFORM warp._refuse_repeat(l), warp._refuse_copy(l), warp._refuse_left_rows(l)
        FROM unnest(layers) AS l WHERE NOT is_again AND NOT warp._is_face(l);
        PERFORM warp._require_srids(layers, requests);
        progress.job := warp._create_job(layers, rows_per_commit, is_again, path);
    END IF;
    SELECT coalesce(max(b.batch), 0) INTO progress.last_batch FROM warp._own_batches AS b
    WHERE b.job = ANY (ARRAY(SELECT l.uid FROM unnest(warp._layers_of(progress.job)) AS l));
    RETURN progress;
END
$$;
COMMENT ON FUNCTION warp._start IS 'joins the unfinished job that the arguments ask for, or creates it';
