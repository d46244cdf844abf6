-- What the models of surveys are called, and who may read them.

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

CREATE FUNCTION warp._survey_id(model text) RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN substr(model, length(warp._family_of(model)) + 2);
COMMENT ON FUNCTION warp._survey_id IS 'the text of a survey''s id, from the name of its model';

CREATE FUNCTION warp._require_survey_models(family warp._families) RETURNS void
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
COMMENT ON FUNCTION warp._require_survey_models IS 'refuses a role to which every survey would seem not to be fitted';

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
    EXECUTE format('SELECT warp._survey_name($1, $2::%s)',
        (warp._column(surveys, family.options ->> 'survey')).type_name)
    INTO model_name USING family.name, survey;
    RETURN model_name;
END
$$;
COMMENT ON FUNCTION warp.survey_model IS 'the name of a survey''s model';
