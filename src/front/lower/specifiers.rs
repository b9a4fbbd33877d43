//! Declaration specifiers: the storage class and the type that declarators build on.

use super::{Lowerer, Outcome, Symbol, require};
use crate::front::outline::is_builtin_type;
use crate::front::tokens::Range;
use crate::ir::{FloatKind, Quals, Rank, Type, TypeKind};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Class {
    Automatic,
    Typedef,
    Extern,
    Static,
}

pub struct Specifiers {
    pub ty: Type,
    pub class: Class,
    pub thread_local: bool,
    /// `__auto_type`: `ty` gives only the qualifiers.
    pub inferred: bool,
}

/// Whether an attribute makes what it stands on another type.
pub fn changes_type(attribute: &str) -> bool {
    attribute.contains("vector") && attribute != "vectorcall"
        || matches!(attribute, "mode" | "address_space" | "matrix_type" | "altivec")
}

pub fn int128(signed: bool) -> Type {
    Type::new(TypeKind::Foreign(if signed { "__int128_t" } else { "__uint128_t" }.into()))
}

/// Adds the qualifier `word` to `quals`, if it is one.
pub fn add_qualifier(quals: &mut Quals, word: &str) -> bool {
    *match word {
        "const" => &mut quals.constant,
        "volatile" => &mut quals.volatile,
        "__restrict__" => &mut quals.restrict,
        "_Atomic" => &mut quals.atomic,
        _ => return false,
    } = true;
    true
}

/// `ty` with more qualifiers, which for an array go to its elements.
pub fn qualified(ty: &Type, more: Quals) -> Type {
    match ty.kind() {
        _ if more == Quals::default() => ty.clone(),
        TypeKind::Array(element, length) => Type::new(TypeKind::Array(qualified(element, more), length.clone())),
        _ => ty.with_quals(Quals {
            constant: ty.quals.constant || more.constant,
            volatile: ty.quals.volatile || more.volatile,
            restrict: ty.quals.restrict || more.restrict,
            atomic: ty.quals.atomic || more.atomic,
        }),
    }
}

impl Lowerer<'_> {
    pub(super) fn specifiers(&mut self, range: Range) -> Outcome<Specifiers> {
        let (mut class, mut quals, mut named, mut words) = (Class::Automatic, Quals::default(), None, Vec::new());
        let mut at = range.start;
        while at < range.end {
            match self.text(at) {
                "typedef" => class = Class::Typedef,
                "extern" => class = Class::Extern,
                "static" => class = Class::Static,
                "struct" | "union" | "enum" => {
                    named = Some(self.tagged(at)?);
                    at += usize::from(self.tokens.is_name(at + 1));
                    at += usize::from(self.text(at + 1) == "{");
                }
                word @ ("__typeof__" | "_Atomic") if self.text(at + 1) == "(" => {
                    at += 1;
                    quals.atomic |= word == "_Atomic";
                    named = Some(self.type_of(self.tokens.inside(at))?);
                }
                _ if self.tokens.is_name(at) => named = Some(self.named_type(at)?),
                word if add_qualifier(&mut quals, word) => {}
                word => words.push(word),
            }
            at = self.tokens.after(at);
        }
        let ty = match named {
            Some(ty) if words.contains(&"_Complex") => match ty.kind() {
                TypeKind::Foreign(real) => Type::new(TypeKind::Foreign(format!("_Complex {real}").into())),
                _ => return Err("it uses an unusual complex type".to_owned()),
            },
            Some(ty) => ty,
            None => self.basic_type(&words)?,
        };
        let (thread_local, inferred) = (words.contains(&"_Thread_local"), words.contains(&"__auto_type"));
        Ok(Specifiers { ty: qualified(&ty, quals), class, thread_local, inferred })
    }

    fn named_type(&mut self, at: usize) -> Outcome<Type> {
        let name = self.text(at);
        match self.lookup(at)? {
            Some(Symbol::Type(ty)) => Ok(ty),
            None if is_builtin_type(name) => Ok(Type::new(TypeKind::Foreign(name.into()))),
            _ => Err(format!("the type '{name}' is not known")),
        }
    }

    /// The type that keywords spell. With none it is `int`, as in C89.
    pub(super) fn basic_type(&self, words: &[&str]) -> Outcome<Type> {
        let has = |word| words.contains(&word);
        let longs = words.iter().filter(|word| **word == "long").count();
        let rank = match longs {
            _ if has("void") => return Ok(Type::void()),
            _ if has("float") || has("double") || has("_Complex") => {
                let is_integer = ["int", "char", "short", "signed", "unsigned"].into_iter().any(has);
                require(!is_integer && (longs == 0 || has("double")), "it uses a complex integer")?;
                let wide = if longs > 0 { FloatKind::LongDouble } else { FloatKind::Double };
                let kind = if has("float") { FloatKind::Float } else { wide };
                return Ok(Type::new(if has("_Complex") { TypeKind::Complex(kind) } else { TypeKind::Float(kind) }));
            }
            _ if has("__int128") => return Ok(int128(!has("unsigned"))),
            _ if has("_Bool") => Rank::Bool,
            _ if has("char") && (has("signed") || has("unsigned")) => Rank::Char,
            _ if has("char") => Rank::PlainChar,
            _ if has("short") => Rank::Short,
            0 => Rank::Int,
            1 => Rank::Long,
            _ => Rank::LongLong,
        };
        Ok(self.unit.target.int(rank, !has("unsigned")))
    }

    /// The type that `range` names, or that it has as an expression.
    fn type_of(&mut self, range: Range) -> Outcome<Type> {
        let ty = if self.starts_type(range.start) {
            self.type_name(range)?
        } else {
            let operand = self.expression(range)?;
            self.unevaluated(&operand)?
        };
        self.reuse(&ty);
        Ok(ty)
    }

    /// Notes that the lengths in `ty`, if it has any, will be evaluated again.
    pub(super) fn reuse(&mut self, ty: &Type) {
        if ty.is_variably_modified() {
            self.here.reused.push(ty.clone());
        }
    }

    pub(super) fn type_name(&mut self, range: Range) -> Outcome<Type> {
        self.nested(|this| {
            let end = this.specifiers_end(range.start);
            require(end > range.start && end <= range.end, "a type is missing")?;
            let base = this.specifiers(range.start..end)?.ty;
            let declared = this.declarator(base, end..range.end)?;
            require(declared.name.is_none(), "a type is followed by a name")?;
            Ok(declared.ty)
        })
    }
}
