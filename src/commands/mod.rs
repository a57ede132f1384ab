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
use ocdl_data::{Corpus, LoadError, Loader, Raster, Reading};
use ocdl_worker::on_pool;

/// Prints a result. Unlike `println!`, it survives a closed pipe.
fn print(line: impl Display) -> io::Result<()> {
    writeln!(io::stdout(), "{line}")
}

/// Applies `work` to the images of `corpus` side by side, and yields the results in order. Besides
/// the decoded image, `work` takes about `pixel_bytes` for each pixel.
fn each_image<T: Send + 'static>(
    corpus: &Corpus,
    reading: Reading,
    (memory, pixel_bytes): (u64, u64),
    work: impl Fn(&str, Raster) -> T + Clone + Send + 'static,
) -> impl Stream<Item = (&str, Result<T, LoadError>)> {
    let loader = Loader::new(corpus.store.clone(), reading, memory);
    let start = move |key: &str| {
        let (loader, key, work) = (loader.clone(), key.to_owned(), work.clone());
        // Spawned, so that an image that holds memory goes on while the stream's reader is busy.
        tokio::spawn(async move {
            let fetched = loader.fetch(&key, |pixels| pixels * pixel_bytes).await?;
            on_pool(move || fetched.decode(|raster| work(&key, raster))).await
        })
    };
    let results = stream::iter(corpus.manifest.keys())
        .map(start)
        .buffered(8 + 2 * rayon::current_num_threads());
    stream::iter(corpus.manifest.keys())
        .zip(results.map(|joined| joined.expect("loading does not panic")))
}
