//! Working through the images of a corpus, side by side and in bounded memory.

pub(crate) mod evaluate;
pub(crate) mod inspect;
pub(crate) mod recording;
mod scorer;
mod skips;

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use futures::{FutureExt, Stream, StreamExt, stream};
use ocdl_data::{Corpus, CorpusError, LoadError, Loader, Search, name_of};
use ocdl_math::{Coder, Region};
use ocdl_pool::Pool;
use tracing::Instrument;

pub use self::skips::Skipped;
pub(crate) use self::skips::Skips;
use crate::progress::Monitor;
use crate::{CodingOptions, Data, Error, Image, Model, Progress, Result};

/// Enough images under way, besides two for each thread, to hide a store's latency.
const READS_AHEAD: usize = 8;

/// Why one image gave no result.
#[derive(Clone)]
pub(crate) enum Fault {
    /// The reason is its own, so the others may go on.
    Own(Error),
    Fatal(Error),
}

impl From<LoadError> for Fault {
    fn from(error: LoadError) -> Self {
        match error {
            LoadError::Store(error) if !error.is_about_the_object() => Self::Fatal(error.into()),
            error => Self::Own(error.into()),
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

/// The same `options`, with any ratio turned into one λ for the whole corpus. That is found from up
/// to 32 evenly spread images.
pub(crate) async fn resolve_ratio(
    options: CodingOptions,
    model: &Model,
    corpus: &Corpus,
    search: &Search,
) -> Result<CodingOptions> {
    if options.lambda_ratio.is_none() {
        return Ok(options);
    }
    let (coding, loader, own) = (model.coding(&options)?, corpus.loader(search), model.clone());
    let largest_of = move |Image { raster, .. }| {
        let (shape, settings) = (own.dictionary().shape(), &own.settings);
        raster.check_fits(shape)?;
        let whole = Region::whole(raster.size());
        let mut high = raster.split(whole, shape.channels(), &settings.splitter(shape)).high;
        settings.balance(&mut high);
        Ok(Coder::new(own.dictionary(), coding).largest_useful_lambda(high.view())?)
    };
    let mut largest = 0.0f32;
    for address in corpus.manifest.spread().collect::<Vec<_>>() {
        match with_image(&loader, address, |_| 0, largest_of.clone()).await {
            Ok(lambda) => largest = largest.max(lambda),
            Err(Fault::Own(_)) => {}
            Err(Fault::Fatal(error)) => return Err(error),
        }
    }
    Ok(options.with_ratio_of((largest > 0.0).then_some(largest)))
}

/// Applies `work` to the image at `address` on the pool, once there is room for it and for the
/// `working` memory that its size takes.
async fn with_image<T: Send + 'static>(
    loader: &Loader,
    address: &str,
    working: impl FnOnce((u64, u64)) -> u64,
    work: impl FnOnce(Image) -> Result<T> + Send + 'static,
) -> Result<T, Fault> {
    let fetched = loader.fetch(address, working).await?;
    let name = name_of(address).to_owned();
    let decode_and_work =
        move || fetched.decode(|raster| work(Image::of_raster(raster).named(name)));
    Pool::current().run(decode_and_work).await?.map_err(Fault::Own)
}

/// Runs `jobs` side by side and yields their results in order. They are the first of those that are
/// `left` of a call's images.
pub(crate) fn side_by_side<T: Send + 'static>(
    jobs: impl Iterator<Item = impl Future<Output = T> + Send + 'static>,
    left: Range<usize>,
    monitor: &Monitor,
) -> impl Stream<Item = T> {
    so_many_side_by_side(READS_AHEAD + 2 * Pool::current().threads(), jobs, left, monitor)
}

/// Does that with so many `at_once`.
pub(crate) fn so_many_side_by_side<T: Send + 'static>(
    at_once: usize,
    jobs: impl Iterator<Item = impl Future<Output = T> + Send + 'static>,
    left: Range<usize>,
    monitor: &Monitor,
) -> impl Stream<Item = T> {
    let (total, earlier) = (left.end as u64, left.start as u64);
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
    let results = stream::iter(jobs).map(spawn).buffered(at_once);
    results.inspect(move |_| _ = counter.fetch_add(1, Relaxed))
}

/// Applies `work` to each image of `corpus`, and yields the results in order with their keys.
fn each_image<'a, T: Send + 'static>(
    (corpus, loader): (&'a Corpus, Loader),
    monitor: &Monitor,
    work: impl Fn(Image) -> Result<T> + Clone + Send + 'static,
) -> impl Stream<Item = (&'a str, Result<T, Fault>)> {
    let jobs = (0..corpus.manifest.len()).map(move |index| {
        let (loader, work) = (loader.clone(), work.clone());
        let address = corpus.manifest.address(index).to_owned();
        async move { with_image(&loader, &address, |_| 0, work).await }
    });
    stream::iter(corpus.manifest.keys()).zip(side_by_side(jobs, 0..corpus.manifest.len(), monitor))
}
