-- The tables change their types. Users' views may depend on the public views, which are emptied for the while.
DO $$
DECLARE
    relation regclass;
BEGIN
    FOREACH relation IN ARRAY '{warp.models, warp.jobs}'::regclass[] LOOP
        EXECUTE format('CREATE OR REPLACE VIEW %s AS SELECT %s', relation, (
            SELECT string_agg(format('NULL::%s %s AS %I', atttypid::regtype,
                'COLLATE ' || nullif(attcollation, 0)::regcollation::text, attname), ', ' ORDER BY attnum)
            FROM pg_catalog.pg_attribute WHERE attrelid = relation::oid AND attnum > 0));
    END LOOP;
END
$$;

DROP FUNCTION warp._rivals, warp._drop_undo_data;
DROP VIEW warp._own_families, warp._readable_versions, warp._new_versions, warp._own_versions, warp._own_jobs,
    warp._own_batches, warp._new_jobs, warp._new_batches, warp._unfinished_jobs;
DROP FUNCTION warp._column_name, warp._lock, warp._lock_jobs, warp._primary_key, warp._write_batch, warp._reread,
    warp._run_batch, warp._undo_batch, warp._phrases_of, warp._refuse_spoilt, warp._warp_batch;

CREATE OR REPLACE FUNCTION warp._checked_options(options jsonb, owner text, types jsonb) RETURNS jsonb
    LANGUAGE c IMMUTABLE AS 'MODULE_PATHNAME', 'warp_checked_options';
COMMENT ON FUNCTION warp._checked_options IS 'options without their nulls, once their keys and types are checked';

CREATE FUNCTION warp._statement(template text, fragments anyelement, more jsonb DEFAULT '{}') RETURNS text
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    known CONSTANT jsonb := to_jsonb(fragments) || more;
    parts text[] := string_to_array(template, '@');
BEGIN
    FOR place IN 2..cardinality(parts) BY 2 LOOP
        IF known ->> parts[place] IS NULL THEN
            PERFORM warp._require(NULL::text, 'the fragment ' || parts[place]);
        END IF;
        parts[place] := known ->> parts[place];
    END LOOP;
    RETURN array_to_string(parts, '');
END
$$;
COMMENT ON FUNCTION warp._statement IS 'a template with each @name@ replaced by that fragment of SQL';

CREATE FUNCTION warp._owner_of(tbl regclass) RETURNS oid LANGUAGE sql STABLE PARALLEL SAFE
RETURN (SELECT relowner FROM pg_catalog.pg_class WHERE oid = tbl::oid);
COMMENT ON FUNCTION warp._owner_of IS 'the owner of a table; NULL once it is dropped';

CREATE FUNCTION warp._is_plausible(moment timestamptz) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN moment BETWEEN '1900-01-01 UTC' AND '3000-01-01 UTC';
COMMENT ON FUNCTION warp._is_plausible IS 'whether a time is one that any query and any client can work with';
