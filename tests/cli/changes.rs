//! Resuming on a corpus that is no longer what it was.

use std::fs;

use crate::support::{Cloud, SMALL, Scratch, picture, png, tar_of};

/// More files than a fingerprint has, all of one size.
fn alike() -> Scratch {
    let scratch = Scratch::new();
    fs::remove_dir_all(scratch.path("data")).unwrap();
    fs::create_dir(scratch.path("data")).unwrap();
    (0..70).for_each(|seed| draw(&scratch, seed, seed));
    scratch
}

fn draw(scratch: &Scratch, number: u64, seed: u64) {
    picture(seed, 24, 24).save(scratch.path(&format!("data/{number:02}.bmp"))).unwrap();
}

fn train(samples: u64) -> String {
    format!("train data --out run {SMALL} --samples {samples}")
}

#[test]
fn a_changed_or_removed_file_is_refused_until_it_is_back() {
    for more in ["", "--manifest keys.txt"] {
        let scratch = alike();
        scratch.write("keys.txt", (0..70).map(|n| format!("{n:02}.bmp\n")).collect::<String>());
        let call = |samples| format!("{} {more}", train(samples));
        scratch.run(&call(20));
        let before = scratch.files("run");
        draw(&scratch, 1, 99);
        for samples in [20, 40] {
            scratch.refuses(&call(samples), 2, &["01.bmp has changed", "put back", "--init"]);
        }
        fs::remove_file(scratch.path("data/01.bmp")).unwrap();
        scratch.refuses(&call(40), 2, &["01.bmp is gone", "--allow-missing", "--init"]);
        assert!(scratch.files("run") == before);
        draw(&scratch, 1, 1);
        scratch.run(&call(40));
        assert!(scratch.dictionary("run") == scratch.local(&format!("{SMALL} --samples 40")));
        assert_eq!(scratch.checkpoints("run", ".bin").len(), 1);
    }
}

#[test]
fn a_bucket_shows_a_change_too_and_a_copy_of_all_is_none() {
    let mut scratch = alike();
    let _s3 = Cloud::s3(&mut scratch);
    let call = |samples| train(samples).replace("data", "s3://data");
    let age = |number: u64, days: u64| {
        let file =
            fs::File::options().write(true).open(scratch.path(&format!("data/{number:02}.bmp")));
        let time = std::time::UNIX_EPOCH + std::time::Duration::from_secs(days * 86_400);
        file.unwrap().set_modified(time).unwrap();
    };
    scratch.run(&call(20));
    (0..70).for_each(|number| age(number, 1));
    scratch.run(&call(30));
    draw(&scratch, 1, 99);
    scratch.refuses(&call(40), 2, &["s3://data/01.bmp has changed"]);
}

#[test]
fn extending_a_finished_run_takes_in_the_files_that_were_added() {
    let scratch = Scratch::new();
    scratch.run(&train(25));
    scratch.run("denoise run data --sigma 0.1 --out data/clean");
    scratch.write("data/later.png", png(10));
    scratch.write("data/later.tar", tar_of(0..3));
    scratch.write("data/broken.png", "no image");
    let before = scratch.files("run");
    assert!(scratch.run(&train(25)).stderr.contains("3 files have been added"));
    assert!(scratch.dictionary("run") == before["dictionary.npy"]);
    scratch.copy(&scratch.path("run"), "twin");

    // One epoch of the new corpus begins there, so each file is visited.
    assert!(scratch.run(&train(40)).stderr.contains("taking in 3 files"));
    assert_eq!(scratch.json("run/run.json")["images"], 15);
    assert_eq!(scratch.json_lines("run/skipped.jsonl")[0]["key"], "broken.png");
    assert!(!scratch.run(&train(70)).stderr.contains("taking in"));
    scratch.run(&train(70).replace("run", "twin"));
    assert!(scratch.dictionary("run") == scratch.dictionary("twin"));
}

#[test]
fn a_run_that_was_cut_off_keeps_its_files_until_it_has_finished() {
    let scratch = Scratch::new();
    let mut process = scratch.spawn(&format!("{} --checkpoint-every 10ms", train(1_000_000)));
    crate::support::eventually("a record", || scratch.path("run/run.json").exists().then_some(()));
    process.logs("learning");
    process.kill();
    let samples = scratch.json("run/run.json")["samples"].as_u64().unwrap() + 2000;
    let expected = scratch.local(&format!("{SMALL} --samples {samples}"));
    scratch.write("data/later.png", png(10));
    scratch.run(&train(samples));
    assert!(scratch.dictionary("run") == expected);
}

#[test]
fn files_that_were_skipped_may_be_mended_or_removed() {
    let scratch = Scratch::new();
    scratch.write("data/4.png", "broken");
    scratch.write("data/junk.png", "broken");
    scratch.write("data/cut.tar", &tar_of(0..4)[..3000]);
    scratch.run(&train(40));
    assert_eq!(scratch.json("run/run.json")["skipped"], 3);
    scratch.write("data/4.png", png(4));
    scratch.write("data/cut.tar", tar_of(0..4));
    fs::remove_file(scratch.path("data/junk.png")).unwrap();
    scratch.run(&format!("{} --strict", train(80)));
    let record = scratch.json("run/run.json");
    assert_eq!([&record["skipped"], &record["images"]], [0, 14]);
    scratch.write("data/4.png", png(5));
    scratch.refuses(&train(90), 2, &["4.png has changed"]);
}

#[test]
fn so_may_all_those_that_a_strict_run_has_yet_to_reach() {
    let scratch = alike();
    let call = format!("{} --strict --checkpoint-every 1ms", train(100));
    let expected = scratch.local(&format!("{SMALL} --samples 100"));
    [20, 50].into_iter().for_each(|n| scratch.write(&format!("data/{n}.bmp"), "broken"));
    scratch.refuses(&call, 1, &["--strict"]);
    let done = scratch.json("run/run.json")["samples"].as_u64().unwrap();
    [20, 50].into_iter().for_each(|number| draw(&scratch, number, number));
    assert!(done > 0 && scratch.run(&call).stderr.contains(&format!("at {done} samples")));
    assert!(scratch.dictionary("run") == expected);
}
