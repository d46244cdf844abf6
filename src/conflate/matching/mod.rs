//! Finds homologous vertices in two maps.
