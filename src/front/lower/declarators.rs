//! Declarators: the pointers, arrays and functions around a name.

use super::specifiers::{add_qualifier, changes_type};
use super::{Lowerer, Outcome, Symbol, require};
use crate::front::limits::MAX_TYPE_PARTS;
use crate::front::outline::is_qualifier;
use crate::front::syntax::Form;
use crate::front::tokens::Range;
use crate::front::{constant, stand_in};
use crate::ir::{Expr, ExprKind, Length, Operand, Quals, Signature, Storage, Type, TypeKind, Var};

pub struct Declared<'a> {
    pub name: Option<&'a str>,
    pub ty: Type,
    /// The bracket of the derivation next to the name, if that is an array or a function.
    pub bracket: Option<usize>,
}

/// `declarator asm("label") = init`
pub struct InitDeclarator {
    pub declarator: Range,
    pub has_label: bool,
    pub init: Option<Range>,
}

/// How many types and operators `ty` is made of. Typedefs could make that grow exponentially.
fn parts(ty: &Type) -> usize {
    1 + match ty.kind() {
        TypeKind::Array(inner, Length::Symbolic(length) | Length::Variable(length)) => parts(inner) + weight(length),
        TypeKind::Array(inner, _) | TypeKind::Pointer(inner) => parts(inner),
        TypeKind::Function(signature) => signature.params.iter().chain([&signature.result]).map(parts).sum(),
        _ => 0,
    }
}

/// The same for an expression.
pub fn weight(expr: &Expr) -> usize {
    let mut total = 0;
    expr.walk(&mut |part| {
        total += parts(part.ty());
        match part.kind() {
            ExprKind::SizeOf(ty) => total += parts(ty),
            ExprKind::Builtin(_, operands) => {
                total +=
                    operands.iter().map(|it| if let Operand::Type(ty) = it { parts(ty) } else { 0 }).sum::<usize>();
            }
            _ => {}
        }
    });
    total
}

impl<'a> Lowerer<'a> {
    pub(super) fn init_declarator(&self, range: Range) -> InitDeclarator {
        let equals = self.tokens.find(range.clone(), "=");
        let end = equals.unwrap_or(range.end);
        let label = self.tokens.find(range.start..end, "__asm__");
        let init = equals.map(|equals| equals + 1..range.end);
        InitDeclarator { declarator: range.start..label.unwrap_or(end), has_label: label.is_some(), init }
    }

    /// A declarator whose lengths may be evaluated any number of times.
    pub(super) fn declarator(&mut self, base: Type, range: Range) -> Outcome<Declared<'a>> {
        self.declarator_with(base, range, &mut |_, length| {
            require(!constant::has_effects(&length), "the length of an array has side effects").map(|()| length)
        })
    }

    /// `variable` says what is to stand for each length that is not constant.
    pub(super) fn declarator_with(
        &mut self,
        base: Type,
        range: Range,
        variable: &mut dyn FnMut(&mut Self, Expr) -> Outcome<Expr>,
    ) -> Outcome<Declared<'a>> {
        if range.is_empty() || range.len() == 1 && self.tokens.is_name(range.start) {
            return Ok(Declared { name: range.map(|at| self.text(at)).next(), ty: base, bracket: None });
        }
        let tree = self.grammar.parse(stand_in::declarator(self.tokens, range, &|at| self.starts_type(at))?)?;
        let malformed = || "a declarator is malformed".to_owned();
        let mut node = tree.top().children.last().and_then(|init| init.children.first()).ok_or_else(malformed)?;
        let (mut ty, mut bracket) = (base, None);
        while node.form != Form::Leaf {
            let inner = node.children.first().ok_or_else(malformed)?;
            let open = tree.following(inner).start;
            (ty, bracket) = match node.form {
                Form::Parenthesized => (ty, bracket),
                Form::Pointer => (ty.pointer().with_quals(self.qualifiers(tree.first(node))), None),
                Form::Array => (Type::new(TypeKind::Array(ty, self.length(open, variable)?)), Some(open)),
                Form::Function => (self.block_of(|this| this.parameters(ty, open))?.1.0, Some(open)),
                _ => return Err(malformed()),
            };
            if parts(&ty) > MAX_TYPE_PARTS {
                return Err(format!("a type is too complex: the limit is {MAX_TYPE_PARTS} parts"));
            }
            node = inner;
        }
        Ok(Declared { name: tree.tokens(node).map(|at| self.text(at)).next(), ty, bracket })
    }

    fn qualifiers(&self, range: Range) -> Quals {
        let mut quals = Quals::default();
        self.tokens.outer(range).for_each(|at| _ = add_qualifier(&mut quals, self.text(at)));
        quals
    }

    /// Splits what stands in the brackets at `open` into `static` and qualifiers, and the length.
    fn bounds(&self, open: usize) -> (Range, Range) {
        let inside = self.tokens.inside(open);
        let is_prefix = |at: &usize| is_qualifier(self.text(*at)) || self.text(*at) == "static";
        let start = inside.clone().find(|at| !is_prefix(at)).unwrap_or(inside.end);
        (inside.start..start, start..inside.end)
    }

    fn length(&mut self, open: usize, variable: &mut dyn FnMut(&mut Self, Expr) -> Outcome<Expr>) -> Outcome<Length> {
        let range = self.bounds(open).1;
        if range.is_empty() {
            return Ok(Length::Unknown);
        }
        if range.len() == 1 && self.text(range.start) == "*" {
            // Only a prototype may say this, and there the length is never evaluated.
            return Ok(Length::Variable(1.into()));
        }
        let length = self.value(range)?;
        require(length.ty().is_int(), "the length of an array is no integer")?;
        Ok(match constant::value(&length, &self.unit.target) {
            Some(count) => Length::Fixed(u64::try_from(count).map_err(|_| "the length of an array is negative")?),
            None if constant::is_constant(&length) => Length::Symbolic(length),
            None => Length::Variable(variable(self, length)?),
        })
    }

    /// Whether the parentheses at `open` hold the bare names of a K&R definition, or nothing.
    pub(super) fn lists_names(&self, open: usize) -> bool {
        self.text(open + 1) == ")" || self.tokens.is_name(open + 1) && !self.starts_type(open + 1)
    }

    /// The type of a function with the parameters at `open`, which it declares in the current scope.
    pub(super) fn parameters(&mut self, result: Type, open: usize) -> Outcome<(Type, Vec<Var>)> {
        let (prototyped, mut variadic, mut vars) = (!self.lists_names(open), false, Vec::new());
        for range in self.tokens.split(self.tokens.inside(open), ",").into_iter().filter(|_| prototyped) {
            if self.text(range.start) == "..." {
                variadic = true;
                continue;
            }
            let end = self.specifiers_end(range.start).min(range.end);
            require(end > range.start, &format!("the type '{}' is not known", self.text(end)))?;
            require(
                !self.tokens.attributes(range.clone()).into_iter().any(changes_type),
                "an attribute changes a type",
            )?;
            let base = self.specifiers(range.start..end)?.ty;
            if !(base.is_void() && end == range.end) {
                vars.push(self.parameter(base, end..range.end)?);
            }
        }
        let params = vars.iter().map(|var| var.ty().unqualified()).collect();
        let signature = Signature { result: result.unqualified(), params, variadic, prototyped };
        Ok((Type::new(TypeKind::Function(signature)), vars))
    }

    pub(super) fn parameter(&mut self, base: Type, declarator: Range) -> Outcome<Var> {
        let Declared { name, ty, bracket } = self.declarator(base, declarator)?;
        let ty = match ty.kind() {
            TypeKind::Array(element, _) => {
                element.pointer().with_quals(self.qualifiers(bracket.map_or(0..0, |open| self.bounds(open).0)))
            }
            TypeKind::Function(_) => ty.pointer(),
            _ => ty,
        };
        let var = Var::new(name.unwrap_or_default(), ty, Storage::Local);
        name.inspect(|name| self.bind(name, Symbol::Value(var.expr())));
        Ok(var)
    }
}
