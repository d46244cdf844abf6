-- Never twice: the jobs that make a new one need the option again.

CREATE FUNCTION warp._conflicting_jobs(job warp._jobs) RETURNS SETOF warp._jobs
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    relatives oid[] := warp._relatives(job.tbl);
    source_name name := warp._column_name(job.tbl, job.source_column);
    target_name name := warp._column_name(job.tbl, job.target_column);
BEGIN
    RETURN QUERY SELECT j.* FROM warp._own_jobs AS j
    WHERE j.tbl::oid = ANY (relatives) AND j.id IS DISTINCT FROM job.id AND (
        warp._column_name(j.tbl, j.target_column) = target_name
        OR j.state = 'running' AND (
            warp._column_name(j.tbl, j.target_column) = source_name
            OR warp._column_name(j.tbl, j.source_column) = target_name
        )
    );
END
$$;
COMMENT ON FUNCTION warp._conflicting_jobs IS
    'the other jobs that have written a job''s column, or are using one of its columns now';

CREATE FUNCTION warp._models_agree(one warp.model, other warp.model, tolerance float8) RETURNS boolean
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_models_agree';
COMMENT ON FUNCTION warp._models_agree IS 'whether two models do the same, at and between the controls of both';

CREATE FUNCTION warp._does_the_same(job warp._jobs, earlier warp._jobs) RETURNS boolean
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    kept warp.models;
    part warp._batches;
BEGIN
    IF job.digest = earlier.digest THEN
        RETURN true;
    END IF;
    kept := warp._model_of(earlier);
    IF kept.name IS NOT NULL THEN
        RETURN warp._models_agree(warp.load(job.model, job.version), warp.load(kept.name, kept.version),
            warp._millimetre(kept.target_srid) / 10);
    END IF;
    -- The earlier model has been dropped, but the undo data shows what it did.
    SELECT * INTO part FROM warp._own_batches AS b WHERE b.job = earlier.uid AND b.rows_changed > 0
    ORDER BY b.rows_changed DESC, b.batch LIMIT 1;
    BEGIN
        RETURN (
            SELECT bool_and(warp._fingerprint(u.result) = u.expected) IS TRUE
            FROM warp._warp_batch(part.keys, part.sources, coalesce(part.replaced, part.sources), part.junctions,
                    warp.load($1.model, $1.version), earlier.junction_tolerance, true, earlier.settings,
                    coalesce(part.angles, '{}')) AS w,
                unnest(w.results, warp._expected(part)) AS u (result, expected)
        );
    EXCEPTION WHEN data_exception THEN
        RETURN false;
    END;
END
$$;
COMMENT ON FUNCTION warp._does_the_same IS 'whether a job''s model does what an earlier job''s did, under any name';

CREATE FUNCTION warp._refuse_if_same(job warp._jobs, earlier warp._jobs, message text, hint text) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT warp._does_the_same(job, earlier) THEN
        RETURN;
    ELSIF (job.model, job.version) = (earlier.model, earlier.version) THEN
        RAISE duplicate_object USING MESSAGE = message, HINT = hint;
    END IF;
    RAISE duplicate_object USING MESSAGE = message, HINT = hint,
        DETAIL = format('Version %s of model "%s" does the same as version %s of model "%s".', job.version, job.model,
            earlier.version, earlier.model);
END
$$;
COMMENT ON FUNCTION warp._refuse_if_same IS 'raises an error if a job would do what an earlier one did';

CREATE FUNCTION warp._may_share_rows(job warp._jobs, earlier warp._jobs) RETURNS boolean
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET enable_nestloop = off SET jit = off AS $$
BEGIN
    IF NOT (job.settings ? 'where' AND earlier.settings ? 'where' AND earlier.has_undo_data)
        OR job.key_columns::bigint[] <> earlier.key_columns::bigint[] OR NOT warp._has_all_batches(earlier) THEN
        RETURN true;
    END IF;
    -- Before the job has its batches, nothing speaks against it.
    RETURN job.uid IS NOT NULL AND EXISTS (
        SELECT FROM warp._row_marks(job.uid, false) AS mark JOIN warp._row_marks(earlier.uid, true) AS other (mark)
        USING (mark));
END
$$;
COMMENT ON FUNCTION warp._may_share_rows IS 'false if two jobs have filters, and are known to cover different rows';

CREATE FUNCTION warp._refuse_repeat(job warp._jobs) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    other warp._jobs;
BEGIN
    FOR other IN
        SELECT DISTINCT ON (j.digest) * FROM warp._conflicting_jobs(job) AS j
        WHERE CASE WHEN j.state IN ('done', 'abandoned') THEN warp._may_share_rows(job, j) END
        ORDER BY j.digest, j.started_at DESC
    LOOP
        PERFORM warp._refuse_if_same(job, other,
            format('job %s has already run version %s of model "%s" on %scolumn "%s" of table %s', other.id,
                other.version, other.model, CASE other.state WHEN 'abandoned' THEN 'part of ' END,
                warp._column_name(other.tbl, other.target_column), other.tbl::regclass),
            'To warp it a second time, set the option "again" to true.');
    END LOOP;
END
$$;
COMMENT ON FUNCTION warp._refuse_repeat IS 'refuses a job that has been run on its column already';

CREATE FUNCTION warp._holds_output(job warp._jobs, earlier warp._jobs) RETURNS boolean
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    fragments warp._fragments := warp._fragments_of(job);
    sample record;
BEGIN
    fragments.target := fragments.source;
    BEGIN
        sample := warp._job_sample(earlier);
        RETURN array_length(sample.keys, 2) = cardinality(job.key_columns)
            AND 2 * cardinality(warp._missing(fragments, sample.keys, sample.fingerprints))
                <= cardinality(sample.fingerprints);
    EXCEPTION WHEN data_exception OR integrity_constraint_violation THEN
        -- Its keys are not of this table's type.
        RETURN false;
    END;
END
$$;
COMMENT ON FUNCTION warp._holds_output IS 'whether a job would read what an earlier job wrote, under the same keys';

-- A superuser sees every job, but is not to be held up by one that has nothing to do with this table.
CREATE FUNCTION warp._refuse_copy(job warp._jobs) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    own pg_class := (SELECT c FROM pg_class AS c WHERE c.oid = job.tbl::oid);
    own_name text := warp._table_name(job.tbl);
    -- Of a long row of staging tables, only the last few are looked into.
    finished_left integer := 20;
    other warp._jobs;
    is_orphan boolean;
BEGIN
    FOR other IN
        SELECT * FROM warp._own_jobs AS j
        WHERE j.state <> 'undone' AND j.target_column <> job.target_column AND NOT warp._is_face(ROW(j.*)::warp._jobs)
            AND (j.state = 'running' OR j.table_name = own_name OR j.tbl = job.tbl OR warp._owner_of(j.tbl) IS NULL)
            AND (j.table_owner = own.relowner OR j.started_by = warp._current_role() OR j.tbl = job.tbl
                OR j.table_name = own_name AND has_schema_privilege(j.table_owner::oid, own.relnamespace, 'CREATE'))
        ORDER BY (j.table_name = own_name) IS TRUE DESC, j.started_at DESC
    LOOP
        is_orphan := warp._column_name(other.tbl, other.source_column) IS NULL;
        IF other.state <> 'done' AND other.table_name IS NOT NULL
            AND (is_orphan AND (other.state = 'running' OR other.tbl = job.tbl)
                OR other.table_name = own_name AND other.tbl <> job.tbl)
            -- A later job on its successor shows that the matter has been seen to.
            AND NOT EXISTS (
                SELECT FROM warp._own_jobs AS j
                WHERE (j.table_name, j.digest) = (other.table_name, other.digest) AND j.started_at > other.started_at
                    AND j.state <> 'undone' AND j.tbl <> other.tbl
            )
        THEN
            PERFORM warp._refuse_if_same(job, other,
                format('job %s was left unfinished with model "%s" on table %s, which has been dropped or replaced',
                    other.id, other.model, other.table_name),
                format('If table %s is a copy of that one, it is partly warped: reload it first. To warp all its rows, '
                    'set the option "again" to true.', job.tbl::regclass)
                || CASE WHEN other.table_name = own_name THEN ''
                    ELSE format(' If it is unrelated, CALL warp.forget(%s).', other.id) END);
        ELSIF other.state = 'running' OR finished_left > 0 THEN
            finished_left := finished_left - 1;
            PERFORM warp._refuse_if_same(job, other,
                format('column "%s" of table %s holds geometries that job %s has already warped with model "%s"',
                    warp._column_name(job.tbl, job.source_column), job.tbl::regclass, other.id, other.model),
                'To warp them a second time, set the option "again" to true.')
            WHERE warp._holds_output(job, other);
        END IF;
    END LOOP;
END
$$;
COMMENT ON FUNCTION warp._refuse_copy IS
    'refuses a job on what may be a copy of a table that is warped, or half warped';

-- An edit that rounds or cuts a warped geometry leaves a side of its box about where the warp put it.
CREATE FUNCTION warp._looks_warped(geom geometry, original geometry, warped geometry) RETURNS boolean
    LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN EXISTS (
    SELECT FROM (VALUES (geom::box3d, original::box3d, warped::box3d)) AS boxes (now, was, put), LATERAL (VALUES
        (ST_XMin(now), ST_XMin(was), ST_XMin(put)), (ST_XMax(now), ST_XMax(was), ST_XMax(put)),
        (ST_YMin(now), ST_YMin(was), ST_YMin(put)), (ST_YMax(now), ST_YMax(was), ST_YMax(put))
    ) AS sides (now_at, was_at, put_at)
    WHERE abs(now_at - put_at) < abs(was_at - put_at) / 2
);
COMMENT ON FUNCTION warp._looks_warped IS
    'whether an edited geometry is nearer to its warped form than to its original';

CREATE FUNCTION warp._refuse_left_rows(job warp._jobs) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    fragments warp._fragments := warp._fragments_of(job);
    other warp._jobs;
    part warp._batches;
    is_warped boolean;
BEGIN
    FOR other IN
        SELECT * FROM warp._conflicting_jobs(job) AS j
        WHERE j.state = 'undone' AND j.has_undo_data AND job.source_column = job.target_column
    LOOP
        CONTINUE WHEN NOT warp._does_the_same(job, other);
        -- They may have other keys now.
        EXECUTE warp._statement(
            'SELECT EXISTS (SELECT FROM @tbl@ AS t WHERE warp._fingerprint(@source@) = ANY ($1))', fragments)
        INTO is_warped USING ARRAY(SELECT unnest(b.fingerprints) FROM warp._own_batches AS b WHERE b.job = other.uid);
        FOR part IN
            SELECT * FROM warp._own_batches AS b
            WHERE b.job = other.uid AND other.key_columns::bigint[] = $1.key_columns::bigint[]
        LOOP
            is_warped := is_warped OR EXISTS (
                SELECT FROM warp._reread(fragments, part, part.written, locking => '') AS fresh,
                    unnest(fresh.places, fresh.sources) AS now (place, geom)
                JOIN unnest(part.sources) WITH ORDINALITY AS was (geom, place) USING (place)
                WHERE warp._looks_warped(now.geom, was.geom, warp.apply(was.geom, warp.load($1.model, $1.version)))
            );
        END LOOP;
        IF is_warped THEN
            RAISE duplicate_object USING
                MESSAGE = format('job %s has already run model "%s" on rows of table %s that its undo did not restore',
                    other.id, other.model, job.tbl::regclass),
                HINT = 'To warp those a second time, set the option "again" to true.';
        END IF;
    END LOOP;
END
$$;
COMMENT ON FUNCTION warp._refuse_left_rows IS 'refuses a job if an undo has left rows that it has warped already';
