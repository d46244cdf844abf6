-- In place of: CREATE TABLE warp._jobs
ALTER TABLE warp._batches DROP CONSTRAINT _batches_job_fkey;
DROP INDEX warp._jobs_running;
ALTER TABLE warp._jobs DROP CONSTRAINT _jobs_pkey,
    ADD uid bigint, ADD table_name text, ADD table_owner warp._role_ref, ADD overwrites bigint[],
    ADD sample_keys text[], ADD sample_fingerprints bigint[], ADD layer integer NOT NULL DEFAULT 1,
    ADD layers integer NOT NULL DEFAULT 1, ADD angle_column warp._column_ref, ADD settings jsonb NOT NULL DEFAULT '{}';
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
            + warp._text_bytes(sample_fingerprints) + octet_length(settings::text) <= 1e7
        AND layer BETWEEN 1 AND layers AND layers <= 1000
    );

-- In place of: CREATE TABLE warp._batches
ALTER TABLE warp._batches ADD FOREIGN KEY (job) REFERENCES warp._jobs (uid), ADD angles text[], ADD turned text[],
    ADD CONSTRAINT plausible CHECK (
        least(row_count, rows_changed) >= 0 AND warp._is_plausible(done_at)
        AND warp._text_bytes(written) + warp._text_bytes(fingerprints) + warp._text_bytes(turned) <= 1e7
        AND warp._text_bytes(angles) <= 1e7
    );

-- In place of: CREATE TYPE warp._fragments
ALTER TYPE warp._phrases RENAME TO _fragments;
ALTER TYPE warp._fragments ADD ATTRIBUTE locking text, ADD ATTRIBUTE angle text, ADD ATTRIBUTE angle_column text,
    ADD ATTRIBUTE angle_type text;

-- In place of: CREATE TYPE warp._progress
ALTER TYPE warp._progress ADD ATTRIBUTE keeps_edits boolean, ADD ATTRIBUTE stalled_at timestamptz,
    ADD ATTRIBUTE last_batch integer;
