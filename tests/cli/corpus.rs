//! Dirty corpora: what is trained on, what is skipped, and what is passed over.

use image::{ImageBuffer, Luma};
use ndarray::Array3;

use crate::support::{IMAGES, SMALL, Scratch, json_lines, picture, png};

fn inspected(scratch: &Scratch, flags: &str) -> Vec<String> {
    let lines = json_lines(&scratch.run(&format!("inspect data --json {flags}")).stdout);
    lines.iter().map(|line| line["key"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn bad_files_are_skipped_with_their_reasons_and_clutter_is_passed_over() {
    let scratch = Scratch::new();
    scratch.write("data/cut.png", &png(0)[..100]);
    scratch.write("data/empty.png", "");
    let can_exist = |name: &str| cfg!(unix) || !name.contains(char::is_control);
    if can_exist("two\nlines.png") {
        scratch.write("data/two\nlines.png", png(1));
    }
    scratch.write("data/words.jpg", "not a picture");
    picture(0, 3, 40).save(scratch.path("data/thin.png")).unwrap();
    picture(0, 100, 100).save(scratch.path("data/large.png")).unwrap();
    scratch.write_floats("data/infinite.npy", &Array3::from_elem((9, 9, 1), f32::INFINITY));
    scratch.write_floats("data/void.npy", &Array3::from_elem((9, 9, 1), f32::NAN));
    let mut clutter = vec![
        ".DS_Store",
        "._0.png",
        "sub/Thumbs.db",
        "0.txt",
        "Icon\r",
        ".git/HEAD",
        "__MACOSX/1.png",
    ];
    clutter.retain(|name| can_exist(name));
    clutter.iter().for_each(|name| scratch.write(&format!("data/{name}"), "x"));

    let log =
        scratch.run(&format!("train data --out run {SMALL} --epochs 3 --max-pixels 5000")).stderr;
    assert_eq!(log.contains(r"two\nlines.png"), can_exist("two\nlines.png"));
    let mut expected = vec![
        ("cut.png", "cannot decode"),
        ("empty.png", "empty"),
        ("infinite.npy", "non-finite"),
        ("large.png", "--max-pixels"),
        ("thin.png", "too small"),
        ("two\nlines.png", "control character"),
        ("void.npy", "NaN"),
        ("words.jpg", "not a PNG"),
    ];
    expected.retain(|(key, _)| can_exist(key));
    let skipped = scratch.json_lines("run/skipped.jsonl");
    for (line, &(key, reason)) in skipped.iter().zip(&expected) {
        assert!(line["key"] == key && line["error"].as_str().unwrap().contains(reason), "{line}");
    }
    let record = scratch.json("run/run.json");
    assert_eq!([&record["skipped"], &record["passed_over"]], [expected.len(), clutter.len()]);
    let summary = scratch.run("inspect data").stdout;
    // The large and the thin one can be read.
    let unreadable = format!("{} unreadable", expected.len() - 2);
    assert!(summary.contains("12 images") && summary.contains(&unreadable), "{summary}");
}

#[test]
fn a_run_where_most_images_fail_stops_with_the_reason() {
    let scratch = Scratch::new();
    (0..=IMAGES).for_each(|index| scratch.write(&format!("data/bad-{index}.png"), ""));
    scratch.refuses(
        &format!("train data --out run {SMALL}"),
        1,
        &["most images", "11 of 21", "empty file"],
    );
    assert!(!scratch.path("run/dictionary.npy").exists());
    scratch.run(&format!("train data --out run {SMALL} --samples 5 --exclude bad-*"));
    // The verdict stands when it fell on a last, shortened step.
    (0..2).for_each(|_| {
        scratch.refuses(
            &format!("train data --out late {SMALL} --epochs 1 --batch 15"),
            1,
            &["most images"],
        )
    });
}

#[test]
fn a_run_folder_inside_the_data_is_not_part_of_it() {
    for out in ["data/runs/first", "data", "data/cats"] {
        let scratch = Scratch::new();
        scratch.write("data/cats/tom.png", png(0));
        scratch.run(&format!("train data --out {out} {SMALL} --samples 3"));
        assert_eq!(inspected(&scratch, "").len() as u64, IMAGES + 1);
        scratch.write("data/just-begun/checkpoints/stamps-00000000.bin", "stamps");
        assert_eq!(inspected(&scratch, "").len() as u64, IMAGES + 1);
    }
}

#[test]
fn globs_and_manifests_choose_the_files() {
    let scratch = Scratch::new();
    scratch.write("data/deep/er/1.png", png(1));
    assert_eq!(
        inspected(&scratch, "--include *1.png --include 2* --exclude 1*"),
        ["2.png", "deep/er/1.png"]
    );
    scratch.write("keys.txt", "3.png\r\n\r\n./deep/er/1.png\r\n3.png");
    assert_eq!(inspected(&scratch, "--manifest keys.txt"), ["3.png", "deep/er/1.png"]);
    scratch.run(&format!("train data --out run {SMALL} --samples 4 --manifest keys.txt"));
    assert_eq!(scratch.json("run/run.json")["images"], 2);
}

#[test]
fn missing_and_empty_data_have_their_own_errors() {
    let scratch = Scratch::new();
    std::fs::create_dir(scratch.path("bare")).unwrap();
    scratch.refuses("train absent --out run", 2, &["absent", "no such file or folder"]);
    scratch.write("prefixed.txt", "other/0.png");
    scratch.refuses(
        "train data --out run --manifest prefixed.txt",
        2,
        &["data/other/0.png", "relative"],
    );
    scratch.refuses("train data --out data/0.png", 2, &["0.png", "where a folder is needed"]);
    scratch.refuses("inspect bare", 2, &["bare", "no images"]);
    scratch.refuses("inspect data --manifest absent.txt", 2, &["--manifest", "absent.txt"]);
}

#[test]
fn twelve_bit_data_needs_no_white_level_and_one_that_is_given_stays_with_the_run() {
    let scratch = Scratch::new();
    let source = picture(0, 48, 48);
    let deep = ImageBuffer::from_fn(48, 48, |x, y| Luma([16 * u16::from(source[(x, y)][0])]));
    deep.save(scratch.path("deep.png")).unwrap();
    source.save(scratch.path("plain.png")).unwrap();
    let call = format!("train deep.png --out run {SMALL} --samples 10");
    assert!(!scratch.run(&call.replace("run", "own")).stderr.contains("warning"));
    assert!(
        scratch
            .spawn(&format!("{call} --plain"))
            .exits(2)
            .stderr
            .contains("12 bits in a 16-bit file")
    );
    assert!(!scratch.run(&format!("{call} --white-level 4080")).stderr.contains("12 bits"));
    let score = |name| {
        json_lines(&scratch.run(&format!("eval run {name} --json")).stdout)[0]["functional"].clone()
    };
    assert_eq!(score("deep.png"), score("plain.png"));
}

#[cfg(target_os = "linux")]
#[test]
fn headers_that_claim_huge_sizes_are_refused_under_a_memory_cap() {
    let scratch = Scratch::new();
    let npy = |shape: &str| {
        let header = format!("{{'descr': '<f4', 'fortran_order': False, 'shape': {shape}, }}\n");
        [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes()].concat()
    };
    scratch.write("huge/over.pgm", "P5 60000 60000 255 ");
    scratch.write("huge/under.ppm", "P6 12000 13000 65535 ");
    scratch.write("huge/over.npy", npy("(100000, 100000)"));
    scratch.write("huge/wrapping.npy", npy("(4294967296, 4294967296, 4)"));
    scratch.write("huge/header.npy", b"\x93NUMPY\x02\x00\xff\xff\xff\xff");
    // Reading many files at once must not use up the address space either.
    (0..400).for_each(|index| scratch.write(&format!("huge/{index}.png"), png(index)));
    let inspect = scratch.spawn_under("ulimit -v 1000000; exec", "inspect huge --json --threads 2");
    let lines = json_lines(&inspect.exits(0).stdout);
    assert_eq!(lines.iter().filter(|line| line["error"].is_string()).count(), 5);
}

#[cfg(target_os = "linux")]
#[test]
fn an_image_that_can_be_decoded_but_not_coded_under_a_memory_cap_is_refused() {
    let scratch = Scratch::new();
    scratch.run(&format!("train data --out run {SMALL} --samples 4"));
    scratch.write("large.pgm", [&b"P5 6000 6000 255 "[..], &vec![0; 6000 * 6000]].concat());
    for call in [
        "eval run large.pgm",
        "encode run large.pgm --out codes.npz",
        "denoise run large.pgm --out clean.png",
        "inpaint run large.pgm --out filled.png",
        "train large.pgm --out whole --region 0",
    ] {
        let process =
            scratch.spawn_under("ulimit -v 1500000; exec", &format!("{call} --threads 2"));
        assert!(process.exits(1).stderr.contains("cannot spare"), "{call}");
    }
}
