//! Flags, variables and settings files.

use crate::support::Scratch;

#[test]
fn flags_override_variables_which_override_the_file() {
    let mut scratch = Scratch::new();
    let settings = "\u{feff}out = 'run'\r\nfilters = 2\r\nfilter_size = '3x4'\r\nseed = 1\r\nlambda = 0.05\r\n\
        forget = inf\r\ncolor = true\r\nexclude = ['1*', '2*']\r\nsamples = 99\r\nlisten = 'for the coordinator'\r\n";
    scratch
        .write("ocdl.toml", settings.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    for (name, value) in [
        ("OCDL_FILTERS", "3"),
        ("OCDL_SEED", "2"),
        ("OCDL_ZERO_MEAN", "1"),
        ("OCDL_LAG", ""),
        ("OCDL_SAMPLES", "7"),
        ("OCDL_NONNEGATIVE", "false"),
    ] {
        scratch.set(name, value);
    }
    scratch.run("train data --config ocdl.toml --seed 3 --epochs 1");
    let record = scratch.json("run/run.json");
    let expected = serde_json::json!({
        "filters": 3, "filter_size": [3, 4], "seed": 3, "lambda": 0.05, "forget": "inf", "color": true,
        "constraint": "zero-mean", "schedule": "wide",
    });
    expected
        .as_object()
        .unwrap()
        .iter()
        .for_each(|(key, value)| assert_eq!(&record["settings"][key], value));
    assert_eq!(record["samples"], 8);
}

#[test]
fn a_coding_switch_is_turned_on_by_a_flag_a_variable_or_the_file_and_is_otherwise_the_runs() {
    let mut scratch = Scratch::new();
    scratch.run("train data --out signed --samples 4");
    scratch.run("train data --out run --samples 4 --nonnegative-codes");
    scratch.write("on.toml", "nonnegative_codes = true");
    let total = |scratch: &Scratch, call: &str| {
        let output = scratch.run(&format!("eval {call} data/1.png --iterations 2")).stdout;
        output.lines().last().unwrap().to_owned()
    };
    assert_eq!(total(&scratch, "run"), total(&scratch, "run --nonnegative-codes"));
    let on = total(&scratch, "signed --nonnegative-codes");
    assert!(total(&scratch, "signed") != on && total(&scratch, "signed --config on.toml") == on);
    scratch.set("OCDL_NONNEGATIVE_CODES", "1");
    assert_eq!(total(&scratch, "signed"), on);
}

#[test]
fn every_spelling_of_a_flag_is_a_key_and_a_variable() {
    let mut scratch = Scratch::new();
    scratch.write("ocdl.toml", "colour = true");
    scratch.run("train data --out file --samples 1 --config ocdl.toml");
    scratch.set("OCDL_COLOUR", "1");
    assert!(!scratch.run("train data --out variable --samples 1").stderr.contains("names no flag"));
    for run in ["file", "variable"] {
        assert_eq!(scratch.json(&format!("{run}/run.json"))["settings"]["color"], true);
    }
}

#[test]
fn faults_in_the_file_are_named() {
    let scratch = Scratch::new();
    for (text, words) in [
        ("seed = 1\r\nfiltres = 3", "line 2: unknown setting \"filtres"),
        ("\n\nfilter_size = 'wide'", "line 3: invalid value 'wide'"),
        ("seed = 1\nlambda = -1", "line 2: --lambda"),
        ("\ncolour = true\nchannels = 4", "line 3: the argument '--channels"),
        ("s\0e\0e\0d\0=\x001\0", "UTF-16 without a byte-order mark"),
        ("seed = 1\rfilters = 2", "carriage return"),
        ("a = 1\nb = ", "line 2"),
        ("color = 3", "line 1: color must be true or false"),
        ("[train]", "sections"),
    ] {
        scratch.write("ocdl.toml", text);
        scratch.refuses("train data --out run --config ocdl.toml", 2, &["ocdl.toml", words]);
    }
}

#[test]
fn impossible_settings_exit_2_naming_the_flag_and_write_nothing() {
    let scratch = Scratch::new();
    let calls = [
        "--lambda 0",
        "--lambda nan",
        "--highpass -1",
        "--filters 0",
        "--filters 4000 --statistics full",
        "--filters 4097",
        "--statistics some",
        "--lag soon",
        "--filter-size 0",
        "--filter-size 8x",
        "--forget -1",
        "--batch 0",
        "--lag 65",
        "--region 4",
        "--regions-per-image 0",
        "--samples 0",
        "--epochs 18446744073709551615",
        "--threads 0",
        "--zero-mean --nonnegative",
        "--zero-mean --filter-size 1",
        "--include [",
        "--checkpoint-every soon",
        "--max-bytes 0",
    ];
    for flags in calls {
        scratch.refuses(
            &format!("train data --out run {flags}"),
            2,
            &[flags.split(' ').next().unwrap()],
        );
    }
    assert!(!scratch.path("run").exists());
}

#[test]
fn the_defaults_in_the_help_are_those_of_a_run() {
    let scratch = Scratch::new();
    let help = scratch.run("train --help").stdout.split_whitespace().collect::<Vec<_>>().join(" ");
    let names = "filters filter-size lambda highpass forget batch lag statistics region regions-per-image seed solver boundary max-bytes max-pixels";
    let stated = names.split(' ').map(|name| {
        let (_, entry) = help.split_once(&format!("--{name} <")).unwrap();
        format!(
            " --{name} {}",
            entry.split_once("[default: ").unwrap().1.split_once(']').unwrap().0
        )
    });
    // Resuming is refused if any setting differs.
    scratch.run("train data --out run --samples 1");
    scratch.run(&format!("train data --out run --samples 1 {}", stated.collect::<String>()));
}

#[test]
fn a_mistyped_variable_is_pointed_out() {
    let mut scratch = Scratch::new();
    for name in ["OCDL_FILTRES", "OCDL_LEASE", "OCDL_TOKEN", "OCDL_COORDINATOR_SERVICE_HOST"] {
        scratch.set(name, "3");
    }
    let log = scratch.run("inspect data --memory 4G").stderr;
    assert_eq!(
        log,
        "warning: OCDL_FILTRES names no flag, and is ignored; the nearest is OCDL_FILTERS\n"
    );
}

#[test]
fn completions_know_the_flags() {
    for shell in ["bash", "zsh", "fish"] {
        assert!(Scratch::new().run(&format!("completions {shell}")).stdout.contains("filter-size"));
    }
}

#[test]
fn a_variable_for_a_default_gives_way_to_all_else_even_if_a_flag_repeats_it() {
    let mut scratch = Scratch::new();
    scratch.write("ocdl.toml", "seed = 2");
    for (name, value) in [
        ("OCDL_DEFAULT_OUT", "run"),
        ("OCDL_DEFAULT_FILTERS", "2"),
        ("OCDL_FILTERS", "3"),
        ("OCDL_DEFAULT_SEED", "1"),
        ("OCDL_DEFAULT_SAMPLES", "9"),
        ("OCDL_DEFAULT_FILTER_SIZE", "4"),
        ("OCDL_DEFAULT_ZERO_MEAN", "true"),
        ("OCDL_DEFAULT_COLOR", "true"),
        ("OCDL_COLOR", "false"),
    ] {
        scratch.set(name, value);
    }
    let log = scratch.run("train data --config ocdl.toml --filters=2 --samples=5").stderr;
    assert!(!log.contains("names no flag"), "{log}");
    let record = scratch.json("run/run.json");
    let found = ["filters", "seed", "filter_size", "constraint", "color"];
    let found = serde_json::json!(found.map(|key| &record["settings"][key]));
    assert_eq!(found, serde_json::json!([3, 2, [4, 4], "zero-mean", false]));
    assert_eq!(record["samples"], 5);
}
