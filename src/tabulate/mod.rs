//! Tabulation: a pure recursion that solves the same subproblems again and again solves each once.
//!
//! ```c
//! long f(int n) {                         long f(int n) {
//!     if (n < 2) return n;        =>          long result = f_probe(n, &fuel);
//!     return f(n - 1) + f(n - 2);             if (fuel >= 0) return result;
//! }                                           if (f_table(n, &result) || f_memo(n, &result)) return result;
//!                                             return f_plain(n);
//!                                         }
//! ```
//!
//! Each form either gives the original's result or gives up, and none has an effect but on memory
//! of its own, so they can be tried in turn: the recursion on a small budget ([`probe`]), a table
//! filled from the bottom ([`table`]), a memo filled on demand ([`memo`]), the recursion as it was.

mod assertions;
mod code;
mod dependent;
mod flatten;
mod limits;
mod locals;
mod memo;
mod overlap;
mod prepare;
mod probe;
mod recurrence;
mod select;
mod table;

use crate::analysis::Program;
use crate::ir::{Change, Expr, Function, Inlining, Intrinsic, Refusal, Rewrite, Stmt, Type, Var, Verdict};
use crate::options::Options;
use crate::safety;
use code::{Output, ret, values};
use memo::Memo;
use probe::Probe;
use select::Candidate;
use table::Table;

pub fn tabulate(program: &Program, function: &Function, options: &Options) -> Verdict {
    Some(select::candidate(program, function)?.and_then(|candidate| rewrite(program, &candidate, options)))
}

fn rewrite(program: &Program, candidate: &Candidate, options: &Options) -> Result<Rewrite, Refusal> {
    let recurrence = &candidate.recurrence;
    let mut out = Output::default();
    let written = program.arguments(&candidate.group[0]);
    let own = candidate.group[0].params.iter().cloned().zip(written.clone()).collect();
    let args: Vec<_> = candidate.arguments.iter().map(|arg| arg.substitute(&own)).collect();
    if candidate.only_repeats {
        let prologue = vec![ret(Expr::call(&probe::once(recurrence, &mut out), args))];
        return Ok(Rewrite::new(Change::Prologue(prologue), out.helpers, "a call that was made twice is made once"));
    }
    let probe = Probe::new(recurrence, &mut out);
    let memo = options.heap.then(|| Memo::new(recurrence, &probe, &mut out));
    let table = Table::new(program, candidate, &probe, memo.as_ref(), options, &mut out);
    if let (Err(why), None) = (&table, &memo) {
        return Err(Refusal::new(0, format!("it would need memory from the heap, which --no-heap forbids: {why}")));
    }
    let solve = solve(candidate, table.as_ref().ok(), memo.as_ref(), &mut out);

    let calls =
        if table.as_ref().is_ok_and(|table| table.is_eager) { limits::EAGER_CALLS } else { limits::PROBE_CALLS };
    let mut prologue = probe.attempt(0, args, Expr::int(calls, &Type::int()), |result| vec![ret(result)]);
    prologue.push(ret(Expr::call(&solve, written)));

    let keyed = recurrence.members.iter().find(|member| !member.keys.is_empty()).unwrap_or(recurrence.root());
    let keys: Vec<_> = keyed.keys.iter().map(Var::name).collect();
    let keys = format!("({})", keys.join(", "));
    let mut steps = vec![
        format!("it is pure, and within one outermost call its result depends on {keys} alone"),
        format!("a call that makes at most {calls} others runs as it was written"),
    ];
    let summary = match table {
        Ok(table) => {
            steps.extend(table.steps);
            steps.extend(memo.map(|_| "where the table does not apply, results are memoised on demand".to_owned()));
            table.summary
        }
        Err(why) => {
            steps.push(format!("results are memoised on demand, and not filled in from the bottom: {why}"));
            format!("exponential to O(s) calls, O(s) memory, for s distinct values of {keys}")
        }
    };
    Ok(Rewrite { change: Change::Prologue(prologue), helpers: out.helpers, records: out.records, summary, steps })
}

/// The function that tries the table, the memo and the plain recursion in turn.
fn solve(candidate: &Candidate, table: Option<&Table>, memo: Option<&Memo>, out: &mut Output) -> Var {
    let recurrence = &candidate.recurrence;
    let (params, args) = (candidate.group[0].params.clone(), candidate.arguments.clone());
    let result = Var::local("result", &recurrence.root().result());
    let errno = Expr::intrinsic(Intrinsic::Errno, [], &Type::int());
    let [saved, done] = ["saved_errno", "done"].map(|name| Var::local(name, &Type::int()));
    let by_table = table
        .into_iter()
        .flat_map(|table| &table.names)
        .map(|name| Expr::call(name, [args.clone(), vec![result.expr().address()]].concat()));
    let by_memo = memo.map(|memo| memo.run(recurrence, args.clone(), result.expr().address()));
    let mut attempts: Vec<_> = by_table.chain(by_memo).collect();

    let mut body = vec![code::zeroed(&result)];
    if !candidate.sets_errno && table.is_some_and(|table| !table.may_allocate) {
        body.push(Stmt::when(attempts.remove(0), vec![ret(&result)]));
    }
    if !attempts.is_empty() {
        body.extend([Stmt::define(&saved, &errno), code::zeroed(&done)]);
        for attempt in attempts {
            // Which error comes last depends on the order of the calls, so only the original may raise one.
            let attempt = match candidate.sets_errno && !safety::is_off("table-errno") {
                true => vec![Stmt::assign(&errno, 0), Stmt::assign(&done, Expr::all([attempt, errno.negated()]))],
                false => vec![Stmt::assign(&done, attempt)],
            };
            body.push(Stmt::when(done.expr().negated(), attempt));
        }
        body.extend([Stmt::assign(&errno, &saved), Stmt::when(done.expr(), vec![ret(&result)])]);
    }
    body.push(ret(Expr::call(&probe::plain(&candidate.group, out), values(&params))));
    let comment = "Tries each way to the result, the fastest first.";
    let name = out.define(&recurrence.root().helper_name("solve"), result.ty(), params, body, comment);
    out.inlining(Inlining::Never);
    name
}
