//! Listing the events of a corpus.

mod input;
pub(crate) mod seams;
mod table;

use std::pin::pin;

use futures::StreamExt;
use ocdl_data::{Corpus, Search};
use ocdl_math::Event;
use ocdl_settings::Location;

pub(crate) use self::input::Seeker;
use self::input::Sink;
pub use self::table::Columns;
pub(crate) use self::table::{Contents, Table};
use crate::corpus::{self, Fault, Skips};
use crate::model::open_output;
use crate::progress::Monitor;
use crate::{Applied, Data, Engine, Model, Result, Skipped, Watch};

/// The events of a corpus.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Found {
    /// Those of each image that could be used, in the order of the keys.
    pub images: Vec<Events>,
    /// The other files, which are a tenth at most.
    pub skipped: Vec<Skipped>,
    /// Those that its table would have.
    pub columns: Columns,
}

/// The events of one image.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Events {
    /// Its name within the corpus.
    pub key: String,
    /// Its values in a second, if that is known.
    pub rate: Option<f64>,
    /// Row by row.
    pub events: Vec<Event>,
}

impl Sink for Vec<Events> {
    fn push(&mut self, key: &str, rate: Option<f64>, events: &[Event]) -> Result<()> {
        match self.last_mut().filter(|last| last.key == key) {
            Some(last) => last.events.extend(events),
            None => Vec::push(self, Events { key: key.into(), rate, events: events.into() }),
        }
        Ok(())
    }
}

impl Engine {
    /// The events of a `model`'s patterns in all of `data`. [`Engine::apply`] writes them to tables instead.
    pub fn find(&self, model: &Model, data: &Data, watch: impl Watch) -> Result<Found> {
        model.patterns()?;
        let mut search =
            self.search_in(data, Some((&model.settings, model.dictionary().shape())))?;
        search.whole_files = true;
        self.run(watch, async |monitor| {
            let (corpus, mut images) = (corpus::find(data, &search, monitor).await?, Vec::new());
            let take = |own: Vec<Events>| {
                images.extend(own);
                Ok(())
            };
            let skipped = find_all(model, (&corpus, &search), Vec::new, take, monitor).await?;
            Ok(Found { images, skipped, columns: Columns::of(model, &corpus, &search).await })
        })
    }
}

/// Writes the events of all of `data` to the one table `out`.
pub(crate) async fn write_table(
    model: &Model,
    (data, search): (&Data, &Search),
    out: &Location,
    monitor: &Monitor,
) -> Result<Applied> {
    let out = open_output(out, model.file.as_ref(), search).await?;
    let corpus = corpus::find(data, search, monitor).await?;
    let columns = Columns::of(model, &corpus, search).await;
    let (mut table, rows) = (Table::new(columns), || Table::without_header(columns));
    let skipped =
        find_all(model, (&corpus, search), rows, |rows| table.append(rows), monitor).await?;
    let events = table.rows;
    match table.finish()? {
        Contents::Held(text) => out.put("", text).await?,
        Contents::Spooled(file, len) => out.put_file("", &file, len).await?,
    }
    tracing::info!("found {events} events");
    Ok(Applied { written: 1, skipped, ..Applied::default() })
}

impl Seeker {
    pub fn new(model: &Model, corpus: &Corpus, search: &Search) -> Self {
        let (rate, inputs) = (search.reading.rate, corpus.manifest.len().max(1));
        Self { model: model.clone(), loader: corpus.loader(search), rate, inputs }
    }
}

/// Fills a `new` sink for each input, and lets the caller `take` those in order. Returns the inputs that could
/// not be used, unless they are too many.
async fn find_all<S: Sink>(
    model: &Model,
    (corpus, search): (&Corpus, &Search),
    new: impl Fn() -> S,
    mut take: impl FnMut(S) -> Result<()>,
    monitor: &Monitor,
) -> Result<Vec<Skipped>> {
    let (seeker, manifest) = (Seeker::new(model, corpus, search), &corpus.manifest);
    let (mut skips, mut done) = (Skips::of_listing(corpus, search, |_| true)?, 0);
    if manifest.len() == 1 {
        let found = seeker.find(manifest.address(0), new(), monitor).await;
        let about = |(Fault::Own(error) | Fault::Fatal(error))| {
            error.about(corpus.store.root().join(manifest.key(0)))
        };
        take(found.map_err(about)?)?;
        return skips.check_share(1).map(|()| skips.files);
    }
    let jobs = (0..manifest.len()).map(|index| {
        let (seeker, address, sink) = (seeker.clone(), manifest.address(index).to_owned(), new());
        async move { seeker.find(&address, sink, &Monitor::default()).await }
    });
    let mut results = pin!(corpus::side_by_side(jobs, 0..manifest.len(), monitor).enumerate());
    while let Some((index, result)) = results.next().await {
        match result {
            Ok(sink) => done += take(sink).map(|()| 1)?,
            Err(Fault::Own(error)) => skips.add(manifest.key(index), error)?,
            Err(Fault::Fatal(error)) => return Err(error),
        }
    }
    skips.of_all().filter(|_| done == 0).map_or(Ok(()), Err)?;
    skips.check_share(done).map(|()| skips.files)
}
