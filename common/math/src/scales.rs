//! Dictionaries whose filters have several sizes.
//!
//! All filters are stored at the largest size. A smaller one lies at the top left, as in SPORCO,
//! and is zero elsewhere. Only the projection knows of this, so coding and statistics are
//! unchanged.

use std::fmt;
use std::str::FromStr;

use ndarray::{ArrayViewMut3, s};
use serde_with::{DeserializeFromStr, SerializeDisplay};

use crate::{Constraints, Dictionary, Shape};

/// The sizes of a dictionary's filters, in their order. It parses from `SIZE:COUNT,…`, as in
/// `8:32,12x16:16`. In a dictionary of one row, a single number is a length.
#[derive(Clone, Debug, PartialEq, Eq, SerializeDisplay, DeserializeFromStr)]
pub struct Scales(Vec<((u16, u16), u16)>);

impl Scales {
    /// The number of filters.
    pub fn filters(&self) -> usize {
        self.0.iter().map(|&(_, count)| usize::from(count)).sum()
    }

    /// The height and the width that hold all of them.
    pub fn largest(&self) -> [usize; 2] {
        let larger = |[rows, columns]: [usize; 2], &((height, width), _): &((u16, u16), u16)| {
            [rows.max(height.into()), columns.max(width.into())]
        };
        self.0.iter().fold([0; 2], larger)
    }

    /// Whether each size was a single number, or could have been.
    pub fn are_square(&self) -> bool {
        self.0.iter().all(|((height, width), _)| height == width)
    }

    /// Whether they describe a dictionary of `shape` whose filters can meet the `constraints`.
    pub fn fit(&self, shape: Shape, constraints: Constraints) -> bool {
        let [height, width] = self.largest();
        let has_room =
            |part: Shape| constraints != Constraints::ZeroMean || part.height * part.width > 1;
        (shape.filters, shape.width) == (self.filters(), width)
            && [1, height].contains(&shape.height)
            && self.parts(shape).all(has_room)
    }

    /// [`Dictionary::patterns`] at each size, for a `shape` that they [fit](Scales::fit).
    pub fn start(&self, shape: Shape, seed: u64) -> Dictionary {
        let (mut dictionary, mut next) = (Dictionary::random(shape, seed), 0);
        for (index, part) in (0..).zip(self.parts(shape)) {
            for pattern in Dictionary::patterns(part, seed.wrapping_add(index)).filters() {
                embed(pattern, part, dictionary.filter_mut(next), shape);
                next += 1;
            }
        }
        dictionary
    }

    /// The shape of the filters of each size, within a dictionary of `shape`.
    pub(crate) fn parts(&self, shape: Shape) -> impl Iterator<Item = Shape> {
        self.0.iter().map(move |&((height, width), count)| Shape {
            filters: count.into(),
            height: shape.height.min(height.into()),
            width: shape.width.min(width.into()),
            ..shape
        })
    }
}

impl FromStr for Scales {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let number = |text: &str| text.trim().parse().ok().filter(|&number| number > 0);
        let scale = |text: &str| {
            let (size, count) = text.split_once(':')?;
            let (height, width) = size.split_once(['x', 'X', '×']).unwrap_or((size, size));
            Some(((number(height)?, number(width)?), number(count)?))
        };
        let scales: Option<_> = text.split(',').map(scale).collect();
        scales
            .map(Self)
            .ok_or("expected SIZE:COUNT for each size of filter, such as 8:32,12:32,16x16:48")
    }
}

impl fmt::Display for Scales {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scale =
            |((height, width), count): &((u16, u16), u16)| format!("{height}x{width}:{count}");
        f.write_str(&self.0.iter().map(scale).collect::<Vec<_>>().join(","))
    }
}

pub(crate) fn support(filter: &mut [f32], part: Shape, shape: Shape) -> ArrayViewMut3<'_, f32> {
    let whole = ArrayViewMut3::from_shape((shape.height, shape.width, shape.channels), filter);
    whole.expect("a filter of this shape").slice_move(s![..part.height, ..part.width, ..])
}

pub(crate) fn embed(values: &[f32], part: Shape, filter: &mut [f32], shape: Shape) {
    filter.fill(0.0);
    support(filter, part, shape).iter_mut().zip(values).for_each(|(tap, value)| *tap = *value);
}

#[cfg(test)]
mod tests {
    use ndarray::Axis;

    use super::*;
    use crate::feasible::Feasible;

    #[test]
    fn the_projection_crops_then_centres_then_normalises() {
        let (scales, shape): (Scales, _) =
            ("2x3:2,4:1".parse().unwrap(), Shape::new(3, 4, 4, 2).unwrap());
        let (mut feasible, mut dictionary) =
            (Feasible::new(Constraints::ZeroMean), Dictionary::random(shape, 0));
        let before = dictionary.to_array();
        feasible.restrict_to(&scales, shape);
        feasible.project(&mut dictionary);
        for (m, (height, width)) in [(2, 3), (2, 3), (4, 4)].into_iter().enumerate() {
            let own = before.slice(s![..height, ..width, .., m]);
            let centred = &own - &own.mean_axis(Axis(0)).unwrap().mean_axis(Axis(0)).unwrap();
            let mut error = dictionary.to_array().slice_move(s![.., .., .., m]);
            error
                .slice_mut(s![..height, ..width, ..])
                .scaled_add(-centred.pow2().sum().sqrt().recip(), &centred);
            assert!(error.iter().all(|error| error.abs() < 1e-6));
        }
        assert!(scales.fit(shape, Constraints::None) && scales.to_string().parse() == Ok(scales));
        assert!(["", "8", "0:1", "8:0", "8:1,"].iter().all(|text| text.parse::<Scales>().is_err()));
    }
}
