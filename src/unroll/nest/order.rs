//! The order in which calls update one cell, which a nest must keep.

use crate::analysis::Poly;
use crate::analysis::symbolic::Store;
use crate::ir::{BinOp, Expr, ExprKind, Rank, Refusal, Target, Type, Var};
use crate::kernel::Nest;
use crate::safety;

/// Whether all the calls so far take the parts of one axis first to last, and whether last to first.
#[derive(Clone, Copy, Debug)]
pub struct Order {
    pub rises: bool,
    pub falls: bool,
}

impl Order {
    pub const ANY: Order = Order { rises: true, falls: true };

    /// Adds a sequence of calls, given as the number of each one's part on each axis.
    pub fn note(&mut self, calls: &[Vec<usize>], axis: usize) {
        for (at, earlier) in calls.iter().enumerate() {
            let in_line =
                |later: &&Vec<usize>| (0..later.len()).all(|other| other == axis || later[other] == earlier[other]);
            for later in calls[at + 1..].iter().filter(in_line) {
                self.rises &= earlier[axis] < later[axis];
                self.falls &= earlier[axis] > later[axis];
            }
        }
    }

    /// Makes `nest` update each cell along `index` as the calls do.
    pub fn impose(self, target: &Target, nest: Nest, index: &Var) -> Result<Nest, Refusal> {
        let axis = nest.axes.iter().find(|axis| axis.index == *index);
        // Calls never take two ranges in the order of a nest. A product of blocks is left to its base case's tiles.
        let is_alone = nest.axes.iter().filter(|axis| nest.reduces(&axis.index)).count() == 1;
        let is_kept =
            if is_alone { self.rises } else { nest.axes.iter().filter(|axis| !nest.reduces(&axis.index)).count() > 1 };
        match axis.filter(|_| !is_kept && !nest.commutes && nest.reduces(index) && !safety::is_off("nest-update-order"))
        {
            None => Ok(nest),
            Some(axis) if is_alone && self.falls && axis.positions.is_none() => {
                let mirrored = axis.extent.clone() - 1 - Poly::atom(&index.expr());
                Ok(nest.reindexed(target, &[(index.clone(), mirrored)].into()))
            }
            Some(_) => {
                let stores = nest.stores.iter().map(|store| commuting(store, &nest)).collect::<Option<_>>();
                let stores = stores.filter(|_| nest.fold.is_none());
                let mixed = || Refusal::new(0, "the order of a cell's updates differs from one part to the next");
                Ok(Nest { stores: stores.ok_or_else(mixed)?, commutes: true, ..nest })
            }
        }
    }
}

/// The store in a form that gives the same result in any order, if it has one.
fn commuting(store: &Store, nest: &Nest) -> Option<Store> {
    let int = store.target.ty().as_int().filter(|int| int.rank != Rank::Bool)?;
    let bare = |expr: &Expr| match expr.kind() {
        ExprKind::Cast(from) if from.ty().is_int() && expr.ty().is_int() => from.clone(),
        _ => expr.clone(),
    };
    let is_own =
        |expr: &Expr| bare(expr) == store.target && expr.ty().as_int().is_some_and(|wide| wide.bits >= int.bits);
    let is_foreign = |expr: &Expr| !expr.any(&mut |part| nest.stores.iter().any(|other| other.target == *part));
    let one_of_each = |a: &Expr, b: &Expr| (is_own(a) && is_foreign(b)) || (is_foreign(a) && is_own(b));
    let value = match bare(&store.value).kind() {
        // The smaller or the larger of two.
        ExprKind::Cond(test, yes, no) if yes.ty().unqualified() == store.target.ty().unqualified() => {
            let ExprKind::Binary(BinOp::Lt | BinOp::Le | BinOp::Gt | BinOp::Ge, a, b) = test.kind() else {
                return None;
            };
            (one_of_each(yes, no) && ((a, b) == (yes, no) || (a, b) == (no, yes))).then(|| store.value.clone())?
        }
        ExprKind::Binary(op @ (BinOp::Add | BinOp::Sub | BinOp::BitAnd | BinOp::BitOr | BinOp::BitXor), a, b)
            if one_of_each(a, b) && (*op != BinOp::Sub || is_own(a)) =>
        {
            // A partial sum may overflow in the new order, so it wraps.
            let unsigned = Type::from(a.ty().as_int()?.unsigned());
            a.cast(&unsigned).op(*op, b.cast(&unsigned)).cast(store.target.ty())
        }
        _ => return None,
    };
    Some(Store { value, ..store.clone() })
}
