"""warp.attach: where the trigger reads from, and switching a table that is in use."""

import re

import pytest
from cadastre import restore
from parcels import make_bricks, save_shift

from harness import PROJECT

FOLLOW = """'{"from": "measured", "follow": true}'"""


def test_a_generated_column_is_read_as_it_will_be_stored(db):
    save_shift(db, "m", 1, 2)
    db.run(f"""
        CREATE TABLE marks (
            dropped int, x float8, y float8, geom geometry(Point),
            measured geometry GENERATED ALWAYS AS (ST_Point(x, y)) STORED);
        ALTER TABLE marks DROP dropped;
        SELECT warp.attach('marks', 'geom', 'm', {FOLLOW});
        INSERT INTO marks (x, y) VALUES (10, 20), (30, 40), (NULL, 0);
        UPDATE marks SET x = 50 WHERE x = 30""")
    with db.connection.cursor().copy("COPY marks (x, y) FROM STDIN") as copy:
        copy.write("".join(f"{x}\t0\n" for x in range(100, 2100)))
    assert db.rows("SELECT ST_AsText(geom) FROM marks WHERE (x < 100) IS NOT FALSE ORDER BY x") == [
        ("POINT(11 22)",),
        ("POINT(51 42)",),
        (None,),
    ]
    assert db.value("SELECT count(*) FROM marks WHERE geom = ST_Translate(measured, 1, 2)") == 2002


@pytest.mark.parametrize(
    "move",
    [
        "UPDATE whole SET district = 2",
        "DO $$ BEGIN UPDATE whole SET district = 2; END $$",
        "WITH moved AS (UPDATE whole SET district = 2) SELECT",
        "MERGE INTO whole USING (SELECT) AS s ON true WHEN MATCHED THEN UPDATE SET district = 2",
    ],
)
def test_attached_tables_that_become_partitions(db, move):
    save_shift(db, "m", 1)
    db.run(f"""
        CREATE TABLE one (district int, geom geometry);
        CREATE TABLE two (LIKE one);
        SELECT warp.attach('one', 'geom', 'm'), warp.attach('two', 'geom', 'm');
        CREATE TABLE whole (LIKE one) PARTITION BY LIST (district);
        ALTER TABLE whole ATTACH PARTITION one FOR VALUES IN (1);
        ALTER TABLE whole ATTACH PARTITION two FOR VALUES IN (2);
        INSERT INTO whole VALUES (1, 'POINT(0 0)');
        {move}""")
    assert db.value("SELECT ST_X(geom) FROM two") == 1
    # What an UPDATE inserts by other means is new.
    db.run("""
        CREATE FUNCTION add() RETURNS int LANGUAGE sql AS $$ INSERT INTO whole VALUES (1, 'POINT(10 0)') RETURNING 2 $$;
        UPDATE two SET district = add();
        WITH added AS (INSERT INTO whole VALUES (1, 'POINT(20 0)')) UPDATE two SET district = 2""")
    assert db.rows("SELECT ST_X(geom) FROM one ORDER BY 1") == [(11,), (21,)]


def test_a_column_follows_its_source_only_on_request(db, refused):
    save_shift(db, "m", 1000, source_srid=21781, target_srid=2056)
    db.run("""
        CREATE TABLE marks (id int, measured geometry(Point, 21781), geom geometry(Point, 2056)) PARTITION BY LIST (id);
        CREATE TABLE first PARTITION OF marks FOR VALUES IN (1);
        CREATE TABLE rest PARTITION OF marks DEFAULT;
        SELECT warp.attach('marks', 'geom', 'm', '{"from": "measured"}');
        INSERT INTO marks VALUES (1, 'POINT(1 0)')""")

    def after(change):
        return db.value(f"UPDATE marks SET {change} RETURNING ST_X(geom)")

    assert after("measured = 'POINT(2 0)'") == 1001
    db.run(f"SELECT warp.attach('marks', 'geom', 'm', {FOLLOW})")
    assert after("measured = 'POINT(3 0)'") == 1003
    assert after("geom = 'POINT(7 0)'") == after("measured = measured") == after("id = 2") == 7
    assert after("id = 1, measured = 'POINT(4 0)'") == 1004
    assert after("measured = NULL, geom = 'POINT(8 0)'") == 8
    assert after("measured = 'POINT(5 0)'") == 1005
    assert after("measured = NULL") is None
    assert db.warnings == []
    with refused("cannot follow itself"):
        db.run("""SELECT warp.attach('marks', 'geom', 'm', '{"follow": true}')""")


@pytest.mark.parametrize(
    ("declared", "srids", "warns"),
    [("geometry", (0, 0), True), ("geometry", (2056, 2056), True), ("geometry(Point, 2056)", (0, 2056), True)]
    + [("geometry", (21781, 2056), False)],
)
def test_a_warning_where_stored_rows_cannot_be_told_from_new(db, refused, declared, srids, warns):
    save_shift(db, "m", 1, 0, *srids)
    db.run(f"CREATE TABLE marks (geom {declared}); SELECT warp.attach('marks', 'geom', 'm')")
    db.run("INSERT INTO marks VALUES (ST_Point(0, 0, %s))", srids[0])
    assert ["warped again" in warning for warning in db.warnings] == [True] * warns
    if warns:
        assert db.value("INSERT INTO marks TABLE marks RETURNING ST_X(geom)") == 2
    else:
        with refused("has SRID 2056"):
            db.run("INSERT INTO marks TABLE marks")


def test_the_manuals_recipe_for_a_busy_table(db):
    page = (PROJECT / "docs/using/busy-tables.md").read_text().partition("## Switching a busy table")[2]
    begin, run, end = re.findall(r"^```sql\n(.*?)^```", page, re.S | re.M)[1:4]
    save_shift(db, "better", 0.25)
    make_bricks(db, "lots", side=4)

    def edit(key):
        """Splits a lot, and stores another again as it is."""
        db.run(f"""
            INSERT INTO lots (id, geom)
            SELECT 100 + id, ST_Expand(ST_Translate(geom, 5, 0), -5, 0) FROM lots WHERE id = {key};
            UPDATE lots SET geom = ST_Expand(ST_Translate(geom, -5, 0), -5, 0) WHERE id = {key};
            INSERT INTO lots (id, geom) SELECT id, geom FROM lots WHERE id = {key + 1}
            ON CONFLICT (id) DO UPDATE SET geom = excluded.geom""")

    for key, step in [(1, begin), (5, run), (9, end)]:
        restore(db, step.encode())
        edit(key)
    assert db.rows("SELECT DISTINCT ST_XMin(geom)::numeric % 10, ST_XMax(geom)::numeric % 10 FROM lots") == [
        (0.25, 0.25)
    ]
    assert db.row("SELECT count(*), ST_Area(ST_Union(geom)) FROM lots") == (19, 16 * 200)
    assert db.rows("TABLE warp.attachments") == []
