//! Surveys of data whose noise, events, hum and units are known.

use std::f32::consts::TAU;

use ndarray::{Array3, arr1, s};

use super::*;
use crate::dictionary::dot;
use crate::testing::{gaussian, planted_code};
use crate::{Coder, Coding, Dictionary};

const LEN: usize = 32_768;

fn splitter(hum: &[f32]) -> Splitter {
    Splitter {
        mu: 4096.0,
        hum: hum.into(),
        filter_width: 64,
        is_plain: false,
        keeps_baseline: false,
    }
}

fn survey_of(signal: &Array3<f32>) -> Survey {
    let mut survey = Survey::new(Shape::new(3, 1, 64, signal.dim().2).unwrap());
    signal.axis_chunks_iter(Axis(1), 4096).for_each(|part| survey.add(part.to_owned(), |_| 0.0));
    survey
}

fn levels_of(signal: &Array3<f32>) -> Levels {
    survey_of(signal).split(&splitter(&[])).levels(None)
}

/// Three patterns of 40 values, and so many `events` of them with norms from 1 to 2.
fn planted(events: usize, seed: u64) -> (Dictionary, Array3<f32>) {
    let truth = Dictionary::random(Shape::new(3, 1, 40, 1).unwrap(), seed);
    let signal = planted_code((1, LEN), 3, events, seed).synthesise(&truth);
    (truth, signal)
}

fn tone(frequency: f32, amplitude: f32) -> Array3<f32> {
    let phase = |j: usize| (j as f64 * f64::from(frequency)).fract() as f32;
    Array3::from_shape_fn((1, LEN, 1), |(_, j, _)| amplitude * (TAU * phase(j) + 1.0).sin())
}

fn is_near(found: f32, expected: f32, share: f32) -> bool {
    (found / expected - 1.0).abs() < share
}

#[test]
fn noise_and_events_are_found_among_gaps_and_in_any_unit() {
    for seed in 0..4 {
        let mut signal = planted(100, seed).1 + gaussian((1, LEN, 1), seed) * 0.03;
        let plain = levels_of(&signal);
        assert!(is_near(plain.floor, 0.03, 0.15) && is_near(plain.noise, 0.03, 0.2), "{plain:?}");
        assert!(is_near(plain.event.unwrap(), 1.4, 0.25) && plain.events > 75, "{plain:?}");
        for (unit, offset) in [(1e-13, 0.0), (9000.0, 2e5)] {
            let other = levels_of(&(&signal * unit + offset));
            assert!(is_near(other.noise, unit * plain.noise, 1e-3) && other.events == plain.events);
        }
        signal += 50.0;
        (0..8).for_each(|n| signal.slice_mut(s![.., n * 4000..n * 4000 + 1500, ..]).fill(0.0));
        let broken = levels_of(&signal);
        assert!(is_near(broken.noise, 0.03, 0.25) && is_near(broken.event.unwrap(), 1.4, 0.25));
    }
}

#[test]
fn events_on_a_flat_ground_are_no_noise() {
    let levels = levels_of(&planted(40, 0).1);
    assert!(levels.noise == 0.0 && is_near(levels.event.unwrap(), 1.4, 0.25), "{levels:?}");
}

#[test]
fn coloured_noise_shows_in_the_spectrum_and_is_no_event() {
    let (mut signal, mut last) = (gaussian((1, LEN, 1), 0), 0.0);
    signal.iter_mut().for_each(|value| (*value, last) = (*value - last, *value));
    let levels = levels_of(&signal);
    for (band, &found) in levels.spectrum.iter().enumerate().skip(2) {
        let expected = 2.0 * (TAU / 32.0 * (band as f32 + 0.4)).sin();
        assert!(is_near(found, expected, 0.3), "{levels:?}");
    }
    assert!(levels.noise > 1.5 && levels.floor < 1.0 && levels.events < 5, "{levels:?}");
}

#[test]
fn kinds_that_recur_become_filters_however_loud_and_bursts_do_not() {
    for seed in 0..4 {
        let (truth, mut signal) = planted(120, seed);
        let loud = Dictionary::random(Shape::new(1, 1, 40, 1).unwrap(), !seed);
        signal += &(planted_code((1, LEN), 1, 4, seed).synthesise(&loud) * 30.0);
        signal += &(gaussian((1, LEN, 1), seed) * 0.02);
        signal.slice_mut(s![.., 900..1300, ..]).assign(&(gaussian((1, 400, 1), 1) * 10.0));
        let (mut survey, shape) = (survey_of(&signal), Shape::new(5, 1, 64, 1).unwrap());
        survey.shape = shape;
        let mut start = Dictionary::random(shape, 0);
        let levels = survey.split(&splitter(&[])).levels(Some(&mut start));
        for filter in truth.filters().chain(loud.filters()) {
            let shifts = start.filters().flat_map(|own| own.windows(40));
            let best = shifts.map(|own| dot(own, filter).abs()).fold(0.0, f64::max);
            assert!(best > 0.95 && levels.event.unwrap() < 2.0, "{best} {levels:?}");
        }
    }
}

#[test]
fn a_burst_does_not_raise_the_largest_lambda_and_rare_events_are_no_outliers() {
    for events in [100, 8] {
        let (truth, signal) = planted(events, 0);
        let coder = Coder::new(&truth, Coding::default());
        let mut signal = signal + gaussian((1, LEN, 1), 0) * 0.01;
        let details = |signal: &_| survey_of(signal).split(&Splitter::plain(0.0));
        let clean = details(&signal).largest_lambda(&coder).unwrap();
        signal.slice_mut(s![.., 900..1000, ..]).assign(&(gaussian((1, 100, 1), 1) * 10.0));
        let dirty = details(&signal);
        assert!(dirty.largest_lambda(&coder).unwrap() > 5.0 * clean);
        assert_eq!(dirty.largest_lambda_but_for_outliers(&coder, &dirty.levels(None)), Some(clean));
    }
}

#[test]
fn hum_and_its_harmonics_go_to_the_lowpass_part_and_events_stay() {
    for (seed, fundamental) in (0..).zip([0.05, 0.0167, 0.0025, 0.1391]) {
        let clean = planted(100, seed).1 + gaussian((1, LEN, 1), seed) * 0.03;
        let mut signal = &clean + tone(fundamental, 2.0) + tone(3.0 * fundamental, 0.3);
        let hum = survey_of(&signal).hum(&splitter(&[]));
        assert!(
            hum.len() == 2 && hum.iter().any(|&own| is_near(own, fundamental, 5e-3)),
            "{hum:?}"
        );
        let expected = splitter(&[]).split(clean.view()).high;
        signal.slice_mut(s![.., 5000..5020, ..]).fill(f32::NAN);
        let split = splitter(&hum).split(signal.view());
        let errors = (&split.high - &expected).mapv(|error| error.powi(2).max(0.0));
        assert!(errors.sum() < 0.03 * expected.pow2().sum(), "{fundamental}: {}", errors.sum());
        assert!((split.low + split.high - signal).iter().all(|rest| rest.abs().max(0.0) < 1e-5));
    }
}

#[test]
fn noise_events_at_a_steady_pace_and_a_lone_tone_are_no_hum() {
    let (truth, _) = planted(0, 0);
    let beat =
        |(_, j, _): (usize, usize, usize)| truth.filter(0).get(j % 100).copied().unwrap_or(0.0);
    let paced = Array3::from_shape_fn((1, LEN, 1), beat) + gaussian((1, LEN, 1), 0) * 0.01;
    let hum = survey_of(&(&paced + tone(0.0551, 1.0))).hum(&splitter(&[]));
    assert!(hum.len() == 1 && is_near(hum[0], 0.0551, 1e-3), "{hum:?}");
    let noises = (0..8).map(|seed| gaussian((1, LEN / (1 + seed as usize), 1), seed));
    for signal in
        noises.chain([paced, tone(0.05, 1.0), tone(0.05, 1.0) + gaussian((1, LEN, 1), 0) * 0.05])
    {
        assert_eq!(survey_of(&signal).hum(&splitter(&[])), []);
    }
}

#[test]
fn waves_without_noise_are_no_hum() {
    for (len, first, count) in [(500, 5, 4), (700, 9, 2), (3000, 3, 2)] {
        let mut survey = Survey::new(Shape::new(4, 1, 5, 1).unwrap());
        for period in first..first + count {
            survey
                .add(Array3::from_shape_fn((1, len, 1), |(_, j, _)| (j % period) as f32), |_| 0.0);
        }
        let splitter = Splitter { mu: 25.0, filter_width: 5, ..splitter(&[]) };
        assert_eq!(survey.hum(&splitter), [], "{len}");
    }
}

#[test]
fn a_gap_in_a_signal_with_an_offset_leaves_no_step() {
    let mut signal = gaussian((1, 4000, 2), 0) + 1000.0;
    signal.slice_mut(s![.., 1000..1500, 0]).fill(0.0);
    let split = splitter(&[]).split(signal.view());
    assert!(split.high.iter().all(|value| value.abs() < 6.0));
    assert!((split.low + split.high - signal).iter().all(|rest| rest.abs() < 1e-3));
}

#[test]
fn channel_scales_follow_the_units_whatever_else_a_channel_holds() {
    let units = [1e-13, 1.0, 50.0];
    let mut signal = gaussian((1, 8000, 3), 0) * arr1(&units);
    signal[[0, 77, 0]] = -9999.0;
    signal.slice_mut(s![.., ..3000, 2]).fill(f32::NAN);
    let details = survey_of(&signal).split(&Splitter::plain(0.0));
    for scales in [details.scales_for_each_channel(), details.scales_for_units().unwrap()] {
        assert!(scales.values().iter().zip(units).all(|(&own, unit)| is_near(own, unit, 0.05)));
    }
}

#[test]
fn like_sensors_are_left_alone_and_a_trigger_goes_by_its_pulses() {
    let mut signal =
        planted(100, 0).1 * arr1(&[1.0, 0.5, 0.02, 0.0]) + gaussian((1, LEN, 4), 0) * 1e-3;
    let scales = |signal: &Array3<f32>| survey_of(signal).split(&splitter(&[])).scales_for_units();
    assert_eq!(scales(&signal), None);
    (1..5).for_each(|n| {
        signal.slice_mut(s![.., n * 6000..n * 6000 + 20, 3]).mapv_inplace(|v| v + 5e3)
    });
    let mut clean = signal.clone();
    clean.slice_mut(s![.., .., 3]).mapv_inplace(f32::round);
    for scales in [&signal, &clean].map(|signal| scales(signal).unwrap()) {
        assert!(scales.values()[..3] == [1.0; 3] && scales.values()[3] > 5e3, "{scales:?}");
    }
}

#[test]
fn scenes_are_told_from_patterns_that_stand_on_their_own() {
    let shape = Shape::new(2, 8, 8, 1).unwrap();
    let is_scene = |picture: Array3<f32>| {
        let mut survey = Survey::new(shape);
        survey.add(picture, |_| 0.0);
        survey.is_scene()
    };
    for seed in 0..4 {
        let shading = Array3::from_shape_fn((192, 192, 1), |(i, j, _)| (i + j) as f32 / 100.0);
        let patterns =
            planted_code((192, 192), 2, 100, seed).synthesise(&Dictionary::patterns(shape, 0));
        assert!(!is_scene(patterns + shading + gaussian((192, 192, 1), seed) * 0.05));
        // Squares of all sizes hide one another, as things do.
        let (mut leaves, mut rng) = (Array3::zeros((192, 192, 1)), fastrand::Rng::with_seed(seed));
        for side in [64, 32, 16, 8] {
            for _ in 0..(192 / side) * (192 / side) / 3 {
                let (i, j) = (rng.usize(..192 - side), rng.usize(..192 - side));
                leaves.slice_mut(s![i..i + side, j..j + side, ..]).fill(rng.f32());
            }
        }
        assert!(is_scene(leaves + gaussian((192, 192, 1), seed) * 0.1));
    }
}
