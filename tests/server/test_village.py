"""One job over a whole cadastre, with its control points protected."""

import psycopg
import pytest
from cadastre import client, restore
from parcels import Background, last_job, wait_until
from village import (
    LAYERS,
    TABLES,
    make_village,
    new_overlaps,
    off_the_millimetre,
    save_rough_field,
    snapshot,
    widest_opening,
    worst_label,
)

RUN = f"""CALL warp.run_layers('{LAYERS}', 'rough', '{{"grid": 0.001}}')"""
IN_BATCHES = f"""CALL warp.run_layers('{LAYERS}', 'rough', '{{"grid": 0.001, "batch": 60}}')"""


@pytest.fixture(params=["generated", "real"])
def village(db, data, request):
    """Its rows before any job."""
    make_village(db, data("village") if request.param == "real" else None)
    save_rough_field(db, "rough")
    return snapshot(db)


def after_one_job(db):
    with db.connection.transaction(force_rollback=True):
        db.run(RUN)
        return snapshot(db)


def stall(db, holder, building):
    """Starts the job, which goes on until it needs a building that `holder` has locked."""
    holder.run("BEGIN")
    holder.run("SELECT FROM av.buildings WHERE id = %s FOR UPDATE", building)
    worker = Background(db, IN_BATCHES)
    worker.wait_until_blocked(db)
    return worker


def unwarped_building(db):
    """One from the middle of those that are left."""
    rows = db.rows("SELECT id FROM av.buildings AS a JOIN before.buildings AS b USING (id, geom) ORDER BY geom")
    return rows[len(rows) // 2][0]


def test_the_village_stays_whole_and_comes_back(db, village):
    preview = db.value("""SELECT warp.preview_layers(%s, 'rough', '{"grid": 0.001}')""", LAYERS)
    db.run(RUN)
    assert db.warnings == []
    assert snapshot(db)["control_points"] == village["control_points"]
    contacts, opening, in_cusps = widest_opening(db, """warp.apply({}, 'rough', '{{"grid": 0.001}}')""")
    assert contacts > 1000 and opening <= 0.001
    # There the two sides are rounded to neighbouring points of the grid.
    assert in_cusps <= 0.001 * 2**0.5
    assert new_overlaps(db)[0][0] <= 1e-4, new_overlaps(db)[:10]
    miss, turn = worst_label(db, "rough")
    assert miss <= 0.01 and turn > 0.1
    assert off_the_millimetre(db) == 0

    assert db.rows("SELECT id, tbl, state, rows_done, rows_changed, can_undo FROM warp.jobs") == [
        (1, None, "done", preview["rows"], preview["rows_changed"], True)
    ]
    layers = db.rows(
        "SELECT tbl::text, col, rows_total, rows_changed FROM warp.job_layers WHERE job = 1 ORDER BY layer"
    )
    assert layers == [(each["table"], each["column"], each["rows"], each["rows_changed"]) for each in preview["layers"]]
    assert {layer[0]: layer[2] for layer in layers} == {f"av.{table}": len(village[table]) for table in TABLES[:-1]}
    db.run("CALL warp.undo(1)")
    assert snapshot(db) == village


def test_a_job_for_each_table_would_open_it(db):
    make_village(db)
    save_rough_field(db, "rough")
    for table in TABLES[:-1]:
        db.run(f"CALL warp.run('av.{table}', 'geom', 'rough')")
    assert widest_opening(db, "warp.apply({}, 'rough')")[1] > 0.005


def test_a_job_that_is_killed_again_and_again_comes_to_the_same(db, village):
    expected, done = after_one_job(db), []
    for kill in ["pg_terminate_backend", "pg_cancel_backend", "pg_terminate_backend"]:
        with db.connect() as holder:
            worker = stall(db, holder, unwarped_building(db))
            db.run(f"SELECT {kill}({worker.pid})")
            assert worker.finish()
        done += last_job(db, "rows_done")
        # Each area has been committed in all its layers, or in none.
        assert db.rows("SELECT batch FROM warp._batches GROUP BY 1 HAVING count(DISTINCT done_at IS NULL) > 1") == []
    assert 0 < done[-1] < last_job(db, "rows_total")[0]
    assert db.value("SELECT count(*) FROM warp.job_layers WHERE rows_done BETWEEN 1 AND rows_total - 1") >= 5
    db.run(IN_BATCHES)
    assert snapshot(db) == expected
    db.run("CALL warp.undo(%s)", *last_job(db))
    assert snapshot(db) == village


def test_two_connections_come_to_the_same(db, village):
    expected = after_one_job(db)
    with db.connect() as holder:
        first = stall(db, holder, unwarped_building(db))
        second = Background(db, IN_BATCHES)
        wait_until(lambda: last_job(db, "rows_total - rows_done")[0] <= 60)
    assert (first.finish(), second.finish()) == (None, None)
    assert snapshot(db) == expected
    db.run("CALL warp.undo(%s)", *last_job(db))
    assert snapshot(db) == village


def test_an_unfinished_job_goes_on_from_a_dump(db):
    make_village(db)
    save_rough_field(db, "rough")
    original, expected = snapshot(db), after_one_job(db)
    with db.connect() as holder:
        worker = stall(db, holder, unwarped_building(db))
        db.run(f"SELECT pg_cancel_backend({worker.pid})")
        assert worker.finish()
    with db.server.create_database() as copy:
        assert b"WARNING" not in restore(copy, client("pg_dump", db).stdout).stderr
        for view in ["warp.protected", "warp.job_layers"]:
            assert copy.rows(f"SELECT v::text FROM {view} AS v ORDER BY 1") == db.rows(
                f"SELECT v::text FROM {view} AS v ORDER BY 1"
            )
        copy.run(IN_BATCHES)
        assert snapshot(copy) == expected
        copy.run("CALL warp.undo(%s)", *last_job(copy))
        assert snapshot(copy) == original


def test_three_campaigns_leave_the_protected_points(db, village):
    on_points = """
        SELECT c.id, p.id
        FROM av.control_points AS c JOIN av.parcels AS p ON ST_DWithin(c.geom, ST_Boundary(p.geom), 0.001)
        ORDER BY 1, 2"""
    touching, last = db.rows(on_points), village
    for seed in [0.1, 0.2, 0.3]:
        save_rough_field(db, "rough", seed)
        db.run(RUN)
        assert snapshot(db)["parcels"] != last["parcels"]
        last = snapshot(db)
        assert last["control_points"] == village["control_points"]
        assert db.rows(on_points) == touching != []
    db.run("CALL warp.undo(3); CALL warp.undo(2); CALL warp.undo(1)")
    assert snapshot(db) == village


@pytest.mark.parametrize("call", [RUN, IN_BATCHES], ids=["at once", "in batches"])
def test_a_model_without_pins_is_refused_and_the_hint_mends_it(db, village, call):
    save_rough_field(db, "rough", pinned=False)
    preview = db.value("SELECT warp.preview_layers(%s, 'rough')", LAYERS)
    assert preview["protected"] == sum(layer["protected"] for layer in preview["layers"]) > 0
    with pytest.raises(psycopg.errors.RestrictViolation, match="off protected points") as refusal:
        db.run(call)
    assert snapshot(db) == village and db.rows("TABLE warp.jobs") == []
    db.run(refusal.value.diag.message_hint.partition(": ")[2])
    db.run(call)
    assert snapshot(db)["parcels"] != village["parcels"]
