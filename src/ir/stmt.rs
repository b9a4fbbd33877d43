//! Meta-statements: instructions, conditionals and loops.

use super::{BinOp, Expr, Init, Record, Var};
use std::rc::Rc;

/// A meta-basic-block. It is also the scope of what it declares.
pub type Block = Vec<Stmt>;

/// `for (; condition; step) body`. A `for` with a first clause is a `Scope` of that and the loop.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Loop {
    pub condition: Expr,
    pub body: Block,
    /// Runs after the body and after `continue`. It holds only `Assign` and `Eval`.
    pub step: Block,
    /// False for `do ... while`.
    pub test_first: bool,
    /// Asks the C compiler to unroll the loop completely.
    pub unroll: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum StmtKind {
    Declare(Var, Option<Init>),
    /// Defines a struct or union inside a function.
    Define(Record),
    /// The value is converted to the target's type.
    Assign(Expr, Expr),
    Eval(Expr),
    If(Expr, Block, Block),
    Loop(Loop),
    /// The value is promoted. `Case` and `Default` may stand anywhere inside the block.
    Switch(Expr, Block),
    /// An inclusive range of values.
    Case(i128, i128),
    Default,
    Scope(Block),
    Label(Var),
    Goto(Var),
    Break,
    Continue,
    Return(Option<Expr>),
    /// The text after `#pragma`.
    Pragma(Rc<str>),
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Stmt {
    pub kind: StmtKind,
    /// In the file of the function it came from; 0 in generated code.
    pub line: u32,
}

impl From<StmtKind> for Stmt {
    fn from(kind: StmtKind) -> Self {
        Self { kind, line: 0 }
    }
}

impl Stmt {
    pub fn at(self, line: u32) -> Self {
        Self { line, ..self }
    }

    pub fn declare(var: &Var) -> Self {
        StmtKind::Declare(var.clone(), None).into()
    }

    /// `T var = value;`
    pub fn define(var: &Var, value: impl Into<Expr>) -> Self {
        StmtKind::Declare(var.clone(), Some(Init::Value(value.into().cast(var.ty())))).into()
    }

    pub fn assign(target: impl Into<Expr>, value: impl Into<Expr>) -> Self {
        let target = target.into();
        let value = value.into().cast(target.ty());
        StmtKind::Assign(target, value).into()
    }

    pub fn eval(expr: Expr) -> Self {
        StmtKind::Eval(expr).into()
    }

    pub fn branch(condition: Expr, yes: Block, no: Block) -> Self {
        StmtKind::If(condition, yes, no).into()
    }

    pub fn when(condition: Expr, yes: Block) -> Self {
        Self::branch(condition, yes, Vec::new())
    }

    pub fn scope(block: Block) -> Self {
        StmtKind::Scope(block).into()
    }

    pub fn ret(value: Option<Expr>) -> Self {
        StmtKind::Return(value).into()
    }

    /// `for (; condition; step) body`
    pub fn repeat(condition: Expr, step: Block, body: Block) -> Self {
        StmtKind::Loop(Loop { condition, body, step, test_first: true, unroll: false }).into()
    }

    /// `for (T index = from; index < below; index += by) body`
    pub fn count(index: &Var, from: impl Into<Expr>, below: impl Into<Expr>, by: impl Into<Expr>, body: Block) -> Self {
        let step = vec![Self::assign(index, index + by)];
        Self::scope(vec![Self::define(index, from), Self::repeat(Expr::binary(BinOp::Lt, index, below), step, body)])
    }

    /// The callee and arguments of `f(...)`, `x = f(...)` or `T x = f(...)`: in normal form, every direct call.
    pub fn as_call(&self) -> Option<(&Var, &[Expr])> {
        match &self.kind {
            StmtKind::Eval(value) | StmtKind::Assign(_, value) | StmtKind::Declare(_, Some(Init::Value(value))) => {
                value.as_call()
            }
            _ => None,
        }
    }
}
