"""Tables, models and waits that the tests of named models, triggers and jobs share."""

import itertools
import threading
import time

import psycopg

_roles = itertools.count()


def save_shift(db, name, dx, dy=0, source_srid=0, target_srid=0):
    """Saves a model that adds (dx, dy) exactly, and returns its version."""
    return db.value(
        "SELECT warp.save(%s, warp.fit(ST_Point(0, 0, %s), ST_Point(%s, %s, %s), 'translation'))",
        *(name, source_srid, float(dx), float(dy), target_srid),
    )


def save_waves(db, name, table, height=1.0, cells=20):
    """Saves a TIN over a table's extent that moves points by up to `height`, unevenly."""
    db.run(
        f"""
        SELECT warp.save(%s, warp.fit(p, ST_Translate(p, %s * sin(i * 1.7 + j), %s * cos(j * 2.3 - i)), 'tin'))
        FROM (SELECT ST_Extent(geom) AS box, max(ST_SRID(geom)) AS srid FROM {table}) AS e,
            generate_series(-1, {cells} + 1) AS i, generate_series(-1, {cells} + 1) AS j,
            ST_Point(ST_XMin(box) + (ST_XMax(box) - ST_XMin(box)) * i / {cells},
                     ST_YMin(box) + (ST_YMax(box) - ST_YMin(box)) * j / {cells}, srid) AS p""",
        *(name, height, height),
    )


def make_bricks(db, table="parcels", side=30):
    """A wall of side × side bricks, in which every inner corner lies on the edge of another brick."""
    db.run(f"""
        CREATE TABLE {table} (id int PRIMARY KEY, geom geometry);
        INSERT INTO {table}
        SELECT j * {side} + i + 1, ST_MakeEnvelope(x, 10 * j, x + 20, 10 * j + 10)
        FROM generate_series(0, {side - 1}) AS j, generate_series(0, {side - 1}) AS i,
            LATERAL (SELECT 20 * i + 10 * (j % 2)) AS brick (x)""")


def contents(db, table="parcels", key="id", column="geom"):
    return db.rows(f"SELECT {key}, {column}::bytea FROM {table} ORDER BY 1")


def last_job(db, columns="id"):
    return db.row(f"SELECT {columns} FROM warp.jobs ORDER BY id DESC LIMIT 1")


def new_role(db):
    """A connection as a new ordinary role, whose schema is first on its search path."""
    name = f"role_{next(_roles)}"
    db.run(f"CREATE ROLE {name} LOGIN; CREATE SCHEMA AUTHORIZATION {name}")
    return db.connect(name)


class Background(threading.Thread):
    """One statement on a connection of its own."""

    def __init__(self, db, query, user="postgres"):
        super().__init__(daemon=True)
        self.db, self.query, self.error = db.connect(user), query, None
        self.pid = self.db.connection.info.backend_pid
        self.start()

    def run(self):
        with self.db:
            try:
                self.db.run(self.query)
            except psycopg.Error as error:
                self.error = error

    def wait_until_blocked(self, db):
        wait_until(lambda: db.value("SELECT cardinality(pg_blocking_pids(%s)) > 0", self.pid))

    def finish(self):
        """The statement's error, if it had one."""
        self.join(120)
        assert not self.is_alive()
        return self.error


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)
