//! Signals that are mostly what no code can fit, and those that are barely larger than a filter.

use super::*;
use crate::Constraints;

const RULES: [Effort; 2] = [Effort::Gap(1e-3), Effort::Accuracy(1e-3)];

fn ways() -> impl Iterator<Item = Coding> {
    let rules = |solver| RULES.map(|effort| Coding { solver, effort, ..Coding::new(0.15) });
    let second = RULES.map(|effort| Coding {
        penalty: Penalty::ElasticNet,
        mu: 1e-10,
        effort,
        ..Coding::new(0.15)
    });
    [rules(Solver::Cd), rules(Solver::Admm), second].into_iter().flatten()
}

/// The functional of a solution's code on `signal`.
fn functional_on(signal: &Array3<f32>, dictionary: &Dictionary, solution: &Solution) -> f64 {
    let maps = dense(&solution.code, dictionary.shape().filters());
    0.5 * residual_of(dictionary, &signal.mapv(f64::from), &maps).pow2().sum()
        + 0.15 * maps.abs().sum()
}

#[test]
fn an_offset_leaves_the_code_of_zero_mean_filters_as_good_as_it_was() {
    for (mut dictionary, signal) in problems().take(4) {
        dictionary.project(Constraints::ZeroMean);
        let best = Coder::new(&dictionary, tight(Solver::Cd)).solve(signal.view()).unwrap();
        for (coding, offset) in ways().flat_map(|coding| [(coding, 3.0), (coding, -1e4)]) {
            let moved = &signal + offset;
            let solution = Coder::new(&dictionary, coding).solve(moved.view()).unwrap();
            let error = functional_on(&signal, &dictionary, &solution) / best.functional - 1.0;
            assert!(error < 1e-3, "{} {coding:?} {offset}: {error}", dictionary.shape());
            let whole = functional_on(&moved, &dictionary, &solution);
            assert!((solution.functional / whole - 1.0).abs() < 1e-5);
            assert!((solution.residual.mean().unwrap() / offset - 1.0).abs() < 0.1);
        }
    }
}

/// The signal is large enough for the estimate, and faint beside its offset and its tone.
#[test]
fn filters_whose_mean_is_only_nearly_zero_get_good_codes_too() {
    let halves = Dictionary::random(Shape::new(6, 1, 5, 1).unwrap(), 0);
    let doubled = halves.values().iter().flat_map(|&tap| [tap; 2]).collect();
    let mut dictionary = Dictionary::new(Shape::new(6, 1, 10, 1).unwrap(), doubled).unwrap();
    dictionary.project(Constraints::ZeroMean);
    dictionary.values_mut().iter_mut().for_each(|tap| *tap += 1e-5);
    let signal = planted_code((1, 5000), 6, 400, 0).synthesise(&dictionary);
    let best = Coder::new(&dictionary, tight(Solver::Cd)).solve(signal.view()).unwrap();
    for (offset, tone) in [(10.0, 0.0), (0.0, 10.0), (0.0, 300.0)] {
        let unseen = Array3::from_shape_fn(signal.dim(), |(_, j, _)| offset + [tone, -tone][j % 2]);
        for coding in ways() {
            let solution =
                Coder::new(&dictionary, coding).solve((&signal + &unseen).view()).unwrap();
            let error = functional_on(&signal, &dictionary, &solution) / best.functional - 1.0;
            assert!(error < 1e-3, "{offset} {tone} {coding:?}: {error}");
            assert_eq!(solution.violation, None);
        }
    }
}

#[test]
fn a_loud_tone_that_no_filter_has_excuses_no_poor_code() {
    // With each tap doubled, a filter is orthogonal to the tone wherever it stands.
    let halves = Dictionary::random(Shape::new(6, 1, 5, 1).unwrap(), 0);
    let doubled = halves.values().iter().flat_map(|&tap| [tap; 2]).collect();
    let dictionary =
        Dictionary::new(Shape::new(6, 1, 10, 1).unwrap(), doubled).unwrap().normalised();
    let signal =
        planted_code((1, 400), 6, 30, 0).synthesise(&dictionary) + noise((1, 400, 1), 0) * 0.1;
    let best = Coder::new(&dictionary, tight(Solver::Cd)).solve(signal.view()).unwrap();
    let tone = Array3::from_shape_fn(signal.dim(), |(_, j, _)| if j % 2 == 0 { 8.0 } else { -8.0 });
    for coding in ways() {
        let solution = Coder::new(&dictionary, coding).solve((&signal + &tone).view()).unwrap();
        let error = functional_on(&signal, &dictionary, &solution) / best.functional - 1.0;
        assert!(error < 1e-3, "{coding:?}: {error}");
    }
}

/// The offset moves the optimum here, so the oracle is given it too.
#[test]
fn a_code_that_the_functional_hides_is_still_optimal() {
    let mut dictionary = Dictionary::random(Shape::new(3, 1, 4, 1).unwrap(), 0);
    dictionary.project(Constraints::ZeroMean);
    dictionary.values_mut().iter_mut().for_each(|tap| *tap += 2.5e-5);
    let signal = planted_code((1, 4200), 3, 400, 0).synthesise(&dictionary);
    let without = Coder::new(&dictionary, tight(Solver::Cd)).solve(signal.view()).unwrap();
    let moved = signal + 200.0;
    let optimum = naive_optimum(&dictionary, &moved.mapv(f64::from), |_| 0.15, false);
    for coding in ways() {
        let solution = Coder::new(&dictionary, coding).solve(moved.view()).unwrap();
        let error = (functional_on(&moved, &dictionary, &solution) - optimum) / without.functional;
        assert!(error.abs() < 1e-3 && solution.violation.is_none(), "{coding:?}: {error}");
    }
}

#[test]
fn a_code_that_single_precision_cannot_find_admits_it() {
    let dictionary =
        Dictionary::new(Shape::new(1, 1, 4, 1).unwrap(), vec![0.3, 0.3, 0.7, 0.7]).unwrap();
    let tone = Array3::from_shape_fn((1, 4200, 1), |(_, j, _)| [1e6, -1e6][j % 2]);
    let signal = noise(tone.dim(), 0) + tone;
    for coding in ways().filter(|coding| coding.solver != Solver::Admm) {
        let solution = Coder::new(&dictionary, coding).solve(signal.view()).unwrap();
        assert!(solution.violation.is_some_and(|excess| excess > 0.01), "{coding:?}");
    }
}

#[test]
fn a_sum_as_small_as_rounding_still_counts_beside_a_vast_offset() {
    let dictionary =
        Dictionary::new(Shape::new(1, 1, 2, 1).unwrap(), vec![0.7, -0.699_99]).unwrap();
    let signal = Array3::from_elem((1, 20, 1), 1e5);
    for coding in ways() {
        let solution = Coder::new(&dictionary, coding).solve(signal.view()).unwrap();
        assert!(
            !solution.code.coefficients().is_empty() || solution.violation.is_some(),
            "{coding:?}"
        );
    }
}

#[test]
fn a_free_smooth_map_carries_any_offset_of_its_channel_for_nothing() {
    let mut dictionary = Dictionary::random(Shape::new(4, 2, 2, 2).unwrap(), 0);
    dictionary.filter_mut(0).copy_from_slice(&[1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]);
    dictionary.filter_mut(1).copy_from_slice(&[0.0, -0.5, 0.0, -0.5, 0.0, -0.5, 0.0, -0.5]);
    let coding = Coding { penalty: Penalty::Gradient, mu: 5.0, ..Coding::new(0.15) };
    let coder = Coder::new(&dictionary, coding)
        .with_weights(Weights::Filters(&[0.0, 0.0, 1.0, 1.0]))
        .with_mu_weights(Weights::Filters(&[1.0, 1.0, 0.0, 0.0]));
    let whole = noise((20, 35, 2), 0);
    for signal in [with_holes(&whole), whole] {
        let moved = &signal + &ndarray::array![3000.0, -500.0];
        let [plain, solution] = [&signal, &moved].map(|own| coder.solve(own.view()).unwrap());
        assert!((solution.functional / plain.functional - 1.0).abs() < 1e-4);
        let residual = residual_of(&dictionary, &moved.mapv(f64::from), &dense(&solution.code, 4));
        assert!((residual - solution.residual.mapv(f64::from)).iter().all(|e| e.abs() < 1e-3));
    }
}

#[test]
fn very_short_signals_are_coded_to_their_accuracy() {
    let mut rng = fastrand::Rng::with_seed(0);
    for seed in 0..120 {
        let (filters, width) = (rng.usize(1..9), rng.usize(1..12));
        let dictionary = Dictionary::random(Shape::new(filters, 1, width, 1).unwrap(), seed);
        let signal = noise((1, width + rng.usize(0..10), 1), seed) * 3.0;
        let lambda = [0.3, 0.1, 0.01, 0.001][seed as usize % 4];
        let solve = |coding| {
            Coder::new(&dictionary, Coding { lambda, ..coding }).solve(signal.view()).unwrap()
        };
        let best = solve(tight(Solver::Admm));
        for coding in ways() {
            let error = solve(coding).functional / best.functional - 1.0;
            assert!(
                error < 1e-3,
                "{} {} {lambda} {coding:?}: {error}",
                dictionary.shape(),
                signal.len()
            );
        }
    }
}

#[test]
fn a_long_filter_is_found_even_in_a_signal_of_its_own_length() {
    let dictionary = Dictionary::random(Shape::new(2, 1, 9000, 1).unwrap(), 0);
    for length in [9000, 20_000] {
        let planted = planted_code((1, length), 2, 1, 0);
        let (signal, expected) = (planted.synthesise(&dictionary), planted.coefficients()[0]);
        let coder = Coder::new(&dictionary, Coding::new(0.3));
        let [found] = coder.solve(signal.view()).unwrap().code.coefficients()[..] else { panic!() };
        assert_eq!((found.column, found.filter), (expected.column, expected.filter));
        assert!((expected.value.abs() - found.value.abs() - 0.3).abs() < 0.03);
        let largest = coder.largest_useful_lambda(signal.view()).unwrap();
        assert!((largest - expected.value.abs()).abs() < 1e-3);
        let by_descent = Coder::new(&dictionary, Coding { solver: Solver::Cd, ..Coding::new(0.3) });
        assert_eq!(
            matches!(by_descent.solve(signal.view()), Err(CodingError::Cramped)),
            length == 9000
        );
    }
}
