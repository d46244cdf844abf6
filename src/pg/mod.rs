//! The only code that knows about PostgreSQL. Entry points convert their arguments, make one call
//! and convert the result. Their types are declared in `sql/` alone, and [`call::Call`] holds them to that.

#[macro_use]
mod call;

mod aggregate;
mod alignment;
mod apply;
mod argument;
mod attach;
mod cache;
mod catalog;
mod error_context;
mod fit;
mod geometry;
mod jobs;
mod locks;
mod lru;
mod matching;
mod memo;
mod model_type;
mod named_models;
mod options;
mod point_files;
mod quality;
mod references;
mod server;
mod shapes;
mod systems;
mod tinshift;
mod value;
mod varlena;

pgrx::pg_module_magic!();
