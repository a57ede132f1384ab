//! A run folder under the operator's mishaps. Nothing in it is lost.

use std::fs;

use crate::support::{
    Coordinator, IMAGES, Kind, SMALL, Scratch, eventually, png, under_both_kinds,
};

under_both_kinds!(
    #[cfg_attr(windows, ignore = "needs the signals of Unix")]
    stopping_an_extension_at_once_keeps_the_finished_run,
    a_run_that_stopped_for_overwritten_images_resumes_from_before_them,
);

fn stopping_an_extension_at_once_keeps_the_finished_run(kind: Kind) {
    let (scratch, flags) = (Scratch::new(), format!("{SMALL} {kind} --batch 50"));
    scratch.run(&format!("train data --out run {flags} --samples 20"));
    let finished = scratch.dictionary("run");
    // With no worker, the extension cannot get past the start, to which it has had to go back.
    for _ in 0..4 {
        let call = format!("coordinator data --out run {flags} --samples 70 --listen 127.0.0.1:0");
        let mut extension = scratch.spawn(&call);
        extension.logs("listening on");
        extension.signal("INT");
        assert!(extension.exits(130).stderr.contains("at 0 samples"));
        assert!(scratch.dictionary("run") == finished);
    }
    scratch.run(&format!("train data --out run {flags} --samples 70"));
    assert!(scratch.dictionary("run") == scratch.local(&format!("{flags} --samples 70")));
}

fn a_run_that_stopped_for_overwritten_images_resumes_from_before_them(kind: Kind) {
    let (scratch, flags) = (Scratch::new(), format!("{SMALL} {kind}"));
    let common = format!("data --out run {flags} --checkpoint-every 0");
    let call = format!("train {common}");
    scratch.run(&format!("{call} --samples 40"));
    for _ in 0..4 {
        (0..8).for_each(|seed| scratch.write(&format!("data/{seed}.png"), png(seed)));
        let coordinator = Coordinator::start(&scratch, &format!("{common} --samples 100"));
        (0..8).for_each(|seed| scratch.write(&format!("data/{seed}.png"), ""));
        // By then a worker that joins is told of the files as they are now.
        std::thread::sleep(std::time::Duration::from_millis(2100));
        assert!(coordinator.worker("").exits(1).stderr.contains("most images"));
        coordinator.process.kill();
    }
    scratch.refuses(&format!("{call} --samples 100"), 2, &["0.png has changed", "7 more"]);
    let record = scratch.json("run/run.json");
    assert!(record["state"] == "failed");
    assert!(record["failure"].as_str().unwrap().contains("most images"));
    assert!(String::from_utf8(scratch.read("run/report.html")).unwrap().contains("most images"));
    assert!(scratch.path("run/dictionary.npy").exists());

    (0..8).for_each(|seed| scratch.write(&format!("data/{seed}.png"), png(seed)));
    scratch.run(&format!("{call} --samples 100"));
    assert_eq!(scratch.json("run/run.json")["skipped_samples"], 0);
    assert!(scratch.dictionary("run") == scratch.local(&format!("{flags} --samples 100")));
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs GNU's env")]
fn a_signal_sent_twice_and_a_hangup_each_leave_a_checkpoint() {
    for (signals, code) in [("TERM TERM", 143), ("INT INT", 130), ("HUP", 129)] {
        let scratch = Scratch::new();
        let call = format!("train data --out run {SMALL} --samples 1000000 --log-level debug");
        let mut process = scratch.spawn_under("exec env --default-signal=HUP", &call);
        process.logs("step done samples=8 ");
        process.signal(signals);
        process.exits(code);
        let record = scratch.json("run/run.json");
        assert!(record["state"] == "stopped" && record["samples"].as_u64() >= Some(8));
    }
}

#[test]
#[cfg_attr(windows, ignore = "needs the signals of Unix")]
fn a_run_under_nohup_goes_on_after_a_hangup() {
    let scratch = Scratch::new();
    let call = format!("train data --out run {SMALL} --samples 1000000 --log-level debug");
    let mut process = scratch.spawn_under("trap '' HUP; exec", &call);
    process.logs("step done samples=8 ");
    process.signal("HUP");
    let steps = |log: String| log.matches("step done").count();
    let before = steps(process.log());
    eventually("more steps", || (steps(process.log()) > before + 2).then_some(()));
    process.signal("TERM");
    process.exits(143);
}

#[test]
fn a_users_own_files_are_never_replaced() {
    for name in ["report.html", "run.json", "metrics.jsonl", "skipped.jsonl", "dictionary.png"] {
        let (scratch, file) = (Scratch::new(), format!("run/{name}"));
        scratch.write(&file, "{}");
        scratch.refuses("train data --out run --samples 1", 2, &[&file, "another --out"]);
        assert!(scratch.read(&file) == b"{}" && !scratch.path("run/checkpoints").exists());
    }
}

#[test]
fn no_result_replaces_a_dictionary_or_a_file_of_a_run() {
    let scratch = Scratch::new();
    scratch.run(&format!("train data --out run {SMALL} --samples 4"));
    scratch.run("encode run data/0.png --out codes.npz");
    let dictionary = scratch.dictionary("run");
    scratch.write("own.npy", &dictionary);
    for call in [
        "denoise run data/0.png --out run/dictionary.npy",
        "inpaint own.npy data/0.png --out run/dictionary.npy",
        "decode run codes.npz --out run/dictionary.png",
    ] {
        scratch.refuses(call, 2, &["--out", "would replace"]);
    }
    #[cfg(unix)]
    {
        std::os::unix::fs::symlink("own.npy", scratch.path("link.npy")).unwrap();
        let call = "denoise link.npy data/0.png --out own.npy";
        scratch.refuses(call, 2, &["--out", "would replace"]);
    }
    assert!(scratch.dictionary("run") == dictionary && scratch.read("own.npy") == dictionary);
    scratch.run("denoise run data/0.png --out run/clean.png");
}

#[test]
fn what_a_kill_left_half_written_is_removed_and_nothing_else() {
    let scratch = Scratch::new();
    let call = format!("train data --out run {SMALL} --samples");
    scratch.run(&format!("{call} 4"));
    let names = ["checkpoints/00000002.ckpt#1", "run.json#2", "scan#1"].map(|n| format!("run/{n}"));
    names.iter().for_each(|name| scratch.write(name, "half"));
    scratch.run(&format!("{call} 8"));
    assert_eq!(names.map(|name| scratch.path(&name).exists()), [false, false, true]);
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs LD_PRELOAD")]
fn a_file_system_without_hard_links_is_named_as_such() {
    let mut scratch = Scratch::new();
    scratch.write("fat.c", "#include <errno.h>\nint linkat(void) { errno = EPERM; return -1; }\n");
    let mut compiler = std::process::Command::new("cc");
    compiler.current_dir(scratch.path("")).args(["-shared", "-fPIC", "fat.c", "-o", "fat.so"]);
    assert!(compiler.status().unwrap().success());
    scratch.set("LD_PRELOAD", scratch.path("fat.so").to_str().unwrap());
    scratch.refuses("train data --out run", 2, &["no hard links", "--out"]);
}

#[test]
fn a_run_follows_its_data_to_another_place_but_not_to_other_contents() {
    let (scratch, flags) = (Scratch::new(), format!("{SMALL} --samples 30"));
    let expected = scratch.local(&flags);
    scratch.run(&format!("train data --out run {SMALL} --samples 10"));
    fs::rename(scratch.path("data"), scratch.path("moved")).unwrap();
    for seed in 0..IMAGES {
        let mut bytes = png(seed);
        *bytes.last_mut().unwrap() ^= u8::from(seed == 7);
        scratch.write(&format!("alike/{seed}.png"), bytes);
    }
    let words = ["DATA was", "alike/7.png has other contents"];
    scratch.refuses(&format!("train alike --out run {flags}"), 2, &words);
    scratch.refuses(&format!("train absent --out run {flags}"), 2, &["DATA was", "cannot be read"]);
    scratch.run(&format!("train moved --out run {flags}"));
    assert!(scratch.dictionary("run") == expected);

    scratch.write("moved/3.png", png(33));
    let longer = format!("train moved --out run {SMALL} --samples 40");
    scratch.refuses(&longer, 2, &["3.png has changed"]);
}

#[test]
fn codes_no_longer_decode_once_their_run_is_extended() {
    let scratch = Scratch::new();
    scratch.run(&format!("train data --out run {SMALL} --samples 4"));
    scratch.run("encode run data/0.png --out codes.npz");
    let decode = |dict: &str| format!("decode {dict} codes.npz --out image.png");
    ["run", "run/dictionary.npy"].into_iter().for_each(|dict| drop(scratch.run(&decode(dict))));
    scratch.run(&format!("train data --out run {SMALL} --samples 8"));
    scratch.refuses(&decode("run"), 2, &["made with another dictionary"]);
}
