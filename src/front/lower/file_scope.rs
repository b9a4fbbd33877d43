//! The declarations at file scope, each lowered when something first names it.

use super::specifiers::changes_type;
use super::{Context, Lowerer, Outcome, Symbol, require};
use crate::front::limits::MAX_IMPLIED_ELEMENTS;
use crate::front::outline::{Declaration, Declared, Outline};
use crate::front::tokens::{Range, Tokens};
use crate::ir::{Expr, ExprKind, Length, Quals, Record, Signature, Storage, Type, TypeKind, Var};
use foldhash::{HashMap, HashSet};
use std::collections::{BTreeMap, VecDeque};

#[derive(Default)]
pub struct FileScope<'a> {
    pub names: HashMap<&'a str, Outcome<Symbol>>,
    /// Structs, unions and enums, by the index of the keyword that defines or else first names them.
    pub tagged: HashMap<usize, Outcome<Type>>,
    /// The records whose fields are not read yet, with the index of the `{`.
    pub unread: BTreeMap<Record, usize>,
    /// For each record that was read: how many fields it has, with those of nested records.
    pub sizes: BTreeMap<Record, Outcome<usize>>,
    /// What the compiler declares, and what only blocks declare.
    pub unlisted: BTreeMap<(&'a str, Type), Var>,
    /// The indices of each function's definitions.
    pub definitions: HashMap<&'a str, Vec<usize>>,
    /// The definitions to lower.
    pub wanted: VecDeque<usize>,
    /// The functions that ask for the alignment of a variable.
    pub aligning: HashSet<&'a str>,
    /// The `const` objects whose initialisers are not read yet.
    constants: Vec<(Var, Range)>,
}

impl<'a> FileScope<'a> {
    pub fn new(tokens: &Tokens<'a>, outline: &Outline) -> Self {
        let mut scope = Self::default();
        for (at, definition) in outline.definitions.iter().enumerate() {
            // The C library defines some of its functions `extern inline`, to check or speed up calls.
            let is_library =
                tokens.region(definition.name).system && tokens.find(definition.specifiers.clone(), "extern").is_some();
            if !is_library {
                scope.definitions.entry(tokens.text(definition.name)).or_default().push(at);
            }
        }
        scope
    }
}

impl<'a> Lowerer<'a> {
    pub(super) fn at_file_scope<T>(&mut self, work: impl FnOnce(&mut Self) -> Outcome<T>) -> Outcome<T> {
        let outer = std::mem::take(&mut self.here);
        let result = self.nested(work);
        self.here = outer;
        result
    }

    /// Reads what was put off so that declarations may refer to each other.
    pub(super) fn settle(&mut self) {
        self.here = Context::default();
        while let Some((var, range)) = self.file.constants.pop() {
            // A copy of an unnamed object would have another address.
            let names_object = |expr: &Expr| {
                expr.ty().is_pointer()
                    && expr.any(&mut |e| matches!(e.kind(), ExprKind::Str(_) | ExprKind::Compound(_)))
            };
            if let Ok(init) = self.at_file_scope(|this| this.initializer(var.ty(), range))
                && !init.exprs().into_iter().any(names_object)
                && !var.ty().is_volatile()
            {
                self.unit.constants.insert(var, init);
            }
        }
        while let Some(record) = self.file.unread.keys().next().cloned() {
            // A failure is kept for whoever needs the fields.
            let _ = self.complete(&record);
        }
    }

    /// What `name`, which the outline lists, stands for.
    pub(super) fn global(&mut self, name: &'a str) -> Outcome<Symbol> {
        if let Some(known) = self.file.names.get(name) {
            return known.clone();
        }
        self.file.names.insert(name, Err(format!("the declaration of '{name}' depends on itself")));
        let outline = self.outline;
        let symbol = self.at_file_scope(|this| match &outline.names[name].1 {
            Declared::Typedef(declaration) => this.typedef(declaration).map(Symbol::Type),
            Declared::Linked(all) => Ok(Symbol::Value(this.linked(name, all)?.expr())),
            Declared::Enumerator(keyword) => {
                let ty = this.tagged(*keyword);
                this.file.names[name].clone().map_err(|unbound| ty.err().unwrap_or(unbound))
            }
        });
        self.file.names.insert(name, symbol.clone());
        symbol
    }

    pub(super) fn attributes(&self, declaration: &Declaration) -> Vec<&'a str> {
        let Declaration { specifiers, declarator, .. } = declaration;
        let end = self.tokens.find(declarator.clone(), "=").unwrap_or(declarator.end);
        let mut all =
            [self.tokens.attributes(specifiers.clone()), self.tokens.attributes(declarator.start..end)].concat();
        all.extend(self.tokens.weak.contains(self.text(declaration.name)).then_some("weak"));
        all
    }

    fn declared_type(&mut self, declaration: &Declaration) -> Outcome<Type> {
        let base = self.specifiers(declaration.specifiers.clone())?.ty;
        if declaration.defines_function {
            let head = |this: &mut Self| this.head(base, declaration.declarator.clone());
            return Ok(self.block_of(head)?.1.0);
        }
        let declarator = self.init_declarator(declaration.declarator.clone()).declarator;
        Ok(self.declarator(base, declarator)?.ty)
    }

    fn typedef(&mut self, declaration: &Declaration) -> Outcome<Type> {
        let (name, attributes) = (self.text(declaration.name), self.attributes(declaration));
        let ty = self.declared_type(declaration)?;
        let is_special = |attribute: &&str| match *attribute {
            "may_alias" => true,
            "aligned" => ty.is_arithmetic(),
            other => changes_type(other),
        };
        if attributes.iter().any(is_special) {
            require(ty.is_arithmetic(), &format!("an attribute changes the type '{name}'"))?;
            return Ok(Type::new(TypeKind::Foreign(name.into())).with_quals(ty.quals));
        }
        let mut ty = ty;
        if ty.quals == Quals::default() {
            ty.alias = Some(name.into());
        }
        Ok(ty)
    }

    /// The one variable for all the declarations of an object or a function.
    fn linked(&mut self, name: &'a str, all: &[Declaration]) -> Outcome<Var> {
        let attributes: Vec<&str> = all.iter().flat_map(|declaration| self.attributes(declaration)).collect();
        if let Some(attribute) = attributes.iter().find(|it| changes_type(it) || **it == "overloadable") {
            return Err(format!("'{name}' has the attribute '{attribute}'"));
        }
        let mut ty = self.declared_type(&all[0])?;
        for declaration in &all[1..] {
            ty = composite(ty, self.declared_type(declaration)?);
        }
        if let TypeKind::Function(_) = ty.kind() {
            let var = Var::new(name, ty, Storage::Function);
            match self.file.definitions.get(name) {
                Some(definitions) => self.file.wanted.extend(definitions),
                None if all.iter().any(|it| self.tokens.region(it.name).system) => {
                    self.unit.library.insert(var.clone());
                }
                None => {}
            }
            return Ok(var);
        }
        let parts: Vec<_> = all.iter().map(|it| self.init_declarator(it.declarator.clone())).collect();
        let renamed = parts.iter().any(|part| part.has_label) && !self.tokens.region(all[0].name).system;
        let aliased = attributes.iter().any(|attribute| matches!(*attribute, "alias" | "weakref"));
        require(!renamed && !aliased, &format!("'{name}' is another name for some object or register"))?;
        let init = parts.into_iter().find_map(|part| part.init);
        if let (Some(init), TypeKind::Array(element, Length::Unknown)) = (&init, ty.kind())
            && let Ok(length) = self.initialized_length(&ty, init.clone())
        {
            ty = element.array(length);
        }
        let var = Var::new(name, ty, Storage::Global);
        let is_fixed = var.ty().innermost().quals.constant && !attributes.contains(&"weak");
        if let Some(init) = init.filter(|init| is_fixed && init.len() <= MAX_IMPLIED_ELEMENTS) {
            self.file.constants.push((var.clone(), init));
        }
        Ok(var)
    }

    /// A variable for a name that no declaration at file scope has.
    pub(super) fn unlisted(&mut self, name: &'a str, ty: Type) -> Var {
        let storage = if let TypeKind::Function(_) = ty.kind() { Storage::Function } else { Storage::Global };
        // An object has one variable whatever its declarations say, so that no two seem apart.
        let key = if storage == Storage::Global { Type::void() } else { ty.clone() };
        self.file.unlisted.entry((name, key)).or_insert_with(|| Var::new(name, ty, storage)).clone()
    }
}

/// What two declarations of one name say together. A function counts as prototyped only if it is so
/// from the start, since a call may stand where only the first declaration is seen.
fn composite(earlier: Type, later: Type) -> Type {
    match (earlier.kind(), later.kind()) {
        (TypeKind::Array(_, Length::Unknown), _) => later,
        (TypeKind::Function(old), TypeKind::Function(new)) if !old.prototyped && old.params.is_empty() => {
            Type::new(TypeKind::Function(Signature { prototyped: false, ..new.clone() }))
        }
        _ => earlier,
    }
}
