//! Spells types, declarations and the definitions of structs.

use super::names::Avoid;
use super::printer::Printer;
use crate::ir::{FloatKind, IntType, Length, Quals, Rank, Record, Signature, Type, TypeKind};

fn integer(int: IntType) -> &'static str {
    let (signed, unsigned) = match int.rank {
        Rank::Bool => ("_Bool", "_Bool"),
        Rank::PlainChar => ("char", "char"),
        Rank::Char => ("signed char", "unsigned char"),
        Rank::Short => ("short", "unsigned short"),
        Rank::Int => ("int", "unsigned"),
        Rank::Long => ("long", "unsigned long"),
        Rank::LongLong => ("long long", "unsigned long long"),
    };
    if int.signed { signed } else { unsigned }
}

fn floating(kind: FloatKind) -> &'static str {
    match kind {
        FloatKind::Float => "float",
        FloatKind::Double => "double",
        FloatKind::LongDouble => "long double",
    }
}

fn keyword(record: &Record) -> &'static str {
    if record.is_union() { "union" } else { "struct" }
}

impl Printer<'_> {
    pub fn type_name(&mut self, ty: &Type) -> String {
        self.declaration(ty, "")
    }

    /// Declares `declarator`, which may be empty, to have type `ty`.
    pub fn declaration(&mut self, ty: &Type, declarator: &str) -> String {
        let suffixed = |suffix: String| {
            if declarator.starts_with('*') {
                format!("({declarator}){suffix}")
            } else {
                format!("{declarator}{suffix}")
            }
        };
        let specifier = match (self.alias(ty), ty.kind()) {
            (Some(alias), _) => alias.to_owned(),
            (_, TypeKind::Pointer(to)) => {
                let pointer = format!("*{}{declarator}", self.qualifiers(ty.quals));
                return self.declaration(to, pointer.trim_end());
            }
            (_, TypeKind::Array(element, length)) => {
                let length = self.length(length);
                return self.declaration(element, &suffixed(format!("[{length}]")));
            }
            (_, TypeKind::Function(signature)) => {
                let params = self.parameter_types(signature);
                return self.declaration(&signature.result, &suffixed(format!("({params})")));
            }
            (_, TypeKind::Void) => "void".to_owned(),
            (_, TypeKind::Int(int)) => integer(*int).to_owned(),
            (_, TypeKind::Float(kind)) => floating(*kind).to_owned(),
            (_, TypeKind::Complex(kind)) => format!("{} _Complex", floating(*kind)),
            (_, TypeKind::Record(record)) => self.record_name(record),
            (_, TypeKind::Vector(element)) => self.vector_type(element),
            (_, TypeKind::Foreign(spelling)) => spelling.to_string(),
        };
        format!("{}{specifier} {declarator}", self.qualifiers(ty.quals)).trim_end().to_owned()
    }

    fn alias<'t>(&self, ty: &'t Type) -> Option<&'t str> {
        let qualified_elements = ty.is_array() && ty.innermost().quals != Quals::default();
        ty.alias.as_deref().filter(|alias| self.is_visible(alias) && !qualified_elements)
    }

    fn qualifiers(&mut self, quals: Quals) -> String {
        let words = [(quals.constant, "const "), (quals.volatile, "volatile "), (quals.atomic, "_Atomic ")];
        let mut text: String = words.iter().filter(|(present, _)| *present).map(|(_, word)| *word).collect();
        if quals.restrict {
            text += &if self.is_c89() { self.support("RESTRICT") + " " } else { "restrict ".to_owned() };
        }
        text
    }

    fn length(&mut self, length: &Length) -> String {
        match length {
            Length::Unknown => String::new(),
            Length::Fixed(count) => count.to_string(),
            Length::Symbolic(count) | Length::Variable(count) => self.value(count),
        }
    }

    fn parameter_types(&mut self, signature: &Signature) -> String {
        if !signature.prototyped {
            return String::new();
        }
        let mut params: Vec<String> = signature.params.iter().map(|param| self.type_name(param)).collect();
        if signature.variadic {
            params.push("...".to_owned());
        }
        if params.is_empty() { "void".to_owned() } else { params.join(", ") }
    }

    fn record_name(&mut self, record: &Record) -> String {
        if let Some(tag) = self.tags.get(record) {
            return format!("{} {tag}", keyword(record));
        }
        let name = format!("{} {}", keyword(record), record.tag().unwrap_or("{...}"));
        if !self.is_visible(&name) {
            self.fail(format!("the type '{name}' has no name where the new code would stand"));
        }
        name
    }

    /// Gives `record` a tag of its own for the rest of the current scope.
    pub fn bind_tag(&mut self, record: &Record) {
        let tag = self.names.fresh(record.tag().unwrap_or("record"), self.taken, Avoid::Everything);
        self.tags.insert(record.clone(), tag);
    }

    pub fn define_record(&mut self, record: &Record) {
        let name = self.record_name(record);
        if record.fields().is_none() {
            return self.line(&format!("{name};"));
        }
        self.fields(&name, record);
    }

    fn fields(&mut self, opening: &str, record: &Record) {
        self.line(&format!("{opening} {{"));
        self.depth += 1;
        for field in record.fields().iter().flat_map(|fields| fields.iter()) {
            match field.ty.as_record() {
                Some(inner) if field.name.is_empty() => self.fields(keyword(inner), inner),
                _ => {
                    let width = field.bit_width.map_or_else(String::new, |width| format!(" : {width}"));
                    let declaration = self.declaration(&field.ty, &field.name);
                    self.line(&format!("{declaration}{width};"));
                }
            }
        }
        self.depth -= 1;
        self.line("};");
    }
}
