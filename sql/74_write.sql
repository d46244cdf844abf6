-- Writing one batch of a job.
--
-- Each array is unnested from a subquery, which hides its length. The planner then looks every row
-- up by its key, where it might otherwise read the whole table for each batch. In the order of the
-- keys, those lookups keep to few pages.

CREATE FUNCTION warp._write_batch(
    job warp._jobs, phrases warp._phrases, part warp._batches, path text, is_checked boolean,
    OUT missed integer[], OUT spoilt integer[]
) LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    warped record;
    stored record;
BEGIN
    SELECT * INTO warped FROM warp._warp_batch(part.keys, part.sources, coalesce(part.replaced, part.sources),
        part.junctions, warp.load(job.model, job.version), job.junction_tolerance, is_checked);
    spoilt := warped.spoilt;
    SELECT * INTO stored FROM warp._write(format($query$
        WITH written AS (
            UPDATE %1$s AS t SET %2$s = u.result
            FROM (
                SELECT %10$s, result, source, replaced, place
                FROM ROWS FROM (
                    %3$s, pg_catalog.unnest((SELECT $2)), pg_catalog.unnest((SELECT $3)), pg_catalog.unnest((SELECT $4))
                ) WITH ORDINALITY AS u (%4$s, result, source, replaced, place)
                WHERE result IS NOT NULL AND %9$s
                ORDER BY %4$s
            ) AS u
            WHERE %5$s AND warp._same(%6$s, u.source) AND %7$s
            RETURNING u.place::pg_catalog.int4, warp._fingerprint(%8$s) AS fingerprint
        )
        SELECT pg_catalog.array_agg(place), pg_catalog.array_agg(fingerprint) FROM written
        $query$,
        phrases.tbl, phrases.target_column, phrases.key_lists, phrases.key_aliases, phrases.key_match, phrases.source,
        CASE WHEN part.replaced IS NULL THEN 'true' ELSE format('warp._same(%s, u.replaced)', phrases.target) END,
        phrases.target,
        CASE WHEN cardinality(spoilt) = 0 THEN 'true'
            ELSE format('u.place OPERATOR(pg_catalog.<>) ALL (%L::pg_catalog.int8[])', spoilt) END,
        phrases.key_values
    ), path, part.keys, warped.results, part.sources, part.replaced);
    IF coalesce(cardinality(stored.written), 0) < warped.changed THEN
        missed := ARRAY(
            SELECT place FROM unnest(warped.results) WITH ORDINALITY AS u (result, place) WHERE result IS NOT NULL
            EXCEPT SELECT unnest(stored.written) ORDER BY 1);
    END IF;
    IF cardinality(warped.left_open) > 0 THEN
        RAISE WARNING 'some rows stay valid only without their junctions, so gaps may open beside them: % = %',
            phrases.key_names,
            warp._listed(warp._key_names(part.keys, warped.left_open), cardinality(warped.left_open));
    END IF;
    UPDATE warp._own_batches AS b
    SET written = stored.written, fingerprints = stored.fingerprints,
        rows_changed = coalesce(cardinality(stored.written), 0), done_at = clock_timestamp()
    WHERE b.job = part.job AND b.batch = part.batch;
END
$$;
COMMENT ON FUNCTION warp._write_batch IS
    'writes the rows of a batch that are as it has them, and gives the positions of those that it missed';

CREATE FUNCTION warp._reread(phrases warp._phrases, part warp._batches, positions integer[],
    OUT keys text[], OUT sources geometry[], OUT targets geometry[], OUT places integer[])
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET lc_monetary = 'C' AS $$
BEGIN
    EXECUTE format($query$
        SELECT array_agg(key), array_agg(source), array_agg(target), array_agg(place::integer)
        FROM (
            SELECT ARRAY[%3$s] AS key, %5$s AS source, %6$s AS target, u.place
            FROM %1$s AS t JOIN ROWS FROM (%2$s) WITH ORDINALITY AS u (%3$s, place) ON %4$s
            WHERE u.place = ANY ((SELECT $2)::integer[])
            FOR NO KEY UPDATE OF t
        ) AS found
        $query$, phrases.tbl, phrases.key_lists, phrases.key_aliases, phrases.key_match, phrases.source, phrases.target)
    INTO keys, sources, targets, places USING part.keys, positions;
END
$$;
COMMENT ON FUNCTION warp._reread IS
    'locks the rows at some positions of a batch, and gives those that exist as they are now';

CREATE FUNCTION warp._run_batch(
    job warp._jobs, phrases warp._phrases, part warp._batches, path text, is_checked boolean
) RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    outcome record := warp._write_batch(job, phrases, part, path, is_checked);
    fresh record;
    gone integer[];
BEGIN
    IF outcome.missed IS NULL THEN
        RETURN;
    END IF;
    IF cardinality(outcome.spoilt) > 0 AND NOT is_checked THEN
        -- The transaction is lost anyway, so name the rows of every batch.
        UPDATE warp._own_batches AS b SET done_at = NULL WHERE b.job = part.job AND b.batch = part.batch;
        PERFORM warp._check_batches(job);
    END IF;

    fresh := warp._reread(phrases, part, outcome.missed);
    gone := ARRAY(SELECT unnest(outcome.missed) EXCEPT SELECT unnest(fresh.places) ORDER BY 1);
    IF cardinality(gone) > 0 THEN
        RAISE WARNING 'job % leaves out rows that were deleted, or given another key, after it began: % = %',
            job.id, phrases.key_names, warp._listed(warp._key_names(part.keys, gone), cardinality(gone));
    END IF;
    IF fresh.keys IS NULL THEN
        RETURN;
    END IF;
    part := ROW(job.id, -part.batch, 0, fresh.keys, fresh.sources,
        CASE WHEN part.replaced IS NOT NULL THEN fresh.targets END, part.junctions, NULL, NULL, NULL, NULL);
    INSERT INTO warp._new_batches SELECT (part).*;
    outcome := warp._write_batch(job, phrases, part, path, is_checked => false);
    PERFORM warp._refuse_spoilt(job, warp._key_names(part.keys, outcome.spoilt), cardinality(outcome.spoilt));
    IF outcome.missed IS NOT NULL THEN
        RAISE data_exception USING HINT = 'Disable that trigger for the job, and call again.',
            MESSAGE = format('a trigger on table %s skipped the update of %s = %s', job.tbl, phrases.key_names,
                warp._listed(warp._key_names(part.keys, outcome.missed), cardinality(outcome.missed)));
    END IF;
END
$$;
COMMENT ON FUNCTION warp._run_batch IS
    'writes a batch, and then, as they are now, those of its rows that were edited since the job began';
