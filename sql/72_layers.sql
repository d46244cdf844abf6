-- From the arguments of a job to its layers. Nothing here writes, so a preview shares it all.

CREATE TYPE warp._layer_request AS (
    tbl regclass,
    col name,
    -- into, where, key and angle; and topology, for a table of one.
    options jsonb,
    -- It was not named, but found in a schema.
    is_found boolean
);
COMMENT ON TYPE warp._layer_request IS 'a column that a job is asked to warp';

CREATE FUNCTION warp._job_options(options jsonb, caller text) RETURNS jsonb
    LANGUAGE plpgsql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN warp._checked_options(options, caller,
        '{"batch": "count", "junction_tolerance": "number", "tolerance": "positive", "grid": "positive",
            "keep_sides": "boolean", "again": "boolean", "keep_edited": "boolean"}'::jsonb
        || CASE WHEN caller LIKE '%layers' THEN '{}'
            ELSE '{"into": "string", "where": "string", "key": "names", "angle": "object"}'::jsonb END);
END
$$;
COMMENT ON FUNCTION warp._job_options IS 'the checked options of a job or a preview';

CREATE FUNCTION warp._one_layer(tbl regclass, col name, options jsonb) RETURNS warp._layer_request[]
    LANGUAGE sql IMMUTABLE
RETURN ARRAY[ROW(tbl, col, options, false)::warp._layer_request];
COMMENT ON FUNCTION warp._one_layer IS 'the layers of warp.run and warp.preview';

CREATE FUNCTION warp._find_table(name text, path text) RETURNS regclass
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM set_config('search_path', path, true);
    RETURN pg_catalog.regclass(name);
END
$$;
COMMENT ON FUNCTION warp._find_table IS 'the table that a name stands for under the caller''s search path';

CREATE FUNCTION warp._spatial_columns(tbl regclass) RETURNS SETOF name
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN QUERY
    SELECT a.attname FROM pg_attribute AS a JOIN pg_type AS t ON t.oid = a.atttypid
    WHERE a.attrelid = tbl AND a.attnum > 0 AND a.attgenerated = ''
        AND warp._is_spatial(CASE t.typtype WHEN 'd' THEN (warp._column(tbl, a.attname)).base_type ELSE t.oid END)
    ORDER BY a.attnum;
END
$$;
COMMENT ON FUNCTION warp._spatial_columns IS 'the geometry and geography columns of a table that can be written';

CREATE FUNCTION warp._table_layer(element jsonb, path text) RETURNS warp._layer_request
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
COMMENT ON FUNCTION warp._table_layer IS 'the layer of an element that names a table';

CREATE FUNCTION warp._topology_srid(name text) RETURNS integer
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
COMMENT ON FUNCTION warp._topology_srid IS 'the SRID of a PostGIS topology; NULL if there is none of that name';

CREATE FUNCTION warp._topology_layers(name text, model warp.models) RETURNS warp._layer_request[]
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
COMMENT ON FUNCTION warp._topology_layers IS 'the nodes, the edges and the faces'' boxes of a PostGIS topology';

CREATE FUNCTION warp._schema_layers(element jsonb, named warp._layer_request[], model warp.models)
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
COMMENT ON FUNCTION warp._schema_layers IS 'the columns of a schema that are neither protected nor named elsewhere';

CREATE FUNCTION warp._many_layers(elements jsonb, model text, path text) RETURNS warp._layer_request[]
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
COMMENT ON FUNCTION warp._many_layers IS 'the layers of warp.run_layers and warp.preview_layers';
