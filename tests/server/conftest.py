"""Fixtures. Run these tests with `make test-server`, which provides the server."""

import itertools
from contextlib import contextmanager

import psycopg
import pytest

from harness import DATA, Database, Server

_servers = itertools.count()


@pytest.fixture(scope="session")
def template():
    with Server().create_database() as database:
        database.run("CREATE EXTENSION pg_rubbersheet CASCADE")
        return database.name


@pytest.fixture
def db(template):
    """A new database with the extension."""
    with Server().create_database(template) as database:
        yield database
    with Database(Server(), "postgres") as admin:
        admin.run(f"DROP DATABASE {database.name} (FORCE)")


@pytest.fixture
def new_server():
    """Starts further clusters, which a test may stop, crash and start again."""
    started = []

    def start(programs="", **settings):
        started.append(Server(f"other_{next(_servers)}", programs=programs))
        started[-1].start(**settings)
        return started[-1]

    yield start
    for server in started:
        server.stop()


@pytest.fixture
def data():
    """The path of a file of real data. Where it is absent the test is skipped."""

    def find(name):
        if not (DATA / name).exists():
            pytest.skip(f"{DATA / name} is absent")
        return DATA / name

    return find


@pytest.fixture
def refused():
    """Expects an error of class 22, 42 or 54 whose text matches."""

    @contextmanager
    def expect(pattern):
        with pytest.raises(psycopg.Error, match=pattern) as caught:
            yield
        assert caught.value.sqlstate[:2] in ("22", "42", "54")

    return expect
