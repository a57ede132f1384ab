//! What a page shows of a pattern.

use ndarray::Array3;

use super::evidence::{Evidence, Example};
use super::{PatternTrainer, Patterns};

/// So many of its occurrences are shown.
const SHOWN: usize = 12;

/// A pattern, and some of its occurrences.
#[derive(Clone, Debug)]
pub struct Portrait {
    /// A typical occurrence, without noise.
    pub pattern: Array3<f32>,
    /// About how many there are.
    pub count: u64,
    /// Those of up to a few hundred, which were drawn at random.
    pub amplitudes: Vec<f32>,
    /// The first few of those, without their neighbours, and each divided by its amplitude.
    pub occurrences: Vec<Array3<f32>>,
}

impl Patterns {
    /// That of each, by some `evidence` that they have given.
    pub fn portraits(&self, evidence: &Evidence) -> Vec<Portrait> {
        self.portraits_by(evidence.events.iter().map(|(count, examples)| (*count, &examples[..])))
    }

    fn portraits_by<'a>(
        &self,
        events: impl Iterator<Item = (u64, &'a [Example])>,
    ) -> Vec<Portrait> {
        let portrait = |(index, (count, examples)): (usize, (u64, &[Example]))| {
            let template = &self.templates[index];
            let cores = || examples.iter().map(|example| example.window.middle(self.frame().size));
            let sizes = cores().map(|core| self.background.whiten(core).dot(&template.values));
            let amplitudes: Vec<f32> = sizes.map(|size| size / template.habit.typical).collect();
            let shown =
                cores().zip(&amplitudes).filter(|(_, amplitude)| **amplitude > 0.0).take(SHOWN);
            Portrait {
                pattern: template.filter.array() * (template.habit.typical / template.gain),
                count,
                occurrences: shown.map(|(core, &amplitude)| core.array() / amplitude).collect(),
                amplitudes,
            }
        };
        events.enumerate().take(self.len()).map(portrait).collect()
    }
}

impl PatternTrainer {
    /// That of each pattern so far.
    pub fn portraits(&self) -> Vec<Portrait> {
        let events = self.kinds.iter().map(|kind| (kind.count.round() as u64, &kind.examples[..]));
        self.patterns.portraits_by(events)
    }
}
