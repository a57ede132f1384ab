//! What a run learns: a dictionary, or patterns.

use std::sync::Arc;

use ocdl_math::{
    Batch, Dictionary, Evidence, PatternTrainer, Patterns, Settling, StatisticsKind, Trainer,
};
use ocdl_proto::Contribution;
use ocdl_settings::RunSettings;

use crate::schedule::Step;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Learning {
    Filters(Box<Trainer>, Settling),
    Patterns(Box<PatternTrainer>),
}

/// What the samples of one step are coded and weighed with.
pub(crate) struct Upcoming {
    pub dictionary: Arc<Dictionary>,
    pub patterns: Option<Arc<Patterns>>,
    pub cost_limit: Option<f32>,
}

/// The results of a step so far.
pub(crate) struct Gathered {
    pub batch: Batch,
    evidence: Evidence,
}

impl Learning {
    /// Patterns take nothing from the `initial` dictionary.
    pub fn new(settings: &RunSettings, initial: Dictionary) -> Self {
        match settings.filters.patterns {
            true => Self::Patterns(settings.pattern_trainer().into()),
            false => Self::Filters(settings.trainer(initial).into(), Settling::default()),
        }
    }

    pub fn samples(&self) -> u64 {
        match self {
            Self::Filters(trainer, _) => trainer.samples(),
            Self::Patterns(trainer) => trainer.samples(),
        }
    }

    pub fn dictionary(&self) -> &Dictionary {
        match self {
            Self::Filters(trainer, _) => trainer.dictionary(),
            Self::Patterns(trainer) => trainer.patterns().dictionary(),
        }
    }

    pub fn patterns(&self) -> Option<&Patterns> {
        if let Self::Patterns(trainer) = self { Some(trainer.patterns()) } else { None }
    }

    /// Each filter's share of the recent codes' energy. Patterns have their counts instead.
    pub fn usage(&self) -> Vec<f64> {
        if let Self::Filters(trainer, _) = self { trainer.usage() } else { Vec::new() }
    }

    pub fn movement(&self) -> Option<f64> {
        if let Self::Filters(_, settling) = self { settling.movement() } else { None }
    }

    pub fn settled_at(&self) -> Option<u64> {
        match self {
            Self::Filters(_, settling) => settling.settled_at(),
            Self::Patterns(trainer) => trainer.settled_at(),
        }
    }

    /// That of each step whose dictionary is known, in order.
    pub fn upcoming(&self) -> Vec<Upcoming> {
        let of = |dictionary: &Dictionary, cost_limit| Upcoming {
            dictionary: Arc::new(dictionary.clone()),
            patterns: self.patterns().cloned().map(Arc::new),
            cost_limit,
        };
        match self {
            Self::Filters(trainer, _) => {
                trainer.upcoming().map(|(own, weighing)| of(own, weighing.limit)).collect()
            }
            Self::Patterns(_) => vec![of(self.dictionary(), None)],
        }
    }

    /// Takes a `step` on all that has been `gathered`, and leaves that empty for the next. Earlier
    /// steps have seen some of the corpus's images: `seen` has their number and that of all.
    pub fn learn(&mut self, step: &Step, gathered: &mut Gathered, seen: (u64, u64)) {
        match self {
            Self::Filters(trainer, settling) => {
                trainer.update(&gathered.batch, step.samples.end);
                // The verdict must not depend on how long a run was asked for.
                if !step.cut_short && gathered.batch.has_codes() {
                    settling.observe(trainer);
                }
                gathered.batch.clear();
            }
            Self::Patterns(trainer) => {
                let evidence = std::mem::take(&mut gathered.evidence);
                trainer.step(&gathered.batch, evidence, step.samples.end, seen);
                *gathered = Gathered::new(StatisticsKind::Diagonal, self);
            }
        }
    }
}

impl Upcoming {
    /// Whether a worker's `contribution` can be of this step.
    pub fn admits(&self, Contribution { statistics, evidence, .. }: &Contribution) -> bool {
        statistics.shape() == self.dictionary.shape()
            && match (&self.patterns, evidence) {
                (Some(patterns), Some(evidence)) => patterns.admit(evidence),
                (patterns, evidence) => patterns.is_none() && evidence.is_none(),
            }
    }
}

impl Gathered {
    /// Nothing, for the next step of `learning`.
    pub fn new(kind: StatisticsKind, learning: &Learning) -> Self {
        Self {
            batch: Batch::new(kind, learning.dictionary().shape()),
            evidence: Evidence::default(),
        }
    }

    /// Adds the sums of a `contribution`, and takes its evidence.
    pub fn add(&mut self, contribution: &mut Contribution, learning: &Learning) {
        self.batch.add(&contribution.statistics);
        if let Some((patterns, evidence)) = learning.patterns().zip(contribution.evidence.take()) {
            patterns.merge(&mut self.evidence, *evidence);
        }
    }
}
