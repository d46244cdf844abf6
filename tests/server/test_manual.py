"""The manual is true: its examples run, and every object explains itself."""

import re
import subprocess

import pytest

from harness import PROJECT, Server

PAGES = [
    page for page in [PROJECT / "README.md", *sorted(PROJECT.glob("docs/**/*.md"))] if "```sql" in page.read_text()
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, db, tmp_path):
    script = "\n".join(re.findall(r"^```p?sql\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE))
    with Server().create_database() if "CREATE EXTENSION pg_rubbersheet" in script else db.connect() as database:
        command = ["psql", "--no-psqlrc", "--set=ON_ERROR_STOP=1", "--file=-", database.name]
        done = subprocess.run(command, input=script, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_links_between_pages_lead_somewhere():
    pages = [PROJECT / "README.md", *PROJECT.glob("docs/**/*.md")]
    links = [(page, link) for page in pages for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text())]
    assert len(links) > 10
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []


def test_every_function_has_a_comment_and_a_place_in_the_reference(db):
    functions = db.rows("""
        SELECT proname, obj_description(oid, 'pg_proc') FROM pg_proc WHERE pronamespace = 'warp'::regnamespace""")
    assert [name for name, comment in functions if not comment] == []
    reference = (PROJECT / "docs/reference/functions.md").read_text()
    assert [name for name, _ in functions if name[0] != "_" and f"warp.{name}(" not in reference] == []


def test_the_demo_runs():
    with Server().create_database() as database:
        command = ["psql", "--no-psqlrc", "--file", PROJECT / "scripts/demo.sql", database.name]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "154992.042" in output and "463009.060" in output, "the first house corner in the paper's Table 2"
