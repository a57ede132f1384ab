use ndarray::{Array3, arr1, s};

use super::*;
use crate::testing::gaussian;

const SIZE: (usize, usize, usize) = (1, 20_000, 1);

fn sigmas(image: &Array3<f32>) -> Vec<f32> {
    match Noise::of(image.view()) {
        Ok(Noise::White(sigmas)) => sigmas,
        other => panic!("{other:?}"),
    }
}

#[test]
fn noise_is_found_under_a_tone_of_any_frequency_and_in_any_unit() {
    for frequency in [0.02, 0.7, 1.6, 2.4, 3.0] {
        let tone =
            Array3::from_shape_fn(SIZE, |(_, t, _)| 10.0 * (frequency * t as f64).sin() as f32);
        for (unit, offset) in [(1.0, 0.0), (1e-13, 0.0), (1e3, 1e6)] {
            let found = sigmas(&((&tone + gaussian(SIZE, 0)) * unit + offset))[0] / unit;
            assert!((found - 1.0).abs() < 0.06, "{frequency} {unit}: {found}");
        }
    }
}

#[test]
fn noise_is_found_between_events_that_fill_the_spectrum() {
    let mut signal = gaussian(SIZE, 0);
    for start in (0..SIZE.1).step_by(400) {
        signal.slice_mut(s![.., start..start + 150, ..]).mapv_inplace(|value| 20.0 * value);
    }
    assert!((sigmas(&signal)[0] - 1.0).abs() < 0.06);
}

#[test]
fn each_channel_has_its_own_noise_unless_they_are_alike() {
    for size in [(1, 8000, 3), (80, 80, 3)] {
        let truth = [0.5, 20.0, 1e-3];
        let found = sigmas(&(gaussian(size, 0) * arr1(&truth)));
        assert!(
            found.iter().zip(truth).all(|(found, truth)| (found / truth - 1.0).abs() < 0.08),
            "{found:?}"
        );
        assert!(sigmas(&gaussian(size, 0)).windows(2).all(|pair| pair[0] == pair[1]));
    }
}

#[test]
fn a_signal_whose_spectrum_has_no_floor_gives_no_estimate() {
    // Its power rises steadily with the frequency.
    let white = gaussian(SIZE, 0);
    let found = Noise::of((&white.slice(s![.., 1.., ..]) - &white.slice(s![.., ..-1, ..])).view());
    assert!(matches!(found, Err(NoiseError::NoFloor(bound)) if bound > 0.1), "{found:?}");
    assert_eq!(Noise::of(gaussian((1, 4, 1), 0).view()), Err(NoiseError::TooFewValues));
}

#[test]
fn a_high_tone_is_no_noise_in_a_signal_that_is_short_or_has_gaps() {
    for (len, spacing) in [(250, usize::MAX), (20_000, 40), (40, usize::MAX), (20_000, 9)] {
        let value = |(_, t, _)| {
            if t % spacing == 7 && spacing < len { f32::NAN } else { 30.0 * (2.6 * t as f32).sin() }
        };
        let signal = Array3::from_shape_fn((1, len, 1), value) + gaussian((1, len, 1), 0);
        match Noise::of(signal.view()) {
            Ok(noise) => assert!((noise.sigma() - 1.0).abs() < 0.35, "{len} {spacing}: {noise:?}"),
            Err(_) => assert!(len == 40 || spacing == 9, "{len} {spacing}"),
        }
    }
}

#[test]
fn regular_pulses_and_dots_are_neither_counts_nor_noise() {
    let dot = |(i, j, _): (usize, usize, _)| {
        f32::from(i % 10 == 0 && j % 10 == 0) * (1 + j / 10 % 2) as f32
    };
    for size in [(1, 4000, 1), (90, 90, 1)] {
        let found = Noise::of(Array3::from_shape_fn(size, dot).view());
        assert_eq!(found, Ok(Noise::White(vec![0.0])));
    }
}
