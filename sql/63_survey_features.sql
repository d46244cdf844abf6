-- The lines and buildings of surveys.
--
-- Each column of features has a trigger, which is also the only record of it. So it follows its table through renames
-- and dumps. A row shows by itself whether it has been warped: by a value in "into", or else by its SRID.

-- Any role can make a trigger that names a family, and must not get others to write to its table that way.
CREATE FUNCTION warp._survey_features(family warp._families)
    RETURNS TABLE (tbl regclass, target name, source name, survey name) LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT t.tbl, t.arguments[2]::name, t.arguments[3]::name, t.arguments[4]::name FROM warp._triggers AS t
    WHERE t.function_name = '_survey_inserted' AND NOT t.is_inherited AND cardinality(t.arguments) = 4
        AND t.arguments[1] = (family).name AND warp._owner_of(t.tbl) = warp._owner_of((family).surveys)
    ORDER BY t.tbl::oid, t.trigger_name;
END;
COMMENT ON FUNCTION warp._survey_features IS 'the columns that are warped with the surveys of a family';

-- Under REPEATABLE READ, a fit and a load of features could each miss the other. Writing one row makes the later fail.
CREATE VIEW warp._touched_families AS SELECT NULL::text AS name WHERE false;
CREATE RULE take AS ON INSERT TO warp._touched_families DO INSTEAD
    UPDATE warp._families AS f SET owner = f.owner
    WHERE f.name = NEW.name AND has_any_column_privilege(f.points::oid, 'INSERT');
COMMENT ON VIEW warp._touched_families IS 'an insert writes a family''s row again, for a role that may add its points';

CREATE FUNCTION warp._replace_vertices(geom geometry, olds geometry, news geometry) RETURNS geometry
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 500 AS 'MODULE_PATHNAME', 'warp_replace_vertices';
COMMENT ON FUNCTION warp._replace_vertices IS 'moves each vertex that is one of olds to the matching one of news';

CREATE FUNCTION warp._grid_option(options jsonb) RETURNS jsonb LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN jsonb_strip_nulls(jsonb_build_object('grid', options -> 'grid'));
COMMENT ON FUNCTION warp._grid_option IS 'the options of warp.apply for a survey''s points and features';

CREATE FUNCTION warp._missed_points(
    points warp._survey_point[], model text, versions integer[], options jsonb,
    OUT images geometry, OUT positions geometry, OUT furthest text, OUT distance float8, OUT extent float8
) LANGUAGE sql STABLE
BEGIN ATOMIC
    WITH pairs AS MATERIALIZED (
        SELECT key, version, ST_Force2D(ST_Points(warp.apply(measured, warp.load(model, version), options))) AS image,
            ST_Force2D(ST_Points(stored)) AS stored
        FROM pg_catalog.unnest(versions) AS version, pg_catalog.unnest(points)
        WHERE NOT warp._is_blank(measured) AND ST_NPoints(measured) = ST_NPoints(stored)
    )
    SELECT ST_Collect(image ORDER BY key, version), ST_Collect(stored ORDER BY key, version),
        (array_agg(key ORDER BY ST_HausdorffDistance(image, stored) DESC, key))[1],
        max(ST_HausdorffDistance(image, stored)), (SELECT ST_Perimeter(ST_Extent(stored)::geometry) / 4 FROM pairs)
    FROM pairs WHERE image::bytea <> stored::bytea;
END;
COMMENT ON FUNCTION warp._missed_points IS
    'the stored points that versions of a survey''s model do not give bit for bit, and what they give instead';

CREATE FUNCTION warp._check_features(family warp._families, tbl regclass, target name, source name, survey name)
    RETURNS void LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    stored_srid integer := warp._column_srid(family.points, family.options ->> 'geometry');
BEGIN
    PERFORM warp._column(tbl, survey), warp._column_srid(tbl, source), warp._require_all_rows(tbl),
        warp._require_no_rule(tbl, 'UPDATE');
    IF source = target AND warp._column_srid(tbl, source) <> 0 THEN
        RAISE invalid_parameter_value USING HINT = 'Name another column in "into".',
            MESSAGE = format('column "%s" of table %s takes one SRID, so warped rows could not be told from new ones',
                source, tbl);
    END IF;
    PERFORM warp._require_srid(tbl, target, coalesce(nullif(stored_srid, 0), warp._column_srid(tbl, target)), 'targets',
        'Name a column that has the point table''s SRID in "into".');
END
$$;
COMMENT ON FUNCTION warp._check_features IS 'refuses columns that cannot take the features of surveys';

CREATE FUNCTION warp._await_features(family warp._families) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM warp._lock_points(family.points), warp._require_survey_models(family);
    INSERT INTO warp._touched_families VALUES (family.name);
END
$$;
COMMENT ON FUNCTION warp._await_features IS
    'makes sure that of a fit and a load of features, the later sees the earlier';

-- The keys of warp._write carry the survey's id, its model and the options; its geometries, the vertices to replace.
CREATE FUNCTION warp._warp_features(family warp._families, model text, added text[], path text) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    survey CONSTANT text := warp._survey_id(model);
    options CONSTANT jsonb := warp._grid_option(family.options);
    newest CONSTANT warp.models := warp._newest(model);
    points CONSTANT warp._survey_point[] := warp._survey_points(family, survey);
    -- An inexact method misses its controls, and a point may have come from an earlier version.
    missed CONSTANT record := warp._missed_points(points, model, ARRAY[newest.version], options);
    -- Features that an earlier version warped have a vertex waiting for each point that has come since.
    awaited CONSTANT record := warp._missed_points(
        ARRAY(SELECT p FROM unnest(points) AS p JOIN unnest(added) AS a (key) USING (key)), model,
        ARRAY(SELECT m.version FROM warp.models AS m WHERE m.name = model AND m.version < newest.version), options);
    update_rows CONSTANT text := $query$
        WITH updated AS (UPDATE @tbl@ AS f SET @target_column@ = @result@ WHERE @is_member@ AND @condition@ RETURNING 1)
        SELECT ARRAY[pg_catalog.count(*)::pg_catalog.int4], NULL::pg_catalog.int8[] FROM updated$query$;
    arguments CONSTANT text[] := ARRAY[survey, model, options::text];
    feature record;
    fragments jsonb;
    warped bigint := 0;
    left_over bigint;
BEGIN
    FOR feature IN SELECT * FROM warp._survey_features(family) LOOP
        PERFORM warp._check_features(family, feature.tbl, feature.target, feature.source, feature.survey);
        IF feature.source = feature.target AND newest.source_srid = newest.target_srid THEN
            RAISE invalid_parameter_value USING HINT = 'Name another column in "into".',
                MESSAGE = format('survey %s has the SRID of the stored points, so warped rows of %s could not be told '
                    'from new ones', survey, feature.tbl);
        END IF;
        SELECT jsonb_build_object('tbl', warp._table_name(feature.tbl), 'target_column', quote_ident(feature.target),
            'is_member', format('f.%I::%s %s $1[1]::%2$s', feature.survey, c.type_name, c.equals),
            'is_new', CASE WHEN feature.source = feature.target
                THEN format('%s.st_srid(%s) OPERATOR(pg_catalog.<>) %s', warp._postgis(), source, newest.target_srid)
                ELSE format('(%s IS NULL AND %s IS NOT NULL)', target, source) END,
            'image', format('warp.apply(%s, $1[2], $1[3]::pg_catalog.jsonb)', source), 'target', target)
        INTO fragments
        FROM warp._column(feature.tbl, feature.survey) AS c,
            format('f.%I::%s.geometry', feature.source, warp._postgis()) AS source,
            format('f.%I::%s.geometry', feature.target, warp._postgis()) AS target;
        IF awaited.images IS NOT NULL THEN
            PERFORM warp._write(warp._statement(update_rows, fragments, jsonb_build_object(
                'result', warp._statement('warp._replace_vertices(@target@, $2[1], $3[1])', fragments),
                'condition', warp._statement('NOT @is_new@ AND @target@::pg_catalog.bytea OPERATOR(pg_catalog.<>) '
                    'warp._replace_vertices(@target@, $2[1], $3[1])::pg_catalog.bytea', fragments))),
                path, arguments, ARRAY[awaited.images], ARRAY[awaited.positions]);
        END IF;
        SELECT warped + w.written[1] INTO warped FROM warp._write(warp._statement(update_rows, fragments,
            jsonb_build_object('condition', fragments -> 'is_new',
                'result', warp._statement('warp._replace_vertices(@image@, $2[1], $3[1])', fragments))),
            path, arguments, ARRAY[missed.images], ARRAY[missed.positions]) AS w;
        EXECUTE warp._statement('SELECT count(*) FROM @tbl@ AS f WHERE @is_member@ AND @is_new@', fragments)
        INTO left_over USING arguments;
        IF left_over > 0 THEN
            RAISE data_exception USING HINT = 'A trigger has skipped them, or undone the change.',
                MESSAGE = format('survey %s could not warp %s of its features in %s', survey, left_over, feature.tbl);
        END IF;
    END LOOP;
    -- A ten-thousandth of the survey allows for a grid that only the fit knew of.
    IF warped > 0 AND added IS NULL AND missed.distance > missed.extent / 1e4 + coalesce(options -> 'grid', '0')::float8
        + (warp.describe(warp.load(model)) -> 'max_residual')::float8 THEN
        RAISE WARNING USING HINT = 'Call warp.fit_survey before you load more features.',
            MESSAGE = format('point %s lies %s from where the model of survey %s puts it, so features that meet it '
                'are bent', missed.furthest, missed.distance::float4, survey);
    END IF;
END
$$;
COMMENT ON FUNCTION warp._warp_features IS
    'warps a fitted survey''s new features, and puts vertices on its points; added is NULL unless it was just fitted';
