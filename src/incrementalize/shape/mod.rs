//! Step 1: a loop as a function of its state, and one round as the change to that state.

mod counting;
mod fold;
mod known;
mod monoid;
mod round;
pub mod same;
mod site;
mod span;
mod summary;

pub use counting::{Walk, leaves_early};
pub use fold::{Fold, Lowering};
pub use known::Known;
pub use monoid::{Monoid, Op, Tie};
pub use round::{Round, changed_by, induction_steps, statements_of};
pub use site::Site;
pub use span::{Side, Span};
pub use summary::{Reduction, reductions, without_widening};
