//! Splits struct locals into one scalar per field, so that views and pairs are analysed as scalars.
//!
//! ```text
//! View b = a; b.rows /= 2; f(b);    =>    int b_rows = a.rows; ...; b_rows /= 2; f((View){b_data, b_rows});
//! ```

use super::Address;
use super::vars::{addressed, declared, mentioned};
use crate::ir::{Block, Expr, ExprKind, Init, Length, Stmt, StmtKind, Type, TypeKind, Var};
use crate::ir::{each_stmt, map_exprs, map_stmts};
use std::collections::BTreeMap;
use std::rc::Rc;

const MOST_FIELDS: usize = 12;
const MOST_ELEMENTS: u64 = 16;

/// The fields of a small struct that holds only scalars and such structs.
pub fn plain_fields(ty: &Type) -> Option<Vec<(Rc<str>, Type)>> {
    let fields = ty.as_record().filter(|record| !record.is_union())?.fields()?;
    let plain = fields.iter().all(|field| {
        field.bit_width.is_none()
            && !field.name.is_empty()
            && (field.ty.is_scalar() || plain_fields(&field.ty).is_some())
    });
    (plain && (1..=MOST_FIELDS).contains(&fields.len()))
        .then(|| fields.iter().map(|f| (f.name.clone(), f.ty.clone())).collect())
}

/// The scalars of a value without side effects, in order: itself, or the fields of a plain struct.
pub fn scalars(value: &Expr) -> Vec<Expr> {
    match plain_fields(value.ty()) {
        Some(fields) => {
            fields.iter().filter_map(|(name, _)| field_of(value, name)).flat_map(|field| scalars(&field)).collect()
        }
        None => vec![value.clone()],
    }
}

/// `value.name`, taken out of a literal or out of both arms of a `?:` where it is one.
pub fn field_of(value: &Expr, name: &str) -> Option<Expr> {
    let fields = plain_fields(value.ty());
    let at = fields.iter().flatten().position(|(field, _)| &**field == name);
    match (value.kind(), fields.zip(at)) {
        (ExprKind::Compound(Init::List(items)), Some((fields, at))) => {
            Some(initial(items.get(at).and_then(Option::as_ref), &fields[at].1))
        }
        (ExprKind::Compound(Init::Value(inner)), _) => field_of(inner, name),
        (ExprKind::Cond(condition, yes, no), Some((fields, at))) => Some(Expr::new(
            ExprKind::Cond(condition.clone(), field_of(yes, name)?, field_of(no, name)?),
            fields[at].1.unqualified(),
        )),
        _ => value.member(name),
    }
}

/// The value that an initialiser gives a scalar or a struct.
fn initial(init: Option<&Init>, ty: &Type) -> Expr {
    match init {
        Some(Init::Value(value)) => value.clone(),
        Some(Init::List(items)) if ty.is_scalar() => initial(items.first().and_then(Option::as_ref), ty),
        None if ty.is_scalar() => Expr::int(0, ty),
        _ => Expr::new(ExprKind::Compound(init.cloned().unwrap_or(Init::List(Vec::new()))), ty.unqualified()),
    }
}

/// A value of type `ty` made of new locals, which are added to `parts`.
pub fn of_new_scalars(name: &str, ty: &Type, parts: &mut Vec<Var>) -> Expr {
    let Some(fields) = plain_fields(ty) else {
        parts.push(Var::local(name, ty));
        return parts[parts.len() - 1].expr();
    };
    let items =
        fields.iter().map(|(field, ty)| Some(Init::Value(of_new_scalars(&format!("{name}_{field}"), ty, parts))));
    Expr::new(ExprKind::Compound(Init::List(items.collect())), ty.unqualified())
}

/// Splits the plain structs that a normal-form body declares and no pointer reaches.
pub fn split_records(body: &[Stmt]) -> Block {
    let records = (&declared(body) - &addressed(body))
        .into_iter()
        .filter(|var| var.is_local() && plain_fields(var.ty()).is_some());
    let split: BTreeMap<Var, Expr> =
        records.map(|var| (var.clone(), of_new_scalars(var.name(), var.ty(), &mut Vec::new()))).collect();
    if split.is_empty() {
        return body.to_vec();
    }
    map_stmts(body, &mut |stmt| {
        let splits = |target: &Expr| super::vars::root(target).is_some_and(|var| split.contains_key(var));
        let statements = match &stmt.kind {
            StmtKind::Declare(var, init) if split.contains_key(var) => {
                // Copying a struct may copy a field that was never set, which a scalar must not be.
                let value = with_parts(&initial(init.as_ref(), var.ty()), &split);
                let (mut out, values) = evaluate(value);
                let parts = scalars(&split[var]);
                out.extend(
                    parts.iter().filter_map(Expr::as_var).zip(values).map(|(part, value)| Stmt::define(part, value)),
                );
                out
            }
            StmtKind::Assign(target, value) if splits(target) && !target.ty().is_scalar() => {
                assign_fields(&with_parts(target, &split), with_parts(value, &split))
            }
            _ => vec![stmt.clone().map_own_exprs(&mut |expr| with_parts(expr, &split))],
        };
        statements.into_iter().map(|new| new.at(stmt.line)).collect()
    })
}

/// Stores each plain struct field by field.
pub fn split_stores(body: &[Stmt]) -> Block {
    map_stmts(body, &mut |stmt| match &stmt.kind {
        StmtKind::Assign(target, value) if plain_fields(target.ty()).is_some() => {
            assign_fields(target, value.clone()).into_iter().map(|new| new.at(stmt.line)).collect()
        }
        _ => vec![stmt],
    })
}

fn assign_fields(target: &Expr, value: Expr) -> Block {
    let (mut out, values) = evaluate(value);
    let copies: Vec<Var> = values.iter().map(|value| Var::local("field", value.ty())).collect();
    out.extend(copies.iter().zip(values).map(|(copy, value)| Stmt::define(copy, value)));
    out.extend(scalars(target).iter().zip(&copies).map(|(part, copy)| Stmt::assign(part, copy)));
    out
}

/// The scalars of `value`, after the statement that makes the call if it is one.
fn evaluate(value: Expr) -> (Block, Vec<Expr>) {
    if !matches!(value.kind(), ExprKind::Call(..)) {
        return (Block::new(), scalars(&value));
    }
    let whole = Var::local("whole", value.ty());
    (vec![Stmt::define(&whole, value)], scalars(&whole.expr()))
}

/// `expr` with the given structs replaced by literals, and the fields of those picked out.
pub fn with_parts(expr: &Expr, split: &BTreeMap<Var, Expr>) -> Expr {
    let rebuilt = expr.map_children(&mut |child| with_parts(child, split));
    match rebuilt.kind() {
        ExprKind::Var(var) => split.get(var).cloned(),
        ExprKind::Member(whole, name) => field_of(whole, name),
        _ => None,
    }
    .unwrap_or(rebuilt)
}

/// Splits each small local array that is only ever indexed by constants into one variable per element.
///
/// ```text
/// View q[2] = {a, b}; f(q[1]);    =>    View q_0 = a; View q_1 = b; f(q_1);
/// ```
pub fn split_arrays(body: &[Stmt]) -> Block {
    split_arrays_up_to(body, MOST_ELEMENTS)
}

/// As [`split_arrays`], for arrays of at most `most` elements.
pub fn split_arrays_up_to(body: &[Stmt], most: u64) -> Block {
    let mut parts = BTreeMap::new();
    each_stmt(body, &mut |stmt| match &stmt.kind {
        StmtKind::Declare(array, init) if array.is_local() && array.ty().is_array() => {
            let part = |at| Var::local(&format!("{}_{at}", array.name()), array.ty().innermost());
            let count = initial_elements(init.as_ref(), array.ty(), most).map(|all| all.len());
            parts.extend(count.map(|count| (array.clone(), (0..count).map(part).collect::<Vec<_>>())));
        }
        _ => {}
    });
    let split = |parts: &BTreeMap<Var, Vec<Var>>| {
        let part = |lvalue: &Expr| {
            let is_element = matches!(lvalue.kind(), ExprKind::Deref(_));
            let address = is_element.then(|| Address::of_place(lvalue, &mut |_, _| false))?;
            let part = parts.get(address.base.as_var()?)?.get(usize::try_from(address.offset.as_constant()?).ok()?)?;
            (lvalue.ty().unqualified() == *part.ty()).then(|| part.expr())
        };
        if parts.is_empty() { body.to_vec() } else { map_exprs(body, &mut |e| e.replace(&mut |inner| part(inner))) }
    };
    let trial = split(&parts);
    let (whole, reachable, before) = (mentioned(&trial), addressed(&trial), parts.len());
    parts.retain(|array, parts| !whole.contains(array) && !parts.iter().any(|part| reachable.contains(part)));
    map_stmts(&if parts.len() == before { trial } else { split(&parts) }, &mut |stmt| match &stmt.kind {
        StmtKind::Declare(array, None) if parts.contains_key(array) => parts[array].iter().map(Stmt::declare).collect(),
        StmtKind::Declare(array, init) if parts.contains_key(array) => {
            let values = initial_elements(init.as_ref(), array.ty(), most).into_iter().flatten();
            parts[array].iter().zip(values).map(|(part, value)| Stmt::define(part, value)).collect()
        }
        _ => vec![stmt],
    })
}

/// What an initialiser gives each scalar or plain struct of a small array, in order.
fn initial_elements(init: Option<&Init>, ty: &Type, most: u64) -> Option<Vec<Expr>> {
    let TypeKind::Array(element, length) = ty.kind() else {
        return (ty.is_scalar() || plain_fields(ty).is_some()).then(|| vec![initial(init, ty)]);
    };
    let items = match (length, init) {
        (Length::Fixed(count), None) if *count <= most => vec![None; *count as usize],
        (Length::Fixed(count), Some(Init::List(items))) if *count <= most => {
            (0..*count as usize).map(|at| items.get(at).and_then(Option::as_ref)).collect()
        }
        _ => return None,
    };
    let all = items.into_iter().map(|item| initial_elements(item, element, most)).collect::<Option<Vec<_>>>()?.concat();
    (all.len() as u64 <= most).then_some(all)
}
