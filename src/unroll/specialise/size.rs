//! Guesses what the size of a call is, from the conditions on the way to a recursive call.
//!
//! A guess needs no proof: it only says what to hold constant. It is kept if, with it held constant,
//! the same is constant and smaller in every recursive call.

use super::key::Known;
use super::limits;
use crate::analysis::structure::jumps_out;
use crate::analysis::vars::root;
use crate::analysis::{Facts, Poly};
use crate::ir::{BinOp, Expr, ExprKind, Init, Stmt, StmtKind, Var, any_stmt, each_expr, each_stmt};
use std::collections::{BTreeMap, BTreeSet};

/// One dimension of the size, over positions of parameters.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Measure {
    /// `high - low`, of integers or pointers.
    Span { low: usize, high: usize },
    /// A length or a depth.
    Count(usize),
    /// `limit - level`, for a level that counts up.
    Remaining { level: usize, limit: i128 },
    /// `whole / step`, for a step that grows.
    Ratio { step: usize, whole: usize },
    /// A flag that chooses how to recurse, with the values that it is compared to or given.
    Mode(usize, Vec<i128>),
}

impl Measure {
    /// The parameter that a copy no longer takes.
    pub fn fixed(&self) -> usize {
        match *self {
            Self::Count(at) | Self::Mode(at, _) | Self::Remaining { level: at, .. } => at,
            Self::Span { high: at, .. } | Self::Ratio { whole: at, .. } => at,
        }
    }

    fn params(&self) -> Vec<usize> {
        match *self {
            Self::Span { low: base, .. } | Self::Ratio { step: base, .. } => vec![base, self.fixed()],
            _ => vec![self.fixed()],
        }
    }

    pub fn is_mode(&self) -> bool {
        matches!(self, Self::Mode(..))
    }

    /// What is known of that parameter at `size`.
    pub fn at(&self, size: i128, natural: bool) -> Known {
        match *self {
            Self::Count(_) | Self::Mode(..) => Known::Value(size),
            Self::Remaining { limit, .. } => Known::Value(limit - size),
            Self::Span { low, .. } => Known::Above { base: low, by: size, natural },
            Self::Ratio { step, .. } => Known::Times { base: step, by: size },
        }
    }

    /// The inverse of [`Measure::at`].
    pub fn size(&self, known: &[Known]) -> i128 {
        match (self, known[self.fixed()]) {
            (Self::Remaining { limit, .. }, Known::Value(level)) => limit - level,
            (_, Known::Value(by) | Known::Above { by, .. } | Known::Times { by, .. }) => by,
            (_, Known::Free) => 0,
        }
    }

    /// What is known of that parameter in a call, if the size is constant there.
    pub fn in_call(&self, args: &[Expr], natural: bool, facts: &Facts) -> Option<Known> {
        match *self {
            Self::Span { low, high } => Known::above(args, low, high, natural, facts),
            Self::Ratio { step, whole } => Known::times(args, step, whole, facts),
            _ => args[self.fixed()].as_int().map(Known::Value),
        }
    }

    pub fn describe(&self, params: &[Var]) -> String {
        let name = params[self.fixed()].name();
        match *self {
            Self::Count(_) | Self::Mode(..) => name.to_owned(),
            Self::Remaining { limit, .. } => format!("{limit} - {name}"),
            Self::Span { low, .. } => format!("{name} - {}", params[low].name()),
            Self::Ratio { step, .. } => format!("{name} / {}", params[step].name()),
        }
    }
}

/// What the conditions and the calls of one function say about its parameters.
pub struct Clues {
    /// The likeliest first.
    pub measures: Vec<Measure>,
    /// Flags, which are worth knowing wherever a call passes a constant.
    pub flags: Vec<usize>,
    /// The line of the first condition that decides whether to recurse, if there is one.
    pub line: Option<u32>,
    /// The data decide how many calls it makes, so that no size does.
    walks_data: bool,
}

impl Clues {
    /// `recursive` tells the calls that may lead back to `name`. The parameters are never assigned.
    pub fn new(name: &Var, params: &[Var], body: &[Stmt], recursive: &dyn Fn(&Var) -> bool) -> Self {
        let flow = Flow::new(name, params, body);
        let flags: Vec<usize> = (0..params.len()).filter(|at| flow.is_flag(*at)).collect();
        let (mut measures, mut line, mut deciding) = (Vec::new(), None, BTreeSet::new());
        each_stmt(body, &mut |stmt| {
            let alone = std::slice::from_ref(stmt);
            let recurses = any_stmt(alone, &mut |inner| inner.as_call().is_some_and(|(callee, _)| recursive(callee)));
            if !stmt.blocks().is_empty() && (recurses || jumps_out(alone)) {
                for test in stmt.exprs().into_iter().flat_map(comparisons) {
                    line.get_or_insert(stmt.line);
                    let sources = flow.sources(test);
                    measures.extend(flow.measures(test, &sources));
                    deciding.extend(sources);
                }
            }
        });
        // What the deciding arguments are computed from decides the next level.
        for _ in 0..params.len() {
            let passed = flow.calls.iter().flat_map(|args| deciding.iter().flat_map(|at| flow.sources(&args[*at])));
            deciding = &deciding | &passed.collect();
        }
        measures.extend(
            deciding.iter().filter(|at| params[**at].ty().is_int() && !flow.grows(**at)).map(|at| Measure::Count(*at)),
        );
        measures.retain(|measure| measure.params().iter().any(|at| flow.changes(*at) && !flags.contains(at)));
        measures.extend(flags.iter().filter(|at| deciding.contains(at)).map(|at| flow.mode(*at, body)));
        let mut seen = BTreeSet::new();
        measures.retain(|measure| seen.insert(measure.clone()));
        let walks_data = any_stmt(body, &mut |stmt| calls_from_walk(name, stmt));
        Self { measures, flags, line, walks_data }
    }

    /// Sets of measures over different parameters, the smallest first.
    pub fn guesses(&self) -> Vec<Vec<Measure>> {
        if self.walks_data {
            return Vec::new();
        }
        let mut level: Vec<(Vec<Measure>, usize)> = vec![(Vec::new(), 0)];
        let mut all = Vec::new();
        for _ in 0..limits::MEASURES {
            let longer = |(chosen, from): &(Vec<Measure>, usize)| {
                let taken: Vec<usize> = chosen.iter().flat_map(Measure::params).collect();
                let rest = self.measures.iter().enumerate().skip(*from);
                rest.filter(|(_, next)| next.params().iter().all(|at| !taken.contains(at)))
                    .map(|(at, next)| ([chosen.as_slice(), std::slice::from_ref(next)].concat(), at + 1))
                    .collect::<Vec<_>>()
            };
            level = level.iter().flat_map(longer).take(limits::GUESSES).collect();
            all.extend(level.iter().map(|(chosen, _)| chosen.clone()).filter(|set| !set.iter().all(Measure::is_mode)));
        }
        all.truncate(limits::GUESSES);
        all
    }
}

/// Whether `stmt` is a loop of calls of `name` that steps by what it reads, as through a list or a message.
fn calls_from_walk(name: &Var, stmt: &Stmt) -> bool {
    let StmtKind::Loop(looped) = &stmt.kind else { return false };
    let flow = Flow::new(name, &[], std::slice::from_ref(stmt));
    let steps = flow.variables(&looped.condition).into_iter().filter_map(|var| flow.definitions.get(var));
    let reads =
        |value: &&Expr| value.any(&mut |part| matches!(part.kind(), ExprKind::Deref(_)) && !part.ty().is_array());
    !flow.calls.is_empty() && steps.flatten().any(reads)
}

/// The parts of a condition between its `&&`, `||` and `!`.
fn comparisons(condition: &Expr) -> Vec<&Expr> {
    match condition.kind() {
        ExprKind::Binary(op, a, b) if op.is_logical() => [comparisons(a), comparisons(b)].concat(),
        ExprKind::Unary(crate::ir::UnOp::Not, inner) => comparisons(inner),
        _ => vec![condition],
    }
}

fn constants(expr: &Expr) -> Vec<i128> {
    let mut found = Vec::new();
    expr.walk(&mut |part| found.extend(part.as_int()));
    found
}

/// Where the values of one function come from.
struct Flow<'a> {
    params: &'a [Var],
    definitions: BTreeMap<&'a Var, Vec<&'a Expr>>,
    /// The arguments of its calls of itself.
    calls: Vec<&'a [Expr]>,
}

impl<'a> Flow<'a> {
    fn new(name: &Var, params: &'a [Var], body: &'a [Stmt]) -> Self {
        let mut flow = Self { params, definitions: BTreeMap::new(), calls: Vec::new() };
        each_stmt(body, &mut |stmt| {
            flow.calls.extend(stmt.as_call().filter(|(callee, _)| *callee == name).map(|(_, args)| args));
            let defined = match &stmt.kind {
                StmtKind::Declare(var, Some(Init::Value(value))) => Some((var, value)),
                StmtKind::Assign(target, value) => root(target).map(|var| (var, value)),
                _ => None,
            };
            defined.into_iter().for_each(|(var, value)| flow.definitions.entry(var).or_default().push(value));
        });
        flow
    }

    /// The parameters among [`Flow::variables`].
    fn sources(&self, expr: &'a Expr) -> BTreeSet<usize> {
        let variables = self.variables(expr);
        (0..self.params.len()).filter(|at| variables.contains(&self.params[*at])).collect()
    }

    /// The variables that a value is computed from, other than through memory.
    fn variables(&self, expr: &'a Expr) -> BTreeSet<&'a Var> {
        let (mut pending, mut seen) = (vec![expr], BTreeSet::new());
        while let Some(next) = pending.pop() {
            match next.kind() {
                ExprKind::Var(var) if seen.insert(var) => {
                    pending.extend(self.definitions.get(var).into_iter().flatten())
                }
                ExprKind::Deref(_) => {}
                _ => pending.extend(next.children()),
            }
        }
        seen
    }

    /// Without calls of its own, a member of a recursive group gives no evidence against a change.
    fn changes(&self, at: usize) -> bool {
        self.calls.is_empty() || self.calls.iter().any(|args| args[at].as_var() != Some(&self.params[at]))
    }

    /// Whether every call adds to an integer.
    fn grows(&self, at: usize) -> bool {
        let step = |args: &&[Expr]| Poly::exact(&args[at], &mut |_, _| true) - Poly::atom(&self.params[at].expr());
        !self.calls.is_empty() && self.calls.iter().all(|args| step(args).as_constant().is_some_and(|by| by > 0))
    }

    /// Whether an integer is only passed on, set to constants, or cycled through a few values.
    fn is_flag(&self, at: usize) -> bool {
        fn cycles(arg: &Expr, param: &Var) -> bool {
            match arg.kind() {
                ExprKind::Int(_) => true,
                ExprKind::Var(var) => var == param,
                ExprKind::Cast(inner) | ExprKind::Unary(_, inner) => cycles(inner, param),
                ExprKind::Cond(_, a, b) | ExprKind::Binary(BinOp::BitXor, a, b) => cycles(a, param) && cycles(b, param),
                ExprKind::Binary(BinOp::Sub, a, b) => a.as_int().is_some() && cycles(b, param),
                ExprKind::Binary(op, a, b) if op.is_comparison() || matches!(op, BinOp::Rem | BinOp::BitAnd) => {
                    a.mentions(param) && b.as_int().is_some_and(|few| (0..=4).contains(&few))
                }
                _ => false,
            }
        }
        let param = &self.params[at];
        param.ty().is_int() && !self.calls.is_empty() && self.calls.iter().all(|args| cycles(&args[at], param))
    }

    fn mode(&self, at: usize, body: &[Stmt]) -> Measure {
        let mut values: BTreeSet<i128> = self.calls.iter().filter_map(|args| args[at].as_int()).collect();
        each_expr(body, &mut |expr| {
            if let ExprKind::Binary(BinOp::Eq | BinOp::Ne, a, b) = expr.kind()
                && Poly::of(a).as_atom() == Some(&self.params[at].expr())
            {
                values.extend(b.as_int());
            }
        });
        let all = values.iter().copied().chain([0, 1].into_iter().filter(|value| !values.contains(value)));
        Measure::Mode(at, all.take(limits::MODES).collect())
    }

    /// What one comparison suggests.
    fn measures(&self, test: &Expr, sources: &BTreeSet<usize>) -> Vec<Measure> {
        let ty = |at: usize| self.params[at].ty();
        let is_end = |a: usize, b: usize| match (ty(a).pointee(), ty(b).pointee()) {
            (Some(x), Some(y)) => x.unqualified() == y.unqualified() && !x.is_void(),
            _ => ty(a).as_int().is_some_and(|int| int.bits >= 32) && ty(a).as_int() == ty(b).as_int(),
        };
        match *sources.iter().copied().collect::<Vec<_>>() {
            [level] if ty(level).is_int() && self.grows(level) => {
                constants(test).into_iter().max().map(|limit| Measure::Remaining { level, limit }).into_iter().collect()
            }
            [only] if ty(only).is_int() => vec![Measure::Count(only)],
            [a, b] if is_end(a, b) => {
                let ratios = [(a, b), (b, a)].into_iter().filter(|(_, whole)| ty(a).is_int() && !self.changes(*whole));
                let spans = [(a, b), (b, a)].map(|(low, high)| Measure::Span { low, high });
                spans.into_iter().chain(ratios.map(|(step, whole)| Measure::Ratio { step, whole })).collect()
            }
            _ => Vec::new(),
        }
    }
}
