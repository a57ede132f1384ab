//! Checkpoints: stopping, resuming, extending, and refusing.

use ndarray::Array3;

use crate::support::{Coordinator, Kind, SMALL, Scratch, eventually, under_both_kinds};

under_both_kinds!(
    #[cfg_attr(windows, ignore = "needs the signals of Unix")]
    a_signal_leaves_a_checkpoint_from_which_the_same_bytes_follow,
    extending_a_run_equals_asking_for_more_at_the_start,
    a_damaged_checkpoint_falls_back_to_the_one_before,
    changed_settings_are_named_and_nothing_is_overwritten,
    checkpoints_are_written_by_time,
);

fn train(kind: Kind, samples: u64) -> String {
    format!("train data --out run {SMALL} {kind} --forget 3 --samples {samples}")
}

fn straight(kind: Kind, scratch: &Scratch, samples: u64) -> Vec<u8> {
    scratch.local(&format!("{SMALL} {kind} --forget 3 --samples {samples}"))
}

fn a_signal_leaves_a_checkpoint_from_which_the_same_bytes_follow(kind: Kind) {
    for (signal, code) in [("INT", 130), ("TERM", 143)] {
        let scratch = Scratch::new();
        let mut process = scratch.spawn(&format!("{} --log-level debug", train(kind, 1_000_000)));
        process.logs("step done samples=4 ");
        process.signal(signal);
        process.exits(code);
        let record = scratch.json("run/run.json");
        let done = record["samples"].as_u64().unwrap();
        assert!(record["state"] == "stopped" && done >= 4);
        assert!(
            scratch.run(&train(kind, done + 50)).stderr.contains(&format!("at {done} samples"))
        );
        assert!(scratch.dictionary("run") == straight(kind, &scratch, done + 50));
    }
}

fn extending_a_run_equals_asking_for_more_at_the_start(kind: Kind) {
    let scratch = Scratch::new();
    let expected = straight(kind, &scratch, 150);
    for samples in [7, 50, 51, 97, 97, 150] {
        scratch.run(&train(kind, samples));
        scratch.write(&format!("data/notes-{samples}.txt"), "no image");
        assert_eq!(scratch.json("run/run.json")["samples"], samples);
    }
    assert!(scratch.dictionary("run") == expected);
    assert_eq!([".ckpt", ".txt"].map(|suffix| scratch.checkpoints("run", suffix).len()), [3, 1]);
}

fn a_damaged_checkpoint_falls_back_to_the_one_before(kind: Kind) {
    let scratch = Scratch::new();
    scratch.run(&train(kind, 60));
    let newest = scratch.checkpoints("run", ".ckpt").pop().unwrap();
    scratch.write(&newest, &scratch.read(&newest)[..500]);
    assert!(scratch.run(&train(kind, 80)).stderr.contains("is damaged"));
    assert!(scratch.dictionary("run") == straight(kind, &scratch, 80));

    scratch.checkpoints("run", ".ckpt").iter().for_each(|name| scratch.write(name, ""));
    scratch.refuses(&train(kind, 90), 2, &["no checkpoint is intact", "--init"]);
}

fn changed_settings_are_named_and_nothing_is_overwritten(kind: Kind) {
    let scratch = Scratch::new();
    scratch.run(&train(kind, 20));
    let contents = || {
        let names = scratch
            .checkpoints("run", "")
            .into_iter()
            .chain(["run/run.json".into(), "run/dictionary.npy".into()]);
        names.map(|name| scratch.read(&name)).collect::<Vec<_>>()
    };
    let before = contents();
    scratch.refuses(
        &format!("{} --lambda 0.2 --seed 4", train(kind, 30)),
        2,
        &["--lambda was 0.1 and is now 0.2", "--seed was 0"],
    );
    scratch.refuses(&train(kind, 30).replace("data", "data/1.png"), 2, &["DATA was"]);
    scratch.refuses(&train(kind, 10), 2, &["20 samples already"]);
    assert!(contents() == before);
    std::fs::remove_dir_all(scratch.path("run/checkpoints")).unwrap();
    scratch.refuses(&train(kind, 30), 2, &["a dictionary but no checkpoints"]);
}

fn checkpoints_are_written_by_time(kind: Kind) {
    let scratch = Scratch::new();
    let process = scratch.spawn(&format!("{} --checkpoint-every 10ms", train(kind, 1_000_000)));
    eventually("a dictionary", || scratch.path("run/dictionary.npy").exists().then_some(()));
    process.kill();
}

#[test]
fn a_run_keeps_any_lag_when_it_is_resumed_without_the_flag() {
    for lag in [0, 1, 2] {
        let scratch = Scratch::new();
        scratch.run(&format!("train data --out run {SMALL} --samples 6 --lag {lag}"));
        scratch.run(&format!("train data --out run {SMALL} --samples 12"));
        assert!(
            scratch.dictionary("run")
                == scratch.local(&format!("{SMALL} --samples 12 --lag {lag}"))
        );
        let changed = format!("train data --out run {SMALL} --samples 20 --lag 3");
        scratch.refuses(&changed, 2, &[&format!("--lag was {lag} and is now 3")]);
    }
}

#[test]
#[cfg_attr(windows, ignore = "needs the signals of Unix")]
fn a_signal_does_not_wait_for_the_test_images() {
    let (scratch, mut rng) = (Scratch::new(), fastrand::Rng::with_seed(0));
    scratch.write_floats("large.npy", &Array3::from_shape_fn((1000, 1000, 1), |_| rng.f32()));
    // It listens once the run is open, and scoring is then the next thing that it does.
    let flags = "data --out run --lambda 0.001 --test large.npy";
    let mut process = Coordinator::start(&scratch, flags).process;
    process.signal("INT");
    assert!(process.exits(130).stderr.contains("--test was not scored"));
    let record = scratch.json("run/run.json");
    assert!(record["state"] == "stopped" && record["initial"]["test_functional"].is_null());
}

#[test]
fn a_run_in_colour_resumes_with_either_flag_and_not_without() {
    for (first, then) in [("--color", "--channels 3"), ("--channels 3", "--color")] {
        let (scratch, call) = (Scratch::new(), format!("train data --out run {SMALL} --samples"));
        scratch.run(&format!("{call} 4 {first}"));
        scratch.run(&format!("{call} 8 {then}"));
        scratch.refuses(&format!("{call} 12"), 2, &["--color was true"]);
    }
}
