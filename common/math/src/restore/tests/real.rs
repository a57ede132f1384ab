//! Noise and gaps as instruments make them.

use super::*;
use crate::testing::{coloured, correlate, discs, poisson};

const BLUR: [f32; 3] = [1.0, 2.0, 1.0];

/// How many times smaller the error of `noisy` is once it is denoised.
fn gain(restorer: &Restorer, noisy: &Array3<f32>, truth: &Array3<f32>) -> f32 {
    error(noisy, truth) / error(&restorer.denoise_blindly(noisy), truth)
}

#[test]
fn photon_noise_is_removed_from_dark_and_bright_alike_and_without_bias() {
    let rates = Array3::from_shape_fn((160, 256, 1), |(_, j, _)| [0.6, 2.0, 8.0, 30.0][j / 64]);
    let counts = poisson(&rates, 0);
    let clean = restorer(1).denoise_blindly(&counts);
    for left in (8..256).step_by(64) {
        let [clean, counts, rates] =
            [&clean, &counts, &rates].map(|all| all.slice(s![.., left..left + 48, ..]).to_owned());
        let (rest, bias) =
            (error(&clean, &rates) / error(&counts, &rates), clean.sum() / counts.sum() - 1.0);
        assert!(rest < 0.2 && bias.abs() < 0.03, "{left}: {rest} {bias}");
    }
}

#[test]
fn filters_that_have_learned_the_photon_noise_do_not_put_it_back() {
    let wave = |k: usize| (k as f32 / 14.0).sin().powi(2);
    let rates = Array3::from_shape_fn((132, 132, 1), |(i, j, _)| 1.0 + 50.0 * wave(i) * wave(j));
    let counts = poisson(&rates, 0);
    let high = crate::highpass(counts.view(), 5.0).high;
    let patch = |k: usize| {
        high.slice(s![k / 12 * 8 + 14.., k % 12 * 8 + 14.., ..]).slice_move(s![..8, ..8, ..])
    };
    let copies = Dictionary::new(
        Shape::new(144, 8, 8, 1).unwrap(),
        (0..144).flat_map(patch).copied().collect(),
    );
    let restorer = Restorer::new(&copies.unwrap(), crate::Splitter::plain(5.0), Simd::best());
    assert!(gain(&restorer, &counts, &rates) > 3.0, "{}", gain(&restorer, &counts, &rates));
}

#[test]
fn coloured_noise_is_removed_from_pictures_and_signals() {
    for (channels, of_filters) in [(1, 1), (3, 1), (3, 3)] {
        let truth = discs(192, channels);
        let gain =
            gain(&restorer(of_filters), &(&truth + coloured(truth.dim(), &BLUR, 0) * 0.03), &truth);
        assert!(gain > 1.7, "{channels} {of_filters}: {gain}");
    }
    let (restorer, truth) = rings(1);
    for taps in [&BLUR[..], &[1.0, -1.0], &[1.0, 1.0, 0.0, -1.0, -1.0]] {
        let gain = gain(&restorer, &(&truth + coloured(truth.dim(), taps, 0) * 0.03), &truth);
        assert!(gain > 2.5, "{taps:?}: {gain}");
    }
}

#[test]
fn noise_that_channels_share_is_cancelled_even_within_events() {
    let (restorer, truth) = rings(4);
    let noisy = &truth + gaussian((1, 6000, 1), 1) * 0.1 + gaussian(truth.dim(), 0) * 0.01;
    assert!(gain(&restorer, &noisy, &truth) > 10.0, "{}", gain(&restorer, &noisy, &truth));
}

#[test]
fn grey_that_was_saved_in_colour_is_denoised_as_grey() {
    let grey = discs(96, 1) + gaussian((96, 96, 1), 0) * 0.05;
    let colour = grey.broadcast((96, 96, 3)).unwrap().to_owned();
    for restorer in [restorer(1), restorer(3)] {
        let both = |image: &Array3<f32>| {
            [restorer.denoise_blindly(image), restorer.denoise_white(image.view(), 0.05).unwrap()]
        };
        for (of_colour, of_grey) in both(&colour).iter().zip(&both(&grey)) {
            assert!(error(of_colour, of_grey) < 1e-3, "{}", error(of_colour, of_grey));
            assert!(
                of_colour
                    .rows()
                    .into_iter()
                    .all(|pixel| pixel[0] == pixel[1] && pixel[1] == pixel[2])
            );
        }
    }
}

#[test]
fn a_tone_that_no_filter_fits_is_not_removed_with_the_noise() {
    let (restorer, events) = rings(1);
    let truth =
        events + Array3::from_shape_fn((1, 6000, 1), |(_, t, _)| 0.03 * (2.9 * t as f32).sin());
    let gain = gain(&restorer, &(&truth + gaussian(truth.dim(), 0) * 0.03), &truth);
    assert!(gain > 2.5, "{gain}");
}

#[test]
fn levelled_filters_all_see_noise_of_unit_variance() {
    for (size, shape) in
        [((1, 30_000, 1), Shape::new(6, 1, 40, 1)), ((170, 170, 1), Shape::new(12, 6, 6, 1))]
    {
        let bands = if size.0 == 1 { (1, 32) } else { (24, 24) };
        let power = |band: usize, bands: usize| match bands {
            1 => 1.0,
            _ => 2.0 * (PI as f32 / 2.0 * band as f32 / bands as f32).cos().powi(2),
        };
        let spectrum = Array2::from_shape_fn(bands, |(i, j)| power(i, bands.0) * power(j, bands.1));
        let levelled = filters::levelled(&Dictionary::patterns(shape.unwrap(), 0), &[spectrum]);
        let responses = correlate(&levelled, &coloured(size, &[1.0, 1.0], 0).mapv(f64::from));
        assert!(responses.axis_iter(Axis(2)).all(|own| (own.std(0.0) - 1.0).abs() < 0.06));
    }
}

/// Three tones, whose sum has peaks of many heights.
fn chord() -> Array3<f32> {
    let value =
        |(_, t, _)| [0.11, 0.173, 0.31].map(|pitch| (pitch * t as f64).sin() as f32).iter().sum();
    Array3::from_shape_fn((1, 5000, 1), value)
}

#[test]
fn tones_are_carried_through_gaps_and_some_way_past_the_last_known_value() {
    let mut holed = chord();
    for start in [0, 700, 1900, 3333, 4970] {
        holed.slice_mut(s![.., start..start + 30, ..]).fill(f32::NAN);
    }
    let errors = rings(1).0.inpaint(holed.view(), None).unwrap() - chord();
    assert!(errors.slice(s![.., 22..4978, ..]).iter().all(|error| error.abs() < 0.1));
    assert!(errors.iter().all(|error| error.abs() < 1.0));
}

#[test]
fn clipped_peaks_are_mended_and_never_filled_below_their_limit() {
    let (restorer, events) = rings(1);
    for (truth, limit, most) in
        [(chord(), 2.0, 0.1), (&events + gaussian(events.dim(), 0) * 0.05, 0.25, 1.0)]
    {
        let clipped = truth.mapv(|value| value.clamp(-limit, limit));
        let mask = clipped.index_axis(Axis(2), 0).mapv(|value| value.abs() == limit);
        let filled = restorer.inpaint(clipped.view(), Some(mask.view())).unwrap();
        assert!(
            error(&filled, &truth) < most * error(&clipped, &truth),
            "{}",
            error(&filled, &truth) / error(&clipped, &truth)
        );
        assert!(
            filled
                .iter()
                .zip(&clipped)
                .all(|(filled, clipped)| filled * clipped >= clipped * clipped)
        );
    }
}

#[test]
fn clicks_at_full_scale_are_not_taken_for_clipping() {
    let (mut clicked, mask) =
        (chord(), Array2::from_shape_fn((1, 5000), |(_, t)| t % 97 < 3 && t > 2));
    clicked.iter_mut().zip(&mask).filter(|(_, is)| **is).for_each(|(value, _)| *value = 3.0);
    let filled = rings(1).0.inpaint(clicked.view(), Some(mask.view())).unwrap();
    assert!(error(&filled, &chord()) < 0.01, "{}", error(&filled, &chord()));
}
