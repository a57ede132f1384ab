//! Patterns and their occurrences:
//!
//! ```text
//! s ≈ Σₑ aₑ · d_m(e) at place(e)      with one positive aₑ for each event, and one filter for each kind
//! ```
//!
//! A [`Finder`] lists the events of some [`Patterns`], with the `greedy` coder and its `sieve`. For
//! learning, it also gives the usual sums and some [`Evidence`]. A [`PatternTrainer`] updates the filters
//! from the first by FISTA, and makes `moves` on the second, which change how many there are.

mod align;
mod background;
mod baseline;
mod cutter;
mod evidence;
mod frame;
mod greedy;
mod habit;
mod moves;
mod observe;
mod pair;
mod portrait;
mod shade;
mod sieve;
pub(crate) mod stored;
#[cfg(test)]
mod tests;
mod trainer;
mod window;

use std::ops::Range;
use std::sync::atomic::AtomicBool;

use ndarray::ArrayView3;

pub use self::background::Background;
pub use self::evidence::Evidence;
use self::evidence::Room;
use self::frame::Frame;
use self::greedy::Residual;
pub use self::habit::{Habit, Habits};
pub use self::observe::Origin;
pub use self::portrait::Portrait;
use self::sieve::Kept;
pub use self::trainer::PatternTrainer;
use self::window::Window;
use crate::{Dictionary, Shape, Simd};

/// An event depends on the values within so many filters of it, by way of the baseline and of its neighbours.
const CONTEXT: usize = 12;

static NEVER: AtomicBool = AtomicBool::new(false);

/// Filters, each of which stands for one kind of event.
#[derive(Clone, Debug, PartialEq)]
pub struct Patterns {
    /// Without any patterns, it has one filter of zeros.
    dictionary: Dictionary,
    background: Background,
    templates: Vec<Template>,
}

/// A pattern as the coder uses it.
#[derive(Clone, Debug, PartialEq)]
struct Template {
    filter: Window,
    habit: Habit,
    /// The norm of the whitened filter, and that with unit norm.
    gain: f32,
    values: Window,
    /// The square of each value, and their sum in each pixel.
    squares: Window,
    energies: Window,
    support: Window,
    /// Its loudest part, which tells neighbours apart better than all of it does.
    heart: Window,
}

/// One occurrence of a pattern.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Event {
    /// The index of its filter.
    pub pattern: usize,
    /// The row of its centre.
    pub row: usize,
    /// The column of its centre.
    pub column: usize,
    /// One for a typical occurrence of its pattern.
    pub amplitude: f32,
    /// The share of the energy on the pattern's support that it explains, noise aside.
    pub fit: f32,
}

impl Patterns {
    /// None, for filters of the size and the channels of `shape`.
    pub fn none(shape: Shape) -> Self {
        let shape = Shape { filters: 1, ..shape };
        let dictionary = Dictionary::new(shape, vec![0.0; shape.taps()]).expect("they fill it");
        Self { dictionary, background: Background::default(), templates: Vec::new() }
    }

    /// Those with the filters of `dictionary`, unless the `habits` do not suit it. Without habits there are
    /// none.
    pub fn new(dictionary: Dictionary, habits: &Habits) -> Option<Self> {
        let (background, habits) = (habits.background, &habits.each);
        let (frame, count) = (Frame::of(dictionary.shape()), dictionary.shape().filters);
        let most_colour = if frame.size[0] == 1 { 1.0 } else { 0.0 };
        let is_valid = count == habits.len().max(1)
            && habits.iter().all(Habit::is_valid)
            && (0.0..=most_colour).contains(&background.colour)
            && (0.0..=f32::MAX).contains(&background.variance);
        let template = |(filter, &habit): (&[f32], &Habit)| {
            let filter = Window::new(frame.size, frame.channels, filter.into())?;
            let white = background.whiten(filter.clone());
            let (gain, values) = (white.energy().sqrt(), white.normalised());
            let (squares, energies) =
                (values.clone().map(|value| value * value), values.energies());
            let (support, heart) = (
                frame.support(&values),
                values
                    .clone()
                    .weighted(&energies.clone().normalised().map(|own| own * own))
                    .normalised(),
            );
            gain.is_normal().then_some(Template {
                filter,
                habit,
                gain,
                values,
                squares,
                energies,
                support,
                heart,
            })
        };
        let templates = dictionary.filters().zip(habits).map(template).collect::<Option<_>>()?;
        is_valid.then_some(Self { dictionary, background, templates })
    }

    /// How many there are.
    pub fn len(&self) -> usize {
        self.templates.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.templates.is_empty()
    }

    /// Their filters, or one of zeros if there are none.
    pub fn dictionary(&self) -> &Dictionary {
        &self.dictionary
    }

    /// All else that they are made of.
    pub fn habits(&self) -> Habits {
        Habits {
            background: self.background,
            each: self.templates.iter().map(|own| own.habit).collect(),
        }
    }

    /// Whether `evidence` that came from elsewhere can be theirs.
    pub fn admit(&self, evidence: &Evidence) -> bool {
        evidence.fits(self.frame(), self.len())
    }

    /// The part of a signal that decides its events in these `columns`. It may reach beyond the signal's end.
    pub fn context(&self, columns: Range<usize>) -> Range<usize> {
        let (reach, step) = (CONTEXT * self.frame().size[1], baseline::step(self.frame())[1]);
        columns.start.saturating_sub(reach) / step * step..columns.end + reach
    }

    /// Adds `other` evidence for these patterns to `evidence`, within the bounds.
    pub fn merge(&self, evidence: &mut Evidence, other: Evidence) {
        evidence.merge(other, Room::new(self.frame(), self.len()));
    }

    /// Their coder.
    pub fn finder(&self, simd: Simd) -> Finder<'_> {
        Finder { patterns: self, simd, stop: &NEVER }
    }

    fn frame(&self) -> Frame {
        Frame::of(self.dictionary.shape())
    }
}

/// Finds the events of some [`Patterns`]. Signals must have their channels, and room for a filter.
#[derive(Clone, Copy)]
pub struct Finder<'a> {
    patterns: &'a Patterns,
    simd: Simd,
    stop: &'a AtomicBool,
}

impl<'a> Finder<'a> {
    /// About how much memory it takes for each pixel, with filters of `shape`.
    pub fn bytes_per_pixel(shape: Shape) -> u64 {
        (size_of::<f32>() * (8 * shape.channels + 12)) as u64
    }

    /// Makes it give up soon after `stop` is set, with a result that means nothing.
    #[must_use]
    pub fn stopped_by(self, stop: &'a AtomicBool) -> Self {
        Self { stop, ..self }
    }

    /// The events of a `signal`, row by row. NaN marks a missing value. The centre of an event
    /// that reaches beyond an edge may be given as that edge.
    pub fn find(&self, signal: ArrayView3<'_, f32>) -> Vec<Event> {
        let (mut residual, (rows, columns, _)) = (
            Residual::new(self.patterns, baseline::levelled(signal, self.patterns.frame())),
            signal.dim(),
        );
        let events = self.code(&mut residual);
        let event = |Kept { hit, fit, .. }: Kept| {
            let [row, column] = residual.centre_of(hit.corner).map(|own| own.max(0) as usize);
            let amplitude = hit.size / self.patterns.templates[hit.pattern].habit.typical;
            let (row, column) = (row.min(rows - 1), column.min(columns - 1));
            Event { pattern: hit.pattern, row, column, amplitude, fit }
        };
        events.into_iter().map(event).collect()
    }

    fn code(&self, residual: &mut Residual<'_>) -> Vec<Kept> {
        let Patterns { dictionary, background, templates } = self.patterns;
        let values = templates.iter().flat_map(|own| own.values.values()).copied().collect();
        let Ok(templates) = Dictionary::new(dictionary.shape(), values) else { return Vec::new() };
        let hits = residual.pursue(&templates, self.simd, self.stop);
        let hits = sieve::untangle(residual, hits, background.variance);
        sieve::sift(residual, hits, background.variance)
    }
}
