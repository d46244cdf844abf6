CREATE VIEW warp._fitted_surveys AS SELECT NULL::text AS model WHERE false;
CREATE RULE take AS ON INSERT TO warp._fitted_surveys DO INSTEAD
    DELETE FROM warp._pending_surveys AS p WHERE p.transaction = pg_current_xact_id() AND p.model = NEW.model;
COMMENT ON VIEW warp._fitted_surveys IS 'an insert strikes off a survey that this transaction has noted';

CREATE OR REPLACE FUNCTION warp._store_survey(family_name text, tbl regclass, member anyelement, path text) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    family warp._families;
    model_name text;
    survey text;
    points warp._survey_point[];
    fitted warp.model;
    key record;
    is_unique boolean;
    news record;
    written integer[];
BEGIN
    -- The name alone is not enough: after a restore without data, another role could have claimed it.
    SELECT * INTO family FROM warp._families AS f WHERE f.name = family_name AND f.surveys = ANY (warp._relatives(tbl));
    IF warp._table_name(family.points) IS NULL THEN
        RAISE undefined_object USING MESSAGE = format('the surveys in %s have lost their point table', tbl),
            HINT = 'Call warp.attach_survey again.';
    END IF;
    PERFORM warp._check_survey_tables(family), warp._column(tbl, family.options ->> 'survey');
    EXECUTE format('SELECT warp._survey_name($1, ($2).%I)', family.options ->> 'survey')
    INTO model_name USING family_name, member;
    survey := substr(model_name, length(family_name) + 2);
    INSERT INTO warp._fitted_surveys VALUES (model_name);

    -- One survey at a time, each seeing the points of those before it.
    PERFORM warp._lock_points(family.points);
    is_unique := warp._has_unique_key(family.points, family.options ->> 'key');
    IF NOT is_unique AND current_setting('transaction_isolation') IN ('repeatable read', 'serializable') THEN
        RAISE invalid_column_reference USING
            MESSAGE = format('column "%s" of table %s needs a unique index at this isolation level',
                family.options ->> 'key', family.points),
            HINT = 'Without one, a point that another survey has just added would be stored twice.';
    END IF;
    points := warp._survey_points(family, member);
    IF points IS NULL THEN
        RETURN;
    END IF;
    PERFORM warp._check_survey_points(survey, points);
    fitted := warp._survey_fit(survey, points, family.options);
    PERFORM warp._add_version(model_name, fitted);

    SELECT array_agg(p.key) AS keys, array_agg(warp.apply(p.measured, fitted)) AS positions INTO news
    FROM unnest(points) AS p WHERE NOT p.is_control;
    key := warp._column(family.points, family.options ->> 'key');
    SELECT w.written INTO written FROM warp._write(warp._statement($query$
        WITH added AS (
            INSERT INTO @tbl@ (@columns@) OVERRIDING SYSTEM VALUE
            SELECT u.key::@type_name@, u.geom
            FROM ROWS FROM (pg_catalog.unnest($1), pg_catalog.unnest($2)) AS u (key, geom)
            @on_conflict@ RETURNING 1 AS one
        )
        SELECT pg_catalog.array_agg(one), NULL::pg_catalog.int8[] FROM added
        $query$, to_jsonb(key), jsonb_build_object('tbl', warp._table_name(family.points),
            'columns', format('%I, %I', family.options ->> 'key', family.options ->> 'geometry'),
            'on_conflict', format(CASE WHEN is_unique THEN 'ON CONFLICT (%I) DO NOTHING' ELSE '' END,
                family.options ->> 'key'))
    ), path, news.keys, news.positions) AS w;
    IF coalesce(cardinality(written), 0) < cardinality(news.keys) THEN
        RAISE data_exception USING MESSAGE = format('survey %s could store only %s of its %s new points in %s',
                survey, coalesce(cardinality(written), 0), cardinality(news.keys), family.points),
            HINT = 'Another transaction has just inserted some of them, or a trigger skipped them. Try again.';
    END IF;
END
$$;
COMMENT ON FUNCTION warp._store_survey IS
    'fits the survey that a row is a member of, keeps its model and adds its new points';

CREATE FUNCTION warp._do_survey_inserted() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM warp._store_survey(TG_ARGV[0], TG_RELID, NEW, pg_catalog.current_setting('search_path'));
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION warp._do_survey_inserted IS 'the work of warp._survey_inserted';

CREATE OR REPLACE FUNCTION warp._survey_inserted() RETURNS trigger
    LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp._survey_inserted IS
    'the trigger of warp.attach_survey; its argument is the family of the models';

CREATE FUNCTION warp._do_attach_survey(surveys regclass, points regclass, options jsonb) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    family warp._families;
    conflicting regclass;
BEGIN
    PERFORM warp._require_table(surveys, must_own => true), warp._require_table(points, must_own => false);
    IF points = ANY (warp._relatives(surveys)) THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('surveys and points must be separate tables, not %s and %s', surveys, points);
    END IF;
    family.surveys := surveys;
    family.points := points;
    family.options := '{"survey": "survey_id", "key": "point_id", "geometry": "geom", "method": "rubber_sheet"}'
        || warp._checked_options(options, 'warp.attach_survey', '{
            "survey": "string", "key": "string", "geometry": "string", "station": "string",
            "method": "string", "fit": "object", "max_residual": "number", "name": "string"
        }');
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
        -- Any other complaint is about the grid.
        WHEN data_exception THEN NULL;
    END;

    PERFORM warp._drop_triggers(surveys, '_survey_inserted', NULL);
    family.name := coalesce(
        'survey:' || replace(family.options ->> 'name', ':', '_'),
        (SELECT min(f.name) FROM warp._own_families AS f WHERE f.surveys = $1),
        'survey:' || replace(warp._table_name(surveys), ':', '_'));
    PERFORM warp._claim(family.name);
    SELECT a.tbl INTO conflicting FROM warp.attachments AS a
    WHERE a.kind = 'attach_survey' AND (a.tbl = ANY (warp._relatives($1)) OR a.model = family.name AND EXISTS (
        -- Any role can make a trigger that names the family.
        SELECT FROM warp._families AS f
        WHERE f.name = family.name AND (f.surveys = a.tbl OR pg_has_role(warp._owner_of(a.tbl), f.owner::oid, 'USAGE'))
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
        WHEN (warp._note_survey(warp._survey_name(%2$L, NEW.%3$I))) EXECUTE FUNCTION warp._survey_inserted(%2$L)
        $trigger$, warp._table_name(surveys), family.name, family.options ->> 'survey');
END
$$;
COMMENT ON FUNCTION warp._do_attach_survey IS 'the work of warp.attach_survey';

CREATE OR REPLACE FUNCTION warp.attach_survey(surveys regclass, points regclass, options jsonb DEFAULT NULL)
    RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.attach_survey IS
    'fits each new survey at commit; options: survey, key, geometry, station, method, fit, max_residual, name';

CREATE FUNCTION warp._do_detach_survey(surveys regclass) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM warp._require_table(surveys, must_own => true);
    IF NOT warp._drop_triggers(surveys, '_survey_inserted', NULL) THEN
        RAISE undefined_object USING MESSAGE = format('table %s is not attached for surveys', surveys),
            HINT = 'The view warp.attachments lists those that are.';
    END IF;
END
$$;
COMMENT ON FUNCTION warp._do_detach_survey IS 'the work of warp.detach_survey';

CREATE OR REPLACE FUNCTION warp.detach_survey(surveys regclass) RETURNS void
    LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.detach_survey IS 'removes the trigger of warp.attach_survey, and keeps the models';

CREATE OR REPLACE FUNCTION warp.survey_model(surveys regclass, survey anycompatible) RETURNS text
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

CREATE FUNCTION warp._survey_similarity(points warp._survey_point[], rows_option jsonb) RETURNS warp.model
    LANGUAGE sql SET client_min_messages = error
RETURN (
    SELECT warp.fit(measured, stored, 'similarity', jsonb_build_object('rows', rows_option))
    FROM pg_catalog.unnest(points) WHERE is_control
);
COMMENT ON FUNCTION warp._survey_similarity IS 'the similarity against which max_residual judges a survey';

CREATE OR REPLACE FUNCTION warp._survey_fit(survey text, points warp._survey_point[], options jsonb) RETURNS warp.model
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    controls text[] := ARRAY(SELECT key FROM unnest(points) WHERE is_control);
    most float8 := options -> 'max_residual';
    fitted warp.model;
    similarity warp.model;
    worst record;
    hint text;
BEGIN
    IF cardinality(controls) = 0 THEN
        RAISE data_exception USING HINT = 'A survey must include points whose keys are in the point table.',
            MESSAGE = format('survey %s has no control points: none of %s is stored', survey,
                warp._listed(ARRAY(SELECT key FROM unnest(points)), cardinality(points)));
    END IF;
    BEGIN
        SELECT warp.fit(measured, stored, options ->> 'method', coalesce(options -> 'fit', '{}')) INTO fitted
        FROM unnest(points) WHERE is_control;
        IF most IS NOT NULL AND cardinality(controls) > 1 THEN
            similarity := warp._survey_similarity(points, options #> '{fit, rows}');
        END IF;
    EXCEPTION WHEN data_exception THEN
        GET STACKED DIAGNOSTICS hint = PG_EXCEPTION_HINT;
        RAISE USING ERRCODE = SQLSTATE, HINT = coalesce(nullif(hint, ''), 'Check the survey''s control points.'),
            MESSAGE = format('survey %s cannot be fitted on %s: %s', survey,
                warp._listed(controls, cardinality(controls)), SQLERRM);
    END;
    IF similarity IS NOT NULL THEN
        SELECT max(residual) AS residual, (array_agg(key ORDER BY residual DESC, key))[1] AS key,
            (array_agg(key ORDER BY suspicion DESC, key))[1] AS culprit
        INTO worst FROM warp._survey_residuals(points, similarity);
        IF worst.residual > most THEN
            RAISE data_exception USING HINT = 'Check that point''s key and measurement.',
                MESSAGE = format('survey %s has a residual of %s at point %s, but max_residual is %s', survey,
                    worst.residual::float4, worst.key, most)
                    || CASE WHEN worst.culprit <> worst.key AND cardinality(controls) > 3
                        THEN '; the likely cause is point ' || worst.culprit ELSE '' END;
        END IF;
    END IF;
    RETURN fitted;
END
$$;
COMMENT ON FUNCTION warp._survey_fit IS 'the model of a survey, unless its controls are too few or disagree';

CREATE OR REPLACE FUNCTION warp._survey_points(family warp._families, member anyelement) RETURNS warp._survey_point[]
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET lc_monetary = 'C'
    SET DateStyle = 'ISO, YMD' SET IntervalStyle = 'iso_8601' SET extra_float_digits = 3 SET bytea_output = 'hex' AS $$
DECLARE
    survey record := warp._column(family.surveys, family.options ->> 'survey');
    key record := warp._column(family.points, family.options ->> 'key');
    points warp._survey_point[];
BEGIN
    EXECUTE warp._statement($query$
        SELECT array_agg(ROW(key::text, measured, stored, is_control, is_station)::warp._survey_point ORDER BY key)
        FROM (
            SELECT s.@key@ AS key, s.@geometry@ AS measured, p.@geometry@ AS stored,
                p.@key@ IS NOT NULL AS is_control, bool_and(@is_station@ IS TRUE) AS is_station
            FROM @surveys@ AS s LEFT JOIN @points@ AS p ON p.@key@ @key_equals@ s.@key@
            WHERE s.@survey@ @survey_equals@ ($1).@survey@
            GROUP BY 1, 2, 3, 4
        ) AS points
        WHERE is_control OR NOT is_station
        $query$, jsonb_build_object(
            'surveys', warp._table_name(family.surveys), 'points', warp._table_name(family.points),
            'key', format('%I::%s', family.options ->> 'key', key.type_name), 'key_equals', key.equals,
            'survey', format('%I::%s', family.options ->> 'survey', survey.type_name), 'survey_equals', survey.equals,
            'geometry', format('%I::%s.geometry', family.options ->> 'geometry', warp._postgis()),
            'is_station', coalesce('s.' || quote_ident(family.options ->> 'station'), 'false')))
    INTO points USING member;
    RETURN points;
END
$$;
COMMENT ON FUNCTION warp._survey_points IS
    'the distinct points of the survey that a row is a member of, less the unknown stations';
