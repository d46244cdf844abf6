-- All that ordinary roles may do with the extension's tables, views and sequence.

-- The installing role's default privileges would otherwise open the tables behind the views.
DO $$
DECLARE
    grant_made record;
BEGIN
    FOR grant_made IN
        SELECT DISTINCT c.oid::regclass AS relation, coalesce(nullif(a.grantee, 0)::regrole::text, 'PUBLIC') AS grantee
        FROM pg_catalog.pg_class AS c, pg_catalog.aclexplode(c.relacl) AS a
        WHERE c.relnamespace = 'warp'::regnamespace::oid AND a.grantee <> c.relowner AND EXISTS (
            SELECT FROM pg_catalog.pg_depend AS d
            WHERE d.classid = 'pg_catalog.pg_class'::regclass::oid AND d.objid = c.oid AND d.deptype = 'e'
        )
    LOOP
        EXECUTE 'REVOKE ALL ON ' || grant_made.relation::text || ' FROM ' || grant_made.grantee;
    END LOOP;
END
$$;

-- LOCK on a view goes on to its tables, the catalog's too, with the rights of the view's owner. Beyond the lock of a
-- reader it takes a right to write on the whole relation, so all such rights are granted column by column. DELETE
-- cannot be, so deletes are inserts into an empty view, which has a rule.

GRANT SELECT ON warp.models, warp.attachments, warp.jobs, warp.undo_data TO PUBLIC;
GRANT SELECT ON warp._families, warp._readable_versions, warp._triggers, warp._unfinished_jobs, warp._dump TO PUBLIC;
GRANT SELECT ON warp.job_layers, warp.protected, warp._protections TO PUBLIC;
GRANT USAGE ON SEQUENCE warp._job_ids TO PUBLIC;

GRANT SELECT, UPDATE (owner, surveys, points, options) ON warp._own_families TO PUBLIC;
GRANT SELECT, UPDATE (
    state, has_undo_data, batches, rows_total, rows_done, rows_changed, resumed_at, finished_at, table_owner,
    overwrites, sample_keys, sample_fingerprints
) ON warp._own_jobs TO PUBLIC;
GRANT SELECT, UPDATE (written, fingerprints, rows_changed, done_at, turned) ON warp._own_batches TO PUBLIC;
GRANT SELECT, INSERT (model) ON warp._pending_surveys TO PUBLIC;

-- ON CONFLICT DO UPDATE reaches rows that a view hides. It needs both rights on one view, so inserts have their own.
DO $$
DECLARE
    relation regclass;
BEGIN
    FOREACH relation IN ARRAY '{
        warp._new_families, warp._new_versions, warp._new_jobs, warp._new_batches, warp._dump,
        warp._held_names, warp._dropped_names, warp._dropped_batches, warp._fitted_surveys, warp._touched_families
    }'::regclass[] LOOP
        EXECUTE format('GRANT INSERT (%s) ON %s TO PUBLIC', (
            SELECT string_agg(quote_ident(attname), ', ') FROM pg_catalog.pg_attribute
            WHERE attrelid = relation::oid AND attnum > 0 AND NOT attisdropped
        ), relation);
    END LOOP;
END
$$;
