//! Recursion unrolling as Rugina and Rinard published it (LCPC 2000): inline, fuse, repeat, re-roll.
//!
//! Each step turns a body into one that does the same when its calls go to the function itself, so
//! the result can take the place of the user's body, whatever happens to the functions it calls.

mod fuse;
mod inline;
mod level;
mod limits;
mod reroll;

use crate::analysis::Program;
use crate::analysis::simplify::remove_dead;
use crate::ir::{Block, Change, Function, Refusal, Rewrite, Stmt, StmtKind, Var, Verdict, any_stmt, each_stmt};
use crate::options::Options;
use level::Levels;

/// Unrolls a recursive function `options.unroll` times.
pub fn unroll(program: &Program, function: &Function, options: &Options) -> Verdict {
    let rounds = options.unroll.filter(|rounds| *rounds > 0 && program.is_recursive(&function.name))?;
    Some(rewrite(program, function, rounds, options))
}

fn rewrite(program: &Program, function: &Function, rounds: u32, options: &Options) -> Result<Rewrite, Refusal> {
    if rounds > limits::MOST_ROUNDS {
        return Err(Refusal::new(0, format!("--unroll takes at most {}", limits::MOST_ROUNDS)));
    }
    let levels = Levels::new(program);
    let rolled = levels.of(&function.name)?;
    if levels.passes_calls_on(&function.name) {
        return Err(Refusal::new(0, "it has no base case, so it is unrolled as a part of its callers"));
    }
    let recursion = Recursion { program, function: &rolled };
    let (mut body, mut steps) = (rolled.body.clone(), Vec::new());
    for round in 1..=rounds {
        body = inline::inline(&levels, &body).map_err(|nodes| too_large(round, nodes))?;
        steps.push(format!("round {round}, inlined: {}", recursion.census(&body)));
        if options.fuse {
            body = fuse::fuse(&recursion, &body);
            steps.push(format!("round {round}, fused: {}", recursion.census(&body)));
        }
    }
    let mut summary = format!("unrolled {}", times(rounds));
    if options.reroll {
        match reroll::reroll(&recursion, &body) {
            Some(rerolled) => {
                body = rerolled;
                steps.push(format!("re-rolled: {}", recursion.census(&body)));
                summary += " and re-rolled";
            }
            None => steps.push("not re-rolled: no test ahead of all the work picks out a new base case".to_owned()),
        }
    }
    let body = remove_dead(program, &body);
    check_stack(program, &body, &rolled.body, options.max_stack)?;
    let body = [own_parameters(program, function, &rolled), body].concat();
    Ok(Rewrite { steps, ..Rewrite::new(Change::Body(body), Vec::new(), summary) })
}

fn times(rounds: u32) -> String {
    match rounds {
        1 => "once".to_owned(),
        2 => "twice".to_owned(),
        _ => format!("{rounds} times"),
    }
}

fn too_large(round: u32, nodes: usize) -> Refusal {
    let most = limits::MOST_NODES;
    Refusal::new(0, format!("round {round} would make {nodes} nodes, and the limit is {most}; unroll it less"))
}

/// The arrays of the inlined copies all sit in the recursive frame.
fn check_stack(program: &Program, unrolled: &[Stmt], rolled: &[Stmt], max_stack: usize) -> Result<(), Refusal> {
    fn deepest(program: &Program, block: &[Stmt]) -> u64 {
        let size = |stmt: &Stmt| match &stmt.kind {
            StmtKind::Declare(var, _) if var.is_local() && var.ty().is_array() => program.target().size_of(var.ty()),
            _ => None,
        };
        let inner = block.iter().flat_map(Stmt::blocks).map(|inner| deepest(program, inner)).max();
        block.iter().filter_map(size).chain(inner).fold(0, u64::saturating_add)
    }
    let added = deepest(program, unrolled).saturating_sub(deepest(program, rolled));
    if added > max_stack as u64 {
        return Err(Refusal::new(
            0,
            format!("each frame would grow by {added} bytes, and --max-stack allows {max_stack}"),
        ));
    }
    Ok(())
}

/// Defines the parameters of `normal` that are not the user's own.
fn own_parameters(program: &Program, function: &Function, normal: &Function) -> Block {
    let pairs = normal.params.iter().zip(program.arguments(normal));
    pairs
        .filter(|(param, _)| !function.params.contains(param))
        .map(|(param, value)| Stmt::define(param, value))
        .collect()
}

/// The function that is being unrolled.
struct Recursion<'a> {
    program: &'a Program<'a>,
    /// One level of it.
    function: &'a Function,
}

impl Recursion<'_> {
    fn is_member(&self, callee: &Var) -> bool {
        self.program.group(&self.function.name).contains(callee)
    }

    /// Whether `block` has a call that may lead back to the function.
    fn recurs_in(&self, block: &[Stmt]) -> bool {
        any_stmt(block, &mut |stmt| stmt.as_call().is_some_and(|(callee, _)| self.is_member(callee)))
    }

    fn census(&self, body: &[Stmt]) -> String {
        let (mut calls, mut conditionals) = (0, 0);
        each_stmt(body, &mut |stmt| {
            calls += usize::from(stmt.as_call().is_some_and(|(callee, _)| self.is_member(callee)));
            conditionals += usize::from(matches!(stmt.kind, StmtKind::If(..)));
        });
        let plural = |count: usize| if count == 1 { "" } else { "s" };
        format!("{calls} recursive call{}, {conditionals} conditional{}", plural(calls), plural(conditionals))
    }
}
