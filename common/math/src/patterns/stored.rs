//! The state of learning patterns, as a checkpoint has it.
//!
//! Like [the others](crate::stored), these structs are encoded by position, and **none of them may
//! change**.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::evidence::Example;
use super::frame::Frame;
use super::moves::Kind;
use super::shade::Shade;
use super::trainer::patterns_of;
use super::window::{Size, Window};
use super::{Background, Habit, Habits, PatternTrainer};
use crate::{Forgetting, Shape};

/// The state of format 4, in a run that learns patterns.
#[derive(Serialize, Deserialize)]
pub struct Patterns4<'a> {
    samples: u64,
    /// The colour and the variance.
    background: (f32, f32),
    kinds: Vec<Kind4<'a>>,
    peaks: Vec<Example4<'a>>,
    ground: Vec<Example4<'a>>,
    places: f64,
    calm: u32,
    late: u32,
    settled_at: Option<u64>,
}

#[derive(Serialize, Deserialize)]
struct Kind4<'a> {
    filter: Cow<'a, [f32]>,
    /// The count, the typical size, the spread, the least and the significant size, and the misfit.
    habit: [f32; 6],
    energy: f64,
    count: f64,
    is_new: bool,
    examples: Vec<Example4<'a>>,
}

#[derive(Serialize, Deserialize)]
struct Example4<'a> {
    rank: u64,
    source: u64,
    place: [i64; 2],
    /// The depth of the shade, and the way to what casts it.
    shade: (f32, [i64; 2]),
    values: Cow<'a, [f32]>,
}

impl<'a> Patterns4<'a> {
    /// All that has to be stored, but for the settings.
    pub fn of(trainer: &'a PatternTrainer) -> Self {
        let &PatternTrainer { samples, places, calm, late, settled_at, .. } = trainer;
        let Habits { background, each } = trainer.patterns.habits();
        let kind = |(kind, habit): (&'a Kind, Habit)| Kind4 {
            filter: kind.filter.values().into(),
            habit: habit.into(),
            energy: kind.energy,
            count: kind.count,
            is_new: kind.is_new,
            examples: Example4::of(&kind.examples),
        };
        Self {
            samples,
            background: (background.colour, background.variance),
            kinds: trainer.kinds.iter().zip(each).map(kind).collect(),
            peaks: Example4::of(&trainer.peaks),
            ground: Example4::of(&trainer.ground),
            places,
            calm,
            late,
            settled_at,
        }
    }

    /// The live state, unless its parts do not belong together or to a `limit`.
    pub fn resume(self, limit: Shape, forget: Forgetting) -> Option<PatternTrainer> {
        let Self {
            samples, background: (colour, variance), places, calm, late, settled_at, ..
        } = self;
        let (frame, each) =
            (Frame::of(limit), self.kinds.iter().map(|kind| kind.habit.into()).collect());
        let is_sound = |number: f64| (0.0..=f64::MAX).contains(&number);
        let kind = |Kind4 { filter, energy, count, is_new, examples, .. }| {
            let filter = Window::new(frame.size, frame.channels, filter.into())?;
            let examples = Example4::resume(examples, frame.wide(), frame)?;
            (is_sound(energy) && is_sound(count)).then_some(Kind {
                filter,
                energy,
                count,
                is_new,
                examples,
            })
        };
        let kinds: Vec<Kind> = self.kinds.into_iter().map(kind).collect::<Option<_>>()?;
        (kinds.len() <= limit.filters && is_sound(places)).then_some(())?;
        Some(PatternTrainer {
            limit,
            feasible: Default::default(),
            forget,
            samples,
            patterns: patterns_of(
                &kinds,
                &Habits { background: Background { colour, variance }, each },
                limit,
            )?,
            kinds,
            peaks: Example4::resume(self.peaks, frame.wide(), frame)?,
            ground: Example4::resume(self.ground, frame.size, frame)?,
            places,
            calm,
            late,
            settled_at,
        })
    }
}

impl<'a> Example4<'a> {
    fn of(examples: &'a [Example]) -> Vec<Self> {
        let stored = |&Example { rank, source, place, shade, ref window }: &'a Example| Self {
            rank,
            source,
            place: place.map(|own| own as i64),
            shade: (shade.depth, shade.towards.map(|own| own as i64)),
            values: window.values().into(),
        };
        examples.iter().map(stored).collect()
    }

    fn resume(examples: Vec<Self>, size: Size, frame: Frame) -> Option<Vec<Example>> {
        let live = |Self { rank, source, place, shade: (depth, towards), values }| {
            let [place, towards] = [place, towards].map(|both| both.map(|own| own as isize));
            let window = Window::new(size, frame.channels, values.into())?;
            let example = Example { rank, source, place, shade: Shade { depth, towards }, window };
            example.fits(size, frame.channels).then_some(example)
        };
        examples.into_iter().map(live).collect()
    }
}

/// Saved models have them in this order too.
impl From<Habit> for [f32; 6] {
    fn from(Habit { count, typical, spread, least, significant, misfit }: Habit) -> Self {
        [count, typical, spread, least, significant, misfit]
    }
}

impl From<[f32; 6]> for Habit {
    fn from([count, typical, spread, least, significant, misfit]: [f32; 6]) -> Self {
        Self { count, typical, spread, least, significant, misfit }
    }
}
