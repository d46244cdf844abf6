"""Models, triggers and jobs through dump and restore, and with PostGIS in a schema of its own."""

import pytest
from cadastre import IN_BATCHES, SURVEY, check_restored, client, furnish, restore
from parcels import contents, last_job, make_bricks, new_role


@pytest.mark.parametrize("style", ["script", "inserts", "parallel"])
def test_dump_and_restore_in_the_middle_of_a_job(db, refused, style, tmp_path):
    with new_role(db) as owner, db.server.create_database() as copy:
        user = owner.value("SELECT current_user")
        original, expected = furnish(owner)
        if style == "parallel":
            client("pg_dump", db, "--format=directory", "--jobs=2", "--file", tmp_path / "dump")
            client("pg_restore", copy, "--jobs=2", "--exit-on-error", tmp_path / "dump")
        else:
            restore(copy, client("pg_dump", db, *(["--column-inserts"] if style == "inserts" else [])).stdout)
        with copy.connect(user) as restored:
            assert restored.rows("SELECT DISTINCT owner::text FROM warp.models") == [(user,)]
            check_restored(restored, owner, original, expected, refused)
            assert last_job(restored, "id, model") == (4, "east")


def test_an_ordinary_role_dumps_and_restores_its_own(db, refused):
    with new_role(db) as owner, db.server.create_database() as copy:
        user = owner.value("SELECT current_user")
        original, expected = furnish(owner)
        make_bricks(db, "hidden", side=2)
        db.run("CALL warp.run('hidden', 'geom', 'east')")
        dump = client("pg_dump", db, "--exclude-table=public.hidden", "--no-comments", "--no-privileges", user=user)
        # Only a superuser may create the extensions, and their schema.
        copy.run(f"CREATE EXTENSION pg_rubbersheet CASCADE; GRANT CREATE ON DATABASE {copy.name} TO {user}")
        copy.run(f"GRANT INSERT ON spatial_ref_sys TO {user}")
        lines = dump.stdout.splitlines(keepends=True)
        restore(copy, b"".join(line for line in lines if b" SCHEMA warp" not in line), user)
        with copy.connect(user) as restored:
            check_restored(restored, owner, original, expected, refused)


def test_a_dump_has_an_unfinished_job_or_fails(db):
    furnish(db)
    with new_role(db) as backup:
        user = backup.value("SELECT current_user")
    db.run(f"GRANT SELECT ON ALL TABLES IN SCHEMA public TO {user}")
    with pytest.raises(AssertionError, match="partly warped"):
        client("pg_dump", db, user=user)
    db.run(f"GRANT pg_read_all_data TO {user}")
    assert client("pg_dump", db, user=user).stdout.count(b"\njob\t") == 2


def test_a_restore_without_the_roles_or_one_table(db, new_server):
    with new_role(db) as owner, new_server().create_database() as copy:
        user = owner.value("SELECT current_user")
        _, expected = furnish(owner)
        done = restore(copy, client("pg_dump", db, "--no-owner", f"--exclude-table={user}.twin").stdout)
        assert b"job 2 is not restored" in done.stderr
        copy.run(f"SET search_path = {user}, public")
        copy.run(IN_BATCHES)
        assert contents(copy) == expected
        assert copy.rows("SELECT DISTINCT owner::text FROM warp.models") == [("postgres",)]


def test_postgis_in_its_own_schema_and_an_empty_search_path(db, refused):
    with db.server.create_database() as first, db.server.create_database() as copy:
        first.run(f"""
            CREATE SCHEMA "Post GIS";
            CREATE EXTENSION postgis SCHEMA "Post GIS";
            CREATE EXTENSION pg_rubbersheet;
            ALTER DATABASE {first.name} SET search_path = public, "Post GIS";
            ALTER DATABASE {copy.name} SET search_path = public, "Post GIS";
            SET search_path = public, "Post GIS" """)
        original, expected = furnish(first)
        first.run("SELECT warp.save('patch', warp.confine(warp.load('waves'), ST_MakeEnvelope(0, 0, 50, 50)))")
        restore(copy, client("pg_dump", first).stdout)
        with copy.connect() as restored:
            check_restored(restored, first, original, expected, refused)

        first.run("SET search_path = ''")
        first.run(IN_BATCHES.replace("parcels", "public.parcels"))
        assert contents(first, "public.parcels") == expected
        first.run("CALL warp.undo(3)")
        assert first.value("SELECT warp.preview('public.parcels', 'geom', 'patch')")["rows_changed"] > 0
        first.run("CALL warp.run('public.parcels', 'geom', 'patch'); CALL warp.forget(4)")
        first.run("""
            SELECT warp.attach('public.marks', 'geom', 'waves');
            INSERT INTO public.marks VALUES ('CIRCULARSTRING(0 0, 1 1, 2 0)');
            SELECT warp.attach_survey('public.surveys', 'public.points', '{"max_residual": 1}')""")
        first.run(SURVEY.format(2).replace("surveys", "public.surveys"))
        assert first.value("SELECT count(*) FROM public.points") == 4


def test_dropping_the_extension_leaves_nothing(db):
    furnish(db)
    db.run("DROP EXTENSION pg_rubbersheet CASCADE; DROP SCHEMA warp; INSERT INTO marks VALUES ('POINT(2 2)')")
    assert db.rows("SELECT ST_X(geom) FROM marks ORDER BY 1") == [(2,), (1001,)]
