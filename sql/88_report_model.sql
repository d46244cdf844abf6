-- What a report says of a model.

CREATE TYPE warp._section AS (findings text[], unchecked text[], html text);
COMMENT ON TYPE warp._section IS 'a part of a report: what needs attention, what could not be checked, and its HTML';

CREATE FUNCTION warp._uncertainty_map(model warp.model, more geometry) RETURNS text
    LANGUAGE c IMMUTABLE AS 'MODULE_PATHNAME', 'warp_uncertainty_map';
COMMENT ON FUNCTION warp._uncertainty_map IS 'an SVG map of the uncertainty, over the controls and a geometry';

CREATE FUNCTION warp._corner(geom geometry) RETURNS float8[] LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ARRAY[ST_XMin(geom::box3d), ST_YMin(geom::box3d)];
COMMENT ON FUNCTION warp._corner IS 'the x and y of a point, or of the lower left corner of any other geometry';

CREATE FUNCTION warp._spot(geom geometry, decimals integer) RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN warp._figure(ST_XMin(geom::box3d), decimals) || ' ' || warp._figure(ST_YMin(geom::box3d), decimals);
COMMENT ON FUNCTION warp._spot IS 'the same as text';

-- The table may have the points as they are on the map, or as they were measured.
CREATE FUNCTION warp._control_names(model warp.model, labels jsonb, decimals integer[], path text) RETURNS jsonb
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    checked CONSTANT jsonb := '{"column": "geom", "name": "name"}'
        || warp._checked_options(labels, 'the option "labels"', '{"table": "string", "column": "string", "name": "string"}');
    tbl regclass;
    names jsonb;
BEGIN
    IF labels IS NULL THEN
        RETURN '{}';
    END IF;
    PERFORM warp._require(checked ->> 'table', 'the "table" of labels');
    tbl := warp._find_table(checked ->> 'table', path);
    PERFORM warp._column_srid(tbl, checked ->> 'column'), warp._column(tbl, checked ->> 'name');
    EXECUTE format($query$
        WITH spots AS MATERIALIZED (
            SELECT warp._spot(source, $2[1]) AS source, spot, side
            FROM warp.control_errors($1),
                LATERAL (VALUES (warp._spot(source, $2[1]), 1), (warp._spot(target, $2[2]), 2)) AS ends (spot, side)
        )
        SELECT coalesce(jsonb_object_agg(source, name), '{}') FROM (
            SELECT spots.source, min(left(t.%3$I::text, 120)) AS name
            FROM %1$s AS t CROSS JOIN generate_series(1, 2) AS sides (side)
            JOIN spots ON spots.side = sides.side AND spots.spot = warp._spot(t.%2$I, $2[sides.side]) GROUP BY 1
        ) AS named
        $query$, warp._table_name(tbl), checked ->> 'column', checked ->> 'name')
    INTO names USING model, decimals;
    IF names = '{}' THEN
        RAISE WARNING 'no point of table % lies on a control, so the controls have no names', tbl;
    END IF;
    RETURN names;
END
$$;
COMMENT ON FUNCTION warp._control_names IS 'the names of controls, by the text of their sources';

CREATE FUNCTION warp._controls_section(
    model warp.model, names jsonb, decimals integer[], model_sql text, OUT section warp._section, OUT labels jsonb
) LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    listed CONSTANT integer := 40;
    -- No more find room on a map.
    labelled CONSTANT integer := 1000;
    summary record;
BEGIN
    WITH ranked AS MATERIALIZED (
        SELECT *, row_number() OVER (ORDER BY suspect DESC, standardized DESC NULLS LAST, at) AS rank
        FROM warp.control_errors(model), LATERAL (SELECT warp._corner(source)) AS corner (at)
    ), named AS (
        -- A number ties a listed control without a name to the map.
        SELECT *, coalesce(own, CASE WHEN rank <= listed THEN '#' || rank END) AS name
        FROM ranked, LATERAL (SELECT names ->> warp._spot(source, decimals[1])) AS given (own) WHERE rank <= labelled
    )
    SELECT (SELECT count(*) FROM ranked) AS total, (SELECT count(loo_dx) FROM ranked) AS tested,
        (SELECT count(*) FROM ranked WHERE suspect) AS suspects,
        array_agg(coalesce(own, '(' || warp._spot(source, decimals[1]) || ')') ORDER BY rank) FILTER (WHERE suspect)
            AS suspect_names,
        jsonb_agg(jsonb_build_array(at[1], at[2], name) ORDER BY rank) FILTER (WHERE name IS NOT NULL) AS labels,
        array_agg(warp._html_row(ARRAY[
            concat_ws(' ', name, CASE WHEN suspect THEN '(suspect)' WHEN is_pin THEN '(pin)' END),
            warp._figure(at[1], decimals[1]), warp._figure(at[2], decimals[1]),
            warp._figure(nullif(sigma, 0), decimals[2]), warp._figure(dx, decimals[2]), warp._figure(dy, decimals[2]),
            warp._figure(loo_dx, decimals[2]), warp._figure(loo_dy, decimals[2]), warp._figure(standardized, 1)
        ], suspect) ORDER BY rank) FILTER (WHERE rank <= listed) AS rows
    INTO summary FROM named;
    labels := summary.labels;
    IF summary.suspects > 0 THEN
        section.findings := ARRAY[warp._counted(summary.suspects, 'control disagrees with its', 'controls disagree with their')
            || ' neighbours: ' || warp._listed(summary.suspect_names, summary.suspects) || '.'];
    END IF;
    IF summary.tested = 0 THEN
        section.findings := section.findings || 'No control is to spare, so a mistake in any of them cannot show.'::text;
    ELSIF summary.total < 5 THEN
        section.unchecked := '{"suspects, which takes five controls"}';
    END IF;
    section.html := warp._html_table('Controls',
        'The residual is the target less the warped source. The miss is the same when the control is left out of the '
        'fit. The ratio holds the miss against what is usual nearby: one in 20 passes 1.7 by chance.',
        '{Point, Source x, Source y, Sigma, Residual x, Residual y, Miss x, Miss y, Ratio}', 1, summary.rows,
        summary.total, format('SELECT * FROM warp.control_errors(%s) ORDER BY standardized DESC NULLS LAST;', model_sql));
END
$$;
COMMENT ON FUNCTION warp._controls_section IS 'the controls and their suspects, and the option labels of their plot';

CREATE FUNCTION warp._conditions_section(model warp.model, decimals integer[], model_sql text) RETURNS warp._section
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    listed CONSTANT integer := 30;
    summary record;
BEGIN
    SELECT count(*) AS total, count(*) FILTER (WHERE dropped) AS dropped,
        array_agg(warp._html_row(ARRAY[
            kind || CASE WHEN dropped THEN ' (dropped)' ELSE '' END, warp._spot(points, decimals[1]),
            warp._figure(value, decimals[2] + 1), warp._figure(sigma, decimals[2] + 1),
            warp._figure(residual, decimals[2] + 1), warp._figure(redundancy, 2), warp._figure(standardized, 1)
        ], dropped) ORDER BY rank) FILTER (WHERE rank <= listed) AS rows
    INTO summary FROM (
        SELECT *, row_number() OVER (ORDER BY dropped DESC, abs(standardized) DESC NULLS LAST, abs(residual) DESC) AS rank
        FROM warp.checks(model)
    ) AS ranked;
    RETURN ROW(
        CASE WHEN summary.dropped > 0 THEN ARRAY[warp._counted(summary.dropped, 'condition was', 'conditions were')
            || ' dropped from the adjustment.'] END, NULL,
        warp._html_table('Conditions', 'Angles are in degrees. The place is the lower left corner of the points.',
            '{Kind, Place, Value, Sigma, Residual, Redundancy, Standardized}', 2, summary.rows, summary.total,
            format('SELECT * FROM warp.checks(%s) ORDER BY dropped DESC, abs(standardized) DESC NULLS LAST;', model_sql))
    )::warp._section;
END
$$;
COMMENT ON FUNCTION warp._conditions_section IS 'the conditions of an adjusted model';

CREATE FUNCTION warp._model_section(model warp.model, saved warp.models, decimals integer[]) RETURNS warp._section
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    fit CONSTANT jsonb := warp.describe(model);
    fold_count integer;
    first_fold text;
    section warp._section;
BEGIN
    SELECT count(*), min(warp._spot(part, decimals[1])) INTO fold_count, first_fold
    FROM unnest(warp._fold_parts(warp.folds(model))) AS part;
    IF fold_count > 0 THEN
        section.findings := ARRAY[format('The warp turns the map over in %s, one near (%s).',
            warp._counted(fold_count, 'place', 'places'), first_fold)];
    END IF;
    IF fit @> '{"weak": true}' THEN
        section.findings := section.findings || format(
            'The geometry is weak: the controls barely determine %s, which amplifies their errors up to %s times.',
            fit ->> 'method', warp._figure(greatest(fit -> 'amplification', fit -> 'overshoot')::float8, 0));
    END IF;
    section.html := '<h2>Model</h2><table class="words2">' || (
        SELECT string_agg(warp._html_row(ARRAY[heading, value]), '') FROM (VALUES
            ('Name', saved.name || ', version ' || saved.version),
            ('Method', concat_ws(', ', fit ->> 'method', 'chose ' || (fit ->> 'chosen'), nullif(fit ->> 'options', '{}'),
                CASE WHEN fit @> '{"inverse": true}' THEN 'inverted' END, CASE WHEN fit ? 'fade' THEN 'confined' END)),
            ('Systems', nullif(format('SRID %s to SRID %s', fit -> 'source_srid', fit -> 'target_srid'), 'SRID 0 to SRID 0')),
            ('Controls', concat_ws(', of which ', fit -> 'controls',
                warp._counted(nullif((fit -> 'pins')::bigint, 0), 'is a pin', 'are pins'))),
            ('Residuals', CASE WHEN fit @> '{"exact": true}' THEN 'None: every control lands on its target'
                ELSE format('RMS %s, largest %s', warp._figure((fit ->> 'rmse')::float8, decimals[2]),
                    warp._figure((fit ->> 'max_residual')::float8, decimals[2])) END),
            ('Error of unit weight', warp._figure((fit ->> 'unit_weight_error')::float8, decimals[2] + 1)
                || ', redundancy ' || (fit ->> 'redundancy')),
            ('Scale', warp._figure((fit ->> 'scale')::float8, 7)
                || ' ± ' || warp._figure((fit #>> '{standard_deviations, scale}')::float8, 7)),
            ('Rotation', warp._figure((fit ->> 'rotation_degrees')::float8, 5) || '° ± '
                || warp._figure((fit #>> '{standard_deviations, rotation_degrees}')::float8, 5) || '°, anticlockwise'),
            ('Digest', fit ->> 'digest')
        ) AS facts (heading, value) WHERE value IS NOT NULL
    ) || '</table>' || warp._html_table('Comparison of methods',
        'The miss is the RMS error at each control when it is left out; a dash means that it cannot be trusted or had. '
        'The bold row is this model''s method.',
        '{Method, RMS residual x, RMS residual y, Miss}', 1, ARRAY(
            SELECT warp._html_row(ARRAY[method, warp._figure(rmse_x, decimals[2]), warp._figure(rmse_y, decimals[2]),
                warp._figure(cv_rmse, decimals[2])], method = coalesce(fit ->> 'chosen', fit ->> 'method'))
            FROM warp.compare(model) ORDER BY cv_rmse, method));
    RETURN section;
END
$$;
COMMENT ON FUNCTION warp._model_section IS 'what a model is, whether it folds or is weak, and how other methods do';

CREATE FUNCTION warp._moved_points(points geometry[], model warp.model, srid integer, extent jsonb, more geometry)
    RETURNS bigint LANGUAGE sql IMMUTABLE
RETURN (
    SELECT count(*) FROM pg_catalog.unnest(points) AS p
    WHERE CASE WHEN ST_SRID(p) = srid AND (p && more OR p && ST_MakeEnvelope((extent -> 0)::float8,
        (extent -> 1)::float8, (extent -> 2)::float8, (extent -> 3)::float8, srid))
        THEN NOT warp.apply(p, model) = p END
);
COMMENT ON FUNCTION warp._moved_points IS 'how many points a model moves, within its extent or the box of a geometry';

CREATE FUNCTION warp._protection_section(model warp.model, more geometry) RETURNS warp._section
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    fit CONSTANT jsonb := warp.describe(model);
    held record;
    moved bigint;
    section warp._section;
BEGIN
    FOR held IN
        SELECT * FROM warp.protected AS p
        WHERE fit -> 'source_srid' = fit -> 'target_srid' AND warp._lasting_name(p.tbl) IS NOT NULL
        ORDER BY p.tbl::text, p.col
    LOOP
        BEGIN
            PERFORM warp._require_all_rows(held.tbl);
            EXECUTE format('SELECT sum(warp._moved_points(ARRAY[%I::%s.geometry], $1, $2, $3, $4)) FROM %s', held.col,
                warp._postgis(), warp._table_name(held.tbl))
            INTO moved USING model, (fit -> 'source_srid')::integer, fit -> 'extent', more;
            IF moved > 0 THEN
                section.findings := section.findings || format('The model would move %s of table %s; see warp.pin.',
                    warp._counted(moved, 'protected point', 'protected points'), held.tbl);
            END IF;
        EXCEPTION WHEN insufficient_privilege OR data_exception THEN
            section.unchecked := section.unchecked || format('the protected points of %s (%s)', held.tbl, SQLERRM);
        END;
    END LOOP;
    RETURN section;
END
$$;
COMMENT ON FUNCTION warp._protection_section IS 'the protected points that a model would move where it is to be used';
