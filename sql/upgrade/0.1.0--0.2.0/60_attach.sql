CREATE OR REPLACE FUNCTION warp._attached() RETURNS trigger LANGUAGE c AS 'MODULE_PATHNAME', 'warp_attached';
COMMENT ON FUNCTION warp._attached IS
    'the trigger of warp.attach; its arguments are the model, the column, the column to read, and perhaps follow';

CREATE FUNCTION warp._do_attach(tbl regclass, col name, model text, options jsonb) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    checked jsonb := warp._checked_options(options, 'warp.attach', '{"from": "string", "follow": "boolean"}');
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
        warp._table_name(tbl), model, col, source_col, CASE WHEN follows THEN ', follow' END);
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

CREATE OR REPLACE FUNCTION warp.attach(tbl regclass, col name, model text, options jsonb DEFAULT NULL) RETURNS void
    LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.attach IS
    'warps a column of each inserted row with a named model; options: from (another column to read), follow';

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

CREATE OR REPLACE FUNCTION warp.detach(tbl regclass, col name) RETURNS void
    LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.detach IS 'removes the trigger of warp.attach';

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
