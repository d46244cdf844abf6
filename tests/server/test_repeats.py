"""Never twice, never half: scripts run again, and tables that change under an unfinished job."""

import pytest
from cadastre import IN_BATCHES, interrupt
from parcels import Background, contents, make_bricks, new_role, save_shift

RUN = "CALL warp.run('parcels', 'geom', 'waves')"
SWAP = """
    CREATE TABLE copy (LIKE parcels INCLUDING ALL); INSERT INTO copy TABLE parcels;
    {}; ALTER TABLE copy RENAME TO parcels"""
NET = """
    FROM generate_series(0, 600, 100) AS x, generate_series(0, 300, 100) AS y,
        ST_Point(x, y) AS source, ST_Point(x + 0.3 + sin(y) / 9, y + cos(x) / 9) AS target"""


@pytest.fixture
def wall(db):
    """900 parcels, a copy of them, and a model that takes them 1,000 east."""
    make_bricks(db)
    db.run("ALTER TABLE parcels ADD born int; UPDATE parcels SET born = id; CREATE TABLE backup AS TABLE parcels")
    save_shift(db, "waves", 1000)
    return db


def warps(db):
    """How many rows have been warped how often."""
    query = """
        SELECT ((ST_XMin(p.geom) - ST_XMin(b.geom)) / 1000)::int, count(*)
        FROM parcels AS p JOIN backup AS b USING (born) GROUP BY 1"""
    return dict(db.rows(query))


def some(db, count, warped):
    query = "SELECT id FROM parcels WHERE (ST_XMin(geom) >= 1000) = %s ORDER BY id LIMIT %s"
    return [key for (key,) in db.rows(query, warped, count)]


@pytest.mark.parametrize(
    ("fit", "is_same"),
    [
        ("warp.fit(source, target, 'tin')", True),
        ("warp.fit(source, target, 'tin', '{\"snap\": 1e-9}')", True),
        ("warp.fit(source, ST_SnapToGrid(target, 1e-6), 'tin')", True),
        ("warp.fit(source, target, 'tps')", False),
        ("warp.fit(source, ST_Translate(target, 0.002 * (x = 600 AND y = 0)::int, 0), 'tin')", False),
        ("warp.inverse(warp.fit(source, target, 'tin'))", False),
    ],
)
@pytest.mark.parametrize("name", ["waves", "other"])
def test_the_guard_goes_by_what_a_model_does(db, refused, fit, is_same, name):
    make_bricks(db, side=10)
    db.run(f"SELECT warp.save('waves', warp.fit(source, target, 'tin')) {NET}; {RUN}")
    once = contents(db)
    db.run(f"SELECT warp.save('{name}', {fit}) {NET}")
    if is_same:
        with refused("does the same as version 1"):
            db.run(f"CALL warp.run('parcels', 'geom', '{name}')")
        assert contents(db) == once
    db.run(f"CALL warp.run('parcels', 'geom', '{name}', jsonb_build_object('again', {is_same}))")
    assert contents(db) != once


def test_the_guard_outlasts_the_model(wall, refused):
    wall.run(f"{RUN}; SELECT warp.drop_model('waves')")
    wall.run("SELECT warp.save('two', warp.fit('MULTIPOINT(0 0, 8 0)', 'MULTIPOINT(1000 0, 1008 0)', 'translation'))")
    with refused("already run"):
        wall.run("CALL warp.run('parcels', 'geom', 'two')")
    save_shift(wall, "west", -1000)
    wall.run("CALL warp.run('parcels', 'geom', 'west')")
    assert warps(wall) == {0: 900}


def test_the_same_fit_counts_as_the_same_where_its_result_differs(db, refused):
    """Without an SRID, degrees are fitted as a plane, as release 0.1.0 fitted them with one too."""
    save = """
        SELECT warp.save('waves', warp.fit(ST_Point(x, y, {0}), ST_Point(x + sin(x * y) / 1e5, y, {0})))
        FROM generate_series(0, 3) AS x, generate_series(60, 63) AS y"""
    db.run("CREATE TABLE parcels (id int PRIMARY KEY, geom geometry)")
    db.run("INSERT INTO parcels VALUES (1, 'POINT(0.5 61.5)')")
    db.run(f"{save.format(0)}; {RUN}; {save.format(4326)}")
    image = "SELECT ST_X(warp.apply(ST_Point(0.5, 61.5, %s), warp.load('waves', %s)))"
    assert abs(db.value(image, 0, 1) - db.value(image, 4326, 2)) > 1e-7
    db.run("UPDATE parcels SET geom = ST_SetSRID(geom, 4326)")
    with refused("already run"):
        db.run(RUN)


def test_small_shifts_and_separate_areas_are_different_models(db):
    db.run("CREATE TABLE parcels (id int PRIMARY KEY, geom geometry); INSERT INTO parcels VALUES (1, 'POINT(5 5)')")
    # In degrees without an SRID, these are a metre and two.
    for shift in (1e-5, 2e-5):
        save_shift(db, "waves", shift)
        db.run(RUN)
    for x in (0, 5000):
        db.run(
            f"SELECT warp.save('waves', warp.confine(warp.load('waves', 1), ST_MakeEnvelope({x}, 0, {x + 10}, 10), 1))"
        )
        db.run(RUN)
    assert db.value("SELECT ST_X(geom) FROM parcels") == pytest.approx(5.00004, abs=1e-12)


@pytest.mark.parametrize("call", [IN_BATCHES, RUN])
def test_a_reloaded_table_is_refused_and_the_hint_leads_out(wall, refused, call):
    interrupt(wall)
    wall.run("TRUNCATE parcels; INSERT INTO parcels TABLE backup")
    with refused(r"(?s)cannot go on.*warp\.undo\(1\)"):
        wall.run(call)
    assert warps(wall) == {0: 900}
    wall.run("CALL warp.undo(1)")
    wall.run(call)
    assert warps(wall) == {1: 900}


def test_a_table_reloaded_between_two_batches_is_refused(wall):
    with wall.connect() as holder:
        holder.run("BEGIN; SELECT FROM parcels WHERE id = 450 FOR UPDATE")
        worker = Background(wall, IN_BATCHES)
        worker.wait_until_blocked(wall)
        holder.run("TRUNCATE parcels; INSERT INTO parcels TABLE backup; COMMIT")
    assert "cannot go on" in str(worker.finish())
    wall.run("CALL warp.undo(1)")
    assert warps(wall) == {0: 900}


def test_a_part_that_is_reloaded_is_refused_and_a_few_rows_are_named(wall, refused):
    interrupt(wall)
    warped = some(wall, 900, warped=True)
    reload = "UPDATE parcels AS p SET geom = b.geom FROM backup AS b WHERE b.id = p.id AND p.id = ANY (%s)"
    with refused("cannot go on"), wall.connection.transaction():
        wall.run(reload, warped[::4])
        wall.run(RUN)
    wall.run(reload, warped[:1])
    wall.run(IN_BATCHES)
    assert warps(wall) == {0: 1, 1: 899}
    assert wall.warnings[0].endswith(f"stay unwarped: id = {warped[0]}")


def test_a_renumbered_table_is_refused_until_it_has_its_keys_back(wall, refused):
    interrupt(wall)
    reverse = "UPDATE parcels SET id = -id; UPDATE parcels SET id = 901 + id"
    before = warps(wall)
    wall.run(reverse)
    with refused("cannot go on"):
        wall.run(IN_BATCHES)
    assert warps(wall) == before
    wall.run(reverse)
    wall.run(IN_BATCHES)
    assert warps(wall) == {1: 900}


def test_a_renumbered_table_is_not_warped_twice_even_on_request(wall):
    interrupt(wall)
    wall.run("UPDATE parcels SET id = -id; UPDATE parcels SET id = 901 + id")
    wall.run(IN_BATCHES.replace('"batch"', '"keep_edited": true, "batch"'))
    assert warps(wall).keys() == {0, 1} and any("under another key" in warning for warning in wall.warnings)


def test_two_rows_that_change_keys(wall):
    interrupt(wall)
    (done,), (due,) = some(wall, 1, warped=True), some(wall, 1, warped=False)
    wall.run(f"UPDATE parcels SET id = -id WHERE id IN ({done}, {due})")
    wall.run(f"UPDATE parcels SET id = {done + due} + id WHERE id < 0")
    wall.run(IN_BATCHES)
    assert warps(wall) == {0: 1, 1: 899}
    assert wall.warnings[0].endswith(f"under another key: id = {due}")


def test_everyday_edits_do_not_stop_a_job(wall):
    interrupt(wall)
    warped = some(wall, 900, warped=True)
    wall.run("UPDATE parcels SET geom = ST_Reverse(geom) WHERE id = ANY (%s)", warped[::5])
    wall.run("DELETE FROM parcels WHERE id = ANY (%s)", warped[1::5])
    wall.run(IN_BATCHES)
    assert warps(wall).keys() == {1} and wall.warnings == []


def test_a_trigger_that_writes_each_row_again_does_not_stop_a_job(wall):
    wall.run("""
        CREATE FUNCTION turn() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN UPDATE parcels SET geom = ST_Reverse(geom) WHERE id = NEW.id; RETURN NULL; END';
        CREATE TRIGGER turn AFTER UPDATE ON parcels
            FOR EACH ROW WHEN (pg_trigger_depth() = 0) EXECUTE FUNCTION turn()""")
    wall.run(IN_BATCHES)
    assert warps(wall) == {1: 900}


SWAPS = {
    "dropped": SWAP.format("DROP TABLE parcels"),
    "set aside": SWAP.format("ALTER TABLE parcels RENAME TO former"),
    "column dropped": "ALTER TABLE parcels ADD g geometry; UPDATE parcels SET g = geom; ALTER TABLE parcels DROP geom;"
    "ALTER TABLE parcels RENAME g TO geom",
    "column set aside": "ALTER TABLE parcels RENAME geom TO former; ALTER TABLE parcels ADD geom geometry;"
    "UPDATE parcels SET geom = former",
}


@pytest.mark.parametrize("swap", SWAPS)
@pytest.mark.parametrize("stage", ["unfinished", "done", "forgotten"])
def test_a_copy_that_takes_a_tables_place_needs_again(wall, refused, swap, stage):
    interrupt(wall) if stage == "unfinished" else wall.run(RUN)
    if stage == "forgotten":
        wall.run("CALL warp.forget(1)")
    before = warps(wall)
    wall.run(SWAPS[swap])
    save_shift(wall, "waves", 1000)
    with refused('job 1(?s:.*)"again"'):
        wall.run(IN_BATCHES)
    wall.run(IN_BATCHES.replace('"batch"', '"again": true, "batch"'))
    assert warps(wall) == {times + 1: count for times, count in before.items()}


def test_an_orphan_guards_every_table_of_its_owner_until_it_is_forgotten(db, refused):
    with new_role(db) as owner:
        role = owner.value("SELECT current_user")
        make_bricks(owner)
        save_shift(owner, "waves", 1000)
        db.run(f"ALTER DATABASE {db.name} SET search_path = {role}, public; SET search_path = {role}, public")
        interrupt(db)
        owner.run("CREATE TABLE moved AS SELECT -id AS id, geom FROM parcels; DROP TABLE parcels")
        owner.run("ALTER TABLE moved ADD PRIMARY KEY (id)")
        with refused("left unfinished"):
            owner.run("CALL warp.run('moved', 'geom', 'waves')")
        owner.run("CALL warp.forget(1)")
        make_bricks(owner, "unrelated", side=2)
        owner.run("CALL warp.run('unrelated', 'geom', 'waves')")


def test_another_roles_orphan_does_not_hold_up_a_superuser(db):
    save_shift(db, "waves", 1000)
    with new_role(db) as other:
        make_bricks(other)
        interrupt(other)
        other.run("DROP TABLE parcels")
    make_bricks(db, side=2)
    db.run(RUN)


def test_a_staging_table_is_warped_afresh_each_time(wall):
    for _ in range(2):
        wall.run(RUN)
        assert warps(wall) == {1: 900}
        wall.run("DROP TABLE parcels; CREATE TABLE parcels AS TABLE backup; ALTER TABLE parcels ADD PRIMARY KEY (id)")
