//! Structs, unions and enums.

use super::declarators::weight;
use super::specifiers::changes_type;
use super::{Lowerer, Outcome, Symbol, require};
use crate::front::constant;
use crate::front::limits::{MAX_FIELDS, MAX_TYPE_PARTS};
use crate::front::tokens::Range;
use crate::ir::{Expr, Field, Rank, Record, StmtKind, Type, TypeKind};
use std::rc::Rc;

impl<'a> Lowerer<'a> {
    /// The tag after the keyword at `keyword`, and the index of the `{` if a definition follows.
    fn tag_and_body(&self, keyword: usize) -> (Option<&'a str>, Option<usize>) {
        let tag = self.tokens.is_name(keyword + 1).then(|| self.text(keyword + 1));
        let body = keyword + 1 + usize::from(tag.is_some());
        (tag, (self.text(body) == "{").then_some(body))
    }

    /// The type that the `struct`, `union` or `enum` at `keyword` names or defines.
    pub(super) fn tagged(&mut self, keyword: usize) -> Outcome<Type> {
        let (tag, body) = self.tag_and_body(keyword);
        let listed = tag.and_then(|tag| self.outline.tags.get(tag)).filter(|listed| listed.first <= keyword);
        let local = tag.and_then(|tag| self.here.scopes.iter().rev().find_map(|scope| scope.tags.get(tag)));
        match (body, local, listed) {
            (Some(_), ..) if self.here.scopes.is_empty() => self.file_tagged(keyword),
            (None, Some(local), _) => Ok(local.clone()),
            (None, None, Some(listed)) => self.file_tagged(listed.definition.unwrap_or(listed.first)),
            _ => self.nested(|this| this.local_tagged(keyword)),
        }
    }

    fn file_tagged(&mut self, keyword: usize) -> Outcome<Type> {
        if let Some(known) = self.file.tagged.get(&keyword) {
            return known.clone();
        }
        let (tag, body) = self.tag_and_body(keyword);
        let ty = if self.text(keyword) == "enum" {
            self.file.tagged.insert(keyword, Err("an enum is used in its own definition".to_owned()));
            self.at_file_scope(|this| this.enumeration(keyword)).map(|mut ty| {
                ty.alias = tag.map(|tag| format!("enum {tag}").into());
                ty
            })
        } else {
            let record = Record::new(tag, self.text(keyword) == "union");
            self.file.unread.extend(body.map(|body| (record.clone(), body)));
            Ok(Type::new(TypeKind::Record(record)))
        };
        self.file.tagged.insert(keyword, ty.clone());
        ty
    }

    fn local_tagged(&mut self, keyword: usize) -> Outcome<Type> {
        let (tag, body) = self.tag_and_body(keyword);
        let declared = self.here.scopes.last().zip(tag).and_then(|(scope, tag)| scope.tags.get(tag));
        let ty = match declared.cloned() {
            _ if self.text(keyword) == "enum" => self.enumeration(keyword)?,
            Some(declared) => declared,
            None => Type::new(TypeKind::Record(Record::new(tag, self.text(keyword) == "union"))),
        };
        if let (Some(scope), Some(tag)) = (self.here.scopes.last_mut(), tag) {
            scope.tags.insert(tag, ty.clone());
        }
        if let (Some(record), Some(body)) = (ty.as_record(), body) {
            self.read_fields(record, body)?;
            self.emit(StmtKind::Define(record.clone()));
        }
        Ok(ty)
    }

    /// Reads the fields of `record`, if it has a definition that was put off.
    pub(super) fn complete(&mut self, record: &Record) -> Outcome<()> {
        if let Some(body) = self.file.unread.remove(record)
            && let Err(reason) = self.at_file_scope(|this| this.read_fields(record, body))
        {
            self.file.sizes.insert(record.clone(), Err(reason));
        }
        self.file.sizes.get(record).map_or(Ok(()), |size| size.clone().map(drop))
    }

    pub(super) fn fields(&mut self, record: &Record) -> Outcome<Rc<[Field]>> {
        self.complete(record)?;
        record.fields().ok_or_else(|| format!("the type '{}' is incomplete", record.tag().unwrap_or("struct")))
    }

    fn read_fields(&mut self, record: &Record, body: usize) -> Outcome<()> {
        let mut fields = Vec::new();
        for range in self.tokens.split(self.tokens.inside(body), ";") {
            if !range.is_empty() && self.text(range.start) != "_Static_assert" {
                self.members(range, &mut fields)?;
            }
        }
        let mut size = fields.len();
        for inner in fields.iter().filter_map(|field| field.ty.innermost().as_record()) {
            self.fields(inner)?;
            size += self.file.sizes[inner].clone()?;
        }
        require(size <= MAX_FIELDS, &format!("a struct is too large: the limit is {MAX_FIELDS} fields"))?;
        require(record.fields().is_none(), "a struct is defined twice")?;
        record.set_fields(fields);
        self.file.sizes.insert(record.clone(), Ok(size));
        Ok(())
    }

    /// One declaration inside a struct.
    fn members(&mut self, range: Range, fields: &mut Vec<Field>) -> Outcome<()> {
        require(!self.tokens.attributes(range.clone()).into_iter().any(changes_type), "an attribute changes a type")?;
        let end = self.specifiers_end(range.start).min(range.end);
        let base = self.specifiers(range.start..end)?.ty;
        if let (true, Some(record)) = (end == range.end, base.as_record()) {
            // With a tag or a typedef it is a member under -fms-extensions only.
            require(record.tag().is_none() && base.alias.is_none(), "a member of a struct has no name")?;
            fields.push(Field { name: "".into(), ty: base.clone(), bit_width: None });
        }
        for part in self.tokens.split(end..range.end, ",") {
            let colon = self.tokens.find(part.clone(), ":");
            let declared = self.declarator(base.clone(), part.start..colon.unwrap_or(part.end))?;
            require(!declared.ty.is_variably_modified(), "a member of a struct has a variable length")?;
            let width = colon.map(|colon| self.integer(colon + 1..part.end)).transpose()?;
            let bit_width = width.map(u32::try_from).transpose().map_err(|_| "a bit-field has no valid width")?;
            require(bit_width.is_none() || declared.ty.is_int(), "a bit-field has an unusual type")?;
            fields.push(Field { name: declared.name.unwrap_or_default().into(), ty: declared.ty, bit_width });
        }
        Ok(())
    }

    /// Declares the enumerators, and gives the integer type that gcc and clang choose for them.
    fn enumeration(&mut self, keyword: usize) -> Outcome<Type> {
        let body = self.tag_and_body(keyword).1.ok_or("an enum is incomplete")?;
        let (mut next, mut values) = (Expr::from(0), Vec::new());
        let fits = |ty: &Type, value| ty.as_int().is_some_and(|int| int.holds(value));
        for part in self.tokens.split(self.tokens.inside(body), ",") {
            let given = if self.text(part.start + 1) == "=" { self.value(part.start + 2..part.end)? } else { next };
            let value = constant::value(&given, &self.unit.target);
            let constant = match value {
                Some(value) if fits(&Type::int(), value) => Expr::int(value, &Type::int()),
                Some(value) => Expr::int(value, given.ty()),
                None => given.cast(&Type::int()),
            };
            let is_simple = given.ty().is_int() && weight(&constant) <= MAX_TYPE_PARTS;
            require(is_simple && constant::is_constant(&constant), "the value of an enumerator is not known")?;
            next = value.map_or_else(|| &constant + 1, |value| Expr::int(value + 1, &self.unit.target.wide(true)));
            values.push((self.text(part.start), value));
            self.bind(self.text(part.start), Symbol::Value(constant));
        }
        let Some(known) = values.iter().map(|(_, value)| *value).collect::<Option<Vec<_>>>() else {
            return match self.text(self.tokens.after(body)) {
                ";" if body == keyword + 1 => Ok(Type::int()),
                _ => Err("the type of an enum depends on the layout of a struct".to_owned()),
            };
        };
        let attributes = self.tokens.attributes(keyword..self.tokens.after(body));
        require(!attributes.iter().copied().any(changes_type), "an attribute changes a type")?;
        let packed = attributes.contains(&"packed") || self.tokens.macros.has_short_enums();
        let ranks = [Rank::Char, Rank::Short, Rank::Int, Rank::Long, Rank::LongLong].into_iter();
        let signed = known.iter().any(|value| *value < 0);
        let mut types = ranks.skip(if packed { 0 } else { 2 }).map(|rank| self.unit.target.int(rank, signed));
        let ty = types.find(|ty| known.iter().all(|value| fits(ty, *value))).ok_or("an enum is too wide")?;
        for ((name, _), value) in values.into_iter().zip(known).filter(|(_, value)| !fits(&Type::int(), *value)) {
            self.bind(name, Symbol::Value(Expr::int(value, &ty)));
        }
        Ok(ty)
    }
}
