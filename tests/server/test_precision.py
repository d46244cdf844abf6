"""The precision of global fits, against scipy.optimize.curve_fit in the very parameters that describe reports."""

import numpy as np
import pytest
from scipy.optimize import curve_fit

POWERS = [(0, 0), (1, 0), (0, 1), (1, 1), (2, 0), (0, 2), (3, 0), (2, 1), (1, 2), (0, 3)]


def turned(z, x, y, degrees, scale=1.0):
    return z * scale * np.exp(1j * np.radians(degrees)) + complex(x, y)


def sheared(z, x, y, degrees, scale_x, scale_y, shear):
    return turned(z.real * scale_x + 1j * z.imag * scale_y * np.exp(-1j * np.radians(shear)), x, y, degrees)


def forms(method, report):
    """Each way to write the fit: a function of complex sources, and how to pick its parameters from a report."""

    def named(*keys):
        return lambda part: [*part["st_affine"][4:], *(part[key] for key in keys)]

    frame = report.get("polynomial") or report.get("projective") or {"origin": [0, 0], "unit": 1}

    def position(z):
        z = (z - complex(*frame["origin"])) / frame["unit"]
        return z.real, z.imag

    def polynomial(z, *p):
        u, v = position(z)
        return sum(complex(x, y) * u**i * v**j for x, y, (i, j) in zip(*np.reshape(p, (2, -1)), POWERS, strict=False))

    def projective(z, *p):
        x, y, w = np.reshape([*p, 1], (3, 3)) @ [*position(z), np.ones(len(z))]
        return (x + 1j * y) / w

    def st_affine(z, a, b, d, e, x, y):
        return complex(a, d) * z.real + complex(b, e) * z.imag + complex(x, y)

    return {
        "translation": [(lambda z, x, y: z + complex(x, y), named())],
        "rigid": [(turned, named("rotation_degrees"))],
        "similarity": [(turned, named("rotation_degrees", "scale"))],
        "affine": [
            (sheared, named("rotation_degrees", "scale_x", "scale_y", "shear_degrees")),
            (st_affine, lambda part: part["st_affine"]),
        ],
        "projective": [(projective, lambda part: np.ravel(part["projective"]["matrix"])[:8])],
    }.get(method, [(polynomial, lambda part: part["polynomial"]["x"] + part["polynomial"]["y"])])


def describe(db, method, sources, targets, sigmas, options="{}"):
    columns = [list(column) for column in (sources.real, sources.imag, targets.real, targets.imag, sigmas)]
    return db.value(
        """SELECT warp.describe(warp.fit(ST_Point(a, b), ST_Point(x, y), %s, %s, sigma))
        FROM unnest(%s::float8[], %s::float8[], %s::float8[], %s::float8[], %s::float8[]) AS t (a, b, x, y, sigma)""",
        *(method, options, *columns),
    )


def net(method, degrees=40):
    random = np.random.default_rng(1)
    sources = random.uniform([1000, 3000], [1900, 3400], (25, 2)) @ [1, 1j]
    sigmas = random.uniform(0.01, 0.05, 25)
    targets = turned(sources, 500, -200, 0 if method == "translation" else degrees)
    return sources, targets + 1.5 * sigmas * (random.normal(size=(25, 2)) @ [1, 1j]), sigmas


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize(
    "method", ["translation", "rigid", "similarity", "affine", "bilinear", "polynomial2", "polynomial3", "projective"]
)
def test_standard_deviations_are_scipys(db, method, is_weighted):
    sources, targets, sigmas = net(method)
    report = describe(db, method, sources, targets, sigmas * is_weighted)
    for formula, pick in forms(method, report):

        def both_axes(_, *parameters, formula=formula):
            return formula(sources, *parameters).view(float)

        weights = np.repeat(sigmas if is_weighted else np.ones(25), 2)
        best, covariance = curve_fit(
            both_axes, None, targets.view(float), np.add(pick(report), 1e-3), weights, method="trf", jac="3-point"
        )
        squares = (((both_axes(None, *best) - targets.view(float)) / weights) ** 2).sum()
        assert report["redundancy"] == 50 - len(best)
        assert report["unit_weight_error"] == pytest.approx(np.sqrt(squares / (50 - len(best))), rel=1e-6)
        assert list(pick(report["standard_deviations"])) == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-4)


def test_they_hold_in_a_national_grid_at_a_half_turn_and_without_the_blunders(db):
    sources, targets, sigmas = net("similarity")
    plain = describe(db, "similarity", sources, targets, sigmas)
    far = 2.6e6 + 7.2e6j
    half_turn = turned(targets, far.real, far.imag, 180 - plain["rotation_degrees"])
    with_blunder = np.append(sources, 1500 + 3200j) + far, np.append(half_turn, far), np.append(sigmas, 0.03)
    other = describe(db, "similarity", *with_blunder, '{"robust": true}')
    assert other["unit_weight_error"] == pytest.approx(plain["unit_weight_error"], rel=1e-6)
    for key in ("scale", "rotation_degrees"):
        assert other["standard_deviations"][key] == pytest.approx(plain["standard_deviations"][key], rel=1e-6)


def test_there_are_none_without_redundancy(db):
    report = describe(db, "similarity", *(column[:2] for column in net("similarity")))
    assert [report[key] for key in ("redundancy", "unit_weight_error", "standard_deviations")] == [0, None, None]
