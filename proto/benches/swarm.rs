//! A simulation: drives the real coordinator with a thousand cores' worth of pretend workers.
//!
//! Each has its own connection, sleeps in place of coding, and sends statistics of the real size.
//! Linux only. Build the release binary first, then:
//!
//! ```text
//! cargo bench --bench swarm -- [MILLISECONDS PER SAMPLE]
//! ```

use std::collections::VecDeque;
use std::error::Error;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use futures::{StreamExt, stream};
use ocdl_math::{Accumulator, Coder, Coding, Dictionary, Observation, Shape, Simd};
use ocdl_proto::{Client, Hello, Order, Outcome, Report, Tally, Tls, build_name};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{Instant, interval, sleep, sleep_until};

const CORES: usize = 1000;
const WARM_UP: Duration = Duration::from_secs(5);
const MEASURED: Duration = Duration::from_secs(15);

type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

struct Swarm {
    client: Client,
    threads: usize,
    per_sample: Duration,
    outcome: Outcome,
    samples: AtomicU64,
}

impl Swarm {
    async fn work(self: Arc<Self>, seed: u64) -> Result<()> {
        let (reports, mut outgoing) = mpsc::unbounded_channel();
        reports.send(Report::Hello(Hello {
            name: seed.to_string(),
            threads: self.threads,
            build: build_name(Simd::best()),
        }))?;
        let mut orders =
            self.client.work(stream::poll_fn(move |cx| outgoing.poll_recv(cx))).await?.boxed();
        let (mut rng, mut heartbeat) =
            (fastrand::Rng::with_seed(seed), interval(Duration::from_secs(1)));
        // Each task's id and size, and when it will be done.
        let mut queue = VecDeque::<(u64, usize, Instant)>::new();
        loop {
            tokio::select! {
                _ = heartbeat.tick() => reports.send(Report::Heartbeat)?,
                () = sleep_until(queue.front().map_or_else(Instant::now, |task| task.2)), if !queue.is_empty() => {
                    let (id, samples, _) = queue.pop_front().ok_or("an empty queue")?;
                    self.samples.fetch_add(samples as u64, Relaxed);
                    reports.send(Report::Done(id, self.outcome.clone()))?;
                }
                order = orders.next() => match order.ok_or("the coordinator dropped a worker")?? {
                    Order::Task(task) => {
                        let turns = task.samples.len() as f64 / self.threads as f64;
                        let takes = self.per_sample.mul_f64(turns.max(1.0) * (0.8 + 0.4 * rng.f64()));
                        queue.push_back((task.id, task.samples.len(), queue.back().map_or_else(Instant::now, |task| task.2) + takes));
                    }
                    Order::Cancel(id) => queue.retain(|task| task.0 != id),
                    Order::Job(_) | Order::Finish(_) => {}
                },
            }
        }
    }
}

/// Statistics from real codes, so that the coordinator's update does real work.
fn outcome() -> Result<Outcome> {
    let (shape, mut rng) = (Shape::new(32, 8, 8, 1)?, fastrand::Rng::with_seed(0));
    let signal = ndarray::Array3::from_shape_simple_fn((128, 128, 1), || rng.f32() - 0.5);
    let observation = Observation::new(
        &Coder::new(&Dictionary::random(shape, 0), Coding::new(0.5)),
        signal.view(),
    )?;
    let mut accumulator = Accumulator::new(shape);
    accumulator.add(&observation, 1.0);
    let tally = Tally { functional: observation.functional(), nonzeros: 1, pixels: 1 };
    Ok(Outcome { statistics: accumulator.finish(), tally, remarks: Vec::new() })
}

/// The CPU seconds of a process so far, and its peak memory in megabytes.
fn usage(process: u32) -> Result<(f64, f64)> {
    let stat = std::fs::read_to_string(format!("/proc/{process}/stat"))?;
    let ticks: f64 = stat
        .split(' ')
        .skip(13)
        .take(2)
        .map(str::parse::<f64>)
        .sum::<std::result::Result<_, _>>()?;
    let status = std::fs::read_to_string(format!("/proc/{process}/status"))?;
    let peak = status
        .split("VmHWM:")
        .nth(1)
        .and_then(|rest| rest.split_whitespace().next())
        .ok_or("no VmHWM")?;
    Ok((ticks / 100.0, peak.parse::<f64>()? * 1024.0 / 1e6))
}

async fn measure(swarm: Swarm, coordinator: u32) -> Result<String> {
    let (swarm, mut workers) = (Arc::new(swarm), JoinSet::new());
    sleep(Duration::from_millis(500)).await;
    for seed in 0..CORES / swarm.threads {
        workers.spawn(swarm.clone().work(seed as u64));
        sleep(Duration::from_millis(1)).await;
    }
    sleep(WARM_UP).await;
    let before = (
        swarm.samples.load(Relaxed),
        usage(coordinator)?.0,
        swarm.client.status().await?.received_bytes,
    );
    sleep(MEASURED).await;
    if let Some(ended) = workers.try_join_next() {
        ended??;
    }
    let ((cpu, memory), seconds) = (usage(coordinator)?, MEASURED.as_secs_f64());
    let fed =
        (swarm.samples.load(Relaxed) - before.0) as f64 * swarm.per_sample.as_secs_f64() / seconds;
    let traffic = (swarm.client.status().await?.received_bytes - before.2) as f64 / 1e6 / seconds;
    Ok(format!("{fed:.0} | {:.2} | {traffic:.0} MB/s | {memory:.0} MB", (cpu - before.1) / seconds))
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let per_sample =
        Duration::from_millis(std::env::args().find_map(|word| word.parse().ok()).unwrap_or(30));
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    println!("| workers | batch | cores fed | coordinator's cores | traffic | memory |");
    println!("| --- | --- | --- | --- | --- | --- |");
    for (threads, batch) in [(1, 4096), (1, 32768), (1, 65536), (8, 4096), (8, 16384)] {
        let address = std::net::TcpListener::bind("127.0.0.1:0")?.local_addr()?.to_string();
        let out = tempfile::tempdir()?;
        let mut coordinator = Command::new(root.join("target/release/ocdl"))
            .args([
                "coordinator",
                "--samples",
                "1000000000",
                "--batch",
                &batch.to_string(),
                "--listen",
                &address,
            ])
            .args([&root.join("samples"), Path::new("--out"), out.path()])
            .stderr(Stdio::null())
            .spawn()?;
        let client = Client::new(&address, None, &Tls::default())?;
        let swarm =
            Swarm { client, threads, per_sample, outcome: outcome()?, samples: AtomicU64::new(0) };
        let row = measure(swarm, coordinator.id()).await;
        coordinator.kill()?;
        coordinator.wait()?;
        println!("| {} × {threads} | {batch} | {} |", CORES / threads, row?);
    }
    Ok(())
}
