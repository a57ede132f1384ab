//! A long recording, read from its file piece by piece.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array3, s};
use ocdl_data::{Loader, Raster};
use ocdl_math::{Region, Shape};
use ocdl_pool::Pool;

use super::Fault;

/// The first frame of a piece, and its values.
pub(crate) type Piece = (usize, Arc<Raster>);

/// The piece at `address`, if filters of `shape` can code it.
pub(crate) async fn load(
    loader: Loader,
    shape: Shape,
    (first, address): (usize, String),
) -> Result<Piece, Fault> {
    let fetched = loader.fetch(&address, |_| 0).await?;
    let raster = Pool::current().run(move || fetched.decode(Arc::new)).await?;
    raster.check_fits(shape).map_err(|error| Fault::Own(error.into()))?;
    Ok((first, raster))
}

/// As much of the `needed` frames as some neighbouring `pieces` have, in so many `channels`, and
/// the first of those. Each has had its own offset taken off, and all get that of a `model` piece.
pub(crate) fn join(
    pieces: &[Piece],
    needed: Range<usize>,
    channels: usize,
    model: &Raster,
) -> (usize, Raster) {
    let shared = |(first, raster): &Piece| {
        [needed.start, needed.end].map(|at| at.clamp(*first, first + raster.size().1))
    };
    let (start, end) = (shared(&pieces[0])[0], shared(&pieces[pieces.len() - 1])[1]);
    let mut values = Array3::zeros((1, end - start, channels));
    for piece @ (first, raster) in pieces {
        let [left, right] = shared(piece);
        if left < right {
            let own = raster.region(
                Region { top: 0, left: left - first, height: 1, width: right - left },
                channels,
            );
            let shift = raster.offsets(channels) - model.offsets(channels);
            let own = if shift.iter().all(|&own| own == 0.0) { own } else { own + shift };
            values.slice_mut(s![.., left - start..right - start, ..]).assign(&own);
        }
    }
    (start, Raster::of_values(values))
}
