//! Seeded inputs and naive double-precision oracles, shared by the unit tests.

use ndarray::{Array3, Axis};

use crate::{Coefficient, Dictionary, Shape, SparseCode};

pub fn noise(size: (usize, usize, usize), seed: u64) -> Array3<f32> {
    let mut rng = fastrand::Rng::with_seed(seed);
    Array3::from_shape_simple_fn(size, || rng.f32() - 0.5)
}

/// About normal, with a variance of one.
pub fn gaussian(size: (usize, usize, usize), seed: u64) -> Array3<f32> {
    let mut rng = fastrand::Rng::with_seed(seed);
    Array3::from_shape_simple_fn(size, || (0..12).map(|_| rng.f32()).sum::<f32>() - 6.0)
}

/// Unit-norm filters, each of which is the sum of so many products of noise.
pub fn of_rank(shape: Shape, rank: usize, seed: u64) -> Dictionary {
    let waveforms = noise((shape.filters, shape.height * shape.width, rank), seed);
    let weights = noise((shape.filters, rank, shape.channels), !seed);
    let pairs = waveforms.outer_iter().zip(weights.outer_iter());
    let values = pairs.flat_map(|(waveforms, weights)| waveforms.dot(&weights)).collect();
    Dictionary::new(shape, values).unwrap().normalised()
}

/// `count` coefficients of either sign, between 1 and 2 in size.
pub fn planted_code(grid: (usize, usize), filters: usize, count: usize, seed: u64) -> SparseCode {
    let mut rng = fastrand::Rng::with_seed(seed);
    let places = rng.choose_multiple(0..grid.0 * grid.1 * filters, count);
    let coefficient = |place: usize| Coefficient {
        row: (place / filters / grid.1) as u32,
        column: (place / filters % grid.1) as u32,
        filter: (place % filters) as u32,
        value: (1.0 + rng.f32()) * if rng.bool() { 1.0 } else { -1.0 },
    };
    SparseCode::new(grid, places.into_iter().map(coefficient).collect()).unwrap()
}

/// The maps of `code` by row, column and filter.
pub fn dense(code: &SparseCode, filters: usize) -> Array3<f64> {
    let mut maps = Array3::zeros((code.grid().0, code.grid().1, filters));
    for c in code.coefficients() {
        maps[[c.row as usize, c.column as usize, c.filter as usize]] += f64::from(c.value);
    }
    maps
}

/// `Dx`, straight from its definition.
pub fn convolve(dictionary: &Dictionary, maps: &Array3<f64>) -> Array3<f64> {
    let (rows, columns, _) = maps.dim();
    let mut signal = Array3::zeros((rows, columns, dictionary.shape().channels()));
    for ((p, q, c, m), &d) in dictionary.to_array().indexed_iter() {
        for (i, j) in ndarray::indices((rows, columns)) {
            signal[[(i + p) % rows, (j + q) % columns, c]] += f64::from(d) * maps[[i, j, m]];
        }
    }
    signal
}

/// `Dᵀs`, straight from its definition.
pub fn correlate(dictionary: &Dictionary, signal: &Array3<f64>) -> Array3<f64> {
    let (rows, columns, _) = signal.dim();
    let mut maps = Array3::zeros((rows, columns, dictionary.shape().filters()));
    for ((p, q, c, m), &d) in dictionary.to_array().indexed_iter() {
        for (i, j) in ndarray::indices((rows, columns)) {
            maps[[i, j, m]] += f64::from(d) * signal[[(i + p) % rows, (j + q) % columns, c]];
        }
    }
    maps
}

/// Noise of unit variance, in which neighbours along each long axis are mixed by these `taps`.
pub fn coloured(size: (usize, usize, usize), taps: &[f32], seed: u64) -> Array3<f32> {
    let norm = taps.iter().map(|tap| tap * tap).sum::<f32>().sqrt();
    let mut noise = gaussian(size, seed);
    for axis in [Axis(0), Axis(1)].into_iter().filter(|&axis| [size.0, size.1][axis.0] > 1) {
        for mut line in noise.lanes_mut(axis) {
            let own = line.to_vec();
            for (place, value) in line.iter_mut().enumerate() {
                let terms =
                    taps.iter().enumerate().map(|(k, tap)| tap * own[(place + k) % own.len()]);
                *value = terms.sum::<f32>() / norm;
            }
        }
    }
    noise
}

/// Counts with these mean `rates`.
pub fn poisson(rates: &Array3<f32>, seed: u64) -> Array3<f32> {
    let mut rng = fastrand::Rng::with_seed(seed);
    rates.mapv(|rate| {
        let arrivals = std::iter::successors(Some(0.0), |time| Some(time - rng.f64().ln()));
        arrivals.skip(1).take_while(|&time| time < f64::from(rate)).count() as f32
    })
}

/// Discs of many brightnesses on a ramp, from 0.05 to about 1, and a little different in each
/// channel.
pub fn discs(side: usize, channels: usize) -> Array3<f32> {
    Array3::from_shape_fn((side, side, channels), |(i, j, c)| {
        let is_inside = (i as f32 % 48.0 - 24.0).hypot(j as f32 % 48.0 - 24.0) < 19.0;
        let brightness = ((i / 48 * 5 + j / 48 * 3) % 8) as f32 / 10.0 + 0.02 * c as f32;
        0.05 + 0.1 * (i + j) as f32 / side as f32 + f32::from(is_inside) * brightness
    })
}
