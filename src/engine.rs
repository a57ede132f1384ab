//! The threads that read, write and compute, and how a blocking call is run on them.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use ocdl_data::{Chores, Credentials, Patience, Search, Skipping};
use ocdl_math::{Shape, Simd};
use ocdl_pool::Pool;
use ocdl_settings::flag::{ALLOW_MISSING, STRICT, THREADS};
use ocdl_settings::{ModelSettings, check, units};
use serde::Deserialize;
use tokio::runtime::{Builder, Runtime};

use crate::progress::Monitor;
use crate::{Data, Error, ErrorKind, Result, Watch};

const LOOK_EVERY: Duration = Duration::from_millis(50);
const MAX_THREADS: usize = 4096;
const MAX_IO_THREADS: usize = 8;

/// What an [`Engine`] may use.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct EngineOptions {
    /// Threads of its own for coding. Left out, it shares rayon's global pool as that is.
    pub threads: Option<usize>,
    /// About how many bytes the images being worked on may take; a larger one is worked on alone.
    /// The default is 256 MiB for each thread, and at least 1 GiB, within half of the free memory.
    #[serde(deserialize_with = "units::as_bytes")]
    pub memory: Option<u64>,
    /// What to do when the environment has no credentials for a bucket.
    pub credentials: Credentials,
    /// How long a store may keep failing before a call gives up. The default is ten minutes.
    #[serde(deserialize_with = "units::as_duration")]
    pub store_timeout: Option<Duration>,
    /// Whether missing files are skipped at once, even many together, which otherwise count as an
    /// outage. A run goes by its own [option](crate::TrainOptions::allow_missing).
    pub allow_missing: bool,
    /// Whether a call stops at a file that it cannot use, and waits for one that is missing. A run goes
    /// by its own [option](crate::TrainOptions::strict).
    pub strict: bool,
    /// The instruction set, if not the best that this processor has.
    #[serde(skip)]
    pub simd: Option<Simd>,
}

/// Trains, loads and applies dictionaries. Its calls block, and several threads may make them at
/// once. It does not survive a `fork`.
pub struct Engine {
    /// Absent only while it is being dropped.
    runtime: Option<Runtime>,
    pool: Pool,
    chores: Chores,
    memory: Option<u64>,
    pub(crate) credentials: Credentials,
    pub(crate) patience: Patience,
    pub(crate) simd: Simd,
}

impl Engine {
    /// An engine with the default options.
    pub fn new() -> Result<Self> {
        Self::with(&EngineOptions::default())
    }

    /// Starts its threads.
    pub fn with(options: &EngineOptions) -> Result<Self> {
        check::within(THREADS, options.threads, 1..=MAX_THREADS)?;
        check::not_both(&[[(STRICT, options.strict), (ALLOW_MISSING, options.allow_missing)]])?;
        let pool = options.threads.map_or_else(|| Ok(Pool::current()), Pool::new);
        let pool = pool.map_err(no_threads)?;
        let mut builder = Builder::new_multi_thread();
        if ocdl_platform::has_address_space_limit() {
            // glibc reserves 64 MB for each thread, and a burst of file reads starts dozens.
            builder.max_blocking_threads(2);
        }
        let entered = pool.clone();
        builder.worker_threads(pool.threads().min(MAX_IO_THREADS));
        let runtime = builder.on_thread_start(move || entered.enter()).enable_all().build();
        let timeout = options.store_timeout.unwrap_or(Patience::default().timeout);
        let skipping = skipping(options.strict, options.allow_missing);
        Ok(Self {
            patience: Patience { timeout, skipping },
            runtime: Some(runtime.map_err(no_threads)?),
            pool,
            chores: Chores::default(),
            memory: options.memory,
            credentials: options.credentials,
            simd: options.simd.unwrap_or_else(Simd::best),
        })
    }

    /// Runs `work`, such as the methods of a [`Model`](crate::Model), on this engine's threads.
    pub fn install<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        self.pool.install(work)
    }

    /// How it reaches stores.
    pub(crate) fn search(&self) -> Search {
        let (credentials, patience, memory) = (self.credentials, self.patience, self.memory());
        Search { credentials, patience, memory, chores: self.chores.clone(), ..Search::default() }
    }

    /// How it finds the images of `data`, for a `model` with these settings and this shape, if any.
    pub(crate) fn search_in(
        &self,
        Data { options, .. }: &Data,
        model: Option<(&ModelSettings, Shape)>,
    ) -> Result<Search> {
        let (selection, mut layout) = (options.selection(), options.layout());
        if let Some((settings, shape)) = model {
            layout = settings.layout(layout, shape);
        }
        let defaults = model.map(|(settings, _)| settings.reading).unwrap_or_default();
        Ok(Search { selection, layout, reading: options.reading(defaults)?, ..self.search() })
    }

    /// By default it is enough for each thread to work on a photograph, but no more than half of what
    /// the process can have.
    pub(crate) fn memory(&self) -> u64 {
        let wanted = (256 << 20) * self.pool.threads().max(4) as u64;
        let default =
            || ocdl_platform::spare_memory().map_or(wanted, |spare| wanted.min(spare / 2));
        self.memory.unwrap_or_else(default)
    }

    /// Runs `work`, which is dropped when `watch` asks for a stop.
    pub(crate) fn run<T: Send, E: From<Error> + Send>(
        &self,
        watch: impl Watch,
        work: impl AsyncFnOnce(&Monitor) -> Result<T, E> + Send,
    ) -> Result<T, E> {
        self.run_to_its_end(watch, async |monitor| {
            let stopped =
                || Err(Error::new(ErrorKind::Stopped, "stopped before it was done").into());
            monitor.stop.run_until_cancelled(work(monitor)).await.unwrap_or_else(stopped)
        })
    }

    /// Runs `work`, which heeds a stop by itself. It gets a thread, so that this one can watch.
    pub(crate) fn run_to_its_end<T: Send, E: From<Error> + Send>(
        &self,
        mut watch: impl Watch,
        work: impl AsyncFnOnce(&Monitor) -> Result<T, E> + Send,
    ) -> Result<T, E> {
        let (monitor, (sender, ended)) = (&Monitor::default(), mpsc::channel::<()>());
        let runtime = self.runtime.as_ref().expect("the engine is not being dropped");
        let span = tracing::Span::current();
        let drive = move || {
            let _until_the_end = sender;
            self.pool.enter();
            let _within = span.enter();
            let result = runtime.block_on(work(monitor));
            if result.is_err() || monitor.stop.is_cancelled() {
                runtime.block_on(self.chores.finish());
            }
            result
        };
        thread::scope(|scope| {
            let driver = thread::Builder::new().spawn_scoped(scope, drive).map_err(no_threads)?;
            // The scope waits for the work, also if `watch` panics.
            let _stop_on_unwinding = monitor.stop.clone().drop_guard();
            loop {
                if !monitor.stop.is_cancelled() && watch.look(&monitor.progress()).is_break() {
                    monitor.stop.cancel();
                }
                if ended.recv_timeout(LOOK_EVERY) != Err(RecvTimeoutError::Timeout) {
                    return driver.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
                }
            }
        })
    }
}

impl Drop for Engine {
    /// A read from a hung mount must not hold the caller.
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

pub(crate) fn skipping(is_strict: bool, allows_missing: bool) -> Skipping {
    match (is_strict, allows_missing) {
        (true, _) => Skipping::Never,
        (_, true) => Skipping::Freely,
        _ => Skipping::Cautiously,
    }
}

fn no_threads(error: std::io::Error) -> Error {
    let error = Error::caused(ErrorKind::Failed, error).about("no more threads can be started");
    error.hinting(format_args!("lower {THREADS}"))
}
