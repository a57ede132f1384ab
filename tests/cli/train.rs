//! Training in one process.

use ndarray::Array3;
use ocdl_data::decode_dictionary;

use crate::support::{IMAGES, SMALL, Scratch, json_lines};

#[test]
fn training_lowers_the_test_functional_and_fills_the_run_folder() {
    let scratch = Scratch::new();
    let finished = scratch.run(&format!("train data --out run {SMALL} --test data/0.png"));
    assert!(finished.stdout.trim().ends_with("run/dictionary.npy"));
    let record = scratch.json("run/run.json");
    assert_eq!([&record["samples"], &record["skipped"], &record["format_version"]], [400, 0, 4]);
    assert!(
        scratch.read("run/skipped.jsonl").is_empty()
            && scratch.read("run/report.html").len() > 1000
    );
    assert_eq!(scratch.image("run/dictionary.png").dim().2, 1);
    let is_unit = |filter: &[f32]| (filter.iter().map(|v| v * v).sum::<f32>() - 1.0).abs() < 1e-5;
    assert!(
        decode_dictionary(scratch.dictionary("run").into(), None).unwrap().filters().all(is_unit)
    );

    scratch.run(&format!("train data --out brief {SMALL} --samples 1"));
    let score = |run| {
        json_lines(&scratch.run(&format!("eval {run} data/0.png --json")).stdout)[0]["functional"]
            .as_f64()
            .unwrap()
    };
    let last = scratch.json_lines("run/metrics.jsonl").pop().unwrap();
    assert_eq!(last["test_functional"].as_f64().unwrap(), score("run"));
    assert!(score("run") < 0.85 * score("brief"));
}

#[test]
fn the_bytes_depend_on_the_seed_and_not_on_the_threads() {
    let scratch = Scratch::new();
    let schedules = [
        "--forget 4 --region 20",
        "--forget 5 --batch 1 --lag 0",
        "--forget inf --batch 10 --lag 0",
        "--solver admm --batch 9 --region 16 --regions-per-image 1",
        "--color --boundary open --lag 3 --zero-mean",
        "--filter-size 1x9 --nonnegative --highpass 0",
    ];
    for (flags, kind) in schedules.iter().flat_map(|flags| [(flags, "full"), (flags, "diagonal")]) {
        let flags = format!("{SMALL} --samples 40 {flags} --statistics {kind}");
        let learn = |more| scratch.local(&format!("{flags} {more}"));
        let one = learn("--threads 1");
        assert!(one == learn("--threads 3") && one != learn("--seed 1"), "{flags}");
    }
}

#[test]
fn statistics_are_full_with_a_lag_and_diagonal_without() {
    let scratch = Scratch::new();
    for (flags, schedule, statistics) in [
        ("", "wide", "diagonal"),
        ("--batch 1", "wide", "diagonal"),
        ("--statistics full", "wide", "full"),
        ("--lag 1", "narrow", "full"),
        ("--forget 5 --batch 1 --lag 0", "narrow", "full"),
        ("--lag 0 --statistics diagonal", "narrow", "diagonal"),
    ] {
        let run = format!("{schedule}-{statistics}-{}", flags.len());
        scratch.run(&format!("train data --out {run} {SMALL} --samples 2 {flags}"));
        let settings = &scratch.json(&format!("{run}/run.json"))["settings"];
        assert_eq!([&settings["schedule"], &settings["statistics"]], [schedule, statistics]);
    }
}

#[test]
fn constraints_hold_in_the_learned_filters() {
    let scratch = Scratch::new();
    let learn = |flags| {
        decode_dictionary(scratch.local(&format!("{SMALL} --samples 40 {flags}")).into(), None)
            .unwrap()
    };
    assert!(learn("--zero-mean").filters().all(|filter| filter.iter().sum::<f32>().abs() < 1e-5));
    assert!(learn("--nonnegative").values().iter().all(|&value| value >= 0.0));
}

#[test]
fn too_large_a_lambda_is_answered_with_one_that_works() {
    let scratch = Scratch::new();
    let call = format!("train data --out run {SMALL} --samples 30");
    let log = scratch.spawn(&format!("{call} --lambda 50")).exits(2).stderr;
    assert!(!scratch.path("run/dictionary.npy").exists());
    scratch.run(&format!("{call} {}", log.split_once("; try ").expect(&log).1));
}

#[test]
fn flat_images_give_no_dictionary() {
    let scratch = Scratch::new();
    scratch.write_floats("flat/grey.npy", &Array3::from_elem((20, 20, 1), 0.5));
    scratch.refuses("train flat --out run --samples 5", 1, &["flat"]);
    assert!(!scratch.path("run/dictionary.npy").exists());
}

#[test]
fn an_initial_run_gives_the_shape_and_the_highpass() {
    let scratch = Scratch::new();
    scratch.run(&format!("train data --out first {SMALL} --samples 5 --highpass 2"));
    scratch.run("train data --out second --init first --epochs 2");
    let record = scratch.json("second/run.json");
    assert_eq!([&record["settings"]["filters"], &record["samples"]], [6, 2 * IMAGES]);
    assert_eq!(record["settings"]["highpass"], 2.0);
    scratch.refuses(
        "train data --out third --init first --filters 7",
        2,
        &["--init is 5x5x6", "5x5x7"],
    );
}

#[test]
fn json_logs_have_spans_for_steps_and_tasks() {
    let log = Scratch::new()
        .run(&format!("train data --out run {SMALL} --samples 6 --log-format json"))
        .stderr;
    let count =
        |name: &str| json_lines(&log).iter().filter(|line| line["span"]["name"] == name).count();
    assert_eq!([count("step"), count("task")], [2, 6]);
}

#[test]
fn filters_of_several_sizes_keep_them_across_a_resume() {
    let (scratch, flags) = (Scratch::new(), "--scales 3:2,2x6:1,6:3 --zero-mean");
    scratch.run(&format!("train data --out run {flags} --samples 12"));
    scratch.run(&format!("train data --out run {flags} --samples 40"));
    assert_eq!(scratch.dictionary("run"), scratch.local(&format!("{flags} --samples 40")));
    let filters =
        ocdl_data::decode_dictionary(scratch.dictionary("run").into(), None).unwrap().to_array();
    let sizes = [(3, 3), (3, 3), (2, 6), (6, 6), (6, 6), (6, 6)];
    for ((i, j, _, m), &value) in filters.indexed_iter() {
        assert_eq!(value != 0.0, i < sizes[m].0 && j < sizes[m].1);
    }
    scratch.refuses("train data --out new --scales 3:2 --init run", 2, &["--scales"]);
    scratch.refuses("train data --out new --scales 1:2,3:1 --zero-mean", 2, &["--scales"]);
}
