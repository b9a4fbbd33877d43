//! An array of carried values: on the stack while it is small, and on the heap if that has room.

use crate::incrementalize::{Context, limits};
use crate::ir::{BinOp, Block, Expr, Intrinsic, Stmt, Type, Var};

pub struct Buffer {
    local: Var,
    cells: Var,
    capacity: Var,
    local_cells: u64,
    cell_bytes: u64,
    heap: bool,
}

impl Buffer {
    pub fn new(cx: &Context, name: &str, cell: &Type) -> Self {
        let target = cx.program.target();
        let cell_bytes = target.size_of(cell).unwrap_or(2 * target.long_double_bytes);
        let room = (cx.options.max_stack as u64 / limits::TABLES_ON_STACK / cell_bytes).max(2);
        let local_cells = if cx.options.heap { room.min(limits::LOCAL_CELLS) } else { room };
        let cells = Var::local(name, &cell.unqualified().pointer());
        cx.points_to_buffer(&cells);
        Self {
            local: Var::local(&format!("{name}_local"), &cell.unqualified().array(local_cells)),
            cells,
            capacity: Var::local(&format!("{name}_room"), &target.size_t()),
            local_cells,
            cell_bytes,
            heap: cx.options.heap,
        }
    }

    pub fn at(&self, index: &Expr) -> Expr {
        self.cells.expr().index(index)
    }

    pub fn capacity(&self) -> Expr {
        self.capacity.expr()
    }

    pub fn declare(&self) -> Block {
        let room = Expr::int(self.local_cells.into(), self.capacity.ty());
        vec![Stmt::declare(&self.local), Stmt::define(&self.cells, &self.local), Stmt::define(&self.capacity, room)]
    }

    /// Tries to make `last` an index of the buffer, at the cost of its contents. `errno` stays as it is.
    pub fn reserve(&self, last: &Expr) -> Block {
        let size = self.capacity.ty();
        let Some(int) = size.as_int().filter(|_| self.heap) else { return Block::new() };
        let (saved, larger) = (Var::local("saved_errno", &Type::int()), Var::local("larger", self.cells.ty()));
        let (errno, count) = (Expr::intrinsic(Intrinsic::Errno, [], &Type::int()), last.cast(size) + 1);
        let bytes = &count * Expr::int(self.cell_bytes.into(), size);
        let adopt = [self.free(), Stmt::assign(&self.cells, &larger), Stmt::assign(&self.capacity, count)];
        let most = Expr::int(int.highest() / 2 / i128::from(self.cell_bytes), size);
        vec![Stmt::when(
            Expr::all([last.op(BinOp::Ge, &self.capacity), last.op(BinOp::Lt, most)]),
            vec![
                Stmt::define(&saved, &errno),
                Stmt::define(&larger, Expr::intrinsic(Intrinsic::Malloc, [bytes], &Type::void().pointer())),
                Stmt::when(larger.expr(), adopt.into()),
                Stmt::assign(errno, &saved),
            ],
        )]
    }

    pub fn release(&self) -> Block {
        self.heap.then(|| self.free()).into_iter().collect()
    }

    fn free(&self) -> Stmt {
        let free = Expr::intrinsic(Intrinsic::Free, [self.cells.expr().cast(&Type::void().pointer())], &Type::void());
        Stmt::when(self.cells.expr().op(BinOp::Ne, &self.local), vec![Stmt::eval(free)])
    }
}
