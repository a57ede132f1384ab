mod real;

use std::f64::consts::PI;

use ndarray::{Array2, Array3, Axis, s};

use super::*;
use crate::testing::{gaussian, planted_code};
use crate::{Coefficient, Noise, Shape, SparseCode};

/// Squares on a ramp, so that nothing is flat.
fn picture(channels: usize) -> Array3<f32> {
    Array3::from_shape_fn((45, 52, channels), |(i, j, c)| {
        0.4 * ((i / 11 + j / 9) % 2) as f32 + 0.002 * (i + j) as f32 + 0.1 * c as f32
    })
}

fn estimate_noise(image: ArrayView3<'_, f32>) -> f32 {
    Noise::of(image).unwrap().summary().sigma()
}

fn restorer(channels: usize) -> Restorer {
    Restorer::new(
        &Dictionary::patterns(Shape::new(24, 6, 6, channels).unwrap(), 0),
        crate::Splitter::plain(5.0),
        Simd::best(),
    )
}

impl Restorer {
    fn denoise_white(
        &self,
        image: ArrayView3<'_, f32>,
        sigma: f32,
    ) -> Result<Array3<f32>, CodingError> {
        self.denoise(image, &Noise::white(image, sigma))
    }

    fn denoise_blindly(&self, image: &Array3<f32>) -> Array3<f32> {
        self.denoise(image.view(), &Noise::of(image.view()).unwrap()).unwrap()
    }
}

fn error(a: &Array3<f32>, b: &Array3<f32>) -> f32 {
    (a - b).pow2().mean().unwrap().sqrt()
}

#[test]
fn the_wiener_filter_is_the_weighted_mean_of_its_blocks() {
    let (noisy, pilot) = (gaussian((14, 19, 1), 0), gaussian((14, 19, 1), 1) * 2.0);
    let cosines = Array2::from_shape_fn((12, 12), |(k, i)| {
        (PI * k as f64 * (i as f64 + 0.5) / 12.0).cos() / if k == 0 { 12f64 } else { 6.0 }.sqrt()
    });
    let levels = Array2::from_shape_fn((12, 12), |(i, j)| 2.0 / (1 + i + 2 * j) as f64);
    let curvature = |k: usize| 4.0 * (PI * k as f64 / 24.0).sin().powi(2);
    let lowpass =
        Array2::from_shape_fn((12, 12), |(i, j)| 1.0 / (1.0 + 3.0 * (curvature(i) + curvature(j))));
    let reflect = |k: i32, len: i32| (if k < 0 { -1 - k } else { k.min(2 * len - 1 - k) }) as usize;
    let fade = |k: usize| 0.3 + 0.7 * (PI * (k as f64 + 0.5) / 12.0).sin();
    let (mut sums, mut weights) = (Array2::<f64>::zeros((14, 19)), Array2::<f64>::zeros((14, 19)));
    for (top, left) in
        (-9..14).step_by(3).flat_map(|top| (-9..19).step_by(3).map(move |left| (top, left)))
    {
        let [spectrum, guide] = [&noisy, &pilot].map(|image| {
            let at = |(i, j)| {
                image[[reflect(top + i as i32, 14), reflect(left + j as i32, 19), 0]].into()
            };
            cosines.dot(&Array2::<f64>::from_shape_fn((12, 12), at)).dot(&cosines.t())
        });
        let own = (guide.pow2() - 8.0 * &lowpass.pow2() * &levels).mapv(|power| power.max(0.0));
        let (mut gains, kept) = (&own / (&own + &levels), &own / guide.pow2().mapv(|p| p + 1e-30));
        gains[[0, 0]] = 1.0;
        let mut blend = 0.85 * &spectrum * &gains + 0.15 * guide * kept;
        blend[[0, 0]] = spectrum[[0, 0]];
        for ((i, j), value) in cosines.t().dot(&blend).dot(&cosines).indexed_iter() {
            let place = ((top + i as i32) as usize, (left + j as i32) as usize);
            if let Some(sum) = sums.get_mut(place) {
                let weight = fade(i) * fade(j) / (gains.pow2() * &levels).sum();
                (*sum, weights[place]) = (*sum + weight * value, weights[place] + weight);
            }
        }
    }
    let expected = (sums / weights).mapv(|value| value as f32).insert_axis(Axis(2));
    let [noisy, pilot] = [&noisy, &pilot].map(|image| image.index_axis(Axis(2), 0));
    let filtered = |simd| {
        wiener::Filter::new(&levels.mapv(|level| level as f32), 3.0, simd)
            .apply(noisy, pilot, false)
    };
    assert!(error(&filtered(Simd::best()).insert_axis(Axis(2)), &expected) < 1e-5);
    assert!(Simd::available().into_iter().all(|simd| filtered(simd) == filtered(Simd::best())));
}

#[test]
fn any_dictionary_denoises_grey_and_colour_and_leaves_holes_alone() {
    for (channels, of_filters) in [(1, 1), (1, 3), (3, 1), (3, 3), (2, 1)] {
        let truth = picture(channels);
        let mut noisy = &truth + &(gaussian(truth.dim(), 0) * 0.1);
        noisy.slice_mut(s![7, 8, ..]).fill(f32::NAN);
        let mut clean = restorer(of_filters).denoise_white(noisy.view(), 0.1).unwrap();
        assert!(clean.slice(s![7, 8, ..]).iter().all(|value| value.is_nan()));
        clean.slice_mut(s![7, 8, ..]).assign(&truth.slice(s![7, 8, ..]));
        assert!(error(&clean, &truth) < 0.06, "{channels} {of_filters}: {}", error(&clean, &truth));
    }
}

#[test]
fn scaling_the_input_scales_the_result() {
    let noisy = picture(1) + gaussian((45, 52, 1), 0) * 0.1;
    let holed =
        picture(1) + gaussian((45, 52, 1), 1).mapv(|v| if v > 0.0 { f32::NAN } else { 0.0 });
    let restored = |scale: f32| {
        let (noisy, holed) = (&noisy * scale, &holed * scale);
        let denoised = restorer(1).denoise_white(noisy.view(), estimate_noise(noisy.view()));
        [denoised, restorer(1).inpaint(holed.view(), None)].map(|result| result.unwrap() / scale)
    };
    for scale in [1.0 / 131072.0, 4096.0] {
        assert_eq!(restored(scale), restored(1.0));
    }
}

#[test]
fn flat_areas_neither_hide_noise_nor_pass_for_it() {
    for size in [(60, 60, 1), (1, 3000, 2)] {
        let mut scan = gaussian(size, 0) * 0.1 + 0.5;
        scan.slice_mut(s![.., size.1 / 3.., ..]).fill(0.0);
        assert!((estimate_noise(scan.view()) - 0.1).abs() < 0.012);
    }
    let drawing = Array3::from_shape_fn((60, 60, 1), |(i, j, _)| f32::from((i + j) % 9 == 0));
    assert_eq!(estimate_noise(drawing.view()), 0.0);

    let mut scan = picture(1) + gaussian((45, 52, 1), 0) * 0.1;
    scan.slice_mut(s![20.., .., ..]).fill(0.0);
    let clean = restorer(1).denoise_white(scan.view(), 0.1).unwrap();
    assert!(clean.slice(s![20.., .., ..]).iter().all(|&value| value == 0.0));
}

#[test]
fn a_star_or_a_cliff_does_not_spoil_the_rest() {
    for (height, place) in
        [(100.0, s![20..21, 20..21, ..]), (1e5, s![20..21, 20..21, ..]), (-9999.0, s![..8, .., ..])]
    {
        let mut truth = picture(1);
        truth.slice_mut(place).mapv_inplace(|value| value + height);
        let noisy = &truth + &(gaussian(truth.dim(), 0) * 0.05);
        let clean = restorer(1).denoise_white(noisy.view(), 0.05).unwrap();
        assert!(
            error(&clean, &truth) < error(&noisy, &truth),
            "{height}: {}",
            error(&clean, &truth)
        );
    }
}

#[test]
fn noise_is_estimated_among_scattered_holes() {
    for seed in 0..10 {
        let holes = gaussian((64, 64, 1), seed).mapv(|v| if v > 0.6 { f32::NAN } else { 0.0 });
        let sigma = estimate_noise((gaussian((64, 64, 1), 99) + holes).view());
        assert!((sigma - 1.0).abs() < 0.15, "{sigma}");
    }
}

/// Tones that start at once and die away, and a signal of them.
fn rings(channels: usize) -> (Restorer, Array3<f32>) {
    let tap = |(m, t, c): (usize, usize, usize)| {
        (-0.12 * t as f32).exp() * ((0.6 + 0.7 * m as f32) * t as f32 + c as f32).cos()
    };
    let values = ndarray::indices((2, 32, channels)).into_iter().map(tap).collect();
    let dictionary =
        Dictionary::new(Shape::new(2, 1, 32, channels).unwrap(), values).unwrap().normalised();
    let signal = planted_code((1, 6000), 2, 60, 0).synthesise(&dictionary);
    (Restorer::new(&dictionary, crate::Splitter::plain(0.0), Simd::best()), signal)
}

#[test]
fn a_signal_is_not_averaged_with_a_mirror_image_that_its_dictionary_lacks() {
    let (restorer, truth) = rings(1);
    let clean =
        restorer.denoise_white((&truth + gaussian(truth.dim(), 0) * 0.02).view(), 0.02).unwrap();
    assert!(error(&clean, &truth) < 0.005, "{}", error(&clean, &truth));
}

#[test]
fn refitting_gives_back_what_the_penalty_took_also_at_the_edges_and_among_holes() {
    let restorer = rings(2).0;
    let event = |(column, filter)| Coefficient { row: 0, column, filter, value: 100.0 };
    let code = SparseCode::new((1, 331), [(90, 0), (280, 1), (330, 1)].map(event).into()).unwrap();
    let mut signal = code.synthesise(&restorer.dictionary).slice_move(s![.., ..300, ..]);
    signal.slice_mut(s![.., 95..;9, 1]).fill(f32::NAN);
    let coder = restorer.coder(&restorer.dictionary, 1.0, 200);
    let solution = coder.solve(signal.view()).unwrap();
    let before = solution.residual.pow2().sum();
    let after = refit::residual(&coder, signal.view(), solution);
    assert!(before > 2.9 && after.pow2().sum() < 0.01 * before, "{before} {}", after.pow2().sum());
    assert!(after.iter().zip(&signal).all(|(&left, value)| left == 0.0 || !value.is_nan()));
}

#[test]
fn each_channel_gains_alike_whatever_its_unit() {
    let ((restorer, truth), units) = (rings(2), ndarray::arr1(&[1.0, 1.0 / 64.0]));
    let noisy = &truth + gaussian(truth.dim(), 0) * 0.02;
    let scaled = &noisy * &units;
    let restorer = restorer.with_scales(units.to_vec().try_into().ok());
    let clean =
        restorer.denoise(scaled.view(), &Noise::of(scaled.view()).unwrap()).unwrap() / units;
    for errors in (clean - truth).pow2().axis_iter(Axis(2)) {
        assert!(errors.mean().unwrap().sqrt() < 0.008, "{:?}", errors.mean());
    }
}

#[test]
fn a_saturated_pixel_does_not_spoil_the_filling_of_holes() {
    let truth = picture(1) * 0.01;
    let mut holed =
        &truth + gaussian(truth.dim(), 1).mapv(|v| if v > 0.5 { f32::NAN } else { 0.0 });
    let mut error_with = |value: f32| {
        holed[[20, 20, 0]] = value;
        let mut filled = restorer(1).inpaint(holed.view(), None).unwrap();
        assert_eq!(std::mem::replace(&mut filled[[20, 20, 0]], truth[[20, 20, 0]]), value);
        error(&filled, &truth)
    };
    assert!(error_with(1.0) < 1.1 * error_with(truth[[20, 20, 0]]));
}

#[test]
fn sparse_counts_are_smoothed() {
    let (mut rng, rates) = (fastrand::Rng::with_seed(0), picture(1) * 0.3);
    let counts = rates.mapv(|rate| (0..20).filter(|_| rng.f32() < rate / 20.0).count() as f32);
    let noise = Noise::of(counts.view()).unwrap();
    let found = noise.summary();
    assert!(
        found.is_of_sparse_counts && (found.sigma() / error(&counts, &rates) - 1.0).abs() < 0.1
    );
    let smoothed = restorer(1).denoise(counts.view(), &noise).unwrap();
    assert!(error(&smoothed, &rates) < 0.2 * error(&counts, &rates));
}

#[test]
fn the_missing_top_of_a_rare_and_narrow_pulse_is_filled() {
    let pulse = [0.0, 0.5, 1.0, 0.5, 0.0];
    let dictionary = Dictionary::new(Shape::new(1, 1, 5, 1).unwrap(), pulse.into()).unwrap();
    let mut signal = Array3::zeros((1, 2000, 1));
    signal.slice_mut(s![0, 448..453, 0]).assign(&ndarray::aview1(&pulse));
    signal[[0, 450, 0]] = f32::NAN;
    let filled = Restorer::new(&dictionary, crate::Splitter::plain(0.0), Simd::best())
        .inpaint(signal.view(), None)
        .unwrap();
    assert!((filled[[0, 450, 0]] - 1.0).abs() < 0.1, "{}", filled[[0, 450, 0]]);
}
