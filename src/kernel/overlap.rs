//! Run-time tests that two sets of cells share no byte.
//!
//! Blocks of one matrix interleave, so that their address intervals meet although their cells do
//! not. A footprint therefore has rows, and two with one stride are also compared by columns.
//! Addresses are compared as unsigned integers, so a test has no undefined behaviour.

use crate::analysis::{Address, Poly};
use crate::ir::{BinOp, Expr, Function, Stmt, Target, Type, Var, size_of};

/// The values `first..first + count` of an index, where the count is at least 1.
#[derive(Clone, Debug)]
pub struct Range {
    pub index: Expr,
    pub first: Poly,
    pub count: Poly,
}

/// Runs of `width` bytes, `stride` bytes apart. Each field is a `size_t`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Footprint {
    pub start: Expr,
    pub width: Expr,
    pub rows: Expr,
    pub stride: Expr,
    /// What must hold for the footprint to be right: no stride is negative.
    pub requires: Vec<Expr>,
}

impl Footprint {
    /// The bytes of one lvalue.
    pub fn of_cell(target: &Target, cell: &Expr) -> Footprint {
        let size = target.size_t();
        let width = size_of(target, cell.ty());
        let (rows, stride) = (Expr::int(1, &size), Expr::int(0, &size));
        Footprint { start: cell.address().cast(&size), width, rows, stride, requires: Vec::new() }
    }

    /// Covers the elements at `address` for all values in `ranges`. `None` unless the offset is
    /// linear in each index, and the base depends on none.
    pub fn of(target: &Target, address: &Address, ranges: &[Range]) -> Option<Footprint> {
        let varies = &mut |part: &Expr| ranges.iter().any(|range| range.index == *part);
        if address.base.any(varies) {
            return None;
        }
        let (mut lowest, mut steps, mut requires) = (address.offset.clone(), Vec::new(), Vec::new());
        for range in ranges {
            let (slope, rest) = lowest.linear_in(&range.index)?;
            if slope.any(varies) || range.first.any(varies) || range.count.any(varies) {
                return None;
            }
            let falls = slope.terms().all(|(_, coefficient)| coefficient < 0);
            lowest =
                rest + slope.clone() * if falls { range.first.clone() + &range.count - 1 } else { range.first.clone() };
            let step = if falls { -slope } else { slope };
            if step.as_constant().is_none() {
                requires.push(step.to_wrapping_expr(&target.ptrdiff_t())?.op(BinOp::Ge, 0));
            }
            steps.extend((!step.is_zero()).then_some((step, range.count.clone())));
        }
        steps.sort_by_key(|(step, _)| step.as_constant().unwrap_or(i128::MAX));
        let (stride, rows) = steps.pop_if(|(step, _)| step.as_constant() != Some(1)).unwrap_or((0.into(), 1.into()));
        let width = steps.into_iter().map(|(step, count)| step * (count - 1)).sum::<Poly>() + 1;

        let (size, pointer) = (target.size_t(), address.start());
        let element = size_of(target, pointer.ty().pointee()?);
        let bytes = |cells: &Poly| match cells.as_constant() {
            Some(0) => Some(Expr::int(0, &size)),
            Some(1) => Some(element.clone()),
            _ => Some(cells.to_expr(&size)? * &element),
        };
        let start = if lowest.is_zero() { pointer.cast(&size) } else { pointer.cast(&size) + bytes(&lowest)? };
        Some(Footprint { start, width: bytes(&width)?, rows: rows.to_expr(&size)?, stride: bytes(&stride)?, requires })
    }

    /// The address after its last byte.
    pub fn end(&self) -> Expr {
        match self.rows.as_int() {
            Some(1) => &self.start + &self.width,
            _ => &self.start + (&self.rows - 1) * &self.stride + &self.width,
        }
    }

    fn fields(&self) -> [Expr; 4] {
        [&self.start, &self.width, &self.rows, &self.stride].map(Expr::clone)
    }
}

/// Writes the tests of one rewrite, which must take [`Overlap::helper`] among its helpers.
#[derive(Clone, Debug)]
pub struct Overlap {
    helper: Function,
}

impl Overlap {
    /// `owner` is the name of the function that is being rewritten.
    pub fn new(target: &Target, owner: &str) -> Overlap {
        let size = target.size_t();
        let side =
            |name: &str| ["", "_width", "_rows", "_stride"].map(|part| Var::local(&format!("{name}{part}"), &size));
        let footprint = |vars: &[Var; 4]| {
            let [start, width, rows, stride] = vars.each_ref().map(Var::expr);
            Footprint { start, width, rows, stride, requires: Vec::new() }
        };
        let (first, second) = (side("a"), side("b"));
        let (a, b) = (footprint(&first), footprint(&second));
        let (stride, column) = (Var::local("stride", &size), Var::local("column", &size));
        let answer = |value: Expr| vec![Stmt::ret(Some(value))];
        let differs = b.rows.op(BinOp::Gt, 1).op(BinOp::And, b.stride.op(BinOp::Ne, &stride));
        let ahead = (&b.start - &a.start) % &stride;
        let body = vec![
            Stmt::define(&stride, a.rows.op(BinOp::Gt, 1).select(&a.stride, &b.stride)),
            Stmt::declare(&column),
            Stmt::when(by_intervals(&a, &b), answer(1.into())),
            Stmt::when(stride.expr().op(BinOp::Eq, 0).op(BinOp::Or, differs), answer(0.into())),
            Stmt::assign(
                &column,
                b.start.op(BinOp::Ge, &a.start).select(ahead, &stride - (&a.start - &b.start) % &stride),
            ),
            Stmt::ret(Some(a.width.op(BinOp::Le, &column).op(BinOp::And, b.width.op(BinOp::Le, &stride - &column)))),
        ];
        let params = [first, second].concat();
        let name = Var::helper(&format!("{owner}_apart"), &Type::int(), &params);
        Overlap { helper: Function::helper(&name, params, body, "Whether two blocks of rows share no byte.") }
    }

    /// True only if the two share no byte.
    pub fn apart(&self, a: &Footprint, b: &Footprint) -> Expr {
        let test = match (a.rows.as_int(), b.rows.as_int()) {
            (Some(1), Some(1)) => by_intervals(a, b),
            _ => Expr::call(&self.helper.name, [a.fields(), b.fields()].concat()),
        };
        let mut requires = [a.requires.as_slice(), &b.requires].concat();
        requires.dedup();
        Expr::all(requires.into_iter().chain([test]))
    }

    /// The printer drops it if no test calls it.
    pub fn helper(&self) -> Function {
        self.helper.clone()
    }
}

fn by_intervals(a: &Footprint, b: &Footprint) -> Expr {
    a.end().op(BinOp::Le, &b.start).op(BinOp::Or, b.end().op(BinOp::Le, &a.start))
}
