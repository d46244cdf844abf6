ALTER TABLE warp._families DROP CONSTRAINT _families_surveys_check, ALTER owner DROP DEFAULT;
ALTER TABLE warp._families
    ALTER owner TYPE warp._role_ref, ALTER surveys TYPE warp._table_ref, ALTER points TYPE warp._table_ref;
ALTER TABLE warp._families ALTER owner SET DEFAULT warp._current_role();

CREATE FUNCTION warp._admit_family() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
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
COMMENT ON FUNCTION warp._admit_family IS 'refuses a name or options that are too long, and another role''s surveys';

CREATE TRIGGER admit BEFORE INSERT OR UPDATE OF surveys, options ON warp._families
    FOR EACH ROW WHEN (NOT warp._is_replicated()) EXECUTE FUNCTION warp._admit_family();
ALTER TABLE warp._families ENABLE ALWAYS TRIGGER admit;

CREATE FUNCTION warp._summary(model warp.model) RETURNS jsonb
    LANGUAGE plpgsql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN (
        SELECT jsonb_object_agg(key, value) FROM jsonb_each(warp.describe(model))
        WHERE key IN ('method', 'controls', 'source_srid', 'target_srid', 'rmse', 'digest')
    );
END
$$;
COMMENT ON FUNCTION warp._summary IS 'what warp.models shows of a model';

CREATE FUNCTION warp._admit_version() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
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
COMMENT ON FUNCTION warp._admit_version IS 'takes the summary from the model, and refuses one too large to be restored';

CREATE TRIGGER admit BEFORE INSERT ON warp._versions
    FOR EACH ROW WHEN (NOT warp._is_replicated()) EXECUTE FUNCTION warp._admit_version();
ALTER TABLE warp._versions ENABLE ALWAYS TRIGGER admit;

CREATE VIEW warp._own_families WITH (security_barrier) AS
SELECT * FROM warp._families
WHERE pg_has_role(owner::oid, 'USAGE')
WITH CHECK OPTION;
COMMENT ON VIEW warp._own_families IS 'the names that belong to the current role';

CREATE VIEW warp._new_families AS
SELECT * FROM warp._families WHERE pg_has_role(owner::oid, 'USAGE')
WITH CHECK OPTION;
COMMENT ON VIEW warp._new_families IS 'takes names for the current role';

CREATE VIEW warp._readable_versions WITH (security_barrier) AS
SELECT v.*, f.owner::regrole FROM warp._versions AS v JOIN warp._families AS f ON f.name = v.family
WHERE NOT starts_with(f.name, 'survey:') OR pg_has_role(f.owner::oid, 'USAGE') OR (
    has_table_privilege(f.surveys::oid, 'SELECT') AND NOT row_security_active(f.surveys::oid)
    AND has_table_privilege(f.points::oid, 'SELECT') AND NOT row_security_active(f.points::oid)
);
COMMENT ON VIEW warp._readable_versions IS 'the models that the current role may use';

CREATE VIEW warp._new_versions AS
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

CREATE VIEW warp._dropped_names AS SELECT NULL::text AS name WHERE false;
CREATE RULE take AS ON INSERT TO warp._dropped_names DO INSTEAD (
    DELETE FROM warp._versions AS v
    WHERE (v.name = NEW.name OR v.family = NEW.name)
        AND EXISTS (SELECT FROM warp._families AS f WHERE f.name = v.family AND pg_has_role(f.owner::oid, 'USAGE'));
    DELETE FROM warp._families AS f WHERE f.name = NEW.name AND pg_has_role(f.owner::oid, 'USAGE')
);
COMMENT ON VIEW warp._dropped_names IS 'an insert drops a model or a family of the current role';

CREATE VIEW warp._held_names AS SELECT NULL::text AS name WHERE false;
CREATE RULE take AS ON INSERT TO warp._held_names DO INSTEAD
    SELECT FROM warp._families AS f WHERE f.name = warp._family_of(NEW.name) FOR KEY SHARE OF f;
COMMENT ON VIEW warp._held_names IS 'an insert keeps a model from being dropped until the transaction ends';

CREATE OR REPLACE VIEW warp.models AS
SELECT name, version, summary ->> 'method' AS method, (summary ->> 'controls')::integer AS controls,
    (summary ->> 'source_srid')::integer AS source_srid, (summary ->> 'target_srid')::integer AS target_srid,
    (summary ->> 'rmse')::float8 AS rmse, summary ->> 'digest' AS digest, owner, saved_by, saved_at
FROM warp._readable_versions;
COMMENT ON VIEW warp.models IS 'each version of each named model that the current role may use';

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
