//! Whole runs on signals made from planted filters.

use ndarray::Array3;

use super::KINDS;
use crate::learning::*;
use crate::testing::{convolve, noise, planted_code};
use crate::{Coding, Constraints, Dictionary, Shape};

/// How a test learns: with this lag and one sample a step, or with momentum and growing batches.
#[derive(Clone, Copy, Debug)]
enum Steps {
    Lag(usize),
    Wide,
}

fn learn(
    initial: Dictionary,
    (kind, steps, exponent): (StatisticsKind, Steps, f64),
    samples: u64,
    signal: impl Fn(u64) -> Array3<f32>,
) -> (Trainer, Settling) {
    let method = if let Steps::Lag(lag) = steps { Method::narrow(lag) } else { Method::default() };
    let method = Method { statistics: kind, forget: Forgetting::new(exponent).unwrap(), ..method };
    let mut trainer = Trainer::with(initial, Constraints::None, method);
    let mut settling = Settling::default();
    while trainer.samples() < samples {
        let start = trainer.samples();
        let end = start + if let Steps::Wide = steps { (start / 10).max(4) } else { 1 };
        let observe = |t| [trainer.observe(Coding::new(0.2), signal(t).view()).unwrap()];
        trainer.step(&(start..end).map(observe).collect::<Vec<_>>());
        settling.observe(&trainer);
    }
    (trainer, settling)
}

/// The largest correlation of a planted filter with any learned one, at any shift and sign.
fn recovery(planted: &Dictionary, m: usize, learned: &Dictionary) -> f64 {
    let mut impulse = Array3::zeros((20, 60, planted.shape().filters()));
    impulse[[0, 0, m]] = 1.0;
    crate::testing::correlate(learned, &convolve(planted, &impulse))
        .fold(0.0, |best, c| c.abs().max(best))
}

/// Every way of learning that a run offers, with a forgetting exponent of 20.
fn ways() -> impl Iterator<Item = (StatisticsKind, Steps, f64)> {
    let steps = [Steps::Lag(0), Steps::Lag(1), Steps::Wide];
    KINDS.into_iter().flat_map(move |kind| steps.map(|steps| (kind, steps, 20.0)))
}

#[track_caller]
fn assert_recovered(planted: &Dictionary, trainer: &Trainer, case: impl std::fmt::Debug) {
    for m in 0..planted.shape().filters() {
        let found = recovery(planted, m, trainer.dictionary());
        assert!(found > 0.98, "filter {m}: {found} with {case:?}");
    }
}

#[test]
fn planted_filters_are_recovered_up_to_shift_and_sign_even_with_missing_pixels() {
    let cases = [(1, 0.0), (3, 0.0), (1, 0.25)];
    let starts = [Dictionary::random, Dictionary::patterns];
    for (start, (channels, missing)) in starts.iter().flat_map(|s| cases.map(|c| (s, c))) {
        let planted = Dictionary::random(Shape::new(3, 4, 4, channels).unwrap(), 5);
        for way in ways() {
            let initial = start(Shape::new(6, 7, 7, channels).unwrap(), 6);
            let (trainer, _) = learn(initial, way, 300, |t| {
                let mut rng = fastrand::Rng::with_seed(!t);
                let signal = planted_code((48, 48), 3, 30, t).synthesise(&planted);
                signal.mapv(|v| if rng.f32() < missing { f32::NAN } else { v })
            });
            assert_recovered(&planted, &trainer, (way, channels, missing));
        }
    }
}

#[test]
fn planted_filters_are_recovered_in_one_dimension() {
    let planted = Dictionary::random(Shape::new(3, 1, 16, 1).unwrap(), 5);
    // Without re-centring, as in the paper, a long filter may stay cut off by an end of its support.
    let recentring = ways().filter(|(_, steps, _)| !matches!(steps, Steps::Lag(0)));
    for (start, way) in
        recentring.flat_map(|w| [Dictionary::random, Dictionary::patterns].map(|s| (s, w)))
    {
        let signal = |t| planted_code((1, 2000), 3, 30, t).synthesise(&planted);
        let (trainer, _) = learn(start(Shape::new(6, 1, 24, 1).unwrap(), 6), way, 300, signal);
        assert_recovered(&planted, &trainer, way);
    }
}

#[test]
fn the_result_is_the_last_minimiser_without_lag_and_a_steadier_mean_with_it() {
    let planted = Dictionary::random(Shape::new(3, 4, 4, 1).unwrap(), 5);
    let signal =
        |t| planted_code((24, 24), 3, 8, t).synthesise(&planted) + noise((24, 24, 1), t) * 0.5;
    let [exact, averaged] = [0, 1].map(|lag| {
        learn(planted.clone(), (StatisticsKind::Full, Steps::Lag(lag), 200.0), 200, signal).0
    });
    assert_eq!(Some(exact.dictionary()), exact.upcoming().next().map(|next| next.0));
    let error = |trainer: &Trainer| -> f64 {
        (0..3).map(|m| 1.0 - recovery(&planted, m, trainer.dictionary())).sum()
    };
    assert!(error(&averaged) < error(&exact) / 3.0, "{} {}", error(&averaged), error(&exact));
}

#[test]
fn filters_out_of_use_are_reseeded_and_used_again() {
    // Equal filters tie in every scan, so only one of them is ever chosen.
    let shape = Shape::new(4, 4, 4, 1).unwrap();
    let planted = Dictionary::random(shape, 3);
    for (kind, steps, _) in ways() {
        let initial = Dictionary::new(shape, vec![1.0; 64]).unwrap();
        let signal = |t| planted_code((40, 40), 4, 40, t).synthesise(&planted);
        let (trainer, _) = learn(initial, (kind, steps, 10.0), 60, signal);
        assert!(trainer.usage().iter().all(|&share| share > 0.01), "{:?}", trainer.usage());
        assert!(trainer.is_consistent());
    }
}

#[test]
fn a_dictionary_settles_on_steady_data_but_not_on_data_that_changes_or_has_no_codes() {
    let shape = Shape::new(3, 4, 4, 1).unwrap();
    let settling = |scale: f32, source: fn(u64) -> u64| {
        let signal = |t| {
            planted_code((32, 32), 3, 12, t).synthesise(&Dictionary::random(shape, source(t)))
                * scale
        };
        let way = (StatisticsKind::Diagonal, Steps::Wide, 40.0);
        learn(Dictionary::patterns(shape, 0), way, 1000, signal).1
    };
    let (steady, changing) = (settling(1.0, |_| 5), settling(1.0, |t| (t + 1).ilog2().into()));
    assert!(steady.settled_at().is_some_and(|samples| samples >= 50), "{steady:?}");
    assert!(changing.settled_at().is_none() && changing.movement() > Some(0.1), "{changing:?}");
    let silent = settling(0.0, |_| 5);
    assert_eq!((silent.settled_at(), silent.movement()), (None, None));
}

#[test]
fn steps_on_all_of_the_data_get_momentum_from_a_single_sample() {
    let shape = Shape::new(3, 4, 4, 1).unwrap();
    let signal = planted_code((30, 30), 3, 60, 0).synthesise(&Dictionary::random(shape, 0));
    let method = Method { forget: Forgetting::new(f64::INFINITY).unwrap(), ..Method::default() };
    let mut whole = Trainer::with(Dictionary::random(shape, 1), Constraints::None, method);
    let mut repeated = whole.clone();
    for _ in 0..6 {
        let observe = |own: &Trainer| [own.observe(Coding::new(0.2), signal.view()).unwrap()];
        whole.step_on_all(&[observe(&whole)]);
        repeated.step_on_all(&[(); 4].map(|()| observe(&repeated)));
    }
    let mut pairs = whole.dictionary().values().iter().zip(repeated.dictionary().values());
    assert!(pairs.all(|(a, b)| (a - b).abs() < 1e-3));
}
