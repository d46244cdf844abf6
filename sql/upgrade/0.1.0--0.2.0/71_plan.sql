CREATE OR REPLACE FUNCTION warp._job_options(options jsonb, caller text) RETURNS jsonb
    LANGUAGE plpgsql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    options := warp._checked_options(options, caller,
        '{"batch": "number", "into": "string", "junction_tolerance": "number", "again": "boolean",
            "keep_edited": "boolean"}');
    IF (options -> 'batch')::numeric < 1 OR (options -> 'batch')::numeric % 1 <> 0 THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('option "batch" must be a whole number above 0, not %s', options -> 'batch');
    END IF;
    RETURN options;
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
