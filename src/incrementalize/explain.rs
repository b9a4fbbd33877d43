//! The account of a rewrite that `--explain` gives: the six steps, for each loop.

use super::adopt::Carrier;
use super::derive::{Method, Pace, Part};
use super::find::Found;
use super::guard::Protection;
use super::shape::{Fold, Round, Side};
use crate::analysis::Poly;
use crate::ir::{Expr, ExprKind, Refusal, Type, Var};
use crate::print::expression;

const STEPS: [&str; 6] = ["formulate", "derive", "adopt", "initialization", "termination", "minimize"];

#[derive(Default)]
pub struct Log {
    summaries: Vec<String>,
    steps: Vec<String>,
    objection: Option<Refusal>,
}

/// `a`, `a and b`, `a, b and c`.
pub fn list(items: impl IntoIterator<Item = String>) -> String {
    let mut items: Vec<String> = items.into_iter().collect();
    let last = items.pop().unwrap_or_default();
    if items.is_empty() { last } else { format!("{} and {last}", items.join(", ")) }
}

pub fn names<'v>(vars: impl IntoIterator<Item = &'v Var>) -> String {
    let mut quoted: Vec<String> = vars.into_iter().map(|var| format!("'{}'", var.name())).collect();
    quoted.dedup();
    list(quoted)
}

pub fn values(count: usize) -> String {
    if count == 1 { "1 value".to_owned() } else { format!("{count} values") }
}

/// An expression as C, without its conversions, and with words for its folds.
pub fn text(expr: &Expr) -> String {
    fn readable(expr: &Expr) -> Expr {
        expr.replace(&mut |part| match (Fold::of(part), part.kind()) {
            (Some(Fold { op, span, term, .. }), _) => {
                let words = format!(
                    "({} of {} for {} from {} to {})",
                    op.name(),
                    text(&term),
                    span.index.name(),
                    text(&span.first),
                    text(&span.last)
                );
                Some(Expr::new(ExprKind::Float(words.into()), Type::int()))
            }
            (_, ExprKind::Cast(from))
                if from.ty().is_scalar() && from.ty().is_floating() == part.ty().is_floating() =>
            {
                Some(readable(from))
            }
            (_, ExprKind::Int(value)) => i32::try_from(*value).ok().map(Expr::from),
            _ => None,
        })
    }
    expression(&readable(expr))
}

impl Log {
    /// Notes why something was not carried. Only the first reason is reported.
    pub fn object(&mut self, line: u32, reason: String) {
        self.objection.get_or_insert(Refusal::new(line, reason));
    }

    pub fn derived(&mut self, line: u32, summary: String, steps: [String; 6]) {
        if !self.summaries.contains(&summary) {
            self.summaries.push(summary);
        }
        let numbered = STEPS.iter().zip(steps).zip(1..);
        self.steps.extend(numbered.map(|((name, text), number)| format!("line {line}, step {number}, {name}: {text}")));
    }

    /// The summary and the steps, or why there is no rewrite; `None` if there is nothing to say.
    pub fn conclusion(mut self) -> Option<Result<(String, Vec<String>), Refusal>> {
        if self.summaries.is_empty() {
            return self.objection.map(Err);
        }
        self.steps.extend(self.objection.map(|why| format!("line {}, not carried: {}", why.line, why.reason)));
        Some(Ok((self.summaries.join("; "), self.steps)))
    }

    pub fn carried(&mut self, line: u32, found: &Found, carrier: &Carrier, round: &Round, protection: &Protection) {
        let (state, span) = (names(&found.site.state), &found.plan.span);
        if found.is_own() {
            return self.steps.push(format!("again, on a loop that this leaves: {}", derivation(found)));
        }
        let step = |(var, by): (&Var, &Poly)| Some(format!("{} to '{}'", text(&by.to_expr(&Type::int())?), var.name()));
        let changes = Some(list(round.steps.iter().filter_map(step))).filter(|all| !all.is_empty());
        let formulate = format!(
            "the loop at line {} computes {state} over {} from {} to {}; a round {}",
            found.stmt.line,
            span.index.name(),
            text(&span.first),
            text(&span.last),
            changes.map_or("moves that range".to_owned(), |all| format!("adds {all}")),
        );
        let mut adopt = "the update takes the place of that loop".to_owned();
        adopt += match (&protection.test, protection.watches) {
            (Some(_), _) => ", behind a test that no store overlaps what it reads",
            (_, true) => ", until a store lands among what it has read",
            _ => "",
        };
        let start = match carrier.steady.is_none() {
            true => "folded into the loop, which starts from the values of an empty range",
            false => "a round with nothing to build on computes the values afresh",
        };
        let count = match &found.plan.method {
            Method::Resume => found.site.state.len(),
            Method::Combine { parts, .. } => parts.len(),
            Method::Roll(_) => 2,
        };
        let place = if found.columns.is_some() { " for each column" } else { "" };
        let minimize = format!("keeps {}{place}, and retrieves {state} in each round", values(count));
        let test = "stays, since each round needs its position".to_owned();
        let summary = format!("carries {state} from round to round of the loop at line {line}");
        self.derived(line, summary, [formulate, derivation(found), adopt, start.to_owned(), test, minimize]);
    }
}

fn derivation(found: &Found) -> String {
    let plan = &found.plan;
    let end = |side: Side| {
        let (end, place) = (plan.motion.end(side), if side == Side::First { "start" } else { "end" });
        let (one, many) = if end.joins { ("joins", "join") } else { ("leaves", "leave") };
        match end.pace {
            Pace::Exactly(false) => None,
            Pace::Exactly(true) => Some(format!("one element {one} at the {place}")),
            Pace::AtMostOne => Some(format!("at most one element {one} at the {place}")),
            Pace::Several(_) => Some(format!("elements {many} at the {place}")),
        }
    };
    let motion = Some(list(Side::BOTH.into_iter().filter_map(end))).filter(|words| !words.is_empty());
    let part = |part: &Part| {
        let how = match &part.drift {
            Some(amount) => format!(", whose terms all gain {}", text(amount)),
            None if plan.caches(part) => ", caching its intermediate results".to_owned(),
            None => String::new(),
        };
        format!("the {} of {}{how}", part.monoid.op.name(), text(&part.term))
    };
    let method = match &plan.method {
        Method::Resume if plan.motion.losing().is_some() => {
            "cache the intermediate results, and go back to one".to_owned()
        }
        Method::Resume => "resume from the last result".to_owned(),
        Method::Combine { parts, .. } => format!("maintain {}", list(parts.iter().map(part))),
        Method::Roll(horner) => {
            format!("maintain the polynomial in {}, and the power that weighs its oldest term", text(&horner.base))
        }
    };
    format!("{}, so {method}", motion.unwrap_or("the range stays".to_owned()))
}
