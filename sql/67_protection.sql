-- Stored control points, which nothing may move.
--
-- The only record of a protected column is a pair of triggers that name it in their WHEN clause. So the server itself
-- carries protection through renames, dumps and upgrades, and on to new partitions.

CREATE FUNCTION warp._moves_points(was geometry, now geometry) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE
    WHEN was IS NULL OR was = now OR ST_IsEmpty(was) THEN false
    WHEN now IS NULL OR ST_SRID(was) NOT IN (0, ST_SRID(now)) THEN true
    -- A point at NaN is nowhere, and GEOS would refuse it.
    WHEN ST_AsText(ST_Force2D(was)) ~ 'NaN|Inf' THEN false
    WHEN ST_AsText(ST_Force2D(now)) ~ 'NaN|Inf' THEN true
    ELSE NOT ST_Covers(ST_Points(now), ST_SetSRID(ST_Points(was), ST_SRID(now)))
END;
COMMENT ON FUNCTION warp._moves_points IS 'whether a geometry no longer has a vertex at an x and y where it had one';

CREATE VIEW warp._protections AS
SELECT DISTINCT t.tgrelid::regclass AS tbl, a.attname AS col, t.tgname AS trigger_name,
    t.tgenabled IN ('O', 'A') AS is_enabled
FROM pg_catalog.pg_proc AS p
JOIN pg_catalog.pg_trigger AS t ON t.tgfoid = p.oid
JOIN pg_catalog.pg_depend AS d ON d.classid = 'pg_catalog.pg_trigger'::regclass::oid AND d.objid = t.oid
    AND d.refclassid = 'pg_catalog.pg_class'::regclass::oid AND d.refobjid = t.tgrelid
JOIN pg_catalog.pg_attribute AS a ON a.attrelid = t.tgrelid AND a.attnum = d.refobjsubid
WHERE p.pronamespace = 'warp'::regnamespace::oid AND p.proname = '_refuse_move' AND t.tgparentid = 0;
COMMENT ON VIEW warp._protections IS 'the triggers of warp.protect, without the copies that partitions have';

CREATE VIEW warp.protected AS
SELECT tbl, col, bool_and(is_enabled) AS is_enabled FROM warp._protections GROUP BY tbl, col;
COMMENT ON VIEW warp.protected IS 'the columns that hold stored control points';

CREATE FUNCTION warp._is_protected(tbl regclass, col name) RETURNS boolean LANGUAGE sql STABLE
RETURN EXISTS (
    SELECT FROM warp._protections AS p
    WHERE p.tbl = ANY (warp._relatives(_is_protected.tbl)) AND p.col = _is_protected.col
);
COMMENT ON FUNCTION warp._is_protected IS 'whether a column is protected, in any of a table''s rows';

CREATE FUNCTION warp._refuse_move() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    declared regclass;
    col name;
    places text;
BEGIN
    SELECT p.tbl, p.col INTO declared, col FROM warp._protections AS p
    WHERE p.tbl = ANY (warp._relatives(TG_RELID)) AND p.trigger_name = TG_NAME;
    -- The role may be allowed to update rows that it may not read.
    IF has_column_privilege(declared, col, 'SELECT') AND NOT row_security_active(declared) THEN
        EXECUTE format($query$
            SELECT format('%%s would become %%s.', left(%1$s.st_asewkt(($1).%2$I), 200),
                coalesce(left(%1$s.st_asewkt(($2).%2$I), 200), 'NULL'))
            $query$, warp._postgis(), col)
        INTO places USING OLD, NEW;
    END IF;
    RAISE restrict_violation USING
        MESSAGE = format('column "%s" of table %s is protected, and its points cannot be moved', col, declared),
        DETAIL = coalesce(places, 'A point would be moved.'),
        HINT = 'Keep them in place with warp.pin. To correct one, delete its row and insert it again.',
        SCHEMA = TG_TABLE_SCHEMA, TABLE = TG_TABLE_NAME, COLUMN = col;
END
$$;
COMMENT ON FUNCTION warp._refuse_move IS 'the trigger of warp.protect';

-- Partitions get their triggers from the server, but other children do not.
CREATE FUNCTION warp._heirs(tbl regclass) RETURNS SETOF regclass LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT c.oid::regclass FROM pg_catalog.pg_inherits AS i JOIN pg_catalog.pg_class AS c ON c.oid = i.inhrelid
    WHERE i.inhparent = tbl::oid AND NOT c.relispartition;
END;
COMMENT ON FUNCTION warp._heirs IS 'the tables that inherit from one, and are not its partitions';

CREATE FUNCTION warp._drop_protection(tbl regclass, col name) RETURNS boolean
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    doomed name;
BEGIN
    PERFORM warp._require_table(tbl, must_own => true), warp._require(col, 'the column');
    -- The lock that CREATE TRIGGER takes, so that two calls cannot both find nothing.
    EXECUTE format('LOCK TABLE %s IN SHARE ROW EXCLUSIVE MODE', warp._table_name(tbl));
    PERFORM warp._drop_protection(heir, col) FROM warp._heirs(tbl) AS heir;
    FOREACH doomed IN ARRAY ARRAY(
        SELECT p.trigger_name FROM warp._protections AS p WHERE p.tbl = $1 AND p.col = $2
    ) LOOP
        EXECUTE format('DROP TRIGGER %I ON %s', doomed, warp._table_name(tbl));
    END LOOP;
    RETURN doomed IS NOT NULL;
END
$$;
COMMENT ON FUNCTION warp._drop_protection IS 'drops a column''s own triggers, and says whether it had any';

CREATE FUNCTION warp._do_protect(tbl regclass, col name) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    timing text;
BEGIN
    PERFORM warp._drop_protection(tbl, col);
    PERFORM warp._spatial_srid(tbl, col);
    -- Only AFTER sees what other triggers and generated columns make of a row. Only BEFORE fires when the row goes to
    -- another partition.
    FOR timing IN
        SELECT 'AFTER' UNION ALL
        SELECT 'BEFORE' FROM pg_attribute WHERE attrelid = tbl AND attname = col AND attgenerated = ''
    LOOP
        -- The name differs by table, so that one protected table can become a partition of another.
        EXECUTE format($trigger$
            CREATE TRIGGER %1$I %2$s UPDATE ON %3$s FOR EACH ROW
            WHEN (warp._moves_points(OLD.%4$I::%5$s.geometry, NEW.%4$I::%5$s.geometry))
            EXECUTE FUNCTION warp._refuse_move()
            $trigger$,
            concat_ws('_', 'warp_protect', lower(timing), warp._column_number(tbl, col),
                to_hex(hashtext(warp._table_name(tbl) || col))),
            timing, warp._table_name(tbl), col, warp._postgis());
    END LOOP;
    PERFORM warp._do_protect(heir, col) FROM warp._heirs(tbl) AS heir;
END
$$;
COMMENT ON FUNCTION warp._do_protect IS 'the work of warp.protect';

CREATE FUNCTION warp.protect(tbl regclass, col name) RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.protect IS
    'declares that a column holds stored control points, which no update or job may move';

CREATE FUNCTION warp._do_unprotect(tbl regclass, col name) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT warp._drop_protection(tbl, col) THEN
        RAISE undefined_object USING
            MESSAGE = format('column "%s" of table %s has no protection of its own', col, tbl),
            HINT = 'The view warp.protected lists those that do. A partition may be protected through its parent.';
    END IF;
END
$$;
COMMENT ON FUNCTION warp._do_unprotect IS 'the work of warp.unprotect';

CREATE FUNCTION warp.unprotect(tbl regclass, col name) RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.unprotect IS 'takes back warp.protect';
