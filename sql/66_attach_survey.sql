-- Attaching and detaching the tables of surveys.

CREATE FUNCTION warp._trial_fit(method text, options jsonb) RETURNS warp.model LANGUAGE sql
RETURN (
    SELECT warp.fit(ST_MakePoint(x::float8, y::float8), ST_MakePoint(x + sin(y::float8) / 9, y + cos(x::float8) / 9),
        method, options)
    FROM pg_catalog.generate_series(0, 5) AS x, pg_catalog.generate_series(0, 5) AS y
);
COMMENT ON FUNCTION warp._trial_fit IS
    'fits a small grid, so that a wrong method or option shows before the first survey';

CREATE FUNCTION warp._drop_survey_triggers(tbl regclass) RETURNS boolean
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    has_features boolean;
BEGIN
    EXECUTE format('LOCK TABLE %s IN SHARE ROW EXCLUSIVE MODE', warp._table_name(tbl));
    SELECT count(warp._drop_triggers(f.tbl, '_survey_inserted', f.col)) > 0 INTO has_features
    FROM warp.attachments AS f
    WHERE f.kind = 'attach_survey' AND f.col IS NOT NULL AND warp._owner_of(f.tbl) = warp._owner_of($1) AND (
        f.tbl = $1 OR f.model IN (SELECT a.model FROM warp.attachments AS a WHERE a.tbl = $1 AND a.col IS NULL)
    );
    RETURN warp._drop_triggers(tbl, '_survey_inserted', NULL) OR has_features;
END
$$;
COMMENT ON FUNCTION warp._drop_survey_triggers IS
    'drops the triggers of a table of surveys with its features, or of a table of features; false if it has none';

CREATE FUNCTION warp._table_on_path(name text, path text) RETURNS regclass
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM set_config('search_path', path, true);
    RETURN name::pg_catalog.regclass;
END
$$;
COMMENT ON FUNCTION warp._table_on_path IS 'the table that a name stands for under a caller''s search path';

CREATE FUNCTION warp._attach_features(family warp._families, feature jsonb, caller_path text) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    checked CONSTANT jsonb := warp._checked_options(feature, 'an element of "features"',
        '{"table": "string", "column": "string", "into": "string", "survey": "string"}');
    tbl CONSTANT regclass := warp._table_on_path(checked ->> 'table', caller_path);
    source CONSTANT name := coalesce(checked ->> 'column', family.options ->> 'geometry');
    target CONSTANT name := coalesce(checked ->> 'into', source);
    survey CONSTANT name := coalesce(checked ->> 'survey', family.options ->> 'survey');
    relatives CONSTANT regclass[] := warp._relatives(tbl);
    conflicting record;
BEGIN
    PERFORM warp._require(tbl, 'the "table" of features'), warp._require_table(tbl, must_own => true);
    IF tbl = ANY (warp._relatives(family.surveys) || warp._relatives(family.points))
        OR warp._owner_of(tbl) <> warp._owner_of(family.surveys) THEN
        RAISE invalid_parameter_value USING MESSAGE = format('table %s cannot hold the features of these surveys', tbl),
            HINT = 'They need a table of their own, with the same owner as the survey table.';
    END IF;
    PERFORM warp._check_features(family, tbl, target, source, survey);
    EXECUTE format('LOCK TABLE %s IN SHARE ROW EXCLUSIVE MODE', warp._table_name(tbl));
    SELECT a.tbl, a.col INTO conflicting FROM warp.attachments AS a
    WHERE a.tbl = ANY (relatives)
        AND (a.col IN (source, target) OR a.kind = 'attach_survey' AND a.source_col = target);
    IF FOUND THEN
        RAISE duplicate_object USING
            MESSAGE = format('column "%s" is already attached on %s', conflicting.col, conflicting.tbl),
            HINT = 'Call warp.detach or warp.detach_survey on that table first, or rows would be warped twice.';
    END IF;
    EXECUTE format($trigger$
        CREATE CONSTRAINT TRIGGER %1$I AFTER INSERT ON %2$s DEFERRABLE INITIALLY DEFERRED FOR EACH ROW
        WHEN (CASE WHEN NEW.%6$I IS NULL THEN false
            ELSE warp._note_survey('features of ' || warp._survey_name(%3$L, NEW.%6$I)) END)
        EXECUTE FUNCTION warp._survey_inserted(%3$L, %4$L, %5$L, %6$L)
        $trigger$,
        'warp_survey_' || CASE WHEN octet_length(target::text) <= 51 THEN target ELSE to_hex(hashtext(target)) END,
        warp._table_name(tbl), family.name, target, source, survey);
END
$$;
COMMENT ON FUNCTION warp._attach_features IS 'makes the trigger for one element of the option "features"';

CREATE FUNCTION warp._attach_survey(surveys regclass, points regclass, options jsonb, caller_path text) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    family warp._families;
    conflicting regclass;
    features jsonb;
BEGIN
    PERFORM warp._require_table(surveys, must_own => true), warp._require_table(points, must_own => false);
    IF points = ANY (warp._relatives(surveys)) THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('surveys and points must be separate tables, not %s and %s', surveys, points);
    END IF;
    family.surveys := surveys;
    family.points := points;
    family.options := warp._survey_options(
        '{"survey": "survey_id", "key": "point_id", "geometry": "geom", "method": "rubber_sheet"}',
        options, 'warp.attach_survey', '{
            "survey": "string", "key": "string", "geometry": "string", "station": "string", "name": "string",
            "fit_on": "string", "features": "array"
        }');
    features := family.options -> 'features';
    family.options := family.options - 'features';
    IF family.options ->> 'fit_on' NOT IN ('commit', 'call') THEN
        RAISE invalid_parameter_value USING MESSAGE = format('option "fit_on" must be one of commit, call, not "%s"',
            left(family.options ->> 'fit_on', 200));
    END IF;
    PERFORM warp._check_survey_tables(family), warp._column(surveys, family.options ->> 'survey'),
        warp._column(points, family.options ->> 'key');
    IF family.options ? 'station' THEN
        IF (warp._column(surveys, family.options ->> 'station')).base_type <> 'boolean'::regtype THEN
            RAISE datatype_mismatch USING
                MESSAGE = format('column "%s" of table %s is not boolean', family.options ->> 'station', surveys);
        END IF;
    ELSIF warp._column_number(surveys, 'station') IS NOT NULL THEN
        IF (warp._column(surveys, 'station')).base_type = 'boolean'::regtype THEN
            family.options := family.options || '{"station": "station"}';
        ELSE
            RAISE WARNING 'column "station" of table % is not boolean, so every point will be stored', surveys;
        END IF;
    END IF;
    BEGIN
        PERFORM warp._trial_fit(family.options ->> 'method', coalesce(family.options -> 'fit', '{}'));
    EXCEPTION
        WHEN invalid_parameter_value THEN RAISE;
        -- Any other complaint is about the trial's own points.
        WHEN data_exception THEN NULL;
    END;
    PERFORM warp._warn_of_grid((family.options -> 'grid')::float8,
        warp._column_srid(points, family.options ->> 'geometry'));

    PERFORM warp._drop_survey_triggers(surveys);
    family.name := coalesce(
        'survey:' || replace(family.options ->> 'name', ':', '_'),
        (SELECT min(f.name) FROM warp._own_families AS f WHERE f.surveys = $1),
        'survey:' || replace(warp._table_name(surveys), ':', '_'));
    PERFORM warp._claim(family.name);
    SELECT a.tbl INTO conflicting FROM warp.attachments AS a
    WHERE a.kind = 'attach_survey' AND (a.tbl = ANY (warp._relatives($1)) OR a.model = family.name AND EXISTS (
        -- Any role can make a trigger that names the family.
        SELECT FROM warp._families AS f
        WHERE f.name = family.name AND a.col IS NULL
            AND (f.surveys = a.tbl OR pg_has_role(warp._owner_of(a.tbl), f.owner::oid, 'USAGE'))
    ));
    IF FOUND THEN
        RAISE duplicate_object USING
            MESSAGE = format('%s already takes these surveys, or uses the name "%s"', conflicting, family.name),
            HINT = 'Detach that table, or set the option "name".';
    END IF;
    UPDATE warp._own_families AS f SET surveys = NULL, points = NULL WHERE f.surveys = $1 AND f.name <> family.name;
    UPDATE warp._own_families AS f SET surveys = family.surveys, points = family.points, options = family.options
    WHERE f.name = family.name;
    EXECUTE format($trigger$
        CREATE CONSTRAINT TRIGGER warp_survey AFTER INSERT ON %1$s DEFERRABLE INITIALLY DEFERRED FOR EACH ROW
        WHEN (%3$s) EXECUTE FUNCTION warp._survey_inserted(%2$L)
        $trigger$, warp._table_name(surveys), family.name,
        -- A trigger that never fires still records that the table is attached.
        CASE WHEN family.options ->> 'fit_on' = 'call' THEN 'false'
            ELSE format('warp._note_survey(warp._survey_name(%L, NEW.%I))', family.name, family.options ->> 'survey')
        END);
    PERFORM warp._attach_features(family, feature, caller_path) FROM jsonb_array_elements(features) AS feature;
END
$$;
COMMENT ON FUNCTION warp._attach_survey IS 'records the tables and options of surveys, and makes their triggers';

CREATE FUNCTION warp._do_attach_survey(surveys regclass, points regclass, options jsonb) RETURNS void
    LANGUAGE plpgsql AS $$
BEGIN
    PERFORM warp._attach_survey(surveys, points, options, pg_catalog.current_setting('search_path'));
END
$$;
COMMENT ON FUNCTION warp._do_attach_survey IS 'the work of warp.attach_survey';

CREATE FUNCTION warp.attach_survey(surveys regclass, points regclass, options jsonb DEFAULT NULL) RETURNS void
    LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.attach_survey IS
    'fits each new survey; options: survey, key, geometry, station, name, fit_on, features, and as for fit_survey';

CREATE FUNCTION warp._do_detach_survey(surveys regclass) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM warp._require_table(surveys, must_own => true);
    IF NOT warp._drop_survey_triggers(surveys) THEN
        RAISE undefined_object USING MESSAGE = format('table %s is not attached for surveys', surveys),
            HINT = 'The view warp.attachments lists those that are.';
    END IF;
END
$$;
COMMENT ON FUNCTION warp._do_detach_survey IS 'the work of warp.detach_survey';

CREATE FUNCTION warp.detach_survey(surveys regclass) RETURNS void
    LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.detach_survey IS 'removes the triggers of warp.attach_survey, and keeps the models';
