//! What the compiler's flags change in the meaning of C, where no predefined macro shows it.
//!
//! The passes reason in standard C. Where a flag defines more than that, or lets more be observed,
//! the functions that it touches are left alone.

use crate::analysis::Program;
use crate::ir::{BinOp, Expr, ExprKind, FloatKind, Function, Refusal, TypeKind, Unit, Update, any_expr};

/// The departures from standard C. The default has none.
#[derive(Clone, Debug, Default)]
pub struct Dialect {
    /// Why no function may be rewritten.
    pub forbids_all: Option<String>,
    /// Why no function that computes in floating point may be.
    pub forbids_floating: Option<String>,
    /// No function of the C library need do what the standard says.
    pub no_builtins: bool,
    /// These need not.
    pub not_builtin: Vec<String>,
    pub interposition: Interposition,
    /// The compiler inlines recursions, and then cancels a conversion to `float` against the one back.
    pub drops_roundings: bool,
    /// The compiler was told not to fuse a product with a sum, and was seen to do it where [`multiplies_complex`] holds.
    pub fuses_regardless: bool,
}

/// Which functions with external linkage the dynamic linker may replace, as far as the compiler allows for it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Interposition {
    #[default]
    None,
    /// Those that have a visibility of their own.
    Marked,
    All,
}

impl Dialect {
    /// Makes the library functions that are not built in as unknown as any other declared function.
    pub fn restrict_library(&self, unit: &mut Unit) {
        let is_standard = |name: &str| !self.no_builtins && !self.not_builtin.iter().any(|listed| listed == name);
        unit.library.retain(|function| function.name().starts_with("__") || is_standard(function.name()));
    }

    /// Whether a rewrite of `function`, which may have copied whatever that calls, keeps its meaning.
    pub fn permits(&self, program: &Program, function: &Function) -> Result<(), Refusal> {
        if let Some(reason) = &self.forbids_all {
            return Err(Refusal::new(0, reason));
        }
        // Which roundings are lost changes with any other code in the file, so the user could not compare results.
        if self.drops_roundings
            && let Some(miscompiled) = program.unit.functions.iter().find(|other| passes_rounded_float(program, other))
        {
            let name = miscompiled.name.name();
            let reason = format!(
                "at -O3 gcc 12 can miscompile the float arguments of '{name}' as it is written, and any rewrite \
                 of this file would change how; compile with -fno-tree-slp-vectorize"
            );
            return Err(Refusal::new(0, reason));
        }
        if self.fuses_regardless && multiplies_complex(program, function) {
            let reason = "gcc 12 fuses complex products here in spite of -ffp-contract=off, and a rewrite would \
                          change where; compile with -fno-tree-vectorize";
            return Err(Refusal::new(0, reason));
        }
        if self.forbids_floating.is_none() && self.interposition == Interposition::None {
            return Ok(());
        }
        for reached in reachable(program, function) {
            if let Some(reason) = &self.forbids_floating
                && any_expr(&reached.body, &mut |expr| expr.ty().is_floating())
            {
                return Err(Refusal::new(0, reason));
            }
            // Compilers bind a function's calls of itself directly.
            if reached.name != function.name && self.may_replace(reached) {
                let name = reached.name.name();
                let reason = format!(
                    "in a shared library another '{name}' may replace the one it calls; \
                     make '{name}' static, or compile with -fno-semantic-interposition"
                );
                return Err(Refusal::new(0, reason));
            }
        }
        Ok(())
    }

    fn may_replace(&self, function: &Function) -> bool {
        let is_exported = match self.interposition {
            Interposition::None => false,
            Interposition::Marked => function.attributes.iter().any(|name| &**name == "visibility"),
            Interposition::All => true,
        };
        is_exported && !function.is_static && !function.is_inline
    }
}

/// Whether `function` multiplies complex numbers, or may: it both adds and subtracts floating products.
pub fn multiplies_complex(program: &Program, function: &Function) -> bool {
    let is_product = |expr: &Expr| expr.ty().is_floating() && matches!(expr.kind(), ExprKind::Binary(BinOp::Mul, ..));
    let (mut adds, mut subtracts) = (false, false);
    let mut decides = |expr: &Expr| {
        let (ExprKind::Binary(op, ..) | ExprKind::Update(Update { op, .. })) = expr.kind() else { return false };
        let combines = |wanted| *op == wanted && expr.children().into_iter().any(is_product);
        (adds, subtracts) = (adds || combines(BinOp::Add), subtracts || combines(BinOp::Sub));
        adds && subtracts || *op == BinOp::Mul && matches!(expr.ty().kind(), TypeKind::Complex(_))
    };
    reachable(program, function).any(|reached| any_expr(&reached.body, &mut decides))
}

/// Whether `function` rounds a `double` to the `float` that it passes to itself, and widens that again.
fn passes_rounded_float(program: &Program, function: &Function) -> bool {
    let converted = |expr: &Expr, from, to| match expr.kind() {
        ExprKind::Cast(value) if *expr.ty().kind() == TypeKind::Float(to) => {
            (*value.ty().kind() == TypeKind::Float(from)).then(|| value.clone())
        }
        _ => None,
    };
    let is_param = |value: Expr| value.as_var().is_some_and(|var| function.params.contains(var));
    let mut widens = |expr: &Expr| converted(expr, FloatKind::Float, FloatKind::Double).is_some_and(is_param);
    let rounds = |arg: &Expr| converted(arg, FloatKind::Double, FloatKind::Float).is_some();
    let mut passes =
        |expr: &Expr| expr.as_call().is_some_and(|(callee, args)| *callee == function.name && args.iter().any(rounds));
    program.is_recursive(&function.name)
        && any_expr(&function.body, &mut passes)
        && any_expr(&function.body, &mut widens)
}

/// `function` and the definitions that it calls, directly or not.
fn reachable<'a>(program: &Program<'a>, function: &Function) -> impl Iterator<Item = &'a Function> {
    program.reached(&function.name).filter_map(|name| program.function(name))
}
