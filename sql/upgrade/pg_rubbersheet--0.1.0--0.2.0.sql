\echo Use "ALTER EXTENSION pg_rubbersheet UPDATE" to load this file. \quit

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

CREATE OR REPLACE FUNCTION warp._model_in(cstring) RETURNS warp.model
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'warp_model_in';
COMMENT ON FUNCTION warp._model_in(cstring) IS 'reads and verifies the text form of a model';

CREATE OR REPLACE FUNCTION warp._model_out(warp.model) RETURNS cstring
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'warp_model_out';
COMMENT ON FUNCTION warp._model_out(warp.model) IS 'writes the text form of a model';

CREATE OR REPLACE FUNCTION warp._model_receive(internal) RETURNS warp.model
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'warp_model_receive';
COMMENT ON FUNCTION warp._model_receive(internal) IS 'reads and verifies the binary form of a model';

CREATE OR REPLACE FUNCTION warp._model_send(warp.model) RETURNS bytea
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'warp_model_send';
COMMENT ON FUNCTION warp._model_send(warp.model) IS 'writes the binary form of a model';
COMMENT ON TYPE warp.model IS 'a fitted warp with its control points; versioned and checksummed';

CREATE OR REPLACE FUNCTION warp._model_from_bytea(bytea) RETURNS warp.model
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'warp_model_from_bytea';
COMMENT ON FUNCTION warp._model_from_bytea(bytea) IS 'verifies the bytes of a model';

CREATE OR REPLACE FUNCTION warp._fit_final(internal) RETURNS warp.model
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_fit_final';
COMMENT ON FUNCTION warp._fit_final(internal) IS 'fits the collected controls';

CREATE OR REPLACE FUNCTION warp._fit_baselines_step(internal, geometry, geometry, float8, float8, jsonb, float8) RETURNS internal
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10 AS 'MODULE_PATHNAME', 'warp_fit_baselines_step';
COMMENT ON FUNCTION warp._fit_baselines_step(internal, geometry, geometry, float8, float8, jsonb, float8) IS 'collects a row for warp.fit_baselines';

CREATE OR REPLACE FUNCTION warp._fit_baselines_final(internal) RETURNS warp.model
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_fit_baselines_final';
COMMENT ON FUNCTION warp._fit_baselines_final(internal) IS 'fits the collected baselines';

CREATE OR REPLACE AGGREGATE warp.fit_baselines(
    from_point geometry, to_point geometry, dx float8, dy float8, options jsonb, sigma float8
) (SFUNC = warp._fit_baselines_step, STYPE = internal, FINALFUNC = warp._fit_baselines_final, PARALLEL = SAFE);
COMMENT ON AGGREGATE warp.fit_baselines(geometry, geometry, float8, float8, jsonb, float8) IS
    'fits a model to measured vectors between stored points, holding options.origin fixed';

CREATE OR REPLACE FUNCTION warp.inverse(model warp.model) RETURNS warp.model
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_inverse';
COMMENT ON FUNCTION warp.inverse(model warp.model) IS 'the model that undoes a model';

CREATE OR REPLACE FUNCTION warp.confine(model warp.model, area geometry, fade float8 DEFAULT NULL) RETURNS warp.model
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_confine';
COMMENT ON FUNCTION warp.confine(model warp.model, area geometry, fade float8) IS 'a model that fades out towards the boundary of an area, and moves nothing beyond it';

CREATE OR REPLACE FUNCTION warp.pin(model warp.model, points geometry) RETURNS warp.model
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_pin';
COMMENT ON FUNCTION warp.pin(model warp.model, points geometry) IS 'a model under which every vertex of points keeps its bits';

CREATE OR REPLACE FUNCTION warp.apply(geom geometry, model warp.model) RETURNS geometry
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'warp_apply';
COMMENT ON FUNCTION warp.apply(geometry, warp.model) IS 'warps each vertex of a geometry';

CREATE OR REPLACE FUNCTION warp.apply(geom geometry, model warp.model, options jsonb) RETURNS geometry
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 2000 AS 'MODULE_PATHNAME', 'warp_apply';
COMMENT ON FUNCTION warp.apply(geometry, warp.model, jsonb) IS
    'warps a geometry; options: tolerance (adds vertices), shape (rigid or similar), grid (rounds)';

CREATE OR REPLACE FUNCTION warp.rectangle(geom geometry) RETURNS geometry
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 500 AS 'MODULE_PATHNAME', 'warp_rectangle';
COMMENT ON FUNCTION warp.rectangle(geom geometry) IS 'the least-squares rectangle through a four-cornered polygon';

CREATE OR REPLACE FUNCTION warp.describe(model warp.model) RETURNS jsonb
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10000 AS 'MODULE_PATHNAME', 'warp_describe';
COMMENT ON FUNCTION warp.describe(model warp.model) IS 'the method, controls, fitted parameters and errors of a model';

CREATE OR REPLACE FUNCTION warp.uncertainty(point geometry, model warp.model) RETURNS float8
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10000 AS 'MODULE_PATHNAME', 'warp_uncertainty';
COMMENT ON FUNCTION warp.uncertainty(point geometry, model warp.model) IS 'the root mean square position error at a point, both axes together';

CREATE OR REPLACE FUNCTION warp.triangles(model warp.model) RETURNS TABLE (source geometry, target geometry, flipped boolean)
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME', 'warp_triangles';
COMMENT ON FUNCTION warp.triangles(model warp.model) IS 'the triangles of a model''s controls, before and after';

CREATE OR REPLACE FUNCTION warp.residuals(model warp.model)
    RETURNS TABLE (source geometry, target geometry, residual float8, loo_error float8, suspect boolean)
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10000 AS 'MODULE_PATHNAME', 'warp_residuals';
COMMENT ON FUNCTION warp.residuals(model warp.model) IS 'each control''s miss, its miss when left out, and whether it looks like a blunder';

CREATE OR REPLACE FUNCTION warp.control_errors(model warp.model) RETURNS TABLE (
    source geometry, target geometry, sigma float8, is_pin boolean, dx float8, dy float8, loo_dx float8, loo_dy float8,
    standardized float8, suspect boolean
) LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10000 AS 'MODULE_PATHNAME', 'warp_control_errors';
COMMENT ON FUNCTION warp.control_errors(model warp.model) IS 'each control''s misses along both axes, and how unusual they are';

CREATE OR REPLACE FUNCTION warp.compare(model warp.model)
    RETURNS TABLE (method text, rmse_x float8, rmse_y float8, cv_rmse float8)
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100000 ROWS 14 AS 'MODULE_PATHNAME', 'warp_compare';
COMMENT ON FUNCTION warp.compare(model warp.model) IS 'the residuals and leave-one-out error of every method on a model''s controls';

CREATE OR REPLACE FUNCTION warp._fold_pieces(model warp.model) RETURNS geometry
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_fold_pieces';
COMMENT ON FUNCTION warp._fold_pieces(model warp.model) IS 'the triangles or cells that a model turns over';

CREATE OR REPLACE FUNCTION warp._united_folds(model warp.model) RETURNS geometry
    LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE COST 100000
RETURN (
    SELECT ST_Multi(coalesce((
        SELECT ST_Union(part ORDER BY region) FROM (
            SELECT region, ST_Union(geom ORDER BY path) AS part
            FROM (
                SELECT geom, path, ntile(8) OVER (ORDER BY ST_XMin(geom::box3d), path) AS region FROM ST_Dump(pieces)
            ) AS sorted GROUP BY region
        ) AS parts), pieces))
    FROM warp._fold_pieces(model) AS pieces
);
COMMENT ON FUNCTION warp._united_folds(model warp.model) IS 'the work of warp.folds';

CREATE OR REPLACE FUNCTION warp.folds(model warp.model) RETURNS geometry
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_folds';
COMMENT ON FUNCTION warp.folds(model warp.model) IS 'where a model turns the plane over, in its source coordinates; empty if nowhere';

CREATE OR REPLACE FUNCTION warp.vectors(model warp.model, spacing float8 DEFAULT NULL)
    RETURNS TABLE (geom geometry, dx float8, dy float8)
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME', 'warp_vectors';
COMMENT ON FUNCTION warp.vectors(model warp.model, spacing float8) IS 'a model''s correction at the points of a grid';

CREATE OR REPLACE FUNCTION warp.plot(model warp.model, geom geometry DEFAULT NULL) RETURNS text
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_plot';
COMMENT ON FUNCTION warp.plot(model warp.model, geom geometry) IS 'an SVG picture of a model, and of a geometry before and after';

CREATE OR REPLACE FUNCTION warp.plot(model warp.model, geom geometry, options jsonb) RETURNS text
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_plot';
COMMENT ON FUNCTION warp.plot(warp.model, geometry, jsonb) IS 'an SVG picture of a model; options: extent, labels';

CREATE OR REPLACE FUNCTION warp._checked_options(options jsonb, owner text, types jsonb) RETURNS jsonb
    LANGUAGE c IMMUTABLE AS 'MODULE_PATHNAME', 'warp_checked_options';
COMMENT ON FUNCTION warp._checked_options(options jsonb, owner text, types jsonb) IS 'options without their nulls, once their keys and types are checked';

CREATE OR REPLACE FUNCTION warp._require(value anyelement, name text) RETURNS void
    LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF value IS NULL THEN
        RAISE null_value_not_allowed USING MESSAGE = format('%s must not be NULL', name);
    END IF;
END
$$;
COMMENT ON FUNCTION warp._require(value anyelement, name text) IS 'refuses a NULL argument';

CREATE OR REPLACE FUNCTION warp._table_name(tbl regclass) RETURNS text LANGUAGE sql STABLE PARALLEL SAFE
RETURN (
    SELECT format('%I.%I', n.nspname, c.relname)
    FROM pg_catalog.pg_class AS c JOIN pg_catalog.pg_namespace AS n ON n.oid = c.relnamespace WHERE c.oid = tbl::oid
);
COMMENT ON FUNCTION warp._table_name(tbl regclass) IS 'the quoted and qualified name of a table; NULL once it is dropped';

CREATE OR REPLACE FUNCTION warp._lasting_name(tbl regclass) RETURNS text LANGUAGE sql STABLE
RETURN (SELECT warp._table_name(tbl) FROM pg_catalog.pg_class WHERE oid = tbl::oid AND relpersistence <> 't');
COMMENT ON FUNCTION warp._lasting_name(tbl regclass) IS
    'the name of a table that a dump can hold; NULL if it is dropped or temporary';

CREATE OR REPLACE FUNCTION warp._owner_of(tbl regclass) RETURNS oid LANGUAGE sql STABLE PARALLEL SAFE
RETURN (SELECT relowner FROM pg_catalog.pg_class WHERE oid = tbl::oid);
COMMENT ON FUNCTION warp._owner_of(tbl regclass) IS 'the owner of a table; NULL once it is dropped';

CREATE OR REPLACE FUNCTION warp._owns(tbl regclass) RETURNS boolean LANGUAGE sql STABLE PARALLEL SAFE
RETURN (SELECT pg_has_role(relowner, 'USAGE') FROM pg_catalog.pg_class WHERE oid = tbl::oid);
COMMENT ON FUNCTION warp._owns(tbl regclass) IS
    'whether the current role has the rights of a table''s owner; NULL once it is dropped';

CREATE OR REPLACE FUNCTION warp._current_role() RETURNS regrole LANGUAGE sql STABLE PARALLEL SAFE
RETURN pg_catalog.to_regrole(pg_catalog.quote_ident(current_user::text));
COMMENT ON FUNCTION warp._current_role() IS 'the current role, in a form that follows a change of its name';

CREATE OR REPLACE FUNCTION warp._require_table(tbl regclass, must_own boolean) RETURNS void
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
COMMENT ON FUNCTION warp._require_table(tbl regclass, must_own boolean) IS 'refuses anything but a table, and perhaps that of another role';

CREATE OR REPLACE FUNCTION warp._relatives(tbl regclass) RETURNS regclass[] LANGUAGE sql STABLE PARALLEL SAFE
RETURN ARRAY(
    SELECT tbl
    UNION SELECT relid FROM pg_catalog.pg_partition_ancestors(tbl)
    UNION SELECT relid FROM pg_catalog.pg_partition_tree(tbl)
);
COMMENT ON FUNCTION warp._relatives(tbl regclass) IS 'a table, and those that share rows with it through partitioning';

CREATE OR REPLACE FUNCTION warp._column_number(tbl regclass, col name) RETURNS smallint LANGUAGE sql STABLE PARALLEL SAFE
RETURN (
    SELECT attnum FROM pg_catalog.pg_attribute
    WHERE attrelid = tbl::oid AND attname = col AND attnum > 0 AND NOT attisdropped
);
COMMENT ON FUNCTION warp._column_number(tbl regclass, col name) IS 'the number of a column; NULL if there is none of that name';

CREATE OR REPLACE FUNCTION warp._column(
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
COMMENT ON FUNCTION warp._column( tbl regclass, col name, OUT base_type oid, OUT modifier integer, OUT type_name text, OUT equals text ) IS
    'a column''s type beneath any domains, with its qualified name and equality operator';

CREATE OR REPLACE FUNCTION warp._postgis() RETURNS text LANGUAGE sql STABLE PARALLEL SAFE
RETURN (SELECT extnamespace::regnamespace::text FROM pg_catalog.pg_extension WHERE extname = 'postgis');
COMMENT ON FUNCTION warp._postgis() IS 'the quoted schema of PostGIS';

CREATE OR REPLACE FUNCTION warp._declared_srid(base_type oid, modifier integer) RETURNS integer LANGUAGE sql STABLE PARALLEL SAFE
RETURN CASE WHEN base_type = 'geometry'::regtype::oid THEN postgis_typmod_srid(modifier) END;
COMMENT ON FUNCTION warp._declared_srid(base_type oid, modifier integer) IS 'the SRID in a geometry type, or 0; NULL for any other type';

CREATE OR REPLACE FUNCTION warp._column_srid(tbl regclass, col name) RETURNS integer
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
COMMENT ON FUNCTION warp._column_srid(tbl regclass, col name) IS 'the SRID that a geometry column is declared with, or 0';

CREATE OR REPLACE FUNCTION warp._is_spatial(base_type oid) RETURNS boolean LANGUAGE sql STABLE PARALLEL SAFE
RETURN base_type IN ('geometry'::regtype::oid, 'geography'::regtype::oid);
COMMENT ON FUNCTION warp._is_spatial(base_type oid) IS 'whether a type is geometry or geography';

CREATE OR REPLACE FUNCTION warp._spatial_srid(tbl regclass, col name) RETURNS integer LANGUAGE sql STABLE
RETURN (
    SELECT CASE WHEN warp._is_spatial(base_type) THEN postgis_typmod_srid(modifier) ELSE warp._column_srid(tbl, col) END
    FROM warp._column(tbl, col)
);
COMMENT ON FUNCTION warp._spatial_srid(tbl regclass, col name) IS 'the same for a geometry or a geography column';

CREATE OR REPLACE FUNCTION warp._require_writable(tbl regclass, col name) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF EXISTS (SELECT FROM pg_attribute WHERE attrelid = tbl AND attname = col AND attgenerated <> '') THEN
        RAISE generated_always USING
            MESSAGE = format('column "%s" of table %s is generated, and cannot be written', col, tbl);
    END IF;
END
$$;
COMMENT ON FUNCTION warp._require_writable(tbl regclass, col name) IS 'refuses a generated column';

CREATE OR REPLACE FUNCTION warp._require_srid(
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
COMMENT ON FUNCTION warp._require_srid( tbl regclass, col name, srid integer, side text, hint text, takes_geography boolean) IS 'refuses a column that cannot hold a model''s sources or targets';

CREATE OR REPLACE FUNCTION warp._require_all_rows(tbl regclass) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF row_security_active(tbl) THEN
        RAISE insufficient_privilege USING
            MESSAGE = format('row security may hide rows of table %s from role %I', tbl, current_user),
            HINT = 'Every row must be seen. Use a role that bypasses the table''s row security.';
    END IF;
END
$$;
COMMENT ON FUNCTION warp._require_all_rows(tbl regclass) IS 'refuses a table whose row security applies to the current role';

CREATE OR REPLACE FUNCTION warp._require_no_rule(tbl regclass, command text) RETURNS void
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
COMMENT ON FUNCTION warp._require_no_rule(tbl regclass, command text) IS 'refuses a table with a rule on UPDATE, or on INSERT';

CREATE OR REPLACE FUNCTION warp._millimetre(srid integer) RETURNS float8 LANGUAGE sql STABLE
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
COMMENT ON FUNCTION warp._millimetre(srid integer) IS 'one millimetre in the units of an SRID, which are taken as metres if unknown';

CREATE OR REPLACE FUNCTION warp._warn_of_grid(step float8, srid integer) RETURNS void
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
COMMENT ON FUNCTION warp._warn_of_grid(step float8, srid integer) IS 'warns of a grid that is coarser than a metre or so';

CREATE OR REPLACE FUNCTION warp._names(names jsonb) RETURNS SETOF text LANGUAGE sql IMMUTABLE PARALLEL SAFE ROWS 2
RETURN pg_catalog.jsonb_array_elements_text('[]'::jsonb || names);
COMMENT ON FUNCTION warp._names(names jsonb) IS 'the names in an option that takes one or an array of them';

CREATE OR REPLACE FUNCTION warp._is_plausible(moment timestamptz) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN moment BETWEEN '1900-01-01 UTC' AND '3000-01-01 UTC';
COMMENT ON FUNCTION warp._is_plausible(moment timestamptz) IS 'whether a time is one that any query and any client can work with';

CREATE OR REPLACE FUNCTION warp._listed(names text[], total bigint) RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN array_to_string(names[:20], ', ')
    || CASE WHEN total > 20 THEN ' and ' || (total - 20)::text || ' more' ELSE '' END;
COMMENT ON FUNCTION warp._listed(names text[], total bigint) IS 'the first 20 names of so many, for a message';

CREATE OR REPLACE FUNCTION warp._statement(template text, fragments anyelement, more jsonb DEFAULT '{}') RETURNS text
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
COMMENT ON FUNCTION warp._statement(template text, fragments anyelement, more jsonb) IS 'a template with each @name@ replaced by that fragment of SQL';

CREATE OR REPLACE FUNCTION warp._write(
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
COMMENT ON FUNCTION warp._write( statement text, path text, keys text[], results geometry[], sources geometry[], olds geometry[], expected bigint[], angles text[], old_angles text[], OUT written integer[], OUT fingerprints bigint[] ) IS 'runs a statement that writes to a user''s table';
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

CREATE OR REPLACE FUNCTION warp._column_at(tbl regclass, number smallint) RETURNS warp._column_ref
    LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN coalesce(tbl::oid::bigint * 65536 + number, 0)::warp._column_ref;
COMMENT ON FUNCTION warp._column_at(tbl regclass, number smallint) IS 'refers to a column by its number, or to nothing if that is NULL';

CREATE OR REPLACE FUNCTION warp._position(col warp._column_ref) RETURNS smallint LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN (col::bigint & 32767)::smallint;
COMMENT ON FUNCTION warp._position(col warp._column_ref) IS 'the number of a column within its table';

CREATE OR REPLACE FUNCTION warp._column_name(tbl regclass, col warp._column_ref) RETURNS name LANGUAGE sql STABLE PARALLEL SAFE
RETURN (
    SELECT attname FROM pg_catalog.pg_attribute
    WHERE attrelid = tbl::oid AND attnum = warp._position(col) AND NOT attisdropped
);
COMMENT ON FUNCTION warp._column_name(tbl regclass, col warp._column_ref) IS 'the name of a column; NULL once it is dropped';

CREATE OR REPLACE FUNCTION warp._role_exists(role_id oid) RETURNS boolean LANGUAGE sql STABLE PARALLEL SAFE
RETURN EXISTS (SELECT FROM pg_catalog.pg_roles WHERE oid = role_id);
COMMENT ON FUNCTION warp._role_exists(role_id oid) IS 'false for a role that has been dropped, or that this server never had';

CREATE OR REPLACE FUNCTION warp._is_replicated() RETURNS boolean LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF current_setting('session_replication_role') <> 'replica'
        OR NOT has_function_privilege('pg_replication_origin_session_is_setup()', 'EXECUTE') THEN
        RETURN false;
    END IF;
    RETURN pg_replication_origin_session_is_setup();
END
$$;
COMMENT ON FUNCTION warp._is_replicated() IS 'whether the row that is being written comes from a publisher';

CREATE OR REPLACE FUNCTION warp._root_if_owned(tbl regclass) RETURNS regclass
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM warp._require_table(tbl, must_own => true);
    RETURN coalesce(pg_partition_root(tbl), tbl);
END
$$;
COMMENT ON FUNCTION warp._root_if_owned(tbl regclass) IS 'the table that warp._lock_jobs locks, unless the role may not';

CREATE OR REPLACE FUNCTION warp._lock_jobs(tbl regclass, column_number integer DEFAULT 0, is_shared boolean DEFAULT false)
    RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'warp_lock_jobs';
COMMENT ON FUNCTION warp._lock_jobs(tbl regclass, column_number integer, is_shared boolean) IS
    'locks the right to start or undo a job on a table; or, for one column, the right to go on with one';

CREATE OR REPLACE FUNCTION warp._root_if_insertable(tbl regclass) RETURNS regclass
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF has_any_column_privilege(tbl, 'INSERT') IS NOT TRUE THEN
        RAISE insufficient_privilege USING MESSAGE = format('permission denied for table %s', tbl),
            HINT = 'A role that adds surveys needs SELECT and INSERT on the survey table and the point table.';
    END IF;
    RETURN coalesce(pg_partition_root(tbl), tbl);
END
$$;
COMMENT ON FUNCTION warp._root_if_insertable(tbl regclass) IS 'the table that warp._lock_points locks, unless the role may not';

CREATE OR REPLACE FUNCTION warp._lock_points(tbl regclass) RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'warp_lock_points';
COMMENT ON FUNCTION warp._lock_points(tbl regclass) IS 'locks the right to fit a survey to a point table';

-- In place of: CREATE TABLE warp._families
ALTER TABLE warp._families DROP CONSTRAINT _families_surveys_check, ALTER owner DROP DEFAULT;
ALTER TABLE warp._families
    ALTER owner TYPE warp._role_ref, ALTER surveys TYPE warp._table_ref, ALTER points TYPE warp._table_ref;
ALTER TABLE warp._families ALTER owner SET DEFAULT warp._current_role();

COMMENT ON TABLE warp._families IS
    'who owns each name; for survey models, also the tables and options of warp.attach_survey';

CREATE OR REPLACE FUNCTION warp._admit_family() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF length(NEW.name) NOT BETWEEN 1 AND 200 THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('a name must have 1 to 200 characters, not %s', length(NEW.name));
    END IF;
    IF NEW.surveys IS NOT NULL THEN
        PERFORM warp._require_table(NEW.surveys, must_own => true);
    END IF;
    IF length(NEW.options::text) > 10000 THEN
        RAISE program_limit_exceeded USING HINT = 'Leave out what is not needed.',
            MESSAGE = format('the options have %s characters, but the limit is 10000', length(NEW.options::text));
    END IF;
    RETURN NEW;
END
$$;
COMMENT ON FUNCTION warp._admit_family() IS 'refuses a name or options that are too long, and another role''s surveys';

CREATE OR REPLACE TRIGGER admit BEFORE INSERT OR UPDATE OF surveys, options ON warp._families
    FOR EACH ROW WHEN (NOT warp._is_replicated()) EXECUTE FUNCTION warp._admit_family();
ALTER TABLE warp._families ENABLE ALWAYS TRIGGER admit;

CREATE OR REPLACE FUNCTION warp._family_of(name text) RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN starts_with(name, 'survey:') THEN 'survey:' || split_part(name, ':', 2) ELSE name END;
COMMENT ON FUNCTION warp._family_of(name text) IS 'the name whose owner owns a model';
COMMENT ON TABLE warp._versions IS 'every version of every named model';
COMMENT ON INDEX warp._versions_family IS 'finds the versions of a name that is dropped';

CREATE OR REPLACE FUNCTION warp._summary(model warp.model) RETURNS jsonb
    LANGUAGE plpgsql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN (
        SELECT jsonb_object_agg(key, value) FROM jsonb_each(warp.describe(model))
        WHERE key IN ('method', 'controls', 'source_srid', 'target_srid', 'rmse', 'digest')
    );
END
$$;
COMMENT ON FUNCTION warp._summary(model warp.model) IS 'what warp.models shows of a model';

CREATE OR REPLACE FUNCTION warp._admit_version() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF octet_length(NEW.model::bytea) > 4e8 OR length(NEW.name) > 10000 THEN
        RAISE program_limit_exceeded USING HINT = 'Keep it in a column of type warp.model.',
            MESSAGE = format('model "%s" has %s bytes and a name of %s characters, but the limits are 400 MB and 10000',
                left(NEW.name, 200), octet_length(NEW.model::bytea), length(NEW.name));
    END IF;
    NEW.summary := warp._summary(NEW.model);
    IF warp._is_plausible(NEW.saved_at) IS NOT TRUE THEN
        NEW.saved_at := clock_timestamp();
    END IF;
    RETURN NEW;
END
$$;
COMMENT ON FUNCTION warp._admit_version() IS 'takes the summary from the model, and refuses one too large to be restored';

CREATE OR REPLACE TRIGGER admit BEFORE INSERT ON warp._versions
    FOR EACH ROW WHEN (NOT warp._is_replicated()) EXECUTE FUNCTION warp._admit_version();
ALTER TABLE warp._versions ENABLE ALWAYS TRIGGER admit;

CREATE OR REPLACE VIEW warp._own_families WITH (security_barrier) AS
SELECT * FROM warp._families
WHERE pg_has_role(owner::oid, 'USAGE')
WITH CHECK OPTION;
COMMENT ON VIEW warp._own_families IS 'the names that belong to the current role';

CREATE OR REPLACE VIEW warp._new_families AS
SELECT * FROM warp._families WHERE pg_has_role(owner::oid, 'USAGE')
WITH CHECK OPTION;
COMMENT ON VIEW warp._new_families IS 'takes names for the current role';

CREATE OR REPLACE VIEW warp._readable_versions WITH (security_barrier) AS
SELECT v.*, f.owner::regrole FROM warp._versions AS v JOIN warp._families AS f ON f.name = v.family
WHERE NOT starts_with(f.name, 'survey:') OR pg_has_role(f.owner::oid, 'USAGE') OR (
    has_table_privilege(f.surveys::oid, 'SELECT') AND NOT row_security_active(f.surveys::oid)
    AND has_table_privilege(f.points::oid, 'SELECT') AND NOT row_security_active(f.points::oid)
);
COMMENT ON VIEW warp._readable_versions IS 'the models that the current role may use';

CREATE OR REPLACE VIEW warp._new_versions AS
SELECT name, version, model, saved_by, saved_at FROM warp._versions AS v
WHERE EXISTS (
    SELECT FROM warp._families AS f
    WHERE f.name = v.family AND (
        pg_has_role(f.owner::oid, 'USAGE') OR has_any_column_privilege(f.surveys::oid, 'INSERT') AND (
            v.version = 1 OR EXISTS (SELECT FROM warp._versions WHERE (name, version) = (v.name, v.version - 1))
        )
    )
)
WITH CHECK OPTION;
COMMENT ON VIEW warp._new_versions IS 'takes new versions from their owner, and from roles that may add surveys';

CREATE OR REPLACE VIEW warp._dropped_names AS SELECT NULL::text AS name WHERE false;

CREATE OR REPLACE RULE take AS ON INSERT TO warp._dropped_names DO INSTEAD (
    DELETE FROM warp._versions AS v
    WHERE (v.name = NEW.name OR v.family = NEW.name)
        AND EXISTS (SELECT FROM warp._families AS f WHERE f.name = v.family AND pg_has_role(f.owner::oid, 'USAGE'));
    DELETE FROM warp._families AS f WHERE f.name = NEW.name AND pg_has_role(f.owner::oid, 'USAGE')
);
COMMENT ON VIEW warp._dropped_names IS 'an insert drops a model or a family of the current role';

CREATE OR REPLACE VIEW warp._held_names AS SELECT NULL::text AS name WHERE false;

CREATE OR REPLACE RULE take AS ON INSERT TO warp._held_names DO INSTEAD
    SELECT FROM warp._families AS f WHERE f.name = warp._family_of(NEW.name) FOR KEY SHARE OF f;
COMMENT ON VIEW warp._held_names IS 'an insert keeps a model from being dropped until the transaction ends';

CREATE OR REPLACE VIEW warp.models AS
SELECT name, version, summary ->> 'method' AS method, (summary ->> 'controls')::integer AS controls,
    (summary ->> 'source_srid')::integer AS source_srid, (summary ->> 'target_srid')::integer AS target_srid,
    (summary ->> 'rmse')::float8 AS rmse, summary ->> 'digest' AS digest, owner, saved_by, saved_at
FROM warp._readable_versions;

-- After: CREATE VIEW warp.models
-- Release 0.1.0 let any role store any summary, and any time.
DO $$
DECLARE
    stored record;
BEGIN
    FOR stored IN SELECT name, version FROM warp._versions LOOP
        BEGIN
            PERFORM * FROM warp.models AS m WHERE (m.name, m.version) = (stored.name, stored.version);
        EXCEPTION WHEN data_exception THEN
            UPDATE warp._versions AS v SET summary = warp._summary(model)
            WHERE (v.name, v.version) = (stored.name, stored.version);
        END;
    END LOOP;
END
$$;
UPDATE warp._versions SET saved_at = now() WHERE NOT warp._is_plausible(saved_at);
COMMENT ON VIEW warp.models IS 'each version of each named model that the current role may use';

CREATE OR REPLACE FUNCTION warp._require_model(model text) RETURNS boolean
    LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM warp._require($1, 'the model''s name');
    IF NOT EXISTS (SELECT FROM warp._readable_versions AS v WHERE v.name = $1) THEN
        RAISE undefined_object USING MESSAGE = format('model "%s" does not exist', left($1, 200)),
            HINT = 'The view warp.models lists those that this role may use. warp.save adds one.';
    END IF;
    RETURN true;
END
$$;
COMMENT ON FUNCTION warp._require_model(model text) IS 'refuses a name that is unknown to the current role';

CREATE OR REPLACE FUNCTION warp._newest(model text) RETURNS warp.models
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM warp._require_model(model);
    RETURN (SELECT m FROM warp.models AS m WHERE m.name = model ORDER BY m.version DESC LIMIT 1);
END
$$;
COMMENT ON FUNCTION warp._newest(model text) IS 'the row of warp.models for the newest version';

CREATE OR REPLACE FUNCTION warp._refuse_anothers(model text) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    holder regrole := (SELECT owner FROM warp._families WHERE name = warp._family_of(model));
BEGIN
    IF holder IS NULL OR pg_has_role(holder, 'USAGE') THEN
        RETURN;
    ELSIF warp._role_exists(holder) THEN
        RAISE insufficient_privilege USING MESSAGE = format('model "%s" belongs to role %s', model, holder),
            HINT = 'Choose another name, or have this one handed over with warp.reassign.';
    END IF;
    RAISE insufficient_privilege USING MESSAGE = format('model "%s" belongs to a role that no longer exists', model),
        HINT = format('A superuser can hand it over with SELECT warp.reassign(NULL, %L, %L).',
            quote_ident(current_user), warp._family_of(model));
END
$$;
COMMENT ON FUNCTION warp._refuse_anothers(model text) IS 'refuses a name that is taken, but not by the current role';

CREATE OR REPLACE FUNCTION warp._claim(family text) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    -- Another transaction may be dropping it.
    LOOP
        INSERT INTO warp._new_families (name) VALUES (family) ON CONFLICT DO NOTHING;
        EXIT WHEN FOUND;
        PERFORM FROM warp._own_families WHERE name = family FOR KEY SHARE;
        EXIT WHEN FOUND;
        PERFORM warp._refuse_anothers(family);
    END LOOP;
END
$$;
COMMENT ON FUNCTION warp._claim(family text) IS 'makes a name the current role''s, unless it is another''s';

CREATE OR REPLACE FUNCTION warp._add_version(model_name text, fitted warp.model) RETURNS integer
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    number integer := (SELECT coalesce(max(version), 0) FROM warp._readable_versions WHERE name = model_name);
BEGIN
    -- Another transaction may be taking the same number.
    LOOP
        number := number + 1;
        INSERT INTO warp._new_versions (name, version, model) VALUES (model_name, number, fitted)
        ON CONFLICT DO NOTHING;
        EXIT WHEN FOUND;
    END LOOP;
    RETURN number;
END
$$;
COMMENT ON FUNCTION warp._add_version(model_name text, fitted warp.model) IS 'stores a model under the next free version of a name';

CREATE OR REPLACE FUNCTION warp._do_save(name text, model warp.model) RETURNS integer
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM warp._require(name, 'the model''s name'), warp._require(model, 'the model');
    IF starts_with(name, 'survey:') THEN
        RAISE reserved_name USING MESSAGE = format('model name "%s" is reserved', left(name, 200)),
            HINT = 'Names that begin with "survey:" are given by warp.attach_survey.';
    END IF;
    PERFORM warp._claim(name);
    RETURN warp._add_version(name, model);
END
$$;
COMMENT ON FUNCTION warp._do_save(name text, model warp.model) IS 'the work of warp.save';

CREATE OR REPLACE FUNCTION warp.save(name text, model warp.model) RETURNS integer
    LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.save(name text, model warp.model) IS 'stores a model as the next version of a name, and returns that version';

CREATE OR REPLACE FUNCTION warp.load(name text, version integer DEFAULT NULL) RETURNS warp.model
    LANGUAGE c STABLE PARALLEL SAFE COST 20 AS 'MODULE_PATHNAME', 'warp_load';
COMMENT ON FUNCTION warp.load(name text, version integer) IS 'a version of a named model; the newest by default';

CREATE OR REPLACE FUNCTION warp.apply(geom geometry, name text) RETURNS geometry
    LANGUAGE c STABLE PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'warp_apply_named';
COMMENT ON FUNCTION warp.apply(geometry, text) IS 'warps a geometry with the newest version of a named model';

CREATE OR REPLACE FUNCTION warp.apply(geom geometry, name text, options jsonb) RETURNS geometry
    LANGUAGE c STABLE PARALLEL SAFE COST 2000 AS 'MODULE_PATHNAME', 'warp_apply_named';
COMMENT ON FUNCTION warp.apply(geometry, text, jsonb) IS
    'warps a geometry with the newest version of a named model; options: tolerance, shape';

CREATE OR REPLACE FUNCTION warp._await_users(model text) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET lock_timeout = '5s' AS $$
BEGIN
    PERFORM FROM warp._own_families WHERE name = warp._family_of(model) FOR UPDATE;
EXCEPTION WHEN lock_not_available THEN
    RAISE invalid_parameter_value USING MESSAGE = format('model "%s" is in use by another transaction', model),
        HINT = 'Try again when that has ended.';
END
$$;
COMMENT ON FUNCTION warp._await_users(model text) IS 'locks a name of the current role, once no open transaction is using it';

CREATE OR REPLACE FUNCTION warp._do_drop_model(name text) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    doomed CONSTANT text := name;
    users text;
BEGIN
    PERFORM warp._require(doomed, 'the model''s name');
    PERFORM warp._await_users(doomed);
    IF NOT EXISTS (SELECT FROM warp._families AS f WHERE f.name = doomed) THEN
        PERFORM warp._require_model(doomed);
    END IF;
    PERFORM warp._refuse_anothers(doomed);
    SELECT string_agg(DISTINCT a.tbl::text, ', ') INTO users FROM warp.attachments AS a
    WHERE doomed IN (a.model, warp._family_of(a.model));
    IF users IS NOT NULL THEN
        RAISE invalid_parameter_value USING MESSAGE = format('model "%s" is in use by a trigger on %s', doomed, users),
            HINT = 'Call warp.detach or warp.detach_survey first.';
    END IF;
    IF EXISTS (SELECT FROM warp._unfinished_jobs AS j WHERE doomed IN (j.model, warp._family_of(j.model))) THEN
        RAISE invalid_parameter_value USING MESSAGE = format('model "%s" is in use by an unfinished job', doomed),
            HINT = 'Finish or undo the job first.';
    END IF;
    INSERT INTO warp._dropped_names VALUES (doomed);
END
$$;
COMMENT ON FUNCTION warp._do_drop_model(name text) IS 'the work of warp.drop_model';

CREATE OR REPLACE FUNCTION warp.drop_model(name text) RETURNS void
    LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.drop_model(name text) IS
    'drops every version of a named model, unless a trigger or an unfinished job uses it';

CREATE OR REPLACE FUNCTION warp._attached() RETURNS trigger LANGUAGE c AS 'MODULE_PATHNAME', 'warp_attached';
COMMENT ON FUNCTION warp._attached() IS
    'the trigger of warp.attach; it takes the model, the column, the column to read, and perhaps follow and a grid';

CREATE OR REPLACE VIEW warp._triggers AS
SELECT t.tgrelid::regclass AS tbl, t.tgname AS trigger_name, p.proname AS function_name,
    t.tgparentid <> 0 AS is_inherited,
    ARRAY(
        SELECT convert_from(decode(hex[1], 'hex'), getdatabaseencoding())
        FROM regexp_matches(encode(t.tgargs, 'hex'), '((?:[^0].|0[^0])*)00', 'g') AS hex
    ) AS arguments
FROM pg_catalog.pg_trigger AS t JOIN pg_catalog.pg_proc AS p ON p.oid = t.tgfoid
WHERE p.pronamespace = 'warp'::regnamespace::oid AND p.proname IN ('_attached', '_survey_inserted');

-- After: CREATE VIEW warp._triggers
-- Release 0.1.0 gave a table that was no partition yet a trigger on INSERT alone, which cannot see a row move.
DO $$
DECLARE
    made record;
BEGIN
    FOR made IN
        SELECT w.*, t.tgenabled FROM warp._triggers AS w
        JOIN pg_catalog.pg_trigger AS t ON t.tgrelid = w.tbl::oid AND t.tgname = w.trigger_name
        WHERE w.function_name = '_attached' AND NOT w.is_inherited AND cardinality(w.arguments) = 3
            AND t.tgtype = 7 AND t.tgqual IS NULL AND warp._lasting_name(w.tbl) IS NOT NULL
    LOOP
        EXECUTE format($trigger$
            CREATE OR REPLACE TRIGGER %1$I BEFORE INSERT OR UPDATE OR DELETE ON %2$s
            FOR EACH ROW EXECUTE FUNCTION warp._attached(%3$L, %4$L, %5$L);
            ALTER TABLE %2$s %6$s TRIGGER %1$I
            $trigger$, made.trigger_name, warp._table_name(made.tbl),
            made.arguments[1], made.arguments[2], made.arguments[3],
            CASE made.tgenabled WHEN 'D' THEN 'DISABLE' WHEN 'A' THEN 'ENABLE ALWAYS' WHEN 'R' THEN 'ENABLE REPLICA'
                ELSE 'ENABLE' END);
    END LOOP;
END
$$;
COMMENT ON VIEW warp._triggers IS 'the triggers that call this extension, partitions'' copies included';

CREATE OR REPLACE VIEW warp.attachments AS
SELECT tbl, CASE function_name WHEN '_attached' THEN 'attach' ELSE 'attach_survey' END AS kind,
    arguments[1] AS model, arguments[2]::name AS col, arguments[3]::name AS source_col
FROM warp._triggers WHERE NOT is_inherited;
COMMENT ON VIEW warp.attachments IS 'the triggers made by warp.attach and warp.attach_survey';

CREATE OR REPLACE FUNCTION warp._drop_triggers(tbl regclass, function_name name, col name) RETURNS boolean
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    doomed name;
BEGIN
    -- The lock that CREATE TRIGGER takes, so that two calls cannot both find nothing.
    EXECUTE format('LOCK TABLE %s IN SHARE ROW EXCLUSIVE MODE', warp._table_name(tbl));
    FOR doomed IN
        SELECT t.trigger_name FROM warp._triggers AS t
        WHERE t.tbl = $1 AND t.function_name = $2 AND t.arguments[2] IS NOT DISTINCT FROM col::text
            AND NOT t.is_inherited
    LOOP
        EXECUTE format('DROP TRIGGER %I ON %s', doomed, warp._table_name(tbl));
    END LOOP;
    RETURN FOUND;
END
$$;
COMMENT ON FUNCTION warp._drop_triggers(tbl regclass, function_name name, col name) IS 'drops a table''s own trigger of one kind, and says whether there was one';

CREATE OR REPLACE FUNCTION warp._do_attach(tbl regclass, col name, model text, options jsonb) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    checked jsonb := warp._checked_options(options, 'warp.attach',
        '{"from": "string", "follow": "boolean", "grid": "positive"}');
    source_col name := coalesce(checked ->> 'from', col);
    follows boolean := checked -> 'follow';
    newest warp.models;
    conflicting regclass;
BEGIN
    PERFORM warp._require_table(tbl, must_own => true);
    INSERT INTO warp._held_names VALUES (model);
    newest := warp._newest(model);
    PERFORM warp._require_srid(tbl, col, newest.target_srid, 'targets',
        'Attach a column that has the targets'' SRID, and name this one in the option "from".');
    IF source_col <> col THEN
        PERFORM warp._require_srid(tbl, source_col, newest.source_srid, 'sources',
            'Read from a column that has the sources'' SRID.');
    ELSIF follows THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('column "%s" cannot follow itself', col),
            HINT = 'Name the column that has the source coordinates in the option "from".';
    END IF;
    PERFORM warp._drop_triggers(tbl, '_attached', col);
    SELECT a.tbl INTO conflicting FROM warp.attachments AS a WHERE a.tbl = ANY (warp._relatives($1)) AND a.col = $2;
    IF FOUND THEN
        RAISE duplicate_object USING
            MESSAGE = format('column "%s" is already attached on %s, which shares rows with %s', col, conflicting, tbl),
            HINT = 'Detach it there first, or rows would be warped twice.';
    END IF;
    -- An UPDATE that moves a row between partitions fires the INSERT triggers. The other two events give it away,
    -- and any table may yet become a partition.
    EXECUTE format($trigger$
        CREATE TRIGGER %I BEFORE INSERT OR UPDATE OR DELETE ON %s
        FOR EACH ROW EXECUTE FUNCTION warp._attached(%L, %L, %L %s)
        $trigger$,
        CASE WHEN octet_length(col::text) <= 51 THEN 'warp_attach_' || col
            ELSE 'warp_attach_' || to_hex(hashtext(col)) END,
        warp._table_name(tbl), model, col, source_col, CASE
            WHEN checked ? 'grid'
                THEN format(', %L, %L', CASE WHEN follows THEN 'follow' ELSE '' END, checked -> 'grid')
            WHEN follows THEN ', follow' END);
    PERFORM warp._warn_of_grid((checked -> 'grid')::float8, newest.target_srid);
    IF source_col = col AND newest.target_srid IN (newest.source_srid, nullif(warp._column_srid(tbl, col), 0)) THEN
        RAISE WARNING USING
            MESSAGE = format('stored coordinates that are inserted into column "%s" of table %s will be warped again',
                col, tbl),
            DETAIL = format('New and stored rows both have SRID %s, so the trigger cannot tell them apart. '
                'Splitting a parcel or an upsert inserts stored coordinates.', newest.target_srid),
            HINT = 'If rows are edited here, keep the source coordinates in another column, with the option "from".';
    END IF;
END
$$;
COMMENT ON FUNCTION warp._do_attach(tbl regclass, col name, model text, options jsonb) IS 'the work of warp.attach';

CREATE OR REPLACE FUNCTION warp.attach(tbl regclass, col name, model text, options jsonb DEFAULT NULL) RETURNS void
    LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.attach(tbl regclass, col name, model text, options jsonb) IS
    'warps a column of each inserted row with a named model; options: from (another column to read), follow, grid';

CREATE OR REPLACE FUNCTION warp._do_detach(tbl regclass, col name) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM warp._require_table(tbl, must_own => true), warp._require(col, 'the column');
    IF NOT warp._drop_triggers(tbl, '_attached', col) THEN
        RAISE undefined_object USING MESSAGE = format('column "%s" of table %s is not attached', col, tbl),
            HINT = 'The view warp.attachments lists those that are.';
    END IF;
END
$$;
COMMENT ON FUNCTION warp._do_detach(tbl regclass, col name) IS 'the work of warp.detach';

CREATE OR REPLACE FUNCTION warp.detach(tbl regclass, col name) RETURNS void
    LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.detach(tbl regclass, col name) IS 'removes the trigger of warp.attach';

-- Before: CREATE FUNCTION warp._survey_name
DROP FUNCTION warp._survey_points, warp._survey_residuals, warp._store_survey;

CREATE OR REPLACE FUNCTION warp._survey_name(family text, survey anyelement) RETURNS text
    LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path = pg_catalog, pg_temp
    SET DateStyle = 'ISO, YMD' SET IntervalStyle = 'iso_8601' SET TimeZone = 'UTC'
    SET extra_float_digits = 3 SET bytea_output = 'hex' AS $$
BEGIN
    PERFORM warp._require(survey, 'a survey''s id');
    RETURN family || ':' || survey::text;
END
$$;
COMMENT ON FUNCTION warp._survey_name(family text, survey anyelement) IS 'the name of a survey''s model, whatever the session''s settings';

CREATE OR REPLACE FUNCTION warp._survey_id(model text) RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN substr(model, length(warp._family_of(model)) + 2);
COMMENT ON FUNCTION warp._survey_id(model text) IS 'the text of a survey''s id, from the name of its model';

CREATE OR REPLACE FUNCTION warp._require_survey_models(family warp._families) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT pg_has_role(family.owner::oid, 'USAGE') AND EXISTS (
        SELECT FROM unnest(ARRAY[family.surveys::oid, family.points::oid]) AS tbl
        WHERE NOT has_table_privilege(tbl, 'SELECT') OR row_security_active(tbl)
    ) THEN
        RAISE insufficient_privilege USING
            MESSAGE = format('permission denied for the models of the surveys in %s', family.surveys::regclass),
            HINT = 'It takes SELECT on every row and column of the survey table and the point table.';
    END IF;
END
$$;
COMMENT ON FUNCTION warp._require_survey_models(family warp._families) IS 'refuses a role to which every survey would seem not to be fitted';

CREATE OR REPLACE FUNCTION warp.survey_model(surveys regclass, survey anycompatible) RETURNS text
    LANGUAGE plpgsql STABLE STRICT PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    family warp._families;
    model_name text;
BEGIN
    -- A table that changed hands may also have an earlier owner's models.
    SELECT * INTO family FROM warp._families AS f WHERE f.surveys = $1
    ORDER BY EXISTS (SELECT FROM warp.attachments AS a WHERE a.tbl = $1 AND a.model = f.name) DESC, f.name LIMIT 1;
    IF NOT FOUND THEN
        RAISE undefined_object USING MESSAGE = format('table %s has never been attached for surveys', surveys);
    END IF;
    IF pg_typeof(survey) <> 'text'::regtype THEN
        RETURN warp._survey_name(family.name, survey);
    END IF;
    -- A quoted id arrives as text, and may be spelt otherwise than the column's type spells it.
    EXECUTE format('SELECT warp._survey_name($1, $2::%s)',
        (warp._column(surveys, family.options ->> 'survey')).type_name)
    INTO model_name USING family.name, survey;
    RETURN model_name;
END
$$;
COMMENT ON FUNCTION warp.survey_model(surveys regclass, survey anycompatible) IS 'the name of a survey''s model';

CREATE OR REPLACE FUNCTION warp._check_survey_tables(family warp._families) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    geometry_col name := family.options ->> 'geometry';
BEGIN
    PERFORM warp._require_table(family.points, must_own => false), warp._require_no_rule(family.points, 'INSERT');
    PERFORM warp._column_srid(family.surveys, geometry_col), warp._column_srid(family.points, geometry_col),
        warp._column(family.surveys, family.options ->> 'key'), warp._require_all_rows(family.points);
    IF EXISTS (
        SELECT FROM warp.attachments
        WHERE tbl = ANY (warp._relatives(family.points)) AND col = geometry_col AND source_col = col
    ) THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('column "%s" of table %s is attached, so fitted points would be warped again',
                geometry_col, family.points),
            HINT = 'Detach it, or attach it with the option "from".';
    END IF;
END
$$;
COMMENT ON FUNCTION warp._check_survey_tables(family warp._families) IS 'refuses tables that cannot take surveys';
COMMENT ON TYPE warp._survey_point IS 'a point of a survey, and its stored position if it has one';

CREATE OR REPLACE FUNCTION warp._survey_points(family warp._families, id text) RETURNS warp._survey_point[]
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET lc_monetary = 'C'
    SET DateStyle = 'ISO, YMD' SET IntervalStyle = 'iso_8601' SET extra_float_digits = 3 SET bytea_output = 'hex' AS $$
DECLARE
    survey record := warp._column(family.surveys, family.options ->> 'survey');
    key record := warp._column(family.points, family.options ->> 'key');
    points warp._survey_point[];
BEGIN
    EXECUTE warp._statement($query$
        SELECT array_agg(ROW(key::text, measured, stored, is_control, is_station)::warp._survey_point ORDER BY key)
        FROM (
            SELECT s.@key@ AS key, s.@geometry@ AS measured, p.@geometry@ AS stored,
                p.@key@ IS NOT NULL AS is_control, bool_and(@is_station@ IS TRUE) AS is_station
            FROM @surveys@ AS s LEFT JOIN @points@ AS p ON p.@key@ @key_equals@ s.@key@
            WHERE s.@survey@ @survey_equals@ $1::@survey_type@
            GROUP BY 1, 2, 3, 4
        ) AS points
        WHERE is_control OR NOT is_station
        $query$, jsonb_build_object(
            'surveys', warp._table_name(family.surveys), 'points', warp._table_name(family.points),
            'key', format('%I::%s', family.options ->> 'key', key.type_name), 'key_equals', key.equals,
            'survey', format('%I::%s', family.options ->> 'survey', survey.type_name), 'survey_equals', survey.equals,
            'survey_type', survey.type_name,
            'geometry', format('%I::%s.geometry', family.options ->> 'geometry', warp._postgis()),
            'is_station', coalesce('s.' || quote_ident(family.options ->> 'station'), 'false')))
    INTO points USING id;
    RETURN points;
END
$$;
COMMENT ON FUNCTION warp._survey_points(family warp._families, id text) IS 'the distinct points of a survey, less the unknown stations';

CREATE OR REPLACE FUNCTION warp._is_blank(geom geometry) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN geom IS NULL OR ST_IsEmpty(geom);
COMMENT ON FUNCTION warp._is_blank(geom geometry) IS 'whether a geometry is NULL or empty';

CREATE OR REPLACE FUNCTION warp._check_survey_points(survey text, points warp._survey_point[]) RETURNS void
    LANGUAGE plpgsql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    names text[];
BEGIN
    IF EXISTS (SELECT FROM unnest(points) WHERE key IS NULL) THEN
        RAISE null_value_not_allowed USING MESSAGE = format('survey %s has a point without a key', survey);
    END IF;
    names := ARRAY(
        SELECT key FROM unnest(points) WHERE warp._is_blank(measured) OR (is_control AND warp._is_blank(stored))
    );
    IF cardinality(names) > 0 THEN
        RAISE null_value_not_allowed USING
            MESSAGE = format('survey %s lacks a measured or stored position for point %s', survey,
                warp._listed(names, cardinality(names)));
    END IF;
    names := ARRAY(SELECT key FROM unnest(points) GROUP BY key HAVING count(*) > 1 ORDER BY key);
    IF cardinality(names) > 0 THEN
        RAISE data_exception USING
            MESSAGE = format('survey %s has more than one position for point %s', survey,
                warp._listed(names, cardinality(names))),
            HINT = 'A key may have one position in a survey, and one in the point table.';
    END IF;
END
$$;
COMMENT ON FUNCTION warp._check_survey_points(survey text, points warp._survey_point[]) IS 'refuses points without a key or a position, or with two positions';

CREATE OR REPLACE FUNCTION warp._has_unique_key(tbl regclass, col name) RETURNS boolean LANGUAGE sql STABLE
RETURN EXISTS (
    SELECT FROM pg_catalog.pg_index
    WHERE indrelid = tbl::oid AND indisunique AND indisvalid AND indnkeyatts = 1 AND indpred IS NULL
        AND indkey[0] = warp._column_number(tbl, col)
    HAVING bool_and(indimmediate)
);
COMMENT ON FUNCTION warp._has_unique_key(tbl regclass, col name) IS 'whether a column has a unique index that ON CONFLICT can use';

CREATE OR REPLACE FUNCTION warp._await_surveys(family warp._families) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM warp._lock_points(family.points);
    IF current_setting('transaction_isolation') IN ('repeatable read', 'serializable')
        AND NOT warp._has_unique_key(family.points, family.options ->> 'key') THEN
        RAISE invalid_column_reference USING
            MESSAGE = format('column "%s" of table %s needs a unique index at this isolation level',
                family.options ->> 'key', family.points),
            HINT = 'Without one, a point that another survey has just added would be stored twice.';
    END IF;
END
$$;
COMMENT ON FUNCTION warp._await_surveys(family warp._families) IS 'lets one survey in at a time, each seeing the points of those before it';

CREATE OR REPLACE FUNCTION warp._add_points(family warp._families, survey text, keys text[], positions geometry[], path text)
    RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    key record := warp._column(family.points, family.options ->> 'key');
    is_unique boolean := warp._has_unique_key(family.points, family.options ->> 'key');
    written integer[];
BEGIN
    SELECT w.written INTO written FROM warp._write(warp._statement($query$
        WITH added AS (
            INSERT INTO @tbl@ (@columns@) OVERRIDING SYSTEM VALUE
            SELECT u.key::@type_name@, u.geom
            FROM ROWS FROM (pg_catalog.unnest($1), pg_catalog.unnest($2)) AS u (key, geom)
            @on_conflict@ RETURNING 1 AS one
        )
        SELECT pg_catalog.array_agg(one), NULL::pg_catalog.int8[] FROM added
        $query$, to_jsonb(key), jsonb_build_object('tbl', warp._table_name(family.points),
            'columns', format('%I, %I', family.options ->> 'key', family.options ->> 'geometry'),
            'on_conflict', format(CASE WHEN is_unique THEN 'ON CONFLICT (%I) DO NOTHING' ELSE '' END,
                family.options ->> 'key'))
    ), path, keys, positions) AS w;
    IF coalesce(cardinality(written), 0) < cardinality(keys) THEN
        RAISE data_exception USING MESSAGE = format('survey %s could store only %s of its %s new points in %s',
                survey, coalesce(cardinality(written), 0), cardinality(keys), family.points),
            HINT = 'Another transaction has just inserted some of them, or a trigger skipped them. Try again.';
    END IF;
END
$$;
COMMENT ON FUNCTION warp._add_points(family warp._families, survey text, keys text[], positions geometry[], path text) IS 'inserts all of a survey''s new points, or fails';

CREATE OR REPLACE FUNCTION warp._survey_fit(survey text, points warp._survey_point[], options jsonb) RETURNS warp.model
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    controls text[] := ARRAY(SELECT key FROM unnest(points) WHERE is_control);
    -- A simpler method would let a part of a survey through, and store it in the wrong place.
    too_few CONSTANT text := 'A survey must include enough points whose keys are in the point table.'
        || CASE WHEN options ->> 'fit_on' = 'call' THEN '' ELSE ' It is fitted when its transaction commits, so insert '
            'all its rows in one transaction, or attach the table with {"fit_on": "call"}.' END;
    hint text;
BEGIN
    IF cardinality(controls) = 0 THEN
        RAISE data_exception USING HINT = too_few,
            MESSAGE = format('survey %s has no control points: none of %s is stored', survey,
                warp._listed(ARRAY(SELECT key FROM unnest(points)), cardinality(points)));
    END IF;
    BEGIN
        RETURN (
            SELECT warp.fit(measured, stored, options ->> 'method', coalesce(options -> 'fit', '{}'))
            FROM unnest(points) WHERE is_control
        );
    EXCEPTION WHEN data_exception THEN
        GET STACKED DIAGNOSTICS hint = PG_EXCEPTION_HINT;
        RAISE USING ERRCODE = SQLSTATE,
            HINT = CASE WHEN hint ~ '^Add (a )?control point' THEN too_few
                ELSE coalesce(nullif(hint, ''), 'Check the survey''s control points.') END,
            MESSAGE = format('survey %s cannot be fitted on %s: %s', survey,
                warp._listed(controls, cardinality(controls)), SQLERRM);
    END;
END
$$;
COMMENT ON FUNCTION warp._survey_fit(survey text, points warp._survey_point[], options jsonb) IS 'the model of a survey, unless its controls allow none';

CREATE OR REPLACE FUNCTION warp._survey_similarity(survey text, points warp._survey_point[], options jsonb) RETURNS warp.model
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET client_min_messages = error AS $$
BEGIN
    IF (SELECT count(*) FROM unnest(points) WHERE is_control) < 2 THEN
        RETURN NULL;
    END IF;
    RETURN warp._survey_fit(survey, points, options
        || jsonb_build_object('method', 'similarity', 'fit', jsonb_build_object('rows', options #> '{fit, rows}')));
EXCEPTION WHEN data_exception THEN
    IF options ?| '{max_residual, max_scale_error}' THEN
        RAISE;
    END IF;
    -- Some methods follow a mirror.
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION warp._survey_similarity(survey text, points warp._survey_point[], options jsonb) IS 'the similarity that judges a survey; NULL if there is none';

CREATE OR REPLACE FUNCTION warp._survey_residuals(points warp._survey_point[], similarity warp.model)
    RETURNS TABLE (key text, dx float8, dy float8, residual float8, suspicion float8) LANGUAGE sql IMMUTABLE STRICT
BEGIN ATOMIC
    SELECT key, dx, dy, residual,
        residual / sqrt(greatest(1 - 1.0 / count(*) OVER () - spread / nullif(sum(spread) OVER (), 0), 1e-9))
    FROM (
        SELECT key, ST_HausdorffDistance(image, stored) AS residual,
            ST_XMin(stored::box3d) - ST_XMin(image::box3d) AS dx, ST_YMin(stored::box3d) - ST_YMin(image::box3d) AS dy,
            (ST_XMin(measured::box3d) - avg(ST_XMin(measured::box3d)) OVER ()) ^ 2
            + (ST_YMin(measured::box3d) - avg(ST_YMin(measured::box3d)) OVER ()) ^ 2 AS spread
        FROM pg_catalog.unnest(points), LATERAL (SELECT warp.apply(measured, similarity)) AS fitted (image)
        WHERE is_control
    ) AS controls;
END;
COMMENT ON FUNCTION warp._survey_residuals(points warp._survey_point[], similarity warp.model) IS
    'how far a similarity leaves each control of a survey from its stored position';

CREATE OR REPLACE FUNCTION warp._reject_survey(message text, hint text, is_error boolean) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF is_error THEN
        RAISE data_exception USING MESSAGE = message, HINT = hint;
    END IF;
    RAISE WARNING USING MESSAGE = message, HINT = hint;
END
$$;
COMMENT ON FUNCTION warp._reject_survey(message text, hint text, is_error boolean) IS 'raises an error, or only a warning';

CREATE OR REPLACE FUNCTION warp._check_residuals(survey text, points warp._survey_point[], similarity warp.model, options jsonb)
    RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    most float8 := options -> 'max_residual';
    controls text[] := ARRAY(SELECT key FROM unnest(points) WHERE is_control);
    worst record;
BEGIN
    IF most IS NULL THEN
        RETURN;
    ELSIF cardinality(controls) < 3 THEN
        RAISE WARNING USING HINT = 'Measure at least three stored points.',
            MESSAGE = format('survey %s has no redundancy, so max_residual checks nothing: it rests on %s alone',
                survey, array_to_string(controls, ' and '));
    END IF;
    SELECT max(residual) AS residual, (array_agg(key ORDER BY residual DESC, key))[1] AS key,
        (array_agg(key ORDER BY suspicion DESC, key))[1] AS culprit
    INTO worst FROM warp._survey_residuals(points, similarity);
    IF worst.residual > most THEN
        PERFORM warp._reject_survey(
            format('survey %s has a residual of %s at point %s, but max_residual is %s', survey,
                worst.residual::float4, worst.key, most)
            || CASE WHEN worst.culprit <> worst.key AND cardinality(controls) > 3
                THEN '; the likely cause is point ' || worst.culprit ELSE '' END,
            'Check that point''s key and measurement.', NOT options @> '{"preview": true}');
    END IF;
END
$$;
COMMENT ON FUNCTION warp._check_residuals(survey text, points warp._survey_point[], similarity warp.model, options jsonb) IS 'holds a survey to max_residual';

CREATE OR REPLACE FUNCTION warp._check_scale(survey text, points warp._survey_point[], similarity warp.model, options jsonb)
    RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    -- National grids are true to 0.1%, and two controls 20 m apart would have to disagree by 20 cm.
    plausible CONSTANT float8 := 0.01;
    most float8 := options -> 'max_scale_error';
    expected float8 := coalesce(options -> 'scale', '1');
    controls text[] := ARRAY(SELECT key FROM unnest(points) WHERE is_control);
    fit jsonb := warp.describe(similarity);
    -- Longitude and latitude count as metres on the ground.
    scale float8 := (fit -> 'scale')::float8 * coalesce(fit #> '{target_projection, metres_per_unit}', '1')::float8
        / coalesce(fit #> '{source_projection, metres_per_unit}', '1')::float8;
BEGIN
    IF scale IS NULL AND most IS NOT NULL THEN
        RAISE WARNING USING HINT = 'Measure at least two stored points.',
            MESSAGE = format('survey %s has one control, so max_scale_error checks nothing', survey);
    ELSIF abs(scale - expected) > coalesce(most, plausible) * expected THEN
        PERFORM warp._reject_survey(
            format('survey %s has a scale of %s on %s, where %s is expected', survey, scale::float4,
                warp._listed(controls, cardinality(controls)), expected)
            || coalesce(' and max_scale_error is ' || most, ''),
            'Check the keys of these controls. If the survey is in other units, set the option "scale".',
            most IS NOT NULL AND NOT options @> '{"preview": true}');
    END IF;
END
$$;
COMMENT ON FUNCTION warp._check_scale(survey text, points warp._survey_point[], similarity warp.model, options jsonb) IS 'holds a survey to max_scale_error, or warns of an implausible scale';

CREATE OR REPLACE FUNCTION warp._judge_survey(survey text, points warp._survey_point[], options jsonb) RETURNS warp.model
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    similarity CONSTANT warp.model := warp._survey_similarity(survey, points, options);
BEGIN
    -- A blunder upsets the scale too, but only the residuals can name it.
    PERFORM warp._check_residuals(survey, points, similarity, options);
    PERFORM warp._check_scale(survey, points, similarity, options);
    RETURN similarity;
END
$$;
COMMENT ON FUNCTION warp._judge_survey(survey text, points warp._survey_point[], options jsonb) IS 'rejects a survey whose controls disagree, and returns its similarity';

CREATE OR REPLACE FUNCTION warp._survey_features(family warp._families)
    RETURNS TABLE (tbl regclass, target name, source name, survey name) LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT t.tbl, t.arguments[2]::name, t.arguments[3]::name, t.arguments[4]::name FROM warp._triggers AS t
    WHERE t.function_name = '_survey_inserted' AND NOT t.is_inherited AND cardinality(t.arguments) = 4
        AND t.arguments[1] = (family).name AND warp._owner_of(t.tbl) = warp._owner_of((family).surveys)
    ORDER BY t.tbl::oid, t.trigger_name;
END;
COMMENT ON FUNCTION warp._survey_features(family warp._families) IS 'the columns that are warped with the surveys of a family';

CREATE OR REPLACE VIEW warp._touched_families AS SELECT NULL::text AS name WHERE false;

CREATE OR REPLACE RULE take AS ON INSERT TO warp._touched_families DO INSTEAD
    UPDATE warp._families AS f SET owner = f.owner
    WHERE f.name = NEW.name AND has_any_column_privilege(f.points::oid, 'INSERT');
COMMENT ON VIEW warp._touched_families IS 'an insert writes a family''s row again, for a role that may add its points';

CREATE OR REPLACE FUNCTION warp._replace_vertices(geom geometry, olds geometry, news geometry) RETURNS geometry
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 500 AS 'MODULE_PATHNAME', 'warp_replace_vertices';
COMMENT ON FUNCTION warp._replace_vertices(geom geometry, olds geometry, news geometry) IS 'moves each vertex that is one of olds to the matching one of news';

CREATE OR REPLACE FUNCTION warp._grid_option(options jsonb) RETURNS jsonb LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN jsonb_strip_nulls(jsonb_build_object('grid', options -> 'grid'));
COMMENT ON FUNCTION warp._grid_option(options jsonb) IS 'the options of warp.apply for a survey''s points and features';

CREATE OR REPLACE FUNCTION warp._missed_points(
    points warp._survey_point[], model text, versions integer[], options jsonb,
    OUT images geometry, OUT positions geometry, OUT furthest text, OUT distance float8, OUT extent float8
) LANGUAGE sql STABLE
BEGIN ATOMIC
    WITH pairs AS MATERIALIZED (
        SELECT key, version, ST_Force2D(ST_Points(warp.apply(measured, warp.load(model, version), options))) AS image,
            ST_Force2D(ST_Points(stored)) AS stored
        FROM pg_catalog.unnest(versions) AS version, pg_catalog.unnest(points)
        WHERE NOT warp._is_blank(measured) AND ST_NPoints(measured) = ST_NPoints(stored)
    )
    SELECT ST_Collect(image ORDER BY key, version), ST_Collect(stored ORDER BY key, version),
        (array_agg(key ORDER BY ST_HausdorffDistance(image, stored) DESC, key))[1],
        max(ST_HausdorffDistance(image, stored)), (SELECT ST_Perimeter(ST_Extent(stored)::geometry) / 4 FROM pairs)
    FROM pairs WHERE image::bytea <> stored::bytea;
END;
COMMENT ON FUNCTION warp._missed_points( points warp._survey_point[], model text, versions integer[], options jsonb, OUT images geometry, OUT positions geometry, OUT furthest text, OUT distance float8, OUT extent float8 ) IS
    'the stored points that versions of a survey''s model do not give bit for bit, and what they give instead';

CREATE OR REPLACE FUNCTION warp._check_features(family warp._families, tbl regclass, target name, source name, survey name)
    RETURNS void LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    stored_srid integer := warp._column_srid(family.points, family.options ->> 'geometry');
BEGIN
    PERFORM warp._column(tbl, survey), warp._column_srid(tbl, source), warp._require_all_rows(tbl),
        warp._require_no_rule(tbl, 'UPDATE');
    IF source = target AND warp._column_srid(tbl, source) <> 0 THEN
        RAISE invalid_parameter_value USING HINT = 'Name another column in "into".',
            MESSAGE = format('column "%s" of table %s takes one SRID, so warped rows could not be told from new ones',
                source, tbl);
    END IF;
    PERFORM warp._require_srid(tbl, target, coalesce(nullif(stored_srid, 0), warp._column_srid(tbl, target)), 'targets',
        'Name a column that has the point table''s SRID in "into".');
END
$$;
COMMENT ON FUNCTION warp._check_features(family warp._families, tbl regclass, target name, source name, survey name) IS 'refuses columns that cannot take the features of surveys';

CREATE OR REPLACE FUNCTION warp._await_features(family warp._families) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM warp._lock_points(family.points), warp._require_survey_models(family);
    INSERT INTO warp._touched_families VALUES (family.name);
END
$$;
COMMENT ON FUNCTION warp._await_features(family warp._families) IS
    'makes sure that of a fit and a load of features, the later sees the earlier';

CREATE OR REPLACE FUNCTION warp._warp_features(family warp._families, model text, added text[], path text) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    survey CONSTANT text := warp._survey_id(model);
    options CONSTANT jsonb := warp._grid_option(family.options);
    newest CONSTANT warp.models := warp._newest(model);
    points CONSTANT warp._survey_point[] := warp._survey_points(family, survey);
    -- An inexact method misses its controls, and a point may have come from an earlier version.
    missed CONSTANT record := warp._missed_points(points, model, ARRAY[newest.version], options);
    -- Features that an earlier version warped have a vertex waiting for each point that has come since.
    awaited CONSTANT record := warp._missed_points(
        ARRAY(SELECT p FROM unnest(points) AS p JOIN unnest(added) AS a (key) USING (key)), model,
        ARRAY(SELECT m.version FROM warp.models AS m WHERE m.name = model AND m.version < newest.version), options);
    update_rows CONSTANT text := $query$
        WITH updated AS (UPDATE @tbl@ AS f SET @target_column@ = @result@ WHERE @is_member@ AND @condition@ RETURNING 1)
        SELECT ARRAY[pg_catalog.count(*)::pg_catalog.int4], NULL::pg_catalog.int8[] FROM updated$query$;
    arguments CONSTANT text[] := ARRAY[survey, model, options::text];
    feature record;
    fragments jsonb;
    warped bigint := 0;
    left_over bigint;
BEGIN
    FOR feature IN SELECT * FROM warp._survey_features(family) LOOP
        PERFORM warp._check_features(family, feature.tbl, feature.target, feature.source, feature.survey);
        IF feature.source = feature.target AND newest.source_srid = newest.target_srid THEN
            RAISE invalid_parameter_value USING HINT = 'Name another column in "into".',
                MESSAGE = format('survey %s has the SRID of the stored points, so warped rows of %s could not be told '
                    'from new ones', survey, feature.tbl);
        END IF;
        SELECT jsonb_build_object('tbl', warp._table_name(feature.tbl), 'target_column', quote_ident(feature.target),
            'is_member', format('f.%I::%s %s $1[1]::%2$s', feature.survey, c.type_name, c.equals),
            'is_new', CASE WHEN feature.source = feature.target
                THEN format('%s.st_srid(%s) OPERATOR(pg_catalog.<>) %s', warp._postgis(), source, newest.target_srid)
                ELSE format('(%s IS NULL AND %s IS NOT NULL)', target, source) END,
            'image', format('warp.apply(%s, $1[2], $1[3]::pg_catalog.jsonb)', source), 'target', target)
        INTO fragments
        FROM warp._column(feature.tbl, feature.survey) AS c,
            format('f.%I::%s.geometry', feature.source, warp._postgis()) AS source,
            format('f.%I::%s.geometry', feature.target, warp._postgis()) AS target;
        IF awaited.images IS NOT NULL THEN
            PERFORM warp._write(warp._statement(update_rows, fragments, jsonb_build_object(
                'result', warp._statement('warp._replace_vertices(@target@, $2[1], $3[1])', fragments),
                'condition', warp._statement('NOT @is_new@ AND @target@::pg_catalog.bytea OPERATOR(pg_catalog.<>) '
                    'warp._replace_vertices(@target@, $2[1], $3[1])::pg_catalog.bytea', fragments))),
                path, arguments, ARRAY[awaited.images], ARRAY[awaited.positions]);
        END IF;
        SELECT warped + w.written[1] INTO warped FROM warp._write(warp._statement(update_rows, fragments,
            jsonb_build_object('condition', fragments -> 'is_new',
                'result', warp._statement('warp._replace_vertices(@image@, $2[1], $3[1])', fragments))),
            path, arguments, ARRAY[missed.images], ARRAY[missed.positions]) AS w;
        EXECUTE warp._statement('SELECT count(*) FROM @tbl@ AS f WHERE @is_member@ AND @is_new@', fragments)
        INTO left_over USING arguments;
        IF left_over > 0 THEN
            RAISE data_exception USING HINT = 'A trigger has skipped them, or undone the change.',
                MESSAGE = format('survey %s could not warp %s of its features in %s', survey, left_over, feature.tbl);
        END IF;
    END LOOP;
    -- A ten-thousandth of the survey allows for a grid that only the fit knew of.
    IF warped > 0 AND added IS NULL AND missed.distance > missed.extent / 1e4 + coalesce(options -> 'grid', '0')::float8
        + (warp.describe(warp.load(model)) -> 'max_residual')::float8 THEN
        RAISE WARNING USING HINT = 'Call warp.fit_survey before you load more features.',
            MESSAGE = format('point %s lies %s from where the model of survey %s puts it, so features that meet it '
                'are bent', missed.furthest, missed.distance::float4, survey);
    END IF;
END
$$;
COMMENT ON FUNCTION warp._warp_features(family warp._families, model text, added text[], path text) IS
    'warps a fitted survey''s new features, and puts vertices on its points; added is NULL unless it was just fitted';
COMMENT ON TABLE warp._pending_surveys IS
    'surveys that wait for their transaction to commit; each row is deleted before then';

CREATE OR REPLACE VIEW warp._fitted_surveys AS SELECT NULL::text AS model WHERE false;

CREATE OR REPLACE RULE take AS ON INSERT TO warp._fitted_surveys DO INSTEAD
    DELETE FROM warp._pending_surveys AS p WHERE p.transaction = pg_current_xact_id() AND p.model = NEW.model;
COMMENT ON VIEW warp._fitted_surveys IS 'an insert strikes off a survey that this transaction has noted';

CREATE OR REPLACE FUNCTION warp._note_survey(model text) RETURNS boolean
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    INSERT INTO warp._pending_surveys (model) VALUES ($1) ON CONFLICT DO NOTHING;
    RETURN FOUND;
END
$$;
COMMENT ON FUNCTION warp._note_survey(model text) IS 'notes that a survey must be fitted, and says whether that is news';

CREATE OR REPLACE FUNCTION warp._is_pending(model text) RETURNS boolean LANGUAGE sql
RETURN EXISTS (
    SELECT FROM warp._pending_surveys AS p WHERE p.transaction = pg_current_xact_id() AND p.model = $1
);
COMMENT ON FUNCTION warp._is_pending(model text) IS 'whether this transaction has noted a survey, and not fitted it yet';

CREATE OR REPLACE FUNCTION warp._store_survey(
    family warp._families, model text, points warp._survey_point[], fitted warp.model, path text
) RETURNS warp.model LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    survey CONSTANT text := warp._survey_id(model);
    similarity warp.model;
    news record;
BEGIN
    IF warp._add_version(model, fitted) > 1 THEN
        RAISE WARNING USING
            MESSAGE = format('survey %s has been fitted before, and the points that it stored then stay as they are',
                survey),
            DETAIL = 'They now count as controls. One fit of the whole survey may give other coordinates.',
            HINT = CASE WHEN family.options ->> 'fit_on' = 'call' THEN 'Call warp.fit_survey once a survey is complete.'
                ELSE 'Insert a survey in one transaction, or attach the table with {"fit_on": "call"}.' END;
    END IF;
    -- After the warning, which may explain a rejection.
    similarity := warp._judge_survey(survey, points, family.options);
    SELECT array_agg(p.key) AS keys,
        array_agg(warp.apply(p.measured, fitted, warp._grid_option(family.options))) AS images
    INTO news FROM unnest(points) AS p WHERE NOT p.is_control;
    PERFORM warp._add_points(family, survey, news.keys, news.images, path);
    IF EXISTS (SELECT FROM warp._survey_features(family)) THEN
        PERFORM warp._await_features(family);
        PERFORM warp._warp_features(family, model, coalesce(news.keys, '{}'), path);
    END IF;
    RETURN similarity;
END
$$;
COMMENT ON FUNCTION warp._store_survey( family warp._families, model text, points warp._survey_point[], fitted warp.model, path text ) IS
    'keeps a sound survey''s model, adds its new points and warps its features; returns its similarity';

CREATE OR REPLACE FUNCTION warp._survey_family(name text, surveys regclass) RETURNS warp._families
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    family warp._families;
BEGIN
    -- The name alone is not enough: after a restore without data, another role could have claimed it.
    SELECT * INTO family FROM warp._families AS f WHERE f.name = $1 AND f.surveys = ANY (warp._relatives($2));
    IF warp._table_name(family.points) IS NULL THEN
        RAISE undefined_object USING MESSAGE = format('the surveys in %s have lost their point table', surveys),
            HINT = 'Call warp.attach_survey again.';
    END IF;
    PERFORM warp._check_survey_tables(family), warp._column(surveys, family.options ->> 'survey');
    RETURN family;
END
$$;
COMMENT ON FUNCTION warp._survey_family(name text, surveys regclass) IS 'the tables and options behind a trigger, if they still take surveys';

CREATE OR REPLACE FUNCTION warp._points_inserted(family_name text, tbl regclass, member anyelement, path text) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    family warp._families := warp._survey_family(family_name, tbl);
    model text;
    survey text;
    points warp._survey_point[];
BEGIN
    EXECUTE format('SELECT warp._survey_name($1, ($2).%I)', family.options ->> 'survey')
    INTO model USING family_name, member;
    -- warp.fit_survey may have come first.
    IF NOT warp._is_pending(model) THEN
        RETURN;
    END IF;
    INSERT INTO warp._fitted_surveys VALUES (model);
    PERFORM warp._await_surveys(family);
    survey := warp._survey_id(model);
    points := warp._survey_points(family, survey);
    IF points IS NOT NULL THEN
        PERFORM warp._check_survey_points(survey, points);
        PERFORM warp._store_survey(family, model, points, warp._survey_fit(survey, points, family.options), path);
    END IF;
END
$$;
COMMENT ON FUNCTION warp._points_inserted(family_name text, tbl regclass, member anyelement, path text) IS 'fits and stores the survey that a row is a member of';

CREATE OR REPLACE FUNCTION warp._features_inserted(family_name text, tbl regclass, survey name, member anyelement, path text)
    RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    family warp._families := (SELECT f FROM warp._families AS f WHERE f.name = family_name);
    model text;
BEGIN
    IF NOT EXISTS (SELECT FROM warp._survey_features(family) AS f WHERE f.tbl = ANY (warp._relatives($2))) THEN
        RAISE undefined_object USING
            MESSAGE = format('the features in %s have lost their survey table, or it has another owner', tbl),
            HINT = 'Call warp.attach_survey again, or warp.detach_survey on this table.';
    END IF;
    PERFORM warp._survey_family(family_name, family.surveys), warp._column(tbl, survey);
    EXECUTE format('SELECT warp._survey_name($1, ($2).%I)', survey) INTO model USING family_name, member;
    INSERT INTO warp._fitted_surveys VALUES ('features of ' || model);
    PERFORM warp._await_features(family);
    -- Otherwise they wait for the fit.
    IF NOT warp._is_pending(model) AND EXISTS (SELECT FROM warp.models AS m WHERE m.name = model) THEN
        PERFORM warp._warp_features(family, model, NULL, path);
    END IF;
END
$$;
COMMENT ON FUNCTION warp._features_inserted(family_name text, tbl regclass, survey name, member anyelement, path text) IS 'warps the features of a row''s survey, if that has been fitted';

CREATE OR REPLACE FUNCTION warp._do_survey_inserted() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF TG_ARGV[1] IS NULL THEN
        PERFORM warp._points_inserted(TG_ARGV[0], TG_RELID, NEW, pg_catalog.current_setting('search_path'));
    ELSE
        PERFORM warp._features_inserted(TG_ARGV[0], TG_RELID, TG_ARGV[3], NEW,
            pg_catalog.current_setting('search_path'));
    END IF;
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION warp._do_survey_inserted() IS 'the work of warp._survey_inserted';

CREATE OR REPLACE FUNCTION warp._survey_inserted() RETURNS trigger
    LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp._survey_inserted() IS
    'the trigger of warp.attach_survey; its arguments are the family and, for features, into, column and survey';

CREATE OR REPLACE FUNCTION warp._survey_options(defaults jsonb, given jsonb, caller text, own_types jsonb) RETURNS jsonb
    LANGUAGE plpgsql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN defaults || warp._checked_options(given, caller, own_types || '{
        "method": "string", "fit": "object", "max_residual": "number", "max_scale_error": "number",
        "scale": "positive", "grid": "positive"
    }');
END
$$;
COMMENT ON FUNCTION warp._survey_options(defaults jsonb, given jsonb, caller text, own_types jsonb) IS 'the checked options of a fit of surveys, and those of the caller';

CREATE OR REPLACE FUNCTION warp._as_fitted(points warp._survey_point[], fitted warp.model, options jsonb)
    RETURNS warp._survey_point[] LANGUAGE sql IMMUTABLE STRICT
RETURN (
    SELECT array_agg(ROW(key, measured, stored, c.pair IS NOT NULL, is_station)::warp._survey_point ORDER BY place)
    FROM pg_catalog.unnest(points) WITH ORDINALITY AS p (key, measured, stored, is_control, is_station, place)
    LEFT JOIN (
        SELECT DISTINCT source::bytea || target::bytea FROM warp.residuals(fitted)
    ) AS c (pair) ON c.pair = ST_Force2D(measured)::bytea || ST_Force2D(stored)::bytea
    HAVING bool_and(is_control AND CASE
        WHEN c.pair IS NOT NULL THEN true
        WHEN ST_SRID(measured) = (SELECT (warp.describe(fitted) -> 'source_srid')::integer)
        THEN ST_Force2D(warp.apply(measured, fitted, options))::bytea = ST_Force2D(stored)::bytea
        ELSE false END)
);
COMMENT ON FUNCTION warp._as_fitted(points warp._survey_point[], fitted warp.model, options jsonb) IS
    'a survey''s points with the controls that its model had; NULL if any is new or has moved';

CREATE OR REPLACE FUNCTION warp._fit_survey(surveys regclass, id anyelement, options jsonb, path text) RETURNS TABLE (
    key text, is_control boolean, measured geometry, geom geometry, dx float8, dy float8, residual float8
) LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    family warp._families;
    is_preview boolean;
    model text;
    survey text;
    points warp._survey_point[];
    unchanged warp._survey_point[];
    fitted warp.model;
    similarity warp.model;
BEGIN
    PERFORM warp._require_table(surveys, must_own => false), warp._require(id, 'a survey''s id');
    SELECT a.model INTO model FROM warp.attachments AS a
    WHERE a.tbl = $1 AND a.kind = 'attach_survey' AND a.col IS NULL;
    IF NOT FOUND THEN
        RAISE undefined_object USING MESSAGE = format('table %s is not attached for surveys', surveys),
            HINT = 'The view warp.attachments lists those that are.';
    END IF;
    family := warp._survey_family(model, surveys);
    family.options := warp._survey_options(family.options, options, 'warp.fit_survey', '{"preview": "boolean"}');
    is_preview := family.options @> '{"preview": true}';
    PERFORM warp._require_survey_models(family), warp._require_all_rows(surveys);
    -- By way of its text, so that the id is spelt as the column's type spells it.
    model := warp.survey_model(surveys, warp._survey_id(warp._survey_name(family.name, id)));
    survey := warp._survey_id(model);
    IF NOT is_preview THEN
        IF NOT (pg_has_role(family.owner::oid, 'USAGE') OR has_any_column_privilege(surveys, 'INSERT')) THEN
            RAISE insufficient_privilege USING MESSAGE = format('permission denied for table %s', surveys),
                HINT = 'A role that adds surveys needs SELECT and INSERT on the survey table and the point table.';
        END IF;
        PERFORM warp._await_surveys(family);
        INSERT INTO warp._fitted_surveys VALUES (model);
    END IF;

    points := warp._survey_points(family, survey);
    IF points IS NULL THEN
        RAISE undefined_object USING
            MESSAGE = format('table %s has no points of survey %s', surveys, left(survey, 200));
    END IF;
    PERFORM warp._check_survey_points(survey, points);
    SELECT warp._as_fitted(points, warp.load(model), warp._grid_option(family.options)) INTO unchanged
    WHERE EXISTS (SELECT FROM warp.models AS m WHERE m.name = model);
    IF unchanged IS NULL THEN
        fitted := warp._survey_fit(survey, points, family.options);
    ELSE
        RAISE NOTICE 'survey % has been fitted, and its points have not changed since', survey;
        points := unchanged;
    END IF;
    IF fitted IS NULL OR is_preview THEN
        similarity := warp._judge_survey(survey, points, family.options);
    ELSE
        similarity := warp._store_survey(family, model, points, fitted, path);
    END IF;
    IF fitted IS NULL AND NOT is_preview AND EXISTS (SELECT FROM warp._survey_features(family)) THEN
        PERFORM warp._await_features(family);
        PERFORM warp._warp_features(family, model, NULL, path);
    END IF;
    RETURN QUERY
    SELECT p.key, p.is_control, p.measured,
        coalesce(p.stored, warp.apply(p.measured, fitted, warp._grid_option(family.options))),
        r.dx, r.dy, r.residual
    FROM unnest(points) WITH ORDINALITY AS p LEFT JOIN warp._survey_residuals(points, similarity) AS r ON r.key = p.key
    ORDER BY p.ordinality;
END
$$;
COMMENT ON FUNCTION warp._fit_survey(surveys regclass, id anyelement, options jsonb, path text) IS 'fits a survey, and stores it unless this is a preview or nothing is new';

CREATE OR REPLACE FUNCTION warp._do_fit_survey(surveys regclass, id anycompatible, options jsonb) RETURNS TABLE (
    key text, is_control boolean, measured geometry, geom geometry, dx float8, dy float8, residual float8
) LANGUAGE plpgsql AS $$
BEGIN
    RETURN QUERY SELECT * FROM warp._fit_survey(surveys, id, options, pg_catalog.current_setting('search_path'));
END
$$;
COMMENT ON FUNCTION warp._do_fit_survey(surveys regclass, id anycompatible, options jsonb) IS 'the work of warp.fit_survey';

CREATE OR REPLACE FUNCTION warp.fit_survey(surveys regclass, id anycompatible, options jsonb DEFAULT NULL) RETURNS TABLE (
    key text, is_control boolean, measured geometry, geom geometry, dx float8, dy float8, residual float8
) LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.fit_survey(surveys regclass, id anycompatible, options jsonb) IS
    'fits a survey and lists its points; options: preview, method, fit, max_residual, max_scale_error, scale';

CREATE OR REPLACE FUNCTION warp._trial_fit(method text, options jsonb) RETURNS warp.model LANGUAGE sql
RETURN (
    SELECT warp.fit(ST_MakePoint(x::float8, y::float8), ST_MakePoint(x + sin(y::float8) / 9, y + cos(x::float8) / 9),
        method, options)
    FROM pg_catalog.generate_series(0, 5) AS x, pg_catalog.generate_series(0, 5) AS y
);
COMMENT ON FUNCTION warp._trial_fit(method text, options jsonb) IS
    'fits a small grid, so that a wrong method or option shows before the first survey';

CREATE OR REPLACE FUNCTION warp._drop_survey_triggers(tbl regclass) RETURNS boolean
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    has_features boolean;
BEGIN
    EXECUTE format('LOCK TABLE %s IN SHARE ROW EXCLUSIVE MODE', warp._table_name(tbl));
    SELECT count(warp._drop_triggers(f.tbl, '_survey_inserted', f.col)) > 0 INTO has_features
    FROM warp.attachments AS f
    WHERE f.kind = 'attach_survey' AND f.col IS NOT NULL AND warp._owner_of(f.tbl) = warp._owner_of($1) AND (
        f.tbl = $1 OR f.model IN (SELECT a.model FROM warp.attachments AS a WHERE a.tbl = $1 AND a.col IS NULL)
    );
    RETURN warp._drop_triggers(tbl, '_survey_inserted', NULL) OR has_features;
END
$$;
COMMENT ON FUNCTION warp._drop_survey_triggers(tbl regclass) IS
    'drops the triggers of a table of surveys with its features, or of a table of features; false if it has none';

CREATE OR REPLACE FUNCTION warp._table_on_path(name text, path text) RETURNS regclass
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM set_config('search_path', path, true);
    RETURN name::pg_catalog.regclass;
END
$$;
COMMENT ON FUNCTION warp._table_on_path(name text, path text) IS 'the table that a name stands for under a caller''s search path';

CREATE OR REPLACE FUNCTION warp._attach_features(family warp._families, feature jsonb, caller_path text) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    checked CONSTANT jsonb := warp._checked_options(feature, 'an element of "features"',
        '{"table": "string", "column": "string", "into": "string", "survey": "string"}');
    tbl CONSTANT regclass := warp._table_on_path(checked ->> 'table', caller_path);
    source CONSTANT name := coalesce(checked ->> 'column', family.options ->> 'geometry');
    target CONSTANT name := coalesce(checked ->> 'into', source);
    survey CONSTANT name := coalesce(checked ->> 'survey', family.options ->> 'survey');
    relatives CONSTANT regclass[] := warp._relatives(tbl);
    conflicting record;
BEGIN
    PERFORM warp._require(tbl, 'the "table" of features'), warp._require_table(tbl, must_own => true);
    IF tbl = ANY (warp._relatives(family.surveys) || warp._relatives(family.points))
        OR warp._owner_of(tbl) <> warp._owner_of(family.surveys) THEN
        RAISE invalid_parameter_value USING MESSAGE = format('table %s cannot hold the features of these surveys', tbl),
            HINT = 'They need a table of their own, with the same owner as the survey table.';
    END IF;
    PERFORM warp._check_features(family, tbl, target, source, survey);
    EXECUTE format('LOCK TABLE %s IN SHARE ROW EXCLUSIVE MODE', warp._table_name(tbl));
    SELECT a.tbl, a.col INTO conflicting FROM warp.attachments AS a
    WHERE a.tbl = ANY (relatives)
        AND (a.col IN (source, target) OR a.kind = 'attach_survey' AND a.source_col = target);
    IF FOUND THEN
        RAISE duplicate_object USING
            MESSAGE = format('column "%s" is already attached on %s', conflicting.col, conflicting.tbl),
            HINT = 'Call warp.detach or warp.detach_survey on that table first, or rows would be warped twice.';
    END IF;
    EXECUTE format($trigger$
        CREATE CONSTRAINT TRIGGER %1$I AFTER INSERT ON %2$s DEFERRABLE INITIALLY DEFERRED FOR EACH ROW
        WHEN (CASE WHEN NEW.%6$I IS NULL THEN false
            ELSE warp._note_survey('features of ' || warp._survey_name(%3$L, NEW.%6$I)) END)
        EXECUTE FUNCTION warp._survey_inserted(%3$L, %4$L, %5$L, %6$L)
        $trigger$,
        'warp_survey_' || CASE WHEN octet_length(target::text) <= 51 THEN target ELSE to_hex(hashtext(target)) END,
        warp._table_name(tbl), family.name, target, source, survey);
END
$$;
COMMENT ON FUNCTION warp._attach_features(family warp._families, feature jsonb, caller_path text) IS 'makes the trigger for one element of the option "features"';

CREATE OR REPLACE FUNCTION warp._attach_survey(surveys regclass, points regclass, options jsonb, caller_path text) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    family warp._families;
    conflicting regclass;
    features jsonb;
BEGIN
    PERFORM warp._require_table(surveys, must_own => true), warp._require_table(points, must_own => false);
    IF points = ANY (warp._relatives(surveys)) THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('surveys and points must be separate tables, not %s and %s', surveys, points);
    END IF;
    family.surveys := surveys;
    family.points := points;
    family.options := warp._survey_options(
        '{"survey": "survey_id", "key": "point_id", "geometry": "geom", "method": "rubber_sheet"}',
        options, 'warp.attach_survey', '{
            "survey": "string", "key": "string", "geometry": "string", "station": "string", "name": "string",
            "fit_on": "string", "features": "array"
        }');
    features := family.options -> 'features';
    family.options := family.options - 'features';
    IF family.options ->> 'fit_on' NOT IN ('commit', 'call') THEN
        RAISE invalid_parameter_value USING MESSAGE = format('option "fit_on" must be one of commit, call, not "%s"',
            left(family.options ->> 'fit_on', 200));
    END IF;
    PERFORM warp._check_survey_tables(family), warp._column(surveys, family.options ->> 'survey'),
        warp._column(points, family.options ->> 'key');
    IF family.options ? 'station' THEN
        IF (warp._column(surveys, family.options ->> 'station')).base_type <> 'boolean'::regtype THEN
            RAISE datatype_mismatch USING
                MESSAGE = format('column "%s" of table %s is not boolean', family.options ->> 'station', surveys);
        END IF;
    ELSIF warp._column_number(surveys, 'station') IS NOT NULL THEN
        IF (warp._column(surveys, 'station')).base_type = 'boolean'::regtype THEN
            family.options := family.options || '{"station": "station"}';
        ELSE
            RAISE WARNING 'column "station" of table % is not boolean, so every point will be stored', surveys;
        END IF;
    END IF;
    BEGIN
        PERFORM warp._trial_fit(family.options ->> 'method', coalesce(family.options -> 'fit', '{}'));
    EXCEPTION
        WHEN invalid_parameter_value THEN RAISE;
        -- Any other complaint is about the trial's own points.
        WHEN data_exception THEN NULL;
    END;
    PERFORM warp._warn_of_grid((family.options -> 'grid')::float8,
        warp._column_srid(points, family.options ->> 'geometry'));

    PERFORM warp._drop_survey_triggers(surveys);
    family.name := coalesce(
        'survey:' || replace(family.options ->> 'name', ':', '_'),
        (SELECT min(f.name) FROM warp._own_families AS f WHERE f.surveys = $1),
        'survey:' || replace(warp._table_name(surveys), ':', '_'));
    PERFORM warp._claim(family.name);
    SELECT a.tbl INTO conflicting FROM warp.attachments AS a
    WHERE a.kind = 'attach_survey' AND (a.tbl = ANY (warp._relatives($1)) OR a.model = family.name AND EXISTS (
        -- Any role can make a trigger that names the family.
        SELECT FROM warp._families AS f
        WHERE f.name = family.name AND a.col IS NULL
            AND (f.surveys = a.tbl OR pg_has_role(warp._owner_of(a.tbl), f.owner::oid, 'USAGE'))
    ));
    IF FOUND THEN
        RAISE duplicate_object USING
            MESSAGE = format('%s already takes these surveys, or uses the name "%s"', conflicting, family.name),
            HINT = 'Detach that table, or set the option "name".';
    END IF;
    UPDATE warp._own_families AS f SET surveys = NULL, points = NULL WHERE f.surveys = $1 AND f.name <> family.name;
    UPDATE warp._own_families AS f SET surveys = family.surveys, points = family.points, options = family.options
    WHERE f.name = family.name;
    EXECUTE format($trigger$
        CREATE CONSTRAINT TRIGGER warp_survey AFTER INSERT ON %1$s DEFERRABLE INITIALLY DEFERRED FOR EACH ROW
        WHEN (%3$s) EXECUTE FUNCTION warp._survey_inserted(%2$L)
        $trigger$, warp._table_name(surveys), family.name,
        -- A trigger that never fires still records that the table is attached.
        CASE WHEN family.options ->> 'fit_on' = 'call' THEN 'false'
            ELSE format('warp._note_survey(warp._survey_name(%L, NEW.%I))', family.name, family.options ->> 'survey')
        END);
    PERFORM warp._attach_features(family, feature, caller_path) FROM jsonb_array_elements(features) AS feature;
END
$$;
COMMENT ON FUNCTION warp._attach_survey(surveys regclass, points regclass, options jsonb, caller_path text) IS 'records the tables and options of surveys, and makes their triggers';

CREATE OR REPLACE FUNCTION warp._do_attach_survey(surveys regclass, points regclass, options jsonb) RETURNS void
    LANGUAGE plpgsql AS $$
BEGIN
    PERFORM warp._attach_survey(surveys, points, options, pg_catalog.current_setting('search_path'));
END
$$;
COMMENT ON FUNCTION warp._do_attach_survey(surveys regclass, points regclass, options jsonb) IS 'the work of warp.attach_survey';

CREATE OR REPLACE FUNCTION warp.attach_survey(surveys regclass, points regclass, options jsonb DEFAULT NULL) RETURNS void
    LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.attach_survey(surveys regclass, points regclass, options jsonb) IS
    'fits each new survey; options: survey, key, geometry, station, name, fit_on, features, and as for fit_survey';

CREATE OR REPLACE FUNCTION warp._do_detach_survey(surveys regclass) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM warp._require_table(surveys, must_own => true);
    IF NOT warp._drop_survey_triggers(surveys) THEN
        RAISE undefined_object USING MESSAGE = format('table %s is not attached for surveys', surveys),
            HINT = 'The view warp.attachments lists those that are.';
    END IF;
END
$$;
COMMENT ON FUNCTION warp._do_detach_survey(surveys regclass) IS 'the work of warp.detach_survey';

CREATE OR REPLACE FUNCTION warp.detach_survey(surveys regclass) RETURNS void
    LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.detach_survey(surveys regclass) IS 'removes the triggers of warp.attach_survey, and keeps the models';

CREATE OR REPLACE FUNCTION warp._moves_points(was geometry, now geometry) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE
    WHEN was IS NULL OR was = now OR ST_IsEmpty(was) THEN false
    WHEN now IS NULL OR ST_SRID(was) NOT IN (0, ST_SRID(now)) THEN true
    
    WHEN ST_AsText(ST_Force2D(was)) ~ 'NaN|Inf' THEN false
    WHEN ST_AsText(ST_Force2D(now)) ~ 'NaN|Inf' THEN true
    ELSE NOT ST_Covers(ST_Points(now), ST_SetSRID(ST_Points(was), ST_SRID(now)))
END;
COMMENT ON FUNCTION warp._moves_points(was geometry, now geometry) IS 'whether a geometry no longer has a vertex at an x and y where it had one';

CREATE OR REPLACE VIEW warp._protections AS
SELECT DISTINCT t.tgrelid::regclass AS tbl, a.attname AS col, t.tgname AS trigger_name,
    t.tgenabled IN ('O', 'A') AS is_enabled
FROM pg_catalog.pg_proc AS p
JOIN pg_catalog.pg_trigger AS t ON t.tgfoid = p.oid
JOIN pg_catalog.pg_depend AS d ON d.classid = 'pg_catalog.pg_trigger'::regclass::oid AND d.objid = t.oid
    AND d.refclassid = 'pg_catalog.pg_class'::regclass::oid AND d.refobjid = t.tgrelid
JOIN pg_catalog.pg_attribute AS a ON a.attrelid = t.tgrelid AND a.attnum = d.refobjsubid
WHERE p.pronamespace = 'warp'::regnamespace::oid AND p.proname = '_refuse_move' AND t.tgparentid = 0;
COMMENT ON VIEW warp._protections IS 'the triggers of warp.protect, without the copies that partitions have';

CREATE OR REPLACE VIEW warp.protected AS
SELECT tbl, col, bool_and(is_enabled) AS is_enabled FROM warp._protections GROUP BY tbl, col;
COMMENT ON VIEW warp.protected IS 'the columns that hold stored control points';

CREATE OR REPLACE FUNCTION warp._is_protected(tbl regclass, col name) RETURNS boolean LANGUAGE sql STABLE
RETURN EXISTS (
    SELECT FROM warp._protections AS p
    WHERE p.tbl = ANY (warp._relatives(_is_protected.tbl)) AND p.col = _is_protected.col
);
COMMENT ON FUNCTION warp._is_protected(tbl regclass, col name) IS 'whether a column is protected, in any of a table''s rows';

CREATE OR REPLACE FUNCTION warp._refuse_move() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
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
COMMENT ON FUNCTION warp._refuse_move() IS 'the trigger of warp.protect';

CREATE OR REPLACE FUNCTION warp._heirs(tbl regclass) RETURNS SETOF regclass LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT c.oid::regclass FROM pg_catalog.pg_inherits AS i JOIN pg_catalog.pg_class AS c ON c.oid = i.inhrelid
    WHERE i.inhparent = tbl::oid AND NOT c.relispartition;
END;
COMMENT ON FUNCTION warp._heirs(tbl regclass) IS 'the tables that inherit from one, and are not its partitions';

CREATE OR REPLACE FUNCTION warp._drop_protection(tbl regclass, col name) RETURNS boolean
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
COMMENT ON FUNCTION warp._drop_protection(tbl regclass, col name) IS 'drops a column''s own triggers, and says whether it had any';

CREATE OR REPLACE FUNCTION warp._do_protect(tbl regclass, col name) RETURNS void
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
COMMENT ON FUNCTION warp._do_protect(tbl regclass, col name) IS 'the work of warp.protect';

CREATE OR REPLACE FUNCTION warp.protect(tbl regclass, col name) RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.protect(tbl regclass, col name) IS
    'declares that a column holds stored control points, which no update or job may move';

CREATE OR REPLACE FUNCTION warp._do_unprotect(tbl regclass, col name) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT warp._drop_protection(tbl, col) THEN
        RAISE undefined_object USING
            MESSAGE = format('column "%s" of table %s has no protection of its own', col, tbl),
            HINT = 'The view warp.protected lists those that do. A partition may be protected through its parent.';
    END IF;
END
$$;
COMMENT ON FUNCTION warp._do_unprotect(tbl regclass, col name) IS 'the work of warp.unprotect';

CREATE OR REPLACE FUNCTION warp.unprotect(tbl regclass, col name) RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.unprotect(tbl regclass, col name) IS 'takes back warp.protect';
COMMENT ON SEQUENCE warp._job_ids IS 'numbers the jobs';

CREATE OR REPLACE FUNCTION warp._array_bytes(items anyarray) RETURNS bigint
    LANGUAGE c IMMUTABLE PARALLEL SAFE AS 'MODULE_PATHNAME', 'warp_array_bytes';
COMMENT ON FUNCTION warp._array_bytes(items anyarray) IS 'the size of an array before any compression; 0 for NULL';

CREATE OR REPLACE FUNCTION warp._text_bytes(items anyarray) RETURNS bigint LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE
    SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN 2 * warp._array_bytes(items) + 16::bigint * coalesce(cardinality(items), 0);
END
$$;
COMMENT ON FUNCTION warp._text_bytes(items anyarray) IS 'about the length of the text of an array';

-- In place of: CREATE TABLE warp._jobs
ALTER TABLE warp._batches DROP CONSTRAINT _batches_job_fkey;
DROP INDEX warp._jobs_running;
ALTER TABLE warp._jobs DROP CONSTRAINT _jobs_pkey,
    ADD uid bigint, ADD table_name text, ADD table_owner warp._role_ref, ADD overwrites bigint[],
    ADD sample_keys text[], ADD sample_fingerprints bigint[], ADD layer integer NOT NULL DEFAULT 1,
    ADD layers integer NOT NULL DEFAULT 1, ADD angle_column warp._column_ref, ADD settings jsonb NOT NULL DEFAULT '{}';
-- A publisher and its subscriber arrive at the same uids.
ALTER TABLE warp._jobs
    ALTER uid TYPE bigint USING hashtextextended(id::text || ' ' || extract(epoch FROM started_at)::text, 0),
    ALTER table_name TYPE text USING warp._lasting_name(tbl),
    ALTER table_owner TYPE warp._role_ref USING coalesce(warp._owner_of(tbl), started_by::oid),
    ALTER source_column TYPE warp._column_ref USING warp._column_at(tbl, abs(source_column % 32767)::smallint),
    ALTER target_column TYPE warp._column_ref USING warp._column_at(tbl, abs(target_column % 32767)::smallint),
    ALTER key_columns TYPE warp._column_ref[] USING key_columns::bigint[],
    ALTER tbl TYPE warp._table_ref, ALTER started_by TYPE warp._role_ref;
ALTER TABLE warp._jobs ADD PRIMARY KEY (uid), ALTER table_owner SET NOT NULL;

-- Release 0.1.0 let any role store any value here.
UPDATE warp._batches AS b SET job = j.uid, row_count = greatest(row_count, 0),
    rows_changed = CASE WHEN b.rows_changed < 0 THEN 0 ELSE b.rows_changed END,
    done_at = CASE WHEN NOT warp._is_plausible(done_at) THEN now() ELSE done_at END,
    written = CASE WHEN warp._array_bytes(written) < 1e5 THEN written END,
    fingerprints = CASE WHEN warp._array_bytes(fingerprints) < 1e5 THEN fingerprints END
FROM warp._jobs AS j WHERE j.id = b.job;
SELECT setval('warp._job_ids', (SELECT greatest(max(id), 1) FROM warp._jobs WHERE id <= 1e15))
FROM warp._job_ids WHERE last_value > 1e15 OR EXISTS (SELECT FROM warp._jobs WHERE id BETWEEN last_value + 1 AND 1e15);
UPDATE warp._jobs SET id = nextval('warp._job_ids') WHERE id > 1e15;
UPDATE warp._jobs SET batches = 0, rows_total = 0, rows_done = NULL, rows_changed = NULL
WHERE least(batches, rows_total, rows_done, rows_changed) < 0 OR greatest(rows_total, rows_done) > 1e15;
UPDATE warp._jobs SET started_at = now(), resumed_at = now(), finished_at = CASE WHEN state <> 'running' THEN now() END
WHERE NOT (warp._is_plausible(started_at) AND warp._is_plausible(resumed_at) AND warp._is_plausible(finished_at));
-- Every row is written, so a subscriber now gets the columns by name, in place of the publisher's numbers.
UPDATE warp._jobs SET model = left(model, 10000), digest = left(digest, 10000), key_columns = ARRAY(
    SELECT warp._column_at(tbl, warp._position(col)) FROM unnest(key_columns) AS col LIMIT 100);

ALTER TABLE warp._jobs ADD CONSTRAINT plausible CHECK (
        least(batches, rows_total, rows_done, rows_changed) >= 0 AND greatest(rows_total, rows_done) <= 1e15
        AND warp._is_plausible(least(started_at, resumed_at, finished_at))
        AND warp._is_plausible(greatest(started_at, resumed_at, finished_at))
        AND greatest(length(model), length(digest), length(table_name)) <= 10000
        AND warp._text_bytes(key_columns) + warp._text_bytes(overwrites) + warp._text_bytes(sample_keys)
            + warp._text_bytes(sample_fingerprints) + octet_length(settings::text) <= 1e7
        AND layer BETWEEN 1 AND layers AND layers <= 1000
    );

COMMENT ON TABLE warp._jobs IS 'one row for each layer of each job';
CREATE UNIQUE INDEX _jobs_id ON warp._jobs (id, layer);
COMMENT ON INDEX warp._jobs_id IS 'finds a job by the number that users know';
CREATE UNIQUE INDEX _jobs_running ON warp._jobs (tbl, target_column)
    WHERE state = 'running' AND target_column::bigint <> 0;
COMMENT ON INDEX warp._jobs_running IS 'allows a column one unfinished job';

CREATE OR REPLACE FUNCTION warp._draw_job_id(wish bigint) RETURNS bigint
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    drawn bigint := nextval('warp._job_ids');
BEGIN
    IF wish BETWEEN 1 AND 1e15 AND has_sequence_privilege('warp._job_ids', 'UPDATE') THEN
        PERFORM setval('warp._job_ids', wish) WHERE wish > drawn;
        RETURN wish;
    END IF;
    WHILE wish BETWEEN drawn + 1 AND drawn + 100000 LOOP
        drawn := nextval('warp._job_ids');
    END LOOP;
    RETURN drawn;
END
$$;
COMMENT ON FUNCTION warp._draw_job_id(wish bigint) IS 'a number for a job: the one that it had in a dump, where that can be granted';

CREATE OR REPLACE FUNCTION warp._admit_job() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    joined bigint;
BEGIN
    IF TG_OP = 'INSERT' THEN
        NEW.layer := coalesce(NEW.layer, 1);
        NEW.layers := coalesce(NEW.layers, 1);
        -- A job's layers began at the same moment. That holds in a dump too, whatever number the first one gets.
        IF NEW.layer > 1 THEN
            SELECT j.id INTO joined FROM warp._own_jobs AS j
            WHERE (j.started_at, j.layers) = (NEW.started_at, NEW.layers)
            GROUP BY j.id HAVING NOT bool_or(j.layer = NEW.layer) ORDER BY j.id DESC LIMIT 1;
        END IF;
        NEW.id := coalesce(joined, warp._draw_job_id(
            CASE WHEN NOT EXISTS (SELECT FROM warp._own_jobs AS j WHERE j.id = NEW.id) THEN NEW.id END));
        NEW.settings := warp._checked_options(NEW.settings, 'a job', '{
            "tolerance": "positive", "grid": "positive", "millimetre": "positive", "where": "string", "key": "boolean",
            "topology": "string", "unit": "string", "clockwise": "boolean", "zero": "string", "signed": "boolean",
            "decimals": "number", "keep_sides": "boolean"}');
        NEW.table_name := coalesce(NEW.table_name, warp._lasting_name(NEW.tbl));
        NEW.table_owner := coalesce(warp._owner_of(NEW.tbl), NEW.table_owner::oid);
        IF NEW.tbl::oid <> 0 THEN
            PERFORM warp._require_table(NEW.tbl, must_own => true);
        END IF;
        IF EXISTS (
            SELECT FROM unnest(NEW.key_columns || NEW.source_column || NEW.target_column || NEW.angle_column) AS col
            WHERE col::bigint NOT IN (0, warp._column_at(NEW.tbl, warp._position(col))::bigint)
        ) THEN
            RAISE undefined_column USING MESSAGE = format('a job''s columns must be those of its table %s', NEW.tbl);
        END IF;
    END IF;
    IF NOT pg_has_role(NEW.table_owner::oid, 'USAGE') THEN
        RAISE insufficient_privilege USING MESSAGE = format('must have the rights of role %s', NEW.table_owner);
    END IF;
    RETURN NEW;
END
$$;
COMMENT ON FUNCTION warp._admit_job() IS 'numbers a job, and refuses one that claims another role''s table';

CREATE OR REPLACE TRIGGER admit BEFORE INSERT OR UPDATE OF table_owner ON warp._jobs
    FOR EACH ROW WHEN (NOT warp._is_replicated()) EXECUTE FUNCTION warp._admit_job();
ALTER TABLE warp._jobs ENABLE ALWAYS TRIGGER admit;

-- In place of: CREATE TABLE warp._batches
ALTER TABLE warp._batches ADD FOREIGN KEY (job) REFERENCES warp._jobs (uid), ADD angles text[], ADD turned text[],
    ADD CONSTRAINT plausible CHECK (
        least(row_count, rows_changed) >= 0 AND warp._is_plausible(done_at)
        AND warp._text_bytes(written) + warp._text_bytes(fingerprints) + warp._text_bytes(turned) <= 1e7
        AND warp._text_bytes(angles) <= 1e7
    );

COMMENT ON TABLE warp._batches IS 'the rows of each job as they were, a few thousand to a batch';

CREATE OR REPLACE FUNCTION warp._admit_batch() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    -- A backslash in a key is escaped twice.
    bytes bigint := 2 * warp._text_bytes(NEW.keys) + warp._text_bytes(NEW.sources) + warp._text_bytes(NEW.replaced)
        + 2::bigint * octet_length(NEW.junctions);
BEGIN
    IF bytes > 1e9 THEN
        RAISE program_limit_exceeded USING HINT = 'Warp a geometry of that size with UPDATE and warp.apply.',
            MESSAGE = format('a batch of undo data would have %s bytes in a dump, but the limit is 1 GB', bytes);
    END IF;
    RETURN NEW;
END
$$;
COMMENT ON FUNCTION warp._admit_batch() IS 'refuses a batch that is too large to be dumped';

CREATE OR REPLACE TRIGGER admit BEFORE INSERT ON warp._batches FOR EACH ROW EXECUTE FUNCTION warp._admit_batch();
ALTER TABLE warp._batches ENABLE ALWAYS TRIGGER admit;

CREATE OR REPLACE VIEW warp._own_jobs WITH (security_barrier) AS
SELECT * FROM warp._jobs
WHERE coalesce(
    (SELECT pg_has_role(c.relowner, 'USAGE') FROM pg_catalog.pg_class AS c WHERE c.oid = tbl::oid),
    pg_has_role(table_owner::oid, 'USAGE') OR pg_has_role(started_by::oid, 'USAGE'));
COMMENT ON VIEW warp._own_jobs IS 'the jobs of the current role';

CREATE OR REPLACE VIEW warp._own_batches WITH (security_barrier) AS
SELECT * FROM warp._batches WHERE (SELECT true FROM warp._own_jobs WHERE uid = job);
COMMENT ON VIEW warp._own_batches IS 'the batches of the current role''s jobs';

CREATE OR REPLACE VIEW warp._new_jobs AS
SELECT * FROM warp._jobs WHERE pg_has_role(started_by::oid, 'USAGE')
WITH CHECK OPTION;
COMMENT ON VIEW warp._new_jobs IS 'takes jobs on the current role''s tables';

CREATE OR REPLACE VIEW warp._new_batches AS
SELECT * FROM warp._batches WHERE (SELECT true FROM warp._own_jobs WHERE uid = job)
WITH CHECK OPTION;
COMMENT ON VIEW warp._new_batches IS 'takes batches for the current role''s jobs';

CREATE OR REPLACE VIEW warp._dropped_batches AS SELECT NULL::bigint AS job, NULL::integer AS batch WHERE false;

CREATE OR REPLACE RULE take AS ON INSERT TO warp._dropped_batches DO INSTEAD
    DELETE FROM warp._batches AS b
    WHERE b.job = NEW.job AND b.batch = NEW.batch AND (SELECT true FROM warp._own_jobs WHERE uid = b.job);
COMMENT ON VIEW warp._dropped_batches IS 'an insert drops a batch of one of the current role''s jobs';

CREATE OR REPLACE FUNCTION warp._layers_of(id bigint) RETURNS warp._jobs[]
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN ARRAY(SELECT ROW(j.*)::warp._jobs FROM warp._own_jobs AS j WHERE j.id = $1 ORDER BY j.layer);
END
$$;
COMMENT ON FUNCTION warp._layers_of(id bigint) IS 'those layers of a job that the current role may see';

CREATE OR REPLACE FUNCTION warp._model_of(job warp._jobs) RETURNS warp.models
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN (SELECT m FROM warp.models AS m WHERE (m.name, m.version, m.digest) = (job.model, job.version, job.digest));
END
$$;
COMMENT ON FUNCTION warp._model_of(job warp._jobs) IS 'the model that a job began with; NULL if it is gone';

CREATE OR REPLACE FUNCTION warp._is_dropped(job warp._jobs) RETURNS boolean LANGUAGE sql STABLE
RETURN warp._column_name((job).tbl, (job).source_column) IS NULL
    OR warp._column_name((job).tbl, (job).target_column) IS NULL;
COMMENT ON FUNCTION warp._is_dropped(job warp._jobs) IS 'whether a layer has lost its table, or one of its two columns';

CREATE OR REPLACE VIEW warp._unfinished_jobs AS
SELECT tbl::regclass, model FROM warp._jobs
WHERE state = 'running'
    AND EXISTS (SELECT FROM pg_catalog.pg_class AS c WHERE c.oid = tbl::oid AND c.relpersistence <> 't');
COMMENT ON VIEW warp._unfinished_jobs IS 'the table and the model of every role''s unfinished jobs';

CREATE OR REPLACE FUNCTION warp._primary_key(tbl regclass) RETURNS warp._column_ref[] LANGUAGE sql STABLE
RETURN (
    SELECT array_agg(warp._column_at(tbl, k.number) ORDER BY k.place)
    FROM pg_catalog.pg_constraint, pg_catalog.unnest(conkey) WITH ORDINALITY AS k (number, place)
    WHERE conrelid = tbl::oid AND contype = 'p'
);
COMMENT ON FUNCTION warp._primary_key(tbl regclass) IS 'the columns of a table''s primary key';

CREATE OR REPLACE FUNCTION warp._is_unique(tbl regclass, columns warp._column_ref[]) RETURNS boolean LANGUAGE sql STABLE
RETURN EXISTS (
    SELECT FROM pg_catalog.pg_index AS i
    WHERE indrelid = tbl::oid AND indisunique AND indisvalid AND indpred IS NULL
        AND ARRAY(SELECT pg_catalog.unnest((indkey::smallint[])[:indnkeyatts - 1]) ORDER BY 1)
            = ARRAY(SELECT warp._position(col) FROM pg_catalog.unnest(columns) AS col ORDER BY 1)
);
COMMENT ON FUNCTION warp._is_unique(tbl regclass, columns warp._column_ref[]) IS 'whether a table has a unique index on just these columns';

-- In place of: CREATE TYPE warp._fragments
ALTER TYPE warp._phrases RENAME TO _fragments;
ALTER TYPE warp._fragments ADD ATTRIBUTE locking text, ADD ATTRIBUTE angle text, ADD ATTRIBUTE angle_column text,
    ADD ATTRIBUTE angle_type text;

COMMENT ON TYPE warp._fragments IS
    'fragments of SQL for a job''s table, called t, and the keys of a batch, $1, unnested as u';

CREATE OR REPLACE FUNCTION warp._fragments_of(job warp._jobs) RETURNS warp._fragments
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    source_name name := warp._column_name(job.tbl, job.source_column);
    target_name name := warp._column_name(job.tbl, job.target_column);
    angle_name name := warp._column_name(job.tbl, job.angle_column);
    fragments warp._fragments;
BEGIN
    IF source_name IS NULL OR target_name IS NULL THEN
        RAISE undefined_object USING MESSAGE = format('the table or a column of job %s has been dropped', job.id),
            HINT = CASE WHEN job.layers > 1 THEN 'Call warp.undo to restore the other layers.'
                ELSE 'Call warp.forget to drop its undo data.' END;
    END IF;
    IF job.settings ? 'key' THEN
        IF NOT warp._is_unique(job.tbl, job.key_columns) THEN
            RAISE invalid_column_reference USING HINT = 'Restore that index.',
                MESSAGE = format('table %s no longer has the unique index that job %s began with', job.tbl, job.id);
        END IF;
    ELSIF warp._primary_key(job.tbl)::bigint[] IS DISTINCT FROM job.key_columns::bigint[] THEN
        RAISE invalid_column_reference USING
            MESSAGE = format('table %s no longer has the primary key that job %s began with', job.tbl, job.id),
            HINT = 'Restore that primary key.';
    END IF;
    PERFORM warp._spatial_srid(job.tbl, source_name), warp._spatial_srid(job.tbl, target_name),
        warp._require_all_rows(job.tbl), warp._require_no_rule(job.tbl, 'UPDATE');
    SELECT warp._table_name(job.tbl), format('t.%I::%s.geometry', source_name, warp._postgis()),
        format('t.%I::%s.geometry', target_name, warp._postgis()), quote_ident(target_name),
        string_agg(quote_ident(col), ', ' ORDER BY place),
        string_agg(format('t.%I::pg_catalog.text', col), ', ' ORDER BY place),
        string_agg(format('pg_catalog.unnest((SELECT $1[:][%1$s:%1$s]))', place), ', ' ORDER BY place),
        string_agg('key' || place, ', ' ORDER BY place),
        string_agg(format('key%s::%s', place, c.type_name), ', ' ORDER BY place),
        string_agg(format('t.%1$I::%2$s %3$s u.key%4$s::%2$s', col, c.type_name, c.equals, place), ' AND '
            ORDER BY place),
        'FOR NO KEY UPDATE OF t', coalesce('t.' || quote_ident(angle_name), 'NULL'), quote_ident(angle_name),
        CASE WHEN angle_name IS NOT NULL THEN (warp._column(job.tbl, angle_name)).type_name END
    INTO fragments
    FROM unnest(job.key_columns) WITH ORDINALITY AS k (number, place),
        warp._column_name(job.tbl, k.number) AS col, warp._column(job.tbl, col) AS c;
    RETURN fragments;
END
$$;
COMMENT ON FUNCTION warp._fragments_of(job warp._jobs) IS 'the fragments of SQL for a job, once its table is found to be as it was';

CREATE OR REPLACE FUNCTION warp._hold_table(tbl regclass) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    locked text;
BEGIN
    -- A table is locked by its name, which may pass to another during the wait.
    WHILE warp._table_name(tbl) <> coalesce(locked, '') LOOP
        locked := warp._table_name(tbl);
        BEGIN
            EXECUTE format('LOCK TABLE ONLY %s IN ROW EXCLUSIVE MODE', locked);
        EXCEPTION WHEN undefined_table OR invalid_schema_name THEN
            IF warp._table_name(tbl) = locked THEN
                RAISE;
            END IF;
        END;
    END LOOP;
END
$$;
COMMENT ON FUNCTION warp._hold_table(tbl regclass) IS 'keeps a table''s name and columns as they are, unless it is dropped already';

CREATE OR REPLACE FUNCTION warp._lock_order(tbl regclass) RETURNS oid LANGUAGE sql STABLE
RETURN coalesce(pg_catalog.pg_partition_root(tbl), tbl)::oid;
COMMENT ON FUNCTION warp._lock_order(tbl regclass) IS 'a sort key for the tables of a job';

CREATE OR REPLACE FUNCTION warp._key_names(keys text[], positions integer[]) RETURNS text[] LANGUAGE sql STABLE
RETURN ARRAY(
    SELECT format(CASE array_length(keys, 2) WHEN 1 THEN '%s' ELSE '(%s)' END, array_to_string(keys[place:place], ', '))
    FROM pg_catalog.unnest(positions[:100]) AS place
);
COMMENT ON FUNCTION warp._key_names(keys text[], positions integer[]) IS 'the keys at up to 100 positions of a batch, as messages show them';

CREATE OR REPLACE FUNCTION warp._same(a geometry, b geometry) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN coalesce(a = b, a IS NULL AND b IS NULL);
COMMENT ON FUNCTION warp._same(a geometry, b geometry) IS 'whether two geometries have the same bytes, or are both NULL';

CREATE OR REPLACE FUNCTION warp._same_angle(a text, b text) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN a::numeric IS NOT DISTINCT FROM b::numeric;
COMMENT ON FUNCTION warp._same_angle(a text, b text) IS 'whether two texts are the same number, or are both NULL';

CREATE OR REPLACE FUNCTION warp._hash(ewkb bytea) RETURNS bigint
    LANGUAGE c IMMUTABLE PARALLEL SAFE AS 'MODULE_PATHNAME', 'warp_fingerprint';
COMMENT ON FUNCTION warp._hash(ewkb bytea) IS '64 bits of BLAKE3; 0 for NULL';

CREATE OR REPLACE FUNCTION warp._fingerprint(geom geometry) RETURNS bigint LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN warp._hash(geom::bytea);
COMMENT ON FUNCTION warp._fingerprint(geom geometry) IS 'tells whether a geometry has been edited';

CREATE OR REPLACE FUNCTION warp._place(geom geometry, x float8, y float8, reach float8, usual_size float8) RETURNS bigint
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'warp_place';
COMMENT ON FUNCTION warp._place(geom geometry, x float8, y float8, reach float8, usual_size float8) IS 'a sort key that brings neighbours of like size together, within reach of x and y';

CREATE OR REPLACE FUNCTION warp._cut_batches(plan jsonb)
    RETURNS TABLE (
        layer integer, batch integer, row_count integer, keys text[], sources geometry[], replaced geometry[],
        junctions bytea, angles text[]
    )
    LANGUAGE c STRICT ROWS 10 SET search_path = pg_catalog, pg_temp SET lc_monetary = 'C' SET jit = off
    SET DateStyle = 'ISO' SET IntervalStyle = 'iso_8601' SET extra_float_digits = 3 SET bytea_output = 'hex'
    AS 'MODULE_PATHNAME', 'warp_cut_areas';
COMMENT ON FUNCTION warp._cut_batches(plan jsonb) IS 'the rows of a plan in batches, each with the corners that lie on its edges';

CREATE OR REPLACE FUNCTION warp._scale(model warp.model)
    RETURNS float8 LANGUAGE c IMMUTABLE STRICT AS 'MODULE_PATHNAME', 'warp_scale';
COMMENT ON FUNCTION warp._scale(model warp.model) IS 'the targets'' units in one of the sources''';

CREATE OR REPLACE FUNCTION warp._is_valid_linear(geom geometry) RETURNS boolean
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'warp_is_valid_linear';
COMMENT ON FUNCTION warp._is_valid_linear(geom geometry) IS 'whether points, lines and polygons are valid; NULL for other types';

CREATE OR REPLACE FUNCTION warp._is_valid(geom geometry) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE

RETURN CASE WHEN ST_IsEmpty(geom) THEN true ELSE warp._is_valid_linear(ST_ForceSFS(geom, '1.1')) IS TRUE END;
COMMENT ON FUNCTION warp._is_valid(geom geometry) IS 'what ST_IsValid says, without its notices and quick to cancel';

CREATE OR REPLACE FUNCTION warp._warp_batch(
    keys text[], sources geometry[], olds geometry[], junctions bytea, model warp.model, tolerance float8,
    is_checked boolean, settings jsonb, angles text[]
) RETURNS TABLE (
    results geometry[], changed integer, invalidated integer[], left_open integer[], added_vertices bigint,
    turned text[], remedy text
) LANGUAGE c STABLE STRICT ROWS 1 AS 'MODULE_PATHNAME', 'warp_transform_batch';
COMMENT ON FUNCTION warp._warp_batch( keys text[], sources geometry[], olds geometry[], junctions bytea, model warp.model, tolerance float8, is_checked boolean, settings jsonb, angles text[] ) IS
    'the new geometries of a batch, NULL where unchanged; and which turn invalid, or must do without junctions';

CREATE OR REPLACE FUNCTION warp._is_face(job warp._jobs) RETURNS boolean LANGUAGE sql IMMUTABLE
RETURN (job).settings @> '{"topology": "face"}';
COMMENT ON FUNCTION warp._is_face(job warp._jobs) IS 'whether a layer holds the boxes of a topology''s faces';

CREATE OR REPLACE FUNCTION warp._replaces_source(job warp._jobs) RETURNS boolean LANGUAGE sql IMMUTABLE
RETURN (job).source_column::bigint = (job).target_column::bigint AND NOT warp._is_face(job);
COMMENT ON FUNCTION warp._replaces_source(job warp._jobs) IS 'whether a layer overwrites the very geometries that it warps';
CREATE TYPE warp._layer_request AS (
    tbl regclass,
    col name,
    
    options jsonb,
    
    is_found boolean
);
COMMENT ON TYPE warp._layer_request IS 'a column that a job is asked to warp';

CREATE OR REPLACE FUNCTION warp._job_options(options jsonb, caller text) RETURNS jsonb
    LANGUAGE plpgsql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN warp._checked_options(options, caller,
        '{"batch": "count", "junction_tolerance": "number", "tolerance": "positive", "grid": "positive",
            "keep_sides": "boolean", "again": "boolean", "keep_edited": "boolean"}'::jsonb
        || CASE WHEN caller LIKE '%layers' THEN '{}'
            ELSE '{"into": "string", "where": "string", "key": "names", "angle": "object"}'::jsonb END);
END
$$;
COMMENT ON FUNCTION warp._job_options(options jsonb, caller text) IS 'the checked options of a job or a preview';

CREATE OR REPLACE FUNCTION warp._one_layer(tbl regclass, col name, options jsonb) RETURNS warp._layer_request[]
    LANGUAGE sql IMMUTABLE
RETURN ARRAY[ROW(tbl, col, options, false)::warp._layer_request];
COMMENT ON FUNCTION warp._one_layer(tbl regclass, col name, options jsonb) IS 'the layers of warp.run and warp.preview';

CREATE OR REPLACE FUNCTION warp._find_table(name text, path text) RETURNS regclass
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM set_config('search_path', path, true);
    RETURN pg_catalog.regclass(name);
END
$$;
COMMENT ON FUNCTION warp._find_table(name text, path text) IS 'the table that a name stands for under the caller''s search path';

CREATE OR REPLACE FUNCTION warp._spatial_columns(tbl regclass) RETURNS SETOF name
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN QUERY
    SELECT a.attname FROM pg_attribute AS a JOIN pg_type AS t ON t.oid = a.atttypid
    WHERE a.attrelid = tbl AND a.attnum > 0 AND a.attgenerated = ''
        AND warp._is_spatial(CASE t.typtype WHEN 'd' THEN (warp._column(tbl, a.attname)).base_type ELSE t.oid END)
    ORDER BY a.attnum;
END
$$;
COMMENT ON FUNCTION warp._spatial_columns(tbl regclass) IS 'the geometry and geography columns of a table that can be written';

CREATE OR REPLACE FUNCTION warp._table_layer(element jsonb, path text) RETURNS warp._layer_request
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    options jsonb := warp._checked_options(element, 'a layer', '{"table": "string", "column": "string",
        "into": "string", "where": "string", "key": "names", "angle": "object"}');
    tbl regclass := warp._find_table(options ->> 'table', path);
    columns name[];
BEGIN
    PERFORM warp._require_table(tbl, must_own => false);
    columns := CASE WHEN options ? 'column' THEN ARRAY[(options ->> 'column')::name]
        ELSE ARRAY(SELECT col FROM warp._spatial_columns(tbl) AS col WHERE col IS DISTINCT FROM options ->> 'into') END;
    IF cardinality(columns) <> 1 THEN
        RAISE invalid_parameter_value USING HINT = 'Name the one to warp in "column".',
            MESSAGE = format('table %s has %s geometry columns', tbl, cardinality(columns));
    END IF;
    RETURN ROW(tbl, columns[1], options, false)::warp._layer_request;
END
$$;
COMMENT ON FUNCTION warp._table_layer(element jsonb, path text) IS 'the layer of an element that names a table';

CREATE OR REPLACE FUNCTION warp._topology_srid(name text) RETURNS integer
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    srid integer;
BEGIN
    IF EXISTS (SELECT FROM pg_extension WHERE extname = 'postgis_topology')
        AND EXISTS (SELECT FROM pg_class
            WHERE relname = 'edge_data' AND relnamespace = to_regnamespace(quote_ident(name)))
    THEN
        EXECUTE 'SELECT srid FROM topology.topology WHERE name = $1' INTO srid USING name;
    END IF;
    RETURN srid;
END
$$;
COMMENT ON FUNCTION warp._topology_srid(name text) IS 'the SRID of a PostGIS topology; NULL if there is none of that name';

CREATE OR REPLACE FUNCTION warp._topology_layers(name text, model warp.models) RETURNS warp._layer_request[]
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    srid integer := warp._topology_srid(name);
BEGIN
    IF srid IS NULL THEN
        RAISE undefined_object USING MESSAGE = format('topology "%s" does not exist', name);
    ELSIF srid <> model.source_srid OR srid <> model.target_srid THEN
        RAISE invalid_parameter_value USING HINT = 'A job cannot change the SRID of a topology.',
            MESSAGE = format('topology "%s" has SRID %s, but the model leads from SRID %s to %s', name, srid,
                model.source_srid, model.target_srid);
    END IF;
    RETURN ARRAY(
        SELECT ROW(format('%I.%I', name, tbl), col, jsonb_build_object('topology', part), false)::warp._layer_request
        FROM (VALUES ('node', 'node', 'geom'), ('edge', 'edge_data', 'geom'), ('face', 'face', 'mbr'))
            AS p (part, tbl, col)
    );
END
$$;
COMMENT ON FUNCTION warp._topology_layers(name text, model warp.models) IS 'the nodes, the edges and the faces'' boxes of a PostGIS topology';

CREATE OR REPLACE FUNCTION warp._schema_layers(element jsonb, named warp._layer_request[], model warp.models)
    RETURNS warp._layer_request[] LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    options jsonb := warp._checked_options(element, 'a schema', '{"schema": "string", "except": "names"}');
    -- As it is spelt in the catalog, or else as SQL would read it.
    place regnamespace :=
        coalesce(to_regnamespace(quote_ident(options ->> 'schema')), (options ->> 'schema')::regnamespace);
    own_name name := (SELECT nspname FROM pg_namespace WHERE oid = place);
    excepted regclass[] := ARRAY(SELECT format('%s.%I', place, name) FROM warp._names(options -> 'except') AS name);
    layers warp._layer_request[] := '{}';
    protected warp._layer_request[] :=
        ARRAY(SELECT ROW(p.tbl, p.col, '{}', false)::warp._layer_request FROM warp.protected AS p);
    found_column record;
BEGIN
    IF warp._topology_srid(own_name) IS NOT NULL THEN
        layers := ARRAY(
            SELECT l FROM unnest(warp._topology_layers(own_name, model)) AS l
            WHERE l.tbl NOT IN (SELECT n.tbl FROM unnest(named) AS n));
    END IF;
    FOR found_column IN
        SELECT c.oid::regclass AS tbl, c.relkind, own.col FROM pg_class AS c, warp._spatial_columns(c.oid) AS own (col)
        WHERE c.relnamespace = place AND c.relkind IN ('r', 'p', 'f', 'm') AND c.oid <> ALL (excepted::oid[])
            AND NOT EXISTS (
                SELECT FROM pg_partition_ancestors(c.oid) JOIN pg_class AS a ON a.oid = relid
                WHERE a.oid <> c.oid AND a.relnamespace = place
            )
            AND NOT EXISTS (
                SELECT FROM unnest(named || layers || protected) AS n
                WHERE (n.tbl = c.oid OR n.tbl IN (SELECT relid FROM pg_partition_ancestors(c.oid)))
                    AND own.col IN (n.col, n.options ->> 'into')
            )
        ORDER BY c.relname, own.col
    LOOP
        IF found_column.relkind = 'm' THEN
            RAISE NOTICE 'materialized view % must be refreshed after the job', found_column.tbl;
        ELSIF found_column.relkind = 'f' THEN
            RAISE WARNING 'foreign table % is left out', found_column.tbl;
        ELSE
            layers := layers || ROW(found_column.tbl, found_column.col, '{}', true)::warp._layer_request;
        END IF;
    END LOOP;
    RETURN layers;
END
$$;
COMMENT ON FUNCTION warp._schema_layers(element jsonb, named warp._layer_request[], model warp.models) IS 'the columns of a schema that are neither protected nor named elsewhere';

CREATE OR REPLACE FUNCTION warp._many_layers(elements jsonb, model text, path text) RETURNS warp._layer_request[]
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    most CONSTANT integer := 1000;
    newest warp.models := warp._newest(model);
    layers warp._layer_request[] := '{}';
    element jsonb;
BEGIN
    PERFORM warp._require(elements, 'the layers');
    IF jsonb_typeof(elements) NOT IN ('array', 'object') THEN
        RAISE invalid_parameter_value USING MESSAGE = 'the layers must be a JSON array',
            HINT = 'An example is [{"table": "parcels"}, {"schema": "av"}].';
    END IF;
    -- A schema gives what the others leave.
    FOR element IN
        SELECT value FROM jsonb_array_elements('[]' || elements) WITH ORDINALITY ORDER BY value ? 'schema', ordinality
    LOOP
        IF jsonb_typeof(element) <> 'object' OR coalesce(element ->> 'table', element ->> 'schema',
            element ->> 'topology') IS NULL THEN
            RAISE invalid_parameter_value USING MESSAGE = format(
                'a layer must be an object with "table", "schema" or "topology", not %s', left(element::text, 200));
        ELSIF element ->> 'table' IS NOT NULL THEN
            layers := layers || warp._table_layer(element, path);
        ELSIF element ->> 'schema' IS NOT NULL THEN
            layers := layers || warp._schema_layers(element, layers, newest);
        ELSE
            layers := layers || warp._topology_layers(
                warp._checked_options(element, 'a topology', '{"topology": "string"}') ->> 'topology', newest);
        END IF;
        IF cardinality(layers) > most THEN
            RAISE program_limit_exceeded USING MESSAGE = format('a job can have at most %s layers', most);
        END IF;
    END LOOP;
    IF cardinality(layers) = 0 THEN
        RAISE invalid_parameter_value USING MESSAGE = 'the layers have no column to warp';
    END IF;
    RETURN layers;
END
$$;
COMMENT ON FUNCTION warp._many_layers(elements jsonb, model text, path text) IS 'the layers of warp.run_layers and warp.preview_layers';

CREATE OR REPLACE FUNCTION warp._protected_points(layers warp._jobs[], warns boolean DEFAULT false) RETURNS text
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    srid integer;
    held record;
    queries text[];
BEGIN
    FOR held IN
        SELECT p.tbl, p.col, format('%I::%s.geometry', p.col, warp._postgis()) AS geom
        FROM warp.protected AS p JOIN pg_class AS c ON c.oid = p.tbl
        WHERE NOT pg_is_other_temp_schema(c.relnamespace) AND EXISTS (
            SELECT FROM unnest(layers) AS l
            WHERE warp._owner_of(l.tbl) = c.relowner OR p.tbl = ANY (warp._relatives(l.tbl))
        )
        ORDER BY warp._table_name(p.tbl), p.col
    LOOP
        srid := (warp._model_of(layers[1])).source_srid;
        CONTINUE WHEN warp._spatial_srid(held.tbl, held.col) NOT IN (0, srid);
        IF layers[1].uid IS NULL AND NOT warp._owns(held.tbl)
            AND (NOT has_column_privilege(held.tbl, held.col, 'SELECT') OR row_security_active(held.tbl)) THEN
            IF warns THEN
                RAISE WARNING 'this role cannot read all the protected points of table %, so they are left out',
                    held.tbl;
            END IF;
            CONTINUE;
        END IF;
        PERFORM warp._require_all_rows(held.tbl);
        queries := queries || format('SELECT %1$s FROM %2$s WHERE %3$s.ST_SRID(%1$s) OPERATOR(pg_catalog.=) %4$s',
            held.geom, warp._table_name(held.tbl), warp._postgis(), srid);
    END LOOP;
    RETURN array_to_string(queries, ' UNION ALL ');
END
$$;
COMMENT ON FUNCTION warp._protected_points(layers warp._jobs[], warns boolean) IS 'a query for the protected points that bind a job; NULL if none do';

CREATE OR REPLACE FUNCTION warp._selection(job warp._jobs, model jsonb) RETURNS jsonb
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    fragments jsonb := to_jsonb(warp._fragments_of(job)) || jsonb_build_object('postgis', warp._postgis(),
        'tolerance', format('%L::pg_catalog.float8', job.junction_tolerance));
    confined text;
    filter text := '(' || (job.settings ->> 'where') || E'\n)';
BEGIN
    IF job.source_column = job.target_column AND jsonb_typeof(model -> 'confined_to') = 'array'
        AND model -> 'source_srid' = model -> 'target_srid' THEN
        confined := warp._statement(
            '@source@ OPERATOR(@postgis@.&&) @postgis@.st_expand(@postgis@.st_makeenvelope(@box@), @tolerance@)',
            fragments, jsonb_build_object('box', format('%L, %L, %L, %L, %s',
                model #>> '{confined_to,0}', model #>> '{confined_to,1}', model #>> '{confined_to,2}',
                model #>> '{confined_to,3}', (model -> 'source_srid')::integer)));
    END IF;
    RETURN fragments || jsonb_build_object('confined', coalesce(confined, 'true'), 'filter', filter,
        'covered', coalesce(nullif(concat_ws(' AND ', confined, filter), ''), 'true'));
END
$$;
COMMENT ON FUNCTION warp._selection(job warp._jobs, model jsonb) IS 'the fragments of a layer, with the condition on the rows that the job covers';

CREATE OR REPLACE FUNCTION warp._value(query text, path text) RETURNS text
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    value text;
BEGIN
    PERFORM set_config('search_path', path, true);
    EXECUTE query INTO value;
    RETURN value;
END
$$;
COMMENT ON FUNCTION warp._value(query text, path text) IS 'runs a query that may have a filter of the caller''s, under the caller''s path';

CREATE OR REPLACE FUNCTION warp._frame(selections jsonb[]) RETURNS text
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET extra_float_digits = 3 SET jit = off AS $$
DECLARE
    -- Enough for the first and last hundredths, which leave strays out of the frame.
    sample_size CONSTANT integer := 2000;
    rows_query text := string_agg(warp._statement(
        'SELECT @source@ AS geom, hashtid(t.ctid) AS lot FROM @tbl@ AS t WHERE @confined@ AND @near@', selection),
        ' UNION ALL ') FROM unnest(selections) AS selection;
    more jsonb := jsonb_build_object('postgis', warp._postgis(), 'rows', rows_query);
    total bigint;
    frame record;
    reach float8;
BEGIN
    EXECUTE warp._statement('SELECT count(*) FROM (@rows@) AS t', more) INTO total;
    EXECUTE warp._statement($query$
        SELECT percentile_disc('{0.01, 0.99}'::float8[]) WITHIN GROUP (ORDER BY west) AS x,
            percentile_disc('{0.01, 0.99}'::float8[]) WITHIN GROUP (ORDER BY south) AS y,
            percentile_disc(0.5) WITHIN GROUP (ORDER BY size) FILTER (WHERE size > 0) AS usual_size
        FROM (SELECT geom::@postgis@.box3d AS box FROM (@rows@) AS t WHERE lot % $1 = 0) AS sample,
        LATERAL (VALUES (
            @postgis@.st_xmin(box), @postgis@.st_ymin(box), @postgis@.st_xmax(box), @postgis@.st_ymax(box)
        )) AS sides (west, south, east, north),
        LATERAL (SELECT greatest(east - west, north - south)) AS longer (size)
        WHERE greatest(abs(west), abs(east), abs(south), abs(north)) <= 1e15
        $query$, more)
    INTO frame USING total / sample_size + 1;
    -- The curve has 2^30 steps each way, so it can afford a wide margin.
    reach := 64 * greatest(frame.x[2] - frame.x[1], frame.y[2] - frame.y[1], frame.usual_size, 1e-9);
    RETURN format('%L, %L, %L, %L', coalesce(frame.x[1], 0), coalesce(frame.y[1], 0), reach,
        coalesce(frame.usual_size, reach));
END
$$;
COMMENT ON FUNCTION warp._frame(selections jsonb[]) IS 'the arguments of warp._place that suit the rows of some layers';

CREATE OR REPLACE FUNCTION warp._area_rows(rows_per_commit numeric, layers integer) RETURNS integer LANGUAGE sql IMMUTABLE
RETURN (
    SELECT coalesce(ceil(rows_per_commit / ceil(rows_per_commit / most)), most)
    FROM (SELECT 2000 * least(layers, 4)) AS size (most)
);
COMMENT ON FUNCTION warp._area_rows(rows_per_commit numeric, layers integer) IS 'a size of area that divides the rows between commits about evenly';

CREATE OR REPLACE FUNCTION warp._plan(layers warp._jobs[], rows_per_commit bigint, path text) RETURNS jsonb
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET extra_float_digits = 3 AS $$
#variable_conflict use_variable
DECLARE
    model jsonb := warp.describe(warp.load(layers[1].model, layers[1].version));
    selections jsonb[] := ARRAY(SELECT warp._selection(l, model) FROM unnest(layers) AS l);
    widths integer[] := ARRAY(SELECT cardinality(l.key_columns) FROM unnest(layers) AS l);
    widest integer := max(width) FROM unnest(widths) AS width;
    points text := warp._protected_points(layers, warns => true);
    near text := 'true';
    common jsonb;
    job warp._jobs;
    selection jsonb;
    queries text[];
BEGIN
    IF NOT EXISTS (SELECT FROM unnest(layers) AS l WHERE l.settings ? 'where') THEN
        path := NULL;
    END IF;
    -- Rows that do not move may still have a corner on the edge of one that does.
    IF NOT EXISTS (SELECT FROM unnest(selections) AS s WHERE s ->> 'covered' = 'true') THEN
        near := format('@source@ OPERATOR(@postgis@.&&) %L::@postgis@.geometry', warp._value(warp._statement(
            'SELECT @postgis@.st_expand(@postgis@.st_extent(geom), @tolerance@)::@postgis@.geometry FROM (@rows@) AS t',
            selections[1], jsonb_build_object('rows', (
                SELECT string_agg(warp._statement('SELECT @source@ AS geom FROM @tbl@ AS t WHERE @covered@', s),
                    ' UNION ALL ')
                FROM unnest(selections) AS s
            ))), coalesce(path, 'pg_catalog, pg_temp')));
    END IF;
    selections := ARRAY(SELECT s || jsonb_build_object('near', warp._statement(near, s)) FROM unnest(selections) AS s);
    common := jsonb_build_object('frame', warp._frame(selections), 'nothing',
        format('NULL::%s.geometry', warp._postgis()));

    FOREACH job IN ARRAY layers LOOP
        selection := selections[job.layer] || common;
        queries := queries || warp._statement($query$
            SELECT warp._place(@source@, @frame@), @covered@, @read@, @replaced@, @key_texts@@padding@,
                @angle@::pg_catalog.text, @layer@
            FROM @tbl@ AS t WHERE @wanted@
            $query$, selection, jsonb_build_object('layer', job.layer,
                'padding', repeat(', NULL::pg_catalog.text', widest - widths[job.layer]),
                'replaced', selection -> CASE WHEN warp._replaces_source(job) THEN 'nothing' ELSE 'target' END,
                -- An edge that moves could cross any of those near it, so all of them are checked.
                'covered', selection -> CASE WHEN job.settings ? 'topology' THEN 'near' ELSE 'covered' END,
                -- An empty geometry is near nothing.
                'wanted', concat_ws(' OR ', selection ->> 'near',
                    CASE WHEN selection ->> 'confined' = 'true' THEN selection ->> 'filter' END),
                'read', CASE WHEN NOT warp._is_face(job) THEN selection ->> 'source' ELSE warp._statement($face$(
                    SELECT @postgis@.st_collect(e.geom ORDER BY e.edge_id) FROM @edges@ AS e
                    WHERE t.mbr IS NOT NULL AND (e.left_face OPERATOR(pg_catalog.=) t.face_id
                        OR e.right_face OPERATOR(pg_catalog.=) t.face_id)
                    )$face$, selection, jsonb_build_object('edges', warp._table_name(layers[job.layer - 1].tbl))) END));
    END LOOP;
    -- A protected point stays on the edge that it lies on.
    IF points IS NOT NULL THEN
        selection := selections[1] || common || jsonb_build_object('source', 't.geom', 'points', points,
            'padding', repeat('NULL::pg_catalog.text, ', widest + 1));
        queries := queries || warp._statement($query$
            SELECT warp._place(@source@, @frame@), false, @source@, @nothing@, @padding@ 0
            FROM (@points@) AS t (geom) WHERE @near@
            $query$, selection, jsonb_build_object('near', warp._statement(near, selection)));
    END IF;
    RETURN jsonb_build_object('query', array_to_string(queries, 'UNION ALL') || 'ORDER BY 1', 'path', path,
        'rows', warp._area_rows(rows_per_commit, cardinality(layers)), 'key_widths', widths,
        'step', CASE WHEN job.settings ? 'keep_sides' THEN coalesce(
            (job.settings -> 'grid')::float8 / nullif(warp._scale(warp.load(job.model, job.version)), 0), 0) END,
        -- A topology has its own nodes already, and what only comes near an edge must stay off it.
        'tolerance', CASE WHEN points IS NULL AND (SELECT bool_and(l.settings ? 'topology') FROM unnest(layers) AS l)
            THEN 0 ELSE job.junction_tolerance END);
END
$$;
COMMENT ON FUNCTION warp._plan(layers warp._jobs[], rows_per_commit bigint, path text) IS
    'the query for the rows of all layers, sorted by place, and how to cut them into batches';

CREATE OR REPLACE FUNCTION warp._shifts(sources geometry[], model warp.model)
    RETURNS TABLE (vertices bigint, total float8, largest float8)
    LANGUAGE c IMMUTABLE STRICT ROWS 1 AS 'MODULE_PATHNAME', 'warp_shifts';
COMMENT ON FUNCTION warp._shifts(sources geometry[], model warp.model) IS 'the number of vertices in a batch, and the sum and the largest of their shifts';

CREATE OR REPLACE FUNCTION warp._origin_shift(model warp.model) RETURNS jsonb
    LANGUAGE c IMMUTABLE STRICT AS 'MODULE_PATHNAME', 'warp_origin_shift';
COMMENT ON FUNCTION warp._origin_shift(model warp.model) IS 'the change of origin between two SRIDs, which warp._shifts leaves out';

CREATE OR REPLACE FUNCTION warp._area_changes(sources geometry[], results geometry[], OUT largest float8, OUT largest_share float8)
    LANGUAGE sql IMMUTABLE
BEGIN ATOMIC
    SELECT max(abs(after - before)), max(abs(after - before) / nullif(abs(before), 0))
    FROM (
        SELECT ST_Area(source), ST_Area(result) FROM unnest(sources, results) AS u (source, result)
        WHERE result IS NOT NULL OFFSET 0
    ) AS areas (before, after);
END;
COMMENT ON FUNCTION warp._area_changes(sources geometry[], results geometry[], OUT largest float8, OUT largest_share float8) IS
    'the largest change of area in a batch, and the largest as a share of the old area';

CREATE OR REPLACE FUNCTION warp._fold_parts(folds geometry) RETURNS geometry[] LANGUAGE sql IMMUTABLE
RETURN ARRAY(SELECT geom FROM ST_Dump(folds));
COMMENT ON FUNCTION warp._fold_parts(folds geometry) IS 'the separate folds in the result of warp.folds';

CREATE OR REPLACE FUNCTION warp._fold_contacts(sources geometry[], parts geometry[]) RETURNS TABLE (folds integer[], row_count bigint)
    LANGUAGE c IMMUTABLE STRICT ROWS 1 AS 'MODULE_PATHNAME', 'warp_fold_contacts';
COMMENT ON FUNCTION warp._fold_contacts(sources geometry[], parts geometry[]) IS 'warp._folds_touched for a batch of points, lines and polygons';

CREATE OR REPLACE FUNCTION warp._folds_touched(sources geometry[], parts geometry[], OUT folds integer[], OUT row_count bigint)
    LANGUAGE sql IMMUTABLE
BEGIN ATOMIC
    SELECT * FROM warp._fold_contacts(ARRAY(
        SELECT ST_ForceSFS(source, '1.1') FROM pg_catalog.unnest(sources) AS source WHERE NOT ST_IsEmpty(source)
    ), parts);
END;
COMMENT ON FUNCTION warp._folds_touched(sources geometry[], parts geometry[], OUT folds integer[], OUT row_count bigint) IS 'which folds a batch touches, and with how many rows';

CREATE OR REPLACE FUNCTION warp._preview(requests warp._layer_request[], model text, options jsonb, path text) RETURNS jsonb
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    layers warp._jobs[];
    job warp._jobs;
    plan jsonb;
    -- PostGIS is not on this search path, so its type cannot be named.
    folds warp._batches.sources%TYPE;
    on_protected warp._finding[];
    in_topologies warp._finding[];
    reports jsonb[];
BEGIN
    PERFORM warp._require_table(r.tbl, must_own => false) FROM unnest(requests) AS r;
    layers := warp._draft_job(requests, model, options, path);
    job := layers[1];
    PERFORM warp._require_srids(layers, requests);
    plan := warp._plan(layers, NULL, path);
    folds := warp._fold_parts(warp.folds(warp.load(model, job.version)));
    on_protected := ARRAY(SELECT f FROM warp._rows_on_protected(layers, plan) AS f);
    in_topologies := ARRAY(SELECT f FROM warp._invalidated_edges(layers, plan) AS f WHERE warp._has_topology(layers));
    WITH batches AS MATERIALIZED (
        SELECT b.layer, b.batch, b.row_count, w.changed, w.added_vertices, cardinality(w.invalidated) AS invalidated,
            cardinality(w.left_open) AS left_open,
            warp._key_names(b.keys, w.invalidated) AS names, s.vertices, s.total AS shift_total, s.largest AS shift,
            a.largest AS area_change, a.largest_share AS area_share, f.folds AS touched, f.row_count AS rows_on_folds
        FROM warp._cut_batches(plan) AS b,
            warp._warp_batch(b.keys, b.sources,
                CASE WHEN warp._replaces_source(layers[b.layer]) THEN b.sources ELSE b.replaced END,
                b.junctions, warp.load(model, job.version), job.junction_tolerance, false, layers[b.layer].settings,
                CASE WHEN layers[b.layer].angle_column IS NULL THEN '{}' ELSE b.angles END) AS w,
            -- A face is read as its edges, which have their own layer.
            LATERAL (SELECT CASE WHEN warp._is_face(layers[b.layer]) THEN '{}' ELSE b.sources END) AS m (measured),
            warp._shifts(measured, warp.load(model, job.version)) AS s,
            warp._area_changes(measured, w.results) AS a,
            warp._folds_touched(CASE WHEN cardinality(folds) > 0 THEN measured END, folds) AS f
    ),
    findings AS MATERIALIZED (
        SELECT 'invalid' AS kind, layer, batch, invalidated AS total, names FROM batches WHERE invalidated > 0
        UNION ALL SELECT 'invalid', layer, 0, total, names FROM unnest(in_topologies)
        UNION ALL SELECT 'protected', layer, 0, total, names FROM unnest(on_protected)
    ),
    named AS MATERIALIZED (
        SELECT kind, layer, batch, key, concat(warp._table_name(layers[layer].tbl), ': ', key) AS full_key
        FROM findings, unnest(names) AS key
    )
    -- The totals come first, as layer 0.
    SELECT array_agg(report ORDER BY wanted) INTO reports
    FROM generate_series(0, job.layers) AS wanted, LATERAL (
        SELECT jsonb_build_object(
            'rows', coalesce(sum(row_count), 0), 'rows_changed', coalesce(sum(changed), 0),
            'mean_shift', coalesce(sum(shift_total) / nullif(sum(vertices), 0), 0), 'max_shift',
                coalesce(max(shift), 0),
            'max_area_change', coalesce(max(area_change), 0), 'max_relative_area_change', coalesce(max(area_share), 0),
            'folds_touched',
                (SELECT count(DISTINCT fold) FROM batches, unnest(touched) AS fold WHERE wanted IN (0, layer)),
            'rows_on_folds', coalesce(sum(rows_on_folds), 0),
            'junction_vertices', coalesce(sum(added_vertices), 0), 'rows_left_open', coalesce(sum(left_open), 0))
        FROM batches WHERE wanted IN (0, layer)
    ) AS figures (figures), LATERAL (
        SELECT jsonb_object_agg(entry.key, entry.value)
        FROM unnest('{invalid, protected}'::text[]) AS sought, jsonb_each(jsonb_build_object(
            sought, (SELECT coalesce(sum(total), 0) FROM findings WHERE kind = sought AND wanted IN (0, layer)),
            sought || '_rows', ARRAY(
                SELECT CASE WHEN wanted = 0 AND job.layers > 1 THEN full_key ELSE key END FROM named
                WHERE kind = sought AND wanted IN (0, layer) ORDER BY layer, batch, key LIMIT 100)
        )) AS entry
    ) AS faults (faults), LATERAL (SELECT figures || faults) AS whole (report);
    RETURN reports[1] || jsonb_strip_nulls(jsonb_build_object(
        'model', model, 'version', job.version, 'junction_tolerance', job.junction_tolerance,
        'origin_shift', warp._origin_shift(warp.load(model, job.version)),
        'layers', ARRAY(
            SELECT reports[l.layer + 1] || jsonb_build_object('table', warp._table_name(l.tbl),
                'column', warp._column_name(l.tbl, l.source_column), 'into', requests[l.layer].options -> 'into')
            FROM unnest(layers) AS l ORDER BY l.layer)));
END
$$;
COMMENT ON FUNCTION warp._preview(requests warp._layer_request[], model text, options jsonb, path text) IS 'what a job would do, in all and to each layer';

CREATE OR REPLACE FUNCTION warp._do_preview(tbl regclass, col name, model text, options jsonb) RETURNS jsonb
    LANGUAGE plpgsql STABLE AS $$
BEGIN
    options := warp._job_options(options, 'warp.preview');
    RETURN warp._preview(warp._one_layer(tbl, col, options), model, options, pg_catalog.current_setting('search_path'))
        OPERATOR(pg_catalog.-) 'layers'::pg_catalog.text;
END
$$;
COMMENT ON FUNCTION warp._do_preview(tbl regclass, col name, model text, options jsonb) IS 'the work of warp.preview';

CREATE OR REPLACE FUNCTION warp.preview(tbl regclass, col name, model text, options jsonb DEFAULT NULL) RETURNS jsonb
    LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.preview(tbl regclass, col name, model text, options jsonb) IS 'what warp.run would do with the same arguments; changes nothing';

CREATE OR REPLACE FUNCTION warp._do_preview_layers(layers jsonb, model text, options jsonb) RETURNS jsonb
    LANGUAGE plpgsql STABLE AS $$
DECLARE
    path pg_catalog.text := pg_catalog.current_setting('search_path');
BEGIN
    options := warp._job_options(options, 'warp.preview_layers');
    RETURN warp._preview(warp._many_layers(layers, model, path), model, options, path);
END
$$;
COMMENT ON FUNCTION warp._do_preview_layers(layers jsonb, model text, options jsonb) IS 'the work of warp.preview_layers';

CREATE OR REPLACE FUNCTION warp.preview_layers(layers jsonb, model text, options jsonb DEFAULT NULL) RETURNS jsonb
    LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.preview_layers(layers jsonb, model text, options jsonb) IS 'what warp.run_layers would do with the same arguments; changes nothing';

CREATE OR REPLACE FUNCTION warp._pending_batches(layers warp._jobs[], plan jsonb, only_batch integer DEFAULT NULL)
    RETURNS TABLE (layer integer, batch integer, keys text[], sources geometry[], junctions bytea) LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT (SELECT l.layer FROM unnest(layers) AS l WHERE l.uid = b.job), b.batch, b.keys, b.sources, b.junctions
    FROM warp._own_batches AS b
    WHERE b.job = ANY (ARRAY(SELECT l.uid FROM unnest(layers) AS l)) AND b.done_at IS NULL
        AND (b.batch = only_batch) IS NOT FALSE
    UNION ALL
    SELECT b.layer, b.batch, b.keys, b.sources, b.junctions FROM warp._cut_batches(plan) AS b;
END;
COMMENT ON FUNCTION warp._pending_batches(layers warp._jobs[], plan jsonb, only_batch integer) IS 'the batches that a job has yet to write';

CREATE OR REPLACE FUNCTION warp._extent(geoms geometry[]) RETURNS geometry LANGUAGE sql IMMUTABLE
RETURN (SELECT ST_Extent(geom)::geometry FROM pg_catalog.unnest(geoms) AS geom);
COMMENT ON FUNCTION warp._extent(geoms geometry[]) IS 'the box around a batch';
CREATE TYPE warp._finding AS (layer integer, total bigint, names text[], detail text);
COMMENT ON TYPE warp._finding IS 'the rows of a layer that fail a check: their number, and the keys of up to 100';

CREATE OR REPLACE FUNCTION warp._refuse_invalidated(job warp._jobs, names text[], total bigint, remedy text) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF total > 0 THEN
        RAISE data_exception USING
            MESSAGE = format('model "%s" would turn %s valid %s of table %s invalid: %s = %s', job.model, total,
                CASE total WHEN 1 THEN 'geometry' ELSE 'geometries' END, job.tbl,
                (warp._fragments_of(job)).key_names, warp._listed(names, total)),
            HINT = CASE remedy
                WHEN 'tolerance' THEN 'Long edges stay straight while the map bends. '
                    'Let them bend with a small option "tolerance", such as a millimetre.'
                WHEN 'grid' THEN 'Rounding does that. Use a finer "grid", or correct those rows.'
                ELSE 'See warp.preview and warp.folds. Correct the controls or those rows, and call again.' END;
    END IF;
END
$$;
COMMENT ON FUNCTION warp._refuse_invalidated(job warp._jobs, names text[], total bigint, remedy text) IS
    'raises the error for geometries that would become invalid, if there are any';

CREATE OR REPLACE FUNCTION warp._check_batches(job warp._jobs) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    part record;
    names text[];
    total bigint := 0;
    remedy text;
BEGIN
    FOR part IN
        SELECT warp._key_names(b.keys, w.invalidated) AS names, cardinality(w.invalidated) AS total, w.remedy
        FROM warp._own_batches AS b, warp._warp_batch(b.keys, b.sources, b.sources, b.junctions,
            warp.load($1.model, $1.version), $1.junction_tolerance, false, $1.settings, coalesce(b.angles, '{}')) AS w
        WHERE b.job = $1.uid AND b.done_at IS NULL AND cardinality(w.invalidated) > 0
    LOOP
        names := names[:100] || part.names;
        total := total + part.total;
        remedy := greatest(remedy, part.remedy);
    END LOOP;
    PERFORM warp._refuse_invalidated(job, names, total, remedy);
END
$$;
COMMENT ON FUNCTION warp._check_batches(job warp._jobs) IS
    'refuses a layer whose remaining batches would turn a valid geometry invalid';

CREATE OR REPLACE FUNCTION warp._displaced(model warp.model, settings jsonb, points geometry) RETURNS geometry
    LANGUAGE c IMMUTABLE STRICT AS 'MODULE_PATHNAME', 'warp_displaced';
COMMENT ON FUNCTION warp._displaced(model warp.model, settings jsonb, points geometry) IS 'those points that a model does not keep in place; NULL if there are none';

CREATE OR REPLACE FUNCTION warp._touched_points(
    model warp.model, settings jsonb, points geometry, sources geometry[], tolerance float8
) RETURNS TABLE (place integer, point text)
    LANGUAGE c IMMUTABLE STRICT ROWS 1 AS 'MODULE_PATHNAME', 'warp_touched_points';
COMMENT ON FUNCTION warp._touched_points( model warp.model, settings jsonb, points geometry, sources geometry[], tolerance float8 ) IS 'the rows of a batch that would be pulled off one of those points';

CREATE OR REPLACE FUNCTION warp._displaced_blocks(layers warp._jobs[]) RETURNS SETOF geometry
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    points text := warp._protected_points(layers);
BEGIN
    IF points IS NOT NULL THEN
        RETURN QUERY EXECUTE warp._statement($query$
            SELECT block FROM (
                SELECT warp._displaced(warp.load($1.model, $1.version), $1.settings, @postgis@.st_collect(ARRAY(
                    SELECT @postgis@.st_force2d(geom) FROM unnest(members) AS geom)))
                FROM (
                    SELECT array_agg(geom)
                    FROM (SELECT geom, row_number() OVER (ORDER BY geom) FROM (@points@) AS p (geom)) AS p
                    GROUP BY row_number / 4096
                ) AS blocks (members)
                OFFSET 0
            ) AS displaced (block)
            WHERE block IS NOT NULL
            $query$, jsonb_build_object('postgis', warp._postgis(), 'points', points))
        USING layers[1];
    END IF;
END
$$;
COMMENT ON FUNCTION warp._displaced_blocks(layers warp._jobs[]) IS 'the protected points that a job''s model would move';

CREATE OR REPLACE FUNCTION warp._rows_on_protected(layers warp._jobs[], plan jsonb, only_batch integer DEFAULT NULL)
    RETURNS SETOF warp._finding LANGUAGE sql STABLE SET jit = off
BEGIN ATOMIC
    WITH blocks AS MATERIALIZED (SELECT block FROM warp._displaced_blocks(layers) AS block),
    hits AS MATERIALIZED (
        SELECT b.layer, b.batch, cardinality(h.places) AS total, warp._key_names(b.keys, h.places) AS names, h.point
        FROM (
            SELECT *, ST_Expand(warp._extent(sources), (layers[1]).junction_tolerance) AS reach
            FROM warp._pending_batches(layers, plan, only_batch) WHERE EXISTS (SELECT FROM blocks) OFFSET 0
        ) AS b, LATERAL (
            SELECT array_agg(DISTINCT t.place), min(t.point)
            FROM (SELECT block FROM blocks WHERE block && b.reach OFFSET 0) AS near,
                warp._touched_points(warp.load((layers[1]).model, (layers[1]).version), (layers[1]).settings,
                    near.block, b.sources, (layers[1]).junction_tolerance) AS t
        ) AS h (places, point)
        WHERE h.places IS NOT NULL
    )
    SELECT l.layer, sum(total),
        ARRAY(SELECT name FROM hits AS h, pg_catalog.unnest(names) AS name WHERE h.layer = l.layer
            ORDER BY batch, name LIMIT 100),
        min(point)
    FROM hits JOIN pg_catalog.unnest(layers) AS l USING (layer)
    
    WHERE l.source_column::bigint = l.target_column::bigint
        OR (SELECT m.source_srid = m.target_srid FROM warp._model_of(l) AS m)
    GROUP BY l.layer ORDER BY l.layer;
END;
COMMENT ON FUNCTION warp._rows_on_protected(layers warp._jobs[], plan jsonb, only_batch integer) IS
    'the rows that a job would pull off protected points, and one such point';

CREATE OR REPLACE FUNCTION warp._check_protected(layers warp._jobs[], only_batch integer DEFAULT NULL) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    finding warp._finding;
    job warp._jobs;
    model warp.models;
BEGIN
    IF warp._protected_points(layers) IS NULL THEN
        RETURN;
    END IF;
    FOR finding IN SELECT * FROM warp._rows_on_protected(layers, NULL, only_batch) LOOP
        SELECT * INTO job FROM unnest(layers) AS l WHERE l.layer = finding.layer;
        model := warp._model_of(job);
        RAISE restrict_violation USING
            MESSAGE = format('model "%s" would move %s %s of table %s off protected points: %s = %s', job.model,
                finding.total, CASE finding.total WHEN 1 THEN 'geometry' ELSE 'geometries' END, job.tbl,
                (warp._fragments_of(job)).key_names, warp._listed(finding.names, finding.total)),
            DETAIL = format('One of those points is %s.', finding.detail),
            HINT = CASE WHEN model.source_srid <> model.target_srid
                THEN 'To change the SRID, write to another column with "into", or call warp.unprotect first.'
                ELSE concat(CASE WHEN job.batches > 0 THEN format('CALL warp.undo(%s). ', job.id) END, format(
                    'Pin them first: SELECT warp.save(%1$L, warp.pin(warp.load(%1$L), '
                        '(SELECT %2$s.ST_Collect(geom) FROM (%3$s) AS p (geom))));',
                    job.model, warp._postgis(), warp._protected_points(layers))) END;
    END LOOP;
END
$$;
COMMENT ON FUNCTION warp._check_protected(layers warp._jobs[], only_batch integer) IS 'refuses a job that would move a vertex which lies on a protected point';

CREATE OR REPLACE FUNCTION warp._planarity_faults(
    model warp.model, settings jsonb, sources geometry[], results geometry[], other_sources geometry[],
    other_results geometry[]
) RETURNS integer[] LANGUAGE c IMMUTABLE AS 'MODULE_PATHNAME', 'warp_planarity_faults';
COMMENT ON FUNCTION warp._planarity_faults( model warp.model, settings jsonb, sources geometry[], results geometry[], other_sources geometry[], other_results geometry[] ) IS
    'the nodes or edges of a batch that would meet or pass those of another; or each other, if that is NULL';

CREATE OR REPLACE FUNCTION warp._invalidated_edges(layers warp._jobs[], plan jsonb) RETURNS SETOF warp._finding
    LANGUAGE sql STABLE SET jit = off SET enable_nestloop = off
BEGIN ATOMIC
    WITH parts AS MATERIALIZED (
        SELECT l.layer, l.settings ->> 'topology' AS part, c.relnamespace AS topology
        FROM pg_catalog.unnest(layers) AS l JOIN pg_catalog.pg_class AS c ON c.oid = l.tbl::oid
        WHERE l.settings ->> 'topology' IN ('node', 'edge')
    ),
    batches AS MATERIALIZED (
        SELECT row_number() OVER () AS number, p.*, b.batch, b.keys, b.sources, w.results,
            ST_Expand(box, greatest(ST_XMax(box) - ST_XMin(box), ST_YMax(box) - ST_YMin(box)) / 10) AS reach
        FROM warp._pending_batches(layers, plan) AS b JOIN parts AS p USING (layer), warp._extent(b.sources) AS box,
            warp._warp_batch(b.keys, b.sources, b.sources, b.junctions,
                warp.load((layers[1]).model, (layers[1]).version),
                (layers[1]).junction_tolerance, true, (layers[p.layer]).settings, '{}') AS w
    ),
    boxes AS MATERIALIZED (SELECT number, topology, reach FROM batches),
    pairs AS MATERIALIZED (
        SELECT a.number AS own, b.number AS other FROM boxes AS a JOIN boxes AS b USING (topology)
        WHERE a.reach && b.reach
    ),
    faults AS MATERIALIZED (
        SELECT DISTINCT a.layer, a.batch, (warp._key_names(a.keys, ARRAY[place]))[1] AS name
        FROM pairs JOIN batches AS a ON a.number = own JOIN batches AS b ON b.number = other,
            pg_catalog.unnest(warp._planarity_faults(warp.load((layers[1]).model, (layers[1]).version),
                (layers[1]).settings, a.sources, a.results, CASE WHEN own <> other THEN b.sources END, b.results))
                    AS place
    )
    SELECT layer, count(*), (array_agg(name ORDER BY batch, name))[:100], NULL::text FROM faults
    GROUP BY layer ORDER BY layer DESC;
END;
COMMENT ON FUNCTION warp._invalidated_edges(layers warp._jobs[], plan jsonb) IS 'the edges and nodes with which a job would leave a topology invalid';

CREATE OR REPLACE FUNCTION warp._has_topology(layers warp._jobs[]) RETURNS boolean LANGUAGE sql IMMUTABLE
RETURN EXISTS (SELECT FROM pg_catalog.unnest(layers) AS l WHERE l.settings ? 'topology');
COMMENT ON FUNCTION warp._has_topology(layers warp._jobs[]) IS 'whether a job warps a PostGIS topology';

CREATE OR REPLACE FUNCTION warp._check_topologies(layers warp._jobs[]) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    finding warp._finding;
    job warp._jobs;
BEGIN
    FOR finding IN SELECT * FROM warp._invalidated_edges(layers, NULL) WHERE warp._has_topology(layers) LOOP
        job := layers[finding.layer];
        RAISE data_exception USING
            MESSAGE = format('model "%s" would bring %s rows of table %s onto or across their neighbours: %s = %s',
                job.model, finding.total, job.tbl, (warp._fragments_of(job)).key_names,
                warp._listed(finding.names, finding.total)),
            HINT = 'Let long edges bend, with a small option "tolerance". If that does not help, see warp.folds, '
                'or use a finer "grid" or "junction_tolerance".';
    END LOOP;
END
$$;
COMMENT ON FUNCTION warp._check_topologies(layers warp._jobs[]) IS 'refuses a job that would leave a PostGIS topology invalid';

CREATE OR REPLACE FUNCTION warp._draft_key(tbl regclass, names jsonb) RETURNS warp._column_ref[]
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    columns warp._column_ref[];
BEGIN
    IF names IS NULL THEN
        columns := warp._primary_key(tbl);
        IF columns IS NULL THEN
            RAISE invalid_table_definition USING MESSAGE = format('table %s has no primary key', tbl),
                HINT = 'A job needs one to find each row again. Add one, or name a unique key in the option "key".';
        END IF;
    ELSE
        PERFORM warp._column(tbl, name) FROM warp._names(names) AS name;
        columns := ARRAY(SELECT warp._column_at(tbl, warp._column_number(tbl, name)) FROM warp._names(names) AS name);
        IF NOT warp._is_unique(tbl, columns) THEN
            RAISE invalid_table_definition USING
                MESSAGE = format('table %s has no unique index on just %s', tbl, names),
                HINT = 'A job needs one to find each row again. Create it with CREATE UNIQUE INDEX.';
        END IF;
    END IF;
    RETURN columns;
END
$$;
COMMENT ON FUNCTION warp._draft_key(tbl regclass, names jsonb) IS 'the columns by which a job finds the rows of a table again';

CREATE OR REPLACE FUNCTION warp._draft_angle(job warp._jobs, given jsonb) RETURNS warp._jobs
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    angle jsonb := warp._checked_options(given, 'the option "angle"',
        '{"column": "string", "unit": "string", "clockwise": "boolean", "zero": "string"}');
    col name := angle ->> 'column';
    declared record;
    is_signed boolean;
BEGIN
    PERFORM warp._require(col, 'the "column" of an angle'), warp._check_angle(angle);
    declared := warp._column(job.tbl, col);
    IF declared.base_type <> ALL ('{int2, int4, int8, float4, float8, numeric}'::regtype[]::oid[]) THEN
        RAISE datatype_mismatch USING
            MESSAGE = format('column "%s" of table %s is of type %s, which cannot be an angle',
            col, job.tbl, declared.base_type::regtype);
    END IF;
    PERFORM warp._require_writable(job.tbl, col);
    job.angle_column := warp._column_at(job.tbl, warp._column_number(job.tbl, col));
    EXECUTE format('SELECT EXISTS (SELECT FROM %s WHERE %I < 0)', warp._table_name(job.tbl), col) INTO is_signed;
    job.settings := job.settings || angle - 'column' || jsonb_build_object('signed', is_signed, 'decimals', CASE
        WHEN declared.base_type = ANY ('{int2, int4, int8}'::regtype[]::oid[]) THEN 0
        -- The low 11 bits of a numeric's modifier, less its header, are its scale, with a sign.
        WHEN declared.base_type = 'numeric'::regtype AND declared.modifier >= 0
            THEN least(6, greatest(0, ((declared.modifier - 4) & 2047 # 1024) - 1024))
        -- A real would round 359.99999 up to a whole circle.
        WHEN declared.base_type = 'float4'::regtype AND lower(angle ->> 'unit') IS DISTINCT FROM 'radians' THEN 4
        ELSE 6 END);
    RETURN job;
END
$$;
COMMENT ON FUNCTION warp._draft_angle(job warp._jobs, given jsonb) IS 'a layer with its option angle';

CREATE OR REPLACE FUNCTION warp._check_angle(angle jsonb) RETURNS boolean
    LANGUAGE c IMMUTABLE STRICT AS 'MODULE_PATHNAME', 'warp_check_angle';
COMMENT ON FUNCTION warp._check_angle(angle jsonb) IS 'refuses an unknown unit or zero of angles';

CREATE OR REPLACE FUNCTION warp._check_filter(tbl regclass, filter text, path text) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    queries CONSTANT text[] := ARRAY(
        SELECT format('SELECT FROM %s AS t WHERE %s LIMIT 0', warp._table_name(tbl), format(form, filter))
        FROM unnest(ARRAY[E'(%s\n)', E'%s\n']) AS form);
    query text;
    probe refcursor;
BEGIN
    IF length(filter) > 100000 THEN
        RAISE program_limit_exceeded USING MESSAGE = 'the option "where" can have at most 100000 characters',
            HINT = 'Put a long list into a table, and select from that.';
    END IF;
    PERFORM set_config('search_path', path, true);
    FOREACH query IN ARRAY queries LOOP
        OPEN probe FOR EXECUTE query;
        CLOSE probe;
    END LOOP;
EXCEPTION WHEN syntax_error OR undefined_column OR undefined_table OR datatype_mismatch OR invalid_cursor_definition
    THEN
    RAISE USING ERRCODE = SQLSTATE,
        MESSAGE = pg_catalog.format('the option "where" is no condition on table %s: %s', tbl, SQLERRM),
        HINT = 'Give one SQL condition, with the plain names of the table''s columns.';
END
$$;
COMMENT ON FUNCTION warp._check_filter(tbl regclass, filter text, path text) IS 'refuses an option where that is not one condition on a table''s rows';

CREATE OR REPLACE FUNCTION warp._draft_layer(request warp._layer_request, job warp._jobs, path text)
    RETURNS warp._jobs LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    tbl regclass := request.tbl;
    target name := coalesce(request.options ->> 'into', request.col);
BEGIN
    PERFORM warp._spatial_srid(tbl, request.col), warp._spatial_srid(tbl, target);
    job.tbl := tbl;
    job.source_column := warp._column_at(tbl, warp._column_number(tbl, request.col));
    job.target_column := warp._column_at(tbl, warp._column_number(tbl, target));
    job.key_columns := warp._draft_key(tbl, request.options -> 'key');
    job.settings := job.settings || jsonb_strip_nulls(jsonb_build_object('where', request.options -> 'where',
        'topology', request.options -> 'topology', 'key', nullif(request.options ? 'key', false)));
    IF request.options ? 'angle' THEN
        job := warp._draft_angle(job, request.options -> 'angle');
    END IF;
    IF job.target_column = ANY (job.key_columns) OR job.angle_column = ANY (job.key_columns) THEN
        RAISE invalid_table_definition USING
            MESSAGE = format('column "%s" is part of the %s of table %s',
                CASE WHEN job.target_column = ANY (job.key_columns)
                THEN target ELSE warp._column_name(tbl, job.angle_column) END,
                CASE WHEN job.settings ? 'key' THEN 'key' ELSE 'primary key' END, tbl),
            HINT = 'Write to another column with the option "into".';
    END IF;
    IF EXISTS (SELECT FROM warp._heirs(tbl)) THEN
        RAISE wrong_object_type USING
            MESSAGE = format('other tables inherit from table %s, and its primary key does not cover them', tbl),
            HINT = 'Run a job on each of them, or use partitions.';
    END IF;
    IF target <> request.col AND warp._is_protected(tbl, target) THEN
        RAISE restrict_violation USING MESSAGE = format('column "%s" of table %s is protected', target, tbl),
            HINT = 'Write to another column, or call warp.unprotect.';
    END IF;
    IF job.settings ? 'where' THEN
        PERFORM warp._check_filter(tbl, job.settings ->> 'where', path);
    END IF;
    RETURN job;
END
$$;
COMMENT ON FUNCTION warp._draft_layer(request warp._layer_request, job warp._jobs, path text) IS 'one layer of a job, from what all its layers have in common';

CREATE OR REPLACE FUNCTION warp._refuse_overlap(layers warp._jobs[]) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    shared record;
BEGIN
    WITH uses AS MATERIALIZED (
        SELECT l.layer, l.tbl::regclass, warp._column_name(l.tbl, c.col) AS col, c.is_written
        FROM unnest(layers) AS l, LATERAL (
            VALUES (l.source_column, false), (l.target_column, true), (l.angle_column, true)
        ) AS c (col, is_written)
    )
    SELECT a.tbl, a.col INTO shared
    FROM uses AS a, unnest(warp._relatives(a.tbl)) AS relative, uses AS b
    WHERE a.is_written AND b.tbl = relative AND b.col = a.col AND b.layer <> a.layer LIMIT 1;
    IF FOUND THEN
        RAISE duplicate_column USING
            MESSAGE = format('column "%s" of table %s is written by one layer, and used by another', shared.col,
                shared.tbl),
            HINT = 'Name each column once. A partitioned table stands for all its partitions.';
    END IF;
END
$$;
COMMENT ON FUNCTION warp._refuse_overlap(layers warp._jobs[]) IS 'refuses layers that would warp a column twice, or under each other';

CREATE OR REPLACE FUNCTION warp._require_srids(layers warp._jobs[], requests warp._layer_request[]) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    job warp._jobs := layers[1];
    model warp.models := warp._model_of(job);
    way_out text;
BEGIN
    FOREACH job IN ARRAY layers LOOP
        way_out := CASE WHEN requests[job.layer].is_found
            THEN ' To leave a table out of a schema, name it in "except".' END;
        PERFORM warp._require_srid(job.tbl, warp._column_name(job.tbl, job.source_column), model.source_srid, 'sources',
            concat('Use a model that starts from the column''s SRID.', way_out), takes_geography => true);
        PERFORM warp._require_srid(job.tbl, warp._column_name(job.tbl, job.target_column), model.target_srid, 'targets',
            concat('Add a column that has the targets'' SRID, and name it in the option "into".', way_out),
            takes_geography => true);
    END LOOP;
    PERFORM warp._warn_of_grid((job.settings -> 'grid')::float8, model.target_srid);
END
$$;
COMMENT ON FUNCTION warp._require_srids(layers warp._jobs[], requests warp._layer_request[]) IS 'refuses a new job whose columns do not suit its model';

CREATE OR REPLACE FUNCTION warp._draft_job(requests warp._layer_request[], model text, options jsonb, path text)
    RETURNS warp._jobs[] LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    newest warp.models := warp._newest(model);
    millimetre float8 := warp._millimetre(newest.source_srid);
    job warp._jobs;
    layers warp._jobs[];
BEGIN
    job.model := model;
    job.version := newest.version;
    job.digest := newest.digest;
    job.junction_tolerance := coalesce((options -> 'junction_tolerance')::float8, millimetre);
    job.layers := cardinality(requests);
    job.settings := jsonb_strip_nulls(jsonb_build_object(
        'tolerance', options -> 'tolerance', 'grid', options -> 'grid', 'millimetre', millimetre,
        'keep_sides', nullif(coalesce((options -> 'keep_sides')::boolean, job.layers > 1), false)));
    FOR place IN 1..job.layers LOOP
        job.layer := place;
        layers[place] := warp._draft_layer(requests[place], job, path);
    END LOOP;
    PERFORM warp._refuse_overlap(layers) WHERE job.layers > 1;
    RETURN layers;
END
$$;
COMMENT ON FUNCTION warp._draft_job(requests warp._layer_request[], model text, options jsonb, path text) IS 'the layers of the job that some arguments ask for, not yet stored';

CREATE OR REPLACE FUNCTION warp._conflicting_jobs(job warp._jobs) RETURNS SETOF warp._jobs
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    relatives oid[] := warp._relatives(job.tbl);
    source_name name := warp._column_name(job.tbl, job.source_column);
    target_name name := warp._column_name(job.tbl, job.target_column);
BEGIN
    RETURN QUERY SELECT j.* FROM warp._own_jobs AS j
    WHERE j.tbl::oid = ANY (relatives) AND j.id IS DISTINCT FROM job.id AND (
        warp._column_name(j.tbl, j.target_column) = target_name
        OR j.state = 'running' AND (
            warp._column_name(j.tbl, j.target_column) = source_name
            OR warp._column_name(j.tbl, j.source_column) = target_name
        )
    );
END
$$;
COMMENT ON FUNCTION warp._conflicting_jobs(job warp._jobs) IS
    'the other jobs that have written a job''s column, or are using one of its columns now';

CREATE OR REPLACE FUNCTION warp._models_agree(one warp.model, other warp.model, tolerance float8) RETURNS boolean
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_models_agree';
COMMENT ON FUNCTION warp._models_agree(one warp.model, other warp.model, tolerance float8) IS 'whether two models do the same, at and between the controls of both';

CREATE OR REPLACE FUNCTION warp._does_the_same(job warp._jobs, earlier warp._jobs) RETURNS boolean
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    kept warp.models;
    part warp._batches;
BEGIN
    IF job.digest = earlier.digest THEN
        RETURN true;
    END IF;
    kept := warp._model_of(earlier);
    IF kept.name IS NOT NULL THEN
        RETURN warp._models_agree(warp.load(job.model, job.version), warp.load(kept.name, kept.version),
            warp._millimetre(kept.target_srid) / 10);
    END IF;
    -- The earlier model has been dropped, but the undo data shows what it did.
    SELECT * INTO part FROM warp._own_batches AS b WHERE b.job = earlier.uid AND b.rows_changed > 0
    ORDER BY b.rows_changed DESC, b.batch LIMIT 1;
    BEGIN
        RETURN (
            SELECT bool_and(warp._fingerprint(u.result) = u.expected) IS TRUE
            FROM warp._warp_batch(part.keys, part.sources, coalesce(part.replaced, part.sources), part.junctions,
                    warp.load($1.model, $1.version), earlier.junction_tolerance, true, earlier.settings,
                    coalesce(part.angles, '{}')) AS w,
                unnest(w.results, warp._expected(part)) AS u (result, expected)
        );
    EXCEPTION WHEN data_exception THEN
        RETURN false;
    END;
END
$$;
COMMENT ON FUNCTION warp._does_the_same(job warp._jobs, earlier warp._jobs) IS 'whether a job''s model does what an earlier job''s did, under any name';

CREATE OR REPLACE FUNCTION warp._refuse_if_same(job warp._jobs, earlier warp._jobs, message text, hint text) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT warp._does_the_same(job, earlier) THEN
        RETURN;
    ELSIF (job.model, job.version) = (earlier.model, earlier.version) THEN
        RAISE duplicate_object USING MESSAGE = message, HINT = hint;
    END IF;
    RAISE duplicate_object USING MESSAGE = message, HINT = hint,
        DETAIL = format('Version %s of model "%s" does the same as version %s of model "%s".', job.version, job.model,
            earlier.version, earlier.model);
END
$$;
COMMENT ON FUNCTION warp._refuse_if_same(job warp._jobs, earlier warp._jobs, message text, hint text) IS 'raises an error if a job would do what an earlier one did';

CREATE OR REPLACE FUNCTION warp._may_share_rows(job warp._jobs, earlier warp._jobs) RETURNS boolean
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET enable_nestloop = off SET jit = off AS $$
BEGIN
    IF NOT (job.settings ? 'where' AND earlier.settings ? 'where' AND earlier.has_undo_data)
        OR job.key_columns::bigint[] <> earlier.key_columns::bigint[] OR NOT warp._has_all_batches(earlier) THEN
        RETURN true;
    END IF;
    -- Before the job has its batches, nothing speaks against it.
    RETURN job.uid IS NOT NULL AND EXISTS (
        SELECT FROM warp._row_marks(job.uid, false) AS mark JOIN warp._row_marks(earlier.uid, true) AS other (mark)
        USING (mark));
END
$$;
COMMENT ON FUNCTION warp._may_share_rows(job warp._jobs, earlier warp._jobs) IS 'false if two jobs have filters, and are known to cover different rows';

CREATE OR REPLACE FUNCTION warp._refuse_repeat(job warp._jobs) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    other warp._jobs;
BEGIN
    FOR other IN
        SELECT DISTINCT ON (j.digest) * FROM warp._conflicting_jobs(job) AS j
        WHERE CASE WHEN j.state IN ('done', 'abandoned') THEN warp._may_share_rows(job, j) END
        ORDER BY j.digest, j.started_at DESC
    LOOP
        PERFORM warp._refuse_if_same(job, other,
            format('job %s has already run version %s of model "%s" on %scolumn "%s" of table %s', other.id,
                other.version, other.model, CASE other.state WHEN 'abandoned' THEN 'part of ' END,
                warp._column_name(other.tbl, other.target_column), other.tbl::regclass),
            'To warp it a second time, set the option "again" to true.');
    END LOOP;
END
$$;
COMMENT ON FUNCTION warp._refuse_repeat(job warp._jobs) IS 'refuses a job that has been run on its column already';

CREATE OR REPLACE FUNCTION warp._holds_output(job warp._jobs, earlier warp._jobs) RETURNS boolean
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    fragments warp._fragments := warp._fragments_of(job);
    sample record;
BEGIN
    fragments.target := fragments.source;
    BEGIN
        sample := warp._job_sample(earlier);
        RETURN array_length(sample.keys, 2) = cardinality(job.key_columns)
            AND 2 * cardinality(warp._missing(fragments, sample.keys, sample.fingerprints))
                <= cardinality(sample.fingerprints);
    EXCEPTION WHEN data_exception OR integrity_constraint_violation THEN
        -- Its keys are not of this table's type.
        RETURN false;
    END;
END
$$;
COMMENT ON FUNCTION warp._holds_output(job warp._jobs, earlier warp._jobs) IS 'whether a job would read what an earlier job wrote, under the same keys';

CREATE OR REPLACE FUNCTION warp._refuse_copy(job warp._jobs) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    own pg_class := (SELECT c FROM pg_class AS c WHERE c.oid = job.tbl::oid);
    own_name text := warp._table_name(job.tbl);
    -- Of a long row of staging tables, only the last few are looked into.
    finished_left integer := 20;
    other warp._jobs;
    is_orphan boolean;
BEGIN
    FOR other IN
        SELECT * FROM warp._own_jobs AS j
        WHERE j.state <> 'undone' AND j.target_column <> job.target_column AND NOT warp._is_face(ROW(j.*)::warp._jobs)
            AND (j.state = 'running' OR j.table_name = own_name OR j.tbl = job.tbl OR warp._owner_of(j.tbl) IS NULL)
            AND (j.table_owner = own.relowner OR j.started_by = warp._current_role() OR j.tbl = job.tbl
                OR j.table_name = own_name AND has_schema_privilege(j.table_owner::oid, own.relnamespace, 'CREATE'))
        ORDER BY (j.table_name = own_name) IS TRUE DESC, j.started_at DESC
    LOOP
        is_orphan := warp._column_name(other.tbl, other.source_column) IS NULL;
        IF other.state <> 'done' AND other.table_name IS NOT NULL
            AND (is_orphan AND (other.state = 'running' OR other.tbl = job.tbl)
                OR other.table_name = own_name AND other.tbl <> job.tbl)
            -- A later job on its successor shows that the matter has been seen to.
            AND NOT EXISTS (
                SELECT FROM warp._own_jobs AS j
                WHERE (j.table_name, j.digest) = (other.table_name, other.digest) AND j.started_at > other.started_at
                    AND j.state <> 'undone' AND j.tbl <> other.tbl
            )
        THEN
            PERFORM warp._refuse_if_same(job, other,
                format('job %s was left unfinished with model "%s" on table %s, which has been dropped or replaced',
                    other.id, other.model, other.table_name),
                format('If table %s is a copy of that one, it is partly warped: reload it first. To warp all its rows, '
                    'set the option "again" to true.', job.tbl::regclass)
                || CASE WHEN other.table_name = own_name THEN ''
                    ELSE format(' If it is unrelated, CALL warp.forget(%s).', other.id) END);
        ELSIF other.state = 'running' OR finished_left > 0 THEN
            finished_left := finished_left - 1;
            PERFORM warp._refuse_if_same(job, other,
                format('column "%s" of table %s holds geometries that job %s has already warped with model "%s"',
                    warp._column_name(job.tbl, job.source_column), job.tbl::regclass, other.id, other.model),
                'To warp them a second time, set the option "again" to true.')
            WHERE warp._holds_output(job, other);
        END IF;
    END LOOP;
END
$$;
COMMENT ON FUNCTION warp._refuse_copy(job warp._jobs) IS
    'refuses a job on what may be a copy of a table that is warped, or half warped';

CREATE OR REPLACE FUNCTION warp._looks_warped(geom geometry, original geometry, warped geometry) RETURNS boolean
    LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN EXISTS (
    SELECT FROM (VALUES (geom::box3d, original::box3d, warped::box3d)) AS boxes (now, was, put), LATERAL (VALUES
        (ST_XMin(now), ST_XMin(was), ST_XMin(put)), (ST_XMax(now), ST_XMax(was), ST_XMax(put)),
        (ST_YMin(now), ST_YMin(was), ST_YMin(put)), (ST_YMax(now), ST_YMax(was), ST_YMax(put))
    ) AS sides (now_at, was_at, put_at)
    WHERE abs(now_at - put_at) < abs(was_at - put_at) / 2
);
COMMENT ON FUNCTION warp._looks_warped(geom geometry, original geometry, warped geometry) IS
    'whether an edited geometry is nearer to its warped form than to its original';

CREATE OR REPLACE FUNCTION warp._refuse_left_rows(job warp._jobs) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    fragments warp._fragments := warp._fragments_of(job);
    other warp._jobs;
    part warp._batches;
    is_warped boolean;
BEGIN
    FOR other IN
        SELECT * FROM warp._conflicting_jobs(job) AS j
        WHERE j.state = 'undone' AND j.has_undo_data AND job.source_column = job.target_column
    LOOP
        CONTINUE WHEN NOT warp._does_the_same(job, other);
        -- They may have other keys now.
        EXECUTE warp._statement(
            'SELECT EXISTS (SELECT FROM @tbl@ AS t WHERE warp._fingerprint(@source@) = ANY ($1))', fragments)
        INTO is_warped USING ARRAY(SELECT unnest(b.fingerprints) FROM warp._own_batches AS b WHERE b.job = other.uid);
        FOR part IN
            SELECT * FROM warp._own_batches AS b
            WHERE b.job = other.uid AND other.key_columns::bigint[] = $1.key_columns::bigint[]
        LOOP
            is_warped := is_warped OR EXISTS (
                SELECT FROM warp._reread(fragments, part, part.written, locking => '') AS fresh,
                    unnest(fresh.places, fresh.sources) AS now (place, geom)
                JOIN unnest(part.sources) WITH ORDINALITY AS was (geom, place) USING (place)
                WHERE warp._looks_warped(now.geom, was.geom, warp.apply(was.geom, warp.load($1.model, $1.version)))
            );
        END LOOP;
        IF is_warped THEN
            RAISE duplicate_object USING
                MESSAGE = format('job %s has already run model "%s" on rows of table %s that its undo did not restore',
                    other.id, other.model, job.tbl::regclass),
                HINT = 'To warp those a second time, set the option "again" to true.';
        END IF;
    END LOOP;
END
$$;
COMMENT ON FUNCTION warp._refuse_left_rows(job warp._jobs) IS 'refuses a job if an undo has left rows that it has warped already';

-- In place of: CREATE TYPE warp._progress
ALTER TYPE warp._progress ADD ATTRIBUTE keeps_edits boolean, ADD ATTRIBUTE stalled_at timestamptz,
    ADD ATTRIBUTE last_batch integer;
COMMENT ON TYPE warp._progress IS 'where one connection has got to in a job';

CREATE OR REPLACE FUNCTION warp._warn_of_triggers(job warp._jobs) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    source_name text := warp._column_name(job.tbl, job.source_column);
    target_name text := warp._column_name(job.tbl, job.target_column);
    given text[];
BEGIN
    FOR given IN
        SELECT DISTINCT t.arguments FROM warp._triggers AS t
        WHERE t.tbl = ANY (warp._relatives(job.tbl)) AND t.function_name = '_attached'
    LOOP
        IF given[2] = source_name AND given[3] = source_name THEN
            RAISE WARNING 'column "%" is attached: rows that its trigger has warped already are warped again',
                source_name
                USING HINT = 'So are stored coordinates that are inserted later, as by a split, until warp.detach.';
        ELSIF given[2] = source_name THEN
            RAISE NOTICE 'this column is attached: any rows that its trigger has warped already are warped again';
        ELSIF given[2] = target_name AND given[3] = source_name AND given[4] IS DISTINCT FROM 'follow' THEN
            RAISE WARNING 'updates of column "%" do not reach column "%"', source_name, target_name
                USING HINT = 'Call warp.attach again, with the option "follow".';
        END IF;
    END LOOP;
END
$$;
COMMENT ON FUNCTION warp._warn_of_triggers(job warp._jobs) IS 'tells of a trigger of warp.attach that works against a job';

CREATE OR REPLACE FUNCTION warp._store_layers(layers warp._jobs[]) RETURNS bigint
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    now CONSTANT timestamptz := clock_timestamp();
    job warp._jobs;
BEGIN
    FOREACH job IN ARRAY layers LOOP
        job.state := 'running';
        job.has_undo_data := true;
        job.batches := 0;
        job.rows_total := 0;
        job.started_by := warp._current_role();
        job.started_at := now;
        job.resumed_at := now;
        job.uid := hashtextextended(gen_random_uuid()::text, 0);
        -- The sequence may lag behind jobs that came from elsewhere.
        LOOP
            INSERT INTO warp._new_jobs SELECT (job).* ON CONFLICT DO NOTHING;
            EXIT WHEN FOUND;
            IF job.layer > 1 OR EXISTS (SELECT FROM warp._conflicting_jobs(job) WHERE state = 'running') THEN
                RAISE duplicate_object USING MESSAGE = format('another job is running on table %s', job.tbl);
            END IF;
        END LOOP;
    END LOOP;
    RETURN (SELECT j.id FROM warp._own_jobs AS j WHERE j.uid = job.uid);
END
$$;
COMMENT ON FUNCTION warp._store_layers(layers warp._jobs[]) IS 'stores the layers of a new job, and gives its id';

CREATE OR REPLACE FUNCTION warp._create_job(layers warp._jobs[], rows_per_commit bigint, is_again boolean, path text)
    RETURNS bigint
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    plan jsonb := warp._plan(layers, rows_per_commit, path);
    new_id bigint := warp._store_layers(layers);
BEGIN
    layers := warp._layers_of(new_id);
    INSERT INTO warp._new_batches (job, batch, row_count, keys, sources, replaced, junctions, angles)
    SELECT layers[b.layer].uid, b.batch, b.row_count, b.keys, b.sources,
        CASE WHEN NOT warp._replaces_source(layers[b.layer]) THEN b.replaced END, b.junctions,
        CASE WHEN layers[b.layer].angle_column IS NOT NULL THEN b.angles END
    FROM warp._cut_batches(plan) AS b;
    PERFORM warp._refuse_repeat(l) FROM unnest(layers) AS l WHERE l.settings ? 'where' AND NOT is_again;
    PERFORM warp._check_protected(layers);
    PERFORM warp._check_topologies(layers);
    -- Once a batch is committed it is too late to refuse.
    PERFORM warp._check_batches(l) FROM unnest(layers) AS l WHERE rows_per_commit IS NOT NULL;
    UPDATE warp._own_jobs AS j SET resumed_at = clock_timestamp(),
        (batches, rows_total) = (
            SELECT count(*), coalesce(sum(b.row_count), 0) FROM warp._own_batches AS b WHERE b.job = j.uid
        )
    WHERE j.id = new_id;
    PERFORM warp._warn_of_triggers(l) FROM unnest(layers) AS l;
    RETURN new_id;
END
$$;
COMMENT ON FUNCTION warp._create_job(layers warp._jobs[], rows_per_commit bigint, is_again boolean, path text) IS 'stores a job and its batches';

CREATE OR REPLACE FUNCTION warp._wish(job warp._jobs) RETURNS jsonb LANGUAGE sql IMMUTABLE
RETURN jsonb_build_array((job).source_column::bigint, (job).target_column::bigint, (job).angle_column::bigint,
    (job).model, float8send((job).junction_tolerance),
        (job).settings - '{millimetre, signed, decimals, keep_sides}'::text[]);
COMMENT ON FUNCTION warp._wish(job warp._jobs) IS 'what the caller asked of a layer';

CREATE OR REPLACE FUNCTION warp._is_same_call(layers warp._jobs[], requests warp._layer_request[], others warp._jobs[])
    RETURNS boolean LANGUAGE sql STABLE
RETURN NOT EXISTS (
    SELECT FROM pg_catalog.unnest(layers) AS l FULL JOIN pg_catalog.unnest(others) AS o ON warp._wish(l) = warp._wish(o)
    WHERE l.layer IS NULL OR (o.layer IS NULL AND NOT (requests[l.layer]).is_found)
);
COMMENT ON FUNCTION warp._is_same_call(layers warp._jobs[], requests warp._layer_request[], others warp._jobs[]) IS 'whether a call asks for the layers that a stored job has';

CREATE OR REPLACE FUNCTION warp._resume(layers warp._jobs[], keeps_edits boolean) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    job warp._jobs := layers[1];
BEGIN
    RAISE NOTICE 'continuing job % with version % of model "%"', job.id, job.version, job.model;
    IF (warp._model_of(job)).name IS NULL THEN
        RAISE undefined_object USING
            MESSAGE = format('the model that job %s began with is gone', job.id), HINT = 'Undo the job.';
    END IF;
    PERFORM warp._require_all_layers(layers);
    PERFORM warp._require_all_batches(l), warp._check_written(l, keeps_edits) FROM unnest(layers) AS l;
    -- Points may have been protected since.
    PERFORM warp._check_protected(layers);
    UPDATE warp._own_jobs AS j SET resumed_at = clock_timestamp() WHERE j.id = job.id;
END
$$;
COMMENT ON FUNCTION warp._resume(layers warp._jobs[], keeps_edits boolean) IS 'refuses an unfinished job that cannot go on';

CREATE OR REPLACE FUNCTION warp._start(requests warp._layer_request[], model text, options jsonb, rows_per_commit bigint,
    path text)
    RETURNS warp._progress
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    called_at CONSTANT timestamptz := clock_timestamp();
    is_again CONSTANT boolean := (options -> 'again')::boolean IS TRUE;
    progress warp._progress := ROW(NULL, rows_per_commit, 1, rows_per_commit IS NULL, '-infinity', false,
        (options -> 'keep_edited')::boolean IS TRUE, NULL, NULL);
    layers warp._jobs[];
    other warp._jobs;
    missed text;
BEGIN
    PERFORM warp._require_table(r.tbl, must_own => true) FROM unnest(requests) AS r;
    PERFORM warp._lock_jobs(r.tbl), warp._hold_table(r.tbl) FROM unnest(requests) AS r ORDER BY warp._lock_order(r.tbl);
    PERFORM warp._require_table(r.tbl, must_own => true) FROM unnest(requests) AS r;
    INSERT INTO warp._held_names VALUES (model);
    layers := warp._draft_job(requests, model, options, path);

    -- A connection that came to help may find the work done.
    SELECT j.* INTO other FROM unnest(layers) AS l, warp._conflicting_jobs(l) AS j
    WHERE j.state = 'running' OR (j.state = 'done' AND j.finished_at > called_at AND rows_per_commit IS NOT NULL)
    ORDER BY j.state = 'running' DESC LIMIT 1;
    IF FOUND AND warp._is_same_call(layers, requests, warp._layers_of(other.id)) THEN
        PERFORM warp._resume(warp._layers_of(other.id), progress.keeps_edits) WHERE other.state = 'running';
        SELECT string_agg(l.tbl::regclass::text, ', ') INTO missed FROM unnest(layers) AS l
        WHERE l.target_column::bigint NOT IN (SELECT o.target_column FROM unnest(warp._layers_of(other.id)) AS o);
        IF missed IS NOT NULL THEN
            RAISE WARNING 'job % leaves out columns that the schema has gained since it began, in: %', other.id, missed;
        END IF;
        progress.job := other.id;
    ELSIF other.state = 'running' THEN
        RAISE duplicate_object USING
            MESSAGE = format('job %s on table %s is unfinished, with model "%s" and junction_tolerance %s',
                other.id, other.tbl, other.model, other.junction_tolerance),
            HINT = format('Finish it with the call that began it, or CALL warp.undo(%s).', other.id);
    ELSE
        PERFORM warp._refuse_repeat(l), warp._refuse_copy(l), warp._refuse_left_rows(l)
        FROM unnest(layers) AS l WHERE NOT is_again AND NOT warp._is_face(l);
        PERFORM warp._require_srids(layers, requests);
        progress.job := warp._create_job(layers, rows_per_commit, is_again, path);
    END IF;
    SELECT coalesce(max(b.batch), 0) INTO progress.last_batch FROM warp._own_batches AS b
    WHERE b.job = ANY (ARRAY(SELECT l.uid FROM unnest(warp._layers_of(progress.job)) AS l));
    RETURN progress;
END
$$;
COMMENT ON FUNCTION warp._start(requests warp._layer_request[], model text, options jsonb, rows_per_commit bigint, path text) IS 'joins the unfinished job that the arguments ask for, or creates it';

CREATE OR REPLACE FUNCTION warp._reread(fragments warp._fragments, part warp._batches, positions integer[], locking text,
    OUT keys text[], OUT sources geometry[], OUT targets geometry[], OUT places integer[], OUT angles text[])
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET lc_monetary = 'C' SET extra_float_digits = 3 AS $$
BEGIN
    EXECUTE warp._statement($query$
        SELECT array_agg(key), array_agg(source), array_agg(target), array_agg(place::integer), array_agg(angle)
        FROM (
            SELECT ARRAY[@key_aliases@] AS key, @source@ AS source, @target@ AS target, u.place,
                @angle@::text AS angle
            FROM @tbl@ AS t JOIN ROWS FROM (@key_lists@) WITH ORDINALITY AS u (@key_aliases@, place) ON @key_match@
            WHERE u.place = ANY ((SELECT $2)::integer[])
            @locking@
        ) AS found
        $query$, fragments, jsonb_build_object('locking', locking))
    INTO keys, sources, targets, places, angles USING part.keys, positions;
END
$$;
COMMENT ON FUNCTION warp._reread(fragments warp._fragments, part warp._batches, positions integer[], locking text, OUT keys text[], OUT sources geometry[], OUT targets geometry[], OUT places integer[], OUT angles text[]) IS
    'those rows at some positions of a batch that exist, as they are now, under any locking clause';

CREATE OR REPLACE FUNCTION warp._expected(part warp._batches) RETURNS bigint[]
    LANGUAGE plpgsql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN ARRAY(
        SELECT w.fingerprint FROM generate_subscripts(part.keys, 1) AS place
        FULL JOIN unnest(part.written, part.fingerprints) AS w (place, fingerprint) USING (place)
        ORDER BY place);
END
$$;
COMMENT ON FUNCTION warp._expected(part warp._batches) IS 'the fingerprint that each row of a batch was left with; NULL if not written';

CREATE OR REPLACE FUNCTION warp._row_marks(uid bigint, only_written boolean) RETURNS SETOF bigint
    LANGUAGE sql STABLE ROWS 100000
BEGIN ATOMIC
    SELECT pg_catalog.unnest(ARRAY[hashtextextended(r.key, 0),
        CASE WHEN only_written THEN r.expected ELSE nullif(warp._fingerprint(r.source), 0) END])
    FROM warp._own_batches AS b, LATERAL (
        SELECT * FROM ROWS FROM (
            pg_catalog.unnest(ARRAY(
                SELECT array_agg(part ORDER BY place)::text
                FROM pg_catalog.unnest(b.keys) WITH ORDINALITY AS k (part, place)
                GROUP BY (place - 1) / array_length(b.keys, 2) ORDER BY (place - 1) / array_length(b.keys, 2))),
            pg_catalog.unnest(b.sources), pg_catalog.unnest(warp._expected(ROW(b.*)::warp._batches))
        ) AS r (key, source, expected)
    ) AS r
    WHERE b.job = uid AND (r.expected IS NOT NULL OR NOT only_written);
END;
COMMENT ON FUNCTION warp._row_marks(uid bigint, only_written boolean) IS 'hashes of the keys and geometries that a layer reads, or that it has written';

CREATE OR REPLACE FUNCTION warp._missing(fragments warp._fragments, keys text[], expected bigint[]) RETURNS integer[]
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET lc_monetary = 'C' AS $$
DECLARE
    positions integer[];
BEGIN
    EXECUTE warp._statement($query$
        SELECT coalesce(array_agg(place::integer), '{}')
        FROM ROWS FROM (@key_lists@, unnest((SELECT $2))) WITH ORDINALITY AS u (@key_aliases@, expected, place)
        WHERE expected IS NOT NULL
            AND expected IS DISTINCT FROM (SELECT warp._fingerprint(@target@) FROM @tbl@ AS t WHERE @key_match@)
        $query$, fragments)
    INTO positions USING keys, expected;
    RETURN positions;
END
$$;
COMMENT ON FUNCTION warp._missing(fragments warp._fragments, keys text[], expected bigint[]) IS 'the positions of the keys whose rows do not have the expected fingerprints';

CREATE OR REPLACE FUNCTION warp._fates(
    fragments warp._fragments, part warp._batches, missing integer[],
    OUT edited integer[], OUT deleted integer[], OUT reverted integer[]
) LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    fresh record := warp._reread(fragments, part, missing, locking => '');
BEGIN
    deleted := ARRAY(SELECT unnest(missing) EXCEPT SELECT unnest(fresh.places) ORDER BY 1);
    edited := ARRAY(
        SELECT place FROM unnest(fresh.places, fresh.targets, fresh.angles) AS now (place, geom, angle)
        FULL JOIN unnest(coalesce(part.replaced, part.sources), CASE WHEN fragments.angle_column <> ''
            THEN part.angles END)
            WITH ORDINALITY AS was (geom, angle, place) USING (place)
        WHERE (now.place IS
            NOT NULL AND NOT (warp._same(now.geom, was.geom) AND warp._same_angle(now.angle, was.angle)))
            IS TRUE
        ORDER BY place);
    reverted := ARRAY(SELECT unnest(fresh.places) EXCEPT SELECT unnest(edited) ORDER BY 1);
END
$$;
COMMENT ON FUNCTION warp._fates( fragments warp._fragments, part warp._batches, missing integer[], OUT edited integer[], OUT deleted integer[], OUT reverted integer[] ) IS
    'of the rows that are not as a job left them: those edited, those gone, and those that are as before the job';

CREATE OR REPLACE FUNCTION warp._has_all_batches(job warp._jobs) RETURNS boolean
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN job.state = 'undone'
        OR job.batches = (SELECT count(*) FROM warp._own_batches AS b WHERE b.job = $1.uid AND b.batch > 0);
END
$$;
COMMENT ON FUNCTION warp._has_all_batches(job warp._jobs) IS 'false if a restore or a subscription has not brought all of a job';

CREATE OR REPLACE FUNCTION warp._require_all_batches(job warp._jobs) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT warp._has_all_batches(job) THEN
        RAISE data_exception USING
            MESSAGE = format('some of the %s batches of job %s are missing', job.batches, job.id),
            HINT = format('Restore or replicate the rest, or CALL warp.undo(%s, ''{"keep_edited": true}'') '
                'to restore the rows of those that are here.', job.id);
    END IF;
END
$$;
COMMENT ON FUNCTION warp._require_all_batches(job warp._jobs) IS 'refuses a job that could be finished or undone only in part';

CREATE OR REPLACE FUNCTION warp._require_all_layers(layers warp._jobs[]) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF cardinality(layers) < layers[1].layers THEN
        RAISE data_exception USING
            MESSAGE = format('some of the %s layers of job %s are missing, or belong to another role', layers[1].layers,
                layers[1].id),
            HINT = format('Use a role that owns them all, restore the rest, or CALL warp.undo(%s, '
                '''{"keep_edited": true}'') to restore only the layers in warp.job_layers.', layers[1].id);
    END IF;
END
$$;
COMMENT ON FUNCTION warp._require_all_layers(layers warp._jobs[]) IS 'refuses a job of which the current role has only a part';

CREATE OR REPLACE FUNCTION warp._check_written(job warp._jobs, keeps_edits boolean, expects_edits boolean DEFAULT false)
    RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    fragments warp._fragments := warp._fragments_of(job);
    part warp._batches;
    missing integer[];
    fates record;
    written bigint := 0;
    edited bigint := 0;
    deleted bigint := 0;
    reverted bigint := 0;
    names text[];
BEGIN
    FOR part IN SELECT * FROM warp._own_batches AS b WHERE b.job = $1.uid AND b.rows_changed > 0 ORDER BY b.batch LOOP
        written := written + part.rows_changed;
        missing := warp._missing(fragments, part.keys, warp._expected(part));
        CONTINUE WHEN cardinality(missing) = 0;
        fates := warp._fates(fragments, part, missing);
        edited := edited + cardinality(fates.edited);
        deleted := deleted + cardinality(fates.deleted);
        reverted := reverted + cardinality(fates.reverted);
        names := names[:100] || warp._key_names(part.keys, fates.reverted);
    END LOOP;
    IF NOT keeps_edits AND (
        CASE WHEN expects_edits THEN 0 ELSE edited END + deleted + reverted > written / 2.0 OR reverted > written / 10.0
    ) THEN
        RAISE data_exception USING
            MESSAGE = format('job %s cannot go on: %s of the %s rows that it wrote to table %s are not as it left them',
                job.id, edited + deleted + reverted, written, job.tbl),
            DETAIL = format('%s have their old geometry again, %s have another, and %s are gone or have another key.',
                reverted, edited, deleted),
            HINT = format('If the table was reloaded, CALL warp.undo(%s) and run the job anew. If it was renumbered, '
                'give the rows their keys back and call again. To leave those rows as they are and warp the rest, '
                'set the option "keep_edited" to true.', job.id);
    ELSIF reverted > 0 THEN
        RAISE WARNING 'rows that job % wrote have their old geometry again, and stay unwarped: % = %', job.id,
            fragments.key_names, warp._listed(names, reverted);
    END IF;
END
$$;
COMMENT ON FUNCTION warp._check_written(job warp._jobs, keeps_edits boolean, expects_edits boolean) IS 'refuses to go on with a job if much of what it wrote is no longer there';

CREATE OR REPLACE FUNCTION warp._batch_sample(uid bigint, batch integer, OUT keys text[], OUT fingerprints bigint[])
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    part record;
BEGIN
    -- A whole slice is fetched from the TOAST table once, and not for each element.
    SELECT b.keys[:], b.written[:], b.fingerprints[:] INTO part
    FROM warp._own_batches AS b WHERE b.job = $1 AND b.batch = $2;
    SELECT array_agg(ARRAY(SELECT unnest(part.keys[part.written[n]:part.written[n]]))), array_agg(part.fingerprints[n])
    INTO keys, fingerprints FROM generate_series(1, cardinality(part.written), cardinality(part.written) / 16 + 1) AS n;
END
$$;
COMMENT ON FUNCTION warp._batch_sample(uid bigint, batch integer, OUT keys text[], OUT fingerprints bigint[]) IS 'up to 16 of the written rows of a batch, with their fingerprints';

CREATE OR REPLACE FUNCTION warp._job_sample(job warp._jobs, OUT keys text[], OUT fingerprints bigint[])
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    SELECT coalesce(s.keys, job.sample_keys), coalesce(s.fingerprints, job.sample_fingerprints) INTO keys, fingerprints
    FROM warp._batch_sample(job.uid, (
        SELECT min(b.batch) FROM warp._own_batches AS b WHERE b.job = $1.uid AND b.batch > 0 AND b.rows_changed > 0
    )) AS s;
END
$$;
COMMENT ON FUNCTION warp._job_sample(job warp._jobs, OUT keys text[], OUT fingerprints bigint[]) IS 'a few of the first rows that a job wrote, even if it has been forgotten';

CREATE OR REPLACE FUNCTION warp._samples_hold(job warp._jobs) RETURNS boolean
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    fragments warp._fragments := warp._fragments_of(job);
BEGIN
    RETURN (
        SELECT coalesce(sum(cardinality(warp._missing(fragments, s.keys, s.fingerprints)))
            <= sum(cardinality(s.fingerprints)) / 20.0, true)
        FROM (
            SELECT b.batch, row_number() OVER (ORDER BY b.batch) FROM warp._own_batches AS b
            WHERE b.job = $1.uid AND b.batch > 0 AND b.rows_changed > 0
        ) AS b, warp._batch_sample($1.uid, b.batch) AS s
        WHERE (row_number - 1) % ceil(greatest($1.batches, 1) / 16.0) = 0
    );
END
$$;
COMMENT ON FUNCTION warp._samples_hold(job warp._jobs) IS
    'whether nearly all of some rows from up to 16 batches are as a job left them';

CREATE OR REPLACE FUNCTION warp._can_commit() RETURNS boolean LANGUAGE c AS 'MODULE_PATHNAME', 'warp_can_commit';
COMMENT ON FUNCTION warp._can_commit() IS 'whether the procedure that asks may COMMIT';

CREATE OR REPLACE FUNCTION warp._rows_per_commit(options jsonb, can_commit boolean) RETURNS bigint
    LANGUAGE plpgsql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    batch bigint := (options -> 'batch')::numeric;
BEGIN
    IF batch IS NOT NULL AND NOT can_commit THEN
        RAISE invalid_parameter_value USING
            MESSAGE = 'option "batch" commits as it goes, so it cannot be used inside a transaction block',
            HINT = 'Send the CALL by itself, with autocommit on, or leave the option out.';
    END IF;
    RETURN batch;
END
$$;
COMMENT ON FUNCTION warp._rows_per_commit(options jsonb, can_commit boolean) IS 'the option batch, unless it cannot be honoured';

CREATE OR REPLACE FUNCTION warp._report(id bigint) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET IntervalStyle = 'postgres' AS $$
DECLARE
    job record;
BEGIN
    SELECT j.id, j.state, j.rows_done, j.rows_total, j.rows_changed, j.rows_per_second, j.time_left INTO job
    FROM warp.jobs AS j WHERE j.id = $1;
    RAISE NOTICE 'job %: % of % rows, % rows/s, %', job.id, job.rows_done, job.rows_total,
        round(coalesce(job.rows_per_second, 0)),
        CASE job.state WHEN 'running'
            THEN coalesce(date_trunc('second', job.time_left + '0.5 s')::text, 'unknown time') || ' left'
            ELSE format('done; %s changed', job.rows_changed) END;
END
$$;
COMMENT ON FUNCTION warp._report(id bigint) IS 'sends a job''s progress as a notice';

CREATE OR REPLACE FUNCTION warp._close(id bigint, state text) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    UPDATE warp._own_jobs AS j SET finished_at = coalesce(j.finished_at, clock_timestamp()),
        state = CASE WHEN $2 <> 'undone' OR NOT warp._is_dropped(ROW(j.*)::warp._jobs) THEN $2
            WHEN j.state = 'running' THEN 'abandoned' ELSE j.state END,
        (rows_done, rows_changed) = (SELECT p.rows_done, p.rows_changed FROM warp._counts(ROW(j.*)::warp._jobs) AS p),
        overwrites = CASE WHEN $2 <> 'undone' THEN warp._overwritten(ROW(j.*)::warp._jobs) END
    WHERE j.id = $1 AND j.state <> $2;
END
$$;
COMMENT ON FUNCTION warp._close(id bigint, state text) IS 'ends a job in some state, and keeps its counts';

CREATE OR REPLACE FUNCTION warp._finish(layers warp._jobs[], progress warp._progress) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    job warp._jobs;
BEGIN
    FOREACH job IN ARRAY layers LOOP
        -- The table may have been reloaded or swapped between two commits.
        IF job.state = 'running' AND progress.rows_per_commit IS NOT NULL THEN
            PERFORM warp._hold_table(job.tbl);
            IF NOT warp._samples_hold(job) THEN
                -- A trigger AFTER UPDATE may have written each row once more, as to round it.
                PERFORM warp._check_written(job, progress.keeps_edits, expects_edits => EXISTS (
                    SELECT FROM pg_trigger
                    WHERE tgrelid = ANY (warp._relatives(job.tbl)::oid[]) AND NOT tgisinternal AND tgtype & 18 = 16
                ));
            END IF;
        END IF;
        IF job.table_name::warp._table_ref::oid NOT IN (0, job.tbl::oid) THEN
            RAISE WARNING 'job % has warped table %, but another table has taken its name %', job.id, job.tbl,
                job.table_name USING HINT = 'If that is a copy made while the job ran, it is only partly warped.';
        END IF;
    END LOOP;
    PERFORM warp._close(job.id, 'done');
    PERFORM warp._report(job.id);
END
$$;
COMMENT ON FUNCTION warp._finish(layers warp._jobs[], progress warp._progress) IS 'ends a job whose batches are all done, unless much that it wrote has gone';

CREATE OR REPLACE FUNCTION warp._claim_area(layers warp._jobs[], number integer, waits boolean, OUT members warp._jobs[],
    OUT size bigint)
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    uids bigint[] := ARRAY(SELECT l.uid FROM unnest(layers) AS l);
BEGIN
    SELECT array_agg(layers[place] ORDER BY place), sum(b.row_count) INTO members, size
    FROM warp._own_batches AS b, array_position(uids, b.job) AS place
    WHERE b.job = ANY (uids) AND b.batch = number AND b.done_at IS NULL;
    IF waits THEN
        PERFORM FROM warp._own_batches AS b WHERE b.job = members[1].uid AND b.batch = number AND b.done_at IS NULL
        FOR NO KEY UPDATE;
    ELSE
        PERFORM FROM warp._own_batches AS b WHERE b.job = members[1].uid AND b.batch = number AND b.done_at IS NULL
        FOR NO KEY UPDATE SKIP LOCKED;
    END IF;
    IF NOT FOUND THEN
        members := NULL;
    END IF;
END
$$;
COMMENT ON FUNCTION warp._claim_area(layers warp._jobs[], number integer, waits boolean, OUT members warp._jobs[], OUT size bigint) IS
    'the layers that have rows in an area, and how many; NULL if it is done or taken';

CREATE OR REPLACE FUNCTION warp._advance(progress warp._progress, path text) RETURNS warp._progress
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    report_every CONSTANT interval := '2 s';
    layers warp._jobs[];
    state text;
    -- By the number of the layer.
    fragments warp._fragments[];
    area record;
    rows_now bigint := 0;
BEGIN
    PERFORM warp._lock_jobs(j.tbl, warp._position(j.target_column), is_shared => true)
    FROM warp._own_jobs AS j WHERE j.id = progress.job AND warp._owns(j.tbl)
    ORDER BY warp._lock_order(j.tbl), warp._position(j.target_column);
    layers := warp._layers_of(progress.job);
    state := layers[1].state;
    IF (SELECT bool_and(l.state = state) AND count(*) = min(l.layers) FROM unnest(layers) AS l) IS NOT TRUE
        OR state NOT IN ('running', 'done') THEN
        RAISE data_exception USING MESSAGE = format('job %s was undone or taken over while it ran', progress.job);
    END IF;
    -- Without batches, warp._start has kept the tables as they are.
    IF progress.rows_per_commit IS NULL THEN
        fragments := ARRAY(SELECT warp._fragments_of(l) FROM unnest(layers) AS l);
    END IF;

    WHILE state = 'running' AND progress.next_batch <= progress.last_batch
        AND (rows_now < progress.rows_per_commit) IS NOT FALSE LOOP
        area := warp._claim_area(layers, progress.next_batch, progress.waits);
        IF area.members IS NULL THEN
            progress.next_batch := progress.next_batch + 1;
            CONTINUE;
        ELSIF progress.rows_per_commit IS NULL THEN
            PERFORM warp._run_area(area.members, fragments, progress.next_batch, path, in_batches => false);
        ELSE
            progress.stalled_at := coalesce(progress.stalled_at, clock_timestamp());
            fragments := warp._run_area_or_give_way(area.members, fragments, progress.next_batch, path,
                progress.stalled_at);
            IF fragments IS NULL THEN
                RETURN progress;
            END IF;
        END IF;
        progress.stalled_at := NULL;
        progress.next_batch := progress.next_batch + 1;
        rows_now := rows_now + area.size;
        IF clock_timestamp() >= progress.report_at THEN
            PERFORM warp._report(progress.job);
            progress.report_at := clock_timestamp() + report_every;
        END IF;
        EXIT WHEN progress.waits AND progress.rows_per_commit IS NOT NULL;
    END LOOP;

    -- A connection commits its rows before it waits for another's batch, or for the job's row. Otherwise it
    -- could deadlock.
    IF state = 'done' OR (progress.waits AND rows_now = 0) THEN
        PERFORM warp._finish(layers, progress);
        progress.is_finished := true;
    ELSIF progress.next_batch > progress.last_batch AND NOT progress.waits THEN
        progress.next_batch := 1;
        progress.waits := true;
    END IF;
    RETURN progress;
END
$$;
COMMENT ON FUNCTION warp._advance(progress warp._progress, path text) IS 'does one transaction''s worth of a job';

CREATE OR REPLACE PROCEDURE warp._do_job(requests warp._layer_request[], model text, options jsonb) LANGUAGE plpgsql AS $$
DECLARE
    can_commit pg_catalog.bool := warp._can_commit();
    rows_per_commit pg_catalog.int8 := warp._rows_per_commit(options, can_commit);
    progress warp._progress;
BEGIN
    LOOP
        IF rows_per_commit IS NOT NULL THEN
            COMMIT;
            -- Each statement must see what the other connections have done.
            SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
        END IF;
        IF progress.job IS NULL THEN
            progress := warp._start(requests, model, options, rows_per_commit,
                pg_catalog.current_setting('search_path'));
        ELSE
            progress := warp._advance(progress, pg_catalog.current_setting('search_path'));
        END IF;
        EXIT WHEN progress.is_finished;
    END LOOP;
END
$$;
COMMENT ON PROCEDURE warp._do_job(requests warp._layer_request[], model text, options jsonb) IS 'starts or joins a job, and works on it until it is done';

CREATE OR REPLACE PROCEDURE warp._do_run(tbl regclass, col name, model text, options jsonb) LANGUAGE plpgsql AS $$
BEGIN
    options := warp._job_options(options, 'warp.run');
    CALL warp._do_job(warp._one_layer(tbl, col, options), model, options);
END
$$;
COMMENT ON PROCEDURE warp._do_run(tbl regclass, col name, model text, options jsonb) IS 'the work of warp.run';

CREATE OR REPLACE PROCEDURE warp.run(tbl regclass, col name, model text, options jsonb DEFAULT NULL)
    LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON PROCEDURE warp.run(tbl regclass, col name, model text, options jsonb) IS
    'warps a column of a table, keeping undo data; options: into, where, key, angle, and those of warp.run_layers';

CREATE OR REPLACE PROCEDURE warp._do_run_layers(layers jsonb, model text, options jsonb) LANGUAGE plpgsql AS $$
DECLARE
    requests warp._layer_request[];
BEGIN
    options := warp._job_options(options, 'warp.run_layers');
    requests := warp._many_layers(layers, model, pg_catalog.current_setting('search_path'));
    CALL warp._do_job(requests, model, options);
END
$$;
COMMENT ON PROCEDURE warp._do_run_layers(layers jsonb, model text, options jsonb) IS 'the work of warp.run_layers';

CREATE OR REPLACE PROCEDURE warp.run_layers(layers jsonb, model text, options jsonb DEFAULT NULL)
    LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON PROCEDURE warp.run_layers(layers jsonb, model text, options jsonb) IS
    'warps columns as one job; options: batch, junction_tolerance, tolerance, grid, keep_sides, again, keep_edited';

CREATE OR REPLACE FUNCTION warp._update_rows(
    fragments warp._fragments, path text, keys text[], results geometry[], wanted text, unchanged text,
    angles text[], old_angles text[],
    sources geometry[] DEFAULT NULL, olds geometry[] DEFAULT NULL, expected bigint[] DEFAULT NULL,
    OUT written integer[], OUT fingerprints bigint[]
) LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    more jsonb := jsonb_build_object('wanted', wanted, 'unchanged', warp._statement(unchanged, fragments),
        'angle_lists', '', 'angle_aliases', '', 'set_angle', '', 'same_angle', '');
BEGIN
    IF fragments.angle_column IS NOT NULL THEN
        more := more || jsonb_build_object(
            'angle_lists', ', pg_catalog.unnest((SELECT $6)), pg_catalog.unnest((SELECT $7))',
            'angle_aliases', ', angle, old_angle',
            'set_angle', warp._statement(', @angle_column@ = u.angle::@angle_type@', fragments),
            'same_angle', warp._statement(
                'AND warp._same_angle(@angle@::pg_catalog.text, u.old_angle::@angle_type@::pg_catalog.text)',
                    fragments));
    END IF;
    SELECT * INTO written, fingerprints FROM warp._write(warp._statement($query$
        WITH written AS (
            UPDATE @tbl@ AS t SET @target_column@ = u.result@set_angle@
            FROM (
                SELECT @key_values@, result, source, previous, expected@angle_aliases@, place
                FROM ROWS FROM (
                    @key_lists@, pg_catalog.unnest((SELECT $2)), pg_catalog.unnest((SELECT $3)),
                    pg_catalog.unnest((SELECT $4)), pg_catalog.unnest((SELECT $5))@angle_lists@
                ) WITH ORDINALITY AS u (@key_aliases@, result, source, previous, expected@angle_aliases@, place)
                WHERE @wanted@
                ORDER BY @key_aliases@
            ) AS u
            WHERE @key_match@ AND @unchanged@ @same_angle@
            RETURNING u.place::pg_catalog.int4,
                CASE WHEN u.expected IS NULL THEN warp._fingerprint(@target@) END AS fingerprint
        )
        SELECT pg_catalog.array_agg(place), pg_catalog.array_agg(fingerprint) FROM written
        $query$, fragments, more
    ), path, keys, results, sources, olds, expected, angles, old_angles);
END
$$;
COMMENT ON FUNCTION warp._update_rows( fragments warp._fragments, path text, keys text[], results geometry[], wanted text, unchanged text, angles text[], old_angles text[], sources geometry[], olds geometry[], expected bigint[], OUT written integer[], OUT fingerprints bigint[] ) IS
    'the writer of jobs and of their undo: stores the wanted results in those rows that are unchanged';

CREATE OR REPLACE FUNCTION warp._write_batch(
    job warp._jobs, fragments warp._fragments, part warp._batches, path text, is_checked boolean, gives_way boolean,
    OUT missed integer[], OUT invalidated integer[], OUT remedy text
) LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    warped record;
    stored record;
BEGIN
    SELECT * INTO warped FROM warp._warp_batch(part.keys, part.sources, coalesce(part.replaced, part.sources),
        part.junctions, warp.load(job.model, job.version), job.junction_tolerance, is_checked, job.settings,
        coalesce(part.angles, '{}'));
    remedy := warped.remedy;
    invalidated := warped.invalidated;
    stored := warp._update_rows(fragments, path, part.keys, warped.results,
        sources => part.sources, olds => part.replaced, angles => warped.turned, old_angles => part.angles,
        wanted => concat('result IS NOT NULL', CASE WHEN cardinality(invalidated) > 0
            THEN format(' AND u.place OPERATOR(pg_catalog.<>) ALL (%L::pg_catalog.int8[])', invalidated) END),
        unchanged => concat_ws(' AND ', CASE WHEN NOT warp._is_face(job) THEN 'warp._same(@source@, u.source)' END,
            CASE WHEN part.replaced IS NOT NULL THEN 'warp._same(@target@, u.previous)' END,
            -- UPDATE has no NOWAIT. Only a row with an xmax can be locked, so the others are spared a second lookup.
            CASE WHEN gives_way THEN $condition$(t.xmax OPERATOR(pg_catalog.=) '0'::pg_catalog.xid
                OR (SELECT true FROM @tbl@ AS t WHERE @key_match@ @locking@ NOWAIT))$condition$ END));
    IF coalesce(cardinality(stored.written), 0) < warped.changed THEN
        missed := ARRAY(
            SELECT place FROM unnest(warped.results) WITH ORDINALITY AS u (result, place) WHERE result IS NOT NULL
            EXCEPT SELECT unnest(stored.written) ORDER BY 1);
    END IF;
    IF cardinality(warped.left_open) > 0 THEN
        RAISE WARNING 'some rows stay valid only without their junctions, so gaps may open beside them: % = %',
            fragments.key_names,
            warp._listed(warp._key_names(part.keys, warped.left_open), cardinality(warped.left_open));
    END IF;
    UPDATE warp._own_batches AS b
    SET written = stored.written, fingerprints = stored.fingerprints, turned = nullif(warped.turned, '{}'),
        rows_changed = coalesce(cardinality(stored.written), 0), done_at = clock_timestamp()
    WHERE b.job = part.job AND b.batch = part.batch;
END
$$;
COMMENT ON FUNCTION warp._write_batch( job warp._jobs, fragments warp._fragments, part warp._batches, path text, is_checked boolean, gives_way boolean, OUT missed integer[], OUT invalidated integer[], OUT remedy text ) IS
    'writes the rows of a batch that are as it has them, and gives the positions of those that it missed';

CREATE OR REPLACE FUNCTION warp._own_output(uid bigint, sources geometry[], places integer[]) RETURNS integer[]
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    prints bigint[] := ARRAY(SELECT warp._fingerprint(source) FROM unnest(sources) AS source);
    known bigint[];
BEGIN
    EXECUTE $query$
        SELECT array_agg(DISTINCT print)
        FROM (SELECT unnest(fingerprints) FROM warp._own_batches WHERE job = $1) AS written (print)
        WHERE print = ANY ($2)
        $query$ INTO known USING uid, prints;
    RETURN ARRAY(SELECT place FROM unnest(prints, places) AS u (print, place) WHERE print = ANY (known) ORDER BY 1);
END
$$;
COMMENT ON FUNCTION warp._own_output(uid bigint, sources geometry[], places integer[]) IS 'the places of those geometries that a job has itself written, under any key';

CREATE OR REPLACE FUNCTION warp._has_followed(geom geometry, original geometry, model warp.model) RETURNS boolean
    LANGUAGE sql IMMUTABLE
RETURN (
    SELECT ST_HausdorffDistance(now, put) < ST_HausdorffDistance(was, put) / 4
    FROM (VALUES (box2d(geom)::geometry, box2d(original)::geometry, box2d(warp.apply(original, model))::geometry))
        AS boxes (now, was, put)
);
COMMENT ON FUNCTION warp._has_followed(geom geometry, original geometry, model warp.model) IS 'whether a geometry has been changed to about its warped form';

CREATE OR REPLACE FUNCTION warp._run_batch(
    job warp._jobs, fragments warp._fragments, part warp._batches, path text, in_batches boolean
) RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    outcome record := warp._write_batch(job, fragments, part, path, is_checked => in_batches, gives_way => in_batches);
    locking text := fragments.locking || CASE WHEN in_batches THEN ' NOWAIT' ELSE '' END;
    fresh record;
    gone integer[];
    warped integer[];
BEGIN
    IF outcome.missed IS NULL THEN
        RETURN;
    END IF;
    IF cardinality(outcome.invalidated) > 0 AND NOT in_batches THEN
        -- The transaction is lost anyway, so name the rows of every batch.
        UPDATE warp._own_batches AS b SET done_at = NULL WHERE b.job = part.job AND b.batch = part.batch;
        PERFORM warp._check_batches(job);
    END IF;

    IF job.settings ? 'topology' THEN
        RAISE data_exception USING HINT = 'A topology cannot be edited while it is half warped. Undo the job.',
            MESSAGE = format('rows of table %s have changed since job %s began: %s = %s', job.tbl, job.id,
                fragments.key_names,
                    warp._listed(warp._key_names(part.keys, outcome.missed), cardinality(outcome.missed)));
    END IF;

    fresh := warp._reread(fragments, part, outcome.missed, locking);
    gone := ARRAY(SELECT unnest(outcome.missed) EXCEPT SELECT unnest(fresh.places) ORDER BY 1);
    IF cardinality(gone) > 0 THEN
        RAISE WARNING 'job % leaves out rows that were deleted, or given another key, after it began: % = %',
            job.id, fragments.key_names, warp._listed(warp._key_names(part.keys, gone), cardinality(gone));
    END IF;
    IF part.replaced IS NULL AND fresh.keys IS NOT NULL THEN
        warped := warp._own_output(job.uid, fresh.sources, fresh.places);
    END IF;
    IF cardinality(warped) > 0 THEN
        RAISE WARNING 'job % leaves out rows that hold a geometry which it has warped under another key: % = %',
            job.id, fragments.key_names, warp._listed(warp._key_names(part.keys, warped), cardinality(warped))
            USING HINT = 'If these rows have changed keys with others, those others are not warped.';
        fresh := warp._reread(fragments, part,
            ARRAY(SELECT unnest(fresh.places) EXCEPT SELECT unnest(warped)), locking);
    END IF;
    IF job.layers > 1 AND part.replaced IS NULL AND fresh.keys IS NOT NULL THEN
        warped := ARRAY(
            SELECT place FROM unnest(fresh.places, fresh.sources) AS now (place, geom)
            JOIN unnest(part.sources) WITH ORDINALITY AS was (geom, place) USING (place)
            WHERE warp._has_followed(now.geom, was.geom, warp.load($1.model, $1.version)) ORDER BY 1);
        IF cardinality(warped) > 0 THEN
            RAISE WARNING 'job % leaves out rows of table % that have already followed another layer: % = %', job.id,
                job.tbl, fragments.key_names, warp._listed(warp._key_names(part.keys, warped), cardinality(warped))
                USING HINT = 'A column that a trigger keeps up to date needs no layer of its own.';
            fresh := warp._reread(fragments, part,
                ARRAY(SELECT unnest(fresh.places) EXCEPT SELECT unnest(warped)), locking);
        END IF;
    END IF;
    IF fresh.keys IS NULL THEN
        RETURN;
    END IF;
    part := ROW(job.uid, -part.batch, 0, fresh.keys, fresh.sources,
        CASE WHEN part.replaced IS NOT NULL THEN fresh.targets END, part.junctions, NULL, NULL, NULL, NULL,
        CASE WHEN part.angles IS NOT NULL THEN fresh.angles END, NULL);
    INSERT INTO warp._new_batches SELECT (part).*;
    PERFORM warp._check_protected(ARRAY[job], part.batch);
    outcome := warp._write_batch(job, fragments, part, path, is_checked => false, gives_way => false);
    PERFORM warp._refuse_invalidated(job, warp._key_names(part.keys, outcome.invalidated),
        cardinality(outcome.invalidated), outcome.remedy);
    IF outcome.missed IS NOT NULL THEN
        RAISE data_exception USING HINT = 'Disable that trigger for the job, and call again.',
            MESSAGE = format('a trigger on table %s skipped the update of %s = %s', job.tbl, fragments.key_names,
                warp._listed(warp._key_names(part.keys, outcome.missed), cardinality(outcome.missed)));
    END IF;
END
$$;
COMMENT ON FUNCTION warp._run_batch( job warp._jobs, fragments warp._fragments, part warp._batches, path text, in_batches boolean ) IS
    'writes a batch, and then, as they are now, those of its rows that were edited since the job began';

CREATE OR REPLACE FUNCTION warp._run_area(
    members warp._jobs[], fragments warp._fragments[], number integer, path text, in_batches boolean
) RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    member warp._jobs;
    part warp._batches;
BEGIN
    FOREACH member IN ARRAY members LOOP
        SELECT * INTO part FROM warp._own_batches AS b WHERE b.job = member.uid AND b.batch = number;
        PERFORM warp._run_batch(member, fragments[member.layer], part, path, in_batches);
    END LOOP;
END
$$;
COMMENT ON FUNCTION warp._run_area( members warp._jobs[], fragments warp._fragments[], number integer, path text, in_batches boolean ) IS 'writes the batch that each of some layers has in one area';

CREATE OR REPLACE FUNCTION warp._lock_rows(
    fragments warp._fragments, keys text[], locking text, deadline timestamptz DEFAULT 'infinity'
) RETURNS integer LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET lc_monetary = 'C' AS $$
DECLARE
    busy integer;
BEGIN
    EXECUTE warp._statement($query$
        SELECT place
        FROM (
            SELECT @key_values@, place FROM ROWS FROM (@key_lists@) WITH ORDINALITY AS u (@key_aliases@, place)
            ORDER BY @key_aliases@ OFFSET 0
        ) AS u
        WHERE CASE WHEN clock_timestamp() > $2 THEN true
            WHEN (SELECT true FROM @tbl@ AS t WHERE @key_match@ @locking@) THEN false
            ELSE EXISTS (SELECT FROM @tbl@ AS t WHERE @key_match@ OFFSET 0) END
        LIMIT 1
        $query$, fragments, jsonb_build_object('locking', locking))
    INTO busy USING keys, deadline;
    RETURN busy;
END
$$;
COMMENT ON FUNCTION warp._lock_rows( fragments warp._fragments, keys text[], locking text, deadline timestamptz) IS
    'locks rows in the order of their keys, and gives the position of the first that it could not get in time';

CREATE OR REPLACE FUNCTION warp._run_area_or_give_way(
    members warp._jobs[], fragments warp._fragments[], number integer, path text, stalled_at timestamptz
) RETURNS warp._fragments[] LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    callers_timeout CONSTANT text := current_setting('lock_timeout');
    -- In milliseconds. Two such waits end well before a writer that waits for the job looks for a deadlock.
    patience CONSTANT integer :=
        least(250, ceil(250 * date_part('epoch', current_setting('deadlock_timeout')::interval)));
    may_wait CONSTANT boolean := fragments IS NULL;
    member warp._jobs := members[1];
    own warp._fragments;
    keys text[];
    place integer;
    -- The key of the row in the way, and its layer.
    busy text[];
    busy_layer integer;
    -- How often that row came free, only for another to be taken.
    losses integer := 0;
    queues_until timestamptz;
BEGIN
    -- After these the transaction ends, so that an undo can have its turn.
    FOR attempt IN 1..CASE WHEN may_wait THEN 12 ELSE 1 END LOOP
        BEGIN
            -- With rows from earlier batches in hand, it hardly waits even for a partition or in a user's trigger.
            PERFORM set_config('lock_timeout', least(patience, CASE attempt WHEN 1 THEN 10 END)::text, true);
            FOREACH member IN ARRAY members LOOP
                CONTINUE WHEN NOT may_wait AND fragments[member.layer].tbl IS NOT NULL;
                PERFORM warp._hold_table(member.tbl);
                fragments[member.layer] := warp._fragments_of(member);
            END LOOP;
            IF losses >= 3 THEN
                -- Busy writers would keep it out for ever, so it queues for each row, for a bounded time in all.
                queues_until := clock_timestamp() + patience * interval '1 ms';
            ELSIF busy IS NOT NULL THEN
                PERFORM warp._lock_rows(fragments[busy_layer], busy, fragments[busy_layer].locking);
                losses := losses + 1;
            END IF;
            FOREACH member IN ARRAY members LOOP
                EXIT WHEN attempt = 1;
                own := fragments[member.layer];
                SELECT b.keys INTO keys FROM warp._own_batches AS b WHERE b.job = member.uid AND b.batch = number;
                place := CASE WHEN queues_until IS NULL THEN warp._lock_rows(own, keys, own.locking || ' SKIP LOCKED')
                    ELSE warp._lock_rows(own, keys, own.locking, queues_until) END;
                busy := keys[place:place];
                busy_layer := member.layer;
                IF busy IS NOT NULL THEN
                    RAISE lock_not_available;
                END IF;
            END LOOP;
            PERFORM warp._run_area(members, fragments, number, path, in_batches => true);
            PERFORM set_config('lock_timeout', callers_timeout, true);
            RETURN fragments;
        EXCEPTION WHEN lock_not_available OR deadlock_detected THEN
            IF clock_timestamp() - stalled_at > nullif(callers_timeout::interval, '0') THEN
                RAISE lock_not_available USING
                    MESSAGE = format('canceling job %s due to lock timeout', member.id),
                    HINT = 'Other transactions hold rows that it needs. The same call goes on with it.';
            END IF;
            -- A trigger that fails at once would otherwise make this a busy loop.
            PERFORM pg_sleep(0.002 * (attempt - 1)) WHERE busy IS NULL;
        END;
    END LOOP;
    IF may_wait THEN
        RAISE NOTICE 'job % is giving way to transactions that hold rows of table %', member.id,
            coalesce((SELECT m.tbl FROM unnest(members) AS m WHERE m.layer = busy_layer), member.tbl)::regclass;
    END IF;
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION warp._run_area_or_give_way( members warp._jobs[], fragments warp._fragments[], number integer, path text, stalled_at timestamptz ) IS
    'writes an area and gives the fragments for the next; NULL if other writers keep its rows locked';

CREATE OR REPLACE FUNCTION warp._hold_job(id bigint) RETURNS warp._jobs[]
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    layers warp._jobs[] := warp._layers_of(id);
BEGIN
    PERFORM warp._require(id, 'the job');
    IF cardinality(layers) = 0 THEN
        RAISE undefined_object USING MESSAGE = format('job %s does not exist', id),
            HINT = 'The view warp.jobs lists the jobs on this role''s tables.';
    END IF;
    PERFORM warp._lock_jobs(l.tbl, column_number)
    FROM unnest(layers) AS l, unnest(ARRAY[0, warp._position(l.target_column)]) AS column_number
    WHERE warp._owns(l.tbl) ORDER BY column_number > 0, warp._lock_order(l.tbl), column_number;
    PERFORM FROM warp._own_jobs AS j WHERE j.id = $1 FOR NO KEY UPDATE;
    RETURN warp._layers_of(id);
END
$$;
COMMENT ON FUNCTION warp._hold_job(id bigint) IS 'the layers of a job of the current role, once no connection is working on it';

CREATE OR REPLACE FUNCTION warp._drop_batches(id bigint, keeps_written boolean) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    INSERT INTO warp._dropped_batches
    SELECT b.job, b.batch FROM warp._own_batches AS b
    WHERE b.job = ANY (ARRAY(SELECT uid FROM warp._own_jobs AS j WHERE j.id = $1))
        AND (keeps_written AND b.rows_changed > 0) IS NOT TRUE;
    UPDATE warp._own_jobs AS j SET has_undo_data = false WHERE j.id = $1 AND NOT keeps_written;
END
$$;
COMMENT ON FUNCTION warp._drop_batches(id bigint, keeps_written boolean) IS 'deletes the batches of a job: all, or those that have nothing to restore';

CREATE OR REPLACE FUNCTION warp._undo_batch(
    fragments warp._fragments, part warp._batches, path text, OUT edited integer[], OUT deleted integer[]
) LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    restored integer[] := (warp._update_rows(fragments, path, part.keys, coalesce(part.replaced, part.sources),
        angles => part.angles, old_angles => part.turned, expected => warp._expected(part),
        wanted => 'expected IS NOT NULL',
        unchanged => '(warp._fingerprint(@target@) OPERATOR(pg_catalog.=) u.expected) IS TRUE')).written;
BEGIN
    edited := '{}';
    deleted := '{}';
    IF coalesce(cardinality(restored), 0) < cardinality(part.written) THEN
        -- A row that has been put back by hand needs nothing.
        SELECT f.edited, f.deleted INTO edited, deleted
        FROM warp._fates(fragments, part, ARRAY(SELECT unnest(part.written) EXCEPT SELECT unnest(restored))) AS f;
    END IF;
END
$$;
COMMENT ON FUNCTION warp._undo_batch( fragments warp._fragments, part warp._batches, path text, OUT edited integer[], OUT deleted integer[] ) IS
    'restores the rows of a batch that are as the job left them, and tells of the others';

CREATE OR REPLACE FUNCTION warp._keep_rows(part warp._batches, positions integer[]) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    expected bigint[] := warp._expected(part);
BEGIN
    UPDATE warp._own_batches AS b
    SET written = positions, rows_changed = cardinality(positions),
        fingerprints = ARRAY(SELECT expected[place] FROM unnest(positions) AS place)
    WHERE b.job = part.job AND b.batch = part.batch;
END
$$;
COMMENT ON FUNCTION warp._keep_rows(part warp._batches, positions integer[]) IS 'leaves only some rows of a batch to be undone';

CREATE OR REPLACE FUNCTION warp._undoable_fragments(job warp._jobs) RETURNS warp._fragments
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    conflicting bigint := (SELECT min(j.id) FROM warp._conflicting_jobs(job) AS j WHERE j.state = 'running');
BEGIN
    IF NOT job.has_undo_data THEN
        RAISE invalid_parameter_value USING MESSAGE = format('job %s %s', job.id,
            CASE job.state WHEN 'undone' THEN 'has already been undone'
                ELSE 'cannot be undone: its undo data has been dropped' END);
    END IF;
    IF conflicting IS NOT NULL THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('job %s cannot be undone while job %s is unfinished', job.id, conflicting),
            HINT = 'Finish or undo that job first.';
    END IF;
    RETURN warp._fragments_of(job);
END
$$;
COMMENT ON FUNCTION warp._undoable_fragments(job warp._jobs) IS
    'the fragments of SQL for a job, unless no option would let it be undone';

CREATE OR REPLACE FUNCTION warp._undoable_layers(layers warp._jobs[]) RETURNS warp._jobs[] LANGUAGE sql STABLE
RETURN coalesce(
    (SELECT array_agg(l ORDER BY l.layer DESC) FROM pg_catalog.unnest(layers) AS l WHERE NOT warp._is_dropped(l)),
    layers[1:1]);
COMMENT ON FUNCTION warp._undoable_layers(layers warp._jobs[]) IS 'the layers that still have their columns, the last one first';

CREATE OR REPLACE FUNCTION warp._undo_layer(
    job warp._jobs, keeps_edits boolean, path text, OUT restored bigint, OUT remaining bigint
) LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    fragments warp._fragments := warp._undoable_fragments(job);
    key_names text := concat(CASE WHEN job.layers > 1 THEN fragments.tbl || ': ' END, fragments.key_names);
    part warp._batches;
    number integer;
    outcome record;
    names text[];
    edited bigint := 0;
    lost_names text[];
    deleted bigint := 0;
BEGIN
    restored := 0;
    FOREACH number IN ARRAY ARRAY(
        SELECT b.batch FROM warp._own_batches AS b WHERE b.job = $1.uid AND b.rows_changed > 0 ORDER BY 1
    ) LOOP
        SELECT * INTO part FROM warp._own_batches AS b WHERE b.job = $1.uid AND b.batch = number;
        outcome := warp._undo_batch(fragments, part, path);
        PERFORM warp._keep_rows(part, outcome.edited || outcome.deleted);
        restored := restored + part.rows_changed - cardinality(outcome.edited || outcome.deleted);
        names := names[:100] || warp._key_names(part.keys, outcome.edited);
        edited := edited + cardinality(outcome.edited);
        lost_names := lost_names[:100] || warp._key_names(part.keys, outcome.deleted);
        deleted := deleted + cardinality(outcome.deleted);
    END LOOP;
    remaining := edited + deleted;
    IF edited > 0 AND NOT keeps_edits THEN
        RAISE data_exception USING
            MESSAGE = format('cannot undo job %s: rows of table %s have been edited since: %s = %s', job.id, job.tbl,
                fragments.key_names, warp._listed(names, edited)),
            HINT = 'Undo any later job first, or set the option "keep_edited" to restore only the other rows.';
    ELSIF edited > 0 THEN
        RAISE NOTICE 'rows edited since job % are left as they are: % = %', job.id, key_names,
            warp._listed(names, edited) USING HINT = 'Their undo data stays until warp.forget.';
    END IF;
    IF deleted > 0 THEN
        RAISE WARNING 'rows deleted, or given another key, since job % are not restored: % = %', job.id, key_names,
            warp._listed(lost_names, deleted) USING HINT = 'Their undo data stays until warp.forget.';
    END IF;
END
$$;
COMMENT ON FUNCTION warp._undo_layer( job warp._jobs, keeps_edits boolean, path text, OUT restored bigint, OUT remaining bigint ) IS 'restores the rows of one layer, and counts those that it did and did not';

CREATE OR REPLACE FUNCTION warp._undo(id bigint, options jsonb, path text) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_variable
DECLARE
    keeps_edits boolean :=
        warp._checked_options(options, 'warp.undo', '{"keep_edited": "boolean"}') @> '{"keep_edited": true}';
    layers warp._jobs[] := warp._hold_job(id);
    live warp._jobs[];
    gone text;
    counts record;
BEGIN
    PERFORM warp._hold_table(l.tbl) FROM unnest(layers) AS l ORDER BY warp._lock_order(l.tbl);
    live := warp._undoable_layers(layers);
    PERFORM warp._undoable_fragments(l) FROM unnest(live) AS l;
    IF NOT keeps_edits THEN
        PERFORM warp._require_all_layers(layers), warp._require_all_batches(l) FROM unnest(live) AS l;
    END IF;
    SELECT string_agg(coalesce(l.table_name, 'a temporary table'), ', ') INTO gone
    FROM unnest(layers) AS l WHERE warp._is_dropped(l);
    IF gone IS NOT NULL THEN
        RAISE WARNING 'layers of job % whose table or column has been dropped are not restored: %', id, gone;
    END IF;
    -- The counts are taken before the batches change.
    UPDATE warp._own_jobs AS j
    SET (rows_done, rows_changed) = (SELECT p.rows_done, p.rows_changed FROM warp._counts(ROW(j.*)::warp._jobs) AS p)
    WHERE j.id = $1;
    SELECT sum(u.restored) AS restored, sum(u.remaining) AS remaining INTO counts
    FROM unnest(live) AS l, warp._undo_layer(l, keeps_edits, path) AS u;

    IF counts.remaining > 0 AND counts.restored = 0 THEN
        PERFORM warp._close(id, 'abandoned') WHERE live[1].state = 'running';
        RAISE WARNING 'no row of job % was restored', id;
    ELSE
        -- Rows whose undo data is missing are still warped.
        PERFORM warp._close(id, CASE WHEN (SELECT bool_and(warp._has_all_batches(l)) FROM unnest(live) AS l)
            THEN 'undone' ELSE 'abandoned' END);
        PERFORM warp._keep_samples(l) FROM unnest(layers) AS l WHERE warp._is_dropped(l);
        PERFORM warp._drop_batches(id, keeps_written => counts.remaining > 0);
    END IF;
END
$$;
COMMENT ON FUNCTION warp._undo(id bigint, options jsonb, path text) IS 'the work of warp.undo, given the caller''s search path';

CREATE OR REPLACE PROCEDURE warp._do_undo(job bigint, options jsonb) LANGUAGE plpgsql AS $$
BEGIN
    PERFORM warp._undo(job, options, pg_catalog.current_setting('search_path'));
END
$$;
COMMENT ON PROCEDURE warp._do_undo(job bigint, options jsonb) IS 'the work of warp.undo';

CREATE OR REPLACE PROCEDURE warp.undo(job bigint, options jsonb DEFAULT NULL)
    LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON PROCEDURE warp.undo(job bigint, options jsonb) IS
    'restores the geometries that a job replaced, in one transaction; option: keep_edited';

CREATE OR REPLACE FUNCTION warp._keep_samples(job warp._jobs) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    UPDATE warp._own_jobs AS j
    SET overwrites = coalesce(j.overwrites, warp._overwritten(job)),
        (sample_keys, sample_fingerprints) = (SELECT * FROM warp._job_sample(job))
    WHERE j.uid = job.uid;
END
$$;
COMMENT ON FUNCTION warp._keep_samples(job warp._jobs) IS 'keeps what the guard against repeats needs of a layer''s batches';

CREATE OR REPLACE PROCEDURE warp._do_forget(job bigint) LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    layers warp._jobs[] := warp._hold_job(job);
BEGIN
    IF EXISTS (SELECT FROM unnest(layers) AS l WHERE l.state = 'running' AND NOT warp._is_dropped(l)) THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('job %s is unfinished, and needs its undo data to go on', job),
            HINT = 'Finish it with the call that began it, or undo it.';
    END IF;
    PERFORM warp._close(job, 'abandoned') WHERE layers[1].state = 'running';
    PERFORM warp._keep_samples(l) FROM unnest(layers) AS l;
    PERFORM warp._drop_batches(job, keeps_written => false);
END
$$;
COMMENT ON PROCEDURE warp._do_forget(job bigint) IS 'the work of warp.forget';

CREATE OR REPLACE PROCEDURE warp.forget(job bigint)
    LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON PROCEDURE warp.forget(job bigint) IS 'drops the undo data of a job, and keeps the record that it ran';

CREATE OR REPLACE FUNCTION warp._overwritten_among(uid bigint, earlier bigint[], last_batch integer) RETURNS bigint[]
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET enable_nestloop = off SET jit = off AS $$
BEGIN
    RETURN ARRAY(
        SELECT DISTINCT written.job
        FROM (
            SELECT b.job, unnest(b.fingerprints) FROM warp._own_batches AS b
            WHERE b.job = ANY (earlier) AND b.batch <= last_batch
        ) AS written (job, print)
        WHERE written.print IN (
            SELECT warp._fingerprint(original) FROM (
                SELECT unnest(coalesce(b.replaced, b.sources)), unnest(warp._expected(ROW(b.*)::warp._batches))
                FROM warp._own_batches AS b WHERE b.job = $1 AND b.rows_changed > 0 AND b.batch <= last_batch
            ) AS replaced (original, expected)
            WHERE expected IS NOT NULL
        )
    );
END
$$;
COMMENT ON FUNCTION warp._overwritten_among(uid bigint, earlier bigint[], last_batch integer) IS 'which of some jobs wrote a geometry that another has replaced';

CREATE OR REPLACE FUNCTION warp._overwritten(job warp._jobs) RETURNS bigint[]
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    earlier bigint[] := ARRAY(
        SELECT j.uid FROM warp._conflicting_jobs(job) AS j WHERE j.has_undo_data AND j.started_at < job.started_at);
    hit bigint[] := '{}';
    last_batch integer;
BEGIN
    -- Two jobs on a whole table meet in their first batches already.
    FOREACH last_batch IN ARRAY ARRAY[1, 2147483647] LOOP
        EXIT WHEN cardinality(earlier) = 0;
        hit := hit || warp._overwritten_among(job.uid, earlier, last_batch);
        earlier := ARRAY(SELECT unnest(earlier) EXCEPT SELECT unnest(hit));
    END LOOP;
    RETURN hit;
END
$$;
COMMENT ON FUNCTION warp._overwritten(job warp._jobs) IS 'the earlier jobs that cannot be undone before this one is';

CREATE OR REPLACE FUNCTION warp._coerce(geom geometry, modifier integer) RETURNS geometry LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN geometry(geom, modifier, false);
COMMENT ON FUNCTION warp._coerce(geom geometry, modifier integer) IS 'a geometry as a column would take it, or the error that the column would raise';

CREATE OR REPLACE FUNCTION warp._layer_obstacle(job warp._jobs) RETURNS text
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    target name := warp._column_name(job.tbl, job.target_column);
    later bigint;
    modifier integer;
    is_required boolean;
    lacks_geometry boolean;
BEGIN
    PERFORM warp._undoable_fragments(job), warp._require_all_batches(job);
    IF NOT has_column_privilege(job.tbl::oid, target, 'UPDATE') THEN
        RETURN format('this role may not update column "%s"', target);
    END IF;
    IF job.rows_changed > 0 AND job.source_column = job.target_column AND warp._is_protected(job.tbl, target) THEN
        RETURN format('column "%s" is protected', target);
    END IF;
    SELECT j.id INTO later FROM warp._conflicting_jobs(job) AS j
    WHERE j.state <> 'undone' AND j.started_at > job.started_at
        AND job.uid = ANY (coalesce(j.overwrites, warp._overwritten(j)))
    LIMIT 1;
    IF FOUND THEN
        RETURN format('job %s has written its rows again', later);
    END IF;
    -- The column's type may have been narrowed since, as at the end of a change of SRID.
    modifier := (warp._column(job.tbl, target)).modifier;
    is_required := (SELECT attnotnull FROM pg_attribute WHERE attrelid = job.tbl::oid AND attname = target);
    SELECT bool_or(warp._coerce(u.original, modifier) IS NULL) INTO lacks_geometry
    FROM (
        SELECT * FROM warp._own_batches AS b WHERE b.job = $1.uid AND b.rows_changed > 0 ORDER BY b.batch LIMIT 1
    ) AS b, unnest(coalesce(b.replaced, b.sources), warp._expected(ROW(b.*)::warp._batches)) AS u (original, expected)
    WHERE u.expected IS NOT NULL AND (modifier >= 0 OR is_required);
    RETURN CASE WHEN lacks_geometry AND is_required THEN format('column "%s" no longer takes NULL', target) END;
END
$$;
COMMENT ON FUNCTION warp._layer_obstacle(job warp._jobs) IS 'why a layer could not be undone, as a text or as an error';

CREATE OR REPLACE FUNCTION warp._undo_obstacle(id bigint) RETURNS text
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    layers warp._jobs[] := warp._layers_of(id);
BEGIN
    PERFORM warp._require_all_layers(layers);
    RETURN (
        SELECT min(CASE WHEN l.layers > 1 THEN concat(l.tbl::regclass, ': ') ELSE '' END || warp._layer_obstacle(l))
        FROM unnest(warp._undoable_layers(layers)) AS l);
EXCEPTION WHEN OTHERS THEN
    RETURN SQLERRM;
END
$$;
COMMENT ON FUNCTION warp._undo_obstacle(id bigint) IS 'why warp.undo would refuse a job; NULL if only edited rows could make it';

CREATE OR REPLACE FUNCTION warp._counts(own warp._jobs)
    RETURNS TABLE (rows_done bigint, rows_changed bigint, recent_rows bigint, last_done_at timestamptz)
    LANGUAGE sql STABLE ROWS 1
BEGIN ATOMIC
    SELECT coalesce((own).rows_done, sum(b.row_count), 0), coalesce((own).rows_changed, sum(b.rows_changed), 0),
        sum(b.row_count) FILTER (WHERE b.done_at > (own).resumed_at), max(b.done_at)
    FROM warp._own_batches AS b WHERE (own).state = 'running' AND b.job = (own).uid AND b.done_at IS NOT NULL;
END;
COMMENT ON FUNCTION warp._counts(own warp._jobs) IS 'how far a layer has got';

CREATE OR REPLACE VIEW warp.job_layers AS
SELECT j.id AS job, j.layer, j.tbl::regclass, warp._column_name(j.tbl, j.source_column) AS col,
    CASE WHEN j.target_column <> j.source_column THEN warp._column_name(j.tbl, j.target_column) END AS into_col,
    warp._column_name(j.tbl, j.angle_column) AS angle_col, j.settings ->> 'where' AS filter,
    c.rows_done, j.rows_total, c.rows_changed, (j.settings ->> 'tolerance')::float8 AS tolerance,
    (j.settings ->> 'grid')::float8 AS grid
FROM warp._own_jobs AS j, warp._counts(ROW(j.*)::warp._jobs) AS c;
COMMENT ON VIEW warp.job_layers IS 'the columns that each job warps, with their progress';

CREATE OR REPLACE VIEW warp.jobs AS
SELECT id, tbl::regclass, warp._column_name(tbl, source_column) AS col,
    CASE WHEN target_column <> source_column THEN warp._column_name(tbl, target_column) END AS into_col,
    model, version, state, rows_done, rows_total, rows_changed,
    coalesce(rate, rows_done / nullif(date_part('epoch', finished_at - started_at), 0)) AS rows_per_second,
    CASE WHEN state <> 'running' THEN '0' WHEN abs(seconds_left) < 1e10 THEN make_interval(secs => seconds_left)
        END AS time_left,
    junction_tolerance, has_undo_data AND warp._undo_obstacle(id) IS NULL AS can_undo,
    started_by::regrole, started_at, finished_at
FROM (
    SELECT j.id, min(j.tbl::oid) FILTER (WHERE j.layers = 1) AS tbl,
        min(j.source_column::bigint) FILTER (WHERE j.layers = 1)::warp._column_ref AS source_column,
        min(j.target_column::bigint) FILTER (WHERE j.layers = 1)::warp._column_ref AS target_column,
        min(j.model) AS model, min(j.version) AS version, max(j.state) AS state,
        sum(c.rows_done)::bigint AS rows_done, sum(j.rows_total)::bigint AS rows_total,
        least(sum(c.rows_changed), 1e18)::bigint AS rows_changed,
        sum(c.recent_rows)::float8 / nullif(date_part('epoch', max(c.last_done_at) - max(j.resumed_at)), 0) AS rate,
        min(j.junction_tolerance) AS junction_tolerance, bool_or(j.has_undo_data) AS has_undo_data,
        min(j.started_by::oid) AS started_by, min(j.started_at) AS started_at, max(j.finished_at) AS finished_at
    FROM warp._own_jobs AS j, warp._counts(ROW(j.*)::warp._jobs) AS c GROUP BY j.id
) AS j, LATERAL (SELECT (rows_total - rows_done) / nullif(rate, 0)) AS estimate (seconds_left);
COMMENT ON VIEW warp.jobs IS 'the jobs on the current role''s tables, with their progress';

CREATE OR REPLACE VIEW warp.undo_data AS
SELECT j.id AS job, string_agg(coalesce(warp._table_name(j.tbl), j.table_name), ', ' ORDER BY j.layer) AS table_name,
    sum(b.row_count)::bigint AS row_count, sum(b.bytes)::bigint AS bytes, warp._undo_obstacle(j.id) AS obstacle
FROM warp._own_jobs AS j, LATERAL (
    SELECT coalesce(sum(b.rows_changed), 0) AS row_count,
        coalesce(sum(
            warp._array_bytes(keys) + warp._array_bytes(sources) + warp._array_bytes(replaced)
            + warp._array_bytes(written) + warp._array_bytes(fingerprints) + octet_length(junctions)
            + warp._array_bytes(angles) + warp._array_bytes(turned)
        ), 0)::bigint AS bytes
    FROM warp._own_batches AS b WHERE b.job = j.uid
) AS b
WHERE j.has_undo_data GROUP BY j.id;
COMMENT ON VIEW warp.undo_data IS 'the jobs that still keep undo data, and what stands in the way of undoing each';

CREATE OR REPLACE FUNCTION warp._do_reassign(old_owner regrole, new_owner regrole, name text) RETURNS bigint
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    is_superuser boolean := (SELECT rolsuper FROM pg_roles WHERE rolname = current_user);
    handed bigint;
BEGIN
    PERFORM warp._require(new_owner, 'the new owner');
    IF NOT warp._role_exists(new_owner) THEN
        RAISE undefined_object USING MESSAGE = format('role %s does not exist', new_owner),
            HINT = 'Create the new owner first.';
    END IF;
    IF NOT (coalesce(pg_has_role(old_owner, 'USAGE'), is_superuser) AND pg_has_role(new_owner, 'USAGE')) THEN
        RAISE insufficient_privilege USING
            MESSAGE = format('permission denied to hand over from %s to role %s',
                coalesce('role ' || old_owner, 'roles that no longer exist'), new_owner),
            HINT = 'It takes a superuser, or a member of both roles.';
    END IF;
    UPDATE warp._own_families AS f SET owner = new_owner
    WHERE coalesce(f.owner = old_owner, NOT warp._role_exists(f.owner)) AND (f.name = $3 OR $3 IS NULL);
    GET DIAGNOSTICS handed = ROW_COUNT;
    IF $3 IS NULL THEN
        UPDATE warp._own_jobs AS j SET table_owner = new_owner
        WHERE coalesce(j.table_owner = old_owner, NOT warp._role_exists(j.table_owner));
    ELSIF handed = 0 THEN
        RAISE undefined_object USING
            MESSAGE = format('no model "%s" belongs to %s', left($3, 200),
                coalesce('role ' || old_owner, 'a role that no longer exists')),
            HINT = 'The view warp.models shows the owners. The models of surveys go together, as survey:NAME.';
    END IF;
    RETURN handed;
END
$$;
COMMENT ON FUNCTION warp._do_reassign(old_owner regrole, new_owner regrole, name text) IS 'the work of warp.reassign';

CREATE OR REPLACE FUNCTION warp.reassign(old_owner regrole, new_owner regrole, name text DEFAULT NULL) RETURNS bigint
    LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.reassign(old_owner regrole, new_owner regrole, name text) IS
    'hands one name, or all, to another role, and counts them; an old owner of NULL is any role that no longer exists';

CREATE OR REPLACE FUNCTION warp._receive_family() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF TG_OP = 'DELETE' THEN
        -- The publisher has deleted its own versions first.
        RETURN CASE WHEN NOT EXISTS (SELECT FROM warp._versions WHERE family = OLD.name) THEN OLD END;
    END IF;
    UPDATE warp._families SET (owner, surveys, points, options) = (NEW.owner, NEW.surveys, NEW.points, NEW.options)
    WHERE name = NEW.name;
    RETURN CASE WHEN NOT FOUND THEN NEW END;
END
$$;
COMMENT ON FUNCTION warp._receive_family() IS 'gives a name the publisher''s owner, and keeps it while it has versions';

CREATE OR REPLACE FUNCTION warp._receive_version() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    aside CONSTANT text := left(NEW.name, 180) || ' (subscriber)';
    saver name;
BEGIN
    DELETE FROM warp._versions
    WHERE (name, version) = (NEW.name, NEW.version) AND summary -> 'digest' = NEW.summary -> 'digest';
    SELECT saved_by INTO saver FROM warp._versions WHERE (name, version) = (NEW.name, NEW.version);
    IF FOUND THEN
        INSERT INTO warp._families (name, owner) VALUES (warp._family_of(aside), quote_ident(saver)::warp._role_ref)
        ON CONFLICT DO NOTHING;
        UPDATE warp._versions
        SET name = aside, version = (
            SELECT min(number) FROM (SELECT 1 UNION SELECT version + 1::bigint FROM warp._versions WHERE name = aside
                EXCEPT SELECT version FROM warp._versions WHERE name = aside) AS free (number))
        WHERE (name, version) = (NEW.name, NEW.version);
        RAISE WARNING 'version % of model "%" has come from the publisher, so this server''s own is now called "%"',
            NEW.version, NEW.name, aside;
    END IF;
    RETURN NEW;
END
$$;
COMMENT ON FUNCTION warp._receive_version() IS
    'moves aside another model that has the name and version of the publisher''s';

CREATE OR REPLACE FUNCTION warp._receive_job() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF TG_OP = 'INSERT' THEN
        DELETE FROM warp._jobs WHERE uid = NEW.uid;
    END IF;
    -- Sequences are not replicated.
    PERFORM setval('warp._job_ids', NEW.id) FROM warp._job_ids WHERE NEW.id >= last_value;
    UPDATE warp._jobs SET id = (SELECT nextval('warp._job_ids'))
    WHERE id = NEW.id AND uid <> NEW.uid AND started_at <> NEW.started_at;
    -- A dump may have brought the same job under another uid.
    UPDATE warp._jobs SET id = nextval('warp._job_ids') WHERE (id, layer) = (NEW.id, NEW.layer) AND uid <> NEW.uid;
    UPDATE warp._jobs SET state = 'abandoned', finished_at = clock_timestamp()
    WHERE NEW.state = 'running' AND id IN (
        SELECT id FROM warp._jobs
        WHERE state = 'running' AND uid <> NEW.uid AND target_column = NEW.target_column AND target_column::bigint <> 0
    );
    IF FOUND THEN
        RAISE WARNING 'the publisher runs a job on %, so this server''s own is abandoned', NEW.target_column;
    END IF;
    RETURN NEW;
END
$$;
COMMENT ON FUNCTION warp._receive_job() IS 'gives another number to a job that has the number of the publisher''s';

CREATE OR REPLACE FUNCTION warp._receive_batch() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    DELETE FROM warp._batches WHERE (job, batch) = (NEW.job, NEW.batch);
    RETURN NEW;
END
$$;
COMMENT ON FUNCTION warp._receive_batch() IS 'drops the copy of a batch that a dump has brought already';
DO $$
DECLARE
    form record;
BEGIN
    FOR form IN
        SELECT * FROM (VALUES
            ('_families', 'family', 'INSERT OR DELETE'), ('_versions', 'version', 'INSERT'),
            ('_jobs', 'job', 'INSERT OR UPDATE'), ('_batches', 'batch', 'INSERT')
        ) AS forms (tbl, kind, events)
    LOOP
        EXECUTE format($template$
            CREATE TRIGGER receive BEFORE %3$s ON warp.%1$s FOR EACH ROW
                WHEN (pg_trigger_depth() = 0 AND warp._is_replicated()) EXECUTE FUNCTION warp._receive_%2$s();
            ALTER TABLE warp.%1$s ENABLE REPLICA TRIGGER receive;
        $template$, form.tbl, form.kind, form.events);
    END LOOP;
END
$$;

-- In place of: CREATE TABLE warp._dump
ALTER TABLE warp._dump
    ALTER fields TYPE text, ALTER model TYPE text, ALTER keys TYPE text, ALTER sources TYPE text,
    ALTER replaced TYPE text, ALTER junctions TYPE text, ALTER written TYPE text, ALTER fingerprints TYPE text;
COMMENT ON TABLE warp._dump IS 'always empty; models and jobs are dumped from it and restored into it';

CREATE OR REPLACE FUNCTION warp._dump_rows() RETURNS SETOF warp._dump
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET extra_float_digits = 3 SET bytea_output = 'hex' AS $$
DECLARE
    reads_all CONSTANT boolean := has_table_privilege('warp._versions', 'SELECT')
        AND has_table_privilege('warp._jobs', 'SELECT') AND has_table_privilege('warp._batches', 'SELECT');
    versions CONSTANT text := CASE WHEN reads_all THEN '_versions' ELSE '_readable_versions' END;
    jobs CONSTANT text := CASE WHEN reads_all THEN '_jobs' ELSE '_own_jobs' END;
    batches CONSTANT text := CASE WHEN reads_all THEN '_batches' ELSE '_own_batches' END;
    guard CONSTANT text := current_setting('restrict_nonsystem_relation_kind', true);
    query text;
    dumped warp._dump;
    hidden regclass;
BEGIN
    -- pg_dump bars views, lest a user's table turn into one. Only the extension's own are read here.
    PERFORM set_config('restrict_nonsystem_relation_kind', '', true) WHERE guard IS NOT NULL;
    SELECT tbl INTO hidden FROM warp._unfinished_jobs
    WHERE NOT reads_all AND NOT warp._owns(tbl) AND has_table_privilege(tbl, 'SELECT');
    IF FOUND THEN
        RAISE insufficient_privilege USING
            MESSAGE = format('table %s is partly warped, and this role may not read its job', hidden),
            HINT = 'Wait for the job, or dump as the table''s owner, a superuser or a member of pg_read_all_data.';
    END IF;
    -- Columns that a query leaves off the end are NULL.
    FOREACH query IN ARRAY ARRAY[
        $query$
        SELECT 'family', to_jsonb(f) || jsonb_build_object('owner', pg_get_userbyid(owner),
            'surveys', warp._lasting_name(surveys), 'points', warp._lasting_name(points))
        FROM warp._families AS f
        WHERE $1 OR pg_has_role(owner, 'USAGE') OR name IN (SELECT family FROM warp.%1$I)
        ORDER BY name
        $query$, $query$
        SELECT 'version', jsonb_build_object('name', name, 'version', version, 'summary', summary,
            'saved_by', saved_by, 'saved_at', saved_at), model
        FROM warp.%1$I ORDER BY name, version
        $query$, $query$
        SELECT 'job', to_jsonb(j) || jsonb_build_object('tbl', warp._lasting_name(tbl),
            'source_column', warp._column_name(tbl, source_column),
            'target_column', warp._column_name(tbl, target_column),
            'angle_column', CASE WHEN angle_column IS
                NOT NULL THEN coalesce(warp._column_name(tbl, angle_column), '') END,
            'key_columns', ARRAY(SELECT warp._column_name(tbl, k) FROM unnest(key_columns) AS k),
            'started_by', pg_get_userbyid(started_by), 'table_owner', pg_get_userbyid(table_owner),
            'has_undo_data', has_undo_data AND NOT is_orphan)
        FROM warp.%2$I AS j, LATERAL (SELECT warp._lasting_name(tbl) IS NULL) AS o (is_orphan)
        -- An unfinished job guards copies of its table even when that is gone. A job keeps all its layers.
        WHERE NOT is_orphan OR layers > 1 OR (state IN ('running', 'abandoned') AND table_name IS NOT NULL)
        ORDER BY id, layer
        $query$, $query$
        SELECT 'batch', jsonb_build_object('job', id, 'uid', uid, 'tbl', warp._lasting_name(tbl), 'batch', batch,
                'row_count', row_count, 'rows_changed', b.rows_changed, 'done_at', done_at, 'angles', angles,
                'turned', turned),
            NULL::warp.model, keys, sources, replaced, junctions, written, fingerprints
        FROM warp.%3$I AS b JOIN warp.%2$I AS j ON j.uid = b.job
        WHERE warp._lasting_name(tbl) IS NOT NULL ORDER BY id, layer, batch
        $query$
    ] LOOP
        FOR dumped IN EXECUTE format(query, versions, jobs, batches) USING reads_all LOOP
            RETURN NEXT dumped;
        END LOOP;
    END LOOP;
    PERFORM set_config('restrict_nonsystem_relation_kind', guard, true) WHERE guard IS NOT NULL;
END
$$;
COMMENT ON FUNCTION warp._dump_rows() IS
    'the models and jobs that the current role may read, with names in place of numbers';

CREATE OR REPLACE FUNCTION warp._restored_role(name text) RETURNS regrole LANGUAGE sql STABLE
RETURN coalesce(
    (SELECT oid::regrole FROM pg_catalog.pg_roles WHERE rolname::text = name AND pg_has_role(oid, 'USAGE')),
    warp._current_role());
COMMENT ON FUNCTION warp._restored_role(name text) IS
    'the role of that name, if the current role may act for it; or else the current role';

CREATE OR REPLACE FUNCTION warp._restored_table(name text) RETURNS regclass LANGUAGE sql STABLE
RETURN nullif(name::warp._table_ref::oid, 0);
COMMENT ON FUNCTION warp._restored_table(name text) IS 'the table of that qualified name, if there is one';

CREATE OR REPLACE FUNCTION warp._restore_family(fields jsonb) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    family warp._families := jsonb_populate_record(NULL::warp._families, fields - '{owner, surveys, points}'::text[]);
BEGIN
    family.owner := warp._restored_role(fields ->> 'owner');
    family.surveys := (SELECT tbl FROM warp._restored_table(fields ->> 'surveys') AS tbl WHERE warp._owns(tbl));
    family.points := warp._restored_table(fields ->> 'points');
    INSERT INTO warp._new_families SELECT (family).* ON CONFLICT DO NOTHING;
    -- Its tables may have been dropped to make room for those of the dump.
    UPDATE warp._own_families AS f SET (surveys, points, options) = (family.surveys, family.points, family.options)
    WHERE f.name = family.name AND warp._table_name(f.surveys) || warp._table_name(f.points) IS NULL
        AND family.surveys IS NOT NULL AND family.points IS NOT NULL;
    PERFORM set_config('pg_rubbersheet.taken_name', '', false);
END
$$;
COMMENT ON FUNCTION warp._restore_family(fields jsonb) IS 'restores a name and its owner';

CREATE OR REPLACE FUNCTION warp._restore_version(fields jsonb, model warp.model) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    given warp._versions := jsonb_populate_record(NULL::warp._versions, fields);
    is_same boolean := (
        SELECT v.model::bytea = $2::bytea FROM warp._readable_versions AS v
        WHERE (v.name, v.version) = (given.name, given.version)
    );
BEGIN
    IF NOT is_same OR given.name = current_setting('pg_rubbersheet.taken_name', true) THEN
        PERFORM set_config('pg_rubbersheet.taken_name', given.name, false);
        RAISE WARNING 'version % of model "%" is not restored, since another model has that name here',
            given.version, given.name;
    ELSIF is_same IS NULL THEN
        INSERT INTO warp._new_families (name) VALUES (warp._family_of(given.name)) ON CONFLICT DO NOTHING;
        INSERT INTO warp._new_versions VALUES (given.name, given.version, $2, given.saved_by, given.saved_at);
    END IF;
END
$$;
COMMENT ON FUNCTION warp._restore_version(fields jsonb, model warp.model) IS 'restores a version of a model, unless its name stands for another';

CREATE OR REPLACE FUNCTION warp._restored_uid(fields jsonb, id text) RETURNS bigint
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    dumped bigint := coalesce((fields ->> 'uid')::bigint, hashtextextended(fields ->> 'tbl' || ' ' || id, 0));
    restored oid := warp._restored_table(fields ->> 'tbl');
BEGIN
    RETURN CASE WHEN EXISTS (SELECT FROM warp._own_jobs AS j WHERE j.uid = dumped AND j.tbl <> restored)
        THEN hashint8extended(dumped, restored::bigint) ELSE dumped END;
END
$$;
COMMENT ON FUNCTION warp._restored_uid(fields jsonb, id text) IS 'the uid here of the job that a row of a dump belongs to';

CREATE OR REPLACE FUNCTION warp._restore_job(fields jsonb) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    tbl regclass := warp._restored_table(fields ->> 'tbl');
    job warp._jobs := jsonb_populate_record(NULL::warp._jobs,
        fields - '{tbl, source_column, target_column, angle_column, key_columns, started_by, table_owner}'::text[]);
    restored_id bigint;
BEGIN
    IF tbl IS NULL AND fields ->> 'tbl' IS NOT NULL THEN
        RAISE WARNING 'job % is not restored, since table % is missing', job.id, fields ->> 'tbl';
        RETURN;
    END IF;
    job.uid := warp._restored_uid(fields, fields ->> 'id');
    IF EXISTS (SELECT FROM warp._own_jobs AS j WHERE j.uid = job.uid) THEN
        IF (job.layer > 1) IS NOT TRUE THEN
            RAISE NOTICE 'job % is here already', job.id;
        END IF;
        RETURN;
    END IF;
    job.tbl := coalesce(tbl, 0);
    job.started_by := warp._restored_role(fields ->> 'started_by');
    job.table_owner := warp._restored_role(fields ->> 'table_owner');
    job.source_column := warp._column_at(tbl, warp._column_number(tbl, fields ->> 'source_column'));
    job.target_column := warp._column_at(tbl, warp._column_number(tbl, fields ->> 'target_column'));
    job.angle_column := CASE WHEN fields ->> 'angle_column' IS NOT NULL
        THEN warp._column_at(tbl, warp._column_number(tbl, fields ->> 'angle_column')) END;
    job.key_columns := ARRAY(
        SELECT warp._column_at(tbl, warp._column_number(tbl, col))
        FROM jsonb_array_elements_text(fields -> 'key_columns') AS col
    );
    IF job.state = 'running' AND tbl IS NOT NULL AND 0 IN (job.source_column::bigint, job.target_column::bigint) THEN
        RAISE WARNING 'job % is restored as abandoned, since a column of it has been dropped', job.id;
        job.state := 'abandoned';
        job.finished_at := job.resumed_at;
    END IF;

    INSERT INTO warp._new_jobs SELECT (job).* ON CONFLICT DO NOTHING;
    IF NOT FOUND THEN
        job.id := NULL;
        INSERT INTO warp._new_jobs SELECT (job).*;
    END IF;
    restored_id := (SELECT j.id FROM warp._own_jobs AS j WHERE j.uid = job.uid);
    IF restored_id::text <> fields ->> 'id' AND (job.layer > 1) IS NOT TRUE THEN
        RAISE WARNING 'job % is restored as job %', fields ->> 'id', restored_id;
    END IF;
END
$$;
COMMENT ON FUNCTION warp._restore_job(fields jsonb) IS 'restores a job, under a new number if it cannot have its own';

CREATE OR REPLACE FUNCTION warp._restore_batch(fields jsonb, dumped warp._dump) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    part warp._batches := jsonb_populate_record(NULL::warp._batches, fields);
BEGIN
    part.job := warp._restored_uid(fields, fields ->> 'job');
    -- The job's own row has had its warning.
    PERFORM FROM warp._own_jobs AS j WHERE j.uid = part.job AND j.has_undo_data;
    IF FOUND THEN
        part := ROW(part.job, part.batch, part.row_count, dumped.keys, dumped.sources, dumped.replaced,
            dumped.junctions, dumped.written, dumped.fingerprints, part.rows_changed, part.done_at, part.angles,
            part.turned);
        INSERT INTO warp._new_batches SELECT (part).* ON CONFLICT DO NOTHING;
    END IF;
END
$$;
COMMENT ON FUNCTION warp._restore_batch(fields jsonb, dumped warp._dump) IS 'restores a batch, if its job is here';

CREATE OR REPLACE FUNCTION warp._restore_row() RETURNS trigger
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    fields jsonb;
BEGIN
    fields := NEW.fields;
    CASE NEW.kind
        WHEN 'family' THEN PERFORM warp._restore_family(fields);
        WHEN 'version' THEN PERFORM warp._restore_version(fields, NEW.model::warp.model);
        WHEN 'job' THEN PERFORM warp._restore_job(fields);
        WHEN 'batch' THEN PERFORM warp._restore_batch(fields, NEW);
        ELSE RAISE invalid_parameter_value USING MESSAGE = 'it may come from a newer pg_rubbersheet';
    END CASE;
    RETURN NULL;
EXCEPTION WHEN data_exception OR integrity_constraint_violation OR syntax_error_or_access_rule_violation
    OR with_check_option_violation OR program_limit_exceeded OR SQLSTATE 'XX000' THEN
    RAISE WARNING '% is not restored: %', left(CASE NEW.kind
        WHEN 'family' THEN format('the name "%s"', fields ->> 'name')
        WHEN 'version' THEN format('version %s of model "%s"', fields ->> 'version', fields ->> 'name')
        WHEN 'job' THEN format('job %s', fields ->> 'id')
        WHEN 'batch' THEN format('batch %s of job %s', fields ->> 'batch', fields ->> 'job')
        ELSE format('a row of kind "%s"', NEW.kind) END, 300), left(SQLERRM, 500);
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION warp._restore_row() IS 'takes a row of a dump to the table where it belongs, or warns that it cannot';

CREATE OR REPLACE TRIGGER restore BEFORE INSERT ON warp._dump FOR EACH ROW EXECUTE FUNCTION warp._restore_row();
ALTER TABLE warp._dump ENABLE ALWAYS TRIGGER restore;
COMMENT ON TRIGGER restore ON warp._dump IS 'restores models and jobs';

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
GRANT SELECT ON warp.models, warp.attachments, warp.jobs, warp.undo_data TO PUBLIC;
GRANT SELECT ON warp._families, warp._readable_versions, warp._triggers, warp._unfinished_jobs, warp._dump TO PUBLIC;
GRANT SELECT ON warp.job_layers, warp.protected, warp._protections TO PUBLIC;
GRANT SELECT, UPDATE (owner, surveys, points, options) ON warp._own_families TO PUBLIC;
GRANT SELECT, UPDATE (
    state, has_undo_data, batches, rows_total, rows_done, rows_changed, resumed_at, finished_at, table_owner,
    overwrites, sample_keys, sample_fingerprints
) ON warp._own_jobs TO PUBLIC;
GRANT SELECT, UPDATE (written, fingerprints, rows_changed, done_at, turned) ON warp._own_batches TO PUBLIC;
GRANT SELECT, INSERT (model) ON warp._pending_surveys TO PUBLIC;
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

CREATE OR REPLACE FUNCTION warp.read_points(file bytea, options jsonb DEFAULT '{}')
    RETURNS TABLE (id text, source geometry, target geometry, enabled boolean, sigma float8)
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10000 AS 'MODULE_PATHNAME', 'warp_read_points';
COMMENT ON FUNCTION warp.read_points(file bytea, options jsonb) IS 'the control pairs in a QGIS, ArcGIS, GRASS, GDAL, ENVI, CSV or TSV file';

CREATE OR REPLACE FUNCTION warp.read_coordinates(file bytea, options jsonb DEFAULT '{}')
    RETURNS TABLE (id text, geom geometry, code text)
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10000 AS 'MODULE_PATHNAME', 'warp_read_coordinates';
COMMENT ON FUNCTION warp.read_coordinates(file bytea, options jsonb) IS 'the points in a list of coordinates that has one side only';

CREATE OR REPLACE FUNCTION warp.to_points(model warp.model, format text) RETURNS text
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10000 AS 'MODULE_PATHNAME', 'warp_to_points';
COMMENT ON FUNCTION warp.to_points(model warp.model, format text) IS 'a model''s control pairs as a qgis, arcgis, grass, csv or tsv file';

CREATE OR REPLACE FUNCTION warp.match(
    subject geometry[], reference geometry[], max_distance float8, options jsonb DEFAULT '{}',
    subject_class text[] DEFAULT NULL, reference_class text[] DEFAULT NULL
) RETURNS TABLE (source geometry, target geometry, score float8, subject_index integer, reference_index integer)
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_match';
COMMENT ON FUNCTION warp.match( subject geometry[], reference geometry[], max_distance float8, options jsonb, subject_class text[], reference_class text[]) IS 'the vertices that two maps have in common, as control pairs for warp.fit';

CREATE OR REPLACE FUNCTION warp.align(subject geometry[], reference geometry[], max_distance float8, options jsonb DEFAULT '{}')
    RETURNS TABLE (layer text, ordinal integer, geom geometry)
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_align';
COMMENT ON FUNCTION warp.align(subject geometry[], reference geometry[], max_distance float8, options jsonb) IS 'two maps with their common lines made to coincide, by least squares';

CREATE OR REPLACE FUNCTION warp.from_tinshift(file jsonb, options jsonb DEFAULT NULL) RETURNS warp.model
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_from_tinshift';
COMMENT ON FUNCTION warp.from_tinshift(file jsonb, options jsonb) IS 'the model in a PROJ tinshift file';

CREATE OR REPLACE FUNCTION warp.from_tinshift_file(file bytea, options jsonb DEFAULT NULL) RETURNS warp.model
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_from_tinshift_file';
COMMENT ON FUNCTION warp.from_tinshift_file(file bytea, options jsonb) IS 'the model in a PROJ tinshift file, given as it was saved';

CREATE OR REPLACE FUNCTION warp.to_tinshift(model warp.model, options jsonb DEFAULT NULL) RETURNS jsonb
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_to_tinshift';
COMMENT ON FUNCTION warp.to_tinshift(model warp.model, options jsonb) IS 'a PROJ tinshift file: exact for a TIN, and otherwise within options.tolerance';

CREATE OR REPLACE FUNCTION warp._from_triangles_step(internal, geometry, geometry) RETURNS internal
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10 AS 'MODULE_PATHNAME', 'warp_from_triangles_step';
COMMENT ON FUNCTION warp._from_triangles_step(internal, geometry, geometry) IS
    'collects a row for warp.from_triangles';

CREATE OR REPLACE FUNCTION warp._from_triangles_step(internal, geometry, geometry, jsonb) RETURNS internal
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10 AS 'MODULE_PATHNAME', 'warp_from_triangles_step';
COMMENT ON FUNCTION warp._from_triangles_step(internal, geometry, geometry, jsonb) IS
    'collects a row for warp.from_triangles';

CREATE OR REPLACE FUNCTION warp._from_triangles_final(internal) RETURNS warp.model
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_from_triangles_final';
COMMENT ON FUNCTION warp._from_triangles_final(internal) IS 'joins the collected triangles into a model';

CREATE OR REPLACE AGGREGATE warp.from_triangles(source geometry, target geometry) (
    SFUNC = warp._from_triangles_step, STYPE = internal, FINALFUNC = warp._from_triangles_final, PARALLEL = SAFE
);
COMMENT ON AGGREGATE warp.from_triangles(geometry, geometry) IS 'a model on the given triangles';

CREATE OR REPLACE AGGREGATE warp.from_triangles(source geometry, target geometry, options jsonb) (
    SFUNC = warp._from_triangles_step, STYPE = internal, FINALFUNC = warp._from_triangles_final, PARALLEL = SAFE
);
COMMENT ON AGGREGATE warp.from_triangles(geometry, geometry, jsonb) IS
    'a model on the given triangles; options: outside, snap';

CREATE OR REPLACE FUNCTION warp.conditions(geoms geometry[], options jsonb DEFAULT NULL)
    RETURNS TABLE (kind text, points geometry, value float8, sigma float8)
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_conditions';
COMMENT ON FUNCTION warp.conditions(geoms geometry[], options jsonb) IS 'the right angles, straight lines and junctions of a map, as rows for warp.adjust';

CREATE OR REPLACE FUNCTION warp._adjust_final(internal) RETURNS warp.model
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_adjust_final';
COMMENT ON FUNCTION warp._adjust_final(internal) IS 'adjusts a model to the collected rows';
DO $$
DECLARE
    form record;
BEGIN
    FOR form IN
        SELECT symbol, volatility,
            concat_ws(', ', VARIADIC ARRAY[model, 'kind text, points geometry, value float8, sigma float8']
                || ('{options jsonb, set text}'::text[])[:extra]) AS arguments
        FROM (VALUES ('model warp.model', 'warp_adjust_step', 'IMMUTABLE'), ('model text', 'warp_adjust_named_step', 'STABLE'))
            AS models (model, symbol, volatility),
        generate_series(0, 2) AS extra
    LOOP
        EXECUTE format($template$
            CREATE FUNCTION warp._adjust_step(internal, %1$s) RETURNS internal
                LANGUAGE c %3$s PARALLEL SAFE COST 10 AS 'MODULE_PATHNAME', %2$L;
            COMMENT ON FUNCTION warp._adjust_step(internal, %1$s) IS 'collects a row for warp.adjust';
            CREATE AGGREGATE warp.adjust(%1$s) (
                SFUNC = warp._adjust_step, STYPE = internal, FINALFUNC = warp._adjust_final, PARALLEL = SAFE
            );
            COMMENT ON AGGREGATE warp.adjust(%1$s) IS 'a model, corrected so that conditions and measurements hold';
        $template$, form.arguments, form.symbol, form.volatility);
    END LOOP;
END
$$;

CREATE OR REPLACE FUNCTION warp.checks(model warp.model)
    RETURNS TABLE (
        kind text, points geometry, value float8, sigma float8,
        residual float8, redundancy float8, standardized float8, dropped boolean
    )
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10000 AS 'MODULE_PATHNAME', 'warp_checks';
COMMENT ON FUNCTION warp.checks(model warp.model) IS 'the rows that a model was adjusted to, and how each of them holds';

CREATE OR REPLACE FUNCTION warp._model(name text) RETURNS warp.model LANGUAGE sql STABLE PARALLEL SAFE
RETURN CASE
    WHEN name IS NULL THEN NULL
    
    WHEN length(name) > 200 AND NOT starts_with(name, 'survey:') THEN name::warp.model
    ELSE warp.load(name)
END;
COMMENT ON FUNCTION warp._model(name text) IS 'the newest model of that name, or the one whose text form it is';

CREATE OR REPLACE FUNCTION warp.inverse(model text) RETURNS warp.model
    LANGUAGE sql STABLE PARALLEL SAFE RETURN warp.inverse(warp._model(model));
COMMENT ON FUNCTION warp.inverse(text) IS 'the same for a named model';

CREATE OR REPLACE FUNCTION warp.confine(model text, area geometry, fade float8 DEFAULT NULL) RETURNS warp.model
    LANGUAGE sql STABLE PARALLEL SAFE RETURN warp.confine(warp._model(model), area, fade);
COMMENT ON FUNCTION warp.confine(text, geometry, float8) IS 'the same for a named model';

CREATE OR REPLACE FUNCTION warp.pin(model text, points geometry) RETURNS warp.model
    LANGUAGE sql STABLE PARALLEL SAFE RETURN warp.pin(warp._model(model), points);
COMMENT ON FUNCTION warp.pin(text, geometry) IS 'the same for a named model';

CREATE OR REPLACE FUNCTION warp.describe(model text) RETURNS jsonb
    LANGUAGE sql STABLE PARALLEL SAFE RETURN warp.describe(warp._model(model));
COMMENT ON FUNCTION warp.describe(text) IS 'the same for a named model';

CREATE OR REPLACE FUNCTION warp.uncertainty(point geometry, model text) RETURNS float8
    LANGUAGE sql STABLE PARALLEL SAFE RETURN warp.uncertainty(point, warp._model(model));
COMMENT ON FUNCTION warp.uncertainty(geometry, text) IS 'the same for a named model';

CREATE OR REPLACE FUNCTION warp.triangles(model text)
    RETURNS TABLE (source geometry, target geometry, flipped boolean)
    LANGUAGE sql STABLE PARALLEL SAFE BEGIN ATOMIC SELECT * FROM warp.triangles(warp._model(model)); END;
COMMENT ON FUNCTION warp.triangles(text) IS 'the same for a named model';

CREATE OR REPLACE FUNCTION warp.residuals(model text)
    RETURNS TABLE (source geometry, target geometry, residual float8, loo_error float8, suspect boolean)
    LANGUAGE sql STABLE PARALLEL SAFE BEGIN ATOMIC SELECT * FROM warp.residuals(warp._model(model)); END;
COMMENT ON FUNCTION warp.residuals(text) IS 'the same for a named model';

CREATE OR REPLACE FUNCTION warp.control_errors(model text) RETURNS TABLE (
    source geometry, target geometry, sigma float8, is_pin boolean, dx float8, dy float8, loo_dx float8, loo_dy float8,
    standardized float8, suspect boolean
) LANGUAGE sql STABLE PARALLEL SAFE BEGIN ATOMIC SELECT * FROM warp.control_errors(warp._model(model)); END;
COMMENT ON FUNCTION warp.control_errors(text) IS 'the same for a named model';

CREATE OR REPLACE FUNCTION warp.checks(model text)
    RETURNS TABLE (
        kind text, points geometry, value float8, sigma float8,
        residual float8, redundancy float8, standardized float8, dropped boolean
    )
    LANGUAGE sql STABLE PARALLEL SAFE BEGIN ATOMIC SELECT * FROM warp.checks(warp._model(model)); END;
COMMENT ON FUNCTION warp.checks(text) IS 'the same for a named model';

CREATE OR REPLACE FUNCTION warp.compare(model text)
    RETURNS TABLE (method text, rmse_x float8, rmse_y float8, cv_rmse float8)
    LANGUAGE sql STABLE PARALLEL SAFE BEGIN ATOMIC SELECT * FROM warp.compare(warp._model(model)); END;
COMMENT ON FUNCTION warp.compare(text) IS 'the same for a named model';

CREATE OR REPLACE FUNCTION warp.folds(model text) RETURNS geometry
    LANGUAGE sql STABLE PARALLEL SAFE RETURN warp.folds(warp._model(model));
COMMENT ON FUNCTION warp.folds(text) IS 'the same for a named model';

CREATE OR REPLACE FUNCTION warp.vectors(model text, spacing float8 DEFAULT NULL)
    RETURNS TABLE (geom geometry, dx float8, dy float8)
    LANGUAGE sql STABLE PARALLEL SAFE BEGIN ATOMIC SELECT * FROM warp.vectors(warp._model(model), spacing); END;
COMMENT ON FUNCTION warp.vectors(text, float8) IS 'the same for a named model';

CREATE OR REPLACE FUNCTION warp.plot(model text, geom geometry DEFAULT NULL) RETURNS text
    LANGUAGE sql STABLE PARALLEL SAFE RETURN warp.plot(warp._model(model), geom);
COMMENT ON FUNCTION warp.plot(text, geometry) IS 'the same for a named model';

CREATE OR REPLACE FUNCTION warp.plot(model text, geom geometry, options jsonb) RETURNS text
    LANGUAGE sql STABLE PARALLEL SAFE RETURN warp.plot(warp._model(model), geom, options);
COMMENT ON FUNCTION warp.plot(text, geometry, jsonb) IS 'the same for a named model';

CREATE OR REPLACE FUNCTION warp.to_points(model text, format text) RETURNS text
    LANGUAGE sql STABLE PARALLEL SAFE RETURN warp.to_points(warp._model(model), format);
COMMENT ON FUNCTION warp.to_points(text, text) IS 'the same for a named model';

CREATE OR REPLACE FUNCTION warp.to_tinshift(model text, options jsonb DEFAULT NULL) RETURNS jsonb
    LANGUAGE sql STABLE PARALLEL SAFE RETURN warp.to_tinshift(warp._model(model), options);
COMMENT ON FUNCTION warp.to_tinshift(text, jsonb) IS 'the same for a named model';

CREATE OR REPLACE FUNCTION warp.save(name text, model text) RETURNS integer
    LANGUAGE sql RETURN warp.save(name, warp._model(model));
COMMENT ON FUNCTION warp.save(text, text) IS 'stores the newest version of a named model under another name';

CREATE OR REPLACE FUNCTION warp._longest_shifts(sources geometry[], results geometry[], model warp.model)
    RETURNS TABLE (length float8, line geometry)
    LANGUAGE c IMMUTABLE STRICT AS 'MODULE_PATHNAME', 'warp_longest_shifts';
COMMENT ON FUNCTION warp._longest_shifts(sources geometry[], results geometry[], model warp.model) IS 'the longest shift of each row of a batch; NULL where it has no result';
CREATE TYPE warp._change AS (
    layer integer, key text, max_shift float8, area_before float8, area_after float8, is_valid boolean, geom geometry,
    source geometry
);
COMMENT ON TYPE warp._change IS 'a row of warp.changes, with the feature as it was';

CREATE OR REPLACE FUNCTION warp._key_name(parts text[]) RETURNS text LANGUAGE sql STABLE PARALLEL SAFE
RETURN CASE cardinality(parts) WHEN 1 THEN parts[1] ELSE '(' || array_to_string(parts, ', ') || ')' END;
COMMENT ON FUNCTION warp._key_name(parts text[]) IS 'the key of a row, as messages show it';

CREATE OR REPLACE FUNCTION warp._batch_changes(
    job warp._jobs, keys text[], sources geometry[], olds geometry[], junctions bytea, angles text[], written integer[]
) RETURNS SETOF warp._change LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT (job).layer, u.key, coalesce(u.length, 0),
        CASE WHEN ST_Dimension(u.source) = 2 THEN ST_Area(u.source) END,
        CASE WHEN ST_Dimension(u.source) = 2 THEN ST_Area(u.result) END,
        CASE WHEN ST_GeometryType(u.result) <> 'ST_PolyhedralSurface' THEN warp._is_valid(u.result) END, u.line, u.source
    FROM warp._warp_batch(keys, sources, olds, junctions, warp.load((job).model, (job).version),
            (job).junction_tolerance, false, (job).settings, coalesce(angles, '{}')) AS w,
        LATERAL ROWS FROM (
            pg_catalog.unnest(ARRAY(
                SELECT warp._key_name(array_agg(part ORDER BY place))
                FROM pg_catalog.unnest(keys) WITH ORDINALITY AS k (part, place)
                GROUP BY (place - 1) / array_length(keys, 2) ORDER BY (place - 1) / array_length(keys, 2))),
            pg_catalog.unnest(sources), pg_catalog.unnest(w.results),
            warp._longest_shifts(sources, w.results, warp.load((job).model, (job).version))
        ) WITH ORDINALITY AS u (key, source, result, length, line, place)
    WHERE u.result IS NOT NULL AND (written IS NULL OR u.place IN (SELECT pg_catalog.unnest(written)));
END;
COMMENT ON FUNCTION warp._batch_changes( job warp._jobs, keys text[], sources geometry[], olds geometry[], junctions bytea, angles text[], written integer[] ) IS 'the changes in a batch; only those at the written places, if they are given';

CREATE OR REPLACE FUNCTION warp._drafted_layers(layers jsonb, model text, options jsonb, path text) RETURNS warp._jobs[]
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    requests CONSTANT warp._layer_request[] := warp._many_layers(layers, model, path);
    drafted warp._jobs[];
BEGIN
    PERFORM warp._require_table(r.tbl, must_own => false) FROM unnest(requests) AS r;
    drafted := warp._draft_job(requests, model, options, path);
    PERFORM warp._require_srids(drafted, requests);
    RETURN drafted;
END
$$;
COMMENT ON FUNCTION warp._drafted_layers(layers jsonb, model text, options jsonb, path text) IS 'the layers of a job that is not to be run';

CREATE OR REPLACE FUNCTION warp._recorded_layers(id bigint) RETURNS warp._jobs[]
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    layers CONSTANT warp._jobs[] := warp._layers_of(id);
BEGIN
    PERFORM warp._require(id, 'the job');
    IF cardinality(layers) IS DISTINCT FROM layers[1].layers THEN
        RAISE undefined_object USING MESSAGE = format('job %s does not exist, or has a table of another role', id),
            HINT = 'The view warp.jobs lists the jobs on this role''s tables.';
    ELSIF NOT layers[1].has_undo_data THEN
        RAISE invalid_parameter_value USING MESSAGE = format('job %s no longer knows its rows as they were', id),
            HINT = 'Ask for its changes before warp.forget or warp.undo.';
    ELSIF (warp._model_of(layers[1])).name IS NULL THEN
        RAISE undefined_object USING
            MESSAGE = format('version %s of model "%s", which job %s used, has been dropped', layers[1].version,
                layers[1].model, id);
    END IF;
    RETURN layers;
END
$$;
COMMENT ON FUNCTION warp._recorded_layers(id bigint) IS 'the layers of a job, if what it did can still be told';

CREATE OR REPLACE FUNCTION warp._changes(layers warp._jobs[], path text) RETURNS SETOF warp._change
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET jit = off AS $$
BEGIN
    IF layers[1].uid IS NULL THEN
        RETURN QUERY SELECT c.*
        FROM warp._cut_batches(warp._plan(layers, NULL, path)) AS b, warp._batch_changes(layers[b.layer], b.keys,
            b.sources, CASE WHEN warp._replaces_source(layers[b.layer]) THEN b.sources ELSE b.replaced END, b.junctions,
            CASE WHEN layers[b.layer].angle_column IS NOT NULL THEN b.angles END, NULL) AS c
        WHERE NOT warp._is_face(layers[b.layer]);
    ELSE
        RETURN QUERY SELECT c.*
        FROM unnest(layers) AS l JOIN warp._own_batches AS b ON b.job = l.uid AND b.rows_changed > 0,
            warp._batch_changes(l, b.keys, b.sources, coalesce(b.replaced, b.sources), b.junctions, b.angles,
                b.written) AS c
        WHERE NOT warp._is_face(l);
    END IF;
END
$$;
COMMENT ON FUNCTION warp._changes(layers warp._jobs[], path text) IS 'the changes of a drafted job, or of a stored one';

CREATE OR REPLACE FUNCTION warp._listed_changes(layers warp._jobs[], path text) RETURNS TABLE (
    tbl regclass, key text, max_shift float8, area_before float8, area_after float8, is_valid boolean, geom geometry
) LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT (layers[c.layer]).tbl::regclass, c.key, c.max_shift, c.area_before, c.area_after, c.is_valid, c.geom
    FROM warp._changes(layers, path) AS c;
END;
COMMENT ON FUNCTION warp._listed_changes(layers warp._jobs[], path text) IS 'those changes as warp.changes has them';

CREATE OR REPLACE FUNCTION warp._do_changes(layers jsonb, model text, options jsonb) RETURNS TABLE (
    tbl regclass, key text, max_shift float8, area_before float8, area_after float8, is_valid boolean, geom geometry
) LANGUAGE plpgsql STABLE AS $$
DECLARE
    path pg_catalog.text := pg_catalog.current_setting('search_path');
    drafted warp._jobs[] :=
        warp._drafted_layers(layers, model, warp._job_options(options, 'warp.changes of layers'), path);
BEGIN
    RETURN QUERY SELECT * FROM warp._listed_changes(drafted, path);
END
$$;
COMMENT ON FUNCTION warp._do_changes(jsonb, text, jsonb) IS 'the work of warp.changes before a job';

CREATE OR REPLACE FUNCTION warp.changes(layers jsonb, model text, options jsonb DEFAULT NULL) RETURNS TABLE (
    tbl regclass, key text, max_shift float8, area_before float8, area_after float8, is_valid boolean, geom geometry
) LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.changes(jsonb, text, jsonb) IS 'each feature that warp.run_layers would change, and by how much';

CREATE OR REPLACE FUNCTION warp._do_changes(job bigint) RETURNS TABLE (
    tbl regclass, key text, max_shift float8, area_before float8, area_after float8, is_valid boolean, geom geometry
) LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    recorded CONSTANT warp._jobs[] := warp._recorded_layers(job);
BEGIN
    RETURN QUERY SELECT * FROM warp._listed_changes(recorded, NULL);
END
$$;
COMMENT ON FUNCTION warp._do_changes(bigint) IS 'the work of warp.changes after a job';

CREATE OR REPLACE FUNCTION warp.changes(job bigint) RETURNS TABLE (
    tbl regclass, key text, max_shift float8, area_before float8, area_after float8, is_valid boolean, geom geometry
) LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.changes(bigint) IS 'each feature that a job has changed, and by how much';

CREATE OR REPLACE FUNCTION warp._html(plain text) RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN regexp_replace(
    replace(replace(replace(replace(plain, '&', '&amp;'), '<', '&lt;'), '>', '&gt;'), '"', '&quot;'),
    '[[:cntrl:]]', ' ', 'g');
COMMENT ON FUNCTION warp._html(plain text) IS 'a text as HTML';

CREATE OR REPLACE FUNCTION warp._figure(value float8, decimals integer) RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN round(value::numeric, decimals)::text;
COMMENT ON FUNCTION warp._figure(value float8, decimals integer) IS 'a number with so many decimals';

CREATE OR REPLACE FUNCTION warp._counted(total bigint, one text, many text) RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN total::text || ' ' || CASE total WHEN 1 THEN one ELSE many END;
COMMENT ON FUNCTION warp._counted(total bigint, one text, many text) IS 'a number, and the words that go with it';

CREATE OR REPLACE FUNCTION warp._html_row(cells text[], is_marked boolean DEFAULT false) RETURNS text
    LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN is_marked THEN '<tr class="marked">' ELSE '<tr>' END || (
    SELECT string_agg('<td>' || coalesce(warp._html(left(cell, 120)), '&ndash;') || '</td>', '' ORDER BY place)
    FROM pg_catalog.unnest(cells) WITH ORDINALITY AS c (cell, place)
) || E'</tr>\n';
COMMENT ON FUNCTION warp._html_row(cells text[], is_marked boolean) IS 'a row of a table; a NULL is a dash';

CREATE OR REPLACE FUNCTION warp._html_table(
    heading text, note text, headers text[], words integer, rows text[], total bigint DEFAULT 0, query text DEFAULT NULL
) RETURNS text LANGUAGE plpgsql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF coalesce(cardinality(rows), 0) = 0 THEN
        RETURN '';
    END IF;
    RETURN format(E'<h2>%s</h2>\n<p class="note">%s</p>\n<table class="words%s"><thead><tr>%s</tr></thead>\n%s</table>\n',
            warp._html(heading), warp._html(note), words,
            (SELECT string_agg('<th>' || warp._html(header) || '</th>', '') FROM unnest(headers) AS header),
            array_to_string(rows, ''))
        || CASE WHEN total > cardinality(rows) THEN format(
            E'<p class="note">These are the worst %s of %s. For the rest:</p>\n<pre>%s</pre>\n',
            cardinality(rows), total, warp._html(left(query, 5000))) ELSE '' END;
END
$$;
COMMENT ON FUNCTION warp._html_table( heading text, note text, headers text[], words integer, rows text[], total bigint, query text) IS 'a section with a table, of which the first columns are words; empty without rows';

CREATE OR REPLACE FUNCTION warp._html_page(title text, body text) RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN $html$<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<link rel="icon" href="data:,"><title>$html$ || warp._html(title) || $html$</title>
<style>
@page { size: A4; margin: 16mm 15mm }
* { box-sizing: border-box; print-color-adjust: exact }
body { font: 15px/1.45 Helvetica, Arial, sans-serif; color: #111; background: white; max-width: 960px; margin: 2em auto;
  padding: 0 1em; overflow-wrap: anywhere }
@media print { body { font-size: 9.5pt; max-width: none; margin: 0; padding: 0 } }
h1 { font-size: 1.8em; margin: 0 } h2 { font-size: 1.25em; margin: 1.6em 0 0.2em } h2, h2 + p { break-after: avoid }
.note { color: #555; margin: 0.3em 0 0.6em }
.verdict { border-left: 6px solid #009e73; background: #edf8f4; padding: 0.7em 1em; margin: 1em 0 }
.verdict.attention { border-color: #d55e00; background: #fdf1e8 }
.verdict h2 { margin: 0 } .verdict ul { margin: 0.4em 0 0; padding-left: 1.2em }
table { border-collapse: collapse; width: 100%; font-size: 0.92em; font-variant-numeric: tabular-nums }
th, td { padding: 0.2em 0.45em; border-bottom: 1px solid #ddd; text-align: right; vertical-align: top }
th { border-bottom: 1px solid #444; vertical-align: bottom; overflow-wrap: normal } td { white-space: nowrap }
.words1 tr > :first-child, .words2 tr > :nth-child(-n + 2) { text-align: left; white-space: normal; min-width: 5em }
.marked { background: #fdf1e8; font-weight: bold } tr, figure, pre, .signature { break-inside: avoid }
figure { margin: 1.4em 0 } svg { width: 100%; height: auto; display: block }
pre { white-space: pre-wrap; background: #f4f4f4; padding: 0.5em; font-size: 0.88em; margin: 0 }
.signature { display: flex; gap: 2em; margin-top: 4em }
.signature p { flex: 1; border-top: 1px solid #444; color: #555; margin: 0 }
</style></head><body>
<h1>$html$ || warp._html(title) || E'</h1>\n' || body || $html$
<div class="signature"><p>Checked by</p><p>Place and date</p><p>Signature</p></div>
</body></html>
$html$;
COMMENT ON FUNCTION warp._html_page(title text, body text) IS 'a whole page, which may load nothing';
CREATE TYPE warp._section AS (findings text[], unchecked text[], html text);
COMMENT ON TYPE warp._section IS 'a part of a report: what needs attention, what could not be checked, and its HTML';

CREATE OR REPLACE FUNCTION warp._uncertainty_map(model warp.model, more geometry) RETURNS text
    LANGUAGE c IMMUTABLE AS 'MODULE_PATHNAME', 'warp_uncertainty_map';
COMMENT ON FUNCTION warp._uncertainty_map(model warp.model, more geometry) IS 'an SVG map of the uncertainty, over the controls and a geometry';

CREATE OR REPLACE FUNCTION warp._corner(geom geometry) RETURNS float8[] LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ARRAY[ST_XMin(geom::box3d), ST_YMin(geom::box3d)];
COMMENT ON FUNCTION warp._corner(geom geometry) IS 'the x and y of a point, or of the lower left corner of any other geometry';

CREATE OR REPLACE FUNCTION warp._spot(geom geometry, decimals integer) RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN warp._figure(ST_XMin(geom::box3d), decimals) || ' ' || warp._figure(ST_YMin(geom::box3d), decimals);
COMMENT ON FUNCTION warp._spot(geom geometry, decimals integer) IS 'the same as text';

CREATE OR REPLACE FUNCTION warp._control_names(model warp.model, labels jsonb, decimals integer[], path text) RETURNS jsonb
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    checked CONSTANT jsonb := '{"column": "geom", "name": "name"}'
        || warp._checked_options(labels, 'the option "labels"', '{"table": "string", "column": "string", "name": "string"}');
    tbl regclass;
    names jsonb;
BEGIN
    IF labels IS NULL THEN
        RETURN '{}';
    END IF;
    PERFORM warp._require(checked ->> 'table', 'the "table" of labels');
    tbl := warp._find_table(checked ->> 'table', path);
    PERFORM warp._column_srid(tbl, checked ->> 'column'), warp._column(tbl, checked ->> 'name');
    EXECUTE format($query$
        WITH spots AS MATERIALIZED (
            SELECT warp._spot(source, $2[1]) AS source, spot, side
            FROM warp.control_errors($1),
                LATERAL (VALUES (warp._spot(source, $2[1]), 1), (warp._spot(target, $2[2]), 2)) AS ends (spot, side)
        )
        SELECT coalesce(jsonb_object_agg(source, name), '{}') FROM (
            SELECT spots.source, min(left(t.%3$I::text, 120)) AS name
            FROM %1$s AS t CROSS JOIN generate_series(1, 2) AS sides (side)
            JOIN spots ON spots.side = sides.side AND spots.spot = warp._spot(t.%2$I, $2[sides.side]) GROUP BY 1
        ) AS named
        $query$, warp._table_name(tbl), checked ->> 'column', checked ->> 'name')
    INTO names USING model, decimals;
    IF names = '{}' THEN
        RAISE WARNING 'no point of table % lies on a control, so the controls have no names', tbl;
    END IF;
    RETURN names;
END
$$;
COMMENT ON FUNCTION warp._control_names(model warp.model, labels jsonb, decimals integer[], path text) IS 'the names of controls, by the text of their sources';

CREATE OR REPLACE FUNCTION warp._controls_section(
    model warp.model, names jsonb, decimals integer[], model_sql text, OUT section warp._section, OUT labels jsonb
) LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    listed CONSTANT integer := 40;
    -- No more find room on a map.
    labelled CONSTANT integer := 1000;
    summary record;
BEGIN
    WITH ranked AS MATERIALIZED (
        SELECT *, row_number() OVER (ORDER BY suspect DESC, standardized DESC NULLS LAST, at) AS rank
        FROM warp.control_errors(model), LATERAL (SELECT warp._corner(source)) AS corner (at)
    ), named AS (
        -- A number ties a listed control without a name to the map.
        SELECT *, coalesce(own, CASE WHEN rank <= listed THEN '#' || rank END) AS name
        FROM ranked, LATERAL (SELECT names ->> warp._spot(source, decimals[1])) AS given (own) WHERE rank <= labelled
    )
    SELECT (SELECT count(*) FROM ranked) AS total, (SELECT count(loo_dx) FROM ranked) AS tested,
        (SELECT count(*) FROM ranked WHERE suspect) AS suspects,
        array_agg(coalesce(own, '(' || warp._spot(source, decimals[1]) || ')') ORDER BY rank) FILTER (WHERE suspect)
            AS suspect_names,
        jsonb_agg(jsonb_build_array(at[1], at[2], name) ORDER BY rank) FILTER (WHERE name IS NOT NULL) AS labels,
        array_agg(warp._html_row(ARRAY[
            concat_ws(' ', name, CASE WHEN suspect THEN '(suspect)' WHEN is_pin THEN '(pin)' END),
            warp._figure(at[1], decimals[1]), warp._figure(at[2], decimals[1]),
            warp._figure(nullif(sigma, 0), decimals[2]), warp._figure(dx, decimals[2]), warp._figure(dy, decimals[2]),
            warp._figure(loo_dx, decimals[2]), warp._figure(loo_dy, decimals[2]), warp._figure(standardized, 1)
        ], suspect) ORDER BY rank) FILTER (WHERE rank <= listed) AS rows
    INTO summary FROM named;
    labels := summary.labels;
    IF summary.suspects > 0 THEN
        section.findings := ARRAY[warp._counted(summary.suspects, 'control disagrees with its', 'controls disagree with their')
            || ' neighbours: ' || warp._listed(summary.suspect_names, summary.suspects) || '.'];
    END IF;
    IF summary.tested = 0 THEN
        section.findings := section.findings || 'No control is to spare, so a mistake in any of them cannot show.'::text;
    ELSIF summary.total < 5 THEN
        section.unchecked := '{"suspects, which takes five controls"}';
    END IF;
    section.html := warp._html_table('Controls',
        'The residual is the target less the warped source. The miss is the same when the control is left out of the '
        'fit. The ratio holds the miss against what is usual nearby: one in 20 passes 1.7 by chance.',
        '{Point, Source x, Source y, Sigma, Residual x, Residual y, Miss x, Miss y, Ratio}', 1, summary.rows,
        summary.total, format('SELECT * FROM warp.control_errors(%s) ORDER BY standardized DESC NULLS LAST;', model_sql));
END
$$;
COMMENT ON FUNCTION warp._controls_section( model warp.model, names jsonb, decimals integer[], model_sql text, OUT section warp._section, OUT labels jsonb ) IS 'the controls and their suspects, and the option labels of their plot';

CREATE OR REPLACE FUNCTION warp._conditions_section(model warp.model, decimals integer[], model_sql text) RETURNS warp._section
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    listed CONSTANT integer := 30;
    summary record;
BEGIN
    SELECT count(*) AS total, count(*) FILTER (WHERE dropped) AS dropped,
        array_agg(warp._html_row(ARRAY[
            kind || CASE WHEN dropped THEN ' (dropped)' ELSE '' END, warp._spot(points, decimals[1]),
            warp._figure(value, decimals[2] + 1), warp._figure(sigma, decimals[2] + 1),
            warp._figure(residual, decimals[2] + 1), warp._figure(redundancy, 2), warp._figure(standardized, 1)
        ], dropped) ORDER BY rank) FILTER (WHERE rank <= listed) AS rows
    INTO summary FROM (
        SELECT *, row_number() OVER (ORDER BY dropped DESC, abs(standardized) DESC NULLS LAST, abs(residual) DESC) AS rank
        FROM warp.checks(model)
    ) AS ranked;
    RETURN ROW(
        CASE WHEN summary.dropped > 0 THEN ARRAY[warp._counted(summary.dropped, 'condition was', 'conditions were')
            || ' dropped from the adjustment.'] END, NULL,
        warp._html_table('Conditions', 'Angles are in degrees. The place is the lower left corner of the points.',
            '{Kind, Place, Value, Sigma, Residual, Redundancy, Standardized}', 2, summary.rows, summary.total,
            format('SELECT * FROM warp.checks(%s) ORDER BY dropped DESC, abs(standardized) DESC NULLS LAST;', model_sql))
    )::warp._section;
END
$$;
COMMENT ON FUNCTION warp._conditions_section(model warp.model, decimals integer[], model_sql text) IS 'the conditions of an adjusted model';

CREATE OR REPLACE FUNCTION warp._model_section(model warp.model, saved warp.models, decimals integer[]) RETURNS warp._section
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    fit CONSTANT jsonb := warp.describe(model);
    fold_count integer;
    first_fold text;
    section warp._section;
BEGIN
    SELECT count(*), min(warp._spot(part, decimals[1])) INTO fold_count, first_fold
    FROM unnest(warp._fold_parts(warp.folds(model))) AS part;
    IF fold_count > 0 THEN
        section.findings := ARRAY[format('The warp turns the map over in %s, one near (%s).',
            warp._counted(fold_count, 'place', 'places'), first_fold)];
    END IF;
    IF fit @> '{"weak": true}' THEN
        section.findings := section.findings || format(
            'The geometry is weak: the controls barely determine %s, which amplifies their errors up to %s times.',
            fit ->> 'method', warp._figure(greatest(fit -> 'amplification', fit -> 'overshoot')::float8, 0));
    END IF;
    section.html := '<h2>Model</h2><table class="words2">' || (
        SELECT string_agg(warp._html_row(ARRAY[heading, value]), '') FROM (VALUES
            ('Name', saved.name || ', version ' || saved.version),
            ('Method', concat_ws(', ', fit ->> 'method', 'chose ' || (fit ->> 'chosen'), nullif(fit ->> 'options', '{}'),
                CASE WHEN fit @> '{"inverse": true}' THEN 'inverted' END, CASE WHEN fit ? 'fade' THEN 'confined' END)),
            ('Systems', nullif(format('SRID %s to SRID %s', fit -> 'source_srid', fit -> 'target_srid'), 'SRID 0 to SRID 0')),
            ('Controls', concat_ws(', of which ', fit -> 'controls',
                warp._counted(nullif((fit -> 'pins')::bigint, 0), 'is a pin', 'are pins'))),
            ('Residuals', CASE WHEN fit @> '{"exact": true}' THEN 'None: every control lands on its target'
                ELSE format('RMS %s, largest %s', warp._figure((fit ->> 'rmse')::float8, decimals[2]),
                    warp._figure((fit ->> 'max_residual')::float8, decimals[2])) END),
            ('Error of unit weight', warp._figure((fit ->> 'unit_weight_error')::float8, decimals[2] + 1)
                || ', redundancy ' || (fit ->> 'redundancy')),
            ('Scale', warp._figure((fit ->> 'scale')::float8, 7)
                || ' ± ' || warp._figure((fit #>> '{standard_deviations, scale}')::float8, 7)),
            ('Rotation', warp._figure((fit ->> 'rotation_degrees')::float8, 5) || '° ± '
                || warp._figure((fit #>> '{standard_deviations, rotation_degrees}')::float8, 5) || '°, anticlockwise'),
            ('Digest', fit ->> 'digest')
        ) AS facts (heading, value) WHERE value IS NOT NULL
    ) || '</table>' || warp._html_table('Comparison of methods',
        'The miss is the RMS error at each control when it is left out; a dash means that it cannot be trusted or had. '
        'The bold row is this model''s method.',
        '{Method, RMS residual x, RMS residual y, Miss}', 1, ARRAY(
            SELECT warp._html_row(ARRAY[method, warp._figure(rmse_x, decimals[2]), warp._figure(rmse_y, decimals[2]),
                warp._figure(cv_rmse, decimals[2])], method = coalesce(fit ->> 'chosen', fit ->> 'method'))
            FROM warp.compare(model) ORDER BY cv_rmse, method));
    RETURN section;
END
$$;
COMMENT ON FUNCTION warp._model_section(model warp.model, saved warp.models, decimals integer[]) IS 'what a model is, whether it folds or is weak, and how other methods do';

CREATE OR REPLACE FUNCTION warp._moved_points(points geometry[], model warp.model, srid integer, extent jsonb, more geometry)
    RETURNS bigint LANGUAGE sql IMMUTABLE
RETURN (
    SELECT count(*) FROM pg_catalog.unnest(points) AS p
    WHERE CASE WHEN ST_SRID(p) = srid AND (p && more OR p && ST_MakeEnvelope((extent -> 0)::float8,
        (extent -> 1)::float8, (extent -> 2)::float8, (extent -> 3)::float8, srid))
        THEN NOT warp.apply(p, model) = p END
);
COMMENT ON FUNCTION warp._moved_points(points geometry[], model warp.model, srid integer, extent jsonb, more geometry) IS 'how many points a model moves, within its extent or the box of a geometry';

CREATE OR REPLACE FUNCTION warp._protection_section(model warp.model, more geometry) RETURNS warp._section
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    fit CONSTANT jsonb := warp.describe(model);
    held record;
    moved bigint;
    section warp._section;
BEGIN
    FOR held IN
        SELECT * FROM warp.protected AS p
        WHERE fit -> 'source_srid' = fit -> 'target_srid' AND warp._lasting_name(p.tbl) IS NOT NULL
        ORDER BY p.tbl::text, p.col
    LOOP
        BEGIN
            PERFORM warp._require_all_rows(held.tbl);
            EXECUTE format('SELECT sum(warp._moved_points(ARRAY[%I::%s.geometry], $1, $2, $3, $4)) FROM %s', held.col,
                warp._postgis(), warp._table_name(held.tbl))
            INTO moved USING model, (fit -> 'source_srid')::integer, fit -> 'extent', more;
            IF moved > 0 THEN
                section.findings := section.findings || format('The model would move %s of table %s; see warp.pin.',
                    warp._counted(moved, 'protected point', 'protected points'), held.tbl);
            END IF;
        EXCEPTION WHEN insufficient_privilege OR data_exception THEN
            section.unchecked := section.unchecked || format('the protected points of %s (%s)', held.tbl, SQLERRM);
        END;
    END LOOP;
    RETURN section;
END
$$;
COMMENT ON FUNCTION warp._protection_section(model warp.model, more geometry) IS 'the protected points that a model would move where it is to be used';

CREATE OR REPLACE FUNCTION warp._area_map(model warp.model, geoms geometry[], changes jsonb) RETURNS text
    LANGUAGE c IMMUTABLE STRICT AS 'MODULE_PATHNAME', 'warp_area_map';
COMMENT ON FUNCTION warp._area_map(model warp.model, geoms geometry[], changes jsonb) IS 'an SVG map of features, each with its [share of change, past the tolerance]';

CREATE OR REPLACE FUNCTION warp._registered_areas(layers warp._jobs[], col name)
    RETURNS TABLE (layer integer, key text, area float8)
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET lc_monetary = 'C' SET DateStyle = 'ISO'
    SET IntervalStyle = 'iso_8601' SET extra_float_digits = 3 SET bytea_output = 'hex' AS $$
DECLARE
    job warp._jobs;
    is_found boolean := col IS NULL;
BEGIN
    FOREACH job IN ARRAY layers LOOP
        CONTINUE WHEN warp._column_number(job.tbl, col) IS NULL;
        is_found := true;
        RETURN QUERY EXECUTE warp._statement(
            'SELECT $1, warp._key_name(ARRAY[@key_texts@]), t.@area@::float8 FROM @tbl@ AS t WHERE t.@area@::float8 > 0',
            warp._fragments_of(job), jsonb_build_object('area', quote_ident(col))) USING job.layer;
    END LOOP;
    IF NOT is_found THEN
        RAISE undefined_column USING MESSAGE = format('no layer has the column "%s" of registered areas', col);
    END IF;
END
$$;
COMMENT ON FUNCTION warp._registered_areas(layers warp._jobs[], col name) IS 'the areas in a column of those layers that have it';

CREATE OR REPLACE FUNCTION warp._square_metres(model warp.model, source geometry, is_target boolean) RETURNS float8
    LANGUAGE c STABLE STRICT AS 'MODULE_PATHNAME', 'warp_square_metres';
COMMENT ON FUNCTION warp._square_metres(model warp.model, source geometry, is_target boolean) IS 'the size of a square degree at a feature, before or after; NULL in a plane';

CREATE OR REPLACE FUNCTION warp._area_units(model warp.model, fit jsonb, OUT source float8, OUT metre float8, OUT is_in_degrees boolean)
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    srids CONSTANT integer[] := ARRAY[fit -> 'source_srid', fit -> 'target_srid'];
BEGIN
    is_in_degrees := warp._square_metres(model, 'POINT(0 0)', is_target => true) IS NOT NULL;
    metre := CASE WHEN is_in_degrees THEN 1 ELSE (warp._millimetre(srids[2]) / 0.001) ^ 2 END;
    source := metre / (warp._millimetre(srids[1]) / 0.001) ^ 2;
    -- As for a job's shifts, 3% tells another unit from an error of the map. Here it is that of a scan or a local survey.
    IF srids[1] = 0 AND NOT is_in_degrees AND abs(warp._scale(model) / sqrt(source) - 1) > 0.03 THEN
        source := warp._scale(model) ^ 2;
    END IF;
END
$$;
COMMENT ON FUNCTION warp._area_units(model warp.model, fit jsonb, OUT source float8, OUT metre float8, OUT is_in_degrees boolean) IS 'a square unit of planar sources, and a square metre, in the unit of a report';

CREATE OR REPLACE FUNCTION warp._feature_facts(
    model warp.model, units float8[], layers warp._jobs[], tolerance jsonb, decimals integer, path text,
    OUT total bigint, OUT longest float8, OUT invalid bigint, OUT invalid_names text[], OUT judged bigint,
    OUT excessive bigint, OUT excessive_names text[], OUT shift_rows text[], OUT area_rows text[],
    OUT box geometry, OUT outlines geometry, OUT shapes geometry[], OUT shares jsonb
) LANGUAGE sql STABLE SET jit = off SET enable_nestloop = off
BEGIN ATOMIC
    WITH tables AS MATERIALIZED (
        SELECT l.layer, coalesce(warp._table_name(l.tbl), l.table_name) AS tbl,
            tolerance ->> 'column' IS NULL OR warp._column_number(l.tbl, (tolerance ->> 'column')::name) IS NOT NULL
                AS is_judged
        FROM pg_catalog.unnest(layers) AS l
    ), measured AS NOT MATERIALIZED (
        SELECT layer, key, max_shift, is_valid, geom, source,
            area_before * coalesce(warp._square_metres(model, source, false) * units[2], units[1]) AS area_before,
            area_after * coalesce(warp._square_metres(model, source, true), 1) AS area_after
        FROM warp._changes(layers, path)
    ), changes AS MATERIALIZED (
        SELECT c.*, t.tbl, r.area AS registered, c.area_after - coalesce(r.area, c.area_before) AS deviation,
            (c.area_after - c.area_before) / nullif(c.area_before, 0) AS share,
            CASE WHEN t.is_judged THEN (tolerance -> 'a')::float8 * sqrt(abs(coalesce(r.area, c.area_before)))
                + (tolerance -> 'b')::float8 * abs(coalesce(r.area, c.area_before)) END AS allowed, t.is_judged
        FROM measured AS c JOIN tables AS t USING (layer)
        LEFT JOIN warp._registered_areas(layers, (tolerance ->> 'column')::name) AS r USING (layer, key)
    ), areas AS NOT MATERIALIZED (
        SELECT *, coalesce(abs(deviation) > allowed, false) AS is_excessive FROM changes WHERE is_judged AND share IS NOT NULL
    ), sums AS MATERIALIZED (
        
        SELECT count(*) AS total, max(max_shift) AS longest, count(*) FILTER (WHERE NOT is_valid) AS invalid,
            ST_SetSRID(ST_Extent(source)::geometry, min(ST_SRID(source))) AS box,
            count(*) FILTER (WHERE is_judged AND share IS NOT NULL) <= 1500
                AND sum(ST_NPoints(source) * CASE WHEN ST_HasArc(source) THEN 8 ELSE 1 END)
                    FILTER (WHERE is_judged AND share IS NOT NULL) <= 20000 AS is_small
        FROM changes
    ), worst AS MATERIALIZED (
        SELECT * FROM areas ORDER BY is_excessive DESC, abs(deviation) / nullif(allowed, 0) DESC NULLS LAST,
            abs(deviation) DESC, tbl, key
        LIMIT 40
    ), drawn AS MATERIALIZED (
        SELECT ST_Force2D(ST_CurveToLine(source, 8)) AS shape, share, is_excessive, area_before AS size
        FROM areas WHERE (SELECT is_small FROM sums)
        UNION ALL
        SELECT ST_MakePoint((cell_x + 0.5) * side, (cell_y + 0.5) * side),
            CASE WHEN max(share) > -min(share) THEN max(share) ELSE min(share) END, bool_or(is_excessive), 0
        FROM (
            SELECT floor((warp._corner(source))[1] / side) AS cell_x, floor((warp._corner(source))[2] / side) AS cell_y, *
            FROM (SELECT *, (
                SELECT greatest(ST_XMax(box::box3d) - ST_XMin(box::box3d), ST_YMax(box::box3d) - ST_YMin(box::box3d), 1e-9)
                    / 50 FROM sums) AS side FROM areas) AS sized
            WHERE NOT (SELECT is_small FROM sums)
        ) AS cells
        GROUP BY cell_x, cell_y, side
    )
    SELECT total, longest, invalid,
        ARRAY(SELECT tbl || ' ' || left(key, 120) FROM changes WHERE NOT is_valid ORDER BY tbl, key LIMIT 20),
        (SELECT count(*) FROM areas), (SELECT count(*) FROM areas WHERE is_excessive),
        ARRAY(SELECT tbl || ' ' || left(key, 120) FROM worst WHERE is_excessive),
        ARRAY(
            SELECT warp._html_row(ARRAY[tbl, key || CASE WHEN NOT is_valid THEN ' (invalid)' ELSE '' END,
                warp._figure(max_shift, decimals), warp._figure(ST_X(ST_EndPoint(geom)), decimals),
                warp._figure(ST_Y(ST_EndPoint(geom)), decimals)], NOT is_valid)
            FROM (SELECT * FROM changes ORDER BY is_valid IS NOT FALSE, max_shift DESC, tbl, key LIMIT 20) AS furthest),
        ARRAY(
            SELECT warp._html_row(ARRAY[tbl, key] || ARRAY(
                SELECT warp._figure(area, 2)
                FROM pg_catalog.unnest(ARRAY[registered, area_before, area_after, deviation, allowed]) AS area
            ), is_excessive) FROM worst),
        box, (SELECT ST_Collect(shape) FROM drawn WHERE is_small),
        ARRAY(SELECT shape FROM drawn ORDER BY size DESC, share, shape::bytea, is_excessive),
        (SELECT jsonb_build_object('changes', jsonb_agg(jsonb_build_array(share, is_excessive)
            ORDER BY size DESC, share, shape::bytea, is_excessive)) FROM drawn)
    FROM sums;
END;
COMMENT ON FUNCTION warp._feature_facts( model warp.model, units float8[], layers warp._jobs[], tolerance jsonb, decimals integer, path text, OUT total bigint, OUT longest float8, OUT invalid bigint, OUT invalid_names text[], OUT judged bigint, OUT excessive bigint, OUT excessive_names text[], OUT shift_rows text[], OUT area_rows text[], OUT box geometry, OUT outlines geometry, OUT shapes geometry[], OUT shares jsonb ) IS 'all that a report needs of the changes, from one pass over the layers';

CREATE OR REPLACE FUNCTION warp._report_layers(saved warp.models, digest text, options jsonb, path text) RETURNS warp._jobs[]
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    layers warp._jobs[];
BEGIN
    IF options ?& '{layers, job}' OR (options ?| '{area_tolerance, job_options}' AND NOT options ?| '{layers, job}')
        OR options ?& '{job, job_options}' THEN
        RAISE invalid_parameter_value USING MESSAGE = 'a report takes either "layers" or "job"',
            HINT = '"area_tolerance" needs one of them, and "job_options" needs "layers".';
    ELSIF options ? 'job' THEN
        layers := warp._recorded_layers((options -> 'job')::bigint);
    ELSIF options ? 'layers' THEN
        IF saved.name IS NULL THEN
            RAISE invalid_parameter_value USING MESSAGE = 'a report on layers needs a saved model',
                HINT = 'Save it with warp.save, as a job would need too.';
        END IF;
        layers := warp._drafted_layers(options -> 'layers', saved.name,
            warp._job_options(options -> 'job_options', 'a report on layers'), path);
    END IF;
    IF layers[1].digest <> digest THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('the job goes with version %s of model "%s", which is not this model', layers[1].version,
                layers[1].model);
    END IF;
    RETURN layers;
END
$$;
COMMENT ON FUNCTION warp._report_layers(saved warp.models, digest text, options jsonb, path text) IS 'the layers that a report is about; NULL if it is about the model alone';

CREATE OR REPLACE FUNCTION warp._features_section(facts record, tolerance jsonb, changes_sql text)
    RETURNS warp._section LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    section warp._section;
BEGIN
    IF facts.invalid > 0 THEN
        section.findings := ARRAY[warp._counted(facts.invalid, 'changed feature is', 'changed features are')
            || ' not valid afterwards: ' || warp._listed(facts.invalid_names, facts.invalid) || '.'];
    END IF;
    IF facts.excessive > 0 THEN
        section.findings := section.findings || (warp._counted(facts.excessive, 'area is', 'areas are')
            || ' past the tolerance: ' || warp._listed(facts.excessive_names, facts.excessive) || '.');
    ELSIF tolerance IS NULL AND facts.judged > 0 THEN
        section.unchecked := '{"the areas, since no tolerance was given"}';
    END IF;
    section.html := warp._html_table('Changes of area',
        'The deviation is the area after, less the registered one or else the area before.' || coalesce(
            ' Allowed is ' || (tolerance ->> 'a') || ' · √area + ' || (tolerance ->> 'b') || ' · area.', ''),
        '{Table, Key, Registered, Before, After, Deviation, Allowed}', 2, facts.area_rows, facts.judged,
        format('SELECT * FROM %s ORDER BY abs(area_after - area_before) DESC NULLS LAST;', changes_sql)
    ) || warp._html_table('Longest shifts', 'Each feature''s vertex that moves furthest, and where it ends.',
        '{Table, Key, Shift, x, y}', 2, facts.shift_rows, facts.total,
        format('SELECT * FROM %s ORDER BY max_shift DESC;', changes_sql));
    RETURN section;
END
$$;
COMMENT ON FUNCTION warp._features_section(facts record, tolerance jsonb, changes_sql text) IS 'the features that change most';

CREATE OR REPLACE FUNCTION warp._verdict(sections warp._section[]) RETURNS text
    LANGUAGE plpgsql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    findings CONSTANT text[] := ARRAY(SELECT unnest(s.findings) FROM unnest(sections) AS s);
    unchecked CONSTANT text[] := ARRAY(SELECT unnest(s.unchecked) FROM unnest(sections) AS s);
BEGIN
    RETURN CASE WHEN cardinality(findings) = 0 THEN '<div class="verdict"><h2>Nothing needs attention</h2>'
        ELSE format('<div class="verdict attention"><h2>%s attention</h2><ul>%s</ul>',
            warp._counted(cardinality(findings), 'finding needs', 'findings need'),
            (SELECT string_agg('<li>' || warp._html(finding) || E'</li>\n', '') FROM unnest(findings) AS finding)) END
        || CASE WHEN cardinality(unchecked) = 0 THEN ''
            ELSE '<p class="note">Not checked: ' || warp._html(array_to_string(unchecked, '; ')) || '.</p>' END
        || E'</div>\n';
END
$$;
COMMENT ON FUNCTION warp._verdict(sections warp._section[]) IS 'what a report opens with';

CREATE OR REPLACE FUNCTION warp._report_page(model warp.model, given jsonb, path text) RETURNS text
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET client_min_messages = warning AS $$
DECLARE
    options CONSTANT jsonb := warp._checked_options(given, 'warp.report', '{"title": "string", "layers": "array",
        "job": "count", "job_options": "object", "area_tolerance": "object", "labels": "object"}');
    tolerance CONSTANT jsonb := CASE WHEN options ? 'area_tolerance' THEN '{"a": 0, "b": 0}' || warp._checked_options(
        options -> 'area_tolerance', 'the option "area_tolerance"', '{"a": "number", "b": "number", "column": "string"}') END;
    fit CONSTANT jsonb := warp.describe(model);
    -- To the millimetre, among the sources and among the targets.
    decimals CONSTANT integer[] := ARRAY(
        SELECT ceil(-log(warp._millimetre((fit -> side)::integer)) - 0.1) FROM unnest('{source_srid, target_srid}'::text[]) AS side);
    units CONSTANT record := warp._area_units(model, fit);
    saved warp.models;
    layers warp._jobs[];
    model_sql text;
    facts record;
    controls record;
    sections warp._section[];
    scope text;
BEGIN
    PERFORM warp._require(model, 'the model');
    -- Of several names, one under which a job would take this very version.
    SELECT * INTO saved FROM warp.models AS m WHERE m.digest = fit ->> 'digest'
    ORDER BY m.version = (warp._newest(m.name)).version DESC, m.saved_at DESC, m.name LIMIT 1;
    model_sql := CASE WHEN FOUND THEN format('warp.load(%L, %s)', saved.name, saved.version) ELSE 'model' END;
    layers := warp._report_layers(saved, fit ->> 'digest', options, path);
    controls := warp._controls_section(model, warp._control_names(model, options -> 'labels', decimals, path), decimals,
        model_sql);
    SELECT * INTO facts FROM warp._feature_facts(model, ARRAY[units.source, units.metre], coalesce(layers, '{}'),
        tolerance, decimals[2], path);
    sections := ARRAY[
        warp._model_section(model, saved, decimals), controls.section,
        warp._conditions_section(model, decimals, model_sql), warp._protection_section(model, facts.box),
        warp._features_section(facts, tolerance, format('warp.changes(%s)', coalesce(options ->> 'job',
            concat_ws(', ', quote_literal(options ->> 'layers'), quote_literal(saved.name),
                quote_literal(options ->> 'job_options'))))),
        ROW(NULL, CASE WHEN layers IS NULL THEN '{"the features, since no layers were given"}' END, NULL)::warp._section];
    scope := CASE WHEN layers IS NULL THEN '' WHEN options ? 'job'
            THEN format('Job %s (%s) has changed ', options -> 'job', layers[1].state) ELSE 'A job would change ' END
        || CASE WHEN layers IS NULL THEN '' ELSE concat(warp._counted(facts.total, 'feature', 'features'), ' in ',
            warp._counted(cardinality(layers), 'layer', 'layers'),
            ', by up to ' || warp._figure(facts.longest, decimals[2]), '. ') END;
    RETURN warp._html_page(left(coalesce(options ->> 'title', 'Report on ' || coalesce(saved.name, 'a warp')), 300), concat(
        '<p class="note">', warp._html(scope), CASE WHEN units.is_in_degrees
            THEN 'Lengths are in the units of the coordinates, and areas in square metres.'
            ELSE 'Lengths and areas are in the units of the targets.' END, ' Made on ',
        to_char(now(), 'YYYY-MM-DD'), ' with pg_rubbersheet ',
        (SELECT extversion FROM pg_extension WHERE extname = 'pg_rubbersheet'), E'.</p>\n',
        warp._verdict(sections), sections[1].html,
        '<figure>', warp.plot(model, facts.outlines, jsonb_build_object('labels', controls.labels)), '</figure>',
        '<figure>', warp._uncertainty_map(model, facts.box), '</figure>',
        CASE WHEN facts.judged > 0 THEN '<figure>' || warp._area_map(model, facts.shapes, facts.shares) || '</figure>' END,
        sections[2].html, sections[3].html, sections[5].html));
END
$$;
COMMENT ON FUNCTION warp._report_page(model warp.model, given jsonb, path text) IS 'the page of warp.report';

CREATE OR REPLACE FUNCTION warp._do_report(model warp.model, options jsonb) RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN warp._report_page(model, options, pg_catalog.current_setting('search_path'));
END
$$;
COMMENT ON FUNCTION warp._do_report(model warp.model, options jsonb) IS 'the work of warp.report';

CREATE OR REPLACE FUNCTION warp.report(model warp.model, options jsonb DEFAULT NULL) RETURNS text
    LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.report(model warp.model, options jsonb) IS
    'an HTML page on a model and what it changes; options: title, layers, job, job_options, area_tolerance, labels';

CREATE OR REPLACE FUNCTION warp.report(model text, options jsonb DEFAULT NULL) RETURNS text
    LANGUAGE sql STABLE RETURN warp.report(warp._model(model), options);
COMMENT ON FUNCTION warp.report(text, jsonb) IS 'the same for a named model';
