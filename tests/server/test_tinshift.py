"""Triangulation files, against PROJ itself."""

import json
import re
import subprocess

import numpy as np
import pytest


def cct(path, points, inverse=False):
    """PROJ's images; NaN where it has none."""
    command = ["cct", "-d", "14", "-z", "0", "-t", "0", *["-I"] * inverse, "+proj=tinshift", f"+file={path}"]
    text = "".join(f"{x} {y}\n" for x, y in points)
    output = subprocess.run(command, input=text, capture_output=True, text=True, check=True).stdout
    lines = [line for line in output.splitlines() if line.strip() and not line.startswith(" (")]
    return np.array([[np.nan] * 2 if line.startswith("#") else line.split()[:2] for line in lines], float)


def images(db, points, model="model"):
    query = f"""
        WITH m AS MATERIALIZED (SELECT {model} AS model, (warp.describe({model})->>'source_srid')::int AS srid FROM m)
        SELECT ST_X(image), ST_Y(image)
        FROM m, unnest(%s::float8[], %s::float8[]) WITH ORDINALITY AS p (x, y, n),
             warp.apply(ST_Point(x, y, srid), model) AS image ORDER BY n"""
    return np.array(db.rows(query, *np.transpose(points).tolist()))


def load(db, path):
    db.run("DROP TABLE IF EXISTS m; CREATE TABLE m (model warp.model)")
    db.run("INSERT INTO m VALUES (warp.from_tinshift(%s::jsonb))", path.read_text())


def export(db, path, options="{}", model="model"):
    path.write_text(db.value(f"SELECT warp.to_tinshift({model}, '{options}')::text FROM m"))
    return json.loads(path.read_text())


def on_sides(file, shares):
    corners = np.array(file["vertices"])[:, :2][np.array(file["triangles"])]
    return np.vstack([corners[:, i] + t * (corners[:, i - 1] - corners[:, i]) for i in range(3) for t in shares])


def test_the_cases_of_projs_own_test_file(db, data, refused):
    checked = 0
    for block in data("formats/tinshift.gie").read_text().split("operation")[1:]:
        name = re.search(r"file=tests/(\S+)", block)
        if not name:
            continue
        if "n60_n2000" in name[1]:
            with refused("vertical only"):
                load(db, data(f"formats/{name[1]}"))
            continue
        load(db, data(f"formats/{name[1]}"))
        for inverse, given, expected in re.findall(r"(direction inverse\s+)?accept(.*)\nexpect(.*)", block):
            point, checked = np.array([given.split()], float), checked + 1
            if "failure" in expected:
                with refused("outside the triangulation"):
                    images(db, point, "warp.inverse(model)" if inverse else "model")
            else:
                image = images(db, point)
                assert np.abs(image - np.array(expected.split(), float)).max() < 1e-4
                assert np.abs(images(db, image, "warp.inverse(model)") - point).max() < 1e-6
    assert checked == 6


@pytest.mark.parametrize(
    ("name", "srids", "tolerance"),
    [("fi_nls_ykj_etrs35fin", [2393, 3067], 1e-6), ("no_kv_ETRS89NO_NGO48_TIN", [4258, 4273], 1e-11)],
)
def test_official_files_give_projs_answers(db, data, name, srids, tolerance):
    path = data(f"formats/{name}.json")
    load(db, path)
    report, file = db.value("SELECT warp.describe(model) FROM m"), json.loads(path.read_text())
    assert [report["source_srid"], report["target_srid"]] == srids
    random = np.random.default_rng(1)
    corners = np.array(file["vertices"])[:, :2][np.array(file["triangles"])]
    areas = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    # Half of the points fall evenly over the area, and half in small triangles as often as in large ones.
    chosen = [random.choice(len(areas), 5000, p=odds / odds.sum()) for odds in (areas, areas > 1e-6)]
    points = np.einsum("ij,ijk->ik", random.dirichlet([1, 1, 1], 10000), corners[np.concatenate(chosen)])
    expected = cct(path, points)
    assert np.abs(images(db, points) - expected).max() < tolerance
    ours, projs = images(db, expected, "warp.inverse(model)"), cct(path, expected, inverse=True)
    assert np.abs(ours - points).max() < tolerance
    # In a few slivers PROJ's own round trip is not that close.
    is_sure = np.abs(projs - points).max(1) < tolerance / 2
    assert is_sure.mean() > 0.999 and np.abs(ours - projs)[is_sure].max() < tolerance


@pytest.mark.parametrize("strategy", ["nearest_side", "nearest_centroid"])
def test_fallbacks_on_a_mesh_that_is_not_convex(db, data, tmp_path, strategy):
    file = json.loads(data("formats/fi_nls_ykj_etrs35fin.json").read_text())
    path = tmp_path / "file.json"
    path.write_text(json.dumps(file | {"format_version": "1.1", "fallback_strategy": strategy}))
    load(db, path)
    points = np.random.default_rng(2).uniform([2.8e6, 6.3e6], [4.0e6, 8.0e6], (2000, 2))
    assert np.abs(images(db, points) - cct(path, points)).max() < 1e-6


def fit(db, method, count):
    db.run(f"""
        SELECT setseed(0.5);
        CREATE TABLE m AS
        SELECT warp.fit(p, ST_Translate(p, 3 * sin(ST_Y(p) / 400) + 0.05 * random(), cos(ST_X(p) / 300)),
                        '{method}') AS model
        FROM (SELECT ST_Point(2.6e6 + 1e3 * random(), 1.2e6 + 1e3 * random(), 2056) AS p
              FROM generate_series(1, {count})) s
        """)


@pytest.mark.parametrize("count", [3, 4, 200])
@pytest.mark.parametrize("model", ["model", "warp.inverse(model)"])
def test_proj_runs_an_exported_tin_up_to_its_hull(db, tmp_path, count, model):
    fit(db, "tin", count)
    # Near the origin, rounding moves a point off its side by less than PROJ allows. The corners are whole
    # numbers because cct's parser can be a bit off, which would put them outside the mesh's box.
    db.run("""
        UPDATE m SET model = (SELECT warp.fit(ST_SnapToGrid(ST_Translate(source, -2.6e6, -1.2e6), 1), target, 'tin')
                              FROM warp.residuals(model))""")
    if model != "model":
        db.run("UPDATE m SET model = (SELECT warp.fit(target, source, 'tin') FROM warp.residuals(model))")
    file = export(db, tmp_path / "tin.json", model=model)
    assert file["input_crs"] == "EPSG:2056"
    points = on_sides(file, [0, 0.3, 0.5, 0.77])
    if model != "model":
        # A sliver on the hull may flip, and its image has no inverse.
        inside = "SELECT NOT ST_DWithin(ST_Point(x, y, 2056), f, 1e-6) FROM unnest(%s::float8[], %s::float8[]) p (x, y)"
        folds = f", (SELECT warp.folds({model}) f FROM m OFFSET 0) f"
        points = points[[row[0] for row in db.rows(inside + folds, *points.T.tolist())]]
    assert np.abs(cct(tmp_path / "tin.json", points) - images(db, points, model)).max() < 1e-6


@pytest.mark.parametrize(
    ("method", "model"),
    [(method, "model") for method in ["rubber_sheet", "kriging", "tps", "natural_neighbor", "spline", "polynomial3"]]
    + [("tin", "warp.confine(model, ST_MakeEnvelope(2599900, 1199900, 2601100, 1201100, 2056))")],
)
def test_other_models_are_exported_to_a_tolerance(db, tmp_path, refused, method, model):
    fit(db, method, 80)
    with refused("only to a tolerance"):
        export(db, tmp_path / "mesh.json", model=model)
    file = export(db, tmp_path / "mesh.json", '{"tolerance": 0.005}', model)
    vertices = np.array(file["vertices"])[:, :2]
    points = np.random.default_rng(3).uniform(vertices.min(0), vertices.max(0), (20000, 2))
    assert np.hypot(*(cct(tmp_path / "mesh.json", points) - images(db, points, model)).T).max() <= 0.005


def test_a_given_mesh_keeps_its_diagonal_and_its_hole(db, refused):
    # The long diagonal of this rhombus is not Delaunay. Its ends are pins, so it stays still.
    db.run("""
        CREATE TABLE m AS SELECT warp.from_triangles(source::geometry, target::geometry) AS model FROM (VALUES
            ('POLYGON((-10 0, 10 0, 0 2, -10 0))', 'POLYGON((-10 0, 10 0, 0 3, -10 0))'),
            ('TRIANGLE((-10 0, 10 0, 0 -2, -10 0))', 'TRIANGLE((-10 0, 10 0, 1 -2, -10 0))'),
            ('POLYGON((20 0, 30 0, 20 5, 20 0))', 'POLYGON((20 0, 30 0, 20 5, 20 0))')) AS mesh (source, target)""")
    assert images(db, [[0, 0], [0, 1], [0, -1], [21, 1]]).tolist() == [[0, 0], [0, 1.5], [0.5, -1], [21, 1]]
    with refused(r"\(15, 0.5\) is outside"):
        images(db, [[15, 0.5]])


@pytest.mark.parametrize(("method", "options"), [("rubber_sheet", "{}"), ("natural_neighbor", '{"outside": "error"}')])
def test_small_nets_can_be_exported(db, method, options):
    exported = db.value(f"""
        SELECT count(warp.to_tinshift(model, '{{"tolerance": 0.002}}')) FROM (
            SELECT warp.fit(p, ST_Translate(p, 0.1 * sin(net * n), 0.1 * cos(net + n)), '{method}', '{options}') model
            FROM generate_series(1, 60) net, generate_series(1, 3 + net % 4) n,
                 ST_Point(hashint4(net * 9 + n) / 4e7, hashint4(-net * 9 - n) / 4e7) p GROUP BY net) models""")
    assert exported == 60


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_saved_file_with_further_columns_gives_projs_answers(db, tmp_path, encoding):
    file = {
        "file_type": "triangulation_file",
        "format_version": "1.0",
        "transformed_components": ["horizontal"],
        "vertices_columns": ["name", "source_x", "source_y", "target_x", "target_y"],
        "triangles_columns": ["idx_vertex1", "idx_vertex2", "idx_vertex3", "note"],
        "vertices": [["Süd", 0, 0, 1, 2], [None, 90, 0, 91.5, 2], [[1, {"a": True}], 0, 90, -1, 93]],
        "triangles": [[0, 1, 2, False]],
    }
    text, points = json.dumps(file, ensure_ascii=False, indent=1).replace("\n", "\r\n"), [[10, 10], [50, 20]]
    (tmp_path / "file.json").write_bytes(text.encode("utf-8-sig"))
    db.run("CREATE TABLE m AS SELECT warp.from_tinshift_file(%s) AS model", text.encode(encoding))
    assert np.abs(images(db, points) - cct(tmp_path / "file.json", points)).max() < 1e-9
    assert db.value("SELECT model::text = warp.from_tinshift(%s::jsonb)::text FROM m", text)


def test_an_official_file_gives_the_same_model_as_bytes(db, data):
    path = data("formats/fi_nls_ykj_etrs35fin.json")
    load(db, path)
    assert db.value("SELECT model::text = warp.from_tinshift_file(%s)::text FROM m", path.read_bytes())


@pytest.mark.parametrize("count", [75_000, 90_000])
def test_an_export_above_10_mb_says_which_proj_reads_it(db, count):
    fit(db, "tin", count)
    size = db.value("SELECT octet_length(warp.to_tinshift(model)::text) FROM m")
    assert (size > 10 << 20) == (count == 90_000) == any("PROJ 9.2.1" in notice for notice in db.notices)
