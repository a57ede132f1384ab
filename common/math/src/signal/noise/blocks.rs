//! The blocks of an image that can show its noise. Missing, flat and clipped values cannot.

use ndarray::{Array3, ArrayView3, Axis, azip, s};

use crate::signal::flat::flat_areas;

/// A block may have these shares of flat values and of clipped ones.
const MOST_FLAT: f32 = 0.5;
const MOST_CLIPPED: f32 = 0.1;
/// Clipped blocks must do if there are fewer others than this.
const ENOUGH_UNCLIPPED: usize = 50;

/// The lowest or the highest value is a flat ground, as between the letters on a page, if one in so many
/// of its pixels lie in flat areas.
const GROUND_ONE_IN: usize = 4;
/// It is clipped if it is this many times as common as the value next to it, as a count of zero is not.
const PILED: usize = 3;

pub(super) type Corner = (usize, usize);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Mark {
    Plain,
    Clipped,
    Flat,
    Missing,
}

/// That of each value.
pub(super) fn marks(image: ArrayView3<'_, f32>) -> Array3<Mark> {
    let mut marks = flat_areas(image).mapv(|is| if is { Mark::Flat } else { Mark::Plain });
    for (mut marks, plane) in marks.axis_iter_mut(Axis(2)).zip(image.axis_iter(Axis(2))) {
        azip!((mark in &mut marks, value in plane) if value.is_nan() { *mark = Mark::Missing });
        for pick in [f32::min, f32::max] {
            let limit = plane.fold(f32::NAN, |a, &b| pick(a, b));
            let next = plane.fold(f32::NAN, |a, &b| if b == limit { a } else { pick(a, b) });
            let (mut all, mut flat, mut beside) = (0, 0, 0);
            azip!((&mark in &marks, &value in plane) {
                all += usize::from(value == limit);
                flat += usize::from(value == limit && mark == Mark::Flat);
                beside += usize::from(value == next);
            });
            let own = match (GROUND_ONE_IN * flat >= all, all > PILED * beside) {
                (true, _) => Mark::Flat,
                (_, true) => Mark::Clipped,
                _ => continue,
            };
            azip!((mark in &mut marks, &value in plane) if value == limit && *mark == Mark::Plain {
                *mark = own;
            });
        }
    }
    marks
}

/// The usable ones of at `most` so many evenly spread blocks of `size`, which overlap by half or less.
/// They are usable in every channel of `marks`.
pub(super) fn corners(
    marks: ArrayView3<'_, Mark>,
    (height, width): (usize, usize),
    most: usize,
) -> Vec<Corner> {
    let (steps, (rows, columns, _)) = ((height.div_ceil(2), width.div_ceil(2)), marks.dim());
    let count =
        |len: usize, side: usize, step: usize| len.checked_sub(side).map_or(0, |n| n / step + 1);
    let across = count(columns, width, steps.1);
    let all = count(rows, height, steps.0) * across;
    let (mut unclipped, mut usable) = (Vec::new(), Vec::new());
    for index in (0..all.min(most)).map(|place| place * all / all.min(most)) {
        let (top, left) = (index / across * steps.0, index % across * steps.1);
        let (mut is_usable, mut is_clipped) = (true, false);
        for plane in marks.slice(s![top..top + height, left..left + width, ..]).axis_iter(Axis(2)) {
            let mut counts = [0; 4];
            plane.for_each(|&mark| counts[mark as usize] += 1);
            let share = |mark: Mark| counts[mark as usize] as f32 / plane.len() as f32;
            is_usable &= share(Mark::Missing) == 0.0 && share(Mark::Flat) < MOST_FLAT;
            is_clipped |= share(Mark::Clipped) >= MOST_CLIPPED;
        }
        usable.extend(is_usable.then_some((top, left)));
        unclipped.extend((is_usable && !is_clipped).then_some((top, left)));
    }
    if unclipped.len() >= ENOUGH_UNCLIPPED { unclipped } else { usable }
}
