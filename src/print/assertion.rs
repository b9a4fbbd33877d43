//! Keeps the message of a failed `assert`, in which gcc names the function and clang gives its whole head.

use super::printer::Printer;
use super::splice::quoted;
use crate::ir::{Expr, ExprKind, Function, Layout};

impl Printer<'_> {
    /// The spelling of the last of `args`, if this is the call by which the C library reports a failed `assert`.
    pub fn asserting_function(&mut self, callee: &Expr, args: &[Expr]) -> Option<String> {
        let (true, [_, _, _, place]) = (callee.as_var()?.name() == "__assert_fail", args) else { return None };
        let innermost = std::iter::successors(Some(place), |expr| expr.children().first().copied()).last()?;
        let ExprKind::Str(name) = innermost.kind() else { return None };
        let function = self.taken.unit.function(name.trim_matches('"'))?;
        Some(format!("{}({name}, {})", self.support("FUNCTION"), quoted(&self.head_in_clang(function))))
    }

    fn head_in_clang(&self, function: &Function) -> String {
        let layout = Layout::default();
        let mut printer = Printer::for_reading(self.taken.unit, &layout);
        let params: Vec<String> = function.params.iter().map(|param| printer.type_name(param.ty())).collect();
        let params = if params.is_empty() { "void".to_owned() } else { params.join(", ") };
        let head = printer.declaration(&function.result(), &format!("{}({params})", function.name.name()));
        let words: Vec<&str> = head.split_inclusive([' ', ',', '(', ')']).collect();
        let spell = |(at, word): (usize, &&str)| {
            let next = words.get(at + 1).map_or("", |next| next.trim_end_matches([' ', ',', ')']));
            let is_bare =
                word.trim_end_matches([' ', ',', ')']) == "unsigned" && !matches!(next, "char" | "short" | "long");
            if is_bare { word.replace("unsigned", "unsigned int") } else { (*word).to_owned() }
        };
        words.iter().enumerate().map(spell).collect()
    }
}
