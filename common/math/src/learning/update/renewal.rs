//! Deterministic repairs that lead out of poor local minima: filters that have fallen out of use
//! are re-seeded, and filters that have drifted against the edge of their support are moved back.

use ndarray::{Array3, ArrayView3, Axis, Slice};

use crate::Dictionary;
use crate::dictionary::dot;
use crate::learning::Patch;

/// A filter is out of use below this share of the mean energy of all filters' codes.
const OUT_OF_USE: f64 = 1e-2;
/// How far from the middle, in pixels, the centre of a filter's energy may lie.
const LOPSIDED: f32 = 0.7;

/// A new value for one filter.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Renewal {
    pub filter: usize,
    pub values: Vec<f32>,
}

/// Re-seeds the least used of the `eligible` filters from `worst`, if it is out of use.
pub(crate) fn reseed(energies: &[f64], eligible: &[usize], worst: &Patch) -> Option<Renewal> {
    let mean = energies.iter().sum::<f64>() / energies.len() as f64;
    let filter = *eligible.iter().min_by(|&&a, &&b| energies[a].total_cmp(&energies[b]))?;
    let is_due = energies[filter] < OUT_OF_USE * mean && dot(&worst.values, &worst.values) > 0.0;
    is_due.then(|| Renewal { filter, values: worst.values.clone() })
}

/// Shifts the most lopsided of the `eligible` filters by a pixel towards the middle.
pub(crate) fn recentre(dictionary: &Dictionary, eligible: &[usize]) -> Option<Renewal> {
    let reach = |leaning: &[f32; 2]| leaning[0].abs().max(leaning[1].abs());
    let (filter, leaning) =
        lopsided(dictionary, eligible).max_by(|a, b| reach(&a.1).total_cmp(&reach(&b.1)))?;
    Some(shifted(dictionary, filter, leaning.map(|own| own.round().clamp(-1.0, 1.0))))
}

/// Shifts each lopsided one all the way. That suits filters of low rank, which have so few values
/// to learn that they soon regrow what was cut off.
pub(crate) fn centre_all(dictionary: &Dictionary, eligible: &[usize]) -> Vec<Renewal> {
    lopsided(dictionary, eligible)
        .map(|(filter, leaning)| shifted(dictionary, filter, leaning.map(f32::round)))
        .collect()
}

fn view(dictionary: &Dictionary, filter: usize) -> ArrayView3<'_, f32> {
    let shape = dictionary.shape();
    let view = ArrayView3::from_shape(
        (shape.height, shape.width, shape.channels),
        dictionary.filter(filter),
    );
    view.expect("a filter of this shape")
}

/// Those that lean, and how far along each axis.
fn lopsided(
    dictionary: &Dictionary,
    eligible: &[usize],
) -> impl Iterator<Item = (usize, [f32; 2])> {
    let leanings =
        eligible.iter().map(|&m| (m, [0, 1].map(|axis| leaning(view(dictionary, m), Axis(axis)))));
    leanings.filter(|(_, leaning)| *leaning != [0.0; 2])
}

/// Moves a `filter` back by so many `pixels` along each axis.
fn shifted(dictionary: &Dictionary, filter: usize, pixels: [f32; 2]) -> Renewal {
    let part = |sign: f32| {
        move |axis: ndarray::AxisDescription| match (sign
            * pixels.get(axis.axis.index()).unwrap_or(&0.0))
            as isize
        {
            back @ ..0 => Slice::from(..back),
            on => Slice::from(on..),
        }
    };
    let old = view(dictionary, filter);
    let mut new = Array3::zeros(old.dim());
    new.slice_each_axis_mut(part(-1.0)).assign(&old.slice_each_axis(part(1.0)));
    Renewal { filter, values: new.into_iter().collect() }
}

/// How far along `axis` a unit filter's energy lies from the middle. Zero unless that is too far,
/// and the filter also presses against the near edge more than the far one, which a shift drops.
fn leaning(filter: ArrayView3<'_, f32>, axis: Axis) -> f32 {
    let profile: Vec<f32> =
        filter.axis_iter(axis).map(|line| line.iter().map(|v| v * v).sum()).collect();
    let middle = (profile.len() - 1) as f32 / 2.0;
    let offset: f32 =
        profile.iter().enumerate().map(|(index, energy)| energy * (index as f32 - middle)).sum();
    let (first, last) = (profile[0], profile[profile.len() - 1]);
    let (near, far) = if offset < 0.0 { (first, last) } else { (last, first) };
    if offset.abs() > LOPSIDED && near > 2.0 * far { offset } else { 0.0 }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Shape;

    #[test]
    fn only_a_filter_that_presses_against_an_edge_is_moved() {
        let moved = |values: [f32; 5]| {
            let [across, down] = [(1, 5), (5, 1)].map(|(height, width)| {
                let dictionary =
                    Dictionary::new(Shape::new(1, height, width, 1).unwrap(), values.into());
                recentre(&dictionary.unwrap(), &[0]).map(|renewal| renewal.values)
            });
            assert_eq!(across, down);
            across
        };
        assert_eq!(moved([0.6, 0.8, 0.0, 0.0, 0.0]), Some(vec![0.0, 0.6, 0.8, 0.0, 0.0]));
        assert_eq!(moved([0.0, 0.0, 0.0, 0.6, 0.8]), Some(vec![0.0, 0.0, 0.6, 0.8, 0.0]));
        assert_eq!(moved([0.0, 0.0, 1.0, 0.0, 0.0]), None);
        assert_eq!(moved([0.0, 0.99, 0.1, 0.1, 0.1]), None);
    }

    #[test]
    fn every_filter_at_an_edge_can_be_moved_to_the_middle_at_once() {
        let unit = |place: usize| (0..7).map(move |own| f32::from(own == place));
        let values = [0, 3, 6].into_iter().flat_map(unit).collect();
        let dictionary = Dictionary::new(Shape::new(3, 1, 7, 1).unwrap(), values).unwrap();
        let expected = [0, 2].map(|filter| Renewal { filter, values: unit(3).collect() });
        assert_eq!(centre_all(&dictionary, &[0, 1, 2]), expected);
    }
}
