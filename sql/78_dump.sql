-- How models and jobs pass through pg_dump.
--
-- They go through one table that is always empty: pg_dump appends the table's condition to its
-- query, and a trigger takes each restored row to where it belongs. Dumping the tables themselves
-- would fail for any role that may not read everyone's data, would carry column numbers, which a
-- restore changes, and would lose every row to one role or table that the new database lacks.

CREATE TABLE warp._dump (
    kind text,
    fields jsonb,
    model warp.model,
    keys text[],
    sources geometry[],
    replaced geometry[],
    junctions bytea,
    written integer[],
    fingerprints bigint[],
    CONSTRAINT restore_with_triggers_enabled CHECK (false)
);
COMMENT ON TABLE warp._dump IS 'always empty; models and jobs are dumped from it and restored into it';

CREATE FUNCTION warp._lasting_name(tbl regclass) RETURNS text LANGUAGE sql STABLE
RETURN (SELECT warp._table_name(tbl) FROM pg_catalog.pg_class WHERE oid = tbl::oid AND relpersistence <> 't');
COMMENT ON FUNCTION warp._lasting_name IS
    'the name of a table that a dump can hold; NULL if it is dropped or temporary';

CREATE FUNCTION warp._dump_rows() RETURNS SETOF warp._dump
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET extra_float_digits = 3 AS $$
DECLARE
    reads_all CONSTANT boolean := has_table_privilege('warp._versions', 'SELECT')
        AND has_table_privilege('warp._jobs', 'SELECT') AND has_table_privilege('warp._batches', 'SELECT');
    versions CONSTANT text := CASE WHEN reads_all THEN '_versions' ELSE '_readable_versions' END;
    jobs CONSTANT text := CASE WHEN reads_all THEN '_jobs' ELSE '_own_jobs' END;
    batches CONSTANT text := CASE WHEN reads_all THEN '_batches' ELSE '_own_batches' END;
    guard CONSTANT text := current_setting('restrict_nonsystem_relation_kind', true);
    query text;
    dumped warp._dump;
    hidden regclass;
BEGIN
    -- pg_dump bars views, lest a user's table turn into one. Only the extension's own are read here.
    PERFORM set_config('restrict_nonsystem_relation_kind', '', true) WHERE guard IS NOT NULL;
    SELECT tbl INTO hidden FROM warp._unfinished_jobs
    WHERE NOT reads_all AND NOT warp._owns(tbl) AND has_table_privilege(tbl, 'SELECT');
    IF FOUND THEN
        RAISE insufficient_privilege USING
            MESSAGE = format('table %s is partly warped, and this role may not read its job', hidden),
            HINT = 'Wait for the job, or dump as the table''s owner, a superuser or a member of pg_read_all_data.';
    END IF;
    -- Columns that a query leaves off the end are NULL.
    FOREACH query IN ARRAY ARRAY[
        $query$
        SELECT 'family', to_jsonb(f) || jsonb_build_object('owner', pg_get_userbyid(owner),
            'surveys', warp._lasting_name(surveys), 'points', warp._lasting_name(points))
        FROM warp._families AS f
        WHERE $1 OR pg_has_role(owner, 'USAGE') OR name IN (SELECT family FROM warp.%1$I)
        ORDER BY name
        $query$, $query$
        SELECT 'version', jsonb_build_object('name', name, 'version', version, 'summary', summary,
            'saved_by', saved_by, 'saved_at', saved_at), model
        FROM warp.%1$I ORDER BY name, version
        $query$, $query$
        SELECT 'job', to_jsonb(j) || jsonb_build_object('tbl', warp._lasting_name(tbl),
            'source_column', warp._column_name(tbl, source_column),
            'target_column', warp._column_name(tbl, target_column),
            'key_columns', ARRAY(SELECT warp._column_name(tbl, k) FROM unnest(key_columns) AS k),
            'started_by', pg_get_userbyid(started_by))
        FROM warp.%2$I AS j WHERE warp._lasting_name(tbl) IS NOT NULL ORDER BY id
        $query$, $query$
        SELECT 'batch', jsonb_build_object('job', job, 'tbl', warp._lasting_name(tbl), 'batch', batch,
                'row_count', row_count, 'rows_changed', b.rows_changed, 'done_at', done_at),
            NULL::warp.model, keys, sources, replaced, junctions, written, fingerprints
        FROM warp.%3$I AS b JOIN warp.%2$I AS j ON j.id = b.job
        WHERE warp._lasting_name(tbl) IS NOT NULL ORDER BY job, batch
        $query$
    ] LOOP
        FOR dumped IN EXECUTE format(query, versions, jobs, batches) USING reads_all LOOP
            RETURN NEXT dumped;
        END LOOP;
    END LOOP;
    PERFORM set_config('restrict_nonsystem_relation_kind', guard, true) WHERE guard IS NOT NULL;
END
$$;
COMMENT ON FUNCTION warp._dump_rows IS
    'the models and jobs that the current role may read, with names in place of numbers';

SELECT pg_catalog.pg_extension_config_dump('warp._dump', 'WHERE false UNION ALL SELECT * FROM warp._dump_rows()');

CREATE FUNCTION warp._restored_role(name text) RETURNS regrole LANGUAGE sql STABLE
RETURN coalesce(
    (SELECT oid::regrole FROM pg_catalog.pg_roles WHERE rolname::text = name AND pg_has_role(oid, 'USAGE')),
    warp._current_role());
COMMENT ON FUNCTION warp._restored_role IS
    'the role of that name, if the current role may act for it; or else the current role';

-- It writes through the same views as any other call, so a forged row can do no more than its role could anyway.
CREATE FUNCTION warp._restore_row() RETURNS trigger
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    tbl regclass := to_regclass(NEW.fields ->> 'tbl');
    family warp._families;
    job warp._jobs;
    part warp._batches;
BEGIN
    CASE NEW.kind
    WHEN 'family' THEN
        family := jsonb_populate_record(family, NEW.fields - '{owner, surveys, points}'::text[]);
        INSERT INTO warp._own_families (name, owner, surveys, points, options)
        SELECT family.name, warp._restored_role(NEW.fields ->> 'owner'), CASE WHEN warp._owns(surveys) THEN surveys END,
            to_regclass(NEW.fields ->> 'points'), family.options
        FROM to_regclass(NEW.fields ->> 'surveys') AS surveys;
    WHEN 'version' THEN
        INSERT INTO warp._new_versions (name, version, model, summary, saved_by, saved_at)
        SELECT v.name, v.version, NEW.model, v.summary, v.saved_by, v.saved_at
        FROM jsonb_populate_record(NULL::warp._versions, NEW.fields) AS v;
    WHEN 'job' THEN
        job := jsonb_populate_record(job,
            NEW.fields - '{tbl, source_column, target_column, key_columns, started_by}'::text[]);
        IF tbl IS NULL THEN
            RAISE WARNING 'job % is not restored, since table % is missing', job.id, NEW.fields ->> 'tbl';
            RETURN NULL;
        END IF;
        job.tbl := tbl;
        job.started_by := warp._restored_role(NEW.fields ->> 'started_by');
        -- No column has the number 0, which stands for one that was dropped.
        job.source_column := coalesce(warp._column_number(tbl, NEW.fields ->> 'source_column'), 0);
        job.target_column := coalesce(warp._column_number(tbl, NEW.fields ->> 'target_column'), 0);
        job.key_columns := ARRAY(
            SELECT coalesce(warp._column_number(tbl, col), 0)
            FROM jsonb_array_elements_text(NEW.fields -> 'key_columns') AS col
        );
        INSERT INTO warp._new_jobs SELECT (job).*;
        IF has_sequence_privilege('warp._job_ids', 'UPDATE') THEN
            PERFORM setval('warp._job_ids', greatest(job.id, nextval('warp._job_ids') - 1));
        END IF;
    WHEN 'batch' THEN
        part := jsonb_populate_record(part, NEW.fields);
        INSERT INTO warp._new_batches
        SELECT part.job, part.batch, part.row_count, NEW.keys, NEW.sources, NEW.replaced, NEW.junctions,
            NEW.written, NEW.fingerprints, part.rows_changed, part.done_at
        WHERE tbl IS NOT NULL;
    ELSE
        RAISE invalid_parameter_value USING MESSAGE = format('cannot restore a row of kind "%s"', NEW.kind),
            HINT = 'The dump comes from a newer pg_rubbersheet. Install that release here.';
    END CASE;
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION warp._restore_row IS 'takes a row of a dump to the table where it belongs';

CREATE TRIGGER restore BEFORE INSERT ON warp._dump FOR EACH ROW EXECUTE FUNCTION warp._restore_row();
ALTER TABLE warp._dump ENABLE ALWAYS TRIGGER restore;
COMMENT ON TRIGGER restore ON warp._dump IS 'restores models and jobs';
