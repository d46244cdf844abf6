-- Control-point files.

COMMENT ON FUNCTION warp.read_points IS 'the control pairs in a QGIS, ArcGIS, GRASS, GDAL, ENVI, CSV or TSV file';

CREATE FUNCTION warp.read_coordinates(file bytea, options jsonb DEFAULT '{}')
    RETURNS TABLE (id text, geom geometry, code text)
    LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10000 AS 'MODULE_PATHNAME', 'warp_read_coordinates';
COMMENT ON FUNCTION warp.read_coordinates IS 'the points in a list of coordinates that has one side only';

