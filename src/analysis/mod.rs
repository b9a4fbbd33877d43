//! Facts about the IR that every pass shares.

pub struct Program<'a> {
    pub unit: &'a crate::ir::Unit,
}

impl<'a> Program<'a> {
    pub fn new(unit: &'a crate::ir::Unit) -> Self {
        Self { unit }
    }
}
