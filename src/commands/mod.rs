//! The subcommands, each with its arguments and a `run`.

pub mod coordinator;
pub mod decode;
pub mod denoise;
pub mod encode;
pub mod eval;
pub mod inpaint;
pub mod inspect;
pub mod status;
pub mod train;
pub mod worker;

use std::fmt::Display;
use std::io::{self, Write};

use futures::{Stream, StreamExt, stream};
use ocdl_data::{Corpus, CorpusError, LoadError, Location, Raster, Search, name_of};
use ocdl_worker::on_pool;

use crate::progress;

/// Prints a result. Unlike `println!`, it survives a closed pipe.
fn print(line: impl Display) -> io::Result<()> {
    writeln!(io::stdout(), "{line}")
}

/// Finds the images at `data`, and shows the progress of any indexing.
async fn find_corpus(data: &Location, search: &Search) -> Result<Corpus, CorpusError> {
    progress::while_indexing(search.progress.clone(), Corpus::search(data, search)).await
}

/// Applies `work` to the images of `corpus` side by side, and yields the results in order. Besides
/// the decoded image, `work` takes about `pixel_bytes` for each pixel.
fn each_image<'a, T: Send + 'static, F: Fn(&str, Raster) -> T + Clone + Send + 'static>(
    corpus: &'a Corpus,
    search: &Search,
    (memory, pixel_bytes): (u64, u64),
    work: F,
) -> impl Stream<Item = (&'a str, Result<T, LoadError>)> + use<'a, T, F> {
    let loader = corpus.loader(search, memory);
    let start = move |index: usize| {
        let (loader, work) = (loader.clone(), work.clone());
        let key = corpus.manifest.address(index).to_owned();
        // Spawned, so that an image that holds memory goes on while the stream's reader is busy.
        tokio::spawn(async move {
            let fetched = loader.fetch(&key, |pixels| pixels * pixel_bytes).await?;
            on_pool(move || fetched.decode(|raster| work(name_of(&key), raster))).await
        })
    };
    let results = stream::iter(0..corpus.manifest.len())
        .map(start)
        .buffered(8 + 2 * rayon::current_num_threads());
    stream::iter(corpus.manifest.keys())
        .zip(results.map(|joined| joined.expect("loading does not panic")))
}
