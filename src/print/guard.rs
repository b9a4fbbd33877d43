//! The tests that switch a rewrite off in a build for which it was not made.
//!
//! Generated code bakes in macro values, the branches that `#if` took, and the sizes of types.
//! The preprocessor tests what it can, and removes the generated code if a test fails. What only
//! the compiler can see is tested by a constant condition in front of that code.

use super::printer::Printer;
use super::splice::quoted;
use super::tidy::{each_type, layers};
use crate::ir::{Assumptions, FloatKind, Rank, Stmt, Target, Type, TypeKind};
use std::collections::BTreeSet;

/// The types that the code in `blocks` is made of, with repeats.
pub fn types<'a>(blocks: &[&'a [Stmt]]) -> Vec<&'a Type> {
    let mut all = Vec::new();
    blocks.iter().for_each(|block| each_type(block, &mut |ty| all.extend(layers(ty).filter(|ty| ty.is_arithmetic()))));
    all
}

/// Conditions on the target and the dialect, for code that uses `types`.
pub fn target_conditions(target: &Target, types: &[&Type], assumptions: &Assumptions) -> Vec<String> {
    let uses = |test: &dyn Fn(&TypeKind) -> bool| types.iter().any(|ty| test(ty.kind()));
    let mut conditions = vec![format!(
        "defined(__SIZEOF_LONG__) && __SIZEOF_INT__ == 4 && __SIZEOF_LONG__ == {} && __SIZEOF_POINTER__ == {}",
        target.long_bits / 8,
        target.pointer_bits / 8
    )];
    if target.standard >= 199_901 {
        conditions.push("defined(__STDC_VERSION__)".to_owned());
    }
    if assumptions.plain_char || uses(&|kind| matches!(kind, TypeKind::Int(int) if int.rank == Rank::PlainChar)) {
        conditions.push(format!("{}defined(__CHAR_UNSIGNED__)", if target.char_signed { "!" } else { "" }));
    }
    if uses(&|kind| matches!(kind, TypeKind::Float(FloatKind::LongDouble) | TypeKind::Complex(FloatKind::LongDouble))) {
        let size = target.long_double_bytes;
        conditions.push(format!("(!defined(__SIZEOF_LONG_DOUBLE__) || __SIZEOF_LONG_DOUBLE__ == {size})"));
    }
    if !target.excess_precision && uses(&|kind| matches!(kind, TypeKind::Float(_) | TypeKind::Complex(_))) {
        // 16 differs from 0 only for _Float16.
        conditions.push("(!defined(__FLT_EVAL_METHOD__) || __FLT_EVAL_METHOD__ % 16 == 0)".to_owned());
    }
    conditions
}

/// Directives that define `flag` if all of `plain` and then each of `conditions` hold. One that
/// is more than a test for a macro gets an `#if` of its own, since it may not even parse unless
/// those before it hold.
pub fn define_if(flag: &str, plain: Vec<String>, conditions: &[String]) -> String {
    let mut levels = vec![plain];
    for condition in conditions {
        let name = condition.trim_start_matches('!').strip_prefix("defined(").and_then(|rest| rest.strip_suffix(')'));
        let is_plain = name.is_some_and(|name| !name.contains(['(', ' ']));
        match levels.last_mut() {
            Some(level) if is_plain => level.push(condition.clone()),
            _ => levels.extend([vec![condition.clone()], Vec::new()]),
        }
    }
    levels.retain(|level| !level.is_empty());
    let test = |level: &Vec<String>| match level.as_slice() {
        [only] => format!("#if {only}\n"),
        _ => format!("#if {}\n", super::wrap::pieces(&level.join(" && "), 8).join(" \\\n    ")),
    };
    format!("{}#define {flag}\n{}", levels.iter().map(test).collect::<String>(), "#endif\n".repeat(levels.len()))
}

impl Printer<'_> {
    /// Definitions and conditions by which the preprocessor sees that a `-D` names another type. The
    /// new code might not compile with that, so a constant condition would come too late.
    pub fn first_word_conditions(&mut self, assumptions: &Assumptions) -> (String, Vec<String>) {
        let (mut markers, mut conditions) = (String::new(), Vec::new());
        for (name, expansion) in &assumptions.expansions {
            let word = expansion.split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap_or_default();
            if !self.is_c89() && !name.contains('(') && word.starts_with(|c: char| !c.is_ascii_digit()) {
                let marker = format!("{}IS_{name}_", self.prefix);
                markers.extend(["#define ", &marker, word, " ~, 1,\n"]);
                conditions.push(format!("{}({marker}, {name})", self.support("STARTS")));
            }
        }
        (markers, conditions)
    }

    /// The conditions that are constant but beyond the preprocessor.
    pub fn constant_conditions(&mut self, types: &[&Type], assumptions: &Assumptions) -> BTreeSet<String> {
        let mut conditions = BTreeSet::new();
        for (usage, expansion) in &assumptions.expansions {
            conditions.insert(format!("{}(({usage}), {})", self.support("EXPANDS"), quoted(&format!("({expansion})"))));
        }
        for ty in types {
            let alias = ty
                .alias
                .as_deref()
                .filter(|alias| assumptions.varying_types.contains(*alias) && self.is_visible(alias));
            if let (Some(alias), Some(size)) = (alias, self.taken.unit.target.size_of(ty)) {
                conditions.insert(format!("sizeof({alias}) == {size}"));
                conditions
                    .extend(ty.as_int().map(|int| format!("({alias})-1 {} 0", if int.signed { "<" } else { ">" })));
            }
        }
        conditions
    }
}
