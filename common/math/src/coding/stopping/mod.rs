//! The rules by which a solver knows that it is near enough to the optimum.

pub(super) mod duality;
pub(super) mod estimate;
pub(super) mod optimality;
mod stall;
