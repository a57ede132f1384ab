//! Deterministic repairs that lead out of poor local minima: filters that have fallen out of use
//! are re-seeded, and filters that have drifted to the edge of their support are moved back.

use serde::{Deserialize, Serialize};

use super::Patch;
use crate::dictionary::dot;
use crate::{Dictionary, Shape, knob};

/// A new value for one filter.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Renewal {
    pub filter: usize,
    pub values: Vec<f32>,
}

/// Re-seeds the least used of the `eligible` filters from `worst`, if it is out of use.
pub(super) fn reseed(
    energies: &[f64],
    eligible: impl Iterator<Item = usize>,
    worst: &Patch,
) -> Option<Renewal> {
    let mean = energies.iter().sum::<f64>() / energies.len() as f64;
    let filter = eligible.min_by(|&a, &b| energies[a].total_cmp(&energies[b]))?;
    let usable = dot(&worst.values, &worst.values) > 0.0;
    (energies[filter] < knob("UNUSED", 1e-3) as f64 * mean && usable)
        .then(|| Renewal { filter, values: worst.values.clone() })
}

/// Shifts the most lopsided of the `eligible` filters by a pixel towards the middle.
pub(super) fn recentre(
    dictionary: &Dictionary,
    eligible: impl Iterator<Item = usize>,
) -> Option<Renewal> {
    let shape = dictionary.shape();
    let reach = |offset: &[f32; 2]| offset[0].abs().max(offset[1].abs());
    let (filter, offset) = eligible
        .map(|m| (m, centroid(dictionary.filter(m), shape)))
        .max_by(|a, b| reach(&a.1).total_cmp(&reach(&b.1)))?;
    let limit = knob("LOPSIDED", 100.0);
    let [down, right] = offset.map(|o| if o.abs() > limit { o.signum() as isize } else { 0 });
    let old = dictionary.filter(filter);
    let shifted = |tap: usize| {
        let row = (tap / shape.row()).checked_add_signed(down).filter(|&p| p < shape.height)?;
        let column = (tap % shape.row()).checked_add_signed(right * shape.channels as isize)?;
        (column < shape.row()).then(|| old[row * shape.row() + column])
    };
    let values = (0..shape.taps()).map(|tap| shifted(tap).unwrap_or(0.0)).collect();
    (down != 0 || right != 0).then_some(Renewal { filter, values })
}

/// The centre of a unit filter's energy, in rows and columns from the middle of its support.
fn centroid(filter: &[f32], shape: Shape) -> [f32; 2] {
    let mut centre = [-(shape.height as f32 - 1.0) / 2.0, -(shape.width as f32 - 1.0) / 2.0];
    for (p, row) in filter.chunks_exact(shape.row()).enumerate() {
        for (q, pixel) in row.chunks_exact(shape.channels).enumerate() {
            let energy: f32 = pixel.iter().map(|v| v * v).sum();
            centre = [centre[0] + energy * p as f32, centre[1] + energy * q as f32];
        }
    }
    centre
}
