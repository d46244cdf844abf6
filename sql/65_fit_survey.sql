-- Fitting a survey when the caller says that it is complete.

CREATE FUNCTION warp._survey_options(defaults jsonb, given jsonb, caller text, own_types jsonb) RETURNS jsonb
    LANGUAGE plpgsql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN defaults || warp._checked_options(given, caller, own_types || '{
        "method": "string", "fit": "object", "max_residual": "number", "max_scale_error": "number",
        "scale": "positive", "grid": "positive"
    }');
END
$$;
COMMENT ON FUNCTION warp._survey_options IS 'the checked options of a fit of surveys, and those of the caller';

-- Once stored, a survey's new points would pass for controls.
CREATE FUNCTION warp._as_fitted(points warp._survey_point[], fitted warp.model, options jsonb)
    RETURNS warp._survey_point[] LANGUAGE sql IMMUTABLE STRICT
RETURN (
    SELECT array_agg(ROW(key, measured, stored, c.pair IS NOT NULL, is_station)::warp._survey_point ORDER BY place)
    FROM pg_catalog.unnest(points) WITH ORDINALITY AS p (key, measured, stored, is_control, is_station, place)
    LEFT JOIN (
        SELECT DISTINCT source::bytea || target::bytea FROM warp.residuals(fitted)
    ) AS c (pair) ON c.pair = ST_Force2D(measured)::bytea || ST_Force2D(stored)::bytea
    HAVING bool_and(is_control AND CASE
        WHEN c.pair IS NOT NULL THEN true
        WHEN ST_SRID(measured) = (SELECT (warp.describe(fitted) -> 'source_srid')::integer)
        THEN ST_Force2D(warp.apply(measured, fitted, options))::bytea = ST_Force2D(stored)::bytea
        ELSE false END)
);
COMMENT ON FUNCTION warp._as_fitted IS
    'a survey''s points with the controls that its model had; NULL if any is new or has moved';

CREATE FUNCTION warp._fit_survey(surveys regclass, id anyelement, options jsonb, path text) RETURNS TABLE (
    key text, is_control boolean, measured geometry, geom geometry, dx float8, dy float8, residual float8
) LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    family warp._families;
    is_preview boolean;
    model text;
    survey text;
    points warp._survey_point[];
    unchanged warp._survey_point[];
    fitted warp.model;
    similarity warp.model;
BEGIN
    PERFORM warp._require_table(surveys, must_own => false), warp._require(id, 'a survey''s id');
    SELECT a.model INTO model FROM warp.attachments AS a
    WHERE a.tbl = $1 AND a.kind = 'attach_survey' AND a.col IS NULL;
    IF NOT FOUND THEN
        RAISE undefined_object USING MESSAGE = format('table %s is not attached for surveys', surveys),
            HINT = 'The view warp.attachments lists those that are.';
    END IF;
    family := warp._survey_family(model, surveys);
    family.options := warp._survey_options(family.options, options, 'warp.fit_survey', '{"preview": "boolean"}');
    is_preview := family.options @> '{"preview": true}';
    PERFORM warp._require_survey_models(family), warp._require_all_rows(surveys);
    -- By way of its text, so that the id is spelt as the column's type spells it.
    model := warp.survey_model(surveys, warp._survey_id(warp._survey_name(family.name, id)));
    survey := warp._survey_id(model);
    IF NOT is_preview THEN
        IF NOT (pg_has_role(family.owner::oid, 'USAGE') OR has_any_column_privilege(surveys, 'INSERT')) THEN
            RAISE insufficient_privilege USING MESSAGE = format('permission denied for table %s', surveys),
                HINT = 'A role that adds surveys needs SELECT and INSERT on the survey table and the point table.';
        END IF;
        PERFORM warp._await_surveys(family);
        INSERT INTO warp._fitted_surveys VALUES (model);
    END IF;

    points := warp._survey_points(family, survey);
    IF points IS NULL THEN
        RAISE undefined_object USING
            MESSAGE = format('table %s has no points of survey %s', surveys, left(survey, 200));
    END IF;
    PERFORM warp._check_survey_points(survey, points);
    SELECT warp._as_fitted(points, warp.load(model), warp._grid_option(family.options)) INTO unchanged
    WHERE EXISTS (SELECT FROM warp.models AS m WHERE m.name = model);
    IF unchanged IS NULL THEN
        fitted := warp._survey_fit(survey, points, family.options);
    ELSE
        RAISE NOTICE 'survey % has been fitted, and its points have not changed since', survey;
        points := unchanged;
    END IF;
    IF fitted IS NULL OR is_preview THEN
        similarity := warp._judge_survey(survey, points, family.options);
    ELSE
        similarity := warp._store_survey(family, model, points, fitted, path);
    END IF;
    IF fitted IS NULL AND NOT is_preview AND EXISTS (SELECT FROM warp._survey_features(family)) THEN
        PERFORM warp._await_features(family);
        PERFORM warp._warp_features(family, model, NULL, path);
    END IF;
    RETURN QUERY
    SELECT p.key, p.is_control, p.measured,
        coalesce(p.stored, warp.apply(p.measured, fitted, warp._grid_option(family.options))),
        r.dx, r.dy, r.residual
    FROM unnest(points) WITH ORDINALITY AS p LEFT JOIN warp._survey_residuals(points, similarity) AS r ON r.key = p.key
    ORDER BY p.ordinality;
END
$$;
COMMENT ON FUNCTION warp._fit_survey IS 'fits a survey, and stores it unless this is a preview or nothing is new';

CREATE FUNCTION warp._do_fit_survey(surveys regclass, id anycompatible, options jsonb) RETURNS TABLE (
    key text, is_control boolean, measured geometry, geom geometry, dx float8, dy float8, residual float8
) LANGUAGE plpgsql AS $$
BEGIN
    RETURN QUERY SELECT * FROM warp._fit_survey(surveys, id, options, pg_catalog.current_setting('search_path'));
END
$$;
COMMENT ON FUNCTION warp._do_fit_survey IS 'the work of warp.fit_survey';

CREATE FUNCTION warp.fit_survey(surveys regclass, id anycompatible, options jsonb DEFAULT NULL) RETURNS TABLE (
    key text, is_control boolean, measured geometry, geom geometry, dx float8, dy float8, residual float8
) LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.fit_survey IS
    'fits a survey and lists its points; options: preview, method, fit, max_residual, max_scale_error, scale';
