//! The normal form, in which a body can be copied and its statements reasoned about one by one.
//!
//! - Expressions have no side effects: no `Assign`, `Update`, `Comma` or `Statements`, and no
//!   volatile access. Only calls of `Library::Constant` functions stay inside them.
//! - Any other call is `f(...);`, `x = f(...);` or `T x = f(...);`, for a local `x` that no pointer reaches.
//! - No type is variably modified, and no variable is a mutable `static`.
//! - What follows an early exit is in the other branch, and plain switches are conditionals.
//!
//! ```text
//! if (n < 2) return n;                    if (n < 2) return n;
//! return f(n - 1) + a[i++];       =>      else { int t = f(n - 1); int old = i; i = i + 1; return t + a[old]; }
//! ```
//!
//! C leaves the order of operands to the compiler. Picking one is sound only where no operand
//! touches what another writes, so other functions have no normal form.

use super::effects::Frame;
use super::flatten_arrays::flatten_arrays;
use super::inline::statements;
use super::structure::{continues, drop_final, has_labels, jumps_out, nest_exits, switch_as_ifs};
use super::{Library, Program, library, vars};
use crate::ir::each_stmt;
use crate::ir::{
    BinOp, Block, Expr, ExprKind, Function, Init, Loop, Refusal, Stmt, StmtKind, Storage, Type, TypeKind, UnOp, Update,
    Var,
};
use crate::tuning::{MAX_LOOP_DEPTH, MAX_STATEMENTS};

type Outcome<T> = Result<T, Refusal>;

pub(super) fn normalize(program: &Program, function: &Function) -> Outcome<Function> {
    if function.name.ty().signature().is_some_and(|signature| signature.variadic) {
        return Err(Refusal::new(0, "it takes variable arguments"));
    }
    if let Some(name) =
        function.attributes.iter().find(|name| matches!(&***name, "target" | "target_clones" | "optimize" | "naked"))
    {
        return Err(Refusal::new(0, format!("a copy of its body would lose the attribute '{name}'")));
    }
    if statements(&function.body) > MAX_STATEMENTS || loop_depth(&function.body) > MAX_LOOP_DEPTH {
        let limits = format!("{MAX_STATEMENTS} statements and {MAX_LOOP_DEPTH} loops inside each other");
        return Err(Refusal::new(0, format!("it is too large: the limits are {limits}")));
    }
    let (params, body) = flatten_arrays(program.target(), function)?;
    let unordered = program.unordered.as_ref().filter(|name| **name == function.name);
    let mut pass = Normalizer { program, frame: Frame::new(program, &params, &body), unordered, line: 0 };
    pass.admit(&body)?;
    let mut body = nest_exits(&pass.block(&body)?);
    drop_final(&mut body, &|kind| *kind == StmtKind::Return(None));
    Ok(Function { params, body, ..function.clone() })
}

fn loop_depth(block: &[Stmt]) -> usize {
    let depth = |stmt: &Stmt| {
        let inner = stmt.blocks().into_iter().map(|inner| loop_depth(inner)).max().unwrap_or(0);
        inner + usize::from(matches!(stmt.kind, StmtKind::Loop(_)))
    };
    block.iter().map(depth).max().unwrap_or(0)
}

/// Whether a pragma only advises the optimiser or silences a warning.
pub(super) fn is_hint(pragma: &str) -> bool {
    let hints = ["GCC unroll", "GCC ivdep", "GCC diagnostic", "clang diagnostic", "unroll", "nounroll", "ivdep"];
    hints.iter().any(|hint| pragma.trim_start().starts_with(hint))
}

fn is_action(expr: &Expr) -> bool {
    use ExprKind as K;
    matches!(expr.kind(), K::Call(..) | K::Assign(..) | K::Update(_) | K::Comma(..) | K::Statements(..))
}

pub(super) fn has_effects(expr: &Expr) -> bool {
    expr.any(&mut is_action)
}

pub fn has_const_member(ty: &Type) -> bool {
    let fields = ty.innermost().as_record().and_then(|record| record.fields());
    fields.is_some_and(|all| all.iter().any(|f| f.ty.innermost().quals.constant || has_const_member(&f.ty)))
}

pub fn is_bit_field(expr: &Expr) -> bool {
    let ExprKind::Member(whole, name) = expr.kind() else { return false };
    whole.ty().as_record().and_then(|record| record.field(name)).is_some_and(|field| field.bit_width.is_some())
}

struct Normalizer<'a> {
    program: &'a Program<'a>,
    frame: Frame<'a>,
    unordered: Option<&'a Var>,
    line: u32,
}

impl Normalizer<'_> {
    fn refuse<T>(&self, reason: &str) -> Outcome<T> {
        Err(Refusal::new(self.line, reason))
    }

    /// Refuses what no copy of the body could do as the original does.
    fn admit(&self, body: &[Stmt]) -> Outcome<()> {
        let mut first = None;
        each_stmt(body, &mut |stmt| {
            for expr in stmt.exprs() {
                expr.walk(&mut |part| {
                    first = first.take().or(self.obstacle(part).map(|why| Refusal::new(stmt.line, why)))
                });
            }
        });
        first.map_or(Ok(()), Err)
    }

    fn obstacle(&self, expr: &Expr) -> Option<&'static str> {
        let literal = |lvalue: &Expr| lvalue.any(&mut |part| matches!(part.kind(), ExprKind::Compound(_)));
        Some(match expr.kind() {
            _ if expr.ty().is_volatile() => "it accesses a volatile or atomic object",
            _ if expr.ty().is_floating() && self.program.target().excess_precision => {
                "the target computes floating point with excess precision; try -mfpmath=sse"
            }
            _ if has_const_member(expr.ty()) && (is_action(expr) || !expr.is_lvalue()) => {
                "it copies a struct with a const member"
            }
            _ if vars::address_of(expr).is_some_and(literal) => "it takes the address of a compound literal",
            ExprKind::Builtin(name, _) if name.contains("va_") => "it uses variable arguments",
            ExprKind::Builtin(name, _) if name.contains("asm") => "it holds assembly code",
            _ if matches!(expr.ty().kind(), TypeKind::Foreign(name) if name.contains("va_")) => {
                "it uses variable arguments"
            }
            ExprKind::Statements(block, _) if jumps_out(block) || has_labels(block) => {
                "it jumps inside a statement expression"
            }
            ExprKind::Var(var) if library(self.program.unit, var) == Some(Library::Frame) => {
                "it depends on its own stack frame"
            }
            _ => return None,
        })
    }

    fn is_constant_call(&self, expr: &Expr) -> bool {
        expr.as_call().is_some_and(|(callee, _)| library(self.program.unit, callee) == Some(Library::Constant))
    }

    fn is_plain(&self, expr: &Expr) -> bool {
        !expr.any(&mut |part| is_action(part) && !self.is_constant_call(part))
    }

    fn block(&mut self, block: &[Stmt]) -> Outcome<Block> {
        let mut out = Block::new();
        for stmt in block {
            self.line = if stmt.line == 0 { self.line } else { stmt.line };
            self.stmt(stmt, &mut out)?;
        }
        Ok(out)
    }

    fn emit(&self, out: &mut Block, stmt: Stmt) {
        out.push(stmt.at(self.line));
    }

    fn temporary(&self, name: &str, value: Expr, out: &mut Block) -> Expr {
        let var = Var::local(name, value.ty());
        self.emit(out, Stmt::define(&var, value));
        var.expr()
    }

    fn stmt(&mut self, stmt: &Stmt, out: &mut Block) -> Outcome<()> {
        let line = self.line;
        let kind = match &stmt.kind {
            StmtKind::Declare(var, _)
                if var.storage() == Storage::StaticLocal && !var.ty().innermost().quals.constant =>
            {
                return self.refuse(&format!(
                    "a copy of its body would have another static '{}'; move it to file scope",
                    var.name()
                ));
            }
            StmtKind::Declare(var, Some(Init::Value(value))) => {
                StmtKind::Declare(var.clone(), Some(Init::Value(self.stored(&var.expr(), value, out)?)))
            }
            StmtKind::Declare(var, Some(init)) => {
                let mut values = self.operands(&init.exprs(), out)?.into_iter();
                StmtKind::Declare(var.clone(), Some(init.map(&mut |old| values.next().unwrap_or(old.clone()))))
            }
            StmtKind::Define(_) => return self.refuse("it defines a type of its own; move that to file scope"),
            StmtKind::Pragma(text) if is_hint(text) => return Ok(()),
            StmtKind::Pragma(text) => {
                return self.refuse(&format!("a rewrite would not keep the meaning of '#pragma {}'", text.trim()));
            }
            StmtKind::Assign(target, value) => return self.assign(target, value, false, out).map(drop),
            StmtKind::Eval(expr) => return self.discard(expr, out),
            StmtKind::If(condition, yes, no) => {
                StmtKind::If(self.value(condition, out)?, self.block(yes)?, self.block(no)?)
            }
            StmtKind::Loop(looped) => self.looped(looped)?,
            StmtKind::Switch(value, body) => {
                let (value, body) = (self.value(value, out)?, self.block(body)?);
                switch_as_ifs(&value, &body, line).map_or(StmtKind::Switch(value, body), StmtKind::Scope)
            }
            StmtKind::Scope(inner) => StmtKind::Scope(self.block(inner)?),
            StmtKind::Return(Some(value)) if value.ty().is_void() => {
                self.discard(value, out)?;
                StmtKind::Return(None)
            }
            StmtKind::Return(Some(value)) => return self.returned(value, out),
            other => other.clone(),
        };
        out.push(Stmt { kind, line });
        Ok(())
    }

    /// `return c ? a : b` returns from each branch, so that base cases look alike however they are spelled.
    fn returned(&mut self, value: &Expr, out: &mut Block) -> Outcome<()> {
        let branching = match value.kind() {
            ExprKind::Cast(inner) if !inner.ty().is_array() => inner,
            _ => value,
        };
        let stmt = match branching.kind() {
            ExprKind::Cond(condition, yes, no) if !self.is_plain(yes) || !self.is_plain(no) => {
                let (condition, mut then, mut otherwise) = (self.value(condition, out)?, Block::new(), Block::new());
                self.returned(&yes.cast(value.ty()), &mut then)?;
                self.returned(&no.cast(value.ty()), &mut otherwise)?;
                Stmt::branch(condition, then, otherwise)
            }
            _ => Stmt::ret(Some(self.value(value, out)?)),
        };
        self.emit(out, stmt);
        Ok(())
    }

    fn looped(&mut self, looped: &Loop) -> Outcome<StmtKind> {
        let mut test = Block::new();
        let mut condition = self.value(&looped.condition, &mut test)?;
        let (mut step, mut body) = (self.block(&looped.step)?, self.block(&looped.body)?);
        if !test.is_empty() {
            test.push(Stmt::when(condition.negated(), vec![StmtKind::Break.into()]));
            condition = 1.into();
            if looped.test_first {
                body.splice(0..0, test);
            } else {
                step.extend(test);
            }
        }
        if !step
            .iter()
            .all(|stmt| matches!(stmt.kind, StmtKind::Assign(..) | StmtKind::Eval(_)) && stmt.as_call().is_none())
        {
            if continues(&body) {
                return self.refuse("a loop with 'continue' has a call or a nested assignment in its header");
            }
            body.append(&mut step);
        }
        Ok(StmtKind::Loop(Loop { condition, body, step, ..*looped }))
    }

    /// Keeps the side effects of `expr` and nothing else.
    fn discard(&mut self, expr: &Expr, out: &mut Block) -> Outcome<()> {
        let mut branch = |this: &mut Self, condition: &Expr, arms: [Option<&Expr>; 2]| {
            let (condition, mut blocks) = (this.value(condition, out)?, [Block::new(), Block::new()]);
            for (arm, block) in arms.iter().zip(&mut blocks) {
                arm.iter().try_for_each(|arm| this.discard(arm, block))?;
            }
            let [yes, no] = blocks;
            this.emit(out, Stmt::branch(condition, yes, no));
            Ok(())
        };
        match expr.kind() {
            _ if self.is_plain(expr) => Ok(()),
            ExprKind::Cond(condition, yes, no) => branch(self, condition, [Some(yes), Some(no)]),
            ExprKind::Binary(BinOp::And, left, right) => branch(self, left, [Some(right), None]),
            ExprKind::Binary(BinOp::Or, left, right) => branch(self, left, [None, Some(right)]),
            ExprKind::Cast(inner) if !inner.ty().is_array() => self.discard(inner, out),
            ExprKind::Comma(first, second) => self.discard(first, out).and_then(|()| self.discard(second, out)),
            ExprKind::Assign(target, value) => self.assign(target, value, false, out).map(drop),
            ExprKind::Update(update) => self.update(update, false, out).map(drop),
            ExprKind::Statements(block, value) => {
                out.extend(self.block(block)?);
                value.iter().try_for_each(|value| self.discard(value, out))
            }
            ExprKind::Call(..) => {
                let call = self.over_operands(expr, out)?;
                self.emit(out, Stmt::eval(call));
                Ok(())
            }
            _ => self.value(expr, out).map(drop),
        }
    }

    /// The value to store in `target`: still a call, where the target may take one directly.
    fn stored(&mut self, target: &Expr, value: &Expr, out: &mut Block) -> Outcome<Expr> {
        let direct = target.as_var().is_some_and(|var| var.is_local() && !self.frame.addressed.contains(var));
        if direct && matches!(value.kind(), ExprKind::Call(..)) {
            self.over_operands(value, out)
        } else {
            self.value(value, out)
        }
    }

    fn assign(&mut self, target: &Expr, value: &Expr, used: bool, out: &mut Block) -> Outcome<Expr> {
        self.unsequenced(&[&target.address(), value])?;
        let target = self.value(target, out)?;
        let value = self.stored(&target, value, out)?;
        self.store(target, value, used, out)
    }

    fn store(&self, target: Expr, value: Expr, used: bool, out: &mut Block) -> Outcome<Expr> {
        if used && is_bit_field(&target) {
            return self.refuse("it uses the value of an assignment to a bit-field");
        }
        let value = value.cast(target.ty());
        let value = if used && value.as_int().is_none() { self.temporary("value", value, out) } else { value };
        self.emit(out, Stmt::assign(target, &value));
        Ok(value)
    }

    fn update(&mut self, update: &Update, used: bool, out: &mut Block) -> Outcome<Expr> {
        if is_bit_field(&update.target) {
            return self.refuse("it updates a bit-field");
        }
        let operands = self.operands(&[&update.target, &update.value], out)?;
        let (target, value) = (&operands[0], &operands[1]);
        let old = (used && update.yields_old).then(|| self.temporary("old", target.clone(), out));
        let new = match update.op {
            BinOp::Sub if target.ty().is_pointer() => {
                target.offset(Expr::unary(UnOp::Neg, value.cast(&self.program.target().ptrdiff_t())))
            }
            _ if target.ty().is_pointer() => target.offset(value),
            op => target.op(op, value),
        };
        let new = self.store(target.clone(), new, used && old.is_none(), out)?;
        Ok(old.unwrap_or(new))
    }

    fn unsequenced(&self, operands: &[&Expr]) -> Outcome<()> {
        if operands.len() < 2 || operands.iter().all(|operand| self.is_plain(operand)) {
            return Ok(());
        }
        let effects: Vec<_> = operands.iter().map(|operand| self.frame.of_expr(operand)).collect();
        let mut active = (0..operands.len()).filter(|at| !self.is_plain(operands[*at]));
        let conflict = |a: usize, b: usize| {
            let besides = |at: usize| self.frame.of_expr(&self.without_unordered(operands[at]));
            self.frame.conflict(&effects[a], &effects[b])
                && (self.frame.conflict(&besides(a), &effects[b]) || self.frame.conflict(&effects[a], &besides(b)))
        };
        if active.any(|a| (0..operands.len()).any(|b| a != b && conflict(a, b))) {
            return self.refuse("the result may depend on the order in which the compiler evaluates operands; give each call a statement of its own");
        }
        Ok(())
    }

    /// `expr` with only the arguments left of the calls whose order is taken not to matter.
    fn without_unordered(&self, expr: &Expr) -> Expr {
        expr.replace(&mut |part| {
            let (_, args) = part.as_call().filter(|(callee, _)| Some(*callee) == self.unordered)?;
            let then = |rest, arg| Expr::new(ExprKind::Comma(self.without_unordered(arg), rest), part.ty().clone());
            Some(args.iter().fold(0.into(), then))
        })
    }

    fn operands(&mut self, operands: &[&Expr], out: &mut Block) -> Outcome<Vec<Expr>> {
        self.unsequenced(operands)?;
        operands.iter().map(|operand| self.value(operand, out)).collect()
    }

    fn over_operands(&mut self, expr: &Expr, out: &mut Block) -> Outcome<Expr> {
        let mut values = self.operands(&expr.children(), out)?.into_iter();
        Ok(expr.map_children(&mut |old| values.next().unwrap_or(old.clone())))
    }

    /// Emits the side effects of `expr`, and gives what is left of it. An lvalue stays one.
    fn value(&mut self, expr: &Expr, out: &mut Block) -> Outcome<Expr> {
        let truth = |value: &Expr| value.op(BinOp::Ne, 0);
        match expr.kind() {
            _ if self.is_plain(expr) => Ok(expr.clone()),
            ExprKind::Assign(target, value) => self.assign(target, value, true, out),
            ExprKind::Update(update) => self.update(update, true, out),
            ExprKind::Comma(first, second) => self.discard(first, out).and_then(|()| self.value(second, out)),
            ExprKind::Statements(block, Some(value)) => {
                out.extend(self.block(block)?);
                self.value(value, out)
            }
            ExprKind::Call(..) if !self.is_constant_call(expr) => {
                let call = self.over_operands(expr, out)?;
                Ok(self.temporary(expr.as_call().map_or("result", |_| "part"), call, out))
            }
            ExprKind::Binary(op, left, right) if op.is_logical() && self.is_plain(right) => {
                Ok(self.value(left, out)?.op(*op, right))
            }
            ExprKind::Binary(BinOp::And, left, right) => self.value(&left.select(truth(right), 0), out),
            ExprKind::Binary(BinOp::Or, left, right) => self.value(&left.select(1, truth(right)), out),
            ExprKind::Cond(condition, yes, no) => {
                let condition = self.value(condition, out)?;
                if self.is_plain(yes) && self.is_plain(no) {
                    return Ok(Expr::new(ExprKind::Cond(condition, yes.clone(), no.clone()), expr.ty().clone()));
                }
                let (chosen, mut then, mut otherwise) = (Var::local("chosen", expr.ty()), Block::new(), Block::new());
                self.assign(&chosen.expr(), yes, false, &mut then)?;
                self.assign(&chosen.expr(), no, false, &mut otherwise)?;
                self.emit(out, Stmt::declare(&chosen));
                self.emit(out, Stmt::branch(condition, then, otherwise));
                Ok(chosen.expr())
            }
            _ => self.over_operands(expr, out),
        }
    }
}
