-- Before: GRANT USAGE ON SCHEMA warp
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
DROP FUNCTION warp._require_srid, warp._write, warp._cut_batches, warp._draft_job, warp._rows_query, warp._batch_rows,
    warp._create_job, warp._start, warp._hold_job;
