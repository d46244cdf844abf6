"""Surveys that arrive in pieces: fit_on, warp.fit_survey, the checks of scale, and features."""

import itertools
import json
import shutil
import subprocess

import numpy as np
import psycopg
import pytest
from cadastre import client, restore
from parcels import Background, new_role
from test_surveys import CONTROLS, HOUSE, STATIONS, inserts, prepare, stored

WALLS = [{"table": "walls", "column": "local", "into": "geom"}]
# Through a control, two new points, and a vertex that is no point of the survey.
WALL = "INSERT INTO walls VALUES (1, 'LINESTRING Z(2003 1992 7, 1992 2009 7, 2000 2009 7, 2001 2010 7)')"
SURVEY = "; ".join(inserts(1, STATIONS | HOUSE | CONTROLS))
FIT = "SELECT * FROM warp.fit_survey('surveys', 1)"


def attach(db, **options):
    db.run("SELECT warp.attach_survey('surveys', 'points', %s)", json.dumps({"station": "is_station"} | options))


@pytest.fixture
def dutch(db):
    prepare(db)
    db.run("CREATE TABLE walls (survey_id bigint, local geometry, geom geometry(GeometryZ, 28992))")
    return db


def vertices(db, table="walls"):
    return db.rows(f"SELECT ST_X(d.geom), ST_Y(d.geom) FROM {table} AS w, ST_DumpPoints(w.geom) AS d ORDER BY d.path")


def assert_wall_meets_points(db, table="walls"):
    points = stored(db)
    assert vertices(db, table)[:3] == [tuple(points[key][:2]) for key in ("pt3", "pt20", "pt21")]


def test_ogr2ogr_stores_the_same_bits_however_it_commits(db, tmp_path):
    if not shutil.which("ogr2ogr"):
        pytest.skip("there is no ogr2ogr")
    random = np.random.default_rng(1)
    local = random.uniform(0, 300, (250, 2)).round(3)
    national = (local @ [1, 1j]) * np.exp(0.7j) + 155000 + 463000j + random.normal(0, 0.03, (250, 2)) @ [1, 1j]
    lines = [f"1,p{n},POINT({x} {y})" for n, (x, y) in enumerate(local)]
    (tmp_path / "day.csv").write_text("\n".join(["survey_id,point_id,WKT", *lines]))

    def load(name, fit_on, rows_per_commit):
        db.run(f"""
            CREATE TABLE {name}_points (point_id text PRIMARY KEY, geom geometry(Point, 28992));
            CREATE TABLE {name} (fid serial PRIMARY KEY, survey_id int, point_id text, geom geometry(Point));
            SELECT warp.attach_survey('{name}', '{name}_points', '{{"fit_on": "{fit_on}"}}')""")
        for n in range(0, 250, 25):
            place = (national[n].real, national[n].imag)
            db.run(f"INSERT INTO {name}_points VALUES (%s, ST_Point(%s, %s, 28992))", f"p{n}", *place)
        target = f"PG:host={db.server.host} dbname={db.name} user=postgres"
        command = ["ogr2ogr", "-append", "-nln", name, "-gt", rows_per_commit, target, tmp_path / "day.csv"]
        complaints = subprocess.run(command, check=True, capture_output=True, text=True).stderr
        if fit_on == "call":
            assert db.value(f"SELECT count(*) FROM {name}_points") == 10 and not complaints
            db.run(f"SELECT warp.fit_survey('{name}', 1)")
        commits = db.value(f"SELECT count(DISTINCT xmin::text) FROM {name}")
        return commits, db.rows(f"SELECT point_id, geom::bytea FROM {name}_points ORDER BY 1")

    _, whole = load("whole", "commit", "unlimited")
    assert len(whole) == 250
    for size, commits in {"1": 250, "100": 3, "unlimited": 1}.items():
        assert load(f"by_{size}", "call", size) == (commits, whole)
    assert db.warnings == []
    assert load("pieces", "commit", "100")[1] != whole


def test_a_call_gives_the_papers_points_and_a_similaritys_residuals(dutch):
    attach(dutch, fit_on="call")
    for statement in inserts(1, STATIONS | HOUSE | CONTROLS):
        dutch.run(statement)
    listing = (
        "SELECT key, is_control, ST_X(geom), ST_Y(geom), dx, dy, residual FROM warp.fit_survey('surveys', '01', %s)"
    )
    with dutch.connection.transaction():
        dutch.run("SET TRANSACTION READ ONLY")
        preview = dutch.rows(listing, '{"preview": true}')
    assert stored(dutch).keys() == CONTROLS.keys()
    assert dutch.rows(listing, None) == preview == dutch.rows(listing, None)
    assert dutch.rows("SELECT version FROM warp.models") == [(1,)] and dutch.warnings == []

    sources, targets = (np.array([pair[side] for pair in CONTROLS.values()]) @ [1, 1j] for side in (0, 1))
    sources, targets = sources - sources.mean(), targets - targets.mean()
    misses = dict(zip(CONTROLS, targets - sources * np.vdot(sources, targets) / np.vdot(sources, sources), strict=True))
    assert [row[0] for row in preview] == sorted(CONTROLS | HOUSE)
    for key, is_control, x, y, *residuals in preview:
        assert is_control == (key in CONTROLS) and [x, y] == stored(dutch)[key][:2]
        assert (x, y) == pytest.approx((CONTROLS | HOUSE)[key][1], abs=1e-6, rel=0)
        expected = [misses[key].real, misses[key].imag, abs(misses[key])] if is_control else [None] * 3
        assert residuals == pytest.approx(expected, abs=1e-9)


def test_a_preview_shows_what_would_be_rejected(dutch, refused):
    attach(dutch, fit_on="call", max_residual=0.1)
    dutch.run(SURVEY.replace("2015.0, 2008.0", "2015.0, 2008.5"))
    with refused("residual"):
        dutch.run(FIT)
    preview = """SELECT key FROM warp.fit_survey('surveys', 1, '{"preview": true}') WHERE residual > 0.2"""
    assert dutch.value(preview) == "pt504" and "max_residual is 0.1" in dutch.warnings[0]
    dutch.run("""SELECT warp.fit_survey('surveys', 1, '{"max_residual": 1}')""")
    assert len(stored(dutch)) == 9


def test_a_call_before_the_commit_is_the_only_fit(dutch):
    dutch.run(f"BEGIN; {SURVEY}; {FIT}; SELECT warp.load(warp.survey_model('surveys', 1)); COMMIT")
    assert dutch.rows("SELECT version FROM warp.models") == [(1,)] and dutch.warnings == []


@pytest.mark.parametrize("fit_on", ["commit", "call"])
def test_rows_that_join_a_fitted_survey_raise_a_warning(dutch, fit_on):
    attach(dutch, fit_on=fit_on)
    dutch.run(f"{SURVEY}; {FIT}")
    before = stored(dutch)
    assert dutch.warnings == []
    dutch.run("INSERT INTO surveys VALUES (1, 'late', 'POINT(2001 2001)')")
    dutch.run(FIT)
    assert ["has been fitted before" in warning for warning in dutch.warnings] == [True]
    assert stored(dutch).keys() - before.keys() == {"late"} and before.items() <= stored(dutch).items()


@pytest.mark.parametrize(("method", "count"), [("rubber_sheet", 0), ("rubber_sheet", 1), ("tin", 2)])
def test_too_few_controls_give_a_hint_about_transactions(dutch, method, count):
    attach(dutch, method=method)
    with pytest.raises(psycopg.DataError) as caught:
        dutch.run("; ".join(inserts(1, HOUSE | dict(list(CONTROLS.items())[:count]))))
    assert "one transaction" in caught.value.diag.message_hint and "method" not in caught.value.diag.message_hint


@pytest.mark.parametrize(
    ("options", "length", "error", "warnings"),
    [
        ({}, 200.5, None, []),
        ({}, 20, None, ["scale of 10 on a, b"]),
        ({"max_residual": 0.02}, 200, None, ["no redundancy"]),
        ({"max_residual": 0.02}, 20, None, ["no redundancy", "scale of 10"]),
        ({"max_scale_error": 0.001}, 200.1, None, []),
        ({"max_scale_error": 0.001}, 200.5, "scale of 0.9975", []),
        ({"max_scale_error": 0.001}, 199.5, "scale of 1.0025", []),
        ({"max_scale_error": 0.5}, 150, None, []),
        ({"scale": 0.3048, "max_scale_error": 0.001}, 656.2, None, []),
        ({"scale": 0.3048, "max_scale_error": 0.001}, 657.5, "0.3048 is expected", []),
        ({"scale": 0.3048}, 200, None, ["scale of 1 "]),
    ],
)
def test_the_scale_of_two_controls_200_m_apart(dutch, refused, options, length, error, warnings):
    dutch.run("INSERT INTO points VALUES ('a', 'POINT(0 0)'), ('b', 'POINT(120 160)')")
    attach(dutch, **options)
    survey = f"INSERT INTO surveys VALUES (1, 'a', 'POINT(0 0)'), (1, 'b', 'POINT({length} 0)'), (1, 'n', 'POINT(9 9)')"
    if error:
        with refused(error):
            dutch.run(survey)
    else:
        dutch.run(survey)
    assert all(part in warning for part, warning in zip(warnings, dutch.warnings, strict=True))


def test_the_scale_in_degrees_is_that_on_the_ground(db, refused):
    db.run("""
        CREATE TABLE points (point_id text PRIMARY KEY, geom geometry(Point, 4326));
        INSERT INTO points VALUES ('a', 'POINT(25 60)'), ('b', ST_Project(geography 'POINT(25 60)', 200, 1)::geometry);
        CREATE TABLE surveys (survey_id int, point_id text, geom geometry);
        SELECT warp.attach_survey('surveys', 'points', '{"max_scale_error": 1e-6}');
        INSERT INTO surveys VALUES (1, 'a', 'POINT(0 0)'), (1, 'b', 'POINT(200 0)')""")
    with refused("scale of 2 "):
        db.run("INSERT INTO surveys VALUES (2, 'a', 'POINT(0 0)'), (2, 'b', 'POINT(100 0)')")


def test_a_mirrored_survey_still_passes_a_method_that_follows_it(dutch):
    attach(dutch, method="affine")
    dutch.run(SURVEY.replace("ST_Point(", "ST_Point(-"))
    assert stored(dutch)["pt20"][:2] == pytest.approx(HOUSE["pt20"][1], abs=0.03, rel=0)


@pytest.mark.parametrize(("method", "grid"), list(itertools.product(["rubber_sheet", "similarity"], [None, 0.001])))
def test_features_meet_the_points_whenever_they_come(dutch, method, grid):
    orders = {
        "commit": [[WALL, SURVEY], [SURVEY, WALL], [f"{WALL}; {SURVEY}"], [f"{SURVEY}; {WALL}"]],
        "call": [[WALL, SURVEY, FIT], [SURVEY, WALL, FIT], [SURVEY, FIT, WALL], [f"{SURVEY}; {FIT}; {WALL}"]],
    }
    found = set()
    for number, (fit_on, order) in enumerate((key, order) for key in orders for order in orders[key]):
        dutch.run("TRUNCATE surveys, walls")
        dutch.run("DELETE FROM points WHERE point_id <> ALL (%s)", list(CONTROLS))
        attach(dutch, fit_on=fit_on, method=method, features=WALLS, name=str(number), grid=grid)
        for transaction in order:
            dutch.run(transaction)
        assert_wall_meets_points(dutch)
        found.add(dutch.row("SELECT geom::bytea, ST_ZMin(geom) FROM walls"))
    assert [z for _, z in found] == [7] and dutch.warnings == []
    assert vertices(dutch)[3] == pytest.approx((155001.045, 463010.044), abs=0.02, rel=0)
    assert all(float(f"{value:.3f}") == value for value in itertools.chain(*vertices(dutch))) == bool(grid)


@pytest.mark.parametrize("method", ["rubber_sheet", "similarity"])
def test_a_point_that_joins_later_takes_the_vertex_that_waited_for_it(dutch, method):
    attach(dutch, method=method, features=WALLS)
    first = {key: (CONTROLS | HOUSE)[key] for key in ("pt3", "pt4", "pt20")}
    dutch.run("; ".join([*inserts(1, first), WALL]))
    before = vertices(dutch)
    dutch.run("; ".join(inserts(1, {key: pair for key, pair in (CONTROLS | HOUSE).items() if key not in first})))
    assert_wall_meets_points(dutch)
    assert [old == new for old, new in zip(before, vertices(dutch), strict=True)] == [True, True, False, True]
    dutch.run(f"DELETE FROM walls; {WALL}")
    assert_wall_meets_points(dutch)


def test_late_features_warn_if_the_points_have_moved(dutch):
    attach(dutch, features=WALLS)
    dutch.run(SURVEY)
    dutch.run(f"UPDATE points SET geom = ST_Translate(geom, 0.3, 0) WHERE point_id = 'pt21'; {WALL}")
    assert_wall_meets_points(dutch)
    assert ["point pt21 lies 0.3 from" in warning for warning in dutch.warnings] == [True]


def test_features_in_place_in_partitions_are_warped_once(dutch, refused):
    dutch.run("""
        CREATE TABLE "@Wall's" ("Day" text, geom geometry, part int DEFAULT 1) PARTITION BY LIST (part);
        CREATE TABLE one PARTITION OF "@Wall's" FOR VALUES IN (1);
        CREATE TABLE two PARTITION OF "@Wall's" FOR VALUES IN (2)""")
    attach(dutch, features=[{"table": '''"@Wall's"''', "survey": "Day"}])
    arc = "CIRCULARSTRING(2003 1992, 1992 2009, 2000 2009)"
    dutch.run(
        f"INSERT INTO one VALUES ('1', '{arc}'), (NULL, 'POINT(1 1)'), ('2', 'POINT(1 1)'), ('1', NULL); {SURVEY}"
    )
    dutch.run("""UPDATE "@Wall's" SET part = 2 WHERE ST_HasArc(geom)""")
    dutch.run(FIT)
    assert_wall_meets_points(dutch, "two")
    assert dutch.value("SELECT GeometryType(geom) FROM two") == "CIRCULARSTRING"
    assert dutch.value("SELECT count(*) FROM one WHERE geom = 'POINT(1 1)'") == 2

    dutch.run("SELECT warp.detach_survey('surveys'); ALTER TABLE surveys ALTER geom TYPE geometry")
    attach(dutch, features=[{"table": '''"@Wall's"''', "survey": "Day"}])
    with refused("could not be told from new ones"):
        dutch.run("INSERT INTO surveys SELECT 3, point_id, geom FROM points")


@pytest.mark.parametrize("isolation", ["READ COMMITTED", "REPEATABLE READ"])
@pytest.mark.parametrize("order", [(WALL, SURVEY), (SURVEY, WALL)], ids=["wall first", "points first"])
def test_features_and_points_that_arrive_together_do_not_miss_each_other(dutch, isolation, order):
    attach(dutch, features=WALLS)
    with dutch.connect() as first:
        first.run(f"BEGIN; {order[0]}; SET CONSTRAINTS ALL IMMEDIATE")
        later = Background(dutch, f"BEGIN ISOLATION LEVEL {isolation}; {order[1]}; COMMIT")
        later.wait_until_blocked(dutch)
        first.run("COMMIT")
    if error := later.finish():
        assert (error.sqlstate, isolation) == ("40001", "REPEATABLE READ")
        dutch.run(order[1])
    assert_wall_meets_points(dutch)


def test_features_survive_a_rename_and_a_dump_and_go_with_their_surveys(dutch):
    attach(dutch, fit_on="call", features=WALLS)
    dutch.run(f"{WALL}; {SURVEY}")
    dutch.run("ALTER TABLE walls RENAME TO fences")
    with dutch.server.create_database() as copy:
        restore(copy, client("pg_dump", dutch).stdout)
        assert vertices(copy, "fences") == []
        copy.run(FIT)
        assert_wall_meets_points(copy, "fences")
        assert copy.value("SELECT count(*) FROM warp.attachments") == 2
        copy.run("SELECT warp.detach_survey('surveys')")
        assert copy.rows("TABLE warp.attachments") == []


def test_the_rights_that_calls_and_features_take(dutch, refused):
    attach(dutch, fit_on="call", features=WALLS)
    with new_role(dutch) as loader:
        with refused("permission denied"):
            loader.run("""SELECT warp.fit_survey('surveys', 1, '{"preview": true}')""")
        dutch.run(f"GRANT SELECT ON surveys, points TO PUBLIC; {SURVEY}; {WALL}")
        loader.run("""SELECT warp.fit_survey('surveys', 1, '{"preview": true}')""")
        for right in ["INSERT ON surveys", "INSERT ON points", "SELECT, UPDATE (geom) ON walls"]:
            with refused("permission denied"):
                loader.run(FIT)
            dutch.run(f"GRANT {right} TO PUBLIC")

        # Another role's table cannot pose as features, and so have its triggers run by whoever fits.
        loader.run("""
            CREATE TABLE decoy (LIKE walls);
            INSERT INTO decoy TABLE walls;
            CREATE TRIGGER t AFTER INSERT ON decoy FOR EACH ROW
            EXECUTE FUNCTION warp._survey_inserted('survey:public.surveys', geom, local, survey_id)""")
        loader.run(FIT)
        assert_wall_meets_points(dutch)
        assert vertices(loader, "decoy") == []
        with refused("another owner"):
            loader.run("INSERT INTO decoy TABLE walls")
        loader.run("SELECT warp.detach_survey('decoy'); INSERT INTO decoy TABLE walls")


def test_features_that_a_trigger_skips_are_an_error(dutch, refused):
    attach(dutch, features=WALLS)
    dutch.run("""
        CREATE FUNCTION skip() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM FROM points; RETURN NULL; END';
        CREATE TRIGGER skip BEFORE UPDATE ON walls FOR EACH ROW EXECUTE FUNCTION skip()""")
    with refused("could not warp 1 of its features"):
        dutch.run(f"{WALL}; {SURVEY}")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fit_on": "never"}, "one of commit, call"),
        ({"scale": 0}, "above 0"),
        ({"features": WALLS[0]}, "must be an array"),
        ({"features": ["walls"]}, "must be a JSON object"),
        ({"features": [None]}, "must not be NULL"),
        ({"features": [{"table": "nowhere"}]}, "does not exist"),
        ({"features": [{"table": "a b"}]}, "invalid name"),
        ({"features": [{"table": "points"}]}, "cannot hold the features"),
        ({"features": [{"table": "walls"}]}, "takes one SRID"),
        ({"features": [{"table": "walls", "into": "survey_id"}]}, "not geometry"),
        ({"features": [{"table": "walls", "colum": "local"}]}, "unknown option"),
        ({"features": WALLS * 2}, "already attached"),
    ],
)
def test_wrong_options_are_refused(dutch, refused, options, message):
    with refused(message):
        attach(dutch, **options)


def test_wrong_calls_are_refused(dutch, refused):
    for arguments, message in {
        "'walls', 1": "not attached",
        "'surveys', 7": "no points of survey 7",
        "'surveys', NULL": "must not be NULL",
        "'surveys', 1.5": "invalid input",
        """'surveys', 1, '{"key": "x"}'""": "unknown option",
    }.items():
        with refused(message):
            dutch.run(f"SELECT warp.fit_survey({arguments})")
