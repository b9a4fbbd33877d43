//! Turns branches that only move numbers into choices, which cannot be mispredicted.
//!
//! ```text
//! if (x > y) { t = x; x = y; y = t; }     =>     m = -(x > y); x1 = x ^ ((x ^ y) & m); y1 = y ^ ((y ^ x) & m); ...
//! ```
//!
//! Compilers do this for one variable, but merge the choices of several into a branch again.

use crate::analysis::symbolic::State;
use crate::analysis::vars::{addressed, declared};
use crate::ir::{BinOp, Block, Expr, ExprKind, Stmt, StmtKind, UnOp, Var, map_stmts};
use std::collections::BTreeSet;

/// `body`, and how many branches are left in it.
pub fn without_branches(body: &[Stmt]) -> (Block, usize) {
    let (reachable, mut left) = (addressed(body), 0);
    let body = map_stmts(body, &mut |stmt| match &stmt.kind {
        // A choice may read a variable that the branch would not.
        StmtKind::Declare(var, None) if var.ty().is_arithmetic() => vec![Stmt::define(var, 0)],
        StmtKind::If(condition, yes, no) => choices(condition, yes, no, &reachable).unwrap_or_else(|| {
            left += 1;
            vec![stmt]
        }),
        _ => vec![stmt],
    });
    (body, left)
}

fn choices(condition: &Expr, yes: &Block, no: &Block, reachable: &BTreeSet<Var>) -> Option<Block> {
    let run = |arm: &Block| {
        let (mut state, own) = (State::default(), declared(arm));
        state.run(arm, reachable).ok().filter(|()| state.stores.is_empty() && state.result.is_none())?;
        state.values.retain(|var, _| !own.contains(var));
        Some(state.values).filter(|_| !crate::ir::any_expr(arm, &mut is_call))
    };
    let (yes, no) = (run(yes)?, run(no)?);
    let vars: BTreeSet<&Var> = yes.keys().chain(no.keys()).collect();
    let arms = |var: &Var| [&yes, &no].map(|values| values.get(var).cloned().unwrap_or_else(|| var.expr()));
    let taken = Var::local("taken", &crate::ir::Type::int());
    let mut out = vec![Stmt::define(&taken, condition.op(BinOp::Ne, 0))];
    let mut moves = Block::new();
    for var in &vars {
        let [then, otherwise] = arms(var);
        if !var.ty().is_arithmetic() {
            return None;
        }
        if vars.len() == 1 {
            return Some(vec![Stmt::assign(*var, condition.select(then, otherwise))]);
        }
        if !then.children().is_empty() || !otherwise.children().is_empty() {
            return None;
        }
        let new = Var::local(var.name(), var.ty());
        out.push(Stmt::define(&new, choice(&taken, &then, &otherwise)));
        moves.push(Stmt::assign(*var, &new));
    }
    Some([out, moves].concat())
}

fn choice(taken: &Var, then: &Expr, otherwise: &Expr) -> Expr {
    if !then.ty().is_int() {
        return taken.expr().select(then, otherwise);
    }
    let mask = Expr::unary(UnOp::Neg, taken).cast(&otherwise.ty().promoted());
    otherwise.op(BinOp::BitXor, then.op(BinOp::BitXor, otherwise).op(BinOp::BitAnd, mask))
}

fn is_call(expr: &Expr) -> bool {
    matches!(expr.kind(), ExprKind::Call(..))
}
