//! Smoothing of counts that are too sparse for a filter to see a pattern in.
//!
//! The width is that with which the neighbours of each value predict it best. Counts are independent,
//! so that is also the width with the least error against their true rates.

use ndarray::{Array3, ArrayView3, Axis, azip};

/// Three running means in a row are near a Gaussian. These are their reaches, from narrow to wide.
const REACHES: [usize; 12] = [1, 2, 3, 4, 6, 8, 11, 16, 23, 32, 45, 64];
const PASSES: [usize; 2] = [2, 3];

/// The rates of `counts`. Missing values stay missing.
pub(super) fn rates(counts: ArrayView3<'_, f32>) -> Array3<f32> {
    let known = counts.mapv(|value| f64::from(!value.is_nan()));
    let values = counts.mapv(|value| if value.is_nan() { 0.0 } else { f64::from(value) });
    let widths = [(1, 1)].into_iter().chain(REACHES.iter().flat_map(|&r| PASSES.map(|p| (r, p))));
    let mut best = (f64::INFINITY, counts.to_owned());
    for (reach, passes) in widths {
        let ([sums, weights], own) = (
            [&values, &known].map(|all| blurred(all, reach, passes)),
            own_weight(counts, reach, passes),
        );
        let mut error = 0.0;
        azip!((&value in &values, &is_known in &known, &sum in &sums, &weight in &weights) {
            if is_known > 0.0 && weight > own * (1.0 + 1e-9) {
                error += (value - (sum - own * value) / (weight - own)).powi(2);
            }
        });
        if error < best.0 {
            best.0 = error;
            azip!((rate in &mut best.1, &sum in &sums, &weight in &weights) if !rate.is_nan() {
                *rate = (sum / weight) as f32;
            });
        }
    }
    best.1
}

/// The weight of a value in its own blurred one.
fn own_weight(image: ArrayView3<'_, f32>, reach: usize, passes: usize) -> f64 {
    let (middle, axes) = (reach * passes, long_axes(image.dim()).count());
    let mut impulse = Array3::zeros((1, 2 * middle + 1, 1));
    impulse[[0, middle, 0]] = 1.0;
    blurred(&impulse, reach, passes)[[0, middle, 0]].powi(axes as i32)
}

fn long_axes((rows, columns, _): (usize, usize, usize)) -> impl Iterator<Item = Axis> {
    [(Axis(0), rows), (Axis(1), columns)].into_iter().filter(|axis| axis.1 > 1).map(|axis| axis.0)
}

/// Running means along each axis, with zeros beyond the edges.
fn blurred(values: &Array3<f64>, reach: usize, passes: usize) -> Array3<f64> {
    let (mut blurred, margin, width) = (values.clone(), reach * passes, 2 * reach + 1);
    for axis in long_axes(values.dim()) {
        for mut lane in blurred.lanes_mut(axis) {
            let padding = || std::iter::repeat_n(0.0, margin);
            let mut line: Vec<f64> =
                padding().chain(lane.iter().copied()).chain(padding()).collect();
            for _ in 0..passes {
                let mut sum: f64 = line[..width - 1].iter().sum();
                for start in 0..=line.len() - width {
                    sum += line[start + width - 1];
                    sum -= std::mem::replace(&mut line[start], sum / width as f64);
                }
                line.truncate(line.len() + 1 - width);
            }
            lane.iter_mut().zip(line).for_each(|(value, mean)| *value = mean);
        }
    }
    blurred
}
