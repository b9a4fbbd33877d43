//! What the user's compiler says about its target and dialect.

use super::{FloatKind, IntType, Length, Rank, Type, TypeKind};

#[derive(Clone, Debug)]
pub struct Target {
    pub char_signed: bool,
    pub long_bits: u32,
    pub pointer_bits: u32,
    pub long_double_bytes: u64,
    /// The type behind `size_t`; `ptrdiff_t` is its signed twin.
    pub size_rank: Rank,
    /// `__STDC_VERSION__`, and 0 for C89.
    pub standard: u32,
    /// Floating point is evaluated wider than its type (x87), so storing a value may change it.
    pub excess_precision: bool,
}

impl Default for Target {
    /// LP64 with a signed `char`.
    fn default() -> Self {
        Self {
            char_signed: true,
            long_bits: 64,
            pointer_bits: 64,
            long_double_bytes: 16,
            size_rank: Rank::Long,
            standard: 201710,
            excess_precision: false,
        }
    }
}

impl Target {
    /// `signed` is ignored for `_Bool` and plain `char`.
    pub fn int(&self, rank: Rank, signed: bool) -> Type {
        let (signed, bits) = match rank {
            Rank::Bool => (false, 1),
            Rank::PlainChar => (self.char_signed, 8),
            Rank::Char => (signed, 8),
            Rank::Short => (signed, 16),
            Rank::Int => (signed, 32),
            Rank::Long => (signed, self.long_bits),
            Rank::LongLong => (signed, 64),
        };
        IntType::new(rank, signed, bits).into()
    }

    /// Also serves as `uintptr_t`: the front end refuses targets where the two differ in width.
    pub fn size_t(&self) -> Type {
        self.int(self.size_rank, false)
    }

    pub fn ptrdiff_t(&self) -> Type {
        self.int(self.size_rank, true)
    }

    /// A type of 64 bits: `long` where that is wide enough, since C89 has no `long long`.
    pub fn wide(&self, signed: bool) -> Type {
        self.int(if self.long_bits == 64 { Rank::Long } else { Rank::LongLong }, signed)
    }

    /// In bytes. The layout of records is left to the C compiler.
    pub fn size_of(&self, ty: &Type) -> Option<u64> {
        let float = |kind: &FloatKind| match kind {
            FloatKind::Float => 4,
            FloatKind::Double => 8,
            FloatKind::LongDouble => self.long_double_bytes,
        };
        match ty.kind() {
            TypeKind::Int(int) => Some(u64::from(int.bits.div_ceil(8))),
            TypeKind::Float(kind) => Some(float(kind)),
            TypeKind::Complex(kind) => Some(2 * float(kind)),
            TypeKind::Pointer(_) => Some(u64::from(self.pointer_bits / 8)),
            TypeKind::Array(element, Length::Fixed(length)) => self.size_of(element)?.checked_mul(*length),
            _ => None,
        }
    }
}
