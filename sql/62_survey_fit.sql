-- Fitting a survey to its controls, and judging it. The method may be exact, so a similarity is the judge.

CREATE FUNCTION warp._survey_fit(survey text, points warp._survey_point[], options jsonb) RETURNS warp.model
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    controls text[] := ARRAY(SELECT key FROM unnest(points) WHERE is_control);
    -- A simpler method would let a part of a survey through, and store it in the wrong place.
    too_few CONSTANT text := 'A survey must include enough points whose keys are in the point table.'
        || CASE WHEN options ->> 'fit_on' = 'call' THEN '' ELSE ' It is fitted when its transaction commits, so insert '
            'all its rows in one transaction, or attach the table with {"fit_on": "call"}.' END;
    hint text;
BEGIN
    IF cardinality(controls) = 0 THEN
        RAISE data_exception USING HINT = too_few,
            MESSAGE = format('survey %s has no control points: none of %s is stored', survey,
                warp._listed(ARRAY(SELECT key FROM unnest(points)), cardinality(points)));
    END IF;
    BEGIN
        RETURN (
            SELECT warp.fit(measured, stored, options ->> 'method', coalesce(options -> 'fit', '{}'))
            FROM unnest(points) WHERE is_control
        );
    EXCEPTION WHEN data_exception THEN
        GET STACKED DIAGNOSTICS hint = PG_EXCEPTION_HINT;
        RAISE USING ERRCODE = SQLSTATE,
            HINT = CASE WHEN hint ~ '^Add (a )?control point' THEN too_few
                ELSE coalesce(nullif(hint, ''), 'Check the survey''s control points.') END,
            MESSAGE = format('survey %s cannot be fitted on %s: %s', survey,
                warp._listed(controls, cardinality(controls)), SQLERRM);
    END;
END
$$;
COMMENT ON FUNCTION warp._survey_fit IS 'the model of a survey, unless its controls allow none';

-- It warps nothing, so the checks of a fit have nothing to say of it.
CREATE FUNCTION warp._survey_similarity(survey text, points warp._survey_point[], options jsonb) RETURNS warp.model
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET client_min_messages = error AS $$
BEGIN
    IF (SELECT count(*) FROM unnest(points) WHERE is_control) < 2 THEN
        RETURN NULL;
    END IF;
    RETURN warp._survey_fit(survey, points, options
        || jsonb_build_object('method', 'similarity', 'fit', jsonb_build_object('rows', options #> '{fit, rows}')));
EXCEPTION WHEN data_exception THEN
    IF options ?| '{max_residual, max_scale_error}' THEN
        RAISE;
    END IF;
    -- Some methods follow a mirror.
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION warp._survey_similarity IS 'the similarity that judges a survey; NULL if there is none';

-- A blunder at a remote control pulls the fit towards itself, and may leave a larger residual at an
-- innocent one. Dividing each residual by the root of its redundancy finds the culprit.
CREATE FUNCTION warp._survey_residuals(points warp._survey_point[], similarity warp.model)
    RETURNS TABLE (key text, dx float8, dy float8, residual float8, suspicion float8) LANGUAGE sql IMMUTABLE STRICT
BEGIN ATOMIC
    SELECT key, dx, dy, residual,
        residual / sqrt(greatest(1 - 1.0 / count(*) OVER () - spread / nullif(sum(spread) OVER (), 0), 1e-9))
    FROM (
        SELECT key, ST_HausdorffDistance(image, stored) AS residual,
            ST_XMin(stored::box3d) - ST_XMin(image::box3d) AS dx, ST_YMin(stored::box3d) - ST_YMin(image::box3d) AS dy,
            (ST_XMin(measured::box3d) - avg(ST_XMin(measured::box3d)) OVER ()) ^ 2
            + (ST_YMin(measured::box3d) - avg(ST_YMin(measured::box3d)) OVER ()) ^ 2 AS spread
        FROM pg_catalog.unnest(points), LATERAL (SELECT warp.apply(measured, similarity)) AS fitted (image)
        WHERE is_control
    ) AS controls;
END;
COMMENT ON FUNCTION warp._survey_residuals IS
    'how far a similarity leaves each control of a survey from its stored position';

CREATE FUNCTION warp._reject_survey(message text, hint text, is_error boolean) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF is_error THEN
        RAISE data_exception USING MESSAGE = message, HINT = hint;
    END IF;
    RAISE WARNING USING MESSAGE = message, HINT = hint;
END
$$;
COMMENT ON FUNCTION warp._reject_survey IS 'raises an error, or only a warning';

CREATE FUNCTION warp._check_residuals(survey text, points warp._survey_point[], similarity warp.model, options jsonb)
    RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    most float8 := options -> 'max_residual';
    controls text[] := ARRAY(SELECT key FROM unnest(points) WHERE is_control);
    worst record;
BEGIN
    IF most IS NULL THEN
        RETURN;
    ELSIF cardinality(controls) < 3 THEN
        RAISE WARNING USING HINT = 'Measure at least three stored points.',
            MESSAGE = format('survey %s has no redundancy, so max_residual checks nothing: it rests on %s alone',
                survey, array_to_string(controls, ' and '));
    END IF;
    SELECT max(residual) AS residual, (array_agg(key ORDER BY residual DESC, key))[1] AS key,
        (array_agg(key ORDER BY suspicion DESC, key))[1] AS culprit
    INTO worst FROM warp._survey_residuals(points, similarity);
    IF worst.residual > most THEN
        PERFORM warp._reject_survey(
            format('survey %s has a residual of %s at point %s, but max_residual is %s', survey,
                worst.residual::float4, worst.key, most)
            || CASE WHEN worst.culprit <> worst.key AND cardinality(controls) > 3
                THEN '; the likely cause is point ' || worst.culprit ELSE '' END,
            'Check that point''s key and measurement.', NOT options @> '{"preview": true}');
    END IF;
END
$$;
COMMENT ON FUNCTION warp._check_residuals IS 'holds a survey to max_residual';

CREATE FUNCTION warp._check_scale(survey text, points warp._survey_point[], similarity warp.model, options jsonb)
    RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    -- National grids are true to 0.1%, and two controls 20 m apart would have to disagree by 20 cm.
    plausible CONSTANT float8 := 0.01;
    most float8 := options -> 'max_scale_error';
    expected float8 := coalesce(options -> 'scale', '1');
    controls text[] := ARRAY(SELECT key FROM unnest(points) WHERE is_control);
    fit jsonb := warp.describe(similarity);
    -- Longitude and latitude count as metres on the ground.
    scale float8 := (fit -> 'scale')::float8 * coalesce(fit #> '{target_projection, metres_per_unit}', '1')::float8
        / coalesce(fit #> '{source_projection, metres_per_unit}', '1')::float8;
BEGIN
    IF scale IS NULL AND most IS NOT NULL THEN
        RAISE WARNING USING HINT = 'Measure at least two stored points.',
            MESSAGE = format('survey %s has one control, so max_scale_error checks nothing', survey);
    ELSIF abs(scale - expected) > coalesce(most, plausible) * expected THEN
        PERFORM warp._reject_survey(
            format('survey %s has a scale of %s on %s, where %s is expected', survey, scale::float4,
                warp._listed(controls, cardinality(controls)), expected)
            || coalesce(' and max_scale_error is ' || most, ''),
            'Check the keys of these controls. If the survey is in other units, set the option "scale".',
            most IS NOT NULL AND NOT options @> '{"preview": true}');
    END IF;
END
$$;
COMMENT ON FUNCTION warp._check_scale IS 'holds a survey to max_scale_error, or warns of an implausible scale';

CREATE FUNCTION warp._judge_survey(survey text, points warp._survey_point[], options jsonb) RETURNS warp.model
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    similarity CONSTANT warp.model := warp._survey_similarity(survey, points, options);
BEGIN
    -- A blunder upsets the scale too, but only the residuals can name it.
    PERFORM warp._check_residuals(survey, points, similarity, options);
    PERFORM warp._check_scale(survey, points, similarity, options);
    RETURN similarity;
END
$$;
COMMENT ON FUNCTION warp._judge_survey IS 'rejects a survey whose controls disagree, and returns its similarity';
