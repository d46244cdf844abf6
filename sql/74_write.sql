-- Writing one batch of a job.

-- Each array is unnested from a subquery, which hides its length. The planner then looks every row
-- up by its key, where it might otherwise read the whole table for each batch. In the order of the
-- keys, those lookups keep to few pages.
CREATE FUNCTION warp._update_rows(
    fragments warp._fragments, path text, keys text[], results geometry[], wanted text, unchanged text,
    angles text[], old_angles text[],
    sources geometry[] DEFAULT NULL, olds geometry[] DEFAULT NULL, expected bigint[] DEFAULT NULL,
    OUT written integer[], OUT fingerprints bigint[]
) LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    more jsonb := jsonb_build_object('wanted', wanted, 'unchanged', warp._statement(unchanged, fragments),
        'angle_lists', '', 'angle_aliases', '', 'set_angle', '', 'same_angle', '');
BEGIN
    IF fragments.angle_column IS NOT NULL THEN
        more := more || jsonb_build_object(
            'angle_lists', ', pg_catalog.unnest((SELECT $6)), pg_catalog.unnest((SELECT $7))',
            'angle_aliases', ', angle, old_angle',
            'set_angle', warp._statement(', @angle_column@ = u.angle::@angle_type@', fragments),
            'same_angle', warp._statement(
                'AND warp._same_angle(@angle@::pg_catalog.text, u.old_angle::@angle_type@::pg_catalog.text)',
                    fragments));
    END IF;
    SELECT * INTO written, fingerprints FROM warp._write(warp._statement($query$
        WITH written AS (
            UPDATE @tbl@ AS t SET @target_column@ = u.result@set_angle@
            FROM (
                SELECT @key_values@, result, source, previous, expected@angle_aliases@, place
                FROM ROWS FROM (
                    @key_lists@, pg_catalog.unnest((SELECT $2)), pg_catalog.unnest((SELECT $3)),
                    pg_catalog.unnest((SELECT $4)), pg_catalog.unnest((SELECT $5))@angle_lists@
                ) WITH ORDINALITY AS u (@key_aliases@, result, source, previous, expected@angle_aliases@, place)
                WHERE @wanted@
                ORDER BY @key_aliases@
            ) AS u
            WHERE @key_match@ AND @unchanged@ @same_angle@
            RETURNING u.place::pg_catalog.int4,
                CASE WHEN u.expected IS NULL THEN warp._fingerprint(@target@) END AS fingerprint
        )
        SELECT pg_catalog.array_agg(place), pg_catalog.array_agg(fingerprint) FROM written
        $query$, fragments, more
    ), path, keys, results, sources, olds, expected, angles, old_angles);
END
$$;
COMMENT ON FUNCTION warp._update_rows IS
    'the writer of jobs and of their undo: stores the wanted results in those rows that are unchanged';

CREATE FUNCTION warp._write_batch(
    job warp._jobs, fragments warp._fragments, part warp._batches, path text, is_checked boolean, gives_way boolean,
    OUT missed integer[], OUT invalidated integer[], OUT remedy text
) LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    warped record;
    stored record;
BEGIN
    SELECT * INTO warped FROM warp._warp_batch(part.keys, part.sources, coalesce(part.replaced, part.sources),
        part.junctions, warp.load(job.model, job.version), job.junction_tolerance, is_checked, job.settings,
        coalesce(part.angles, '{}'));
    remedy := warped.remedy;
    invalidated := warped.invalidated;
    stored := warp._update_rows(fragments, path, part.keys, warped.results,
        sources => part.sources, olds => part.replaced, angles => warped.turned, old_angles => part.angles,
        wanted => concat('result IS NOT NULL', CASE WHEN cardinality(invalidated) > 0
            THEN format(' AND u.place OPERATOR(pg_catalog.<>) ALL (%L::pg_catalog.int8[])', invalidated) END),
        unchanged => concat_ws(' AND ', CASE WHEN NOT warp._is_face(job) THEN 'warp._same(@source@, u.source)' END,
            CASE WHEN part.replaced IS NOT NULL THEN 'warp._same(@target@, u.previous)' END,
            -- UPDATE has no NOWAIT. Only a row with an xmax can be locked, so the others are spared a second lookup.
            CASE WHEN gives_way THEN $condition$(t.xmax OPERATOR(pg_catalog.=) '0'::pg_catalog.xid
                OR (SELECT true FROM @tbl@ AS t WHERE @key_match@ @locking@ NOWAIT))$condition$ END));
    IF coalesce(cardinality(stored.written), 0) < warped.changed THEN
        missed := ARRAY(
            SELECT place FROM unnest(warped.results) WITH ORDINALITY AS u (result, place) WHERE result IS NOT NULL
            EXCEPT SELECT unnest(stored.written) ORDER BY 1);
    END IF;
    IF cardinality(warped.left_open) > 0 THEN
        RAISE WARNING 'some rows stay valid only without their junctions, so gaps may open beside them: % = %',
            fragments.key_names,
            warp._listed(warp._key_names(part.keys, warped.left_open), cardinality(warped.left_open));
    END IF;
    UPDATE warp._own_batches AS b
    SET written = stored.written, fingerprints = stored.fingerprints, turned = nullif(warped.turned, '{}'),
        rows_changed = coalesce(cardinality(stored.written), 0), done_at = clock_timestamp()
    WHERE b.job = part.job AND b.batch = part.batch;
END
$$;
COMMENT ON FUNCTION warp._write_batch IS
    'writes the rows of a batch that are as it has them, and gives the positions of those that it missed';

-- The statement is planned for its list, which is then hashed.
CREATE FUNCTION warp._own_output(uid bigint, sources geometry[], places integer[]) RETURNS integer[]
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    prints bigint[] := ARRAY(SELECT warp._fingerprint(source) FROM unnest(sources) AS source);
    known bigint[];
BEGIN
    EXECUTE $query$
        SELECT array_agg(DISTINCT print)
        FROM (SELECT unnest(fingerprints) FROM warp._own_batches WHERE job = $1) AS written (print)
        WHERE print = ANY ($2)
        $query$ INTO known USING uid, prints;
    RETURN ARRAY(SELECT place FROM unnest(prints, places) AS u (print, place) WHERE print = ANY (known) ORDER BY 1);
END
$$;
COMMENT ON FUNCTION warp._own_output IS 'the places of those geometries that a job has itself written, under any key';

-- A trigger derives a geometry from a warped one only about where the warp would put it. A quarter of the shift
-- tells that from an edit in the old coordinates.
CREATE FUNCTION warp._has_followed(geom geometry, original geometry, model warp.model) RETURNS boolean
    LANGUAGE sql IMMUTABLE
RETURN (
    SELECT ST_HausdorffDistance(now, put) < ST_HausdorffDistance(was, put) / 4
    FROM (VALUES (box2d(geom)::geometry, box2d(original)::geometry, box2d(warp.apply(original, model))::geometry))
        AS boxes (now, was, put)
);
COMMENT ON FUNCTION warp._has_followed IS 'whether a geometry has been changed to about its warped form';

CREATE FUNCTION warp._run_batch(
    job warp._jobs, fragments warp._fragments, part warp._batches, path text, in_batches boolean
) RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    outcome record := warp._write_batch(job, fragments, part, path, is_checked => in_batches, gives_way => in_batches);
    locking text := fragments.locking || CASE WHEN in_batches THEN ' NOWAIT' ELSE '' END;
    fresh record;
    gone integer[];
    warped integer[];
BEGIN
    IF outcome.missed IS NULL THEN
        RETURN;
    END IF;
    IF cardinality(outcome.invalidated) > 0 AND NOT in_batches THEN
        -- The transaction is lost anyway, so name the rows of every batch.
        UPDATE warp._own_batches AS b SET done_at = NULL WHERE b.job = part.job AND b.batch = part.batch;
        PERFORM warp._check_batches(job);
    END IF;

    IF job.settings ? 'topology' THEN
        RAISE data_exception USING HINT = 'A topology cannot be edited while it is half warped. Undo the job.',
            MESSAGE = format('rows of table %s have changed since job %s began: %s = %s', job.tbl, job.id,
                fragments.key_names,
                    warp._listed(warp._key_names(part.keys, outcome.missed), cardinality(outcome.missed)));
    END IF;

    fresh := warp._reread(fragments, part, outcome.missed, locking);
    gone := ARRAY(SELECT unnest(outcome.missed) EXCEPT SELECT unnest(fresh.places) ORDER BY 1);
    IF cardinality(gone) > 0 THEN
        RAISE WARNING 'job % leaves out rows that were deleted, or given another key, after it began: % = %',
            job.id, fragments.key_names, warp._listed(warp._key_names(part.keys, gone), cardinality(gone));
    END IF;
    IF part.replaced IS NULL AND fresh.keys IS NOT NULL THEN
        warped := warp._own_output(job.uid, fresh.sources, fresh.places);
    END IF;
    IF cardinality(warped) > 0 THEN
        RAISE WARNING 'job % leaves out rows that hold a geometry which it has warped under another key: % = %',
            job.id, fragments.key_names, warp._listed(warp._key_names(part.keys, warped), cardinality(warped))
            USING HINT = 'If these rows have changed keys with others, those others are not warped.';
        fresh := warp._reread(fragments, part,
            ARRAY(SELECT unnest(fresh.places) EXCEPT SELECT unnest(warped)), locking);
    END IF;
    IF job.layers > 1 AND part.replaced IS NULL AND fresh.keys IS NOT NULL THEN
        warped := ARRAY(
            SELECT place FROM unnest(fresh.places, fresh.sources) AS now (place, geom)
            JOIN unnest(part.sources) WITH ORDINALITY AS was (geom, place) USING (place)
            WHERE warp._has_followed(now.geom, was.geom, warp.load($1.model, $1.version)) ORDER BY 1);
        IF cardinality(warped) > 0 THEN
            RAISE WARNING 'job % leaves out rows of table % that have already followed another layer: % = %', job.id,
                job.tbl, fragments.key_names, warp._listed(warp._key_names(part.keys, warped), cardinality(warped))
                USING HINT = 'A column that a trigger keeps up to date needs no layer of its own.';
            fresh := warp._reread(fragments, part,
                ARRAY(SELECT unnest(fresh.places) EXCEPT SELECT unnest(warped)), locking);
        END IF;
    END IF;
    IF fresh.keys IS NULL THEN
        RETURN;
    END IF;
    part := ROW(job.uid, -part.batch, 0, fresh.keys, fresh.sources,
        CASE WHEN part.replaced IS NOT NULL THEN fresh.targets END, part.junctions, NULL, NULL, NULL, NULL,
        CASE WHEN part.angles IS NOT NULL THEN fresh.angles END, NULL);
    INSERT INTO warp._new_batches SELECT (part).*;
    PERFORM warp._check_protected(ARRAY[job], part.batch);
    outcome := warp._write_batch(job, fragments, part, path, is_checked => false, gives_way => false);
    PERFORM warp._refuse_invalidated(job, warp._key_names(part.keys, outcome.invalidated),
        cardinality(outcome.invalidated), outcome.remedy);
    IF outcome.missed IS NOT NULL THEN
        RAISE data_exception USING HINT = 'Disable that trigger for the job, and call again.',
            MESSAGE = format('a trigger on table %s skipped the update of %s = %s', job.tbl, fragments.key_names,
                warp._listed(warp._key_names(part.keys, outcome.missed), cardinality(outcome.missed)));
    END IF;
END
$$;
COMMENT ON FUNCTION warp._run_batch IS
    'writes a batch, and then, as they are now, those of its rows that were edited since the job began';

CREATE FUNCTION warp._run_area(
    members warp._jobs[], fragments warp._fragments[], number integer, path text, in_batches boolean
) RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    member warp._jobs;
    part warp._batches;
BEGIN
    FOREACH member IN ARRAY members LOOP
        SELECT * INTO part FROM warp._own_batches AS b WHERE b.job = member.uid AND b.batch = number;
        PERFORM warp._run_batch(member, fragments[member.layer], part, path, in_batches);
    END LOOP;
END
$$;
COMMENT ON FUNCTION warp._run_area IS 'writes the batch that each of some layers has in one area';
