-- The extension's tables on a subscriber.
--
-- A row that cannot be applied stops the whole subscription, users' tables included. So whatever the subscriber has
-- stored under the same key makes way for the publisher's row, and is kept under another if it differs.

CREATE FUNCTION warp._receive_family() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF TG_OP = 'DELETE' THEN
        -- The publisher has deleted its own versions first.
        RETURN CASE WHEN NOT EXISTS (SELECT FROM warp._versions WHERE family = OLD.name) THEN OLD END;
    END IF;
    UPDATE warp._families SET (owner, surveys, points, options) = (NEW.owner, NEW.surveys, NEW.points, NEW.options)
    WHERE name = NEW.name;
    RETURN CASE WHEN NOT FOUND THEN NEW END;
END
$$;
COMMENT ON FUNCTION warp._receive_family IS 'gives a name the publisher''s owner, and keeps it while it has versions';

CREATE FUNCTION warp._receive_version() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    aside CONSTANT text := left(NEW.name, 180) || ' (subscriber)';
    saver name;
BEGIN
    DELETE FROM warp._versions
    WHERE (name, version) = (NEW.name, NEW.version) AND summary -> 'digest' = NEW.summary -> 'digest';
    SELECT saved_by INTO saver FROM warp._versions WHERE (name, version) = (NEW.name, NEW.version);
    IF FOUND THEN
        INSERT INTO warp._families (name, owner) VALUES (warp._family_of(aside), quote_ident(saver)::warp._role_ref)
        ON CONFLICT DO NOTHING;
        UPDATE warp._versions
        SET name = aside, version = (
            SELECT min(number) FROM (SELECT 1 UNION SELECT version + 1::bigint FROM warp._versions WHERE name = aside
                EXCEPT SELECT version FROM warp._versions WHERE name = aside) AS free (number))
        WHERE (name, version) = (NEW.name, NEW.version);
        RAISE WARNING 'version % of model "%" has come from the publisher, so this server''s own is now called "%"',
            NEW.version, NEW.name, aside;
    END IF;
    RETURN NEW;
END
$$;
COMMENT ON FUNCTION warp._receive_version IS
    'moves aside another model that has the name and version of the publisher''s';

CREATE FUNCTION warp._receive_job() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF TG_OP = 'INSERT' THEN
        DELETE FROM warp._jobs WHERE uid = NEW.uid;
    END IF;
    -- Sequences are not replicated.
    PERFORM setval('warp._job_ids', NEW.id) FROM warp._job_ids WHERE NEW.id >= last_value;
    UPDATE warp._jobs SET id = (SELECT nextval('warp._job_ids'))
    WHERE id = NEW.id AND uid <> NEW.uid AND started_at <> NEW.started_at;
    -- A dump may have brought the same job under another uid.
    UPDATE warp._jobs SET id = nextval('warp._job_ids') WHERE (id, layer) = (NEW.id, NEW.layer) AND uid <> NEW.uid;
    UPDATE warp._jobs SET state = 'abandoned', finished_at = clock_timestamp()
    WHERE NEW.state = 'running' AND id IN (
        SELECT id FROM warp._jobs
        WHERE state = 'running' AND uid <> NEW.uid AND target_column = NEW.target_column AND target_column::bigint <> 0
    );
    IF FOUND THEN
        RAISE WARNING 'the publisher runs a job on %, so this server''s own is abandoned', NEW.target_column;
    END IF;
    RETURN NEW;
END
$$;
COMMENT ON FUNCTION warp._receive_job IS 'gives another number to a job that has the number of the publisher''s';

CREATE FUNCTION warp._receive_batch() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    DELETE FROM warp._batches WHERE (job, batch) = (NEW.job, NEW.batch);
    RETURN NEW;
END
$$;
COMMENT ON FUNCTION warp._receive_batch IS 'drops the copy of a batch that a dump has brought already';

DO $$
DECLARE
    form record;
BEGIN
    FOR form IN
        SELECT * FROM (VALUES
            ('_families', 'family', 'INSERT OR DELETE'), ('_versions', 'version', 'INSERT'),
            ('_jobs', 'job', 'INSERT OR UPDATE'), ('_batches', 'batch', 'INSERT')
        ) AS forms (tbl, kind, events)
    LOOP
        EXECUTE format($template$
            CREATE TRIGGER receive BEFORE %3$s ON warp.%1$s FOR EACH ROW
                WHEN (pg_trigger_depth() = 0 AND warp._is_replicated()) EXECUTE FUNCTION warp._receive_%2$s();
            ALTER TABLE warp.%1$s ENABLE REPLICA TRIGGER receive;
        $template$, form.tbl, form.kind, form.events);
    END LOOP;
END
$$;
