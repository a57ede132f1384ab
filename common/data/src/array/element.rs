//! The types of the numbers in an array.

use std::fmt;

use npyz::half::f16;
use serde::{Deserialize, Serialize};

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
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) struct Element {
    kind: Kind,
    size: usize,
    is_big_endian: bool,
}

impl Element {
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

ocdl_math::stored_as_text!(Element);
