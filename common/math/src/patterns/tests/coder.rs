use super::*;

/// Matching pursuit straight from its definition, after which each event is chosen again until none changes.
fn oracle(patterns: &Patterns, signal: &Array3<f32>) -> Vec<Planted> {
    let (shape, (rows, columns, _)) = (patterns.dictionary().shape(), signal.dim());
    let area = |[i, j]: [usize; 2]| s![i..i + shape.height, j..j + shape.width, ..];
    let filter = |m: usize| patterns.templates[m].filter.array().mapv(f64::from);
    let filters: Vec<_> = (0..shape.filters).map(filter).collect();
    let best = |residual: &Array3<f64>| {
        let all =
            ndarray::indices((shape.filters, rows - shape.height + 1, columns - shape.width + 1));
        let event = |(m, i, j): (usize, usize, usize)| {
            let size = (&residual.slice(area([i, j])) * &filters[m]).sum();
            let prior = 0.3 / (1.0 + (0.1f64 / 0.3).powi(2));
            (size >= 0.5)
                .then_some((size * size - prior * (size - 1.0).min(1.0).powi(2), (m, [i, j], size)))
        };
        all.into_iter().filter_map(event).max_by(|a, b| a.0.total_cmp(&b.0)).map(|own| own.1)
    };
    let (mut residual, mut events) = (signal.mapv(f64::from), Vec::new());
    while let Some((m, corner, size)) = best(&residual) {
        residual.slice_mut(area(corner)).scaled_add(-size, &filters[m]);
        events.push((m, corner, size));
    }
    for index in (0..events.len()).cycle().take(3 * events.len()) {
        let (m, corner, size) = events[index];
        residual.slice_mut(area(corner)).scaled_add(size, &filters[m]);
        let (m, corner, size) = best(&residual).unwrap();
        residual.slice_mut(area(corner)).scaled_add(-size, &filters[m]);
        events[index] = (m, corner, size);
    }
    events
        .into_iter()
        .map(|(m, corner, size)| (m, corner.map(|own| own as isize), size as f32))
        .collect()
}

fn assert_same(mut found: Vec<Planted>, mut expected: Vec<Planted>, tolerance: f32) {
    [&mut found, &mut expected].into_iter().for_each(|all| all.sort_by_key(|own| (own.1, own.0)));
    let is_same =
        |(a, b): (&Planted, &Planted)| (a.0, a.1) == (b.0, b.1) && (a.2 - b.2).abs() < tolerance;
    assert!(
        found.len() == expected.len() && found.iter().zip(&expected).all(is_same),
        "{found:?}\n{expected:?}"
    );
}

fn find(patterns: &Patterns, signal: &Array3<f32>) -> Vec<Planted> {
    let centre = patterns.frame().centre();
    let event = |own: Event| {
        (
            own.pattern,
            [own.row as isize - centre[0], own.column as isize - centre[1]],
            own.amplitude,
        )
    };
    patterns.finder(Simd::best()).find(signal.view()).into_iter().map(event).collect()
}

#[test]
fn the_greedy_coder_agrees_with_a_naive_one() {
    let cases = [
        ([1, 37, 3], [1, 260]),
        ([1, 64, 2], [1, 400]),
        ([9, 11, 2], [26, 31]),
        ([12, 12, 1], [30, 36]),
    ];
    for (seed, ([height, width, channels], size)) in (0..8).zip(cases.into_iter().cycle()) {
        let shape = Shape::new(3, height, width, channels).unwrap();
        let (shapes, events) = (shapes(shape, seed), scattered(6, 3, size, shape, seed));
        let (patterns, signal) =
            (known(&shapes, shape, 0.01), signal(&shapes, &events, size, 0.01, seed));
        let expected = oracle(&patterns, &signal);
        for simd in Simd::available() {
            let mut residual = Residual::new(&patterns, Window::of(signal.view()));
            let hits = residual.pursue(patterns.dictionary(), simd, &NEVER);
            let found = hits
                .iter()
                .map(|hit| (hit.pattern, window::minus(hit.corner, residual.origin), hit.size));
            assert_same(found.collect(), expected.clone(), 0.01);
        }
    }
}

#[test]
fn events_are_found_where_they_overlap_at_the_edges_and_across_a_gap() {
    for width in [47, 48] {
        let (shape, size) = (Shape::new(2, 1, width, 2).unwrap(), [1, 3000]);
        let shapes = shapes(shape, 1);
        let starts = [-12, 300, 310, 700, 719, 738, 1500, 2966];
        let events: Vec<Planted> =
            starts.iter().enumerate().map(|(n, &at)| (n % 2, [0, at], 1.0)).collect();
        let mut signal = signal(&shapes, &events, size, 0.005, 0) + 7.0;
        cut_gap(&mut signal, 1520..1526);
        cut_gap(&mut signal, 2000..2400);
        assert_same(find(&known(&shapes, shape, 0.005), &signal), events, 0.06);
    }
}

#[test]
fn a_burst_a_faint_echo_and_a_pattern_upside_down_are_no_events() {
    let (shape, size) = (Shape::new(1, 1, 64, 2).unwrap(), [1, 2000]);
    let shapes = shapes(shape, 2);
    let events = [(0, [0, 200], 1.0), (0, [0, 500], 0.3), (0, [0, 800], -1.0)];
    let mut signal = signal(&shapes, &events, size, 0.005, 0);
    signal.slice_mut(s![.., 1200..1500, ..]).assign(&gaussian((1, 300, 2), 5));
    assert_same(find(&known(&shapes, shape, 0.005), &signal), events[..1].into(), 0.05);
}

#[test]
fn an_object_that_is_wider_than_its_pattern_is_one_event() {
    let shape = Shape::new(1, 15, 15, 1).unwrap();
    let spot = |side: usize, radius: f32| {
        let away = |at: usize| (at as f32 - (side / 2) as f32) / radius;
        Window::from_fn([side; 2], |i, j| (-away(i).hypot(away(j)).powi(2)).exp()).normalised()
    };
    let signal = signal(&[spot(21, 3.2)], &[(0, [30, 30], 6.0)], [80, 80], 0.03, 0);
    let found = find(&known(&[spot(15, 2.0)], shape, 0.03), &signal);
    assert!(found.len() == 1 && found[0].1 == [33, 33], "{found:?}");
}
