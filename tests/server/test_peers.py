"""Agreement with GDAL and SciPy on generated and real controls, at national-grid magnitudes."""

import subprocess

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator
from scipy.linalg import lu_factor, lu_solve
from scipy.optimize import least_squares

SETS = ["scattered", "valley", "finland", "switzerland", "germany"]


def generated_sources(name, random):
    """300 places in a country of 200 km."""
    if name == "valley":
        along = random.uniform(0, 2e5, 300)
        return np.column_stack([along, 0.6 * along + 2e4 * np.sin(along / 3e4) + random.normal(0, 4e3, 300)])
    places = random.uniform(0, 2e5, (300, 2))
    if name == "close_pairs":
        places[-30:] = places[:30] + random.normal(0, 20, (30, 2))
    return places


@pytest.fixture
def controls(data, tmp_path):
    """The path of a set of controls. A generated one has a turn, a scale, waves of a metre and 3 cm of noise."""

    def find(name):
        if name not in ("scattered", "valley", "close_pairs"):
            return data(f"control/{name}.csv")
        random = np.random.default_rng(1)
        local = generated_sources(name, random)
        moved = local @ [[1.00002, 3e-3], [-3e-3, 1.00002]] + np.sin(local[:, ::-1] / 2e4)
        moved += random.normal(0, 0.03, local.shape)
        table = np.column_stack([np.arange(1, len(local) + 1), local + [3.3e6, 6.7e6], moved + [3e5, 6.7e6]])
        path = tmp_path / "controls.csv"
        np.savetxt(path, table, fmt=["%d"] + 4 * ["%.3f"], delimiter=",", header="id,sx,sy,tx,ty", comments="")
        return path

    return find


def compare(db, path, method, peer, options="{}"):
    """The largest gap between us and peer(sources, targets, points), at every fifth control when fitted on the rest."""
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    held = table[:, 0] % 5 == 1
    db.load_controls("control", path)
    ours = db.rows(f"""
        SELECT ST_X(image), ST_Y(image) FROM control, warp.apply(source,
            (SELECT warp.fit(source, target, '{method}', '{options}') FROM control WHERE id % 5 <> 1)) AS image
        WHERE id % 5 = 1 ORDER BY id""")
    return np.hypot(*(ours - peer(table[~held, 1:3], table[~held, 3:5], table[held, 1:3])).T).max()


def centred(fit):
    """Gives a peer kilometres about the centre, where it loses no digits."""

    def peer(sources, targets, points):
        origin, shift = sources.mean(0), targets.mean(0)
        return shift + 1e3 * fit((sources - origin) / 1e3, (targets - shift) / 1e3, (points - origin) / 1e3)

    return peer


def gdal(*flags):
    def peer(sources, targets, points):
        gcps = [word for row in np.hstack([sources, targets]) for word in ["-gcp", *map(str, row)]]
        text = "".join(f"{x} {y}\n" for x, y in points)
        done = subprocess.run(
            ["gdaltransform", "-output_xy", *flags, *gcps], input=text, capture_output=True, text=True, check=True
        )
        return np.loadtxt(done.stdout.splitlines())

    return centred(peer)


def scipy_fit(formula, start):
    def peer(sources, targets, points):
        def misses(parameters):
            return (np.column_stack(formula(parameters, *sources.T)) - targets).ravel()

        tight = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15}
        best = least_squares(misses, np.array(start, float), jac="cs", x_scale="jac", **tight).x
        return np.column_stack(formula(best, *points.T))

    return centred(peer)


def turned(x, y, cosine, sine, p):
    return p[0] + cosine * x - sine * y, p[1] + sine * x + cosine * y


PEERS = {
    "translation": scipy_fit(lambda p, x, y: turned(x, y, 1, 0, p), [0, 0]),
    "rigid": scipy_fit(lambda p, x, y: turned(x, y, np.cos(p[2]), np.sin(p[2]), p), [0, 0, 0]),
    "similarity": scipy_fit(lambda p, x, y: turned(x, y, p[2], p[3], p), [0, 0, 1, 0]),
    "affine": gdal("-order", "1"),
    "bilinear": scipy_fit(
        lambda p, x, y: [a + b * x + c * y + d * x * y for a, b, c, d in p.reshape(2, 4)], [0, 1, 0, 0, 0, 0, 1, 0]
    ),
    "polynomial2": gdal("-order", "2"),
    "polynomial3": gdal("-order", "3"),
    "projective": scipy_fit(
        lambda p, x, y: [(a + b * x + c * y) / (1 + p[6] * x + p[7] * y) for a, b, c in p[:6].reshape(2, 3)],
        [0, 1, 0, 0, 0, 1, 0, 0],
    ),
}


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize("method", PEERS)
def test_global_fits(db, controls, name, method):
    assert compare(db, controls(name), method, PEERS[method]) < 1e-6


def scipy_tps(smoothing):
    def peer(sources, targets, points):
        # SciPy is given the displacement less its mean, since the coordinates themselves would cost it digits.
        origin, shift = sources.mean(0), (targets - sources).mean(0)
        spline = RBFInterpolator(sources - origin, targets - sources - shift, smoothing=smoothing, degree=1)
        return points + shift + spline(points - origin)

    return peer


@pytest.mark.parametrize(
    ("name", "smoothing"),
    [("scattered", 0), ("valley", 1e6), ("close_pairs", 1e7), ("finland", 0), ("finland", 1e7), ("switzerland", 1e6)],
)
def test_tps(db, controls, name, smoothing):
    path = controls(name)
    assert compare(db, path, "tps", scipy_tps(smoothing), f'{{"smoothing": {smoothing}}}') < 1e-6


def refined_tps(sources, targets, points):
    """SciPy's LU solution of the textbook system, refined and evaluated in extended precision."""
    origin, shift, unit = sources.mean(0).round(), (targets - sources).mean(0).round(), 2.0**18
    centres = ((sources - origin) / unit).astype(np.longdouble)

    def row(point):
        squares = ((point - centres) ** 2).sum(1)
        return np.concatenate([squares * np.log(squares + (squares == 0)) / 2, [1], point])

    top = np.array([row(centre) for centre in centres])
    matrix = np.vstack([top, np.hstack([top[:, -3:].T, np.zeros((3, 3))])])
    values = np.vstack([targets - sources - shift, np.zeros((3, 2))])
    factors, weights = lu_factor(matrix.astype(float)), np.zeros_like(values, np.longdouble)
    for _ in range(6):
        weights += lu_solve(factors, (values - matrix @ weights).astype(float))
    return points + shift + np.array([row(point) @ weights for point in (points - origin) / unit], float)


# Close pairs make these exact systems so ill-conditioned that RBFInterpolator is itself off, by 4e-5 m on the German
# net and 0.8 m on the Swiss one. There, weights held as doubles cannot give a micrometre, and the fit warns of it.
@pytest.mark.parametrize(("name", "tolerance"), [("close_pairs", 1e-6), ("germany", 1e-6), ("switzerland", 1e-3)])
def test_ill_conditioned_tps(db, controls, name, tolerance):
    assert compare(db, controls(name), "tps", refined_tps) < tolerance
    assert name != "switzerland" or any("ill-conditioned" in notice for notice in db.notices)
