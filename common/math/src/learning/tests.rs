use std::f64::consts::TAU;

use ndarray::{Array2, Array3, Array4, ArrayView2, Axis, s};
use num_complex::Complex64;

use super::fista::{self, Budget};
use super::sums::Sums;
use super::*;
use crate::testing::{convolve, dense, noise, planted_code};
use crate::{Coder, Coding, Constraints, Dictionary, Effort, Shape};

type Size = (usize, usize);

/// Filters, height, width and channels, then two signal sizes, one barely larger than a filter.
const CASES: [([usize; 4], [Size; 2]); 5] = [
    ([3, 3, 3, 1], [(11, 13), (3, 4)]),
    ([2, 4, 5, 3], [(9, 12), (5, 5)]),
    ([5, 1, 6, 1], [(1, 37), (2, 7)]),
    ([2, 4, 1, 1], [(15, 2), (4, 1)]),
    ([21, 2, 2, 1], [(7, 9), (2, 3)]),
];

struct Sample {
    maps: Array3<f64>,
    signal: Array3<f64>,
    observation: Observation,
}

fn sample(dictionary: &Dictionary, (rows, columns): (usize, usize), seed: u64) -> Sample {
    let signal = noise((rows, columns, dictionary.shape().channels()), seed);
    let observation =
        Observation::new(&Coder::new(dictionary, Coding::new(0.03)), signal.view()).unwrap();
    assert!(!observation.code.coefficients().is_empty());
    let maps = dense(&observation.code, dictionary.shape().filters());
    Sample { maps, signal: signal.mapv(f64::from), observation }
}

fn cases() -> impl Iterator<Item = (Dictionary, [Sample; 2])> {
    (0..).zip(CASES).map(|(seed, ([filters, height, width, channels], sizes))| {
        let dictionary =
            Dictionary::random(Shape::new(filters, height, width, channels).unwrap(), seed);
        let samples = sizes.map(|size| sample(&dictionary, size, seed));
        (dictionary, samples)
    })
}

fn batch_of<'a>(shape: Shape, weighted: impl IntoIterator<Item = (&'a Observation, f64)>) -> Batch {
    let (mut accumulator, mut batch) = (Accumulator::new(shape), Batch::new(shape));
    weighted
        .into_iter()
        .for_each(|(observation, weight)| accumulator.add(observation, weight as f32));
    batch.add(&accumulator.finish());
    batch
}

fn sums_of(shape: Shape, samples: &[Sample]) -> Sums {
    batch_of(shape, samples.iter().map(|sample| (&sample.observation, 1.0))).sums
}

fn compact_gradient(sums: &Sums, at: &Dictionary) -> Array4<f64> {
    let gradient = sums.quadratic(1.0).gradient(at.values());
    Dictionary::new(at.shape(), gradient).unwrap().to_array().mapv(f64::from)
}

fn spatial_gradient(Sample { maps, signal, .. }: &Sample, at: &Dictionary) -> Array4<f64> {
    let error = convolve(at, maps) - signal;
    let (rows, columns, _) = maps.dim();
    Array4::from_shape_fn(<[usize; 4]>::from(at.shape()), |(p, q, c, m)| {
        let term = |(i, j): (usize, usize)| {
            maps[[i, j, m]] * error[[(i + p) % rows, (j + q) % columns, c]]
        };
        ndarray::indices((rows, columns)).into_iter().map(term).sum()
    })
}

/// The DFT of `plane`, padded with zeros to `size`, in the direction of `sign`.
fn dft(plane: ArrayView2<'_, Complex64>, size: (usize, usize), sign: f64) -> Array2<Complex64> {
    let kernel = |n: usize, len: usize| {
        let roots: Vec<_> =
            (0..n).map(|k| Complex64::cis(sign * TAU * k as f64 / n as f64)).collect();
        Array2::from_shape_fn((n, len), |(k, i)| roots[k * i % n])
    };
    kernel(size.0, plane.nrows()).dot(&plane).dot(&kernel(size.1, plane.ncols()).t())
}

/// The paper's form: `IFFT(Â d̂ − b̂)` with Â = x̂ᴴx̂ and b̂ = x̂ᴴŝ at the size of the image.
fn full_size_gradient(Sample { maps, signal, .. }: &Sample, at: &Dictionary) -> Array4<f64> {
    let size = (maps.dim().0, maps.dim().1);
    let forward = |plane: ArrayView2<'_, f64>| dft(plane.mapv(Complex64::from).view(), size, -1.0);
    let codes: Vec<_> = maps.axis_iter(Axis(2)).map(forward).collect();
    let filters = at.to_array().mapv(f64::from);
    let mut gradient = Array4::zeros(filters.dim());
    for c in 0..at.shape().channels() {
        let spectra: Vec<_> =
            filters.slice(s![.., .., c, ..]).axis_iter(Axis(2)).map(forward).collect();
        for (m, code) in codes.iter().enumerate() {
            let conjugate = code.mapv(|x| x.conj());
            let mut sum = -(&conjugate * &forward(signal.index_axis(Axis(2), c)));
            codes.iter().zip(&spectra).for_each(|(x, d)| sum += &(&conjugate * x * d));
            let spatial = dft(sum.view(), size, 1.0).mapv(|v| v.re / sum.len() as f64);
            gradient
                .slice_mut(s![.., .., c, m])
                .assign(&spatial.slice(s![..filters.dim().0, ..filters.dim().1]));
        }
    }
    gradient
}

fn assert_close(found: &Array4<f64>, expected: &Array4<f64>, tolerance: f64) {
    let error = ((found - expected).pow2().sum() / expected.pow2().sum()).sqrt();
    assert!(error < tolerance, "relative error {error} at shape {:?}", found.dim());
}

#[test]
fn the_compact_gradient_equals_the_full_size_and_the_spatial_one() {
    for (dictionary, samples) in cases() {
        let at = Dictionary::random(dictionary.shape(), 99);
        let compact = compact_gradient(&sums_of(at.shape(), &samples), &at);
        for oracle in [full_size_gradient, spatial_gradient] {
            assert_close(&compact, &(oracle(&samples[0], &at) + oracle(&samples[1], &at)), 3e-6);
        }
    }
}

#[test]
fn fista_reaches_the_point_that_full_size_projected_gradient_reaches() {
    for (dictionary, samples) in cases().take(4) {
        let budget = Budget { iterations: 3000, movement: 1e-6 };
        let sums = sums_of(dictionary.shape(), &samples);
        let found = fista::minimise(&sums, &dictionary, Constraints::None, budget);

        let step = 0.2 / sums.energies().iter().sum::<f64>();
        let mut expected = dictionary;
        for _ in 0..1500 {
            let gradient = full_size_gradient(&samples[0], &expected)
                + full_size_gradient(&samples[1], &expected);
            let mut moved = expected.to_array().mapv(f64::from) - gradient * step;
            moved.axis_iter_mut(Axis(3)).for_each(|mut d| d /= d.pow2().sum().sqrt());
            expected = Dictionary::from_array(moved.mapv(|v| v as f32).view()).unwrap();
        }
        assert_close(&found.to_array().mapv(f64::from), &expected.to_array().mapv(f64::from), 1e-3);
    }
}

#[test]
fn merging_batches_equals_the_recursion_sample_by_sample() {
    let dictionary = Dictionary::random(Shape::new(3, 3, 4, 1).unwrap(), 0);
    let at = Dictionary::random(dictionary.shape(), 1);
    let samples: Vec<_> = (0..14).map(|t| sample(&dictionary, (7, 5 + t as usize), t)).collect();
    for p in [0.0, 1.0, 5.0, 40.0] {
        let forgetting = Forgetting::new(p).unwrap();
        let (mut sums, mut expected) = (Sums::zero(at.shape()), Array4::zeros((3, 4, 1, 3)));
        for range in [0..1, 1..2, 2..5, 5..6, 6..14u64] {
            for t in range.clone() {
                let alpha = (1.0 - 1.0 / (t + 1) as f64).powf(p);
                expected = expected * alpha + spatial_gradient(&samples[t as usize], &at);
            }
            let weighted = range
                .clone()
                .map(|t| (&samples[t as usize].observation, forgetting.weight(t, range.end)));
            sums.merge(
                forgetting.decay(range.start, range.end),
                &batch_of(at.shape(), weighted).sums,
            );
            assert_close(&compact_gradient(&sums, &at), &expected, 3e-6);
        }
    }
}

#[test]
fn an_infinite_exponent_keeps_the_whole_last_batch_and_nothing_else() {
    let naive: Forgetting = "inf".parse().unwrap();
    assert_eq!([naive.weight(10, 20), naive.weight(19, 20), naive.decay(10, 20)], [1.0, 1.0, 0.0]);
}

#[test]
fn replacing_a_filter_leaves_the_gradient_of_the_others_unchanged() {
    for (dictionary, samples) in cases() {
        let mut renewed = dictionary.clone();
        renewed.filter_mut(1).copy_from_slice(Dictionary::random(dictionary.shape(), 7).filter(0));
        let mut sums = sums_of(dictionary.shape(), &samples);
        let mut expected = compact_gradient(&sums, &dictionary);
        expected.index_axis_mut(Axis(3), 1).fill(0.0);
        sums.replace(1, &dictionary, &renewed, 2.0);
        assert_close(&compact_gradient(&sums, &renewed), &expected, 1e-4);
        assert!((sums.energies()[1] - 2.0).abs() < 1e-9);
    }
}

fn learn(mut learner: Learner, steps: u64, signal: impl Fn(u64) -> Array3<f32>) -> Learner {
    let coding = Coding { effort: Effort::Learning, ..Coding::new(0.2) };
    for t in 0..steps {
        let coder = Coder::new(learner.upcoming().next().unwrap(), coding);
        let observation = Observation::new(&coder, signal(t).view()).unwrap();
        learner.step(&batch_of(learner.dictionary().shape(), [(&observation, 1.0)]), t + 1);
    }
    learner
}

/// The largest correlation of a planted filter with any learned one, at any shift and sign.
fn recovery(planted: &Dictionary, m: usize, learned: &Dictionary) -> f64 {
    let mut impulse = Array3::zeros((20, 20, planted.shape().filters()));
    impulse[[0, 0, m]] = 1.0;
    crate::testing::correlate(learned, &convolve(planted, &impulse))
        .fold(0.0, |best, c| c.abs().max(best))
}

#[test]
fn planted_filters_are_recovered_up_to_shift_and_sign_even_with_missing_pixels() {
    let cases = [(1, 0, 0.0), (1, 1, 0.0), (3, 1, 0.0), (1, 1, 0.25)];
    let starts = [Dictionary::random, Dictionary::patterns];
    for (start, (channels, lag, missing)) in starts.iter().flat_map(|s| cases.map(|c| (s, c))) {
        let planted = Dictionary::random(Shape::new(3, 4, 4, channels).unwrap(), 5);
        let initial = start(Shape::new(6, 7, 7, channels).unwrap(), 6);
        let learner = Learner::new(initial, Constraints::None, Forgetting::new(20.0).unwrap(), lag);
        let learner = learn(learner, 300, |t| {
            let mut rng = fastrand::Rng::with_seed(!t);
            let signal = planted_code((48, 48), 3, 30, t).synthesise(&planted);
            signal.mapv(|v| if rng.f32() < missing { f32::NAN } else { v })
        });
        for m in 0..3 {
            let found = recovery(&planted, m, learner.dictionary());
            assert!(
                found > 0.98,
                "filter {m}: {found} at {channels} channels, lag {lag}, {missing} missing"
            );
        }
    }
}

#[test]
fn the_result_is_the_last_minimiser_without_lag_and_a_steadier_mean_with_it() {
    let planted = Dictionary::random(Shape::new(3, 4, 4, 1).unwrap(), 5);
    let signal =
        |t| planted_code((24, 24), 3, 8, t).synthesise(&planted) + noise((24, 24, 1), t) * 0.5;
    let [exact, averaged] = [0, 1].map(|lag| {
        let forgetting = Forgetting::new(200.0).unwrap();
        learn(Learner::new(planted.clone(), Constraints::None, forgetting, lag), 200, signal)
    });
    assert_eq!(Some(exact.dictionary()), exact.upcoming().next());
    let error = |learner: &Learner| -> f64 {
        (0..3).map(|m| 1.0 - recovery(&planted, m, learner.dictionary())).sum()
    };
    assert!(error(&averaged) < error(&exact) / 3.0, "{} {}", error(&averaged), error(&exact));
}

#[test]
fn filters_out_of_use_are_reseeded_and_used_again() {
    // Equal filters tie in every scan, so only one of them is ever chosen.
    let shape = Shape::new(4, 4, 4, 1).unwrap();
    let initial = Dictionary::new(shape, vec![1.0; 64]).unwrap();
    let planted = Dictionary::random(shape, 3);
    let learner = Learner::new(initial, Constraints::None, Forgetting::new(10.0).unwrap(), 1);
    let learner = learn(learner, 60, |t| planted_code((40, 40), 4, 40, t).synthesise(&planted));
    assert!(learner.usage().iter().all(|&share| share > 0.01), "{:?}", learner.usage());
    assert!(learner.is_consistent());
}

#[test]
fn statistics_from_elsewhere_are_checked() {
    let shape = Shape::new(2, 2, 2, 1).unwrap();
    let good = Accumulator::new(shape).finish();
    let check = |values: Vec<f32>| Statistics::new(shape, values, good.worst().clone());
    assert_eq!(check(good.values().to_vec()).unwrap(), good);
    assert!(matches!(check(vec![0.0; 3]), Err(StatisticsError::Length(_))));
    assert!(matches!(check(vec![f32::NAN; good.values().len()]), Err(StatisticsError::NotFinite)));
    assert!(Statistics::len_for(Shape::new(4096, 8, 8, 1).unwrap()).is_err());
}
