\echo Use "ALTER EXTENSION pg_rubbersheet UPDATE" to load this file. \quit

-- The files of this folder are joined in order. Users' views may depend on any public object, so those are
-- replaced and never dropped.

