//! Checkpoints: stopping, resuming, extending, and refusing.

use crate::support::{SMALL, Scratch, eventually, png};

fn train(samples: u64) -> String {
    format!("train data --out run {SMALL} --forget 3 --samples {samples}")
}

fn straight(scratch: &Scratch, samples: u64) -> Vec<u8> {
    scratch.local(&format!("{SMALL} --forget 3 --samples {samples}"))
}

#[test]
fn a_signal_leaves_a_checkpoint_from_which_the_same_bytes_follow() {
    for (signal, code) in [("INT", 130), ("TERM", 143)] {
        let scratch = Scratch::new();
        let mut process = scratch.spawn(&format!("{} --log-level debug", train(1_000_000)));
        process.logs("step done samples=5 ");
        process.signal(signal);
        process.exits(code);
        let record = scratch.json("run/run.json");
        let done = record["samples"].as_u64().unwrap();
        assert!(record["state"] == "stopped" && done >= 5);
        assert!(scratch.run(&train(done + 50)).stderr.contains(&format!("at {done} samples")));
        assert!(scratch.dictionary("run") == straight(&scratch, done + 50));
    }
}

#[test]
fn extending_a_run_equals_asking_for_more_at_the_start_whatever_was_added_since() {
    let scratch = Scratch::new();
    let expected = straight(&scratch, 150);
    for samples in [7, 50, 51, 97, 97, 150] {
        scratch.run(&train(samples));
        scratch.write(&format!("data/later-{samples}.png"), png(samples));
        assert_eq!(scratch.json("run/run.json")["samples"], samples);
    }
    assert!(scratch.dictionary("run") == expected);
    assert_eq!([".ckpt", ".txt"].map(|suffix| scratch.checkpoints("run", suffix).len()), [3, 1]);
}

#[test]
fn a_damaged_checkpoint_falls_back_to_the_one_before() {
    let scratch = Scratch::new();
    scratch.run(&train(60));
    let newest = scratch.checkpoints("run", ".ckpt").pop().unwrap();
    scratch.write(&newest, &scratch.read(&newest)[..500]);
    assert!(scratch.run(&train(80)).stderr.contains("is damaged"));
    assert!(scratch.dictionary("run") == straight(&scratch, 80));

    scratch.checkpoints("run", ".ckpt").iter().for_each(|name| scratch.write(name, ""));
    scratch.refuses(&train(90), 2, &["no checkpoint is intact", "--init"]);
}

#[test]
fn changed_settings_are_named_and_nothing_is_overwritten() {
    let scratch = Scratch::new();
    scratch.run(&train(20));
    let contents = || {
        let names = scratch
            .checkpoints("run", "")
            .into_iter()
            .chain(["run/run.json".into(), "run/dictionary.npy".into()]);
        names.map(|name| scratch.read(&name)).collect::<Vec<_>>()
    };
    let before = contents();
    scratch.refuses(
        &format!("{} --lambda 0.2 --seed 4", train(30)),
        2,
        &["--lambda was 0.1 and is now 0.2", "--seed was 0"],
    );
    scratch.refuses(&train(30).replace("data", "data/1.png"), 2, &["DATA was"]);
    scratch.refuses(&train(10), 2, &["20 samples already"]);
    assert!(contents() == before);
    std::fs::remove_dir_all(scratch.path("run/checkpoints")).unwrap();
    scratch.refuses(&train(30), 2, &["a dictionary but no checkpoints"]);
}

#[test]
fn checkpoints_are_written_by_time() {
    let scratch = Scratch::new();
    let process = scratch.spawn(&format!("{} --checkpoint-every 10ms", train(1_000_000)));
    eventually("a dictionary", || scratch.path("run/dictionary.npy").exists().then_some(()));
    process.kill();
}

#[test]
fn an_image_deleted_since_the_listing_is_skipped() {
    let scratch = Scratch::new();
    scratch.run(&train(1));
    std::fs::remove_file(scratch.path("data/4.png")).unwrap();
    scratch.run(&train(30));
    assert_eq!(scratch.json_lines("run/skipped.jsonl")[0]["key"], "4.png");
}
