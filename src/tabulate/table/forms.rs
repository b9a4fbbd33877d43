//! Index expressions as linear forms, in cells that the original may never reach.
//!
//! In such a cell arithmetic may overflow, so what C's rules imply about an expression is not to be
//! trusted. A form is therefore what generated code *computes*, in 64 bits, and it comes with the
//! conditions under which that cannot overflow and equals the user's expression. What is not linear
//! hides behind a stand-in variable, so that the prover knows only its type.

use super::grid::Grid;
use super::settle::Counter;
use crate::analysis::Poly;
use crate::ir::{BinOp, Expr, ExprKind, IntType, Type, UnOp, Var, conjuncts};
use crate::tabulate::limits;
use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};

/// The least and greatest index that scouts saw the original use.
#[derive(Clone)]
pub struct Range {
    pub low: Var,
    pub high: Var,
    /// For a string: how many characters of the range, from index 0, are not null.
    pub text: Var,
}

pub struct Forms<'a> {
    pub grid: &'a Grid<'a>,
    pub wide: Type,
    stand_ins: RefCell<BTreeMap<Expr, Var>>,
    meanings: RefCell<BTreeMap<Var, Expr>>,
    /// By the pointer that is read through, or by a coordinate, for its distance from the origin.
    ranges: RefCell<Vec<(Expr, Range)>>,
    /// Generated variables that are set before the table is filled.
    symbols: RefCell<BTreeSet<Var>>,
    /// Whether calls walk strings to their ends, in a table that is worth measuring them for.
    pub walks_strings: Cell<bool>,
    /// The atoms of the calls' arguments.
    steps: BTreeSet<Expr>,
}

pub fn atom(var: &Var) -> Poly {
    Poly::atom(&var.expr())
}

/// The coefficient of `var` in a linear form.
pub fn slope(form: &Poly, var: &Var) -> i128 {
    form.terms().find(|(monomial, _)| monomial.first().and_then(Expr::as_var) == Some(var)).map_or(0, |(_, c)| c)
}

/// `form` with `values` in the place of `vars`.
pub fn at(form: &Poly, vars: &[Var], values: &[Poly]) -> Poly {
    form.replace(&mut |atom| Some(values[vars.iter().position(|var| Some(var) == atom.as_var())?].clone()))
}

/// Forms that are non-negative if a 64-bit atom is small enough for sums of its multiples.
pub fn smallness(atom: &Expr) -> Vec<Poly> {
    let is_wide = atom.ty().as_int().is_some_and(|int| int.bits > 32);
    if is_wide { vec![Poly::atom(atom) + limits::MAX_INDEX, -Poly::atom(atom) + limits::MAX_INDEX] } else { Vec::new() }
}

/// Forms that are non-negative if `int` holds the value of `form`, whose atoms are small.
pub fn fitting(form: &Poly, int: IntType) -> Vec<Poly> {
    let low = (!int.signed || int.bits < 64).then(|| form.clone() - int.lowest());
    low.into_iter().chain((int.bits < 64).then(|| -form.clone() + int.highest())).collect()
}

impl<'a> Forms<'a> {
    pub fn new(grid: &'a Grid<'a>) -> Self {
        let mut forms = Self {
            grid,
            wide: grid.recurrence.target.wide(true),
            stand_ins: RefCell::default(),
            meanings: RefCell::default(),
            ranges: RefCell::default(),
            symbols: RefCell::default(),
            steps: BTreeSet::new(),
            walks_strings: Cell::new(false),
        };
        let args: Vec<_> =
            grid.recurrence.sites().flat_map(|(_, site)| site.args).map(|arg| forms.guess(arg)).collect();
        let arrays =
            grid.lists.iter().flat_map(|list| list.arrays()).chain(grid.rows.iter().map(|rows| rows.widths.clone()));
        arrays.for_each(|array| drop(forms.range(&array.expr())));
        forms.steps = args.iter().flat_map(Poly::atoms).cloned().collect();
        forms
    }

    /// The forms of the same table in other coordinates. They share the symbols so far.
    pub fn over<'b>(&self, grid: &'b Grid<'b>) -> Forms<'b> {
        let (stand_ins, meanings) = (self.stand_ins.clone(), self.meanings.clone());
        let (ranges, symbols) = (self.ranges.clone(), self.symbols.clone());
        Forms {
            grid,
            wide: self.wide.clone(),
            stand_ins,
            meanings,
            ranges,
            symbols,
            steps: self.steps.clone(),
            walks_strings: self.walks_strings.clone(),
        }
    }

    /// The form of an integer expression. It holds where all that is added to `needs` is non-negative.
    pub fn of(&self, expr: &Expr, needs: &mut Vec<Poly>) -> Poly {
        let known = needs.len();
        let is_modest = |form: &Poly| {
            form.terms().all(|(monomial, c)| match monomial.len() {
                0 => c.abs() <= limits::MAX_INDEX,
                degree => degree == 1 && c.abs() <= limits::MAX_COEFFICIENT,
            }) && form.terms().count() <= 16
        };
        self.parts(expr, needs).filter(is_modest).unwrap_or_else(|| {
            needs.truncate(known);
            self.whole(expr, needs)
        })
    }

    /// The form without its conditions, for choices that cannot make the table wrong.
    pub fn guess(&self, expr: &Expr) -> Poly {
        self.of(expr, &mut Vec::new())
    }

    fn parts(&self, expr: &Expr, needs: &mut Vec<Poly>) -> Option<Poly> {
        let int = expr.ty().as_int().filter(|int| int.bits > 1)?;
        let (form, may_wrap) = match expr.kind() {
            ExprKind::Int(value) => (Poly::from(*value), false),
            ExprKind::Cast(from) => {
                let keeps = int.covers(from.ty().as_int()?);
                let form = Some(self.of(from, needs)).filter(|form| keeps || int.bits >= 32 || self.has_index(form))?;
                (form, !keeps)
            }
            ExprKind::Unary(UnOp::Neg, a) => (-self.of(a, needs), !int.signed),
            ExprKind::Binary(BinOp::Add, a, b) => (self.of(a, needs) + self.of(b, needs), !int.signed),
            ExprKind::Binary(BinOp::Sub, a, b) => (self.of(a, needs) - self.of(b, needs), !int.signed),
            ExprKind::Binary(BinOp::Mul, a, b) => (self.of(a, needs) * self.of(b, needs), !int.signed),
            _ => return None,
        };
        needs.extend(if may_wrap { fitting(&form, int) } else { Vec::new() });
        Some(form)
    }

    fn whole(&self, expr: &Expr, needs: &mut Vec<Poly>) -> Poly {
        let int = expr.ty().as_int();
        let ty = match int {
            Some(int) if int.bits == 1 => Type::byte(),
            Some(int) if int.bits < 64 => expr.ty().unqualified(),
            _ => self.wide.clone(),
        };
        let var = expr.as_var().filter(|var| var.is_local() && var.ty().as_int() == ty.as_int()).cloned();
        let var = var.unwrap_or_else(|| {
            let stand_in =
                self.stand_ins.borrow_mut().entry(expr.clone()).or_insert_with(|| Var::local("value", &ty)).clone();
            self.meanings.borrow_mut().insert(stand_in.clone(), expr.clone());
            stand_in
        });
        needs.extend(smallness(&var.expr()));
        needs.extend(int.is_some_and(|int| !int.signed && int.bits == 64).then(|| atom(&var)));
        atom(&var)
    }

    /// What an atom stands for.
    pub fn meaning(&self, atom: &Expr) -> Expr {
        atom.as_var().and_then(|var| self.meanings.borrow().get(var).cloned()).unwrap_or_else(|| atom.clone())
    }

    pub fn symbol(&self, name: &str) -> Var {
        let symbol = Var::local(name, &self.wide);
        self.symbols.borrow_mut().insert(symbol.clone());
        symbol
    }

    pub fn range(&self, of: &Expr) -> Range {
        let known = self.ranges.borrow().iter().find(|(key, _)| key == of).map(|(_, range)| range.clone());
        known.unwrap_or_else(|| {
            let mut name = "data";
            of.walk(&mut |part| name = part.as_var().map_or(name, Var::name));
            let range = Range {
                text: self.symbol(&format!("{name}_text")),
                low: self.symbol(&format!("{name}_from")),
                high: self.symbol(&format!("{name}_to")),
            };
            self.ranges.borrow_mut().push((of.clone(), range.clone()));
            range
        })
    }

    /// The range of `base`, if that is a string whose characters are known to be no terminators up to a point.
    pub fn string(&self, base: &Expr) -> Option<Range> {
        let is_copy = self.grid.lists.iter().flat_map(|list| list.arrays()).any(|array| base.mentions(&array));
        let is_text = self.walks_strings.get() && !is_copy && base.ty().pointee()?.as_int()?.bits == 8;
        self.ranges.borrow().iter().find(|(key, _)| is_text && key == base).map(|(_, range)| range.clone())
    }

    pub fn ranges(&self) -> Vec<(Expr, Range)> {
        self.ranges.borrow().clone()
    }

    /// Whether `atom` has one value throughout, given those of the variables in `varying`.
    pub fn depends_only_on(&self, atom: &Expr, varying: &[Var]) -> bool {
        let symbols = self.symbols.borrow();
        let is_fixed = |part: &Expr| {
            part.as_var()
                .is_none_or(|var| varying.contains(var) || symbols.contains(var) || self.grid.is_invariant(part))
        };
        !self.meaning(atom).any(&mut |part| !is_fixed(part))
    }

    /// Whether `atom` is a variable of the context, which may be read anywhere.
    pub fn is_context(&self, atom: &Expr) -> bool {
        self.meaning(atom).as_var().is_some_and(|var| self.grid.recurrence.context.contains(var))
    }

    pub fn is_fixed(&self, form: &Poly) -> bool {
        form.atoms().into_iter().all(|atom| self.depends_only_on(atom, &[]))
    }

    /// Whether `form` names only indices and what is the same in every cell.
    pub fn is_free_of_data(&self, form: &Poly) -> bool {
        form.atoms().into_iter().all(|atom| self.is_index(atom) || self.depends_only_on(atom, &[]))
    }

    pub fn is_steady(&self, form: &Poly) -> bool {
        form.atoms().into_iter().all(|atom| self.grid.locals.is_steady(&self.meaning(atom)))
    }

    pub fn counter(&self, atom: &Expr) -> Option<&'a Counter> {
        self.grid.settled.counters.get(atom.as_var()?)
    }

    /// Whether `atom` is a coordinate or a loop's counter.
    pub fn is_index(&self, atom: &Expr) -> bool {
        self.counter(atom).is_some() || self.grid.axes.iter().any(|axis| Some(&axis.coordinate) == atom.as_var())
    }

    pub fn has_index(&self, form: &Poly) -> bool {
        form.atoms().into_iter().any(|atom| self.is_index(atom))
    }

    /// `condition` as `form op 0`, if it is about indices.
    pub fn comparison(&self, condition: &Expr, needs: &mut Vec<Poly>) -> Option<(BinOp, Poly)> {
        let mut own = Vec::new();
        let (op, form) = match condition.kind() {
            ExprKind::Binary(op, a, b) if op.is_comparison() && a.ty().is_int() => {
                (*op, self.of(a, &mut own) - self.of(b, &mut own))
            }
            _ if condition.ty().is_int() => (BinOp::Ne, self.of(condition, &mut own)),
            _ => return None,
        };
        let is_plain = |atom: &Expr| {
            let is_variable = self.meaning(atom).as_var().is_some();
            self.is_index(atom)
                || self.steps.contains(atom)
                || self.depends_only_on(atom, &[])
                    && (is_variable
                        || !self.meaning(atom).any(
                            &mut |part| matches!(part.kind(), ExprKind::Int(value) if value.abs() > limits::MAX_INDEX),
                        ))
        };
        let wanted = form.as_constant().is_some()
            || self.has_index(&form) && self.is_steady(&form) && form.atoms().into_iter().all(is_plain);
        wanted.then(|| {
            needs.append(&mut own);
            (op, form)
        })
    }

    /// `form op 0` over the atoms, with nothing negative on either side.
    pub fn compare(&self, op: BinOp, form: &Poly) -> Expr {
        let positive: Poly = form
            .terms()
            .filter(|(monomial, c)| *c > 0 && !monomial.is_empty())
            .map(|(m, c)| Poly::term(m.clone(), c))
            .sum();
        let rest = positive.clone() - form;
        if positive.is_zero() {
            let constant = Poly::from(rest.constant());
            return self.sum(&(rest - &constant)).op(op.mirrored(), self.sum(&-constant));
        }
        self.sum(&positive).op(op, self.sum(&rest))
    }

    /// The form as an expression over its atoms.
    pub fn sum(&self, form: &Poly) -> Expr {
        form.to_expr(&self.wide).expect("the atoms of a form are integers")
    }

    /// For the prover: something that holds where `condition` was found to have `truth`.
    pub fn consequence(&self, condition: &Expr, truth: bool) -> Option<Expr> {
        match condition.kind() {
            ExprKind::Unary(UnOp::Not, inner) => self.consequence(inner, !truth),
            ExprKind::Binary(op, a, b) if op.is_logical() => {
                let (a, b) = (self.consequence(a, truth), self.consequence(b, truth));
                match (*op == BinOp::And) == truth {
                    true => a.into_iter().chain(b).reduce(|a, b| a.op(BinOp::And, b)),
                    false => Some(a?.op(BinOp::Or, b?)),
                }
            }
            _ => {
                let (op, form) = self.comparison(condition, &mut Vec::new()).or_else(|| self.of_data(condition))?;
                Some(self.compare(if truth { op } else { op.negated()? }, &form))
            }
        }
    }

    /// A condition on a cell's data as an unknown of its own, so that two tests of it agree.
    fn of_data(&self, condition: &Expr) -> Option<(BinOp, Poly)> {
        let is_of_cell = self.depends_only_on(condition, &self.grid.coordinates());
        is_of_cell.then(|| (BinOp::Ne, self.whole(&condition.op(BinOp::Ne, 0), &mut Vec::new())))
    }

    /// The last value that a counter may take, by a comparison that its loop makes every round.
    pub fn last(&self, copy: &Var) -> Option<Poly> {
        let counter = self.counter(&copy.expr())?;
        conjuncts(&counter.condition).iter().find_map(|conjunct| {
            let room = match self.comparison(conjunct, &mut Vec::new())? {
                (BinOp::Lt, form) => -form - 1,
                (BinOp::Le, form) => -form,
                (BinOp::Gt, form) => form - 1,
                (BinOp::Ge, form) => form,
                _ => return None,
            };
            let direction = counter.step.signum();
            let last = (slope(&room, copy) == -direction).then(|| room * direction + atom(copy))?;
            Some(last).filter(|last| self.is_free_of_data(last))
        })
    }

    /// The least value of `form` over the rounds of the loops whose counters it names.
    pub fn least(&self, form: &Poly) -> Option<Poly> {
        let Some(copy) = form.atoms().into_iter().filter(|atom| self.counter(atom).is_some()).max() else {
            return Some(form.clone());
        };
        let (counter, copy) = (self.counter(copy)?, copy.as_var()?);
        let rising = slope(form, copy).signum() == counter.step.signum();
        let value = if rising { self.guess(&counter.start) } else { self.last(copy)? };
        self.least(&at(form, std::slice::from_ref(copy), &[value]))
    }
}
