-- What the checks of a job share, and the check that no geometry turns invalid.
--
-- A check reads the stored batches that are not done. For a preview it is given a plan, and cuts them anew.

CREATE FUNCTION warp._pending_batches(layers warp._jobs[], plan jsonb, only_batch integer DEFAULT NULL)
    RETURNS TABLE (layer integer, batch integer, keys text[], sources geometry[], junctions bytea) LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT (SELECT l.layer FROM unnest(layers) AS l WHERE l.uid = b.job), b.batch, b.keys, b.sources, b.junctions
    FROM warp._own_batches AS b
    WHERE b.job = ANY (ARRAY(SELECT l.uid FROM unnest(layers) AS l)) AND b.done_at IS NULL
        AND (b.batch = only_batch) IS NOT FALSE
    UNION ALL
    SELECT b.layer, b.batch, b.keys, b.sources, b.junctions FROM warp._cut_batches(plan) AS b;
END;
COMMENT ON FUNCTION warp._pending_batches IS 'the batches that a job has yet to write';

CREATE FUNCTION warp._extent(geoms geometry[]) RETURNS geometry LANGUAGE sql IMMUTABLE
RETURN (SELECT ST_Extent(geom)::geometry FROM pg_catalog.unnest(geoms) AS geom);
COMMENT ON FUNCTION warp._extent IS 'the box around a batch';

CREATE TYPE warp._finding AS (layer integer, total bigint, names text[], detail text);
COMMENT ON TYPE warp._finding IS 'the rows of a layer that fail a check: their number, and the keys of up to 100';

CREATE FUNCTION warp._refuse_invalidated(job warp._jobs, names text[], total bigint, remedy text) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF total > 0 THEN
        RAISE data_exception USING
            MESSAGE = format('model "%s" would turn %s valid %s of table %s invalid: %s = %s', job.model, total,
                CASE total WHEN 1 THEN 'geometry' ELSE 'geometries' END, job.tbl,
                (warp._fragments_of(job)).key_names, warp._listed(names, total)),
            HINT = CASE remedy
                WHEN 'tolerance' THEN 'Long edges stay straight while the map bends. '
                    'Let them bend with a small option "tolerance", such as a millimetre.'
                WHEN 'grid' THEN 'Rounding does that. Use a finer "grid", or correct those rows.'
                ELSE 'See warp.preview and warp.folds. Correct the controls or those rows, and call again.' END;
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
    remedy text;
BEGIN
    FOR part IN
        SELECT warp._key_names(b.keys, w.invalidated) AS names, cardinality(w.invalidated) AS total, w.remedy
        FROM warp._own_batches AS b, warp._warp_batch(b.keys, b.sources, b.sources, b.junctions,
            warp.load($1.model, $1.version), $1.junction_tolerance, false, $1.settings, coalesce(b.angles, '{}')) AS w
        WHERE b.job = $1.uid AND b.done_at IS NULL AND cardinality(w.invalidated) > 0
    LOOP
        names := names[:100] || part.names;
        total := total + part.total;
        remedy := greatest(remedy, part.remedy);
    END LOOP;
    PERFORM warp._refuse_invalidated(job, names, total, remedy);
END
$$;
COMMENT ON FUNCTION warp._check_batches IS
    'refuses a layer whose remaining batches would turn a valid geometry invalid';
