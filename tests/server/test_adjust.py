"""warp.adjust and warp.checks on small cases: their promises, and against GNU Gama and SciPy."""

import json

import numpy as np
import psycopg
import pytest
from cadastre import client, restore
from scipy import optimize, stats

from measures import ANGULAR, measure, misclosure, rough, vertices

NETWORKS = """2019-08-13-traverse-knin_male 2019-08-20-knin_test azimuth-distance fixed-azimuth gama-local geodet-pc-123
    geodet-pc-218 krasovsky-1926 test-linearization-angle triangle-1 zoltan-test_2d_gon""".split()


def wkt(points):
    return f"MULTIPOINT({', '.join(f'{float(p.real)!r} {float(p.imag)!r}' for p in points)})"


def save_base(db, sources, targets=None, method="translation", sigma=None):
    targets = sources if targets is None else targets
    fit = "warp.fit(%s::geometry, %s::geometry, %s, NULL, %s::float8)"
    db.run(f"SELECT warp.save('base', {fit})", wkt(sources), wkt(targets), method, sigma)


def adjust(db, rows, base="base", **options):
    """Saves the model 'kept'. A row is its kind, points, value and sigma, and perhaps its set."""
    db.run("DROP TABLE IF EXISTS given")
    db.run("CREATE TABLE given (kind text, points geometry, value float8, sigma float8, s text)")
    with db.connection.cursor().copy("COPY given FROM STDIN") as copy:
        for kind, points, value, sigma, *rest in rows:
            copy.write_row((kind, wkt(points), value, sigma, rest[0] if rest else None))
    db.warnings.clear()
    adjusted = "warp.adjust(%s::text, kind, points, value, sigma, %s, s)"
    db.run(f"SELECT warp.save('kept', {adjusted}) FROM given", base, json.dumps(options))


def images(db, points, model="kept"):
    return vertices(db, f"SELECT warp.apply('{wkt(points)}', '{model}')")[0]


def checks(db, columns):
    """In the order of the given rows."""
    return db.rows(f"""
        SELECT DISTINCT ON (g.ctid) {columns} FROM given g JOIN warp.checks('kept') c
        ON (c.kind, c.points::bytea, c.value) = (g.kind, g.points::bytea, g.value) ORDER BY g.ctid""")


def uncertainties(db, points):
    return np.array([db.value("SELECT warp.uncertainty(%s::geometry, 'kept')", wkt([p])) for p in points])


@pytest.mark.parametrize("name", NETWORKS)
def test_networks_agree_with_gnu_gama(db, data, name):
    network = json.loads(data(f"networks/{name}.json").read_text())
    start = {key: complex(p["x"], p["y"]) for key, p in network["points"].items()}
    save_base(db, [start[key] for key, p in network["points"].items() if p["role"] == "fixed"])
    observations = [o for o in network["observations"] if not o.get("removed_by_gama")]
    unit = [np.degrees(1) if o["kind"] in ANGULAR else 1 for o in observations]
    rows = [
        (
            o["kind"],
            [start[o[end]] for end in ("back", "at", "to") if end in o],
            o["value"] * u,
            o["sigma"] * u,
            o.get("set"),
        )
        for o, u in zip(observations, unit, strict=True)
    ]
    adjust(db, rows, elastic=False)
    expected, report = network["expected"], db.value("SELECT warp.describe('kept')")
    free, answers = [start[key] for key in expected["points"]], expected["points"].values()
    assert abs(images(db, free) - [complex(p["x"], p["y"]) for p in answers]).max() < 1e-5
    assert report["degrees_of_freedom"] == expected["dof"] and report["dropped_rows"] == 0
    if expected["dof"] == 0:
        assert report["variance_factor"] is None
        return
    assert report["variance_factor"] == pytest.approx(expected["s0"] ** 2, rel=0.01)
    assert report["variance_p_value"] == pytest.approx(
        stats.chi2.sf(expected["s0"] ** 2 * expected["dof"], expected["dof"]), rel=0.01, abs=1e-12
    )
    scale = expected["s0"] if network["sigma_scale"] == "aposteriori" else 1
    assert uncertainties(db, free) * scale == pytest.approx([np.hypot(p["sx"], p["sy"]) for p in answers], rel=0.01)
    for o, u, (residual, redundancy, standardized) in zip(
        observations, unit, checks(db, "residual, redundancy, standardized"), strict=True
    ):
        # Gama prints redundancies to five decimals and standardised residuals to three.
        assert residual / u == pytest.approx(o["expected"]["residual"], abs=0.01 * o["sigma"])
        assert redundancy == pytest.approx(o["expected"]["redundancy"], rel=0.01, abs=1e-5)
        if o["expected"]["std_residual"] is not None:
            assert abs(standardized) / scale == pytest.approx(o["expected"]["std_residual"], rel=0.01, abs=5e-4)


@pytest.mark.parametrize("seed", range(3))
def test_every_kind_agrees_with_a_dense_adjustment_in_scipy(db, seed):
    random = np.random.default_rng(seed)
    truth = 2_600_000 + 1_200_000j + 40 * np.exp(2j * np.pi * np.arange(12) / 12) * random.uniform(0.6, 1.4, 12)
    start = truth + np.append([0, 0, 0], random.normal(0, 0.2, 9) + 1j * random.normal(0, 0.2, 9))
    counts = [("offset", 3), ("chainage", 3), ("parallel", 4), ("arc", 4), ("tangent", 4), ("tangent", 5)]
    rows = []
    for kind, count in 6 * [*counts, ("angle", 3), ("distance", 2), ("bearing", 2), ("direction", 2)]:
        own = np.append(0, random.integers(1, 12)) if kind == "direction" else random.choice(12, count, replace=False)
        rows.append(
            (kind, own, float(measure(kind, truth[own]) + random.normal(0, 0.01) - 33 * (kind == "direction")), 0.01)
        )
    # The first rows are exact.
    rows[:4] = [(*row[:3], 0.0) for row in rows[:4]]
    save_base(db, truth[:3])
    adjust(db, [(kind, start[own], value, sigma) for kind, own, value, sigma in rows], elastic=False)

    def places(x):
        return start - truth[0] + np.append([0, 0, 0], x[:9] + 1j * x[9:18])

    def weighted(x):
        misses = [
            misclosure(kind, places(x)[own], value + x[18] * (kind == "direction")) for kind, own, value, _ in rows
        ]
        return np.array(misses) / [row[3] or 1e-6 for row in rows]

    guess = np.concatenate([(truth - start)[3:].real, (truth - start)[3:].imag, [33]])
    dense = optimize.least_squares(weighted, guess, "3-point", xtol=1e-15, ftol=1e-15, gtol=None, x_scale="jac")
    assert abs(images(db, start) - truth[0] - places(dense.x)).max() < 1e-6
    q, r = np.linalg.qr(dense.jac)
    redundancy, errors = 1 - (q**2).sum(axis=1), (np.linalg.inv(r) ** 2).sum(axis=1)
    found = np.array(checks(db, "residual, redundancy, standardized"), dtype=float)
    assert abs(found[:4, 0]).max() < 1e-8 and np.isnan(found[:4, 2]).all()
    assert found[4:, 1] == pytest.approx(redundancy[4:], abs=1e-3)
    assert found[4:, 2] == pytest.approx((dense.fun / np.sqrt(abs(redundancy)))[4:], abs=2e-3)
    assert uncertainties(db, start[3:]) == pytest.approx(np.sqrt(errors[:9] + errors[9:18]), rel=0.01)
    factor = db.value("SELECT (warp.describe('kept') -> 'variance_factor')::float8")
    assert factor == pytest.approx(2 * dense.cost / (len(rows) - 19), rel=1e-3)


def test_controls_with_a_sigma_are_observations(db):
    # Three observations of one length: two coordinates, of variance 1 each, and a tape of variance 2.
    save_base(db, [0, 100], sigma=0.01)
    adjust(db, [("distance", [0, 100], 100.04, 0.01 * 2**0.5)], elastic=False)
    assert images(db, [0, 100]) == pytest.approx([-0.01, 100.01], abs=1e-9)
    assert db.value("SELECT warp.describe('kept')")["variance_factor"] == pytest.approx(4)


def test_map_sigma_weighs_the_map_against_a_tape(db):
    save_base(db, [-500])
    grid = [complex(x + 10 * (y % 2), 17.32 * y) for x in range(0, 200, 20) for y in range(10)]
    others = [("distance", pair, abs(pair[1] - pair[0]), 1e3) for pair in zip(grid[::2], grid[1::2], strict=True)]
    for map_sigma in (0.01, 0.03, 0.2):
        adjust(db, [("distance", [grid[44], grid[54]], 20.02, 0.01), *others], map_sigma=map_sigma)
        variance = map_sigma**2 * 20 / 100
        assert checks(db, "redundancy")[0][0] == pytest.approx(1e-4 / (1e-4 + variance), rel=0.03)


def rectangle(corner, width=10, depth=6):
    return corner + np.array([0, width, width + depth * 1j, depth * 1j])


def right_angles(ring):
    return [("angle", ring[[i - 2, i - 1, i]], 90, None) for i in range(len(ring))]


def test_dependent_rows_are_harmless_and_impossible_ones_go(db):
    house, stones = rectangle(20 + 20j), np.arange(0, 61, 10) + 0j
    sources = np.array([0, 30, 60, 60j, 60 + 60j])
    save_base(db, sources, sources + [0, 0.1j, 0, 0.2, -0.1j], "rubber_sheet")
    adjust(db, 3 * right_angles(house))
    assert db.warnings == [] and max(abs(row[0]) for row in checks(db, "residual")) < 1e-7
    assert sum(row[0] for row in db.rows("SELECT redundancy FROM warp.checks('kept')")) == pytest.approx(
        12 - 3, abs=1e-3
    )

    straight = [("offset", stones[[i - 1, i + 1, i]], 0, 0) for i in range(1, 6)]
    tapes = [("distance", house[:2], value, 0) for value in (10, 10, 10.03)]
    adjust(db, [*right_angles(house), *straight, *tapes, ("distance", sources[:2], 31, 0)])
    dropped = db.rows("SELECT kind, value FROM warp.checks('kept') WHERE dropped ORDER BY 1, 2")
    assert dropped == [("distance", 10.03), ("distance", 31), ("offset", 0)]
    assert len(db.warnings) == 1 and "dropped 3 of 13" in db.warnings[0]
    assert db.value("SELECT max(abs(residual)) FROM warp.checks('kept') WHERE NOT dropped") < 1e-7
    assert (images(db, sources) == images(db, sources, "base")).all()


def test_a_lever_or_a_fold_costs_its_row(db):
    # Two controls half a metre apart turn by 2°, and a right angle would pass that on to a side of 80 m.
    sources = np.array([0, 0.5, 200, 200j, -200, -200j])
    save_base(db, sources, sources + [0, 0.02j, 0, 0, 0, 0], "tin")
    adjust(db, [("angle", [80j, 0, 0.5], 90, 0), *right_angles(rectangle(30 + 30j))], map_sigma=0.02)
    assert [row[0] for row in checks(db, "dropped")] == [True, False, False, False, False]

    # The tape would take a corner through the fixed wall behind it.
    save_base(db, [0])
    adjust(db, [("distance", [0, 20], 20.9, 0), ("fixed", [20.5 - 1j, 20.5 + 1j], 0, 0)])
    assert checks(db, "dropped")[0] == (True,) and db.value("SELECT ST_IsEmpty(warp.folds('kept'))")
    adjust(db, [("distance", [0, 20], 20.3, 0), ("fixed", [20.5 - 1j, 20.5 + 1j], 0, 0)])
    assert db.warnings == [] and abs(images(db, [20])[0]) == pytest.approx(20.3, abs=1e-8)


def test_rows_that_make_no_sense_are_named(db, refused):
    save_base(db, [0, 100])
    for row, message in [
        (("angle", [1, 2j], 90, 0), r"the angle at \(1, 0\) needs 3 points"),
        (("slope", [1, 2j], 90, 0), r'unknown kind "slope" in the row at \(1, 0\)'),
        ((None, [1, 2j], 90, 0), "kind of the row at"),
        (("distance", [1, 1], 5, 0), r"has \(1, 0\) twice"),
        (("distance", [1, 2], None, 0), "value of the distance at"),
        (("distance", [1, 2], -1, 0), "value -1.0 of the distance"),
        (("bearing", [1, 2], float("nan"), 0), "value NaN of the bearing"),
        (("distance", [1, 2], 1, -1), "sigma -1.0 of the distance"),
        (("distance", [1, 1e16], 1, 0), "out of range"),
    ]:
        with refused(message):
            adjust(db, [row])
    with refused(r"nothing determines the point \(70, 30\)"):
        rows = [("distance", pair, abs(pair[1] - pair[0]), 0.01) for pair in [(0, 40j), (100, 40j), (40j, 70 + 30j)]]
        adjust(db, rows, elastic=False)
    call = "SELECT warp.adjust({}, 'distance', {}::geometry, 1, 0) FROM generate_series(1, {}) n"
    for arguments, message in [
        (("'base'", "'POINT(0 0)'", 0), "no rows to adjust"),
        (("'base'", "NULL", 1), "no rows to adjust"),
        (("'other'", "'LINESTRING(1 1, 2 1)'", 1), "does not exist"),
        (("NULL::warp.model", "'LINESTRING(1 1, 2 1)'", 1), "must not be NULL"),
        (("'base'", "'SRID=2056;LINESTRING(1 1, 2 1)'", 1), "has SRID 2056"),
        (
            (
                "(SELECT warp.fit('POINT(0 0)', ST_Point(m, 0), 'translation') FROM abs(n) m)",
                "'LINESTRING(1 1, 2 1)'",
                2,
            ),
            "the same in every row",
        ),
    ]:
        with refused(message):
            db.run(call.format(*arguments))
    assert db.rows("SELECT * FROM warp.checks('base')") == []


def test_extreme_rows_give_a_model_or_an_error(db):
    random = np.random.default_rng(1)
    sizes, counts = (
        [0, 1e-30, 1e-9, 1, 1, 30, 1e15],
        {"angle": 3, "offset": 3, "arc": 4, "tangent": 5, "distance": 2, "direction": 2},
    )
    save_base(db, [0, 9, 9j], [0.1, 9, 9j], "rubber_sheet")
    made = 0
    for _ in range(150):
        points = (random.normal(size=6) + 1j * random.normal(size=6)) * random.choice(sizes[1:], 6) / 8
        rows = [
            (kind, random.choice([0, 9, *points], count, replace=False), random.choice(sizes[1:]), random.choice(sizes))
            for kind, count in counts.items()
            if random.random() < 0.7
        ]
        try:
            adjust(db, rows, elastic=bool(random.random() < 0.8), robust=True)
            db.run("SELECT warp.describe(m), warp.checks(m) FROM CAST(warp.load('kept')::text AS warp.model) m")
            made += 1
        except psycopg.Error as error:
            assert error.sqlstate[:2] in ("22", "54"), error
    assert made > 50


@pytest.fixture
def street(db):
    """Twelve houses, their conditions, and controls beside them and on two corners."""
    db.run(f"""
        CREATE TABLE houses AS
        SELECT n AS id,
            ST_Translate(ST_Rotate(ST_MakeEnvelope(x, y, x + 8, y + 11, 2056), 0.3), 2600000, 1200000) AS geom
        FROM generate_series(0, 11) n, LATERAL (SELECT 8 * (n % 6), 30 * (n / 6)) AS at (x, y);
        CREATE TABLE shapes AS SELECT * FROM warp.conditions(array(SELECT geom FROM houses));
        CREATE TABLE control AS SELECT p AS source, {rough("p")} AS target FROM (
            SELECT ST_Point(2600000 + x, 1200000 + y, 2056)
            FROM generate_series(-61, 120, 45) x, generate_series(-52, 120, 55) y
            UNION ALL SELECT ST_PointN(ST_ExteriorRing(geom), 1) FROM houses WHERE id IN (2, 9)) AS all_ (p);
        SELECT warp.save('base', warp.fit(source, target)) FROM control""")
    return db


def worst_corner(db, geom):
    """In degrees."""
    rings = vertices(db, f"SELECT {geom} FROM houses")
    return max(
        abs(abs(misclosure("angle", ring[[i, i + 1, (i + 2) % 4]], 180)) - 90) for ring in rings for i in range(4)
    )


KEEP = "SELECT warp.save('kept', warp.adjust({}, kind, points, value, sigma)) FROM {}"
PIN = "ST_Point(2600010, 1200025, 2056)"
AREA = "ST_MakeEnvelope(2599900, 1199900, 2600160, 1200160, 2056)"


@pytest.mark.parametrize(
    "base",
    [
        *(
            f"(SELECT warp.fit(source, target, '{m}') FROM control)"
            for m in ["rubber_sheet", "tin", "affine", "spline"]
        ),
        "(SELECT warp.fit(source, target, 'kriging', NULL, 0.02) FROM control)",
        """(SELECT warp.fit(source, target, 'tin', '{"outside": "error", "snap": 0.01}') FROM control)""",
        "warp.from_tinshift(warp.to_tinshift((SELECT warp.fit(source, target, 'tin') FROM control)))",
        "(SELECT warp.inverse(warp.fit(target, source)) FROM control)",
        f"warp.confine('base', {AREA})",
        f"warp.pin((SELECT warp.fit(source, target, 'affine') FROM control), {PIN})",
    ],
)
def test_the_promises_hold_on_any_base(street, base):
    db = street
    db.run(f"SELECT warp.save('any', {base})")
    db.run(KEEP.format("'any'", "shapes"))
    assert db.warnings == [] and worst_corner(db, "warp.apply(geom, 'any')") > 0.01
    assert worst_corner(db, "warp.apply(geom, 'kept')") < 1e-6
    moved = "warp.apply({0}, 'kept')::bytea <> warp.apply({0}, 'any')::bytea"
    assert not db.value(f"SELECT bool_or({moved.format('source')}) FROM warp.residuals('any') WHERE residual = 0")
    assert db.value(f"SELECT {moved.format(PIN)}") != base.startswith("warp.pin")
    shuffled = (
        "SELECT warp.adjust(warp.load('any'), kind, points, value, sigma ORDER BY md5(points::text))::text FROM shapes"
    )
    assert db.value(shuffled) == db.value("SELECT warp.load('kept')::text::warp.model::text")

    # There is no step beside a corner or on a line through the houses, and the way back leads to the start.
    (path,) = vertices(
        db, "SELECT ST_Segmentize('LINESTRING(2599950 1199960, 2600000 1200000, 2600090 1200090)'::geometry, 0.05)"
    )
    line = f"ST_SetSRID('{wkt(path)}'::geometry, 2056)"
    kept, plain, back = vertices(
        db,
        f"""
        SELECT warp.apply({line}, 'kept') UNION ALL SELECT warp.apply({line}, 'any')
        UNION ALL SELECT warp.apply(warp.apply({line}, 'kept'), warp.inverse('kept'))""",
    )
    assert abs(np.diff(kept - plain)).max() < 1e-3 < abs(kept - plain).max() and abs(back - path).max() < 1e-6
    assert db.value("SELECT ST_IsEmpty(warp.folds('kept'))")
    assert db.value("SELECT min(warp.uncertainty(ST_Centroid(geom), 'kept')) FROM houses") > 0


def test_it_fades_out_and_runs_as_any_model_does(street):
    db = street
    db.run(KEEP.format("'base'", "shapes"))
    assert db.value("""
        SELECT bool_and(warp.apply(p, 'kept') = warp.apply(p, 'base'))
        FROM generate_series(0, 359) a, ST_Point(2600000 + 700 * cosd(a), 1200000 + 700 * sind(a), 2056) p""")
    assert worst_corner(db, f"warp.apply(geom, warp.confine('kept', {AREA}))") < 1e-6
    assert (
        worst_corner(
            db, """warp.apply(geom, (SELECT warp.from_tinshift(warp.to_tinshift('kept', '{"tolerance": 0.01}'))))"""
        )
        < 1e-6
    )
    db.run("ALTER TABLE houses ADD PRIMARY KEY (id)")
    db.run("CALL warp.run('houses', 'geom', 'kept')")
    assert worst_corner(db, "geom") < 1e-6
    db.run(f"SELECT warp.pin('kept', {PIN})")
    assert "pin first" in db.warnings[-1]


def test_adjusted_and_pinned_models_survive_a_dump(street):
    street.run(KEEP.format("'base'", "shapes"))
    street.run(f"SELECT warp.save('pinned', warp.pin(warp.inverse('base'), {PIN}))")
    with street.server.create_database() as copy:
        restore(copy, client("pg_dump", street).stdout)
        for query in (
            "SELECT warp.apply(geom, 'kept'), warp.apply(geom, 'pinned') FROM houses",
            "SELECT * FROM warp.checks('kept')",
        ):
            assert copy.rows(query) == street.rows(query) != []


def test_a_confined_base_stays_confined(street):
    db = street
    area = "ST_MakeEnvelope(2600017, 1199900, 2600160, 1200160, 2056)"
    db.run("DELETE FROM control WHERE ST_X(source) < 2600060")
    db.run(f"SELECT warp.save('part', warp.confine(warp.fit(source, target), {area})) FROM control")
    db.run(KEEP.format("'part'", "shapes"))
    assert worst_corner(db, "warp.apply(geom, 'kept')") < 1e-6
    assert db.value("""
        SELECT bool_and(warp.apply(p, 'kept') = p
            AND ST_Distance(warp.apply(ST_Translate(p, 1e-4, 0), 'kept'), p) < 2e-4)
        FROM generate_series(0, 99) y, unnest('{2600010, 2600017}'::int[]) x, ST_Point(x, 1200000 + y, 2056) p""")


@pytest.mark.parametrize(
    "srids", [(4326, 4326), (4326, 2056), (2056, 4326), (2056, 21781), ("feet", 2056), ("pixels", 2056)]
)
def test_between_systems(street, srids):
    db = street
    to = {
        "feet": "ST_SetSRID(ST_Scale({}, 1 / 0.3048, 1 / 0.3048), 2222)",
        "pixels": "ST_SetSRID(ST_Scale({}, 4, -4), 0)",
    }
    source, target = (to.get(srid, f"ST_Transform({{}}, {srid})") for srid in srids)
    options = json.dumps({"rows": "down"} if srids[0] == "pixels" else {})
    db.run(f"""
        SELECT warp.save('any', warp.fit({source.format("source")}, {target.format("target")}, NULL, '{options}'))
        FROM control;
        CREATE TABLE own AS SELECT * FROM warp.conditions(array(SELECT {source.format("geom")} FROM houses));
        INSERT INTO own SELECT 'distance', {source.format("ST_MakeLine(ST_PointN(r, 1), ST_PointN(r, 2))")}, 11.03, 0
        FROM houses, ST_ExteriorRing(geom) r WHERE id = 0""")
    db.run(KEEP.format("'any'", "own"))
    on_ground = f"ST_Transform(warp.apply({source.format('geom')}, 'kept'), 2056)"
    assert db.warnings == [] and worst_corner(db, on_ground) < 1e-4
    (ring,) = vertices(db, f"SELECT {on_ground} FROM houses WHERE id = 0")
    # The Swiss grid's ellipsoid is not that of GPS, which changes a length by 8 ppm.
    assert abs(ring[1] - ring[0]) == pytest.approx(11.03, abs=2e-4)


def test_bearings_in_degrees_are_from_true_north(db):
    db.run("""
        SELECT warp.save('base', warp.fit(p, p, 'translation')) FROM ST_Point(179.9, 70, 4326) p;
        SELECT warp.save('kept', warp.adjust('base', kind, ST_SetSRID(points::geometry, 4326), value, 0)) FROM (VALUES
            ('bearing', 'LINESTRING(179.9995 70, -179.9995 70.0003)', 48.7),
            ('distance', 'LINESTRING(179.9995 70, -179.9995 70.0003)', 50.8),
            ('distance', 'LINESTRING(178 69, 178 69.001)', 111.6)) AS given (kind, points, value)""")
    azimuth, length = db.row("""
        SELECT degrees(ST_Azimuth(ST_StartPoint(g)::geography, ST_EndPoint(g)::geography)), ST_Length(g::geography)
        FROM warp.apply('SRID=4326;LINESTRING(179.9995 70, -179.9995 70.0003)', 'kept') g""")
    assert (azimuth, length) == pytest.approx((48.7, 50.8), abs=1e-4)
