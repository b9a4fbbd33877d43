//! Specialises a recursive function on its size.
//!
//! ```text
//! double sum(double *a, int lo, int hi) {          static double sum_1(double *a, int lo) { return a[lo] + a[lo + 1]; }
//!     if (lo == hi) return a[lo];                  static double sum_2(double *a, int lo) { return sum_1(a, lo) + a[lo + 2]; }
//!     int mid = (lo + hi) / 2;               =>    double sum(double *a, int lo, int hi) {
//!     return sum(a, lo, mid)                           if (0 <= lo && lo <= hi) switch (hi - lo) { case 1: return sum_1(a, lo); ... }
//!          + sum(a, mid + 1, hi);                      /* as before */
//! }                                                }
//! ```
//!
//! `size` guesses what to hold constant, `family` makes a copy for each value, `plan` chooses among
//! them, `assemble` merges the small ones and keeps their cells in scalars, and `dispatch` leads there.

mod access;
mod arrays;
mod assemble;
mod cells;
mod cost;
mod dispatch;
mod family;
mod guard;
mod heap;
mod key;
mod libm;
mod limits;
mod member;
mod narrowing;
mod order;
mod plan;
mod reduce;
mod rounds;
mod select;
mod size;
mod tables;

use super::subject::{Memory, Subjects};
use crate::ir::{Change, ExprKind, Function, Refusal, Rewrite, Stmt, StmtKind, Verdict, any_expr, any_stmt, each_stmt};
use crate::options::Options;
use assemble::{Assembly, assemble};
use family::Family;
use member::{Member, Members};
use plan::Plan;

pub fn specialise(subjects: &Subjects, function: &Function, options: &Options) -> Verdict {
    let program = subjects.program;
    // A member of a group that never decides anything is copied into the one that does.
    let decides = any_stmt(&function.body, &mut |stmt| matches!(stmt.kind, StmtKind::If(..) | StmtKind::Switch(..)))
        || any_expr(&function.body, &mut |expr| matches!(expr.kind(), ExprKind::Cond(..)));
    let group = program.group(&function.name).len();
    (group == 1 || (group > 1 && decides)).then(|| match program.normal(&function.name) {
        Ok(_) => attempt(subjects, function, options),
        // The obstacle may be calls whose order is open, and a base case may show that it does not matter.
        Err(obstacle) => {
            attempt(&Subjects::new(&program.with_unordered(&function.name)), function, options).map_err(|_| obstacle)
        }
    })
}

fn attempt(subjects: &Subjects, function: &Function, options: &Options) -> Result<Rewrite, Refusal> {
    let mut refusal = None;
    // Sizes in memory take a test on each call, so they are looked at last.
    for memory in [Memory::Live, Memory::Frozen] {
        let members = Members::new(subjects, &function.name, memory);
        let root = members.get(&function.name)?;
        let usable = memory == Memory::Live || (!root.subject.frozen.is_empty() && root.subject.late.is_empty());
        match usable.then(|| Family::find(subjects.program, &members, &root)).flatten() {
            Some(family) => return within_growth(&family, options),
            None => refusal = refusal.or_else(|| Some(without_size(&root))),
        }
    }
    Err(refusal.unwrap_or_else(|| Refusal::new(0, "it has no size")))
}

/// Says why no size was found.
fn without_size(root: &Member) -> Refusal {
    let links = |arg: &crate::ir::Expr| {
        arg.any(&mut |part| part.ty().is_pointer() && matches!(part.kind(), ExprKind::Member(..)))
    };
    let reason = match root.clues.measures.is_empty() {
        _ if root.subject.calls().into_iter().flatten().any(links) => super::screen::FOLLOWS_LINKS,
        true => "no integer or range among its parameters decides whether it recurses",
        false => {
            "the sizes of its calls, or where it stops, depend on values that are known only at run time; \
             a split and a cutoff that follow from the size alone would let it be specialised"
        }
    };
    Refusal::new(root.clues.line.unwrap_or(0), reason)
}

/// The largest rewrite that `--max-growth` allows.
fn within_growth(family: &Family, options: &Options) -> Result<Rewrite, Refusal> {
    let mut budget = limits::BUDGET;
    loop {
        let mut family = family.clone();
        let plan = Plan::new(&mut family, options, budget)?;
        let mut assembly = assemble(&mut family, &plan);
        if assembly.entries.is_empty() {
            return Err(Refusal::new(0, "a store might change the size that it reads from memory; pass that by value"));
        }
        let mut prologue = dispatch::prologue(&family, &assembly.entries);
        if let Some((test, copy)) = dispatch::bypass(&family) {
            prologue.push(test);
            assembly.helpers.push(copy);
        }
        let helpers = assembly.helpers.iter().map(|helper| 250 + text_size(&helper.body)).sum::<usize>();
        let growth = 1000 + text_size(&prologue) + helpers;
        if growth <= options.max_growth {
            let (summary, steps) = describe(&family, &plan, &assembly);
            return Ok(Rewrite { steps, ..Rewrite::new(Change::Prologue(prologue), assembly.helpers, summary) });
        }
        budget *= (options.max_growth as f64 / growth as f64).clamp(0.1, 0.7);
    }
}

/// Somewhat more than the bytes that `block` prints as.
fn text_size(block: &[Stmt]) -> usize {
    let mut size = 0;
    each_stmt(block, &mut |stmt| size += 28 + 4 * stmt.exprs().into_iter().map(crate::ir::Expr::size).sum::<usize>());
    size
}

fn describe(family: &Family, plan: &Plan, assembly: &Assembly) -> (String, Vec<String>) {
    let names = |modes: bool| {
        let measures = family.measures.iter().filter(|measure| measure.is_mode() == modes);
        measures.map(|measure| measure.describe(&family.root.params)).collect::<Vec<_>>().join(", ")
    };
    let sizes = || assembly.entries.iter().filter_map(|entry| family.sizes(&entry.key));
    let largest = sizes().flatten().max().unwrap_or(0);
    let count = sizes().collect::<std::collections::BTreeSet<_>>().len();
    let plural = if count == 1 { "" } else { "s" };
    let summary = format!("base cases for {count} size{plural} of {}, up to {largest}", names(false));
    let mut steps = vec![format!("the size is {}", names(false))];
    if !names(true).is_empty() {
        steps.push(format!("each size has a copy for each usual value of {}", names(true)));
    }
    if !plan.tables.is_empty() {
        steps.push("library calls that depend on the size alone are made once, into a table on the stack".to_owned());
    }
    if !assembly.in_scalars.is_empty() {
        let guarded: Vec<&str> =
            assembly.in_scalars.iter().map(|at| family.instances[*at].function.name.name()).collect();
        steps.push(format!("cells stay in scalars, unless they overlap, in {}", guarded.join(", ")));
    }
    (summary, steps)
}
