//! The only code that knows about PostgreSQL. Entry points convert their arguments, make one call
//! and convert the result. Their SQL declarations are in `sql/`.

#[macro_use]
mod call;

mod aggregate;
mod align;
mod apply;
mod argument;
mod cache;
mod fit;
mod judge;
mod matching;
mod model_type;
mod points;
mod server;
mod stored;
mod systems;
mod tinshift;
mod value;

pgrx::pg_module_magic!();
