//! When to give up on a figure that should fall. Single precision puts a floor under each.

/// The checks in a row at which it may fail to fall to this share of its last milestone.
const CHECKS: usize = 60;
const PROGRESS: f64 = 0.9;

pub(crate) struct Stall {
    milestone: f64,
    /// The checks since then.
    age: usize,
}

impl Stall {
    pub fn new(start: f64) -> Self {
        Self { milestone: start, age: 0 }
    }

    /// Records a check.
    pub fn has_lasted(&mut self, figure: f64) -> bool {
        self.age += 1;
        if figure < PROGRESS * self.milestone {
            *self = Self::new(figure);
        }
        self.age >= CHECKS
    }
}
