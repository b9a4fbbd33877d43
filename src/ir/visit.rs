//! Walking and rebuilding trees. The lengths inside variably modified types are not visited.

use super::{Block, Expr, ExprKind, Init, Loop, Operand, Stmt, StmtKind, Update, Var};
use std::collections::BTreeMap;

/// A test that never holds, so that a search visits everything. Unlike a list, a search allocates nothing.
fn visiting<T>(mut visit: impl FnMut(T)) -> impl FnMut(T) -> bool {
    move |item| {
        visit(item);
        false
    }
}

impl Init {
    pub fn exprs(&self) -> Vec<&Expr> {
        match self {
            Init::Value(expr) | Init::Length(expr) => vec![expr],
            Init::List(items) => items.iter().flatten().flat_map(Init::exprs).collect(),
        }
    }

    pub fn map(&self, f: &mut dyn FnMut(&Expr) -> Expr) -> Init {
        match self {
            Init::Value(expr) => Init::Value(f(expr)),
            Init::Length(expr) => Init::Length(f(expr)),
            Init::List(items) => Init::List(items.iter().map(|item| item.as_ref().map(|init| init.map(f))).collect()),
        }
    }
}

impl Expr {
    /// Whether `test` holds for a direct operand. It is tried on them from left to right.
    fn any_child<'a>(&'a self, mut test: impl FnMut(&'a Expr) -> bool) -> bool {
        use ExprKind as K;
        match self.kind() {
            K::Int(_) | K::Float(_) | K::Str(_) | K::Var(_) | K::SizeOf(_) => false,
            K::Deref(a) | K::AddrOf(a) | K::Member(a, _) | K::Cast(a) | K::Unary(_, a) => test(a),
            K::Binary(_, a, b) | K::Offset(a, b) | K::Distance(a, b) | K::Assign(a, b) | K::Comma(a, b) => {
                test(a) || test(b)
            }
            K::Cond(a, b, c) => test(a) || test(b) || test(c),
            K::Compound(init) => init.exprs().into_iter().any(test),
            K::Call(callee, args) => test(callee) || args.iter().any(test),
            K::Intrinsic(_, args) => args.iter().any(test),
            K::Builtin(_, operands) => operands.iter().any(|o| matches!(o, Operand::Value(value) if test(value))),
            K::Update(update) => test(&update.target) || test(&update.value),
            K::Statements(block, value) => {
                let mut all = Vec::new();
                each_stmt(block, &mut |stmt| all.extend(stmt.exprs()));
                all.into_iter().chain(value).any(test)
            }
        }
    }

    /// The direct operands, left to right.
    pub fn children(&self) -> Vec<&Expr> {
        let mut all = Vec::new();
        self.any_child(visiting(|child| all.push(child)));
        all
    }

    /// The same node over other operands, which must have the types of the old ones.
    pub fn map_children(&self, f: &mut dyn FnMut(&Expr) -> Expr) -> Expr {
        use ExprKind as K;
        let kind = match self.kind() {
            K::Int(_) | K::Float(_) | K::Str(_) | K::Var(_) | K::SizeOf(_) => return self.clone(),
            K::Deref(a) => K::Deref(f(a)),
            K::AddrOf(a) => K::AddrOf(f(a)),
            K::Member(a, name) => K::Member(f(a), name.clone()),
            K::Cast(a) => K::Cast(f(a)),
            K::Unary(op, a) => K::Unary(*op, f(a)),
            K::Binary(op, a, b) => K::Binary(*op, f(a), f(b)),
            K::Offset(a, b) => K::Offset(f(a), f(b)),
            K::Distance(a, b) => K::Distance(f(a), f(b)),
            K::Assign(a, b) => K::Assign(f(a), f(b)),
            K::Comma(a, b) => K::Comma(f(a), f(b)),
            K::Cond(a, b, c) => K::Cond(f(a), f(b), f(c)),
            K::Compound(init) => K::Compound(init.map(f)),
            K::Call(callee, args) => K::Call(f(callee), args.iter().map(f).collect()),
            K::Intrinsic(which, args) => K::Intrinsic(which.clone(), args.iter().map(f).collect()),
            K::Builtin(name, operands) => {
                let map =
                    |o: &Operand| if let Operand::Value(value) = o { Operand::Value(f(value)) } else { o.clone() };
                K::Builtin(name.clone(), operands.iter().map(map).collect())
            }
            K::Update(update) => K::Update(Update { target: f(&update.target), value: f(&update.value), ..*update }),
            K::Statements(block, value) => K::Statements(map_exprs(block, f), value.as_ref().map(f)),
        };
        Expr::new(kind, self.ty().clone())
    }

    /// Visits the expression and everything inside it, parents first.
    pub fn walk<'a>(&'a self, f: &mut dyn FnMut(&'a Expr)) {
        f(self);
        self.any_child(visiting(|child: &'a Expr| child.walk(f)));
    }

    pub fn any(&self, test: &mut dyn FnMut(&Expr) -> bool) -> bool {
        test(self) || self.any_child(|child| child.any(test))
    }

    pub fn mentions(&self, var: &Var) -> bool {
        self.any(&mut |expr| expr.as_var() == Some(var))
    }

    /// The number of nodes.
    pub fn size(&self) -> usize {
        let mut count = 0;
        self.walk(&mut |_| count += 1);
        count
    }

    /// Replaces the outermost subexpressions for which `f` has an answer.
    pub fn replace(&self, f: &mut dyn FnMut(&Expr) -> Option<Expr>) -> Expr {
        f(self).unwrap_or_else(|| self.map_children(&mut |child| child.replace(f)))
    }

    /// Replaces variables, all at once.
    pub fn substitute(&self, values: &BTreeMap<Var, Expr>) -> Expr {
        self.replace(&mut |expr| values.get(expr.as_var()?).cloned())
    }
}

impl Stmt {
    fn any_own_expr<'a>(&'a self, mut test: impl FnMut(&'a Expr) -> bool) -> bool {
        match &self.kind {
            StmtKind::Declare(_, Some(Init::Value(e) | Init::Length(e))) => test(e),
            StmtKind::Declare(_, Some(list)) => list.exprs().into_iter().any(test),
            StmtKind::Assign(target, value) => test(target) || test(value),
            StmtKind::Eval(e) | StmtKind::If(e, ..) | StmtKind::Switch(e, _) | StmtKind::Return(Some(e)) => test(e),
            StmtKind::Loop(looped) => test(&looped.condition),
            _ => false,
        }
    }

    fn any_block<'a>(&'a self, mut test: impl FnMut(&'a Block) -> bool) -> bool {
        match &self.kind {
            StmtKind::If(_, yes, no) => test(yes) || test(no),
            StmtKind::Loop(looped) => test(&looped.body) || test(&looped.step),
            StmtKind::Switch(_, block) | StmtKind::Scope(block) => test(block),
            _ => false,
        }
    }

    /// The statement's own expressions, without those of its blocks.
    pub fn exprs(&self) -> Vec<&Expr> {
        let mut all = Vec::new();
        self.any_own_expr(visiting(|expr| all.push(expr)));
        all
    }

    pub fn blocks(&self) -> Vec<&Block> {
        let mut all = Vec::new();
        self.any_block(visiting(|block| all.push(block)));
        all
    }

    /// The same statement with its own expressions replaced.
    pub fn map_own_exprs(self, f: &mut dyn FnMut(&Expr) -> Expr) -> Stmt {
        let kind = match self.kind {
            StmtKind::Declare(var, init) => StmtKind::Declare(var, init.map(|init| init.map(f))),
            StmtKind::Assign(target, value) => StmtKind::Assign(f(&target), f(&value)),
            StmtKind::Eval(expr) => StmtKind::Eval(f(&expr)),
            StmtKind::If(condition, yes, no) => StmtKind::If(f(&condition), yes, no),
            StmtKind::Loop(looped) => StmtKind::Loop(Loop { condition: f(&looped.condition), ..looped }),
            StmtKind::Switch(value, block) => StmtKind::Switch(f(&value), block),
            StmtKind::Return(value) => StmtKind::Return(value.as_ref().map(f)),
            other => other,
        };
        Stmt { kind, line: self.line }
    }

    /// The same statement with its blocks replaced.
    pub fn map_blocks(&self, f: &mut dyn FnMut(&Block) -> Block) -> Stmt {
        let kind = match &self.kind {
            StmtKind::If(condition, yes, no) => StmtKind::If(condition.clone(), f(yes), f(no)),
            StmtKind::Loop(l) => {
                StmtKind::Loop(Loop { condition: l.condition.clone(), body: f(&l.body), step: f(&l.step), ..*l })
            }
            StmtKind::Switch(value, block) => StmtKind::Switch(value.clone(), f(block)),
            StmtKind::Scope(block) => StmtKind::Scope(f(block)),
            other => other.clone(),
        };
        Stmt { kind, line: self.line }
    }
}

/// Visits every statement, parents first, but not those inside a statement expression.
pub fn each_stmt<'a>(block: &'a [Stmt], f: &mut dyn FnMut(&'a Stmt)) {
    for stmt in block {
        f(stmt);
        stmt.any_block(visiting(|inner: &'a Block| each_stmt(inner, f)));
    }
}

pub fn any_stmt(block: &[Stmt], test: &mut dyn FnMut(&Stmt) -> bool) -> bool {
    block.iter().any(|stmt| test(stmt) || stmt.any_block(|inner| any_stmt(inner, test)))
}

/// Visits every expression and subexpression.
pub fn each_expr<'a>(block: &'a [Stmt], f: &mut dyn FnMut(&'a Expr)) {
    each_stmt(block, &mut |stmt| _ = stmt.any_own_expr(visiting(|expr: &'a Expr| expr.walk(f))));
}

pub fn any_expr(block: &[Stmt], test: &mut dyn FnMut(&Expr) -> bool) -> bool {
    any_stmt(block, &mut |stmt| stmt.any_own_expr(|expr| expr.any(test)))
}

/// Replaces each statement by any number, children first.
pub fn map_stmts(block: &[Stmt], f: &mut dyn FnMut(Stmt) -> Block) -> Block {
    let mut out = Vec::with_capacity(block.len());
    for stmt in block {
        let rebuilt = stmt.map_blocks(&mut |inner| map_stmts(inner, f));
        out.extend(f(rebuilt));
    }
    out
}

/// Replaces the whole expressions of every statement.
pub fn map_exprs(block: &[Stmt], f: &mut dyn FnMut(&Expr) -> Expr) -> Block {
    map_stmts(block, &mut |stmt| vec![stmt.map_own_exprs(f)])
}

/// Replaces the uses of variables, all at once.
pub fn substitute(block: &[Stmt], values: &BTreeMap<Var, Expr>) -> Block {
    map_exprs(block, &mut |expr| expr.substitute(values))
}
