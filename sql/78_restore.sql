-- Taking the rows of a dump to where they belong.
--
-- They are written through the same views as any other call, so a forged row can do no more than its role could
-- anyway. What the database has already is left as it is.

CREATE FUNCTION warp._restored_role(name text) RETURNS regrole LANGUAGE sql STABLE
RETURN coalesce(
    (SELECT oid::regrole FROM pg_catalog.pg_roles WHERE rolname::text = name AND pg_has_role(oid, 'USAGE')),
    warp._current_role());
COMMENT ON FUNCTION warp._restored_role IS
    'the role of that name, if the current role may act for it; or else the current role';

CREATE FUNCTION warp._restored_table(name text) RETURNS regclass LANGUAGE sql STABLE
RETURN nullif(name::warp._table_ref::oid, 0);
COMMENT ON FUNCTION warp._restored_table IS 'the table of that qualified name, if there is one';

CREATE FUNCTION warp._restore_family(fields jsonb) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    family warp._families := jsonb_populate_record(NULL::warp._families, fields - '{owner, surveys, points}'::text[]);
BEGIN
    family.owner := warp._restored_role(fields ->> 'owner');
    family.surveys := (SELECT tbl FROM warp._restored_table(fields ->> 'surveys') AS tbl WHERE warp._owns(tbl));
    family.points := warp._restored_table(fields ->> 'points');
    INSERT INTO warp._new_families SELECT (family).* ON CONFLICT DO NOTHING;
    -- Its tables may have been dropped to make room for those of the dump.
    UPDATE warp._own_families AS f SET (surveys, points, options) = (family.surveys, family.points, family.options)
    WHERE f.name = family.name AND warp._table_name(f.surveys) || warp._table_name(f.points) IS NULL
        AND family.surveys IS NOT NULL AND family.points IS NOT NULL;
    PERFORM set_config('pg_rubbersheet.taken_name', '', false);
END
$$;
COMMENT ON FUNCTION warp._restore_family IS 'restores a name and its owner';

-- A dump has the versions of a name in order, after all the names. If one of them is another model here, the later
-- ones must stay out too, or they would change what the name means. The setting carries that from row to row.
CREATE FUNCTION warp._restore_version(fields jsonb, model warp.model) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    given warp._versions := jsonb_populate_record(NULL::warp._versions, fields);
    is_same boolean := (
        SELECT v.model::bytea = $2::bytea FROM warp._readable_versions AS v
        WHERE (v.name, v.version) = (given.name, given.version)
    );
BEGIN
    IF NOT is_same OR given.name = current_setting('pg_rubbersheet.taken_name', true) THEN
        PERFORM set_config('pg_rubbersheet.taken_name', given.name, false);
        RAISE WARNING 'version % of model "%" is not restored, since another model has that name here',
            given.version, given.name;
    ELSIF is_same IS NULL THEN
        INSERT INTO warp._new_families (name) VALUES (warp._family_of(given.name)) ON CONFLICT DO NOTHING;
        INSERT INTO warp._new_versions VALUES (given.name, given.version, $2, given.saved_by, given.saved_at);
    END IF;
END
$$;
COMMENT ON FUNCTION warp._restore_version IS 'restores a version of a model, unless its name stands for another';

-- Dumps of release 0.1.0 have no uids. If the job is here already, but on another table, the dump's is a second one.
CREATE FUNCTION warp._restored_uid(fields jsonb, id text) RETURNS bigint
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    dumped bigint := coalesce((fields ->> 'uid')::bigint, hashtextextended(fields ->> 'tbl' || ' ' || id, 0));
    restored oid := warp._restored_table(fields ->> 'tbl');
BEGIN
    RETURN CASE WHEN EXISTS (SELECT FROM warp._own_jobs AS j WHERE j.uid = dumped AND j.tbl <> restored)
        THEN hashint8extended(dumped, restored::bigint) ELSE dumped END;
END
$$;
COMMENT ON FUNCTION warp._restored_uid IS 'the uid here of the job that a row of a dump belongs to';

CREATE FUNCTION warp._restore_job(fields jsonb) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    tbl regclass := warp._restored_table(fields ->> 'tbl');
    job warp._jobs := jsonb_populate_record(NULL::warp._jobs,
        fields - '{tbl, source_column, target_column, angle_column, key_columns, started_by, table_owner}'::text[]);
    restored_id bigint;
BEGIN
    IF tbl IS NULL AND fields ->> 'tbl' IS NOT NULL THEN
        RAISE WARNING 'job % is not restored, since table % is missing', job.id, fields ->> 'tbl';
        RETURN;
    END IF;
    job.uid := warp._restored_uid(fields, fields ->> 'id');
    IF EXISTS (SELECT FROM warp._own_jobs AS j WHERE j.uid = job.uid) THEN
        IF (job.layer > 1) IS NOT TRUE THEN
            RAISE NOTICE 'job % is here already', job.id;
        END IF;
        RETURN;
    END IF;
    job.tbl := coalesce(tbl, 0);
    job.started_by := warp._restored_role(fields ->> 'started_by');
    job.table_owner := warp._restored_role(fields ->> 'table_owner');
    job.source_column := warp._column_at(tbl, warp._column_number(tbl, fields ->> 'source_column'));
    job.target_column := warp._column_at(tbl, warp._column_number(tbl, fields ->> 'target_column'));
    job.angle_column := CASE WHEN fields ->> 'angle_column' IS NOT NULL
        THEN warp._column_at(tbl, warp._column_number(tbl, fields ->> 'angle_column')) END;
    job.key_columns := ARRAY(
        SELECT warp._column_at(tbl, warp._column_number(tbl, col))
        FROM jsonb_array_elements_text(fields -> 'key_columns') AS col
    );
    IF job.state = 'running' AND tbl IS NOT NULL AND 0 IN (job.source_column::bigint, job.target_column::bigint) THEN
        RAISE WARNING 'job % is restored as abandoned, since a column of it has been dropped', job.id;
        job.state := 'abandoned';
        job.finished_at := job.resumed_at;
    END IF;

    INSERT INTO warp._new_jobs SELECT (job).* ON CONFLICT DO NOTHING;
    IF NOT FOUND THEN
        job.id := NULL;
        INSERT INTO warp._new_jobs SELECT (job).*;
    END IF;
    restored_id := (SELECT j.id FROM warp._own_jobs AS j WHERE j.uid = job.uid);
    IF restored_id::text <> fields ->> 'id' AND (job.layer > 1) IS NOT TRUE THEN
        RAISE WARNING 'job % is restored as job %', fields ->> 'id', restored_id;
    END IF;
END
$$;
COMMENT ON FUNCTION warp._restore_job IS 'restores a job, under a new number if it cannot have its own';

CREATE FUNCTION warp._restore_batch(fields jsonb, dumped warp._dump) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    part warp._batches := jsonb_populate_record(NULL::warp._batches, fields);
BEGIN
    part.job := warp._restored_uid(fields, fields ->> 'job');
    -- The job's own row has had its warning.
    PERFORM FROM warp._own_jobs AS j WHERE j.uid = part.job AND j.has_undo_data;
    IF FOUND THEN
        part := ROW(part.job, part.batch, part.row_count, dumped.keys, dumped.sources, dumped.replaced,
            dumped.junctions, dumped.written, dumped.fingerprints, part.rows_changed, part.done_at, part.angles,
            part.turned);
        INSERT INTO warp._new_batches SELECT (part).* ON CONFLICT DO NOTHING;
    END IF;
END
$$;
COMMENT ON FUNCTION warp._restore_batch IS 'restores a batch, if its job is here';

-- A full disk or a cancel is not the fault of the row, and ends the restore. PostGIS raises internal errors.
CREATE FUNCTION warp._restore_row() RETURNS trigger
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    fields jsonb;
BEGIN
    fields := NEW.fields;
    CASE NEW.kind
        WHEN 'family' THEN PERFORM warp._restore_family(fields);
        WHEN 'version' THEN PERFORM warp._restore_version(fields, NEW.model::warp.model);
        WHEN 'job' THEN PERFORM warp._restore_job(fields);
        WHEN 'batch' THEN PERFORM warp._restore_batch(fields, NEW);
        ELSE RAISE invalid_parameter_value USING MESSAGE = 'it may come from a newer pg_rubbersheet';
    END CASE;
    RETURN NULL;
EXCEPTION WHEN data_exception OR integrity_constraint_violation OR syntax_error_or_access_rule_violation
    OR with_check_option_violation OR program_limit_exceeded OR SQLSTATE 'XX000' THEN
    RAISE WARNING '% is not restored: %', left(CASE NEW.kind
        WHEN 'family' THEN format('the name "%s"', fields ->> 'name')
        WHEN 'version' THEN format('version %s of model "%s"', fields ->> 'version', fields ->> 'name')
        WHEN 'job' THEN format('job %s', fields ->> 'id')
        WHEN 'batch' THEN format('batch %s of job %s', fields ->> 'batch', fields ->> 'job')
        ELSE format('a row of kind "%s"', NEW.kind) END, 300), left(SQLERRM, 500);
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION warp._restore_row IS 'takes a row of a dump to the table where it belongs, or warns that it cannot';

CREATE TRIGGER restore BEFORE INSERT ON warp._dump FOR EACH ROW EXECUTE FUNCTION warp._restore_row();
ALTER TABLE warp._dump ENABLE ALWAYS TRIGGER restore;
COMMENT ON TRIGGER restore ON warp._dump IS 'restores models and jobs';
