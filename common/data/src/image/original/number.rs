//! The types of stored samples, and one sample as a number.

use audioadapter_sample::sample::{self, BytesSample, RawSample};
use serde::{Deserialize, Serialize};

use crate::array::{Element, Kind};

/// The type of a sample, whose bytes are in little-endian order.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Number {
    Plain(Element),
    /// Its full scale is ±1.
    Audio(Codec),
}

/// How a WAV file stores one sample.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Codec {
    U8,
    I16,
    I24,
    I32,
    F32,
    F64,
    ALaw,
    MuLaw,
}

/// Evaluates `$body` with `$sample` naming the type of the codec's samples.
macro_rules! with_sample {
    ($codec:expr, $sample:ident => $body:expr) => {
        with_sample!($codec, $sample, $body; U8 U8, I16 I16_LE, I24 I24_LE, I32 I32_LE, F32 F32_LE,
            F64 F64_LE, ALaw ALAW, MuLaw MULAW)
    };
    ($codec:expr, $sample:ident, $body:expr; $($name:ident $type:ident),*) => {
        match $codec {
            $(Codec::$name => {
                type $sample = sample::$type;
                $body
            })*
        }
    };
}

impl Codec {
    pub fn size(self) -> usize {
        with_sample!(self, S => S::BYTES_PER_SAMPLE)
    }

    pub fn decode(self, bytes: &[u8]) -> Vec<f32> {
        with_sample!(self, S => {
            let samples = bytes.chunks_exact(S::BYTES_PER_SAMPLE);
            samples.map(|one| S::from_slice(one).to_scaled_float()).collect()
        })
    }

    /// Those from silence to full scale, unless it has floats.
    pub fn steps(self) -> Option<f64> {
        match self {
            Self::F32 | Self::F64 => None,
            Self::ALaw | Self::MuLaw => Some(32768.0),
            _ => Some(f64::from(1u32 << (8 * self.size() - 1))),
        }
    }

    /// The nearest value that it has. The conversion itself would cut towards zero.
    fn rounded(self, value: f64) -> f64 {
        self.steps().map_or(value, |steps| (value * steps).round() / steps)
    }
}

impl Number {
    pub fn size(self) -> usize {
        match self {
            Self::Plain(element) => element.size(),
            Self::Audio(codec) => codec.size(),
        }
    }

    pub fn kind(self) -> Kind {
        match self {
            Self::Plain(element) => element.kind(),
            Self::Audio(Codec::F32 | Codec::F64) => Kind::Float,
            Self::Audio(_) => Kind::Signed,
        }
    }

    /// The narrowest floats, of 32 bits at least, that hold each of its values.
    pub fn floats(self) -> Element {
        match (self.kind(), self.size()) {
            (Kind::Float, ..=4) | (_, ..=3) => Element::F32,
            _ => Element::F64,
        }
    }

    /// The sample at `index` of `bytes`.
    #[inline]
    pub fn get(self, bytes: &[u8], index: usize) -> f64 {
        let bytes = &bytes[index * self.size()..][..self.size()];
        match self {
            Self::Plain(element) => element.get(bytes),
            Self::Audio(codec) => with_sample!(codec, S => S::from_slice(bytes).to_scaled_float()),
        }
    }

    /// Stores the nearest value that it has at `index` of `bytes`.
    #[inline]
    pub fn set(self, bytes: &mut [u8], index: usize, value: f64) {
        let bytes = &mut bytes[index * self.size()..][..self.size()];
        match self {
            Self::Plain(element) => element.set(bytes, value),
            Self::Audio(codec) => with_sample!(codec, S => {
                bytes.copy_from_slice(S::from_scaled_float(codec.rounded(value)).value.as_slice());
            }),
        }
    }
}
