//! The dictionary for given codes.

use ndarray::Array3;

use crate::testing::{convolve, dense, noise, planted_code};
use crate::{Constraints, Dictionary, Fit, FitError, Method, Shape, SparseCode, Trainer};

fn fit(
    start: &Dictionary,
    constraints: Constraints,
    samples: &[(Array3<f32>, SparseCode)],
) -> Result<Fit, FitError> {
    let samples: Vec<_> = samples.iter().map(|(signal, code)| (signal.view(), code)).collect();
    let trainer = Trainer::with(start.clone(), constraints, Method::default());
    trainer.fit(&samples, 2000, &false.into())
}

fn naive_misfit(dictionary: &Dictionary, samples: &[(Array3<f32>, SparseCode)]) -> f64 {
    let of = |(signal, code): &(Array3<f32>, SparseCode)| {
        let error = convolve(dictionary, &dense(code, dictionary.shape().filters()))
            - signal.mapv(f64::from);
        0.5 * error.iter().filter(|e| !e.is_nan()).map(|e| e * e).sum::<f64>()
    };
    samples.iter().map(of).sum()
}

#[test]
fn planted_filters_are_found_and_no_feasible_step_fits_better() {
    let cases = [([3, 3, 4, 1], (12, 11)), ([2, 1, 9, 2], (1, 90)), ([4, 2, 2, 3], (9, 9))];
    for (seed, ([filters, height, width, channels], grid)) in (0..).zip(cases) {
        for (constraints, holes) in [(Constraints::None, 0.0), (Constraints::ZeroMean, 0.4)] {
            let shape = Shape::new(filters, height, width, channels).unwrap();
            let mut planted = Dictionary::random(shape, seed);
            planted.project(constraints);
            let mut rng = fastrand::Rng::with_seed(seed);
            let sample = |index| {
                let code = planted_code(grid, filters, 40, index);
                let signal =
                    code.synthesise(&planted) + noise((grid.0, grid.1, channels), index) * 0.3;
                (signal.mapv(|v| if rng.f32() < holes { f32::NAN } else { v }), code)
            };
            let samples: Vec<_> = (0..3).map(sample).collect();
            let found = fit(&Dictionary::random(shape, 99), constraints, &samples).unwrap();
            let misfit = naive_misfit(&found.dictionary, &samples);
            assert!(found.has_converged && (found.misfit / misfit - 1.0).abs() < 1e-5);
            assert!(misfit < naive_misfit(&planted, &samples));
            for (tap, change) in (0..shape.values()).flat_map(|tap| [(tap, 2e-3), (tap, -2e-3)]) {
                let mut moved = found.dictionary.clone();
                moved.values_mut()[tap] += change;
                moved.project(constraints);
                assert!(naive_misfit(&moved, &samples) > misfit * (1.0 - 1e-6), "{shape}");
            }
        }
    }
}

#[test]
fn an_offset_changes_no_filter_of_zero_mean() {
    let shape = Shape::new(3, 4, 4, 1).unwrap();
    let (mut planted, code) = (Dictionary::random(shape, 0), planted_code((12, 12), 3, 60, 0));
    planted.project(Constraints::ZeroMean);
    let samples = [(code.synthesise(&planted) + 3e4, code)];
    let found = fit(&Dictionary::random(shape, 1), Constraints::ZeroMean, &samples).unwrap();
    assert!(
        found.dictionary.values().iter().zip(planted.values()).all(|(a, b)| (a - b).abs() < 2e-3)
    );
}

#[test]
fn a_filter_without_codes_stays_and_a_code_that_does_not_fit_is_refused() {
    let start = Dictionary::random(Shape::new(3, 2, 2, 1).unwrap(), 0);
    let with = |signal, filters| {
        fit(&start, Constraints::None, &[(signal, planted_code((6, 6), filters, 30, 0))])
    };
    let found = with(noise((6, 6, 1), 0), 2).unwrap().dictionary;
    assert!(found.filter(2).iter().zip(start.filter(2)).all(|(a, b)| (a - b).abs() < 1e-6));
    assert!(matches!(with(noise((6, 7, 1), 0), 2), Err(FitError::Mismatch(0))));
    assert!(matches!(with(noise((6, 6, 1), 0), 4), Err(FitError::Mismatch(0))));
    assert!(matches!(with(noise((6, 6, 1), 0) * 1e12, 2), Err(FitError::NotFinite(0))));
}
