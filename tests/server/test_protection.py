"""warp.protect: what it refuses, what it lets through, and what it outlasts."""

from contextlib import contextmanager

import psycopg
import pytest
from cadastre import client, interrupt, restore
from parcels import contents, last_job, make_bricks, new_role, save_shift, save_waves

STONES = """
    CREATE TABLE stones (id int PRIMARY KEY, geom geometry, note text);
    INSERT INTO stones VALUES (1, 'POINT Z(20 10 400)'), (2, NULL);
    SELECT warp.protect('stones', 'geom')"""
RUN = "CALL warp.run('parcels', 'geom', 'east')"


@contextmanager
def held(pattern="protected"):
    with pytest.raises(psycopg.errors.RestrictViolation, match=pattern):
        yield


def test_only_moves_are_refused(db):
    db.run(STONES)
    for moved in ["ST_Translate(geom, 4e-15, 0)", "NULL", "'POINT EMPTY'", "ST_Point('NaN', 'NaN')"]:
        with held(r"POINT\(20 10 400\) would become"):
            db.run(f"UPDATE stones SET geom = {moved}")
    with held():
        db.run("INSERT INTO stones VALUES (1, 'POINT(0 0)') ON CONFLICT (id) DO UPDATE SET geom = excluded.geom")
    db.run("""
        UPDATE stones SET note = 'seen', geom = geom;
        UPDATE stones SET geom = ST_SetSRID(ST_Multi(ST_Translate(geom, 0, 0, 0.02)), 2056);
        UPDATE stones SET geom = 'POINT(1 1)' WHERE id = 2;
        INSERT INTO stones VALUES (3, 'POINT(2 2)');
        DELETE FROM stones WHERE id = 3""")
    with held():
        db.run("UPDATE stones SET geom = ST_SetSRID(geom, 21781)")
    db.run("SELECT warp.protect('stones', 'geom'), warp.unprotect('stones', 'geom'); UPDATE stones SET geom = NULL")
    assert db.rows("TABLE warp.protected") == []


def test_no_trigger_or_generated_column_gets_round_it(db):
    db.run(f"""
        {STONES};
        CREATE FUNCTION nudge() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.geom := ST_Point(0, 0); RETURN NEW; END';
        CREATE TRIGGER zz BEFORE UPDATE ON stones FOR EACH ROW EXECUTE FUNCTION nudge();
        CREATE TABLE listed (x float8, geom geometry GENERATED ALWAYS AS (ST_Point(x, 0)) STORED);
        CREATE TABLE heir () INHERITS (listed);
        CREATE TABLE round (geog geography);
        INSERT INTO heir VALUES (1);
        INSERT INTO round VALUES ('POINT(8 47)');
        SELECT warp.protect('listed', 'geom'), warp.protect('round', 'geog')""")
    for statement in [
        "UPDATE stones SET note = 'seen'",
        "UPDATE listed SET x = 2",
        "UPDATE round SET geog = 'POINT(8 48)'",
    ]:
        with held():
            db.run(statement)


@pytest.mark.parametrize("way", ["here", "restored"])
def test_it_outlasts_renames_partitioning_and_dumps(db, way):
    db.run(f"""
        {STONES};
        ALTER TABLE stones RENAME geom TO "The Place";
        ALTER TABLE stones RENAME TO early;
        CREATE TABLE marks (dropped int, LIKE early) PARTITION BY RANGE (id);
        ALTER TABLE marks DROP dropped;
        SELECT warp.protect('marks', 'The Place');
        ALTER TABLE marks ATTACH PARTITION early FOR VALUES FROM (0) TO (10);
        CREATE TABLE late PARTITION OF marks DEFAULT;
        INSERT INTO marks VALUES (11, 'POINT(5 5)')""")
    with db.connect() if way == "here" else db.server.create_database() as place:
        if way == "restored":
            restore(place, client("pg_dump", db).stdout)
        assert place.rows("SELECT tbl::text, col FROM warp.protected ORDER BY 1") == [
            ("early", "The Place"),
            ("marks", "The Place"),
        ]
        for table, key in [("early", "id"), ("late", "id"), ("marks", "id + 100"), ("marks", "id % 10 + 3")]:
            with held():
                place.run(f"""UPDATE {table} SET id = {key}, "The Place" = 'POINT(0 0)'""")
        place.run("UPDATE marks SET id = id + 100")


def test_only_the_owner_decides_and_a_refusal_shows_no_hidden_point(db, refused):
    db.run(f"{STONES}; GRANT UPDATE ON stones TO PUBLIC")
    with new_role(db) as other:
        for call in ["protect", "unprotect"]:
            with refused("must be owner"):
                other.run(f"SELECT warp.{call}('stones', 'geom')")
        with pytest.raises(psycopg.errors.RestrictViolation) as refusal:
            other.run("UPDATE stones SET geom = NULL")
        assert "20" not in refusal.value.diag.message_detail


@pytest.mark.parametrize(
    ("place", "is_refused"),
    [("POINT(0 0)", True), ("POINT(-0.0009 0)", True), ("POINT(7 0)", True), ("POINT(-0.0011 0)", False),
     ("POINT(7 5)", False), ("SRID=4326;POINT(0 0)", False)],
)  # fmt: skip
def test_a_job_may_not_leave_a_protected_point(db, place, is_refused):
    make_bricks(db, side=2)
    save_shift(db, "east", 1)
    db.run(f"{STONES}; DELETE FROM stones; INSERT INTO stones VALUES (1, '{place}')")
    assert db.value("SELECT warp.preview('parcels', 'geom', 'east')")["protected_rows"] == ["1"] * is_refused
    if is_refused:
        with held("id = 1\n"):
            db.run(RUN)
        db.run("SELECT warp.save('east', warp.pin('east', geom)) FROM stones")
    db.run(RUN)
    gap = db.value(
        "SELECT ST_Distance(ST_SetSRID(s.geom, 0), ST_Boundary(p.geom)) FROM stones AS s JOIN parcels AS p USING (id)"
    )
    assert (gap < 0.001) == is_refused


def test_pinning_a_model_that_has_run_does_not_let_it_run_again(db, refused):
    make_bricks(db, side=4)
    save_waves(db, "east", "parcels", cells=3)
    db.run(f"{RUN}; {STONES}; SELECT warp.save('east', warp.pin('east', ST_Collect(geom))) FROM stones")
    with refused("already run"):
        db.run(RUN)


def test_another_owners_points_do_not_bind_a_job(db):
    make_bricks(db, side=2)
    save_shift(db, "east", 1)
    with new_role(db) as other:
        other.run(STONES)
    db.run(RUN)


def test_a_job_on_the_points_themselves(db):
    db.run(f"{STONES}; ALTER TABLE stones ADD other geometry")
    save_shift(db, "east", 1)
    save_shift(db, "reframe", 1000, target_srid=2056)
    for call in ["'geom', 'east'", "'geom', 'reframe'", """'other', 'east', '{"into": "geom"}'"""]:
        with held():
            db.run(f"CALL warp.run('stones', {call})")
    db.run("""CALL warp.run('stones', 'geom', 'reframe', '{"into": "other"}')""")
    db.run("SELECT warp.unprotect('stones', 'geom'); CALL warp.run('stones', 'geom', 'east')")
    db.run("SELECT warp.protect('stones', 'geom')")
    assert last_job(db, "can_undo") == (False,)


@pytest.mark.parametrize("change", ["UPDATE parcels SET geom = 'POINT(-5 -5)' WHERE id = 450", "protect"])
def test_what_changes_during_a_job_is_checked_too(db, change):
    make_bricks(db)
    save_shift(db, "waves", 1000)
    db.run(f"{STONES}; DELETE FROM stones; INSERT INTO stones VALUES (1, 'POINT(-5 -5)')")
    interrupt(db)
    db.run(
        "INSERT INTO stones SELECT 2, ST_Points(geom) FROM parcels WHERE id = 450" if change == "protect" else change
    )
    before = contents(db)[449]
    with held():
        db.run("""CALL warp.run('parcels', 'geom', 'waves', '{"batch": 50}')""")
    assert contents(db)[449] == before


def test_the_survey_trigger_adds_to_a_protected_table(db):
    db.run("""
        CREATE TABLE points (point_id int PRIMARY KEY, geom geometry);
        INSERT INTO points VALUES (1, 'POINT(100 100)'), (2, 'POINT(110 100)');
        CREATE TABLE surveys (survey_id int, point_id int, geom geometry);
        SELECT warp.attach_survey('surveys', 'points'), warp.protect('points', 'geom');
        INSERT INTO surveys VALUES (1, 1, 'POINT(0 0)'), (1, 2, 'POINT(10 0)'), (1, 3, 'POINT(5 5)')""")
    assert db.value("SELECT ST_AsText(geom, 6) FROM points WHERE point_id = 3") == "POINT(105 105)"
