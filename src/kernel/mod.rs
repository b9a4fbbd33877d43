//! Loop nests, the guards that let them be reordered, and the vector code that runs them.
//!
//! [`Nest::of`] reads loops as a box of points with the same statements at each. If no store
//! overlaps another access, then cells are independent, and any order that keeps each cell's own
//! updates in sequence gives the same bits. [`Kernel::of`] tests that at run time, and then runs
//! the box in the order that suits the machine.

mod access;
mod block;
mod canonical;
mod code;
mod extract;
mod guard;
mod lanes;
mod nest;
pub mod overlap;
mod panels;
mod pieces;
mod plan;
mod prefetch;
mod rows;
mod siblings;
mod sweep;
mod tile;

pub use access::{Access, moved};
pub use canonical::is_bounded;
pub use code::Code;
pub use lanes::is_total;
pub use nest::{Axis, Fold, Nest, Search};

use crate::ir::{Block, Expr, Inlining, Refusal, Stmt};
use crate::options::Options;
use plan::Plan;

/// The code that stands for a nest. It names the nest's free variables.
pub struct Kernel {
    /// Returns 0 unless every extent is positive. It reads nothing but the extents.
    pub if_empty: Block,
    /// Returns 0 unless the nest may be reordered. Then it runs the nest.
    pub run: Block,
    /// Completes "runs as ...".
    pub description: String,
    /// Whether it shares loads or hides latencies as the C compiler could not in the same loops.
    pub is_blocked: bool,
}

impl Kernel {
    /// The nest must also not store to any of the `frozen` cells.
    pub fn of(code: &mut Code, options: &Options, nest: &Nest, frozen: &[Expr]) -> Result<Kernel, Refusal> {
        let plan = Plan::of(code, nest)?;
        let mut run = guard::tests(code, &plan, frozen)?;
        let sweep = sweep::sweep(code, &plan);
        let mut description = sweep.description;
        let swept = Stmt::eval(code.outline("loops", sweep.body, Inlining::Never, "Runs the base case as loops."));
        let tile = tile::tile(code, options, &plan);
        let is_blocked = tile.is_some() || sweep.is_blocked;
        match tile {
            Some(tile) => {
                run.push(Stmt::branch(tile.fits, vec![Stmt::eval(tile.call)], vec![swept]));
                description = tile.description;
            }
            None => run.push(swept),
        }
        Ok(Kernel { if_empty: guard::extents(code, nest), run, description, is_blocked })
    }
}
