"""Private servers, connections and the real data, for the server tests and the benchmark."""

import gzip
import itertools
import os
import subprocess
from pathlib import Path
from typing import Any

import psycopg

PROJECT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("RUBBERSHEET_DATA", PROJECT.parent / "shared" / "data"))

# A polygon with 50,000 vertices in its shell, and 20,000 holes.
FOREST = """ST_MakePolygon(ST_ExteriorRing(ST_Buffer(ST_Point(5e4, 5e4), 4.9e4, 12500)), ARRAY(
    SELECT ST_ExteriorRing(ST_Expand(ST_Point(3e4 + n % 200 * 100, 3e4 + n / 200 * 100), 20))
    FROM generate_series(0, 19999) n))"""

_numbers = itertools.count()


class Server:
    """A cluster beside the one that scripts/with-server started, which is called main.

    `programs` is the folder of another PostgreSQL to run it with, which must have the extension installed.
    """

    def __init__(self, name: str = "main", root: Path | None = None, programs: str = "") -> None:
        self.root = root or Path(os.environ["RUBBERSHEET_ROOT"])
        self.name, self.programs = name, programs
        self.host = str(self.root / name)

    def _control(self, action: str, *arguments: str, memory_cap_mb: int | None = None) -> None:
        cap = ["prlimit", f"--as={memory_cap_mb << 20}"] if memory_cap_mb else []
        command = [*cap, str(PROJECT / "scripts/server"), action, str(self.root), self.name, *arguments]
        subprocess.run(command, env=os.environ | {"SERVER_BIN": self.programs}, check=True)

    def start(self, memory_cap_mb: int | None = None, **settings: str) -> None:
        options = " ".join(f"-c {name}={value}" for name, value in settings.items())
        self._control("start", options, memory_cap_mb=memory_cap_mb)

    def stop(self, mode: str = "immediate") -> None:
        self._control("stop", mode)

    def folder(self, name: str) -> Path:
        """One of the running server's folders, such as BINDIR or SHAREDIR."""
        with Database(self, "postgres") as admin:
            return Path(admin.value("SELECT setting FROM pg_config WHERE name = %s", name))

    def upgrade_from(self, old: "Server") -> None:
        """Takes over another running cluster with pg_upgrade. This one must be running, and new."""
        programs = old.folder("BINDIR")
        old.stop("fast")
        self.stop("fast")
        self._control("upgrade", old.name, str(programs))
        self.start()

    def log(self) -> str:
        return (self.root / self.name / "log").read_text(errors="replace")

    def create_database(self, template: str = "template0") -> "Database":
        name = f"db_{next(_numbers)}"
        with Database(self, "postgres") as admin:
            admin.run(f"CREATE DATABASE {name} TEMPLATE {template} STRATEGY file_copy")
        return Database(self, name)


class Database:
    """One connection, in autocommit. A statement without parameters may hold several commands and a bare %."""

    def __init__(self, server: Server, name: str, user: str = "postgres") -> None:
        self.server, self.name = server, name
        self.connection = psycopg.connect(host=server.host, dbname=name, user=user, autocommit=True)
        self.notices: list[str] = []
        self.warnings: list[str] = []
        self.connection.add_notice_handler(self._note)

    def _note(self, notice: psycopg.errors.Diagnostic) -> None:
        self.notices.append(notice.message_primary or "")
        if notice.severity_nonlocalized == "WARNING":
            self.warnings.append(self.notices[-1])

    def __enter__(self) -> "Database":
        return self

    def __exit__(self, *_: object) -> None:
        self.connection.close()

    def connect(self, user: str = "postgres") -> "Database":
        """Another connection to the same database."""
        return Database(self.server, self.name, user)

    def run(self, query: str, *parameters: Any) -> psycopg.Cursor[tuple[Any, ...]]:
        return self.connection.execute(query, parameters or None, prepare=False)

    def rows(self, query: str, *parameters: Any) -> list[tuple[Any, ...]]:
        return self.run(query, *parameters).fetchall()

    def row(self, query: str, *parameters: Any) -> tuple[Any, ...]:
        (row,) = self.rows(query, *parameters)
        return row

    def value(self, query: str, *parameters: Any) -> Any:
        (value,) = self.row(query, *parameters)
        return value

    def memory_mb(self, field: str = "RssAnon") -> float:
        """A line of the backend's /proc status. RssAnon leaves out the shared buffers."""
        status = Path(f"/proc/{self.connection.info.backend_pid}/status").read_text()
        return next(int(line.split()[1]) for line in status.splitlines() if line.startswith(field + ":")) / 1024

    def copy(self, table: str, csv: bytes) -> None:
        with self.connection.cursor().copy(f"COPY {table} FROM STDIN (FORMAT csv, HEADER)") as copy:
            copy.write(csv)

    def load_geometries(self, table: str, path: Path, id_type: str = "bigint") -> None:
        """Makes table (id, geom) from a gzipped CSV of hex EWKB."""
        self.run(f"CREATE TABLE {table} (id {id_type} PRIMARY KEY, geom geometry)")
        self.copy(table, gzip.decompress(path.read_bytes()))

    def load_controls(self, table: str, path: Path, source_srid: int = 0, target_srid: int = 0) -> None:
        """Makes table (id, source, target) from a CSV of coordinates."""
        self.run("CREATE TEMP TABLE _pairs (id int, sx float8, sy float8, tx float8, ty float8)")
        self.copy("_pairs", path.read_bytes())
        self.run(f"""
            CREATE TABLE {table} AS
            SELECT id, ST_Point(sx, sy, {source_srid}) AS source, ST_Point(tx, ty, {target_srid}) AS target FROM _pairs;
            DROP TABLE _pairs""")
