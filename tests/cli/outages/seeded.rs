//! One outage of each kind, at a random request of each command.
//!
//! The outcome must be that of an undisturbed call, or a failure after which the same command gives
//! that. `OUTAGE_SEEDS=3000 cargo test --test cli seeded` tries so many seeds.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::{Duration, Instant};

use ndarray::Array3;

use crate::support::{Cloud, Fault, Provider, SMALL, Scratch, json_lines, png, tar_of};

/// `@` stands for the store's scheme. A call before a `;` is not disturbed.
const CALLS: [&str; 14] = [
    "train @mixed --out OUT SMALL --samples 20 --lambda-ratio 0.05 --test @test --keep-every 8",
    "train @mixed --out OUT SMALL --samples 8; train @mixed --out OUT SMALL --samples 20",
    "train @mixed --out OUT SMALL --samples 8 --manifest keys.txt",
    "train @signals --out OUT --axes ncx --filters 2 --filter-size 8 --samples 8",
    "eval @models/run @mixed --json --iterations 1 --lambda-ratio 0.05",
    "eval @models/run @mixed/a.tar --json --iterations 1",
    "inspect @mixed --json",
    "encode @models/run @mixed --out OUT --iterations 1 --lambda-ratio 0.05",
    "encode @models/run @mixed --out OUT --iterations 1 --shard 0/2; encode @models/run @mixed --out OUT --iterations 1 --shard 1/2",
    "encode @models/run @mixed/a.tar --out OUT --iterations 1 --shard 0/1",
    "decode @models/run @models/codes --out OUT",
    "denoise @models/run @mixed/0.png --out OUT/one.png --sigma 0",
    "inpaint @models/run @squares --out OUT --mask @masks",
    "inpaint @models/run @squares --out OUT --mask @masks/0.png --shard 0/2",
];
const KINDS: u64 = 5;
/// They mostly wait.
const THREADS: u64 = 6;

type Outcome = BTreeMap<String, Vec<u8>>;

struct Bench {
    scratch: Scratch,
    cloud: Cloud,
    provider: Provider,
    calls: u64,
    /// For each call that has been tried, its outcome and its number of requests.
    undisturbed: BTreeMap<&'static str, (Outcome, u64)>,
}

#[derive(Clone, Debug)]
struct Outage {
    fault: Fault,
    /// The first request that meets it.
    start: u64,
    /// Zero is that request alone, and `None` is until the command has ended.
    length: Option<Duration>,
}

impl Bench {
    fn new(provider: Provider) -> Self {
        let mut scratch = Scratch::new();
        (0..4).for_each(|seed| scratch.write(&format!("mixed/{seed}.png"), png(seed)));
        for (name, seeds) in [("mixed/a.tar", 4..7), ("mixed/b.tar", 7..9), ("test/c.tar", 9..11)] {
            scratch.write(name, tar_of(seeds));
        }
        scratch.write("keys.txt", "0.png\na.tar/5.png\nb.tar\n3.png");
        for n in 0..4 {
            let wave = |(i, j, t): (usize, usize, usize)| ((t * (1 + i + j + n)) % 17) as f32;
            scratch.write_floats(
                &format!("signals/{n}.npy"),
                &Array3::from_shape_fn((2, 2, 90), wave),
            );
            scratch.write(&format!("squares/{n}.png"), png(16 * n as u64));
            let mask = Array3::from_shape_fn((48, 41, 1), |(i, j, _)| f32::from(i == j + n));
            scratch.write_floats(&format!("masks/{n}.png"), &mask);
        }
        std::fs::create_dir(scratch.path("out")).unwrap();
        scratch.run(&format!("train data --out models/run {SMALL} --samples 4"));
        scratch.run("encode models/run squares --out models/codes --iterations 1");
        let cloud = Cloud::serve(provider, &mut scratch);
        Self { scratch, cloud, provider, calls: 0, undisturbed: BTreeMap::new() }
    }

    /// Makes a `call` into a new folder. Returns its outcome, its requests, and whether it had to be
    /// repeated.
    fn run(&mut self, call: &str, outage: Option<Outage>) -> (Outcome, u64, bool) {
        self.calls += 1;
        let out = format!("out/{}", self.calls);
        let call = call
            .replace("OUT", &format!("@{out}"))
            .replace('@', &self.provider.to_string())
            .replace("SMALL", SMALL);
        let (before, call) =
            call.split_once(';').map_or((None, &call[..]), |(before, call)| (Some(before), call));
        before.into_iter().for_each(|before| drop(self.scratch.run(before)));

        let is_endless = outage.as_ref().is_some_and(|outage| outage.length.is_none());
        let (requests, began) = (Arc::new(AtomicU64::new(0)), std::sync::OnceLock::new());
        let counter = requests.clone();
        self.cloud.inject(move |_, _| {
            let number = counter.fetch_add(1, SeqCst);
            let Outage { fault, start, length } =
                outage.as_ref().filter(|outage| number >= outage.start)?;
            let elapsed = began.get_or_init(Instant::now).elapsed();
            (number == *start || length.is_none_or(|length| elapsed < length))
                .then(|| fault.clone())
        });
        let mut process = self
            .scratch
            .spawn(&format!("{call} {}", if is_endless { "--store-timeout 200ms" } else { "" }));
        let (code, requests) = (process.code(), requests.load(SeqCst));
        self.cloud.inject(|_, _| None);
        let first = process.exits(code);
        let stdout = if code == 0 { first.stdout } else { self.scratch.run(call).stdout };
        (self.outcome(&out, &stdout), requests, code != 0)
    }

    /// All that a call gave, but for times and names.
    fn outcome(&self, out: &str, stdout: &str) -> Outcome {
        let mut files = self.scratch.files(out);
        let mut records = match files.remove("run.json") {
            Some(record) => {
                files.retain(|name, _| name.starts_with("dictionar") || name == "skipped.jsonl");
                vec![serde_json::from_slice(&record).unwrap()]
            }
            None => json_lines(stdout),
        };
        for record in &mut records {
            record["seconds"].take();
            let scores = record["images"].as_array_mut().into_iter().flatten();
            scores.for_each(|score| drop(score["seconds"].take()));
        }
        files.insert("records".into(), serde_json::to_vec(&records).unwrap());
        drop(std::fs::remove_dir_all(self.scratch.path(out)));
        files
    }

    /// Returns whether the command had to be repeated.
    fn try_seed(&mut self, seed: u64) -> bool {
        let (mut rng, calls) = (fastrand::Rng::with_seed(seed), CALLS.len() as u64);
        let call = CALLS[(seed % calls) as usize];
        if !self.undisturbed.contains_key(call) {
            let (outcome, requests, has_failed) = self.run(call, None);
            assert!(!has_failed, "{call}");
            self.undisturbed.insert(call, (outcome, requests));
        }
        let (expected, requests) = self.undisturbed[call].clone();
        let fault = match seed / calls % KINDS {
            0 => Fault::error(403, "AccessDenied", ""),
            1 => Fault::error(404, "NoSuchKey", ""),
            2 => Fault::error(429, "SlowDown", ""),
            3 => Fault::error(503, "ServiceUnavailable", ""),
            _ => Fault::Cut,
        };
        let length = match rng.u8(..10) {
            0 => None,
            1..4 => Some(Duration::ZERO),
            _ => Some(Duration::from_millis(rng.u64(5..400))),
        };
        // The first refusal of a kind of request may be a wrong set-up, so only others must be outlasted.
        let must_outlast = length.is_some() && !matches!(fault, Fault::Reply(403 | 404, _));
        // The number of requests varies a little, so the last may not come.
        for start in (0..=rng.u64(..requests)).rev() {
            let (outage, before) =
                (Outage { fault: fault.clone(), start, length }, self.cloud.refused());
            let case = format!("seed {seed}, {:?}, {outage:?}: {call}", self.provider);
            eprintln!("{case}");
            let (outcome, _, is_repeated) = self.run(call, Some(outage));
            let differing: Vec<_> = outcome
                .keys()
                .chain(expected.keys())
                .filter(|&name| outcome.get(name) != expected.get(name))
                .collect();
            assert!(differing.is_empty(), "{case}: {differing:?} differ");
            assert!(!(is_repeated && must_outlast), "{case}: it gave up");
            if self.cloud.refused() > before {
                return is_repeated;
            }
        }
        panic!("seed {seed}: the fault never struck");
    }
}

#[test]
fn an_outage_changes_no_result() {
    let seeds = std::env::var("OUTAGE_SEEDS")
        .map_or(KINDS * CALLS.len() as u64, |text| text.parse().unwrap());
    let work = move |thread: u64| {
        let mut bench =
            Bench::new([Provider::S3, Provider::Gcs, Provider::Azure][thread as usize % 3]);
        // Every call and every kind meets every store, since their numbers have no common factor with 3.
        (thread..seeds).step_by(THREADS as usize).filter(|&seed| bench.try_seed(seed)).count()
    };
    let threads: Vec<_> =
        (0..THREADS).map(|thread| std::thread::spawn(move || work(thread))).collect();
    let repeated: usize = threads.into_iter().map(|thread| thread.join().unwrap()).sum();
    eprintln!("of {seeds} outages, {repeated} ended their command");
    assert!(repeated > 0 && (repeated as u64) < seeds / 2);
}
