//! The header of NumPy's `.npy` files.

use std::io::{Cursor, Read};

use ndarray::{ArrayRef, Dimension};
use npyz::{DType, NpyHeader, Order, WriterBuilder};

use super::{Form, RawArray};
use crate::ImageError;
use crate::reading::{damaged, undecodable, unsuitable};

pub(crate) const MAGIC: &[u8] = b"\x93NUMPY";
/// The magic, the version, and the length of the text in its longer form.
const PREAMBLE: u64 = 12;

/// The array's form, and where its values start.
pub(super) fn header(mut source: impl Read) -> Result<(Form, u64), ImageError> {
    let mut bytes = Vec::new();
    source.by_ref().take(PREAMBLE).read_to_end(&mut bytes).map_err(damaged)?;
    let broken = || undecodable("damaged .npy header");
    let (start, len) = match bytes.strip_prefix(MAGIC) {
        Some([1, _, a, b, ..]) => (10, u16::from_le_bytes([*a, *b])),
        Some([2 | 3, _, a, b, 0, 0]) => (12, u16::from_le_bytes([*a, *b])),
        Some(_) => return Err(broken()),
        None => return Err(undecodable("not a .npy file; write one with numpy.save")),
    };
    let end = start + usize::from(len);
    let rest = (end as u64).saturating_sub(PREAMBLE);
    source.take(rest).read_to_end(&mut bytes).map_err(damaged)?;
    check(bytes.get(start..end).and_then(|text| str::from_utf8(text).ok()).ok_or_else(broken)?)?;

    let header = NpyHeader::from_reader(&bytes[..]).map_err(|_| broken())?;
    let DType::Plain(dtype) = header.dtype() else {
        return Err(undecodable("a structured array; save plain numbers"));
    };
    let form = Form {
        element: dtype.to_string().parse().map_err(unsuitable)?,
        class: None,
        is_fortran: header.order() == Order::Fortran,
        shape: header.shape().to_vec(),
    };
    Ok((form, end as u64))
}

/// The header parser recurses on brackets and multiplies the shape unchecked, so both are bounded
/// first.
fn check(text: &str) -> Result<(), ImageError> {
    if text.matches(['(', '[', '{']).count() > 2 {
        return Err(undecodable("a structured array, or a damaged .npy header"));
    }
    let dimensions = text.split(['(', ')']).nth(1).unwrap_or_default().split(',');
    let mut dimensions = dimensions.map(str::trim).filter(|n| !n.is_empty());
    match dimensions.try_fold(1u64, |product, n| product.checked_mul(n.parse::<u64>().ok()?.max(1)))
    {
        Some(..0x1_0000_0000_0000) => Ok(()),
        _ => Err(undecodable("damaged .npy header: an impossible shape")),
    }
}

impl RawArray {
    /// Its `.npy` file, byte for byte as NumPy writes it. Runs know their arrays by those bytes.
    pub fn to_file(&self) -> Vec<u8> {
        [&header_of(&self.form)[..], &self.data].concat()
    }

    /// The same, in the memory of its values if nothing else has those.
    pub(crate) fn into_file(self) -> Vec<u8> {
        let (header, mut file) = (header_of(&self.form), Vec::from(self.data));
        file.reserve_exact(header.len());
        file.splice(..0, header);
        file
    }
}

/// What comes before the values in the file of an array.
pub(super) fn header_of(Form { element, is_fortran, shape, .. }: &Form) -> Vec<u8> {
    let lens: Vec<String> = shape.iter().map(u64::to_string).collect();
    let (order, slowest) =
        if *is_fortran { ("True", lens.last()) } else { ("False", lens.first()) };
    let shape = lens.join(", ") + if lens.len() == 1 { "," } else { "" };
    let dtype = element.to_string().replace('<', if element.size() == 1 { "|" } else { "<" });
    let text = format!("{{'descr': '{dtype}', 'fortran_order': {order}, 'shape': ({shape}), }}");
    // It leaves room for the slowest axis to grow, and aligns the values.
    let room = slowest.map_or(0, |len| 21 - len.len());
    let len = (text.len() + room + 12).next_multiple_of(64) - 10;
    let text = format!("{text:0$}\n", len - 1);
    [MAGIC, &[1, 0], &(len as u16).to_le_bytes(), text.as_bytes()].concat()
}

/// The `.npy` file of an array, in C order.
pub(crate) fn encode<T: npyz::AutoSerialize>(array: &ArrayRef<T, impl Dimension>) -> Vec<u8> {
    let shape: Vec<u64> = array.shape().iter().map(|&n| n as u64).collect();
    let mut bytes = Cursor::new(Vec::new());
    let write = |bytes: &mut Cursor<Vec<u8>>| {
        let options = npyz::WriteOptions::<T>::new().default_dtype().shape(&shape);
        let mut writer = options.writer(bytes).begin_nd()?;
        array.iter().try_for_each(|value| writer.push(value))?;
        writer.finish()
    };
    write(&mut bytes).expect("writing to memory cannot fail");
    bytes.into_inner()
}
