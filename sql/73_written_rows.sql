-- Whether what a job wrote is still in its table.

CREATE FUNCTION warp._reread(fragments warp._fragments, part warp._batches, positions integer[], locking text,
    OUT keys text[], OUT sources geometry[], OUT targets geometry[], OUT places integer[], OUT angles text[])
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET lc_monetary = 'C' SET extra_float_digits = 3 AS $$
BEGIN
    EXECUTE warp._statement($query$
        SELECT array_agg(key), array_agg(source), array_agg(target), array_agg(place::integer), array_agg(angle)
        FROM (
            SELECT ARRAY[@key_aliases@] AS key, @source@ AS source, @target@ AS target, u.place,
                @angle@::text AS angle
            FROM @tbl@ AS t JOIN ROWS FROM (@key_lists@) WITH ORDINALITY AS u (@key_aliases@, place) ON @key_match@
            WHERE u.place = ANY ((SELECT $2)::integer[])
            @locking@
        ) AS found
        $query$, fragments, jsonb_build_object('locking', locking))
    INTO keys, sources, targets, places, angles USING part.keys, positions;
END
$$;
COMMENT ON FUNCTION warp._reread IS
    'those rows at some positions of a batch that exist, as they are now, under any locking clause';

CREATE FUNCTION warp._expected(part warp._batches) RETURNS bigint[]
    LANGUAGE plpgsql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN ARRAY(
        SELECT w.fingerprint FROM generate_subscripts(part.keys, 1) AS place
        FULL JOIN unnest(part.written, part.fingerprints) AS w (place, fingerprint) USING (place)
        ORDER BY place);
END
$$;
COMMENT ON FUNCTION warp._expected IS 'the fingerprint that each row of a batch was left with; NULL if not written';

-- A row is known by its key, and by its geometry in case it has been given another key.
CREATE FUNCTION warp._row_marks(uid bigint, only_written boolean) RETURNS SETOF bigint
    LANGUAGE sql STABLE ROWS 100000
BEGIN ATOMIC
    SELECT pg_catalog.unnest(ARRAY[hashtextextended(r.key, 0),
        CASE WHEN only_written THEN r.expected ELSE nullif(warp._fingerprint(r.source), 0) END])
    FROM warp._own_batches AS b, LATERAL (
        SELECT * FROM ROWS FROM (
            pg_catalog.unnest(ARRAY(
                SELECT array_agg(part ORDER BY place)::text
                FROM pg_catalog.unnest(b.keys) WITH ORDINALITY AS k (part, place)
                GROUP BY (place - 1) / array_length(b.keys, 2) ORDER BY (place - 1) / array_length(b.keys, 2))),
            pg_catalog.unnest(b.sources), pg_catalog.unnest(warp._expected(ROW(b.*)::warp._batches))
        ) AS r (key, source, expected)
    ) AS r
    WHERE b.job = uid AND (r.expected IS NOT NULL OR NOT only_written);
END;
COMMENT ON FUNCTION warp._row_marks IS 'hashes of the keys and geometries that a layer reads, or that it has written';

CREATE FUNCTION warp._missing(fragments warp._fragments, keys text[], expected bigint[]) RETURNS integer[]
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET lc_monetary = 'C' AS $$
DECLARE
    positions integer[];
BEGIN
    EXECUTE warp._statement($query$
        SELECT coalesce(array_agg(place::integer), '{}')
        FROM ROWS FROM (@key_lists@, unnest((SELECT $2))) WITH ORDINALITY AS u (@key_aliases@, expected, place)
        WHERE expected IS NOT NULL
            AND expected IS DISTINCT FROM (SELECT warp._fingerprint(@target@) FROM @tbl@ AS t WHERE @key_match@)
        $query$, fragments)
    INTO positions USING keys, expected;
    RETURN positions;
END
$$;
COMMENT ON FUNCTION warp._missing IS 'the positions of the keys whose rows do not have the expected fingerprints';

CREATE FUNCTION warp._fates(
    fragments warp._fragments, part warp._batches, missing integer[],
    OUT edited integer[], OUT deleted integer[], OUT reverted integer[]
) LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    fresh record := warp._reread(fragments, part, missing, locking => '');
BEGIN
    deleted := ARRAY(SELECT unnest(missing) EXCEPT SELECT unnest(fresh.places) ORDER BY 1);
    edited := ARRAY(
        SELECT place FROM unnest(fresh.places, fresh.targets, fresh.angles) AS now (place, geom, angle)
        FULL JOIN unnest(coalesce(part.replaced, part.sources), CASE WHEN fragments.angle_column <> ''
            THEN part.angles END)
            WITH ORDINALITY AS was (geom, angle, place) USING (place)
        WHERE (now.place IS
            NOT NULL AND NOT (warp._same(now.geom, was.geom) AND warp._same_angle(now.angle, was.angle)))
            IS TRUE
        ORDER BY place);
    reverted := ARRAY(SELECT unnest(fresh.places) EXCEPT SELECT unnest(edited) ORDER BY 1);
END
$$;
COMMENT ON FUNCTION warp._fates IS
    'of the rows that are not as a job left them: those edited, those gone, and those that are as before the job';

CREATE FUNCTION warp._has_all_batches(job warp._jobs) RETURNS boolean
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN job.state = 'undone'
        OR job.batches = (SELECT count(*) FROM warp._own_batches AS b WHERE b.job = $1.uid AND b.batch > 0);
END
$$;
COMMENT ON FUNCTION warp._has_all_batches IS 'false if a restore or a subscription has not brought all of a job';

CREATE FUNCTION warp._require_all_batches(job warp._jobs) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT warp._has_all_batches(job) THEN
        RAISE data_exception USING
            MESSAGE = format('some of the %s batches of job %s are missing', job.batches, job.id),
            HINT = format('Restore or replicate the rest, or CALL warp.undo(%s, ''{"keep_edited": true}'') '
                'to restore the rows of those that are here.', job.id);
    END IF;
END
$$;
COMMENT ON FUNCTION warp._require_all_batches IS 'refuses a job that could be finished or undone only in part';

CREATE FUNCTION warp._require_all_layers(layers warp._jobs[]) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF cardinality(layers) < layers[1].layers THEN
        RAISE data_exception USING
            MESSAGE = format('some of the %s layers of job %s are missing, or belong to another role', layers[1].layers,
                layers[1].id),
            HINT = format('Use a role that owns them all, restore the rest, or CALL warp.undo(%s, '
                '''{"keep_edited": true}'') to restore only the layers in warp.job_layers.', layers[1].id);
    END IF;
END
$$;
COMMENT ON FUNCTION warp._require_all_layers IS 'refuses a job of which the current role has only a part';

-- Edits and deletes are a table's daily life, so it takes most of the rows to show that it has been replaced. A row
-- seldom gets its very bytes back by an edit, so a tenth of those show that a part has been reloaded.
CREATE FUNCTION warp._check_written(job warp._jobs, keeps_edits boolean, expects_edits boolean DEFAULT false)
    RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    fragments warp._fragments := warp._fragments_of(job);
    part warp._batches;
    missing integer[];
    fates record;
    written bigint := 0;
    edited bigint := 0;
    deleted bigint := 0;
    reverted bigint := 0;
    names text[];
BEGIN
    FOR part IN SELECT * FROM warp._own_batches AS b WHERE b.job = $1.uid AND b.rows_changed > 0 ORDER BY b.batch LOOP
        written := written + part.rows_changed;
        missing := warp._missing(fragments, part.keys, warp._expected(part));
        CONTINUE WHEN cardinality(missing) = 0;
        fates := warp._fates(fragments, part, missing);
        edited := edited + cardinality(fates.edited);
        deleted := deleted + cardinality(fates.deleted);
        reverted := reverted + cardinality(fates.reverted);
        names := names[:100] || warp._key_names(part.keys, fates.reverted);
    END LOOP;
    IF NOT keeps_edits AND (
        CASE WHEN expects_edits THEN 0 ELSE edited END + deleted + reverted > written / 2.0 OR reverted > written / 10.0
    ) THEN
        RAISE data_exception USING
            MESSAGE = format('job %s cannot go on: %s of the %s rows that it wrote to table %s are not as it left them',
                job.id, edited + deleted + reverted, written, job.tbl),
            DETAIL = format('%s have their old geometry again, %s have another, and %s are gone or have another key.',
                reverted, edited, deleted),
            HINT = format('If the table was reloaded, CALL warp.undo(%s) and run the job anew. If it was renumbered, '
                'give the rows their keys back and call again. To leave those rows as they are and warp the rest, '
                'set the option "keep_edited" to true.', job.id);
    ELSIF reverted > 0 THEN
        RAISE WARNING 'rows that job % wrote have their old geometry again, and stay unwarped: % = %', job.id,
            fragments.key_names, warp._listed(names, reverted);
    END IF;
END
$$;
COMMENT ON FUNCTION warp._check_written IS 'refuses to go on with a job if much of what it wrote is no longer there';

CREATE FUNCTION warp._batch_sample(uid bigint, batch integer, OUT keys text[], OUT fingerprints bigint[])
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    part record;
BEGIN
    -- A whole slice is fetched from the TOAST table once, and not for each element.
    SELECT b.keys[:], b.written[:], b.fingerprints[:] INTO part
    FROM warp._own_batches AS b WHERE b.job = $1 AND b.batch = $2;
    SELECT array_agg(ARRAY(SELECT unnest(part.keys[part.written[n]:part.written[n]]))), array_agg(part.fingerprints[n])
    INTO keys, fingerprints FROM generate_series(1, cardinality(part.written), cardinality(part.written) / 16 + 1) AS n;
END
$$;
COMMENT ON FUNCTION warp._batch_sample IS 'up to 16 of the written rows of a batch, with their fingerprints';

CREATE FUNCTION warp._job_sample(job warp._jobs, OUT keys text[], OUT fingerprints bigint[])
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    SELECT coalesce(s.keys, job.sample_keys), coalesce(s.fingerprints, job.sample_fingerprints) INTO keys, fingerprints
    FROM warp._batch_sample(job.uid, (
        SELECT min(b.batch) FROM warp._own_batches AS b WHERE b.job = $1.uid AND b.batch > 0 AND b.rows_changed > 0
    )) AS s;
END
$$;
COMMENT ON FUNCTION warp._job_sample IS 'a few of the first rows that a job wrote, even if it has been forgotten';

CREATE FUNCTION warp._samples_hold(job warp._jobs) RETURNS boolean
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    fragments warp._fragments := warp._fragments_of(job);
BEGIN
    RETURN (
        SELECT coalesce(sum(cardinality(warp._missing(fragments, s.keys, s.fingerprints)))
            <= sum(cardinality(s.fingerprints)) / 20.0, true)
        FROM (
            SELECT b.batch, row_number() OVER (ORDER BY b.batch) FROM warp._own_batches AS b
            WHERE b.job = $1.uid AND b.batch > 0 AND b.rows_changed > 0
        ) AS b, warp._batch_sample($1.uid, b.batch) AS s
        WHERE (row_number - 1) % ceil(greatest($1.batches, 1) / 16.0) = 0
    );
END
$$;
COMMENT ON FUNCTION warp._samples_hold IS
    'whether nearly all of some rows from up to 16 batches are as a job left them';
