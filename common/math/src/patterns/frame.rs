//! The sizes that follow from that of the filters.

use std::f32::consts::PI;

use super::window::{Place, Size, Window};
use crate::Shape;

/// An example reaches beyond its filter by one part in so many on each side.
const MARGIN: usize = 4;
/// A pattern's support is where its energy is above this share of its peak.
const SUPPORT: f32 = 0.05;

/// The size and the channels of a filter.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Frame {
    pub size: Size,
    pub channels: usize,
}

impl Frame {
    pub fn of(shape: Shape) -> Self {
        Self { size: [shape.height, shape.width], channels: shape.channels }
    }

    /// One in so many `parts` of each side. Unless that has a single pixel, it is at least one.
    pub fn part(self, parts: usize) -> Size {
        self.size.map(|side| (side / parts).max(usize::from(side > 1)))
    }

    /// The pixel that counts as a pattern's centre.
    pub fn centre(self) -> Place {
        self.size.map(|side| (side / 2) as isize)
    }

    /// What an example has on each side of its filter, so that it can be shifted.
    pub fn margin(self) -> Size {
        self.part(MARGIN)
    }

    /// The size of an example.
    pub fn wide(self) -> Size {
        [0, 1].map(|axis| self.size[axis] + 2 * self.margin()[axis])
    }

    pub fn taps(self) -> usize {
        self.size[0] * self.size[1] * self.channels
    }

    /// Weights that fall from one in the middle to zero at the edges.
    pub fn taper(self) -> Window {
        let along =
            |at: usize, axis: usize| (PI * (at as f32 + 0.5) / self.size[axis] as f32).sin();
        Window::from_fn(self.size, |i, j| along(i, 0) * along(j, 1))
    }

    /// Weights that are near one where a `template` has its energy, and near zero elsewhere.
    pub fn support(self, template: &Window) -> Window {
        let energies = template.energies().smoothed(self.size.map(|side| side / 16));
        let low = SUPPORT * energies.values().iter().copied().fold(f32::MIN_POSITIVE, f32::max);
        energies.map(|energy| energy.max(0.0) / (energy.max(0.0) + low))
    }

    /// The share of a filter that another one at this `distance` overlaps.
    pub fn overlap(self, distance: Place) -> f32 {
        let along = |axis: usize| 1.0 - distance[axis].abs() as f32 / self.size[axis] as f32;
        along(0).max(0.0) * along(1).max(0.0)
    }
}
