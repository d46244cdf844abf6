-- Run on ARM64, after the dump of record.sql. The frozen models of every release come on the standard input.
CREATE TEMP TABLE frozen (kind text, model warp.model, geom geometry, image geometry);
\copy frozen FROM pstdin

CREATE TEMP TABLE refitted AS TABLE fitted;

CREATE TEMP TABLE checks (subject, name, same) AS
SELECT 'frozen models: coordinates', kind, ST_AsEWKB(warp.apply(geom, model)) = ST_AsEWKB(image) FROM frozen
UNION ALL
SELECT 'models from x86-64: ' || what, concat_ws(': ', net, kind), here.value = there.value
FROM recorded_results there
LEFT JOIN (SELECT net, kind, what, value FROM recorded_models, results(net, model)) AS here USING (net, kind, what)
UNION ALL
SELECT 'models fitted again: bytes and digest', concat_ws(': ', net, kind),
       here.model::bytea = there.model::bytea AND warp.describe(here.model) ->> 'digest' = there.digest
FROM recorded_models there FULL JOIN refitted here USING (net, kind);

SELECT subject, count(*) AS compared, count(*) FILTER (WHERE same) AS same FROM checks GROUP BY 1 ORDER BY 1;

DO $$
DECLARE
    different text := (SELECT string_agg(subject || ' of ' || name, E'\n') FROM checks WHERE same IS NOT TRUE);
BEGIN
    ASSERT different IS NULL, E'these differ on ARM64:\n' || different;
    ASSERT version() ~ 'aarch64' AND (SELECT version ~ 'x86_64' FROM recorded_on), 'wrong processors';
    ASSERT (SELECT count(*) > 30 FROM frozen), 'frozen models are missing';
    ASSERT (
        SELECT bool_or(report ? 'source_projection' AND report ->> 'variogram' = 'nested' AND report ->> 'solver' = 'iterative')
        FROM recorded_models, warp.describe(model) AS report
    ), 'no model has a projection, the nested variogram and the iterative solver';
END
$$;
