//! Reads integers out of initialisers.
//!
//! ```text
//! static const int row[2] = {0, 1};  f(a + row[0] * h);  f(a + row[1] * h);      =>      f(a);  f(a + h);
//! ```

use super::records::plain_fields;
use super::vars::{address_of, mentioned};
use super::{Facts, Program, simplify};
use crate::ir::{
    Block, Expr, ExprKind, Init, Stmt, StmtKind, Var, any_expr, any_stmt, each_stmt, map_exprs, map_stmts,
};

/// Gives the initialiser of a variable that never changes.
pub type Initialisers<'a, 'f> = &'f dyn Fn(&Var) -> Option<&'a Init>;

/// The constant that the integer `lvalue` was given, if its subscripts are constants.
pub fn constant(program: &Program, lvalue: &Expr, initialisers: Initialisers) -> Option<Expr> {
    let Init::Value(value) = part(Some(lvalue).filter(|it| it.ty().is_int() && !it.ty().is_volatile())?, initialisers)?
    else {
        return None;
    };
    let is_closed = !value.any(&mut |part| part.as_var().is_some());
    is_closed.then(|| simplify::expr(program, &Facts::default(), value)).filter(|value| value.as_int().is_some())
}

fn part<'a>(lvalue: &Expr, initialisers: Initialisers<'a, '_>) -> Option<&'a Init> {
    let (whole, at) = match lvalue.kind() {
        ExprKind::Deref(pointer) => {
            let (start, at) =
                if let ExprKind::Offset(start, by) = pointer.kind() { (start, by.as_int()?) } else { (pointer, 0) };
            (address_of(start).filter(|array| array.ty().element() == Some(lvalue.ty()))?, usize::try_from(at).ok()?)
        }
        ExprKind::Member(whole, name) => {
            (whole, plain_fields(whole.ty())?.iter().position(|(field, _)| field == name)?)
        }
        _ => return initialisers(lvalue.as_var()?),
    };
    let Init::List(items) = part(whole, initialisers)? else { return None };
    items.get(at)?.as_ref()
}

/// Drops each local array of constants that is only read, at constant places.
pub fn fold_tables(program: &Program, body: &[Stmt]) -> Block {
    let mut tables = Vec::new();
    each_stmt(body, &mut |stmt| match &stmt.kind {
        StmtKind::Declare(var, Some(init @ Init::List(_))) if var.ty().is_array() => tables.push((var, init)),
        _ => {}
    });
    let fold = |body: Block, (table, init): (&Var, &Init)| {
        let value = |part: &Expr| constant(program, part, &|var| (var == table).then_some(init));
        let is_located = |lvalue: &Expr| value(lvalue).is_some();
        if init.exprs().into_iter().any(|item| item.any(&mut |part| part.as_var().is_some()))
            || any_stmt(&body, &mut |stmt| matches!(&stmt.kind, StmtKind::Assign(target, _) if is_located(target)))
            || any_expr(&body, &mut |expr| address_of(expr).is_some_and(is_located))
        {
            return body;
        }
        let declares = |stmt: &Stmt| matches!(&stmt.kind, StmtKind::Declare(var, _) if var == table);
        let folded = map_exprs(&body, &mut |expr| expr.replace(&mut |part| value(part)));
        let folded = map_stmts(&folded, &mut |stmt| if declares(&stmt) { Vec::new() } else { vec![stmt] });
        if mentioned(&folded).contains(table) { body } else { folded }
    };
    tables.into_iter().fold(body.to_vec(), fold)
}
