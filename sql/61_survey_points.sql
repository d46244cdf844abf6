-- Reading the points of a survey, and adding the new ones to the point table.

CREATE FUNCTION warp._check_survey_tables(family warp._families) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    geometry_col name := family.options ->> 'geometry';
BEGIN
    PERFORM warp._require_table(family.points, must_own => false), warp._require_no_rule(family.points, 'INSERT');
    PERFORM warp._column_srid(family.surveys, geometry_col), warp._column_srid(family.points, geometry_col),
        warp._column(family.surveys, family.options ->> 'key'), warp._require_all_rows(family.points);
    IF EXISTS (
        SELECT FROM warp.attachments
        WHERE tbl = ANY (warp._relatives(family.points)) AND col = geometry_col AND source_col = col
    ) THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('column "%s" of table %s is attached, so fitted points would be warped again',
                geometry_col, family.points),
            HINT = 'Detach it, or attach it with the option "from".';
    END IF;
END
$$;
COMMENT ON FUNCTION warp._check_survey_tables IS 'refuses tables that cannot take surveys';

CREATE TYPE warp._survey_point AS (
    key text, measured geometry, stored geometry, is_control boolean, is_station boolean
);
COMMENT ON TYPE warp._survey_point IS 'a point of a survey, and its stored position if it has one';

CREATE FUNCTION warp._survey_points(family warp._families, id text) RETURNS warp._survey_point[]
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
            WHERE s.@survey@ @survey_equals@ $1::@survey_type@
            GROUP BY 1, 2, 3, 4
        ) AS points
        WHERE is_control OR NOT is_station
        $query$, jsonb_build_object(
            'surveys', warp._table_name(family.surveys), 'points', warp._table_name(family.points),
            'key', format('%I::%s', family.options ->> 'key', key.type_name), 'key_equals', key.equals,
            'survey', format('%I::%s', family.options ->> 'survey', survey.type_name), 'survey_equals', survey.equals,
            'survey_type', survey.type_name,
            'geometry', format('%I::%s.geometry', family.options ->> 'geometry', warp._postgis()),
            'is_station', coalesce('s.' || quote_ident(family.options ->> 'station'), 'false')))
    INTO points USING id;
    RETURN points;
END
$$;
COMMENT ON FUNCTION warp._survey_points IS 'the distinct points of a survey, less the unknown stations';

CREATE FUNCTION warp._is_blank(geom geometry) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN geom IS NULL OR ST_IsEmpty(geom);
COMMENT ON FUNCTION warp._is_blank IS 'whether a geometry is NULL or empty';

CREATE FUNCTION warp._check_survey_points(survey text, points warp._survey_point[]) RETURNS void
    LANGUAGE plpgsql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    names text[];
BEGIN
    IF EXISTS (SELECT FROM unnest(points) WHERE key IS NULL) THEN
        RAISE null_value_not_allowed USING MESSAGE = format('survey %s has a point without a key', survey);
    END IF;
    names := ARRAY(
        SELECT key FROM unnest(points) WHERE warp._is_blank(measured) OR (is_control AND warp._is_blank(stored))
    );
    IF cardinality(names) > 0 THEN
        RAISE null_value_not_allowed USING
            MESSAGE = format('survey %s lacks a measured or stored position for point %s', survey,
                warp._listed(names, cardinality(names)));
    END IF;
    names := ARRAY(SELECT key FROM unnest(points) GROUP BY key HAVING count(*) > 1 ORDER BY key);
    IF cardinality(names) > 0 THEN
        RAISE data_exception USING
            MESSAGE = format('survey %s has more than one position for point %s', survey,
                warp._listed(names, cardinality(names))),
            HINT = 'A key may have one position in a survey, and one in the point table.';
    END IF;
END
$$;
COMMENT ON FUNCTION warp._check_survey_points IS 'refuses points without a key or a position, or with two positions';

CREATE FUNCTION warp._has_unique_key(tbl regclass, col name) RETURNS boolean LANGUAGE sql STABLE
RETURN EXISTS (
    SELECT FROM pg_catalog.pg_index
    WHERE indrelid = tbl::oid AND indisunique AND indisvalid AND indnkeyatts = 1 AND indpred IS NULL
        AND indkey[0] = warp._column_number(tbl, col)
    HAVING bool_and(indimmediate)
);
COMMENT ON FUNCTION warp._has_unique_key IS 'whether a column has a unique index that ON CONFLICT can use';

CREATE FUNCTION warp._await_surveys(family warp._families) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM warp._lock_points(family.points);
    IF current_setting('transaction_isolation') IN ('repeatable read', 'serializable')
        AND NOT warp._has_unique_key(family.points, family.options ->> 'key') THEN
        RAISE invalid_column_reference USING
            MESSAGE = format('column "%s" of table %s needs a unique index at this isolation level',
                family.options ->> 'key', family.points),
            HINT = 'Without one, a point that another survey has just added would be stored twice.';
    END IF;
END
$$;
COMMENT ON FUNCTION warp._await_surveys IS 'lets one survey in at a time, each seeing the points of those before it';

CREATE FUNCTION warp._add_points(family warp._families, survey text, keys text[], positions geometry[], path text)
    RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    key record := warp._column(family.points, family.options ->> 'key');
    is_unique boolean := warp._has_unique_key(family.points, family.options ->> 'key');
    written integer[];
BEGIN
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
    ), path, keys, positions) AS w;
    IF coalesce(cardinality(written), 0) < cardinality(keys) THEN
        RAISE data_exception USING MESSAGE = format('survey %s could store only %s of its %s new points in %s',
                survey, coalesce(cardinality(written), 0), cardinality(keys), family.points),
            HINT = 'Another transaction has just inserted some of them, or a trigger skipped them. Try again.';
    END IF;
END
$$;
COMMENT ON FUNCTION warp._add_points IS 'inserts all of a survey''s new points, or fails';
