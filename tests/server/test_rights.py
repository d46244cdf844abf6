"""What ordinary roles can and cannot do."""

import itertools

import psycopg
import pytest
from cadastre import client, restore
from parcels import contents, last_job, make_bricks, new_role, save_shift, save_waves
from psycopg.types.json import Jsonb

SURVEY_TABLES = """
    CREATE TABLE points (point_id int PRIMARY KEY, geom geometry);
    INSERT INTO points VALUES (1, 'POINT(100 100)'), (2, 'POINT(110 100)');
    CREATE TABLE surveys (survey_id int, point_id int, geom geometry);
    SELECT warp.attach_survey('surveys', 'points')"""
SURVEY = "INSERT INTO {}.surveys VALUES ({n}, 1, 'POINT(0 0)'), ({n}, 2, 'POINT(10 0)'), ({n}, 1{n}, 'POINT(5 5)')"


@pytest.fixture
def owner(db):
    """A role with a model called waves, a finished job on parcels, and one survey."""
    with new_role(db) as owner:
        owner.role = owner.value("SELECT current_user")
        make_bricks(owner, side=5)
        owner.original = contents(owner)
        save_waves(owner, "waves", "parcels")
        owner.run("""CALL warp.run('parcels', 'geom', 'waves', '{"batch": 10}')""")
        owner.run(SURVEY_TABLES)
        owner.run(SURVEY.format(owner.role, n=1))
        owner.run(f"GRANT USAGE ON SCHEMA {owner.role} TO PUBLIC")
        yield owner


@pytest.fixture
def other(db):
    with new_role(db) as other:
        yield other


def test_an_ordinary_role_can_do_it_all(owner):
    assert owner.value("SELECT warp.preview('parcels', 'geom', 'waves')")["rows"] == 25
    assert contents(owner) != owner.original
    owner.run("CALL warp.undo(%s)", *last_job(owner))
    assert contents(owner) == owner.original
    owner.run("CALL warp.run('parcels', 'geom', 'waves')")
    owner.run("CALL warp.forget(%s)", *last_job(owner))
    owner.run("SELECT warp.attach('parcels', 'geom', 'waves'); SELECT warp.detach('parcels', 'geom')")
    owner.run("SELECT warp.detach_survey('surveys'); SELECT warp.drop_model('waves')")
    owner.run("SELECT warp.drop_model(%s)", f"survey:{owner.role}.surveys")
    assert owner.rows("TABLE warp.models") == []


def test_a_model_is_anyones_to_use_and_its_owners_to_change(owner, other, refused):
    use = "SELECT warp.apply(ST_Point(3, 4), 'waves')"
    assert other.value(use) == owner.value(use)
    with refused("belongs to role"):
        save_shift(other, "waves", 1)
    with refused("belongs to role"):
        other.run("SELECT warp.drop_model('waves')")
    with refused("reserved"):
        save_shift(other, f"survey:{owner.role}.surveys:2", 1)
    owner.run("SELECT warp.save('waves', warp.load('waves'))")


def test_a_job_is_its_tables_owners(db, owner, other, refused):
    (job,) = last_job(owner)
    owner.run("GRANT ALL ON parcels TO PUBLIC")
    assert other.rows("TABLE warp.jobs") == []
    for call in (f"undo({job})", f"forget({job})"):
        with refused("does not exist"):
            other.run(f"CALL warp.{call}")
    with refused("must be owner"):
        other.run(f"CALL warp.run('{owner.role}.parcels', 'geom', 'waves')")
    with refused("must be owner"):
        other.run(f"SELECT warp.attach('{owner.role}.parcels', 'geom', 'waves')")
    db.run(f"ALTER TABLE {owner.role}.parcels OWNER TO {other.value('SELECT current_user')}")
    assert owner.rows("TABLE warp.jobs") == []
    other.run(f"CALL warp.undo({job})")
    assert contents(other, f"{owner.role}.parcels") == owner.original


def test_the_extensions_relations_neither_show_nor_change_anothers_data(db, owner, other):
    tables = ["_families", "_versions", "_jobs", "_batches"]
    before = [db.rows(f"SELECT t::text FROM warp.{table} AS t ORDER BY 1") for table in tables]
    columns = db.rows("""
        SELECT attrelid::regclass::text, quote_ident(attname), format_type(atttypid, NULL)
        FROM pg_attribute JOIN pg_class AS c ON c.oid = attrelid
        WHERE relnamespace = 'warp'::regnamespace AND relkind IN ('r', 'v') AND attnum > 0""")
    assert len(columns) > 100
    for relation, column, sql_type in columns:
        for statement in (f"UPDATE {relation} SET {column} = DEFAULT", f"DELETE FROM {relation}"):
            try:
                assert other.run(statement).rowcount == 0
            except psycopg.Error:
                pass
        try:
            values = other.rows(f"SELECT {column} FROM {relation}")
        except psycopg.errors.InsufficientPrivilege:
            continue
        assert len(values) <= {"geometry[]": 0, "warp.model": 1}.get(sql_type, len(values))
    assert other.rows("SELECT kind FROM warp._dump_rows()") == [("family",), ("version",)]
    assert [db.rows(f"SELECT t::text FROM warp.{table} AS t ORDER BY 1") for table in tables] == before


def test_restoring_anothers_dump_stores_nothing(db, owner, other):
    db.run("CREATE TABLE dumped AS SELECT * FROM warp._dump_rows(); GRANT SELECT ON dumped TO PUBLIC")
    before = db.rows("SELECT * FROM warp._dump_rows()")
    for kind, change in [("version", '{"version": 9}'), ("job", '{"id": 9, "uid": 9}'), ("batch", '{"batch": 9}')]:
        db.run("UPDATE dumped SET fields = fields::jsonb || %s WHERE kind = %s", change, kind)
        other.run("INSERT INTO warp._dump SELECT * FROM dumped WHERE kind = %s", kind)
    assert db.rows("SELECT * FROM warp._dump_rows()") == before
    assert [warning.split()[0] for warning in other.warnings if "not restored" in warning] == ["version"] * 2 + ["job"]


def test_triggers_run_with_the_rights_of_the_role_that_inserts(owner, other, refused):
    save_shift(owner, "east", 1000)
    owner.run("SELECT warp.attach('parcels', 'geom', 'east'); GRANT INSERT ON parcels, surveys TO PUBLIC")
    other.run(f"INSERT INTO {owner.role}.parcels VALUES (99, 'POINT(1 1)')")
    assert owner.value("SELECT ST_X(geom) FROM parcels WHERE id = 99") == 1001

    use = f"SELECT ST_AsText(warp.apply(ST_Point(1, 1), 'survey:{owner.role}.surveys:1'), 6)"
    with refused("permission denied"):
        other.run(SURVEY.format(owner.role, n=2))
    with refused("does not exist"):
        other.run(use)
    owner.run("GRANT SELECT ON surveys TO PUBLIC; GRANT SELECT, INSERT ON points TO PUBLIC")
    other.run(SURVEY.format(owner.role, n=2))
    assert other.value(use) == "POINT(101 101)"
    assert owner.row("SELECT owner::text, saved_by FROM warp.models WHERE name LIKE 'survey:%:2'") == (
        owner.role,
        other.value("SELECT current_user"),
    )


def test_a_retired_roles_names_and_jobs_are_handed_over(db, owner, other, refused):
    heir = other.value("SELECT current_user")
    owner.run("CREATE TABLE gone (LIKE parcels INCLUDING ALL); CALL warp.run('gone', 'geom', 'waves'); DROP TABLE gone")
    save_shift(db, "kept", 1)
    owner.connection.close()
    db.run(f"REASSIGN OWNED BY {owner.role} TO {heir}; DROP OWNED BY {owner.role}; DROP ROLE {owner.role}")
    with pytest.raises(psycopg.errors.InsufficientPrivilege, match="no longer exists") as caught:
        save_shift(other, "waves", 1)
    with refused("permission denied"):
        other.run("SELECT warp.reassign(NULL, %s)", heir)

    assert db.value(caught.value.diag.message_hint.partition(" with ")[2].rstrip(".")) == 1
    assert save_shift(other, "waves", 1) == 2
    assert db.value("SELECT warp.reassign(NULL, %s)", heir) == 1
    assert dict(db.rows("SELECT name, owner::text FROM warp.models")) == {
        "kept": "postgres",
        "waves": heir,
        f"survey:{owner.role}.surveys:1": heir,
    }
    other.run(f"SELECT warp.attach_survey('{owner.role}.surveys', '{owner.role}.points')")
    other.run("CALL warp.undo(1); CALL warp.forget(2)")
    assert contents(other, f"{owner.role}.parcels") == owner.original


def test_handing_over_takes_the_rights_of_both_roles(db, owner, other, refused):
    heir = other.value("SELECT current_user")
    for connection in (owner, other):
        with refused("permission denied"):
            connection.run("SELECT warp.reassign(%s, %s)", owner.role, heir)
    with refused("no model"):
        db.run("SELECT warp.reassign(%s, %s, 'waves')", heir, owner.role)
    with refused("does not exist"):
        db.run("SELECT warp.reassign(%s, '123456789')", heir)
    db.run(f"GRANT {owner.role} TO {heir}")
    assert other.value("SELECT warp.reassign(%s, %s)", owner.role, heir) == 2
    with refused("belongs to role"):
        save_shift(owner, "waves", 1)


def test_row_security_cannot_hide_rows_from_a_job(owner, refused):
    owner.run("""
        ALTER TABLE parcels ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
        CREATE POLICY half ON parcels USING (id < 10)""")
    with refused("row security"):
        owner.run("""CALL warp.run('parcels', 'geom', 'waves', '{"again": true}')""")
    with refused("row security"):
        owner.run("CALL warp.undo(%s)", *last_job(owner))


def test_default_privileges_do_not_open_the_tables(db, other):
    user = other.value("SELECT current_user")
    with db.server.create_database() as fresh:
        fresh.run(f"""
            ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO PUBLIC, {user};
            CREATE EXTENSION pg_rubbersheet CASCADE""")
        for table in ("warp._versions", "warp._jobs", "warp._batches"):
            assert not fresh.value("SELECT has_table_privilege(%s, %s, 'SELECT, INSERT, UPDATE, DELETE')", user, table)


def test_no_function_has_more_rights_than_its_caller(db):
    assert db.rows("SELECT proname FROM pg_proc WHERE pronamespace = 'warp'::regnamespace AND prosecdef") == []


def test_nothing_on_the_search_path_stands_in(db):
    """Every function, operator and type of pg_catalog that can have a namesake gets one, which fails."""
    make_bricks(db, side=5)
    original = contents(db)
    save_waves(db, "waves", "parcels")
    db.run(SURVEY_TABLES)
    db.run("""
        CREATE SCHEMA decoy;
        SET check_function_bodies = off;
        DO $$
        DECLARE
            sources CONSTANT text := string_agg(prosrc, ' ') FROM pg_proc WHERE pronamespace = 'warp'::regnamespace;
            f record;
        BEGIN
            FOR f IN
                SELECT p.oid, proname, oidvectortypes(proargtypes) AS arguments, o.oprname, o.oprleft, o.oprright
                FROM pg_proc AS p LEFT JOIN pg_operator AS o ON o.oprcode = p.oid AND o.oprleft <> 0
                WHERE pronamespace = 'pg_catalog'::regnamespace
                    AND (o.oid IS NOT NULL OR strpos(sources, proname || '(') > 0)
                    AND oidvectortypes(proargtypes) !~ 'internal|cstring|"any"'
            LOOP
                EXECUTE format('CREATE OR REPLACE FUNCTION decoy.%I(%s) RETURNS boolean LANGUAGE plpgsql AS %L',
                    f.proname, f.arguments, 'BEGIN RAISE ''a decoy was called''; END');
                CONTINUE WHEN f.oprname IS NULL;
                EXECUTE format('CREATE OPERATOR decoy.%s (FUNCTION = decoy.%I, LEFTARG = %s, RIGHTARG = %s)',
                    f.oprname, f.proname, f.oprleft::regtype, f.oprright::regtype);
            END LOOP;
            FOR f IN SELECT unnest('{text, int4, int8, bool, jsonb, name, regclass, geometry}'::text[]) AS name LOOP
                EXECUTE format('CREATE TEMP TABLE %I ()', f.name);
            END LOOP;
        END $$;
        SET search_path = decoy, pg_catalog""")
    db.run("SELECT warp.preview('public.parcels', 'geom', 'waves'), warp.save('copy', warp.load('waves'))")
    db.run("""CALL warp.run('public.parcels', 'geom', 'waves', '{"batch": 10}')""")
    db.run("CALL warp.undo(1)")
    db.run("""
        CREATE TABLE public.labels (id pg_catalog.int4 UNIQUE, geom public.geometry, angle pg_catalog.float8);
        INSERT INTO public.labels VALUES (1, 'POINT(5 0)', 0);
        SELECT warp.protect('public.points', 'geom')""")
    label = '{"table": "public.labels", "key": "id", "where": "true", "angle": {"column": "angle"}}'
    layers = f'[{label}, {{"table": "public.parcels", "where": "false"}}]'
    db.run("SELECT warp.preview_layers(%s, 'waves')", layers)
    db.run("""CALL warp.run_layers(%s, 'waves', '{"batch": 10, "grid": 0.001}')""", layers)
    db.run("CALL warp.undo(2)")
    db.run("SELECT warp.attach('public.parcels', 'geom', 'waves'); INSERT INTO public.parcels VALUES (0, 'POINT(1 1)')")
    db.run("""
        CREATE TABLE public.walls (survey_id pg_catalog.int4, local public.geometry, geom public.geometry);
        SELECT warp.attach_survey('public.surveys', 'public.points',
            '{"features": [{"table": "public.walls", "column": "local", "into": "geom"}]}')""")
    db.run(SURVEY.format("public", n=1))
    db.run("INSERT INTO public.walls VALUES (1, 'POINT(5 5)'); SELECT warp.fit_survey('public.surveys', 1)")
    with db.connect() as clean:
        assert clean.value("SELECT count(*) FROM walls JOIN points USING (geom)") == 1
        assert contents(clean)[1:] == original
        assert clean.value("SELECT count(*) FROM points") == 3


RELATIONS = (
    "SELECT oid::regclass::text FROM pg_class WHERE relnamespace = 'warp'::regnamespace AND relkind IN ('r', 'v')"
)
LOCK_MODES = ["ROW SHARE", "ROW EXCLUSIVE", "SHARE UPDATE EXCLUSIVE", "SHARE", "SHARE ROW EXCLUSIVE", "EXCLUSIVE"]
EXTREMES = {
    "integer": ["2147483647", "-2147483648", "0"],
    "bigint": ["9223372036854775807", "-9223372036854775808", "1000000000000000"],
    "timestamp with time zone": ["infinity", "-infinity", "290000-01-01", "2999-01-01", "1901-01-01"],
    "double precision": ["NaN", "-Infinity"],
    "jsonb": ['{"controls": "x"}', "[" * 4900 + "]" * 4900, "[1e131071]"],
    "text": ["", "running", "{", "x" * 20000],
    "warp._table_ref": ["", "pg_catalog.pg_class", "warp.jobs"],
    "warp._column_ref": ["", "pg_catalog.pg_class.relname"],
    "warp._role_ref": ["", "postgres"],
}


def attempt(db, statement, *parameters):
    """Whether a statement goes through. Its locks stay if it does."""
    try:
        with db.connection.transaction():
            return db.run(statement, *parameters).rowcount != 0
    except psycopg.Error as error:
        assert error.sqlstate[:2] != "XX", error
        return False


def writable(db, relation, right):
    """The columns and types that the role of `db` has a right on."""
    return db.rows(
        """SELECT attname::text, format_type(atttypid, NULL) FROM pg_attribute
        WHERE attrelid = %s::regclass AND attnum > 0 AND NOT attisdropped
            AND has_column_privilege(attrelid, attnum, %s)""",
        *(relation, right),
    )


def stored_rows(db, columns):
    """Those columns of the extension's tables' rows, from any table that has them all."""
    tables = [table for (table,) in db.rows(RELATIONS + " AND relkind = 'r'")] + ["warp._dump_rows()"]
    rows = [row for table in tables for row in db.rows(f"SELECT to_jsonb(t) FROM {table} AS t")]
    return [{column: row[column] for column in columns} for (row,) in rows if set(columns) <= row.keys()]


def insertion(relation, row):
    columns = ", ".join(row)
    return f"INSERT INTO {relation} ({columns}) SELECT {columns} FROM jsonb_populate_record(NULL::{relation}, %s)"


def test_no_relation_can_be_locked(db, other):
    relations = db.rows(RELATIONS)
    assert len(relations) > 20
    for (relation,) in relations:
        assert not other.value("SELECT has_table_privilege(%s, 'INSERT, UPDATE, DELETE, TRUNCATE, TRIGGER')", relation)
        assert not other.value("SELECT has_any_column_privilege(%s, 'REFERENCES')", relation)
        for mode in [*LOCK_MODES, "ACCESS EXCLUSIVE"]:
            with pytest.raises(psycopg.errors.InsufficientPrivilege), other.connection.transaction():
                other.run(f"LOCK {relation} IN {mode} MODE")


def test_nothing_that_a_role_can_hold_stops_anothers_work(db, owner, other):
    save_shift(other, "mine", 1)
    make_bricks(other, side=2)
    other.run("CALL warp.run('parcels', 'geom', 'mine')")
    with other.connection.transaction():
        for (relation,) in db.rows(RELATIONS):
            attempt(other, f"SELECT FROM {relation} FOR UPDATE")
            for column, _ in writable(other, relation, "UPDATE"):
                attempt(other, f"UPDATE {relation} SET {column} = {column}")
            columns = [column for column, _ in writable(other, relation, "INSERT")]
            for row in stored_rows(db, columns) if columns else []:
                # As it is, and with the numbers that the owner's next version and job will have.
                ahead = row | {key: row[key] + 1 for key in ("id", "uid", "version") if key in row}
                for values, action in itertools.product([row, ahead], ["", " ON CONFLICT DO NOTHING"]):
                    attempt(other, insertion(relation, values) + action, Jsonb(values))
                for key, column in itertools.product(["name", "name, version", "id", "uid", "job, batch"], columns):
                    upsert = f" ON CONFLICT ({key}) DO UPDATE SET {column} = DEFAULT WHERE false"
                    attempt(other, insertion(relation, row) + upsert, Jsonb(row))
        for table, call in itertools.product(["parcels", "points"], ["_lock_jobs", "_lock_points"]):
            table = db.value("SELECT %s::regclass::oid", f"{owner.role}.{table}")
            assert not attempt(other, f"SELECT warp.{call}({table})")
        assert db.value("SELECT count(*) FROM pg_locks WHERE locktype = 'advisory'") == 0

        owner.run("SET lock_timeout = '1ms'")
        owner.run("CALL warp.undo(1); SELECT warp.save('waves', warp.load('waves'))")
        owner.run("""CALL warp.run('parcels', 'geom', 'waves', '{"batch": 10}')""")
        owner.run("CALL warp.forget(%s)", *last_job(owner))
        owner.run("SELECT warp.attach('parcels', 'geom', 'waves'), warp.attach_survey('surveys', 'points')")
        owner.run(SURVEY.format(owner.role, n=2))
        # Any role may be about to use a model, which keeps it as a trigger would.
        with pytest.raises(psycopg.errors.InvalidParameterValue, match="in use by another transaction"):
            owner.run("SELECT warp.drop_model('waves')")


def test_no_value_that_a_role_can_store_harms_another(db, owner, other):
    numbers, stored = itertools.count(2), 0

    def store(statement, *parameters):
        nonlocal stored
        if attempt(other, statement, *parameters):
            stored += 1
            for reader, view in itertools.product(
                [db, owner], ["models", "jobs", "job_layers", "attachments", "undo_data"]
            ):
                reader.rows(f"TABLE warp.{view}")

    save_shift(other, "mine", 1)
    make_bricks(other, side=2)
    other.run("CALL warp.run('parcels', 'geom', 'mine')")
    role = other.value("SELECT current_user")
    templates = {}
    for (relation,) in db.rows(RELATIONS + " AND relname !~ 'dropped'"):
        if columns := writable(other, relation, "INSERT"):
            rows = stored_rows(db, [column for column, _ in columns])
            job = db.value("SELECT uid FROM warp._jobs WHERE model = 'mine'")
            templates[relation] = (columns, [row for row in rows if "mine" in str(row) or row.get("job") == job][:1])
    for relation, (columns, rows) in templates.items():
        for row, (column, sql_type) in itertools.product(rows, columns):
            for value in EXTREMES.get(sql_type, ["{}", "{{NULL}}"]):
                fresh = {key: next(numbers) for key in ("uid", "version", "batch") if key in row}
                fresh |= {"name": f"mine {next(numbers)}"} if "owner" in row else {}
                fresh |= {"id": None} if "id" in row else {}
                values = row | fresh | {column: value}
                store(insertion(relation, values), Jsonb(values))
    for (relation,) in db.rows(RELATIONS):
        for column, sql_type in writable(other, relation, "UPDATE"):
            for value in EXTREMES.get(sql_type, ["{}", "{{NULL}}"]):
                store(f"UPDATE {relation} SET {column} = %s::text::{sql_type}", value)
    assert stored > 80

    with db.server.create_database() as copy:
        restore(copy, client("pg_dump", db).stdout)
        assert copy.rows("TABLE warp.jobs") and copy.value(
            "SELECT count(*) FROM warp.models WHERE owner = %s::regrole", role
        )
        with copy.connect(owner.role) as restored:
            restored.run("CALL warp.undo(1)")
            assert contents(restored) == owner.original
            restored.run("CALL warp.run('parcels', 'geom', 'waves')")
            assert last_job(restored)[0] < 1000
