//! Stopping rules, weights and signs, against a dense oracle.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use ndarray::azip;

use super::*;
use crate::coding::{admm, descent};

const SOLVERS: [Solver; 2] = [Solver::Cd, Solver::Admm];

fn small_problems() -> impl Iterator<Item = (Dictionary, Array3<f32>)> {
    problems().filter(|(dictionary, signal)| dictionary.values().len() * signal.len() < 15_000)
}

#[test]
fn the_gap_is_a_proof_and_the_estimate_holds_for_sparse_codes_and_dense_ones() {
    for (dictionary, signal) in small_problems() {
        for (lambda, signal) in
            [(0.15, signal.clone()), (0.02, with_holes(&signal)), (0.01, signal)]
        {
            let grid = (signal.dim().0, signal.dim().1);
            // No code is below the optimum, so this can only overstate what a bound may be.
            let optimum = naive_optimum(&dictionary, &on_grid(&signal, grid), |_| lambda, false);
            for (solver, tolerance) in SOLVERS.into_iter().flat_map(|s| [(s, 3e-2), (s, 1e-3)]) {
                let solve = |effort| {
                    let coding = Coding { solver, effort, ..Coding::new(lambda as f32) };
                    Coder::new(&dictionary, coding).solve(signal.view()).unwrap()
                };
                let case = format!("{} {lambda} {solver:?} {tolerance}", dictionary.shape());
                let (proved, estimated) =
                    (solve(Effort::Gap(tolerance)), solve(Effort::Accuracy(tolerance)));
                let gap = proved.gap.unwrap();
                assert!(gap <= tolerance, "{case}");
                assert!(proved.functional * (1.0 - gap) <= optimum * (1.0 + 2e-6), "{case}");
                assert!(estimated.functional <= optimum * (1.0 + tolerance), "{case}");
                let maps = dense(&proved.code, dictionary.shape().filters());
                let residual = residual_of(&dictionary, &on_grid(&signal, grid), &maps);
                azip!((a in &residual, &b in &proved.residual) assert!((a - f64::from(b)).abs() < 1e-4));
            }
        }
    }
}

#[test]
fn weights_and_non_negative_codes_reach_the_oracles_optimum() {
    let mut rng = fastrand::Rng::with_seed(0);
    for (dictionary, signal) in small_problems() {
        let size = (signal.dim().0, signal.dim().1, dictionary.shape().filters());
        let by_filter: Vec<f32> = (0..size.2).map(|_| 0.3 + 2.0 * rng.f32()).collect();
        let each = Array3::from_shape_simple_fn(size, || 0.3 + 2.0 * rng.f32());
        let some_free = each.mapv(|weight| if weight < 0.35 { 0.0 } else { weight });
        let cases = [
            (Weights::Uniform, true),
            (Weights::Filters(&by_filter), false),
            (Weights::Coefficients(&each), true),
            (Weights::Coefficients(&some_free), false),
        ];
        for (weights, nonnegative) in cases {
            let penalty = |(i, j, m)| 0.15 * f64::from(weights.at(i, j, m));
            let optimum = naive_optimum(
                &dictionary,
                &on_grid(&signal, (size.0, size.1)),
                penalty,
                nonnegative,
            );
            let ways = Simd::available().into_iter().map(|simd| (Solver::Cd, simd));
            for (solver, simd) in ways.chain([(Solver::Admm, Simd::best())]) {
                let coder = Coder::new(&dictionary, Coding { nonnegative, simd, ..tight(solver) });
                let solution = coder.with_weights(weights).solve(signal.view()).unwrap();
                let error = solution.functional / optimum - 1.0;
                assert!(error.abs() < 1e-4, "{} {solver:?} {error}", dictionary.shape());
                assert_eq!(solution.gap.is_none(), weights.has_free());
                assert!(!nonnegative || solution.code.coefficients().iter().all(|c| c.value > 0.0));
            }
        }
    }
}

#[test]
fn weights_reach_every_block_of_filters() {
    let (dictionary, signal) = problems().nth(1).unwrap();
    let weight = |[i, j, m]: [usize; 3]| 0.5 + ((i + 2 * j + 3 * m) % 5) as f32 / 2.0;
    let weights = Array3::from_shape_fn((41, 70, 33), |index| weight(index.into()));
    let coder =
        Coder::new(&dictionary, tight(Solver::Cd)).with_weights(Weights::Coefficients(&weights));
    let solution = coder.solve(signal.view()).unwrap();
    assert_optimal(&dictionary, &signal, &solution, |index| 0.15 * f64::from(weight(index)));
    for wrong in [&[1.0; 32][..], &[-1.0; 33], &[f32::NAN; 33]] {
        let result = coder.with_weights(Weights::Filters(wrong)).solve(signal.view());
        assert!(matches!(result, Err(CodingError::Weights(..))));
    }
}

#[test]
fn the_largest_useful_lambda_is_where_codes_vanish() {
    for ((dictionary, signal), nonnegative) in problems().zip([false, true].into_iter().cycle()) {
        let coder = |lambda| {
            Coder::new(
                &dictionary,
                Coding { nonnegative, effort: Effort::Iterations(2), ..Coding::new(lambda) },
            )
        };
        let largest = coder(1.0).largest_useful_lambda(signal.view()).unwrap();
        let is_zero = |share: f32| {
            coder(share * largest).solve(signal.view()).unwrap().code.coefficients().is_empty()
        };
        assert!(is_zero(1.001) && !is_zero(0.999), "{}", dictionary.shape());
    }
}

#[test]
fn auto_takes_admm_for_dense_codes_of_a_few_large_filters_only() {
    let signal = noise((24, 24, 1), 0);
    for (filters, lambda, expected) in
        [(1, 0.005, Solver::Admm), (1, 0.5, Solver::Cd), (16, 0.02, Solver::Cd)]
    {
        let dictionary = Dictionary::random(Shape::new(filters, 8, 8, 1).unwrap(), 0);
        let [auto, named] = [Solver::Auto, expected].map(|solver| {
            let coding = Coding { solver, ..Coding::new(lambda) };
            Coder::new(&dictionary, coding).solve(signal.view()).unwrap().code
        });
        assert_eq!(auto, named);
    }
}

#[test]
fn a_solver_that_gives_up_says_so_by_its_estimate() {
    // Smooth filters that are almost alike take thousands of rounds.
    let shape = Shape::new(3, 1, 24, 1).unwrap();
    let bump = |k: usize| (-((k % 24) as f32 - 11.5).powi(2) / (40 + k / 24) as f32).exp();
    let dictionary = Dictionary::new(shape, (0..72).map(bump).collect()).unwrap().normalised();
    let estimate = |lambda| {
        let coding = Coding { effort: Effort::Accuracy(1e-5), ..Coding::new(lambda) };
        Coder::new(&dictionary, coding).solve(noise((1, 200, 1), 0).view()).unwrap().estimate
    };
    assert!(estimate(1e-5).unwrap() > 1e-5 && estimate(0.5).unwrap() <= 1e-5);
}

#[test]
fn a_flag_that_is_set_leaves_both_solvers_no_round_under_any_rule() {
    let ((dictionary, signal), flag) = (problems().next().unwrap(), true.into());
    for effort in [Effort::Gap(1e-12), Effort::Accuracy(1e-5), Effort::Iterations(9)] {
        let coder = Coder::new(&dictionary, Coding { effort, ..tight(Solver::Auto) });
        assert!(matches!(coder.stopped_by(&flag).solve(signal.view()), Err(CodingError::Stopped)));
        // That error would also follow a whole solve, so this looks at what the solvers did.
        for (coder, is_stopped) in [(coder, false), (coder.stopped_by(&flag), true)] {
            let problem = coder.pose(signal.view()).unwrap();
            for solution in [descent::solve(&problem, None), admm::solve(&problem)] {
                assert_eq!(solution.code.coefficients().is_empty(), is_stopped, "{effort:?}");
            }
        }
    }
}

#[test]
fn a_flag_ends_a_solve_that_is_under_way_and_would_never_end() {
    for solver in SOLVERS {
        let (flag, (sender, ended)) = (Arc::<AtomicBool>::default(), mpsc::channel());
        let stop = flag.clone();
        std::thread::spawn(move || {
            let (dictionary, signal) = problems().next().unwrap();
            let coding = Coding { effort: Effort::Iterations(usize::MAX), ..tight(solver) };
            sender.send(Coder::new(&dictionary, coding).stopped_by(&stop).solve(signal.view())).ok()
        });
        assert!(ended.recv_timeout(Duration::from_millis(100)).is_err());
        flag.store(true, Relaxed);
        // The limit only keeps a broken test from hanging.
        let result = ended.recv_timeout(Duration::from_secs(120));
        assert!(matches!(result, Ok(Err(CodingError::Stopped))), "{solver:?}");
    }
}

#[test]
#[cfg(target_arch = "x86_64")]
fn portable_kernels_on_a_processor_with_avx_are_a_class_of_their_own() {
    let class = Simd::available().pop().unwrap().class();
    assert_eq!(class.contains("avx") || class.contains("fma"), is_x86_feature_detected!("avx"));
}
