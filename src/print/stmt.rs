//! Spells statements.

use super::printer::Printer;
use crate::ir::{Expr, Init, Length, Loop, Stmt, StmtKind, Storage, Type, TypeKind, Var};

/// The first clause and the loop of a `for`, if that is all that `block` holds.
pub fn as_for(block: &[Stmt]) -> Option<(&[Stmt], &Loop)> {
    let (Stmt { kind: StmtKind::Loop(looped), .. }, first) = block.split_last()? else { return None };
    let declared = |stmt: &Stmt| match &stmt.kind {
        StmtKind::Declare(var, _) if var.is_local() => Some(var.ty().clone()),
        _ => None,
    };
    let fits = match first {
        [only] if declared(only).is_some() => true,
        [one, ..] if declared(one).is_some_and(|ty| ty.is_arithmetic()) => {
            first.iter().all(|s| declared(s) == declared(one))
        }
        _ => first.len() <= 2 && first.iter().all(|stmt| matches!(stmt.kind, StmtKind::Assign(..) | StmtKind::Eval(_))),
    };
    (fits && looped.test_first).then_some((first, looped))
}

impl Printer<'_> {
    pub fn block(&mut self, block: &[Stmt]) {
        for (at, stmt) in block.iter().enumerate() {
            let Some(label) = self.label(stmt) else {
                self.statement(stmt);
                continue;
            };
            // Before C23 a label needs a statement after it.
            let next = block.get(at + 1).map(|next| &next.kind);
            let bare = matches!(next, None | Some(StmtKind::Declare(..) | StmtKind::Define(_) | StmtKind::Pragma(_)));
            let depth = self.depth;
            self.depth = depth.saturating_sub(1);
            self.line(&format!("{label}:{}", if bare { ";" } else { "" }));
            self.depth = depth;
        }
    }

    pub fn label(&mut self, stmt: &Stmt) -> Option<String> {
        let constant = |value: i128| match value {
            _ if value > i64::MAX.into() => format!("{value}u"),
            _ if value == i64::MIN.into() => format!("{} - 1", value + 1),
            _ => value.to_string(),
        };
        match &stmt.kind {
            StmtKind::Case(low, high) if low == high => Some(format!("case {}", constant(*low))),
            StmtKind::Case(low, high) => Some(format!("case {} ... {}", constant(*low), constant(*high))),
            StmtKind::Default => Some("default".to_owned()),
            StmtKind::Label(label) => Some(self.name(label)),
            _ => None,
        }
    }

    /// A statement that holds no other, without its semicolon.
    pub fn simple(&mut self, stmt: &Stmt) -> Option<String> {
        Some(match &stmt.kind {
            StmtKind::Declare(var, init) => self.declare(var, init.as_ref()),
            StmtKind::Assign(target, value) => self.store(target, value),
            StmtKind::Eval(expr) => self.effect(expr),
            StmtKind::Goto(label) => format!("goto {}", self.name(label)),
            StmtKind::Break => "break".to_owned(),
            StmtKind::Continue => "continue".to_owned(),
            StmtKind::Return(None) => "return".to_owned(),
            StmtKind::Return(Some(value)) => format!("return {}", self.assigned(value)),
            _ => return None,
        })
    }

    fn statement(&mut self, stmt: &Stmt) {
        match &stmt.kind {
            StmtKind::Define(record) => {
                self.bind_tag(record);
                self.define_record(record);
            }
            StmtKind::If(condition, yes, no) => self.conditional(condition, yes, no),
            StmtKind::Loop(looped) => self.repeat(&[], looped),
            StmtKind::Switch(value, block) => {
                let value = self.condition(value);
                self.braced(&format!("switch ({value}) "), block);
            }
            StmtKind::Scope(block) => match as_for(block) {
                Some((first, looped)) if !self.is_c89() || !first.iter().any(super::c89::is_declaration) => {
                    self.scoped(|this| this.repeat(first, looped));
                }
                _ => self.braced("", block),
            },
            StmtKind::Pragma(text) => self.raw(&format!("#pragma {text}")),
            _ => {
                let text = self.simple(stmt).unwrap_or_default();
                self.line(&format!("{text};"));
            }
        }
    }

    fn declare(&mut self, var: &Var, init: Option<&Init>) -> String {
        let (ty, init) = match (var.ty().element(), init) {
            (Some(element), Some(Init::Length(count))) => {
                (Type::new(TypeKind::Array(element.clone(), Length::Variable(count.clone()))), None)
            }
            _ => (var.ty().clone(), init),
        };
        let class = match var.storage() {
            Storage::StaticLocal => "static ",
            Storage::Global | Storage::Function => "extern ",
            _ => "",
        };
        let name = self.bind(var);
        format!("{class}{}{}", self.declaration(&ty, &name), self.initial_value(var, init))
    }

    fn initial_value(&mut self, var: &Var, init: Option<&Init>) -> String {
        init.map_or_else(String::new, |init| format!(" = {}", self.initializer(var.ty(), init)))
    }

    fn braced(&mut self, opening: &str, block: &[Stmt]) {
        self.line(&format!("{opening}{{"));
        self.indented(|this| this.block(block));
        self.line("}");
    }

    /// `header` and the block that it governs, on one line if that is a single short statement.
    fn governed(&mut self, header: &str, block: &[Stmt]) {
        const ONE_LINE: usize = 100;
        let only = match block {
            [only] if !super::c89::is_declaration(only) => self.capture_simple(only),
            _ => None,
        };
        match only {
            Some(text) if 4 * self.depth + header.len() + text.len() < ONE_LINE => {
                self.line(&format!("{header} {text};"))
            }
            _ => self.braced(&format!("{header} "), block),
        }
    }

    /// Statement expressions are left out: printing those twice at each level would take exponential time.
    fn capture_simple(&mut self, stmt: &Stmt) -> Option<String> {
        let nested = |expr: &Expr| expr.any(&mut |part| matches!(part.kind(), crate::ir::ExprKind::Statements(..)));
        if stmt.exprs().into_iter().any(nested) { None } else { self.simple(stmt) }
    }

    fn conditional<'s>(&mut self, condition: &Expr, mut yes: &'s [Stmt], mut no: &'s [Stmt]) {
        let mut header = format!("if ({})", self.condition(condition));
        if no.is_empty() {
            return self.governed(&header, yes);
        }
        loop {
            self.line(&format!("{header} {{"));
            self.indented(|this| this.block(yes));
            match no {
                [] => return self.line("}"),
                [Stmt { kind: StmtKind::If(condition, next_yes, next_no), .. }] => {
                    header = format!("}} else if ({})", self.condition(condition));
                    (yes, no) = (next_yes, next_no);
                }
                _ => return self.braced("} else ", no),
            }
        }
    }

    /// Statements as one clause of a `for`.
    fn clause(&mut self, stmts: &[Stmt]) -> String {
        let spell = |(at, stmt): (usize, &Stmt)| match &stmt.kind {
            StmtKind::Declare(var, init) if at > 0 => self.bind(var) + &self.initial_value(var, init.as_ref()),
            _ => self.simple(stmt).unwrap_or_else(|| {
                self.fail("the step of a loop is more than an expression".to_owned());
                String::new()
            }),
        };
        stmts.iter().enumerate().map(spell).collect::<Vec<_>>().join(", ")
    }

    fn repeat(&mut self, first: &[Stmt], looped: &Loop) {
        if looped.unroll {
            let hint = self.support("UNROLL");
            self.line(&hint);
        }
        let (first, condition, step) =
            (self.clause(first), self.condition(&looped.condition), self.clause(&looped.step));
        let spaced = |clause: &str| if clause.is_empty() { String::new() } else { format!(" {clause}") };
        let endless = looped.condition.as_int().is_some_and(|value| value != 0);
        if !looped.test_first {
            self.line("do {");
            self.indented(|this| this.block(&looped.body));
            self.line(&format!("}} while ({step}{}{condition});", if step.is_empty() { "" } else { ", " }));
        } else if first.is_empty() && step.is_empty() && !endless {
            self.governed(&format!("while ({condition})"), &looped.body);
        } else {
            let condition = spaced(if endless { "" } else { &condition });
            self.governed(&format!("for ({first};{condition};{})", spaced(&step)), &looped.body);
        }
    }

    pub fn statement_expression(&mut self, block: &[Stmt], value: Option<&Expr>) -> String {
        self.needs.gnu = true;
        let inside = self.capture(|this| {
            this.indented(|this| {
                this.bind_labels(block);
                this.block(block);
                let last = value.map_or_else(|| "(void)0".to_owned(), |value| this.value(value));
                this.line(&format!("{last};"));
            });
        });
        format!("__extension__ ({{\n{inside}{}}})", "    ".repeat(self.depth))
    }
}
