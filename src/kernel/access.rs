//! Where the cells of a nest lie.

use super::code::index_expr;
use super::nest::Axis;
use crate::analysis::{Address, Poly};
use crate::ir::{Expr, ExprKind, Target, Type, Var};

/// A cell whose address is linear in the indices, or is so within a row that a table points to.
#[derive(Clone, Debug)]
pub struct Access {
    pub cell: Expr,
    /// Of the array element that is the cell or holds it as a member.
    pub address: Address,
    /// The axis that picks the row, if the base is an entry of a table.
    pub row: Option<Var>,
}

impl Access {
    /// `cell` is in canonical form.
    pub fn of(cell: &Expr, axes: &[Axis]) -> Option<Access> {
        let varies = &mut |part: &Expr| axes.iter().any(|axis| part.as_var() == Some(&axis.index));
        let address = Address::of_place(element(cell), &mut |_, _| true);
        let mut rest = address.offset.clone();
        for axis in axes {
            let (slope, others) = rest.linear_in(&axis.index.expr())?;
            rest = Some(others).filter(|_| !slope.any(varies))?;
        }
        if rest.any(&mut |part| matches!(part.kind(), ExprKind::Deref(_))) {
            return None;
        }
        let mut used = axes.iter().filter(|axis| address.base.mentions(&axis.index));
        let row = match (used.next(), used.next()) {
            (None, _) => None,
            (Some(axis), None) if address.base.is_lvalue() && address.base.ty().is_pointer() => {
                Access::of(&address.base, axes).filter(|table| table.row.is_none())?;
                Some(axis.index.clone())
            }
            _ => return None,
        };
        Some(Access { cell: cell.clone(), address, row })
    }

    /// How many elements a step along `index` moves it. `None` if the step picks another row.
    pub fn stride(&self, index: &Var) -> Option<Poly> {
        let (slope, _) = self.address.offset.linear_in(&index.expr())?;
        (self.row.as_ref() != Some(index)).then_some(slope)
    }

    /// Whether the cells along `axis` follow each other in memory.
    pub fn is_contiguous(&self, axis: &Axis) -> bool {
        axis.positions.is_none() && self.is_whole() && self.stride(&axis.index) == Some(1.into())
    }

    pub fn is_whole(&self) -> bool {
        *element(&self.cell) == self.cell
    }
}

/// `start`, an integer or a pointer, moved `by` so many ones or scalar elements.
pub fn moved(target: &Target, start: &Expr, by: &Poly) -> Option<Expr> {
    let (by, wide) = (index_expr(target, by)?, target.ptrdiff_t());
    let sum = match start.ty().as_int() {
        None => Address { base: start.clone(), offset: Poly::default() }.start().offset(by),
        Some(_) if start.as_int() == Some(0) => by,
        Some(int) if int.bits < target.pointer_bits => start.cast(&wide) + by,
        Some(int) if int.bits == target.pointer_bits && target.pointer_bits == 64 => start.cast(&wide) + by,
        Some(int) => start.cast(&Type::from(int.unsigned())) + by.cast(&Type::from(int.unsigned())),
    };
    Some(sum.cast(start.ty()))
}

/// The array element or variable that holds a cell.
pub(super) fn element(cell: &Expr) -> &Expr {
    match cell.kind() {
        ExprKind::Member(whole, _) | ExprKind::Unary(_, whole) => element(whole),
        _ => cell,
    }
}
