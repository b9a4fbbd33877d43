//! Recovers the loop nest that a recursion runs, and hands it to the kernel generator.
//!
//! ```text
//! void mul(C, A, B, n) {                        void mul(C, A, B, n) {
//!     if (n == 1) *C += *A * *B;         =>         if (n >= 8 && mul_nest(C, A, B, n)) return;
//!     else ...eight calls...                        ...as before...
//! }                                             }
//! ```
//!
//! The helper does nothing if a test fails. The recursion then goes on, and tries again with each part.

mod boxes;
mod chunks;
mod guarded;
mod interior;
mod leaves;
mod order;
mod paths;
mod plain;
mod shift;
mod uniform;

use super::subject::{Memory, Subject, Subjects};
use crate::analysis::frozen::Frozen;
use crate::analysis::vars::{addressed, is_stable, mentioned};
use crate::analysis::{Facts, Program, simplify};
use crate::ir::{
    BinOp, Block, Change, Expr, ExprKind, Function, Inlining, Refusal, Rewrite, Stmt, StmtKind, Var, any_stmt,
};
use crate::kernel::{Axis, Code, Nest};
use crate::options::Options;
use boxes::Sides;
use guarded::{Cells, guarded};
use paths::{Path, paths};
use std::collections::{BTreeMap, BTreeSet};

/// A nest that a call runs if its sizes pass `setup`.
struct Recovered {
    nest: Nest,
    /// A cheap test that the call is large enough to try.
    worthwhile: Expr,
    /// Defines the extents, or returns 0.
    setup: Block,
    /// Whether it serves for each base case on its own, too.
    covers_leaves: bool,
    /// Completes "calls ...".
    sizes: &'static str,
}

/// Values for some parameters: constants, or other parameters.
type Mode = BTreeMap<Var, Expr>;

/// The calls of a subject in one mode.
struct Recursion<'a> {
    subject: &'a Subject,
    /// The parameters that are the same in all of them, and those that the mode replaces.
    fixed: BTreeSet<Var>,
    /// Those that change, and are neither a size nor a position.
    choosers: BTreeSet<Var>,
    paths: Vec<Path>,
}

impl<'a> Recursion<'a> {
    /// `None` unless the calls keep the mode, and depend on nothing but the parameters.
    fn of(program: &Program, subject: &'a Subject, mode: &Mode) -> Option<Self> {
        let paths = paths(program, subject, mode)?;
        let is_kept = |(at, param): &(usize, &Var)| {
            paths.iter().flat_map(|path| &path.calls).all(|args| {
                let passed = subject.params.iter().cloned().zip(args.iter().cloned()).collect();
                args[*at] == mode.get(param).map_or(param.expr(), |value| value.substitute(&passed))
            })
        };
        let fixed: BTreeSet<Var> =
            subject.params.iter().enumerate().filter(is_kept).map(|(_, param)| param.clone()).collect();
        let mut decisive = paths.iter().flat_map(|path| path.conditions.iter().chain(path.calls.iter().flatten()));
        let is_plain =
            decisive.all(|expr| is_stable(expr, &BTreeSet::new())) && mode.keys().all(|flag| fixed.contains(flag));
        is_plain.then_some(Recursion { subject, fixed, choosers: BTreeSet::new(), paths })
    }

    /// The other parameters, with their places.
    fn changing(&self) -> impl Iterator<Item = (usize, &Var)> {
        self.subject
            .params
            .iter()
            .enumerate()
            .filter(|(_, param)| !self.fixed.contains(param) && !self.choosers.contains(param))
    }

    /// The same, without the parameters that only choose between paths, such as the turn of an axis.
    fn without_choosers(&self, program: &Program) -> Option<Self> {
        let is_used = |(at, param): (usize, &Var), path: &Path| {
            let feeds = |args: &Vec<Expr>| args.iter().enumerate().any(|(to, arg)| to != at && arg.mentions(param));
            path.calls.iter().any(feeds)
                || (path.works && mentioned(&simplify::remove_dead(program, &path.body)).contains(param))
        };
        let choosers = self.changing().filter(|param| !self.paths.iter().any(|path| is_used(*param, path)));
        let choosers: BTreeSet<Var> = choosers.map(|(_, param)| param.clone()).collect();
        (!choosers.is_empty()).then(|| Self { choosers, fixed: self.fixed.clone(), paths: self.paths.clone(), ..*self })
    }

    fn has_loops(&self) -> bool {
        self.paths.iter().any(|path| any_stmt(&path.body, &mut |stmt| matches!(stmt.kind, StmtKind::Loop(_))))
    }

    fn nest(&self, code: &Code, leaf: &[Stmt], axes: Vec<Axis>) -> Result<Nest, Refusal> {
        let leaf = simplify::block(code.program, &Facts::default(), leaf, simplify::Effort::default());
        Nest::of(code.program, &leaf, axes, &addressed(&leaf))
    }
}

fn axis_name(number: usize) -> &'static str {
    ["i", "j", "k"].get(number).copied().unwrap_or("l")
}

/// The prologue that runs large calls of a recursive function as nests.
pub fn recover(subjects: &Subjects, function: &Function, options: &Options) -> Result<Rewrite, Refusal> {
    let program = subjects.program;
    let mut code = Code::new(program, function.name.name());
    let (mut prologue, mut steps, mut summary) = (Block::new(), Vec::new(), None);
    let subject = match plain::with_last_calls(&*program.normal(&function.name)?) {
        Some(restated) => Subject::live(program, &restated)?.frozen(program, &function.name),
        None => (*subjects.get(&function.name, Memory::Frozen)?).clone(),
    };
    let whole = whole_calls(&mut code, options, subject);
    if let Ok(whole) = &whole {
        prologue.push(Stmt::when(whole.ran.clone(), vec![Stmt::ret(whole.result.clone())]));
        steps.push(format!(
            "calls {} are a nest of loops {} deep, which keeps each cell's updates in order",
            whole.sizes, whole.axes
        ));
        summary = Some(format!("large calls run as {}", whole.description));
    }
    if !whole.as_ref().is_ok_and(|whole| whole.covers_leaves) {
        let subject = subjects.get(&function.name, Memory::Live)?;
        match (leaves::tile_leaves(&mut code, options, &subject), &whole) {
            (Ok((dispatch, description)), _) => {
                prologue.extend(dispatch);
                steps.extend(whole.as_ref().err().map(|why| format!("whole calls are no nest: {}", why.reason)));
                summary = summary.or(Some(format!("the loops of its base case run as {description}")));
            }
            (Err(in_leaf), Err(why)) => return Err(if in_leaf.line != 0 { in_leaf } else { why.clone() }),
            (Err(_), Ok(_)) => {}
        }
    }
    steps.push("a test at run time keeps the original order where a store overlaps another access".to_owned());
    Ok(Rewrite { steps, ..Rewrite::new(Change::Prologue(prologue), code.into_helpers(), summary.unwrap_or_default()) })
}

struct Whole {
    /// Tries the nest, and is true if it ran.
    ran: Expr,
    result: Option<Expr>,
    description: String,
    axes: usize,
    sizes: &'static str,
    covers_leaves: bool,
}

fn whole_calls(code: &mut Code, options: &Options, mut subject: Subject) -> Result<Whole, Refusal> {
    let result = plain::take_constant_result(&mut subject);
    if !subject.result.is_void() && result.is_none() {
        return Err(Refusal::new(0, "it returns a value"));
    }
    let not_null: Vec<Expr> =
        plain::take_null_tests(&mut subject).iter().map(|var| var.expr().op(BinOp::Ne, 0)).collect();
    let whole = in_some_mode(code, options, (&subject, &subject), &not_null).or_else(|why| {
        let (inside, test) = interior::interior(code.program, &subject).ok_or_else(|| why.clone())?;
        let given = [not_null, vec![test]].concat();
        let whole = in_some_mode(code, options, (&subject, &inside), &given).map_err(|_| why)?;
        Ok(Whole { covers_leaves: false, sizes: "that lie wholly inside its bounds", ..whole })
    });
    whole.map(|whole| Whole { result, ..whole })
}

/// The nest of `subject`, which is `written` wherever the `given` tests hold.
fn in_some_mode(
    code: &mut Code,
    options: &Options,
    (written, subject): (&Subject, &Subject),
    given: &[Expr],
) -> Result<Whole, Refusal> {
    let (mut refusal, mut has_plain_calls) = (None, false);
    for mode in modes(subject) {
        let Some(recursion) = Recursion::of(code.program, subject, &mode) else { continue };
        has_plain_calls |= recursion.paths.iter().any(Path::only_calls);
        let reader = code.clone();
        let unchosen = recursion.without_choosers(code.program);
        let as_boxes = |sides| {
            boxes::recover(&reader, &recursion, sides).or_else(|| boxes::recover(&reader, unchosen.as_ref()?, sides))
        };
        let exact = [Sides::Positive, Sides::NotNegative].into_iter().filter_map(as_boxes);
        let even = recursion.paths.iter().filter_map(|path| uniform::recover(&reader, &recursion, path));
        for recovered in
            exact.chain(even).chain([Sides::PowersOfTwo, Sides::OnePowerOfTwo].into_iter().filter_map(as_boxes))
        {
            let mut trial = code.clone();
            let in_mode = mode.iter().map(|(param, value)| param.expr().op(BinOp::Eq, value));
            let given: Vec<Expr> = in_mode.chain(given.iter().cloned()).collect();
            match recovered.and_then(|recovered| dispatch(&mut trial, options, written, &given, recovered)) {
                Ok(whole) => {
                    *code = trial;
                    return Ok(Whole { covers_leaves: whole.covers_leaves && mode.is_empty(), ..whole });
                }
                Err(why) => refusal = refusal.or(Some(why)),
            }
        }
    }
    Err(refusal.unwrap_or_else(|| match has_plain_calls {
        true => Refusal::new(0, "its calls do not cut a range into adjacent parts"),
        false => Refusal::new(0, "its calls depend on data, or it works between them"),
    }))
}

/// What a call's parameters may be taken to be, because its own calls keep it so: nothing at all, a
/// flag that is set, or sizes that are cut alike being equal.
fn modes(subject: &Subject) -> Vec<Mode> {
    let (calls, invariants) = (subject.calls(), subject.invariants());
    let (mut flags, mut twins) = (BTreeSet::from([Mode::new()]), Mode::new());
    for (at, param) in subject.params.iter().enumerate().filter(|(_, param)| !invariants.contains(param)) {
        let is_constant = |arg: &Expr| !arg.any(&mut |part| part.as_var().is_some());
        if calls.iter().all(|args| is_constant(&args[at]) || args[at].as_var() == Some(param)) {
            let constants = calls.iter().map(|args| &args[at]).filter(|arg| is_told_by_comparison(arg));
            flags.extend(constants.map(|constant| [(param.clone(), constant.clone())].into()));
        }
        let is_size = calls.iter().all(|args| !args[at].any(&mut |part| part.as_var().is_some_and(|var| var != param)));
        let is_twin = |(earlier, other): &(usize, &Var)| {
            let renamed = Mode::from([(param.clone(), other.expr())]);
            other.ty() == param.ty() && calls.iter().all(|args| args[at].substitute(&renamed) == args[*earlier])
        };
        let twin = subject.params[..at].iter().enumerate().find(is_twin).filter(|_| is_size && param.ty().is_int());
        twins.extend(twin.map(|(_, other)| (param.clone(), other.expr())));
    }
    let with_twins =
        flags.iter().filter(|_| !twins.is_empty()).map(|mode| twins.clone().into_iter().chain(mode.clone()).collect());
    flags.iter().cloned().chain(with_twins).collect()
}

/// Whether `value` is a constant that only itself equals. Two floating zeros are equal, but do not act alike.
fn is_told_by_comparison(value: &Expr) -> bool {
    match value.kind() {
        ExprKind::Int(_) => true,
        ExprKind::Float(text) => text.trim_end_matches(['f', 'F', 'l', 'L']).parse().is_ok_and(f32::is_normal),
        ExprKind::Cast(from) => value.ty().is_floating() && from.as_int() != Some(0) && is_told_by_comparison(from),
        _ => false,
    }
}

fn dispatch(
    code: &mut Code,
    options: &Options,
    subject: &Subject,
    given: &[Expr],
    recovered: Recovered,
) -> Result<Whole, Refusal> {
    let used = mentioned(&subject.body);
    let cells =
        subject.frozen.intersection(&used).map(|var| Frozen { var: var.clone(), cell: subject.at_entry(&var.expr()) });
    let (late, early): (Vec<_>, Vec<_>) = cells.partition(|frozen| subject.late.contains(&frozen.var));
    let worthwhile = Expr::all([&[recovered.worthwhile], given].concat());
    if late.iter().any(|frozen| worthwhile.mentions(&frozen.var)) {
        return Err(Refusal::new(0, "its sizes cannot be read before its first test"));
    }
    let (body, kernel) =
        guarded(code, options, &recovered.nest, recovered.setup, &Cells { early: &early, late: &late })?;
    let call =
        code.outline("nest", body, Inlining::Never, "Runs a whole call as a loop nest if it may, and says if it did.");
    Ok(Whole {
        ran: subject.at_entry(&worthwhile.op(BinOp::And, call)),
        result: None,
        description: kernel.description,
        axes: recovered.nest.axes.len(),
        sizes: recovered.sizes,
        covers_leaves: recovered.covers_leaves,
    })
}
