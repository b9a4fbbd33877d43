//! Declarations inside a function.

use super::declarators::InitDeclarator;
use super::specifiers::{Class, Specifiers, qualified};
use super::{Lowerer, Outcome, Symbol, require};
use crate::front::constant;
use crate::front::outline::Declared;
use crate::front::tokens::Range;
use crate::ir::{Expr, Init, Length, StmtKind, Storage, Type, TypeKind, Var};

impl<'a> Lowerer<'a> {
    /// `range` is without the semicolon.
    pub(super) fn declaration(&mut self, range: Range) -> Outcome<()> {
        let end = self.specifiers_end(range.start).min(range.end);
        if range.len() == 2 && matches!(self.text(range.start), "struct" | "union") {
            let tag = self.text(range.start + 1);
            let outer = self.here.scopes.iter().rev().skip(1).any(|scope| scope.tags.contains_key(tag));
            require(!outer && !self.outline.tags.contains_key(tag), "it declares a tag that hides another")?;
        }
        let specifiers = self.specifiers(range.start..end)?;
        if specifiers.class == Class::Automatic && self.tokens.find(range.start..end, "{").is_none() {
            for at in self.tokens.outer(range.start..range.end + 1) {
                self.here.alignments.remove(&at);
            }
        }
        for part in self.tokens.split(end..range.end, ",") {
            self.declare(&specifiers, self.init_declarator(part))?;
        }
        Ok(())
    }

    fn declare(&mut self, specifiers: &Specifiers, part: InitDeclarator) -> Outcome<()> {
        require(!part.has_label, "a declaration names a register or a symbol")?;
        require(self.tokens.find(part.declarator.clone(), "{").is_none(), "it holds a nested function")?;
        let class = specifiers.class;
        // A length is evaluated once, here, though its type may be written out again.
        let mut once = |this: &mut Self, length: Expr| {
            let is_kept = class == Class::Typedef || constant::has_effects(&length);
            Ok(if is_kept { this.temporary("length", length) } else { length })
        };
        let declared = self.declarator_with(specifiers.ty.clone(), part.declarator, &mut once)?;
        let (name, ty) = (declared.name.ok_or("a declaration has no name")?, declared.ty);
        if class == Class::Typedef {
            self.bind(name, Symbol::Type(ty));
            return Ok(());
        }
        require(!specifiers.thread_local, "it declares a thread-local variable")?;
        if class == Class::Extern || matches!(ty.kind(), TypeKind::Function(_)) {
            return self.external(name, ty);
        }
        let storage = if class == Class::Static { Storage::StaticLocal } else { Storage::Local };
        let (var, init) = match (part.init, ty.kind()) {
            (Some(range), _) if specifiers.inferred => {
                let value = self.value(range)?;
                self.reuse(value.ty());
                let ty = qualified(&value.ty().unqualified(), ty.quals);
                (Var::new(name, ty, storage), Some(Init::Value(value)))
            }
            (Some(range), TypeKind::Array(_, Length::Unknown)) => {
                self.bind(name, Symbol::Unfinished);
                let (ty, init) = self.sized_initializer(&ty, range)?;
                (Var::new(name, ty, storage), Some(init))
            }
            (range, _) => {
                let var = Var::new(name, ty.clone(), storage);
                self.bind(name, Symbol::Value(var.expr()));
                (var, range.map(|range| self.initializer(&ty, range)).transpose()?)
            }
        };
        var.ty().innermost().as_record().map(|record| self.fields(record)).transpose()?;
        self.bind(name, Symbol::Value(var.expr()));
        self.emit(StmtKind::Declare(var, init));
        Ok(())
    }

    /// Declares a new local that holds `value`.
    pub(super) fn temporary(&mut self, name: &str, value: Expr) -> Expr {
        let var = Var::local(name, value.ty());
        self.emit(StmtKind::Declare(var.clone(), Some(Init::Value(value))));
        var.expr()
    }

    /// A declaration of something that lives outside the function.
    fn external(&mut self, name: &'a str, ty: Type) -> Outcome<()> {
        let (var, is_visible) = match self.outline.names.get(name) {
            Some((first, Declared::Linked(_))) => {
                let Symbol::Value(value) = self.global(name)? else { return Err(format!("'{name}' is a type")) };
                (value.as_var().cloned().ok_or("an enumerator is declared extern")?, *first < self.here.start)
            }
            _ => (self.unlisted(name, ty.clone()), false),
        };
        let agrees = match (var.ty().kind(), ty.kind()) {
            (TypeKind::Function(known), TypeKind::Function(own)) => {
                known.result == own.result && (!own.prototyped || known.params.len() == own.params.len())
            }
            (TypeKind::Array(known, _), TypeKind::Array(own, Length::Unknown)) => known == own,
            _ => *var.ty() == ty,
        };
        require(agrees, &format!("the declarations of '{name}' differ"))?;
        let is_repeated = matches!(self.local(name), Some(Symbol::Value(value)) if value.as_var() == Some(&var));
        self.bind(name, Symbol::Value(var.expr()));
        if !is_visible && !is_repeated {
            self.emit(StmtKind::Declare(var, None));
        }
        Ok(())
    }
}
