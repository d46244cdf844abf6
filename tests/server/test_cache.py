"""Models never get mixed up, however they arrive."""

import pytest


@pytest.fixture
def shifts(db):
    """Models that shift x by their id: of one size, and large enough to be stored out of line."""
    db.run("""
        CREATE TABLE shifts AS
        SELECT id, warp.fit(ST_Point(x, y), ST_Point(x + id, y), 'tin') AS model
        FROM generate_series(1, 40) id, generate_series(0, 15) x, generate_series(0, 15) y GROUP BY id""")
    return db


@pytest.mark.parametrize("models", [2, 40])
def test_models_alternating_per_row(shifts, models):
    wrong, rows = shifts.row(f"""
        SELECT count(*) FILTER (WHERE ST_X(moved) <> 0.5 + n % {models} + 1), count(*)
        FROM generate_series(1, 2000) n,
             LATERAL (SELECT warp.apply(ST_Point(0.5, 0.5), model) AS moved FROM shifts WHERE id = n % {models} + 1
                      OFFSET 0) s""")
    assert (wrong, rows) == (0, 2000)


def test_one_plpgsql_variable_that_changes(shifts):
    shifts.run("""
        CREATE FUNCTION alternate() RETURNS SETOF float8 LANGUAGE plpgsql AS $$
        DECLARE m warp.model;
        BEGIN
            FOR n IN 0..99 LOOP
                IF n % 4 < 2 THEN
                    SELECT model INTO m FROM shifts WHERE id = n % 2 + 1;
                ELSE
                    m := (SELECT model::text::warp.model FROM shifts WHERE id = n % 2 + 1);
                END IF;
                RETURN NEXT ST_X(warp.apply(ST_Point(0.5, 0.5), m));
            END LOOP;
        END $$""")
    assert shifts.value("SELECT array_agg(x) FROM alternate() x") == [1.5, 2.5] * 50


def test_a_stored_model_that_is_replaced(shifts):
    shifts.run("CREATE TABLE current (model warp.model); SET warp.cache_size = 0")
    for shift in (1, 2, 3, 1):
        shifts.run(f"TRUNCATE current; INSERT INTO current SELECT model FROM shifts WHERE id = {shift}")
        assert shifts.value("SELECT ST_X(warp.apply(ST_Point(0.5, 0.5), model)) FROM current") == 0.5 + shift


def test_a_compressed_column(shifts):
    shifts.run("""
        CREATE TABLE packed (id int, model warp.model);
        ALTER TABLE packed ALTER model SET STORAGE extended;
        INSERT INTO packed SELECT id, model::text::warp.model FROM shifts""")
    assert shifts.value("SELECT bool_and(pg_column_compression(model) IS NOT NULL) FROM packed")
    assert shifts.value("SELECT bool_and(ST_X(warp.apply(ST_Point(0.5, 0.5), model)) = 0.5 + id) FROM packed")


def toast_reads(db, table, query):
    """How often a query fetches a value that is stored out of line, or the head of one."""
    count = f"SELECT pg_stat_get_xact_numscans(indexrelid) FROM pg_index, pg_class t WHERE t.oid = '{table}'::regclass"
    count += " AND indrelid = t.reltoastrelid"
    with db.connection.transaction():
        before = db.value(count)
        db.run(query)
        return db.value(count) - before


@pytest.mark.parametrize("model", ["'sheet ' || n % 300", "warp.load('sheet ' || n % 300)"])
def test_only_bytes_bound_the_cache(db, model):
    db.run("""
        SELECT warp.save('sheet ' || id, warp.fit(ST_Point(x, y), ST_Point(x + id, y), 'tin'))
        FROM generate_series(0, 299) id, generate_series(0, 9) x, generate_series(0, 9) y GROUP BY id""")
    query = f"""
        SELECT bool_and(ST_X(warp.apply(ST_Point(0.5, 0.5), {model})) = 0.5 + n % 300)
        FROM generate_series(1, 3000) n"""
    with db.connect() as fresh:
        assert toast_reads(fresh, "warp._versions", query) == 600, "the head of each, and then the whole"
        assert toast_reads(fresh, "warp._versions", query) == 300
        assert fresh.value(query)
    with db.connect() as small:
        small.run("SET warp.cache_size = '1MB'")
        assert toast_reads(small, "warp._versions", query) > 3000
        assert small.value(query)


@pytest.fixture
def folded(db):
    """Models that shift x by their id, and fold near (9 9). Each derivation below warns once."""
    db.run("""
        CREATE TABLE folded AS
        SELECT id, warp.fit(ST_Point(x, y), ST_Point(x + id + 1.5 * (x = 9 AND y = 9)::int, y), 'tin') AS model
        FROM generate_series(1, 3) id, generate_series(0, 15) x, generate_series(0, 15) y GROUP BY id;
        SELECT warp.save('m' || id, model) FROM folded;
        CREATE TABLE places AS SELECT n, ST_Point(5 + n / 1000.0, 2.5) AS geom FROM generate_series(1, 300) n;
        CREATE TABLE monuments AS SELECT ST_Point(0.1 + n / 1000.0, 14.5) AS geom FROM generate_series(1, 200) n""")
    db.warnings.clear()
    return db


DERIVATIONS = [
    "warp.inverse({})",
    "warp.confine({}, ST_MakeEnvelope(0.5, -9.5, 7.5, 7.5))",
    "warp.pin({}, (SELECT ST_Collect(geom) FROM monuments))",
    "warp.inverse(warp.confine({}, ST_MakeEnvelope(-99, -99, 99, 99), 50))",
]


@pytest.mark.parametrize("derivation", DERIVATIONS)
def test_a_derived_model_is_computed_once_for_all_rows(folded, derivation):
    def warped(model, tables="", head=""):
        folded.warnings.clear()
        rows = folded.rows(f"{head} SELECT warp.apply(geom, {model})::text FROM places {tables} ORDER BY n")
        return rows, len(folded.warnings)

    inline = derivation.format("warp.load('m1')")
    expected = warped(f"(SELECT {inline})")
    assert expected[1] > 0
    assert warped(inline) == expected
    assert warped(derivation.format("'m1'")) == expected
    assert warped("m", ", x", f"WITH x AS (SELECT {inline} AS m)") == expected
    assert warped(derivation.format("model"), "JOIN folded ON id = 1") == expected

    each = [warped(f"(SELECT {derivation.format(f'warp.load({name!r})')})") for name in ("m1", "m2", "m3")]
    alternating = [each[n % 3][0][n - 1] for n in range(1, 301)], sum(warnings for _, warnings in each)
    assert warped(derivation.format("'m' || n % 3 + 1")) == alternating
    folded.run("SET warp.cache_size = 0")
    assert warped(derivation.format("'m' || n % 3 + 1"))[0] == alternating[0]


def test_a_derived_model_follows_each_argument_that_changes(folded):
    # One call site serves the whole loop. Its variables keep their sizes, and so may keep their addresses.
    folded.run("""
        CREATE FUNCTION derived(VARIADIC steps int[]) RETURNS SETOF text LANGUAGE plpgsql AS $$
        DECLARE n int; m warp.model; area geometry; fade float8;
        BEGIN
            FOREACH n IN ARRAY steps LOOP
                m := (SELECT model::text::warp.model FROM folded WHERE id = n % 2 + 1);
                area := ST_MakeEnvelope(-99, -99, 99, 99 + n / 2 % 2);
                fade := (ARRAY[NULL, 20, 30])[n / 4 + 1];
                RETURN NEXT warp.describe(warp.pin(warp.confine(m, area, fade), ST_Point(30, n / 2 % 2))) ->> 'digest';
            END LOOP;
        END $$""")
    alone = [folded.value("SELECT derived(%s::int)", n) for n in range(12)]
    assert len(set(alone)) == 12
    steps = [0, 0, 1, 3, 2, 6, 10, 10, 0, *range(12), *reversed(range(12))]
    assert folded.value(f"SELECT array_agg(d) FROM derived(VARIADIC ARRAY{steps}) d") == [alone[n] for n in steps]


def test_a_derived_model_outlasts_its_place_in_the_cache(folded):
    folded.run("SET warp.cache_size = 0")
    derived = "warp.confine(warp.load('m1'), ST_MakeEnvelope(-99, -99, 99, 99 + n))"
    heights = folded.value(f"""
        SELECT array_agg((warp.describe(m) #> '{{confined_to, 3}}')::int ORDER BY n)
        FROM (SELECT n, lag({derived}, 5) OVER (ORDER BY n) AS m FROM generate_series(1, 30) n) s WHERE n > 5""")
    assert heights == list(range(100, 125))
