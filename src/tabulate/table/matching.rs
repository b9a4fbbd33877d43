//! Lets scouts of a string matcher go on as if every call had failed.
//!
//! In `m(s + 1, p) || m(s, p + 1)` the second call is made only if the first fails, which a scout
//! cannot wait for. But suppose that a match is only ever found at the terminator of every string, and
//! that nothing moves or reads past one. Either all of the original's calls fail, and the scouts' path
//! is real; or one finds a match, so that every string is terminated, and the scouts stay inside them.

use super::forms::{Forms, at, slope};
use super::pointers::sum;
use crate::analysis::{Facts, Poly};
use crate::ir::{BinOp, Expr, ExprKind, Init, Stmt, StmtKind, UnOp, Var, any_expr, each_expr};
use crate::tabulate::code::{eq, ne};
use crate::tabulate::locals::split_pointer;
use std::cell::Cell;
use std::collections::BTreeMap;

/// How many characters from a cell's own it may look at, and how many branches are followed.
const LOOKAHEAD: usize = 3;
const MOST_BRANCHES: u32 = 64;

struct Text {
    base: Expr,
    /// The index of a cell's own character.
    index: Poly,
    /// Stand-ins for that and the next ones.
    characters: Vec<Var>,
}

struct Proof<'a> {
    forms: &'a Forms<'a>,
    texts: Vec<Text>,
    branches: Cell<u32>,
}

/// The base and the index of a load.
fn load(forms: &Forms, expr: &Expr) -> Option<(Expr, Poly)> {
    let ExprKind::Deref(pointer) = expr.kind() else { return None };
    let (base, offsets) = split_pointer(pointer);
    Some((base.clone(), forms.guess(&sum(&offsets, &forms.wide))))
}

pub fn may_assume_failure(forms: &Forms) -> bool {
    let (grid, coordinates) = (forms.grid, forms.grid.coordinates());
    let all: Vec<_> = grid.recurrence.members.iter().flat_map(|lane| lane.body.clone()).collect();
    let mut texts: Vec<Text> = Vec::new();
    each_expr(&all, &mut |expr| {
        let Some((base, index)) = load(forms, expr).filter(|(base, _)| texts.iter().all(|text| text.base != *base))
        else {
            return;
        };
        let characters = (0..LOOKAHEAD).map(|_| Var::local("character", expr.ty())).collect();
        texts.push(Text { base, index: index.clone() - index.constant(), characters });
    });
    let is_string = |text: &Text| {
        let is_of_cell =
            text.index.terms().all(|(atom, factor)| factor == 1 && atom.iter().all(|it| forms.is_index(it)));
        is_of_cell && forms.is_context(&text.base) && text.characters[0].ty().as_int().is_some_and(|int| int.bits == 8)
    };
    // The only arithmetic is on indices, which the strings bound.
    let may_fail = &mut |expr: &Expr| match expr.kind() {
        ExprKind::Binary(BinOp::Add | BinOp::Sub, ..) => {
            !forms.guess(expr).atoms().into_iter().all(|it| forms.is_index(it))
        }
        ExprKind::Binary(op, ..) => !op.is_comparison() && !op.is_logical(),
        ExprKind::Call(..) => !grid.recurrence.members.iter().any(|lane| expr.mentions(&lane.name)),
        ExprKind::Unary(op, _) => *op != UnOp::Not,
        ExprKind::Member(..) | ExprKind::Distance(..) | ExprKind::AddrOf(_) => true,
        _ => expr.ty().is_floating(),
    };
    let is_suited = grid.is_boolean
        && !grid.source.may_abort
        && grid.lists.is_empty()
        && texts.iter().all(is_string)
        && coordinates.iter().all(|coordinate| texts.iter().any(|text| slope(&text.index, coordinate) == 1))
        && !any_expr(&all, may_fail);
    let proof = Proof { forms, texts, branches: Cell::new(MOST_BRANCHES) };
    is_suited
        && grid
            .recurrence
            .members
            .iter()
            .all(|lane| proof.path(&lane.body, Facts::default(), BTreeMap::new()).is_some())
}

impl Proof<'_> {
    /// Follows every path on which all calls fail.
    fn path(&self, block: &[Stmt], facts: Facts, mut values: BTreeMap<Var, Expr>) -> Option<()> {
        let recurrence = &self.forms.grid.recurrence;
        for (position, stmt) in block.iter().enumerate() {
            match (recurrence.site(stmt), &stmt.kind) {
                (Some(site), _) => {
                    self.step(site.args, &facts)?;
                    values.insert(site.result.clone(), Expr::int(0, site.result.ty()));
                }
                (_, StmtKind::Declare(_, None)) => {}
                (_, StmtKind::Declare(var, Some(Init::Value(value)))) => {
                    values.insert(var.clone(), self.value(value, &facts, &values)?);
                }
                (_, StmtKind::Assign(target, value)) => {
                    values.insert(target.as_var()?.clone(), self.value(value, &facts, &values)?);
                }
                (_, StmtKind::If(condition, yes, no)) => {
                    self.branches.set(self.branches.get().checked_sub(1)?);
                    let condition = self.value(condition, &facts, &values)?;
                    return [(yes, true), (no, false)].into_iter().try_for_each(|(branch, truth)| {
                        let (facts, rest) = (facts.with(&condition, truth), [branch, &block[position + 1..]].concat());
                        if facts.is_contradiction() { Some(()) } else { self.path(&rest, facts, values.clone()) }
                    });
                }
                (_, StmtKind::Return(Some(result))) => {
                    let found = facts.with(&self.value(result, &facts, &values)?, true);
                    let has_ended =
                        |text: &Text| text.characters.iter().any(|character| found.proves(&eq(character, 0)));
                    return (found.is_contradiction() || self.texts.iter().all(has_ended)).then_some(());
                }
                _ => return None,
            }
        }
        None
    }

    /// `Some` if a call goes forward, and past no terminator.
    fn step(&self, args: &[Expr], facts: &Facts) -> Option<()> {
        let (coordinates, args) =
            (self.forms.grid.coordinates(), args.iter().map(|arg| self.forms.guess(arg)).collect::<Vec<_>>());
        let distance = |form: &Poly| usize::try_from((at(form, &coordinates, &args) - form).as_constant()?).ok();
        coordinates.iter().try_for_each(|coordinate| distance(&Poly::atom(&coordinate.expr())).map(drop))?;
        self.texts.iter().try_for_each(|text| text.goes_on(distance(&text.index)?, facts))
    }

    /// `expr` over the stand-ins, if it reads past no terminator.
    fn value(&self, expr: &Expr, facts: &Facts, values: &BTreeMap<Var, Expr>) -> Option<Expr> {
        if let Some((base, index)) = load(self.forms, expr) {
            let text = self.texts.iter().find(|text| text.base == base)?;
            let ahead = usize::try_from((index - &text.index).as_constant()?).ok()?;
            return text.goes_on(ahead, facts).and(text.characters.get(ahead).map(Var::expr));
        }
        match expr.kind() {
            ExprKind::Var(var) => Some(values.get(var).unwrap_or(expr).clone()),
            ExprKind::Binary(op, a, b) if op.is_logical() => {
                let first = self.value(a, facts, values)?;
                Some(first.op(*op, self.value(b, &facts.with(&first, *op == BinOp::And), values)?))
            }
            ExprKind::Cast(from) if expr.ty().as_int().is_some_and(|int| int.bits == 1) => {
                Some(ne(self.value(from, facts, values)?, 0))
            }
            _ => {
                let parts: Vec<_> =
                    expr.children().into_iter().map(|part| self.value(part, facts, values)).collect::<Option<_>>()?;
                let mut parts = parts.into_iter();
                Some(expr.map_children(&mut |part| parts.next().unwrap_or(part.clone())))
            }
        }
    }
}

impl Text {
    /// `Some` if none of the first `count` characters is a terminator.
    fn goes_on(&self, count: usize, facts: &Facts) -> Option<()> {
        self.characters.get(..count)?.iter().all(|character| facts.proves(&ne(character, 0))).then_some(())
    }
}
