//! Every constant that was chosen by measurement or as a limit.

use std::fmt;

/// The default of `--max-stack`.
pub const MAX_STACK: usize = 128 * 1024;
/// The default of `--max-growth`.
pub const MAX_GROWTH: usize = 256 * 1024;
/// The most statements, and loops inside each other, in a function that the passes work on.
pub const MAX_STATEMENTS: usize = 3000;
pub const MAX_LOOP_DEPTH: usize = 24;
/// The most functions that a recursion with unknown side effects may reach and still be unrolled, the C library
/// aside, and the most of them that other files define.
pub const MOST_REACHED_FUNCTIONS: usize = 16;
pub const MOST_FOREIGN_FUNCTIONS: usize = 4;

/// What `basecase tune` searches. `None` leaves the choice to the cost model.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tuning {
    /// The largest size that gets a base case: a side of a tile, or the size of a specialised call.
    pub base_size: Option<u32>,
    /// Rows and vectors of the block that a tile holds in registers.
    pub register_block: Option<(u32, u32)>,
    /// How many rounds of a tile's innermost loop are written out.
    pub unroll_factor: Option<u32>,
}

impl fmt::Display for Tuning {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let chosen = [
            self.base_size.map(|size| format!("base size {size}")),
            self.register_block.map(|(rows, vectors)| format!("block {rows}x{vectors}")),
            self.unroll_factor.map(|factor| format!("unroll {factor}")),
        ];
        let chosen: Vec<_> = chosen.into_iter().flatten().collect();
        if chosen.is_empty() { f.write_str("the defaults") } else { f.write_str(&chosen.join(", ")) }
    }
}

/// A recursive function is analysed with its helpers inlined, up to so many statements.
pub const MOST_INLINED_STATEMENTS: usize = 2000;
/// There, an index or a pointer of up to so many nodes is written out wherever it is used.
pub const MOST_FORWARDED_NODES: usize = 60;

/// A function with more ways through it than this is no nest.
pub const MOST_PATHS: usize = 64;
/// A loop of calls is followed through so many tests whose outcome is open, and so many statements.
pub const MOST_GUESSED_ROUNDS: usize = 4;
pub const MOST_PATH_STATEMENTS: usize = 400;
/// A nest is reordered only while its sizes, strides and positions are at most this, so that sums
/// of two fit an `int` and products of two fit 64 bits.
pub const MOST_BOUNDED: i128 = (1 << 30) - 1;
/// The largest factor in a test that clips a recursion, which keeps the test's worst case within 64 bits.
pub const MOST_CLIP_FACTOR: i128 = 1 << 16;
/// Under a constant stride, a part is looked for so many of its lengths along each of so many axes.
pub const MOST_DIAGONAL_STEPS: i128 = 3;
pub const MOST_SHARING_AXES: usize = 4;
/// Rows behind a table are compared pair by pair if they are out of order, up to so many.
pub const MOST_UNSORTED_ROWS: i32 = 256;
/// A box is worth its guard from this mean side on, or this length if it has one side.
pub const LEAST_SIDE: i32 = 8;
pub const LEAST_LENGTH: i32 = 32;
/// The longest side of a box whose positions come from a table, as in Z order.
pub const MOST_POSITIONS: i32 = 256;

/// Rows and vectors of a register block: 24 sums leave 8 registers for operands, and 12 leave 4.
pub const BLOCK_OF_32_REGISTERS: (u32, u32) = (6, 4);
pub const BLOCK_OF_16_REGISTERS: (u32, u32) = (6, 2);
/// SSE2 pays a shuffle for each row, and a copy for each product, so its block is flatter.
pub const BLOCK_OF_SSE2: (u32, u32) = (3, 4);
/// The block where a cell has so many sums and they have no vector form.
pub fn scalar_block(sums: u32) -> (u32, u32) {
    if sums == 1 { (4, 2) } else { (2, 2) }
}
pub const TILE_UNROLL: i32 = 1;
/// The bytes that the column panels hold for one point of a reduction.
pub const PANEL_ROW_BYTES: usize = 1024;
pub const MOST_PANEL_DEPTH: usize = 256;
/// The stack that a kernel needs beside its panels: tables of positions, spills and alignment.
pub const FRAME_RESERVE: usize = 6 * 1024;
/// A block fetches the next one's data if it takes at least so many points of the reduction.
pub const PREFETCH_DEPTH: i32 = 24;
pub const CACHE_LINE: u64 = 64;
/// The vectors, or else the scalars, that a reduction without panels carries side by side.
pub const SWEEP_VECTORS: i32 = 4;
pub const SWEEP_CHAINS: i32 = 8;
/// Rows and columns of the stored block in a transpose. Where the stride is a power of two, the lines that the
/// columns keep in use all share one set of the cache, which may have only 8 ways.
pub const TRANSPOSE_BLOCK: (i32, i32) = (256, 8);
