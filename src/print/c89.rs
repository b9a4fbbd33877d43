//! Moves declarations to the start of their blocks, where C89 wants them.
//!
//! ```c
//! f(); const int x = g(); h(x);      =>      int x; f(); x = g(); h(x);
//! ```
//!
//! Variables are told apart by identity, so a wider scope captures nothing. What cannot be split
//! into a declaration and an assignment opens a new block instead.

use crate::ir::{Block, Expr, Init, Stmt, StmtKind, TypeKind, Var, substitute};
use std::collections::BTreeMap;

pub fn is_declaration(stmt: &Stmt) -> bool {
    matches!(stmt.kind, StmtKind::Declare(..) | StmtKind::Define(_))
}

pub fn declarations_first(block: &[Stmt]) -> Block {
    let mut writable = BTreeMap::new();
    let block = hoist(block, &mut writable);
    substitute(&block, &writable)
}

/// `writable` collects the replacements of the `const` variables that are now assigned.
fn hoist(block: &[Stmt], writable: &mut BTreeMap<Var, Expr>) -> Block {
    let (mut declarations, mut rest) = (Vec::new(), Vec::new());
    for (at, stmt) in block.iter().enumerate() {
        match &stmt.kind {
            _ if !is_declaration(stmt) => rest.push(statement(stmt, &mut declarations, writable)),
            _ if rest.is_empty() => declarations.push(stmt.clone()),
            StmtKind::Declare(var, Some(Init::Value(value))) if var.is_local() && is_assignable(var) => {
                let twin = if var.ty().quals.constant { Var::local(var.name(), var.ty()) } else { var.clone() };
                declarations.push(Stmt::declare(&twin));
                rest.push(Stmt::assign(&twin, value));
                writable.insert(var.clone(), twin.expr());
            }
            StmtKind::Declare(var, init) if var.ty().is_variably_modified() || (var.is_local() && init.is_some()) => {
                rest.push(Stmt::scope(hoist(&block[at..], writable)));
                break;
            }
            _ => declarations.push(stmt.clone()),
        }
    }
    declarations.append(&mut rest);
    declarations
}

/// The index of a `for` joins `declarations`, so that the loop needs no block of its own.
fn statement(stmt: &Stmt, declarations: &mut Block, writable: &mut BTreeMap<Var, Expr>) -> Stmt {
    let mut stmt = stmt.map_blocks(&mut |inner| hoist(inner, writable));
    if let StmtKind::Scope(inner) = &mut stmt.kind
        && let [first, Stmt { kind: StmtKind::Loop(_), .. }] = inner.as_mut_slice()
        && let StmtKind::Declare(index, Some(Init::Value(start))) = &first.kind
        && index.is_local()
        && is_assignable(index)
        && !index.ty().quals.constant
    {
        declarations.push(Stmt::declare(index));
        *first = Stmt::assign(index, start);
    }
    stmt
}

fn is_assignable(var: &Var) -> bool {
    let ty = var.ty();
    let scalar = ty.is_scalar() || matches!(ty.kind(), TypeKind::Vector(_));
    scalar && !ty.is_variably_modified() && !ty.is_volatile()
}
