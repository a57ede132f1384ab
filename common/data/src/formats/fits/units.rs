//! The headers of a FITS file's images.

use std::io::{self, Read, Seek, SeekFrom};

use fitsrs::card::Value;
use fitsrs::hdu::header::ValueMap;
use fitsrs::{Fits, HDU};
use ocdl_settings::flag::ARRAY;

use crate::array::{Element, Kind};
use crate::formats::format::Opened;
use crate::image::Packing;
use crate::reading::{undecodable, unsuitable};
use crate::store::Source;

const MAX_UNITS: usize = 10_000;
/// All headers together have no more bytes than this.
const MAX_HEADER_BYTES: u64 = 64 << 20;

/// An image with its header.
pub(super) struct Unit {
    /// Its place in the file, from 0.
    pub number: usize,
    /// Its name in capitals, or else its number.
    pub name: String,
    /// With the slowest axis first.
    pub shape: Vec<u64>,
    pub start: u64,
    /// It has none if it is compressed.
    pub packing: Option<Packing>,
}

/// The images of a `file`, up to the unit that is `wanted` if there is such an image.
pub(super) fn images(file: Box<dyn Source>, wanted: Option<usize>) -> Opened<Vec<Unit>> {
    let mut all = Vec::<Unit>::new();
    for (number, unit) in Fits::from_reader(Headers { file, left: MAX_HEADER_BYTES }).enumerate() {
        if number == MAX_UNITS {
            return Err(unsuitable(format!(
                "it has over {MAX_UNITS} units; give the number of one with {ARRAY}"
            )));
        }
        let (header, start, prefix): (&ValueMap, _, _) = match &unit {
            Ok(HDU::Primary(own) | HDU::XImage(own)) => {
                (own.get_header(), own.get_data_unit_byte_offset(), "")
            }
            Ok(HDU::XBinaryTable(own)) if own.get_header().get("ZIMAGE").is_some() => {
                (own.get_header(), 0, "Z")
            }
            Ok(_) => continue,
            Err(error) => return Err(undecodable(format!("the header of unit {number}: {error}"))),
        };
        let len = |axis| number_in(header, &format!("{prefix}NAXIS{axis}")).map(|len| len as u64);
        let axes = number_in(header, &format!("{prefix}NAXIS")).unwrap_or(0.0) as usize;
        let shape: Vec<u64> = (1..=axes.min(999)).rev().filter_map(len).collect();
        if shape.is_empty() || shape.contains(&0) {
            continue;
        }
        let name = match header.get("EXTNAME") {
            Some(Value::String { value, .. }) => Some(value.trim().to_uppercase()),
            _ => (number == 0).then(|| "PRIMARY".into()),
        };
        let name = name
            .filter(|name| all.iter().all(|other| other.name != *name))
            .unwrap_or(number.to_string());
        let packing = prefix.is_empty().then(|| packing(header)).transpose()?;
        all.push(Unit { number, name, shape, start, packing });
        if wanted == Some(number) {
            break;
        }
    }
    Ok(all)
}

fn number_in(header: &ValueMap, name: &str) -> Option<f64> {
    match header.get(name)? {
        Value::Integer { value, .. } => Some(*value as f64),
        Value::Float { value, .. } => Some(*value),
        Value::Invalid(text) | Value::String { value: text, .. } => {
            text.split('/').next()?.trim().replace(['D', 'd'], "e").parse().ok()
        }
        _ => None,
    }
}

fn packing(header: &ValueMap) -> Opened<Packing> {
    let number = |name: &str, default| match header.get(name) {
        None => Ok(default),
        Some(_) => number_in(header, name)
            .filter(|own| own.is_finite())
            .ok_or_else(|| undecodable(format!("its {name} is no number"))),
    };
    let bits = number("BITPIX", 0.0)? as i64;
    let kind = match bits {
        ..0 => Kind::Float,
        8 => Kind::Unsigned,
        _ => Kind::Signed,
    };
    let element = Element::new(kind, bits.unsigned_abs() as usize / 8, bits != 8);
    Ok(Packing {
        element: element.ok_or_else(|| undecodable(format!("its BITPIX is {bits}")))?,
        factor: number("BSCALE", 1.0)?,
        offset: number("BZERO", 0.0)?,
        blank: number_in(header, "BLANK").filter(|_| kind != Kind::Float),
    })
}

/// A file of which only so many more bytes may be read, however many are passed over.
struct Headers {
    file: Box<dyn Source>,
    left: u64,
}

impl Read for Headers {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let too_long = || io::Error::other("the headers exceed the limit of 64 MiB");
        self.left = self.left.checked_sub(buffer.len() as u64).ok_or_else(too_long)?;
        self.file.read(buffer)
    }
}

impl Seek for Headers {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.file.seek(to)
    }
}

impl std::fmt::Debug for Headers {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("a FITS file")
    }
}
