use super::*;
use crate::patterns::stored::Patterns4;

/// The F1 of each planted kind with the pattern that suits it best, within two pixels of one shift.
fn sorted(events: &[Event], planted: &[Planted], kinds: usize, centre: [isize; 2]) -> Vec<f32> {
    let f1 = |(kind, pattern): (usize, usize)| {
        let own: Vec<_> = events.iter().filter(|event| event.pattern == pattern).collect();
        let truth: Vec<_> = planted.iter().filter(|event| event.0 == kind).collect();
        let hits = |shift: [isize; 2]| {
            let is_at = |event: &&Event, corner: [isize; 2]| {
                [event.row as isize, event.column as isize]
                    == window::plus(window::plus(corner, centre), shift)
            };
            truth.iter().filter(|true_one| own.iter().any(|event| is_at(event, true_one.1))).count()
        };
        2.0 * window::shifts([2, 6]).map(hits).max().unwrap() as f32
            / (own.len() + truth.len()) as f32
    };
    (0..kinds)
        .map(|kind| (0..kinds).map(|pattern| f1((kind, pattern))).fold(0.0, f32::max))
        .collect()
}

#[test]
fn planted_patterns_come_back_one_each_at_odd_and_even_sizes_with_gaps() {
    let cases = [
        ([1, 41, 1], [1, 20_000]),
        ([1, 32, 5], [1, 12_000]),
        ([11, 14, 1], [200, 190]),
        ([9, 9, 3], [150, 150]),
    ];
    for (seed, ([height, width, channels], size)) in (0..).zip(cases) {
        let shape = Shape::new(3, height, width, channels).unwrap();
        let (shapes, events) = (shapes(shape, seed), scattered(90, 3, size, shape, seed));
        let mut signal = signal(&shapes, &events, size, 0.02, seed);
        cut_gap(&mut signal, 100..102);
        let trainer = learn(std::slice::from_ref(&signal), shape.with_filters(20), 1);
        let patterns = trainer.patterns();
        let found = patterns.finder(Simd::best()).find(signal.view());
        let scores = sorted(&found, &events, 3, patterns.frame().centre());
        assert!(
            patterns.len() == 3 && scores.iter().all(|&f1| f1 > 0.93),
            "{shape}: {} {scores:?}",
            patterns.len()
        );
    }
}

#[test]
fn the_unit_changes_no_event_and_the_limit_keeps_the_commonest() {
    let (shape, size) = (Shape::new(3, 1, 40, 1).unwrap(), [1, 20_000]);
    let mut events = scattered(80, 2, size, shape, 0);
    events.iter_mut().step_by(10).for_each(|event| event.0 = 2);
    let signal = signal(&shapes(shape, 7), &events, size, 0.02, 0);
    let places = |unit: f32, limit: usize| {
        let signal = &signal * unit;
        let trainer = learn(std::slice::from_ref(&signal), shape.with_filters(limit), 1);
        let found = trainer.patterns().finder(Simd::best()).find(signal.view());
        (
            trainer.patterns().habits().each,
            found.iter().map(|own| (own.column, own.pattern)).collect::<Vec<_>>(),
        )
    };
    let (habits, usual) = places(1.0, 9);
    assert!(habits.len() == 3 && habits.is_sorted_by(|a, b| a.count >= b.count));
    [2f32.powi(-40), 2f32.powi(28)]
        .into_iter()
        .for_each(|unit| assert_eq!(places(unit, 9).1, usual));
    assert!(places(1.0, 2).0.iter().map(|habit| habit.count > 25.0).eq([true; 2]));
}

#[test]
fn a_pattern_in_one_file_of_a_thousand_finds_its_twins() {
    let (shape, size) = (Shape::new(2, 1, 24, 1).unwrap(), [1, 160]);
    let shapes = shapes(shape, 3);
    let file = |index: usize| {
        let events = [(0, [0, 20], 1.0), (1, [0, 100], f32::from(index % 1000 == 700))];
        signal(&shapes, &events, size, 0.02, index as u64)
    };
    let trainer = learn(&(0..4000).map(file).collect::<Vec<_>>(), shape.with_filters(9), 500);
    let patterns = trainer.patterns();
    let found = patterns.finder(Simd::best()).find(file(700).view());
    assert_eq!((patterns.len(), found.iter().map(|own| own.pattern).collect()), (2, vec![0, 1]));
}

#[test]
fn noise_of_any_colour_has_no_patterns() {
    let recursive = |seed: u64, [first, second]: [f32; 2]| {
        let mut noise = gaussian((1, 30_000, 1), seed);
        (2..30_000).for_each(|t| {
            noise[[0, t, 0]] += first * noise[[0, t - 1, 0]] + second * noise[[0, t - 2, 0]]
        });
        (noise, [1, 48])
    };
    let blurred = |reach: usize| {
        let noise = Window::of(gaussian((160, 160, 1), 9).view());
        (noise.smoothed([reach; 2]).smoothed([reach; 2]).array().clone(), [13, 13])
    };
    let signals = (0..).zip([[0.0, 0.0], [0.9, 0.0], [1.0, 0.0], [1.8, -0.95], [-0.8, 0.0]]);
    for (noise, [height, width]) in
        signals.map(|(seed, poles)| recursive(seed, poles)).chain([0, 2].map(blurred))
    {
        assert_eq!(
            learn(&[noise], Shape::new(9, height, width, 1).unwrap(), 1).patterns().len(),
            0
        );
    }
}

#[test]
fn no_noise_a_glitch_a_trend_or_missing_values_add_no_event_and_lose_few() {
    let (shape, size) = (Shape::new(2, 1, 40, 2).unwrap(), [1, 16_000]);
    let events: Vec<Planted> =
        (0..70).map(|n| (n % 2, [0, (100 + 220 * n + n * n % 90) as isize], 1.0)).collect();
    type Added = fn(usize, usize) -> f32;
    let changes: [(f32, Added); 5] = [
        (0.0, |_, _| 0.0),
        (0.02, |t, _| if t == 7003 { 1e4 } else { 0.0 }),
        (0.02, |t, _| 0.003 * t as f32),
        (0.02, |t, _| if t % 19 == 0 { f32::NAN } else { 0.0 }),
        (0.02, |_, channel| if channel == 1 { f32::NAN } else { 0.0 }),
    ];
    for (case, (noise, added)) in changes.into_iter().enumerate() {
        let mut signal = signal(&shapes(shape, 4), &events, size, noise, 0);
        signal.indexed_iter_mut().for_each(|((_, t, channel), value)| *value += added(t, channel));
        let trainer = learn(std::slice::from_ref(&signal), shape.with_filters(9), 1);
        let found = trainer.patterns().finder(Simd::best()).find(signal.view());
        let scores = sorted(&found, &events, 2, [0, 20]);
        assert!(trainer.patterns().len() == 2 && found.len() <= 70, "{case}: {}", found.len());
        assert!(scores.iter().all(|&f1| f1 > 0.98), "{case}: {scores:?}");
    }
}

#[test]
fn sparse_counts_have_no_patterns() {
    let mut rng = fastrand::Rng::with_seed(0);
    for (size, [height, width]) in [((1, 20_000, 1), [1, 48]), ((120, 120, 1), [11, 11])] {
        let counts = Array3::from_shape_simple_fn(size, || f32::from(rng.f32() < 0.05));
        assert!(
            learn(&[counts], Shape::new(9, height, width, 1).unwrap(), 1).patterns().is_empty()
        );
    }
}

#[test]
fn evidence_is_bounded_and_merges_alike_in_any_order() {
    let (shape, size) = (Shape::new(2, 1, 16, 1).unwrap(), [1, 9000]);
    let shapes = shapes(shape, 0);
    let patterns = known(&shapes[..1], shape.with_filters(1), 0.02);
    let one = |index: usize| {
        let signal = signal(
            &shapes,
            &scattered(300, 2, size, shape, index as u64),
            size,
            0.02,
            index as u64,
        );
        observe(&patterns, &signal, index, 0).1
    };
    let merged = |order: [usize; 4]| {
        let mut all = Evidence::default();
        order.into_iter().for_each(|index| patterns.merge(&mut all, one(index)));
        all
    };
    let all = merged([0, 1, 2, 3]);
    assert!(all == merged([2, 0, 3, 1]) && patterns.admit(&all));
    assert_eq!([all.events[0].1.len(), all.peaks.len(), all.ground.len()], [256, 256, 1024]);
    assert!(all.events[0].0 > 500 && !Patterns::none(shape).admit(&all));
}

#[test]
fn a_stored_trainer_is_the_same() {
    let (shape, size) = (Shape::new(2, 1, 20, 2).unwrap(), [1, 4000]);
    let signal = signal(&shapes(shape, 0), &scattered(40, 2, size, shape, 0), size, 0.02, 0);
    let trainer = learn(&[signal], shape, 1);
    assert_eq!(Patterns4::of(&trainer).resume(shape, trainer.forget), Some(trainer.clone()));
    assert!(
        trainer.patterns().len() == 2
            && Patterns4::of(&trainer).resume(shape.with_filters(1), trainer.forget).is_none()
    );
}
