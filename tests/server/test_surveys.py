"""warp.attach_survey: the Dutch Cadastre's example, and surveys that arrive together."""

import pytest
from parcels import Background

# Table 1 of van Gastel and Uitermark: measured, then stored.
CONTROLS = {
    "pt3": ((2003.000, 1992.000), (155003.032, 462992.079)),
    "pt4": ((1997.007, 1991.998), (154997.052, 462992.039)),
    "pt30": ((1991.994, 2036.000), (154992.035, 463036.095)),
    "pt31": ((1999.994, 2036.002), (155000.085, 463036.052)),
    "pt504": ((2015.000, 2008.000), (155015.041, 463008.000)),
}
# The free points, and where the paper's program puts them.
HOUSE = {
    "pt20": ((1992.000, 2009.000), (154992.041545, 463009.060413)),
    "pt21": ((2000.000, 2009.000), (155000.044754, 463009.044571)),
    "pt25": ((1991.997, 2021.000), (154992.043140, 463021.069249)),
    "pt32": ((2000.001, 2021.001), (155000.057397, 463021.048331)),
}
STATIONS = {"pt1": ((2005.0, 2000.0), None), "pt2": ((2005.0, 2030.0), None)}


def prepare(db, unique="PRIMARY KEY"):
    db.run(f"""
        CREATE TABLE points (point_id text {unique}, geom geometry(Point, 28992));
        CREATE TABLE surveys (survey_id int, point_id text, geom geometry(Point), is_station boolean);
        SELECT warp.attach_survey('surveys', 'points', '{{"station": "is_station", "max_residual": 0.1}}')""")
    for key, (_, stored) in CONTROLS.items():
        db.run("INSERT INTO points VALUES (%s, ST_Point(%s, %s, 28992))", key, *stored)


def inserts(survey, points):
    return [
        f"INSERT INTO surveys VALUES ({survey}, '{key}', ST_Point({x}, {y}), {key in STATIONS})"
        for key, ((x, y), _) in points.items()
    ]


def stored(db):
    return {
        key: rest
        for key, *rest in db.rows("SELECT point_id, ST_X(geom), ST_Y(geom), xmin::text, ctid::text FROM points")
    }


def test_the_dutch_example_row_by_row(db):
    prepare(db)
    before = stored(db)
    with db.connection.transaction():
        for statement in inserts(1, STATIONS | HOUSE | CONTROLS):
            db.run(statement)
        assert stored(db) == before
    after = stored(db)
    assert after.keys() == CONTROLS.keys() | HOUSE.keys()
    assert {key: after[key] for key in CONTROLS} == before
    for key, (_, expected) in HOUSE.items():
        assert after[key][:2] == pytest.approx(expected, abs=1e-6, rel=0)
    assert db.rows("SELECT name, version, method, controls FROM warp.models") == [
        ("survey:public.surveys:1", 1, "rubber_sheet", 5)
    ]
    assert db.value("""
        SELECT warp.apply(ST_MakeLine(s.geom ORDER BY point_id), warp.survey_model('surveys', 1))
            = ST_MakeLine(p.geom ORDER BY point_id)
        FROM surveys AS s JOIN points AS p USING (point_id)""")


def race(db, isolation):
    """Two surveys bring pt20, measured 2 cm apart. Returns the later one's error."""
    second = CONTROLS | {"pt20": ((1992.02, 2009.0), None), "pt99": ((1992.02, 2009.001), None)}
    with db.connect() as first:
        first.run("; ".join(["BEGIN", *inserts(1, CONTROLS | HOUSE), "SET CONSTRAINTS ALL IMMEDIATE"]))
        later = Background(db, "; ".join([f"BEGIN ISOLATION LEVEL {isolation}", *inserts(2, second), "COMMIT"]))
        later.wait_until_blocked(db)
        first.run("COMMIT")
    return later.finish()


@pytest.mark.parametrize("unique", ["PRIMARY KEY", ""])
def test_concurrent_surveys_store_a_shared_point_once(db, unique):
    prepare(db, unique)
    assert race(db, "READ COMMITTED") is None
    assert db.value("SELECT count(*) FROM points") == 10
    points = stored(db)
    assert points["pt20"][:2] == pytest.approx(HOUSE["pt20"][1], abs=1e-6, rel=0)
    # As a control, pt20 takes its neighbour along.
    assert points["pt99"][:2] == pytest.approx(points["pt20"][:2], abs=0.002, rel=0)
    assert db.rows("SELECT controls FROM warp.models ORDER BY name") == [(5,), (6,)]


@pytest.mark.parametrize(("unique", "sqlstate"), [("PRIMARY KEY", "40001"), ("", "42P10")])
def test_a_survey_that_cannot_see_the_other_fails(db, unique, sqlstate):
    prepare(db, unique)
    assert race(db, "REPEATABLE READ").sqlstate == sqlstate
    assert db.value("SELECT count(*) FROM points") == 9


def test_a_station_of_a_domain_and_a_survey_named_by_a_literal(db):
    db.run("""
        CREATE DOMAIN flag AS boolean;
        CREATE TABLE stored (point_id text PRIMARY KEY, geom geometry);
        CREATE TABLE field (survey_id timestamptz, point_id text, geom geometry, station flag);
        SELECT warp.attach_survey('field', 'stored');
        INSERT INTO stored VALUES ('a', 'POINT(10 0)'), ('b', 'POINT(18 0)');
        INSERT INTO field VALUES ('2020-01-01', 'a', 'POINT(0 0)', false), ('2020-01-01', 'b', 'POINT(8 0)', false),
                                 ('2020-01-01', 's', 'POINT(4 4)', true)""")
    assert db.value("SELECT count(*) FROM stored") == 2
    assert db.value("SELECT ST_X(warp.apply('POINT(1 1)', warp.survey_model('field', '2020-01-01')))") == 11
