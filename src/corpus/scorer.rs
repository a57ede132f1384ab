//! The score of one image of a corpus. A long recording is read a few pieces at a time, and scored
//! as a whole.

use std::ops::Range;

use futures::future::try_join_all;
use ocdl_data::{Loader, Raster, name_of};
use ocdl_math::{Coder, Region};
use ocdl_pool::Pool;

use super::recording::{self, Piece};
use super::{Fault, with_image};
use crate::image::Name;
use crate::model::{Appetite, Scoring};
use crate::{CodingOptions, Image, Model, Score};

/// What the images of one call share.
#[derive(Clone)]
pub(super) struct Scorer {
    pub model: Model,
    pub options: CodingOptions,
    pub appetite: Appetite,
    pub loader: Loader,
    /// How many images there are.
    pub images: usize,
}

impl Scorer {
    pub async fn score(self, address: String) -> Result<Score, Fault> {
        let Self { model, options, appetite, loader, .. } = &self;
        let may_be_long = model.dictionary().shape().height() == 1 && !model.settings.reading.plain;
        let pieces = if may_be_long { loader.pieces(&address).await? } else { None };
        match pieces.map(Vec::from_iter) {
            Some(stored) => self.of_recording(name_of(&address), &stored).await,
            None => {
                let (model, options) = (model.clone(), *options);
                let score = move |image| model.score(&image, &options);
                with_image(loader, &address, |size| appetite.bytes(size), score).await
            }
        }
    }

    /// `stored` has the first frame and the address of each piece of its file.
    async fn of_recording(&self, key: &str, stored: &[(usize, String)]) -> Result<Score, Fault> {
        let (model, options, shape) = (&self.model, self.options, self.model.dictionary().shape());
        let last =
            recording::load(self.loader.clone(), shape, stored[stored.len() - 1].clone()).await?;
        let (len, coding) =
            (last.0 + last.1.size().1, model.coding(&options).map_err(Fault::Fatal)?);
        let name = Name::of(key);
        last.1.notes_for(shape, false).for_each(|note| name.warn(note));
        let pieces = Coder::new(model.dictionary(), coding).pieces((1, len));
        if pieces.len() == 1 {
            let (image, model) = (
                Image::of_raster(self.read(stored, 0..len, &last).await?.1).named(key),
                model.clone(),
            );
            let _reservation = self.loader.reserve(self.appetite.bytes((1, len as u64))).await;
            return Pool::current()
                .run(move || model.score(&image, &options))
                .await
                .map_err(Fault::Own);
        }
        let mut scoring = Scoring::new(model, &options, len).map_err(Fault::Fatal)?;
        let margin = model.settings.splitter(shape).margin(1);
        for few in pieces.chunks(Pool::current().threads().div_ceil(self.images)) {
            let (start, width) = (few[0].left, few.iter().map(|piece| piece.width).sum::<usize>());
            let (first, raster) = self
                .read(stored, start.saturating_sub(margin)..start + width + margin, &last)
                .await?;
            let few: Vec<_> =
                few.iter().map(|&piece| Region { left: piece.left - first, ..piece }).collect();
            let _reservation = self.loader.reserve(self.appetite.bytes((1, width as u64))).await;
            let push = move || scoring.push(&raster, &few).map(|()| scoring);
            scoring = Pool::current().run(push).await.map_err(Fault::Own)?;
        }
        Pool::current().run(move || scoring.finish(&name)).await.map_err(Fault::Own)
    }

    /// The `needed` frames, as far as the recording has them, and the first of those.
    async fn read(
        &self,
        stored: &[(usize, String)],
        needed: Range<usize>,
        last: &Piece,
    ) -> Result<(usize, Raster), Fault> {
        let (shape, last) = (self.model.dictionary().shape(), last.1.clone());
        let [start, end] =
            [needed.start + 1, needed.end].map(|at| stored.partition_point(|piece| piece.0 < at));
        let load = |piece| recording::load(self.loader.clone(), shape, piece);
        let pieces = try_join_all(stored[start - 1..end].iter().cloned().map(load)).await?;
        Ok(Pool::current()
            .run(move || recording::join(&pieces, needed, shape.channels(), &last))
            .await)
    }
}
