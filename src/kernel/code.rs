//! The helpers of one rewrite, and shorthands for writing their loops.

use super::overlap::Overlap;
use crate::analysis::vars::declared;
use crate::analysis::{Poly, Program};
use crate::ir::{Block, Expr, Function, Inlining, Intrinsic, Stmt, StmtKind, Target, Type, Var};
use crate::ir::{any_stmt, each_expr, map_stmts};
use std::collections::BTreeSet;

#[derive(Clone)]
pub struct Code<'a> {
    pub program: &'a Program<'a>,
    /// The type of every index: `ptrdiff_t`.
    pub index: Type,
    pub(super) overlap: Overlap,
    owner: String,
    helpers: Vec<Function>,
}

impl<'a> Code<'a> {
    /// `owner` is the name of the function that is being rewritten.
    pub fn new(program: &'a Program<'a>, owner: &str) -> Self {
        let overlap = Overlap::new(program.target(), owner);
        let helpers = vec![overlap.helper()];
        Self { program, index: program.target().ptrdiff_t(), overlap, owner: owner.to_owned(), helpers }
    }

    pub fn target(&self) -> &'a Target {
        self.program.target()
    }

    pub fn into_helpers(self) -> Vec<Function> {
        self.helpers
    }

    pub fn var(&self, name: &str) -> Var {
        Var::local(name, &self.index)
    }

    /// Declares an index with a value, at the end of `block`.
    pub fn bind(&self, block: &mut Block, name: &str, value: impl Into<Expr>) -> Expr {
        let var = self.var(name);
        block.push(Stmt::define(&var, value));
        var.expr()
    }

    /// The value of a polynomial in bounded integers.
    pub fn value(&self, poly: &Poly) -> Expr {
        index_expr(self.target(), poly).expect("a nest holds only polynomials that have an expression")
    }

    /// A constant that the C compiler works out, under a name.
    pub fn constant(&self, name: &str, value: Expr) -> Expr {
        Expr::intrinsic(Intrinsic::Named(name.into()), [value.cast(&Type::int())], &Type::int())
    }

    /// `for (name = from; name < below; name += by) body`
    pub fn steps(
        &self,
        name: &str,
        (from, below, by): (impl Into<Expr>, impl Into<Expr>, impl Into<Expr>),
        body: impl FnOnce(&Expr) -> Block,
    ) -> Stmt {
        let index = self.var(name);
        Stmt::count(&index, from, below, by, body(&index.expr()))
    }

    pub fn each(&self, name: &str, count: impl Into<Expr>, body: impl FnOnce(&Expr) -> Block) -> Stmt {
        self.steps(name, (0, count, 1), body)
    }

    /// A loop of a constant number of rounds, which the C compiler is asked to write out.
    pub fn unrolled(&self, name: &str, count: impl Into<Expr>, body: impl FnOnce(&Expr) -> Block) -> Stmt {
        let mut scope = self.each(name, count, body);
        if let StmtKind::Scope(block) = &mut scope.kind
            && let Some(Stmt { kind: StmtKind::Loop(looped), .. }) = block.last_mut()
        {
            looped.unroll = true;
        }
        scope
    }

    /// Makes a helper of `body`, with the locals that it does not declare as parameters, and gives its call.
    pub fn outline(&mut self, role: &str, body: Block, inlining: Inlining, comment: &str) -> Expr {
        let (own, mut free) = (declared(&body), BTreeSet::new());
        each_expr(&body, &mut |expr| free.extend(expr.as_var().filter(|v| v.is_local() && !own.contains(v)).cloned()));
        let mut result = Type::void();
        any_stmt(&body, &mut |stmt| {
            let StmtKind::Return(Some(value)) = &stmt.kind else { return false };
            result = value.ty().unqualified();
            true
        });
        let args: Vec<Expr> = free.iter().map(|var| var.expr().decayed()).collect();
        let params: Vec<Var> = free.iter().zip(&args).map(|(var, arg)| Var::local(var.name(), arg.ty())).collect();
        let inside = |expr: &Expr| {
            let passed = |part: &Expr| args.iter().position(|arg| arg == part).map(|at| params[at].expr());
            expr.replace(&mut |part| passed(part))
        };
        let body = map_stmts(&body, &mut |stmt| vec![stmt.map_own_exprs(&mut |expr| inside(expr))]);
        Expr::call(&self.define(role, (params, &result), body, inlining, comment), args)
    }

    /// Adds a helper, and gives its name.
    pub fn define(
        &mut self,
        role: &str,
        (params, result): (Vec<Var>, &Type),
        body: Block,
        inlining: Inlining,
        comment: &str,
    ) -> Var {
        let name = Var::helper(&format!("{}_{role}", self.owner), result, &params);
        self.helpers.push(Function { inlining, ..Function::helper(&name, params, body, comment) });
        name
    }

    /// `if (!condition) return 0;`
    pub fn require(condition: &Expr) -> Stmt {
        Stmt::when(condition.negated(), vec![Stmt::ret(Some(0.into()))])
    }
}

/// With 64 bits, sums of products of bounded integers do not overflow.
pub(super) fn index_expr(target: &Target, poly: &Poly) -> Option<Expr> {
    let ty = target.ptrdiff_t();
    if target.pointer_bits == 64 { poly.to_expr(&ty) } else { poly.to_wrapping_expr(&ty) }
}

/// `a / b`, rounded up.
pub(super) fn pieces(a: &Expr, b: &Expr) -> Expr {
    (a + b - 1) / b
}
