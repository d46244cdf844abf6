-- Fitting each new survey when its transaction commits.
--
-- The trigger is deferred to the commit, but its WHEN clause runs as each row is inserted. That
-- notes the row's survey, and lets the trigger fire only if the survey was not noted already.
-- New features note their survey too, after the words "features of".

CREATE UNLOGGED TABLE warp._pending_surveys (
    transaction xid8 DEFAULT pg_current_xact_id(),
    model text COLLATE "C",
    PRIMARY KEY (transaction, model)
);
COMMENT ON TABLE warp._pending_surveys IS
    'surveys that wait for their transaction to commit; each row is deleted before then';

CREATE VIEW warp._fitted_surveys AS SELECT NULL::text AS model WHERE false;
CREATE RULE take AS ON INSERT TO warp._fitted_surveys DO INSTEAD
    DELETE FROM warp._pending_surveys AS p WHERE p.transaction = pg_current_xact_id() AND p.model = NEW.model;
COMMENT ON VIEW warp._fitted_surveys IS 'an insert strikes off a survey that this transaction has noted';

CREATE FUNCTION warp._note_survey(model text) RETURNS boolean
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    INSERT INTO warp._pending_surveys (model) VALUES ($1) ON CONFLICT DO NOTHING;
    RETURN FOUND;
END
$$;
COMMENT ON FUNCTION warp._note_survey IS 'notes that a survey must be fitted, and says whether that is news';

CREATE FUNCTION warp._is_pending(model text) RETURNS boolean LANGUAGE sql
RETURN EXISTS (
    SELECT FROM warp._pending_surveys AS p WHERE p.transaction = pg_current_xact_id() AND p.model = $1
);
COMMENT ON FUNCTION warp._is_pending IS 'whether this transaction has noted a survey, and not fitted it yet';

CREATE FUNCTION warp._store_survey(
    family warp._families, model text, points warp._survey_point[], fitted warp.model, path text
) RETURNS warp.model LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    survey CONSTANT text := warp._survey_id(model);
    similarity warp.model;
    news record;
BEGIN
    IF warp._add_version(model, fitted) > 1 THEN
        RAISE WARNING USING
            MESSAGE = format('survey %s has been fitted before, and the points that it stored then stay as they are',
                survey),
            DETAIL = 'They now count as controls. One fit of the whole survey may give other coordinates.',
            HINT = CASE WHEN family.options ->> 'fit_on' = 'call' THEN 'Call warp.fit_survey once a survey is complete.'
                ELSE 'Insert a survey in one transaction, or attach the table with {"fit_on": "call"}.' END;
    END IF;
    -- After the warning, which may explain a rejection.
    similarity := warp._judge_survey(survey, points, family.options);
    SELECT array_agg(p.key) AS keys,
        array_agg(warp.apply(p.measured, fitted, warp._grid_option(family.options))) AS images
    INTO news FROM unnest(points) AS p WHERE NOT p.is_control;
    PERFORM warp._add_points(family, survey, news.keys, news.images, path);
    IF EXISTS (SELECT FROM warp._survey_features(family)) THEN
        PERFORM warp._await_features(family);
        PERFORM warp._warp_features(family, model, coalesce(news.keys, '{}'), path);
    END IF;
    RETURN similarity;
END
$$;
COMMENT ON FUNCTION warp._store_survey IS
    'keeps a sound survey''s model, adds its new points and warps its features; returns its similarity';

CREATE FUNCTION warp._survey_family(name text, surveys regclass) RETURNS warp._families
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    family warp._families;
BEGIN
    -- The name alone is not enough: after a restore without data, another role could have claimed it.
    SELECT * INTO family FROM warp._families AS f WHERE f.name = $1 AND f.surveys = ANY (warp._relatives($2));
    IF warp._table_name(family.points) IS NULL THEN
        RAISE undefined_object USING MESSAGE = format('the surveys in %s have lost their point table', surveys),
            HINT = 'Call warp.attach_survey again.';
    END IF;
    PERFORM warp._check_survey_tables(family), warp._column(surveys, family.options ->> 'survey');
    RETURN family;
END
$$;
COMMENT ON FUNCTION warp._survey_family IS 'the tables and options behind a trigger, if they still take surveys';

CREATE FUNCTION warp._points_inserted(family_name text, tbl regclass, member anyelement, path text) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    family warp._families := warp._survey_family(family_name, tbl);
    model text;
    survey text;
    points warp._survey_point[];
BEGIN
    EXECUTE format('SELECT warp._survey_name($1, ($2).%I)', family.options ->> 'survey')
    INTO model USING family_name, member;
    -- warp.fit_survey may have come first.
    IF NOT warp._is_pending(model) THEN
        RETURN;
    END IF;
    INSERT INTO warp._fitted_surveys VALUES (model);
    PERFORM warp._await_surveys(family);
    survey := warp._survey_id(model);
    points := warp._survey_points(family, survey);
    IF points IS NOT NULL THEN
        PERFORM warp._check_survey_points(survey, points);
        PERFORM warp._store_survey(family, model, points, warp._survey_fit(survey, points, family.options), path);
    END IF;
END
$$;
COMMENT ON FUNCTION warp._points_inserted IS 'fits and stores the survey that a row is a member of';

CREATE FUNCTION warp._features_inserted(family_name text, tbl regclass, survey name, member anyelement, path text)
    RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    family warp._families := (SELECT f FROM warp._families AS f WHERE f.name = family_name);
    model text;
BEGIN
    IF NOT EXISTS (SELECT FROM warp._survey_features(family) AS f WHERE f.tbl = ANY (warp._relatives($2))) THEN
        RAISE undefined_object USING
            MESSAGE = format('the features in %s have lost their survey table, or it has another owner', tbl),
            HINT = 'Call warp.attach_survey again, or warp.detach_survey on this table.';
    END IF;
    PERFORM warp._survey_family(family_name, family.surveys), warp._column(tbl, survey);
    EXECUTE format('SELECT warp._survey_name($1, ($2).%I)', survey) INTO model USING family_name, member;
    INSERT INTO warp._fitted_surveys VALUES ('features of ' || model);
    PERFORM warp._await_features(family);
    -- Otherwise they wait for the fit.
    IF NOT warp._is_pending(model) AND EXISTS (SELECT FROM warp.models AS m WHERE m.name = model) THEN
        PERFORM warp._warp_features(family, model, NULL, path);
    END IF;
END
$$;
COMMENT ON FUNCTION warp._features_inserted IS 'warps the features of a row''s survey, if that has been fitted';

CREATE FUNCTION warp._do_survey_inserted() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF TG_ARGV[1] IS NULL THEN
        PERFORM warp._points_inserted(TG_ARGV[0], TG_RELID, NEW, pg_catalog.current_setting('search_path'));
    ELSE
        PERFORM warp._features_inserted(TG_ARGV[0], TG_RELID, TG_ARGV[3], NEW,
            pg_catalog.current_setting('search_path'));
    END IF;
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION warp._do_survey_inserted IS 'the work of warp._survey_inserted';

CREATE FUNCTION warp._survey_inserted() RETURNS trigger
    LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp._survey_inserted IS
    'the trigger of warp.attach_survey; its arguments are the family and, for features, into, column and survey';
