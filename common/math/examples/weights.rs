//! Codes one signal with weights on the penalty, and with non-negative codes, by both solvers.

use ndarray::{Array3, Array4};
use ocdl_math::{Coder, Coding, Dictionary, Effort, Solver, Weights};

/// Values that look random, and that a program in another language can make too.
fn wave(index: usize) -> f32 {
    ((index * index % 1009) as f32).sin()
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let filters = Array4::from_shape_vec((4, 5, 1, 6), (0..120).map(|k| wave(k) / 3.0).collect())?;
    let dictionary = Dictionary::from_array(filters.view())?;
    let signal = Array3::from_shape_vec((20, 24, 1), (200..680).map(wave).collect())?;

    let by_filter = [0.5, 1.0, 1.5, 2.0, 2.5, 3.0];
    let each = Array3::from_shape_vec((20, 24, 6), (0..2880).map(|k| wave(k).abs()).collect())?;
    let cases = [
        ("filters", Weights::Filters(&by_filter), false),
        ("coefficients", Weights::Coefficients(&each), false),
        ("nonnegative", Weights::Filters(&by_filter), true),
    ];
    for (name, weights, nonnegative) in cases {
        for solver in [Solver::Cd, Solver::Admm] {
            let mut coding = Coding::new(0.3);
            (coding.solver, coding.nonnegative) = (solver, nonnegative);
            coding.effort = Effort::Gap(2e-5);
            let coder = Coder::new(&dictionary, coding).with_weights(weights);
            println!("{name} {solver:?} {}", coder.solve(signal.view())?.functional);
        }
    }
    Ok(())
}
