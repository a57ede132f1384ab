//! The events of one input: of each image of a file, or of a long signal piece by piece.

use futures::{FutureExt, StreamExt};
use ocdl_data::{Loader, Note, Raster, name_of};
use ocdl_math::Event;
use ocdl_pool::Pool;
use ocdl_settings::Rate;

use super::seams::{Seams, Stretch};
use crate::corpus::recording::{self, Piece};
use crate::corpus::{Fault, so_many_side_by_side};
use crate::progress::Monitor;
use crate::{Error, ErrorKind, Image, Model, Result};

/// Where events go.
pub(crate) trait Sink: Send + 'static {
    /// Takes the next `events` of the image with this `key`, which has so many values in a second.
    fn push(&mut self, key: &str, rate: Option<f64>, events: &[Event]) -> Result<()>;
}

/// What the inputs of one call share.
#[derive(Clone)]
pub(crate) struct Seeker {
    pub model: Model,
    pub loader: Loader,
    /// That of the files which state none.
    pub rate: Option<f64>,
    /// How many inputs there are.
    pub inputs: usize,
}

impl Seeker {
    /// Gives the events at `address` to `sink`. A `monitor` follows the pieces of a long signal.
    pub async fn find<S: Sink>(
        &self,
        address: &str,
        sink: S,
        monitor: &Monitor,
    ) -> Result<S, Fault> {
        match self.loader.pieces(address).await? {
            Some(pieces) => self.find_in_pieces(name_of(address), pieces, sink, monitor).await,
            None => self.find_in_whole(address, sink).await,
        }
    }

    async fn find_in_whole<S: Sink>(&self, address: &str, mut sink: S) -> Result<S, Fault> {
        let (images, reservation) = self
            .loader
            .fetch_images(address, |size| self.model.appetite_to_find().bytes(size))
            .await?;
        let (own, name) = (self.clone(), name_of(address).to_owned());
        let find = move || {
            let (_reservation, digits) = (reservation, (images.len() - 1).to_string().len());
            for index in 0..images.len() {
                let key = if images.len() == 1 {
                    name.clone()
                } else {
                    format!("{name}/{index:0digits$}")
                };
                let image = Image::of(images.decode(index)?).named(&key);
                sink.push(&key, own.rate_of(&image.raster), &own.model.find(&image)?)?;
            }
            Ok(sink)
        };
        Pool::current().run(find).await.map_err(fault)
    }

    async fn find_in_pieces<S: Sink>(
        &self,
        key: &str,
        pieces: impl ExactSizeIterator<Item = (usize, String)> + Send,
        mut sink: S,
        monitor: &Monitor,
    ) -> Result<S, Fault> {
        let count = pieces.len();
        // Each is read once, for itself and for its two neighbours.
        let shape = self.model.dictionary().shape();
        let mut loads =
            pieces.map(|piece| recording::load(self.loader.clone(), shape, piece).boxed().shared());
        let mut around = [None, None, loads.next()];
        let jobs = (0..count).map(move |_| {
            around.rotate_left(1);
            around[2] = loads.next();
            let (own, around) = (self.clone(), around.clone());
            async move {
                let is_first = around[0].is_none();
                let pieces = futures::future::try_join_all(around.into_iter().flatten()).await?;
                own.find_in_piece(pieces, usize::from(!is_first)).await
            }
        });
        let at_once = 1 + (2 * Pool::current().threads()).div_ceil(self.inputs);
        let mut stretches = so_many_side_by_side(at_once, jobs, 0..count, monitor).boxed();
        let (mut seams, mut rate) = (Seams::new(&self.model), None);
        while let Some(result) = stretches.next().await {
            let stretch;
            (stretch, rate) = result?;
            sink.push(key, rate, &seams.join(stretch)).map_err(fault)?;
        }
        sink.push(key, rate, &seams.finish()).map_err(fault).map(|()| sink)
    }

    /// The stretch of the piece at `index` among some neighbours, and its rate.
    async fn find_in_piece(
        self,
        pieces: Vec<Piece>,
        index: usize,
    ) -> Result<(Stretch, Option<f64>), Fault> {
        let (first, own) = pieces[index].clone();
        let (columns, channels) =
            (first..first + own.size().1, self.model.dictionary().shape().channels());
        let reservation = self
            .loader
            .reserve(self.model.appetite_to_find().bytes((1, columns.len() as u64)))
            .await;
        let find = move || {
            let (_reservation, needed) = (reservation, self.model.needed_for(columns.clone())?);
            let (first, raster) = recording::join(&pieces, needed, channels, &own);
            Ok((self.model.find_in(&raster, first, columns)?, self.rate_of(&own)))
        };
        Pool::current().run(find).await.map_err(fault)
    }

    fn rate_of(&self, raster: &Raster) -> Option<f64> {
        let is_even = raster.notes().all(|note| note != Note::UnevenTimes);
        raster.sample_rate().map(Rate::hertz).or(self.rate).filter(|_| is_even)
    }
}

/// A full disk or a stop is no fault of an input.
fn fault(error: Error) -> Fault {
    match error.kind() {
        ErrorKind::Failed | ErrorKind::Stopped => Fault::Fatal(error),
        _ => Fault::Own(error),
    }
}
