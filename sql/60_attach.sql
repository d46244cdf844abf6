-- Warping rows as they are inserted.

CREATE FUNCTION warp._attached() RETURNS trigger LANGUAGE c AS 'MODULE_PATHNAME', 'warp_attached';
COMMENT ON FUNCTION warp._attached IS
    'the trigger of warp.attach; it takes the model, the column, the column to read, and perhaps follow and a grid';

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

CREATE FUNCTION warp._do_attach(tbl regclass, col name, model text, options jsonb) RETURNS void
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
COMMENT ON FUNCTION warp._do_attach IS 'the work of warp.attach';

CREATE FUNCTION warp.attach(tbl regclass, col name, model text, options jsonb DEFAULT NULL) RETURNS void
    LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.attach IS
    'warps a column of each inserted row with a named model; options: from (another column to read), follow, grid';

CREATE FUNCTION warp._do_detach(tbl regclass, col name) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM warp._require_table(tbl, must_own => true), warp._require(col, 'the column');
    IF NOT warp._drop_triggers(tbl, '_attached', col) THEN
        RAISE undefined_object USING MESSAGE = format('column "%s" of table %s is not attached', col, tbl),
            HINT = 'The view warp.attachments lists those that are.';
    END IF;
END
$$;
COMMENT ON FUNCTION warp._do_detach IS 'the work of warp.detach';

CREATE FUNCTION warp.detach(tbl regclass, col name) RETURNS void
    LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.detach IS 'removes the trigger of warp.attach';
