//! The state of learning, as each checkpoint format has it.
//!
//! These structs are encoded by position, so **none of them may change**. They are made of plain
//! numbers and of each other alone, which leaves the live types free. A new format gets a new
//! state, and a conversion from the one before.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::outliers::costs::CostHistory;
use super::settling::Mark;
use super::statistics::sums::Sums;
use super::update::Updater;
use super::update::momentum::Momentum;
use super::update::renewal::Renewal;
use super::{Method, Settling, Trainer};
use crate::feasible::Feasible;
pub use crate::patterns::stored::Patterns4;
use crate::{Constraints, Dictionary, Shape};

/// The state of format 1.
#[derive(Serialize, Deserialize)]
pub struct State1<'a> {
    /// A place in `CONSTRAINTS`.
    constraints: u32,
    forgetting: String,
    samples: u64,
    /// The shape, and Â with b̂.
    sums: ([usize; 4], Cow<'a, [f64]>),
    minimiser: Filters1<'a>,
    average: Filters1<'a>,
    upcoming: Vec<Filters1<'a>>,
    /// A filter, its new values, and the batches until they take effect.
    pending: Vec<(usize, Vec<f32>, usize)>,
    spared_until: Vec<u64>,
}

const CONSTRAINTS: [Constraints; 3] =
    [Constraints::None, Constraints::ZeroMean, Constraints::Nonnegative];

/// The height, width, channels and number of the filters, and their values.
#[derive(Serialize, Deserialize)]
struct Filters1<'a>([usize; 4], Cow<'a, [f32]>);

/// The state of format 2.
#[derive(Serialize, Deserialize)]
pub struct State2<'a> {
    updates: State1<'a>,
    /// The steps, the strides and the last step.
    momentum: Option<(u32, Vec<f32>, Vec<f32>)>,
    settling: Settling2<'a>,
}

#[derive(Default, Serialize, Deserialize)]
struct Settling2<'a> {
    marks: Vec<(u64, Filters1<'a>)>,
    steps_since_mark: u64,
    movement: Option<f64>,
    settled_at: Option<u64>,
}

/// The state of formats 3 and 4, which is the one that is written.
#[derive(Serialize, Deserialize)]
pub struct State3<'a> {
    updates: State1<'a>,
    momentum: Option<(u32, Vec<f32>, Vec<f32>)>,
    /// The counts, and the median that goes with each upcoming dictionary.
    costs: (Vec<f64>, Vec<Option<f32>>),
    settling: Settling2<'a>,
}

impl<'a> From<State1<'a>> for State2<'a> {
    fn from(updates: State1<'a>) -> Self {
        Self { updates, momentum: None, settling: Settling2::default() }
    }
}

impl<'a> From<State2<'a>> for State3<'a> {
    fn from(State2 { updates, momentum, settling }: State2<'a>) -> Self {
        let costs = (Vec::new(), vec![None; updates.upcoming.len()]);
        Self { updates, momentum, costs, settling }
    }
}

impl<'a> State3<'a> {
    /// All that has to be stored, but for the method and any scales.
    pub fn of(trainer: &'a Trainer, settling: &'a Settling) -> Self {
        let Trainer { method: _, updater, momentum, costs } = trainer;
        let Settling { ref marks, steps_since_mark, movement, settled_at } = *settling;
        let marks = marks.iter().map(|mark| (mark.samples, Filters1::of(&mark.dictionary)));
        Self {
            updates: State1::of(updater),
            momentum: momentum.clone().map(|own| (own.steps, own.strides, own.last_step)),
            costs: (costs.counts.clone(), costs.upcoming.clone().into()),
            settling: Settling2 { marks: marks.collect(), steps_since_mark, movement, settled_at },
        }
    }

    /// The live state, unless its parts do not belong together or to `method`.
    pub fn resume(self, method: Method) -> Option<(Trainer, Settling)> {
        let Self { updates, momentum, costs: (counts, upcoming), settling } = self;
        let trainer = Trainer {
            method,
            updater: updates.resume()?,
            momentum: momentum.map(|(steps, strides, last_step)| Momentum {
                steps,
                strides,
                last_step,
            }),
            costs: CostHistory { counts, upcoming: upcoming.into() },
        };
        let Settling2 { marks, steps_since_mark, movement, settled_at } = settling;
        let marks = marks.into_iter();
        let marks = marks.map(|(samples, own)| Some(Mark { samples, dictionary: own.resume()? }));
        let marks = marks.collect::<Option<_>>()?;
        let settling = Settling { marks, steps_since_mark, movement, settled_at };
        (trainer.is_consistent() && settling.fits(trainer.dictionary().shape()))
            .then_some((trainer, settling))
    }
}

impl<'a> State1<'a> {
    fn of(live: &'a Updater) -> Self {
        let constraints = CONSTRAINTS.iter().position(|&own| own == live.feasible.constraints);
        let pending = live.pending.iter().cloned();
        Self {
            constraints: constraints.expect("further constraints need a new format") as u32,
            forgetting: live.forgetting.to_string(),
            samples: live.samples,
            sums: (live.sums.shape.into(), Cow::Borrowed(&live.sums.values)),
            minimiser: Filters1::of(&live.minimiser),
            average: Filters1::of(&live.average),
            upcoming: live.upcoming.iter().map(Filters1::of).collect(),
            pending: pending
                .map(|(renewal, wait)| (renewal.filter, renewal.values, wait))
                .collect(),
            spared_until: live.spared_until.clone(),
        }
    }

    fn resume(self) -> Option<Updater> {
        let pending = self.pending.into_iter();
        Some(Updater {
            feasible: Feasible::new(*CONSTRAINTS.get(self.constraints as usize)?),
            forgetting: self.forgetting.parse().ok()?,
            samples: self.samples,
            sums: Sums { shape: self.sums.0.try_into().ok()?, values: self.sums.1.into() },
            minimiser: self.minimiser.resume()?,
            average: self.average.resume()?,
            upcoming: self.upcoming.into_iter().map(Filters1::resume).collect::<Option<_>>()?,
            pending: pending.map(|(filter, values, n)| (Renewal { filter, values }, n)).collect(),
            spared_until: self.spared_until,
            workspace: Default::default(),
        })
    }
}

impl<'a> Filters1<'a> {
    fn of(dictionary: &'a Dictionary) -> Self {
        Self(dictionary.shape().into(), dictionary.values().into())
    }

    fn resume(self) -> Option<Dictionary> {
        Dictionary::new(Shape::try_from(self.0).ok()?, self.1.into()).ok()
    }
}
