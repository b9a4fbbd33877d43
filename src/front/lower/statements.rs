//! Statements.

use super::{Lowerer, Outcome, require};
use crate::front::stand_in;
use crate::front::syntax::{Fault, Form, Node, Tree};
use crate::front::tokens::Range;
use crate::ir::{Block, Expr, ExprKind, Loop, Operand, Stmt, StmtKind, Type, Var};

/// The statements that evaluate `expr` for its effects.
fn effects(expr: &Expr, line: u32) -> Block {
    match expr.kind() {
        ExprKind::Comma(first, second) => {
            let mut block = effects(first, line);
            block.extend(effects(second, line));
            block
        }
        ExprKind::Assign(target, value) => vec![Stmt { kind: StmtKind::Assign(target.clone(), value.clone()), line }],
        _ => vec![Stmt::eval(expr.clone()).at(line)],
    }
}

impl Lowerer<'_> {
    /// Emits the statements between the braces at `open`, in the current scope.
    pub(super) fn compound(&mut self, open: usize) -> Outcome<()> {
        let tree = self.grammar.parse(stand_in::block(self.tokens, open)?)?;
        self.items(&tree, tree.top())
    }

    /// GNU `({ ... })`, whose brace is at `open`.
    pub(super) fn statement_expression(&mut self, open: usize) -> Outcome<Expr> {
        let (tree, line) = (self.grammar.parse(stand_in::block(self.tokens, open)?)?, self.here.line);
        let (block, value) = self.block_of(|this| {
            let Some((last, others)) = tree.top().children.split_last() else { return Ok(None) };
            others.iter().try_for_each(|node| this.statement(&tree, node))?;
            require(last.form != Form::Labeled, "a statement expression ends in a label")?;
            let range = tree.tokens(last);
            let value =
                (last.form == Form::Simple && this.is_expression(range.clone())).then(|| range.start..range.end - 1);
            let value = match value {
                Some(range) => Some(this.value(range)?),
                None => this.statement(&tree, last).map(|()| None)?,
            };
            this.place_pragmas(this.tokens.after(open));
            Ok(value)
        })?;
        self.here.line = line;
        let ty = value.as_ref().map_or_else(Type::void, |value| value.ty().unqualified());
        require(!ty.is_variably_modified(), "a statement expression gives an array of variable length")?;
        Ok(Expr::new(ExprKind::Statements(block, value), ty))
    }

    fn is_expression(&self, statement: Range) -> bool {
        let is_keyword = matches!(
            self.text(statement.start),
            ";" | "return" | "break" | "continue" | "goto" | "__asm__" | "_Static_assert" | "__label__"
        );
        !is_keyword && self.text(statement.end - 1) == ";" && !self.starts_type(statement.start)
    }

    /// Emits the pragmas up to the token at `at`.
    fn place_pragmas(&mut self, at: usize) {
        while let Some((_, text)) = self.tokens.pragmas.get(self.here.next_pragma).filter(|pragma| pragma.0 <= at) {
            self.emit(StmtKind::Pragma((*text).into()));
            self.here.next_pragma += 1;
        }
    }

    /// Emits the statements of a block, or the one statement that stands in place of a block.
    fn items(&mut self, tree: &Tree, node: &Node) -> Outcome<()> {
        if node.form != Form::Block {
            return self.statement(tree, node);
        }
        node.children.iter().try_for_each(|child| self.statement(tree, child))?;
        self.place_pragmas(tree.tokens(node).end - 1);
        Ok(())
    }

    fn body(&mut self, tree: &Tree, node: &Node) -> Outcome<Block> {
        let line = self.here.line;
        let block = self.block_of(|this| this.items(tree, node))?.0;
        self.here.line = line;
        Ok(block)
    }

    fn statement(&mut self, tree: &Tree, node: &Node) -> Outcome<()> {
        let first = tree.first(node);
        self.here.line = self.tokens.get(first.start).line;
        self.place_pragmas(first.start);
        let parenthesized = |keyword: Range| self.tokens.inside(keyword.start + 1);
        let kind = match (node.form, &node.children[..]) {
            (Form::Simple, _) => return self.simple(first),
            (Form::Labeled, [_, inner]) => {
                self.label(first)?;
                return self.nested(|this| this.statement(tree, inner));
            }
            (Form::Block, _) => StmtKind::Scope(self.body(tree, node)?),
            (Form::If, [_, yes, no @ ..]) => {
                let (condition, yes) = (self.condition(parenthesized(first))?, self.body(tree, yes)?);
                StmtKind::If(condition, yes, no.first().map(|no| self.body(tree, no)).transpose()?.unwrap_or_default())
            }
            (Form::While, [_, body]) => {
                let (condition, body) = (self.condition(parenthesized(first))?, self.body(tree, body)?);
                Stmt::repeat(condition, Vec::new(), body).kind
            }
            (Form::Do, [body, test]) => {
                let test = parenthesized(tree.first(test));
                let (body, condition) = (self.body(tree, body)?, self.condition(test)?);
                StmtKind::Loop(Loop { condition, body, step: Vec::new(), test_first: false, unroll: false })
            }
            (Form::For, [body]) if self.text(first.start) == "switch" => {
                self.switch(parenthesized(first), tree, body)?
            }
            (Form::For, [body]) => {
                let clauses = parenthesized(first);
                let (mut block, ()) = self.block_of(|this| this.for_loop(clauses, tree, body))?;
                if block.len() == 1 { block.remove(0).kind } else { StmtKind::Scope(block) }
            }
            _ => return Err(Fault::Syntax.into()),
        };
        self.emit(kind);
        Ok(())
    }

    /// An expression that is compared with zero.
    fn condition(&mut self, range: Range) -> Outcome<Expr> {
        let scope = self.here.scopes.last().map(|scope| (scope.names.len(), scope.tags.len()));
        let value = self.value(range)?;
        let declares = scope != self.here.scopes.last().map(|scope| (scope.names.len(), scope.tags.len()));
        require(!declares, "a condition declares a type")?;
        self.truth(value)
    }

    fn switch(&mut self, value: Range, tree: &Tree, body: &Node) -> Outcome<StmtKind> {
        let value = self.value(value)?.promoted();
        require(value.ty().is_int(), "a switch has an unusual type")?;
        let outer = self.here.switched.replace(value.ty().clone());
        let body = self.body(tree, body)?;
        self.here.switched = outer;
        Ok(StmtKind::Switch(value, body))
    }

    fn for_loop(&mut self, clauses: Range, tree: &Tree, body: &Node) -> Outcome<()> {
        let first = self.tokens.find(clauses.clone(), ";").ok_or(Fault::Syntax)?;
        let second = self.tokens.find(first + 1..clauses.end, ";").ok_or(Fault::Syntax)?;
        self.simple(clauses.start..first + 1)?;
        let (test, step) = (first + 1..second, second + 1..clauses.end);
        let condition = if test.is_empty() { 1.into() } else { self.condition(test)? };
        let step = if step.is_empty() { Vec::new() } else { effects(&self.discarded(step)?, self.here.line) };
        let body = self.body(tree, body)?;
        self.emit(Stmt::repeat(condition, step, body).kind);
        Ok(())
    }

    fn discarded(&mut self, range: Range) -> Outcome<Expr> {
        Ok(self.expression(range)?.decayed())
    }

    /// A statement that holds no other, with its semicolon, or a label with its colon.
    fn simple(&mut self, whole: Range) -> Outcome<()> {
        let (start, rest) = (whole.start, whole.start + 1..whole.end - 1);
        let kind = match self.text(start) {
            _ if self.text(rest.end) == ":" => return self.label(whole),
            _ if self.is_expression(whole.clone()) => {
                let block = effects(&self.discarded(start..rest.end)?, self.here.line);
                self.here.out.extend(block);
                return Ok(());
            }
            ";" | "_Static_assert" => return Ok(()),
            "break" if rest.is_empty() => StmtKind::Break,
            "continue" if rest.is_empty() => StmtKind::Continue,
            "goto" if rest.len() == 1 => StmtKind::Goto(self.label_named(rest.start)),
            "goto" => return Err("it has a computed goto".to_owned()),
            "return" => StmtKind::Return(self.returned(rest)?),
            "__asm__" => StmtKind::Eval(self.barrier(rest).ok_or("it holds assembly code")?),
            "__label__" => return Err("it declares a local label".to_owned()),
            _ => return self.declaration(start..rest.end),
        };
        self.emit(kind);
        Ok(())
    }

    /// `volatile ("" ::: "memory")`, which holds no code but stops the C compiler from moving any.
    fn barrier(&self, range: Range) -> Option<Expr> {
        let words: Vec<&str> = range.map(|at| self.text(at)).collect();
        let operands = r#""" ::: "memory""#;
        let is_barrier = words.concat().trim_start_matches("volatile") == format!("({})", operands.replace(' ', ""));
        let barrier = ExprKind::Builtin("__asm__ __volatile__".into(), vec![Operand::Text(operands.into())]);
        is_barrier.then(|| Expr::new(barrier, Type::void()))
    }

    fn returned(&mut self, range: Range) -> Outcome<Option<Expr>> {
        let signature = self.here.function.as_ref().and_then(|function| function.ty().signature());
        let result = signature.ok_or("a return is outside a function")?.result.clone();
        if range.is_empty() {
            return Ok(None);
        }
        let value = self.value(range)?;
        if result.is_void() {
            self.emit(StmtKind::Eval(value));
            return Ok(None);
        }
        self.convert(&value, &result).map(Some)
    }

    fn label_named(&mut self, at: usize) -> Var {
        let name = self.text(at);
        self.here.labels.entry(name).or_insert_with(|| Var::label(name)).clone()
    }

    fn label(&mut self, range: Range) -> Outcome<()> {
        let (first, colon) = (range.start + 1, range.end - 1);
        let kind = match self.text(range.start) {
            "default" => StmtKind::Default,
            "case" => {
                let int = self.here.switched.as_ref().and_then(Type::as_int).ok_or("a case is outside a switch")?;
                let dots = self.tokens.find(first..colon, "...");
                let low = self.integer(first..dots.unwrap_or(colon))?;
                let high = dots.map_or(Ok(low), |dots| self.integer(dots + 1..colon))?;
                StmtKind::Case(int.wrap(low), int.wrap(high))
            }
            _ => StmtKind::Label(self.label_named(range.start)),
        };
        self.emit(kind);
        Ok(())
    }
}
