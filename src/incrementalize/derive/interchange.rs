//! Turns a reduction over a box inside out, so that its inner range is the one that moves.
//!
//! ```text
//! ⊕ over y of (c(y) ? ⊕ over x of t(y, x) : identity)    =    ⊕ over x of ⊕ over y of (c(y) ? t(y, x) : identity)
//! ```

use crate::incrementalize::exprs::{bits, mentions_any, total, with};
use crate::incrementalize::shape::{Fold, Known, Reduction, Span};
use crate::ir::{Expr, ExprKind, conjuncts};
use std::collections::BTreeSet;

/// The inner range, which all reductions must share, and the reductions over it.
pub fn interchange(outer: &Span, all: &[Reduction], known: &Known) -> Option<(Span, Vec<Reduction>)> {
    let folds = all.iter().map(|reduction| inner_fold(&reduction.term, reduction)).collect::<Option<Vec<_>>>()?;
    let (inner, always) = folds.first().map(|(fold, always)| (&fold.span, *always))?;
    let indices = BTreeSet::from([outer.index.clone()]);
    if inner.exprs().iter().any(|end| mentions_any(end, &indices) || Fold::is_in(end)) {
        return None;
    }
    // The user's loop may never reach an inner range that stands under a condition.
    let is_safe = |end: &&Expr| always || (known.cx.is_stable(end) && total(end, &mut |_| None).is_some());
    if !inner.exprs().iter().all(is_safe) {
        return None;
    }
    let mut span =
        inner.map(&mut |end| if always { end.clone() } else { total(end, &mut |_| None).unwrap_or(end.clone()) });
    span.entered = Expr::all([conjuncts(&outer.entered), conjuncts(&span.entered)].concat());
    let turn = |(reduction, (fold, _)): (&Reduction, &(Fold, bool))| {
        let shared = fold.span.exprs() == inner.exprs() && fold.span.step == inner.step;
        let term = with(&fold.term, &fold.span.index, &inner.index.expr());
        let turned = Fold { span: Span { entered: 1.into(), ..outer.clone() }, term, exact: false, ..fold.clone() };
        shared.then(|| Reduction { term: turned.expr(), ..reduction.clone() })
    };
    Some((span, all.iter().zip(&folds).map(turn).collect::<Option<_>>()?))
}

/// `term` as a fold that starts from the identity, and whether no condition stood around it.
fn inner_fold(term: &Expr, reduction: &Reduction) -> Option<(Fold, bool)> {
    let monoid = &reduction.monoid;
    match term.kind() {
        ExprKind::Cond(condition, yes, no) => {
            let is_yes = *no == monoid.identity();
            let (fold, _) = (is_yes || *yes == monoid.identity())
                .then(|| inner_fold(if is_yes { yes } else { no }, reduction))??;
            let condition = if is_yes { condition.clone() } else { condition.negated() };
            let term = Expr::new(ExprKind::Cond(condition, fold.term.clone(), monoid.identity()), monoid.ty.clone());
            Some((Fold { term, ..fold }, false))
        }
        ExprKind::Cast(from) if !monoid.op.selects() && bits(from.ty()) == bits(&monoid.ty) => {
            inner_fold(from, reduction)
        }
        _ => {
            let fold = Fold::of(term)
                .filter(|fold| fold.monoid() == *monoid && fold.initial.cast(&monoid.ty) == monoid.identity())?;
            Some((Fold { initial: monoid.identity(), ..fold }, true))
        }
    }
}
