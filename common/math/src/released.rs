//! Released items that others have replaced. All of them take full statistics, which are slow.

use ndarray::ArrayView3;

use crate::StatisticsKind::Full;
use crate::{
    Accumulator, Batch, Coder, CodingError, Constraints, Dictionary, Forgetting, Learner,
    Observation, Patch, Shape, Statistics, StatisticsError,
};

impl Learner {
    /// A learner from full statistics.
    #[deprecated(since = "0.3.0", note = "use `Trainer::new`, or `Learner::of_kind`")]
    pub fn new(
        initial: Dictionary,
        constraints: Constraints,
        forgetting: Forgetting,
        lag: usize,
    ) -> Self {
        Self::of_kind(Full, initial, constraints, forgetting, lag)
    }
}

impl Observation {
    /// Codes `signal` for full statistics.
    #[deprecated(since = "0.3.0", note = "use `Trainer::observe`, or `Observation::of_kind`")]
    pub fn new(coder: &Coder<'_>, signal: ArrayView3<'_, f32>) -> Result<Self, CodingError> {
        Self::of_kind(Full, coder, signal)
    }
}

impl Accumulator {
    /// An empty sum for full statistics.
    #[deprecated(since = "0.3.0", note = "use `Trainer::step`, or `Accumulator::of_kind`")]
    pub fn new(shape: Shape) -> Self {
        Self::of_kind(Full, shape)
    }

    /// Transforms the sums to the Fourier grid.
    ///
    /// # Panics
    ///
    /// If they are diagonal, since those need the dictionary that [`Accumulator::take`] is given.
    #[deprecated(since = "0.3.0", note = "use `Accumulator::take`")]
    pub fn finish(mut self) -> Statistics {
        assert_eq!(self.kind, Full, "diagonal statistics need their dictionary");
        self.transform()
    }
}

impl Batch {
    /// An empty batch of full statistics.
    #[deprecated(since = "0.3.0", note = "use `Trainer::step`, or `Batch::of_kind`")]
    pub fn new(shape: Shape) -> Self {
        Self::of_kind(Full, shape)
    }
}

impl Statistics {
    /// The number of values in the full statistics of a dictionary, if they are within the limit.
    #[deprecated(since = "0.3.0", note = "use `StatisticsKind::len_for`")]
    pub fn len_for(shape: Shape) -> Result<usize, StatisticsError> {
        Full.len_for(shape)
    }

    /// Checks the values of full statistics that came from elsewhere.
    #[deprecated(since = "0.3.0", note = "use `Statistics::of_kind`")]
    pub fn new(shape: Shape, values: Vec<f32>, worst: Patch) -> Result<Self, StatisticsError> {
        Self::of_kind(Full, shape, values, worst)
    }
}
