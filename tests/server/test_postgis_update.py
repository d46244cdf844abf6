"""PostGIS is updated under the extension, whose functions are bound to PostGIS's own.

With RUBBERSHEET_OLD_BIN, as in `make test-versions`, it comes from that server through pg_upgrade, and its version
rises. Otherwise PostGIS runs the same update script on its present version.
"""

import os

from cadastre import carry_on, furnish, records
from parcels import new_role

from harness import Database

VERSIONS = "SELECT installed_version, default_version FROM pg_available_extensions WHERE name = 'postgis'"


def test_models_jobs_and_triggers_outlive_an_update_of_postgis(new_server, refused):
    programs = os.environ.get("RUBBERSHEET_OLD_BIN", "")
    server = old = new_server(programs)
    with old.create_database() as db:
        db.run("CREATE EXTENSION pg_rubbersheet CASCADE")
        with new_role(db) as owner:
            original, expected = furnish(owner)
            role, before = owner.value("SELECT current_user"), records(owner)
    if programs:
        server = new_server()
        server.upgrade_from(old)

    with Database(server, db.name) as admin:
        installed, available = admin.row(VERSIONS)
        assert (installed != available) == bool(programs)
        admin.run("SELECT postgis_extensions_upgrade()")
        assert admin.row(VERSIONS)[0].removesuffix("next") == available
        # PostGIS keeps a replaced function under this name for as long as something depends on it.
        assert admin.rows("SELECT proname FROM pg_proc WHERE proname ~ 'deprecated_by_postgis'") == []
    with Database(server, db.name, role) as owner:
        assert records(owner) == before
        carry_on(owner, original, expected, refused)
