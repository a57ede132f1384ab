//! Junk in a corpus: it does not steer the filters, it is shown, and the bytes stay the same.

use ndarray::Array3;

use crate::support::{Coordinator, Kind, MARKUP, SMALL, Scratch, png, under_both_kinds};

under_both_kinds!(a_dirty_corpus_gives_the_same_bytes_after_a_resume_and_with_a_worker_killed);

/// The ten pictures, and in `dirty` twenty with one of loud static and one with a fill value.
fn dirty() -> Scratch {
    let (scratch, mut rng) = (Scratch::new(), fastrand::Rng::with_seed(0));
    (0..20).for_each(|seed| scratch.write(&format!("dirty/{seed}.png"), png(seed)));
    scratch.write_floats(
        &format!("dirty/{}.npy", MARKUP.0),
        &Array3::from_shape_simple_fn((48, 48, 1), || 7.0 * rng.f32()),
    );
    let mut filled = scratch.image("data/0.png");
    filled[[30, 12, 0]] = -9999.0;
    scratch.write_floats("dirty/filled.npy", &filled);
    scratch
}

fn a_dirty_corpus_gives_the_same_bytes_after_a_resume_and_with_a_worker_killed(kind: Kind) {
    let (scratch, flags) =
        (dirty(), format!("dirty {SMALL} --lambda-ratio 0.05 --outliers damp {kind}"));
    scratch.run(&format!("train {flags} --out whole --samples 1500"));
    for samples in [3, 77, 1500] {
        scratch.run(&format!("train {flags} --out resumed --samples {samples}"));
    }
    let coordinator =
        Coordinator::start(&scratch, &format!("{flags} --out cluster --samples 1500"));
    let (victim, survivor) = (coordinator.worker("--name victim"), coordinator.worker(""));
    coordinator.mid_run(|status| status.workers == 2 && status.samples > 0);
    victim.kill();
    let late = coordinator.worker("");
    assert!(coordinator.finish([survivor, late]).stderr.contains("victim is gone"));

    let outcome = |run: &str| {
        let record = scratch.json(&format!("{run}/run.json"));
        (
            scratch.dictionary(run),
            record["damped_share"].as_f64().unwrap(),
            record["damped_files"].clone(),
        )
    };
    assert!(outcome("whole").1 > 0.03);
    assert!(outcome("resumed") == outcome("whole") && outcome("cluster") == outcome("whole"));
}

#[test]
fn junk_does_not_steer_the_filters_nor_lambda_unless_it_is_kept() {
    let scratch = dirty();
    let outcome = |run: &str, flags: &str| {
        scratch.run(&format!("train dirty --out {run} {SMALL} --samples 300 {flags}"));
        scratch.run(&format!(
            "train dirty --out {run}-ratio {SMALL} --samples 22 --lambda-ratio 0.01 {flags}"
        ));
        let scores = scratch.run(&format!("eval {run} data --json")).stdout;
        let functional =
            serde_json::from_str::<serde_json::Value>(&scores).unwrap()["functional"].as_f64();
        (
            functional.unwrap(),
            scratch.json(&format!("{run}-ratio/run.json"))["settings"]["lambda"].as_f64().unwrap(),
        )
    };
    let (clean, kept) = (outcome("clean", "--exclude *.npy"), outcome("keep", "--outliers keep"));
    assert!(kept.0 > 1.1 * clean.0 && kept.1 > 100.0 * clean.1, "{kept:?} {clean:?}");
    for (run, flags) in [("damp", ""), ("drop", "--outliers drop"), ("full", "--statistics full")] {
        let found = outcome(run, flags);
        assert!(found.0 < 1.02 * clean.0 && found.1 < 2.0 * clean.1, "{run}: {found:?} {clean:?}");
    }
}

#[test]
fn the_record_and_the_report_show_the_worst_files() {
    let scratch = dirty();
    let log = scratch.run(&format!("train dirty --out run {SMALL} --samples 66")).stderr;
    assert!(
        log.contains("2 files hold outliers far beyond the rest of the data, such as filled.npy"),
        "{log}"
    );
    let files = &scratch.json("run/run.json")["damped_files"];
    let (markup, escaped) = MARKUP;
    assert_eq!([&files[0]["key"], &files[1]["key"]], ["filled.npy", &format!("{markup}.npy")]);
    assert_eq!([&files[0]["row"], &files[0]["column"]], [30, 12]);
    let report = String::from_utf8(scratch.read("run/report.html")).unwrap();
    assert!(
        report.contains("<figure><img")
            && report.contains(escaped)
            && !report.contains(markup.trim_end_matches('>'))
    );
    assert!(
        !scratch
            .run(&format!("train data --out clean {SMALL} --samples 66"))
            .stderr
            .contains("warning")
    );
}

#[test]
fn the_papers_schemes_keep_the_plain_loss_and_a_run_keeps_its_rule() {
    let scratch = Scratch::new();
    for (flags, rule) in [("", "damp"), ("--lag 0", "keep"), ("--lag 1 --outliers drop", "drop")] {
        scratch.run(&format!("train data --out {rule} {SMALL} --samples 8 {flags}"));
        scratch.run(&format!("train data --out {rule} {SMALL} --samples 16"));
        let record = scratch.json(&format!("{rule}/run.json"));
        assert_eq!(record["settings"]["outliers"], rule);
        assert_eq!(record["damped_share"].is_null(), rule == "keep");
    }
    let changed = format!("train data --out damp {SMALL} --samples 24 --outliers keep");
    scratch.refuses(&changed, 2, &["--outliers was damp and is now keep"]);
}
