-- What named models, triggers and jobs have in common.
--
-- No function here or in the files that follow is SECURITY DEFINER. Roles reach the extension's
-- tables through views that show and accept only their own rows. Each function pins its search path
-- or qualifies every name, so that nothing in the caller's path can stand in for what it uses.
--
-- A routine declared with warp_tersely runs warp._do_NAME, and keeps our statements out of an error's CONTEXT.

CREATE FUNCTION warp._checked_options(options jsonb, owner text, types jsonb) RETURNS jsonb
    LANGUAGE c IMMUTABLE AS 'MODULE_PATHNAME', 'warp_checked_options';
COMMENT ON FUNCTION warp._checked_options IS 'options without their nulls, once their keys and types are checked';

CREATE FUNCTION warp._require(value anyelement, name text) RETURNS void
    LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF value IS NULL THEN
        RAISE null_value_not_allowed USING MESSAGE = format('%s must not be NULL', name);
    END IF;
END
$$;
COMMENT ON FUNCTION warp._require IS 'refuses a NULL argument';

CREATE FUNCTION warp._table_name(tbl regclass) RETURNS text LANGUAGE sql STABLE PARALLEL SAFE
RETURN (
    SELECT format('%I.%I', n.nspname, c.relname)
    FROM pg_catalog.pg_class AS c JOIN pg_catalog.pg_namespace AS n ON n.oid = c.relnamespace WHERE c.oid = tbl::oid
);
COMMENT ON FUNCTION warp._table_name IS 'the quoted and qualified name of a table; NULL once it is dropped';

CREATE FUNCTION warp._lasting_name(tbl regclass) RETURNS text LANGUAGE sql STABLE
RETURN (SELECT warp._table_name(tbl) FROM pg_catalog.pg_class WHERE oid = tbl::oid AND relpersistence <> 't');
COMMENT ON FUNCTION warp._lasting_name IS
    'the name of a table that a dump can hold; NULL if it is dropped or temporary';

CREATE FUNCTION warp._owner_of(tbl regclass) RETURNS oid LANGUAGE sql STABLE PARALLEL SAFE
RETURN (SELECT relowner FROM pg_catalog.pg_class WHERE oid = tbl::oid);
COMMENT ON FUNCTION warp._owner_of IS 'the owner of a table; NULL once it is dropped';

CREATE FUNCTION warp._owns(tbl regclass) RETURNS boolean LANGUAGE sql STABLE PARALLEL SAFE
RETURN (SELECT pg_has_role(relowner, 'USAGE') FROM pg_catalog.pg_class WHERE oid = tbl::oid);
COMMENT ON FUNCTION warp._owns IS
    'whether the current role has the rights of a table''s owner; NULL once it is dropped';

CREATE FUNCTION warp._current_role() RETURNS regrole LANGUAGE sql STABLE PARALLEL SAFE
RETURN pg_catalog.to_regrole(pg_catalog.quote_ident(current_user::text));
COMMENT ON FUNCTION warp._current_role IS 'the current role, in a form that follows a change of its name';

CREATE FUNCTION warp._require_table(tbl regclass, must_own boolean) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM warp._require(tbl, 'the table');
    IF NOT EXISTS (SELECT FROM pg_class WHERE oid = tbl AND relkind IN ('r', 'p')) THEN
        RAISE wrong_object_type USING MESSAGE = format('%s is not a table', tbl),
            HINT = 'Name an ordinary or partitioned table, on the server that stores it.';
    END IF;
    IF must_own AND NOT warp._owns(tbl) THEN
        RAISE insufficient_privilege USING MESSAGE = format('must be owner of table %s', tbl);
    END IF;
END
$$;
COMMENT ON FUNCTION warp._require_table IS 'refuses anything but a table, and perhaps that of another role';

CREATE FUNCTION warp._relatives(tbl regclass) RETURNS regclass[] LANGUAGE sql STABLE PARALLEL SAFE
RETURN ARRAY(
    SELECT tbl
    UNION SELECT relid FROM pg_catalog.pg_partition_ancestors(tbl)
    UNION SELECT relid FROM pg_catalog.pg_partition_tree(tbl)
);
COMMENT ON FUNCTION warp._relatives IS 'a table, and those that share rows with it through partitioning';

CREATE FUNCTION warp._column_number(tbl regclass, col name) RETURNS smallint LANGUAGE sql STABLE PARALLEL SAFE
RETURN (
    SELECT attnum FROM pg_catalog.pg_attribute
    WHERE attrelid = tbl::oid AND attname = col AND attnum > 0 AND NOT attisdropped
);
COMMENT ON FUNCTION warp._column_number IS 'the number of a column; NULL if there is none of that name';

-- An index compares with the default operator class of a column's type, wherever that was installed.
CREATE FUNCTION warp._column(
    tbl regclass, col name, OUT base_type oid, OUT modifier integer, OUT type_name text, OUT equals text
) LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    number smallint := warp._column_number(tbl, col);
    declared pg_type;
BEGIN
    PERFORM warp._require(col, 'the column');
    IF number IS NULL THEN
        RAISE undefined_column USING MESSAGE = format('column "%s" of table %s does not exist', col, tbl);
    END IF;
    SELECT atttypid, atttypmod INTO base_type, modifier FROM pg_attribute WHERE attrelid = tbl AND attnum = number;
    LOOP
        SELECT * INTO declared FROM pg_type WHERE oid = base_type;
        EXIT WHEN declared.typtype <> 'd';
        base_type := declared.typbasetype;
        modifier := declared.typtypmod;
    END LOOP;
    type_name := format('%s.%I', declared.typnamespace::regnamespace, declared.typname);
    SELECT format('OPERATOR(%s.%s)', o.oprnamespace::regnamespace, o.oprname) INTO equals
    FROM pg_opclass AS c
    JOIN pg_am AS m ON m.oid = c.opcmethod AND m.amname = 'btree'
    JOIN pg_amop AS a ON a.amopfamily = c.opcfamily AND a.amopstrategy = 3 AND a.amoplefttype = base_type
        AND a.amoprighttype = base_type
    JOIN pg_operator AS o ON o.oid = a.amopopr
    WHERE c.opcdefault AND c.opcintype = base_type;
    equals := coalesce(equals, 'OPERATOR(pg_catalog.=)');
END
$$;
COMMENT ON FUNCTION warp._column IS
    'a column''s type beneath any domains, with its qualified name and equality operator';

CREATE FUNCTION warp._postgis() RETURNS text LANGUAGE sql STABLE PARALLEL SAFE
RETURN (SELECT extnamespace::regnamespace::text FROM pg_catalog.pg_extension WHERE extname = 'postgis');
COMMENT ON FUNCTION warp._postgis IS 'the quoted schema of PostGIS';

CREATE FUNCTION warp._declared_srid(base_type oid, modifier integer) RETURNS integer LANGUAGE sql STABLE PARALLEL SAFE
RETURN CASE WHEN base_type = 'geometry'::regtype::oid THEN postgis_typmod_srid(modifier) END;
COMMENT ON FUNCTION warp._declared_srid IS 'the SRID in a geometry type, or 0; NULL for any other type';

CREATE FUNCTION warp._column_srid(tbl regclass, col name) RETURNS integer
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    found_column record := warp._column(tbl, col);
    srid integer := warp._declared_srid(found_column.base_type, found_column.modifier);
BEGIN
    IF srid IS NULL THEN
        RAISE datatype_mismatch USING
            MESSAGE = format('column "%s" of table %s is of type %s, not geometry', col, tbl,
                found_column.base_type::regtype);
    END IF;
    RETURN srid;
END
$$;
COMMENT ON FUNCTION warp._column_srid IS 'the SRID that a geometry column is declared with, or 0';

CREATE FUNCTION warp._is_spatial(base_type oid) RETURNS boolean LANGUAGE sql STABLE PARALLEL SAFE
RETURN base_type IN ('geometry'::regtype::oid, 'geography'::regtype::oid);
COMMENT ON FUNCTION warp._is_spatial IS 'whether a type is geometry or geography';

CREATE FUNCTION warp._spatial_srid(tbl regclass, col name) RETURNS integer LANGUAGE sql STABLE
RETURN (
    SELECT CASE WHEN warp._is_spatial(base_type) THEN postgis_typmod_srid(modifier) ELSE warp._column_srid(tbl, col) END
    FROM warp._column(tbl, col)
);
COMMENT ON FUNCTION warp._spatial_srid IS 'the same for a geometry or a geography column';

CREATE FUNCTION warp._require_writable(tbl regclass, col name) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF EXISTS (SELECT FROM pg_attribute WHERE attrelid = tbl AND attname = col AND attgenerated <> '') THEN
        RAISE generated_always USING
            MESSAGE = format('column "%s" of table %s is generated, and cannot be written', col, tbl);
    END IF;
END
$$;
COMMENT ON FUNCTION warp._require_writable IS 'refuses a generated column';

CREATE FUNCTION warp._require_srid(
    tbl regclass, col name, srid integer, side text, hint text, takes_geography boolean DEFAULT false
) RETURNS void LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    declared integer :=
        CASE WHEN takes_geography THEN warp._spatial_srid(tbl, col) ELSE warp._column_srid(tbl, col) END;
BEGIN
    IF declared NOT IN (0, srid) THEN
        RAISE invalid_parameter_value USING HINT = hint,
            MESSAGE = format('column "%s" of table %s has SRID %s, but the model''s %s have SRID %s', col, tbl,
                declared, side, srid);
    END IF;
    PERFORM warp._require_writable(tbl, col) WHERE side = 'targets';
END
$$;
COMMENT ON FUNCTION warp._require_srid IS 'refuses a column that cannot hold a model''s sources or targets';

CREATE FUNCTION warp._require_all_rows(tbl regclass) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF row_security_active(tbl) THEN
        RAISE insufficient_privilege USING
            MESSAGE = format('row security may hide rows of table %s from role %I', tbl, current_user),
            HINT = 'Every row must be seen. Use a role that bypasses the table''s row security.';
    END IF;
END
$$;
COMMENT ON FUNCTION warp._require_all_rows IS 'refuses a table whose row security applies to the current role';

-- The statements that write are in WITH clauses, where rules are not allowed.
CREATE FUNCTION warp._require_no_rule(tbl regclass, command text) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF EXISTS (
        SELECT FROM pg_rewrite
        WHERE ev_class = tbl AND ev_enabled <> 'D' AND ev_type::text = CASE command WHEN 'UPDATE' THEN '2' ELSE '3' END
    ) THEN
        RAISE wrong_object_type USING MESSAGE = format('table %s has a rule on %s', tbl, command),
            HINT = 'Disable the rule, or replace it with a trigger.';
    END IF;
END
$$;
COMMENT ON FUNCTION warp._require_no_rule IS 'refuses a table with a rule on UPDATE, or on INSERT';

-- The last unit before any vertical system is that of x and y: in metres, or in radians for angles.
CREATE FUNCTION warp._millimetre(srid integer) RETURNS float8 LANGUAGE sql STABLE
RETURN 0.001 / coalesce((
    SELECT CASE
        WHEN horizontal ~ 'GEOG(CS|CRS)' AND horizontal !~ 'PROJ(CS|CRS)' THEN 6378137
            * coalesce(nullif(substring(horizontal, '.*(?:ANGLE|[^A-Z])UNIT' || factor)::float8, 0), radians(1))
        WHEN horizontal ~ 'UNIT' THEN nullif(substring(horizontal, '.*UNIT' || factor)::float8, 0)
        WHEN proj4text ~ '[+]proj=(longlat|latlong)' THEN 6378137 * radians(1)
        WHEN proj4text ~ '[+]units=(us-)?ft' THEN 0.3048
        WHEN proj4text ~ '[+]units=km' THEN 1000
        ELSE nullif(substring(proj4text::text, '[+]to_meter=([0-9.]+)')::float8, 0)
    END
    FROM spatial_ref_sys AS s, pg_catalog.regexp_replace(s.srtext::text, 'VERT(_CS|CRS).*', '') AS horizontal,
        (VALUES ('[[]"[^"]*", *([0-9.]+(?:[eE]-?[0-9]+)?)')) AS pattern (factor)
    WHERE s.srid = _millimetre.srid
), 1);
COMMENT ON FUNCTION warp._millimetre IS 'one millimetre in the units of an SRID, which are taken as metres if unknown';

CREATE FUNCTION warp._warn_of_grid(step float8, srid integer) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    metres float8 := CASE WHEN step IS NOT NULL THEN least(step, 1e15) / warp._millimetre(srid) / 1000 END;
BEGIN
    -- No survey is kept that coarsely, so the step was probably meant in another unit.
    IF metres > 1.5 THEN
        RAISE WARNING 'a grid of % rounds to about % m in SRID %', step, round(metres), srid
            USING HINT = 'The option "grid" is in the units of the targets.';
    END IF;
END
$$;
COMMENT ON FUNCTION warp._warn_of_grid IS 'warns of a grid that is coarser than a metre or so';

CREATE FUNCTION warp._names(names jsonb) RETURNS SETOF text LANGUAGE sql IMMUTABLE PARALLEL SAFE ROWS 2
RETURN pg_catalog.jsonb_array_elements_text('[]'::jsonb || names);
COMMENT ON FUNCTION warp._names IS 'the names in an option that takes one or an array of them';

CREATE FUNCTION warp._is_plausible(moment timestamptz) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN moment BETWEEN '1900-01-01 UTC' AND '3000-01-01 UTC';
COMMENT ON FUNCTION warp._is_plausible IS 'whether a time is one that any query and any client can work with';

CREATE FUNCTION warp._listed(names text[], total bigint) RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN array_to_string(names[:20], ', ')
    || CASE WHEN total > 20 THEN ' and ' || (total - 20)::text || ' more' ELSE '' END;
COMMENT ON FUNCTION warp._listed IS 'the first 20 names of so many, for a message';

-- All names are replaced in one pass, so a user's name that holds an @ stays text. A missing one gives an error.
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

-- Users' own triggers expect the search path of their caller, so the statement runs under that,
-- and must qualify every name. Money is the one type whose text is read by a setting.
CREATE FUNCTION warp._write(
    statement text, path text, keys text[], results geometry[],
    sources geometry[] DEFAULT NULL, olds geometry[] DEFAULT NULL, expected bigint[] DEFAULT NULL,
    angles text[] DEFAULT NULL, old_angles text[] DEFAULT NULL,
    OUT written integer[], OUT fingerprints bigint[]
) LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET lc_monetary = 'C' AS $$
BEGIN
    PERFORM set_config('search_path', path, true);
    EXECUTE statement INTO written, fingerprints USING keys, results, sources, olds, expected, angles, old_angles;
END
$$;
COMMENT ON FUNCTION warp._write IS 'runs a statement that writes to a user''s table';
