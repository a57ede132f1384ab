//! Whether more samples would still help.
//!
//! The functional of new samples cannot tell, since images differ far more than dictionaries do.
//! How far the filters move can: what later samples gain is about proportional to the mean squared
//! distance that they moved while the samples last doubled.

use std::collections::VecDeque;

use super::Trainer;
use super::update::fista::difference;
use crate::dictionary::dot;
use crate::{Dictionary, Shape};

/// Marks lie at least this factor of samples and this many steps apart, so that two span a doubling
/// and enough steps to gather speed.
const SAMPLES_APART: f64 = std::f64::consts::SQRT_2;
const STEPS_APART: u64 = 3;
const FIRST_MARK: u64 = 25;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Mark {
    pub samples: u64,
    pub dictionary: Dictionary,
}

/// Follows how far a [`Trainer`]'s filters move, and says when they have settled.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Settling {
    /// The last two, oldest first.
    pub(super) marks: VecDeque<Mark>,
    pub(super) steps_since_mark: u64,
    pub(super) movement: Option<f64>,
    pub(super) settled_at: Option<u64>,
}

impl Settling {
    /// The [`Settling::movement`] below which a dictionary has settled. On photographs, four times
    /// the samples then lower the functional by less than 0.1 %.
    pub const THRESHOLD: f64 = 0.016;

    /// Takes note of `trainer` after one of its steps. A step whose batch [has no codes](super::Batch::has_codes)
    /// moves no filter, and must not count.
    pub fn observe(&mut self, trainer: &Trainer) {
        self.steps_since_mark = self.steps_since_mark.saturating_add(1);
        let (samples, dictionary) = (trainer.samples(), trainer.dictionary());
        let due = self.marks.back().map_or(FIRST_MARK as f64, |m| m.samples as f64 * SAMPLES_APART);
        if (samples as f64) < due || self.steps_since_mark < STEPS_APART {
            return;
        }
        self.steps_since_mark = 0;
        self.marks.push_back(Mark { samples, dictionary: dictionary.clone() });
        if self.marks.len() > 2
            && let Some(earlier) = self.marks.pop_front()
        {
            self.movement = movement(&earlier.dictionary, dictionary, &trainer.usage());
            if self.movement.is_some_and(|movement| movement < Self::THRESHOLD) {
                self.settled_at.get_or_insert(samples);
            }
        }
    }

    /// The mean squared distance that filters moved while the samples last doubled, once known.
    pub fn movement(&self) -> Option<f64> {
        self.movement
    }

    /// The number of samples at which the movement first fell below the threshold.
    pub fn settled_at(&self) -> Option<u64> {
        self.settled_at
    }

    /// Whether a stored one suits a dictionary of `shape`.
    pub(super) fn fits(&self, shape: Shape) -> bool {
        self.marks.len() <= 2 && self.marks.iter().all(|mark| mark.dictionary.shape() == shape)
    }
}

/// A filter counts by the norm of its codes. By their energy, one that carries the mean brightness
/// would hide all others. There is no movement to speak of while every code is zero.
fn movement(from: &Dictionary, to: &Dictionary, usage: &[f64]) -> Option<f64> {
    let steps = difference(to.values(), from.values());
    let filters = steps.chunks_exact(to.shape().taps()).zip(usage);
    let moved: f64 = filters.map(|(step, share)| share.sqrt() * dot(step, step)).sum();
    let total: f64 = usage.iter().map(|share| share.sqrt()).sum();
    (total > 0.0).then(|| moved / total)
}
