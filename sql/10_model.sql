-- The type warp.model.

CREATE TYPE warp.model;

CREATE FUNCTION warp._model_in(cstring) RETURNS warp.model
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'warp_model_in';
COMMENT ON FUNCTION warp._model_in IS 'reads and verifies the text form of a model';

CREATE FUNCTION warp._model_out(warp.model) RETURNS cstring
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'warp_model_out';
COMMENT ON FUNCTION warp._model_out IS 'writes the text form of a model';

CREATE FUNCTION warp._model_receive(internal) RETURNS warp.model
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'warp_model_receive';
COMMENT ON FUNCTION warp._model_receive IS 'reads and verifies the binary form of a model';

CREATE FUNCTION warp._model_send(warp.model) RETURNS bytea
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'warp_model_send';
COMMENT ON FUNCTION warp._model_send IS 'writes the binary form of a model';

-- Stored uncompressed, so that the header can be fetched by itself.
CREATE TYPE warp.model (
    INPUT = warp._model_in, OUTPUT = warp._model_out,
    RECEIVE = warp._model_receive, SEND = warp._model_send,
    STORAGE = external
);
COMMENT ON TYPE warp.model IS 'a fitted warp with its control points; versioned and checksummed';

CREATE FUNCTION warp._model_from_bytea(bytea) RETURNS warp.model
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'warp_model_from_bytea';
COMMENT ON FUNCTION warp._model_from_bytea IS 'verifies the bytes of a model';

CREATE CAST (bytea AS warp.model) WITH FUNCTION warp._model_from_bytea(bytea);
CREATE CAST (warp.model AS bytea) WITHOUT FUNCTION;

