//! Makes an expression harmless in a cell that the original may never reach.
//!
//! ```c
//! a[i - 1] + b / c     =>     if (!(i - 1 >= a_from && i - 1 <= a_to && c > 0)) goto give_up;
//!                             ... (int)((unsigned)a[i - 1] + (unsigned)(b / c)) ...
//! ```
//!
//! Signed arithmetic wraps, which changes nothing in a reached cell. Whatever else could go wrong
//! becomes a *need*: a condition that is proved, or tested before the statement. An element may be
//! read if it is inside a declared array, or lies between a pointer and an element that scouts saw
//! the original read through it.

use super::forms::{Forms, atom, smallness};
use super::pointers::sum;
use crate::analysis::{Facts, Library, Poly, is_bit_field, library};
use crate::ir::{BinOp, Expr, ExprKind, FloatKind, IntType, Length, Type, TypeKind, UnOp, Var};
use crate::safety;
use crate::tabulate::code::{eq, ge, gt, lt, ne};
use crate::tabulate::locals::{decayed_array, owner, split_pointer};
use std::collections::BTreeSet;

/// What a walk over a body has met.
#[derive(Default)]
pub struct Log {
    /// Forms that had to be tested for being non-negative.
    pub wishes: Vec<Poly>,
    /// Comparisons with zero that could not be decided.
    pub comparisons: Vec<(BinOp, Poly)>,
    /// What was known at each.
    pub places: Vec<Facts>,
    /// Why the body cannot be made harmless.
    pub obstacle: Option<&'static str>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Cells {
    /// Any cell of the domain is evaluated.
    All,
    /// Only those that the original reaches, so that only indices need care.
    Reached,
}

pub struct Guard<'a> {
    pub forms: &'a Forms<'a>,
    pub cells: Cells,
    pub facts: Facts,
    /// Whether a need, once tested, counts as a fact.
    pub learns: bool,
    /// What holds in a whole run of cells. What that makes safe is loaded at the top of each, where
    /// it stands in the way of no vectoriser.
    pub ambient: Option<Facts>,
    pub hoisted: Vec<(Var, Expr)>,
    pub log: Log,
    needs: Vec<Expr>,
}

/// What the elements behind `base` are bounded by.
pub enum Bounds<'e> {
    Declared(&'e Expr, u64),
    Scouted,
}

pub fn bounds(base: &Expr) -> Bounds<'_> {
    let declared = decayed_array(base).and_then(|array| match array.ty().kind() {
        // An array at the end of a struct behind a pointer may have been allocated at any length.
        TypeKind::Array(_, Length::Fixed(length)) if owner(array).is_some() || !is_last_member(array) => {
            Some((array, *length))
        }
        _ => None,
    });
    declared.map_or(Bounds::Scouted, |(array, length)| Bounds::Declared(array, length))
}

fn is_last_member(place: &Expr) -> bool {
    let ExprKind::Member(whole, name) = place.kind() else { return false };
    whole
        .ty()
        .as_record()
        .and_then(|record| record.fields())
        .is_none_or(|all| all.last().is_none_or(|last| last.name == *name || last.name.is_empty()))
}

/// The string that `expr` takes the length of.
pub fn measured<'e>(forms: &Forms, expr: &'e Expr) -> Option<&'e Expr> {
    let (callee, [string]) = expr.as_call()? else { return None };
    (library(forms.grid.program.unit, callee).is_some() && callee.name().ends_with("strlen")).then_some(string)
}

impl<'a> Guard<'a> {
    pub fn new(forms: &'a Forms<'a>, cells: Cells, facts: Facts) -> Self {
        Self {
            forms,
            cells,
            facts,
            learns: true,
            ambient: None,
            hoisted: Vec::new(),
            log: Log::default(),
            needs: Vec::new(),
        }
    }

    /// The needs so far, in the order in which they may be tested.
    pub fn take_needs(&mut self) -> Option<Expr> {
        let mut seen = BTreeSet::new();
        self.needs.retain(|need| seen.insert(need.clone()));
        (!self.needs.is_empty()).then(|| Expr::all(std::mem::take(&mut self.needs)))
    }

    /// The test that `form` is non-negative, unless it is known to be.
    pub fn test(&mut self, form: &Poly) -> Option<Expr> {
        if self.facts.proves_non_negative(form) {
            return None;
        }
        let test = self.relation(BinOp::Ge, form);
        self.log.wishes.push(form.clone());
        Some(test)
    }

    pub fn require(&mut self, form: &Poly) {
        let Some(test) = self.test(form) else { return };
        self.needs.push(test);
        if self.learns && self.forms.is_steady(form) {
            self.facts.assume_non_negative(form.clone());
        }
    }

    /// The form of an integer expression, whose conditions become needs.
    pub fn form(&mut self, expr: &Expr) -> Poly {
        let mut needs = Vec::new();
        let form = self.forms.of(expr, &mut needs);
        needs.iter().for_each(|need| self.require(need));
        form
    }

    fn relation(&mut self, op: BinOp, form: &Poly) -> Expr {
        // Comparing one atom with a constant takes no arithmetic.
        let lone = (form.clone() - form.constant()).terms().map(|(_, c)| c.abs()).sum::<i128>() == 1;
        if !lone {
            self.require_small(form);
        }
        self.spell(&self.forms.compare(op, form))
    }

    fn require_small(&mut self, form: &Poly) {
        form.atoms().into_iter().flat_map(smallness).for_each(|need| self.require(&need));
    }

    /// The value of a form, in 64 bits.
    pub fn value(&mut self, form: &Poly) -> Expr {
        self.require_small(form);
        self.spell(&self.forms.sum(form))
    }

    /// An expression over atoms as one over what they stand for.
    fn spell(&mut self, over_atoms: &Expr) -> Expr {
        over_atoms.replace(&mut |part| part.as_var().map(|_| self.node(&self.forms.meaning(part)).cast(part.ty())))
    }

    /// What `make` gives, in a variable at the top of the cell, if it needs nothing there.
    pub fn hoist(&mut self, name: &str, make: &dyn Fn(&mut Guard) -> Option<Expr>) -> Option<Expr> {
        let value = self.anywhere(make)?;
        let known = self.hoisted.iter().position(|(_, known)| *known == value).unwrap_or_else(|| {
            self.hoisted.push((Var::local(name, value.ty()), value));
            self.hoisted.len() - 1
        });
        Some(self.hoisted[known].0.expr())
    }

    /// What `make` gives, if it needs nothing anywhere in the cell.
    pub fn anywhere(&self, make: &dyn Fn(&mut Guard) -> Option<Expr>) -> Option<Expr> {
        let mut top = Guard::new(self.forms, Cells::All, self.ambient.clone()?);
        make(&mut top).filter(|_| top.needs.is_empty() && top.log.obstacle.is_none())
    }

    pub fn assume(&mut self, condition: &Expr, truth: bool) {
        if let Some(consequence) = self.forms.consequence(condition, truth) {
            self.facts.assume(&consequence, true);
        }
    }

    /// Runs `make` for an operand that is evaluated only if `condition`, spelled `test`, has `truth`.
    fn given(&mut self, (condition, test): (&Expr, &Expr), truth: bool, make: &dyn Fn(&mut Self) -> Expr) -> Expr {
        let (facts, needs) = (self.facts.clone(), std::mem::take(&mut self.needs));
        self.assume(condition, truth);
        let value = make(self);
        let own = self.take_needs();
        (self.facts, self.needs) = (facts, needs);
        self.needs.extend(own.map(|own| if truth { test.negated() } else { test.clone() }.op(BinOp::Or, own)));
        value
    }

    /// An expression that is zero just if `condition` is.
    pub fn truth(&mut self, condition: &Expr) -> Expr {
        match condition.kind() {
            ExprKind::Unary(UnOp::Not, inner) => {
                let inner = self.truth(inner);
                inner.as_int().map_or_else(|| Expr::unary(UnOp::Not, &inner), |value| i32::from(value == 0).into())
            }
            ExprKind::Binary(op, a, b) if op.is_logical() => {
                let (first, goes_on) = (self.truth(a), *op == BinOp::And);
                match first.as_int() {
                    Some(value) if (value != 0) == goes_on => self.truth(b),
                    Some(_) => first,
                    None => {
                        let second = self.given((a, &first), goes_on, &|guard| guard.truth(b));
                        match second.as_int() {
                            Some(value) if (value != 0) == goes_on => first,
                            Some(_) => second,
                            None => first.op(*op, second),
                        }
                    }
                }
            }
            _ => {
                if let Some(truth) = self.inside_string(condition) {
                    return i32::from(truth).into();
                }
                let mut needs = Vec::new();
                let Some((op, form)) = self.forms.comparison(condition, &mut needs) else {
                    return self.node(condition);
                };
                needs.iter().for_each(|need| self.require(need));
                if let Some(decided) = self.facts.decide(&self.forms.compare(op, &form)) {
                    return i32::from(decided).into();
                }
                self.log.comparisons.push((op, form.clone()));
                self.log.places.push(self.facts.clone());
                self.relation(op, &form)
            }
        }
    }

    /// The truth of a test for a string's terminator, where that is known to come later.
    fn inside_string(&mut self, condition: &Expr) -> Option<bool> {
        let (mut character, truth) = match condition.kind() {
            ExprKind::Binary(op @ (BinOp::Eq | BinOp::Ne), a, b) if b.as_int() == Some(0) => (a, *op == BinOp::Ne),
            _ => (condition, true),
        };
        while let ExprKind::Cast(from) = character.kind() {
            character = from;
        }
        let ExprKind::Deref(pointer) = character.kind() else { return None };
        let (base, offsets) = split_pointer(pointer);
        let range = self.forms.string(base)?;
        let index = self.form(&sum(&offsets, &self.forms.wide));
        let mut inside = vec![atom(&range.text) - &index - 1, index];
        inside.retain(|form| !self.facts.proves_non_negative(form));
        self.log.wishes.extend(inside.iter().cloned());
        inside.is_empty().then_some(truth)
    }

    /// An expression with the value of `expr` in every reached cell.
    pub fn expr(&mut self, expr: &Expr) -> Expr {
        if !expr.is_truth() {
            return self.node(expr);
        }
        let truth = self.truth(expr);
        match truth.as_int() {
            Some(value) => i32::from(value != 0).into(),
            None if truth.is_truth() => truth,
            None => ne(truth, 0),
        }
    }

    fn node(&mut self, expr: &Expr) -> Expr {
        match expr.kind() {
            ExprKind::Cond(condition, yes, no) => {
                let test = self.truth(condition);
                if let Some(value) = test.as_int() {
                    return self.expr(if value != 0 { yes } else { no });
                }
                let yes = self.given((condition, &test), true, &|guard| guard.expr(yes));
                let no = self.given((condition, &test), false, &|guard| guard.expr(no));
                Expr::new(ExprKind::Cond(test, yes, no), expr.ty().clone())
            }
            ExprKind::Binary(op, ..) if op.is_logical() => self.expr(expr),
            _ if self.cells == Cells::Reached => expr.map_children(&mut |child| self.expr(child)),
            ExprKind::Deref(_) | ExprKind::Member(..) => self.load(expr),
            ExprKind::Call(..) => self.call(expr),
            ExprKind::Offset(..) | ExprKind::Distance(..) | ExprKind::AddrOf(_) => {
                self.refuse(expr, "it computes a pointer")
            }
            ExprKind::Intrinsic(..) | ExprKind::Builtin(..) => self.refuse(expr, "it uses a builtin"),
            _ => {
                let expr = expr.map_children(&mut |child| self.expr(child));
                self.operation(expr)
            }
        }
    }

    fn refuse(&mut self, expr: &Expr, why: &'static str) -> Expr {
        self.log.obstacle.get_or_insert(why);
        expr.clone()
    }

    fn load(&mut self, place: &Expr) -> Expr {
        let read = |guard: &mut Guard| {
            let place = guard.place(place);
            match place.ty().as_int() {
                // A byte that the original never reads may hold anything.
                Some(IntType { bits: 1, .. }) if place.is_lvalue() && !is_bit_field(&place) => {
                    place.address().cast(&Type::byte().constant().pointer()).deref().cast(place.ty())
                }
                _ => place,
            }
        };
        let is_of_cell =
            place.ty().is_arithmetic() && self.forms.depends_only_on(place, &self.forms.grid.coordinates());
        is_of_cell.then(|| self.hoist("item", &|top| Some(read(top)))).flatten().unwrap_or_else(|| read(self))
    }

    /// An lvalue that may be accessed.
    pub fn place(&mut self, place: &Expr) -> Expr {
        match place.kind() {
            _ if self.cells == Cells::Reached => place.map_children(&mut |child| self.expr(child)),
            ExprKind::Member(whole, _) if whole.is_lvalue() => place.map_children(&mut |whole| self.place(whole)),
            ExprKind::Member(..) => place.map_children(&mut |whole| self.expr(whole)),
            ExprKind::Deref(pointer) => {
                let (base, offsets) = split_pointer(pointer);
                let index = self.form(&sum(&offsets, &self.forms.wide));
                let base = match bounds(base) {
                    Bounds::Declared(array, length) => {
                        self.require(&index);
                        self.require(&(-index.clone() + i128::from(length) - 1));
                        self.place(array)
                    }
                    Bounds::Scouted => self.scouted(base, &index),
                };
                let pointer = if index.is_zero() { base.decayed() } else { base.offset(self.value(&index)) };
                Expr::new(ExprKind::Deref(pointer), place.ty().clone())
            }
            _ => place.clone(),
        }
    }

    fn scouted(&mut self, base: &Expr, index: &Poly) -> Expr {
        if let Some((rows, row)) = self.forms.grid.row_of(base) {
            let pointer = self.place(base);
            let width = self.form(&rows.widths.expr().index(row));
            self.require(index);
            self.require(&(width - index - 1));
            return pointer;
        }
        if !self.forms.grid.is_invariant(base) || !is_plain_address(base) {
            return self.refuse(base, "it reads through a pointer that is not the same in every cell");
        }
        let range = self.forms.range(base);
        self.require(&(index.clone() - atom(&range.low)));
        if !safety::is_off("table-read-range") {
            self.require(&(atom(&range.high) - index));
        }
        base.clone()
    }

    fn call(&mut self, call: &Expr) -> Expr {
        if let Some(string) = measured(self.forms, call) {
            let (base, offsets) = split_pointer(string);
            let index = self.form(&sum(&offsets, &self.forms.wide));
            self.scouted(base, &index);
            self.needs.push(eq(base.index(&self.forms.range(base).high), 0));
            let start = base.offset(self.value(&index)).cast(string.ty());
            return call.replace(&mut |part| (part == string).then(|| start.clone()));
        }
        let kind = call
            .as_call()
            .and_then(|(callee, _)| Some((library(self.forms.grid.program.unit, callee)?, callee.name())));
        let Some((Library::Constant | Library::Math, name)) = kind else {
            return self.refuse(call, "it calls a function that could fail in a cell that is not reached");
        };
        let call = call.map_children(&mut |child| self.expr(child));
        if let Some((_, [operand])) = call.as_call()
            && let Some(int) = operand.ty().as_int()
        {
            let undefined = if name.ends_with("abs") {
                Some(int.lowest())
            } else {
                (name.contains("_clz") || name.contains("_ctz")).then_some(0)
            };
            self.needs.extend(undefined.map(|value| ne(operand, Expr::int(value, operand.ty()))));
        }
        call
    }

    /// An operation on operands that are harmless already.
    fn operation(&mut self, expr: Expr) -> Expr {
        let Some(int) = expr.ty().as_int() else { return expr };
        let unsigned = Type::from(int.unsigned());
        match expr.kind() {
            ExprKind::Unary(UnOp::Neg, a) if int.signed => {
                Expr::unary(UnOp::Neg, as_unsigned(a, &unsigned)).cast(expr.ty())
            }
            ExprKind::Binary(op @ (BinOp::Add | BinOp::Sub | BinOp::Mul), a, b)
                if int.signed && !safety::is_off("table-overflow") =>
            {
                as_unsigned(a, &unsigned).op(*op, as_unsigned(b, &unsigned)).cast(expr.ty())
            }
            ExprKind::Binary(BinOp::Div | BinOp::Rem, a, b) => {
                let negative = || Expr::all([lt(b, 0), ne(a, Expr::int(int.lowest(), a.ty()))]);
                let is_safe = b.as_int().is_some_and(|divisor| divisor > 0) || safety::is_off("table-division");
                self.needs.extend(
                    (!is_safe).then(|| if int.signed { Expr::either([gt(b, 0), negative()]) } else { ne(b, 0) }),
                );
                expr
            }
            ExprKind::Binary(op @ (BinOp::Shl | BinOp::Shr), a, by) => {
                let is_safe =
                    by.as_int().is_some_and(|by| (0..int.bits.into()).contains(&by)) || safety::is_off("table-shift");
                let count = by.cast(&self.forms.grid.recurrence.target.wide(false));
                self.needs.extend((!is_safe).then(|| lt(count, int.bits as i32)));
                if *op == BinOp::Shl { as_unsigned(a, &unsigned).op(*op, by).cast(expr.ty()) } else { expr }
            }
            ExprKind::Cast(from) if from.ty().is_floating() && int.bits > 1 => {
                let real = from.cast(&Type::new(TypeKind::Float(FloatKind::Double)));
                let end = Expr::new(ExprKind::Float(format!("{}.0", int.highest() + 1).into()), real.ty().clone());
                self.needs.push(if int.signed { ge(&real, Expr::unary(UnOp::Neg, &end)) } else { gt(&real, -1) });
                self.needs.push(lt(real, end));
                expr
            }
            _ => expr,
        }
    }
}

fn as_unsigned(value: &Expr, unsigned: &Type) -> Expr {
    match value.kind() {
        ExprKind::Cast(from) if from.ty() == unsigned => from.clone(),
        _ => value.cast(unsigned),
    }
}

/// Whether working out `base` reads no memory that may not be there.
fn is_plain_address(base: &Expr) -> bool {
    fn is_place(place: &Expr) -> bool {
        match place.kind() {
            ExprKind::Member(whole, _) => is_place(whole),
            ExprKind::Deref(pointer) => is_plain_address(pointer),
            _ => place.children().is_empty(),
        }
    }
    match base.kind() {
        ExprKind::Cast(from) if from.ty().is_array() => is_place(from),
        ExprKind::Cast(from) => is_plain_address(from),
        _ => base.as_var().is_some(),
    }
}
