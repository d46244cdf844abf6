CREATE FUNCTION warp._refuse_anothers(model text) RETURNS void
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
COMMENT ON FUNCTION warp._refuse_anothers IS 'refuses a name that is taken, but not by the current role';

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
COMMENT ON FUNCTION warp._claim IS 'makes a name the current role''s, unless it is another''s';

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
COMMENT ON FUNCTION warp._add_version IS 'stores a model under the next free version of a name';

CREATE FUNCTION warp._do_save(name text, model warp.model) RETURNS integer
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
COMMENT ON FUNCTION warp._do_save IS 'the work of warp.save';

CREATE OR REPLACE FUNCTION warp.save(name text, model warp.model) RETURNS integer
    LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.save IS 'stores a model as the next version of a name, and returns that version';

CREATE FUNCTION warp._await_users(model text) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET lock_timeout = '5s' AS $$
BEGIN
    PERFORM FROM warp._own_families WHERE name = warp._family_of(model) FOR UPDATE;
EXCEPTION WHEN lock_not_available THEN
    RAISE invalid_parameter_value USING MESSAGE = format('model "%s" is in use by another transaction', model),
        HINT = 'Try again when that has ended.';
END
$$;
COMMENT ON FUNCTION warp._await_users IS 'locks a name of the current role, once no open transaction is using it';

CREATE FUNCTION warp._do_drop_model(name text) RETURNS void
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
COMMENT ON FUNCTION warp._do_drop_model IS 'the work of warp.drop_model';

CREATE OR REPLACE FUNCTION warp.drop_model(name text) RETURNS void
    LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.drop_model IS
    'drops every version of a named model, unless a trigger or an unfinished job uses it';
