//! Function definitions: their heads, and the checks that a body must pass as a whole.

use super::{Context, Lowerer, Outcome, Symbol, require};
use crate::front::outline::{Declared, Definition};
use crate::front::tokens::Range;
use crate::ir::{Expr, ExprKind, Function, Inlining, Length, Origin, Signature, Storage, Type, TypeKind, Var, verify};
use foldhash::HashMap;

/// Attributes inside a body that change nothing but warnings and the layout of code.
const HARMLESS_ATTRIBUTES: [&str; 9] =
    ["unused", "maybe_unused", "fallthrough", "noreturn", "deprecated", "format", "nonnull", "hot", "cold"];

impl<'a> Lowerer<'a> {
    pub(super) fn definition(&mut self, definition: &Definition, origin: &Origin) -> Outcome<Function> {
        let (head, body) = (&definition.head, definition.head.end);
        let next_pragma = self.tokens.pragmas.partition_point(|pragma| pragma.0 <= head.start);
        self.here = Context { start: body, line: origin.line, next_pragma, ..Context::default() };
        self.function(definition, origin).map_err(|reason| {
            let mut words = self.tokens.inside(body).map(|at| self.text(at));
            match words.find(|word| {
                matches!(
                    word.strip_prefix("_Cilk_").or(word.strip_prefix("cilk_")),
                    Some("spawn" | "sync" | "for" | "scope")
                )
            }) {
                Some(keyword) => format!("it uses the Cilk keyword '{keyword}'"),
                None if self.here.line == origin.line => reason,
                None => format!("{reason} (line {})", self.here.line),
            }
        })
    }

    fn function(&mut self, definition: &Definition, origin: &Origin) -> Outcome<Function> {
        let (name, open) = (self.text(definition.name), definition.head.end);
        self.admit(definition)?;
        let (Symbol::Value(value), Declared::Linked(declarations)) = (self.global(name)?, &self.outline.names[name].1)
        else {
            return Err(format!("'{name}' is declared as something else"));
        };
        let var = value.as_var().filter(|var| var.is_function()).ok_or("it is not declared as a function")?;
        let has = |word| declarations.iter().any(|it| self.tokens.find(it.specifiers.clone(), word).is_some());
        let mut function = Function {
            name: var.clone(),
            params: Vec::new(),
            body: Vec::new(),
            origin: origin.clone(),
            is_static: has("static"),
            is_inline: has("__inline__"),
            attributes: declarations.iter().flat_map(|it| self.attributes(it)).map(Into::into).collect(),
            inlining: Inlining::Free,
            comment: String::new(),
        };
        let base = self.specifiers(definition.specifiers.clone())?.ty;
        self.here.function = Some(var.clone());
        (function.body, function.params) = self.block_of(|this| {
            let params = this.head(base, definition.declarator.clone())?.1;
            require(this.here.out.is_empty(), "its parameters define a type")?;
            this.compound(open)?;
            Ok(params)
        })?;
        self.here.line = origin.line;
        let is_stable = |ty| self.has_stable_lengths(ty);
        require(
            self.here.reused.iter().all(is_stable),
            "it takes the size or type of an array whose length may change",
        )?;
        require(self.here.alignments.is_empty(), "it aligns something other than an automatic variable")?;
        verify::body(&function.params, &function.result(), &function.body)?;
        Ok(function)
    }

    /// Refuses what the IR has no place for.
    fn admit(&mut self, definition: &Definition) -> Outcome<()> {
        let (start, open) = (definition.head.start, definition.head.end);
        let definitions = self.file.definitions.get(self.text(definition.name));
        require(definitions.is_some_and(|all| all.len() == 1), "it is defined twice")?;
        let close = self.tokens.after(open) - 1;
        let fenv_access = self.tokens.fenv_access.is_some_and(|from| from <= close);
        require(!fenv_access, "'#pragma STDC FENV_ACCESS' lets it see the floating-point environment")?;
        let before = self.tokens.pragmas[..self.here.next_pragma].iter().rev().take_while(|pragma| pragma.0 == start);
        let binds = |text: &&str| {
            ["omp declare simd", "omp declare variant", "acc routine"].iter().any(|it| text.starts_with(it))
        };
        if let Some(pragma) = before.map(|pragma| pragma.1).find(binds) {
            return Err(format!("'#pragma {pragma}' applies to it"));
        }
        let attributes = || self.tokens.attributes_within(open..close);
        self.here.alignments = attributes().filter(|(_, name)| *name == "aligned").map(|(at, _)| *at).collect();
        if !self.here.alignments.is_empty() {
            self.file.aligning.insert(self.text(definition.name));
        }
        match attributes().find(|(_, name)| *name != "aligned" && !HARMLESS_ATTRIBUTES.contains(name)) {
            Some((at, name)) => {
                self.here.line = self.tokens.get(*at).line;
                Err(format!("its body uses the attribute '{name}'"))
            }
            None => Ok(()),
        }
    }

    /// The type and the parameters of a definition, which it declares in the current scope.
    pub(super) fn head(&mut self, base: Type, declarator: Range) -> Outcome<(Type, Vec<Var>)> {
        let declared = self.declarator(base, declarator.clone())?;
        let (TypeKind::Function(signature), Some(open)) = (declared.ty.kind(), declared.bracket) else {
            return Err("it is not declared as a function".to_owned());
        };
        if signature.prototyped {
            return self.parameters(signature.result.clone(), open);
        }
        let body = self.tokens.find(declarator.end..self.tokens.len(), "{").unwrap_or(declarator.end);
        let mut typed = HashMap::default();
        for range in self.tokens.split(declarator.end..body, ";") {
            let end = self.specifiers_end(range.start).min(range.end);
            let base = self.specifiers(range.start..end)?.ty;
            for part in self.tokens.split(end..range.end, ",") {
                let var = self.parameter(base.clone(), part)?;
                typed.insert(var.name().to_owned(), var);
            }
        }
        let mut vars = Vec::new();
        for name in self.tokens.inside(open).step_by(2).map(|at| self.tokens.text(at)) {
            let var = typed.remove(name).unwrap_or_else(|| Var::new(name, Type::int(), Storage::Local));
            self.bind(name, Symbol::Value(var.expr()));
            vars.push(var);
        }
        let params = vars.iter().map(|var| var.ty().unqualified()).collect();
        Ok((Type::new(TypeKind::Function(Signature { params, ..signature.clone() })), vars))
    }

    /// Whether the lengths in `ty` give the same wherever they are in scope.
    fn has_stable_lengths(&self, ty: &Type) -> bool {
        let may_change = &mut |part: &Expr| match part.kind() {
            ExprKind::Var(var) => !var.ty().quals.constant && (!var.is_local() || self.here.changed.contains(var)),
            _ => part.is_lvalue(),
        };
        match ty.kind() {
            TypeKind::Array(_, Length::Variable(length)) if length.any(may_change) => false,
            TypeKind::Array(inner, _) | TypeKind::Pointer(inner) => self.has_stable_lengths(inner),
            _ => true,
        }
    }
}
