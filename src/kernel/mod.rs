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
mod corners;
mod extract;
mod extremes;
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
use crate::safety;
use extremes::Compared;
use plan::Plan;
use tile::Tile;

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
        let tile = tested_tile(code, options, &plan);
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

/// Tiles, with the tests of the data that they need beyond the guard.
fn tested_tile(code: &mut Code, options: &Options, plan: &Plan) -> Option<Tile> {
    let (mut nest, mut tests) = (plan.nest.clone(), Vec::new());
    if !plan.is_eager() {
        tests.extend(Some(corners::are_read(code, plan)?).filter(|_| !safety::is_off("tile-corners")));
        nest.certain.extend(plan.doubtful.iter().cloned());
    }
    if let Some(compared) = Compared::of(code.program, &nest) {
        tests.extend(Some(compared.applies(code)).filter(|_| !safety::is_off("tile-extremes")));
        nest = compared.nest;
    } else if plan.is_eager() {
        return tile::tile(code, options, plan);
    }
    let tile = Plan::of(code, &nest).ok().and_then(|plan| tile::tile(code, options, &plan))?;
    Some(Tile { fits: Expr::all([tile.fits].into_iter().chain(tests)), ..tile })
}
