//! NumPy arrays of any plain numeric type, byte order and memory order.

use std::io::Cursor;

use ndarray::{ArrayD, ArrayViewD, IxDyn, ShapeBuilder};
use npyz::{DType, NpyFile, NpyHeader, Order, TypeChar, WriterBuilder};

use crate::FormatError;

pub(crate) const MAGIC: &[u8] = b"\x93NUMPY";

/// An array whose header agrees with the length of its data.
pub(crate) struct Npy<'a> {
    file: NpyFile<&'a [u8]>,
    pub shape: Vec<usize>,
    pub kind: TypeChar,
    /// The size of one value, in bytes.
    pub size: usize,
}

impl<'a> Npy<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self, FormatError> {
        check_header(bytes)?;
        let mut data = bytes;
        let header = NpyHeader::from_reader(&mut data)
            .map_err(|_| FormatError::new("damaged .npy header"))?;
        let DType::Plain(dtype) = header.dtype() else {
            return Err(FormatError::new("a structured array; save plain numbers"));
        };
        let (kind, size) = (dtype.type_char(), dtype.size_field() as usize);
        let shape: Vec<usize> = header.shape().iter().map(|&n| n as usize).collect();
        if !matches!(kind, TypeChar::Bool | TypeChar::Int | TypeChar::Uint | TypeChar::Float) {
            return Err(FormatError::new(format!("dtype {dtype} is not supported; save float32")));
        }
        if shape
            .iter()
            .try_fold(size, |bytes, &n| bytes.checked_mul(n))
            .is_none_or(|needed| needed > data.len())
        {
            return Err(FormatError::new(format!(
                "truncated: too few bytes for the shape {shape:?}"
            )));
        }
        Ok(Self { file: NpyFile::with_header(header, data), shape, kind, size })
    }

    /// The values, each passed through `convert`, in the file's memory order.
    pub fn read<T>(self, convert: impl Fn(f64) -> T) -> Result<ArrayD<T>, FormatError> {
        let shape = IxDyn(&self.shape).set_f(self.file.order() == Order::Fortran);
        let file = self.file;
        let values = match (self.kind, self.size) {
            (TypeChar::Bool, 1) => values(file, |v: bool| convert(u8::from(v).into())),
            (TypeChar::Uint, 1) => values(file, |v: u8| convert(v.into())),
            (TypeChar::Uint, 2) => values(file, |v: u16| convert(v.into())),
            (TypeChar::Uint, 4) => values(file, |v: u32| convert(v.into())),
            (TypeChar::Uint, 8) => values(file, |v: u64| convert(v as f64)),
            (TypeChar::Int, 1) => values(file, |v: i8| convert(v.into())),
            (TypeChar::Int, 2) => values(file, |v: i16| convert(v.into())),
            (TypeChar::Int, 4) => values(file, |v: i32| convert(v.into())),
            (TypeChar::Int, 8) => values(file, |v: i64| convert(v as f64)),
            (TypeChar::Float, 2) => values(file, |v: npyz::half::f16| convert(v.into())),
            (TypeChar::Float, 4) => values(file, |v: f32| convert(v.into())),
            (TypeChar::Float, 8) => values(file, &convert),
            _ => Err(FormatError::new("this dtype is not supported; save float32")),
        };
        ArrayD::from_shape_vec(shape, values?).map_err(FormatError::new)
    }
}

fn values<S: npyz::Deserialize, T>(
    file: NpyFile<&[u8]>,
    convert: impl Fn(S) -> T,
) -> Result<Vec<T>, FormatError> {
    let mut values = Vec::with_capacity(file.len() as usize);
    for value in file.data().map_err(FormatError::new)? {
        values.push(convert(value.map_err(FormatError::new)?));
    }
    Ok(values)
}

/// The header parser trusts the length it is told, recurses on brackets and multiplies the shape
/// unchecked, so all three are bounded first.
fn check_header(bytes: &[u8]) -> Result<(), FormatError> {
    let text = match bytes.strip_prefix(MAGIC) {
        Some([1, _, a, b, rest @ ..]) => rest.get(..u16::from_le_bytes([*a, *b]).into()),
        Some([2 | 3, _, a, b, 0, 0, rest @ ..]) => rest.get(..u16::from_le_bytes([*a, *b]).into()),
        Some(_) => None,
        None => return Err(FormatError::new("not a .npy file; write one with numpy.save")),
    };
    let text = text
        .and_then(|text| str::from_utf8(text).ok())
        .ok_or_else(|| FormatError::new("damaged .npy header"))?;
    if text.matches(['(', '[', '{']).count() > 2 {
        return Err(FormatError::new("a structured array, or a damaged .npy header"));
    }
    let dimensions = text.split(['(', ')']).nth(1).unwrap_or_default().split(',');
    let mut dimensions = dimensions.map(str::trim).filter(|n| !n.is_empty());
    match dimensions.try_fold(1u64, |product, n| product.checked_mul(n.parse::<u64>().ok()?.max(1)))
    {
        Some(..0x1_0000_0000_0000) => Ok(()),
        _ => Err(FormatError::new("damaged .npy header: an impossible shape")),
    }
}

/// The `.npy` file of an array, in C order.
pub(crate) fn encode<T: npyz::AutoSerialize>(array: ArrayViewD<'_, T>) -> Vec<u8> {
    let shape: Vec<u64> = array.shape().iter().map(|&n| n as u64).collect();
    let mut bytes = Cursor::new(Vec::new());
    let write = |bytes: &mut Cursor<Vec<u8>>| {
        let mut writer = npyz::WriteOptions::<T>::new()
            .default_dtype()
            .shape(&shape)
            .writer(bytes)
            .begin_nd()?;
        array.iter().try_for_each(|value| writer.push(value))?;
        writer.finish()
    };
    write(&mut bytes).expect("writing to memory cannot fail");
    bytes.into_inner()
}
