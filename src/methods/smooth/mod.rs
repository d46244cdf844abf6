//! The smooth methods: `rubber_sheet`, `kriging`, `tps` and GNSS baselines.
