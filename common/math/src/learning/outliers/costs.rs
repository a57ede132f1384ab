//! From the costs of earlier steps to the limit of a later one.
//!
//! Costs are counted in fixed logarithmic bins. Whole numbers add up alike in any order, so the limit
//! does not depend on who coded what.

use std::collections::VecDeque;

/// A bin is the exponent and the first three bits of a float, so there are eight in an octave.
const BITS_WITHIN_A_BIN: u32 = 20;
/// The bins reach from 2⁻⁸ to 2⁴⁰, and the first and the last hold all beyond.
const FIRST_BIN: u32 = (127 - 8) * 8;
const BINS: usize = 48 * 8;
/// The counts forget far more slowly than the statistics, which hold little besides the last batch.
/// Half of a small batch may be junk.
const FORGETTING: i32 = 2;
/// So may half of fewer samples than this, for which the lower quartile stands in for the median.
const FEW_SAMPLES: u64 = 16;

/// The local costs of some signals, counted.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Costs {
    /// Of the places near a non-zero, up to the last bin that has any.
    counts: Vec<u64>,
    pub(crate) places: u64,
    pub(crate) damped: u64,
}

impl Costs {
    /// Checks counts that came from elsewhere.
    pub fn new(counts: Vec<u64>, places: u64, damped: u64) -> Option<Self> {
        (counts.len() <= BINS && damped <= places).then_some(Self { counts, places, damped })
    }

    pub(crate) fn of(costs: impl Iterator<Item = f32>) -> Self {
        let mut counts = vec![0; BINS];
        for cost in costs {
            let bin = (cost.to_bits() >> BITS_WITHIN_A_BIN).saturating_sub(FIRST_BIN);
            counts[(bin as usize).min(BINS - 1)] += 1;
        }
        counts.truncate(counts.iter().rposition(|&count| count > 0).map_or(0, |last| last + 1));
        Self { counts, ..Self::default() }
    }

    /// The places near a non-zero, by their cost.
    pub fn counts(&self) -> &[u64] {
        &self.counts
    }

    /// All places that were weighed.
    pub fn places(&self) -> u64 {
        self.places
    }

    /// Those whose cost was beyond the limit.
    pub fn damped(&self) -> u64 {
        self.damped
    }

    pub(crate) fn add(&mut self, other: &Self) {
        self.counts.resize(self.counts.len().max(other.counts.len()), 0);
        let totals = [&mut self.places, &mut self.damped].into_iter().chain(&mut self.counts);
        for (total, count) in totals.zip([other.places, other.damped].iter().chain(&other.counts)) {
            *total = total.saturating_add(*count);
        }
    }

    pub(crate) fn median(&self) -> Option<f32> {
        quantile(self.counts.iter().map(|&count| count as f64), 0.5)
    }
}

/// The costs within a bin are taken to be evenly spread.
fn quantile(counts: impl Iterator<Item = f64> + Clone, share: f64) -> Option<f32> {
    let edge = |bin: u32| f32::from_bits((FIRST_BIN + bin) << BITS_WITHIN_A_BIN);
    let mut left = counts.clone().sum::<f64>() * share;
    for (bin, count) in (0..).zip(counts) {
        if count > 0.0 && left <= count {
            return Some(edge(bin) + (edge(bin + 1) - edge(bin)) * (left / count) as f32);
        }
        left -= count;
    }
    None
}

/// What a [`Trainer`](crate::Trainer) remembers of the costs so far.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct CostHistory {
    pub(crate) counts: Vec<f64>,
    /// The median that goes with each of the upcoming dictionaries.
    pub(crate) upcoming: VecDeque<Option<f32>>,
}

impl CostHistory {
    /// That of a run with this `lag` which has seen nothing.
    pub fn new(lag: usize) -> Self {
        Self { counts: Vec::new(), upcoming: vec![None; lag + 1].into() }
    }

    pub(crate) fn fits(&self, lag: usize) -> bool {
        self.counts.len() <= BINS
            && self.counts.iter().all(|count| (0.0..1e100).contains(count))
            && self.upcoming.len().checked_sub(1) == Some(lag)
            && self.upcoming.iter().flatten().all(|median| (1e-3..1e13).contains(median))
    }

    /// Takes the `costs` of the step that brought the samples from `before` to `after`.
    pub(crate) fn record(&mut self, costs: &Costs, before: u64, after: u64) {
        let decay = (before as f64 / after as f64).powi(FORGETTING);
        self.counts.resize(self.counts.len().max(costs.counts.len()), 0.0);
        let new = costs.counts.iter().chain(std::iter::repeat(&0));
        self.counts.iter_mut().zip(new).for_each(|(sum, &new)| *sum = decay * *sum + new as f64);
        let share = if after < FEW_SAMPLES { 0.25 } else { 0.5 };
        self.upcoming.pop_front();
        self.upcoming.push_back(quantile(self.counts.iter().copied(), share));
    }
}
