CREATE FUNCTION warp._warp_batch(
    keys text[], sources geometry[], olds geometry[], junctions bytea, model warp.model, tolerance float8,
    is_checked boolean DEFAULT false
) RETURNS TABLE (results geometry[], changed integer, invalidated integer[], left_open integer[], added_vertices bigint)
    LANGUAGE c STABLE STRICT ROWS 1 AS 'MODULE_PATHNAME', 'warp_warp_batch';
COMMENT ON FUNCTION warp._warp_batch IS
    'the new geometries of a batch, NULL where unchanged; and which turn invalid, or must do without junctions';

CREATE OR REPLACE FUNCTION warp._job_options(options jsonb, caller text) RETURNS jsonb
    LANGUAGE plpgsql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN warp._checked_options(options, caller,
        '{"batch": "count", "into": "string", "junction_tolerance": "number", "again": "boolean",
            "keep_edited": "boolean"}');
END
$$;
COMMENT ON FUNCTION warp._job_options IS 'the checked options of warp.run and warp.preview';

CREATE OR REPLACE FUNCTION warp._draft_job(tbl regclass, col name, model text, options jsonb) RETURNS warp._jobs
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    newest warp.models := warp._newest(model);
    target name := coalesce(options ->> 'into', col);
    job warp._jobs;
BEGIN
    PERFORM warp._column_srid(tbl, col), warp._column_srid(tbl, target);
    job.tbl := tbl;
    job.source_column := warp._column_at(tbl, warp._column_number(tbl, col));
    job.target_column := warp._column_at(tbl, warp._column_number(tbl, target));
    job.key_columns := warp._primary_key(tbl);
    IF job.key_columns IS NULL THEN
        RAISE invalid_table_definition USING MESSAGE = format('table %s has no primary key', tbl),
            HINT = 'A job needs one to find each row again. Add one, or use UPDATE with warp.apply.';
    END IF;
    IF job.target_column = ANY (job.key_columns) THEN
        RAISE invalid_table_definition USING
            MESSAGE = format('column "%s" is part of the primary key of table %s', target, tbl),
            HINT = 'Write to another column with the option "into".';
    END IF;
    IF EXISTS (
        SELECT FROM pg_inherits AS i JOIN pg_class AS c ON c.oid = i.inhrelid
        WHERE i.inhparent = tbl AND NOT c.relispartition
    ) THEN
        RAISE wrong_object_type USING
            MESSAGE = format('other tables inherit from table %s, and its primary key does not cover them', tbl),
            HINT = 'Run a job on each of them, or use partitions.';
    END IF;
    job.model := model;
    job.version := newest.version;
    job.digest := newest.digest;
    job.junction_tolerance := coalesce((options -> 'junction_tolerance')::float8, warp._millimetre(newest.source_srid));
    RETURN job;
END
$$;
COMMENT ON FUNCTION warp._draft_job IS 'the job that some arguments ask for, not yet stored';

CREATE OR REPLACE FUNCTION warp._rows_query(job warp._jobs) RETURNS text
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET extra_float_digits = 3 SET jit = off AS $$
DECLARE
    -- Enough for the first and last hundredths, which leave strays out of the frame.
    sample_size CONSTANT integer := 2000;
    fragments warp._fragments := warp._fragments_of(job);
    model jsonb := warp.describe(warp.load(job.model, job.version));
    is_in_place boolean := job.source_column = job.target_column;
    more jsonb := jsonb_build_object('postgis', warp._postgis(), 'covered', 'true', 'wanted', 'true',
        'tolerance', format('%L::float8', job.junction_tolerance));
    total bigint;
    frame record;
    reach float8;
BEGIN
    PERFORM warp._require_srid(job.tbl, warp._column_name(job.tbl, job.source_column),
        (model -> 'source_srid')::integer, 'sources', 'Use a model that starts from the column''s SRID.');
    PERFORM warp._require_srid(job.tbl, warp._column_name(job.tbl, job.target_column),
        (model -> 'target_srid')::integer, 'targets',
        'Add a column that has the targets'' SRID, and name it in the option "into".');
    IF is_in_place AND jsonb_typeof(model -> 'confined_to') = 'array'
        AND model -> 'source_srid' = model -> 'target_srid' THEN
        more := more || jsonb_build_object('covered', warp._statement(
            '@source@ OPERATOR(@postgis@.&&) @postgis@.st_expand(@postgis@.st_makeenvelope(@box@), @tolerance@)',
            fragments, more || jsonb_build_object('box', format('%L::float8, %L::float8, %L::float8, %L::float8, %s',
                model #>> '{confined_to,0}', model #>> '{confined_to,1}', model #>> '{confined_to,2}',
                model #>> '{confined_to,3}', (model -> 'source_srid')::integer))));
        -- Rows that do not move may still have a corner on the edge of one that does.
        more := more || jsonb_build_object('wanted', warp._statement($condition$
            @source@ OPERATOR(@postgis@.&&) (
                SELECT @postgis@.st_expand(@postgis@.st_extent(@source@), @tolerance@)::@postgis@.geometry
                FROM @tbl@ AS t WHERE @covered@)
            $condition$, fragments, more));
    END IF;

    EXECUTE warp._statement('SELECT count(*) FROM @tbl@ AS t WHERE @covered@', fragments, more) INTO total;
    EXECUTE warp._statement($query$
        SELECT percentile_disc('{0.01, 0.99}'::float8[]) WITHIN GROUP (ORDER BY west) AS x,
            percentile_disc('{0.01, 0.99}'::float8[]) WITHIN GROUP (ORDER BY south) AS y,
            percentile_disc(0.5) WITHIN GROUP (ORDER BY size) FILTER (WHERE size > 0) AS usual_size
        FROM (
            SELECT @source@::@postgis@.box3d AS box FROM @tbl@ AS t WHERE hashtid(t.ctid) % $1 = 0 AND @covered@
        ) AS sample,
        LATERAL (VALUES (
            @postgis@.st_xmin(box), @postgis@.st_ymin(box), @postgis@.st_xmax(box), @postgis@.st_ymax(box)
        )) AS sides (west, south, east, north),
        LATERAL (SELECT greatest(east - west, north - south)) AS longer (size)
        WHERE greatest(abs(west), abs(east), abs(south), abs(north)) <= 1e15
        $query$, fragments, more)
    INTO frame USING total / sample_size + 1;
    -- The curve has 2^30 steps each way, so it can afford a wide margin.
    reach := 64 * greatest(frame.x[2] - frame.x[1], frame.y[2] - frame.y[1], frame.usual_size, 1e-9);

    RETURN warp._statement($query$
        SELECT warp._place(@source@, @frame@), @covered@, @source@, @replaced@, @key_texts@
        FROM @tbl@ AS t WHERE @wanted@ ORDER BY 1
        $query$, fragments, more || jsonb_build_object(
            'frame', format('%L, %L, %L, %L',
                coalesce(frame.x[1], 0), coalesce(frame.y[1], 0), reach, coalesce(frame.usual_size, reach)),
            'replaced', CASE WHEN is_in_place THEN format('NULL::%s.geometry', warp._postgis())
                ELSE fragments.target END));
END
$$;
COMMENT ON FUNCTION warp._rows_query IS 'the query for the rows of a job, sorted by place';
