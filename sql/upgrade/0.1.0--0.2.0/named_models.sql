-- In place of: CREATE TABLE warp._families
ALTER TABLE warp._families DROP CONSTRAINT _families_surveys_check, ALTER owner DROP DEFAULT;
ALTER TABLE warp._families
    ALTER owner TYPE warp._role_ref, ALTER surveys TYPE warp._table_ref, ALTER points TYPE warp._table_ref;
ALTER TABLE warp._families ALTER owner SET DEFAULT warp._current_role();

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
