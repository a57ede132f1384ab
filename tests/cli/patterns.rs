//! `--patterns` and `ocdl find`.

use ndarray::{Array3, s};

use crate::support::{Coordinator, SMALL, Scratch};

const FLAGS: &str = "--patterns --filter-size 40";
/// The frames in a piece of a long array of floats.
const PIECE: usize = 1 << 18;

/// A slow ripple or a fast one, around each of the `events`, in noise.
fn recording(len: usize, events: &[(usize, usize)], seed: u64) -> Array3<f32> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut signal =
        Array3::from_shape_simple_fn((1, len, 1), || 3.0 + 0.1 * (rng.f32() + rng.f32()));
    for &(centre, kind) in events {
        for (at, value) in signal.slice_mut(s![0, centre - 16..=centre + 16, 0]).indexed_iter_mut()
        {
            let time = at as f32 - 16.0;
            *value += (time * [0.3, 0.9][kind]).cos() * (-(time / 7.0).powi(2)).exp();
        }
    }
    signal
}

/// Two of the first kind for each of the second.
fn events(len: usize) -> Vec<(usize, usize)> {
    (1..len / 250).map(|n| (250 * n + n * n % 97, usize::from(n % 3 == 0))).collect()
}

fn write(scratch: &Scratch, name: &str, signal: &Array3<f32>) {
    scratch.write_array(name, signal, "x".parse().ok());
}

/// A scratch folder with so many recordings in `s`.
fn recordings(count: u64) -> Scratch {
    let scratch = Scratch::new();
    (0..count).for_each(|n| {
        write(&scratch, &format!("s/{n:02}.npy"), &recording(5000, &events(5000), n))
    });
    scratch
}

fn trained() -> Scratch {
    let scratch = recordings(3);
    let log = scratch.run(&format!("train s --out run {FLAGS}")).stderr;
    assert!(log.contains("2 patterns with 57 events") && !log.contains("warning"), "{log}");
    scratch
}

fn table(scratch: &Scratch, name: &str) -> Vec<Vec<String>> {
    let text = String::from_utf8(scratch.read(name)).unwrap();
    text.lines().map(|line| line.split(',').map(Into::into).collect()).collect()
}

/// The `x` and the pattern of each row of a table of signals.
fn places(rows: &[Vec<String>]) -> Vec<(usize, usize)> {
    rows.iter().map(|row| (row[2].parse().unwrap(), row[1].parse().unwrap())).collect()
}

#[test]
fn two_commands_list_each_event_at_its_centre_with_the_commonest_pattern_first() {
    let scratch = trained();
    scratch.run("find run s --out events.csv --rate 500");
    let rows = table(&scratch, "events.csv");
    assert_eq!(rows[0], ["key", "pattern", "x", "time", "amplitude", "fit"]);
    for (index, rows) in rows[1..].chunks(19).enumerate() {
        assert_eq!(places(rows), events(5000));
        for row in rows {
            let [x, time, amplitude, fit] = [2, 3, 4, 5].map(|at| row[at].parse::<f64>().unwrap());
            assert!(row[0] == format!("{index:02}.npy") && time == x / 500.0, "{row:?}");
            assert!((amplitude - 1.0).abs() < 0.1 && (0.95..=1.0).contains(&fit), "{row:?}");
        }
    }
    let report = String::from_utf8(scratch.read("run/report.html")).unwrap();
    let parts =
        ["Pattern 0: 39 events", "Pattern 1: 18 events", "class=\"faint\"", "class=\"mark\""];
    assert!(rows.len() == 58 && parts.iter().all(|part| report.contains(part)));
}

#[test]
fn the_bytes_are_the_same_through_a_resume_a_restart_and_a_killed_worker() {
    let (scratch, call) =
        (recordings(40), format!("s {FLAGS} --samples 1000 --checkpoint-every 10ms"));
    scratch.run(&format!("train {call} --out local"));
    for samples in [7, 50, 1000] {
        scratch.run(&format!("train {call} --out resumed --samples {samples} --threads 1"));
    }
    let coordinator = Coordinator::start(&scratch, &format!("{call} --out cluster"));
    let killed = coordinator.worker("");
    coordinator.mid_run(|status| status.steps > 1);
    killed.kill();
    let coordinator = coordinator.restart();
    let workers = [coordinator.worker(""), coordinator.worker("")];
    coordinator.finish(workers);
    let result = |run: &str| {
        (scratch.dictionary(run), scratch.json(&format!("{run}/run.json"))["patterns"].clone())
    };
    assert!(result("resumed") == result("local") && result("cluster") == result("local"));
    assert_eq!(result("local").1["each"].as_array().unwrap().len(), 2);
}

#[test]
fn an_event_at_a_seam_is_listed_once_at_its_place_in_the_file() {
    let (scratch, aside) = (trained(), [-17, -1, 0, 1, 12]);
    let seams =
        aside.iter().zip(1..).map(|(aside, n)| ((n * PIECE).wrapping_add_signed(*aside), n % 2));
    let planted: Vec<_> =
        [(16, 0)].into_iter().chain(seams).chain([(6 * PIECE + 983, 1)]).collect();
    write(&scratch, "long/a.npy", &recording(6 * PIECE + 1000, &planted, 9));
    // The file could not be read whole under this limit.
    scratch.run("find run long/a.npy --out pieces.csv --max-bytes 3MB");
    scratch.run("find run long --out tables --max-bytes 3MB");
    let rows = table(&scratch, "pieces.csv");
    assert!(
        rows[1..].iter().all(|row| row[0] == "a.npy")
            && rows == table(&scratch, "tables/a.npy.csv")
    );
    assert_eq!(places(&rows[1..]), planted);
}

#[test]
fn shards_write_a_table_to_each_file_and_go_on_where_they_stopped() {
    let scratch = trained();
    for name in
        ["=1+1.npy", "a,\"b\".npy"].into_iter().filter(|name| cfg!(unix) || !name.contains('"'))
    {
        scratch.write(&format!("s/{name}"), scratch.read("s/00.npy"));
    }
    scratch.run("find run s --out all.csv");
    scratch.run("find run s --out tables --shard 1/2");
    let done = scratch.files("tables").len();
    let log = scratch.run("find run s --out tables").stderr;
    assert!(done > 0 && log.contains(&format!("{done} already there")), "{log}");
    let rows =
        |text: Vec<u8>| String::from_utf8(text).unwrap().split_once('\n').unwrap().1.to_owned();
    let all = rows(scratch.read("all.csv"));
    assert_eq!(scratch.files("tables").into_values().map(rows).collect::<String>(), all);
    assert!(
        all.contains("\n'=1+1.npy,0,")
            && (cfg!(windows) || all.contains("\n\"a,\"\"b\"\".npy\",0,"))
    );
    scratch.refuses("find run s --out tables --rate 9", 2, &["--rate was not given"]);
}

#[test]
fn pictures_have_rows_and_a_damaged_file_is_skipped() {
    let (scratch, mut rng) = (Scratch::new(), fastrand::Rng::with_seed(0));
    let centres: Vec<_> = (0..6).map(|n| (12 + 13 * n, 10 + n * 37 % 70)).collect();
    for n in 0..12 {
        let mut picture = Array3::from_shape_simple_fn((90, 90, 1), || 0.5 + 0.02 * rng.f32());
        centres
            .iter()
            .for_each(|&(y, x)| picture.slice_mut(s![y - 1..=y + 1, x - 2..=x + 2, ..]).fill(0.2));
        scratch.write_floats(&format!("p/{n:02}.npy"), &picture);
    }
    scratch.run("train p --out run --patterns --filter-size 9");
    scratch.write("p/broken.npy", "junk");
    let log = scratch.run("find run p --out events.csv").stderr;
    let rows = table(&scratch, "events.csv");
    assert_eq!(rows[0], ["key", "pattern", "y", "x", "amplitude", "fit"]);
    let found = rows[1..].iter().map(|row| (row[2].parse().unwrap(), row[3].parse().unwrap()));
    assert!(found.eq(centres.repeat(12)) && log.contains("skipped broken.npy"), "{log}");
    scratch.refuses("find run p --out strict.csv --strict", 1, &["broken.npy"]);
    assert!(!scratch.path("strict.csv").exists());
}

#[test]
fn in_noise_nothing_is_found_and_that_is_said() {
    let scratch = Scratch::new();
    write(&scratch, "noise.npy", &recording(20_000, &[], 0));
    for call in
        [&format!("train noise.npy --out run {FLAGS}"), "find run noise.npy --out events.csv"]
    {
        assert!(scratch.run(call).stderr.contains("no patterns were found"));
    }
    assert_eq!(scratch.read("events.csv"), b"key,pattern,x,amplitude,fit\n");
    assert!(
        String::from_utf8(scratch.read("run/report.html"))
            .unwrap()
            .contains("No patterns were found")
    );
}

#[test]
fn a_model_without_patterns_and_flags_of_the_other_kind_of_run_are_refused() {
    let scratch = trained();
    scratch.run(&format!("train data --out usual {SMALL} --samples 4"));
    for model in ["usual", "run/dictionary.npy"] {
        scratch.refuses(
            &format!("find {model} data --out events.csv"),
            2,
            &["train one with --patterns"],
        );
    }
    scratch.refuses(
        &format!("train s --out other {FLAGS} --lambda 1"),
        2,
        &["--lambda", "--patterns"],
    );
    scratch.refuses("train s --out run --filter-size 40", 2, &["--patterns was true"]);
    scratch.refuses("find run s/00.npy --out events.txt", 2, &["must end in .csv"]);
    scratch.write("run/dictionary.npy", scratch.dictionary("usual"));
    scratch.refuses("find run s --out events.csv", 1, &["not the one that run.json describes"]);
}
