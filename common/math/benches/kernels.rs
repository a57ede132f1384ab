//! The parts of one sample's work at 256×256 and 8×8×32, on one thread: `cargo bench --bench kernels`.

use std::sync::LazyLock;

use divan::Bencher;
use ndarray::Array3;
use ocdl_math::{
    Coder, Coding, Coefficient, Dictionary, Effort, Shape, Simd, Solver, SparseCode, Trainer,
};

static DICTIONARY: LazyLock<Dictionary> =
    LazyLock::new(|| Dictionary::random(Shape::new(32, 8, 8, 1).unwrap(), 0));

/// A planted code about as dense as a photograph's.
static SIGNAL: LazyLock<Array3<f32>> = LazyLock::new(|| {
    let mut rng = fastrand::Rng::with_seed(0);
    let plant = |_| Coefficient {
        row: rng.u32(..256),
        column: rng.u32(..256),
        filter: rng.u32(..32),
        value: rng.f32() - 0.5,
    };
    SparseCode::new((256, 256), (0..8000).map(plant).collect()).unwrap().synthesise(&DICTIONARY)
});

fn main() {
    rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build_global().unwrap();
    divan::main();
}

fn coder(solver: Solver, effort: Effort, simd: Simd) -> Coder<'static> {
    let mut coding = Coding::new(0.1);
    (coding.solver, coding.effort, coding.simd) = (solver, effort, simd);
    Coder::new(&DICTIONARY, coding)
}

#[divan::bench]
fn highpass() -> ocdl_math::Split {
    ocdl_math::highpass(SIGNAL.view(), 5.0)
}

/// One scan of every position, and the sweeps that follow it.
#[divan::bench(args = Simd::available().into_iter().map(Simd::name), sample_count = 20)]
fn first_round(bencher: Bencher, name: &str) {
    let simd = Simd::available().into_iter().find(|simd| simd.name() == name).unwrap();
    bencher.bench(|| coder(Solver::Cd, Effort::Iterations(1), simd).solve(SIGNAL.view()));
}

#[divan::bench(sample_count = 3)]
fn ten_admm_iterations(bencher: Bencher) {
    bencher
        .bench(|| coder(Solver::Admm, Effort::Iterations(10), Simd::best()).solve(SIGNAL.view()));
}

/// The rounds of coding that learning takes, and the sample's share of b.
#[divan::bench(sample_count = 20)]
fn observe(bencher: Bencher) {
    let trainer = Trainer::new(DICTIONARY.clone());
    bencher.bench(|| trainer.observe(Coding::default(), SIGNAL.view()));
}

/// Summing and transforming the statistics of so many samples, and updating the dictionary.
#[divan::bench(args = [1, 4, 16])]
fn step(bencher: Bencher, samples: usize) {
    let trainer = Trainer::new(Dictionary::random(DICTIONARY.shape(), 1));
    let samples = vec![[trainer.observe(Coding::default(), SIGNAL.view()).unwrap()]; samples];
    bencher.with_inputs(|| trainer.clone()).bench_refs(|trainer| trainer.step(&samples));
}
