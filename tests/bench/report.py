"""How the report and the list of changes grow."""

from functools import partial

from bench.jobs import watched
from bench.measure import Table, best, query_seconds
from bench.tables import make_controls, make_parcels
from harness import Database

LAYERS = """jsonb_build_array(jsonb_build_object('table', 'signed_{0}'))"""
REPORT = f"""
    SELECT octet_length(warp.report('signed_{{0}}',
        jsonb_build_object('layers', {LAYERS}, 'area_tolerance', jsonb_build_object('a', 0.2))))"""
CHANGES = f"SELECT count(*) FROM warp.changes({LAYERS}, 'signed_{{0}}')"
SIZES = (1_000_000, 100_000)


def run(db: Database, table: Table) -> None:
    for count in SIZES:
        make_parcels(db, f"signed_{count}", count)
        db.run(f"""
            ALTER TABLE signed_{count} ADD PRIMARY KEY (id);
            SELECT warp.save('signed_{count}', warp.fit(source, target))
            FROM {make_controls(db, count // 10, f"signed_{count}")}""")
    large, small = best(*[partial(query_seconds, db, REPORT.format(count)) for count in SIZES], rounds=1)
    table.ratio("`report`, a million parcels and 100,000 controls, to a tenth of each", large, small, 15)
    size = db.value(REPORT.format(SIZES[0]))
    table.at_most("… its page", f"{size:,} bytes", size / 1e6, 2, "MB")
    (large, large_mb), (small, small_mb) = (watched(db, CHANGES.format(count)) for count in SIZES)
    table.ratio("`changes` of the same", large, small, 15)
    table.at_most("… backend memory", f"{large_mb:.0f} MB, {small_mb:.0f} MB", large_mb / 1024, 2, "GB")
    db.run(f"DROP TABLE signed_{SIZES[0]}, signed_{SIZES[1]}")
