//! Whether something only stands where stronger events do, and mends their misfit or continues them.

use serde::{Deserialize, Serialize};

use super::frame::Frame;
use super::greedy::Hit;
use super::window::{Place, minus};
use crate::quantile::median;

/// What lies deeper in the shade than this belongs to the stronger event.
const DEEP: f32 = 0.7;
/// So does what lies this deep, if the next share of its kind does so at one distance, to within one part in
/// so many of a filter. The wave that follows a heartbeat is such.
const SHALLOW: f32 = 0.3;
const STEADY: f32 = 0.6;
const WITHIN: usize = 8;

/// What the event does that overshadows a place most.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Shade {
    /// How many times stronger it is, times the share by which their filters overlap.
    pub depth: f32,
    /// The way to it.
    pub towards: Place,
}

impl Shade {
    /// That of some `neighbours`, on something of this `size` at `corner`.
    pub fn of<'a>(
        neighbours: impl Iterator<Item = &'a Hit>,
        corner: Place,
        size: f32,
        frame: Frame,
    ) -> Self {
        let shade = |other: &Hit| {
            let towards = minus(other.corner, corner);
            Self { depth: (other.size / size).min(1e6) * frame.overlap(towards), towards }
        };
        let shades = neighbours.filter(|other| other.size > size).map(shade);
        shades.max_by(|a, b| a.depth.total_cmp(&b.depth)).unwrap_or_default()
    }

    pub fn is_deep(self) -> bool {
        self.depth >= DEEP
    }

    /// Whether the `shades` on a pattern's examples show that it is none.
    pub fn hide(shades: &[Self], frame: Frame) -> bool {
        let shaded = || shades.iter().filter(|own| own.depth >= SHALLOW);
        let along = |axis: usize| shaded().map(|own| own.towards[axis] as f32).collect::<Vec<_>>();
        let usual = [0, 1].map(|axis| median(&mut along(axis)).unwrap_or(0.0) as isize);
        let is_usual = |own: &&Self| {
            (0..2).all(|axis| own.towards[axis].abs_diff(usual[axis]) <= frame.part(WITHIN)[axis])
        };
        2 * shades.iter().filter(|own| own.is_deep()).count() > shades.len()
            || shaded().filter(is_usual).count() as f32 > STEADY * shades.len() as f32
    }
}
