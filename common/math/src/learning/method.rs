//! The choices that decide how a dictionary is updated.

use serde::{Deserialize, Serialize};

use super::{Forgetting, Outliers, StatisticsKind};

/// Which schedule a run follows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Stepping {
    /// Few steps of many samples, with momentum and no lag.
    Wide,
    /// The paper's: many steps that each add little to the statistics, with an optional lag.
    Narrow,
}

/// How a [`Trainer`](super::Trainer) learns. The default is the fastest: wide steps on diagonal
/// statistics, with outliers damped.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Method {
    /// The forgetting exponent.
    pub forget: Forgetting,
    /// The schedule. Where none is stored, it is the paper's.
    #[serde(default = "narrow")]
    pub schedule: Stepping,
    /// How many steps old the dictionary that codes a narrow step is.
    pub lag: usize,
    /// How much of Â is kept. Where that is not stored, it is all.
    #[serde(default = "full")]
    pub statistics: StatisticsKind,
    /// What becomes of outliers. Where that is not stored, they are kept.
    #[serde(default = "keep")]
    pub outliers: Outliers,
}

fn narrow() -> Stepping {
    Stepping::Narrow
}

fn full() -> StatisticsKind {
    StatisticsKind::Full
}

fn keep() -> Outliers {
    Outliers::Keep
}

impl Default for Method {
    fn default() -> Self {
        let forget = Forgetting::new(40.0).expect("not negative");
        let (statistics, outliers) = (StatisticsKind::Diagonal, Outliers::Damp);
        Self { forget, schedule: Stepping::Wide, lag: 0, statistics, outliers }
    }
}

impl Method {
    /// The paper's narrow steps, full statistics and plain loss. With a `lag` of zero it is its algorithm.
    pub fn narrow(lag: usize) -> Self {
        Self { schedule: narrow(), lag, statistics: full(), outliers: keep(), ..Self::default() }
    }

    /// Whether its steps are wide.
    pub fn is_wide(self) -> bool {
        self.schedule == Stepping::Wide
    }

    /// The weight of the sample at `index`, in a step that ends at `end` samples. Forgetting within
    /// a wide step would waste most of it.
    pub fn weight(self, index: u64, end: u64) -> f32 {
        if self.is_wide() { 1.0 } else { self.forget.weight(index, end) as f32 }
    }
}
