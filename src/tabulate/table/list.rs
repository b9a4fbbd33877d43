//! A linked list as an array.
//!
//! Scouts follow the real links, no farther than the original does. If that takes them to the end,
//! the numbers in the nodes are copied into an array, and a node is its position in that.

use crate::ir::{BinOp, Block, Expr, ExprKind, Stmt, Target, Type, Var, each_expr, map_exprs, size_of};
use crate::tabulate::code::{self, Output, add, field, lt, ne, raise, ret};
use crate::tabulate::limits;
use crate::tabulate::locals::without_casts;
use crate::tabulate::recurrence::Recurrence;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

#[derive(Clone)]
pub struct List {
    /// The outermost call's pointer.
    head: Var,
    link: Rc<str>,
    /// `nodes + i` stands for a pointer to node `i` until every use of one is rewritten.
    pub nodes: Var,
    pub length: Var,
    /// By a field's name: the array of its values.
    arrays: RefCell<BTreeMap<Rc<str>, Var>>,
}

/// The pointer that `pointer` is a link of, and the link's name.
fn unlinked(pointer: &Expr) -> Option<(&Expr, &Rc<str>)> {
    let ExprKind::Member(whole, name) = without_casts(pointer).kind() else { return None };
    let ExprKind::Deref(from) = whole.kind() else { return None };
    (from.ty().pointee()?.unqualified() == pointer.ty().pointee()?.unqualified()).then_some((without_casts(from), name))
}

/// The one field by which the bodies go on from node to node, if the key at `position` does so.
pub fn link(recurrence: &Recurrence, position: usize) -> Option<Rc<str>> {
    let node = recurrence.root().keys[position].ty().pointee()?.unqualified();
    let mut links = Vec::new();
    for member in &recurrence.members {
        each_expr(&member.body, &mut |expr| {
            links.extend(unlinked(expr).filter(|_| expr.ty().pointee().is_some_and(|to| to.unqualified() == node)));
        });
    }
    let is_followed = links.iter().any(|(from, _)| recurrence.members.iter().any(|m| from.mentions(&m.keys[position])));
    let (_, name) = links.first().filter(|(_, name)| is_followed && links.iter().all(|(_, other)| other == name))?;
    Some(Rc::clone(name))
}

/// Whether each call passes the key at `position` on, or a node after it.
pub fn only_advances(recurrence: &Recurrence, position: usize) -> bool {
    recurrence.sites().all(|(caller, site)| {
        let chain = std::iter::successors(Some(without_casts(&site.args[position])), |node| Some(unlinked(node)?.0));
        chain.last().and_then(Expr::as_var) == Some(&recurrence.members[caller].keys[position])
    })
}

impl List {
    pub fn new(head: &Var, link: Rc<str>, wide: &Type) -> Self {
        let length = Var::local(&format!("{}_length", head.name()), wide);
        Self { head: head.clone(), link, nodes: head.twin(), length, arrays: RefCell::default() }
    }

    /// A field of node `at`, if it is the link or a number.
    pub fn member(&self, at: Expr, name: &Rc<str>) -> Option<Expr> {
        if *name == self.link {
            return Some(self.nodes.expr().offset(at + 1));
        }
        let field = self.head.ty().pointee()?.as_record()?.field(name)?;
        let mut arrays = self.arrays.borrow_mut();
        let new = || Var::local(&format!("{}_{name}", self.head.name()), &field.ty.unqualified().pointer());
        let is_number = field.ty.is_arithmetic() && field.bit_width.is_none();
        is_number.then(|| arrays.entry(name.clone()).or_insert_with(new).expr().index(at))
    }

    pub fn arrays(&self) -> Vec<Var> {
        self.arrays.borrow().values().cloned().collect()
    }

    /// Defines the arrays; they are null where there is no memory.
    pub fn allocate(&self, target: &Target) -> Block {
        let each =
            |array: &Var| Stmt::define(array, code::allocate(array.expr().deref().ty(), &self.length + 1, target));
        self.arrays().iter().map(each).collect()
    }

    pub fn copy(&self, target: &Target) -> Stmt {
        let (node, at) = (self.head.twin(), Var::local("at", self.length.ty()));
        // Bytes, since the original may never read the field.
        let copy = |(name, array): (&Rc<str>, &Var)| {
            let size = size_of(target, array.expr().deref().ty());
            code::copy_bytes(array.expr().offset(&at), field(&node, name).address(), size, target)
        };
        let mut body: Block = self.arrays.borrow().iter().map(copy).collect();
        body.push(Stmt::assign(&node, field(&node, &self.link)));
        Stmt::scope(vec![Stmt::define(&node, &self.head), Stmt::count(&at, 0, &self.length, 1, body)])
    }
}

/// The nodes of a list that scouts have come to.
pub struct Trail<'a> {
    list: &'a List,
    state: Var,
    /// `node *at(trail *, position)`, for a position to which the original follows the links.
    node_at: Var,
}

impl<'a> Trail<'a> {
    pub fn new(list: &'a List, name: &str, out: &mut Output) -> Self {
        let (pointer, wide) = (list.head.ty(), list.length.ty());
        let recent = pointer.array(limits::RECENT_NODES as u64);
        let fields =
            [("recent", &recent), ("head", pointer), ("earlier", pointer), ("earlier_at", wide), ("farthest", wide)];
        let ty = out.record(&format!("{name}_trail"), false, fields.map(|(name, ty)| (name.to_owned(), ty.clone())));
        let (trail, at) = (Var::local("trail", &ty.pointer()), Var::local("at", wide));
        let [earlier, earlier_at, farthest] = ["earlier", "earlier_at", "farthest"].map(|name| field(&trail, name));
        let span = Expr::int(limits::RECENT_NODES, wide);
        let recent = |at: Expr| field(&trail, "recent").index(at.op(BinOp::BitAnd, &span - 1));
        let advance = Stmt::assign(recent(&farthest + 1), field(recent(farthest.clone()), &list.link));
        let body = vec![
            Stmt::repeat(lt(&farthest, &at), vec![add(&farthest, 1)], vec![advance]),
            Stmt::when(lt(&farthest - &at, &span), vec![ret(recent(at.expr()))]),
            Stmt::when(
                lt(&at, &earlier_at),
                vec![Stmt::assign(&earlier, field(&trail, "head")), Stmt::assign(&earlier_at, 0)],
            ),
            Stmt::repeat(
                lt(&earlier_at, &at),
                vec![add(&earlier_at, 1)],
                vec![Stmt::assign(&earlier, field(&earlier, &list.link))],
            ),
            ret(earlier),
        ];
        let node_at = out.define(&format!("{name}_node"), pointer, vec![trail, at], body, "The node at a position.");
        Self { list, state: Var::local("passed", &ty), node_at }
    }

    pub fn start(&self) -> Block {
        let heads = [field(&self.state, "recent").index(0), field(&self.state, "head"), field(&self.state, "earlier")];
        [code::zeroed(&self.state)].into_iter().chain(heads.map(|place| Stmt::assign(place, &self.list.head))).collect()
    }

    fn node(&self, at: Expr) -> Expr {
        Expr::call(&self.node_at, [self.state.expr().address(), at])
    }

    /// `block`, reading the nodes themselves.
    pub fn on_nodes(&self, block: &[Stmt]) -> Block {
        map_exprs(block, &mut |expr| self.on_node(expr))
    }

    fn on_node(&self, expr: &Expr) -> Expr {
        let expr = expr.map_children(&mut |child| self.on_node(child));
        let (list, arrays) = (self.list, self.list.arrays.borrow());
        match (expr.kind(), expr.children().as_slice()) {
            (ExprKind::Binary(op, ..), [at, end]) if end.as_var() == Some(&list.length) => {
                let node = self.node((*at).clone());
                let is_there = ne(&node, code::zero(node.ty()));
                Some(if *op == BinOp::Lt { is_there } else { is_there.negated() })
            }
            (ExprKind::Offset(..), [base, at]) if base.as_var() == Some(&list.nodes) => Some(self.node((*at).clone())),
            (ExprKind::Deref(pointer), _) => arrays.iter().find_map(|(name, array)| {
                let at = super::pointers::offset_from(array, pointer, list.length.ty())?;
                Some(field(self.node(at), name).cast(expr.ty()))
            }),
            _ => None,
        }
        .unwrap_or(expr.clone())
    }

    /// Given the last position that each array was read at, sets each to the list's last position,
    /// and `length` to its length; or `length` to -1 if the end was not seen.
    pub fn finish(&self, lasts: &[Expr], length: &Expr) -> Block {
        let mut block = vec![Stmt::assign(length, field(&self.state, "farthest"))];
        block.extend(lasts.iter().map(|last| raise(length, last + 1)));
        block.push(Stmt::when(self.node(length.clone()), vec![Stmt::assign(length, -1)]));
        block.extend(lasts.iter().map(|last| Stmt::assign(last, length - 1)));

        block
    }
}
