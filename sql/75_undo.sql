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
    PERFORM warp._lock_jobs(job.tbl), warp._lock('job ' || id);
    SELECT * INTO job FROM warp._own_jobs AS j WHERE j.id = $1 FOR NO KEY UPDATE;
    RETURN job;
END
$$;
COMMENT ON FUNCTION warp._hold_job IS 'a job of the current role, once no connection is working on it';

CREATE FUNCTION warp._drop_undo_data(id bigint) RETURNS void LANGUAGE sql
BEGIN ATOMIC
    DELETE FROM warp._own_batches AS b WHERE b.job = _drop_undo_data.id;
    UPDATE warp._own_jobs AS j SET has_undo_data = false WHERE j.id = _drop_undo_data.id;
END;
COMMENT ON FUNCTION warp._drop_undo_data IS 'deletes the batches of a job';

CREATE FUNCTION warp._undo_batch(
    phrases warp._phrases, part warp._batches, path text, OUT edited integer[], OUT deleted integer[]
) LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    olds warp._batches.sources%TYPE := coalesce(part.replaced, part.sources);
    expected bigint[] := ARRAY(
        SELECT w.fingerprint FROM generate_subscripts(olds, 1) AS place
        FULL JOIN unnest(part.written, part.fingerprints) AS w (place, fingerprint) USING (place)
        ORDER BY place);
    restored integer[];
    missed integer[];
    fresh record;
BEGIN
    SELECT w.written INTO restored FROM warp._write(format($query$
        WITH written AS (
            UPDATE %1$s AS t SET %2$s = u.original
            FROM (
                SELECT %7$s, original, expected, place
                FROM ROWS FROM (%3$s, pg_catalog.unnest((SELECT $2)), pg_catalog.unnest((SELECT $5)))
                    WITH ORDINALITY AS u (%4$s, original, expected, place)
                WHERE expected IS NOT NULL
                ORDER BY %4$s
            ) AS u
            WHERE %5$s AND (warp._fingerprint(%6$s) OPERATOR(pg_catalog.=) u.expected) IS TRUE
            RETURNING u.place::pg_catalog.int4
        )
        SELECT pg_catalog.array_agg(place), NULL::pg_catalog.int8[] FROM written
        $query$, phrases.tbl, phrases.target_column, phrases.key_lists, phrases.key_aliases, phrases.key_match,
        phrases.target, phrases.key_values
    ), path, part.keys, olds, expected => expected) AS w;
    edited := '{}';
    deleted := '{}';
    IF coalesce(cardinality(restored), 0) < cardinality(part.written) THEN
        missed := ARRAY(SELECT unnest(part.written) EXCEPT SELECT unnest(restored));
        fresh := warp._reread(phrases, part, missed);
        deleted := ARRAY(SELECT unnest(missed) EXCEPT SELECT unnest(fresh.places) ORDER BY 1);
        -- A row that has been put back by hand needs nothing.
        edited := ARRAY(
            SELECT place FROM unnest(fresh.places, fresh.targets) AS now (place, geom)
            FULL JOIN unnest(olds) WITH ORDINALITY AS was (geom, place) USING (place)
            WHERE (now.place IS NOT NULL AND NOT warp._same(now.geom, was.geom)) IS TRUE ORDER BY place);
    END IF;
END
$$;
COMMENT ON FUNCTION warp._undo_batch IS
    'restores the rows of a batch that are as the job left them, and tells of the others';

CREATE FUNCTION warp._undo(id bigint, options jsonb, path text) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    keeps_edits boolean := warp._checked_options(options, 'warp.undo', '{"keep_edited": "boolean"}') -> 'keep_edited';
    job warp._jobs := warp._hold_job(id);
    rival bigint := (SELECT min(j.id) FROM warp._rivals(job) AS j WHERE j.state = 'running');
    phrases warp._phrases;
    part warp._batches;
    number integer;
    outcome record;
    names text[];
    edited bigint := 0;
    lost_names text[];
    deleted bigint := 0;
BEGIN
    IF NOT job.has_undo_data THEN
        RAISE invalid_parameter_value USING MESSAGE = format('job %s %s', id,
            CASE job.state WHEN 'undone' THEN 'has already been undone'
                ELSE 'cannot be undone: its undo data has been dropped' END);
    END IF;
    IF rival IS NOT NULL THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('job %s cannot be undone while job %s is unfinished', id, rival),
            HINT = 'Finish or undo that job first.';
    END IF;
    EXECUTE format('LOCK TABLE ONLY %s IN ROW EXCLUSIVE MODE', (warp._phrases_of(job)).tbl);
    phrases := warp._phrases_of(job);
    FOREACH number IN ARRAY ARRAY(
        SELECT b.batch FROM warp._own_batches AS b WHERE b.job = $1 AND b.rows_changed > 0 ORDER BY 1
    ) LOOP
        SELECT * INTO part FROM warp._own_batches AS b WHERE b.job = $1 AND b.batch = number;
        outcome := warp._undo_batch(phrases, part, path);
        names := names[:100] || warp._key_names(part.keys, outcome.edited);
        edited := edited + cardinality(outcome.edited);
        lost_names := lost_names[:100] || warp._key_names(part.keys, outcome.deleted);
        deleted := deleted + cardinality(outcome.deleted);
    END LOOP;
    IF edited > 0 AND keeps_edits THEN
        RAISE NOTICE 'rows edited since job % are left as they are: % = %', id, phrases.key_names,
            warp._listed(names, edited);
    ELSIF edited > 0 THEN
        RAISE data_exception USING
            MESSAGE = format('cannot undo job %s: rows of table %s have been edited since: %s = %s', id, job.tbl,
                phrases.key_names, warp._listed(names, edited)),
            HINT = 'Undo any later job first, or set the option "keep_edited" to restore only the other rows.';
    END IF;
    IF deleted > 0 THEN
        RAISE WARNING 'rows deleted, or given another key, since job % are not restored: % = %', id,
            phrases.key_names, warp._listed(lost_names, deleted);
    END IF;
    PERFORM warp._close(id, 'undone');
    PERFORM warp._drop_undo_data(id);
END
$$;
COMMENT ON FUNCTION warp._undo IS 'the work of warp.undo, given the caller''s search path';

CREATE PROCEDURE warp.undo(job bigint, options jsonb DEFAULT NULL) LANGUAGE plpgsql AS $$
BEGIN
    PERFORM warp._undo(job, options, pg_catalog.current_setting('search_path'));
END
$$;
COMMENT ON PROCEDURE warp.undo IS
    'restores the geometries that a job replaced, in one transaction; option: keep_edited';

CREATE PROCEDURE warp.forget(job bigint) LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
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
    PERFORM warp._drop_undo_data(job);
END
$$;
COMMENT ON PROCEDURE warp.forget IS 'drops the undo data of a job, and keeps the record that it ran';
