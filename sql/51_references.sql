-- How the extension's tables refer to a table, a column or a role: by number where they are stored, and by name
-- in transit. 0 refers to nothing, and is what a name becomes on a server that lacks it.

DO $$
DECLARE
    form record;
BEGIN
    FOR form IN
        SELECT * FROM (VALUES ('table', 'oid'), ('column', 'bigint'), ('role', 'oid')) AS forms (kind, number)
    LOOP
        EXECUTE format($template$
            CREATE TYPE warp._%1$s_ref;
            CREATE FUNCTION warp._%1$s_ref_in(cstring) RETURNS warp._%1$s_ref %3$s 'warp_%1$s_ref_in';
            COMMENT ON FUNCTION warp._%1$s_ref_in IS 'finds a %1$s by its name, if it is there';
            CREATE FUNCTION warp._%1$s_ref_out(warp._%1$s_ref) RETURNS cstring %3$s 'warp_%1$s_ref_out';
            COMMENT ON FUNCTION warp._%1$s_ref_out IS 'the name that a %1$s has now; empty once it is dropped';
            CREATE FUNCTION warp._%1$s_ref_receive(internal) RETURNS warp._%1$s_ref %3$s 'warp_%1$s_ref_receive';
            COMMENT ON FUNCTION warp._%1$s_ref_receive IS 'reads the binary form, which is the name too';
            CREATE FUNCTION warp._%1$s_ref_send(warp._%1$s_ref) RETURNS bytea %3$s 'warp_%1$s_ref_send';
            COMMENT ON FUNCTION warp._%1$s_ref_send IS 'writes the binary form, which is the name too';
            CREATE TYPE warp._%1$s_ref (
                INPUT = warp._%1$s_ref_in, OUTPUT = warp._%1$s_ref_out,
                RECEIVE = warp._%1$s_ref_receive, SEND = warp._%1$s_ref_send, LIKE = %2$s
            );
            COMMENT ON TYPE warp._%1$s_ref IS 'a %1$s, under any name and on any server that has it';
            CREATE CAST (warp._%1$s_ref AS %2$s) WITHOUT FUNCTION AS IMPLICIT;
            CREATE CAST (%2$s AS warp._%1$s_ref) WITHOUT FUNCTION AS ASSIGNMENT;
        $template$, form.kind, form.number, $as$LANGUAGE c STABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME',$as$);
    END LOOP;
END
$$;

CREATE CAST (warp._table_ref AS regclass) WITHOUT FUNCTION AS IMPLICIT;
CREATE CAST (regclass AS warp._table_ref) WITHOUT FUNCTION AS ASSIGNMENT;
CREATE CAST (warp._role_ref AS regrole) WITHOUT FUNCTION AS IMPLICIT;
CREATE CAST (regrole AS warp._role_ref) WITHOUT FUNCTION AS ASSIGNMENT;

CREATE FUNCTION warp._column_at(tbl regclass, number smallint) RETURNS warp._column_ref
    LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN coalesce(tbl::oid::bigint * 65536 + number, 0)::warp._column_ref;
COMMENT ON FUNCTION warp._column_at IS 'refers to a column by its number, or to nothing if that is NULL';

CREATE FUNCTION warp._position(col warp._column_ref) RETURNS smallint LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN (col::bigint & 32767)::smallint;
COMMENT ON FUNCTION warp._position IS 'the number of a column within its table';

CREATE FUNCTION warp._column_name(tbl regclass, col warp._column_ref) RETURNS name LANGUAGE sql STABLE PARALLEL SAFE
RETURN (
    SELECT attname FROM pg_catalog.pg_attribute
    WHERE attrelid = tbl::oid AND attnum = warp._position(col) AND NOT attisdropped
);
COMMENT ON FUNCTION warp._column_name IS 'the name of a column; NULL once it is dropped';

CREATE FUNCTION warp._role_exists(role_id oid) RETURNS boolean LANGUAGE sql STABLE PARALLEL SAFE
RETURN EXISTS (SELECT FROM pg_catalog.pg_roles WHERE oid = role_id);
COMMENT ON FUNCTION warp._role_exists IS 'false for a role that has been dropped, or that this server never had';

-- Applying a change sets both. A restore may set only the first, and most roles may not ask about the second.
CREATE FUNCTION warp._is_replicated() RETURNS boolean LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF current_setting('session_replication_role') <> 'replica'
        OR NOT has_function_privilege('pg_replication_origin_session_is_setup()', 'EXECUTE') THEN
        RETURN false;
    END IF;
    RETURN pg_replication_origin_session_is_setup();
END
$$;
COMMENT ON FUNCTION warp._is_replicated IS 'whether the row that is being written comes from a publisher';
