//! Learns filters from generated pictures, then codes a new picture and rebuilds it.
//!
//! Run it with `cargo run --release --example learn`.

use std::error::Error;

use ndarray::{Array3, s};
use ocdl_math::{Coder, Coding, Dictionary, Shape, Trainer, highpass};

/// Grey rectangles, as (rows, columns, channels).
fn picture(seed: u64) -> Array3<f32> {
    let (mut rng, mut image) = (fastrand::Rng::with_seed(seed), Array3::zeros((96, 96, 1)));
    for _ in 0..30 {
        let (top, left) = (rng.usize(..76), rng.usize(..76));
        image
            .slice_mut(s![top..top + rng.usize(4..20), left..left + rng.usize(4..20), ..])
            .fill(rng.f32());
    }
    image
}

fn main() -> Result<(), Box<dyn Error>> {
    let (initial, coding) = (Dictionary::patterns(Shape::new(16, 8, 8, 1)?, 0), Coding::new(0.1));
    let mut trainer = Trainer::new(initial.clone());

    // Each step codes four pictures, and updates the dictionary from their statistics.
    for step in 0..25 {
        let mut samples = Vec::new();
        for seed in 4 * step..4 * (step + 1) {
            let high = highpass(picture(seed).view(), 5.0).high;
            samples.push([trainer.observe(coding, high.view())?]);
        }
        trainer.step(&samples);
    }

    let image = picture(1000);
    let split = highpass(image.view(), 5.0);
    for (name, dictionary) in [("initial", &initial), ("learned", trainer.dictionary())] {
        let solution = Coder::new(dictionary, coding).solve(split.high.view())?;
        let rebuilt = solution.code.synthesise(dictionary) + &split.low;
        let error = (rebuilt - &image).pow2().mean().unwrap_or(0.0).sqrt();
        let nonzeros = solution.code.coefficients().len();
        println!(
            "{name}: functional {:.2}, {nonzeros} non-zeros, RMS error {error:.4}",
            solution.functional
        );
    }
    Ok(())
}
