//! Working through the images of a corpus, side by side and in bounded memory.

pub(crate) mod evaluate;
pub(crate) mod inspect;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use futures::{FutureExt, Stream, StreamExt, stream};
use ocdl_data::{
    Corpus, CorpusError, LoadError, Loader, Pool, Printable, Reservation, Search, name_of,
};
use serde::Serialize;
use tracing::Instrument;

use crate::progress::Monitor;
use crate::{CodingOptions, Data, Error, Image, Model, Progress, Result};

/// Enough images under way, besides two for each thread, to hide a store's latency.
const READS_AHEAD: usize = 8;

/// A file that could not be used.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Skipped {
    /// Its name within the corpus.
    pub key: String,
    /// Why.
    pub error: String,
}

impl Skipped {
    pub(crate) fn with_warning(key: &str, error: String) -> Self {
        tracing::warn!("skipped {}: {}", Printable(key), Printable(&error));
        Self { key: key.into(), error }
    }
}

/// Why one image gave no result.
pub(crate) enum Fault {
    /// The reason is its own, so the others may go on.
    Own(String),
    Fatal(Error),
}

impl From<LoadError> for Fault {
    fn from(error: LoadError) -> Self {
        match error {
            LoadError::Store(error) if !error.is_about_the_object() => Self::Fatal(error.into()),
            error => Self::Own(error.to_string()),
        }
    }
}

pub(crate) async fn find(
    data: &Data,
    search: &Search,
    monitor: &Monitor,
) -> Result<Corpus, CorpusError> {
    monitor.follow_indexing(search.progress.clone());
    Corpus::search(&data.location, search).await
}

/// The same `options`, with any ratio turned into one λ for the whole corpus.
pub(crate) async fn resolve_ratio(
    options: CodingOptions,
    model: &Model,
    corpus: &Corpus,
    search: &Search,
) -> Result<CodingOptions> {
    if options.lambda_ratio.is_none() {
        return Ok(options);
    }
    let for_raw_data = model.channel_scales().and_then(|all| all.for_raw_data(model.dictionary()));
    let coder =
        (for_raw_data.unwrap_or_else(|| model.dictionary().clone()), model.coding(&options)?);
    Ok(options
        .with_ratio_of(corpus.largest_useful_lambda(search, coder, model.highpass, (0, 1)).await?))
}

/// Applies `work` to the image at `address` on the pool, once there is room for it and for
/// `pixel_bytes` more for each pixel. That room is kept for as long as the result is.
pub(crate) async fn with_image<T: Send + 'static>(
    loader: &Loader,
    address: &str,
    pixel_bytes: u64,
    work: impl FnOnce(Image) -> Result<T> + Send + 'static,
) -> Result<(T, Reservation), Fault> {
    let fetched = loader.fetch(address, |pixels| pixels * pixel_bytes).await?;
    let name = name_of(address).to_owned();
    let decode_and_work = move || {
        let (raster, reservation) = fetched.into_raster()?;
        let result = work(Image::of(raster).named(name));
        Ok((result.map_err(|error| Fault::Own(error.to_string()))?, reservation))
    };
    Pool::current().run(decode_and_work).await
}

/// Runs `jobs` side by side and yields their results in order. They are the last of `total`.
pub(crate) fn side_by_side<T: Send + 'static>(
    jobs: impl ExactSizeIterator<Item = impl Future<Output = T> + Send + 'static>,
    total: usize,
    monitor: &Monitor,
) -> impl Stream<Item = T> {
    let (total, earlier) = (total as u64, (total - jobs.len()) as u64);
    let (counter, started) = (Arc::new(AtomicU64::new(0)), Instant::now());
    let counted = counter.clone();
    monitor.follow(move || {
        let own = counted.load(Relaxed);
        let per_second = own as f64 / started.elapsed().as_secs_f64();
        Progress::Images { done: earlier + own, total, per_second }
    });
    // Spawned, so that a job that holds memory goes on while the stream's reader is busy.
    let spawn = |job| {
        let (job, handle) = FutureExt::remote_handle(job);
        tokio::spawn(job.in_current_span());
        handle
    };
    let results =
        stream::iter(jobs).map(spawn).buffered(READS_AHEAD + 2 * Pool::current().threads());
    results.inspect(move |_| _ = counter.fetch_add(1, Relaxed))
}

/// Applies `work` to each image of `corpus`, and yields the results in order with their keys.
fn each_image<'a, T: Send + 'static>(
    (corpus, loader): (&'a Corpus, Loader),
    pixel_bytes: u64,
    monitor: &Monitor,
    work: impl Fn(Image) -> Result<T> + Clone + Send + 'static,
) -> impl Stream<Item = (&'a str, Result<T, Fault>)> {
    let jobs = (0..corpus.manifest.len()).map(move |index| {
        let (loader, work) = (loader.clone(), work.clone());
        let address = corpus.manifest.address(index).to_owned();
        async move { Ok(with_image(&loader, &address, pixel_bytes, work).await?.0) }
    });
    stream::iter(corpus.manifest.keys()).zip(side_by_side(jobs, corpus.manifest.len(), monitor))
}
