//! What a release has written opens in every later one. `tests/stored` has a folder for each format
//! version, which is never regenerated.

use std::path::Path;

use crate::support::{S3, Scratch};

#[test]
fn format_1_runs_resume_and_its_codes_decode() {
    let mut scratch = Scratch::new();
    let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stored/format-1/.");
    assert!(scratch.command("/bin/cp").arg("-R").arg(stored).arg(".").status().unwrap().success());
    let _s3 = S3::serve(&mut scratch);

    scratch.run("decode run codes.npz --out decoded.npy");
    let error = scratch.image("decoded.npy") - scratch.image("expected.npy");
    assert!(error.iter().all(|e| e.abs() < 1e-6));
    scratch.run("eval run data");

    let (call, before) =
        ("train s3://data --out run --filters 3 --filter-size 2x3", scratch.dictionary("run"));
    scratch.run(&format!("{call} --samples 12"));
    assert!(scratch.dictionary("run") == before);
    assert!(scratch.run(&format!("{call} --samples 30")).stderr.contains("at 12 samples"));
    assert_eq!(scratch.json("run/run.json")["samples"], 30);
}
