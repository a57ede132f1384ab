//! Descent on the Gram matrix, and the scans that it has.

use super::*;
use crate::testing::of_rank;

/// Long, smooth, of low rank and of many channels, on grids from one filter to many.
fn problems() -> impl Iterator<Item = (Dictionary, Array3<f32>)> {
    let cases = [
        (3, 70, 1, 0, 900),
        (2, 20, 3, 0, 20),
        (2, 20, 1, 0, 33),
        (5, 6, 40, 1, 300),
        (18, 9, 50, 2, 70),
    ];
    (0..).zip(cases).map(|(seed, (filters, width, channels, rank, len))| {
        let shape = Shape::new(filters, 1, width, channels).unwrap();
        let mut dictionary =
            if rank > 0 { of_rank(shape, rank, seed) } else { Dictionary::patterns(shape, seed) };
        dictionary.filter_mut(0).iter_mut().for_each(|v| *v *= 1.3);
        let planted = planted_code((1, len), filters, len / 20 + 2, seed);
        let signal = planted.synthesise(&dictionary) + noise((1, len, channels), seed) * 0.2;
        (dictionary, signal)
    })
}

fn solve(coder: Coder<'_>, signal: &Array3<f32>) -> Solution {
    let problem = coder.pose(signal.view()).unwrap();
    problem.conclude(crate::coding::gram::solve_within(&problem, None).unwrap()).unwrap()
}

#[test]
fn optimality_conditions_hold_with_gaps_margins_and_weights() {
    for (dictionary, signal) in problems() {
        let weights: Vec<f32> =
            (0..dictionary.shape().filters()).map(|m| 0.7 + 0.2 * m as f32).collect();
        for boundary in [Boundary::Circular, Boundary::Open] {
            for signal in [signal.clone(), with_holes(&signal)] {
                let coder = Coder::new(&dictionary, Coding { boundary, ..tight(Solver::Cd) });
                let solution = solve(coder.with_weights(Weights::Filters(&weights)), &signal);
                assert!(
                    solution.gap.unwrap() <= 2e-5,
                    "{}: {:?}",
                    dictionary.shape(),
                    solution.gap
                );
                assert_optimal(&dictionary, &signal, &solution, |[.., m]| {
                    0.15 * f64::from(weights[m])
                });
            }
        }
    }
}

#[test]
fn it_reaches_the_optimum_of_a_dense_oracle_with_either_sign_or_one() {
    for (dictionary, signal) in problems().filter(|(d, s)| d.values().len() * s.dim().1 < 15_000) {
        for nonnegative in [false, true] {
            let coding = Coding { boundary: Boundary::Open, nonnegative, ..tight(Solver::Cd) };
            let solution = solve(Coder::new(&dictionary, coding), &signal);
            let optimum = naive_optimum(
                &dictionary,
                &on_grid(&signal, solution.code.grid()),
                |_| 0.15,
                nonnegative,
            );
            assert!((solution.functional / optimum - 1.0).abs() < 5e-5, "{}", dictionary.shape());
            assert!(!nonnegative || solution.code.coefficients().iter().all(|c| c.value > 0.0));
        }
    }
}

#[test]
fn a_slow_wave_under_short_filters_needs_few_rounds() {
    let dictionary = of_rank(Shape::new(1, 1, 2, 3).unwrap(), 1, 0);
    let signal = Array3::from_shape_fn((1, 4000, 3), |(_, j, c)| {
        (j as f32 / 700.0).sin() * 9.0 * dictionary.values()[c]
    });
    let [best, quick] = [Effort::Gap(1e-4), Effort::Iterations(6)].map(|effort| {
        solve(Coder::new(&dictionary, Coding { effort, ..Coding::new(0.15) }), &signal)
    });
    assert!(best.gap.unwrap() <= 1e-4 && quick.functional < 1.01 * best.functional);
}

#[test]
fn a_dense_code_of_many_blocks_is_that_of_the_other_descent_on_any_threads_and_sets() {
    let dictionary = Dictionary::patterns(Shape::new(3, 1, 600, 1).unwrap(), 0);
    let signal =
        planted_code((1, 20_000), 3, 300, 0).synthesise(&dictionary) + noise((1, 20_000, 1), 0);
    let coding = Coding { effort: Effort::Accuracy(1e-3), ..Coding::new(0.03) };
    let problem = Coder::new(&dictionary, coding).pose(signal.view()).unwrap();
    let (other, mut firsts) = (descent::solve(&problem, None), std::collections::HashMap::new());
    assert!(crate::coding::gram::solve_within(&problem, Some(50)).is_none());
    for (threads, simd) in (1..).zip(Simd::available()) {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let own =
            pool.install(|| solve(Coder::new(&dictionary, Coding { simd, ..coding }), &signal));
        assert!(
            own.code.coefficients().len() > 2000
                && (own.functional / other.functional - 1.0).abs() < 1e-3
        );
        assert!(*firsts.entry(simd.class()).or_insert_with(|| own.code.clone()) == own.code);
    }
}

#[test]
fn many_channels_are_reduced_to_those_of_the_weights_unless_some_of_a_pixel_are_missing() {
    for (height, rows) in [(1, 1), (3, 7)] {
        let dictionary = of_rank(Shape::new(3, height, 5, 40).unwrap(), 2, 0);
        let mut signal = planted_code((rows, 30), 3, 9, 0).synthesise(&dictionary)
            + noise((rows, 30, 40), 0) * 0.2;
        signal.slice_mut(ndarray::s![0, 7..9, ..]).fill(f32::NAN);
        let reduction = reduction::Reduction::of(&dictionary).unwrap();
        assert_eq!(reduction.project(signal.view(), Simd::best()).unwrap().dim().2, 6);
        assert!(reduction.project(with_holes(&signal).view(), Simd::best()).is_none());
        for boundary in [Boundary::Circular, Boundary::Open] {
            let coder = Coder::new(
                &dictionary,
                Coding { boundary, effort: Effort::Gap(2e-6), ..tight(Solver::Cd) },
            );
            let (reduced, whole) =
                (coder.solve(signal.view()).unwrap(), coder.solve_as_it_is(signal.view()).unwrap());
            assert_optimal(&dictionary, &signal, &reduced, |_| 0.15);
            assert!((reduced.residual - whole.residual).iter().all(|error| error.abs() < 1e-3));
        }
    }
}

#[test]
fn pictures_of_low_rank_are_coded_and_guided_to_their_optimum() {
    let dictionary = of_rank(Shape::new(3, 4, 5, 30).unwrap(), 2, 0);
    let signal =
        planted_code((12, 15), 3, 9, 0).synthesise(&dictionary) + noise((12, 15, 30), 0) * 0.2;
    let (coder, guide) = (
        Coder::new(&dictionary, tight(Solver::Cd)),
        correlate(&dictionary, &signal.mapv(f64::from)),
    );
    assert_optimal(&dictionary, &signal, &coder.solve(signal.view()).unwrap(), |_| 0.15);
    let guided = coder.solve_guided(signal.view()).unwrap();
    assert_optimal(&dictionary, &signal, &guided, |index| 0.15 / guide[index].powi(2));
}
