//! Every constant that was chosen by measurement or as a limit.

use std::fmt;

/// The default of `--max-stack`.
pub const MAX_STACK: usize = 128 * 1024;
/// The default of `--max-growth`.
pub const MAX_GROWTH: usize = 256 * 1024;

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
