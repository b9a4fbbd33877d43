//! What the compiler provides without a declaration: forms that take types, and built-in functions.

use super::operators::bit_width;
use super::{Lowerer, Outcome, Symbol, require};
use crate::front::constant;
use crate::front::syntax::Fault;
use crate::front::tokens::Range;
use crate::ir::{Expr, ExprKind, FloatKind, Operand, Rank, Signature, Type, TypeKind};
use std::fmt::Write;

/// The result and the parameters of `__builtin_` functions, in the letters of `Lowerer::lettered`. A
/// final `.` stands for arguments that are passed as they are.
const SIGNATURES: [(&str, &str); 32] = [
    ("v", "unreachable trap abort"),
    ("vP.", "prefetch"),
    ("pPz.", "assume_aligned"),
    ("pz", "alloca malloc"),
    ("pzz", "calloc"),
    ("vp", "free"),
    ("pu", "return_address frame_address"),
    ("ppPz", "memcpy memmove"),
    ("ppiz", "memset"),
    ("iPPz", "memcmp"),
    ("zs", "strlen"),
    ("iss", "strcmp"),
    ("is.", "printf"),
    ("zPi", "object_size dynamic_object_size"),
    ("iu", "popcount parity clz ctz"),
    ("iL", "popcountl parityl clzl ctzl"),
    ("iQ", "popcountll parityll clzll ctzll"),
    ("ii", "abs ffs clrsb"),
    ("il", "ffsl clrsbl"),
    ("iq", "ffsll clrsbll"),
    ("ll", "labs"),
    ("qq", "llabs"),
    ("hh", "bswap16"),
    ("uu", "bswap32"),
    ("ww", "bswap64"),
    ("i.", "constant_p classify_type fpclassify isnan isinf isinf_sign isfinite isnormal signbit"),
    ("i.", "isgreater isgreaterequal isless islessequal islessgreater isunordered"),
    ("b.", "add_overflow sub_overflow mul_overflow"),
    ("r", "inf huge_val"),
    ("rs", "nan"),
    ("rr", "fabs sqrt floor ceil trunc round exp log log2 sin cos"),
    ("rrr", "fmin fmax copysign pow fmod"),
];

/// Whether two types that are not equal may still be compatible.
fn is_subtle(ty: &Type) -> bool {
    match ty.kind() {
        TypeKind::Pointer(to) => is_subtle(to),
        kind => matches!(kind, TypeKind::Array(..) | TypeKind::Function(_) | TypeKind::Foreign(_)),
    }
}

fn compatible(a: &Type, b: &Type) -> Outcome<bool> {
    require(a == b || !is_subtle(a) || !is_subtle(b), "it compares unusual types")?;
    let tag = |ty: &Type| ty.alias.clone().filter(|alias| alias.starts_with("enum "));
    Ok(a == b && tag(a).zip(tag(b)).is_none_or(|(a, b)| a == b))
}

impl<'a> Lowerer<'a> {
    /// `word(inside)`, where not all that is inside is an expression to evaluate.
    pub(super) fn special_form(&mut self, word: &str, inside: Range) -> Outcome<Expr> {
        let builtin = |operands, ty| Expr::new(ExprKind::Builtin(word.into(), operands), ty);
        let size_t = self.unit.target.size_t();
        match (word, &self.tokens.split(inside, ",")[..]) {
            ("sizeof", [ty]) => {
                let ty = self.type_name(ty.clone())?;
                let reused = self.here.reused.len();
                // These lengths are written here, and so are evaluated here.
                self.size_of(&ty).inspect(|_| self.here.reused.truncate(reused))
            }
            ("_Alignof" | "__alignof__", [ty]) => Ok(builtin(vec![Operand::Type(self.type_name(ty.clone())?)], size_t)),
            ("__builtin_va_arg", [list, ty]) => {
                let (list, ty) = (self.expression(list.clone())?, self.type_name(ty.clone())?);
                Ok(builtin(vec![Operand::Value(list), Operand::Type(ty.clone())], ty.unqualified()))
            }
            ("__builtin_offsetof", [ty, member]) => {
                let (ty, member) = (self.type_name(ty.clone())?, self.member_designator(member.clone())?);
                Ok(builtin(vec![Operand::Type(ty), Operand::Text(member.into())], size_t))
            }
            ("__builtin_types_compatible_p", [a, b]) => {
                let (a, b) = (self.type_name(a.clone())?, self.type_name(b.clone())?);
                Ok(i32::from(compatible(&a.unqualified(), &b.unqualified())?).into())
            }
            ("__builtin_choose_expr", [test, yes, no]) => {
                let chosen = if self.integer(test.clone())? != 0 { yes } else { no };
                self.expression(chosen.clone())
            }
            ("_Generic", [control, associations @ ..]) => self.generic(control.clone(), associations),
            _ => Err(Fault::Syntax.into()),
        }
    }

    fn member_designator(&mut self, range: Range) -> Outcome<String> {
        let mut text = String::new();
        for at in self.tokens.outer(range) {
            let _ = match self.text(at) {
                "[" => write!(text, "[{}]", self.integer(self.tokens.inside(at))?),
                word => write!(text, "{word}"),
            };
        }
        Ok(text)
    }

    fn generic(&mut self, control: Range, associations: &[Range]) -> Outcome<Expr> {
        let control = self.expression(control)?;
        require(bit_width(&control).is_none(), "it selects by the type of a bit-field")?;
        let (ty, mut matching, mut default) = (control.decayed().ty().unqualified(), Vec::new(), None);
        for range in associations {
            let colon = self.tokens.find(range.clone(), ":").ok_or(Fault::Syntax)?;
            if self.text(range.start) == "default" {
                default = Some(colon + 1..range.end);
            } else if compatible(&ty, &self.type_name(range.start..colon)?)? {
                matching.push(colon + 1..range.end);
            }
        }
        require(matching.len() <= 1, "it selects among enums")?;
        self.expression(matching.pop().or(default).ok_or("no choice of a _Generic fits")?)
    }

    pub(super) fn is_builtin(&self, at: usize) -> bool {
        let name = self.text(at);
        ["__builtin_", "__atomic_", "__sync_", "__c11_atomic_"].iter().any(|prefix| name.starts_with(prefix))
            && self.local(name).is_none()
            && !self.is_declared_before(name, at)
    }

    pub(super) fn builtin_call(&mut self, at: usize, args: Vec<Expr>) -> Outcome<Expr> {
        let name = self.text(at);
        let short = name.strip_prefix("__builtin_").unwrap_or(name);
        let result = match (short, &args[..]) {
            ("expect" | "expect_with_probability", [value, hints @ ..]) if !hints.iter().any(constant::has_effects) => {
                return self.convert(value, &self.unit.target.int(Rank::Long, true));
            }
            ("constant_p", [value]) if self.hints_are_the_librarys && self.tokens.region(at).in_main_file => {
                return Ok(i32::from(constant::is_constant(value)).into());
            }
            ("va_start" | "va_end" | "va_copy", _) => {
                let operands = args.into_iter().map(Operand::Value).collect();
                return Ok(Expr::new(ExprKind::Builtin(name.into(), operands), Type::void()));
            }
            ("tgmath", _) => {
                return self.type_generic(&args).unwrap_or_else(|| Err("no function of <tgmath.h> fits".to_owned()));
            }
            ("complex", [real, _]) => real.ty().common(&Type::new(TypeKind::Complex(FloatKind::Float))),
            _ if short == name => self.atomic_result(name, args.first()),
            _ => return self.listed_call(name, short, args),
        };
        Ok(self.call_as_is(name, result, Vec::new(), args))
    }

    /// gcc's `<tgmath.h>` lists a function for each floating type, and then the arguments.
    fn type_generic(&mut self, operands: &[Expr]) -> Option<Outcome<Expr>> {
        let params = |function: &Expr| Some(function.ty().signature()?.params.clone());
        let first = params(operands.first()?)?;
        let (functions, args) = operands.split_at(operands.len().checked_sub(first.len())?);
        let all: Vec<Vec<Type>> = functions.iter().map(params).collect::<Option<_>>()?;
        let generic: Vec<usize> =
            (0..first.len()).filter(|at| all.iter().any(|it| it.get(*at) != first.get(*at))).collect();
        let double = Type::new(TypeKind::Float(FloatKind::Double));
        let types = generic.iter().map(|at| args[*at].ty()).map(|ty| if ty.is_int() { &double } else { ty });
        let real = types.map(|ty| ty.is_floating().then(|| ty.unqualified())).reduce(|a, b| Some(a?.common(&b?)))??;
        let complex = real.common(&Type::new(TypeKind::Complex(FloatKind::Float)));
        let taking = |ty: &Type| all.iter().position(|params| params.get(generic[0]) == Some(ty));
        let chosen = &functions[taking(&real).or_else(|| taking(&complex))?];
        Some(self.call(chosen.children().first()?, args.to_vec()))
    }

    /// A call whose arguments after `params` are not converted.
    fn call_as_is(&mut self, name: &'a str, result: Type, params: Vec<Type>, args: Vec<Expr>) -> Expr {
        let variadic = args.len() > params.len();
        let signature = Signature { result, params, variadic, prototyped: true };
        let var = self.unlisted(name, Type::new(TypeKind::Function(signature)));
        self.unit.library.insert(var.clone());
        Expr::call(&var, args)
    }

    fn atomic_result(&self, name: &str, pointer: Option<&Expr>) -> Type {
        let has = |words: &[&str]| words.iter().any(|word| name.contains(word));
        let generic = matches!(name, "__atomic_load" | "__atomic_exchange");
        match pointer.and_then(|pointer| pointer.ty().pointee()) {
            _ if has(&["compare_exchange", "bool_compare", "lock_free", "atomic_test_and_set"]) => {
                self.unit.target.int(Rank::Bool, false)
            }
            Some(pointee) if !generic && !has(&["store", "clear", "release", "init"]) => pointee.unqualified(),
            _ => Type::void(),
        }
    }

    fn listed_call(&mut self, name: &'a str, short: &'a str, args: Vec<Expr>) -> Outcome<Expr> {
        let find = |name: &str| SIGNATURES.iter().find(|row| row.1.split(' ').any(|it| it == name)).map(|row| row.0);
        let suffixed = |suffix, kind| Some((find(short.strip_suffix(suffix)?).filter(|it| it.contains('r'))?, kind));
        let found = find(short).map(|letters| (letters, FloatKind::Double));
        let found = found.or(suffixed('f', FloatKind::Float)).or(suffixed('l', FloatKind::LongDouble));
        let (result, params) = match found {
            Some((letters, real)) => {
                let mut types = letters.trim_end_matches('.').chars().map(|letter| self.lettered(letter, real));
                (types.next().unwrap_or_else(Type::void), types.collect())
            }
            None => self.library_signature(short).ok_or_else(|| format!("the built-in '{name}' is not known"))?,
        };
        require(args.len() >= params.len(), "a call has the wrong number of arguments")?;
        Ok(self.call_as_is(name, result, params, args))
    }

    /// The result and the parameters of the library function `name`, if a system header declares it.
    fn library_signature(&mut self, name: &'a str) -> Option<(Type, Vec<Type>)> {
        self.outline.names.get(name).filter(|(first, _)| self.tokens.region(*first).system)?;
        let Symbol::Value(function) = self.global(name).ok()? else { return None };
        function.ty().signature().map(|signature| (signature.result.clone(), signature.params.clone()))
    }

    fn lettered(&self, letter: char, real: FloatKind) -> Type {
        let target = &self.unit.target;
        match letter {
            'v' => Type::void(),
            'b' => target.int(Rank::Bool, false),
            'h' => target.int(Rank::Short, false),
            'i' | 'u' => target.int(Rank::Int, letter == 'i'),
            'l' | 'L' => target.int(Rank::Long, letter == 'l'),
            'q' | 'Q' => target.int(Rank::LongLong, letter == 'q'),
            'w' => target.wide(false),
            'z' => target.size_t(),
            'p' => Type::void().pointer(),
            'P' => Type::void().constant().pointer(),
            's' => target.int(Rank::PlainChar, false).constant().pointer(),
            _ => Type::new(TypeKind::Float(real)),
        }
    }
}
