//! Ending a run once more samples would not help.

use crate::support::{Coordinator, Kind, SMALL, Scratch, under_both_kinds};

under_both_kinds!(a_run_ends_once_settled_with_the_bytes_of_one_that_was_asked_for_that_length);

fn last_line(log: &str) -> &str {
    log.lines().next_back().unwrap()
}

fn report(scratch: &Scratch) -> String {
    String::from_utf8(scratch.read("run/report.html")).unwrap()
}

fn a_run_ends_once_settled_with_the_bytes_of_one_that_was_asked_for_that_length(kind: Kind) {
    let scratch = Scratch::new();
    let call = format!("data --out run {SMALL} {kind}");
    // Being cut short on the way must not change the verdict.
    scratch.run(&format!("train {call} --until-settled --samples 45"));
    let coordinator = Coordinator::start(&scratch, &format!("{call} --until-settled"));
    let workers = [coordinator.worker(""), coordinator.worker("")];
    let log = coordinator.finish(workers).stderr;

    let record = scratch.json("run/run.json");
    let samples = record["samples"].as_u64().unwrap();
    assert!(record["state"] == "finished" && record["settled_at"] == samples && samples < 10_000);
    let verdict = format!("settled after {samples} samples");
    assert!(log.contains(&verdict) && report(&scratch).contains(&verdict), "{log}");
    let expected = scratch.local(&format!("{SMALL} {kind} --samples {samples}"));
    assert!(scratch.dictionary("run") == expected);
    assert!(scratch.local(&format!("{SMALL} {kind} --until-settled")) == expected);

    scratch.run(&format!("train {call} --until-settled"));
    assert!(scratch.dictionary("run") == expected);
    let log = scratch.run(&format!("train {call} --samples {}", 2 * samples)).stderr;
    assert!(last_line(&log).contains(&verdict), "{log}");
    assert_eq!(scratch.json("run/run.json")["samples"], 2 * samples);
}

#[test]
fn the_time_left_is_told_only_for_a_length_that_was_asked_for() {
    for (length, is_told) in [("", false), ("--samples 900000", true)] {
        let scratch = Scratch::new();
        // With one sample a step, the filters keep moving.
        let call = format!("data --out run --filters 24 --batch 1 --until-settled {length}");
        let coordinator = Coordinator::start(&scratch, &call);
        let _worker = coordinator.worker("");
        let status = coordinator.mid_run(|status| status.samples_per_second > 0.0);
        assert_eq!(status.seconds_left.is_some(), is_told);
    }
}

#[test]
fn a_run_that_ends_sooner_says_that_it_has_not_settled() {
    let scratch = Scratch::new();
    let call = "train data --out run --filters 24 --until-settled";
    let log = scratch.run(&format!("{call} --samples 8")).stderr;
    assert!(last_line(&log).contains("too early") && report(&scratch).contains("too early"));
    let log = scratch.run(&format!("{call} --samples 70")).stderr;
    assert!(last_line(&log).contains("not settled"), "{log}");
    assert!(report(&scratch).contains("has not settled"));
    assert_eq!(scratch.json("run/run.json")["settled"], false);
}
