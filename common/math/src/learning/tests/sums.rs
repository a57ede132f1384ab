//! Statistics, their sums and the update, against the oracles.

use ndarray::{Array3, Array4, Axis};

use super::oracles::{Sample, full_size_gradient, spatial_gradient};
use super::{KINDS, batch_with};
use crate::learning::statistics::pieces;
use crate::learning::statistics::quadratic::Workspace;
use crate::learning::statistics::sums::Sums;
use crate::learning::update::fista;
use crate::learning::update::fista::Budget;
use crate::learning::*;
use crate::testing::{convolve, dense, noise};
use crate::{Boundary, Coder, Coding, Dictionary, Shape};

type Size = (usize, usize);

/// Filters, height, width and channels, then two signal sizes, one barely larger than a filter.
const CASES: [([usize; 4], [Size; 2]); 6] = [
    ([3, 3, 3, 1], [(11, 13), (3, 4)]),
    ([2, 4, 5, 3], [(9, 12), (5, 5)]),
    ([5, 1, 6, 1], [(1, 37), (2, 7)]),
    ([2, 4, 1, 1], [(15, 2), (4, 1)]),
    ([21, 2, 2, 1], [(7, 9), (2, 3)]),
    ([2, 1, 4, 7], [(1, 19), (2, 5)]),
];

fn sample(dictionary: &Dictionary, (rows, columns): (usize, usize), seed: u64) -> Sample {
    let signal = noise((rows, columns, dictionary.shape().channels()), seed);
    let observation = Observation::new(
        StatisticsKind::Full,
        Weighing::PLAIN,
        &Coder::new(dictionary, Coding::new(0.03)),
        signal.view(),
    )
    .unwrap();
    assert!(!observation.code().coefficients().is_empty());
    let maps = dense(observation.code(), dictionary.shape().filters());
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
    let (mut accumulator, mut batch) =
        (Accumulator::new(StatisticsKind::Full, shape), Batch::new(StatisticsKind::Full, shape));
    weighted
        .into_iter()
        .for_each(|(observation, weight)| accumulator.add(observation, weight as f32));
    batch.add(&accumulator.take(&Dictionary::random(shape, 0)));
    batch
}

fn sums_of(shape: Shape, samples: &[Sample]) -> Sums {
    batch_of(shape, samples.iter().map(|sample| (&sample.observation, 1.0))).sums
}

pub(super) fn compact_gradient(sums: &Sums, at: &Dictionary) -> Array4<f64> {
    let gradient = sums.quadratic(1.0, &mut Workspace::default()).gradient(at.values());
    Dictionary::new(at.shape(), gradient).unwrap().to_array().mapv(f64::from)
}

pub(super) fn assert_close(found: &Array4<f64>, expected: &Array4<f64>, tolerance: f64) {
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

/// The statistics of one signal, and the code behind them.
fn statistics_of(
    kind: StatisticsKind,
    coder: &Coder<'_>,
    signal: &Array3<f32>,
) -> (Statistics, Array3<f64>) {
    let shape = coder.dictionary.shape();
    let observation = Observation::new(kind, Weighing::PLAIN, coder, signal.view()).unwrap();
    let mut accumulator = Accumulator::new(kind, shape);
    // What was taken before must leave no trace.
    accumulator.add(&observation, 0.3);
    accumulator.take(coder.dictionary);
    accumulator.add(&observation, 1.0);
    (accumulator.take(coder.dictionary), dense(observation.code(), shape.filters()))
}

#[test]
fn the_diagonal_gradient_equals_the_full_one_at_the_coding_dictionary_with_masks_and_colour() {
    let masks = [(0.0, Boundary::Circular), (0.3, Boundary::Circular), (0.1, Boundary::Open)];
    for (dictionary, samples) in cases() {
        for (sample, (missing, boundary)) in samples.iter().flat_map(|s| masks.map(|m| (s, m))) {
            let mut rng = fastrand::Rng::with_seed(0);
            let signal =
                sample.signal.mapv(|v| if rng.f32() < missing { f32::NAN } else { v as f32 });
            let coder = Coder::new(&dictionary, Coding { boundary, ..Coding::new(0.03) });
            let [(full, maps), (diagonal, _)] = KINDS.map(|k| statistics_of(k, &coder, &signal));

            // The loss counts known values only, so elsewhere the reconstruction is the target.
            let mut target = convolve(&dictionary, &maps);
            let known = signal.indexed_iter().filter(|(_, value)| !value.is_nan());
            known.for_each(|(index, &value)| target[index] = value.into());
            let masked = Sample { maps, signal: target, observation: sample.observation.clone() };
            let expected = spatial_gradient(&masked, &dictionary);
            for statistics in [&diagonal, &full] {
                let found = compact_gradient(&batch_with(statistics).sums, &dictionary);
                assert_close(&found, &expected, 1e-4);
            }
        }
    }
}

#[test]
fn the_diagonal_curvature_is_that_of_each_filter_with_the_others_held_still() {
    for (dictionary, samples) in cases() {
        let (coder, other) =
            (Coder::new(&dictionary, Coding::new(0.03)), Dictionary::random(dictionary.shape(), 9));
        for sample in &samples {
            let signal = sample.signal.mapv(|v| v as f32);
            let (diagonal, _) = statistics_of(StatisticsKind::Diagonal, &coder, &signal);
            let mut expected = Array4::zeros(<[usize; 4]>::from(dictionary.shape()));
            for (m, mut gradient) in expected.axis_iter_mut(Axis(3)).enumerate() {
                let mut moved = dictionary.clone();
                moved.filter_mut(m).copy_from_slice(other.filter(m));
                gradient.assign(&spatial_gradient(sample, &moved).index_axis(Axis(3), m));
            }
            assert_close(&compact_gradient(&batch_with(&diagonal).sums, &other), &expected, 1e-5);
        }
    }
}

#[test]
fn an_update_that_is_shared_among_threads_is_right_and_does_not_depend_on_their_number() {
    let dictionary = Dictionary::random(Shape::new(170, 4, 6, 1).unwrap(), 0);
    assert!(pieces::are_worth_threads(StatisticsKind::Full.gram_len(dictionary.shape())));
    let (samples, at) =
        ([sample(&dictionary, (9, 11), 0)], Dictionary::random(dictionary.shape(), 1));
    let [one, three] = [1, 3].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| compact_gradient(&sums_of(at.shape(), &samples), &at))
    });
    assert_eq!(one, three);
    assert_close(&one, &spatial_gradient(&samples[0], &at), 3e-6);
}

#[test]
fn fista_reaches_the_point_that_full_size_projected_gradient_reaches() {
    for (dictionary, samples) in cases().take(4) {
        let budget = Budget { iterations: 3000, movement: 1e-6 };
        let sums = sums_of(dictionary.shape(), &samples);
        let found = fista::minimise(
            &sums,
            &dictionary,
            &crate::feasible::Feasible::default(),
            budget,
            &mut Workspace::default(),
        );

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
        let (mut sums, mut expected) =
            (Sums::zero(StatisticsKind::Full, at.shape()), Array4::zeros((3, 4, 1, 3)));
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

/// Each case's dictionary, with sums of each kind.
fn sums_of_both_kinds() -> impl Iterator<Item = (Dictionary, Sums)> {
    cases().flat_map(|(dictionary, [sample, _])| {
        let (coder, signal) =
            (Coder::new(&dictionary, Coding::new(0.03)), sample.signal.mapv(|v| v as f32));
        KINDS.map(|kind| {
            (dictionary.clone(), batch_with(&statistics_of(kind, &coder, &signal).0).sums)
        })
    })
}

#[test]
fn replacing_a_filter_leaves_the_gradient_of_the_others_unchanged() {
    for (dictionary, mut sums) in sums_of_both_kinds() {
        let mut renewed = dictionary.clone();
        renewed.filter_mut(1).copy_from_slice(Dictionary::random(dictionary.shape(), 7).filter(0));
        let mut expected = compact_gradient(&sums, &dictionary);
        expected.index_axis_mut(Axis(3), 1).fill(0.0);
        sums.replace(1, &dictionary, &renewed, 2.0);
        assert_close(&compact_gradient(&sums, &renewed), &expected, 1e-4);
        assert!((sums.energies()[1] - 2.0).abs() < 1e-9);
    }
}

#[test]
fn an_anchor_pulls_each_filter_with_its_own_strength() {
    for (dictionary, mut sums) in sums_of_both_kinds() {
        let at = Dictionary::random(dictionary.shape(), 7);
        let strengths = ndarray::Array1::range(0.0, at.shape().filters() as f64, 1.0);
        let pull = (at.to_array() - dictionary.to_array()).mapv(f64::from) * &strengths;
        let expected = compact_gradient(&sums, &at) + pull;
        sums.anchor(&strengths.to_vec(), &dictionary);
        assert_close(&compact_gradient(&sums, &at), &expected, 1e-5);
    }
}

#[test]
fn statistics_from_elsewhere_are_checked() {
    let shape = Shape::new(2, 2, 2, 1).unwrap();
    let good = Accumulator::new(StatisticsKind::Full, shape).take(&Dictionary::random(shape, 0));
    let check = |values: Vec<f32>| Statistics::new(good.kind, shape, values, good.worst().clone());
    assert_eq!(check(good.values().to_vec()).unwrap(), good);
    assert!(matches!(check(vec![0.0; 3]), Err(StatisticsError::Length(_))));
    assert!(matches!(check(vec![f32::NAN; good.values().len()]), Err(StatisticsError::NotFinite)));
    let large = Shape::new(4096, 8, 8, 1).unwrap();
    assert!(StatisticsKind::Full.len_for(large).is_err());
    assert_eq!(StatisticsKind::Diagonal.len_for(large).unwrap(), 15 * 8 * 4096 * 3);
}
