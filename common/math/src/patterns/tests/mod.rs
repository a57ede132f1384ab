mod coder;
mod moves;
mod runs;

use ndarray::{Array3, s};

use super::window::Window;
use super::*;
use crate::testing::gaussian;
use crate::{Accumulator, Batch, Forgetting, Region, StatisticsKind};

/// A pattern's index, the corner of its filter, and its amplitude.
type Planted = (usize, [isize; 2], f32);

/// Smooth patterns of unit norm, which are loudest in their middle.
fn shapes(shape: Shape, seed: u64) -> Vec<Window> {
    let frame = Frame::of(shape);
    let one = |index: usize| {
        let values =
            gaussian((shape.height, shape.width, shape.channels), 100 * seed + index as u64);
        Window::of(values.view()).smoothed([0, 1]).weighted(&frame.taper()).normalised()
    };
    (0..shape.filters).map(one).collect()
}

/// So many events of each of some `kinds` in turn, at random places that may overlap.
fn scattered(
    count: usize,
    kinds: usize,
    size: [usize; 2],
    shape: Shape,
    seed: u64,
) -> Vec<Planted> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let one = |index: usize| {
        let corner = [rng.usize(..=size[0] - shape.height), rng.usize(..=size[1] - shape.width)];
        (index % kinds, corner.map(|own| own as isize), 0.85 + 0.3 * rng.f32())
    };
    (0..count).map(one).collect()
}

fn signal(
    shapes: &[Window],
    events: &[Planted],
    size: [usize; 2],
    noise: f32,
    seed: u64,
) -> Array3<f32> {
    let mut all =
        Window::of((gaussian((size[0], size[1], shapes[0].channels()), !seed) * noise).view());
    events
        .iter()
        .for_each(|&(kind, corner, amplitude)| all.add_at(corner, &shapes[kind], amplitude));
    all.array().clone()
}

/// Those `shapes` as they would be learned in white `noise`.
fn known(shapes: &[Window], shape: Shape, noise: f32) -> Patterns {
    let values = shapes.iter().flat_map(|own| own.values()).copied().collect();
    let habit = Habit {
        count: 9.0,
        typical: 1.0,
        spread: 0.1,
        least: 0.5,
        significant: 5.0 * noise,
        misfit: 0.0,
    };
    let background = Background { colour: 0.0, variance: noise * noise };
    let habits = Habits { background, each: vec![habit; shapes.len()] };
    Patterns::new(Dictionary::new(shape, values).unwrap(), &habits).unwrap()
}

fn observe(
    patterns: &Patterns,
    signal: &Array3<f32>,
    index: usize,
    step: u64,
) -> (crate::Observation, Evidence) {
    let origin =
        Origin::new(&index.to_string(), Region::whole((signal.dim().0, signal.dim().1)), 0, step);
    patterns.finder(Simd::best()).observe(signal.view(), origin)
}

/// Takes a step on up to `batch` of the `signals`, in their order.
fn step(trainer: &mut PatternTrainer, signals: &[Array3<f32>], batch: usize) {
    let (seen, patterns) = (trainer.samples(), trainer.patterns());
    let (first, shape) = (seen as usize % signals.len(), patterns.dictionary().shape());
    let (mut sums, mut evidence) =
        (Accumulator::new(StatisticsKind::Diagonal, shape), Evidence::default());
    let taken = first..signals.len().min(first + batch);
    for index in taken.clone() {
        let (observation, own) = observe(patterns, &signals[index], index, seen);
        sums.add(&observation, 1.0);
        patterns.merge(&mut evidence, own);
    }
    let mut batch = Batch::new(StatisticsKind::Diagonal, shape);
    batch.add(&sums.take(patterns.dictionary()));
    trainer.step(&batch, evidence, seen + taken.len() as u64, (seen, signals.len() as u64));
}

fn learn(signals: &[Array3<f32>], limit: Shape, batch: usize) -> PatternTrainer {
    let mut trainer = PatternTrainer::new(limit, Forgetting::new(40.0).unwrap());
    while trainer.settled_at().is_none() {
        step(&mut trainer, signals, batch);
    }
    trainer
}

fn cut_gap(signal: &mut Array3<f32>, columns: std::ops::Range<usize>) {
    signal.slice_mut(s![.., columns, ..]).fill(f32::NAN);
}
