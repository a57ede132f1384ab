//! Using a dictionary: eval, encode, decode, denoise and inpaint.

use ndarray::{Array2, Array3, Axis, s};

use crate::support::{Scratch, json_lines};

fn trained(flags: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.run(&format!("train data --out run --filters 12 --filter-size 6 --samples 80 {flags}"));
    scratch
}

fn psnr(truth: &Array3<f32>, estimate: &Array3<f32>) -> f64 {
    -10.0 * f64::from((truth - estimate).pow2().mean().unwrap()).log10()
}

fn colour_picture(scratch: &Scratch) -> Array3<f32> {
    let planes = [0, 1, 2].map(|seed| scratch.image(&format!("data/{seed}.png")));
    ndarray::concatenate(Axis(2), &planes.each_ref().map(|plane| plane.slice(s![.., ..41, ..])))
        .unwrap()
}

#[test]
fn an_accuracy_that_is_not_reached_is_warned_of() {
    // Smooth filters that are almost alike take thousands of rounds.
    let (scratch, mut rng) = (Scratch::new(), fastrand::Rng::with_seed(0));
    let bump = |(_, k, m)| (-(k as f32 - 11.5).powi(2) / (40 + m) as f32).exp() / 3.0;
    scratch.write_floats("bumps.npy", &Array3::from_shape_fn((1, 24, 3), bump));
    scratch.write_floats("noise.npy", &Array3::from_shape_fn((1, 200, 1), |_| rng.f32() - 0.5));
    let log = |lambda| {
        let flags = format!("--highpass 0 --accuracy 1e-5 --lambda {lambda}");
        scratch.run(&format!("eval bumps.npy noise.npy {flags}")).stderr
    };
    assert!(log(1e-5).contains("above --accuracy") && !log(0.5).contains("--accuracy"));
}

#[test]
fn a_run_folder_brings_its_settings_and_a_bare_file_does_not() {
    let scratch = trained("--lambda 0.05 --highpass 2 --boundary open");
    let eval = |call: &str| {
        json_lines(&scratch.run(&format!("eval {call} data/0.png --json")).stdout)[0]["functional"]
            .clone()
    };
    assert_eq!(eval("run"), eval("run/dictionary.npy --lambda 0.05 --highpass 2 --boundary open"));
    assert_ne!(eval("run"), eval("run/dictionary.npy"));
}

#[test]
fn decoding_gives_the_reconstruction_that_eval_scores() {
    for (training, coding) in [("", ""), ("", "--boundary open"), ("--color", "--solver admm")] {
        let scratch = trained(training);
        let image = if training.is_empty() {
            scratch.image("data/0.png")
        } else {
            colour_picture(&scratch)
        };
        scratch.write_floats("in.npy", &image);
        scratch.run(&format!("encode run in.npy --out codes.npz {coding}"));
        scratch.run("decode run codes.npz --out out.npy");
        let scored = &json_lines(&scratch.run(&format!("eval run in.npy --json {coding}")).stdout)
            [0]["images"][0];
        assert!(
            (psnr(&image, &scratch.image("out.npy")) - scored["psnr"].as_f64().unwrap()).abs()
                < 1e-3
        );
        assert!(
            scored["gap"].as_f64().unwrap() <= 1e-3 && scored["nonzeros"].as_u64().unwrap() > 0
        );
    }
}

#[test]
fn a_grey_dictionary_codes_colour_channel_by_channel() {
    let scratch = trained("");
    let image = colour_picture(&scratch);
    let round_trip = |image: &Array3<f32>| {
        scratch.write_floats("in.npy", image);
        scratch.run("encode run in.npy --out codes.npz");
        scratch.run("decode run codes.npz --out out.npy");
        scratch.image("out.npy")
    };
    let green = s![.., .., 1..2];
    assert_eq!(round_trip(&image).slice(green), round_trip(&image.slice(green).to_owned()));
}

#[test]
fn denoising_estimates_the_noise_and_removes_most_of_it() {
    let scratch = trained("");
    let (truth, mut rng) = (scratch.image("data/9.png"), fastrand::Rng::with_seed(0));
    let noisy = truth.mapv(|value| value + 0.05 * ((0..12).map(|_| rng.f32()).sum::<f32>() - 6.0));
    scratch.write_floats("noisy.npy", &noisy);
    let log = scratch.run("denoise run noisy.npy --out clean.npy").stderr;
    let sigma: f32 = log.trim().strip_prefix("estimated --sigma ").unwrap().parse().unwrap();
    assert!((0.045..0.06).contains(&sigma), "{sigma}");
    assert!(psnr(&truth, &scratch.image("clean.npy")) > psnr(&truth, &noisy) + 3.0);
}

#[test]
fn the_noise_that_was_found_is_told_in_the_units_of_the_file_also_for_a_corpus() {
    let (scratch, mut rng) = (trained(""), fastrand::Rng::with_seed(0));
    let counts = Array2::from_shape_fn((160, 160), |(i, _)| {
        let rate = 2.0 + i as f32 / 4.0;
        (0..2000).filter(|_| rng.f32() < rate / 2000.0).count() as u8
    });
    let file = [b"P5 160 160 255 ", counts.as_slice().unwrap()].concat();
    scratch.write("counts/a.pgm", file);
    for call in ["counts/a.pgm --out a.pgm", "counts --out all"] {
        let log = scratch.run(&format!("denoise run {call}")).stderr;
        let told = |start: &str| log.lines().find_map(|line| line.split_once(start)).expect(&log).1;
        let sigma: f32 = told("the noise has a standard deviation of ").parse().unwrap();
        assert!((sigma / 22f32.sqrt() - 1.0).abs() < 0.08, "{log}");
        assert!(told("it depends on brightness, from ").starts_with("1."), "{log}");
    }
}

#[test]
fn inpainting_fills_what_is_masked_or_nan_and_keeps_the_rest() {
    let scratch = trained("");
    let (truth, mut rng) = (scratch.image("data/9.png"), fastrand::Rng::with_seed(0));
    let mask = truth.mapv(|_| f32::from(rng.bool()));
    scratch.write_floats("mask.png", &mask);
    scratch.write_floats("damaged.npy", &(&truth + &(&mask * 7.0)));
    scratch.write_floats(
        "holed.npy",
        &(&truth + &mask.mapv(|m| if m > 0.0 { f32::NAN } else { 0.0 })),
    );
    scratch.run("inpaint run damaged.npy --mask mask.png --out masked.npy");
    scratch.run("inpaint run holed.npy --out filled.npy");
    let filled = scratch.image("filled.npy");
    assert_eq!(filled, scratch.image("masked.npy"));
    assert!(((&filled - &truth) * (1.0 - mask)).iter().all(|&change| change == 0.0));
    assert!(psnr(&truth, &filled) > 24.0, "{}", psnr(&truth, &filled));
}

#[test]
fn mismatched_files_are_refused_by_name() {
    let scratch = trained("");
    scratch.run("train data --out other --filters 5 --samples 2");
    scratch.run("encode run data/0.png --out codes.npz");
    scratch.refuses("decode other codes.npz --out out.png", 2, &["codes.npz", "12 filters"]);
    scratch.refuses("decode run data/0.png --out out.png", 2, &["0.png", "not a .npz"]);
    scratch.refuses("decode run codes.npz --out out.doc", 2, &["--out", ".png"]);
    scratch.refuses("eval data data", 2, &["run folder or a .npy"]);
    scratch.refuses("eval data/0.png data", 2, &["0.png", "not a .npy"]);
    scratch.refuses(
        "inpaint run data/0.png --mask data/1.png --out out.png",
        2,
        &["--mask", "48x42", "48x41"],
    );
    scratch.refuses("denoise run absent.png --out out.png", 2, &["absent.png", "not found"]);
}

#[test]
fn an_accuracy_is_met_without_a_gap() {
    let scratch = trained("");
    let eval = |flags: &str| {
        let call = format!("eval run data/0.png --json --lambda 0.01 {flags}");
        json_lines(&scratch.run(&call).stdout)[0]["images"][0].clone()
    };
    let (estimated, proved) = (eval("--accuracy 1e-3"), eval("--tolerance 2e-5"));
    let ratio = estimated["functional"].as_f64().unwrap() / proved["functional"].as_f64().unwrap();
    assert!(estimated["gap"].is_null() && (1.0..1.001).contains(&ratio), "{ratio}");
    scratch.refuses("eval run data --accuracy 0.1 --tolerance 0.1", 2, &["--accuracy"]);
}

#[test]
fn non_negative_codes_change_what_is_learned_and_stay_with_the_run() {
    let scratch = trained("--nonnegative-codes");
    assert_ne!(
        scratch.dictionary("run"),
        scratch.local("--filters 12 --filter-size 6 --samples 80")
    );
    for (dict, has_negatives) in [("run", false), ("run/dictionary.npy", true)] {
        scratch.run(&format!("encode {dict} data/0.png --out codes.npz"));
        let codes = ocdl_data::CodedImage::decode_all(&scratch.read("codes.npz"), 12).unwrap();
        let values = codes[0].planes[0].coefficients();
        assert!(!values.is_empty() && values.iter().any(|c| c.value < 0.0) == has_negatives);
    }
}

#[test]
fn a_ratio_gives_a_lambda_that_follows_the_scale_of_the_data_and_is_resolved_once() {
    let scratch = Scratch::new();
    let train = |data: &str, samples: u32| {
        let flags = "--filters 6 --filter-size 5 --lambda-ratio 0.1";
        scratch.run(&format!("train {data} --out {data}-run {flags} --samples {samples}"));
        scratch.json(&format!("{data}-run/run.json"))["settings"]["lambda"].as_f64().unwrap()
    };
    let image = scratch.image("data/0.png");
    scratch.write_floats("unit/a.npy", &image);
    scratch.write_floats("tiny/a.npy", &(&image / 1024.0));
    let lambda = train("unit", 8);
    assert!((1024.0 * train("tiny", 8) / lambda - 1.0).abs() < 1e-5);
    scratch.write_floats("unit/loud.npy", &(&image * 2.0));
    assert_eq!(train("unit", 12), lambda);

    for (ratio, is_zero) in [(1.0, true), (0.99, false)] {
        let flags = format!("tiny-run tiny/a.npy --lambda-ratio {ratio}");
        let scored =
            json_lines(&scratch.run(&format!("eval {flags} --json --tolerance 1e-5")).stdout);
        let encoded = scratch.run(&format!("encode {flags} --out codes.npz --iterations 1"));
        assert!(encoded.stderr.contains(&format!("--lambda {}", scored[0]["lambda"])));
        assert_eq!(encoded.stderr.contains("every coefficient is zero"), is_zero);
    }
}

#[test]
fn each_band_is_restored_on_its_own_scale() {
    let (scratch, mut rng) = (trained(""), fastrand::Rng::with_seed(0));
    let band = scratch
        .image("data/0.png")
        .mapv(|v| if rng.f32() < 0.05 { f32::NAN } else { v + 0.1 * rng.f32() });
    scratch.write_floats("in.npy", &ndarray::concatenate![Axis(2), band, &band / 64.0, band]);
    for command in ["denoise", "inpaint"] {
        scratch.run(&format!("{command} run in.npy --axes yxc --out out.npy"));
        let out = scratch.image("out.npy");
        let difference = &out.slice(s![.., .., 0]) - &(&out.slice(s![.., .., 1]) * 64.0);
        assert!(difference.iter().all(|&d| d == 0.0 || d.is_nan() && command == "denoise"));
    }
}

#[test]
fn a_second_term_raises_the_functional_and_is_part_of_a_folders_claim() {
    let scratch = trained("");
    scratch.write_floats("in.npy", &colour_picture(&scratch));
    let functional = |flags: &str| {
        let scores = json_lines(&scratch.run(&format!("eval run in.npy --json {flags}")).stdout);
        scores[0]["functional"].as_f64().unwrap()
    };
    let plain = functional("");
    for penalty in ["elastic-net", "joint", "gradient"] {
        assert!(functional(&format!("--penalty {penalty} --mu 0.1")) > 1.01 * plain);
        assert_eq!(functional(&format!("--penalty {penalty} --mu 0")), plain);
    }
    scratch.run("encode run in.npy --out codes.npz --penalty joint --mu 0.05");
    scratch.run("decode run codes.npz --out out.npy");
    assert_eq!(scratch.image("out.npy").dim(), scratch.image("in.npy").dim());

    scratch.run("encode run data --out codes --penalty joint --mu 0.05");
    scratch.refuses("encode run data --out codes --penalty joint --mu 0.1", 2, &["--mu was 0.05"]);
    scratch.refuses("encode run data --out codes --penalty gradient --mu 0.05", 2, &["--penalty"]);
    for (flags, words) in [
        ("--penalty joint", "needs --mu"),
        ("--mu 1", "needs a --penalty"),
        ("--penalty joint --mu=-1", "--mu: expected"),
        ("--penalty joint --mu 1 --solver admm", "admm takes only"),
    ] {
        scratch.refuses(&format!("eval run in.npy {flags}"), 2, &[words]);
    }
}
