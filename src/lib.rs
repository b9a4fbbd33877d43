//! A C source-to-source optimiser: plain recursion in, fast code with the same results out.
#![allow(dead_code, unused_imports)]

mod analysis;
mod front;
mod incrementalize;
mod ir;
mod kernel;
mod options;
mod pipeline;
mod print;
mod remark;
mod tabulate;
mod tuning;
mod unroll;

pub use options::{Options, Pass};
