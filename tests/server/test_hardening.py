"""The server survives: cancellation, memory, and extreme numbers."""

import itertools

import psycopg
import pytest

from harness import FOREST

METHODS = """translation rigid similarity affine bilinear polynomial2 polynomial3 projective spline tin
    natural_neighbor rubber_sheet kriging tps auto""".split()


def net(count, seed=0):
    """Rows of source and target, the same for the same seed, which may be an expression."""
    return f"""(
        SELECT p AS source, ST_Translate(p, sin(ST_Y(p) / 400) + 0.01 * sin(n + {seed}), cos(ST_X(p) / 500)) AS target
        FROM generate_series(1, {count}) n,
             ST_Point(hashint4(n) / 4e9 * 50 * sqrt({count}), hashint4(-n) / 4e9 * 50 * sqrt({count})) p) net"""


def overrun(db, query, timeout):
    """The backend's processor seconds past the timeout. Unlike the clock, they do not count a busy machine."""
    stat = f"/proc/{db.connection.info.backend_pid}/stat"

    def seconds():
        with open(stat) as file:
            return sum(map(int, file.read().rpartition(")")[2].split()[11:13])) / 100

    db.run(f"SET statement_timeout = {int(timeout * 1000)}")
    before = seconds()
    with pytest.raises(psycopg.errors.QueryCanceled):
        db.run(query)
    db.run("RESET statement_timeout")
    return seconds() - before - timeout


@pytest.mark.parametrize("method", ["rubber_sheet", "kriging", "tps", "tin", "spline", "auto"])
def test_statement_timeout_stops_a_large_fit(db, method):
    # One row holds all the controls, so that the time goes to the fit and not to the scan.
    db.run(f"CREATE TABLE control AS SELECT ST_MakeLine(source) s, ST_MakeLine(target) t FROM {net(1_000_000)}")
    for timeout in (0.2, 0.6):
        assert overrun(db, f"SELECT warp.fit(s, t, '{method}') FROM control", timeout) < 1


@pytest.mark.parametrize(
    "query",
    [
        "SELECT count(*) FROM m, warp.residuals(model)",
        "SELECT count(*) FROM m, warp.compare(model)",
        "SELECT count(*) FROM m, warp.vectors(model, 4)",
        "SELECT warp.inverse(model) IS NULL FROM m",
        "SELECT warp.plot(model) IS NULL FROM m",
        """SELECT warp.to_tinshift(model, '{"tolerance": 1e-4}') IS NULL FROM m""",
        """SELECT warp.apply(ST_Buffer('POINT(0 0)', 3000), model, '{"tolerance": 1e-9}') IS NULL FROM m""",
    ],
)
def test_statement_timeout_stops_long_questions(db, query):
    db.run(f"CREATE TABLE m AS SELECT warp.fit(source, target, 'natural_neighbor') AS model FROM {net(20_000)}")
    assert overrun(db, query, 0.1) < 1


@pytest.mark.parametrize("form", ["geom", "ST_ForceCurve(geom)"])
@pytest.mark.parametrize("call", ["CALL warp.run", "SELECT warp.preview"])
def test_statement_timeout_stops_a_job_on_a_polygon_with_many_holes(db, call, form):
    db.run(f"""
        SELECT warp.save('east', warp.fit('POINT(0 0)', 'POINT(1 0)', 'translation'));
        CREATE TABLE forest AS SELECT id, {form} AS geom
        FROM generate_series(1, 24) id, ST_Translate({FOREST}, 1e5 * id, 0) geom;
        ALTER TABLE forest ADD PRIMARY KEY (id)""")
    for timeout in (0.3, 0.8, 1.5):
        assert overrun(db, f"{call}('forest', 'geom', 'east')", timeout) < 1


@pytest.mark.parametrize("query", ["SELECT warp.folds('torn')", "SELECT warp.preview('marks', 'geom', 'torn')"])
def test_a_cancel_inside_geos_is_reported_as_a_cancel(db, query):
    db.run(f"""
        SELECT warp.save('torn', warp.fit(source, ST_Translate(source, 60 * sin(ST_Y(source) * 9), 0), 'tin'))
        FROM {net(30_000)};
        CREATE TABLE marks (id int PRIMARY KEY, geom geometry)""")
    # Finding the pieces takes a few milliseconds. The rest of the time goes to their union.
    for timeout in (0.15, 0.2, 0.3):
        assert overrun(db, query, timeout) < 1
    assert db.value("SELECT ST_Area(ST_Union(ST_MakeEnvelope(0, 0, 2, 1), ST_MakeEnvelope(1, 0, 3, 1)))") == 3


def test_work_past_the_limit_is_refused_before_it_allocates(db, refused):
    db.run(f"CREATE TABLE control AS SELECT * FROM {net(100_000)}; SET warp.max_memory = '24MB'")
    before = db.memory_mb("VmHWM")
    for method in ["rubber_sheet", "tin"]:
        with refused(r"needs about \d+ MB, but warp.max_memory is 24 MB"):
            db.run(f"SELECT warp.fit(source, target, '{method}') FROM control")
    assert db.memory_mb("VmHWM") - before < 24 + 20, "besides the limit, only the table and the libraries"
    db.run("SET warp.max_memory = '1MB'; SET enable_sort = off")
    with refused("collecting these controls"):
        db.run("SELECT warp.fit(source, target, 'tin') FROM control GROUP BY (ST_X(source) * 1000)::int % 1000")


def test_a_server_under_a_memory_cap_refuses_and_lives(new_server, refused):
    server = new_server(memory_cap_mb=700)
    with server.create_database() as db:
        db.run("CREATE EXTENSION pg_rubbersheet CASCADE; SET warp.max_memory = '100GB'")
        db.run(f"CREATE TABLE control AS SELECT * FROM {net(1_500_000)}")
        for method in ["tin", "rubber_sheet"]:
            with refused("which the system refused"):
                db.run(f"SELECT warp.fit(source, target, '{method}') FROM control")
        assert db.value("SELECT warp.describe(warp.fit(source, target, 'translation'))->'exact' FROM control") is False
    assert "terminated by signal" not in server.log()


def growth(db, step):
    """The backend's growth in MB over a thousand steps, after a hundred that fill its caches."""
    for number in range(100):
        step(number)
    before = db.memory_mb()
    for number in range(100, 1100):
        step(number)
    return db.memory_mb() - before


def test_memory_is_flat_over_a_thousand_models(db):
    db.run("SET warp.cache_size = '2MB'")

    def use(number):
        method = ["tin", "rubber_sheet", "spline"][number % 3]
        db.run(f"SELECT warp.apply('POINT(1 1)', warp.fit(source, target, '{method}')) FROM {net(300, number)}")

    assert growth(db, use) < 2


@pytest.mark.parametrize("method", ["translation", "tin", "natural_neighbor", "rubber_sheet", "spline", "tps"])
@pytest.mark.parametrize(("controls", "models"), [(4, 8000), (100, 1500)])
def test_small_models_keep_within_the_cache_size(db, method, controls, models):
    def use(first, last):
        model = f"(SELECT warp.fit(source, target, '{method}') FROM {net(controls, 'seed')})"
        line = "ST_Segmentize(ST_MakeEnvelope(-20, -20, 20, 20), 5)"
        db.run(f"SELECT count(warp.apply({line}, {model})) FROM generate_series({first}, {last}) seed")

    db.run("SET warp.cache_size = '8MB'; SET jit = off")
    use(-9, 0)
    before = db.memory_mb()
    use(1, models)
    assert db.memory_mb() - before < 1.5 * 8, "the allocator has overheads of its own"


def test_memory_is_flat_over_a_thousand_failed_or_cancelled_fits(db):
    db.run(f"CREATE TABLE control AS SELECT ST_MakeLine(source) s, ST_MakeLine(target) t FROM {net(1500)}")

    def fail(number):
        with pytest.raises(psycopg.errors.QueryCanceled if number % 2 else psycopg.DataError):
            if number % 2:
                db.run("SET LOCAL statement_timeout = 5; SELECT warp.fit(s, t, 'kriging') FROM control")
            else:
                db.run("SELECT warp.fit(s, ST_FlipCoordinates(t)) FROM control")

    # The allocator may keep one freed matrix of 18 MB. A leak would keep hundreds.
    assert growth(db, fail) < 20


NUMBERS = ["1e300", "1e15", "1e-300", "5e-324", "-0", "1e-14", "1e9"]
QUESTIONS = [
    "warp.describe(model)",
    "warp.apply(line, model)",
    """warp.apply(line, model, '{"tolerance": 0.01}')""",
    """warp.apply(ST_Envelope(line), model, '{"shape": "similar"}')""",
    "warp.apply(line, warp.inverse(model))",
    "warp.apply(line, warp.confine(model, ST_Envelope(line)))",
    "warp.uncertainty(ST_EndPoint(line), model)",
    "warp.plot(model, line)",
    """warp.to_tinshift(model, '{"tolerance": 1e9}')""",
    *[f"ARRAY(SELECT r FROM warp.{rows}(model) r)" for rows in ["residuals", "control_errors", "triangles", "vectors"]],
]


@pytest.mark.parametrize("method", METHODS)
def test_extreme_numbers_give_numbers_or_clear_errors(db, method):
    db.run("CREATE TABLE m (model warp.model, line geometry); SET statement_timeout = '60s'")
    answered = 0

    def attempt(query):
        try:
            return db.rows(query)
        except psycopg.Error as error:
            assert error.sqlstate[:2] in ("22", "54"), f"{query}: {error}"
            return []

    for number, place in itertools.product(NUMBERS, ["one source", "one target", "scale", "vertex"]):
        value = f"'{number}'::float8"
        odd = f"CASE WHEN x + y = 0 THEN ST_Point({value}, {value}) ELSE p END"
        source, target = {
            "one source": (odd, "ST_Translate(p, 0.01 * y, 0)"),
            "one target": ("p", odd),
            "scale": (f"ST_Scale(p, {value}, {value})", "p"),
            "vertex": ("p", "ST_Translate(p, 0.01 * x * y, 0)"),
        }[place]
        db.run("TRUNCATE m")
        fitted = attempt(f"""
            INSERT INTO m SELECT warp.fit({source}, {target}, '{method}'),
                   ST_MakeLine(ST_Point(1, 2), ST_Point({value if place == "vertex" else 0.5}, 0.25))
            FROM generate_series(0, 3) x, generate_series(0, 3) y, ST_Point(x, y + x * x * 0.125) p RETURNING 1""")
        for question in QUESTIONS if fitted else []:
            for (answer,) in attempt(f"SELECT ({question})::text FROM m"):
                answered += 1
                assert answer is not None and "NaN" not in answer and "Infinity" not in answer, (
                    number,
                    place,
                    question,
                )
    assert answered > 50


def test_input_past_a_limit_is_refused(db, refused):
    db.run(f"CREATE TABLE m AS SELECT warp.fit(source, target, 'tps') AS model FROM {net(50)}")
    with refused("limit is 4000000"):
        db.run("SELECT count(*) FROM m, warp.vectors(model, 1e-300)")
    with refused("nested more than 200"):
        db.run("""
            WITH RECURSIVE nest (depth, geom) AS (
                SELECT 0, 'POINT(1 1)'::geometry
                UNION ALL SELECT depth + 1, ST_Collect(ARRAY[geom, 'LINESTRING(0 0, 1 1)']) FROM nest WHERE depth < 300)
            SELECT warp.apply(geom, model) FROM nest, m WHERE depth = 300""")
    with refused("at most 8 times"):
        db.run(f"SELECT {'warp.confine(' * 9}model{', ST_MakeEnvelope(-999, -999, 999, 999))' * 9} FROM m")
