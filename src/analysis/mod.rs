//! Facts about the IR, and the transformations that every pass shares.

mod calls;
pub mod effects;
mod facts;
mod flatten_arrays;
pub mod frozen;
pub mod inline;
mod library;
pub mod loops;
mod normalize;
mod poly;
mod program;
pub mod records;
pub mod simplify;
mod solver;
pub mod structure;
pub mod symbolic;
pub mod tables;
pub mod vars;

pub use facts::Facts;
pub use library::{Library, library};
pub use normalize::{has_const_member, is_bit_field};
pub use poly::{Address, Poly};
pub use program::Program;
pub use solver::gcd;
