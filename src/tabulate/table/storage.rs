//! Where a table's cells are: an array for each lane over the box round the domain, of which only a
//! ring of rows may be kept.

use super::forms::Forms;
use super::list::List;
use super::order::Order;
use crate::ir::{BinOp, Block, Expr, Stmt, Type, Var, least};
use crate::tabulate::code::{self, gt};

pub struct Storage<'a> {
    forms: &'a Forms<'a>,
    order: &'a Order,
    /// By axis: the box's least and greatest coordinate, and how many cells it is across.
    pub low: Vec<Var>,
    pub high: Vec<Var>,
    pub sides: Vec<Var>,
    /// By lane.
    results: Vec<Var>,
    /// For every cell of the box, a bit for each lane that the original reaches there.
    pub marks: Option<Var>,
}

impl<'a> Storage<'a> {
    /// A ring of one axis that takes at most `stack` bytes is a local array.
    pub fn new(forms: &'a Forms<'a>, order: &'a Order, marked: bool, stack: u64) -> Self {
        let (axes, recurrence) = (&forms.grid.axes, &forms.grid.recurrence);
        let symbols =
            |role: &str| axes.iter().map(|axis| forms.symbol(&format!("{}_{role}", axis.key.name()))).collect();
        let bytes =
            recurrence.members.iter().map(|lane| size_bound(&lane.result(), forms)).fold(0, u64::saturating_add);
        let local = order
            .ring
            .map(|rows| rows as u64)
            .filter(|rows| axes.len() == 1 && !marked && rows.saturating_mul(bytes) <= stack);
        let array = |ty: Type| Var::local("table", &local.map_or_else(|| ty.pointer(), |rows| ty.array(rows)));
        Self {
            forms,
            order,
            low: symbols("low"),
            high: symbols("high"),
            sides: symbols("side"),
            results: recurrence.members.iter().map(|lane| array(lane.result())).collect(),
            marks: marked.then(|| Var::local("reached", &Type::byte().pointer())),
        }
    }

    pub fn is_on_heap(&self) -> bool {
        self.results[0].ty().is_pointer()
    }

    fn position(&self, coordinates: &[Expr], ring: Option<i128>) -> Expr {
        let word = self.forms.grid.recurrence.target.wide(false);
        let distance = |axis: usize| match (&coordinates[axis] - &self.low[axis], self.order.stride) {
            (distance, 1) => distance,
            (distance, stride) => (distance.cast(&word) / Expr::int(stride, &word)).cast(&self.forms.wide),
        };
        let row = distance(self.order.loops[0].0);
        let row = ring.map_or(row.clone(), |rows| row.op(BinOp::BitAnd, Expr::int(rows - 1, &Type::int())));
        let (row, inner) = match &self.order.loops[1..] {
            [(second, _), inner @ ..] if ring == Some(1) => (distance(*second), inner),
            inner => (row, inner),
        };
        inner.iter().fold(row, |outer, (axis, _)| outer * &self.sides[*axis] + distance(*axis))
    }

    /// The result of a lane at coordinates inside the box.
    pub fn result(&self, lane: usize, coordinates: &[Expr]) -> Expr {
        self.results[lane].expr().index(self.position(coordinates, self.order.rows()))
    }

    pub fn mark(&self, coordinates: &[Expr]) -> Option<Expr> {
        Some(self.marks.as_ref()?.expr().index(self.position(coordinates, None)))
    }

    fn rows(&self, ring: Option<i128>) -> Expr {
        let all = self.sides[self.order.loops[0].0].expr();
        ring.map_or(all.clone(), |rows| least(all, Expr::int(rows, &self.forms.wide)))
    }

    /// Defines `cells`, the length of an array with a ring of so many rows, unless an array of `ty`
    /// would be too large.
    fn count(&self, cells: &Var, ring: Option<i128>, ty: &Type, give_up: &Stmt) -> Block {
        let most = code::most_objects(ty, &self.forms.grid.recurrence.target);
        let mut block = vec![Stmt::define(cells, self.rows(ring))];
        for (axis, _) in &self.order.loops[1..] {
            let side = self.sides[*axis].expr().cast(cells.ty());
            block.extend([
                Stmt::when(gt(&side, &most / cells), vec![give_up.clone()]),
                Stmt::assign(cells, cells * side),
            ]);
        }
        block.push(Stmt::when(gt(cells, most), vec![give_up.clone()]));
        block
    }

    /// Defines the number of cells in each array, and runs `give_up` if one would be too large.
    pub fn measure(&self, [cells, marks]: &[Var; 2], give_up: &Stmt) -> Block {
        let lanes = &self.forms.grid.recurrence.members;
        let largest = lanes
            .iter()
            .map(|lane| lane.result())
            .max_by_key(|ty| size_bound(ty, self.forms))
            .unwrap_or_else(Type::byte);
        let mut block = self.count(cells, self.order.rows(), &largest, give_up);
        block.extend(self.marks.iter().flat_map(|_| self.count(marks, None, &Type::byte(), give_up)));
        block
    }

    /// Also copies `lists` into their arrays.
    pub fn allocate(&self, [cells, marks]: &[Var; 2], lists: &[List], give_up: &Stmt) -> Block {
        let target = &self.forms.grid.recurrence.target;
        let each = |array: &Var| match array.ty().pointee() {
            // A cell that is not reached is not filled, but may be loaded ahead of a test.
            Some(ty) if self.marks.is_some() => Stmt::define(array, code::allocate_zeroed(ty, cells, target)),
            Some(ty) => Stmt::define(array, code::allocate(ty, cells, target)),
            None => code::zeroed(array),
        };
        let mut block: Block = self.results.iter().map(each).collect();
        block.extend(
            self.marks.iter().map(|array| Stmt::define(array, code::allocate_zeroed(&Type::byte(), marks, target))),
        );
        block.extend(lists.iter().flat_map(|list| list.allocate(target)));
        let missing: Vec<_> = self.allocations(lists).map(|array| array.expr().negated()).collect();
        block.extend((!missing.is_empty()).then(|| Stmt::when(Expr::either(missing), vec![give_up.clone()])));
        block.extend(lists.iter().map(|list| list.copy(target)));
        block
    }

    pub fn allocates(&self) -> bool {
        self.is_on_heap() || !self.forms.grid.lists.is_empty() || !self.forms.grid.rows.is_empty()
    }

    fn allocations(&self, lists: &[List]) -> impl Iterator<Item = Var> {
        let own = self.results.iter().filter(|array| array.ty().is_pointer()).chain(&self.marks).cloned();
        own.chain(lists.iter().flat_map(List::arrays))
    }

    pub fn release(&self, lists: &[List]) -> Block {
        self.allocations(lists).map(|array| code::free(&array)).collect()
    }
}

/// At least the size of `ty`, short of an alignment beyond that of any scalar.
fn size_bound(ty: &Type, forms: &Forms) -> u64 {
    const ALIGNMENT: u64 = 16;
    use crate::ir::{Length, TypeKind};
    forms.grid.recurrence.target.size_of(ty).unwrap_or_else(|| match ty.kind() {
        TypeKind::Array(element, Length::Fixed(length)) => size_bound(element, forms).saturating_mul(*length),
        TypeKind::Record(record) => {
            let fields = record.fields().unwrap_or_default();
            fields
                .iter()
                .map(|field| size_bound(&field.ty, forms).saturating_add(ALIGNMENT))
                .fold(0, u64::saturating_add)
        }
        _ => u64::MAX,
    })
}
