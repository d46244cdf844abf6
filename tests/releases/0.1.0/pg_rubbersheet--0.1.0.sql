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

-- The type warp.model.

CREATE TYPE warp.model;

CREATE FUNCTION warp._model_in(cstring) RETURNS warp.model
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'warp_model_in';
COMMENT ON FUNCTION warp._model_in IS 'reads and verifies the text form of a model';

CREATE FUNCTION warp._model_out(warp.model) RETURNS cstring
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'warp_model_out';
COMMENT ON FUNCTION warp._model_out IS 'writes the text form of a model';

CREATE FUNCTION warp._model_receive(internal) RETURNS warp.model
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'warp_model_receive';
COMMENT ON FUNCTION warp._model_receive IS 'reads and verifies the binary form of a model';

CREATE FUNCTION warp._model_send(warp.model) RETURNS bytea
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'warp_model_send';
COMMENT ON FUNCTION warp._model_send IS 'writes the binary form of a model';

-- Stored uncompressed, so that the header can be fetched by itself.
CREATE TYPE warp.model (
    INPUT = warp._model_in, OUTPUT = warp._model_out,
    RECEIVE = warp._model_receive, SEND = warp._model_send,
    STORAGE = external
);
COMMENT ON TYPE warp.model IS 'a fitted warp with its control points; versioned and checksummed';

CREATE FUNCTION warp._model_from_bytea(bytea) RETURNS warp.model
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'warp_model_from_bytea';
COMMENT ON FUNCTION warp._model_from_bytea IS 'verifies the bytes of a model';

CREATE CAST (bytea AS warp.model) WITH FUNCTION warp._model_from_bytea(bytea);
CREATE CAST (warp.model AS bytea) WITHOUT FUNCTION;

-- Fitting. An aggregate cannot have default arguments, so each length of call is its own.

CREATE FUNCTION warp._fit_final(internal) RETURNS warp.model
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_fit_final';
COMMENT ON FUNCTION warp._fit_final IS 'fits the collected controls';

DO $$
DECLARE
    form record;
BEGIN
    FOR form IN
        SELECT name, purpose, concat_ws(', ', VARIADIC required || optional[:extra]) AS arguments
        FROM (VALUES
            ('fit', '{source geometry, target geometry}'::text[],
             'fits a model to pairs of points, or of geometries with equally many vertices'),
            ('fit_links', '{link geometry}', 'fits a model to lines that run from source to target')
        ) AS aggregates (name, required, purpose),
        (VALUES ('{method text, options jsonb, sigma float8}'::text[])) AS rest (optional),
        generate_series(0, 3) AS extra
    LOOP
        EXECUTE format($template$
            CREATE FUNCTION warp._%1$s_step(internal, %2$s) RETURNS internal
                LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10 AS 'MODULE_PATHNAME', 'warp_%1$s_step';
            COMMENT ON FUNCTION warp._%1$s_step(internal, %2$s) IS 'collects a row for warp.%1$s';
            CREATE AGGREGATE warp.%1$s(%2$s) (
                SFUNC = warp._%1$s_step, STYPE = internal, FINALFUNC = warp._fit_final, PARALLEL = SAFE
            );
            COMMENT ON AGGREGATE warp.%1$s(%2$s) IS %3$L;
        $template$, form.name, form.arguments, form.purpose);
    END LOOP;
END
$$;

CREATE FUNCTION warp._fit_baselines_step(internal, geometry, geometry, float8, float8, jsonb, float8) RETURNS internal
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10 AS 'MODULE_PATHNAME', 'warp_fit_baselines_step';
COMMENT ON FUNCTION warp._fit_baselines_step IS 'collects a row for warp.fit_baselines';

CREATE FUNCTION warp._fit_baselines_final(internal) RETURNS warp.model
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_fit_baselines_final';
COMMENT ON FUNCTION warp._fit_baselines_final IS 'fits the collected baselines';

CREATE AGGREGATE warp.fit_baselines(
    from_point geometry, to_point geometry, dx float8, dy float8, options jsonb, sigma float8
) (SFUNC = warp._fit_baselines_step, STYPE = internal, FINALFUNC = warp._fit_baselines_final, PARALLEL = SAFE);
COMMENT ON AGGREGATE warp.fit_baselines(geometry, geometry, float8, float8, jsonb, float8) IS
    'fits a model to measured vectors between stored points, holding options.origin fixed';

CREATE FUNCTION warp.inverse(model warp.model) RETURNS warp.model
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_inverse';
COMMENT ON FUNCTION warp.inverse IS 'the model that undoes a model';

CREATE FUNCTION warp.confine(model warp.model, area geometry, fade float8 DEFAULT NULL) RETURNS warp.model
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_confine';
COMMENT ON FUNCTION warp.confine IS 'a model that fades out towards the boundary of an area, and moves nothing beyond it';

-- Warping. Not STRICT: a NULL model must be an error, or one UPDATE could erase a table.
-- A parcel of ten vertices takes about as long as 100 simple operators.

CREATE FUNCTION warp.apply(geom geometry, model warp.model) RETURNS geometry
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'warp_apply';
COMMENT ON FUNCTION warp.apply(geometry, warp.model) IS 'warps each vertex of a geometry';

CREATE FUNCTION warp.apply(geom geometry, model warp.model, options jsonb) RETURNS geometry
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 2000 AS 'MODULE_PATHNAME', 'warp_apply';
COMMENT ON FUNCTION warp.apply(geometry, warp.model, jsonb) IS
    'warps a geometry; options: tolerance (adds vertices), shape (rigid or similar)';

CREATE FUNCTION warp.rectangle(geom geometry) RETURNS geometry
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 500 AS 'MODULE_PATHNAME', 'warp_rectangle';
COMMENT ON FUNCTION warp.rectangle IS 'the least-squares rectangle through a four-cornered polygon';

-- Judging a model.

CREATE FUNCTION warp.describe(model warp.model) RETURNS jsonb
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10000 AS 'MODULE_PATHNAME', 'warp_describe';
COMMENT ON FUNCTION warp.describe IS 'the method, controls, fitted parameters and errors of a model';

CREATE FUNCTION warp.uncertainty(point geometry, model warp.model) RETURNS float8
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10000 AS 'MODULE_PATHNAME', 'warp_uncertainty';
COMMENT ON FUNCTION warp.uncertainty IS 'kriging''s root mean square position error at a point, both axes together';

CREATE FUNCTION warp.triangles(model warp.model) RETURNS TABLE (source geometry, target geometry, flipped boolean)
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME', 'warp_triangles';
COMMENT ON FUNCTION warp.triangles IS 'the triangles of a model''s controls, before and after';

CREATE FUNCTION warp.residuals(model warp.model)
    RETURNS TABLE (source geometry, target geometry, residual float8, loo_error float8, suspect boolean)
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10000 AS 'MODULE_PATHNAME', 'warp_residuals';
COMMENT ON FUNCTION warp.residuals IS 'each control''s miss, its miss when left out, and whether it looks like a blunder';

CREATE FUNCTION warp.compare(model warp.model)
    RETURNS TABLE (method text, rmse_x float8, rmse_y float8, cv_rmse float8)
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100000 ROWS 14 AS 'MODULE_PATHNAME', 'warp_compare';
COMMENT ON FUNCTION warp.compare IS 'the residuals and leave-one-out error of every method on a model''s controls';

CREATE FUNCTION warp._fold_pieces(model warp.model) RETURNS geometry
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_fold_pieces';
COMMENT ON FUNCTION warp._fold_pieces IS 'the triangles or cells that a model turns over';

CREATE FUNCTION warp.folds(model warp.model) RETURNS geometry
    LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE COST 100000
    RETURN ST_Multi(ST_UnaryUnion(warp._fold_pieces(model)));
COMMENT ON FUNCTION warp.folds IS 'where a model turns the plane over, in its source coordinates; empty if nowhere';

CREATE FUNCTION warp.vectors(model warp.model, spacing float8 DEFAULT NULL)
    RETURNS TABLE (geom geometry, dx float8, dy float8)
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME', 'warp_vectors';
COMMENT ON FUNCTION warp.vectors IS 'a model''s correction at the points of a grid';

CREATE FUNCTION warp.plot(model warp.model, geom geometry DEFAULT NULL) RETURNS text
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_plot';
COMMENT ON FUNCTION warp.plot IS 'an SVG picture of a model, and of a geometry before and after';

-- What named models, triggers and jobs have in common.
--
-- No function here or in the files that follow is SECURITY DEFINER. Roles reach the extension's
-- tables through views that show and accept only their own rows. Each function pins its search path
-- or qualifies every name, so that nothing in the caller's path can stand in for what it uses.

CREATE FUNCTION warp._checked_options(options jsonb, owner text, types jsonb) RETURNS jsonb
    LANGUAGE plpgsql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    given record;
BEGIN
    options := coalesce(nullif(options, 'null'), '{}');
    IF jsonb_typeof(options) <> 'object' THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('options must be a JSON object, not %s', left(options::text, 60));
    END IF;
    FOR given IN SELECT * FROM jsonb_each(options) LOOP
        IF NOT types ? given.key THEN
            RAISE invalid_parameter_value USING
                MESSAGE = format('unknown option "%s" for %s', left(given.key, 60), owner),
                HINT = format('Valid options are: %s.',
                    (SELECT string_agg(k, ', ' ORDER BY k) FROM jsonb_object_keys(types) AS k));
        ELSIF given.value = 'null' THEN
            options := options - given.key;
        ELSIF jsonb_typeof(given.value) <> types ->> given.key THEN
            RAISE invalid_parameter_value USING
                MESSAGE = format('option "%s" must be a JSON %s, not %s', given.key, types ->> given.key,
                    left(given.value::text, 60));
        ELSIF jsonb_typeof(given.value) = 'number' AND NOT given.value BETWEEN '0' AND '1e15' THEN
            RAISE invalid_parameter_value USING
                MESSAGE = format('option "%s" must be from 0 to 1e15, not %s', given.key, left(given.value::text, 60));
        END IF;
    END LOOP;
    RETURN options;
END
$$;
COMMENT ON FUNCTION warp._checked_options IS 'options without their nulls, once their keys and JSON types are checked';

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

CREATE FUNCTION warp._column_name(tbl regclass, number smallint) RETURNS name LANGUAGE sql STABLE PARALLEL SAFE
RETURN (SELECT attname FROM pg_catalog.pg_attribute WHERE attrelid = tbl::oid AND attnum = number AND NOT attisdropped);
COMMENT ON FUNCTION warp._column_name IS 'the name of a column; NULL once it is dropped';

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

CREATE FUNCTION warp._require_srid(tbl regclass, col name, srid integer, side text, hint text) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    declared integer := warp._column_srid(tbl, col);
BEGIN
    IF declared NOT IN (0, srid) THEN
        RAISE invalid_parameter_value USING HINT = hint,
            MESSAGE = format('column "%s" of table %s has SRID %s, but the model''s %s have SRID %s', col, tbl,
                declared, side, srid);
    END IF;
    IF side = 'targets' AND EXISTS (
        SELECT FROM pg_attribute WHERE attrelid = tbl AND attname = col AND attgenerated <> ''
    ) THEN
        RAISE generated_always USING
            MESSAGE = format('column "%s" of table %s is generated, and cannot be written', col, tbl);
    END IF;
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

-- Two 32-bit keys, of which the first marks the lock as ours.
CREATE FUNCTION warp._lock(subject text, is_shared boolean DEFAULT false) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    ours CONSTANT integer := x'52534854'::integer;
BEGIN
    IF is_shared THEN
        PERFORM pg_advisory_xact_lock_shared(ours, hashtext(subject COLLATE "C"));
    ELSE
        PERFORM pg_advisory_xact_lock(ours, hashtext(subject COLLATE "C"));
    END IF;
END
$$;
COMMENT ON FUNCTION warp._lock IS 'takes an advisory lock until the end of the transaction';

CREATE FUNCTION warp._listed(names text[], total bigint) RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN array_to_string(names[:20], ', ')
    || CASE WHEN total > 20 THEN ' and ' || (total - 20)::text || ' more' ELSE '' END;
COMMENT ON FUNCTION warp._listed IS 'the first 20 names of so many, for a message';

-- Users' own triggers expect the search path of their caller, so the statement runs under that,
-- and must qualify every name. Money is the one type whose text is read by a setting.
CREATE FUNCTION warp._write(
    statement text, path text, keys text[], results geometry[],
    sources geometry[] DEFAULT NULL, olds geometry[] DEFAULT NULL, expected bigint[] DEFAULT NULL,
    OUT written integer[], OUT fingerprints bigint[]
) LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET lc_monetary = 'C' AS $$
BEGIN
    PERFORM set_config('search_path', path, true);
    EXECUTE statement INTO written, fingerprints USING keys, results, sources, olds, expected;
END
$$;
COMMENT ON FUNCTION warp._write IS 'runs a statement that writes to a user''s table';
-- Named models. A name belongs to the role that first saved it. The models of one table's surveys
-- are called survey:FAMILY:ID, and belong together to the role that attached the table.

CREATE TABLE warp._families (
    name text COLLATE "C" PRIMARY KEY,
    owner regrole NOT NULL DEFAULT warp._current_role(),
    -- Checked as the role that writes it.
    surveys regclass CHECK (surveys IS NULL OR warp._owns(surveys) IS TRUE),
    points regclass,
    options jsonb
);
COMMENT ON TABLE warp._families IS
    'who owns each name; for survey models, also the tables and options of warp.attach_survey';

CREATE FUNCTION warp._family_of(name text) RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN starts_with(name, 'survey:') THEN 'survey:' || split_part(name, ':', 2) ELSE name END;
COMMENT ON FUNCTION warp._family_of IS 'the name whose owner owns a model';

-- The library reads the first three columns by position.
CREATE TABLE warp._versions (
    name text COLLATE "C",
    version integer CHECK (version > 0),
    model warp.model NOT NULL,
    family text COLLATE "C" NOT NULL GENERATED ALWAYS AS (warp._family_of(name)) STORED
        REFERENCES warp._families ON DELETE CASCADE,
    summary jsonb NOT NULL,
    saved_by name NOT NULL DEFAULT current_user,
    saved_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    CONSTRAINT _versions_pkey PRIMARY KEY (name, version)
);
COMMENT ON TABLE warp._versions IS 'every version of every named model';

CREATE INDEX _versions_family ON warp._versions (family);
COMMENT ON INDEX warp._versions_family IS 'finds the versions of a name that is dropped';

CREATE VIEW warp._own_families WITH (security_barrier) AS
SELECT * FROM warp._families
WHERE pg_has_role(owner::oid, 'USAGE')
WITH CHECK OPTION;
COMMENT ON VIEW warp._own_families IS 'the names that belong to the current role';

-- A survey's model holds its points, so it is for those who may read them all anyway.
CREATE VIEW warp._readable_versions WITH (security_barrier) AS
SELECT v.*, f.owner FROM warp._versions AS v JOIN warp._families AS f ON f.name = v.family
WHERE NOT starts_with(f.name, 'survey:') OR pg_has_role(f.owner::oid, 'USAGE') OR (
    has_table_privilege(f.surveys::oid, 'SELECT') AND NOT row_security_active(f.surveys::oid)
    AND has_table_privilege(f.points::oid, 'SELECT') AND NOT row_security_active(f.points::oid)
);
COMMENT ON VIEW warp._readable_versions IS 'the models that the current role may use';

CREATE VIEW warp._new_versions AS
SELECT name, version, model, summary, saved_by, saved_at FROM warp._versions AS v
WHERE EXISTS (
    SELECT FROM warp._families AS f
    WHERE f.name = v.family
        AND (pg_has_role(f.owner::oid, 'USAGE') OR has_any_column_privilege(f.surveys::oid, 'INSERT'))
)
WITH CHECK OPTION;
COMMENT ON VIEW warp._new_versions IS 'takes new versions from their owner, and from roles that may add surveys';

CREATE VIEW warp._own_versions WITH (security_barrier) AS
SELECT name, family FROM warp._versions AS v
WHERE EXISTS (SELECT FROM warp._families AS f WHERE f.name = v.family AND pg_has_role(f.owner::oid, 'USAGE'));
COMMENT ON VIEW warp._own_versions IS 'the models that the current role may drop';

CREATE VIEW warp.models AS
SELECT name, version, summary ->> 'method' AS method, (summary ->> 'controls')::integer AS controls,
    (summary ->> 'source_srid')::integer AS source_srid, (summary ->> 'target_srid')::integer AS target_srid,
    (summary ->> 'rmse')::float8 AS rmse, summary ->> 'digest' AS digest, owner, saved_by, saved_at
FROM warp._readable_versions;
COMMENT ON VIEW warp.models IS 'each version of each named model that the current role may use';

CREATE FUNCTION warp._require_model(model text) RETURNS boolean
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
COMMENT ON FUNCTION warp._require_model IS 'refuses a name that is unknown to the current role';

CREATE FUNCTION warp._newest(model text) RETURNS warp.models
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM warp._require_model(model);
    RETURN (SELECT m FROM warp.models AS m WHERE m.name = model ORDER BY m.version DESC LIMIT 1);
END
$$;
COMMENT ON FUNCTION warp._newest IS 'the row of warp.models for the newest version';

CREATE FUNCTION warp._claim(family text) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    holder regrole;
BEGIN
    IF length(family) NOT BETWEEN 1 AND 200 THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('a name must have 1 to 200 characters, not %s', length(family));
    END IF;
    PERFORM warp._lock('model ' || family, is_shared => true);
    INSERT INTO warp._own_families (name) VALUES (family) ON CONFLICT DO NOTHING;
    SELECT owner INTO holder FROM warp._families WHERE name = family;
    IF NOT pg_has_role(holder, 'USAGE') THEN
        RAISE insufficient_privilege USING MESSAGE = format('model "%s" belongs to role %s', family, holder),
            HINT = 'Choose another name.';
    END IF;
END
$$;
COMMENT ON FUNCTION warp._claim IS 'makes a name the current role''s, unless it is another''s';

CREATE FUNCTION warp._add_version(model_name text, fitted warp.model) RETURNS integer
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    brief jsonb := (
        SELECT jsonb_object_agg(key, value) FROM jsonb_each(warp.describe(fitted))
        WHERE key IN ('method', 'controls', 'source_srid', 'target_srid', 'rmse', 'digest')
    );
    number integer := (SELECT coalesce(max(version), 0) FROM warp._readable_versions WHERE name = model_name);
BEGIN
    -- Another transaction may be taking the same number.
    LOOP
        number := number + 1;
        INSERT INTO warp._new_versions (name, version, model, summary) VALUES (model_name, number, fitted, brief)
        ON CONFLICT DO NOTHING;
        EXIT WHEN FOUND;
    END LOOP;
    RETURN number;
END
$$;
COMMENT ON FUNCTION warp._add_version IS 'stores a model under the next free version of a name';

CREATE FUNCTION warp.save(name text, model warp.model) RETURNS integer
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
COMMENT ON FUNCTION warp.save IS 'stores a model as the next version of a name, and returns that version';

CREATE FUNCTION warp.load(name text, version integer DEFAULT NULL) RETURNS warp.model
    LANGUAGE c STABLE PARALLEL SAFE COST 20 AS 'MODULE_PATHNAME', 'warp_load';
COMMENT ON FUNCTION warp.load IS 'a version of a named model; the newest by default';

CREATE FUNCTION warp.apply(geom geometry, name text) RETURNS geometry
    LANGUAGE c STABLE PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'warp_apply_named';
COMMENT ON FUNCTION warp.apply(geometry, text) IS 'warps a geometry with the newest version of a named model';

CREATE FUNCTION warp.apply(geom geometry, name text, options jsonb) RETURNS geometry
    LANGUAGE c STABLE PARALLEL SAFE COST 2000 AS 'MODULE_PATHNAME', 'warp_apply_named';
COMMENT ON FUNCTION warp.apply(geometry, text, jsonb) IS
    'warps a geometry with the newest version of a named model; options: tolerance, shape';

CREATE FUNCTION warp.drop_model(name text) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    doomed CONSTANT text := name;
    family warp._families;
    users text;
BEGIN
    PERFORM warp._require(doomed, 'the model''s name');
    PERFORM warp._lock('model ' || warp._family_of(doomed));
    SELECT * INTO family FROM warp._families AS f WHERE f.name = warp._family_of(doomed);
    IF family.name IS DISTINCT FROM doomed THEN
        PERFORM warp._require_model(doomed);
    END IF;
    IF NOT pg_has_role(family.owner, 'USAGE') THEN
        RAISE insufficient_privilege USING MESSAGE = format('model "%s" belongs to role %s', doomed, family.owner);
    END IF;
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
    DELETE FROM warp._own_versions AS v WHERE v.name = doomed;
    DELETE FROM warp._own_families AS f WHERE f.name = doomed;
END
$$;
COMMENT ON FUNCTION warp.drop_model IS
    'drops every version of a named model, unless a trigger or an unfinished job uses it';
-- Warping rows as they are inserted.

CREATE FUNCTION warp._attached() RETURNS trigger LANGUAGE c AS 'MODULE_PATHNAME', 'warp_attached';
COMMENT ON FUNCTION warp._attached IS
    'the trigger of warp.attach; its arguments are the model, the column and the column to read';

-- The catalog ends each argument with a zero byte.
CREATE VIEW warp._triggers AS
SELECT t.tgrelid::regclass AS tbl, t.tgname AS trigger_name, p.proname AS function_name,
    t.tgparentid <> 0 AS is_inherited,
    ARRAY(
        SELECT convert_from(decode(hex[1], 'hex'), getdatabaseencoding())
        FROM regexp_matches(encode(t.tgargs, 'hex'), '((?:[^0].|0[^0])*)00', 'g') AS hex
    ) AS arguments
FROM pg_catalog.pg_trigger AS t JOIN pg_catalog.pg_proc AS p ON p.oid = t.tgfoid
WHERE p.pronamespace = 'warp'::regnamespace::oid AND p.proname IN ('_attached', '_survey_inserted');
COMMENT ON VIEW warp._triggers IS 'the triggers that call this extension, partitions'' copies included';

CREATE VIEW warp.attachments AS
SELECT tbl, CASE function_name WHEN '_attached' THEN 'attach' ELSE 'attach_survey' END AS kind,
    arguments[1] AS model, arguments[2]::name AS col, arguments[3]::name AS source_col
FROM warp._triggers WHERE NOT is_inherited;
COMMENT ON VIEW warp.attachments IS 'the triggers made by warp.attach and warp.attach_survey';

CREATE FUNCTION warp._drop_triggers(tbl regclass, function_name name, col name) RETURNS boolean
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
COMMENT ON FUNCTION warp._drop_triggers IS 'drops a table''s own trigger of one kind, and says whether there was one';

CREATE FUNCTION warp.attach(tbl regclass, col name, model text, options jsonb DEFAULT NULL) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    source_col name := coalesce(warp._checked_options(options, 'warp.attach', '{"from": "string"}') ->> 'from', col);
    newest warp.models;
    rival regclass;
BEGIN
    PERFORM warp._require_table(tbl, must_own => true);
    PERFORM warp._lock('model ' || warp._family_of(model), is_shared => true);
    newest := warp._newest(model);
    PERFORM warp._require_srid(tbl, col, newest.target_srid, 'targets',
        'Attach a column that has the targets'' SRID, and name this one in the option "from".');
    IF source_col <> col THEN
        PERFORM warp._require_srid(tbl, source_col, newest.source_srid, 'sources',
            'Read from a column that has the sources'' SRID.');
    END IF;
    PERFORM warp._drop_triggers(tbl, '_attached', col);
    SELECT a.tbl INTO rival FROM warp.attachments AS a WHERE a.tbl = ANY (warp._relatives($1)) AND a.col = $2;
    IF FOUND THEN
        RAISE duplicate_object USING
            MESSAGE = format('column "%s" is already attached on %s, which shares rows with %s', col, rival, tbl),
            HINT = 'Detach it there first, or rows would be warped twice.';
    END IF;
    -- An UPDATE that moves a row between partitions fires the INSERT triggers. The other two events give it away.
    EXECUTE format('CREATE TRIGGER %I BEFORE INSERT %s ON %s FOR EACH ROW EXECUTE FUNCTION warp._attached(%L, %L, %L)',
        CASE WHEN octet_length(col::text) <= 51 THEN 'warp_attach_' || col
            ELSE 'warp_attach_' || to_hex(hashtext(col)) END,
        (SELECT 'OR UPDATE OR DELETE' FROM pg_class WHERE oid = tbl AND (relkind = 'p' OR relispartition)),
        warp._table_name(tbl), model, col, source_col);
END
$$;
COMMENT ON FUNCTION warp.attach IS
    'warps a column of each inserted row with a named model; option: from (another column to read)';

CREATE FUNCTION warp.detach(tbl regclass, col name) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM warp._require_table(tbl, must_own => true), warp._require(col, 'the column');
    IF NOT warp._drop_triggers(tbl, '_attached', col) THEN
        RAISE undefined_object USING MESSAGE = format('column "%s" of table %s is not attached', col, tbl),
            HINT = 'The view warp.attachments lists those that are.';
    END IF;
END
$$;
COMMENT ON FUNCTION warp.detach IS 'removes the trigger of warp.attach';
-- Fitting each new survey to the stored points.
--
-- The trigger is deferred to the commit, but its WHEN clause runs as each row is inserted. That
-- notes the row's survey, and lets the trigger fire only if the survey was not noted already.

CREATE UNLOGGED TABLE warp._pending_surveys (
    transaction xid8 DEFAULT pg_current_xact_id(),
    model text COLLATE "C",
    PRIMARY KEY (transaction, model)
);
COMMENT ON TABLE warp._pending_surveys IS
    'surveys that wait for their transaction to commit; each row is deleted before then';

CREATE FUNCTION warp._survey_name(family text, survey anyelement) RETURNS text
    LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path = pg_catalog, pg_temp
    SET DateStyle = 'ISO, YMD' SET IntervalStyle = 'iso_8601' SET TimeZone = 'UTC'
    SET extra_float_digits = 3 SET bytea_output = 'hex' AS $$
BEGIN
    PERFORM warp._require(survey, 'a survey''s id');
    RETURN family || ':' || survey::text;
END
$$;
COMMENT ON FUNCTION warp._survey_name IS 'the name of a survey''s model, whatever the session''s settings';

CREATE FUNCTION warp._note_survey(model text) RETURNS boolean
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    INSERT INTO warp._pending_surveys (model) VALUES ($1) ON CONFLICT DO NOTHING;
    RETURN FOUND;
END
$$;
COMMENT ON FUNCTION warp._note_survey IS 'notes that a survey must be fitted, and says whether that is news';

CREATE TYPE warp._survey_point AS (
    key text, measured geometry, stored geometry, is_control boolean, is_station boolean
);
COMMENT ON TYPE warp._survey_point IS 'a point of a survey, and its stored position if it has one';

CREATE FUNCTION warp._survey_points(family warp._families, member anyelement) RETURNS warp._survey_point[]
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET lc_monetary = 'C'
    SET DateStyle = 'ISO, YMD' SET IntervalStyle = 'iso_8601' SET extra_float_digits = 3 SET bytea_output = 'hex' AS $$
DECLARE
    survey record := warp._column(family.surveys, family.options ->> 'survey');
    key record := warp._column(family.points, family.options ->> 'key');
    points warp._survey_point[];
BEGIN
    EXECUTE format($query$
        SELECT array_agg(ROW(key::text, measured, stored, is_control, is_station)::warp._survey_point ORDER BY key)
        FROM (
            SELECT s.%3$I::%4$s AS key, s.%6$I::%7$s.geometry AS measured, p.%6$I::%7$s.geometry AS stored,
                p.%3$I IS NOT NULL AS is_control, bool_and(%8$s IS TRUE) AS is_station
            FROM %1$s AS s LEFT JOIN %2$s AS p ON p.%3$I::%4$s %5$s s.%3$I::%4$s
            WHERE s.%9$I::%10$s %11$s ($1).%9$I::%10$s
            GROUP BY 1, 2, 3, 4
        ) AS points
        WHERE is_control OR NOT is_station
        $query$,
        warp._table_name(family.surveys), warp._table_name(family.points),
        family.options ->> 'key', key.type_name, key.equals,
        family.options ->> 'geometry', warp._postgis(),
        coalesce('s.' || quote_ident(family.options ->> 'station'), 'false'),
        family.options ->> 'survey', survey.type_name, survey.equals)
    INTO points USING member;
    RETURN points;
END
$$;
COMMENT ON FUNCTION warp._survey_points IS
    'the distinct points of the survey that a row is a member of, less the unknown stations';

CREATE FUNCTION warp._is_blank(geom geometry) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN geom IS NULL OR ST_IsEmpty(geom);
COMMENT ON FUNCTION warp._is_blank IS 'whether a geometry is NULL or empty';

CREATE FUNCTION warp._check_survey_points(survey text, points warp._survey_point[]) RETURNS void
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
COMMENT ON FUNCTION warp._check_survey_points IS 'refuses points without a key or a position, or with two positions';

-- A blunder at a remote control pulls the fit towards itself, and may leave a larger residual at an
-- innocent one. Dividing each residual by the root of its redundancy finds the culprit.
CREATE FUNCTION warp._survey_residuals(points warp._survey_point[], similarity warp.model)
    RETURNS TABLE (key text, residual float8, suspicion float8) LANGUAGE sql IMMUTABLE
BEGIN ATOMIC
    SELECT key, residual,
        residual / sqrt(greatest(1 - 1.0 / count(*) OVER () - spread / nullif(sum(spread) OVER (), 0), 1e-9))
    FROM (
        SELECT key, ST_HausdorffDistance(warp.apply(measured, similarity), stored) AS residual,
            (ST_XMin(measured::box3d) - avg(ST_XMin(measured::box3d)) OVER ()) ^ 2
            + (ST_YMin(measured::box3d) - avg(ST_YMin(measured::box3d)) OVER ()) ^ 2 AS spread
        FROM pg_catalog.unnest(points) WHERE is_control
    ) AS controls;
END;
COMMENT ON FUNCTION warp._survey_residuals IS
    'how far a similarity leaves each control of a survey from its stored position';

CREATE FUNCTION warp._survey_fit(survey text, points warp._survey_point[], options jsonb) RETURNS warp.model
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    controls text[] := ARRAY(SELECT key FROM unnest(points) WHERE is_control);
    most float8 := options -> 'max_residual';
    fitted warp.model;
    similarity warp.model;
    worst record;
    hint text;
BEGIN
    IF cardinality(controls) = 0 THEN
        RAISE data_exception USING HINT = 'A survey must include points whose keys are in the point table.',
            MESSAGE = format('survey %s has no control points: none of %s is stored', survey,
                warp._listed(ARRAY(SELECT key FROM unnest(points)), cardinality(points)));
    END IF;
    BEGIN
        SELECT warp.fit(measured, stored, options ->> 'method', coalesce(options -> 'fit', '{}')) INTO fitted
        FROM unnest(points) WHERE is_control;
        IF most IS NOT NULL AND cardinality(controls) > 1 THEN
            SELECT warp.fit(measured, stored, 'similarity') INTO similarity FROM unnest(points) WHERE is_control;
        END IF;
    EXCEPTION WHEN data_exception THEN
        GET STACKED DIAGNOSTICS hint = PG_EXCEPTION_HINT;
        RAISE USING ERRCODE = SQLSTATE, HINT = coalesce(nullif(hint, ''), 'Check the survey''s control points.'),
            MESSAGE = format('survey %s cannot be fitted on %s: %s', survey,
                warp._listed(controls, cardinality(controls)), SQLERRM);
    END;
    IF similarity IS NOT NULL THEN
        SELECT max(residual) AS residual, (array_agg(key ORDER BY residual DESC, key))[1] AS key,
            (array_agg(key ORDER BY suspicion DESC, key))[1] AS culprit
        INTO worst FROM warp._survey_residuals(points, similarity);
        IF worst.residual > most THEN
            RAISE data_exception USING HINT = 'Check that point''s key and measurement.',
                MESSAGE = format('survey %s has a residual of %s at point %s, but max_residual is %s', survey,
                    worst.residual::float4, worst.key, most)
                    || CASE WHEN worst.culprit <> worst.key AND cardinality(controls) > 3
                        THEN '; the likely cause is point ' || worst.culprit ELSE '' END;
        END IF;
    END IF;
    RETURN fitted;
END
$$;
COMMENT ON FUNCTION warp._survey_fit IS 'the model of a survey, unless its controls are too few or disagree';

CREATE FUNCTION warp._has_unique_key(tbl regclass, col name) RETURNS boolean LANGUAGE sql STABLE
RETURN EXISTS (
    SELECT FROM pg_catalog.pg_index
    WHERE indrelid = tbl::oid AND indisunique AND indisvalid AND indnkeyatts = 1 AND indpred IS NULL
        AND indkey[0] = warp._column_number(tbl, col)
    HAVING bool_and(indimmediate)
);
COMMENT ON FUNCTION warp._has_unique_key IS 'whether a column has a unique index that ON CONFLICT can use';

CREATE FUNCTION warp._check_survey_tables(family warp._families) RETURNS void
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
COMMENT ON FUNCTION warp._check_survey_tables IS 'refuses tables that cannot take surveys';

CREATE FUNCTION warp._store_survey(family_name text, tbl regclass, member anyelement, path text) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    family warp._families;
    model_name text;
    survey text;
    points warp._survey_point[];
    fitted warp.model;
    key record;
    is_unique boolean;
    news record;
    written integer[];
BEGIN
    -- The name alone is not enough: after a restore without data, another role could have claimed it.
    SELECT * INTO family FROM warp._families AS f WHERE f.name = family_name AND f.surveys = ANY (warp._relatives(tbl));
    IF warp._table_name(family.points) IS NULL THEN
        RAISE undefined_object USING MESSAGE = format('the surveys in %s have lost their point table', tbl),
            HINT = 'Call warp.attach_survey again.';
    END IF;
    PERFORM warp._check_survey_tables(family), warp._column(tbl, family.options ->> 'survey');
    EXECUTE format('SELECT warp._survey_name($1, ($2).%I)', family.options ->> 'survey')
    INTO model_name USING family_name, member;
    survey := substr(model_name, length(family_name) + 2);
    DELETE FROM warp._pending_surveys AS p WHERE p.transaction = pg_current_xact_id() AND p.model = model_name;

    -- One survey at a time, each seeing the points of those before it.
    PERFORM warp._lock('points ' || coalesce(pg_partition_root(family.points), family.points)::oid);
    is_unique := warp._has_unique_key(family.points, family.options ->> 'key');
    IF NOT is_unique AND current_setting('transaction_isolation') IN ('repeatable read', 'serializable') THEN
        RAISE invalid_column_reference USING
            MESSAGE = format('column "%s" of table %s needs a unique index at this isolation level',
                family.options ->> 'key', family.points),
            HINT = 'Without one, a point that another survey has just added would be stored twice.';
    END IF;
    points := warp._survey_points(family, member);
    IF points IS NULL THEN
        RETURN;
    END IF;
    PERFORM warp._check_survey_points(survey, points);
    fitted := warp._survey_fit(survey, points, family.options);
    PERFORM warp._add_version(model_name, fitted);

    SELECT array_agg(p.key) AS keys, array_agg(warp.apply(p.measured, fitted)) AS positions INTO news
    FROM unnest(points) AS p WHERE NOT p.is_control;
    key := warp._column(family.points, family.options ->> 'key');
    SELECT w.written INTO written FROM warp._write(format($query$
        WITH added AS (
            INSERT INTO %1$s (%2$I, %3$I) OVERRIDING SYSTEM VALUE
            SELECT u.key::%4$s, u.geom FROM ROWS FROM (pg_catalog.unnest($1), pg_catalog.unnest($2)) AS u (key, geom)
            %5$s RETURNING 1 AS one
        )
        SELECT pg_catalog.array_agg(one), NULL::pg_catalog.int8[] FROM added
        $query$,
        warp._table_name(family.points), family.options ->> 'key', family.options ->> 'geometry', key.type_name,
        CASE WHEN is_unique THEN format('ON CONFLICT (%I) DO NOTHING', family.options ->> 'key') END
    ), path, news.keys, news.positions) AS w;
    IF coalesce(cardinality(written), 0) < cardinality(news.keys) THEN
        RAISE data_exception USING MESSAGE = format('survey %s could store only %s of its %s new points in %s',
                survey, coalesce(cardinality(written), 0), cardinality(news.keys), family.points),
            HINT = 'Another transaction has just inserted some of them, or a trigger skipped them. Try again.';
    END IF;
END
$$;
COMMENT ON FUNCTION warp._store_survey IS
    'fits the survey that a row is a member of, keeps its model and adds its new points';

CREATE FUNCTION warp._survey_inserted() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM warp._store_survey(TG_ARGV[0], TG_RELID, NEW, pg_catalog.current_setting('search_path'));
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION warp._survey_inserted IS
    'the trigger of warp.attach_survey; its argument is the family of the models';

CREATE FUNCTION warp._trial_fit(method text, options jsonb) RETURNS warp.model LANGUAGE sql
RETURN (
    SELECT warp.fit(ST_MakePoint(x::float8, y::float8), ST_MakePoint(x + sin(y::float8) / 9, y + cos(x::float8) / 9),
        method, options)
    FROM pg_catalog.generate_series(0, 5) AS x, pg_catalog.generate_series(0, 5) AS y
);
COMMENT ON FUNCTION warp._trial_fit IS
    'fits a small grid, so that a wrong method or option shows before the first survey';

CREATE FUNCTION warp.attach_survey(surveys regclass, points regclass, options jsonb DEFAULT NULL) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    family warp._families;
    rival regclass;
BEGIN
    PERFORM warp._require_table(surveys, must_own => true), warp._require_table(points, must_own => false);
    IF points = ANY (warp._relatives(surveys)) THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('surveys and points must be separate tables, not %s and %s', surveys, points);
    END IF;
    family.surveys := surveys;
    family.points := points;
    family.options := '{"survey": "survey_id", "key": "point_id", "geometry": "geom", "method": "rubber_sheet"}'
        || warp._checked_options(options, 'warp.attach_survey', '{
            "survey": "string", "key": "string", "geometry": "string", "station": "string",
            "method": "string", "fit": "object", "max_residual": "number", "name": "string"
        }');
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
        -- Any other complaint is about the grid.
        WHEN data_exception THEN NULL;
    END;

    PERFORM warp._drop_triggers(surveys, '_survey_inserted', NULL);
    family.name := coalesce(
        'survey:' || replace(family.options ->> 'name', ':', '_'),
        (SELECT min(f.name) FROM warp._own_families AS f WHERE f.surveys = $1),
        'survey:' || replace(warp._table_name(surveys), ':', '_'));
    PERFORM warp._claim(family.name);
    SELECT a.tbl INTO rival FROM warp.attachments AS a
    WHERE a.kind = 'attach_survey' AND (a.tbl = ANY (warp._relatives($1)) OR a.model = family.name);
    IF FOUND THEN
        RAISE duplicate_object USING
            MESSAGE = format('%s already takes these surveys, or uses the name "%s"', rival, family.name),
            HINT = 'Detach that table, or set the option "name".';
    END IF;
    UPDATE warp._own_families AS f SET surveys = NULL, points = NULL WHERE f.surveys = $1 AND f.name <> family.name;
    UPDATE warp._own_families AS f SET surveys = family.surveys, points = family.points, options = family.options
    WHERE f.name = family.name;
    EXECUTE format($trigger$
        CREATE CONSTRAINT TRIGGER warp_survey AFTER INSERT ON %1$s DEFERRABLE INITIALLY DEFERRED FOR EACH ROW
        WHEN (warp._note_survey(warp._survey_name(%2$L, NEW.%3$I))) EXECUTE FUNCTION warp._survey_inserted(%2$L)
        $trigger$, warp._table_name(surveys), family.name, family.options ->> 'survey');
END
$$;
COMMENT ON FUNCTION warp.attach_survey IS
    'fits each new survey at commit; options: survey, key, geometry, station, method, fit, max_residual, name';

CREATE FUNCTION warp.detach_survey(surveys regclass) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM warp._require_table(surveys, must_own => true);
    IF NOT warp._drop_triggers(surveys, '_survey_inserted', NULL) THEN
        RAISE undefined_object USING MESSAGE = format('table %s is not attached for surveys', surveys),
            HINT = 'The view warp.attachments lists those that are.';
    END IF;
END
$$;
COMMENT ON FUNCTION warp.detach_survey IS 'removes the trigger of warp.attach_survey, and keeps the models';

CREATE FUNCTION warp.survey_model(surveys regclass, survey anycompatible) RETURNS text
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
    EXECUTE format('SELECT warp._survey_name($1, $2::%s)', (warp._column(surveys, family.options ->> 'survey')).type_name)
    INTO model_name USING family.name, survey;
    RETURN model_name;
END
$$;
COMMENT ON FUNCTION warp.survey_model IS 'the name of a survey''s model';
-- Table jobs: what they store, and who may see it.
--
-- A job begins by copying the keys and geometries of its rows into batches. That copy fixes which
-- rows the job covers and where their junctions are, and it is the undo data. A batch is marked as
-- done in the transaction that writes its rows, so no row is warped twice or missed.

CREATE SEQUENCE warp._job_ids;
COMMENT ON SEQUENCE warp._job_ids IS 'numbers the jobs';

-- Tables and columns are held by number, so that a job follows a change of name. A dump has their names.
CREATE TABLE warp._jobs (
    id bigint PRIMARY KEY,
    tbl regclass NOT NULL,
    source_column smallint NOT NULL,
    target_column smallint NOT NULL,
    key_columns smallint[] NOT NULL,
    model text COLLATE "C" NOT NULL,
    version integer NOT NULL,
    digest text NOT NULL,
    junction_tolerance float8 NOT NULL,
    state text NOT NULL CHECK (state IN ('running', 'done', 'undone', 'abandoned')),
    has_undo_data boolean NOT NULL,
    batches integer NOT NULL,
    rows_total bigint NOT NULL,
    -- These two are counted from the batches while the job runs.
    rows_done bigint,
    rows_changed bigint,
    started_by regrole NOT NULL,
    started_at timestamptz NOT NULL,
    resumed_at timestamptz NOT NULL,
    finished_at timestamptz
);
COMMENT ON TABLE warp._jobs IS 'one row for each job of warp.run';

CREATE UNIQUE INDEX _jobs_running ON warp._jobs (tbl, target_column) WHERE state = 'running';
COMMENT ON INDEX warp._jobs_running IS 'allows a column one unfinished job';

CREATE TABLE warp._batches (
    job bigint REFERENCES warp._jobs,
    -- From 1. Batch -n holds the rows of batch n that were edited before the job came to them, as it found them.
    batch integer,
    row_count integer NOT NULL,
    -- The text of each row's key, by row and then by column.
    keys text[] NOT NULL,
    sources geometry[] NOT NULL,
    -- What the target column held, unless that is the source column.
    replaced geometry[],
    junctions bytea NOT NULL,
    -- The positions of the rows that were written, and a fingerprint of what each then held.
    written integer[],
    fingerprints bigint[],
    rows_changed integer,
    done_at timestamptz,
    PRIMARY KEY (job, batch)
);
-- Compressing coordinates would take longer than the rest of a job.
ALTER TABLE warp._batches
    ALTER keys SET STORAGE external, ALTER sources SET STORAGE external, ALTER replaced SET STORAGE external,
    ALTER junctions SET STORAGE external, ALTER written SET STORAGE external, ALTER fingerprints SET STORAGE external;
COMMENT ON TABLE warp._batches IS 'the rows of each job as they were, a few thousand to a batch';

-- A job belongs to the owner of its table, or, once that is dropped, to the role that started it.
CREATE VIEW warp._own_jobs WITH (security_barrier) AS
SELECT * FROM warp._jobs
WHERE pg_has_role(
    coalesce((SELECT c.relowner FROM pg_catalog.pg_class AS c WHERE c.oid = tbl::oid), started_by::oid), 'USAGE');
COMMENT ON VIEW warp._own_jobs IS 'the jobs of the current role';

CREATE VIEW warp._own_batches WITH (security_barrier) AS
SELECT * FROM warp._batches WHERE (SELECT true FROM warp._own_jobs WHERE id = job);
COMMENT ON VIEW warp._own_batches IS 'the batches of the current role''s jobs';

CREATE VIEW warp._new_jobs AS
SELECT * FROM warp._jobs WHERE warp._owns(tbl) AND pg_has_role(started_by::oid, 'USAGE')
WITH CHECK OPTION;
COMMENT ON VIEW warp._new_jobs IS 'takes jobs on the current role''s tables';

CREATE VIEW warp._new_batches AS
SELECT * FROM warp._batches WHERE (SELECT true FROM warp._own_jobs WHERE id = job)
WITH CHECK OPTION;
COMMENT ON VIEW warp._new_batches IS 'takes batches for the current role''s jobs';

CREATE VIEW warp._unfinished_jobs AS
SELECT tbl, model FROM warp._jobs
WHERE state = 'running'
    AND EXISTS (SELECT FROM pg_catalog.pg_class AS c WHERE c.oid = tbl::oid AND c.relpersistence <> 't');
COMMENT ON VIEW warp._unfinished_jobs IS 'the table and the model of every role''s unfinished jobs';

-- The rate is taken since the last call of warp.run, so that a pause does not count.
CREATE VIEW warp.jobs AS
SELECT j.id, j.tbl, warp._column_name(j.tbl, j.source_column) AS col,
    warp._column_name(j.tbl, nullif(j.target_column, j.source_column)) AS into_col, j.model, j.version, j.state,
    coalesce(j.rows_done, b.rows_done, 0) AS rows_done, j.rows_total,
    coalesce(j.rows_changed, b.rows_changed, 0) AS rows_changed,
    coalesce(b.rate, j.rows_done / nullif(date_part('epoch', j.finished_at - j.started_at), 0)) AS rows_per_second,
    CASE WHEN j.state = 'running' THEN make_interval(secs => (j.rows_total - b.rows_done) / nullif(b.rate, 0))
        ELSE '0' END AS time_left,
    j.junction_tolerance, j.has_undo_data AS can_undo, j.started_by, j.started_at, j.finished_at
FROM warp._own_jobs AS j, LATERAL (
    SELECT sum(row_count) AS rows_done, sum(b.rows_changed) AS rows_changed,
        sum(row_count) FILTER (WHERE done_at > j.resumed_at)
            / nullif(date_part('epoch', max(done_at) - j.resumed_at), 0) AS rate
    FROM warp._own_batches AS b WHERE j.state = 'running' AND b.job = j.id AND done_at IS NOT NULL
) AS b;
COMMENT ON VIEW warp.jobs IS 'the jobs on the current role''s tables, with their progress';

CREATE FUNCTION warp._primary_key(tbl regclass) RETURNS smallint[] LANGUAGE sql STABLE
RETURN (SELECT conkey FROM pg_catalog.pg_constraint WHERE conrelid = tbl::oid AND contype = 'p');
COMMENT ON FUNCTION warp._primary_key IS 'the columns of a table''s primary key';

CREATE TYPE warp._phrases AS (
    tbl text,            -- public.parcels
    source text,         -- t.geom::geometry
    target text,         -- t.new_geom::geometry
    target_column text,  -- new_geom
    key_names text,      -- id
    key_texts text,      -- t.id::text
    key_lists text,      -- unnest($1[:][1:1])
    key_aliases text,    -- key1
    key_values text,     -- key1::int4
    key_match text       -- t.id = u.key1::int4
);
COMMENT ON TYPE warp._phrases IS
    'pieces of SQL for a job''s table, called t, and the keys of a batch, $1, unnested as u';

CREATE FUNCTION warp._phrases_of(job warp._jobs) RETURNS warp._phrases
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    source_name name := warp._column_name(job.tbl, job.source_column);
    target_name name := warp._column_name(job.tbl, job.target_column);
    phrases warp._phrases;
BEGIN
    IF source_name IS NULL OR target_name IS NULL THEN
        RAISE undefined_object USING MESSAGE = format('the table or a column of job %s has been dropped', job.id),
            HINT = 'Call warp.forget to drop its undo data.';
    END IF;
    IF warp._primary_key(job.tbl) IS DISTINCT FROM job.key_columns THEN
        RAISE invalid_column_reference USING
            MESSAGE = format('table %s no longer has the primary key that job %s began with', job.tbl, job.id),
            HINT = 'Restore that primary key.';
    END IF;
    PERFORM warp._column_srid(job.tbl, source_name), warp._column_srid(job.tbl, target_name),
        warp._require_all_rows(job.tbl), warp._require_no_rule(job.tbl, 'UPDATE');
    SELECT warp._table_name(job.tbl), format('t.%I::%s.geometry', source_name, warp._postgis()),
        format('t.%I::%s.geometry', target_name, warp._postgis()), quote_ident(target_name),
        string_agg(quote_ident(col), ', ' ORDER BY place),
        string_agg(format('t.%I::text', col), ', ' ORDER BY place),
        string_agg(format('pg_catalog.unnest((SELECT $1[:][%1$s:%1$s]))', place), ', ' ORDER BY place),
        string_agg('key' || place, ', ' ORDER BY place),
        string_agg(format('key%s::%s', place, c.type_name), ', ' ORDER BY place),
        string_agg(format('t.%1$I::%2$s %3$s u.key%4$s::%2$s', col, c.type_name, c.equals, place), ' AND '
            ORDER BY place)
    INTO phrases
    FROM unnest(job.key_columns) WITH ORDINALITY AS k (number, place),
        warp._column_name(job.tbl, k.number) AS col, warp._column(job.tbl, col) AS c;
    RETURN phrases;
END
$$;
COMMENT ON FUNCTION warp._phrases_of IS 'the pieces of SQL for a job, once its table is found to be as it was';

CREATE FUNCTION warp._key_names(keys text[], positions integer[]) RETURNS text[] LANGUAGE sql STABLE
RETURN ARRAY(
    SELECT format(CASE array_length(keys, 2) WHEN 1 THEN '%s' ELSE '(%s)' END, array_to_string(keys[place:place], ', '))
    FROM pg_catalog.unnest(positions[:100]) AS place
);
COMMENT ON FUNCTION warp._key_names IS 'the keys at up to 100 positions of a batch, as messages show them';

CREATE FUNCTION warp._same(a geometry, b geometry) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN a IS NOT DISTINCT FROM b;
COMMENT ON FUNCTION warp._same IS 'whether two geometries have the same bytes, or are both NULL';

CREATE FUNCTION warp._hash(ewkb bytea) RETURNS bigint
    LANGUAGE c IMMUTABLE PARALLEL SAFE AS 'MODULE_PATHNAME', 'warp_fingerprint';
COMMENT ON FUNCTION warp._hash IS '64 bits of BLAKE3; 0 for NULL';

CREATE FUNCTION warp._fingerprint(geom geometry) RETURNS bigint LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN warp._hash(geom::bytea);
COMMENT ON FUNCTION warp._fingerprint IS 'tells whether a geometry has been edited';
-- From the arguments of a job to its batches. Nothing here writes, so warp.preview shares it all.

CREATE FUNCTION warp._place(geom geometry, x float8, y float8, reach float8, usual_size float8) RETURNS bigint
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'warp_place';
COMMENT ON FUNCTION warp._place IS 'a sort key that brings neighbours of like size together, within reach of x and y';

-- The settings make the text of any key exact, and readable under any other settings.
CREATE FUNCTION warp._cut_batches(query text, batch_rows integer, tolerance float8)
    RETURNS TABLE (
        batch integer, row_count integer, keys text[], sources geometry[], replaced geometry[], junctions bytea
    )
    LANGUAGE c STRICT ROWS 10 SET search_path = pg_catalog, pg_temp SET lc_monetary = 'C' SET jit = off
    SET DateStyle = 'ISO, YMD' SET IntervalStyle = 'iso_8601' SET extra_float_digits = 3 SET bytea_output = 'hex'
    AS 'MODULE_PATHNAME', 'warp_cut_batches';
COMMENT ON FUNCTION warp._cut_batches IS 'the rows of a query in batches, each with the corners that lie on its edges';

CREATE FUNCTION warp._is_valid(geom geometry) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN (ST_IsValidDetail(geom, 0)).valid IS TRUE;
COMMENT ON FUNCTION warp._is_valid IS 'ST_IsValid without its notices';

CREATE FUNCTION warp._warp_batch(
    keys text[], sources geometry[], olds geometry[], junctions bytea, model warp.model, tolerance float8,
    is_checked boolean DEFAULT false
) RETURNS TABLE (results geometry[], changed integer, spoilt integer[], left_open integer[], added_vertices bigint)
    LANGUAGE c STABLE STRICT ROWS 1 AS 'MODULE_PATHNAME', 'warp_warp_batch';
COMMENT ON FUNCTION warp._warp_batch IS
    'the new geometries of a batch, NULL where unchanged; and which turn invalid, or must do without junctions';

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

CREATE FUNCTION warp._job_options(options jsonb, caller text) RETURNS jsonb
    LANGUAGE plpgsql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    options := warp._checked_options(options, caller,
        '{"batch": "number", "into": "string", "junction_tolerance": "number", "again": "boolean"}');
    IF (options -> 'batch')::numeric < 1 OR (options -> 'batch')::numeric % 1 <> 0 THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('option "batch" must be a whole number above 0, not %s', options -> 'batch');
    END IF;
    RETURN options;
END
$$;
COMMENT ON FUNCTION warp._job_options IS 'the checked options of warp.run and warp.preview';

CREATE FUNCTION warp._draft_job(tbl regclass, col name, model text, options jsonb) RETURNS warp._jobs
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    newest warp.models := warp._newest(model);
    target name := coalesce(options ->> 'into', col);
    job warp._jobs;
BEGIN
    PERFORM warp._column_srid(tbl, col), warp._column_srid(tbl, target);
    job.tbl := tbl;
    job.source_column := warp._column_number(tbl, col);
    job.target_column := warp._column_number(tbl, target);
    job.key_columns := warp._primary_key(tbl);
    IF job.key_columns IS NULL THEN
        RAISE invalid_table_definition USING MESSAGE = format('table %s has no primary key', tbl),
            HINT = 'A job needs one to find each row again. Add one, or use UPDATE with warp.apply.';
    END IF;
    IF job.target_column = ANY (job.key_columns) THEN
        RAISE invalid_table_definition USING
            MESSAGE = format('column "%s" is part of the primary key of table %s', target, tbl),
            HINT = 'Write to another column with the option "into".';
    END IF;
    IF EXISTS (
        SELECT FROM pg_inherits AS i JOIN pg_class AS c ON c.oid = i.inhrelid
        WHERE i.inhparent = tbl AND NOT c.relispartition
    ) THEN
        RAISE wrong_object_type USING
            MESSAGE = format('other tables inherit from table %s, and its primary key does not cover them', tbl),
            HINT = 'Run a job on each of them, or use partitions.';
    END IF;
    job.model := model;
    job.version := newest.version;
    job.digest := newest.digest;
    job.junction_tolerance := coalesce((options -> 'junction_tolerance')::float8, warp._millimetre(newest.source_srid));
    RETURN job;
END
$$;
COMMENT ON FUNCTION warp._draft_job IS 'the job that some arguments ask for, not yet stored';

CREATE FUNCTION warp._rows_query(job warp._jobs) RETURNS text
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET extra_float_digits = 3 SET jit = off AS $$
DECLARE
    -- Enough for the first and last hundredths, which leave strays out of the frame.
    sample_size CONSTANT integer := 2000;
    postgis CONSTANT text := warp._postgis();
    phrases warp._phrases := warp._phrases_of(job);
    model jsonb := warp.describe(warp.load(job.model, job.version));
    is_in_place boolean := job.source_column = job.target_column;
    covered text := 'true';
    wanted text := 'true';
    total bigint;
    frame record;
    reach float8;
BEGIN
    PERFORM warp._require_srid(job.tbl, warp._column_name(job.tbl, job.source_column),
        (model -> 'source_srid')::integer, 'sources', 'Use a model that starts from the column''s SRID.');
    PERFORM warp._require_srid(job.tbl, warp._column_name(job.tbl, job.target_column),
        (model -> 'target_srid')::integer, 'targets',
        'Add a column that has the targets'' SRID, and name it in the option "into".');
    IF is_in_place AND jsonb_typeof(model -> 'confined_to') = 'array'
        AND model -> 'source_srid' = model -> 'target_srid' THEN
        covered := format($condition$
            %2$s OPERATOR(%1$s.&&) %1$s.st_expand(
                %1$s.st_makeenvelope(%3$L::float8, %4$L::float8, %5$L::float8, %6$L::float8, %7$s), %8$L::float8)
            $condition$,
            postgis, phrases.source, model #>> '{confined_to,0}', model #>> '{confined_to,1}',
            model #>> '{confined_to,2}', model #>> '{confined_to,3}', (model -> 'source_srid')::integer,
            job.junction_tolerance);
        -- Rows that do not move may still have a corner on the edge of one that does.
        wanted := format($condition$
            %2$s OPERATOR(%1$s.&&) (
                SELECT %1$s.st_expand(%1$s.st_extent(%2$s), %3$L::float8)::%1$s.geometry FROM %4$s AS t WHERE %5$s)
            $condition$, postgis, phrases.source, job.junction_tolerance, phrases.tbl, covered);
    END IF;

    EXECUTE format('SELECT count(*) FROM %s AS t WHERE %s', phrases.tbl, covered) INTO total;
    EXECUTE format($query$
        SELECT percentile_disc('{0.01, 0.99}'::float8[]) WITHIN GROUP (ORDER BY x) AS x,
            percentile_disc('{0.01, 0.99}'::float8[]) WITHIN GROUP (ORDER BY y) AS y,
            percentile_disc(0.5) WITHIN GROUP (ORDER BY size) FILTER (WHERE size > 0) AS usual_size
        FROM (
            SELECT %1$s.st_xmin(box) AS x, %1$s.st_ymin(box) AS y,
                greatest(%1$s.st_xmax(box) - %1$s.st_xmin(box), %1$s.st_ymax(box) - %1$s.st_ymin(box)) AS size
            FROM (SELECT %2$s::%1$s.box3d AS box FROM %3$s AS t WHERE hashtid(t.ctid) %% $1 = 0 AND %4$s) AS sample
            WHERE greatest(abs(%1$s.st_xmin(box)), abs(%1$s.st_xmax(box)), abs(%1$s.st_ymin(box)),
                abs(%1$s.st_ymax(box))) <= 1e15
        ) AS boxes
        $query$, postgis, phrases.source, phrases.tbl, covered)
    INTO frame USING total / sample_size + 1;
    -- The curve has 2^30 steps each way, so it can afford a wide margin.
    reach := 64 * greatest(frame.x[2] - frame.x[1], frame.y[2] - frame.y[1], frame.usual_size, 1e-9);

    RETURN format($query$
        SELECT warp._place(%1$s, %2$L, %3$L, %4$L, %5$L), %6$s, %1$s, %7$s, %8$s FROM %9$s AS t WHERE %10$s ORDER BY 1
        $query$,
        phrases.source, coalesce(frame.x[1], 0), coalesce(frame.y[1], 0), reach, coalesce(frame.usual_size, reach),
        covered, CASE WHEN is_in_place THEN format('NULL::%s.geometry', postgis) ELSE phrases.target END,
        phrases.key_texts, phrases.tbl, wanted);
END
$$;
COMMENT ON FUNCTION warp._rows_query IS 'the query for the rows of a job, sorted by place';

-- Batches of a few thousand rows spread the cost of a statement, and still fit the processor's cache.
CREATE FUNCTION warp._batch_rows(rows_per_commit numeric) RETURNS integer LANGUAGE sql IMMUTABLE
RETURN coalesce(ceil(rows_per_commit / ceil(rows_per_commit / 2000)), 2000);
COMMENT ON FUNCTION warp._batch_rows IS 'a size of batch that divides the rows between commits about evenly';
-- What a job would do.

CREATE FUNCTION warp._shifts(sources geometry[], model warp.model)
    RETURNS TABLE (vertices bigint, total float8, largest float8)
    LANGUAGE c IMMUTABLE STRICT ROWS 1 AS 'MODULE_PATHNAME', 'warp_shifts';
COMMENT ON FUNCTION warp._shifts IS 'the number of vertices in a batch, and the sum and the largest of their shifts';

CREATE FUNCTION warp._area_changes(sources geometry[], results geometry[], OUT largest float8, OUT largest_share float8)
    LANGUAGE sql IMMUTABLE
BEGIN ATOMIC
    SELECT max(abs(after - before)), max(abs(after - before) / nullif(abs(before), 0))
    FROM (
        SELECT ST_Area(source), ST_Area(result) FROM unnest(sources, results) AS u (source, result)
        WHERE result IS NOT NULL OFFSET 0
    ) AS areas (before, after);
END;
COMMENT ON FUNCTION warp._area_changes IS
    'the largest change of area in a batch, and the largest as a share of the old area';

CREATE FUNCTION warp._fold_parts(folds geometry) RETURNS geometry[] LANGUAGE sql IMMUTABLE
RETURN ARRAY(SELECT geom FROM ST_Dump(folds));
COMMENT ON FUNCTION warp._fold_parts IS 'the separate folds in the result of warp.folds';

-- A distance, unlike an intersection, is defined for invalid polygons. For an unclosed one the box must do.
CREATE FUNCTION warp._folds_touched(sources geometry[], parts geometry[], OUT folds integer[], OUT row_count bigint)
    LANGUAGE sql IMMUTABLE
BEGIN ATOMIC
    WITH batch AS MATERIALIZED (SELECT * FROM pg_catalog.unnest(sources) WITH ORDINALITY AS s (source, place)),
    near AS MATERIALIZED (
        SELECT * FROM pg_catalog.unnest(parts) WITH ORDINALITY AS p (part, fold)
        WHERE part && (SELECT ST_Extent(source)::geometry FROM batch)
    )
    SELECT array_agg(DISTINCT fold::integer), count(DISTINCT place)
    FROM near JOIN batch ON CASE WHEN part && source THEN (
        SELECT CASE WHEN ST_Dimension(flat) < 2 OR ST_IsClosed(flat) THEN ST_Distance(part, flat) = 0 ELSE true END
        FROM ST_ForceSFS(source, '1.1') AS flat
    ) END;
END;
COMMENT ON FUNCTION warp._folds_touched IS 'which folds a batch touches, and with how many rows';

CREATE FUNCTION warp.preview(tbl regclass, col name, model text, options jsonb DEFAULT NULL) RETURNS jsonb
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    job warp._jobs;
    folds warp._batches.sources%TYPE;
    report jsonb;
BEGIN
    PERFORM warp._require_table(tbl, must_own => false);
    job := warp._draft_job(tbl, col, model, warp._job_options(options, 'warp.preview'));
    folds := warp._fold_parts(warp.folds(warp.load(model, job.version)));
    WITH batches AS MATERIALIZED (
        SELECT b.batch, b.row_count, w.changed, w.added_vertices, cardinality(w.spoilt) AS spoilt,
            cardinality(w.left_open) AS left_open,
            warp._key_names(b.keys, w.spoilt) AS names, s.vertices, s.total AS shift_total, s.largest AS shift,
            a.largest AS area_change, a.largest_share AS area_share, f.folds AS touched, f.row_count AS rows_on_folds
        FROM warp._cut_batches(warp._rows_query(job), warp._batch_rows(NULL), job.junction_tolerance) AS b,
            warp._warp_batch(b.keys, b.sources,
                CASE job.target_column WHEN job.source_column THEN b.sources ELSE b.replaced END,
                b.junctions, warp.load(model, job.version), job.junction_tolerance) AS w,
            warp._shifts(b.sources, warp.load(model, job.version)) AS s,
            warp._area_changes(b.sources, w.results) AS a,
            warp._folds_touched(CASE WHEN cardinality(folds) > 0 THEN b.sources END, folds) AS f
    )
    SELECT jsonb_build_object(
        'model', model, 'version', job.version, 'junction_tolerance', job.junction_tolerance,
        'rows', coalesce(sum(row_count), 0), 'rows_changed', coalesce(sum(changed), 0),
        'mean_shift', coalesce(sum(shift_total) / nullif(sum(vertices), 0), 0), 'max_shift', coalesce(max(shift), 0),
        'max_area_change', coalesce(max(area_change), 0), 'max_relative_area_change', coalesce(max(area_share), 0),
        'invalid', coalesce(sum(spoilt), 0),
        'invalid_rows', ARRAY(SELECT key FROM batches, unnest(names) AS key ORDER BY batch, key LIMIT 100),
        'folds_touched', (SELECT count(DISTINCT fold) FROM batches, unnest(touched) AS fold),
        'rows_on_folds', coalesce(sum(rows_on_folds), 0),
        'junction_vertices', coalesce(sum(added_vertices), 0), 'rows_left_open', coalesce(sum(left_open), 0))
    INTO report FROM batches;
    RETURN report;
END
$$;
COMMENT ON FUNCTION warp.preview IS 'what warp.run would do with the same arguments; changes nothing';
-- Running a job.

CREATE TYPE warp._progress AS (
    job bigint,
    -- NULL for a single transaction.
    rows_per_commit bigint,
    -- A connection goes through the batches twice: first past those that others hold, and then waiting for them.
    next_batch integer,
    waits boolean,
    report_at timestamptz,
    is_finished boolean
);
COMMENT ON TYPE warp._progress IS 'where one connection has got to in a job';

CREATE FUNCTION warp._can_commit() RETURNS boolean LANGUAGE c AS 'MODULE_PATHNAME', 'warp_can_commit';
COMMENT ON FUNCTION warp._can_commit IS 'whether the procedure that asks may COMMIT';

CREATE FUNCTION warp._rows_per_commit(options jsonb, can_commit boolean) RETURNS bigint
    LANGUAGE plpgsql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    batch bigint := (warp._job_options(options, 'warp.run') -> 'batch')::numeric;
BEGIN
    IF batch IS NOT NULL AND NOT can_commit THEN
        RAISE invalid_parameter_value USING
            MESSAGE = 'option "batch" commits as it goes, so it cannot be used inside a transaction block',
            HINT = 'Send the CALL by itself, with autocommit on, or leave the option out.';
    END IF;
    RETURN batch;
END
$$;
COMMENT ON FUNCTION warp._rows_per_commit IS 'the option batch, unless it cannot be honoured';

CREATE FUNCTION warp._refuse_spoilt(job warp._jobs, names text[], total bigint) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF total > 0 THEN
        RAISE data_exception USING
            MESSAGE = format('model "%s" would turn %s valid %s of table %s invalid: %s = %s', job.model, total,
                CASE total WHEN 1 THEN 'geometry' ELSE 'geometries' END, job.tbl,
                (warp._phrases_of(job)).key_names, warp._listed(names, total)),
            HINT = 'See warp.preview and warp.folds. Correct the controls or those rows, and call again.';
    END IF;
END
$$;
COMMENT ON FUNCTION warp._refuse_spoilt IS
    'raises the error for geometries that would become invalid, if there are any';

CREATE FUNCTION warp._check_batches(job warp._jobs) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    part record;
    names text[];
    total bigint := 0;
BEGIN
    FOR part IN
        SELECT warp._key_names(b.keys, w.spoilt) AS names, cardinality(w.spoilt) AS total
        FROM warp._own_batches AS b, warp._warp_batch(b.keys, b.sources, b.sources, b.junctions,
            warp.load($1.model, $1.version), $1.junction_tolerance) AS w
        WHERE b.job = $1.id AND b.done_at IS NULL AND cardinality(w.spoilt) > 0
    LOOP
        names := names[:100] || part.names;
        total := total + part.total;
    END LOOP;
    PERFORM warp._refuse_spoilt(job, names, total);
END
$$;
COMMENT ON FUNCTION warp._check_batches IS 'refuses a job whose remaining batches would turn a valid geometry invalid';

CREATE FUNCTION warp._lock_jobs(tbl regclass) RETURNS void LANGUAGE sql
RETURN warp._lock('table ' || coalesce(pg_partition_root(tbl), tbl)::oid::text);
COMMENT ON FUNCTION warp._lock_jobs IS
    'lets one transaction at a time start or undo a job on a table and its partitions';

CREATE FUNCTION warp._rivals(job warp._jobs) RETURNS SETOF warp._own_jobs LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT j.* FROM warp._own_jobs AS j
    WHERE j.tbl::oid = ANY (warp._relatives(job.tbl)::oid[]) AND j.id IS DISTINCT FROM job.id AND (
        warp._column_name(j.tbl, j.target_column) = warp._column_name(job.tbl, job.target_column)
        OR j.state = 'running' AND (
            warp._column_name(j.tbl, j.target_column) = warp._column_name(job.tbl, job.source_column)
            OR warp._column_name(j.tbl, j.source_column) = warp._column_name(job.tbl, job.target_column)
        )
    );
END;
COMMENT ON FUNCTION warp._rivals IS
    'the other jobs that have written a job''s column, or are using one of its columns now';

CREATE FUNCTION warp._create_job(job warp._jobs, rows_per_commit bigint) RETURNS bigint
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    query text := warp._rows_query(job);
BEGIN
    job.state := 'running';
    job.has_undo_data := true;
    job.batches := 0;
    job.rows_total := 0;
    job.started_by := warp._current_role();
    job.started_at := clock_timestamp();
    job.resumed_at := job.started_at;
    -- A restore by an ordinary role cannot move the sequence.
    LOOP
        job.id := nextval('warp._job_ids');
        INSERT INTO warp._new_jobs SELECT (job).* ON CONFLICT DO NOTHING;
        EXIT WHEN FOUND;
        IF EXISTS (SELECT FROM warp._rivals(job) WHERE state = 'running') THEN
            RAISE duplicate_object USING MESSAGE = format('another job is running on table %s', job.tbl);
        END IF;
    END LOOP;
    INSERT INTO warp._new_batches (job, batch, row_count, keys, sources, replaced, junctions)
    SELECT job.id, b.batch, b.row_count, b.keys, b.sources,
        CASE WHEN job.source_column <> job.target_column THEN b.replaced END, b.junctions
    FROM warp._cut_batches(query, warp._batch_rows(rows_per_commit), job.junction_tolerance) AS b;
    -- Once a batch is committed it is too late to refuse.
    IF rows_per_commit IS NOT NULL THEN
        PERFORM warp._check_batches(job);
    END IF;
    UPDATE warp._own_jobs AS j SET resumed_at = clock_timestamp(),
        (batches, rows_total) = (
            SELECT count(*), coalesce(sum(b.row_count), 0) FROM warp._own_batches AS b WHERE b.job = j.id
        )
    WHERE j.id = job.id;
    IF EXISTS (
        SELECT FROM warp.attachments AS a
        WHERE a.tbl = ANY (warp._relatives(job.tbl)) AND a.col = warp._column_name(job.tbl, job.source_column)
    ) THEN
        RAISE NOTICE 'this column is attached: any rows that its trigger has warped already are warped again';
    END IF;
    RETURN job.id;
END
$$;
COMMENT ON FUNCTION warp._create_job IS 'stores a job and its batches';

CREATE FUNCTION warp._start(tbl regclass, col name, model text, options jsonb, rows_per_commit bigint)
    RETURNS warp._progress
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    called_at CONSTANT timestamptz := clock_timestamp();
    progress warp._progress := ROW(NULL, rows_per_commit, 1, rows_per_commit IS NULL, '-infinity', false);
    job warp._jobs;
    other warp._jobs;
BEGIN
    PERFORM warp._require_table(tbl, must_own => true);
    options := warp._job_options(options, 'warp.run');
    PERFORM warp._lock_jobs(tbl), warp._lock('model ' || warp._family_of(model), is_shared => true);
    job := warp._draft_job(tbl, col, model, options);

    -- A connection that came to help may find the work done.
    SELECT * INTO other FROM warp._rivals(job) AS j
    WHERE j.state = 'running' OR (j.state = 'done' AND j.finished_at > called_at AND rows_per_commit IS NOT NULL)
    ORDER BY j.state = 'running' DESC LIMIT 1;
    IF (other.tbl, other.source_column, other.target_column, other.model, other.junction_tolerance)
        = (job.tbl, job.source_column, job.target_column, job.model, job.junction_tolerance)
    THEN
        IF other.state = 'running' THEN
            RAISE NOTICE 'continuing job % with version % of model "%"', other.id, other.version, other.model;
            PERFORM FROM warp.models AS m
            WHERE (m.name, m.version, m.digest) = (other.model, other.version, other.digest);
            IF NOT FOUND THEN
                RAISE undefined_object USING
                    MESSAGE = format('the model that job %s began with is gone', other.id), HINT = 'Undo the job.';
            END IF;
            UPDATE warp._own_jobs AS j SET resumed_at = clock_timestamp() WHERE j.id = other.id;
        END IF;
        progress.job := other.id;
        RETURN progress;
    ELSIF other.state = 'running' THEN
        RAISE duplicate_object USING
            MESSAGE = format('job %s on table %s is unfinished, with model "%s" and junction_tolerance %s',
                other.id, other.tbl, other.model, other.junction_tolerance),
            HINT = format('Finish it with the call that began it, or CALL warp.undo(%s).', other.id);
    END IF;

    SELECT * INTO other FROM warp._rivals(job) AS j
    WHERE j.state = 'done' AND (j.model, j.version, j.digest) = (job.model, job.version, job.digest)
    ORDER BY j.id DESC LIMIT 1;
    IF FOUND AND (options -> 'again')::boolean IS NOT TRUE THEN
        RAISE duplicate_object USING
            MESSAGE = format('job %s has already run version %s of model "%s" on column "%s" of table %s',
                other.id, other.version, other.model, warp._column_name(other.tbl, other.target_column), other.tbl),
            HINT = 'To warp it a second time, set the option "again" to true.';
    END IF;
    progress.job := warp._create_job(job, rows_per_commit);
    RETURN progress;
END
$$;
COMMENT ON FUNCTION warp._start IS 'joins the unfinished job that the arguments ask for, or creates it';

CREATE FUNCTION warp._report(id bigint) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET IntervalStyle = 'postgres' AS $$
DECLARE
    job warp.jobs;
BEGIN
    SELECT * INTO job FROM warp.jobs AS j WHERE j.id = $1;
    RAISE NOTICE 'job %: % of % rows, % rows/s, %', job.id, job.rows_done, job.rows_total,
        round(coalesce(job.rows_per_second, 0)),
        CASE job.state WHEN 'running'
            THEN coalesce(date_trunc('second', job.time_left + '0.5 s')::text, 'unknown time') || ' left'
            ELSE format('done; %s changed', job.rows_changed) END;
END
$$;
COMMENT ON FUNCTION warp._report IS 'sends a job''s progress as a notice';

CREATE FUNCTION warp._close(id bigint, state text) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    UPDATE warp._own_jobs AS j SET state = $2, finished_at = coalesce(j.finished_at, clock_timestamp()),
        (rows_done, rows_changed) = (SELECT p.rows_done, p.rows_changed FROM warp.jobs AS p WHERE p.id = $1)
    WHERE j.id = $1 AND j.state <> $2;
END
$$;
COMMENT ON FUNCTION warp._close IS 'ends a job in some state, and keeps its counts';

CREATE FUNCTION warp._advance(progress warp._progress, path text) RETURNS warp._progress
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    report_every CONSTANT interval := '2 s';
    job warp._jobs;
    phrases warp._phrases;
    part warp._batches;
    rows_now bigint := 0;
BEGIN
    PERFORM warp._lock('job ' || progress.job, is_shared => true);
    SELECT * INTO job FROM warp._own_jobs AS j WHERE j.id = progress.job;
    IF (job.state IN ('running', 'done')) IS NOT TRUE THEN
        RAISE data_exception USING MESSAGE = format('job %s was undone or taken over while it ran', progress.job);
    END IF;
    -- Keeps the table's columns as they are found next.
    EXECUTE format('LOCK TABLE ONLY %s IN ROW EXCLUSIVE MODE', (warp._phrases_of(job)).tbl);
    phrases := warp._phrases_of(job);

    WHILE job.state = 'running' AND progress.next_batch <= job.batches
        AND (rows_now < progress.rows_per_commit) IS NOT FALSE LOOP
        IF progress.waits THEN
            SELECT * INTO part FROM warp._own_batches AS b
            WHERE b.job = progress.job AND b.batch = progress.next_batch AND b.done_at IS NULL
            FOR NO KEY UPDATE;
        ELSE
            SELECT * INTO part FROM warp._own_batches AS b
            WHERE b.job = progress.job AND b.batch = progress.next_batch AND b.done_at IS NULL
            FOR NO KEY UPDATE SKIP LOCKED;
        END IF;
        progress.next_batch := progress.next_batch + 1;
        CONTINUE WHEN NOT FOUND;
        PERFORM warp._run_batch(job, phrases, part, path, is_checked => progress.rows_per_commit IS NOT NULL);
        rows_now := rows_now + part.row_count;
        IF clock_timestamp() >= progress.report_at THEN
            PERFORM warp._report(job.id);
            progress.report_at := clock_timestamp() + report_every;
        END IF;
    END LOOP;

    -- A connection commits its batches before it waits for earlier ones, or for the job's row. Otherwise two
    -- could deadlock.
    IF job.state = 'done' OR (progress.waits AND rows_now = 0) THEN
        PERFORM warp._close(job.id, 'done');
        PERFORM warp._report(job.id);
        progress.is_finished := true;
    ELSIF progress.next_batch > job.batches AND NOT progress.waits THEN
        progress.next_batch := 1;
        progress.waits := true;
    END IF;
    RETURN progress;
END
$$;
COMMENT ON FUNCTION warp._advance IS 'does one transaction''s worth of a job';

-- A procedure that pins its search path cannot commit, so this one only calls functions that do.
CREATE PROCEDURE warp.run(tbl regclass, col name, model text, options jsonb DEFAULT NULL) LANGUAGE plpgsql AS $$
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
            progress := warp._start(tbl, col, model, options, rows_per_commit);
        ELSE
            progress := warp._advance(progress, pg_catalog.current_setting('search_path'));
        END IF;
        EXIT WHEN progress.is_finished;
    END LOOP;
END
$$;
COMMENT ON PROCEDURE warp.run IS
    'warps a column of a table, keeping undo data; options: batch, into, junction_tolerance, again';
-- Writing one batch of a job.
--
-- Each array is unnested from a subquery, which hides its length. The planner then looks every row
-- up by its key, where it might otherwise read the whole table for each batch. In the order of the
-- keys, those lookups keep to few pages.

CREATE FUNCTION warp._write_batch(
    job warp._jobs, phrases warp._phrases, part warp._batches, path text, is_checked boolean,
    OUT missed integer[], OUT spoilt integer[]
) LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    warped record;
    stored record;
BEGIN
    SELECT * INTO warped FROM warp._warp_batch(part.keys, part.sources, coalesce(part.replaced, part.sources),
        part.junctions, warp.load(job.model, job.version), job.junction_tolerance, is_checked);
    spoilt := warped.spoilt;
    SELECT * INTO stored FROM warp._write(format($query$
        WITH written AS (
            UPDATE %1$s AS t SET %2$s = u.result
            FROM (
                SELECT %10$s, result, source, replaced, place
                FROM ROWS FROM (
                    %3$s, pg_catalog.unnest((SELECT $2)), pg_catalog.unnest((SELECT $3)), pg_catalog.unnest((SELECT $4))
                ) WITH ORDINALITY AS u (%4$s, result, source, replaced, place)
                WHERE result IS NOT NULL AND %9$s
                ORDER BY %4$s
            ) AS u
            WHERE %5$s AND warp._same(%6$s, u.source) AND %7$s
            RETURNING u.place::pg_catalog.int4, warp._fingerprint(%8$s) AS fingerprint
        )
        SELECT pg_catalog.array_agg(place), pg_catalog.array_agg(fingerprint) FROM written
        $query$,
        phrases.tbl, phrases.target_column, phrases.key_lists, phrases.key_aliases, phrases.key_match, phrases.source,
        CASE WHEN part.replaced IS NULL THEN 'true' ELSE format('warp._same(%s, u.replaced)', phrases.target) END,
        phrases.target,
        CASE WHEN cardinality(spoilt) = 0 THEN 'true'
            ELSE format('u.place OPERATOR(pg_catalog.<>) ALL (%L::pg_catalog.int8[])', spoilt) END,
        phrases.key_values
    ), path, part.keys, warped.results, part.sources, part.replaced);
    IF coalesce(cardinality(stored.written), 0) < warped.changed THEN
        missed := ARRAY(
            SELECT place FROM unnest(warped.results) WITH ORDINALITY AS u (result, place) WHERE result IS NOT NULL
            EXCEPT SELECT unnest(stored.written) ORDER BY 1);
    END IF;
    IF cardinality(warped.left_open) > 0 THEN
        RAISE WARNING 'some rows stay valid only without their junctions, so gaps may open beside them: % = %',
            phrases.key_names,
            warp._listed(warp._key_names(part.keys, warped.left_open), cardinality(warped.left_open));
    END IF;
    UPDATE warp._own_batches AS b
    SET written = stored.written, fingerprints = stored.fingerprints,
        rows_changed = coalesce(cardinality(stored.written), 0), done_at = clock_timestamp()
    WHERE b.job = part.job AND b.batch = part.batch;
END
$$;
COMMENT ON FUNCTION warp._write_batch IS
    'writes the rows of a batch that are as it has them, and gives the positions of those that it missed';

CREATE FUNCTION warp._reread(phrases warp._phrases, part warp._batches, positions integer[],
    OUT keys text[], OUT sources geometry[], OUT targets geometry[], OUT places integer[])
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET lc_monetary = 'C' AS $$
BEGIN
    EXECUTE format($query$
        SELECT array_agg(key), array_agg(source), array_agg(target), array_agg(place::integer)
        FROM (
            SELECT ARRAY[%3$s] AS key, %5$s AS source, %6$s AS target, u.place
            FROM %1$s AS t JOIN ROWS FROM (%2$s) WITH ORDINALITY AS u (%3$s, place) ON %4$s
            WHERE u.place = ANY ((SELECT $2)::integer[])
            FOR NO KEY UPDATE OF t
        ) AS found
        $query$, phrases.tbl, phrases.key_lists, phrases.key_aliases, phrases.key_match, phrases.source, phrases.target)
    INTO keys, sources, targets, places USING part.keys, positions;
END
$$;
COMMENT ON FUNCTION warp._reread IS
    'locks the rows at some positions of a batch, and gives those that exist as they are now';

CREATE FUNCTION warp._run_batch(
    job warp._jobs, phrases warp._phrases, part warp._batches, path text, is_checked boolean
) RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    outcome record := warp._write_batch(job, phrases, part, path, is_checked);
    fresh record;
    gone integer[];
BEGIN
    IF outcome.missed IS NULL THEN
        RETURN;
    END IF;
    IF cardinality(outcome.spoilt) > 0 AND NOT is_checked THEN
        -- The transaction is lost anyway, so name the rows of every batch.
        UPDATE warp._own_batches AS b SET done_at = NULL WHERE b.job = part.job AND b.batch = part.batch;
        PERFORM warp._check_batches(job);
    END IF;

    fresh := warp._reread(phrases, part, outcome.missed);
    gone := ARRAY(SELECT unnest(outcome.missed) EXCEPT SELECT unnest(fresh.places) ORDER BY 1);
    IF cardinality(gone) > 0 THEN
        RAISE WARNING 'job % leaves out rows that were deleted, or given another key, after it began: % = %',
            job.id, phrases.key_names, warp._listed(warp._key_names(part.keys, gone), cardinality(gone));
    END IF;
    IF fresh.keys IS NULL THEN
        RETURN;
    END IF;
    part := ROW(job.id, -part.batch, 0, fresh.keys, fresh.sources,
        CASE WHEN part.replaced IS NOT NULL THEN fresh.targets END, part.junctions, NULL, NULL, NULL, NULL);
    INSERT INTO warp._new_batches SELECT (part).*;
    outcome := warp._write_batch(job, phrases, part, path, is_checked => false);
    PERFORM warp._refuse_spoilt(job, warp._key_names(part.keys, outcome.spoilt), cardinality(outcome.spoilt));
    IF outcome.missed IS NOT NULL THEN
        RAISE data_exception USING HINT = 'Disable that trigger for the job, and call again.',
            MESSAGE = format('a trigger on table %s skipped the update of %s = %s', job.tbl, phrases.key_names,
                warp._listed(warp._key_names(part.keys, outcome.missed), cardinality(outcome.missed)));
    END IF;
END
$$;
COMMENT ON FUNCTION warp._run_batch IS
    'writes a batch, and then, as they are now, those of its rows that were edited since the job began';
-- Undoing a job, and dropping its undo data.

CREATE FUNCTION warp._hold_job(id bigint) RETURNS warp._jobs
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    job warp._jobs;
BEGIN
    PERFORM warp._require(id, 'the job');
    SELECT * INTO job FROM warp._own_jobs AS j WHERE j.id = $1;
    IF NOT FOUND THEN
        RAISE undefined_object USING MESSAGE = format('job %s does not exist', id),
            HINT = 'The view warp.jobs lists the jobs on this role''s tables.';
    END IF;
    PERFORM warp._lock_jobs(job.tbl), warp._lock('job ' || id);
    SELECT * INTO job FROM warp._own_jobs AS j WHERE j.id = $1 FOR NO KEY UPDATE;
    RETURN job;
END
$$;
COMMENT ON FUNCTION warp._hold_job IS 'a job of the current role, once no connection is working on it';

CREATE FUNCTION warp._drop_undo_data(id bigint) RETURNS void LANGUAGE sql
BEGIN ATOMIC
    DELETE FROM warp._own_batches AS b WHERE b.job = _drop_undo_data.id;
    UPDATE warp._own_jobs AS j SET has_undo_data = false WHERE j.id = _drop_undo_data.id;
END;
COMMENT ON FUNCTION warp._drop_undo_data IS 'deletes the batches of a job';

CREATE FUNCTION warp._undo_batch(
    phrases warp._phrases, part warp._batches, path text, OUT edited integer[], OUT deleted integer[]
) LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    olds warp._batches.sources%TYPE := coalesce(part.replaced, part.sources);
    expected bigint[] := ARRAY(
        SELECT w.fingerprint FROM generate_subscripts(olds, 1) AS place
        FULL JOIN unnest(part.written, part.fingerprints) AS w (place, fingerprint) USING (place)
        ORDER BY place);
    restored integer[];
    missed integer[];
    fresh record;
BEGIN
    SELECT w.written INTO restored FROM warp._write(format($query$
        WITH written AS (
            UPDATE %1$s AS t SET %2$s = u.original
            FROM (
                SELECT %7$s, original, expected, place
                FROM ROWS FROM (%3$s, pg_catalog.unnest((SELECT $2)), pg_catalog.unnest((SELECT $5)))
                    WITH ORDINALITY AS u (%4$s, original, expected, place)
                WHERE expected IS NOT NULL
                ORDER BY %4$s
            ) AS u
            WHERE %5$s AND (warp._fingerprint(%6$s) OPERATOR(pg_catalog.=) u.expected) IS TRUE
            RETURNING u.place::pg_catalog.int4
        )
        SELECT pg_catalog.array_agg(place), NULL::pg_catalog.int8[] FROM written
        $query$, phrases.tbl, phrases.target_column, phrases.key_lists, phrases.key_aliases, phrases.key_match,
        phrases.target, phrases.key_values
    ), path, part.keys, olds, expected => expected) AS w;
    edited := '{}';
    deleted := '{}';
    IF coalesce(cardinality(restored), 0) < cardinality(part.written) THEN
        missed := ARRAY(SELECT unnest(part.written) EXCEPT SELECT unnest(restored));
        fresh := warp._reread(phrases, part, missed);
        deleted := ARRAY(SELECT unnest(missed) EXCEPT SELECT unnest(fresh.places) ORDER BY 1);
        -- A row that has been put back by hand needs nothing.
        edited := ARRAY(
            SELECT place FROM unnest(fresh.places, fresh.targets) AS now (place, geom)
            FULL JOIN unnest(olds) WITH ORDINALITY AS was (geom, place) USING (place)
            WHERE (now.place IS NOT NULL AND NOT warp._same(now.geom, was.geom)) IS TRUE ORDER BY place);
    END IF;
END
$$;
COMMENT ON FUNCTION warp._undo_batch IS
    'restores the rows of a batch that are as the job left them, and tells of the others';

CREATE FUNCTION warp._undo(id bigint, options jsonb, path text) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    keeps_edits boolean := warp._checked_options(options, 'warp.undo', '{"keep_edited": "boolean"}') -> 'keep_edited';
    job warp._jobs := warp._hold_job(id);
    rival bigint := (SELECT min(j.id) FROM warp._rivals(job) AS j WHERE j.state = 'running');
    phrases warp._phrases;
    part warp._batches;
    number integer;
    outcome record;
    names text[];
    edited bigint := 0;
    lost_names text[];
    deleted bigint := 0;
BEGIN
    IF NOT job.has_undo_data THEN
        RAISE invalid_parameter_value USING MESSAGE = format('job %s %s', id,
            CASE job.state WHEN 'undone' THEN 'has already been undone'
                ELSE 'cannot be undone: its undo data has been dropped' END);
    END IF;
    IF rival IS NOT NULL THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('job %s cannot be undone while job %s is unfinished', id, rival),
            HINT = 'Finish or undo that job first.';
    END IF;
    EXECUTE format('LOCK TABLE ONLY %s IN ROW EXCLUSIVE MODE', (warp._phrases_of(job)).tbl);
    phrases := warp._phrases_of(job);
    FOREACH number IN ARRAY ARRAY(
        SELECT b.batch FROM warp._own_batches AS b WHERE b.job = $1 AND b.rows_changed > 0 ORDER BY 1
    ) LOOP
        SELECT * INTO part FROM warp._own_batches AS b WHERE b.job = $1 AND b.batch = number;
        outcome := warp._undo_batch(phrases, part, path);
        names := names[:100] || warp._key_names(part.keys, outcome.edited);
        edited := edited + cardinality(outcome.edited);
        lost_names := lost_names[:100] || warp._key_names(part.keys, outcome.deleted);
        deleted := deleted + cardinality(outcome.deleted);
    END LOOP;
    IF edited > 0 AND keeps_edits THEN
        RAISE NOTICE 'rows edited since job % are left as they are: % = %', id, phrases.key_names,
            warp._listed(names, edited);
    ELSIF edited > 0 THEN
        RAISE data_exception USING
            MESSAGE = format('cannot undo job %s: rows of table %s have been edited since: %s = %s', id, job.tbl,
                phrases.key_names, warp._listed(names, edited)),
            HINT = 'Undo any later job first, or set the option "keep_edited" to restore only the other rows.';
    END IF;
    IF deleted > 0 THEN
        RAISE WARNING 'rows deleted, or given another key, since job % are not restored: % = %', id,
            phrases.key_names, warp._listed(lost_names, deleted);
    END IF;
    PERFORM warp._close(id, 'undone');
    PERFORM warp._drop_undo_data(id);
END
$$;
COMMENT ON FUNCTION warp._undo IS 'the work of warp.undo, given the caller''s search path';

CREATE PROCEDURE warp.undo(job bigint, options jsonb DEFAULT NULL) LANGUAGE plpgsql AS $$
BEGIN
    PERFORM warp._undo(job, options, pg_catalog.current_setting('search_path'));
END
$$;
COMMENT ON PROCEDURE warp.undo IS
    'restores the geometries that a job replaced, in one transaction; option: keep_edited';

CREATE PROCEDURE warp.forget(job bigint) LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    held warp._jobs := warp._hold_job(job);
BEGIN
    IF held.state = 'running' THEN
        IF warp._column_name(held.tbl, held.source_column) IS NOT NULL
            AND warp._column_name(held.tbl, held.target_column) IS NOT NULL THEN
            RAISE invalid_parameter_value USING
                MESSAGE = format('job %s is unfinished, and needs its undo data to go on', job),
                HINT = 'Finish it with the call that began it, or undo it.';
        END IF;
        PERFORM warp._close(job, 'abandoned');
    END IF;
    PERFORM warp._drop_undo_data(job);
END
$$;
COMMENT ON PROCEDURE warp.forget IS 'drops the undo data of a job, and keeps the record that it ran';
-- How models and jobs pass through pg_dump.
--
-- They go through one table that is always empty: pg_dump appends the table's condition to its
-- query, and a trigger takes each restored row to where it belongs. Dumping the tables themselves
-- would fail for any role that may not read everyone's data, would carry column numbers, which a
-- restore changes, and would lose every row to one role or table that the new database lacks.

CREATE TABLE warp._dump (
    kind text,
    fields jsonb,
    model warp.model,
    keys text[],
    sources geometry[],
    replaced geometry[],
    junctions bytea,
    written integer[],
    fingerprints bigint[],
    CONSTRAINT restore_with_triggers_enabled CHECK (false)
);
COMMENT ON TABLE warp._dump IS 'always empty; models and jobs are dumped from it and restored into it';

CREATE FUNCTION warp._lasting_name(tbl regclass) RETURNS text LANGUAGE sql STABLE
RETURN (SELECT warp._table_name(tbl) FROM pg_catalog.pg_class WHERE oid = tbl::oid AND relpersistence <> 't');
COMMENT ON FUNCTION warp._lasting_name IS
    'the name of a table that a dump can hold; NULL if it is dropped or temporary';

CREATE FUNCTION warp._dump_rows() RETURNS SETOF warp._dump
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET extra_float_digits = 3 AS $$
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
            'key_columns', ARRAY(SELECT warp._column_name(tbl, k) FROM unnest(key_columns) AS k),
            'started_by', pg_get_userbyid(started_by))
        FROM warp.%2$I AS j WHERE warp._lasting_name(tbl) IS NOT NULL ORDER BY id
        $query$, $query$
        SELECT 'batch', jsonb_build_object('job', job, 'tbl', warp._lasting_name(tbl), 'batch', batch,
                'row_count', row_count, 'rows_changed', b.rows_changed, 'done_at', done_at),
            NULL::warp.model, keys, sources, replaced, junctions, written, fingerprints
        FROM warp.%3$I AS b JOIN warp.%2$I AS j ON j.id = b.job
        WHERE warp._lasting_name(tbl) IS NOT NULL ORDER BY job, batch
        $query$
    ] LOOP
        FOR dumped IN EXECUTE format(query, versions, jobs, batches) USING reads_all LOOP
            RETURN NEXT dumped;
        END LOOP;
    END LOOP;
    PERFORM set_config('restrict_nonsystem_relation_kind', guard, true) WHERE guard IS NOT NULL;
END
$$;
COMMENT ON FUNCTION warp._dump_rows IS
    'the models and jobs that the current role may read, with names in place of numbers';

SELECT pg_catalog.pg_extension_config_dump('warp._dump', 'WHERE false UNION ALL SELECT * FROM warp._dump_rows()');

CREATE FUNCTION warp._restored_role(name text) RETURNS regrole LANGUAGE sql STABLE
RETURN coalesce(
    (SELECT oid::regrole FROM pg_catalog.pg_roles WHERE rolname::text = name AND pg_has_role(oid, 'USAGE')),
    warp._current_role());
COMMENT ON FUNCTION warp._restored_role IS
    'the role of that name, if the current role may act for it; or else the current role';

-- It writes through the same views as any other call, so a forged row can do no more than its role could anyway.
CREATE FUNCTION warp._restore_row() RETURNS trigger
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    tbl regclass := to_regclass(NEW.fields ->> 'tbl');
    family warp._families;
    job warp._jobs;
    part warp._batches;
BEGIN
    CASE NEW.kind
    WHEN 'family' THEN
        family := jsonb_populate_record(family, NEW.fields - '{owner, surveys, points}'::text[]);
        INSERT INTO warp._own_families (name, owner, surveys, points, options)
        SELECT family.name, warp._restored_role(NEW.fields ->> 'owner'), CASE WHEN warp._owns(surveys) THEN surveys END,
            to_regclass(NEW.fields ->> 'points'), family.options
        FROM to_regclass(NEW.fields ->> 'surveys') AS surveys;
    WHEN 'version' THEN
        INSERT INTO warp._new_versions (name, version, model, summary, saved_by, saved_at)
        SELECT v.name, v.version, NEW.model, v.summary, v.saved_by, v.saved_at
        FROM jsonb_populate_record(NULL::warp._versions, NEW.fields) AS v;
    WHEN 'job' THEN
        job := jsonb_populate_record(job,
            NEW.fields - '{tbl, source_column, target_column, key_columns, started_by}'::text[]);
        IF tbl IS NULL THEN
            RAISE WARNING 'job % is not restored, since table % is missing', job.id, NEW.fields ->> 'tbl';
            RETURN NULL;
        END IF;
        job.tbl := tbl;
        job.started_by := warp._restored_role(NEW.fields ->> 'started_by');
        -- No column has the number 0, which stands for one that was dropped.
        job.source_column := coalesce(warp._column_number(tbl, NEW.fields ->> 'source_column'), 0);
        job.target_column := coalesce(warp._column_number(tbl, NEW.fields ->> 'target_column'), 0);
        job.key_columns := ARRAY(
            SELECT coalesce(warp._column_number(tbl, col), 0)
            FROM jsonb_array_elements_text(NEW.fields -> 'key_columns') AS col
        );
        INSERT INTO warp._new_jobs SELECT (job).*;
        IF has_sequence_privilege('warp._job_ids', 'UPDATE') THEN
            PERFORM setval('warp._job_ids', greatest(job.id, nextval('warp._job_ids') - 1));
        END IF;
    WHEN 'batch' THEN
        part := jsonb_populate_record(part, NEW.fields);
        INSERT INTO warp._new_batches
        SELECT part.job, part.batch, part.row_count, NEW.keys, NEW.sources, NEW.replaced, NEW.junctions,
            NEW.written, NEW.fingerprints, part.rows_changed, part.done_at
        WHERE tbl IS NOT NULL;
    ELSE
        RAISE invalid_parameter_value USING MESSAGE = format('cannot restore a row of kind "%s"', NEW.kind),
            HINT = 'The dump comes from a newer pg_rubbersheet. Install that release here.';
    END CASE;
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION warp._restore_row IS 'takes a row of a dump to the table where it belongs';

CREATE TRIGGER restore BEFORE INSERT ON warp._dump FOR EACH ROW EXECUTE FUNCTION warp._restore_row();
ALTER TABLE warp._dump ENABLE ALWAYS TRIGGER restore;
COMMENT ON TRIGGER restore ON warp._dump IS 'restores models and jobs';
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
-- Control-point files.

CREATE FUNCTION warp.read_points(file bytea, options jsonb DEFAULT '{}')
    RETURNS TABLE (id text, source geometry, target geometry, enabled boolean, sigma float8)
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10000 AS 'MODULE_PATHNAME', 'warp_read_points';
COMMENT ON FUNCTION warp.read_points IS 'the control pairs in a QGIS, ArcGIS, GRASS, CSV or TSV file';

CREATE FUNCTION warp.to_points(model warp.model, format text) RETURNS text
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10000 AS 'MODULE_PATHNAME', 'warp_to_points';
COMMENT ON FUNCTION warp.to_points IS 'a model''s control pairs as a qgis, arcgis, grass, csv or tsv file';
-- Finding control points in two maps of one place.

CREATE FUNCTION warp.match(
    subject geometry[], reference geometry[], max_distance float8, options jsonb DEFAULT '{}',
    subject_class text[] DEFAULT NULL, reference_class text[] DEFAULT NULL
) RETURNS TABLE (source geometry, target geometry, score float8, subject_index integer, reference_index integer)
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_match';
COMMENT ON FUNCTION warp.match IS 'the vertices that two maps have in common, as control pairs for warp.fit';
-- Aligning two maps line to line.

CREATE FUNCTION warp.align(subject geometry[], reference geometry[], max_distance float8, options jsonb DEFAULT '{}')
    RETURNS TABLE (layer text, ordinal integer, geom geometry)
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_align';
COMMENT ON FUNCTION warp.align IS 'two maps with their common lines made to coincide, by least squares';
-- Given meshes, and PROJ's triangulation files.

CREATE FUNCTION warp.from_tinshift(file jsonb, options jsonb DEFAULT NULL) RETURNS warp.model
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_from_tinshift';
COMMENT ON FUNCTION warp.from_tinshift IS 'the model in a PROJ tinshift file';

CREATE FUNCTION warp.to_tinshift(model warp.model, options jsonb DEFAULT NULL) RETURNS jsonb
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_to_tinshift';
COMMENT ON FUNCTION warp.to_tinshift IS 'a PROJ tinshift file: exact for a TIN, and otherwise within options.tolerance';

CREATE FUNCTION warp._from_triangles_step(internal, geometry, geometry) RETURNS internal
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10 AS 'MODULE_PATHNAME', 'warp_from_triangles_step';
COMMENT ON FUNCTION warp._from_triangles_step(internal, geometry, geometry) IS
    'collects a row for warp.from_triangles';

CREATE FUNCTION warp._from_triangles_step(internal, geometry, geometry, jsonb) RETURNS internal
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10 AS 'MODULE_PATHNAME', 'warp_from_triangles_step';
COMMENT ON FUNCTION warp._from_triangles_step(internal, geometry, geometry, jsonb) IS
    'collects a row for warp.from_triangles';

CREATE FUNCTION warp._from_triangles_final(internal) RETURNS warp.model
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'warp_from_triangles_final';
COMMENT ON FUNCTION warp._from_triangles_final IS 'joins the collected triangles into a model';

CREATE AGGREGATE warp.from_triangles(source geometry, target geometry) (
    SFUNC = warp._from_triangles_step, STYPE = internal, FINALFUNC = warp._from_triangles_final, PARALLEL = SAFE
);
COMMENT ON AGGREGATE warp.from_triangles(geometry, geometry) IS 'a model on the given triangles';

CREATE AGGREGATE warp.from_triangles(source geometry, target geometry, options jsonb) (
    SFUNC = warp._from_triangles_step, STYPE = internal, FINALFUNC = warp._from_triangles_final, PARALLEL = SAFE
);
COMMENT ON AGGREGATE warp.from_triangles(geometry, geometry, jsonb) IS
    'a model on the given triangles; options: outside, snap';

