-- The fragments of SQL from which jobs build their statements on a user's table.

CREATE FUNCTION warp._primary_key(tbl regclass) RETURNS warp._column_ref[] LANGUAGE sql STABLE
RETURN (
    SELECT array_agg(warp._column_at(tbl, k.number) ORDER BY k.place)
    FROM pg_catalog.pg_constraint, pg_catalog.unnest(conkey) WITH ORDINALITY AS k (number, place)
    WHERE conrelid = tbl::oid AND contype = 'p'
);
COMMENT ON FUNCTION warp._primary_key IS 'the columns of a table''s primary key';

CREATE FUNCTION warp._is_unique(tbl regclass, columns warp._column_ref[]) RETURNS boolean LANGUAGE sql STABLE
RETURN EXISTS (
    SELECT FROM pg_catalog.pg_index AS i
    WHERE indrelid = tbl::oid AND indisunique AND indisvalid AND indpred IS NULL
        AND ARRAY(SELECT pg_catalog.unnest((indkey::smallint[])[:indnkeyatts - 1]) ORDER BY 1)
            = ARRAY(SELECT warp._position(col) FROM pg_catalog.unnest(columns) AS col ORDER BY 1)
);
COMMENT ON FUNCTION warp._is_unique IS 'whether a table has a unique index on just these columns';

CREATE TYPE warp._fragments AS (
    tbl text,            -- public.parcels
    source text,         -- t.geom::geometry
    target text,         -- t.new_geom::geometry
    target_column text,  -- new_geom
    key_names text,      -- id
    key_texts text,      -- t.id::text
    key_lists text,      -- unnest($1[:][1:1])
    key_aliases text,    -- key1
    key_values text,     -- key1::int4
    key_match text,      -- t.id = u.key1::int4
    locking text,        -- FOR NO KEY UPDATE OF t
    angle text,          -- t.ori, or NULL
    angle_column text,   -- ori
    angle_type text      -- numeric
);
COMMENT ON TYPE warp._fragments IS
    'fragments of SQL for a job''s table, called t, and the keys of a batch, $1, unnested as u';

CREATE FUNCTION warp._fragments_of(job warp._jobs) RETURNS warp._fragments
    LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    source_name name := warp._column_name(job.tbl, job.source_column);
    target_name name := warp._column_name(job.tbl, job.target_column);
    angle_name name := warp._column_name(job.tbl, job.angle_column);
    fragments warp._fragments;
BEGIN
    IF source_name IS NULL OR target_name IS NULL THEN
        RAISE undefined_object USING MESSAGE = format('the table or a column of job %s has been dropped', job.id),
            HINT = CASE WHEN job.layers > 1 THEN 'Call warp.undo to restore the other layers.'
                ELSE 'Call warp.forget to drop its undo data.' END;
    END IF;
    IF job.settings ? 'key' THEN
        IF NOT warp._is_unique(job.tbl, job.key_columns) THEN
            RAISE invalid_column_reference USING HINT = 'Restore that index.',
                MESSAGE = format('table %s no longer has the unique index that job %s began with', job.tbl, job.id);
        END IF;
    ELSIF warp._primary_key(job.tbl)::bigint[] IS DISTINCT FROM job.key_columns::bigint[] THEN
        RAISE invalid_column_reference USING
            MESSAGE = format('table %s no longer has the primary key that job %s began with', job.tbl, job.id),
            HINT = 'Restore that primary key.';
    END IF;
    PERFORM warp._spatial_srid(job.tbl, source_name), warp._spatial_srid(job.tbl, target_name),
        warp._require_all_rows(job.tbl), warp._require_no_rule(job.tbl, 'UPDATE');
    SELECT warp._table_name(job.tbl), format('t.%I::%s.geometry', source_name, warp._postgis()),
        format('t.%I::%s.geometry', target_name, warp._postgis()), quote_ident(target_name),
        string_agg(quote_ident(col), ', ' ORDER BY place),
        string_agg(format('t.%I::pg_catalog.text', col), ', ' ORDER BY place),
        string_agg(format('pg_catalog.unnest((SELECT $1[:][%1$s:%1$s]))', place), ', ' ORDER BY place),
        string_agg('key' || place, ', ' ORDER BY place),
        string_agg(format('key%s::%s', place, c.type_name), ', ' ORDER BY place),
        string_agg(format('t.%1$I::%2$s %3$s u.key%4$s::%2$s', col, c.type_name, c.equals, place), ' AND '
            ORDER BY place),
        'FOR NO KEY UPDATE OF t', coalesce('t.' || quote_ident(angle_name), 'NULL'), quote_ident(angle_name),
        CASE WHEN angle_name IS NOT NULL THEN (warp._column(job.tbl, angle_name)).type_name END
    INTO fragments
    FROM unnest(job.key_columns) WITH ORDINALITY AS k (number, place),
        warp._column_name(job.tbl, k.number) AS col, warp._column(job.tbl, col) AS c;
    RETURN fragments;
END
$$;
COMMENT ON FUNCTION warp._fragments_of IS 'the fragments of SQL for a job, once its table is found to be as it was';

CREATE FUNCTION warp._hold_table(tbl regclass) RETURNS void
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    locked text;
BEGIN
    -- A table is locked by its name, which may pass to another during the wait.
    WHILE warp._table_name(tbl) <> coalesce(locked, '') LOOP
        locked := warp._table_name(tbl);
        BEGIN
            EXECUTE format('LOCK TABLE ONLY %s IN ROW EXCLUSIVE MODE', locked);
        EXCEPTION WHEN undefined_table OR invalid_schema_name THEN
            IF warp._table_name(tbl) = locked THEN
                RAISE;
            END IF;
        END;
    END LOOP;
END
$$;
COMMENT ON FUNCTION warp._hold_table IS 'keeps a table''s name and columns as they are, unless it is dropped already';

-- Two jobs on the same tables take their locks in the same order.
CREATE FUNCTION warp._lock_order(tbl regclass) RETURNS oid LANGUAGE sql STABLE
RETURN coalesce(pg_catalog.pg_partition_root(tbl), tbl)::oid;
COMMENT ON FUNCTION warp._lock_order IS 'a sort key for the tables of a job';

CREATE FUNCTION warp._key_names(keys text[], positions integer[]) RETURNS text[] LANGUAGE sql STABLE
RETURN ARRAY(
    SELECT format(CASE array_length(keys, 2) WHEN 1 THEN '%s' ELSE '(%s)' END, array_to_string(keys[place:place], ', '))
    FROM pg_catalog.unnest(positions[:100]) AS place
);
COMMENT ON FUNCTION warp._key_names IS 'the keys at up to 100 positions of a batch, as messages show them';

-- pg_upgrade reads the body again without a search path, and IS NOT DISTINCT FROM cannot name PostGIS's operator.
CREATE FUNCTION warp._same(a geometry, b geometry) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN coalesce(a = b, a IS NULL AND b IS NULL);
COMMENT ON FUNCTION warp._same IS 'whether two geometries have the same bytes, or are both NULL';

CREATE FUNCTION warp._same_angle(a text, b text) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN a::numeric IS NOT DISTINCT FROM b::numeric;
COMMENT ON FUNCTION warp._same_angle IS 'whether two texts are the same number, or are both NULL';

CREATE FUNCTION warp._hash(ewkb bytea) RETURNS bigint
    LANGUAGE c IMMUTABLE PARALLEL SAFE AS 'MODULE_PATHNAME', 'warp_fingerprint';
COMMENT ON FUNCTION warp._hash IS '64 bits of BLAKE3; 0 for NULL';

CREATE FUNCTION warp._fingerprint(geom geometry) RETURNS bigint LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN warp._hash(geom::bytea);
COMMENT ON FUNCTION warp._fingerprint IS 'tells whether a geometry has been edited';
