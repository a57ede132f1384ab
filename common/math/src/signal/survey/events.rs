//! The places of an excerpt that stand out from its noise.

use std::ops::Range;

use ndarray::{Array2, Axis, s};

use super::details::{Excerpt, norm};
use super::noise::Background;
use crate::Shape;

/// Energy is summed in cells, of which a filter has about so many to a side.
const CELLS: usize = 8;
/// An event's energy exceeds that of the noise by so many of its standard deviations.
const STANDING_OUT: f32 = 6.0;
/// One value with this share of the energy is a glitch, which the highpass has widened a little.
const GLITCH: f32 = 0.8;

/// A window of a filter's size that has more energy than those around it, and than noise has.
#[derive(Clone, Copy, Debug)]
pub(super) struct Event {
    pub excerpt: usize,
    /// The row and the column of its middle.
    pub centre: [usize; 2],
    pub norm: f32,
    /// The norm without the noise.
    pub size: f32,
}

/// Those of the `excerpt` with this `index`.
pub(super) fn find(
    index: usize,
    excerpt: &Excerpt,
    noise: &Background,
    shape: Shape,
) -> Vec<Event> {
    let (sides, (rows, columns, _)) = ([shape.height, shape.width], excerpt.high.dim());
    let cell = sides.map(|side| side.div_ceil(CELLS));
    let reach = [0, 1].map(|axis| sides[axis] / cell[axis] / 2);
    let mut energies = Array2::zeros((rows.div_ceil(cell[0]), columns.div_ceil(cell[1])));
    for ((i, j, _), &value) in excerpt.high.indexed_iter() {
        energies[[i / cell[0], j / cell[1]]] += f64::from(value).powi(2);
    }
    let energies = tapered(&tapered(&energies, Axis(0), reach[0]), Axis(1), reach[1]);

    let has_gaps = !excerpt.has_flat_ground(shape);
    let event = |((i, j), &energy): ((usize, usize), &f64)| {
        let around = [(i, 0), (j, 1)]
            .map(|(at, axis)| within(at, 2 * reach[axis] + 1, energies.len_of(Axis(axis))));
        let mut others = around[0].clone().flat_map(|k| around[1].clone().map(move |l| (k, l)));
        let is_below =
            |other| energies[other] < energy || energies[other] == energy && other >= (i, j);
        (energy > 0.0 && others.all(is_below)).then_some(())?;

        let centre = [i * cell[0] + cell[0] / 2, j * cell[1] + cell[1] / 2];
        let (down, across) =
            (within(centre[0], sides[0], rows), within(centre[1], sides[1], columns));
        let void = excerpt.is_void.slice(s![down.clone(), across.clone()]);
        let window = excerpt.high.slice(s![down, across, ..]);
        let (norm, values) = (norm(window), window.len() as f32);
        let of_noise = (noise.level * values.sqrt() / norm).powi(2);
        let chance = 1.0 + STANDING_OUT * (2.0 / (values * noise.freedom).max(1.0)).sqrt();
        let peak = window.fold(0.0, |peak, value| value.abs().max(peak));
        let is_cut = if has_gaps { void.iter().any(|&is| is) } else { void.iter().all(|&is| is) };
        (chance * of_noise < 1.0 && (peak / norm).powi(2) < GLITCH && !is_cut).then(|| Event {
            excerpt: index,
            centre,
            norm,
            size: norm * (1.0 - of_noise).sqrt(),
        })
    };
    energies.indexed_iter().filter_map(event).collect()
}

/// The part of `0..len` that `side` places around `centre` cover.
pub(super) fn within(centre: usize, side: usize, len: usize) -> Range<usize> {
    centre.saturating_sub(side / 2).min(len)..len.min(centre + side - side / 2)
}

/// Sums along `axis` under a triangle, so that the largest lies at the middle of an event.
fn tapered(values: &Array2<f64>, axis: Axis, reach: usize) -> Array2<f64> {
    let (mut sums, len) = (values.clone(), values.len_of(axis));
    for shift in (1..=reach).filter(|&shift| shift < len) {
        let weight = 1.0 - shift as f64 / (reach + 1) as f64;
        let (early, late) = ((..len - shift).into(), (shift..).into());
        sums.slice_axis_mut(axis, early).scaled_add(weight, &values.slice_axis(axis, late));
        sums.slice_axis_mut(axis, late).scaled_add(weight, &values.slice_axis(axis, early));
    }
    sums
}
