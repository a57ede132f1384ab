//! Applying a dictionary to a whole corpus.

use std::time::Duration;

use ndarray::Array3;

use crate::support::{Cloud, Fault, IMAGES, SMALL, Scratch, eventually, png, tar_with};

fn trained() -> Scratch {
    let scratch = Scratch::new();
    scratch.run(&format!("train data --out run {SMALL} --samples 10"));
    scratch
}

#[test]
fn each_result_is_that_of_a_single_call() {
    let scratch = trained();
    let mask = Array3::from_shape_fn((48, 44, 1), |(i, j, _)| f32::from(i == j));
    scratch.write_floats("masks/3.png", &mask);
    for (command, whole, single, name) in [
        ("encode", "data", "data/3.png", "3.png.npz"),
        ("decode", "encode", "encode/3.png.npz", "3.png"),
        ("denoise", "data --format npy", "data/3.png", "3.png.npy"),
        ("inpaint", "data --mask masks --include 3*", "data/3.png --mask masks/3.png", "3.png"),
    ] {
        scratch.run(&format!("{command} run {whole} --out {command}"));
        scratch.run(&format!("{command} run {single} --out one-{name}"));
        let all = scratch.files(command);
        assert_eq!(all.len() as u64, if command == "inpaint" { 1 } else { IMAGES });
        assert_eq!(all[name], scratch.read(&format!("one-{name}")), "{command}");
    }
}

/// Where the disk heeds case, a file with the claim's name in capitals makes it seem not to.
#[test]
fn results_that_a_disk_would_take_for_each_other_are_refused() {
    let scratch = trained();
    scratch.write("twins.tar", tar_with([("a.png", 0), ("A.png", 1)]));
    scratch.write("case", "");
    if !scratch.path("CASE").exists() {
        scratch.run("encode run twins.tar --out apart");
        assert_eq!(scratch.files("apart").len(), 2);
        scratch.write("codes/.OCDL.JSON", "");
    }
    scratch.refuses("encode run twins.tar --out codes", 2, &["a.png.npz", "case", "--exclude"]);
    scratch.run("encode run twins.tar --out codes --exclude A.png");
    assert!(scratch.files("codes").keys().eq(["a.png.npz"]));
}

#[test]
#[cfg_attr(not(any(windows, target_os = "macos")), ignore = "needs a disk that ignores case")]
fn a_users_file_whose_name_differs_from_a_result_only_in_case_is_not_replaced() {
    let scratch = trained();
    scratch.write("clean/0.PNG", "mine");
    scratch.refuses("denoise run data --out clean", 2, &["0.png exists"]);
    assert_eq!(scratch.read("clean/0.PNG"), b"mine");
}

#[test]
#[cfg_attr(not(windows), ignore = "needs Windows")]
fn a_name_that_windows_cannot_write_is_skipped() {
    let scratch = trained();
    scratch.write("odd.tar", tar_with([("12:30.png", 0), ("plain.png", 1)]));
    assert!(scratch.run("encode run odd.tar --out codes").stderr.contains("rename it"));
    assert!(scratch.files("codes").keys().eq(["plain.png.npz", "skipped.jsonl"]));
}

#[test]
fn shards_in_a_bucket_make_up_the_whole_although_one_is_killed() {
    let mut scratch = trained();
    (IMAGES..60).for_each(|seed| scratch.write(&format!("data/more/{seed}.png"), png(seed)));
    scratch.write("bucket/empty", "");
    scratch.run("encode run data --out whole --iterations 2");
    let s3 = Cloud::s3(&mut scratch);
    let call = |shard| {
        format!("encode run s3://data --out s3://bucket/codes --iterations 2 --shard {shard}/3")
    };

    let hangs = |method: &str, path: &str| method == "PUT" && path.contains("/more/4");
    s3.inject(move |method, path| {
        hangs(method, path).then_some(Fault::Delay(Duration::from_secs(600)))
    });
    let victim = scratch.spawn(&call(0));
    eventually("a result", || {
        (s3.refused() > 0 && scratch.path("bucket/codes/more").exists()).then_some(())
    });
    victim.kill();
    s3.inject(|_, _| None);
    let logs =
        [0, 1, 2].map(|shard| scratch.spawn(&call(shard))).map(|process| process.exits(0).stderr);
    assert!(!logs[0].contains(" 0 written") && logs[1].contains(" 0 already there"), "{logs:?}");
    assert_eq!(scratch.files("bucket/codes"), scratch.files("whole"));
}

#[test]
fn the_first_shard_sweeps_up_after_one_that_never_runs() {
    let scratch = trained();
    (IMAGES..60).for_each(|seed| scratch.write(&format!("data/more/{seed}.png"), png(seed)));
    (0..6).for_each(|number| scratch.write(&format!("data/broken{number}.png"), "no image"));
    let call = "encode run data --iterations 2 --threads 1";
    scratch.run(&format!("{call} --out whole"));
    scratch.run(&format!("{call} --out codes --sweep --shard 1/3 --exclude broken*"));
    let done = scratch.files("codes").len();
    assert!((1..40).contains(&done), "another shard does only its own");

    let log = scratch.run(&format!("{call} --out codes --sweep --shard 0/3")).stderr;
    let summary = format!("{} written, {done} already there, 6 skipped", 60 - done);
    assert!(log.contains(&summary), "{log}");
    let [found, whole] = ["codes", "whole"].map(|folder| {
        let files = scratch.files(folder).into_iter();
        files.filter(|(name, _)| name.ends_with(".npz")).collect::<Vec<_>>()
    });
    assert!(found == whole && found.len() == 60);
}

#[test]
fn unreadable_files_are_listed_and_tried_again_and_nothing_else_is() {
    let scratch = trained();
    scratch.write("data/broken.png", "no image");
    let call = "denoise run data --out data/clean --sigma 0.1";
    assert!(scratch.run(call).stderr.contains("10 written, 0 already there, 1 skipped"));
    assert_eq!(scratch.json_lines("data/clean/skipped.jsonl")[0]["key"], "broken.png");

    scratch.write("data/broken.png", png(0));
    std::fs::rename(scratch.path("data/clean/1.png"), scratch.path("data/clean/1.png#1")).unwrap();
    assert!(scratch.run(call).stderr.contains("2 written, 9 already there"));
    let all = scratch.files("data/clean");
    assert!(all.len() == 11 && all["broken.png"] == all["0.png"]);
}

#[test]
fn members_of_archives_and_stacks_get_files_of_their_own() {
    let scratch = trained();
    let mut builder = tar::Builder::new(Vec::new());
    for (name, bytes) in [("a.png", png(0)), ("a.png", png(1)), ("../up.png", png(2))] {
        let mut header = tar::Header::new_gnu();
        header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
        header.set_size(bytes.len() as u64);
        header.set_cksum();
        builder.append(&header, &bytes[..]).unwrap();
    }
    scratch.write("shard.tar", builder.into_inner().unwrap());
    scratch.run("encode run shard.tar --out codes");
    assert!(scratch.files("codes").keys().eq(["__/up.png.npz", "a.png.npz", "a~2.png.npz"]));

    scratch.write_floats(
        "stack.npy",
        &Array3::from_shape_fn((20, 20, 2), |(i, j, n)| ((i * j + n) % 3) as f32),
    );
    scratch.run("denoise run stack.npy --axes yxn --sigma 0.1 --out clean");
    assert!(scratch.files("clean").keys().eq(["stack.npy/0.npy", "stack.npy/1.npy"]));
}

#[test]
fn a_folder_of_other_results_or_files_is_refused() {
    let scratch = trained();
    scratch.run("encode run data --out codes --iterations 1");
    scratch.write("mine/4.png", "mine");
    scratch.write("junk/a.png", "no image");
    for (call, code, words) in [
        ("encode run data --out codes --iterations 2", 2, "--iterations was 1 and is now 2"),
        ("encode run mine --out codes --iterations 1", 2, "DATA was"),
        ("denoise run data --out mine", 2, "4.png exists"),
        ("denoise run data --out data", 2, "DATA itself"),
        ("encode run data --out run", 2, "choose another --out"),
        ("encode run data --out codes.npz", 2, "must name a folder"),
        ("encode run data --out new --shard 3/3", 2, "counts from 0"),
        ("encode data run --out new", 2, "swap the two"),
        ("encode run junk --out new", 1, "no file could be used"),
    ] {
        scratch.refuses(call, code, &[words]);
    }
    assert_eq!(scratch.read("mine/4.png"), b"mine");
}

#[test]
fn a_ratio_keeps_its_lambda_and_a_call_that_wrote_nothing_claims_nothing() {
    let scratch = trained();
    scratch.write("junk/a.png", "no image");
    scratch.refuses("encode run junk --out codes", 1, &["a.png"]);
    let call = "encode run data --out codes --lambda-ratio 0.1 --iterations 1";
    scratch.run(call);
    scratch.write_floats("data/bright.npy", &(scratch.image("data/0.png") * 5.0));
    assert!(scratch.run(call).stderr.contains("1 written, 10 already there"));
}
