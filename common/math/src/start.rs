//! Edges, ridges, ripples and spots: the shapes that filters learned from pictures tend to take.
//!
//! Learning from them ends in a better local minimum than learning from noise does, and sooner.

use std::f64::consts::PI;

use crate::{Constraints, Dictionary, Shape};

/// The norm of the noise on each pattern, which keeps any two apart however small the filters are.
const NOISE: f32 = 0.1;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Edge,
    Ridge,
    Ripple,
    Spot,
}

/// Each kind, and the share of the filters that it and those before it take.
const MIX: [(Kind, f64); 4] =
    [(Kind::Edge, 0.375), (Kind::Ridge, 0.6875), (Kind::Ripple, 0.8125), (Kind::Spot, 1.0)];

impl Dictionary {
    /// A start for learning: unit-norm edges, ridges and ripples at evenly spread angles, and spots
    /// of several sizes. The seed adds a little noise, and colours the spots. Filters of one row
    /// are wavelets of many lengths instead.
    pub fn patterns(shape: Shape, seed: u64) -> Self {
        let mut rng = fastrand::Rng::with_seed(!seed);
        let mut dictionary = Self::random(shape, seed);
        let mut first = 0;
        for (kind, share) in MIX {
            let end = (share * shape.filters as f64).round() as usize;
            for m in first..end {
                let place = (m - first) as f64 / (end - first) as f64;
                let pattern = match shape.is_one_dimensional() {
                    true => wavelet(kind, place, shape, &mut rng),
                    false => draw(kind, place, shape, &mut rng),
                };
                let pairs = dictionary.filter_mut(m).iter_mut().zip(pattern);
                pairs.for_each(|(value, pattern)| *value = pattern + NOISE * *value);
            }
            first = end;
        }
        dictionary.project(Constraints::None);
        dictionary
    }
}

/// One filter of unit norm. `place`, from 0 to 1, sets a spot's size and any other's angle.
fn draw(kind: Kind, place: f64, shape: Shape, rng: &mut fastrand::Rng) -> Vec<f32> {
    let side = shape.height.max(shape.width) as f64;
    let (across, along) = match kind {
        Kind::Edge => (2.5, 0.75 * side),
        Kind::Ridge => (1.0, 0.5 * side),
        Kind::Ripple => (0.9, 1.5),
        Kind::Spot => (0.5 * side.powf(place), 0.5 * side.powf(place)),
    };
    let profile = |u: f64| match kind {
        Kind::Edge => (3.0 * u).tanh(),
        Kind::Ridge => u * u - 1.0,
        Kind::Ripple => u * (u * u - 3.0),
        Kind::Spot => 1.0,
    };
    // The smallest spot must sit on a pixel.
    let middle = |extent: usize| match kind {
        Kind::Spot => (extent / 2) as f64,
        _ => (extent - 1) as f64 / 2.0,
    };
    // Detail is mostly grey, and colour is left to the spots.
    let tint: Vec<f64> = (0..shape.channels)
        .map(|_| if kind == Kind::Spot && shape.channels > 1 { rng.f64() - 0.3 } else { 1.0 })
        .collect();

    let (sin, cos) = (PI * place).sin_cos();
    let mut values = Vec::with_capacity(shape.taps());
    for (row, column) in ndarray::indices((shape.height, shape.width)) {
        let (y, x) = (row as f64 - middle(shape.height), column as f64 - middle(shape.width));
        let (u, v) = ((x * cos + y * sin) / across, (y * cos - x * sin) / along);
        let value = profile(u) * (-(u * u + v * v) / 2.0).exp();
        values.extend(tint.iter().map(|tint| (tint * value) as f32));
    }
    Constraints::None.project(&mut values, shape.channels);
    values
}

/// One filter of one row and unit norm. `place` sets its length, and each channel has a random gain.
fn wavelet(kind: Kind, place: f64, shape: Shape, rng: &mut fastrand::Rng) -> Vec<f32> {
    let spread = (shape.width as f64 / 6.0).powf(1.0 - 0.7 * place);
    let (cycles, phase) = match kind {
        Kind::Edge => (1.0, PI / 2.0),
        Kind::Ridge => (2.0, 0.0),
        Kind::Ripple => (4.0, PI / 2.0),
        Kind::Spot => (0.0, 0.0),
    };
    let gains: Vec<f64> = (0..shape.channels).map(|_| rng.f64() - 0.5).collect();
    let mut values = Vec::with_capacity(shape.taps());
    for column in 0..shape.width {
        let u = (column as f64 - (shape.width / 2) as f64) / spread;
        let value = (cycles * u - phase).cos() * (-u * u / 2.0).exp();
        values.extend(gains.iter().map(|gain| (gain * value) as f32));
    }
    Constraints::None.project(&mut values, shape.channels);
    values
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dictionary::dot;

    #[test]
    fn patterns_are_distinct_unit_vectors_that_depend_on_the_seed_at_any_shape() {
        for size in [[8, 8, 1, 32], [1, 64, 1, 7], [5, 1, 3, 1], [2, 2, 1, 40], [1, 1, 3, 5]] {
            let shape = Shape::try_from(size).unwrap();
            let dictionary = Dictionary::patterns(shape, 0);
            for (m, filter) in dictionary.filters().enumerate() {
                assert!((dot(filter, filter) - 1.0).abs() < 1e-5, "{shape}");
                assert!(dictionary.filters().take(m).all(|other| other != filter), "{shape}");
            }
            assert_eq!(dictionary, Dictionary::patterns(shape, 0));
            assert_ne!(dictionary, Dictionary::patterns(shape, 1));
        }
    }
}
