//! Estimates of simulated noise, whose model is known.

use std::f32::consts::PI;

use ndarray::{Array3, arr1, array, s};

use super::*;
use crate::testing::{coloured, discs, gaussian, poisson};

const SIZE: (usize, usize, usize) = (1, 20_000, 1);
const BLUR: [f32; 3] = [1.0, 2.0, 1.0];

fn summary(image: &Array3<f32>) -> NoiseSummary {
    Noise::of(image.view()).unwrap().summary()
}

/// Those of noise that must be found to be white and even.
fn sigmas(image: &Array3<f32>) -> Vec<f32> {
    let found = summary(image);
    assert!(found.by_brightness.is_none() && found.between_neighbours.is_none(), "{found:?}");
    found.sigmas
}

fn model(image: &Array3<f32>) -> Gaussian {
    match Noise::of(image.view()) {
        Ok(Noise(Kind::Gaussian(model))) => model,
        other => panic!("{other:?}"),
    }
}

fn is_near(found: f32, truth: f32, share: f32) -> bool {
    (found / truth - 1.0).abs() < share
}

/// Short tones of 20 times the noise, now and then.
fn events(channels: usize) -> Array3<f32> {
    Array3::from_shape_fn((1, SIZE.1, channels), |(_, t, c)| {
        let (place, pitch) = ((t % 311) as f32, 0.3 + 0.2 * (t / 311 % 5) as f32);
        if place < 40.0 {
            20.0 * (PI * place / 40.0).sin() * (pitch * place + c as f32).sin()
        } else {
            0.0
        }
    })
}

#[test]
fn a_variance_that_grows_with_brightness_is_made_constant() {
    let waves = Array3::from_shape_fn(SIZE, |(_, t, _)| 0.55 + 0.5 * (t as f32 / 400.0).sin());
    for truth in [discs(240, 1), waves] {
        let (rates, normal) = (&truth * 60.0, gaussian(truth.dim(), 0));
        let photons = poisson(&rates, 1) * 3.0 + &normal * 4.0 + 100.0;
        for (noisy, clean) in
            [(photons, rates * 3.0 + 100.0), (&truth * (normal * 0.1 + 1.0), truth.clone())]
        {
            let found = model(&noisy);
            let errors = mixed(
                (found.stabilised(noisy.view()) - found.stabilised(clean.view())).view(),
                &found.basis.mixing,
            );
            for range in [0.1..0.25, 0.25..0.6, 0.6..1.0] {
                let own = errors.iter().zip(&truth).filter(|(_, truth)| range.contains(*truth));
                let sigma = own.map(|(error, _)| *error).collect::<Array1<f32>>().std(0.0);
                assert!(is_near(sigma, 1.0, 0.17), "{range:?}: {sigma}");
            }
        }
    }
}

#[test]
fn the_transform_is_the_integral_of_the_inverse_sigma_and_inverts() {
    let law = Law::through(&[(1.0, 1.0), (9.0, 9.0), (25.0, 25.0)], 1.0);
    let values = array![[-3.0, 1.0, 4.0, 16.0, 25.0, 35.0]];
    let mut plane = values.clone();
    law.stabilise(plane.view_mut());
    assert!((&plane - array![[-3.0, 1.0, 3.0, 7.0, 9.0, 11.0]]).pow2().sum() < 1e-10, "{plane}");
    law.invert(plane.view_mut(), values.view());
    assert!((plane - values).pow2().sum() < 1e-10);
}

#[test]
fn the_inverse_of_the_mean_of_stabilised_counts_is_their_rate() {
    let rates = Array3::from_shape_fn((3, 20_000, 1), |(i, ..)| [0.5, 2.0, 12.0][i]);
    let (counts, law) =
        (poisson(&rates, 0).remove_axis(Axis(2)), Law::through(&[(0.0, 0.1), (40.0, 40.1)], 1.0));
    let mut means = counts.clone();
    law.stabilise(means.view_mut());
    let of_rows = means.mean_axis(Axis(1)).unwrap();
    means.assign(&of_rows.insert_axis(Axis(1)));
    law.invert(means.view_mut(), counts.view());
    assert!((0..3).all(|i| is_near(means[[i, 0]], rates[[i, 0, 0]], 0.03)), "{}", means.column(0));
}

#[test]
fn the_spectrum_of_coloured_noise_is_found() {
    for clean in [discs(240, 1) * 40.0, events(1)] {
        let noisy = &clean + coloured(clean.dim(), &BLUR, 0);
        let (found, spectrum) = (summary(&noisy), model(&noisy).spectra.remove(0));
        assert!(is_near(found.sigma(), 1.0, 0.12) && found.by_brightness.is_none(), "{found:?}");
        assert!(is_near(found.between_neighbours.unwrap(), 2.0 / 3.0, 0.15), "{found:?}");
        // A band of a signal lies between its bins, and one of a picture on its wave.
        let power = |band: usize, bands: usize| match bands {
            1 => 1.0,
            _ => {
                (PI / 2.0 * (band as f32 + if bands == SIDE { 0.0 } else { 0.75 }) / bands as f32)
                    .cos()
                    .powi(4)
                    * 8.0
                    / 3.0
            }
        };
        let ratios = spectrum.indexed_iter().filter_map(|((i, j), level)| {
            let truth = power(i, spectrum.nrows()) * power(j, spectrum.ncols());
            (truth > 0.3).then(|| (level / truth).ln())
        });
        let error = Array1::from_iter(ratios).pow2().mean().unwrap().sqrt();
        assert!(error < 0.3, "{error}");
    }
}

#[test]
fn what_channels_share_is_found() {
    let mixture = array![[1.0, 0.0, 0.0], [0.8, 0.6, 0.0], [0.0, 0.0, 3.0]];
    for clean in [discs(240, 3) * 40.0, events(3)] {
        let found = summary(&(&clean + mixed(gaussian(clean.dim(), 0).view(), &mixture)));
        assert!(is_near(found.between_channels, 0.8, 0.12), "{found:?}");
        assert!(
            found.sigmas.iter().zip([1.0, 1.0, 3.0]).all(|(&a, b)| is_near(a, b, 0.15)),
            "{found:?}"
        );
        let apart = summary(&(&clean + gaussian(clean.dim(), 0)));
        assert!(apart.between_channels.abs() < 0.1, "{apart:?}");
    }
}

#[test]
fn clipped_flat_and_missing_values_are_no_evidence() {
    let mut noisy =
        (discs(240, 1) * 40.0 + gaussian((240, 240, 1), 0)).mapv(|value| value.clamp(5.0, 25.0));
    noisy.slice_mut(s![..50, .., ..]).fill(12.0);
    noisy.slice_mut(s![.., ..40, ..]).fill(f32::NAN);
    assert!(is_near(sigmas(&noisy)[0], 1.0, 0.1), "{:?}", sigmas(&noisy));
}

#[test]
fn a_lattice_or_a_crowd_of_particles_is_not_coloured_noise() {
    let size = (200, 200, 1);
    let wave = |period: f32, i: usize, j: usize| {
        (2.0 * PI * (0.95 * i as f32 + 0.3 * j as f32) / period).sin()
    };
    let lattice = |period| {
        Array3::from_shape_fn(size, |(i, j, _)| {
            30.0 * wave(period, i, j) * wave(period, j, 200 - i)
        })
    };
    let shaded = |period| lattice(period) + Array3::from_shape_fn(size, |(i, ..)| 2.0 * i as f32);
    let crowd = coloured(size, &[1.0, 4.0, 6.0, 4.0, 1.0], 1) * 20.0;
    for (case, clean) in
        [lattice(5.0), lattice(13.0), shaded(4.3), shaded(9.0), crowd].into_iter().enumerate()
    {
        assert!(summary(&clean).sigma() < 1.0, "{case}: {:?}", summary(&clean));
        let noisy = summary(&(clean + gaussian(size, 0) * 3.0));
        assert!(is_near(noisy.sigma(), 3.0, 0.2), "{case}: {noisy:?}");
    }
}

#[test]
fn notes_that_never_pause_are_not_coloured_noise() {
    let note = |(_, t, _): (usize, usize, usize)| {
        let (age, pitch) = ((t % 2000) as f32, 0.06 + 0.013 * (t / 2000) as f32);
        (1..8).map(|k| (k as f32 * pitch * age).sin()).sum::<f32>() * 30.0 * (-age / 1500.0).exp()
    };
    let found = summary(&(Array3::from_shape_fn(SIZE, note) + gaussian(SIZE, 0)));
    assert!(is_near(found.sigma(), 1.0, 0.15), "{found:?}");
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
fn each_channel_has_its_own_noise() {
    for size in [(1, 8000, 3), (80, 80, 3)] {
        let truth = [0.5, 20.0, 1e-3];
        let found = sigmas(&(gaussian(size, 0) * arr1(&truth)));
        assert!(
            found.iter().zip(truth).all(|(found, truth)| (found / truth - 1.0).abs() < 0.08),
            "{found:?}"
        );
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
            Ok(noise) => {
                assert!((noise.summary().sigma() - 1.0).abs() < 0.35, "{len} {spacing}: {noise:?}")
            }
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
        assert_eq!(sigmas(&Array3::from_shape_fn(size, dot)), [0.0]);
    }
}
