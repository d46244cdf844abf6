//! Aligns two maps line to line, by least squares.
