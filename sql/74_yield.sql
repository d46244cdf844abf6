-- Giving way to other writers, in a job with batches.
--
-- Of two transactions in a deadlock, the server ends the one whose deadlock_timeout runs out while the other is
-- waiting too. So a job does not wait for a row while it holds one. It lets go of its rows, waits for the one in its
-- way, and tries again.

CREATE FUNCTION warp._lock_rows(
    fragments warp._fragments, keys text[], locking text, deadline timestamptz DEFAULT 'infinity'
) RETURNS integer LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET lc_monetary = 'C' AS $$
DECLARE
    busy integer;
BEGIN
    EXECUTE warp._statement($query$
        SELECT place
        FROM (
            SELECT @key_values@, place FROM ROWS FROM (@key_lists@) WITH ORDINALITY AS u (@key_aliases@, place)
            ORDER BY @key_aliases@ OFFSET 0
        ) AS u
        WHERE CASE WHEN clock_timestamp() > $2 THEN true
            WHEN (SELECT true FROM @tbl@ AS t WHERE @key_match@ @locking@) THEN false
            ELSE EXISTS (SELECT FROM @tbl@ AS t WHERE @key_match@ OFFSET 0) END
        LIMIT 1
        $query$, fragments, jsonb_build_object('locking', locking))
    INTO busy USING keys, deadline;
    RETURN busy;
END
$$;
COMMENT ON FUNCTION warp._lock_rows IS
    'locks rows in the order of their keys, and gives the position of the first that it could not get in time';

-- The first area of a transaction has no fragments yet. It locks the tables itself, so that it can let go of those too.
CREATE FUNCTION warp._run_area_or_give_way(
    members warp._jobs[], fragments warp._fragments[], number integer, path text, stalled_at timestamptz
) RETURNS warp._fragments[] LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    callers_timeout CONSTANT text := current_setting('lock_timeout');
    -- In milliseconds. Two such waits end well before a writer that waits for the job looks for a deadlock.
    patience CONSTANT integer :=
        least(250, ceil(250 * date_part('epoch', current_setting('deadlock_timeout')::interval)));
    may_wait CONSTANT boolean := fragments IS NULL;
    member warp._jobs := members[1];
    own warp._fragments;
    keys text[];
    place integer;
    -- The key of the row in the way, and its layer.
    busy text[];
    busy_layer integer;
    -- How often that row came free, only for another to be taken.
    losses integer := 0;
    queues_until timestamptz;
BEGIN
    -- After these the transaction ends, so that an undo can have its turn.
    FOR attempt IN 1..CASE WHEN may_wait THEN 12 ELSE 1 END LOOP
        BEGIN
            -- With rows from earlier batches in hand, it hardly waits even for a partition or in a user's trigger.
            PERFORM set_config('lock_timeout', least(patience, CASE attempt WHEN 1 THEN 10 END)::text, true);
            FOREACH member IN ARRAY members LOOP
                CONTINUE WHEN NOT may_wait AND fragments[member.layer].tbl IS NOT NULL;
                PERFORM warp._hold_table(member.tbl);
                fragments[member.layer] := warp._fragments_of(member);
            END LOOP;
            IF losses >= 3 THEN
                -- Busy writers would keep it out for ever, so it queues for each row, for a bounded time in all.
                queues_until := clock_timestamp() + patience * interval '1 ms';
            ELSIF busy IS NOT NULL THEN
                PERFORM warp._lock_rows(fragments[busy_layer], busy, fragments[busy_layer].locking);
                losses := losses + 1;
            END IF;
            FOREACH member IN ARRAY members LOOP
                EXIT WHEN attempt = 1;
                own := fragments[member.layer];
                SELECT b.keys INTO keys FROM warp._own_batches AS b WHERE b.job = member.uid AND b.batch = number;
                place := CASE WHEN queues_until IS NULL THEN warp._lock_rows(own, keys, own.locking || ' SKIP LOCKED')
                    ELSE warp._lock_rows(own, keys, own.locking, queues_until) END;
                busy := keys[place:place];
                busy_layer := member.layer;
                IF busy IS NOT NULL THEN
                    RAISE lock_not_available;
                END IF;
            END LOOP;
            PERFORM warp._run_area(members, fragments, number, path, in_batches => true);
            PERFORM set_config('lock_timeout', callers_timeout, true);
            RETURN fragments;
        EXCEPTION WHEN lock_not_available OR deadlock_detected THEN
            IF clock_timestamp() - stalled_at > nullif(callers_timeout::interval, '0') THEN
                RAISE lock_not_available USING
                    MESSAGE = format('canceling job %s due to lock timeout', member.id),
                    HINT = 'Other transactions hold rows that it needs. The same call goes on with it.';
            END IF;
            -- A trigger that fails at once would otherwise make this a busy loop.
            PERFORM pg_sleep(0.002 * (attempt - 1)) WHERE busy IS NULL;
        END;
    END LOOP;
    IF may_wait THEN
        RAISE NOTICE 'job % is giving way to transactions that hold rows of table %', member.id,
            coalesce((SELECT m.tbl FROM unnest(members) AS m WHERE m.layer = busy_layer), member.tbl)::regclass;
    END IF;
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION warp._run_area_or_give_way IS
    'writes an area and gives the fragments for the next; NULL if other writers keep its rows locked';
