-- What a job would do to each feature, or has done.

CREATE FUNCTION warp._longest_shifts(sources geometry[], results geometry[], model warp.model)
    RETURNS TABLE (length float8, line geometry)
    LANGUAGE c IMMUTABLE STRICT AS 'MODULE_PATHNAME', 'warp_longest_shifts';
COMMENT ON FUNCTION warp._longest_shifts IS 'the longest shift of each row of a batch; NULL where it has no result';

CREATE TYPE warp._change AS (
    layer integer, key text, max_shift float8, area_before float8, area_after float8, is_valid boolean, geom geometry,
    source geometry
);
COMMENT ON TYPE warp._change IS 'a row of warp.changes, with the feature as it was';

CREATE FUNCTION warp._key_name(parts text[]) RETURNS text LANGUAGE sql STABLE PARALLEL SAFE
RETURN CASE cardinality(parts) WHEN 1 THEN parts[1] ELSE '(' || array_to_string(parts, ', ') || ')' END;
COMMENT ON FUNCTION warp._key_name IS 'the key of a row, as messages show it';

CREATE FUNCTION warp._batch_changes(
    job warp._jobs, keys text[], sources geometry[], olds geometry[], junctions bytea, angles text[], written integer[]
) RETURNS SETOF warp._change LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT (job).layer, u.key, coalesce(u.length, 0),
        CASE WHEN ST_Dimension(u.source) = 2 THEN ST_Area(u.source) END,
        CASE WHEN ST_Dimension(u.source) = 2 THEN ST_Area(u.result) END,
        CASE WHEN ST_GeometryType(u.result) <> 'ST_PolyhedralSurface' THEN warp._is_valid(u.result) END, u.line, u.source
    FROM warp._warp_batch(keys, sources, olds, junctions, warp.load((job).model, (job).version),
            (job).junction_tolerance, false, (job).settings, coalesce(angles, '{}')) AS w,
        LATERAL ROWS FROM (
            pg_catalog.unnest(ARRAY(
                SELECT warp._key_name(array_agg(part ORDER BY place))
                FROM pg_catalog.unnest(keys) WITH ORDINALITY AS k (part, place)
                GROUP BY (place - 1) / array_length(keys, 2) ORDER BY (place - 1) / array_length(keys, 2))),
            pg_catalog.unnest(sources), pg_catalog.unnest(w.results),
            warp._longest_shifts(sources, w.results, warp.load((job).model, (job).version))
        ) WITH ORDINALITY AS u (key, source, result, length, line, place)
    WHERE u.result IS NOT NULL AND (written IS NULL OR u.place IN (SELECT pg_catalog.unnest(written)));
END;
COMMENT ON FUNCTION warp._batch_changes IS 'the changes in a batch; only those at the written places, if they are given';

CREATE FUNCTION warp._drafted_layers(layers jsonb, model text, options jsonb, path text) RETURNS warp._jobs[]
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    requests CONSTANT warp._layer_request[] := warp._many_layers(layers, model, path);
    drafted warp._jobs[];
BEGIN
    PERFORM warp._require_table(r.tbl, must_own => false) FROM unnest(requests) AS r;
    drafted := warp._draft_job(requests, model, options, path);
    PERFORM warp._require_srids(drafted, requests);
    RETURN drafted;
END
$$;
COMMENT ON FUNCTION warp._drafted_layers IS 'the layers of a job that is not to be run';

CREATE FUNCTION warp._recorded_layers(id bigint) RETURNS warp._jobs[]
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    layers CONSTANT warp._jobs[] := warp._layers_of(id);
BEGIN
    PERFORM warp._require(id, 'the job');
    IF cardinality(layers) IS DISTINCT FROM layers[1].layers THEN
        RAISE undefined_object USING MESSAGE = format('job %s does not exist, or has a table of another role', id),
            HINT = 'The view warp.jobs lists the jobs on this role''s tables.';
    ELSIF NOT layers[1].has_undo_data THEN
        RAISE invalid_parameter_value USING MESSAGE = format('job %s no longer knows its rows as they were', id),
            HINT = 'Ask for its changes before warp.forget or warp.undo.';
    ELSIF (warp._model_of(layers[1])).name IS NULL THEN
        RAISE undefined_object USING
            MESSAGE = format('version %s of model "%s", which job %s used, has been dropped', layers[1].version,
                layers[1].model, id);
    END IF;
    RETURN layers;
END
$$;
COMMENT ON FUNCTION warp._recorded_layers IS 'the layers of a job, if what it did can still be told';

-- A job's results are worked out again from its undo data, since later edits may have changed the table.
CREATE FUNCTION warp._changes(layers warp._jobs[], path text) RETURNS SETOF warp._change
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET jit = off AS $$
BEGIN
    IF layers[1].uid IS NULL THEN
        RETURN QUERY SELECT c.*
        FROM warp._cut_batches(warp._plan(layers, NULL, path)) AS b, warp._batch_changes(layers[b.layer], b.keys,
            b.sources, CASE WHEN warp._replaces_source(layers[b.layer]) THEN b.sources ELSE b.replaced END, b.junctions,
            CASE WHEN layers[b.layer].angle_column IS NOT NULL THEN b.angles END, NULL) AS c
        WHERE NOT warp._is_face(layers[b.layer]);
    ELSE
        RETURN QUERY SELECT c.*
        FROM unnest(layers) AS l JOIN warp._own_batches AS b ON b.job = l.uid AND b.rows_changed > 0,
            warp._batch_changes(l, b.keys, b.sources, coalesce(b.replaced, b.sources), b.junctions, b.angles,
                b.written) AS c
        WHERE NOT warp._is_face(l);
    END IF;
END
$$;
COMMENT ON FUNCTION warp._changes IS 'the changes of a drafted job, or of a stored one';

-- Pass it a variable: it is inlined, and would work an expression out again for each row.
CREATE FUNCTION warp._listed_changes(layers warp._jobs[], path text) RETURNS TABLE (
    tbl regclass, key text, max_shift float8, area_before float8, area_after float8, is_valid boolean, geom geometry
) LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT (layers[c.layer]).tbl::regclass, c.key, c.max_shift, c.area_before, c.area_after, c.is_valid, c.geom
    FROM warp._changes(layers, path) AS c;
END;
COMMENT ON FUNCTION warp._listed_changes IS 'those changes as warp.changes has them';

CREATE FUNCTION warp._do_changes(layers jsonb, model text, options jsonb) RETURNS TABLE (
    tbl regclass, key text, max_shift float8, area_before float8, area_after float8, is_valid boolean, geom geometry
) LANGUAGE plpgsql STABLE AS $$
DECLARE
    path pg_catalog.text := pg_catalog.current_setting('search_path');
    drafted warp._jobs[] :=
        warp._drafted_layers(layers, model, warp._job_options(options, 'warp.changes of layers'), path);
BEGIN
    RETURN QUERY SELECT * FROM warp._listed_changes(drafted, path);
END
$$;
COMMENT ON FUNCTION warp._do_changes(jsonb, text, jsonb) IS 'the work of warp.changes before a job';

CREATE FUNCTION warp.changes(layers jsonb, model text, options jsonb DEFAULT NULL) RETURNS TABLE (
    tbl regclass, key text, max_shift float8, area_before float8, area_after float8, is_valid boolean, geom geometry
) LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.changes(jsonb, text, jsonb) IS 'each feature that warp.run_layers would change, and by how much';

CREATE FUNCTION warp._do_changes(job bigint) RETURNS TABLE (
    tbl regclass, key text, max_shift float8, area_before float8, area_after float8, is_valid boolean, geom geometry
) LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    recorded CONSTANT warp._jobs[] := warp._recorded_layers(job);
BEGIN
    RETURN QUERY SELECT * FROM warp._listed_changes(recorded, NULL);
END
$$;
COMMENT ON FUNCTION warp._do_changes(bigint) IS 'the work of warp.changes after a job';

CREATE FUNCTION warp.changes(job bigint) RETURNS TABLE (
    tbl regclass, key text, max_shift float8, area_before float8, area_after float8, is_valid boolean, geom geometry
) LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.changes(bigint) IS 'each feature that a job has changed, and by how much';
