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
