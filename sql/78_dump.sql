-- How models and jobs pass through pg_dump.
--
-- They go through one table that is always empty: pg_dump appends the table's condition to its
-- query, and a trigger takes each restored row to where it belongs. Dumping the tables themselves
-- would fail for any role that may not read everyone's data, would carry column numbers, which a
-- restore changes, and would lose every row to one role or table that the new database lacks.

-- Every column is text, so that a damaged value fails in the trigger, where it costs only its own row.
CREATE TABLE warp._dump (
    kind text,
    fields text,
    model text,
    keys text,
    sources text,
    replaced text,
    junctions text,
    written text,
    fingerprints text,
    CONSTRAINT restore_with_triggers_enabled CHECK (false)
);
COMMENT ON TABLE warp._dump IS 'always empty; models and jobs are dumped from it and restored into it';

CREATE FUNCTION warp._dump_rows() RETURNS SETOF warp._dump
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET extra_float_digits = 3 SET bytea_output = 'hex' AS $$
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
            'angle_column', CASE WHEN angle_column IS
                NOT NULL THEN coalesce(warp._column_name(tbl, angle_column), '') END,
            'key_columns', ARRAY(SELECT warp._column_name(tbl, k) FROM unnest(key_columns) AS k),
            'started_by', pg_get_userbyid(started_by), 'table_owner', pg_get_userbyid(table_owner),
            'has_undo_data', has_undo_data AND NOT is_orphan)
        FROM warp.%2$I AS j, LATERAL (SELECT warp._lasting_name(tbl) IS NULL) AS o (is_orphan)
        -- An unfinished job guards copies of its table even when that is gone. A job keeps all its layers.
        WHERE NOT is_orphan OR layers > 1 OR (state IN ('running', 'abandoned') AND table_name IS NOT NULL)
        ORDER BY id, layer
        $query$, $query$
        SELECT 'batch', jsonb_build_object('job', id, 'uid', uid, 'tbl', warp._lasting_name(tbl), 'batch', batch,
                'row_count', row_count, 'rows_changed', b.rows_changed, 'done_at', done_at, 'angles', angles,
                'turned', turned),
            NULL::warp.model, keys, sources, replaced, junctions, written, fingerprints
        FROM warp.%3$I AS b JOIN warp.%2$I AS j ON j.uid = b.job
        WHERE warp._lasting_name(tbl) IS NOT NULL ORDER BY id, layer, batch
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
