-- Before: GRANT SELECT ON warp.models
-- Default privileges must not open the relations that are new here. A DBA's grants on the others stay.
DO $$
DECLARE
    grant_made record;
BEGIN
    FOR grant_made IN
        SELECT DISTINCT c.oid::regclass AS relation, coalesce(nullif(a.grantee, 0)::regrole::text, 'PUBLIC') AS grantee
        FROM pg_catalog.pg_class AS c, pg_catalog.aclexplode(c.relacl) AS a
        WHERE c.relnamespace = 'warp'::regnamespace::oid AND a.grantee <> c.relowner AND c.relname NOT IN (
            'models', 'attachments', 'jobs', '_triggers', '_families', '_versions', '_pending_surveys', '_job_ids',
            '_jobs', '_batches', '_dump'
        ) AND EXISTS (
            SELECT FROM pg_catalog.pg_depend AS d
            WHERE d.classid = 'pg_catalog.pg_class'::regclass::oid AND d.objid = c.oid AND d.deptype = 'e'
        )
    LOOP
        EXECUTE 'REVOKE ALL ON ' || grant_made.relation::text || ' FROM ' || grant_made.grantee;
    END LOOP;
END
$$;

REVOKE INSERT ON warp._dump FROM PUBLIC;
REVOKE DELETE ON warp._pending_surveys FROM PUBLIC;
