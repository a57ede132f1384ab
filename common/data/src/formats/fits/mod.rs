//! FITS images, in the primary unit or in an extension. Their rows are in the file's order, as
//! astropy gives them.

mod units;
mod write;

use std::ops::Range;

use ocdl_settings::axes::{N, X, Y};

use self::units::Unit;
use super::dataset::{Block, Dataset, DatasetFormat, Reader, Scaling, Wanted, read_block};
use super::format::{Description, Holds, Opened, Sink};
use super::gathering::Arrays;
use crate::array::choice::{self, Candidate};
use crate::array::{Element, Kind};
use crate::image::{Packing, Template};
use crate::reading::{damaged, read_range, undecodable, unsuitable};
use crate::store::Source;
use crate::{ImageError, Original, Raster};

pub(super) struct Fits;

impl DatasetFormat for Fits {
    fn describe(&self) -> Description {
        let (extensions, written) = (&["fits", "fit", "fts", "fz"], &["fits", "fit", "fts"]);
        Description { name: "FITS", holds: Holds::Array, extensions, written, is_lossy: false }
    }

    fn recognises(&self, head: &[u8]) -> bool {
        head.starts_with(b"SIMPLE  =")
    }

    fn find(&self, mut file: Box<dyn Source>, wanted: Wanted<'_>) -> Opened<Dataset> {
        let len = file.seek(std::io::SeekFrom::End(0)).map_err(damaged)?;
        let number = wanted.name.and_then(|name| name.parse::<usize>().ok());
        let mut all = units::images(file.reopen(), number)?;
        let candidate =
            |unit: &Unit| Candidate { name: unit.name.clone(), shape: Some(unit.shape.clone()) };
        let name = wanted.name.map(str::to_uppercase);
        let index = match all.iter().position(|unit| Some(unit.number) == number) {
            Some(index) => index,
            None => {
                choice::choose(&all.iter().map(candidate).collect::<Vec<_>>(), name.as_deref())?
            }
        };
        let Unit { number, shape, start, packing, .. } = all.swap_remove(index);
        let packing = packing.ok_or_else(|| {
            unsuitable(
                "its image is compressed in tiles, which is not supported; unpack it with funpack",
            )
        })?;
        let bytes =
            shape.iter().try_fold(packing.element.size() as u64, |all, &len| all.checked_mul(len));
        let end = bytes.and_then(|bytes| start.checked_add(bytes)).filter(|&end| end <= len);
        let end = end.ok_or_else(|| {
            undecodable(format!("truncated: too few bytes for the shape {shape:?}"))
        })?;

        let shifted = shifted(packing);
        let values = Values {
            file,
            len,
            bytes: start..end,
            whole: Block::whole(&shape),
            packing,
            is_shifted: shifted.is_some(),
        };
        let mut dataset = Dataset::new(shifted.unwrap_or(packing.element), shape, values);
        if let planes @ 1.. = dataset.form.shape.len().saturating_sub(2) {
            dataset.letters = [vec![N; planes], vec![Y, X]].concat();
        }
        let Packing { factor, offset, blank, .. } = packing;
        let shift = if shifted.is_some() { offset } else { 0.0 };
        let missing = blank.map(|blank| blank + shift).into_iter().collect();
        let scaling =
            Scaling { factors: vec![factor], offset: offset - shift, missing, is_single: true };
        Ok(scaling.apply(Dataset { name: Some(number.to_string()), ..dataset }))
    }

    fn loss(&self, original: &Original, _: &Raster) -> Option<String> {
        let is_own =
            matches!(original.storage.metadata.stated.template, Some(Template::Fits { .. }));
        (!is_own).then(|| "anything but the result of a whole FITS file".into())
    }

    fn sink(&self, axis: Option<usize>) -> Box<dyn Sink> {
        Arrays::sink(axis, Original::to_own_array, write::encode)
    }

    #[cfg(test)]
    fn example(&self, images: ndarray::ArrayView3<'_, u8>) -> crate::contract::Files {
        let (n, y, x) = images.dim();
        let cards = [("BITPIX", 8), ("NAXIS", 3), ("NAXIS1", x), ("NAXIS2", y), ("NAXIS3", n)];
        let cards = cards.map(|(name, value)| format!("{name:8}= {value:20}{:50}", "")).concat();
        let header =
            format!("{:2880}", format!("{:80}{cards}END", format!("SIMPLE  = {:>20}", "T")));
        header.bytes().chain(images.iter().copied()).collect::<Vec<_>>().into()
    }
}

/// The type that FITS lacks, if the offset only serves to store that in the one with the other
/// sign.
fn shifted(Packing { element, factor, offset, .. }: Packing) -> Option<Element> {
    let half = f64::from(8 * element.size() as u32 - 1).exp2();
    match element.kind() {
        _ if factor != 1.0 => None,
        Kind::Signed if offset == half => Some(element.unsigned()),
        Kind::Unsigned if offset == -half => Element::new(Kind::Signed, 1, false),
        _ => None,
    }
}

struct Values {
    file: Box<dyn Source>,
    len: u64,
    bytes: Range<u64>,
    whole: Block,
    packing: Packing,
    is_shifted: bool,
}

impl Reader for Values {
    fn read(&mut self, block: &Block) -> Opened<Vec<u8>> {
        let size = self.packing.element.size();
        let mut values = read_block(&*self.file, (self.bytes.start, size), &self.whole, block)?;
        if self.is_shifted {
            values.iter_mut().step_by(size).for_each(|first| *first ^= 0x80);
        }
        Ok(values)
    }

    fn template(&mut self, limit: u64) -> Opened<Option<Template>> {
        if self.len > limit {
            return Err(ImageError::TooManyBytes(self.len, limit));
        }
        Ok(Some(Template::Fits {
            before: read_range(&mut self.file, 0..self.bytes.start)?.into(),
            after: read_range(&mut self.file, self.bytes.end..self.len)?.into(),
            values: self.whole.values(),
            packing: self.packing,
        }))
    }
}
