"""An error that a user causes tells of the user's code, and not of ours."""

import psycopg
import pytest
from parcels import make_bricks, save_shift

RUN = "CALL warp.run('parcels', 'geom', 'east', '{}')"
MISTAKES = [
    "SELECT warp.save('', warp.load('east'))",
    "SELECT warp.drop_model('west')",
    "SELECT warp.reassign(NULL, NULL)",
    "SELECT warp.apply('POINT(0 0)', 'west')",
    "SELECT warp.attach('parcels', 'id', 'east')",
    "SELECT warp.detach('parcels', 'geom')",
    "SELECT warp.attach_survey('surveys', 'points', '{\"method\": \"magic\"}')",
    "SELECT warp.detach_survey('parcels')",
    "SELECT warp.survey_model('parcels', 1)",
    "INSERT INTO surveys VALUES (1, 1, 'POINT(0 0)')",
    "INSERT INTO surveys VALUES (NULL, 1, 'POINT(0 0)')",
    "SELECT warp.preview('odd', 'geom', 'east')",
    "CALL warp.run('odd', 'geom', 'east')",
    RUN,
    RUN.replace("{}", '{"batch": 1}'),
    RUN.replace("{}", '{"bach": 1}'),
    "CALL warp.undo(99)",
    "CALL warp.forget(99)",
]


def error_of(db, statement):
    with pytest.raises(psycopg.Error) as caught:
        db.run(statement)
    return caught.value.diag


@pytest.fixture
def db(db):
    save_shift(db, "east", 1000)
    make_bricks(db, side=2)
    db.run("""
        ALTER TABLE parcels ADD CONSTRAINT near CHECK (ST_XMin(geom) < 1020);
        CREATE TABLE odd (id int PRIMARY KEY, geom geometry);
        INSERT INTO odd VALUES (1, 'SRID=4326;POINT(0 0)');
        CREATE TABLE points (point_id int PRIMARY KEY, geom geometry);
        CREATE TABLE surveys (survey_id int, point_id int, geom geometry);
        SELECT warp.attach_survey('surveys', 'points')""")
    return db


def test_no_statement_of_ours_is_shown(db):
    for statement in MISTAKES:
        error = error_of(db, statement)
        assert error.sqlstate[:2] in ("22", "23", "42"), statement
        assert len(error.context or "") < 250 and error.internal_query is None, statement


def test_an_error_keeps_its_fields_and_the_users_frames(db):
    error = error_of(db, f"DO $$ BEGIN {RUN}; END $$")
    assert (error.sqlstate, error.table_name, error.constraint_name) == ("23514", "parcels", "near")
    assert error.context == f'SQL statement "{RUN}"\nPL/pgSQL function inline_code_block line 1 at CALL'

    db.run("""
        CREATE FUNCTION veto() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            BEGIN PERFORM 1 / 0; EXCEPTION WHEN division_by_zero THEN RAISE NOTICE 'never mind'; END;
            RAISE 'no' USING ERRCODE = 'ZZ001', HINT = 'Ask first.', COLUMN = 'geom';
        END $$;
        CREATE TRIGGER veto BEFORE UPDATE ON parcels FOR EACH ROW EXECUTE FUNCTION veto()""")
    error = error_of(db, RUN)
    assert (error.sqlstate, error.message_hint, error.column_name) == ("ZZ001", "Ask first.", "geom")
    assert error.context == "PL/pgSQL function veto() line 3 at RAISE"
    db.run("SET client_min_messages = debug1")
    assert "warp._write_batch" in error_of(db, RUN).context


def test_a_commit_that_fails_between_batches(db):
    db.run("""
        ALTER TABLE parcels DROP CONSTRAINT near;
        CREATE FUNCTION veto() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'too late'; END $$;
        CREATE CONSTRAINT TRIGGER veto AFTER UPDATE ON parcels INITIALLY DEFERRED
            FOR EACH ROW EXECUTE FUNCTION veto()""")
    in_batches = RUN.replace("{}", '{"batch": 1}')
    for statement in (in_batches, f"DO $$ BEGIN {in_batches}; END $$"):
        error = error_of(db, statement)
        assert error.message_primary == "too late" and error.context.startswith("PL/pgSQL function veto()")
    assert db.value("SELECT rows_done FROM warp.jobs") == 0
