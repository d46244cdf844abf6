//! Dense Cholesky factorisation, in blocks.
