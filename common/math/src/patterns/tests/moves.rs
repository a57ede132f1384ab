use super::*;
use crate::patterns::evidence::Example;
use crate::patterns::moves::{Chance, Kind, Lens, births, merge, split};
use crate::patterns::shade::Shade;

const NOISE: f32 = 0.02;

fn lens() -> Lens {
    let frame = Frame { size: [1, 48], channels: 1 };
    Lens { frame, background: Background { colour: 0.0, variance: NOISE * NOISE }, rank: None }
}

fn pair(seed: u64) -> Vec<Window> {
    shapes(Shape::new(2, 1, 48, 1).unwrap(), seed)
}

/// One for each of the `numbers`, with the amplitude and the shift that it has.
fn examples(
    shape: &Window,
    numbers: std::ops::Range<u64>,
    how: impl Fn(u64) -> (f32, isize),
) -> Vec<Example> {
    let (wide, margin) = (lens().frame.wide(), lens().frame.margin()[1] as isize);
    let example = |number: u64| {
        let (amplitude, shift) = how(number);
        let values = signal(
            std::slice::from_ref(shape),
            &[(0, [0, margin + shift], amplitude)],
            wide,
            NOISE,
            number,
        );
        Example {
            rank: number,
            source: number,
            place: [0, 0],
            shade: Shade::default(),
            window: Window::of(values.view()),
        }
    };
    numbers.map(example).collect()
}

fn kind(examples: Vec<Example>) -> Kind {
    let count = examples.len() as f64;
    Kind::of(examples, count, lens())
}

fn plain(_: u64) -> (f32, isize) {
    (1.0, 0)
}

/// The best correlation at any shift.
fn likeness(kind: &Kind, shape: &Window) -> f32 {
    (-24..=24).map(|shift| kind.filter.shifted([0, shift]).dot(shape)).fold(0.0, f32::max)
}

fn sizes(kinds: &[Kind]) -> Vec<usize> {
    let mut sizes: Vec<_> = kinds.iter().map(|kind| kind.examples.len()).collect();
    sizes.sort_unstable();
    sizes
}

#[test]
fn peaks_with_twins_are_born_and_lone_ones_wait() {
    let (shapes, ground) =
        (pair(0), (0..200).map(|seed| Window::of((gaussian((1, 48, 1), seed) * NOISE).view())));
    let ground: Vec<_> = ground.collect();
    let mut peaks = examples(&shapes[1], 0..2, plain);
    peaks.extend(examples(&shapes[0], 10..14, |n| (1.0, n as isize - 12)));
    peaks.extend(examples(&shapes[0], 20..60, |_| (0.0, 0)));
    let born = births(&mut peaks, &Chance::new(1e6, &ground), 9, lens());
    assert_eq!((sizes(&born), peaks.len()), (vec![4], 42));
    assert!(likeness(&born[0], &shapes[0]) > 0.98);
}

#[test]
fn two_shapes_or_two_sizes_are_split_and_a_continuum_is_not() {
    for seed in 0..4 {
        let shapes = pair(seed);
        let blend = |share: f32| {
            let mut blend = shapes[0].clone();
            blend.add(&shapes[1], share);
            blend.normalised()
        };
        let mixed = [examples(&shapes[0], 0..80, plain), examples(&blend(0.4), 80..92, plain)];
        assert_eq!(sizes(&split(kind(mixed.concat()), lens())), [12, 80]);
        let two_sizes = examples(&shapes[0], 0..60, |n| (1.0 + (n % 2) as f32, 0));
        assert_eq!(sizes(&split(kind(two_sizes), lens())), [30, 30]);
        let all_sizes = examples(&shapes[0], 0..100, |n| (1.0 + n as f32 / 50.0, 0));
        let all_shapes = (0..100).flat_map(|n| examples(&blend(n as f32 / 150.0), n..n + 1, plain));
        for continuum in [all_sizes, all_shapes.collect()] {
            assert_eq!(sizes(&split(kind(continuum), lens())), [100]);
        }
    }
}

#[test]
fn one_shape_at_two_shifts_is_merged_and_others_are_not() {
    let shapes = pair(1);
    let mut aside = kind(examples(&shapes[0], 20..30, plain));
    aside.filter = aside.filter.shifted([0, 5]);
    aside.examples = aside.examples.iter().map(|own| own.shifted([0, 5])).collect();
    let others = [
        examples(&shapes[0], 0..20, plain),
        examples(&shapes[1], 40..47, plain),
        examples(&shapes[0], 50..58, |_| (2.0, 0)),
    ];
    let merged = merge(others.map(kind).into_iter().chain([aside]).collect(), 256, lens());
    assert_eq!(sizes(&merged), [7, 8, 30]);
}

#[test]
fn a_filter_is_centred_and_fades_where_its_examples_disagree() {
    let spike =
        Window::from_fn([1, 48], |_, j| (-((j as f32 - 24.0) / 2.0).powi(2)).exp()).normalised();
    for shift in [-9, 0, 7] {
        let kind = kind(examples(&spike, 0..6, |_| (0.3, shift)));
        let beside =
            kind.filter.cut([0, 0], [1, 16]).energy() + kind.filter.cut([0, 33], [1, 15]).energy();
        assert!(kind.filter.dot(&spike) > 0.98 && beside < 0.01, "{shift}: {beside}");
    }
}

#[test]
fn what_mostly_follows_a_stronger_event_is_dropped() {
    let shaded = |shade: fn(u64) -> (f32, isize)| {
        let mut all = examples(&pair(0)[0], 0..20, plain);
        for example in &mut all {
            let (depth, away) = shade(example.rank);
            example.shade = Shade { depth, towards: [0, away] };
        }
        kind(all).is_viable(lens())
    };
    assert!(!shaded(|n| (2.0, n as isize)) && !shaded(|_| (0.4, -30)));
    assert!(
        shaded(|n| (0.4, if n % 2 == 0 { -30 } else { 30 }))
            && shaded(|n| (f32::from(n < 5) * 9.0, 0))
    );
}
