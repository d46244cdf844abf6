-- Table jobs: what they store, and who may see it.
--
-- A job begins by copying the keys and geometries of its rows into batches. That copy fixes which
-- rows the job covers and where their junctions are, and it is the undo data. A batch is marked as
-- done in the transaction that writes its rows, so no row is warped twice or missed.

CREATE SEQUENCE warp._job_ids;
COMMENT ON SEQUENCE warp._job_ids IS 'numbers the jobs';

-- Tables and columns are held by number, so that a job follows a change of name. A dump has their names.
CREATE TABLE warp._jobs (
    id bigint PRIMARY KEY,
    tbl regclass NOT NULL,
    source_column smallint NOT NULL,
    target_column smallint NOT NULL,
    key_columns smallint[] NOT NULL,
    model text COLLATE "C" NOT NULL,
    version integer NOT NULL,
    digest text NOT NULL,
    junction_tolerance float8 NOT NULL,
    state text NOT NULL CHECK (state IN ('running', 'done', 'undone', 'abandoned')),
    has_undo_data boolean NOT NULL,
    batches integer NOT NULL,
    rows_total bigint NOT NULL,
    -- These two are counted from the batches while the job runs.
    rows_done bigint,
    rows_changed bigint,
    started_by regrole NOT NULL,
    started_at timestamptz NOT NULL,
    resumed_at timestamptz NOT NULL,
    finished_at timestamptz
);
COMMENT ON TABLE warp._jobs IS 'one row for each job of warp.run';

CREATE UNIQUE INDEX _jobs_running ON warp._jobs (tbl, target_column) WHERE state = 'running';
COMMENT ON INDEX warp._jobs_running IS 'allows a column one unfinished job';

CREATE TABLE warp._batches (
    job bigint REFERENCES warp._jobs,
    -- From 1. Batch -n holds the rows of batch n that were edited before the job came to them, as it found them.
    batch integer,
    row_count integer NOT NULL,
    -- The text of each row's key, by row and then by column.
    keys text[] NOT NULL,
    sources geometry[] NOT NULL,
    -- What the target column held, unless that is the source column.
    replaced geometry[],
    junctions bytea NOT NULL,
    -- The positions of the rows that were written, and a fingerprint of what each then held.
    written integer[],
    fingerprints bigint[],
    rows_changed integer,
    done_at timestamptz,
    PRIMARY KEY (job, batch)
);
-- Compressing coordinates would take longer than the rest of a job.
ALTER TABLE warp._batches
    ALTER keys SET STORAGE external, ALTER sources SET STORAGE external, ALTER replaced SET STORAGE external,
    ALTER junctions SET STORAGE external, ALTER written SET STORAGE external, ALTER fingerprints SET STORAGE external;
COMMENT ON TABLE warp._batches IS 'the rows of each job as they were, a few thousand to a batch';

-- A job belongs to the owner of its table, or, once that is dropped, to the role that started it.
CREATE VIEW warp._own_jobs WITH (security_barrier) AS
SELECT * FROM warp._jobs
WHERE pg_has_role(
    coalesce((SELECT c.relowner FROM pg_catalog.pg_class AS c WHERE c.oid = tbl::oid), started_by::oid), 'USAGE');
COMMENT ON VIEW warp._own_jobs IS 'the jobs of the current role';

CREATE VIEW warp._own_batches WITH (security_barrier) AS
SELECT * FROM warp._batches WHERE (SELECT true FROM warp._own_jobs WHERE id = job);
COMMENT ON VIEW warp._own_batches IS 'the batches of the current role''s jobs';

CREATE VIEW warp._new_jobs AS
SELECT * FROM warp._jobs WHERE warp._owns(tbl) AND pg_has_role(started_by::oid, 'USAGE')
WITH CHECK OPTION;
COMMENT ON VIEW warp._new_jobs IS 'takes jobs on the current role''s tables';

CREATE VIEW warp._new_batches AS
SELECT * FROM warp._batches WHERE (SELECT true FROM warp._own_jobs WHERE id = job)
WITH CHECK OPTION;
COMMENT ON VIEW warp._new_batches IS 'takes batches for the current role''s jobs';

CREATE VIEW warp._unfinished_jobs AS
SELECT tbl, model FROM warp._jobs
WHERE state = 'running'
    AND EXISTS (SELECT FROM pg_catalog.pg_class AS c WHERE c.oid = tbl::oid AND c.relpersistence <> 't');
COMMENT ON VIEW warp._unfinished_jobs IS 'the table and the model of every role''s unfinished jobs';

-- The rate is taken since the last call of warp.run, so that a pause does not count.
CREATE VIEW warp.jobs AS
SELECT j.id, j.tbl, warp._column_name(j.tbl, j.source_column) AS col,
    warp._column_name(j.tbl, nullif(j.target_column, j.source_column)) AS into_col, j.model, j.version, j.state,
    coalesce(j.rows_done, b.rows_done, 0) AS rows_done, j.rows_total,
    coalesce(j.rows_changed, b.rows_changed, 0) AS rows_changed,
    coalesce(b.rate, j.rows_done / nullif(date_part('epoch', j.finished_at - j.started_at), 0)) AS rows_per_second,
    CASE WHEN j.state = 'running' THEN make_interval(secs => (j.rows_total - b.rows_done) / nullif(b.rate, 0))
        ELSE '0' END AS time_left,
    j.junction_tolerance, j.has_undo_data AS can_undo, j.started_by, j.started_at, j.finished_at
FROM warp._own_jobs AS j, LATERAL (
    SELECT sum(row_count) AS rows_done, sum(b.rows_changed) AS rows_changed,
        sum(row_count) FILTER (WHERE done_at > j.resumed_at)
            / nullif(date_part('epoch', max(done_at) - j.resumed_at), 0) AS rate
    FROM warp._own_batches AS b WHERE j.state = 'running' AND b.job = j.id AND done_at IS NOT NULL
) AS b;
COMMENT ON VIEW warp.jobs IS 'the jobs on the current role''s tables, with their progress';

CREATE FUNCTION warp._primary_key(tbl regclass) RETURNS smallint[] LANGUAGE sql STABLE
RETURN (SELECT conkey FROM pg_catalog.pg_constraint WHERE conrelid = tbl::oid AND contype = 'p');
COMMENT ON FUNCTION warp._primary_key IS 'the columns of a table''s primary key';

CREATE TYPE warp._phrases AS (
    tbl text,            -- public.parcels
    source text,         -- t.geom::geometry
    target text,         -- t.new_geom::geometry
    target_column text,  -- new_geom
    key_names text,      -- id
    key_texts text,      -- t.id::text
    key_lists text,      -- unnest($1[:][1:1])
    key_aliases text,    -- key1
    key_values text,     -- key1::int4
    key_match text       -- t.id = u.key1::int4
);
COMMENT ON TYPE warp._phrases IS
    'pieces of SQL for a job''s table, called t, and the keys of a batch, $1, unnested as u';

CREATE FUNCTION warp._phrases_of(job warp._jobs) RETURNS warp._phrases
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    source_name name := warp._column_name(job.tbl, job.source_column);
    target_name name := warp._column_name(job.tbl, job.target_column);
    phrases warp._phrases;
BEGIN
    IF source_name IS NULL OR target_name IS NULL THEN
        RAISE undefined_object USING MESSAGE = format('the table or a column of job %s has been dropped', job.id),
            HINT = 'Call warp.forget to drop its undo data.';
    END IF;
    IF warp._primary_key(job.tbl) IS DISTINCT FROM job.key_columns THEN
        RAISE invalid_column_reference USING
            MESSAGE = format('table %s no longer has the primary key that job %s began with', job.tbl, job.id),
            HINT = 'Restore that primary key.';
    END IF;
    PERFORM warp._column_srid(job.tbl, source_name), warp._column_srid(job.tbl, target_name),
        warp._require_all_rows(job.tbl), warp._require_no_rule(job.tbl, 'UPDATE');
    SELECT warp._table_name(job.tbl), format('t.%I::%s.geometry', source_name, warp._postgis()),
        format('t.%I::%s.geometry', target_name, warp._postgis()), quote_ident(target_name),
        string_agg(quote_ident(col), ', ' ORDER BY place),
        string_agg(format('t.%I::text', col), ', ' ORDER BY place),
        string_agg(format('pg_catalog.unnest((SELECT $1[:][%1$s:%1$s]))', place), ', ' ORDER BY place),
        string_agg('key' || place, ', ' ORDER BY place),
        string_agg(format('key%s::%s', place, c.type_name), ', ' ORDER BY place),
        string_agg(format('t.%1$I::%2$s %3$s u.key%4$s::%2$s', col, c.type_name, c.equals, place), ' AND '
            ORDER BY place)
    INTO phrases
    FROM unnest(job.key_columns) WITH ORDINALITY AS k (number, place),
        warp._column_name(job.tbl, k.number) AS col, warp._column(job.tbl, col) AS c;
    RETURN phrases;
END
$$;
COMMENT ON FUNCTION warp._phrases_of IS 'the pieces of SQL for a job, once its table is found to be as it was';

CREATE FUNCTION warp._key_names(keys text[], positions integer[]) RETURNS text[] LANGUAGE sql STABLE
RETURN ARRAY(
    SELECT format(CASE array_length(keys, 2) WHEN 1 THEN '%s' ELSE '(%s)' END, array_to_string(keys[place:place], ', '))
    FROM pg_catalog.unnest(positions[:100]) AS place
);
COMMENT ON FUNCTION warp._key_names IS 'the keys at up to 100 positions of a batch, as messages show them';

CREATE FUNCTION warp._same(a geometry, b geometry) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN a IS NOT DISTINCT FROM b;
COMMENT ON FUNCTION warp._same IS 'whether two geometries have the same bytes, or are both NULL';

CREATE FUNCTION warp._hash(ewkb bytea) RETURNS bigint
    LANGUAGE c IMMUTABLE PARALLEL SAFE AS 'MODULE_PATHNAME', 'warp_fingerprint';
COMMENT ON FUNCTION warp._hash IS '64 bits of BLAKE3; 0 for NULL';

CREATE FUNCTION warp._fingerprint(geom geometry) RETURNS bigint LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN warp._hash(geom::bytea);
COMMENT ON FUNCTION warp._fingerprint IS 'tells whether a geometry has been edited';
