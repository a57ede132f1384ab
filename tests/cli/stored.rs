//! What a release has written opens in every later one. `tests/stored` has a folder for each format
//! version, which is never regenerated.

use std::fmt::Display;
use std::path::Path;

use ocdl::{Boundary, ChannelScales, Model, ModelSettings, Simd};

use crate::support::{Cloud, Scratch, png};

/// A scratch folder with a copy of what `format` stored, and the store that its run reads.
fn stored(format: impl Display) -> (Scratch, Cloud) {
    let mut scratch = Scratch::new();
    let stored =
        Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/stored/format-{format}"));
    scratch.copy(&stored, ".");
    let s3 = Cloud::s3(&mut scratch);
    (scratch, s3)
}

const CALL: &str = "train s3://data --out run --filters 3 --filter-size 2x3";

/// Repeats the command that stored a run of `samples`, and then extends it from the end of its last
/// whole step.
fn assert_resumes(scratch: &Scratch, samples: u64, whole: u64) {
    scratch.run("eval run data");
    let before = scratch.dictionary("run");
    scratch.run(&format!("{CALL} --samples {samples}"));
    assert!(scratch.dictionary("run") == before);
    let log = scratch.run(&format!("{CALL} --samples {}", samples + 18)).stderr;
    assert!(log.contains(&format!("at {whole} samples")), "{log}");
    assert_eq!(scratch.json("run/run.json")["samples"], samples + 18);
}

#[test]
fn format_1_runs_resume_and_its_codes_decode() {
    let (scratch, _s3) = stored(1);
    scratch.run("decode run codes.npz --out decoded.npy");
    let error = scratch.image("decoded.npy") - scratch.image("expected.npy");
    assert!(error.iter().all(|e| e.abs() < 1e-6));
    assert_resumes(&scratch, 12, 12);
}

#[test]
fn a_format_1_run_keeps_its_schedule_and_statistics() {
    let (scratch, _s3) = stored(1);
    let changed = format!("{CALL} --samples 30 --statistics diagonal");
    scratch.refuses(&changed, 2, &["--statistics was full and is now diagonal"]);
    for (samples, flags) in [(20, ""), (25, "--lag 1 --batch auto"), (30, "")] {
        scratch.run(&format!("{CALL} --samples {samples} {flags}"));
    }
    let record = scratch.json("run/run.json");
    assert_eq!([&record["steps"], &record["settings"]["lag"]], [30, 1]);
    assert_eq!(
        [&record["settings"]["statistics"], &record["settings"]["outliers"]],
        ["full", "keep"]
    );
}

#[test]
fn later_runs_resume_with_their_own_rule_for_outliers() {
    for (format, rule) in [(2, "keep"), (3, "damp"), (4, "damp")] {
        let (scratch, _s3) = stored(format);
        assert_resumes(&scratch, 60, 57);
        assert_eq!(scratch.json("run/run.json")["settings"]["outliers"], rule);
    }
}

/// Each was stopped about halfway, and `expected.npy` is what the release that began it ends with.
#[test]
fn stopped_runs_end_as_their_own_release_ends_them() {
    for (data, flags) in [
        ("archive", "--scales 2:2,3:1 --zero-mean"),
        ("stack", "--axes nyx --filters 3 --filter-size 3 --lag 2 --nonnegative"),
        (
            "signals",
            "--filters 3 --filter-size 6 --balance-channels --region 256 --regions-per-image 2",
        ),
        ("arrays", "--filters 3 --filter-size 3 --color"),
    ] {
        let (scratch, _s3) = stored(format!("3-{data}"));
        if data == "signals" {
            // One that is read in pieces is too large to keep. The header states no length.
            let short = scratch.read("b/short.wav");
            scratch.write("b/long.wav", [&short[..44], &short[44..].repeat(600)].concat());
        }
        let stopped_at = format!("at {} samples", scratch.json("run/run.json")["samples"]);
        let log = scratch.run(&format!("train b --out run --samples 120 {flags}")).stderr;
        assert!(log.contains(&stopped_at) && !log.contains("skipped"), "{log}");
        let files = ["run/dictionary.npy", "expected.npy"].map(|name| scratch.read(name));
        let [found, expected] = files.map(|file| Model::from_file(file).unwrap());
        let error = found.dictionary().to_array() - expected.dictionary().to_array();
        // Other kinds of machine round differently.
        let is_alike = cfg!(target_os = "linux") && Simd::best().class() == "avx2";
        let allowed = if is_alike { 0.0 } else { 1e-3 };
        assert!(error.iter().all(|error| error.abs() <= allowed), "{data}: {error}");
    }
}

#[test]
fn a_stored_run_notices_a_changed_file_and_takes_in_an_added_one() {
    for format in 3..=4 {
        let (scratch, _s3) = stored(format);
        scratch.write("data/3.png", png(4));
        scratch.refuses(&format!("{CALL} --samples 70"), 2, &["3.png has changed"]);
        scratch.write("data/3.png", png(3));
        scratch.write("data/later.png", png(10));
        let log = scratch.run(&format!("{CALL} --samples 70")).stderr;
        assert!(log.contains("taking in 1 files") && !log.contains("damaged"), "{log}");
    }
}

#[test]
fn format_4_codes_of_a_stack_decode_with_their_type_alpha_and_tags() {
    let (scratch, _s3) = stored(4);
    scratch.run("decode run stack.npz --out decoded.tif");
    assert!(scratch.read("decoded.tif") == scratch.read("stack.tif"));
}

#[test]
fn a_folder_of_results_knows_that_its_inputs_were_others() {
    let (scratch, _s3) = stored(4);
    scratch.copy(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stored/results-2"), "codes");
    let log = scratch.run("encode run s3://data --out codes --iterations 1").stderr;
    assert!(log.contains("3 results are outdated") && log.contains("10 written"), "{log}");
}

#[test]
fn saved_models_open_with_their_settings() {
    for (version, scales) in [(1, None), (2, Some(&[0.25, 1.0, 8.0][..]))] {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stored");
        let file = std::fs::read(folder.join(format!("model-{version}/model.npz"))).unwrap();
        let model = Model::from_file(file.clone()).unwrap();
        let ModelSettings { reading, highpass, channel_scales, coding, .. } = &model.settings;
        assert_eq!((coding.lambda, *highpass, reading.white_level), (0.07, 3.0, Some(4095.0)));
        assert_eq!((coding.boundary, coding.nonnegative), (Boundary::Open, true));
        assert_eq!(channel_scales.as_ref().map(ChannelScales::values), scales);
        assert!(model.to_file() == file);
    }
}

#[test]
fn a_saved_model_and_a_run_keep_what_their_survey_found() {
    let (scratch, _s3) = stored("4-survey");
    let flags = "--filters 2 --filter-size 32ms --rate 1000 --samples 30";
    let log = scratch.run(&format!("train b --out run {flags}")).stderr;
    assert!(log.contains("at 12 samples"), "{log}");

    let saved = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stored/model-3/model.npz");
    let file = std::fs::read(saved).unwrap();
    let model = Model::from_file(file.clone()).unwrap();
    let resumed = ocdl::Engine::new()
        .unwrap()
        .load(&scratch.path("run").to_str().unwrap().parse().unwrap(), ());
    for settings in [&model.settings, &resumed.unwrap().settings] {
        assert_eq!((settings.reading.rate, settings.reading.plain), (Some(1000.0), false));
        assert_eq!((settings.axes, settings.hum_text()), ("xc".parse().ok(), "at 50.0 Hz".into()));
        assert!(
            settings.channel_scales.is_some()
                && settings.coding.lambda == model.settings.coding.lambda
        );
    }
    assert!(model.to_file() == file);
}

#[test]
fn a_run_of_patterns_goes_on_and_its_saved_model_finds_the_same_events() {
    let (scratch, _s3) = stored("4-patterns");
    let log = scratch.run("train b --out run --patterns --filter-size 40 --samples 40").stderr;
    assert!(log.contains("at 4 samples") && log.contains("2 patterns with 46 events"), "{log}");
    let places = |name: &str| {
        let table = String::from_utf8(scratch.read(name)).unwrap();
        table.lines().map(|row| row.split(',').take(3).collect()).collect::<Vec<String>>()
    };
    scratch.copy(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stored/model-3-patterns"), ".");
    for model in ["run", "model.npz"] {
        scratch.run(&format!("find {model} b --out {model}.csv"));
        assert_eq!(places(&format!("{model}.csv")), places("events.csv"));
    }
}

#[test]
fn a_run_of_low_rank_goes_on_at_that_rank() {
    let (scratch, _s3) = stored("4-rank");
    let call = "train b --out run --axes xc --filters 2 --filter-size 8 --samples 30";
    scratch.refuses(call, 2, &["--rank was 1"]);
    let log = scratch.run(&format!("{call} --rank 1")).stderr;
    assert!(log.contains("at 12 samples"), "{log}");
    let model = Model::from_file(scratch.read("run/dictionary.npy")).unwrap();
    for factors in model.dictionary().factors(1) {
        let energy: f32 = factors[0].waveform.iter().map(|value| value * value).sum();
        assert!((energy - 1.0).abs() < 1e-5, "{energy}");
    }
}

#[test]
fn a_run_on_datasets_goes_on_and_codes_give_back_their_files() {
    let (scratch, _s3) = stored("4-datasets");
    let log =
        scratch.run("train b --out run --axes ncx --filters 2 --filter-size 8 --lambda-ratio 0.2 --samples 30").stderr;
    assert!(log.contains("at 12 samples") && !log.contains("skipped"), "{log}");
    let [model, named] =
        ["model.npz", "named.npz"].map(|file| Model::from_file(scratch.read(file)).unwrap());
    assert_eq!(model.settings.reading.rate, Some(100.5));
    assert_eq!(named.settings.channel_names, ["C3"]);
    scratch.run("train b --out new --axes ncx --filters 2 --filter-size 8 --samples 4");
    let record = ocdl_settings::RunSettings::of_record(&scratch.read("new/run.json")).unwrap();
    assert_eq!(record.model.channel_names, ["C3", "C4"]);
    for name in ["a.edf", "a.csv", "a.fits", "a.flac"] {
        scratch.run(&format!("decode unit.npy {name}.npz --out decoded-{name}"));
        let [own, decoded] = [name.into(), format!("decoded-{name}")]
            .map(|file| scratch.run(&format!("inspect {file} --json")).stdout.replace(&file, ""));
        assert_eq!(own, decoded);
    }
}

#[test]
fn a_folder_of_results_goes_on_with_the_same_shards_and_names() {
    let (scratch, _s3) = stored(2);
    let begun = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stored/results-1");
    scratch.copy(&begun, "codes");
    let (before, call) =
        (scratch.files("codes"), "encode run s3://data --out codes --iterations 1");
    let log = scratch.run(&format!("{call} --shard 0/3")).stderr;
    assert!(log.contains(&format!(" 0 written, {} already there", before.len())), "{log}");
    scratch.run(call);
    let after = scratch.files("codes");
    assert!(after.len() == 10 && before.iter().all(|(name, bytes)| after[name] == *bytes));
}
