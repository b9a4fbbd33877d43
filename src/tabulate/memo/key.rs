//! A call's arguments as 64-bit words that are equal only if the arguments are.

use crate::ir::{Expr, FloatKind, Length, Rank, Stmt, Target, Type, TypeKind, Var, size_of};
use crate::tabulate::code::{self, Output};
use crate::tabulate::dependent::dependent_keys;
use crate::tabulate::limits;
use crate::tabulate::recurrence::Recurrence;
use std::collections::{BTreeMap, BTreeSet};

/// The integers, pointers, floats and doubles that `value` consists of, if that is all.
fn scalars(value: &Expr) -> Option<Vec<Expr>> {
    let parts: Vec<Option<Expr>> = match value.ty().kind() {
        TypeKind::Int(_) | TypeKind::Pointer(_) | TypeKind::Float(FloatKind::Float | FloatKind::Double) => {
            return Some(vec![value.clone()]);
        }
        TypeKind::Record(record) if !record.is_union() => {
            record.fields()?.iter().map(|field| value.member(&field.name).filter(|_| !field.name.is_empty())).collect()
        }
        TypeKind::Array(_, Length::Fixed(length)) if *length <= limits::MAX_KEY_WORDS as u64 => {
            (0..*length).map(|at| Some(value.index(at as i32))).collect()
        }
        _ => return None,
    };
    parts.into_iter().try_fold(Vec::new(), |all, part| Some([all, scalars(&part?)?].concat()))
}

/// How many words `key` takes, if it can be part of a key.
pub fn word_count(key: &Var) -> Option<usize> {
    scalars(&key.expr()).map(|all| all.len())
}

pub struct Keys {
    pub words: usize,
    /// The first word says which member is called.
    tagged: bool,
    /// The positions of the keys that the others determine.
    dependent: BTreeSet<usize>,
    /// For each floating type, the function that gives a value's bits.
    bits: BTreeMap<Type, Var>,
    target: Target,
}

impl Keys {
    pub fn new(recurrence: &Recurrence, out: &mut Output) -> Self {
        let stored: Vec<_> =
            recurrence.members.iter().enumerate().filter(|(at, _)| !recurrence.is_inner_loop(*at)).collect();
        let (target, tagged) = (&recurrence.target, stored.len() > 1);
        let (mut bits, mut words) = (BTreeMap::new(), 1);
        let dependent: BTreeSet<_> = dependent_keys(recurrence).into_keys().collect();
        for (_, member) in stored {
            let all: Vec<_> = member.keys.iter().filter_map(|key| scalars(&key.expr())).flatten().collect();
            words = words.max(all.len() - dependent.len() + usize::from(tagged));
            for ty in all.iter().map(|scalar| scalar.ty().unqualified()).filter(Type::is_floating) {
                bits.entry(ty.clone()).or_insert_with(|| bits_of(recurrence.name(), &ty, target, out));
            }
        }
        Self { words, tagged, dependent, bits, target: target.clone() }
    }

    pub fn of(&self, member: usize, args: &[Expr]) -> Vec<Expr> {
        let word = |scalar: Expr| match self.bits.get(&scalar.ty().unqualified()) {
            Some(bits) => Expr::call(bits, [scalar]),
            None if scalar.ty().is_pointer() => scalar.cast(&self.target.size_t()),
            None => scalar,
        };
        let tag = self.tagged.then(|| Expr::from(member as i32));
        let args = args.iter().enumerate().filter(|(at, _)| !self.dependent.contains(at)).map(|(_, arg)| arg);
        let mut all: Vec<_> = tag.into_iter().chain(args.filter_map(scalars).flatten().map(word)).collect();
        all.resize(self.words, 0.into());
        all
    }
}

fn bits_of(name: &str, ty: &Type, target: &Target, out: &mut Output) -> Var {
    let word = if target.size_of(ty) == Some(4) { target.int(Rank::Int, false) } else { target.wide(false) };
    let (value, bits) = (Var::local("value", ty), Var::local("bits", &word));
    let copy = code::copy_bytes(bits.expr().address(), value.expr().address(), size_of(target, &word), target);
    let body = vec![Stmt::declare(&bits), copy, code::ret(&bits)];
    out.define(&format!("{name}_bits"), &word, vec![value], body, "The bits of an argument.")
}
