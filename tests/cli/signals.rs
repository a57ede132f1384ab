//! One-dimensional data, and data of many channels.

use ndarray::{Array3, Axis, s};
use ocdl_data::decode_dictionary;
use ocdl_math::{Coefficient, Dictionary, Shape, SparseCode};

use crate::support::{Coordinator, Scratch};

const LENGTH: usize = 1024;

/// A few copies of each filter, far apart for the most part.
fn planted(dictionary: &Dictionary, seed: u64) -> Array3<f32> {
    let (mut rng, filters) = (fastrand::Rng::with_seed(seed), dictionary.shape().filters() as u32);
    let spike = |index| Coefficient {
        row: 0,
        column: rng.u32(..LENGTH as u32),
        filter: index % filters,
        value: (0.5 + rng.f32()) * if rng.bool() { 1.0 } else { -1.0 },
    };
    SparseCode::new((1, LENGTH), (0..12).map(spike).collect()).unwrap().synthesise(dictionary)
}

fn write_as(scratch: &Scratch, name: &str, signal: &Array3<f32>, axes: &str) {
    scratch.write_array(name, signal, axes.parse().ok());
}

fn shape_of(scratch: &Scratch, name: &str) -> String {
    let header = String::from_utf8_lossy(&scratch.read(name)).into_owned();
    header.split(['(', ')']).nth(1).unwrap().trim_end_matches([',', ' ']).into()
}

#[test]
fn filters_planted_in_seven_channels_are_recovered_on_one_machine_and_on_a_cluster() {
    let (scratch, truth) =
        (Scratch::new(), Dictionary::random(Shape::new(3, 1, 24, 7).unwrap(), 5));
    (0..20).for_each(|n| write_as(&scratch, &format!("s/{n}.npy"), &planted(&truth, n), "cx"));
    let flags = "--axes cx --filters 5 --filter-size 32 --highpass 0 --samples 200";
    scratch.run(&format!("train s --out run {flags}"));
    let learned = decode_dictionary(scratch.dictionary("run").into(), None).unwrap();
    assert_eq!(learned.shape().to_string(), "1x32x7x5");
    assert!(matched(&scratch, "run", &truth) > 0.98);

    let coordinator = Coordinator::start(&scratch, &format!("s --out cluster {flags}"));
    let worker = coordinator.worker("");
    coordinator.finish([worker]);
    assert_eq!(scratch.dictionary("cluster"), scratch.dictionary("run"));

    scratch.run("encode run s/0.npy --axes cx --lambda 0.003 --out codes.npz");
    scratch.run("decode run codes.npz --out back.npy");
    assert_eq!(shape_of(&scratch, "back.npy"), "7, 1024");
    let error = scratch.image("back.npy") - scratch.image("s/0.npy");
    assert!(error.iter().all(|error| error.abs() < 0.02));
    scratch.refuses("decode run codes.npz --out back.png", 2, &["--out", ".tif", "7 channels"]);
    scratch.refuses("encode run data/0.png --out codes.npz", 1, &["1 channels", "--axes"]);
}

#[test]
fn a_signal_needs_no_flag_and_keeps_its_shape_and_its_defaults_when_resumed() {
    let (scratch, truth) =
        (Scratch::new(), Dictionary::random(Shape::new(2, 1, 16, 1).unwrap(), 0));
    write_as(&scratch, "a.npy", &(planted(&truth, 0) * 5.0), "x");
    scratch.run("train a.npy --out run --filters 3 --samples 4");
    scratch.run("train a.npy --out run --filters 3 --samples 8");
    let settings = &scratch.json("run/run.json")["settings"];
    assert_eq!(settings["filter_size"].to_string(), "[1,64]");
    assert_eq!(settings["region"], 4096);
    scratch.run("train a.npy --out given --filters 3 --samples 4 --filter-size 8 --region 256");
    let settings = &scratch.json("given/run.json")["settings"];
    assert_eq!(
        (&*settings["filter_size"].to_string(), &settings["region"]),
        ("[1,8]", &256.into())
    );
    scratch.run("train a.npy --out next --init given --samples 4 --filter-size 8");
    scratch.run("train a.npy --out long --filters 2 --samples 2 --filter-size 400");
    scratch.run("denoise run a.npy --sigma 0.01 --out clean.npy");
    assert_eq!(shape_of(&scratch, "clean.npy"), "1024");
    scratch.refuses("train a.npy --out other --filter-size 8x8", 1, &["a signal", "--filter-size"]);
    // Vectors beside pictures are embeddings or labels.
    (0..12).for_each(|n| scratch.write(&format!("data/{n}.npy"), scratch.read("a.npy")));
    (10..14).for_each(|n| scratch.write(&format!("data/{n}.png"), scratch.read("data/0.png")));
    assert!(scratch.run("train data --out pictures --epochs 1").stderr.contains("8x8x32"));
}

#[test]
fn rows_are_separate_signals_only_if_the_axes_say_so() {
    let (scratch, truth) =
        (Scratch::new(), Dictionary::random(Shape::new(2, 1, 16, 1).unwrap(), 0));
    let mut trials = Array3::zeros((6, LENGTH, 1));
    for (n, mut row) in trials.axis_chunks_iter_mut(Axis(0), 1).enumerate() {
        row.assign(&(planted(&truth, n as u64) + n as f32 / 6.0));
        scratch.write_floats(&format!("rows/{n}.npy"), &row.to_owned());
    }
    scratch.write_floats("trials.npy", &trials);
    let flags = "--filters 3 --filter-size 1x32 --samples 12";
    scratch.run(&format!("train rows --out files {flags}"));
    let named = scratch.run(&format!("train trials.npy --axes nx --out stack {flags}"));
    assert_eq!(scratch.dictionary("stack"), scratch.dictionary("files"));
    assert!(!named.stderr.contains("--axes"), "{}", named.stderr);
    let unnamed = format!("train trials.npy --out mixed {flags}");
    scratch.refuses(&unnamed, 1, &["--axes nx", "--axes cx", "--axes yx"]);

    scratch.write_floats(
        "column.npy",
        &trials.slice(s![..1, .., ..]).permuted_axes([1, 0, 2]).to_owned(),
    );
    scratch.run(&format!("train column.npy --out column {flags}"));
    scratch.run(&format!("train rows/0.npy --out row {flags}"));
    assert_eq!(scratch.dictionary("column"), scratch.dictionary("row"));
}

/// The worst, over the filters of `truth`, of the best correlation with one of `run` at any shift.
fn matched(scratch: &Scratch, run: &str, truth: &Dictionary) -> f32 {
    let (learned, channels) = (
        decode_dictionary(scratch.dictionary(run).into(), None).unwrap(),
        truth.shape().channels(),
    );
    let best = |filter: &[f32]| {
        let shifts =
            learned.filters().flat_map(|other| other.windows(filter.len()).step_by(channels));
        shifts
            .map(|other| filter.iter().zip(other).map(|(a, b)| a * b).sum::<f32>().abs())
            .fold(0.0, f32::max)
    };
    truth.filters().map(best).fold(1.0, f32::min)
}

#[test]
fn patterns_are_found_with_no_flags_in_any_unit_and_under_bursts() {
    let (scratch, truth) =
        (Scratch::new(), Dictionary::random(Shape::new(2, 1, 16, 1).unwrap(), 1));
    for (run, unit, offset, burst) in
        [("tesla", 1e-13, 0.0, 0.0), ("counts", 1e3, 1e6, 0.0), ("bursts", 1.0, 0.0, 9.0)]
    {
        for n in 0..20 {
            let (mut signal, mut rng) = (planted(&truth, n), fastrand::Rng::with_seed(!n));
            signal
                .slice_mut(s![.., ..100, ..])
                .mapv_inplace(|value| value + burst * (rng.f32() - 0.5));
            write_as(&scratch, &format!("{run}-data/{n}.npy"), &(signal * unit + offset), "x");
        }
        scratch.run(&format!("train {run}-data --out {run} --filters 4 --filter-size 32"));
        assert!(matched(&scratch, run, &truth) > 0.95, "{run}: {}", matched(&scratch, run, &truth));
        assert_eq!(scratch.json(&format!("{run}/run.json"))["settings"]["highpass"], 1024.0);
    }
    let warnings = |dictionary: &str| {
        scratch
            .run(&format!("encode {dictionary} counts-data/0.npy --iterations 2 --out codes.npz"))
            .stderr
    };
    assert!(!warnings("counts").contains("warning"));
    let bare = warnings("counts/dictionary.npy");
    assert!(bare.contains("--highpass 1024") && !bare.contains("warning"), "{bare}");
}

#[test]
fn balanced_channels_are_all_learned_and_come_back_in_their_own_units() {
    let (scratch, truth) =
        (Scratch::new(), Dictionary::random(Shape::new(2, 1, 16, 3).unwrap(), 2));
    let units = ndarray::arr1(&[1e-5, 1e-3, 5.0]);
    (0..20).for_each(|n| {
        write_as(&scratch, &format!("s/{n}.npy"), &(planted(&truth, n) * &units), "xc")
    });
    let flags = "s --axes xc --filters 4 --filter-size 32";
    scratch.run(&format!("train {flags} --out plain --samples 8 --plain"));
    assert!(scratch.json("plain/run.json")["settings"]["channel_scales"].is_null());
    for samples in [30, 200] {
        assert!(
            !scratch
                .run(&format!("train {flags} --out run --samples {samples}"))
                .stderr
                .contains("warning")
        );
    }
    assert!(matched(&scratch, "run", &truth) > 0.95, "{}", matched(&scratch, "run", &truth));
    let coordinator = Coordinator::start(&scratch, &format!("{flags} --out cluster --samples 200"));
    let worker = coordinator.worker("");
    coordinator.finish([worker]);
    assert_eq!(scratch.dictionary("cluster"), scratch.dictionary("run"));

    scratch.run("encode run s/0.npy --axes xc --lambda-ratio 0.01 --out codes.npz");
    // The codes bring their scales, so the bare dictionary decodes them too.
    for dictionary in ["run", "run/dictionary.npy"] {
        scratch.run(&format!("decode {dictionary} codes.npz --out back.npy"));
        let error = (scratch.image("back.npy") - scratch.image("s/0.npy")) / &units;
        assert!(error.iter().all(|error| error.abs() < 0.05));
    }
    scratch.run("train s --axes xc --init run --out next --samples 4");
    let scales =
        |run: &str| scratch.json(&format!("{run}/run.json"))["settings"]["channel_scales"].clone();
    assert!(scales("next").is_array() && scales("next") == scales("run"));
}

#[test]
fn a_filter_may_be_thousands_of_values_long() {
    let scratch = Scratch::new();
    let wave = Array3::from_shape_fn((1, 9000, 1), |(_, j, _)| (j as f32 * j as f32 / 1e5).sin());
    scratch.write_floats("wave.npy", &wave);
    scratch.run("train wave.npy --out run --filters 2 --filter-size 2500 --samples 8");
    scratch.run("encode run wave.npy --out codes.npz --boundary open --iterations 4");
    scratch.run("decode run codes.npz --out back.npy");
    assert_eq!(scratch.image("back.npy").dim(), wave.dim());
    scratch.refuses("train wave.npy --out long --filter-size 1x65536", 2, &["65535"]);
}
