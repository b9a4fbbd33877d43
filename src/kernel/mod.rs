//! Loop nests, the guards that let them be reordered, and the vector code that runs them.

pub mod overlap;
