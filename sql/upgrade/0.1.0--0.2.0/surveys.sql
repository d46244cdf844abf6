-- Before: CREATE FUNCTION warp._survey_name
DROP FUNCTION warp._survey_points, warp._survey_residuals, warp._store_survey;
