//! Files that go missing or are not what they should be, and when that may cost a sample.

use std::fs;
use std::io::{Cursor, Write};

use image::{GrayImage, Luma};
use ocdl_math::{Dictionary, Shape};

use crate::support::{Coordinator, IMAGES, SMALL, Scratch, png};

fn rename(scratch: &Scratch, from: &str, to: &str) {
    fs::rename(scratch.path(from), scratch.path(to)).unwrap();
}

fn last_line(log: &str) -> &str {
    log.lines().next_back().unwrap()
}

/// Takes `name` away once the corpus is listed, and brings it back when the run has logged `notice`.
fn assert_waits_for(scratch: &Scratch, name: &str, more_flags: &str, notice: &str) {
    let flags = format!("{SMALL} --samples 120");
    let mut coordinator =
        Coordinator::start(scratch, &format!("data --out run {flags} {more_flags}"));
    rename(scratch, name, "away");
    let worker = coordinator.worker("");
    coordinator.process.logs(notice);
    rename(scratch, "away", name);
    coordinator.finish([worker]);
    assert_eq!(scratch.json("run/run.json")["skipped_samples"], 0);
    assert!(scratch.dictionary("run") == scratch.local(&flags));
}

#[test]
fn a_file_that_vanishes_for_a_moment_is_waited_for() {
    assert_waits_for(&Scratch::new(), "data/4.png", "", "it is skipped if it stays away");
    assert_waits_for(&Scratch::new(), "data/4.png", "--strict", "--strict waits");
}

#[test]
fn a_file_that_is_away_while_the_data_is_surveyed_does_not_change_lambda() {
    let scratch = Scratch::new();
    scratch.write_floats("data/loud.npy", &(scratch.image("data/0.png") * 2.0));
    scratch.write("keys.txt", "0.png\n1.png\n2.png\n3.png\n4.png\nloud.npy");
    let flags = format!("{SMALL} --samples 12 --manifest keys.txt --lambda-ratio 0.05");
    rename(&scratch, "data/loud.npy", "away");
    let mut run = scratch.spawn(&format!("train data --out run {flags}"));
    run.logs("it is skipped if it stays away");
    rename(&scratch, "away", "data/loud.npy");
    run.exits(0);
    assert!(scratch.dictionary("run") == scratch.local(&flags));
}

#[test]
fn a_folder_that_vanishes_is_an_outage_whether_it_is_half_of_the_corpus_or_a_tenth() {
    for others in [0, 80] {
        let scratch = Scratch::new();
        (0..10).for_each(|seed| scratch.write(&format!("data/more/{seed}.png"), png(seed)));
        (0..others).for_each(|seed| scratch.write(&format!("data/rest/{seed}.png"), png(seed)));
        assert_waits_for(&scratch, "data/more", "", "many files are missing together");
    }
}

#[test]
fn a_run_whose_images_were_moved_away_stops_unharmed_unless_it_is_told_to_go_on() {
    let scratch = Scratch::new();
    (0..4).for_each(|seed| scratch.write(&format!("data/more/{seed}.png"), png(seed)));
    let call = |run, samples| format!("train data --out {run} {SMALL} --samples {samples}");
    ["run", "other"].into_iter().for_each(|run| drop(scratch.run(&call(run, 20))));
    let impatient = format!("data --out run {SMALL} --samples 60 --store-timeout 2s");
    let coordinator = Coordinator::start(&scratch, &impatient);
    rename(&scratch, "data/more", "away");
    let _worker = coordinator.worker("");
    let log = coordinator.process.exits(1).stderr;
    assert!(
        last_line(&log).contains("missing together") && log.contains("--allow-missing"),
        "{log}"
    );
    assert!(scratch.json("run/run.json")["failure"].as_str().unwrap().contains("missing together"));
    scratch.refuses(&call("run", 60), 2, &["more/0.png is gone", "3 more", "--allow-missing"]);
    let log = scratch.run(&format!("{} --allow-missing", call("other", 60))).stderr;
    assert!(last_line(&log).contains("4 files skipped"), "{log}");

    rename(&scratch, "away", "data/more");
    scratch.run(&call("run", 60));
    assert!(scratch.dictionary("run") == scratch.local(&format!("{SMALL} --samples 60")));
}

#[test]
fn an_image_deleted_since_the_listing_is_skipped_after_a_wait() {
    let scratch = Scratch::new();
    let flags = format!("data --out run {SMALL} --samples 30 --store-timeout 2s");
    let coordinator = Coordinator::start(&scratch, &flags);
    fs::remove_file(scratch.path("data/4.png")).unwrap();
    let worker = coordinator.worker("");
    let log = coordinator.finish([worker]).stderr;
    assert!(log.contains("if it stays away"), "{log}");
    assert!(last_line(&log).contains("3 samples were skipped"), "{log}");
    assert_eq!(scratch.json_lines("run/skipped.jsonl")[0]["key"], "4.png");
}

#[test]
fn a_strict_run_stops_at_an_unusable_file_and_resumes_once_it_is_mended() {
    let (scratch, flags) = (Scratch::new(), format!("{SMALL} --samples 30"));
    scratch.write("data/4.png", "broken");
    let call = format!("train data --out run {flags} --strict");
    scratch.refuses(&call, 1, &["--strict", "data/4.png", "not a PNG"]);
    scratch.write("data/4.png", png(4));
    scratch.run(&call);
    assert!(scratch.dictionary("run") == scratch.local(&flags));
}

fn assert_misled_worker_does_no_harm(scratch: &Scratch, notice: &str) {
    let flags = format!("{SMALL} --samples 80");
    let mut coordinator = Coordinator::start(scratch, &format!("data --out run {flags}"));
    let misled = coordinator.worker("--data-root copy");
    coordinator.process.logs(notice);
    let sound = coordinator.worker("");
    coordinator.finish([misled, sound]);
    assert_eq!(scratch.json("run/run.json")["skipped_samples"], 0);
    assert!(scratch.dictionary("run") == scratch.local(&flags));
}

#[test]
fn a_worker_with_another_corpus_of_the_same_names_and_sizes_contributes_nothing() {
    let scratch = Scratch::new();
    fs::create_dir(scratch.path("copy")).unwrap();
    for index in 0..IMAGES as u32 {
        fs::remove_file(scratch.path(&format!("data/{index}.png"))).unwrap();
        for (folder, period) in [("data", 5 + index), ("copy", 20 + index)] {
            let image = GrayImage::from_fn(40, 40, |x, y| Luma([((x + 2 * y) % period * 8) as u8]));
            image.save(scratch.path(&format!("{folder}/{index}.bmp"))).unwrap();
        }
    }
    assert_misled_worker_does_no_harm(&scratch, "is not the file that the coordinator finds");
}

/// The worker's `1.png` is `damaged`, and the coordinator's is a sound picture of the same size.
fn assert_damaged_copy_is_not_skipped(damaged: Vec<u8>) {
    let scratch = Scratch::new();
    for seed in 0..64 {
        let mut sound = png(seed);
        // The fingerprint of 64 files covers every second one, from 0.png on.
        if seed == 1 {
            assert!(sound.len() <= damaged.len());
            sound.resize(damaged.len(), 0);
        }
        scratch.write(&format!("copy/{seed}.png"), if seed == 1 { &damaged } else { &sound });
        scratch.write(&format!("data/{seed}.png"), sound);
    }
    assert_misled_worker_does_no_harm(&scratch, "finds 1.png with other contents");
}

#[test]
fn a_copy_that_is_damaged_but_has_the_right_size_is_not_skipped() {
    assert_damaged_copy_is_not_skipped(vec![0; png(1).len()]);
}

#[test]
fn nor_is_one_whose_fault_takes_longer_to_tell_than_a_reason_may_be() {
    let array =
        ocdl_data::encode_dictionary(&Dictionary::random(Shape::new(9, 9, 9, 1).unwrap(), 0));
    let mut npz = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for letter in ["a", "b"] {
        npz.start_file(letter.repeat(300) + ".npy", zip::write::SimpleFileOptions::default())
            .unwrap();
        npz.write_all(&array).unwrap();
    }
    assert_damaged_copy_is_not_skipped(npz.finish().unwrap().into_inner());
}
