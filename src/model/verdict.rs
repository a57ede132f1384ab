//! Warnings about a code that may not be what was meant.

use ndarray::Array3;
use ocdl_math::{Effort, Solution, Stitched};
use ocdl_settings::flag::{ACCURACY, HIGHPASS, LAMBDA, LAMBDA_RATIO, TOLERANCE};

use crate::image::Name;
use crate::{CodingOptions, Model};

/// Data that suit a λ have few values that are so many times as large.
const DWARFING: f32 = 30.0;

/// How the values that are coded of an image compare with a model's λ.
#[derive(Clone, Copy, Default)]
pub(super) struct Unit {
    values: usize,
    pub known: usize,
    dwarfing: usize,
}

impl Unit {
    pub fn of(model: &Model, high: &Array3<f32>) -> Self {
        let mut unit = Self::default();
        unit.add(model, high);
        unit
    }

    pub fn add(&mut self, model: &Model, high: &Array3<f32>) {
        let limit = DWARFING * model.settings.coding.lambda;
        self.values += high.len();
        self.known += high.fold(0, |count, value| count + usize::from(!value.is_nan()));
        self.dwarfing += high.fold(0, |count, value| count + usize::from(value.abs() > limit));
    }

    /// Warns if that λ is next to nothing. Where it is that of photographs, the image has a note on
    /// its scale instead.
    pub fn check(self, model: &Model, name: &Name, options: &CodingOptions) {
        let lambda = model.settings.coding.lambda;
        if options.needs_lambda()
            && !model.settings.assumes_white()
            && 2 * self.dwarfing > self.values
        {
            name.warn(format_args!(
                "the values dwarf the model's {LAMBDA} of {lambda}, as if they had another unit than its \
                 own data; convert them, or pass {LAMBDA_RATIO} 0.05"
            ));
        }
    }
}

/// How far a code may be from the optimum.
pub(super) struct Shortfall {
    gap: Option<f64>,
    estimate: Option<f64>,
    violation: Option<f32>,
}

impl From<&Solution> for Shortfall {
    fn from(&Solution { gap, estimate, violation, .. }: &Solution) -> Self {
        Self { gap, estimate, violation }
    }
}

impl From<&Stitched> for Shortfall {
    fn from(&Stitched { gap, estimate, violation, .. }: &Stitched) -> Self {
        Self { gap, estimate, violation }
    }
}

impl Shortfall {
    /// Warns unless the code is as good as `effort` asked.
    pub fn warn(self, name: &Name, effort: Effort) {
        if self.violation.is_some() {
            name.warn(format_args!(
            "the code may be inexact, since nearly all of the data is something that no filter fits, \
             such as an offset; take that out first, as {HIGHPASS} does"
        ));
        }
        match (effort, self.gap, self.estimate) {
            (Effort::Gap(asked), Some(gap), _) if gap > asked => {
                name.warn(format_args!("the duality gap stalled at {gap:.1e}, above {TOLERANCE}"));
            }
            (Effort::Gap(asked) | Effort::Accuracy(asked), _, Some(error)) if error > asked => {
                let flag = if let Effort::Gap(_) = effort { TOLERANCE } else { ACCURACY };
                name.warn(format_args!("the solver gave up at an estimated error of {error:.1e}, above {flag}; the code may be further off still"));
            }
            _ => {}
        }
    }
}
