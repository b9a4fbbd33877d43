//! Spells vector code, as one text for every target.
//!
//! The preprocessor picks the width of a GNU vector type from the instruction set. With another
//! compiler, or no vector unit, a vector is one element and the same text is plain C.

use super::printer::Printer;
use crate::ir::{Expr, Type, TypeKind, VectorOp};

/// 32-bit NEON and AltiVec are missing because they flush subnormal numbers to zero.
pub(super) const MACROS: &str = r"#if !defined(__clang__) && !(defined(__GNUC__) && __GNUC__ >= 9)
#elif defined(__AVX512F__)
#define @VECTOR_BYTES 64
#elif defined(__AVX__)
#define @VECTOR_BYTES 32
#elif defined(__SSE2__) || defined(__VSX__) || (defined(__aarch64__) && defined(__ARM_NEON))
#define @VECTOR_BYTES 16
#endif
#if defined(__AVX512F__) || defined(__aarch64__) || defined(__powerpc__)
#define @REGISTERS 32
#else
#define @REGISTERS 16
#endif
#ifdef @VECTOR_BYTES
#define @VECTOR __attribute__((__vector_size__(@VECTOR_BYTES), __may_alias__))
#define @UNALIGNED __attribute__((__aligned__(1)))
#define @SPLAT(V, x) ((x) - __extension__(V){0})
#define @SELECT(V, M, mask, a, b) ((V)(((mask) & (M)(a)) | (~(mask) & (M)(b))))
#define @CONVERT(V, x) __builtin_convertvector(x, V)
#define @MAGNITUDE(V, M, x, bits, f) ((V)((M)(x) & (bits)))
#define @PREFETCH(p) __builtin_prefetch(p)
#else
#define @VECTOR
#define @UNALIGNED
#define @SPLAT(V, x) (x)
#define @SELECT(V, M, mask, a, b) ((mask) ? (a) : (b))
#define @CONVERT(V, x) ((V)(x))
#define @MAGNITUDE(V, M, x, bits, f) f(x)
#define @PREFETCH(p) ((void)(p))
#endif";

impl Printer<'_> {
    /// The name of the vector of `element`. With `_at` after it, it may lie at any address.
    pub fn vector_type(&mut self, element: &Type) -> String {
        self.support("VECTOR");
        let scalar = self.type_name(&Type::new(element.kind().clone()));
        let name = format!("@{}s", scalar.replace(' ', "_"));
        self.require(&format!(
            "#ifndef {name}\n#define {name} {name}\ntypedef {scalar} {name} @VECTOR;\ntypedef {scalar} {name}_at @VECTOR @UNALIGNED;\n#endif"
        ));
        name.replace('@', self.prefix)
    }

    pub(super) fn vector_operation(&mut self, op: VectorOp, args: &[Expr], result: &Type) -> String {
        self.support("VECTOR");
        let mut words: Vec<String> = args.iter().map(|arg| self.value(arg)).collect();
        let mask = |this: &mut Self, at: usize| match args[at].ty().kind() {
            TypeKind::Vector(_) => this.type_name(args[at].ty()),
            _ => this.vector_type(args[at].ty()),
        };
        let (name, types) = match op {
            VectorOp::Load => return format!("(*(const {}_at *)({}))", self.type_name(result), words[0]),
            VectorOp::Store => return format!("*({}_at *)({}) = {}", mask(self, 1), words[0], words[1]),
            VectorOp::Registers => return format!("{}REGISTERS", self.prefix),
            VectorOp::Prefetch => ("PREFETCH", vec![]),
            VectorOp::Splat => ("SPLAT", vec![self.type_name(result)]),
            VectorOp::Convert => ("CONVERT", vec![self.type_name(result)]),
            VectorOp::Select => ("SELECT", vec![self.type_name(result), mask(self, 0)]),
            VectorOp::Magnitude => ("MAGNITUDE", vec![self.type_name(result), mask(self, 1)]),
        };
        words.splice(0..0, types);
        format!("{}{name}({})", self.prefix, words.join(", "))
    }

    /// A macro for the constant expression `value`, called `name` if that is free in this rewrite.
    pub(super) fn named_constant(&mut self, name: &str, value: &Expr) -> String {
        let value = self.value(value);
        let mut free = format!("{}{name}", self.prefix);
        for number in 2.. {
            let (undefine, define) = (format!("#undef {free}\n"), format!("#define {free} ({value})"));
            match self.needs.preamble.iter().find_map(|text| text.strip_prefix(&undefine)) {
                Some(other) if other != define => free = format!("{}{name}_{number}", self.prefix),
                _ => {
                    self.require(&(undefine + &define));
                    break;
                }
            }
        }
        free
    }
}
