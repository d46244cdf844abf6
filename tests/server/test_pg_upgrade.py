"""A real pg_upgrade.

RUBBERSHEET_OLD_BIN and RUBBERSHEET_NEW_BIN name the program folders of the two servers, each of which has PostGIS and
this extension installed. Both default to those of the other tests.
"""

import os
from contextlib import ExitStack

from cadastre import RELEASES, carry_on, carry_on_with_layers, create_release, furnish, furnish_layers, records
from parcels import new_role

from harness import Database


def test_pg_upgrade_carries_models_jobs_triggers_and_protection(new_server, refused):
    old, new = (new_server(os.environ.get(f"RUBBERSHEET_{side}_BIN", "")) for side in ("OLD", "NEW"))
    furnished = []
    # A fresh install, and an update from each release.
    for release in [None, *RELEASES]:
        with ExitStack() as stack:
            db = stack.enter_context(old.create_database())
            db.run(f"""
                CREATE SCHEMA gis;
                GRANT USAGE ON SCHEMA gis TO PUBLIC;
                CREATE EXTENSION postgis SCHEMA gis;
                ALTER DATABASE {db.name} SET search_path = "$user", gis""")
            create_release(db, release) if release else db.run("CREATE EXTENSION pg_rubbersheet")
            owner = stack.enter_context(new_role(db))
            rows = furnish(owner)
            db.run("ALTER EXTENSION pg_rubbersheet UPDATE")
            layers = furnish_layers(owner)
            furnished.append((db.name, owner.value("SELECT current_user"), records(owner), rows, layers))

    new.upgrade_from(old)

    for name, role, before, (original, expected), layers in furnished:
        with Database(new, name, role) as owner:
            assert records(owner) == before
            assert owner.rows("SELECT DISTINCT owner::text FROM warp.models") == [(role,)]
            carry_on(owner, original, expected, refused)
            carry_on_with_layers(owner, layers, refused)
            with refused("permission denied"), owner.connection.transaction():
                owner.run("LOCK warp._pending_surveys")
