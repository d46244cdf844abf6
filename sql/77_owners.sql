-- Handing names and jobs over to another role. REASSIGN OWNED knows nothing of them.

CREATE FUNCTION warp._do_reassign(old_owner regrole, new_owner regrole, name text) RETURNS bigint
    LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    is_superuser boolean := (SELECT rolsuper FROM pg_roles WHERE rolname = current_user);
    handed bigint;
BEGIN
    PERFORM warp._require(new_owner, 'the new owner');
    IF NOT warp._role_exists(new_owner) THEN
        RAISE undefined_object USING MESSAGE = format('role %s does not exist', new_owner),
            HINT = 'Create the new owner first.';
    END IF;
    IF NOT (coalesce(pg_has_role(old_owner, 'USAGE'), is_superuser) AND pg_has_role(new_owner, 'USAGE')) THEN
        RAISE insufficient_privilege USING
            MESSAGE = format('permission denied to hand over from %s to role %s',
                coalesce('role ' || old_owner, 'roles that no longer exist'), new_owner),
            HINT = 'It takes a superuser, or a member of both roles.';
    END IF;
    UPDATE warp._own_families AS f SET owner = new_owner
    WHERE coalesce(f.owner = old_owner, NOT warp._role_exists(f.owner)) AND (f.name = $3 OR $3 IS NULL);
    GET DIAGNOSTICS handed = ROW_COUNT;
    IF $3 IS NULL THEN
        UPDATE warp._own_jobs AS j SET table_owner = new_owner
        WHERE coalesce(j.table_owner = old_owner, NOT warp._role_exists(j.table_owner));
    ELSIF handed = 0 THEN
        RAISE undefined_object USING
            MESSAGE = format('no model "%s" belongs to %s', left($3, 200),
                coalesce('role ' || old_owner, 'a role that no longer exists')),
            HINT = 'The view warp.models shows the owners. The models of surveys go together, as survey:NAME.';
    END IF;
    RETURN handed;
END
$$;
COMMENT ON FUNCTION warp._do_reassign IS 'the work of warp.reassign';

CREATE FUNCTION warp.reassign(old_owner regrole, new_owner regrole, name text DEFAULT NULL) RETURNS bigint
    LANGUAGE c AS 'MODULE_PATHNAME', 'warp_tersely';
COMMENT ON FUNCTION warp.reassign IS
    'hands one name, or all, to another role, and counts them; an old owner of NULL is any role that no longer exists';
