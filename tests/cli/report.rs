//! What a run shows of its learning and of its workers.

use crate::support::{Coordinator, SMALL, Scratch, json_lines};

fn report(scratch: &Scratch, run: &str) -> String {
    String::from_utf8(scratch.read(&format!("{run}/report.html"))).unwrap()
}

#[test]
fn both_curves_begin_at_the_first_dictionary_and_fall() {
    let scratch = Scratch::new();
    scratch.run(&format!("train data --out first {SMALL} --samples 1"));
    scratch.run("train data --out run --init first --test data --samples 40");
    scratch.run("train data --out run --init first --test data --samples 100");
    let (initial, points) =
        (&scratch.json("run/run.json")["initial"], scratch.json_lines("run/metrics.jsonl"));
    for name in ["relative_functional", "test_functional"] {
        assert!(points.last().unwrap()[name].as_f64().unwrap() < initial[name].as_f64().unwrap());
    }
    let scored =
        json_lines(&scratch.run("eval first data --json").stdout)[0]["functional"].as_f64();
    assert!((initial["test_functional"].as_f64().unwrap() / scored.unwrap() - 1.0).abs() < 1e-3);
}

#[test]
fn the_report_judges_lambda() {
    let scratch = Scratch::new();
    for (lambda, code, verdict) in
        [(0.001, 0, "too small"), (0.1, 0, "reasonable"), (50.0, 2, "too large")]
    {
        scratch
            .spawn(&format!("train data --out {lambda} {SMALL} --samples 20 --lambda {lambda}"))
            .exits(code);
        assert!(
            report(&scratch, &lambda.to_string()).contains(&format!("looks {verdict}")),
            "{lambda}"
        );
    }
}

#[test]
fn a_kept_dictionary_is_that_of_a_run_which_ended_there() {
    let scratch = Scratch::new();
    let train =
        |samples| format!("train data --out data/run {SMALL} --keep-every 1e1 --samples {samples}");
    scratch.run(&train(16));
    scratch.run(&train(24));
    for samples in [12, 20] {
        let kept = scratch.read(&format!("data/run/dictionaries/{samples:08}.npy"));
        assert_eq!(kept, scratch.local(&format!("{SMALL} --samples {samples}")));
    }
    assert_eq!(std::fs::read_dir(scratch.path("data/run/dictionaries")).unwrap().count(), 2);
}

#[test]
fn workers_are_listed_by_name_and_waited_for() {
    let scratch = Scratch::new();
    let coordinator =
        Coordinator::start(&scratch, &format!("data --out run {SMALL} --samples 1e6"));
    let status = || scratch.run(&format!("status --coordinator {}", coordinator.address)).stdout;
    let page = || coordinator.get("/", "Host: localhost\r\n");
    assert!(status().contains("waiting for workers") && page().contains("ocdl: waiting"));
    let _worker = coordinator.worker("--name <b>one");
    coordinator.mid_run(|status| status.members.iter().any(|member| member.samples > 0));
    assert!(status().contains("  <b>one: 1 threads") && page().contains("&#60;b&#62;one"));
}
