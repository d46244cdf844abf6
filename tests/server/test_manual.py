"""The manual is true: its examples run, and every object explains itself."""

import json
import re
import subprocess

import pytest

from harness import PROJECT, Server

PAGES = [PROJECT / name for name in ["README.md", "CHANGELOG.md", "CONTRIBUTING.md"]]
PAGES += sorted(PROJECT.glob("docs/**/*.md"))
TUTORIAL = PROJECT / "docs/using/tutorial.md"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)


def anchors(page):
    """The names that GitHub gives to a page's headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """The file and the anchor of each link within the project."""
    found = re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", prose(page))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in found]


def run_examples(page, db, folder):
    script = "\n".join(blocks(page, "p?sql"))
    with Server().create_database() if "CREATE EXTENSION pg_rubbersheet" in script else db.connect() as database:
        command = ["psql", "--no-psqlrc", "--set=ON_ERROR_STOP=1", "--file=-", database.name]
        done = subprocess.run(command, input=script, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "p?sql")], ids=lambda page: page.name)
def test_the_examples_run(page, db, tmp_path):
    run_examples(page, db, tmp_path)


def test_the_tutorial_prints_what_it_shows(db, tmp_path):
    done = run_examples(TUTORIAL, db, tmp_path)
    printed = re.sub(r" +$", "", done.stdout, flags=re.MULTILINE)
    assert [shown for shown in blocks(TUTORIAL, "text") if shown not in printed] == []
    assert "WARNING" not in done.stderr
    assert "Nothing needs attention" in (tmp_path / "report.html").read_text()


def test_the_recipes_do_what_they_say(db, tmp_path):
    assert "WARNING" not in run_examples(PROJECT / "docs/using/recipes.md", db, tmp_path).stderr
    assert set(db.rows("SELECT f_table_name, type, srid FROM geometry_columns WHERE f_table_schema <> 'history'")) >= {
        ("parcels", "POLYGON", 2056),
        ("large_parcels", "POLYGON", 2056),
        ("monuments", "POINT", 2056),
        ("north_residuals", "POINT", 21781),
        ("north_shifts", "LINESTRING", 21781),
        ("north_folds", "MULTIPOLYGON", 21781),
        ("north_before", "POLYGON", 21781),
    }
    seam = "SELECT ST_AsText(ST_Intersection(a.geom, b.geom)) FROM av.parcels a, av.parcels b WHERE a.id < b.id"
    assert db.value(seam) == "LINESTRING(2000050 1000040,2000050 1000000)"
    assert (
        db.value("SELECT ST_AsText(ST_PointN(ST_Boundary(geom), 1), 6) FROM av.parcels WHERE id = 1")
        == "POINT(2000000.1 1000000.05)"
    )
    assert db.rows("SELECT count(*), min(reason) FROM history.parcels") == [(8, "Improvement of the north")]
    assert db.rows("SELECT ST_Area(geom) FROM north_before") == [(2000,), (2000,)]
    assert db.rows("SELECT tbl::text FROM warp.protected") == [("av.monuments",)]


def test_links_between_pages_lead_somewhere():
    found = [(page.name, path, anchor) for page in PAGES for path, anchor in links(page)]
    assert len(found) > 10
    assert [(name, path) for name, path, _ in found if not path.exists()] == []
    assert [(name, path, anchor) for name, path, anchor in found if anchor and anchor not in anchors(path)] == []


def test_the_readme_lists_every_page():
    assert set(PAGES[1:]) - {path for path, _ in links(PAGES[0])} == set()


def test_pgxn_and_the_changelog_have_the_version_of_the_control_file():
    (version,) = re.findall(r"default_version = '(.*)'", (PROJECT / "pg_rubbersheet.control").read_text())
    meta = json.loads((PROJECT / "META.json").read_text())
    assert meta["version"] == meta["provides"]["pg_rubbersheet"]["version"] == version
    assert f"\n## {version}\n" in (PROJECT / "CHANGELOG.md").read_text()


def test_every_function_has_a_comment_and_a_place_in_the_reference(db):
    functions = db.rows("""
        SELECT proname, obj_description(oid, 'pg_proc') FROM pg_proc WHERE pronamespace = 'warp'::regnamespace""")
    assert [name for name, comment in functions if not comment] == []
    reference = (PROJECT / "docs/reference/functions.md").read_text()
    assert [name for name, _ in functions if name[0] != "_" and f"warp.{name}(" not in reference] == []


def test_the_demo_runs(tmp_path):
    with Server().create_database() as database:
        command = ["psql", "--no-psqlrc", "--file", PROJECT / "scripts/demo.sql", database.name]
        output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert "Open report.html" in output and "750 features" in (tmp_path / "report.html").read_text()
    assert "154992.042" in output and "463009.060" in output, "the first house corner in the paper's Table 2"
