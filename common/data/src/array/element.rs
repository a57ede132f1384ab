//! The types of the numbers in an array.

use std::fmt;

use npyz::half::f16;
use serde_with::{DeserializeFromStr, SerializeDisplay};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Bool,
    Unsigned,
    Signed,
    Float,
}

const KINDS: [(char, Kind); 4] =
    [('b', Kind::Bool), ('u', Kind::Unsigned), ('i', Kind::Signed), ('f', Kind::Float)];

/// A real type, which is written as NumPy writes it: `<f4`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, SerializeDisplay, DeserializeFromStr)]
pub(crate) struct Element {
    kind: Kind,
    size: usize,
    is_big_endian: bool,
}

impl Element {
    pub const U8: Self = Self { kind: Kind::Unsigned, size: 1, is_big_endian: false };
    pub const U16: Self = Self { size: 2, ..Self::U8 };
    pub const F32: Self = Self { kind: Kind::Float, size: 4, is_big_endian: false };
    pub const F64: Self = Self { size: 8, ..Self::F32 };

    /// `size` is in bytes.
    pub fn new(kind: Kind, size: usize, is_big_endian: bool) -> Option<Self> {
        let exists = match kind {
            Kind::Bool => size == 1,
            Kind::Unsigned | Kind::Signed => matches!(size, 1 | 2 | 4 | 8),
            Kind::Float => matches!(size, 2 | 4 | 8),
        };
        exists.then_some(Self { kind, size, is_big_endian })
    }

    pub fn kind(self) -> Kind {
        self.kind
    }

    pub fn size(self) -> usize {
        self.size
    }

    pub fn little_endian(self) -> Self {
        Self { is_big_endian: false, ..self }
    }

    /// The same bits without a sign, if they are integers.
    pub fn unsigned(self) -> Self {
        Self { kind: if self.kind == Kind::Signed { Kind::Unsigned } else { self.kind }, ..self }
    }

    /// The one number that `bytes` are, in little-endian order.
    #[inline]
    pub fn get(self, bytes: &[u8]) -> f64 {
        fn all<const SIZE: usize>(bytes: &[u8]) -> [u8; SIZE] {
            bytes.try_into().expect("the bytes of one number")
        }
        match (self.kind, self.size) {
            (Kind::Bool, _) | (Kind::Unsigned, 1) => bytes[0].into(),
            (Kind::Unsigned, 2) => u16::from_le_bytes(all(bytes)).into(),
            (Kind::Unsigned, 4) => u32::from_le_bytes(all(bytes)).into(),
            (Kind::Unsigned, _) => u64::from_le_bytes(all(bytes)) as f64,
            (Kind::Signed, 1) => bytes[0].cast_signed().into(),
            (Kind::Signed, 2) => i16::from_le_bytes(all(bytes)).into(),
            (Kind::Signed, 4) => i32::from_le_bytes(all(bytes)).into(),
            (Kind::Signed, _) => i64::from_le_bytes(all(bytes)) as f64,
            (Kind::Float, 2) => f16::from_le_bytes(all(bytes)).into(),
            (Kind::Float, 4) => f32::from_le_bytes(all(bytes)).into(),
            (Kind::Float, _) => f64::from_le_bytes(all(bytes)),
        }
    }

    /// Makes `bytes` the nearest number of this type, in little-endian order.
    #[inline]
    pub fn set(self, bytes: &mut [u8], value: f64) {
        macro_rules! store {
            ($number:expr) => {
                bytes.copy_from_slice(&$number.to_le_bytes())
            };
        }
        let whole = || value + 0.5f64.copysign(value);
        match (self.kind, self.size) {
            (Kind::Bool, _) | (Kind::Unsigned, 1) => store!(whole() as u8),
            (Kind::Unsigned, 2) => store!(whole() as u16),
            (Kind::Unsigned, 4) => store!(whole() as u32),
            (Kind::Unsigned, _) => store!(value.round() as u64),
            (Kind::Signed, 1) => store!(whole() as i8),
            (Kind::Signed, 2) => store!(whole() as i16),
            (Kind::Signed, 4) => store!(whole() as i32),
            (Kind::Signed, _) => store!(value.round() as i64),
            (Kind::Float, 2) => store!(f16::from_f64(value).clamp(f16::MIN, f16::MAX)),
            (Kind::Float, 4) => store!(value as f32),
            (Kind::Float, _) => store!(value),
        }
    }

    /// The bytes of all `values`.
    pub fn write(self, values: impl ExactSizeIterator<Item = f64>) -> Vec<u8> {
        let mut bytes = vec![0; values.len() * self.size];
        bytes.chunks_exact_mut(self.size).zip(values).for_each(|(one, value)| self.set(one, value));
        bytes
    }

    /// The numbers in `bytes`, each passed through `convert`.
    pub fn read<T>(self, bytes: &[u8], convert: impl Fn(f64) -> T) -> Vec<T> {
        macro_rules! each {
            ($type:ty, $widen:expr) => {{
                let (words, _) = bytes.as_chunks();
                match self.is_big_endian {
                    true => {
                        words.iter().map(|&w| convert($widen(<$type>::from_be_bytes(w)))).collect()
                    }
                    false => {
                        words.iter().map(|&w| convert($widen(<$type>::from_le_bytes(w)))).collect()
                    }
                }
            }};
        }
        match (self.kind, self.size) {
            (Kind::Bool, _) => each!(u8, |v| f64::from(v != 0)),
            (Kind::Unsigned, 1) => each!(u8, f64::from),
            (Kind::Unsigned, 2) => each!(u16, f64::from),
            (Kind::Unsigned, 4) => each!(u32, f64::from),
            (Kind::Unsigned, _) => each!(u64, |v| v as f64),
            (Kind::Signed, 1) => each!(i8, f64::from),
            (Kind::Signed, 2) => each!(i16, f64::from),
            (Kind::Signed, 4) => each!(i32, f64::from),
            (Kind::Signed, _) => each!(i64, |v| v as f64),
            (Kind::Float, 2) => each!(f16, f64::from),
            (Kind::Float, 4) => each!(f32, f64::from),
            (Kind::Float, _) => each!(f64, f64::from),
        }
    }
}

impl std::str::FromStr for Element {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parse = || {
            let (kind, size) = KINDS
                .iter()
                .find_map(|&(letter, kind)| Some((kind, text.get(1..)?.strip_prefix(letter)?)))?;
            Self::new(kind, size.parse().ok()?, text.starts_with('>'))
        };
        parse().ok_or_else(|| format!("dtype {text} is not supported; save float32"))
    }
}

impl fmt::Display for Element {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (letter, _) = KINDS.iter().find(|(_, kind)| *kind == self.kind).ok_or(fmt::Error)?;
        write!(f, "{}{letter}{}", if self.is_big_endian { '>' } else { '<' }, self.size)
    }
}

/// The low `bits` of each little-endian sample of `size` bytes, packed from the high end of a byte.
pub(crate) fn pack(row: &[u8], size: usize, bits: usize) -> Vec<u8> {
    let (mut packed, mut pending, mut held) = (Vec::new(), 0u32, 0);
    for sample in row.chunks_exact(size) {
        let sample = sample.iter().rev().fold(0, |all, &byte| all << 8 | u32::from(byte));
        (pending, held) = (pending << bits | sample, held + bits);
        while held >= 8 {
            held -= 8;
            packed.push((pending >> held) as u8);
        }
    }
    packed.extend((held > 0).then(|| (pending << (8 - held)) as u8));
    packed
}
