"""What the rows of warp.adjust measure, from the textbook formulas. For the server tests and the benchmark."""

from typing import Any

import numpy as np

from harness import Database

# NumPy's stubs lose the type of complex arithmetic.
Array = Any
ANGULAR = ("angle", "bearing", "direction", "parallel", "tangent")


def rough(point: str) -> str:
    """A point moved by up to 0.3 m on each axis, in waves as short as a few plots."""
    x, y = f"ST_X({point})", f"ST_Y({point})"
    dx, dy = f"0.2 * sin({y} / 70) + 0.1 * sin(({x} + {y}) / 31)", f"0.2 * cos({x} / 83) + 0.1 * sin(({x} - {y}) / 29)"
    return f"ST_Translate({point}, {dx}, {dy})"


def bearing(a: Array, b: Array) -> Array:
    return np.degrees(np.angle(1j * np.conj(b - a)))


def centre(a: Array, m: Array, b: Array) -> Array:
    u, v = m - a, b - a
    return a + (abs(u) ** 2 * v - abs(v) ** 2 * u) / (np.conj(u) * v - u * np.conj(v))


def is_left_turn(a: Array, m: Array, b: Array) -> Array:
    return np.sign((np.conj(m - a) * (b - m)).imag)


def heading(a: Array, m: Array, b: Array, at: Array) -> Array:
    """Of an arc at one of its points: square to the radius."""
    return bearing(centre(a, m, b), at) - 90 * is_left_turn(a, m, b)


def measure(kind: str, p: Array) -> Array:
    """`p` holds the points as complex numbers, along its first axis."""
    p = p - p[0]
    match kind, len(p):
        case "angle", 3:
            return bearing(p[1], p[2]) - bearing(p[1], p[0])
        case "offset", 3:
            return -(p[2] * np.conj(p[1])).imag / abs(p[1])
        case "chainage", 3:
            return (p[2] * np.conj(p[1])).real / abs(p[1])
        case "distance", 2:
            return abs(p[1])
        case "bearing" | "direction", 2:
            return bearing(p[0], p[1])
        case "parallel", 4:
            return bearing(p[2], p[3]) - bearing(p[0], p[1])
        case "arc", 4:
            return (abs(p[3] - centre(*p[:3])) - abs(centre(*p[:3]))) * is_left_turn(*p[:3])
        case "tangent", 4:
            return heading(p[1], p[2], p[3], p[1]) - bearing(p[0], p[1])
        case "tangent", 5:
            return heading(p[2], p[3], p[4], p[2]) - heading(p[0], p[1], p[2], p[2])
    raise ValueError(kind)


def misclosure(kind: str, p: Array, value: Any) -> Array:
    miss = measure(kind, p) - value
    return (miss + 180) % 360 - 180 if kind in ANGULAR else miss


def vertices(db: Database, query: str) -> list[Array]:
    """Of each geometry that the query gives, in order."""
    rows = db.rows(f"SELECT ST_AsBinary(ST_Points(ST_Force2D(g)), 'NDR') FROM ({query}) AS q (g)")
    point = np.dtype([("head", "V5"), ("at", "<c16")])
    return [np.frombuffer(wkb, point, offset=9)["at"] for (wkb,) in rows]
