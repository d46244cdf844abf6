"""How the upgrade script is derived from sql/."""

import subprocess

import pytest

from harness import PROJECT

RELEASE = """
CREATE TABLE t (a int);
CREATE TABLE t2 (a int);
CREATE VIEW v AS SELECT 1;"""
SCHEMA = """\\echo It's not for psql; \\quit
CREATE TABLE t (a int, b int);
CREATE TABLE t2
    (a int); -- It's the same; but for the layout.
CREATE VIEW v AS SELECT 1;
CREATE RULE r AS ON INSERT TO v DO (SELECT ';'; SELECT 2 AS "it's");
CREATE FUNCTION f(a text DEFAULT 'x, y)') RETURNS int BEGIN ATOMIC SELECT CASE WHEN true THEN 1 END; SELECT 2; END;
COMMENT ON FUNCTION f IS 'it''s -- f';
DO $do$ BEGIN EXECUTE $$CREATE VIEW w AS SELECT 1; CREATE TABLE t ()$$; -- it's
END $do$;
"""


@pytest.fixture
def derive(tmp_path):
    def run(migrations, schema=SCHEMA):
        command = ["awk", "-f", PROJECT / "scripts/derive-upgrade.awk"]
        for part, text in {"release": RELEASE, "migrations": migrations, "schema": schema}.items():
            (tmp_path / part).write_text(text)
            command += [f"part={part}", tmp_path / part]
        return subprocess.run(command, capture_output=True, text=True)

    return run


def test_statements_are_replaced_migrated_left_out_or_kept(derive):
    done = derive("-- After: CREATE VIEW v\nC;\n-- In place of: CREATE TABLE t\nA;\n-- Before: CREATE VIEW v\nB;\n")
    assert done.returncode == 0
    assert [line for line in done.stdout.splitlines()[1:] if line and not line.startswith("--")] == [
        "A;",
        "B;",
        "CREATE OR REPLACE VIEW v AS SELECT 1;",
        "C;",
        *(line.replace("CREATE", "CREATE OR REPLACE") for line in SCHEMA.splitlines()[5:7]),
        "COMMENT ON FUNCTION f(a text) IS 'it''s -- f';",
        *SCHEMA.splitlines()[8:],
    ]


@pytest.mark.parametrize(
    ("migrations", "schema", "message"),
    [
        ("-- Before: CREATE VIEW w\n", SCHEMA, 'migrations:1: 0 statements of sql/ begin with "CREATE VIEW w"'),
        ("\n-- After: CREATE TABLE\n", SCHEMA, "migrations:2: 2 statements"),
        ("-- Instead: CREATE VIEW v\nA;\n", SCHEMA, "migrations:2: no "),
        ("", SCHEMA + "SELECT 'it;\n", "schema: the last statement does not end"),
    ],
)
def test_a_mistake_fails_the_build(derive, migrations, schema, message):
    done = derive(migrations, schema)
    assert done.returncode == 1 and message in done.stderr
