//! What each format of pictures would lose of an image.

use image::ImageFormat::{self, Bmp, Jpeg, Png, Pnm, WebP};

use super::write::{density, holds_alpha, is_near_whole};
use crate::array::Kind;
use crate::image::{Metadata, Number, Original, Raster, Resolution, Storage, Unit};

/// Floats are a picture on 0..1 if noise takes them no further than this,
const PICTURE: std::ops::RangeInclusive<f32> = -0.5..=1.5;
/// and if they span at least so much of it.
const LEAST_SPAN: f32 = 1.0 / 16.0;

pub(super) fn of(format: ImageFormat, original: &Original, raster: &Raster) -> Option<String> {
    let (storage, metadata) = (&original.storage, &original.storage.metadata);
    let bands = storage.bands().count();
    let holds_depth = match (storage.number.kind(), storage.top) {
        (Kind::Float, _) => format == Png && is_picture(raster),
        (_, Some(..=255)) => true,
        _ => storage.is_narrow() && (storage.number.size() == 1 || matches!(format, Png | Pnm)),
    };
    let longest = original.size.0.max(original.size.1);
    let longest_side = match format {
        Jpeg => 65_535,
        WebP => 16_384,
        _ => i32::MAX as usize,
    };
    let resolution = metadata.resolution.filter(|resolution| !resolution.is_nominal());
    let losses = [
        (!matches!(bands, 1 | 3), format!("{bands} channels")),
        (!holds_depth, depth_of(storage)),
        (longest > longest_side, format!("a side of {longest} pixels")),
        (!holds_alpha(format) && original.is_translucent(), "alpha".into()),
        (metadata.directories.iter().any(|page| page.is_on_a_map()), "georeferencing".into()),
        (format != Png && storage.no_data.is_some(), "a no-data value".into()),
        (
            !matches!(format, Png | Jpeg | WebP) && metadata.profile.is_some(),
            "an ICC profile".into(),
        ),
        (resolution.is_some_and(|own| !holds(format, own, metadata)), "its resolution".into()),
    ];
    losses.into_iter().find_map(|(is_lost, loss)| is_lost.then_some(loss))
}

/// Whether `format` can state a `resolution`. WebP has only the EXIF among the `metadata` for that.
fn holds(format: ImageFormat, resolution: Resolution, metadata: &Metadata) -> bool {
    let fit = |unit| resolution.per(unit).iter().all(|&n| is_near_whole(n, u32::MAX));
    match format {
        Png => fit(Unit::Metre),
        Bmp => fit(Unit::Metre) && resolution.unit.is_some(),
        Jpeg => density(resolution).is_some(),
        WebP => metadata.exif.is_some(),
        _ => false,
    }
}

fn depth_of(Storage { number, .. }: &Storage) -> String {
    let bits = 8 * Number::size(*number);
    match number.kind() {
        Kind::Float => "these floats".into(),
        Kind::Signed => format!("signed integers of {bits} bits"),
        _ => format!("{bits} bits"),
    }
}

fn is_picture(raster: &Raster) -> bool {
    let (low, high) = raster.extremes();
    PICTURE.contains(&low) && PICTURE.contains(&high) && (high == low || high - low >= LEAST_SPAN)
}
