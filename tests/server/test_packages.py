"""Each way of installing gives a server that runs the README's UPDATE, with the checkout gone."""

import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from test_releases import DEFINITIONS, VERSION

from harness import PROJECT, Server


def run(*command, **more):
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, **more)


@pytest.fixture
def root():
    """A copy of PostgreSQL without the extension."""
    with tempfile.TemporaryDirectory(prefix="rubbersheet.", dir="/tmp") as folder:
        run(PROJECT / "scripts/server", "stage", folder)
        yield Path(folder)


@pytest.fixture
def checkout(tmp_path):
    """The sources elsewhere. The built library comes along, with its time, since a second build would take minutes."""
    copy = tmp_path / "checkout"
    shutil.copytree(PROJECT, copy, ignore=shutil.ignore_patterns("target", ".*"))
    for built in PROJECT.glob("target/pg*/pg_rubbersheet.so"):
        (copy / built.parent.relative_to(PROJECT)).mkdir(parents=True)
        shutil.copy2(built, copy / built.relative_to(PROJECT))
    return copy


@pytest.mark.parametrize("way", ["make install", "tarball", "deb"])
def test_installing(way, root, checkout, tmp_path):
    prefix = root / "prefix"
    if way == "make install":
        run("make", "-C", checkout, "install", f"DESTDIR={prefix}")
    else:
        run(checkout / "scripts/package", tmp_path / "out")
        if way == "tarball":
            run("tar", "-xzf", *tmp_path.glob("out/*.tar.gz"), "-C", prefix)
        elif shutil.which("dpkg-deb"):
            run("dpkg-deb", "--extract", *tmp_path.glob("out/*.deb"), prefix)
        else:
            pytest.skip("there is no dpkg-deb")
    shutil.rmtree(checkout)

    server = Server("installed", root)
    server.start()
    try:
        with server.create_database() as db:
            examples = re.findall(r"^```sql\n(.*?)^```", (PROJECT / "README.md").read_text(), re.DOTALL | re.MULTILINE)
            db.run(examples[0])
            assert "CALL warp.run_layers" in examples[0]
            assert db.value("SELECT bool_and(ST_Intersects(surveyed, ST_Points(geom))) FROM parcels, control")
    finally:
        server.stop()

    run("make", "-C", PROJECT, "uninstall", f"DESTDIR={prefix}")
    assert list(prefix.rglob("pg_rubbersheet*")) == []


def test_a_release_fixes_its_upgrade_and_the_next_needs_no_migration(root, checkout):
    def install():
        run("make", "-C", checkout, "install", f"DESTDIR={root / 'prefix'}")
        return {path.name: path.read_bytes() for path in (root / "prefix").rglob("pg_rubbersheet--*--*.sql")}

    upgrades = install()
    server = Server("installed", root)
    server.start()
    try:
        with server.create_database() as updated, server.create_database() as fresh:
            if not (checkout / "tests/releases" / VERSION).exists():
                run(checkout / "scripts/freeze", env=os.environ | {"PGHOST": server.host, "PGDATABASE": updated.name})
            assert subprocess.run(checkout / "scripts/freeze", capture_output=True).returncode == 1
            updated.run("CREATE EXTENSION IF NOT EXISTS pg_rubbersheet CASCADE")

            control = checkout / "pg_rubbersheet.control"
            control.write_text(control.read_text().replace(VERSION, "99.0.0"))
            (checkout / "sql/99_new.sql").write_text("CREATE TABLE warp._new (a int);\n")
            for name in upgrades:
                next((root / "prefix").rglob(name)).unlink()
            later = install()
            assert later.pop(f"pg_rubbersheet--{VERSION}--99.0.0.sql") and later == upgrades

            updated.run("ALTER EXTENSION pg_rubbersheet UPDATE; TABLE warp._new")
            fresh.run("CREATE EXTENSION pg_rubbersheet CASCADE")
            assert set(updated.rows(DEFINITIONS)) == set(fresh.rows(DEFINITIONS))
    finally:
        server.stop()


def test_no_stored_number_comes_from_the_systems_maths_library():
    """Its last bits differ between machines. hypot serves only a test of rank, and logf the depth of an R-tree."""
    (library,) = (Server().root / "prefix").rglob("pg_rubbersheet.so")
    imported = set(subprocess.check_output(["nm", "-Du", "--just-symbols", library], text=True).split())
    names = {symbol.split("@")[0] for symbol in imported}
    inexact = (
        r"(a?(sin|cos|tan)h?|sincos|atan2|exp(2|10|m1)?|log(2|10|1p|b)?|pow|cbrt|hypot|[lt]gamma|erfc?)(f\d*x?|l)?"
    )
    assert "palloc" in names and {name for name in names if re.fullmatch(inexact, name)} <= {"hypot", "logf"}
