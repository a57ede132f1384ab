//! Weights and limits, against their definitions.

use ndarray::{Array2, Array3, Axis, s};

use super::sums::{assert_close, compact_gradient};
use super::{KINDS, batch_with};
use crate::learning::outliers::costs::CostHistory;
use crate::learning::*;
use crate::testing::{dense, noise};
use crate::{Coder, Coding, Dictionary, Shape, Solution};

const LAMBDA: f32 = 0.1;

/// Filters of up to four a side, for which each pixel is a place. The signal has a loud patch, and
/// holes if it is `masked`.
fn cases() -> impl Iterator<Item = (Dictionary, Array3<f32>)> {
    let shapes = [([3, 3, 3, 1], 14, false), ([2, 4, 2, 3], 11, true), ([3, 1, 4, 2], 1, false)];
    (0..).zip(shapes).map(|(seed, ([filters, height, width, channels], rows, masked))| {
        let mut signal = noise((rows, 37, channels), seed);
        signal.slice_mut(s![..rows.min(3), 20..23, ..]).mapv_inplace(|value| 30.0 * value);
        if masked {
            signal.slice_mut(s![..;3, ..;5, ..]).fill(f32::NAN);
        }
        (Dictionary::random(Shape::new(filters, height, width, channels).unwrap(), seed), signal)
    })
}

/// The largest cost of a window that holds each pixel, and whether any such window has a non-zero.
fn local_costs(solution: &Solution, shape: Shape) -> Array2<(f64, bool)> {
    let ((rows, columns), lambda) = (solution.code.grid(), f64::from(LAMBDA));
    let sizes = dense(&solution.code, shape.filters).abs().sum_axis(Axis(2)) / lambda;
    let misfits = (solution.residual.mapv(f64::from) / lambda).pow2().sum_axis(Axis(2)) / 2.0;
    let offsets = || ndarray::indices((shape.height, shape.width)).into_iter();
    let back =
        |(i, j): (usize, usize), (p, q)| ((i + rows - p) % rows, (j + columns - q) % columns);
    let window = |(top, left): (usize, usize)| {
        let pixels = offsets().map(|(p, q)| ((top + p) % rows, (left + q) % columns));
        pixels.fold((0.0, false), |(cost, is_active), pixel| {
            let size = sizes[back(pixel, (shape.height / 2, shape.width / 2))];
            (cost + misfits[pixel] + size, is_active || size > 0.0)
        })
    };
    Array2::from_shape_fn((rows, columns), |pixel| {
        let windows = offsets().map(|offset| window(back(pixel, offset)));
        windows.fold((0.0, false), |all, one| (one.0.max(all.0), all.1 || one.1))
    })
}

fn statistics(observation: &Observation, dictionary: &Dictionary) -> Statistics {
    let mut accumulator = Accumulator::new(observation.kind, dictionary.shape());
    accumulator.add(observation, 1.0);
    accumulator.take(dictionary)
}

#[test]
fn each_coefficient_counts_by_the_cost_around_it() {
    let rules = [(Outliers::Damp, 1.0), (Outliers::Drop, 0.0)];
    for ((dictionary, signal), (rule, beyond)) in
        cases().flat_map(|case| rules.map(|rule| (case.clone(), rule)))
    {
        let (coder, shape) = (Coder::new(&dictionary, Coding::new(LAMBDA)), dictionary.shape());
        let (solution, limit) = (coder.solve(signal.view()).unwrap(), 123.0f64);
        let weight = |(cost, _): (f64, bool)| {
            if cost > limit { beyond * (limit / cost).powi(2) } else { 1.0 }
        };
        let (weights, (rows, columns)) =
            (local_costs(&solution, shape).mapv(weight), solution.code.grid());
        let mut expected = vec![0.0; shape.values()];
        for c in solution.code.coefficients() {
            let at = |p: usize, q: usize| {
                ((c.row as usize + p) % rows, (c.column as usize + q) % columns)
            };
            let weighted = f64::from(c.value) * weights[at(shape.height / 2, shape.width / 2)];
            let taps = ndarray::indices((shape.height, shape.width, shape.channels));
            for (sum, (p, q, channel)) in
                expected[c.filter as usize * shape.taps()..].iter_mut().zip(taps)
            {
                *sum += weighted * f64::from(solution.residual[(at(p, q).0, at(p, q).1, channel)]);
            }
        }

        let weighing = Weighing::new(rule, Some(limit as f32));
        let [full, diagonal] =
            KINDS.map(|kind| Observation::new(kind, weighing, &coder, signal.view()).unwrap());
        assert!(
            diagonal
                .cross
                .iter()
                .zip(expected)
                .all(|(&own, naive)| (f64::from(own) - naive).abs() < 1e-4)
        );
        let share =
            weights.iter().filter(|&&weight| weight < 1.0).count() as f64 / weights.len() as f64;
        assert!(share > 0.05 && share < 0.6 && diagonal.damping().share == share, "{share}");
        // Full statistics have the same gradient.
        let [of_full, of_diagonal] = [&full, &diagonal].map(|observation| {
            compact_gradient(&batch_with(&statistics(observation, &dictionary)).sums, &dictionary)
        });
        assert_close(&of_full, &of_diagonal, 1e-4);
    }
}

#[test]
fn the_limit_is_a_multiple_of_the_median_cost_near_the_non_zeros() {
    for (dictionary, signal) in cases() {
        let quiet = noise((signal.dim().0, 90, signal.dim().2), 0) * 1e-3;
        let signal = ndarray::concatenate![Axis(1), signal, quiet];
        let coder = Coder::new(&dictionary, Coding::new(LAMBDA));
        let costs = local_costs(&coder.solve(signal.view()).unwrap(), dictionary.shape());
        let mut active: Vec<f64> = costs.iter().filter(|cost| cost.1).map(|cost| cost.0).collect();
        assert!(active.len() < costs.len());
        active.sort_by(f64::total_cmp);

        let weighing = Weighing::new(Outliers::Damp, None);
        let observation = Observation::new(KINDS[1], weighing, &coder, signal.view()).unwrap();
        let mut history = CostHistory::new(0);
        history.record(&observation.costs, 0, 100);
        for (rule, factor) in [(Outliers::Damp, 4.0), (Outliers::Drop, 5.0)] {
            let limit = rule.limit(history.upcoming[0].unwrap());
            // That is the width of a bin.
            assert!((f64::from(limit) / (factor * active[active.len() / 2]) - 1.0).abs() < 0.125);
        }
    }
}

#[test]
fn weights_do_not_depend_on_the_unit_and_change_nothing_below_the_limit() {
    for (dictionary, signal) in cases() {
        let observe = |unit: f32, weighing| {
            let coder = Coder::new(&dictionary, Coding::new(unit * LAMBDA));
            Observation::new(KINDS[0], weighing, &coder, (&signal * unit).view()).unwrap()
        };
        let damp = |limit| Weighing::new(Outliers::Damp, limit);
        assert_eq!(observe(1.0, damp(None)).costs, observe(2f32.powi(-40), damp(None)).costs);
        assert_eq!(observe(1.0, damp(Some(1e9))).cross, observe(1.0, Weighing::PLAIN).cross);
    }
}

#[test]
fn a_signal_that_is_mostly_beyond_the_limit_is_damped_as_a_whole_too() {
    let (dictionary, _) = cases().next().unwrap();
    let (coder, signal) = (Coder::new(&dictionary, Coding::new(LAMBDA)), noise((14, 37, 1), 0));
    let cross = |limit| {
        let weighing = Weighing::new(Outliers::Damp, Some(limit));
        Observation::new(KINDS[1], weighing, &coder, signal.view()).unwrap().cross
    };
    let mut pairs = cross(1.0).into_iter().zip(cross(2.0));
    assert!(pairs.all(|(low, high)| (high / low - 16.0).abs() < 0.01));
}

#[test]
fn no_filter_is_reseeded_from_an_outlier() {
    let (dictionary, signal) = cases().next().unwrap();
    let coder = Coder::new(&dictionary, Coding::new(LAMBDA));
    let peak = |weighing| {
        let observation = Observation::new(KINDS[1], weighing, &coder, signal.view()).unwrap();
        observation.worst.values.iter().fold(0.0, |peak, value| value.abs().max(peak))
    };
    assert!(peak(Weighing::PLAIN) > 1.0 && peak(Weighing::new(Outliers::Damp, Some(123.0))) < 1.0);
}
