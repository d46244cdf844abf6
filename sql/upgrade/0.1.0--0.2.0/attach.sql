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
