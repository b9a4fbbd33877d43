//! Principled strength reduction (Liu, 1997): each round of a loop builds on the one before.
//!
//! ```text
//! for (i = 0; i < n; i++) {                      kept = 0;
//!     sum = 0;                                   for (i = 0; i < n; i++) {
//!     for (j = 0; j <= i; j++) sum += a[j];  =>      kept += a[i];
//!     out[i] = sum;                                  out[i] = kept;
//! }                                              }
//! ```
//!
//! Two kinds of value are carried: the results of inner loops (`nest.rs`) and polynomials of the
//! loop's variables (`powers/`). Both go through the paper's six steps.
//!
//! | Step                              | Inner loops           | Polynomials         |
//! |-----------------------------------|-----------------------|---------------------|
//! | 1. state and change               | `prepare/`, `shape/`  | `powers/halving.rs` |
//! | 2. derive the incremental body    | `derive/`             | `powers/basis.rs`   |
//! | 3. adopt it                       | `adopt/`, `guard/`    | `order.rs`          |
//! | 4. fold the initialization        | `adopt/start.rs`      | `powers/mod.rs`     |
//! | 5. replace the termination test   | stays                 | `powers/trim.rs`    |
//! | 6. drop what is not needed        | `remove_dead`         | `powers/trim.rs`    |

mod adopt;
mod context;
mod derive;
mod explain;
mod exprs;
mod find;
mod guard;
mod limits;
mod nest;
mod order;
mod powers;
mod prepare;
mod shape;

use crate::analysis::Program;
use crate::analysis::simplify::remove_dead;
use crate::ir::{Change, Function, Rewrite, Stmt, StmtKind, Verdict, any_stmt};
use crate::options::Options;
use context::Context;
pub use prepare::is_linear_recursion;

pub fn incrementalize(program: &Program, function: &Function, options: &Options) -> Verdict {
    if !prepare::is_candidate(program, function) {
        return None;
    }
    let normal = match program.normal(&function.name) {
        Ok(normal) => normal,
        Err(why) => return nests_loops(&function.body).then_some(Err(why)),
    };
    let body = prepare::prepare(program, options, &normal);
    let cx = Context::new(program, options, &normal.params, &body);
    let (body, log) = nest::rewrite(&cx, &body);
    let (summary, steps) = match log.conclusion()? {
        Ok(account) => account,
        Err(why) => return Some(Err(why)),
    };
    let renamed =
        normal.params.iter().zip(program.arguments(&normal)).filter(|(own, _)| !function.params.contains(own));
    let body: Vec<Stmt> = renamed.map(|(param, value)| Stmt::define(param, value)).chain(body).collect();
    Some(Ok(Rewrite { steps, ..Rewrite::new(Change::Body(remove_dead(program, &body)), Vec::new(), summary) }))
}

fn has_loop(block: &[Stmt]) -> bool {
    any_stmt(block, &mut |stmt| matches!(stmt.kind, StmtKind::Loop(_)))
}

fn nests_loops(block: &[Stmt]) -> bool {
    any_stmt(block, &mut |stmt| matches!(&stmt.kind, StmtKind::Loop(looped) if has_loop(&looped.body)))
}
