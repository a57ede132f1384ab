//! Learns filters from generated pictures, then codes a new picture and rebuilds it.
//!
//! Run it with `cargo run --release --example learn`.

use std::error::Error;

use ndarray::{Array3, s};
use ocdl_math::{
    Accumulator, Batch, Coder, Coding, Constraints, Dictionary, Effort, Forgetting, Learner,
    Observation, Shape, highpass,
};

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
    let shape = Shape::new(16, 8, 8, 1)?;
    let initial = Dictionary::patterns(shape, 0);
    let forgetting: Forgetting = "40".parse()?;
    let mut learner = Learner::new(initial.clone(), Constraints::None, forgetting, 0);
    let mut rough = Coding::new(0.1);
    rough.effort = Effort::Learning;

    // The paper's algorithm: code one sample, merge its statistics, update the dictionary.
    for index in 0..100 {
        let high = highpass(picture(index).view(), 5.0).high;
        let observation = Observation::new(&Coder::new(learner.dictionary(), rough), high.view())?;
        let (mut accumulator, mut batch) = (Accumulator::new(shape), Batch::new(shape));
        accumulator.add(&observation, forgetting.weight(index, index + 1) as f32);
        batch.add(&accumulator.finish());
        learner.step(&batch, index + 1);
    }

    let image = picture(1000);
    let split = highpass(image.view(), 5.0);
    for (name, dictionary) in [("initial", &initial), ("learned", learner.dictionary())] {
        let solution = Coder::new(dictionary, Coding::new(0.1)).solve(split.high.view())?;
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
