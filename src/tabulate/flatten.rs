//! Brings functions that call each other into one shape, so that their arguments can be read off.
//!
//! ```c
//! long f(Text t) {                              long f(const char *t_at, size_t t_length) {
//!     t.length--;                       =>          ... f(t_at + 1, t_length - 1) ...
//!     ... f(rest(t)) ...
//! ```
//!
//! Small helpers are inlined, as are members that take other parameters than the first. A struct
//! that changes from call to call becomes its fields. Short loops are written out.

use super::limits;
use super::locals::Locals;
use crate::analysis::inline::{inline_all, inline_calls};
use crate::analysis::records::{of_new_scalars, plain_fields, scalars, split_records};
use crate::analysis::simplify::{self, Effort};
use crate::analysis::vars::addressed;
use crate::analysis::{Facts, Program, has_const_member};
use crate::ir::{Block, Expr, Function, Stmt, StmtKind, Var, any_stmt, map_exprs};
use std::collections::BTreeMap;
use std::rc::Rc;

/// `functions`, in normal form and all reachable from the first, without what hides their arguments.
pub fn inlined(program: &Program, functions: &[Function]) -> Vec<Function> {
    let mut functions = functions.to_vec();
    for at in (1..functions.len()).rev() {
        let differs = functions[at].params.len() != functions[0].params.len();
        if differs && !program.callees(&functions[at].body).contains(&functions[at].name) && is_plain(&functions[at]) {
            let absorbed = Rc::new(functions.remove(at));
            for function in &mut functions {
                let choose = &mut |callee: &Var, _: &[Expr]| (*callee == absorbed.name).then(|| absorbed.clone());
                function.body = inline_calls(&function.body, choose);
            }
        }
    }
    let is_small = |callee: &Var| {
        let loops = |f: &Function| any_stmt(&f.body, &mut |stmt| matches!(stmt.kind, StmtKind::Loop(_)));
        !program.is_recursive(callee) && program.normal(callee).is_ok_and(|f| is_plain(&f) && !loops(&f))
    };
    for function in &mut functions {
        function.body = inline_all(program, &function.body, limits::MAX_INLINED, &is_small);
        simplify(program, function);
    }
    functions
}

fn is_plain(function: &Function) -> bool {
    addressed(&function.body).iter().all(|var| !var.is_local())
}

/// Splits the struct parameters for which `varies(function, parameter)`, by their positions. Gives the
/// first function's new parameters in terms of its old ones.
pub fn split_structs(
    program: &Program,
    functions: &mut [Function],
    varies: &dyn Fn(usize, usize) -> bool,
) -> Vec<Expr> {
    let splits = |(at, function): (usize, &Function)| -> Vec<bool> {
        let is_split = |(position, param): (usize, &Var)| {
            varies(at, position) && plain_fields(param.ty()).is_some() && !has_const_member(param.ty())
        };
        function.params.iter().enumerate().map(is_split).collect()
    };
    let splits: Vec<_> = functions.iter().enumerate().map(splits).collect();
    let spread = |args: &[Expr], splits: &[bool]| -> Vec<Expr> {
        args.iter().zip(splits).flat_map(|(arg, split)| if *split { scalars(arg) } else { vec![arg.clone()] }).collect()
    };
    let arguments = spread(&super::code::values(&functions[0].params), &splits[0]);
    if !splits.concat().contains(&true) {
        return arguments;
    }
    let mut renamed = BTreeMap::new();
    for (function, splits) in functions.iter_mut().zip(&splits) {
        let mut params = Vec::new();
        for (param, split) in function.params.iter().zip(splits) {
            match split {
                true => {
                    function.body.insert(0, Stmt::define(param, of_new_scalars(param.name(), param.ty(), &mut params)))
                }
                false => params.push(param.clone()),
            }
        }
        let name = Var::helper(function.name.name(), &function.result(), &params);
        renamed.insert(std::mem::replace(&mut function.name, name.clone()), (name, splits));
        function.params = params;
    }
    for function in functions {
        let redirect = |expr: &Expr| {
            let (callee, args) = expr.as_call()?;
            renamed.get(callee).map(|(name, splits)| Expr::call(name, spread(args, splits)))
        };
        function.body = split_records(&map_exprs(&function.body, &mut |expr| redirect(expr).unwrap_or(expr.clone())));
        simplify(program, function);
    }
    arguments
}

/// Afterwards no parameter is assigned to.
fn simplify(program: &Program, function: &mut Function) {
    let (locals, mut body) = (Locals::of(&function.body), Block::new());
    for param in function.params.iter_mut().filter(|param| locals.changes(param)) {
        let copy = std::mem::replace(param, param.twin());
        body.push(Stmt::define(&copy, &*param));
    }
    body.append(&mut function.body);
    let effort = Effort { unroll: limits::MAX_WRITTEN_OUT, forward: limits::MAX_FORWARDED };
    function.body = simplify::block(program, &Facts::default(), &body, effort);
}
