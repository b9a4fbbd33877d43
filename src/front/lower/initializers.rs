//! Initialisers: designators and left-out braces become one fully braced list.
//!
//! ```text
//! struct { int a[2]; int b, c; } s = { 1, 2, .c = 3 };      =>      {{1, 2}, None, 3}
//! ```

use super::{Lowerer, Outcome, require};
use crate::front::constant;
use crate::front::lex::Kind;
use crate::front::limits::{MAX_DEPTH, MAX_IMPLIED_ELEMENTS};
use crate::front::syntax::Fault;
use crate::front::tokens::Range;
use crate::ir::{Expr, ExprKind, Field, Init, Length, Type, TypeKind};

/// One aggregate on the way to the next subobject, and the position in it.
struct Step {
    ty: Type,
    /// Those of a record that take an initialiser.
    fields: Vec<Field>,
    at: usize,
}

impl Step {
    fn is_union(&self) -> bool {
        self.ty.as_record().is_some_and(|record| record.is_union())
    }

    /// The type at the position, unless that is past the end.
    fn current(&self) -> Option<Type> {
        match self.ty.kind() {
            TypeKind::Array(_, Length::Fixed(length)) if self.at as u64 >= *length => None,
            TypeKind::Array(element, _) => Some(element.clone()),
            _ => self.fields.get(self.at).map(|field| field.ty.clone()),
        }
    }

    fn advance(&mut self) {
        self.at = if self.is_union() { self.fields.len() } else { self.at + 1 };
    }
}

fn is_aggregate(ty: &Type) -> bool {
    ty.is_array() || ty.as_record().is_some()
}

/// Whether `value` initialises the whole of an aggregate, rather than its first scalar.
fn fills(ty: &Type, value: &Expr) -> bool {
    match ty.element() {
        Some(element) => element.is_int() && matches!(value.kind(), ExprKind::Str(_)),
        None => value.ty().kind() == ty.kind(),
    }
}

const EXCESS: &str = "an initialiser has too many values";

impl Lowerer<'_> {
    pub(super) fn initializer(&mut self, ty: &Type, range: Range) -> Outcome<Init> {
        if self.text(range.start) != "{" {
            let value = self.expression(range)?;
            return self.whole(ty, &value);
        }
        require(self.tokens.after(range.start) == range.end, "an initialiser is malformed")?;
        let items = self.tokens.split(self.tokens.inside(range.start), ",");
        let is_string = |item: &Range| item.clone().all(|at| self.tokens.get(at).kind == Kind::Str);
        match &items[..] {
            [only] if ty.is_scalar() || ty.element().is_some_and(Type::is_int) && is_string(only) => {
                self.nested(|this| this.initializer(ty, only.clone()))
            }
            [] if ty.is_scalar() => Ok(Init::Value(Expr::int(0, ty))),
            _ => self.nested(|this| this.list(ty, items)),
        }
    }

    /// The same, with the type completed if it is an array of unknown length.
    pub(super) fn sized_initializer(&mut self, ty: &Type, range: Range) -> Outcome<(Type, Init)> {
        let init = self.initializer(ty, range)?;
        let TypeKind::Array(element, Length::Unknown) = ty.kind() else { return Ok((ty.clone(), init)) };
        let length = match &init {
            Init::List(items) => Length::Fixed(items.len() as u64),
            Init::Value(string) | Init::Length(string) => match string.ty().kind() {
                TypeKind::Array(_, length) => length.clone(),
                _ => Length::Unknown,
            },
        };
        Ok((Type::new(TypeKind::Array(element.clone(), length)), init))
    }

    /// The length that `range` gives to an array, found where possible without reading the values.
    pub(super) fn initialized_length(&mut self, ty: &Type, range: Range) -> Outcome<u64> {
        let items = self.tokens.split(self.tokens.inside(range.start), ",");
        let is_one_element = |item: &Range| match ty.element() {
            Some(element) if is_aggregate(element) => self.text(item.start) == "{",
            Some(element) if element.is_int() && self.tokens.get(item.start).kind == Kind::Str => false,
            _ => self.text(item.start) != "[",
        };
        if self.text(range.start) == "{" && items.iter().all(is_one_element) {
            return Ok(items.len() as u64);
        }
        match self.sized_initializer(ty, range)?.0.kind() {
            TypeKind::Array(_, Length::Fixed(length)) => Ok(*length),
            _ => Err("the length of an array is not known".to_owned()),
        }
    }

    fn whole(&self, ty: &Type, value: &Expr) -> Outcome<Init> {
        if ty.is_array() {
            return require(fills(ty, value), "an array is initialised from an expression")
                .map(|()| Init::Value(value.clone()));
        }
        self.convert(&self.read(value)?, ty).map(Init::Value)
    }

    fn step(&mut self, ty: &Type) -> Outcome<Step> {
        let fields = match ty.kind() {
            TypeKind::Record(record) => self.fields(record)?.to_vec(),
            TypeKind::Array(..) => Vec::new(),
            _ => return Err("a value of an unusual type is initialised in braces".to_owned()),
        };
        let fields = fields.into_iter().filter(|field| !field.name.is_empty() || field.bit_width.is_none()).collect();
        Ok(Step { ty: ty.clone(), fields, at: 0 })
    }

    fn list(&mut self, ty: &Type, items: Vec<Range>) -> Outcome<Init> {
        let (mut root, mut path) = (Some(Init::List(Vec::new())), vec![self.step(ty)?]);
        for mut item in items {
            let repeats = if matches!(self.text(item.start), "." | "[") {
                path.truncate(1);
                self.designate(&mut item, &mut path)?
            } else {
                while path.len() > 1 && path.last().is_some_and(|step| step.current().is_none()) {
                    path.pop();
                    path.last_mut().into_iter().for_each(Step::advance);
                }
                // Without its length, there is no telling where the values of an inner array end.
                let is_unsure = |step: &Step| matches!(step.ty.kind(), TypeKind::Array(_, Length::Symbolic(_)));
                require(
                    !path[1..].iter().any(|step| step.at > 0 && is_unsure(step)),
                    "an initialiser leaves out braces",
                )?;
                0
            };
            let (depth, tokens) = (path.len(), item.len());
            let init = self.item(item, &mut path)?;
            if repeats > 0 {
                let is_plain = depth == path.len() && !init.exprs().into_iter().any(constant::has_effects);
                require(is_plain, "a range of elements has an unusual initialiser")?;
                self.imply(repeats.saturating_mul(tokens + entries(&init)))?;
            }
            for init in std::iter::repeat_n(init, repeats + 1) {
                self.store(&mut root, &path, init)?;
                path.last_mut().into_iter().for_each(Step::advance);
            }
        }
        root.ok_or_else(|| EXCESS.to_owned())
    }

    /// Reads one value, and extends `path` down to the subobject that it initialises.
    fn item(&mut self, range: Range, path: &mut Vec<Step>) -> Outcome<Init> {
        let mut ty = path.last().and_then(Step::current).ok_or(EXCESS)?;
        if self.text(range.start) == "{" {
            return self.initializer(&ty, range);
        }
        let value = self.expression(range)?;
        while is_aggregate(&ty) && !fills(&ty, &value) {
            let step = self.step(&ty)?;
            ty = step.current().ok_or(EXCESS)?;
            path.push(step);
            if path.len() > MAX_DEPTH {
                return Err(Fault::TooDeep.into());
            }
        }
        self.whole(&ty, &value)
    }

    /// Follows the designators that start `item` and takes them off. Returns how many more elements a range covers.
    fn designate(&mut self, item: &mut Range, path: &mut Vec<Step>) -> Outcome<usize> {
        let mut repeats = 0;
        loop {
            let (at, Some(step)) = (item.start, path.last_mut()) else { return Err(Fault::Syntax.into()) };
            require(repeats == 0, "a range of elements has an unusual initialiser")?;
            if self.text(at) == "[" && step.ty.is_array() {
                let (inside, bad) = (self.tokens.inside(at), |_| "an index in an initialiser is out of range");
                let dots = self.tokens.find(inside.clone(), "...");
                let first = self.integer(inside.start..dots.unwrap_or(inside.end))?;
                let last = dots.map_or(Ok(first), |dots| self.integer(dots + 1..inside.end))?;
                (step.at, repeats) =
                    (u32::try_from(first).map_err(bad)? as usize, u32::try_from(last - first).map_err(bad)? as usize);
                item.start = self.tokens.after(at);
            } else {
                self.select(self.text(at + 1), path)?;
                item.start += 2;
            }
            if item.start >= item.end || !matches!(self.text(item.start), "." | "[") {
                item.start += usize::from(self.text(item.start) == "=");
                return Ok(repeats);
            }
            let inner = path.last().and_then(Step::current).ok_or(EXCESS)?;
            path.push(self.step(&inner)?);
        }
    }

    /// Moves to the member `name`, through any anonymous members.
    fn select(&mut self, name: &str, path: &mut Vec<Step>) -> Outcome<()> {
        let holds = |field: &Field| match field.ty.as_record() {
            Some(inner) if field.name.is_empty() => inner.field(name).is_some(),
            _ => *field.name == *name,
        };
        while let Some(step) = path.last_mut() {
            step.at = step.fields.iter().position(holds).ok_or_else(|| format!("there is no member '{name}'"))?;
            let field = step.fields[step.at].clone();
            if !field.name.is_empty() {
                break;
            }
            path.push(self.step(&field.ty)?);
        }
        Ok(())
    }

    fn imply(&mut self, elements: usize) -> Outcome<()> {
        self.here.implied = self.here.implied.saturating_add(elements);
        match self.here.implied {
            ..=MAX_IMPLIED_ELEMENTS => Ok(()),
            _ => Err(format!("its designators skip or repeat too many elements: the limit is {MAX_IMPLIED_ELEMENTS}")),
        }
    }

    fn store(&mut self, mut slot: &mut Option<Init>, path: &[Step], init: Init) -> Outcome<()> {
        for step in path {
            let Init::List(items) = slot.get_or_insert(Init::List(Vec::new())) else {
                return Err("an initialiser overrides a part of another".to_owned());
            };
            if step.is_union() && items.len() != step.at + 1 {
                items.clear();
            }
            self.imply(step.at.saturating_sub(items.len()))?;
            items.resize(items.len().max(step.at + 1), None);
            slot = &mut items[step.at];
        }
        *slot = Some(init);
        Ok(())
    }
}

/// How many entries the lists in `init` have.
fn entries(init: &Init) -> usize {
    match init {
        Init::List(items) => items.len() + items.iter().flatten().map(entries).sum::<usize>(),
        _ => 0,
    }
}
