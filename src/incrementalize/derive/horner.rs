//! Sees a step as one of Horner's rule, which is linear in the terms although it is no reduction.
//!
//! ```text
//! h = h * 31 + s[k]          h = (h * 256 + s[k]) % 101          h = (h + a[k]) % 1000003
//! ```
//!
//! The first is exact modulo 2^n. With a remainder it is exact for as long as the dividend neither
//! wraps nor goes negative, which the rewritten loop tests term by term.

use crate::analysis::Poly;
use crate::analysis::symbolic::State;
use crate::incrementalize::Context;
use crate::incrementalize::exprs::{bits, mentions_any, residue, unsigned};
use crate::incrementalize::shape::Site;
use crate::ir::{BinOp, Expr, ExprKind, Var};

pub struct Horner {
    pub var: Var,
    /// Unsigned, as is the term.
    pub base: Expr,
    pub term: Expr,
    /// With the largest term that is safe.
    pub modulus: Option<(i128, i128)>,
}

pub fn horner(site: &Site, cx: &Context) -> Option<Horner> {
    let ([var], mut run) = (site.state.as_slice(), State::default()) else { return None };
    run.run(&site.body, &cx.frame.addressed).ok()?;
    let (new, own) = (run.values.get(var)?, var.ty().as_int().filter(|int| int.bits > 1)?);
    let unconverted = if let ExprKind::Cast(from) = new.kind() { from } else { new };
    let (step, modulus) = match unconverted.kind() {
        ExprKind::Binary(BinOp::Rem, dividend, by) => {
            (dividend, Some(by.as_int().filter(|by| (2..=1 << 32).contains(by) && own.holds(by - 1))?))
        }
        _ => (new, None),
    };
    let (ty, (base, term)) = (unsigned(step.ty()), residue(step).linear_in(&var.expr())?);
    let modulus = match modulus {
        Some(modulus) => {
            let grown = (modulus - 1).checked_mul(base.as_constant().filter(|base| (1..1 << 32).contains(base))?)?;
            Some((modulus, Some(step.ty().as_int()?.highest() - grown).filter(|most| *most > 0)?))
        }
        None => None,
    };
    let value = |poly: &Poly| poly.to_expr(&ty).filter(|value| !mentions_any(value, &site.own()));
    let base = value(&base).filter(|base| !base.mentions(&site.span.index) && base.as_int() != Some(0))?;
    (bits(&ty) >= own.bits || modulus.is_some()).then_some(Horner {
        var: var.clone(),
        base,
        term: value(&term)?,
        modulus,
    })
}
