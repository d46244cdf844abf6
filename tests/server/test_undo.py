"""What an undo keeps, and when warp.jobs says that one is possible."""

import psycopg
import pytest
from cadastre import interrupt
from parcels import contents, last_job, make_bricks, save_shift, save_waves

RUN = "CALL warp.run('parcels', 'geom', 'waves')"
KEEP_EDITED = """CALL warp.undo(1, '{"keep_edited": true}')"""
PUT_BACK = "UPDATE parcels AS p SET geom = w.geom FROM warped AS w WHERE w.id = p.id AND p.id <= %s"


@pytest.fixture
def original(db):
    """The rows of a table before the job that has warped it."""
    make_bricks(db, side=6)
    rows = contents(db)
    save_waves(db, "waves", "parcels")
    db.run("""CALL warp.run('parcels', 'geom', 'waves', '{"batch": 10}')""")
    db.run("CREATE TABLE warped AS TABLE parcels")
    return rows


@pytest.mark.parametrize(("rounded", "state"), [(36, "done"), (3, "undone")])
def test_rows_that_are_not_restored_keep_their_undo_data(db, original, refused, rounded, state):
    db.run("UPDATE parcels SET geom = ST_SnapToGrid(geom, 0.001) WHERE id <= %s", rounded)
    db.run(KEEP_EDITED)
    assert contents(db)[rounded:] == original[rounded:]
    assert last_job(db, "state, can_undo, rows_changed") == (state, True, 36)
    assert db.rows("SELECT job, row_count FROM warp.undo_data") == [(1, rounded)]
    with refused("already run"):
        db.run(RUN)

    db.run(PUT_BACK, rounded)
    db.run("CALL warp.undo(1)")
    assert contents(db) == original
    assert last_job(db, "state, can_undo") == ("undone", False) and db.rows("TABLE warp._batches") == []
    db.run(RUN)


def test_a_row_under_another_key_keeps_its_undo_data_until_it_is_forgotten(db, original, refused):
    db.run("UPDATE parcels SET id = -id WHERE id <= 2; CALL warp.undo(1)")
    with refused("did not restore"):
        db.run(RUN)
    db.run("UPDATE parcels SET id = 2 WHERE id = -2; CALL warp.undo(1)")
    assert contents(db)[1:] == original[1:]
    assert db.value("SELECT row_count FROM warp.undo_data") == 1
    db.run("CALL warp.forget(1)")
    assert db.rows("TABLE warp._batches") == []


def test_an_unfinished_job_whose_rows_are_all_replaced_can_be_ended(db, refused):
    make_bricks(db)
    save_shift(db, "waves", 1000)
    interrupt(db)
    db.run("UPDATE parcels SET geom = ST_Reverse(geom)")
    db.run(KEEP_EDITED)
    assert last_job(db, "state") == ("abandoned",)
    with refused("on part of column"):
        db.run(RUN)


def patch(x):
    area = f"ST_MakeEnvelope({x}, 0, {x + 30}, 30)"
    return f"""
        SELECT warp.save('patch', warp.confine(warp.load('far'), {area}, 1));
        CALL warp.run('parcels', 'geom', 'patch')"""


INTO = """CALL warp.run('parcels', 'geom', 'far', '{"into": "new"}')"""
IN_PLACE = "CALL warp.run('parcels', 'geom', 'far')"
AFTERMATHS = [
    (IN_PLACE, "SELECT", True),
    (IN_PLACE, "ALTER TABLE parcels RENAME geom TO shape; ALTER TABLE parcels RENAME TO lots", True),
    (IN_PLACE, "DROP TABLE parcels", False),
    (IN_PLACE, "ALTER TABLE parcels DROP CONSTRAINT parcels_pkey", False),
    (IN_PLACE, "ALTER TABLE parcels ALTER geom TYPE text", False),
    (IN_PLACE, "ALTER TABLE parcels ALTER geom TYPE geometry(Polygon)", True),
    (IN_PLACE, "ALTER TABLE parcels ALTER geom TYPE geometry(PolygonZ) USING ST_Force3D(geom)", False),
    (IN_PLACE, "CREATE RULE loud AS ON UPDATE TO parcels DO ALSO NOTIFY parcels", False),
    (IN_PLACE, patch(0), False),
    (IN_PLACE, patch(0) + "; CALL warp.forget(2)", False),
    (IN_PLACE, patch(0) + "; CALL warp.undo(2)", True),
    (patch(0), patch(90), True),
    (patch(0), patch(10), False),
    (INTO, "ALTER TABLE parcels DROP geom; ALTER TABLE parcels RENAME new TO geom", False),
    (INTO, "ALTER TABLE parcels ALTER new SET NOT NULL", False),
    (INTO, "ALTER TABLE parcels ALTER geom SET NOT NULL", True),
]


def test_can_undo_is_true_just_where_an_undo_works(db):
    make_bricks(db, side=6)
    save_shift(db, "far", 0.3, 0.2)
    db.run("ALTER TABLE parcels ADD new geometry")
    for job, aftermath, expected in AFTERMATHS:
        db.run("ALTER SEQUENCE warp._job_ids RESTART")
        with db.connection.transaction(force_rollback=True):
            db.run(f"{job}; {aftermath}")
            said = db.row(
                "SELECT can_undo, obstacle IS NULL FROM warp.jobs JOIN warp.undo_data ON job = id WHERE id = 1"
            )
            try:
                works = bool(db.run("CALL warp.undo(1)"))
            except psycopg.Error:
                works = False
        assert (*said, works) == (expected,) * 3, aftermath
