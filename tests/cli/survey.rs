//! Defaults that follow from the data: the same on any cluster, and shown in the report.

use ndarray::{Array3, s};
use ocdl_math::{Coefficient, Dictionary, Shape, SparseCode};

use crate::support::{Coordinator, Scratch};

const FLAGS: &str = "--filters 3 --filter-size 32ms --rate 1000";

/// Two channels in unlike units, with noise, hum at a twentieth of the rate, and a gap of zeros.
fn recording(len: usize, seed: u64) -> Array3<f32> {
    let (truth, mut rng) =
        (Dictionary::random(Shape::new(2, 1, 16, 2).unwrap(), 0), fastrand::Rng::with_seed(seed));
    let event = |index: usize| Coefficient {
        row: 0,
        column: 150 * index as u32 + rng.u32(..100),
        filter: rng.u32(..2),
        value: 1.0 + rng.f32(),
    };
    let mut signal =
        SparseCode::new((1, len), (0..len / 150).map(event).collect()).unwrap().synthesise(&truth);
    for ((_, j, c), value) in signal.indexed_iter_mut() {
        let hum = (std::f32::consts::TAU * (j % 20) as f32 / 20.0).sin();
        *value = [1.0, 1e-4][c] * (*value + hum + 0.05 * rng.f32() + 30.0);
    }
    signal.slice_mut(s![.., 2000..2500, ..]).fill(0.0);
    signal
}

fn recordings() -> Scratch {
    let scratch = Scratch::new();
    (0..3).for_each(|n| {
        scratch.write_array(&format!("s/{n}.npy"), &recording(6000, n), "xc".parse().ok())
    });
    // This one is read in pieces, each of whose channels lie apart.
    scratch.write_array("s/long.npy", &recording(300_000, 3), "cx".parse().ok());
    scratch
}

#[test]
fn a_survey_gives_the_same_bytes_on_any_threads_through_a_resume_and_on_a_cluster() {
    let scratch = recordings();
    let log = scratch.run(&format!("train s --out run {FLAGS} --samples 40")).stderr;
    for words in ["hum at 50.0 Hz", "channels are balanced", "1x32x2x3 from 5 signals"] {
        assert!(log.contains(words) && !log.contains("warning"), "{log}");
    }
    for samples in [9, 40] {
        scratch.run(&format!("train s --out resumed {FLAGS} --samples {samples} --threads 1"));
    }
    let coordinator =
        Coordinator::start(&scratch, &format!("s --out cluster {FLAGS} --samples 40"));
    let worker = coordinator.worker("");
    coordinator.finish([worker]);
    assert!(
        ["resumed", "cluster"]
            .iter()
            .all(|run| scratch.dictionary(run) == scratch.dictionary("run"))
    );

    let report = String::from_utf8(scratch.read("resumed/report.html")).unwrap();
    assert!(report.contains("What the survey found") && report.contains("<td>at 50.0 Hz</td>"));
    let settings = &scratch.json("run/run.json")["settings"];
    assert_eq!([&settings["boundary"], &settings["outliers"]], ["open", "spare"]);
}

#[test]
fn a_bare_dictionary_codes_as_its_run_does_and_its_folder_keeps_what_it_found() {
    let scratch = recordings();
    scratch.run(&format!("train s --out run {FLAGS} --samples 20"));
    let score = |model: &str| {
        let scores = scratch.run(&format!("eval {model} s --iterations 3 --json")).stdout;
        serde_json::from_str::<serde_json::Value>(&scores).unwrap()["functional"].clone()
    };
    assert_eq!(score("run/dictionary.npy"), score("run"));

    let call = "encode run/dictionary.npy s --out codes --iterations 3";
    scratch.run(call);
    for n in 4..12 {
        scratch.write_array(&format!("s/{n}.npy"), &(recording(6000, n) * 3.0), "xc".parse().ok());
    }
    assert!(scratch.run(call).stderr.contains("8 written, 4 already there"));
    scratch.run("decode run codes/0.npy.npz --out back.npy");
    let error = (scratch.image("back.npy") - scratch.image("s/0.npy")).slice_move(s![.., .., 0]);
    assert!(error.pow2().mean().unwrap() < 0.03f32.powi(2));
}

#[test]
fn a_time_needs_a_rate_and_a_rate_needs_signals() {
    let scratch = recordings();
    scratch.refuses("train s --out run --filter-size 40ms", 2, &["--filter-size", "--rate"]);
    scratch.refuses("train data --out run --filter-size 40ms --rate 9", 2, &["signals", "--axes"]);
    scratch.refuses("train data --out run --rate 9", 2, &["--rate", "signals"]);
    scratch.refuses("train s --out run --rate 0", 2, &["--rate"]);
    scratch.run(&format!("train s --out run {FLAGS} --samples 1"));
    scratch.refuses("eval run s --rate 500", 2, &["--rate", "500", "1000", "resample"]);
}
