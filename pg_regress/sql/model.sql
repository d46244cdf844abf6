\set VERBOSITY terse
CREATE TEMP TABLE kept AS
SELECT warp.fit(ST_Point(x, y), ST_Point(x + 0.1 * y * y, y + 1 / 3.0), 'tin') AS model
FROM generate_series(0, 9) x, generate_series(0, 9) y;

-- Text and bytes are exact.
SELECT model::text::warp.model::bytea = model::bytea AS text, model::bytea::warp.model::text = model::text AS bytes,
       warp._model_send(model) = model::bytea AS sent, pg_column_size(model) < 100 * 64 AS compact
FROM kept;

-- Damage anywhere is noticed.
SELECT ''::warp.model;
SELECT 'not a model'::warp.model;
SELECT left(model::text, 400)::warp.model FROM kept;
SELECT set_bit(model::bytea, 9000, 1 - get_bit(model::bytea, 9000))::warp.model FROM kept;
SELECT (model::bytea || '\x00'::bytea)::warp.model FROM kept;

-- Another model's header cannot be put on this one's body.
SELECT overlay(model::bytea PLACING substr(warp.inverse(model)::bytea, 1, 40) FROM 1)::warp.model FROM kept;

-- A newer format.
SELECT set_byte(model::bytea, 4, 99)::warp.model FROM kept;
