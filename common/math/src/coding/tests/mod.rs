mod gram;
mod offsets;
mod penalties;
mod rules;

use ndarray::Array3;

use super::*;
use crate::testing::{convolve, correlate, dense, noise, planted_code};
use crate::{Dictionary, Shape, Simd};

/// Filters, height, width and channels, then the rows and columns of the signal.
const CASES: [([usize; 4], (usize, usize)); 11] = [
    ([5, 3, 3, 1], (17, 13)),
    ([33, 8, 8, 1], (41, 70)),
    ([3, 4, 5, 3], (19, 22)),
    ([7, 1, 11, 1], (1, 150)),
    ([4, 9, 1, 1], (30, 3)),
    ([6, 5, 5, 1], (5, 5)),
    ([6, 5, 6, 1], (6, 8)),
    ([2, 1, 1, 3], (4, 4)),
    ([17, 3, 19, 1], (9, 47)),
    ([3, 1, 9, 7], (1, 80)),
    ([4, 2, 3, 2], (7, 9)),
];

fn problems() -> impl Iterator<Item = (Dictionary, Array3<f32>)> {
    (0..).zip(CASES).map(|(seed, ([filters, height, width, channels], grid))| {
        let shape = Shape::new(filters, height, width, channels).unwrap();
        let mut dictionary = Dictionary::random(shape, seed);
        dictionary.filter_mut(0).iter_mut().for_each(|v| *v *= 1.3);
        let planted = planted_code(grid, filters, grid.0 * grid.1 / 40 + 2, seed);
        let signal =
            planted.synthesise(&dictionary) + noise((grid.0, grid.1, channels), seed) * 0.3;
        (dictionary, signal)
    })
}

fn tight(solver: Solver) -> Coding {
    Coding { solver, effort: Effort::Gap(2e-5), ..Coding::new(0.15) }
}

fn with_holes(signal: &Array3<f32>) -> Array3<f32> {
    let mut rng = fastrand::Rng::with_seed(9);
    signal.mapv(|v| if rng.f32() < 0.3 { f32::NAN } else { v })
}

/// The signal on `grid`, missing wherever it has no value.
fn on_grid(signal: &Array3<f32>, grid: (usize, usize)) -> Array3<f64> {
    let value = |index| signal.get(index).map_or(f64::NAN, |&v: &f32| v.into());
    Array3::from_shape_fn((grid.0, grid.1, signal.dim().2), value)
}

fn residual_of(dictionary: &Dictionary, signal: &Array3<f64>, maps: &Array3<f64>) -> Array3<f64> {
    (signal - &convolve(dictionary, maps)).mapv(|r| if r.is_nan() { 0.0 } else { r })
}

/// Dense accelerated proximal gradient in double precision.
fn naive_optimum(
    dictionary: &Dictionary,
    signal: &Array3<f64>,
    penalty: impl Fn((usize, usize, usize)) -> f64,
    nonnegative: bool,
) -> f64 {
    let l1_squared = |d: &[f32]| d.iter().map(|v| f64::from(v.abs())).sum::<f64>().powi(2);
    let step = dictionary.filters().map(l1_squared).sum::<f64>().recip();
    let mut x = Array3::zeros((signal.dim().0, signal.dim().1, dictionary.shape().filters()));
    let (mut y, penalties) = (x.clone(), Array3::from_shape_fn(x.dim(), penalty));
    for k in 0..2500 {
        let moved = &y + &(correlate(dictionary, &residual_of(dictionary, signal, &y)) * step);
        let next = ndarray::Zip::from(&moved).and(&penalties).map_collect(|v, penalty| {
            let shrunk = v - v.clamp(-step * penalty, step * penalty);
            if nonnegative { shrunk.max(0.0) } else { shrunk }
        });
        y = &next + &((&next - &x) * (k as f64 / (k as f64 + 3.0)));
        x = next;
    }
    0.5 * residual_of(dictionary, signal, &x).pow2().sum() + (x.abs() * penalties).sum()
}

fn assert_optimal(
    dictionary: &Dictionary,
    signal: &Array3<f32>,
    solution: &Solution,
    penalty: impl Fn([usize; 3]) -> f64,
) {
    let maps = dense(&solution.code, dictionary.shape().filters());
    let residual = residual_of(dictionary, &on_grid(signal, solution.code.grid()), &maps);
    let mut functional = 0.5 * residual.pow2().sum();
    for ((i, j, m), &c) in correlate(dictionary, &residual).indexed_iter() {
        let (x, penalty) = (maps[[i, j, m]], penalty([i, j, m]));
        assert!(c.abs() <= penalty * 1.002, "{}: {c} exceeds {penalty}", dictionary.shape());
        if x.abs() > 1e-2 {
            assert!((c * x.signum() / penalty - 1.0).abs() < 1e-2, "{}", dictionary.shape());
        }
        functional += if x == 0.0 { 0.0 } else { penalty * x.abs() };
    }
    assert!((solution.functional / functional - 1.0).abs() < 1e-5, "{}", dictionary.shape());
}

#[test]
fn synthesis_is_circular_convolution_from_the_top_left() {
    for (dictionary, signal) in problems() {
        let filters = dictionary.shape().filters();
        let code = planted_code((signal.dim().0, signal.dim().1), filters, 20, 1);
        let error = code.synthesise(&dictionary).mapv(f64::from)
            - convolve(&dictionary, &dense(&code, filters));
        assert!(error.iter().all(|e| e.abs() < 1e-5));
    }
}

#[test]
fn optimality_conditions_hold_with_and_without_masks_and_margins() {
    for (dictionary, signal) in problems() {
        for boundary in [Boundary::Circular, Boundary::Open] {
            for signal in [signal.clone(), with_holes(&signal)] {
                let coder = Coder::new(&dictionary, Coding { boundary, ..tight(Solver::Cd) });
                let solution = coder.solve(signal.view()).unwrap();
                assert!(
                    solution.gap.unwrap() <= 2e-5,
                    "{}: {}",
                    dictionary.shape(),
                    solution.gap.unwrap()
                );
                assert_optimal(&dictionary, &signal, &solution, |_| 0.15);
            }
        }
    }
}

#[test]
fn optimality_conditions_hold_with_weights() {
    for (dictionary, signal) in problems() {
        let solution =
            Coder::new(&dictionary, tight(Solver::Cd)).solve_guided(signal.view()).unwrap();
        let guide = correlate(&dictionary, &signal.mapv(f64::from));
        assert!(!solution.code.coefficients().is_empty());
        assert_optimal(&dictionary, &signal, &solution, |index| 0.15 / guide[index].powi(2));
    }
}

#[test]
fn the_two_solvers_agree() {
    for (dictionary, signal) in problems() {
        for signal in [signal.clone(), with_holes(&signal)] {
            let [cd, admm] = [Solver::Cd, Solver::Admm]
                .map(|solver| Coder::new(&dictionary, tight(solver)).solve(signal.view()).unwrap());
            assert!(admm.gap.unwrap() <= 2e-5, "{}: {}", dictionary.shape(), admm.gap.unwrap());
            assert!((cd.functional / admm.functional - 1.0).abs() < 3e-5, "{}", dictionary.shape());
        }
    }
}

#[test]
fn masked_coding_reaches_the_optimum_of_a_dense_oracle() {
    for (dictionary, signal) in problems().filter(|(d, s)| d.values().len() * s.len() < 15_000) {
        let signal = with_holes(&signal);
        for boundary in [Boundary::Circular, Boundary::Open] {
            let coder = Coder::new(&dictionary, Coding { boundary, ..tight(Solver::Cd) });
            let solution = coder.solve(signal.view()).unwrap();
            let optimum = naive_optimum(
                &dictionary,
                &on_grid(&signal, solution.code.grid()),
                |_| 0.15,
                false,
            );
            assert!((solution.functional / optimum - 1.0).abs() < 5e-5, "{}", dictionary.shape());
        }
    }
}

#[test]
fn a_loose_gap_still_bounds_the_true_distance() {
    for (dictionary, signal) in problems() {
        let best = Coder::new(&dictionary, tight(Solver::Cd)).solve(signal.view()).unwrap();
        for solver in [Solver::Cd, Solver::Admm] {
            let coding = Coding { effort: Effort::Gap(0.1), ..tight(solver) };
            let rough = Coder::new(&dictionary, coding).solve(signal.view()).unwrap();
            assert!(
                rough.gap.unwrap() <= 0.1
                    && 1.0 - best.functional / rough.functional <= rough.gap.unwrap() + 1e-5
            );
        }
    }
}

#[test]
fn every_instruction_set_agrees_with_the_portable_one_and_exactly_within_its_class() {
    for (dictionary, signal) in problems() {
        let solve = |simd| {
            Coder::new(&dictionary, Coding { simd, ..tight(Solver::Cd) }).solve(signal.view())
        };
        let results: Vec<_> =
            Simd::available().into_iter().map(|simd| (simd, solve(simd).unwrap())).collect();
        let (portable, reference) = results.last().unwrap();
        assert_eq!(portable.name(), "portable");
        for (simd, solution) in &results {
            assert!((solution.functional / reference.functional - 1.0).abs() < 3e-5, "{simd:?}");
            let (_, first) =
                results.iter().find(|(other, _)| other.class() == simd.class()).unwrap();
            assert_eq!(solution.code, first.code);
        }
    }
}

/// Large enough for every kind of scan and of sweep, and with one loud value.
fn large_problems() -> impl Iterator<Item = (Dictionary, Array3<f32>)> {
    let cases =
        [([40, 8, 8, 1], (70, 64)), ([4, 24, 32, 1], (96, 128)), ([3, 1, 400, 2], (1, 3000))];
    (0..).zip(cases).map(|(seed, ([filters, height, width, channels], grid))| {
        let dictionary =
            Dictionary::random(Shape::new(filters, height, width, channels).unwrap(), seed);
        let planted = planted_code(grid, filters, grid.0 * grid.1 / 100, seed);
        let mut signal =
            planted.synthesise(&dictionary) + noise((grid.0, grid.1, channels), seed) * 0.2;
        signal[[0, 9, 0]] = 3.0;
        (dictionary, signal)
    })
}

#[test]
fn scans_that_round_leave_a_proof_sound_and_an_estimate_within_its_bound() {
    for (dictionary, signal) in large_problems() {
        let solve = |effort| {
            Coder::new(&dictionary, Coding { effort, ..tight(Solver::Cd) })
                .solve(signal.view())
                .unwrap()
        };
        let best = solve(Effort::Gap(2e-5));
        assert_optimal(&dictionary, &signal, &best, |_| 0.15);
        let excess = |solution: &Solution| 1.0 - best.functional / solution.functional;
        let rough = solve(Effort::Gap(1e-2));
        assert!(
            excess(&rough) <= rough.gap.unwrap() && excess(&solve(Effort::Accuracy(1e-3))) <= 1e-3
        );
    }
}

/// The wave is rounded away beside the hot pixels, and drifts as fast as anything can.
#[test]
fn a_faint_wave_among_hot_pixels_is_not_overlooked() {
    for (seed, frequency) in (0..).zip([std::f32::consts::PI, 0.7, 1.3, 2.1]) {
        let mut dictionary = Dictionary::random(Shape::new(64, 8, 8, 1).unwrap(), seed);
        for tap in 0..64 {
            dictionary.filter_mut(0)[tap] = f32::from(tap == 36);
            dictionary.filter_mut(1)[tap] = (frequency * (tap % 8) as f32).cos();
        }
        dictionary.project(crate::Constraints::None);
        let signal = Array3::from_shape_fn((64, 64, 1), |(i, j, _)| {
            0.025 * (frequency * j as f32).cos() + 7.0 * f32::from(i % 32 == 16 && j % 32 == 16)
        });
        let [best, estimated] = [Effort::Gap(1e-4), Effort::Accuracy(1e-3)].map(|effort| {
            let coder = Coder::new(&dictionary, Coding { effort, ..Coding::new(0.1) });
            coder.solve(signal.view()).unwrap().functional
        });
        assert!(estimated / best < 1.001, "{frequency}: {estimated} {best}");
    }
}

#[test]
fn learning_gets_the_same_code_on_every_set_of_a_class_and_any_number_of_threads() {
    for (dictionary, signal) in large_problems() {
        let mut firsts = std::collections::HashMap::new();
        for (threads, simd) in (1..).zip(Simd::with_every_byte_set()) {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            let coder = Coder::new(
                &dictionary,
                Coding { simd, effort: Effort::Learning, ..tight(Solver::Cd) },
            );
            let code = pool.install(|| coder.solve(signal.view()).unwrap().code);
            assert!(
                *firsts.entry(simd.class()).or_insert_with(|| code.clone()) == code,
                "{simd:?}"
            );
        }
    }
}

#[test]
fn the_code_does_not_depend_on_the_thread_count() {
    let dictionary = Dictionary::random(Shape::new(9, 5, 5, 1).unwrap(), 0);
    let signal = noise((150, 170, 1), 2);
    let [one, three] = [1, 3].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let solve = |lambda| Coder::new(&dictionary, Coding::new(lambda)).solve(signal.view());
        pool.install(|| [0.4, 0.1].map(|lambda| solve(lambda).unwrap().code))
    });
    assert_eq!(one, three);
}

#[test]
fn blank_signals_and_zero_filters_give_empty_codes() {
    let shape = Shape::new(2, 3, 3, 1).unwrap();
    let zeros = Dictionary::new(shape, vec![0.0; 18]).unwrap();
    let random = Dictionary::random(shape, 0);
    let blank = Array3::zeros((8, 8, 1));
    let missing = Array3::from_elem((8, 8, 1), f32::NAN);
    for (dictionary, signal) in
        [(&random, blank), (&random, missing), (&zeros, noise((8, 8, 1), 0))]
    {
        for solver in [Solver::Cd, Solver::Admm] {
            let solution = Coder::new(dictionary, tight(solver)).solve(signal.view()).unwrap();
            assert!(solution.code.coefficients().is_empty() && solution.gap.unwrap() <= 2e-5);
        }
    }
}

#[test]
fn impossible_problems_are_refused() {
    let dictionary = Dictionary::random(Shape::new(2, 3, 3, 1).unwrap(), 0);
    let solve = |lambda, signal: Array3<f32>| {
        Coder::new(&dictionary, Coding::new(lambda)).solve(signal.view())
    };
    assert!(matches!(solve(0.0, noise((4, 4, 1), 0)), Err(CodingError::Lambda(_))));
    assert!(matches!(solve(0.1, noise((2, 4, 1), 0)), Err(CodingError::TooSmall(..))));
    assert!(matches!(solve(0.1, noise((4, 4, 3), 0)), Err(CodingError::Channels(3, 1))));
    assert!(matches!(solve(0.1, noise((4, 4, 1), 0) * f32::INFINITY), Err(CodingError::NotFinite)));
}
