-- The query that reads the rows of a job.

CREATE FUNCTION warp._protected_points(layers warp._jobs[], warns boolean DEFAULT false) RETURNS text
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    srid integer;
    held record;
    queries text[];
BEGIN
    FOR held IN
        SELECT p.tbl, p.col, format('%I::%s.geometry', p.col, warp._postgis()) AS geom
        FROM warp.protected AS p JOIN pg_class AS c ON c.oid = p.tbl
        WHERE NOT pg_is_other_temp_schema(c.relnamespace) AND EXISTS (
            SELECT FROM unnest(layers) AS l
            WHERE warp._owner_of(l.tbl) = c.relowner OR p.tbl = ANY (warp._relatives(l.tbl))
        )
        ORDER BY warp._table_name(p.tbl), p.col
    LOOP
        srid := (warp._model_of(layers[1])).source_srid;
        CONTINUE WHEN warp._spatial_srid(held.tbl, held.col) NOT IN (0, srid);
        IF layers[1].uid IS NULL AND NOT warp._owns(held.tbl)
            AND (NOT has_column_privilege(held.tbl, held.col, 'SELECT') OR row_security_active(held.tbl)) THEN
            IF warns THEN
                RAISE WARNING 'this role cannot read all the protected points of table %, so they are left out',
                    held.tbl;
            END IF;
            CONTINUE;
        END IF;
        PERFORM warp._require_all_rows(held.tbl);
        queries := queries || format('SELECT %1$s FROM %2$s WHERE %3$s.ST_SRID(%1$s) OPERATOR(pg_catalog.=) %4$s',
            held.geom, warp._table_name(held.tbl), warp._postgis(), srid);
    END LOOP;
    RETURN array_to_string(queries, ' UNION ALL ');
END
$$;
COMMENT ON FUNCTION warp._protected_points IS 'a query for the protected points that bind a job; NULL if none do';

CREATE FUNCTION warp._selection(job warp._jobs, model jsonb) RETURNS jsonb
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    fragments jsonb := to_jsonb(warp._fragments_of(job)) || jsonb_build_object('postgis', warp._postgis(),
        'tolerance', format('%L::pg_catalog.float8', job.junction_tolerance));
    confined text;
    filter text := '(' || (job.settings ->> 'where') || E'\n)';
BEGIN
    IF job.source_column = job.target_column AND jsonb_typeof(model -> 'confined_to') = 'array'
        AND model -> 'source_srid' = model -> 'target_srid' THEN
        confined := warp._statement(
            '@source@ OPERATOR(@postgis@.&&) @postgis@.st_expand(@postgis@.st_makeenvelope(@box@), @tolerance@)',
            fragments, jsonb_build_object('box', format('%L, %L, %L, %L, %s',
                model #>> '{confined_to,0}', model #>> '{confined_to,1}', model #>> '{confined_to,2}',
                model #>> '{confined_to,3}', (model -> 'source_srid')::integer)));
    END IF;
    RETURN fragments || jsonb_build_object('confined', coalesce(confined, 'true'), 'filter', filter,
        'covered', coalesce(nullif(concat_ws(' AND ', confined, filter), ''), 'true'));
END
$$;
COMMENT ON FUNCTION warp._selection IS 'the fragments of a layer, with the condition on the rows that the job covers';

CREATE FUNCTION warp._value(query text, path text) RETURNS text
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    value text;
BEGIN
    PERFORM set_config('search_path', path, true);
    EXECUTE query INTO value;
    RETURN value;
END
$$;
COMMENT ON FUNCTION warp._value IS 'runs a query that may have a filter of the caller''s, under the caller''s path';

CREATE FUNCTION warp._frame(selections jsonb[]) RETURNS text
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET extra_float_digits = 3 SET jit = off AS $$
DECLARE
    -- Enough for the first and last hundredths, which leave strays out of the frame.
    sample_size CONSTANT integer := 2000;
    rows_query text := string_agg(warp._statement(
        'SELECT @source@ AS geom, hashtid(t.ctid) AS lot FROM @tbl@ AS t WHERE @confined@ AND @near@', selection),
        ' UNION ALL ') FROM unnest(selections) AS selection;
    more jsonb := jsonb_build_object('postgis', warp._postgis(), 'rows', rows_query);
    total bigint;
    frame record;
    reach float8;
BEGIN
    EXECUTE warp._statement('SELECT count(*) FROM (@rows@) AS t', more) INTO total;
    EXECUTE warp._statement($query$
        SELECT percentile_disc('{0.01, 0.99}'::float8[]) WITHIN GROUP (ORDER BY west) AS x,
            percentile_disc('{0.01, 0.99}'::float8[]) WITHIN GROUP (ORDER BY south) AS y,
            percentile_disc(0.5) WITHIN GROUP (ORDER BY size) FILTER (WHERE size > 0) AS usual_size
        FROM (SELECT geom::@postgis@.box3d AS box FROM (@rows@) AS t WHERE lot % $1 = 0) AS sample,
        LATERAL (VALUES (
            @postgis@.st_xmin(box), @postgis@.st_ymin(box), @postgis@.st_xmax(box), @postgis@.st_ymax(box)
        )) AS sides (west, south, east, north),
        LATERAL (SELECT greatest(east - west, north - south)) AS longer (size)
        WHERE greatest(abs(west), abs(east), abs(south), abs(north)) <= 1e15
        $query$, more)
    INTO frame USING total / sample_size + 1;
    -- The curve has 2^30 steps each way, so it can afford a wide margin.
    reach := 64 * greatest(frame.x[2] - frame.x[1], frame.y[2] - frame.y[1], frame.usual_size, 1e-9);
    RETURN format('%L, %L, %L, %L', coalesce(frame.x[1], 0), coalesce(frame.y[1], 0), reach,
        coalesce(frame.usual_size, reach));
END
$$;
COMMENT ON FUNCTION warp._frame IS 'the arguments of warp._place that suit the rows of some layers';

-- Batches of a few thousand rows spread the cost of a statement, and still fit the processor's cache. The layers of
-- an area share its rows, so up to four of them make it larger.
CREATE FUNCTION warp._area_rows(rows_per_commit numeric, layers integer) RETURNS integer LANGUAGE sql IMMUTABLE
RETURN (
    SELECT coalesce(ceil(rows_per_commit / ceil(rows_per_commit / most)), most)
    FROM (SELECT 2000 * least(layers, 4)) AS size (most)
);
COMMENT ON FUNCTION warp._area_rows IS 'a size of area that divides the rows between commits about evenly';

-- With a filter, the query runs under the caller's search path, so it qualifies every name.
CREATE FUNCTION warp._plan(layers warp._jobs[], rows_per_commit bigint, path text) RETURNS jsonb
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET extra_float_digits = 3 AS $$
#variable_conflict use_variable
DECLARE
    model jsonb := warp.describe(warp.load(layers[1].model, layers[1].version));
    selections jsonb[] := ARRAY(SELECT warp._selection(l, model) FROM unnest(layers) AS l);
    widths integer[] := ARRAY(SELECT cardinality(l.key_columns) FROM unnest(layers) AS l);
    widest integer := max(width) FROM unnest(widths) AS width;
    points text := warp._protected_points(layers, warns => true);
    near text := 'true';
    common jsonb;
    job warp._jobs;
    selection jsonb;
    queries text[];
BEGIN
    IF NOT EXISTS (SELECT FROM unnest(layers) AS l WHERE l.settings ? 'where') THEN
        path := NULL;
    END IF;
    -- Rows that do not move may still have a corner on the edge of one that does.
    IF NOT EXISTS (SELECT FROM unnest(selections) AS s WHERE s ->> 'covered' = 'true') THEN
        near := format('@source@ OPERATOR(@postgis@.&&) %L::@postgis@.geometry', warp._value(warp._statement(
            'SELECT @postgis@.st_expand(@postgis@.st_extent(geom), @tolerance@)::@postgis@.geometry FROM (@rows@) AS t',
            selections[1], jsonb_build_object('rows', (
                SELECT string_agg(warp._statement('SELECT @source@ AS geom FROM @tbl@ AS t WHERE @covered@', s),
                    ' UNION ALL ')
                FROM unnest(selections) AS s
            ))), coalesce(path, 'pg_catalog, pg_temp')));
    END IF;
    selections := ARRAY(SELECT s || jsonb_build_object('near', warp._statement(near, s)) FROM unnest(selections) AS s);
    common := jsonb_build_object('frame', warp._frame(selections), 'nothing',
        format('NULL::%s.geometry', warp._postgis()));

    FOREACH job IN ARRAY layers LOOP
        selection := selections[job.layer] || common;
        queries := queries || warp._statement($query$
            SELECT warp._place(@source@, @frame@), @covered@, @read@, @replaced@, @key_texts@@padding@,
                @angle@::pg_catalog.text, @layer@
            FROM @tbl@ AS t WHERE @wanted@
            $query$, selection, jsonb_build_object('layer', job.layer,
                'padding', repeat(', NULL::pg_catalog.text', widest - widths[job.layer]),
                'replaced', selection -> CASE WHEN warp._replaces_source(job) THEN 'nothing' ELSE 'target' END,
                -- An edge that moves could cross any of those near it, so all of them are checked.
                'covered', selection -> CASE WHEN job.settings ? 'topology' THEN 'near' ELSE 'covered' END,
                -- An empty geometry is near nothing.
                'wanted', concat_ws(' OR ', selection ->> 'near',
                    CASE WHEN selection ->> 'confined' = 'true' THEN selection ->> 'filter' END),
                'read', CASE WHEN NOT warp._is_face(job) THEN selection ->> 'source' ELSE warp._statement($face$(
                    SELECT @postgis@.st_collect(e.geom ORDER BY e.edge_id) FROM @edges@ AS e
                    WHERE t.mbr IS NOT NULL AND (e.left_face OPERATOR(pg_catalog.=) t.face_id
                        OR e.right_face OPERATOR(pg_catalog.=) t.face_id)
                    )$face$, selection, jsonb_build_object('edges', warp._table_name(layers[job.layer - 1].tbl))) END));
    END LOOP;
    -- A protected point stays on the edge that it lies on.
    IF points IS NOT NULL THEN
        selection := selections[1] || common || jsonb_build_object('source', 't.geom', 'points', points,
            'padding', repeat('NULL::pg_catalog.text, ', widest + 1));
        queries := queries || warp._statement($query$
            SELECT warp._place(@source@, @frame@), false, @source@, @nothing@, @padding@ 0
            FROM (@points@) AS t (geom) WHERE @near@
            $query$, selection, jsonb_build_object('near', warp._statement(near, selection)));
    END IF;
    RETURN jsonb_build_object('query', array_to_string(queries, 'UNION ALL') || 'ORDER BY 1', 'path', path,
        'rows', warp._area_rows(rows_per_commit, cardinality(layers)), 'key_widths', widths,
        'step', CASE WHEN job.settings ? 'keep_sides' THEN coalesce(
            (job.settings -> 'grid')::float8 / nullif(warp._scale(warp.load(job.model, job.version)), 0), 0) END,
        -- A topology has its own nodes already, and what only comes near an edge must stay off it.
        'tolerance', CASE WHEN points IS NULL AND (SELECT bool_and(l.settings ? 'topology') FROM unnest(layers) AS l)
            THEN 0 ELSE job.junction_tolerance END);
END
$$;
COMMENT ON FUNCTION warp._plan IS
    'the query for the rows of all layers, sorted by place, and how to cut them into batches';
