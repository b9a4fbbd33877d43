//! Turns a cell of truth values into bitwise arithmetic, which C compilers vectorise and branches they do not.
//!
//! ```c
//! if (star) cell = a || b; else cell = same && c;     =>     cell = star & (a | b) | !star & same & c;
//! ```

use crate::analysis::symbolic::State;
use crate::ir::{BinOp, Block, Expr, ExprKind, Stmt, Type, UnOp};
use crate::tabulate::code::{ne, ret};
use crate::tabulate::limits;
use std::collections::BTreeSet;

/// `body`, which returns 0 or 1, as one `return` without a branch, if nothing in it could fail.
pub fn without_branches(body: &[Stmt]) -> Option<Block> {
    let mut state = State::default();
    state.run(body, &BTreeSet::new()).ok()?;
    let result = state.result.filter(|_| state.stores.is_empty())?;
    let may_fail = result.any(&mut |part| {
        use ExprKind as K;
        let is_plain =
            matches!(part.kind(), K::Int(_) | K::Var(_) | K::Cast(_) | K::Unary(..) | K::Binary(..) | K::Cond(..));
        let is_partial =
            matches!(part.kind(), K::Binary(op, ..) if op.is_shift() || matches!(op, BinOp::Div | BinOp::Rem));
        !is_plain || is_partial || !part.ty().is_int()
    });
    (!may_fail && result.size() <= limits::MAX_BITWISE_NODES).then(|| vec![ret(truth(&result))])
}

/// A byte that is 1 if `expr` is not zero, and else 0.
fn truth(expr: &Expr) -> Expr {
    let not = |truth: Expr| truth.op(BinOp::BitXor, 1);
    let keeps_truth = |from: &Expr| {
        expr.ty().as_int().zip(from.ty().as_int()).is_some_and(|(to, from)| to.bits == 1 || to.bits >= from.bits)
    };
    match expr.kind() {
        ExprKind::Int(value) => i32::from(*value != 0).into(),
        ExprKind::Cast(from) if keeps_truth(from) || is_logical(from) => truth(from),
        ExprKind::Unary(UnOp::Not, inner) => not(truth(inner)),
        ExprKind::Binary(BinOp::And, a, b) => truth(a).op(BinOp::BitAnd, truth(b)),
        ExprKind::Binary(BinOp::Or, a, b) => truth(a).op(BinOp::BitOr, truth(b)),
        ExprKind::Binary(BinOp::Ne, a, b) if b.as_int() == Some(0) => truth(a),
        ExprKind::Binary(op, ..) if op.is_comparison() => expr.clone(),
        ExprKind::Cond(test, yes, no) => {
            truth(test).op(BinOp::BitAnd, truth(yes)).op(BinOp::BitOr, not(truth(test)).op(BinOp::BitAnd, truth(no)))
        }
        _ => ne(expr, 0),
    }
    .cast(&Type::byte())
}

fn is_logical(expr: &Expr) -> bool {
    match expr.kind() {
        ExprKind::Binary(op, ..) => op.is_logical() || op.is_comparison(),
        ExprKind::Cond(_, yes, no) => is_logical(yes) && is_logical(no),
        _ => expr.as_int().is_some_and(|value| (0..=1).contains(&value)),
    }
}
