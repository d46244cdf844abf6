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
