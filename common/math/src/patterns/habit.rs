//! How large a pattern's events usually are, and how well it fits them.

use serde::{Deserialize, Serialize};

use super::background::{Background, Response};
use super::moves::{Kind, Lens};
use super::window::Window;
use crate::quantile::quantile;

/// An event stands so many standard deviations above the noise, as its pattern sees that. Normal
/// noise does so once in a billion places.
const ABOVE_NOISE: f32 = 6.0;
/// It has this share of the typical size, or is within so many standard deviations of it.
const OF_THE_TYPICAL: f32 = 0.5;
const SPREADS: f32 = 3.0;
/// The weight of the prior on sizes that hardly vary, and the spread at which that is halved.
const PRIOR: f32 = 0.3;
const LOOSE: f32 = 0.3;
/// Noise does not raise the least size beyond this share of the typical one. Where events are
/// dense, the ground holds many that have not been found yet.
const BELOW_THE_TYPICAL: f32 = 0.8;
/// The distance between the quartiles of a normal variable.
const QUARTILES: f32 = 1.35;
/// The share of the examples, by their energy, that a pattern fits at least as well as its misfit
/// says.
const WELL_FITTED: f32 = 0.5;

/// All that [`Patterns`](super::Patterns) have besides their filters.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Habits {
    /// The noise in which they were found.
    pub background: Background,
    /// That of each.
    pub each: Vec<Habit>,
}

/// How a pattern occurs. Sizes are those of the whitened data along a template of unit norm.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Habit {
    /// About how many events it has in the images that it was learned from.
    pub count: f32,
    /// The median size.
    pub typical: f32,
    /// The standard deviation of the sizes' logarithms.
    pub spread: f32,
    /// The smallest size of an event.
    pub least: f32,
    /// The smallest that stands out from the noise.
    pub significant: f32,
    /// The share of an event's energy that the pattern usually leaves, noise aside.
    pub misfit: f32,
}

impl Habit {
    /// That of a `kind`, beside the whitened `ground`.
    pub(super) fn of(kind: &Kind, ground: &[Window], lens: Lens) -> Self {
        let (Lens { frame, background, .. }, template, examples) =
            (lens, &lens.template(&kind.filter), kind.cores(lens));
        let sizes: Vec<f32> =
            examples.iter().map(|own| own.dot(template).max(f32::MIN_POSITIVE)).collect();
        let [low, typical, high] =
            [0.25, 0.5, 0.75].map(|share| quantile(&mut sizes.clone(), share).unwrap_or(1.0));
        let spread = (high / low).ln() / QUARTILES;
        let white = ABOVE_NOISE * background.variance.sqrt();
        let Response { middle, deviation, .. } = Response::of(template, ground);
        let seen = middle + ABOVE_NOISE * deviation;
        let significant = seen.min(BELOW_THE_TYPICAL * typical).max(white);
        let least = significant.max(typical * OF_THE_TYPICAL.min((-SPREADS * spread).exp()));

        let support = frame.support(template);
        let noise = background.variance * support.sum() * frame.channels as f32;
        let share = template.energies().dot(&support);
        let misfit = |(example, &size): (&Window, &f32)| {
            let mut rest = example.clone();
            rest.add(template, -size);
            let left = (rest.energies().dot(&support) - noise).max(0.0);
            (left / (left + share * size * size).max(f32::MIN_POSITIVE), size)
        };
        let mut misfits: Vec<_> = examples.iter().zip(&sizes).map(misfit).collect();
        misfits.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut rest = WELL_FITTED * sizes.iter().sum::<f32>();
        let usual = misfits.iter().find(|(_, size)| {
            rest -= size;
            rest <= 0.0
        });
        Self {
            count: kind.count.round() as f32,
            typical,
            spread,
            least,
            significant,
            misfit: usual.map_or(0.0, |own| own.0),
        }
    }

    /// What an event of this `size` is worth, if this share of its energy is `known`. Too small a
    /// one is worth nothing.
    pub(super) fn gain(&self, size: f32, known: f32) -> f32 {
        if size < self.least || size * known.sqrt() < self.significant {
            return 0.0;
        }
        let prior = PRIOR / (1.0 + (self.spread / LOOSE).powi(2));
        size * size - prior * (size - self.typical).min(self.typical).powi(2)
    }

    pub(super) fn is_valid(&self) -> bool {
        let Self { count, typical, spread, least, significant, misfit } = *self;
        [count, typical, spread, least, significant, misfit]
            .iter()
            .all(|own| (0.0..=f32::MAX).contains(own))
            && typical > 0.0
    }
}
