//! Gives each axis of a nest its role, and turns a reduction's cells into sums.

use super::access::{Access, element};
use super::code::Code;
use super::extract::cells;
use super::lanes::is_total;
use super::nest::{Axis, Nest, Search, Sum};
use crate::analysis::symbolic::Store;
use crate::analysis::vars::root;
use crate::analysis::{Address, Poly, simplify};
use crate::ir::{BinOp, Block, Expr, ExprKind, Inlining, Intrinsic, Refusal, Stmt, Type, Var, size_of};
use std::collections::{BTreeMap, BTreeSet};

pub(super) struct Plan<'a> {
    pub nest: &'a Nest,
    /// The axes whose points store to different cells. Along the last, those lie closest together.
    pub parallel: Vec<&'a Axis>,
    pub reduction: Option<&'a Axis>,
    /// Further axes along which a cell is updated, if the order of its updates does not matter.
    pub repeats: Vec<&'a Axis>,
    /// Carried along the reduction. There are none if each of its points must make its own stores.
    pub sums: Vec<Sum>,
    /// After which points of the reduction the stores are made, if the cells cannot hold the sums.
    pub chunks: Option<Chunks>,
    pub stores: Vec<Store>,
    /// Every cell that a store could change.
    pub accesses: BTreeMap<Expr, Access>,
    /// The cells that a condition may keep the original from, and that may not exist then.
    pub doubtful: Vec<Expr>,
    /// The other such cells exist only if each of these indices stays below the length of its array.
    pub within: Vec<(Poly, i128)>,
}

pub(super) enum Chunks {
    Every(Expr),
    /// By a call, from the start of each.
    Found(Var, Expr),
}

impl Chunks {
    pub fn end(&self, start: &Expr) -> Expr {
        match self {
            Chunks::Every(length) => start + length,
            Chunks::Found(at, call) => call.substitute(&[(at.clone(), start.clone())].into()),
        }
    }
}

/// Values for the counters of some axes.
pub(super) type Point<'a> = [(&'a Axis, Expr)];

impl<'a> Plan<'a> {
    pub fn of(code: &mut Code, nest: &'a Nest) -> Result<Plan<'a>, Refusal> {
        let refuse = |reason: &str| Refusal::new(0, reason);
        let (mut accesses, mut doubtful) = (BTreeMap::new(), Vec::new());
        let mut within = Vec::new();
        for cell in cells(nest.exprs(), &BTreeSet::new()) {
            let address = Address::of_place(element(&cell), &mut |_, _| true);
            let is_constant = |var: &Var| code.program.unit.constants.contains_key(var) && !var.ty().is_pointer();
            let access = Access::of(&cell, &nest.axes).filter(|access| is_plain(&access.cell));
            if !nest.certain.contains(&cell) && root(&cell).is_none() {
                if !address.offset.atoms().into_iter().all(|atom| is_total(code.program, atom)) && access.is_some() {
                    return Err(refuse("its base case works out an address only under a condition"));
                }
                match address.array_length().filter(|_| access.is_some()) {
                    Some(length) => within.push((address.offset, length)),
                    None => doubtful.push(cell.clone()),
                }
            }
            if !root(&address.base).is_some_and(is_constant) {
                accesses.insert(cell, access.ok_or_else(|| refuse("an address in its base case is not linear"))?);
            }
        }
        let (mut repeats, mut parallel): (Vec<&Axis>, Vec<&Axis>) =
            nest.axes.iter().partition(|axis| nest.reduces(&axis.index));
        if parallel.iter().any(|axis| nest.stores.iter().any(|store| !store.target.mentions(&axis.index))) {
            return Err(refuse("its base case updates cells that belong to different ranges"));
        }
        let strided = |axis: &&Axis| !accesses.values().any(|access| access.is_contiguous(axis));
        repeats.sort_by_key(|axis| !strided(axis));
        let reduction = repeats.pop();
        if (!repeats.is_empty() && !nest.commutes)
            || nest.fold.as_ref().is_some_and(|fold| reduction.is_none_or(|axis| axis.index != fold.index))
        {
            return Err(refuse("it updates one cell along more than one range"));
        }
        let first = accesses.get(&nest.stores[0].target).ok_or_else(|| refuse("it stores to a constant"))?;
        parallel.sort_by_key(|axis| std::cmp::Reverse(distance(first, axis)));
        let (sums, stores) = match reduction {
            Some(_) if nest.fold.is_none() && doubtful.is_empty() => as_sums(code, &nest.stores),
            _ => (nest.sums().to_vec(), nest.stores.clone()),
        };
        let chunks = nest.fold.as_ref().map(|fold| match &fold.search {
            Some(Search { at, body }) => {
                let comment = "Where the range of the base case that starts at a point ends.";
                Chunks::Found(at.clone(), code.outline("chunk_end", body.clone(), Inlining::Free, comment))
            }
            None => Chunks::Every(code.value(&fold.chunk)),
        });
        Ok(Plan { nest, parallel, reduction, repeats, sums, chunks, stores, accesses, doubtful, within })
    }

    /// Whether each cell may be read at each point.
    pub fn is_eager(&self) -> bool {
        self.doubtful.is_empty()
    }

    pub fn is_contiguous(&self, cell: &Expr, axis: &Axis) -> bool {
        self.accesses.get(cell).is_some_and(|access| access.is_contiguous(axis))
    }

    /// The accesses in `expr`.
    pub fn accesses_in(&self, expr: &Expr) -> Vec<&Access> {
        cells([expr], &BTreeSet::new()).iter().filter_map(|cell| self.accesses.get(cell)).collect()
    }

    pub fn mentions_sum(&self, expr: &Expr) -> bool {
        self.sums.iter().any(|sum| expr.mentions(&sum.var))
    }

    /// The stores of one point, in plain C. `values` gives the counters and the sums.
    pub fn write(&self, values: &BTreeMap<Var, Expr>) -> Block {
        let (mut reads, mut writes) = (Block::new(), Block::new());
        for store in &self.stores {
            let target = store.target.substitute(values);
            let (condition, value) = match store.always {
                true => (None, store.value.clone()),
                false => conditional(&store.value, &store.target).unwrap_or((None, store.value.clone())),
            };
            let (mut condition, mut value) = (condition.map(|test| test.substitute(values)), value.substitute(values));
            if self.stores.len() > 1 {
                let mut kept = |name: &str, value: Expr| {
                    let var = Var::local(name, value.ty());
                    reads.push(Stmt::define(&var, value));
                    var.expr()
                };
                condition = condition.map(|test| kept("changes", test.op(BinOp::Ne, 0)));
                value = kept(
                    "value",
                    condition
                        .as_ref()
                        .map_or(value.clone(), |test| test.select(&value, Expr::int(0, value.ty())).cast(value.ty())),
                );
            }
            let write = Stmt::assign(target, value);
            writes.push(condition.map_or(write.clone(), |test| Stmt::when(test, vec![write])));
        }
        [reads, writes].concat()
    }
}

/// The values of the indices at a point.
pub(super) fn indices(point: &Point) -> BTreeMap<Var, Expr> {
    let index = |axis: &Axis, counter: &Expr| match &axis.positions {
        Some(table) => table.expr().index(counter).cast(axis.index.ty()),
        None => counter.cast(axis.index.ty()),
    };
    point.iter().map(|(axis, counter)| (axis.index.clone(), index(axis, counter))).collect()
}

/// `expr` at a point.
pub(super) fn at(expr: &Expr, point: &Point) -> Expr {
    expr.substitute(&indices(point))
}

/// The address of a cell.
pub(super) fn address(code: &Code, cell: &Expr) -> Expr {
    match cell.kind() {
        ExprKind::Deref(pointer) => pointer.clone(),
        _ => simplify::expr(code.program, &Default::default(), &cell.address()),
    }
}

/// A guess at how far a step along `axis` moves an access.
pub(super) fn distance(access: &Access, axis: &Axis) -> (usize, i128) {
    let stride = access.stride(&axis.index);
    stride
        .map_or(Some((usize::MAX, 0)), |stride| stride.terms().map(|(m, c)| (m.len(), c.abs())).max())
        .unwrap_or_default()
}

/// Neither a bit-field nor a member of a union, which share bytes with other cells.
fn is_plain(cell: &Expr) -> bool {
    fn is_separate(cell: &Expr) -> bool {
        let ExprKind::Member(whole, name) = cell.kind() else { return !matches!(cell.kind(), ExprKind::Unary(..)) };
        let fields = whole.ty().as_record().filter(|record| !record.is_union()).and_then(|record| record.fields());
        fields.is_some_and(|all| all.iter().any(|field| field.name == *name && field.bit_width.is_none()))
            && is_separate(whole)
    }
    cell.ty().is_scalar() && is_separate(cell)
}

/// For a store whose value is its `target` where it does not happen: when it happens, if not
/// always, and with what. `None` if it never does.
fn conditional(value: &Expr, target: &Expr) -> Option<(Option<Expr>, Expr)> {
    let ExprKind::Cond(test, yes, no) = value.kind() else {
        return (value != target).then(|| (None, value.clone()));
    };
    let and =
        |test: Expr, (inner, value): (Option<Expr>, Expr)| (Some(Expr::all([test].into_iter().chain(inner))), value);
    Some(match (conditional(yes, target), conditional(no, target)) {
        (Some((None, _)), Some((None, _))) => (None, value.clone()),
        (Some((when, yes)), Some((or, no))) => {
            let truth = |test: Option<Expr>| test.map_or(1.into(), |test| test.op(BinOp::Ne, 0));
            (Some(test.select(truth(when), truth(or))), test.select(yes, no).cast(value.ty()))
        }
        (Some(yes), None) => and(test.clone(), yes),
        (None, no) => and(test.negated(), no?),
    })
}

/// Keeps each target in a sum. One that the original might not write is stored only if it changed.
fn as_sums(code: &mut Code, stores: &[Store]) -> (Vec<Sum>, Vec<Store>) {
    let vars: Vec<Var> = stores.iter().map(|store| Var::local("sum", store.target.ty())).collect();
    let held = |part: &Expr| stores.iter().position(|store| store.target == *part).map(|at| vars[at].expr());
    let pair = |(store, var): (&Store, &Var)| {
        let next = store.value.replace(&mut |part| held(part));
        let value = match store.always {
            true => var.expr(),
            false => {
                let arms = ExprKind::Cond(differ(code, &var.expr(), &store.target), var.expr(), store.target.clone());
                Expr::new(arms, var.ty().clone())
            }
        };
        (Sum { var: var.clone(), first: store.target.clone(), next }, Store { value, ..store.clone() })
    };
    stores.iter().zip(&vars).map(pair).unzip()
}

/// Whether two values differ in their bits.
pub(super) fn differ(code: &mut Code, a: &Expr, b: &Expr) -> Expr {
    if !a.ty().is_floating() {
        return a.op(BinOp::Ne, b);
    }
    let params = vec![Var::local("a", a.ty()), Var::local("b", a.ty())];
    let bytes = params.iter().map(|param| param.expr().address().cast(&Type::void().constant().pointer()));
    let size = size_of(code.target(), a.ty());
    let body =
        vec![Stmt::ret(Some(Expr::intrinsic(Intrinsic::Memcmp, bytes.chain([size]), &Type::int()).op(BinOp::Ne, 0)))];
    let name =
        code.define("differ", (params, &Type::int()), body, Inlining::Always, "Whether two values differ in a bit.");
    Expr::call(&name, [a.clone(), b.clone()])
}
