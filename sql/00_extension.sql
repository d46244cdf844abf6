\echo Use "CREATE EXTENSION pg_rubbersheet CASCADE" to load this file. \quit

-- The files of sql/ are joined in order to make this script. While it runs, PostGIS's schema is on
-- the search path. Later it may not be, so bodies that use PostGIS are bound now, with RETURN or
-- BEGIN ATOMIC.

-- Whoever owns the schema, or may create in it, could replace what the functions call.
DO $$
BEGIN
    IF EXISTS (
        SELECT FROM pg_catalog.pg_namespace AS n JOIN pg_catalog.pg_roles AS r ON r.oid = n.nspowner
        WHERE n.nspname = 'warp' AND NOT r.rolsuper
    ) THEN
        RAISE EXCEPTION 'schema "warp" exists, and its owner is not a superuser'
            USING ERRCODE = 'insufficient_privilege', HINT = 'Rename that schema, or change its owner.';
    END IF;
END
$$;

GRANT USAGE ON SCHEMA warp TO PUBLIC;

