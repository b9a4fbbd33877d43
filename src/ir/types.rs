//! C types. `int` has 32 bits and `long long` 64: the front end refuses other targets.

use super::Expr;
use super::var::fresh_id;
use std::cell::RefCell;
use std::cmp::Ordering;
use std::rc::Rc;

/// Conversion rank. `PlainChar` is `char`, a type of its own with the rank of `Char`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rank {
    Bool,
    PlainChar,
    Char,
    Short,
    Int,
    Long,
    LongLong,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct IntType {
    pub rank: Rank,
    pub signed: bool,
    /// Value and sign bits: 1 for `_Bool`, at most 64.
    pub bits: u32,
}

impl IntType {
    pub const fn new(rank: Rank, signed: bool, bits: u32) -> Self {
        Self { rank, signed, bits }
    }

    pub fn lowest(self) -> i128 {
        if self.signed { -(1 << (self.bits - 1)) } else { 0 }
    }

    pub fn highest(self) -> i128 {
        (1 << (self.bits - u32::from(self.signed))) - 1
    }

    pub fn holds(self, value: i128) -> bool {
        (self.lowest()..=self.highest()).contains(&value)
    }

    /// Whether every value of `other` is a value of this type.
    pub fn covers(self, other: Self) -> bool {
        self.holds(other.lowest()) && self.holds(other.highest())
    }

    /// What `value` becomes when it is converted to this type.
    pub fn wrap(self, value: i128) -> i128 {
        if self.rank == Rank::Bool {
            return i128::from(value != 0);
        }
        value.wrapping_sub(self.lowest()).rem_euclid(1 << self.bits) + self.lowest()
    }

    pub fn unsigned(self) -> Self {
        Self { signed: false, rank: if self.rank == Rank::PlainChar { Rank::Char } else { self.rank }, ..self }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum FloatKind {
    Float,
    Double,
    LongDouble,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Quals {
    pub constant: bool,
    pub volatile: bool,
    pub restrict: bool,
    pub atomic: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Length {
    Unknown,
    Fixed(u64),
    /// A constant that only the C compiler can evaluate.
    Symbolic(Expr),
    /// A variable length, evaluated where the declaration stands.
    Variable(Expr),
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Signature {
    pub result: Type,
    pub params: Vec<Type>,
    pub variadic: bool,
    /// False for `f()` and K&R definitions, whose arguments get the default promotions.
    pub prototyped: bool,
}

#[derive(Clone, Debug)]
pub struct Field {
    /// Empty for an anonymous member or padding.
    pub name: Rc<str>,
    pub ty: Type,
    pub bit_width: Option<u32>,
}

/// A struct or union, equal only to itself.
#[derive(Clone)]
pub struct Record(Rc<RecordData>);

struct RecordData {
    id: u64,
    tag: Option<Rc<str>>,
    union: bool,
    fields: RefCell<Option<Rc<[Field]>>>,
}

impl Record {
    /// An incomplete type, until [`Record::set_fields`].
    pub fn new(tag: Option<&str>, union: bool) -> Self {
        Self(Rc::new(RecordData { id: fresh_id(), tag: tag.map(Rc::from), union, fields: RefCell::new(None) }))
    }

    pub fn tag(&self) -> Option<&str> {
        self.0.tag.as_deref()
    }

    pub fn is_union(&self) -> bool {
        self.0.union
    }

    pub fn fields(&self) -> Option<Rc<[Field]>> {
        self.0.fields.borrow().clone()
    }

    pub fn set_fields(&self, fields: Vec<Field>) {
        *self.0.fields.borrow_mut() = Some(fields.into());
    }

    /// The field called `name`, also inside anonymous members.
    pub fn field(&self, name: &str) -> Option<Field> {
        self.fields()?.iter().find_map(|field| match field.ty.kind() {
            _ if &*field.name == name => Some(field.clone()),
            TypeKind::Record(inner) if field.name.is_empty() => inner.field(name),
            _ => None,
        })
    }
}

impl std::fmt::Debug for Record {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "record {}", self.tag().unwrap_or("<anonymous>"))
    }
}

/// Derives the comparisons of a type from one key.
macro_rules! compare_by {
    ($name:ty, |$this:ident| $key:expr) => {
        impl Ord for $name {
            fn cmp(&self, other: &Self) -> Ordering {
                let ours = {
                    let $this = self;
                    $key
                };
                let theirs = {
                    let $this = other;
                    $key
                };
                ours.cmp(&theirs)
            }
        }
        impl PartialOrd for $name {
            fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
                Some(self.cmp(other))
            }
        }
        impl PartialEq for $name {
            fn eq(&self, other: &Self) -> bool {
                self.cmp(other) == Ordering::Equal
            }
        }
        impl Eq for $name {}
    };
}
pub(super) use compare_by;
compare_by!(Record, |record| record.0.id);
compare_by!(Type, |ty| (&ty.kind, ty.quals));

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum TypeKind {
    Void,
    /// Also an enum, as the integer type it is compatible with.
    Int(IntType),
    Float(FloatKind),
    Complex(FloatKind),
    Pointer(Type),
    /// The qualifiers of an array sit on its element type.
    Array(Type, Length),
    Record(Record),
    Function(Signature),
    /// One machine register of the element type; a single element where C has no vectors.
    Vector(Type),
    /// A type that is only copied around, by its spelling: `__builtin_va_list`, `__int128`.
    Foreign(Rc<str>),
}

/// A qualified type. Comparisons ignore the alias.
#[derive(Clone, Debug)]
pub struct Type {
    kind: Rc<TypeKind>,
    pub quals: Quals,
    /// A file-scope spelling of the type without its qualifiers: `size_t`, `enum colour`.
    pub alias: Option<Rc<str>>,
}

impl From<IntType> for Type {
    fn from(int: IntType) -> Self {
        Self::new(TypeKind::Int(int))
    }
}

impl Type {
    pub fn new(kind: TypeKind) -> Self {
        Self { kind: Rc::new(kind), quals: Quals::default(), alias: None }
    }

    pub fn kind(&self) -> &TypeKind {
        &self.kind
    }

    pub fn void() -> Self {
        Self::new(TypeKind::Void)
    }

    pub fn int() -> Self {
        IntType::new(Rank::Int, true, 32).into()
    }

    pub fn byte() -> Self {
        IntType::new(Rank::Char, false, 8).into()
    }

    pub fn function(result: Type, params: Vec<Type>) -> Self {
        Self::new(TypeKind::Function(Signature { result, params, variadic: false, prototyped: true }))
    }

    pub fn pointer(&self) -> Self {
        Self::new(TypeKind::Pointer(self.clone()))
    }

    pub fn array(&self, length: u64) -> Self {
        Self::new(TypeKind::Array(self.clone(), Length::Fixed(length)))
    }

    pub fn with_quals(&self, quals: Quals) -> Self {
        Self { quals, ..self.clone() }
    }

    pub fn unqualified(&self) -> Self {
        self.with_quals(Quals::default())
    }

    pub fn constant(&self) -> Self {
        self.with_quals(Quals { constant: true, ..self.quals })
    }

    pub fn as_int(&self) -> Option<IntType> {
        if let TypeKind::Int(int) = self.kind() { Some(*int) } else { None }
    }

    pub fn as_record(&self) -> Option<&Record> {
        if let TypeKind::Record(record) = self.kind() { Some(record) } else { None }
    }

    pub fn pointee(&self) -> Option<&Type> {
        if let TypeKind::Pointer(to) = self.kind() { Some(to) } else { None }
    }

    pub fn element(&self) -> Option<&Type> {
        if let TypeKind::Array(element, _) = self.kind() { Some(element) } else { None }
    }

    /// The type itself, or what an array of any rank is made of.
    pub fn innermost(&self) -> &Type {
        self.element().map_or(self, Type::innermost)
    }

    /// Of a function or a pointer to one.
    pub fn signature(&self) -> Option<&Signature> {
        if let TypeKind::Function(signature) = self.pointee().unwrap_or(self).kind() { Some(signature) } else { None }
    }

    pub fn is_void(&self) -> bool {
        *self.kind() == TypeKind::Void
    }

    pub fn is_int(&self) -> bool {
        self.as_int().is_some()
    }

    /// Real or complex.
    pub fn is_floating(&self) -> bool {
        matches!(self.kind(), TypeKind::Float(_) | TypeKind::Complex(_))
    }

    pub fn is_arithmetic(&self) -> bool {
        self.is_int() || self.is_floating()
    }

    pub fn is_pointer(&self) -> bool {
        self.pointee().is_some()
    }

    pub fn is_array(&self) -> bool {
        self.element().is_some()
    }

    pub fn is_scalar(&self) -> bool {
        self.is_arithmetic() || self.is_pointer()
    }

    /// Whether an access is itself a side effect.
    pub fn is_volatile(&self) -> bool {
        match self.innermost().kind() {
            _ if self.innermost().quals.volatile || self.innermost().quals.atomic => true,
            TypeKind::Record(record) => record.fields().is_some_and(|all| all.iter().any(|f| f.ty.is_volatile())),
            _ => false,
        }
    }

    pub fn is_variably_modified(&self) -> bool {
        match self.kind() {
            TypeKind::Array(_, Length::Variable(_)) => true,
            TypeKind::Array(inner, _) | TypeKind::Pointer(inner) => inner.is_variably_modified(),
            _ => false,
        }
    }

    /// After the integer promotions.
    pub fn promoted(&self) -> Type {
        match self.as_int() {
            Some(int) if int.rank < Rank::Int => Type::int(),
            _ => self.unqualified(),
        }
    }

    /// The result of the usual arithmetic conversions.
    pub fn common(&self, other: &Type) -> Type {
        use TypeKind::{Complex, Float, Int};
        let (a, b) = (self.promoted(), other.promoted());
        match (a.kind(), b.kind()) {
            (Complex(x), Complex(y) | Float(y)) | (Float(x), Complex(y)) => Type::new(Complex(*x.max(y))),
            (Float(x), Float(y)) if x < y => b,
            (Int(_), Float(_) | Complex(_)) => b,
            (Int(x), Int(y)) if x.signed == y.signed && x.rank < y.rank => b,
            (Int(x), Int(y)) if x.signed != y.signed => {
                let (signed, unsigned) = if x.signed { (*x, *y) } else { (*y, *x) };
                if unsigned.rank >= signed.rank {
                    if x.signed { b } else { a }
                } else if signed.covers(unsigned) {
                    if x.signed { a } else { b }
                } else {
                    signed.unsigned().into()
                }
            }
            _ => a,
        }
    }
}
