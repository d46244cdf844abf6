"""warp.run and warp.undo: real parcels, interruptions, several connections, and unusual tables."""

import pytest
from parcels import Background, contents, last_job, make_bricks, save_shift, save_waves, wait_until

RUN = "CALL warp.run('parcels', 'geom', 'waves')"
IN_BATCHES = """CALL warp.run('parcels', 'geom', 'waves', '{"batch": 50}')"""


def prepare_wall(db):
    """Makes the table, and returns what one uninterrupted job turns it into."""
    make_bricks(db)
    save_waves(db, "waves", "parcels")
    db.run("CREATE TABLE twin (LIKE parcels INCLUDING ALL); INSERT INTO twin TABLE parcels")
    db.run("CALL warp.run('twin', 'geom', 'waves')")
    assert all(old != new for old, new in zip(contents(db), contents(db, "twin"), strict=True))
    return contents(db, "twin")


def stalled_job(db, holder):
    """Starts a job in batches, which does some of them and then waits for a row that `holder` has locked."""
    holder.run("BEGIN; SELECT FROM parcels WHERE id = 450 FOR UPDATE")
    worker = Background(db, IN_BATCHES)
    worker.wait_until_blocked(db)
    state, done, total, left = last_job(db, "state, rows_done, rows_total, time_left")
    assert (state, total) == ("running", 900) and 0 < done < 900 and done % 50 == 0 and left is not None
    return worker


def cut_boundaries(db, table):
    """Makes {table}_edges: the boundaries in short, straight pieces that an index can find."""
    db.run(f"""
        CREATE TABLE {table}_edges AS
        SELECT id, (ST_DumpSegments(ST_CurveToLine(geom, 1e-5, 1))).geom FROM {table};
        CREATE INDEX ON {table}_edges USING gist (geom);
        ANALYZE {table}_edges""")


def widest_opening(db, warped):
    """How far, up to 0.1 m, a corner that touched a neighbour ends up from that neighbour in the table `warped`."""
    cut_boundaries(db, warped)
    return db.value(f"""
        SELECT max(coalesce((
            SELECT min(ST_Distance(e.geom, image)) FROM {warped}_edges AS e
            WHERE e.geom && ST_Expand(image, 0.1) AND e.id = neighbour
        ), 0.1))
        FROM contacts""")


@pytest.mark.parametrize("name", ["cambridge", "solothurn_arcs"])
def test_real_parcels_stay_closed_and_come_back(db, data, name):
    db.load_geometries("parcels", data(f"parcels/{name}.csv.gz"))
    save_waves(db, "waves", "parcels", height=0.3, cells=200 if name == "cambridge" else 12)
    original = contents(db)
    db.run("""
        CREATE TABLE before AS TABLE parcels;
        CREATE TABLE plain AS SELECT id, warp.apply(geom, 'waves') AS geom FROM before""")
    cut_boundaries(db, "before")
    # The model stretches distances by less than 5%, so 0.95 mm stays within the tolerance.
    db.run("""
        CREATE TABLE contacts AS
        SELECT DISTINCT e.id AS neighbour, warp.apply(corner.geom, 'waves') AS image
        FROM before AS b, ST_DumpPoints(b.geom) AS corner, before_edges AS e
        WHERE e.id <> b.id AND ST_DWithin(e.geom, corner.geom, 0.00095)""")
    assert db.value("SELECT count(*) FROM contacts") > len(original)
    preview = db.value("SELECT warp.preview('parcels', 'geom', 'waves')")
    db.run(RUN)

    assert widest_opening(db, "parcels") <= 0.001
    if name == "cambridge":
        assert widest_opening(db, "plain") > 0.01
    added, spoilt, retyped = db.row("""
        SELECT sum(ST_NPoints(p.geom) - ST_NPoints(b.geom)),
            count(*) FILTER (WHERE ST_IsValid(b.geom, 0) AND NOT ST_IsValid(p.geom, 0)),
            count(*) FILTER (WHERE GeometryType(b.geom) <> GeometryType(p.geom))
        FROM parcels AS p JOIN before AS b USING (id)""")
    assert (added, spoilt, retyped) == (preview["junction_vertices"], 0, 0)
    assert last_job(db, "state, rows_done, rows_changed") == ("done", preview["rows"], preview["rows_changed"])

    db.run("CALL warp.undo(%s)", *last_job(db))
    assert contents(db) == original


def test_a_wall_has_no_gaps_or_overlaps(db):
    prepare_wall(db)
    holes, overlap = db.row("""
        SELECT ST_NumInteriorRings(ST_Union(geom)), sum(ST_Area(geom)) - ST_Area(ST_Union(geom)) FROM twin""")
    assert holes == 0 and abs(overlap) < 1e-6
    db.run("""CALL warp.run('parcels', 'geom', 'waves', '{"junction_tolerance": 0}')""")
    assert db.value("SELECT ST_NumInteriorRings(ST_Union(geom)) FROM parcels") > 100


@pytest.mark.parametrize("interruption", ["pg_cancel_backend", "pg_terminate_backend"])
def test_an_interrupted_job_finishes_with_the_version_it_began_with(db, interruption):
    expected = prepare_wall(db)
    with db.connect() as holder:
        worker = stalled_job(db, holder)
        db.run(f"SELECT {interruption}({worker.pid})")
        assert worker.finish()
    save_shift(db, "waves", 1000)
    db.run(IN_BATCHES)
    assert contents(db) == expected
    assert last_job(db, "state, rows_done, version") == ("done", 900, 1)


def test_a_job_survives_a_crash(new_server):
    server = new_server()
    with server.create_database() as db, db.connect() as holder:
        db.run("CREATE EXTENSION pg_rubbersheet CASCADE")
        original = make_bricks(db, "original") or contents(db, "original")
        expected = prepare_wall(db)
        worker = stalled_job(db, holder)
        server.stop("immediate")
        assert worker.finish()
    server.start()
    with db.connect() as db:
        assert contents(db) not in (original, expected)
        db.run(IN_BATCHES)
        assert contents(db) == expected
        db.run("CALL warp.undo(%s)", *last_job(db))
        assert contents(db) == original


@pytest.mark.parametrize("isolation", ["read committed", "serializable"])
def test_two_connections_share_a_job(db, isolation):
    expected = prepare_wall(db)
    db.run(f"""
        ALTER DATABASE {db.name} SET default_transaction_isolation = '{isolation}';
        CREATE TABLE writes (id int, pid int);
        CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN INSERT INTO writes VALUES (NEW.id, pg_backend_pid()); RETURN NULL; END';
        CREATE TRIGGER note AFTER UPDATE ON parcels FOR EACH ROW EXECUTE FUNCTION note()""")
    with db.connect() as holder:
        first = stalled_job(db, holder)
        second = Background(db, IN_BATCHES)
        wait_until(lambda: last_job(db, "rows_done") == (850,))
        holder.run("COMMIT")
    assert (first.finish(), second.finish()) == (None, None)
    assert contents(db) == expected
    assert db.row("SELECT count(*), count(DISTINCT id), count(DISTINCT pid) FROM writes") == (900, 900, 2)


def test_a_connection_takes_over_the_batch_of_one_that_dies(db):
    expected = prepare_wall(db)
    with db.connect() as holder:
        first = stalled_job(db, holder)
        second = Background(db, IN_BATCHES)
        second.wait_until_blocked(db)
        db.run(f"SELECT pg_terminate_backend({first.pid})")
        assert first.finish()
    assert second.finish() is None
    assert contents(db) == expected


def test_calls_that_start_together_make_one_job(db):
    expected = prepare_wall(db)
    with db.connect() as holder:
        holder.run("BEGIN; LOCK TABLE parcels")
        workers = [Background(db, IN_BATCHES) for _ in range(3)]
        for worker in workers:
            worker.wait_until_blocked(db)
    assert [worker.finish() for worker in workers] == [None] * 3
    assert contents(db) == expected
    assert db.value("SELECT count(*) FROM warp.jobs WHERE tbl = 'parcels'::regclass") == 1


def test_rows_written_during_a_job(db, refused):
    make_bricks(db)
    save_shift(db, "waves", 1000)
    with db.connect() as holder:
        worker = stalled_job(db, holder)
        db.run(f"SELECT pg_cancel_backend({worker.pid})")
        assert worker.finish()
    edited, deleted = (row[0] for row in db.rows("SELECT id FROM parcels WHERE ST_XMin(geom) < 1000 LIMIT 2"))
    db.run(f"""
        UPDATE parcels SET geom = ST_Point(1, -50) WHERE id = {edited};
        DELETE FROM parcels WHERE id = {deleted};
        INSERT INTO parcels VALUES (5000, ST_Point(2, -50))""")
    with refused("unfinished"):
        db.run("CALL warp.forget(%s)", *last_job(db))
    with refused("unfinished"):
        db.run("SELECT warp.drop_model('waves')")
    save_shift(db, "other", 1)
    with refused("unfinished"):
        db.run("CALL warp.run('parcels', 'geom', 'other')")

    db.run(IN_BATCHES)
    points = "SELECT id, ST_X(geom) FROM parcels WHERE GeometryType(geom) = 'POINT' ORDER BY id"
    assert db.rows(points) == [(edited, 1001), (5000, 2)]
    assert any(f"id = {deleted}" in notice for notice in db.notices)
    assert db.value("SELECT count(*) FROM parcels WHERE ST_XMin(geom) BETWEEN 1000 AND 1999") == 899
    db.run("CALL warp.undo(%s)", *last_job(db))
    assert db.rows(points) == [(edited, 1), (5000, 2)]


def test_an_edit_that_commits_while_the_job_waits_is_kept(db):
    make_bricks(db)
    save_shift(db, "waves", 1000)
    with db.connect() as editor:
        editor.run("BEGIN; UPDATE parcels SET geom = ST_Point(7, 7) WHERE id = 450")
        worker = Background(db, RUN)
        worker.wait_until_blocked(db)
        editor.run("COMMIT")
    assert worker.finish() is None
    assert db.value("SELECT ST_AsText(geom) FROM parcels WHERE id = 450") == "POINT(1007 7)"


def test_an_unfinished_job_can_be_undone(db):
    prepare_wall(db)
    original = contents(db)
    with db.connect() as holder:
        worker = stalled_job(db, holder)
        undo = Background(db, f"CALL warp.undo({last_job(db)[0]})")
        undo.wait_until_blocked(db)
    assert undo.finish() is None
    assert "undone" in str(worker.finish())
    assert contents(db) == original


def test_batch_needs_autocommit(db, refused):
    prepare_wall(db)
    with refused("transaction block"), db.connection.transaction():
        db.run(IN_BATCHES)
    db.run(f"DO $$ BEGIN {IN_BATCHES}; END $$")
    assert contents(db) == contents(db, "twin")


def test_progress_goes_out_as_notices(db):
    prepare_wall(db)
    db.notices.clear()
    db.run(IN_BATCHES)
    assert "50 of 900 rows" in db.notices[0] and "rows/s" in db.notices[0] and "left" in db.notices[0]
    assert "900 of 900 rows" in db.notices[-1]


KEYS = {
    "float8": "1 + id * 1e-15",
    "float4": "1 + id * 1e-6",
    "date": "date '2020-01-01' + id",
    "timestamptz": "timestamptz '2020-01-02 03:04:05.678901+00' + id * interval '1 day'",
    "interval": "make_interval(days => -id, hours => id % 3 - 1)",
    "bytea": "int4send(id)",
    "money": "id / 100.0",
    "char(6)": "id",
    "bit(12)": "id::bit(12)",
    "int[]": "ARRAY[id, NULL]",
    "uuid": "md5(id::text)::uuid",
    "text": """id || E' "{,}\\\\ \\n NULL'""",
    "elsewhere.citext": "'Key' || id",
    "elsewhere.positive": "id",
}


@pytest.mark.parametrize("key_type", KEYS)
def test_keys_round_trip_under_any_settings(db, key_type):
    make_bricks(db, "bricks", side=5)
    save_shift(db, "east", 1000)
    db.run(f"""
        CREATE SCHEMA elsewhere;
        CREATE EXTENSION citext SCHEMA elsewhere;
        CREATE DOMAIN elsewhere.positive AS int CHECK (VALUE > 0);
        CREATE TYPE elsewhere.side AS ENUM ('left', 'right');
        CREATE TABLE parcels (id int, geom geometry, key {key_type}, side elsewhere.side, PRIMARY KEY (side, key));
        INSERT INTO parcels SELECT id, geom, {KEYS[key_type]}, 'left' FROM bricks;
        SET DateStyle = 'SQL, DMY'; SET TimeZone = 'Asia/Kolkata'; SET extra_float_digits = -5;
        SET IntervalStyle = 'postgres_verbose'; SET bytea_output = 'escape'""")
    db.run("CALL warp.run('parcels', 'geom', 'east')")
    assert db.value("SELECT count(*) FROM parcels WHERE ST_XMin(geom) BETWEEN 1000 AND 1999") == 25
    with db.connect() as other:
        other.run("SET DateStyle = 'SQL, MDY'; SET TimeZone = 'America/Lima'; SET IntervalStyle = 'sql_standard'")
        other.run("CALL warp.undo(%s)", *last_job(other))
        assert contents(other) == contents(other, "bricks")


def test_a_confined_job_uses_the_index_and_closes_its_border(db):
    make_bricks(db, side=100)
    save_waves(db, "waves", "parcels", cells=200)
    db.run("""
        CREATE INDEX ON parcels USING gist (geom);
        ANALYZE parcels;
        CREATE TABLE before AS SELECT *, xmin AS writer FROM parcels;
        SELECT warp.save('patch', warp.confine(warp.load('waves'), ST_MakeEnvelope(503, 503, 606, 556)))""")
    scans = "SELECT seq_scan FROM pg_stat_xact_user_tables WHERE relname = 'parcels'"
    with db.connect() as fresh, fresh.connection.transaction():
        fresh.run("CALL warp.run('parcels', 'geom', 'patch')")
        assert fresh.value(scans) == 0
    written, changed = db.row("""
        SELECT count(*) FILTER (WHERE p.xmin <> writer), count(*) FILTER (WHERE p.geom::bytea <> b.geom::bytea)
        FROM parcels AS p JOIN before AS b USING (id)""")
    assert 20 < written == changed < 60
    holes, overlap = db.row("""
        SELECT ST_NumInteriorRings(ST_Union(geom)), sum(ST_Area(geom)) - ST_Area(ST_Union(geom))
        FROM parcels WHERE geom && ST_MakeEnvelope(400, 400, 700, 700)""")
    assert holes == 0 and abs(overlap) < 1e-6


def test_the_quick_check_of_validity_agrees_with_geos(db):
    """Small rings on a coarse grid touch and cross themselves in every way, and a rough model breaks many more."""
    db.run("""
        SELECT setseed(0.5);
        CREATE TABLE parcels (id int PRIMARY KEY, geom geometry);
        INSERT INTO parcels
        SELECT id, ST_MakePolygon(ST_AddPoint(line, ST_StartPoint(line)))
        FROM (
            SELECT id, ST_MakeLine(ST_Point(floor(random() * 5), floor(random() * 5)) ORDER BY corner) AS line
            FROM generate_series(1, 20000) AS id, generate_series(1, 3 + id % 4) AS corner GROUP BY id
        ) AS lines
        WHERE ST_NPoints(line) > 2;
        SELECT warp.save('rough',
            warp.fit(ST_Point(x, y), ST_Point(x + floor(random() * 2), y + floor(random() * 2)), 'tin'))
        FROM generate_series(0, 4) AS x, generate_series(0, 4) AS y""")
    spoilt = db.value(
        "SELECT count(*) FROM parcels WHERE ST_IsValid(geom, 0) AND NOT ST_IsValid(warp.apply(geom, 'rough'), 0)"
    )
    assert spoilt > 1000
    assert (
        db.value("""SELECT warp.preview('parcels', 'geom', 'rough', '{"junction_tolerance": 0}')""")["invalid"]
        == spoilt
    )


def test_undo_names_a_row_that_was_given_another_key(db):
    db.run("""
        SELECT warp.save('shift', warp.fit('POINT(0 0)', 'POINT(1 0)', 'translation'));
        CREATE TABLE marks (id int PRIMARY KEY, geom geometry);
        INSERT INTO marks VALUES (1, 'POINT(0 0)'), (2, 'POINT(5 5)')""")
    db.run("CALL warp.run('marks', 'geom', 'shift')")
    db.run("UPDATE marks SET id = 3 WHERE id = 2; CALL warp.undo(1)")
    assert "are not restored" in db.notices[-1] and "2" in db.notices[-1].rpartition("=")[2]


@pytest.mark.parametrize(
    ("target", "origin"),
    [
        ("ST_Point(x + 2000000 + wobble, y + 1000000, 2056)", [2000000, 1000000]),
        # The sources are in feet, and their axes are turned.
        ("ST_Translate(ST_Rotate(ST_Point(0.3048 * x + wobble, 0.3048 * y, 2056), 0.5), 2000000, 1000000)", None),
    ],
)
def test_a_preview_leaves_out_the_change_of_origin(db, target, origin):
    # The wobble alternates, so it has no mean and no trend.
    db.run(f"""
        CREATE TABLE marks AS
        SELECT 4 * i + j AS id, ST_Point(x, y, 21781) AS geom, {target} AS target, NULL::geometry AS new
        FROM generate_series(0, 3) AS i, generate_series(0, 3) AS j,
            LATERAL (SELECT 100 * i, 100 * j, 0.25 - 0.5 * ((i + j) % 2)) AS p (x, y, wobble);
        ALTER TABLE marks ADD PRIMARY KEY (id);
        SELECT warp.save('reframe', warp.fit(geom, target, 'tin')) FROM marks""")
    report = db.value("""SELECT warp.preview('marks', 'geom', 'reframe', '{"into": "new"}')""")
    assert (report["mean_shift"], report["max_shift"]) == pytest.approx((0.25, 0.25), abs=1e-6)
    centres = "SELECT ARRAY[avg(ST_X(target) - ST_X(geom)), avg(ST_Y(target) - ST_Y(geom))] FROM marks"
    assert report["origin_shift"] == pytest.approx(origin or db.value(centres), abs=1e-6)
