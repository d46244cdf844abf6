CREATE FUNCTION warp._root_if_owned(tbl regclass) RETURNS regclass
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM warp._require_table(tbl, must_own => true);
    RETURN coalesce(pg_partition_root(tbl), tbl);
END
$$;
COMMENT ON FUNCTION warp._root_if_owned IS 'the table that warp._lock_jobs locks, unless the role may not';

CREATE FUNCTION warp._lock_jobs(tbl regclass, column_number integer DEFAULT 0, is_shared boolean DEFAULT false)
    RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'warp_lock_jobs';
COMMENT ON FUNCTION warp._lock_jobs IS
    'locks the right to start or undo a job on a table; or, for one column, the right to go on with one';

CREATE FUNCTION warp._root_if_insertable(tbl regclass) RETURNS regclass
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF has_any_column_privilege(tbl, 'INSERT') IS NOT TRUE THEN
        RAISE insufficient_privilege USING MESSAGE = format('permission denied for table %s', tbl),
            HINT = 'A role that adds surveys needs SELECT and INSERT on the survey table and the point table.';
    END IF;
    RETURN coalesce(pg_partition_root(tbl), tbl);
END
$$;
COMMENT ON FUNCTION warp._root_if_insertable IS 'the table that warp._lock_points locks, unless the role may not';

CREATE FUNCTION warp._lock_points(tbl regclass) RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'warp_lock_points';
COMMENT ON FUNCTION warp._lock_points IS 'locks the right to fit a survey to a point table';
