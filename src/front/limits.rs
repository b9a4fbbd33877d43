//! Bounds that keep time, memory and stack small on any input.

/// The largest file, before and after preprocessing, in bytes.
pub const MAX_BYTES: usize = 64 << 20;
/// The most tokens in a unit.
pub const MAX_TOKENS: usize = 8_000_000;
/// How deep statements, expressions and declarations may nest, all counted together.
pub const MAX_DEPTH: usize = 2000;
/// The most pointers, arrays, functions and parameters that one type may be made of.
pub const MAX_TYPE_PARTS: usize = 1024;
/// The most fields of a struct or union, with those of the structs and unions inside it.
pub const MAX_FIELDS: usize = 1 << 16;
/// The most elements that designators may skip or repeat in one definition.
pub const MAX_IMPLIED_ELEMENTS: usize = 1 << 17;
