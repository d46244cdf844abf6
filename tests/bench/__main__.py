"""Runs the sections named on the command line, or all, and prints a Markdown table."""

import importlib
import os
import sys
from pathlib import Path

from bench.measure import Table
from harness import Server

SECTIONS = ["apply", "cliffs", "growth", "fits", "jobs", "layers", "conflation", "shapes", "report"]
SETTINGS = {"shared_buffers": "2GB", "max_wal_size": "16GB", "checkpoint_timeout": "1d", "autovacuum": "off"}


def main() -> None:
    # The peers get one core, as a backend does. They read these when they are imported.
    os.environ.update(RAYON_NUM_THREADS="1", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    sections = sys.argv[1:] or SECTIONS
    if unknown := set(sections) - set(SECTIONS):
        sys.exit(f"Unknown sections {sorted(unknown)}. There are: {', '.join(SECTIONS)}.")

    server = Server()
    with server.create_database() as db:
        for name, value in SETTINGS.items():
            db.run(f"ALTER SYSTEM SET {name} = '{value}'")
        db.run(f"ALTER DATABASE {db.name} SET max_parallel_workers_per_gather = 0")
        db.run("CREATE EXTENSION pg_rubbersheet CASCADE")
        versions = db.value("SELECT split_part(version(), ' on ', 1) || ', PostGIS ' || postgis_lib_version()")
    server.stop("fast")
    server.start()

    lines = Path("/proc/cpuinfo").read_text().splitlines()
    processor = next((line.partition(":")[2].strip() for line in lines if line.startswith("model name")), "")
    print(f"{processor}, {os.cpu_count()} cores. {versions}.\n")
    table = Table()
    for section in sections:
        with db.connect() as connection:
            importlib.import_module(f"bench.{section}").run(connection, table)
    print(f"\n{table.missed} of {table.rows} targets missed.")


if __name__ == "__main__":
    main()
