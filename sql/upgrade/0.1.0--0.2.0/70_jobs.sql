CREATE FUNCTION warp._array_bytes(items anyarray) RETURNS bigint
    LANGUAGE c IMMUTABLE PARALLEL SAFE AS 'MODULE_PATHNAME', 'warp_array_bytes';
COMMENT ON FUNCTION warp._array_bytes IS 'the size of an array before any compression; 0 for NULL';

CREATE FUNCTION warp._text_bytes(items anyarray) RETURNS bigint LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE
    SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN 2 * warp._array_bytes(items) + 16::bigint * coalesce(cardinality(items), 0);
END
$$;
COMMENT ON FUNCTION warp._text_bytes IS 'about the length of the text of an array';

ALTER TABLE warp._batches DROP CONSTRAINT _batches_job_fkey;
DROP INDEX warp._jobs_running;
ALTER TABLE warp._jobs DROP CONSTRAINT _jobs_pkey,
    ADD uid bigint, ADD table_name text, ADD table_owner warp._role_ref, ADD overwrites bigint[],
    ADD sample_keys text[], ADD sample_fingerprints bigint[];
-- A publisher and its subscriber arrive at the same uids.
ALTER TABLE warp._jobs
    ALTER uid TYPE bigint USING hashtextextended(id::text || ' ' || extract(epoch FROM started_at)::text, 0),
    ALTER table_name TYPE text USING warp._lasting_name(tbl),
    ALTER table_owner TYPE warp._role_ref USING coalesce(warp._owner_of(tbl), started_by::oid),
    ALTER source_column TYPE warp._column_ref USING warp._column_at(tbl, abs(source_column % 32767)::smallint),
    ALTER target_column TYPE warp._column_ref USING warp._column_at(tbl, abs(target_column % 32767)::smallint),
    ALTER key_columns TYPE warp._column_ref[] USING key_columns::bigint[],
    ALTER tbl TYPE warp._table_ref, ALTER started_by TYPE warp._role_ref;
ALTER TABLE warp._jobs ADD PRIMARY KEY (uid), ALTER table_owner SET NOT NULL;

-- Release 0.1.0 let any role store any value here.
UPDATE warp._batches AS b SET job = j.uid, row_count = greatest(row_count, 0),
    rows_changed = CASE WHEN b.rows_changed < 0 THEN 0 ELSE b.rows_changed END,
    done_at = CASE WHEN NOT warp._is_plausible(done_at) THEN now() ELSE done_at END,
    written = CASE WHEN warp._array_bytes(written) < 1e5 THEN written END,
    fingerprints = CASE WHEN warp._array_bytes(fingerprints) < 1e5 THEN fingerprints END
FROM warp._jobs AS j WHERE j.id = b.job;
SELECT setval('warp._job_ids', (SELECT greatest(max(id), 1) FROM warp._jobs WHERE id <= 1e15))
FROM warp._job_ids WHERE last_value > 1e15 OR EXISTS (SELECT FROM warp._jobs WHERE id BETWEEN last_value + 1 AND 1e15);
UPDATE warp._jobs SET id = nextval('warp._job_ids') WHERE id > 1e15;
UPDATE warp._jobs SET batches = 0, rows_total = 0, rows_done = NULL, rows_changed = NULL
WHERE least(batches, rows_total, rows_done, rows_changed) < 0 OR greatest(rows_total, rows_done) > 1e15;
UPDATE warp._jobs SET started_at = now(), resumed_at = now(), finished_at = CASE WHEN state <> 'running' THEN now() END
WHERE NOT (warp._is_plausible(started_at) AND warp._is_plausible(resumed_at) AND warp._is_plausible(finished_at));
-- Every row is written, so a subscriber now gets the columns by name, in place of the publisher's numbers.
UPDATE warp._jobs SET model = left(model, 10000), digest = left(digest, 10000), key_columns = ARRAY(
    SELECT warp._column_at(tbl, warp._position(col)) FROM unnest(key_columns) AS col LIMIT 100);

ALTER TABLE warp._jobs ADD CONSTRAINT plausible CHECK (
        least(batches, rows_total, rows_done, rows_changed) >= 0 AND greatest(rows_total, rows_done) <= 1e15
        AND warp._is_plausible(least(started_at, resumed_at, finished_at))
        AND warp._is_plausible(greatest(started_at, resumed_at, finished_at))
        AND greatest(length(model), length(digest), length(table_name)) <= 10000
        AND warp._text_bytes(key_columns) + warp._text_bytes(overwrites) + warp._text_bytes(sample_keys)
            + warp._text_bytes(sample_fingerprints) <= 1e7
    );

CREATE UNIQUE INDEX _jobs_id ON warp._jobs (id);
COMMENT ON INDEX warp._jobs_id IS 'finds a job by the number that users know';

CREATE UNIQUE INDEX _jobs_running ON warp._jobs (tbl, target_column)
    WHERE state = 'running' AND target_column::bigint <> 0;
COMMENT ON INDEX warp._jobs_running IS 'allows a column one unfinished job';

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
BEGIN
    IF TG_OP = 'INSERT' THEN
        NEW.id := warp._draw_job_id(NEW.id);
        NEW.table_name := coalesce(NEW.table_name, warp._lasting_name(NEW.tbl));
        NEW.table_owner := coalesce(warp._owner_of(NEW.tbl), NEW.table_owner::oid);
        IF NEW.tbl::oid <> 0 THEN
            PERFORM warp._require_table(NEW.tbl, must_own => true);
        END IF;
        IF EXISTS (
            SELECT FROM unnest(NEW.key_columns || NEW.source_column || NEW.target_column) AS col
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

ALTER TABLE warp._batches ADD FOREIGN KEY (job) REFERENCES warp._jobs (uid),
    ADD CONSTRAINT plausible CHECK (
        least(row_count, rows_changed) >= 0 AND warp._is_plausible(done_at)
        AND warp._text_bytes(written) + warp._text_bytes(fingerprints) <= 1e7
    );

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

CREATE VIEW warp._unfinished_jobs AS
SELECT tbl::regclass, model FROM warp._jobs
WHERE state = 'running'
    AND EXISTS (SELECT FROM pg_catalog.pg_class AS c WHERE c.oid = tbl::oid AND c.relpersistence <> 't');
COMMENT ON VIEW warp._unfinished_jobs IS 'the table and the model of every role''s unfinished jobs';
