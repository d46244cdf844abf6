-- Checks each layer that a job is asked for, and gives the rows that would be stored for them.

CREATE FUNCTION warp._draft_key(tbl regclass, names jsonb) RETURNS warp._column_ref[]
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    columns warp._column_ref[];
BEGIN
    IF names IS NULL THEN
        columns := warp._primary_key(tbl);
        IF columns IS NULL THEN
            RAISE invalid_table_definition USING MESSAGE = format('table %s has no primary key', tbl),
                HINT = 'A job needs one to find each row again. Add one, or name a unique key in the option "key".';
        END IF;
    ELSE
        PERFORM warp._column(tbl, name) FROM warp._names(names) AS name;
        columns := ARRAY(SELECT warp._column_at(tbl, warp._column_number(tbl, name)) FROM warp._names(names) AS name);
        IF NOT warp._is_unique(tbl, columns) THEN
            RAISE invalid_table_definition USING
                MESSAGE = format('table %s has no unique index on just %s', tbl, names),
                HINT = 'A job needs one to find each row again. Create it with CREATE UNIQUE INDEX.';
        END IF;
    END IF;
    RETURN columns;
END
$$;
COMMENT ON FUNCTION warp._draft_key IS 'the columns by which a job finds the rows of a table again';

CREATE FUNCTION warp._draft_angle(job warp._jobs, given jsonb) RETURNS warp._jobs
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    angle jsonb := warp._checked_options(given, 'the option "angle"',
        '{"column": "string", "unit": "string", "clockwise": "boolean", "zero": "string"}');
    col name := angle ->> 'column';
    declared record;
    is_signed boolean;
BEGIN
    PERFORM warp._require(col, 'the "column" of an angle'), warp._check_angle(angle);
    declared := warp._column(job.tbl, col);
    IF declared.base_type <> ALL ('{int2, int4, int8, float4, float8, numeric}'::regtype[]::oid[]) THEN
        RAISE datatype_mismatch USING
            MESSAGE = format('column "%s" of table %s is of type %s, which cannot be an angle',
            col, job.tbl, declared.base_type::regtype);
    END IF;
    PERFORM warp._require_writable(job.tbl, col);
    job.angle_column := warp._column_at(job.tbl, warp._column_number(job.tbl, col));
    EXECUTE format('SELECT EXISTS (SELECT FROM %s WHERE %I < 0)', warp._table_name(job.tbl), col) INTO is_signed;
    job.settings := job.settings || angle - 'column' || jsonb_build_object('signed', is_signed, 'decimals', CASE
        WHEN declared.base_type = ANY ('{int2, int4, int8}'::regtype[]::oid[]) THEN 0
        -- The low 11 bits of a numeric's modifier, less its header, are its scale, with a sign.
        WHEN declared.base_type = 'numeric'::regtype AND declared.modifier >= 0
            THEN least(6, greatest(0, ((declared.modifier - 4) & 2047 # 1024) - 1024))
        -- A real would round 359.99999 up to a whole circle.
        WHEN declared.base_type = 'float4'::regtype AND lower(angle ->> 'unit') IS DISTINCT FROM 'radians' THEN 4
        ELSE 6 END);
    RETURN job;
END
$$;
COMMENT ON FUNCTION warp._draft_angle IS 'a layer with its option angle';

CREATE FUNCTION warp._check_angle(angle jsonb) RETURNS boolean
    LANGUAGE c IMMUTABLE STRICT AS 'MODULE_PATHNAME', 'warp_check_angle';
COMMENT ON FUNCTION warp._check_angle IS 'refuses an unknown unit or zero of angles';

-- What parses both within brackets and without them is one expression. A cursor takes only one statement.
CREATE FUNCTION warp._check_filter(tbl regclass, filter text, path text) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    queries CONSTANT text[] := ARRAY(
        SELECT format('SELECT FROM %s AS t WHERE %s LIMIT 0', warp._table_name(tbl), format(form, filter))
        FROM unnest(ARRAY[E'(%s\n)', E'%s\n']) AS form);
    query text;
    probe refcursor;
BEGIN
    IF length(filter) > 100000 THEN
        RAISE program_limit_exceeded USING MESSAGE = 'the option "where" can have at most 100000 characters',
            HINT = 'Put a long list into a table, and select from that.';
    END IF;
    PERFORM set_config('search_path', path, true);
    FOREACH query IN ARRAY queries LOOP
        OPEN probe FOR EXECUTE query;
        CLOSE probe;
    END LOOP;
EXCEPTION WHEN syntax_error OR undefined_column OR undefined_table OR datatype_mismatch OR invalid_cursor_definition
    THEN
    RAISE USING ERRCODE = SQLSTATE,
        MESSAGE = pg_catalog.format('the option "where" is no condition on table %s: %s', tbl, SQLERRM),
        HINT = 'Give one SQL condition, with the plain names of the table''s columns.';
END
$$;
COMMENT ON FUNCTION warp._check_filter IS 'refuses an option where that is not one condition on a table''s rows';

CREATE FUNCTION warp._draft_layer(request warp._layer_request, job warp._jobs, path text)
    RETURNS warp._jobs LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    tbl regclass := request.tbl;
    target name := coalesce(request.options ->> 'into', request.col);
BEGIN
    PERFORM warp._spatial_srid(tbl, request.col), warp._spatial_srid(tbl, target);
    job.tbl := tbl;
    job.source_column := warp._column_at(tbl, warp._column_number(tbl, request.col));
    job.target_column := warp._column_at(tbl, warp._column_number(tbl, target));
    job.key_columns := warp._draft_key(tbl, request.options -> 'key');
    job.settings := job.settings || jsonb_strip_nulls(jsonb_build_object('where', request.options -> 'where',
        'topology', request.options -> 'topology', 'key', nullif(request.options ? 'key', false)));
    IF request.options ? 'angle' THEN
        job := warp._draft_angle(job, request.options -> 'angle');
    END IF;
    IF job.target_column = ANY (job.key_columns) OR job.angle_column = ANY (job.key_columns) THEN
        RAISE invalid_table_definition USING
            MESSAGE = format('column "%s" is part of the %s of table %s',
                CASE WHEN job.target_column = ANY (job.key_columns)
                THEN target ELSE warp._column_name(tbl, job.angle_column) END,
                CASE WHEN job.settings ? 'key' THEN 'key' ELSE 'primary key' END, tbl),
            HINT = 'Write to another column with the option "into".';
    END IF;
    IF EXISTS (SELECT FROM warp._heirs(tbl)) THEN
        RAISE wrong_object_type USING
            MESSAGE = format('other tables inherit from table %s, and its primary key does not cover them', tbl),
            HINT = 'Run a job on each of them, or use partitions.';
    END IF;
    IF target <> request.col AND warp._is_protected(tbl, target) THEN
        RAISE restrict_violation USING MESSAGE = format('column "%s" of table %s is protected', target, tbl),
            HINT = 'Write to another column, or call warp.unprotect.';
    END IF;
    IF job.settings ? 'where' THEN
        PERFORM warp._check_filter(tbl, job.settings ->> 'where', path);
    END IF;
    RETURN job;
END
$$;
COMMENT ON FUNCTION warp._draft_layer IS 'one layer of a job, from what all its layers have in common';

CREATE FUNCTION warp._refuse_overlap(layers warp._jobs[]) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    shared record;
BEGIN
    WITH uses AS MATERIALIZED (
        SELECT l.layer, l.tbl::regclass, warp._column_name(l.tbl, c.col) AS col, c.is_written
        FROM unnest(layers) AS l, LATERAL (
            VALUES (l.source_column, false), (l.target_column, true), (l.angle_column, true)
        ) AS c (col, is_written)
    )
    SELECT a.tbl, a.col INTO shared
    FROM uses AS a, unnest(warp._relatives(a.tbl)) AS relative, uses AS b
    WHERE a.is_written AND b.tbl = relative AND b.col = a.col AND b.layer <> a.layer LIMIT 1;
    IF FOUND THEN
        RAISE duplicate_column USING
            MESSAGE = format('column "%s" of table %s is written by one layer, and used by another', shared.col,
                shared.tbl),
            HINT = 'Name each column once. A partitioned table stands for all its partitions.';
    END IF;
END
$$;
COMMENT ON FUNCTION warp._refuse_overlap IS 'refuses layers that would warp a column twice, or under each other';

CREATE FUNCTION warp._require_srids(layers warp._jobs[], requests warp._layer_request[]) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    job warp._jobs := layers[1];
    model warp.models := warp._model_of(job);
    way_out text;
BEGIN
    FOREACH job IN ARRAY layers LOOP
        way_out := CASE WHEN requests[job.layer].is_found
            THEN ' To leave a table out of a schema, name it in "except".' END;
        PERFORM warp._require_srid(job.tbl, warp._column_name(job.tbl, job.source_column), model.source_srid, 'sources',
            concat('Use a model that starts from the column''s SRID.', way_out), takes_geography => true);
        PERFORM warp._require_srid(job.tbl, warp._column_name(job.tbl, job.target_column), model.target_srid, 'targets',
            concat('Add a column that has the targets'' SRID, and name it in the option "into".', way_out),
            takes_geography => true);
    END LOOP;
    PERFORM warp._warn_of_grid((job.settings -> 'grid')::float8, model.target_srid);
END
$$;
COMMENT ON FUNCTION warp._require_srids IS 'refuses a new job whose columns do not suit its model';

CREATE FUNCTION warp._draft_job(requests warp._layer_request[], model text, options jsonb, path text)
    RETURNS warp._jobs[] LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    newest warp.models := warp._newest(model);
    millimetre float8 := warp._millimetre(newest.source_srid);
    job warp._jobs;
    layers warp._jobs[];
BEGIN
    job.model := model;
    job.version := newest.version;
    job.digest := newest.digest;
    job.junction_tolerance := coalesce((options -> 'junction_tolerance')::float8, millimetre);
    job.layers := cardinality(requests);
    job.settings := jsonb_strip_nulls(jsonb_build_object(
        'tolerance', options -> 'tolerance', 'grid', options -> 'grid', 'millimetre', millimetre,
        'keep_sides', nullif(coalesce((options -> 'keep_sides')::boolean, job.layers > 1), false)));
    FOR place IN 1..job.layers LOOP
        job.layer := place;
        layers[place] := warp._draft_layer(requests[place], job, path);
    END LOOP;
    PERFORM warp._refuse_overlap(layers) WHERE job.layers > 1;
    RETURN layers;
END
$$;
COMMENT ON FUNCTION warp._draft_job IS 'the layers of the job that some arguments ask for, not yet stored';
