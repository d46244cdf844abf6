//! The direct solution of a system, with its closed-form errors.
