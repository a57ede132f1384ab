//! The parts of learning, put together as a [`Method`] says.

use std::sync::atomic::AtomicBool;

use ndarray::ArrayView3;

use super::outliers::costs::CostHistory;
use super::update::fit::{Coded, Fit, FitError};
use super::update::momentum::{Momentum, SMALLEST_BATCH};
use super::update::{Updater, fit};
use super::{Accumulator, Batch, Method, Observation, Weighing};
use crate::{Coder, Coding, CodingError, Constraints, Dictionary, Effort, Scales};

/// Learns a dictionary: [`Trainer::observe`] a few signals, [`Trainer::step`] on them, and repeat.
#[derive(Clone, Debug, PartialEq)]
pub struct Trainer {
    pub(super) method: Method,
    pub(super) updater: Updater,
    /// Only wide steps have any.
    pub(super) momentum: Option<Momentum>,
    pub(super) costs: CostHistory,
}

impl Trainer {
    /// Starts from `initial`, by the default method. Its steps should have four samples or more.
    pub fn new(initial: Dictionary) -> Self {
        Self::with(initial, Constraints::None, Method::default())
    }

    /// Starts from `initial`, projected onto the `constraints`.
    pub fn with(initial: Dictionary, constraints: Constraints, method: Method) -> Self {
        let momentum = method.is_wide().then(|| Momentum::new(initial.shape()));
        let lag = if method.is_wide() { 0 } else { method.lag };
        let updater = Updater::new(method.statistics, initial, constraints, method.forget, lag);
        Self { method, updater, momentum, costs: CostHistory::new(lag) }
    }

    /// Whether the parts of a stored one belong together, and to its method.
    pub(super) fn is_consistent(&self) -> bool {
        let (Self { method, updater, momentum, costs }, shape) = (self, self.dictionary().shape());
        updater.is_consistent(method.statistics)
            && updater.upcoming().len() - 1 == method.lag
            && costs.fits(method.lag)
            && momentum.is_some() == method.is_wide()
            && momentum.as_ref().is_none_or(|momentum| momentum.fits(shape) && method.lag == 0)
    }

    /// Keeps each filter to its size in `scales`, unless they do not [fit](Scales::fit). They are
    /// not stored, so a resumed trainer must be given them again.
    pub fn with_scales(self, scales: &Scales) -> Option<Self> {
        Some(Self { updater: self.updater.with_scales(scales)?, ..self })
    }

    /// Keeps each filter to this `rank` across its channels, unless that is zero, or is above one
    /// for non-negative filters. Like scales, it is not stored.
    pub fn with_rank(self, rank: usize) -> Option<Self> {
        let fits = self.updater.feasible.constraints.admit_rank(rank);
        fits.then(|| Self { updater: self.updater.with_rank(rank), ..self })
    }

    /// The dictionaries with which to code the next batches, in order, and how to weigh each batch.
    pub fn upcoming(&self) -> impl Iterator<Item = (&Dictionary, Weighing)> {
        let outliers = self.method.outliers;
        let weigh = move |median: &Option<f32>| {
            Weighing::new(outliers, median.map(|own| outliers.limit(own)))
        };
        self.updater.upcoming().zip(self.costs.upcoming.iter().map(weigh))
    }

    /// How the samples of the next step are weighed.
    pub fn weighing(&self) -> Weighing {
        self.upcoming().next().expect("one dictionary is always upcoming").1
    }

    /// The number of samples that it has learned from.
    pub fn samples(&self) -> u64 {
        self.updater.samples
    }

    /// Each filter's share of the recent codes' energy; all zero while every code is.
    pub fn usage(&self) -> Vec<f64> {
        let energies = self.updater.sums.energies();
        let total = energies.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        energies.iter().map(|energy| (energy / total).max(0.0)).collect()
    }

    /// The dictionary within its constraints that best fits `samples` with the codes that they
    /// have, after at most so many `iterations` from its own. It gives up soon after `stop` is set.
    pub fn fit(
        &self,
        samples: &[Coded],
        iterations: usize,
        stop: &AtomicBool,
    ) -> Result<Fit, FitError> {
        fit::fit(samples, self.dictionary(), &self.updater.feasible, iterations, stop)
    }

    /// The dictionary learned so far. With momentum, or with a lag and a finite exponent, it is an
    /// average over about the last sixth of the run, which takes out the noise of single batches.
    pub fn dictionary(&self) -> &Dictionary {
        &self.updater.average
    }

    /// The coder for the samples of the next step, which takes the few rounds that learning needs.
    pub fn coder(&self, coding: Coding) -> Coder<'_> {
        let dictionary = self.updater.upcoming().next().expect("one dictionary is always upcoming");
        Coder::new(dictionary, Coding { effort: Effort::Learning, ..coding })
    }

    /// Codes a highpassed `signal` for the next step.
    pub fn observe(
        &self,
        coding: Coding,
        signal: ArrayView3<'_, f32>,
    ) -> Result<Observation, CodingError> {
        Observation::new(self.method.statistics, self.weighing(), &self.coder(coding), signal)
    }

    /// Takes a step on `samples`, each of which is the observations of one image's regions.
    pub fn step(&mut self, samples: &[impl AsRef<[Observation]>]) {
        if !samples.is_empty() {
            let end = self.samples() + samples.len() as u64;
            self.update(&self.batch_of(samples, end), end);
        }
    }

    /// The same, if the `samples` are all of the data. Such steps have no noise, so a wide one gets
    /// momentum however few they are, and counts as at least four. It moves no filter within its
    /// support, so those of a good start stay aligned.
    pub fn step_on_all(&mut self, samples: &[impl AsRef<[Observation]>]) {
        let (start, count) = (self.samples(), samples.len() as u64);
        if count > 0 {
            let end = start + if self.method.is_wide() { count.max(SMALLEST_BATCH) } else { count };
            self.advance(&self.batch_of(samples, end), end, false);
        }
    }

    fn batch_of(&self, samples: &[impl AsRef<[Observation]>], end: u64) -> Batch {
        let (kind, shape) = (self.method.statistics, self.dictionary().shape());
        let (mut sum, mut batch) = (Accumulator::new(kind, shape), Batch::new(kind, shape));
        for (index, sample) in (self.samples()..).zip(samples) {
            sample.as_ref().iter().for_each(|one| sum.add(one, self.method.weight(index, end)));
        }
        batch.add(&sum.take(self.coder(Coding::default()).dictionary));
        batch
    }

    /// Takes a step on a `batch` that was summed elsewhere, and that brings the samples to `end`.
    pub fn update(&mut self, batch: &Batch, end: u64) {
        self.advance(batch, end, true);
    }

    /// Only wide steps heed `may_recentre`.
    fn advance(&mut self, batch: &Batch, end: u64, may_recentre: bool) {
        self.costs.record(batch.costs(), self.samples(), end);
        match &mut self.momentum {
            Some(momentum) => self.updater.step_wide(momentum, batch, end, may_recentre),
            None => self.updater.step(batch, end),
        }
    }
}
