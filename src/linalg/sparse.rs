//! Sparse symmetric factorisation that copes with dependent rows.
