"""What warp.plot draws: all of a geometry, or an extent, and the names of points."""

import itertools
import json
import re
from xml.etree import ElementTree

import numpy as np
import pytest


@pytest.fixture
def plot(db):
    """Draws a grid of 11 × 11 controls 100 apart. Most move by 0.1, and those at the right edge by 0.4."""
    db.run("""
        SELECT warp.save('m', warp.fit(ST_Point(x, y), ST_Point(x + CASE x WHEN 1000 THEN 0.4 ELSE 0.1 END, y), 'tin'))
        FROM generate_series(0, 1000, 100) AS x, generate_series(0, 800, 80) AS y""")

    def draw(geom=None, **options):
        return ElementTree.fromstring(db.value("SELECT warp.plot('m', %s::geometry, %s)", geom, json.dumps(options)))

    return draw


def marks(svg, kind):
    return svg.findall(f"*[@clip-path]/*[@class='{kind}']")


def pixels(svg, kind):
    steps = " ".join(mark.get("d") for mark in marks(svg, kind))
    return np.array(re.findall(r"[ML](\S+) ([\d.-]+)", steps), float)


def dots(svg):
    return np.array([[mark.get("cx"), mark.get("cy")] for mark in marks(svg, "control")], float)


def frame(svg):
    x, y, width, height = (float(svg.find("{*}clipPath/*").get(key)) for key in ("x", "y", "width", "height"))
    return np.array([x, y]), np.array([x + width, y + height])


def test_enlarged_geometry_stays_in_the_frame(plot):
    svg = plot("POLYGON((0 0, 1000 0, 1000 800, 0 800, 0 0))")
    low, high = frame(svg)
    after = np.vstack([pixels(svg, "after"), pixels(svg, "arrow")])
    assert (after > low).all() and (after < high).all()
    assert after[:, 0].max() - pixels(svg, "before")[:, 0].max() > 50


def test_an_extent_shows_its_controls_and_long_lines_keep_their_course(plot):
    svg = plot("MULTILINESTRING((-299800 -239840, 900200 720160), (900 0, 900 800))", extent=[200, 160, 400, 320])
    assert len(dots(svg)) == 9 and "121 control points, 9 in view" in "".join(svg.itertext())
    assert (np.ptp(dots(svg), axis=0) / np.subtract(*frame(svg)[::-1])).max() > 0.8
    # The diagonal runs through three controls, and the other line is out of sight.
    start, end = pixels(svg, "before")
    (x, y), (along_x, along_y) = (dots(svg) - start).T, (end - start) / np.hypot(*(end - start))
    assert (abs(x * along_y - y * along_x) < 0.3).sum() == 3
    assert len(marks(plot(extent=[5000, 5000, 5001, 5001]), "control")) == 0


def test_names_stay_text_and_stand_beside_their_points(plot):
    names = ["</text><script>&\"'", 17, "Zürich\x01", "x" * 500, None]
    svg = plot(labels=[[200 * n, 160 * n, name] for n, name in enumerate(names)] + [[-5000, 0, "far"]])
    texts = svg.findall("*[@class='name']")
    assert [text.text for text in texts] == ["</text><script>&\"'", "17", "Zürich ", "x" * 32 + "…"]
    controls = np.array(sorted(map(tuple, dots(svg) * [1, -1]))) * [1, -1]
    for n, text in enumerate(texts[:3]):
        assert np.hypot(*(controls[24 * n] - [float(text.get("x")), float(text.get("y"))])) < 15


def test_crowded_names_do_not_overlap_and_are_counted(plot):
    places = np.random.default_rng(1).uniform(0, 800, (5000, 2))
    svg = plot(labels=[[*place, 10000 + n] for n, place in enumerate(places)])
    corners = [(float(text.get("x")), float(text.get("y"))) for text in svg.findall("*[@class='name']")]
    assert len(corners) > 200 and f"Names left out: {5000 - len(corners)}" in "".join(svg.itertext())
    # A digit of Helvetica is 0.556 of its size wide.
    assert all(
        abs(a[0] - b[0]) > 5 * 0.556 * 11 or abs(a[1] - b[1]) > 11 for a, b in itertools.combinations(corners, 2)
    )


@pytest.mark.parametrize(
    "options",
    [{"extent": [0, 0, 1]}, {"extent": [1, 0, 1, 1]}, {"extent": [0, 0, 1e300, 1]}, {"labels": [[1, 2]]}, {"zoom": 2}],
)
def test_wrong_options_are_refused(plot, refused, options):
    with refused("option"):
        plot(**options)
