//! Tiles the loops inside a base case, whatever the recursion above it does.
//!
//! ```text
//! if (n <= cutoff) { for ... }      =>      if (n <= cutoff) { if (!tiles(...)) for ... }
//! ```

use super::guarded::{Cells, guarded};
use super::paths::{Path, paths};
use crate::analysis::frozen::{freeze, thaw};
use crate::analysis::structure::has_labels;
use crate::analysis::vars::{addressed, assigned, declared, exposed, is_stable, mentioned};
use crate::analysis::{Facts, Poly, simplify};
use crate::ir::{BinOp, Block, Expr, Init, Inlining, Refusal, Stmt, StmtKind, Var};
use crate::kernel::{Code, Nest, is_total};
use crate::options::Options;
use crate::tuning::LEAST_SIDE;
use crate::unroll::subject::Subject;
use std::collections::BTreeSet;

/// The prologue that sends the base cases with such loops to their tiled copies, and what those are.
pub fn tile_leaves(code: &mut Code, options: &Options, subject: &Subject) -> Result<(Block, String), Refusal> {
    let all = paths(code.program, subject, &Default::default()).unwrap_or_default();
    let mut tiler = Tiler {
        code,
        options,
        addressed: BTreeSet::new(),
        large: Vec::new(),
        description: String::new(),
        refusal: None,
    };
    let mut prologue = Block::new();
    let returns = |path: &Path| {
        subject.result.is_void() || path.body.last().is_some_and(|last| matches!(last.kind, StmtKind::Return(_)))
    };
    for path in all.iter().filter(|path| path.is_leaf() && returns(path) && !has_labels(&path.body)) {
        tiler.addressed = addressed(&path.body);
        let body = tiler.block(&path.body, &BTreeSet::new());
        let large = std::mem::take(&mut tiler.large);
        if large.is_empty() {
            continue;
        }
        // A small base case stays with the code that follows.
        let large =
            simplify::expr(tiler.code.program, &Facts::default(), &Expr::either(large).substitute(&path.values));
        let is_known = is_stable(&large, &BTreeSet::new())
            && mentioned(&[Stmt::eval(large.clone())]).iter().all(|var| subject.params.contains(var));
        let taken =
            Expr::all(path.conditions.iter().cloned().chain((is_known && large.as_int() != Some(1)).then_some(large)));
        let call = subject.at_entry(&tiler.code.outline(
            "base",
            body,
            Inlining::Always,
            "A base case, with its loops in tiles.",
        ));
        let leave = if subject.result.is_void() {
            vec![Stmt::eval(call), Stmt::ret(None)]
        } else {
            vec![Stmt::ret(Some(call))]
        };
        prologue.push(Stmt::when(subject.at_entry(&taken), leave));
    }
    match prologue.is_empty() {
        true => Err(tiler.refusal.unwrap_or_else(|| Refusal::new(0, "no base case has loops that would gain"))),
        false => Ok((prologue, tiler.description)),
    }
}

struct Tiler<'a, 'c> {
    code: &'a mut Code<'c>,
    options: &'a Options,
    addressed: BTreeSet<Var>,
    /// For each nest that was replaced, the test that it is worth its guard.
    large: Vec<Expr>,
    description: String,
    refusal: Option<Refusal>,
}

impl Tiler<'_, '_> {
    /// The variables in `live` may be read after `block`.
    fn block(&mut self, block: &[Stmt], live: &BTreeSet<Var>) -> Block {
        let mut out = Block::new();
        for (at, stmt) in block.iter().enumerate() {
            let mut live = live | &exposed(&block[at + 1..]);
            if matches!(stmt.kind, StmtKind::Loop(_)) {
                match self.tiled(block[..at].last(), stmt, &live) {
                    Ok(tiled) => {
                        out.push(tiled);
                        continue;
                    }
                    Err(refusal) => drop(self.refusal.get_or_insert(refusal)),
                }
                live.extend(exposed(std::slice::from_ref(stmt)));
            }
            out.push(stmt.map_blocks(&mut |inner| self.block(inner, &live)));
        }
        out
    }

    fn tiled(&mut self, before: Option<&Stmt>, looped: &Stmt, live: &BTreeSet<Var>) -> Result<Stmt, Refusal> {
        let refuse = |reason: &str| Err(Refusal::new(looped.line, reason));
        let alone = std::slice::from_ref(looped);
        let changed = assigned(alone);
        if let Some(var) =
            changed.iter().find(|var| var.is_local() && (live.contains(var) || self.addressed.contains(var)))
        {
            return refuse(&format!("a loop in its base case leaves a result in '{}'", var.name()));
        }
        let start = before.and_then(|stmt| match &stmt.kind {
            StmtKind::Declare(var, Some(Init::Value(value))) => Some((var, value)),
            StmtKind::Assign(target, value) => Some((target.as_var()?, value)),
            _ => None,
        });
        let unsteady = &changed | &self.addressed;
        let start = start.filter(|(var, value)| changed.contains(var) && is_stable(value, &unsteady));
        let region: Block =
            start.map(|(var, value)| Stmt::assign(var, value)).into_iter().chain([looped.clone()]).collect();
        let (region, frozen) = freeze(&region, &(&(&mentioned(alone) - &unsteady) - &declared(alone)));
        let nest = Nest::of(self.code.program, &region, Vec::new(), &self.addressed)?;
        if self.addressed.iter().any(|var| !var.ty().is_array() && nest.mentions(var)) {
            return refuse("a loop in its base case uses a local whose address is taken");
        }
        let extents = nest.axes.iter().map(|axis| axis.extent.clone());
        let total: Poly = extents.sum();
        let least = LEAST_SIDE * nest.axes.len() as i32 * 3 / 4;
        if total.as_constant().is_some_and(|total| total < least.into()) {
            return refuse("the loops in its base case are too short for tiles");
        }
        let mut trial = self.code.clone();
        let (body, kernel) =
            guarded(&mut trial, self.options, &nest, Block::new(), &Cells { early: &[], late: &frozen })?;
        if !kernel.is_blocked {
            return refuse("the C compiler already handles the loops in its base case");
        }
        *self.code = trial;
        let call = self.code.outline(
            "nest",
            body,
            Inlining::Never,
            "Runs loops of a base case if their arrays are apart, and says if it did.",
        );
        let large = total.to_wrapping_expr(&self.code.index).map(|total| thaw(&total, &frozen).op(BinOp::Ge, least));
        let is_harmless = total.atoms().into_iter().all(|atom| is_total(self.code.program, atom));
        let large = large.filter(|large| is_harmless && is_stable(large, &BTreeSet::new())).unwrap_or(1.into());
        self.large.push(large.clone());
        self.description = kernel.description;
        let tiled =
            if large.as_int().is_some() || total.as_constant().is_some() { call } else { large.op(BinOp::And, call) };
        Ok(Stmt::when(tiled.negated(), vec![looped.clone()]))
    }
}
