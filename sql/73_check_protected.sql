-- The check that a job pulls no vertex or edge off a protected point.

CREATE FUNCTION warp._displaced(model warp.model, settings jsonb, points geometry) RETURNS geometry
    LANGUAGE c IMMUTABLE STRICT AS 'MODULE_PATHNAME', 'warp_displaced';
COMMENT ON FUNCTION warp._displaced IS 'those points that a model does not keep in place; NULL if there are none';

CREATE FUNCTION warp._touched_points(
    model warp.model, settings jsonb, points geometry, sources geometry[], tolerance float8
) RETURNS TABLE (place integer, point text)
    LANGUAGE c IMMUTABLE STRICT ROWS 1 AS 'MODULE_PATHNAME', 'warp_touched_points';
COMMENT ON FUNCTION warp._touched_points IS 'the rows of a batch that would be pulled off one of those points';

-- Blocks of neighbours, so that a batch is compared with few of them.
CREATE FUNCTION warp._displaced_blocks(layers warp._jobs[]) RETURNS SETOF geometry
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    points text := warp._protected_points(layers);
BEGIN
    IF points IS NOT NULL THEN
        RETURN QUERY EXECUTE warp._statement($query$
            SELECT block FROM (
                SELECT warp._displaced(warp.load($1.model, $1.version), $1.settings, @postgis@.st_collect(ARRAY(
                    SELECT @postgis@.st_force2d(geom) FROM unnest(members) AS geom)))
                FROM (
                    SELECT array_agg(geom)
                    FROM (SELECT geom, row_number() OVER (ORDER BY geom) FROM (@points@) AS p (geom)) AS p
                    GROUP BY row_number / 4096
                ) AS blocks (members)
                OFFSET 0
            ) AS displaced (block)
            WHERE block IS NOT NULL
            $query$, jsonb_build_object('postgis', warp._postgis(), 'points', points))
        USING layers[1];
    END IF;
END
$$;
COMMENT ON FUNCTION warp._displaced_blocks IS 'the protected points that a job''s model would move';

-- Where the model keeps every protected point, no batch is read.
CREATE FUNCTION warp._rows_on_protected(layers warp._jobs[], plan jsonb, only_batch integer DEFAULT NULL)
    RETURNS SETOF warp._finding LANGUAGE sql STABLE SET jit = off
BEGIN ATOMIC
    WITH blocks AS MATERIALIZED (SELECT block FROM warp._displaced_blocks(layers) AS block),
    hits AS MATERIALIZED (
        SELECT b.layer, b.batch, cardinality(h.places) AS total, warp._key_names(b.keys, h.places) AS names, h.point
        FROM (
            SELECT *, ST_Expand(warp._extent(sources), (layers[1]).junction_tolerance) AS reach
            FROM warp._pending_batches(layers, plan, only_batch) WHERE EXISTS (SELECT FROM blocks) OFFSET 0
        ) AS b, LATERAL (
            SELECT array_agg(DISTINCT t.place), min(t.point)
            FROM (SELECT block FROM blocks WHERE block && b.reach OFFSET 0) AS near,
                warp._touched_points(warp.load((layers[1]).model, (layers[1]).version), (layers[1]).settings,
                    near.block, b.sources, (layers[1]).junction_tolerance) AS t
        ) AS h (places, point)
        WHERE h.places IS NOT NULL
    )
    SELECT l.layer, sum(total),
        ARRAY(SELECT name FROM hits AS h, pg_catalog.unnest(names) AS name WHERE h.layer = l.layer
            ORDER BY batch, name LIMIT 100),
        min(point)
    FROM hits JOIN pg_catalog.unnest(layers) AS l USING (layer)
    -- A column in another SRID is not expected to meet the points.
    WHERE l.source_column::bigint = l.target_column::bigint
        OR (SELECT m.source_srid = m.target_srid FROM warp._model_of(l) AS m)
    GROUP BY l.layer ORDER BY l.layer;
END;
COMMENT ON FUNCTION warp._rows_on_protected IS
    'the rows that a job would pull off protected points, and one such point';

CREATE FUNCTION warp._check_protected(layers warp._jobs[], only_batch integer DEFAULT NULL) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    finding warp._finding;
    job warp._jobs;
    model warp.models;
BEGIN
    IF warp._protected_points(layers) IS NULL THEN
        RETURN;
    END IF;
    FOR finding IN SELECT * FROM warp._rows_on_protected(layers, NULL, only_batch) LOOP
        SELECT * INTO job FROM unnest(layers) AS l WHERE l.layer = finding.layer;
        model := warp._model_of(job);
        RAISE restrict_violation USING
            MESSAGE = format('model "%s" would move %s %s of table %s off protected points: %s = %s', job.model,
                finding.total, CASE finding.total WHEN 1 THEN 'geometry' ELSE 'geometries' END, job.tbl,
                (warp._fragments_of(job)).key_names, warp._listed(finding.names, finding.total)),
            DETAIL = format('One of those points is %s.', finding.detail),
            HINT = CASE WHEN model.source_srid <> model.target_srid
                THEN 'To change the SRID, write to another column with "into", or call warp.unprotect first.'
                ELSE concat(CASE WHEN job.batches > 0 THEN format('CALL warp.undo(%s). ', job.id) END, format(
                    'Pin them first: SELECT warp.save(%1$L, warp.pin(warp.load(%1$L), '
                        '(SELECT %2$s.ST_Collect(geom) FROM (%3$s) AS p (geom))));',
                    job.model, warp._postgis(), warp._protected_points(layers))) END;
    END LOOP;
END
$$;
COMMENT ON FUNCTION warp._check_protected IS 'refuses a job that would move a vertex which lies on a protected point';
