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

GRANT SELECT ON warp.models, warp.attachments, warp.jobs TO PUBLIC;
GRANT SELECT ON warp._families, warp._readable_versions, warp._triggers, warp._unfinished_jobs TO PUBLIC;

GRANT SELECT, INSERT, DELETE, UPDATE (surveys, points, options) ON warp._own_families TO PUBLIC;
GRANT SELECT, DELETE ON warp._own_versions TO PUBLIC;
GRANT SELECT, INSERT (model), DELETE ON warp._pending_surveys TO PUBLIC;

GRANT USAGE ON SEQUENCE warp._job_ids TO PUBLIC;
GRANT SELECT, UPDATE (state, has_undo_data, batches, rows_total, rows_done, rows_changed, resumed_at, finished_at)
    ON warp._own_jobs TO PUBLIC;
GRANT SELECT, DELETE, UPDATE (written, fingerprints, rows_changed, done_at) ON warp._own_batches TO PUBLIC;

-- ON CONFLICT DO UPDATE reaches rows that a view hides. It needs both rights on one view, so inserts have their own.
GRANT INSERT ON warp._new_versions, warp._new_jobs, warp._new_batches TO PUBLIC;

GRANT SELECT, INSERT ON warp._dump TO PUBLIC;
