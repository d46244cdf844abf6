-- What a report says of the features, and the whole of it.

CREATE FUNCTION warp._area_map(model warp.model, geoms geometry[], changes jsonb) RETURNS text
    LANGUAGE c IMMUTABLE STRICT AS 'MODULE_PATHNAME', 'warp_area_map';
COMMENT ON FUNCTION warp._area_map IS 'an SVG map of features, each with its [share of change, past the tolerance]';

-- The settings are those under which a job writes its keys.
CREATE FUNCTION warp._registered_areas(layers warp._jobs[], col name)
    RETURNS TABLE (layer integer, key text, area float8)
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET lc_monetary = 'C' SET DateStyle = 'ISO'
    SET IntervalStyle = 'iso_8601' SET extra_float_digits = 3 SET bytea_output = 'hex' AS $$
DECLARE
    job warp._jobs;
    is_found boolean := col IS NULL;
BEGIN
    FOREACH job IN ARRAY layers LOOP
        CONTINUE WHEN warp._column_number(job.tbl, col) IS NULL;
        is_found := true;
        RETURN QUERY EXECUTE warp._statement(
            'SELECT $1, warp._key_name(ARRAY[@key_texts@]), t.@area@::float8 FROM @tbl@ AS t WHERE t.@area@::float8 > 0',
            warp._fragments_of(job), jsonb_build_object('area', quote_ident(col))) USING job.layer;
    END LOOP;
    IF NOT is_found THEN
        RAISE undefined_column USING MESSAGE = format('no layer has the column "%s" of registered areas', col);
    END IF;
END
$$;
COMMENT ON FUNCTION warp._registered_areas IS 'the areas in a column of those layers that have it';

CREATE FUNCTION warp._square_metres(model warp.model, source geometry, is_target boolean) RETURNS float8
    LANGUAGE c STABLE STRICT AS 'MODULE_PATHNAME', 'warp_square_metres';
COMMENT ON FUNCTION warp._square_metres IS 'the size of a square degree at a feature, before or after; NULL in a plane';

-- A report's areas are in the targets' units, or in square metres if those are degrees.
CREATE FUNCTION warp._area_units(model warp.model, fit jsonb, OUT source float8, OUT metre float8, OUT is_in_degrees boolean)
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    srids CONSTANT integer[] := ARRAY[fit -> 'source_srid', fit -> 'target_srid'];
BEGIN
    is_in_degrees := warp._square_metres(model, 'POINT(0 0)', is_target => true) IS NOT NULL;
    metre := CASE WHEN is_in_degrees THEN 1 ELSE (warp._millimetre(srids[2]) / 0.001) ^ 2 END;
    source := metre / (warp._millimetre(srids[1]) / 0.001) ^ 2;
    -- As for a job's shifts, 3% tells another unit from an error of the map. Here it is that of a scan or a local survey.
    IF srids[1] = 0 AND NOT is_in_degrees AND abs(warp._scale(model) / sqrt(source) - 1) > 0.03 THEN
        source := warp._scale(model) ^ 2;
    END IF;
END
$$;
COMMENT ON FUNCTION warp._area_units IS 'a square unit of planar sources, and a square metre, in the unit of a report';

CREATE FUNCTION warp._feature_facts(
    model warp.model, units float8[], layers warp._jobs[], tolerance jsonb, decimals integer, path text,
    OUT total bigint, OUT longest float8, OUT invalid bigint, OUT invalid_names text[], OUT judged bigint,
    OUT excessive bigint, OUT excessive_names text[], OUT shift_rows text[], OUT area_rows text[],
    OUT box geometry, OUT outlines geometry, OUT shapes geometry[], OUT shares jsonb
) LANGUAGE sql STABLE SET jit = off SET enable_nestloop = off
BEGIN ATOMIC
    WITH tables AS MATERIALIZED (
        SELECT l.layer, coalesce(warp._table_name(l.tbl), l.table_name) AS tbl,
            tolerance ->> 'column' IS NULL OR warp._column_number(l.tbl, (tolerance ->> 'column')::name) IS NOT NULL
                AS is_judged
        FROM pg_catalog.unnest(layers) AS l
    ), measured AS NOT MATERIALIZED (
        SELECT layer, key, max_shift, is_valid, geom, source,
            area_before * coalesce(warp._square_metres(model, source, false) * units[2], units[1]) AS area_before,
            area_after * coalesce(warp._square_metres(model, source, true), 1) AS area_after
        FROM warp._changes(layers, path)
    ), changes AS MATERIALIZED (
        SELECT c.*, t.tbl, r.area AS registered, c.area_after - coalesce(r.area, c.area_before) AS deviation,
            (c.area_after - c.area_before) / nullif(c.area_before, 0) AS share,
            CASE WHEN t.is_judged THEN (tolerance -> 'a')::float8 * sqrt(abs(coalesce(r.area, c.area_before)))
                + (tolerance -> 'b')::float8 * abs(coalesce(r.area, c.area_before)) END AS allowed, t.is_judged
        FROM measured AS c JOIN tables AS t USING (layer)
        LEFT JOIN warp._registered_areas(layers, (tolerance ->> 'column')::name) AS r USING (layer, key)
    ), areas AS NOT MATERIALIZED (
        SELECT *, coalesce(abs(deviation) > allowed, false) AS is_excessive FROM changes WHERE is_judged AND share IS NOT NULL
    ), sums AS MATERIALIZED (
        -- A page has room for so many outlines. Beyond that, each cell of a grid shows its worst feature.
        SELECT count(*) AS total, max(max_shift) AS longest, count(*) FILTER (WHERE NOT is_valid) AS invalid,
            ST_SetSRID(ST_Extent(source)::geometry, min(ST_SRID(source))) AS box,
            count(*) FILTER (WHERE is_judged AND share IS NOT NULL) <= 1500
                AND sum(ST_NPoints(source) * CASE WHEN ST_HasArc(source) THEN 8 ELSE 1 END)
                    FILTER (WHERE is_judged AND share IS NOT NULL) <= 20000 AS is_small
        FROM changes
    ), worst AS MATERIALIZED (
        SELECT * FROM areas ORDER BY is_excessive DESC, abs(deviation) / nullif(allowed, 0) DESC NULLS LAST,
            abs(deviation) DESC, tbl, key
        LIMIT 40
    ), drawn AS MATERIALIZED (
        SELECT ST_Force2D(ST_CurveToLine(source, 8)) AS shape, share, is_excessive, area_before AS size
        FROM areas WHERE (SELECT is_small FROM sums)
        UNION ALL
        SELECT ST_MakePoint((cell_x + 0.5) * side, (cell_y + 0.5) * side),
            CASE WHEN max(share) > -min(share) THEN max(share) ELSE min(share) END, bool_or(is_excessive), 0
        FROM (
            SELECT floor((warp._corner(source))[1] / side) AS cell_x, floor((warp._corner(source))[2] / side) AS cell_y, *
            FROM (SELECT *, (
                SELECT greatest(ST_XMax(box::box3d) - ST_XMin(box::box3d), ST_YMax(box::box3d) - ST_YMin(box::box3d), 1e-9)
                    / 50 FROM sums) AS side FROM areas) AS sized
            WHERE NOT (SELECT is_small FROM sums)
        ) AS cells
        GROUP BY cell_x, cell_y, side
    )
    SELECT total, longest, invalid,
        ARRAY(SELECT tbl || ' ' || left(key, 120) FROM changes WHERE NOT is_valid ORDER BY tbl, key LIMIT 20),
        (SELECT count(*) FROM areas), (SELECT count(*) FROM areas WHERE is_excessive),
        ARRAY(SELECT tbl || ' ' || left(key, 120) FROM worst WHERE is_excessive),
        ARRAY(
            SELECT warp._html_row(ARRAY[tbl, key || CASE WHEN NOT is_valid THEN ' (invalid)' ELSE '' END,
                warp._figure(max_shift, decimals), warp._figure(ST_X(ST_EndPoint(geom)), decimals),
                warp._figure(ST_Y(ST_EndPoint(geom)), decimals)], NOT is_valid)
            FROM (SELECT * FROM changes ORDER BY is_valid IS NOT FALSE, max_shift DESC, tbl, key LIMIT 20) AS furthest),
        ARRAY(
            SELECT warp._html_row(ARRAY[tbl, key] || ARRAY(
                SELECT warp._figure(area, 2)
                FROM pg_catalog.unnest(ARRAY[registered, area_before, area_after, deviation, allowed]) AS area
            ), is_excessive) FROM worst),
        box, (SELECT ST_Collect(shape) FROM drawn WHERE is_small),
        ARRAY(SELECT shape FROM drawn ORDER BY size DESC, share, shape::bytea, is_excessive),
        (SELECT jsonb_build_object('changes', jsonb_agg(jsonb_build_array(share, is_excessive)
            ORDER BY size DESC, share, shape::bytea, is_excessive)) FROM drawn)
    FROM sums;
END;
COMMENT ON FUNCTION warp._feature_facts IS 'all that a report needs of the changes, from one pass over the layers';

CREATE FUNCTION warp._report_layers(saved warp.models, digest text, options jsonb, path text) RETURNS warp._jobs[]
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    layers warp._jobs[];
BEGIN
    IF options ?& '{layers, job}' OR (options ?| '{area_tolerance, job_options}' AND NOT options ?| '{layers, job}')
        OR options ?& '{job, job_options}' THEN
        RAISE invalid_parameter_value USING MESSAGE = 'a report takes either "layers" or "job"',
            HINT = '"area_tolerance" needs one of them, and "job_options" needs "layers".';
    ELSIF options ? 'job' THEN
        layers := warp._recorded_layers((options -> 'job')::bigint);
    ELSIF options ? 'layers' THEN
        IF saved.name IS NULL THEN
            RAISE invalid_parameter_value USING MESSAGE = 'a report on layers needs a saved model',
                HINT = 'Save it with warp.save, as a job would need too.';
        END IF;
        layers := warp._drafted_layers(options -> 'layers', saved.name,
            warp._job_options(options -> 'job_options', 'a report on layers'), path);
    END IF;
    IF layers[1].digest <> digest THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('the job goes with version %s of model "%s", which is not this model', layers[1].version,
                layers[1].model);
    END IF;
    RETURN layers;
END
$$;
COMMENT ON FUNCTION warp._report_layers IS 'the layers that a report is about; NULL if it is about the model alone';

CREATE FUNCTION warp._features_section(facts record, tolerance jsonb, changes_sql text)
    RETURNS warp._section LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    section warp._section;
BEGIN
    IF facts.invalid > 0 THEN
        section.findings := ARRAY[warp._counted(facts.invalid, 'changed feature is', 'changed features are')
            || ' not valid afterwards: ' || warp._listed(facts.invalid_names, facts.invalid) || '.'];
    END IF;
    IF facts.excessive > 0 THEN
        section.findings := section.findings || (warp._counted(facts.excessive, 'area is', 'areas are')
            || ' past the tolerance: ' || warp._listed(facts.excessive_names, facts.excessive) || '.');
    ELSIF tolerance IS NULL AND facts.judged > 0 THEN
        section.unchecked := '{"the areas, since no tolerance was given"}';
    END IF;
    section.html := warp._html_table('Changes of area',
        'The deviation is the area after, less the registered one or else the area before.' || coalesce(
            ' Allowed is ' || (tolerance ->> 'a') || ' · √area + ' || (tolerance ->> 'b') || ' · area.', ''),
        '{Table, Key, Registered, Before, After, Deviation, Allowed}', 2, facts.area_rows, facts.judged,
        format('SELECT * FROM %s ORDER BY abs(area_after - area_before) DESC NULLS LAST;', changes_sql)
    ) || warp._html_table('Longest shifts', 'Each feature''s vertex that moves furthest, and where it ends.',
        '{Table, Key, Shift, x, y}', 2, facts.shift_rows, facts.total,
        format('SELECT * FROM %s ORDER BY max_shift DESC;', changes_sql));
    RETURN section;
END
$$;
COMMENT ON FUNCTION warp._features_section IS 'the features that change most';

CREATE FUNCTION warp._verdict(sections warp._section[]) RETURNS text
    LANGUAGE plpgsql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    findings CONSTANT text[] := ARRAY(SELECT unnest(s.findings) FROM unnest(sections) AS s);
    unchecked CONSTANT text[] := ARRAY(SELECT unnest(s.unchecked) FROM unnest(sections) AS s);
BEGIN
    RETURN CASE WHEN cardinality(findings) = 0 THEN '<div class="verdict"><h2>Nothing needs attention</h2>'
        ELSE format('<div class="verdict attention"><h2>%s attention</h2><ul>%s</ul>',
            warp._counted(cardinality(findings), 'finding needs', 'findings need'),
            (SELECT string_agg('<li>' || warp._html(finding) || E'</li>\n', '') FROM unnest(findings) AS finding)) END
        || CASE WHEN cardinality(unchecked) = 0 THEN ''
            ELSE '<p class="note">Not checked: ' || warp._html(array_to_string(unchecked, '; ')) || '.</p>' END
        || E'</div>\n';
END
$$;
COMMENT ON FUNCTION warp._verdict IS 'what a report opens with';

CREATE FUNCTION warp._report_page(model warp.model, given jsonb, path text) RETURNS text
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET client_min_messages = warning AS $$
DECLARE
    options CONSTANT jsonb := warp._checked_options(given, 'warp.report', '{"title": "string", "layers": "array",
        "job": "count", "job_options": "object", "area_tolerance": "object", "labels": "object"}');
    tolerance CONSTANT jsonb := CASE WHEN options ? 'area_tolerance' THEN '{"a": 0, "b": 0}' || warp._checked_options(
        options -> 'area_tolerance', 'the option "area_tolerance"', '{"a": "number", "b": "number", "column": "string"}') END;
    fit CONSTANT jsonb := warp.describe(model);
    -- To the millimetre, among the sources and among the targets.
    decimals CONSTANT integer[] := ARRAY(
        SELECT ceil(-log(warp._millimetre((fit -> side)::integer)) - 0.1) FROM unnest('{source_srid, target_srid}'::text[]) AS side);
    units CONSTANT record := warp._area_units(model, fit);
    saved warp.models;
    layers warp._jobs[];
    model_sql text;
    facts record;
    controls record;
    sections warp._section[];
    scope text;
BEGIN
    PERFORM warp._require(model, 'the model');
    -- Of several names, one under which a job would take this very version.
    SELECT * INTO saved FROM warp.models AS m WHERE m.digest = fit ->> 'digest'
    ORDER BY m.version = (warp._newest(m.name)).version DESC, m.saved_at DESC, m.name LIMIT 1;
    model_sql := CASE WHEN FOUND THEN format('warp.load(%L, %s)', saved.name, saved.version) ELSE 'model' END;
    layers := warp._report_layers(saved, fit ->> 'digest', options, path);
    controls := warp._controls_section(model, warp._control_names(model, options -> 'labels', decimals, path), decimals,
        model_sql);
    SELECT * INTO facts FROM warp._feature_facts(model, ARRAY[units.source, units.metre], coalesce(layers, '{}'),
        tolerance, decimals[2], path);
    sections := ARRAY[
        warp._model_section(model, saved, decimals), controls.section,
        warp._conditions_section(model, decimals, model_sql), warp._protection_section(model, facts.box),
        warp._features_section(facts, tolerance, format('warp.changes(%s)', coalesce(options ->> 'job',
            concat_ws(', ', quote_literal(options ->> 'layers'), quote_literal(saved.name),
                quote_literal(options ->> 'job_options'))))),
        ROW(NULL, CASE WHEN layers IS NULL THEN '{"the features, since no layers were given"}' END, NULL)::warp._section];
    scope := CASE WHEN layers IS NULL THEN '' WHEN options ? 'job'
            THEN format('Job %s (%s) has changed ', options -> 'job', layers[1].state) ELSE 'A job would change ' END
        || CASE WHEN layers IS NULL THEN '' ELSE concat(warp._counted(facts.total, 'feature', 'features'), ' in ',
            warp._counted(cardinality(layers), 'layer', 'layers'),
            ', by up to ' || warp._figure(facts.longest, decimals[2]), '. ') END;
    RETURN warp._html_page(left(coalesce(options ->> 'title', 'Report on ' || coalesce(saved.name, 'a warp')), 300), concat(
        '<p class="note">', warp._html(scope), CASE WHEN units.is_in_degrees
            THEN 'Lengths are in the units of the coordinates, and areas in square metres.'
            ELSE 'Lengths and areas are in the units of the targets.' END, ' Made on ',
        to_char(now(), 'YYYY-MM-DD'), ' with pg_rubbersheet ',
        (SELECT extversion FROM pg_extension WHERE extname = 'pg_rubbersheet'), E'.</p>\n',
        warp._verdict(sections), sections[1].html,
        '<figure>', warp.plot(model, facts.outlines, jsonb_build_object('labels', controls.labels)), '</figure>',
        '<figure>', warp._uncertainty_map(model, facts.box), '</figure>',
        CASE WHEN facts.judged > 0 THEN '<figure>' || warp._area_map(model, facts.shapes, facts.shares) || '</figure>' END,
        sections[2].html, sections[3].html, sections[5].html));
END
$$;
COMMENT ON FUNCTION warp._report_page IS 'the page of warp.report';

CREATE FUNCTION warp._do_report(model warp.model, options jsonb) RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN warp._report_page(model, options, pg_catalog.current_setting('search_path'));
END
$$;
COMMENT ON FUNCTION warp._do_report IS 'the work of warp.report';

CREATE FUNCTION warp.report(model warp.model, options jsonb DEFAULT NULL) RETURNS text
    LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.report IS
    'an HTML page on a model and what it changes; options: title, layers, job, job_options, area_tolerance, labels';

CREATE FUNCTION warp.report(model text, options jsonb DEFAULT NULL) RETURNS text
    LANGUAGE sql STABLE RETURN warp.report(warp._model(model), options);
COMMENT ON FUNCTION warp.report(text, jsonb) IS 'the same for a named model';
