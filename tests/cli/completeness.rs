//! Exit code 0 means that the work is done.

use std::fs;
use std::path::Path;
use std::time::{Duration, SystemTime};

use ndarray::Array3;

use crate::support::{Cloud, Fault, SMALL, Scratch, json_lines, picture, png, tar_of};

fn trained() -> Scratch {
    let scratch = Scratch::new();
    scratch.run(&format!("train data --out run {SMALL} --samples 10"));
    scratch
}

/// Gives `name` another picture of the same number of bytes, which seems to be a day older.
fn replace(scratch: &Scratch, name: &str, seed: u64) {
    picture(seed, 48, 48).save(scratch.path(name)).unwrap();
    let file = fs::File::options().write(true).open(scratch.path(name)).unwrap();
    file.set_modified(SystemTime::now() - Duration::from_secs(86_400 + seed)).unwrap();
}

#[test]
fn a_call_fails_if_over_a_tenth_have_no_result_and_keeps_the_others() {
    let scratch = trained();
    scratch.run("encode run data --out all --iterations 1");
    for (command, data, more) in [
        ("encode", "data", "--iterations 1"),
        ("decode", "all", ""),
        ("denoise", "data", "--sigma 0.1"),
        ("inpaint", "data", ""),
    ] {
        let call = format!("{command} run {data} --out {command} {more}");
        let broken = ["x.png.npz", "y.png.npz"].map(|name| format!("{data}/{name}"));
        scratch.write(&broken[0], "broken");
        scratch.refuses(&format!("{call} --strict"), 1, &["--strict", "x.png.npz"]);
        scratch.run(&call);
        scratch.write(&broken[1], "broken");
        scratch.refuses(&call, 1, &["over a tenth", "2 of 12", "skipped.jsonl"]);
        assert_eq!(scratch.files(command).len(), 11, "{command}");
        scratch.run(&format!("{call} --exclude y*"));
        broken.iter().for_each(|name| fs::remove_file(scratch.path(name)).unwrap());
        scratch.run(&format!("{call} --strict"));
    }
}

#[test]
fn so_does_a_score_and_inspect_fails_only_if_it_is_strict() {
    let scratch = trained();
    scratch.write("data/x.png", "broken");
    scratch.run("eval run data --iterations 1");
    scratch.refuses("eval run data --iterations 1 --strict", 1, &["--strict", "x.png"]);
    scratch.refuses("inspect data --strict", 1, &["--strict", "x.png"]);
    scratch.refuses("eval run data --strict --allow-missing", 2, &["--strict"]);
    scratch.write("data/y.png", "broken");
    let scores = scratch.spawn("eval run data --iterations 1 --json").exits(1).stdout;
    assert_eq!(json_lines(&scores)[0]["images"].as_array().unwrap().len(), 10);
    scratch.run("inspect data");
    scratch.run("inspect data --strict --exclude [xy].png");
}

#[test]
fn a_lost_archive_counts_for_as_many_images_as_the_others_have() {
    let scratch = trained();
    (0..2).for_each(|index| scratch.write(&format!("tars/{index}.tar"), tar_of(0..12)));
    scratch.write("tars/2.tar", "no archive");
    scratch.refuses("encode run tars --out codes --iterations 1", 1, &["about 12 of 36", "2.tar"]);
    (3..5).for_each(|index| scratch.write(&format!("tars/{index}.tar"), "no archive"));
    scratch.refuses(&format!("train tars --out other {SMALL}"), 1, &["most images", "2.tar"]);
}

#[test]
fn the_result_of_an_input_that_has_changed_is_made_again() {
    for (out, selection) in [("clean", ""), ("s3://bucket/clean", "--manifest keys.txt")] {
        let mut scratch = trained();
        scratch.write("bucket/empty", "");
        scratch.write("keys.txt", "a.bmp\nb.bmp\n1.png");
        let _s3 = Cloud::s3(&mut scratch);
        ["data/a.bmp", "data/b.bmp"].into_iter().for_each(|name| replace(&scratch, name, 1));
        let call = format!("denoise run data --out {out} --sigma 0.1 {selection}");
        let result = |name: &str| scratch.read(&format!("{}/{name}", out.replace("s3://", "")));
        (0..2).for_each(|shard| drop(scratch.run(&format!("{call} --shard {shard}/2"))));

        replace(&scratch, "data/a.bmp", 2);
        assert!(scratch.run(&call).stderr.contains("done: 1 written"));
        scratch.run("denoise run data/a.bmp --out one.bmp --sigma 0.1");
        assert!(result("a.bmp") == scratch.read("one.bmp") && result("a.bmp") != result("b.bmp"));
        assert!(scratch.run(&call).stderr.contains("done: 0 written"));

        // The first note on it is still there, and no longer counts.
        replace(&scratch, "data/a.bmp", 1);
        scratch.run(&format!("{call} --shard 0/5 --sweep"));
        assert!(result("a.bmp") == result("b.bmp"));
    }
}

#[test]
fn so_is_one_whose_mask_has_changed_or_that_failed_in_between() {
    let scratch = trained();
    let mask =
        |period| Array3::from_shape_fn((48, 44, 1), |(i, j, _)| f32::from((i + j) % period == 0));
    for (flag, out) in [("masks", "each"), ("masks/3.png", "one")] {
        let call = format!("inpaint run data --include 3.png --mask {flag} --out {out}");
        for (period, written) in [(Some(5), 1), (None, 0), (Some(7), 1)] {
            period
                .into_iter()
                .for_each(|period| scratch.write_floats("masks/3.png", &mask(period)));
            assert!(scratch.run(&call).stderr.contains(&format!("done: {written} written")));
        }
    }
    let call = "denoise run data --out clean --sigma 0.1";
    scratch.run(call);
    scratch.write("data/3.png", "broken");
    (0..2).for_each(|_| assert!(scratch.run(call).stderr.contains("of an earlier version")));
    scratch.write("data/3.png", png(4));
    scratch.run(call);
    assert!(scratch.read("clean/3.png") == scratch.read("clean/4.png"));
}

#[test]
fn results_without_a_note_are_kept_unless_they_are_older_or_may_lack_pages() {
    let scratch = trained();
    scratch.write_floats("data/a.tif", &scratch.image("data/0.png"));
    let call = "denoise run data --out clean --sigma 0.1";
    scratch.run(call);
    fs::remove_file(scratch.path("clean/.ocdl-inputs-00000000")).unwrap();
    let old = fs::File::options().write(true).open(scratch.path("clean/3.png")).unwrap();
    old.set_modified(SystemTime::UNIX_EPOCH).unwrap();
    assert!(scratch.run(call).stderr.contains("2 written, 9 already there"));
    assert!(scratch.run(call).stderr.contains("0 written"));
}

#[test]
fn codes_of_another_dictionary_are_refused_unless_that_is_asked_for() {
    let scratch = trained();
    scratch.run(&format!("train data --out other {SMALL} --samples 20"));
    scratch.run("encode run data --out codes --iterations 1");
    for (codes, out) in [("codes/0.png.npz", "one.png"), ("codes", "all")] {
        let call = format!("decode other {codes} --out {out}");
        scratch.refuses(&call, 2, &["0.png.npz", "another dictionary", "--allow-other-dictionary"]);
        assert!(!scratch.path(out).is_file() && scratch.files("all").is_empty());
        scratch.run(&format!("{call} --allow-other-dictionary"));
    }
    let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stored/format-1/codes.npz");
    scratch.write("unnamed.npz", fs::read(stored).unwrap());
    scratch.run("train data --out three --filters 3 --filter-size 2x3 --samples 4");
    scratch.run("decode three unnamed.npz --out unnamed.png");
}

#[test]
fn a_place_that_cannot_be_written_is_refused_before_any_image_is_read() {
    let mut scratch = trained();
    scratch.write("file", "");
    scratch.write("bucket/empty", "");
    let s3 = Cloud::s3(&mut scratch);
    s3.inject(|method, _| {
        matches!(method, "PUT" | "POST").then(|| Fault::error(403, "AccessDenied", ""))
    });
    let long = "n".repeat(300);
    for (out, why) in
        [("file/below", "a file stands"), (&long, "too long"), ("s3://bucket/out", "denied")]
    {
        // Any work would begin by missing these.
        scratch.refuses(&format!("denoise run absent.png --out {out}.png"), 2, &["--out", why]);
        scratch.refuses(&format!("encode run absent --out {out}"), 2, &["--out", why]);
    }
    scratch.refuses("train absent --out s3://bucket/run", 2, &["denied"]);
}
