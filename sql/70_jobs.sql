-- Table jobs: what they store, and who may see it.
--
-- A job begins by copying the keys and geometries of its rows into batches. That copy fixes which
-- rows the job covers and where their junctions are, and it is the undo data. A batch is marked as
-- done in the transaction that writes its rows, so no row is warped twice or missed.
--
-- Each layer of a job has its own row and its own batches. The rows share an id, and the batches of
-- one area share a number.

CREATE SEQUENCE warp._job_ids;
COMMENT ON SEQUENCE warp._job_ids IS 'numbers the jobs';

CREATE FUNCTION warp._array_bytes(items anyarray) RETURNS bigint
    LANGUAGE c IMMUTABLE PARALLEL SAFE AS 'MODULE_PATHNAME', 'warp_array_bytes';
COMMENT ON FUNCTION warp._array_bytes IS 'the size of an array before any compression; 0 for NULL';

-- A NULL takes one bit, but five characters.
CREATE FUNCTION warp._text_bytes(items anyarray) RETURNS bigint LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE
    SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN 2 * warp._array_bytes(items) + 16::bigint * coalesce(cardinality(items), 0);
END
$$;
COMMENT ON FUNCTION warp._text_bytes IS 'about the length of the text of an array';

CREATE TABLE warp._jobs (
    id bigint NOT NULL,
    tbl warp._table_ref NOT NULL,
    source_column warp._column_ref NOT NULL,
    target_column warp._column_ref NOT NULL,
    key_columns warp._column_ref[] NOT NULL,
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
    started_by warp._role_ref NOT NULL,
    started_at timestamptz NOT NULL,
    resumed_at timestamptz NOT NULL,
    finished_at timestamptz,
    -- Random, so that it holds in any database. A restore or a publisher may bring a job whose id is taken.
    uid bigint PRIMARY KEY,
    -- As they were when the job began, for when another table has taken this one's place. A temporary one has no name.
    table_name text,
    table_owner warp._role_ref NOT NULL,
    -- The uids of the earlier jobs whose rows it has written again; NULL if that has not been worked out.
    overwrites bigint[],
    -- A few rows that it wrote, kept when its batches go.
    sample_keys text[],
    sample_fingerprints bigint[],
    -- Its number, and how many the job has.
    layer integer NOT NULL DEFAULT 1,
    layers integer NOT NULL DEFAULT 1,
    angle_column warp._column_ref,
    -- How its rows are chosen and warped. The trigger below lists the keys.
    settings jsonb NOT NULL DEFAULT '{}',
    -- Other roles' queries and dumps read these rows.
    CONSTRAINT plausible CHECK (
        least(batches, rows_total, rows_done, rows_changed) >= 0 AND greatest(rows_total, rows_done) <= 1e15
        AND warp._is_plausible(least(started_at, resumed_at, finished_at))
        AND warp._is_plausible(greatest(started_at, resumed_at, finished_at))
        AND greatest(length(model), length(digest), length(table_name)) <= 10000
        AND warp._text_bytes(key_columns) + warp._text_bytes(overwrites) + warp._text_bytes(sample_keys)
            + warp._text_bytes(sample_fingerprints) + octet_length(settings::text) <= 1e7
        AND layer BETWEEN 1 AND layers AND layers <= 1000
    )
);
COMMENT ON TABLE warp._jobs IS 'one row for each layer of each job';

CREATE UNIQUE INDEX _jobs_id ON warp._jobs (id, layer);
COMMENT ON INDEX warp._jobs_id IS 'finds a job by the number that users know';

CREATE UNIQUE INDEX _jobs_running ON warp._jobs (tbl, target_column)
    WHERE state = 'running' AND target_column::bigint <> 0;
COMMENT ON INDEX warp._jobs_running IS 'allows a column one unfinished job';

-- A role that could choose a number freely could take the next job's, and make that wait, or use up the sequence.
CREATE FUNCTION warp._draw_job_id(wish bigint) RETURNS bigint
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    drawn bigint := nextval('warp._job_ids');
BEGIN
    IF wish BETWEEN 1 AND 1e15 AND has_sequence_privilege('warp._job_ids', 'UPDATE') THEN
        PERFORM setval('warp._job_ids', wish) WHERE wish > drawn;
        RETURN wish;
    END IF;
    WHILE wish BETWEEN drawn + 1 AND drawn + 100000 LOOP
        drawn := nextval('warp._job_ids');
    END LOOP;
    RETURN drawn;
END
$$;
COMMENT ON FUNCTION warp._draw_job_id IS 'a number for a job: the one that it had in a dump, where that can be granted';

CREATE FUNCTION warp._admit_job() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    joined bigint;
BEGIN
    IF TG_OP = 'INSERT' THEN
        NEW.layer := coalesce(NEW.layer, 1);
        NEW.layers := coalesce(NEW.layers, 1);
        -- A job's layers began at the same moment. That holds in a dump too, whatever number the first one gets.
        IF NEW.layer > 1 THEN
            SELECT j.id INTO joined FROM warp._own_jobs AS j
            WHERE (j.started_at, j.layers) = (NEW.started_at, NEW.layers)
            GROUP BY j.id HAVING NOT bool_or(j.layer = NEW.layer) ORDER BY j.id DESC LIMIT 1;
        END IF;
        NEW.id := coalesce(joined, warp._draw_job_id(
            CASE WHEN NOT EXISTS (SELECT FROM warp._own_jobs AS j WHERE j.id = NEW.id) THEN NEW.id END));
        NEW.settings := warp._checked_options(NEW.settings, 'a job', '{
            "tolerance": "positive", "grid": "positive", "millimetre": "positive", "where": "string", "key": "boolean",
            "topology": "string", "unit": "string", "clockwise": "boolean", "zero": "string", "signed": "boolean",
            "decimals": "number", "keep_sides": "boolean"}');
        NEW.table_name := coalesce(NEW.table_name, warp._lasting_name(NEW.tbl));
        NEW.table_owner := coalesce(warp._owner_of(NEW.tbl), NEW.table_owner::oid);
        IF NEW.tbl::oid <> 0 THEN
            PERFORM warp._require_table(NEW.tbl, must_own => true);
        END IF;
        IF EXISTS (
            SELECT FROM unnest(NEW.key_columns || NEW.source_column || NEW.target_column || NEW.angle_column) AS col
            WHERE col::bigint NOT IN (0, warp._column_at(NEW.tbl, warp._position(col))::bigint)
        ) THEN
            RAISE undefined_column USING MESSAGE = format('a job''s columns must be those of its table %s', NEW.tbl);
        END IF;
    END IF;
    IF NOT pg_has_role(NEW.table_owner::oid, 'USAGE') THEN
        RAISE insufficient_privilege USING MESSAGE = format('must have the rights of role %s', NEW.table_owner);
    END IF;
    RETURN NEW;
END
$$;
COMMENT ON FUNCTION warp._admit_job IS 'numbers a job, and refuses one that claims another role''s table';

CREATE TRIGGER admit BEFORE INSERT OR UPDATE OF table_owner ON warp._jobs
    FOR EACH ROW WHEN (NOT warp._is_replicated()) EXECUTE FUNCTION warp._admit_job();
ALTER TABLE warp._jobs ENABLE ALWAYS TRIGGER admit;

CREATE TABLE warp._batches (
    job bigint REFERENCES warp._jobs (uid),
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
    -- The text of each row's angle, before and after, if the layer has one.
    angles text[],
    turned text[],
    PRIMARY KEY (job, batch),
    CONSTRAINT plausible CHECK (
        least(row_count, rows_changed) >= 0 AND warp._is_plausible(done_at)
        AND warp._text_bytes(written) + warp._text_bytes(fingerprints) + warp._text_bytes(turned) <= 1e7
        AND warp._text_bytes(angles) <= 1e7
    )
);
-- Compressing coordinates would take longer than the rest of a job.
ALTER TABLE warp._batches
    ALTER keys SET STORAGE external, ALTER sources SET STORAGE external, ALTER replaced SET STORAGE external,
    ALTER junctions SET STORAGE external, ALTER written SET STORAGE external, ALTER fingerprints SET STORAGE external;
COMMENT ON TABLE warp._batches IS 'the rows of each job as they were, a few thousand to a batch';

-- A dump and a publisher send each batch as one line of text, which must stay below 1 GB.
CREATE FUNCTION warp._admit_batch() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    -- A backslash in a key is escaped twice.
    bytes bigint := 2 * warp._text_bytes(NEW.keys) + warp._text_bytes(NEW.sources) + warp._text_bytes(NEW.replaced)
        + 2::bigint * octet_length(NEW.junctions);
BEGIN
    IF bytes > 1e9 THEN
        RAISE program_limit_exceeded USING HINT = 'Warp a geometry of that size with UPDATE and warp.apply.',
            MESSAGE = format('a batch of undo data would have %s bytes in a dump, but the limit is 1 GB', bytes);
    END IF;
    RETURN NEW;
END
$$;
COMMENT ON FUNCTION warp._admit_batch IS 'refuses a batch that is too large to be dumped';

CREATE TRIGGER admit BEFORE INSERT ON warp._batches FOR EACH ROW EXECUTE FUNCTION warp._admit_batch();
ALTER TABLE warp._batches ENABLE ALWAYS TRIGGER admit;

-- A job belongs to the owner of its table. Once that is dropped, it belongs to the owner that the table had, and to
-- the role that started it.
CREATE VIEW warp._own_jobs WITH (security_barrier) AS
SELECT * FROM warp._jobs
WHERE coalesce(
    (SELECT pg_has_role(c.relowner, 'USAGE') FROM pg_catalog.pg_class AS c WHERE c.oid = tbl::oid),
    pg_has_role(table_owner::oid, 'USAGE') OR pg_has_role(started_by::oid, 'USAGE'));
COMMENT ON VIEW warp._own_jobs IS 'the jobs of the current role';

CREATE VIEW warp._own_batches WITH (security_barrier) AS
SELECT * FROM warp._batches WHERE (SELECT true FROM warp._own_jobs WHERE uid = job);
COMMENT ON VIEW warp._own_batches IS 'the batches of the current role''s jobs';

CREATE VIEW warp._new_jobs AS
SELECT * FROM warp._jobs WHERE pg_has_role(started_by::oid, 'USAGE')
WITH CHECK OPTION;
COMMENT ON VIEW warp._new_jobs IS 'takes jobs on the current role''s tables';

CREATE VIEW warp._new_batches AS
SELECT * FROM warp._batches WHERE (SELECT true FROM warp._own_jobs WHERE uid = job)
WITH CHECK OPTION;
COMMENT ON VIEW warp._new_batches IS 'takes batches for the current role''s jobs';

CREATE VIEW warp._dropped_batches AS SELECT NULL::bigint AS job, NULL::integer AS batch WHERE false;
CREATE RULE take AS ON INSERT TO warp._dropped_batches DO INSTEAD
    DELETE FROM warp._batches AS b
    WHERE b.job = NEW.job AND b.batch = NEW.batch AND (SELECT true FROM warp._own_jobs WHERE uid = b.job);
COMMENT ON VIEW warp._dropped_batches IS 'an insert drops a batch of one of the current role''s jobs';

CREATE FUNCTION warp._layers_of(id bigint) RETURNS warp._jobs[]
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN ARRAY(SELECT ROW(j.*)::warp._jobs FROM warp._own_jobs AS j WHERE j.id = $1 ORDER BY j.layer);
END
$$;
COMMENT ON FUNCTION warp._layers_of IS 'those layers of a job that the current role may see';

CREATE FUNCTION warp._model_of(job warp._jobs) RETURNS warp.models
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN (SELECT m FROM warp.models AS m WHERE (m.name, m.version, m.digest) = (job.model, job.version, job.digest));
END
$$;
COMMENT ON FUNCTION warp._model_of IS 'the model that a job began with; NULL if it is gone';

CREATE FUNCTION warp._is_dropped(job warp._jobs) RETURNS boolean LANGUAGE sql STABLE
RETURN warp._column_name((job).tbl, (job).source_column) IS NULL
    OR warp._column_name((job).tbl, (job).target_column) IS NULL;
COMMENT ON FUNCTION warp._is_dropped IS 'whether a layer has lost its table, or one of its two columns';

CREATE VIEW warp._unfinished_jobs AS
SELECT tbl::regclass, model FROM warp._jobs
WHERE state = 'running'
    AND EXISTS (SELECT FROM pg_catalog.pg_class AS c WHERE c.oid = tbl::oid AND c.relpersistence <> 't');
COMMENT ON VIEW warp._unfinished_jobs IS 'the table and the model of every role''s unfinished jobs';
