//! What a page's samples stand for: colours, bands, alpha and missing data.

use tiff::tags::Tag;

use super::codec::Codec;
use super::tags::Tags;
use crate::array::{Element, Kind};
use crate::image::{Decoded, Range, Samples, Storage, is_no_data, with_samples};
use crate::reading::{undecodable, unsuitable};
use crate::{ImageError, image};

const GDAL_NO_DATA: u16 = 42113;

#[derive(PartialEq)]
enum Colours {
    Grey { is_inverted: bool },
    Rgb,
    Palette(Vec<u64>),
    Cmyk,
    YCbCr,
}

pub(super) struct Photometric {
    colours: Colours,
    /// How many samples of a pixel come before the extra ones.
    main: usize,
    /// The sample that is alpha, and whether the colours have been multiplied by it.
    alpha: Option<(usize, bool)>,
    /// Whether there are several samples that are neither colours nor alpha.
    has_bands: bool,
    pub no_data: Option<f32>,
}

impl Photometric {
    pub fn new(
        tags: &mut Tags<'_>,
        samples: usize,
        element: Element,
        codec: &Codec,
    ) -> Result<Self, ImageError> {
        let is_narrow = element.kind() == Kind::Unsigned && element.size() <= 2;
        let (colours, main) = match tags.number(Tag::PhotometricInterpretation, 1)? {
            // The last is a mask.
            kind @ (0 | 1 | 4) => (Colours::Grey { is_inverted: kind == 0 }, 1),
            2 => (Colours::Rgb, 3),
            3 if is_narrow => (Colours::Palette(tags.numbers(Tag::ColorMap)?), 1),
            5 if is_narrow => (Colours::Cmyk, 4),
            6 if is_narrow
                && (codec.is_jpeg() || tags.numbers(Tag::ChromaSubsampling)? == [1, 1]) =>
            {
                (Colours::YCbCr, 3)
            }
            kind => {
                return Err(unsuitable(format!(
                    "TIFF colours of kind {kind}, such as Lab, subsampled YCbCr or a sensor's \
                     mosaic, are not supported; save grey or RGB"
                )));
            }
        };
        if samples < main {
            return Err(undecodable("too few samples for its colours"));
        }
        let extras = tags.numbers(Tag::ExtraSamples)?;
        let first_extra = samples.saturating_sub(extras.len()).max(main);
        let alpha = match extras.iter().position(|kind| matches!(kind, 1 | 2)) {
            Some(index) => Some((first_extra + index, extras[index] == 1)),
            None if extras.is_empty() && colours == Colours::Rgb => Some((main, false)),
            None => None,
        };
        let alpha = alpha.filter(|&(sample, _)| sample < samples);
        let has_bands =
            matches!(colours, Colours::Grey { .. }) && samples > 1 + usize::from(alpha.is_some());
        let no_data = tags.text(Tag::from_u16_exhaustive(GDAL_NO_DATA));
        let no_data = no_data.trim().parse::<f64>().ok().map(|value| value as f32);
        Ok(Self { colours, main, alpha, has_bands, no_data })
    }

    /// The channels of an image of `step` samples, if they are bands. `is_asked` says that they
    /// should be where they can.
    pub fn bands(&self, step: usize, is_asked: bool) -> Option<usize> {
        let is_literal = matches!(self.colours, Colours::Grey { .. } | Colours::Rgb);
        (self.has_bands || is_asked && is_literal)
            .then_some(step - usize::from(self.alpha_if(is_asked).is_some()))
    }

    /// Writers label a fourth band as alpha unless they are told otherwise. So where bands are asked
    /// for, only an alpha that the colours have been multiplied by is believed.
    fn alpha_if(&self, wants_bands: bool) -> Option<(usize, bool)> {
        let is_literal = matches!(self.colours, Colours::Grey { .. } | Colours::Rgb);
        self.alpha.filter(|&(_, is_multiplied)| is_multiplied || !(wants_bands && is_literal))
    }

    /// Whether a result has the RGB that the samples show, since those could not follow new values.
    pub fn becomes_rgb(&self) -> bool {
        matches!(self.colours, Colours::Palette(_) | Colours::YCbCr)
    }

    /// Tells `storage` what its samples stand for.
    pub fn describe(&self, storage: &mut Storage) {
        storage.colours = match self.colours {
            Colours::Grey { is_inverted: true } => image::Colours::Inverted,
            Colours::Cmyk => image::Colours::Inks,
            _ => image::Colours::Direct,
        };
        storage.alpha = self.alpha.map(|(sample, _)| sample);
        storage.is_multiplied = self.alpha.is_some_and(|(_, is_multiplied)| is_multiplied);
        // NaN is missing anyway.
        storage.no_data =
            self.no_data.filter(|none| !none.is_nan()).map(|none| none.clamp(f32::MIN, f32::MAX));
    }

    /// What GDAL reads in a tile that was left out.
    pub fn blank(&self, element: Element) -> Vec<u8> {
        let value = self.no_data.unwrap_or(0.0);
        match (element.kind(), element.size()) {
            (Kind::Float, 2) => npyz::half::f16::from_f32(value).to_le_bytes().into(),
            (Kind::Float, 4) => value.to_le_bytes().into(),
            (Kind::Float, _) => f64::from(value).to_le_bytes().into(),
            (kind, size) => {
                let top = (1i128 << (8 * size - usize::from(kind == Kind::Signed))) - 1;
                (value as i128).min(top).to_le_bytes()[..size].into()
            }
        }
    }

    /// Makes grey, RGB or bands of the samples as they were `stored`.
    pub fn apply(&self, mut decoded: Decoded, wants_bands: bool) -> Result<Decoded, ImageError> {
        let (step, bands) = (decoded.size.2, self.bands(decoded.size.2, wants_bands));
        let kept = bands.unwrap_or(self.main);
        let is_plain = matches!(self.colours, Colours::Grey { is_inverted: false } | Colours::Rgb);
        let is_alpha_plain =
            bands.is_none() && self.alpha == Some((kept, false)) && step == kept + 1;
        decoded.are_bands = bands.is_some();
        decoded.last_may_be_alpha = bands == Some(step) && self.alpha == Some((step - 1, false));
        if is_plain && self.no_data.is_none() && (step == kept || is_alpha_plain) {
            return Ok(decoded);
        }

        // With one byte in a pixel, each value need be converted only once.
        if let (Samples::U8(values), 1, None, Range::Unsigned { bits }) =
            (&decoded.samples, step, self.no_data, decoded.range)
        {
            let all = Samples::U8((0..=u8::MAX >> (8 - bits)).collect());
            let table =
                self.convert_all(Decoded::new((1, 1 << bits, 1), all, decoded.range), wants_bands)?;
            let values = match &table.samples {
                Samples::U8(table) if table.len() == 1 << bits => {
                    values.iter().map(|&value| table[usize::from(value)]).collect()
                }
                Samples::U8(table) => {
                    let colour = |&value: &u8| table.as_chunks::<3>().0[usize::from(value)];
                    values.iter().map(colour).collect::<Vec<_>>().into_flattened()
                }
                _ => unreachable!("bytes stay bytes where none can be missing"),
            };
            (decoded.size.2, decoded.range) = (table.size.2, table.range);
            return Ok(Decoded { samples: Samples::U8(values), ..decoded });
        }
        self.convert_all(decoded, wants_bands)
    }

    fn convert_all(&self, mut decoded: Decoded, wants_bands: bool) -> Result<Decoded, ImageError> {
        let (bands, place_of_alpha) =
            (self.bands(decoded.size.2, wants_bands), self.alpha_if(wants_bands));
        let (step, kept) = (decoded.size.2, bands.unwrap_or(self.main));
        let (black, white) = decoded.range.ends();
        let palette = match (&self.colours, decoded.range) {
            (Colours::Palette(map), Range::Unsigned { bits }) => {
                decoded.range = Range::Unsigned { bits: 8 };
                palette(map, bits)?
            }
            _ => Vec::new(),
        };
        let channels = match self.colours {
            Colours::Grey { .. } | Colours::Rgb => kept,
            _ => 3,
        };
        let has_alpha = place_of_alpha.is_some() && bands.is_none();
        let is_exact =
            self.no_data.is_none() && place_of_alpha.is_none_or(|(_, is_in)| has_alpha && !is_in);
        let mut values = if is_exact { decoded.samples.alike() } else { Samples::F32(Vec::new()) };
        let mut pixel = Vec::with_capacity(step + 3);
        decoded.size.2 = channels + usize::from(has_alpha);
        let len = decoded.size.0 * decoded.size.1 * decoded.size.2;
        with_samples!(&mut values, values => values.reserve_exact(len));
        decoded.samples.for_each_pixel(step, |samples| {
            let alpha = place_of_alpha.map(|(sample, _)| samples[sample]);
            let is_colour =
                |&(index, _): &(usize, _)| place_of_alpha.is_none_or(|(at, _)| at != index);
            pixel.clear();
            pixel.extend(samples.iter().enumerate().filter(is_colour).take(kept).map(|(_, v)| v));
            // In a colour picture, zero stands for missing where all three are, and not for red.
            let is_missing = pixel.iter().all(|&value| self.is_no_data(value));
            for value in pixel.iter_mut().filter(|_| bands.is_some()) {
                *value = if self.is_no_data(*value) { f32::NAN } else { *value };
            }
            if let (Some(alpha @ f32::MIN_POSITIVE..), Some((_, true))) = (alpha, place_of_alpha) {
                let top = if decoded.range == Range::Float { f32::INFINITY } else { white };
                pixel
                    .iter_mut()
                    .for_each(|value| *value = (*value * white / alpha).clamp(-top, top));
            }
            self.convert(&mut pixel, (black, white), &palette);
            if is_missing || alpha == Some(0.0) && !has_alpha {
                pixel.fill(f32::NAN);
            }
            pixel.extend(alpha.filter(|_| has_alpha));
            values.extend(&pixel);
        });
        Ok(Decoded { samples: values, ..decoded })
    }

    fn is_no_data(&self, value: f32) -> bool {
        is_no_data(self.no_data, value)
    }

    fn convert(&self, pixel: &mut Vec<f32>, (black, white): (f32, f32), palette: &[[f32; 3]]) {
        let rgb = match (&self.colours, &pixel[..]) {
            (Colours::Grey { is_inverted: true }, _) => {
                return pixel.iter_mut().for_each(|value| *value = black + white - *value);
            }
            (Colours::Palette(_), &[index]) => palette[index as usize],
            (Colours::Cmyk, &[c, m, y, k]) => {
                [c, m, y].map(|ink| ((white - ink) * (white - k) / white).round())
            }
            (Colours::YCbCr, &[y, cb, cr]) => {
                let [cb, cr] = [cb, cr].map(|chroma| chroma - (white + 1.0) / 2.0);
                [y + 1.402 * cr, y - 0.344_136 * cb - 0.714_136 * cr, y + 1.772 * cb]
                    .map(|value| value.clamp(0.0, white).round())
            }
            _ => return,
        };
        pixel.clear();
        pixel.extend(rgb);
    }
}

/// The 8-bit colour of each index.
fn palette(map: &[u64], bits: u32) -> Result<Vec<[f32; 3]>, ImageError> {
    if map.len() != 3 << bits {
        return Err(undecodable("the palette has the wrong size"));
    }
    // Palettes hold 8-bit colours in 16 bits. Some old writers leave them unscaled.
    let shift = if map.iter().all(|&value| value < 256) { 0 } else { 8 };
    let colour =
        |index| [0, 1, 2].map(|c: usize| f32::from((map[(c << bits) + index] >> shift) as u8));
    Ok((0..1usize << bits).map(colour).collect())
}
