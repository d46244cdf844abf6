-- The check that a PostGIS topology stays valid.

CREATE FUNCTION warp._planarity_faults(
    model warp.model, settings jsonb, sources geometry[], results geometry[], other_sources geometry[],
    other_results geometry[]
) RETURNS integer[] LANGUAGE c IMMUTABLE AS 'MODULE_PATHNAME', 'warp_planarity_faults';
COMMENT ON FUNCTION warp._planarity_faults IS
    'the nodes or edges of a batch that would meet or pass those of another; or each other, if that is NULL';

-- Batches are paired by their boxes alone, and only then are their geometries fetched. A box has a tenth added, as
-- far as an edge is taken to stray.
CREATE FUNCTION warp._invalidated_edges(layers warp._jobs[], plan jsonb) RETURNS SETOF warp._finding
    LANGUAGE sql STABLE SET jit = off SET enable_nestloop = off
BEGIN ATOMIC
    WITH parts AS MATERIALIZED (
        SELECT l.layer, l.settings ->> 'topology' AS part, c.relnamespace AS topology
        FROM pg_catalog.unnest(layers) AS l JOIN pg_catalog.pg_class AS c ON c.oid = l.tbl::oid
        WHERE l.settings ->> 'topology' IN ('node', 'edge')
    ),
    batches AS MATERIALIZED (
        SELECT row_number() OVER () AS number, p.*, b.batch, b.keys, b.sources, w.results,
            ST_Expand(box, greatest(ST_XMax(box) - ST_XMin(box), ST_YMax(box) - ST_YMin(box)) / 10) AS reach
        FROM warp._pending_batches(layers, plan) AS b JOIN parts AS p USING (layer), warp._extent(b.sources) AS box,
            warp._warp_batch(b.keys, b.sources, b.sources, b.junctions,
                warp.load((layers[1]).model, (layers[1]).version),
                (layers[1]).junction_tolerance, true, (layers[p.layer]).settings, '{}') AS w
    ),
    boxes AS MATERIALIZED (SELECT number, topology, reach FROM batches),
    pairs AS MATERIALIZED (
        SELECT a.number AS own, b.number AS other FROM boxes AS a JOIN boxes AS b USING (topology)
        WHERE a.reach && b.reach
    ),
    faults AS MATERIALIZED (
        SELECT DISTINCT a.layer, a.batch, (warp._key_names(a.keys, ARRAY[place]))[1] AS name
        FROM pairs JOIN batches AS a ON a.number = own JOIN batches AS b ON b.number = other,
            pg_catalog.unnest(warp._planarity_faults(warp.load((layers[1]).model, (layers[1]).version),
                (layers[1]).settings, a.sources, a.results, CASE WHEN own <> other THEN b.sources END, b.results))
                    AS place
    )
    SELECT layer, count(*), (array_agg(name ORDER BY batch, name))[:100], NULL::text FROM faults
    GROUP BY layer ORDER BY layer DESC;
END;
COMMENT ON FUNCTION warp._invalidated_edges IS 'the edges and nodes with which a job would leave a topology invalid';

CREATE FUNCTION warp._has_topology(layers warp._jobs[]) RETURNS boolean LANGUAGE sql IMMUTABLE
RETURN EXISTS (SELECT FROM pg_catalog.unnest(layers) AS l WHERE l.settings ? 'topology');
COMMENT ON FUNCTION warp._has_topology IS 'whether a job warps a PostGIS topology';

CREATE FUNCTION warp._check_topologies(layers warp._jobs[]) RETURNS void
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    finding warp._finding;
    job warp._jobs;
BEGIN
    FOR finding IN SELECT * FROM warp._invalidated_edges(layers, NULL) WHERE warp._has_topology(layers) LOOP
        job := layers[finding.layer];
        RAISE data_exception USING
            MESSAGE = format('model "%s" would bring %s rows of table %s onto or across their neighbours: %s = %s',
                job.model, finding.total, job.tbl, (warp._fragments_of(job)).key_names,
                warp._listed(finding.names, finding.total)),
            HINT = 'Let long edges bend, with a small option "tolerance". If that does not help, see warp.folds, '
                'or use a finer "grid" or "junction_tolerance".';
    END LOOP;
END
$$;
COMMENT ON FUNCTION warp._check_topologies IS 'refuses a job that would leave a PostGIS topology invalid';
