//! WAV recordings, which are signals. Full scale is ±1, whatever the type of the samples.

use std::io::{Cursor, Read, Seek};
use std::ops::Range as Span;

use audioadapter_sample::sample::{self, BytesSample, RawSample};
use ndarray::ArrayView3;
use serde::{Deserialize, Serialize};
use waveadapter::header::read_wav_header;
use waveadapter::{SampleFormat, WavError, WavSpec, WavWriter};

use super::Header;
use super::stored::{Range, Samples, Stored};
use crate::reading::{undecodable, unsuitable};
use crate::{Axes, FormatError, ImageError};

/// What writers that could not seek back state as the length of their data.
const UNKNOWN_LENGTHS: [u64; 4] = [0x7FFF_F000, 0x7FFF_FFFF, 0x8000_0000, 0xFFFF_FFFF];
/// A piece of a long recording has about this many bytes, and frames within these bounds.
const PIECE_BYTES: u64 = 1 << 20;
const PIECE_FRAMES: (u64, u64) = (1 << 15, 1 << 18);

pub(super) fn is_wav(head: &[u8]) -> bool {
    matches!(head.get(..4), Some(b"RIFF" | b"RF64" | b"BW64")) && head.get(8..12) == Some(b"WAVE")
}

/// The bytes of a sample, and what turns samples into values.
type Decoder = (usize, fn(&[u8]) -> Vec<f32>);

/// How one sample is stored, in little-endian order.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Codec {
    U8,
    I16,
    I24,
    I32,
    F32,
    F64,
    ALaw,
    MuLaw,
}

impl Codec {
    fn decoder(self) -> Decoder {
        fn of<S: BytesSample + RawSample>() -> Decoder {
            (S::BYTES_PER_SAMPLE, |bytes| {
                let samples = bytes.chunks_exact(S::BYTES_PER_SAMPLE);
                samples.map(|one| S::from_slice(one).to_scaled_float::<f32>()).collect()
            })
        }
        match self {
            Self::U8 => of::<sample::U8>(),
            Self::I16 => of::<sample::I16_LE>(),
            Self::I24 => of::<sample::I24_LE>(),
            Self::I32 => of::<sample::I32_LE>(),
            Self::F32 => of::<sample::F32_LE>(),
            Self::F64 => of::<sample::F64_LE>(),
            Self::ALaw => of::<sample::ALAW>(),
            Self::MuLaw => of::<sample::MULAW>(),
        }
    }
}

/// How to read frames, each of which is a sample of every channel.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Frames {
    codec: Codec,
    channels: std::num::NonZeroU16,
    rate: u32,
}

impl Frames {
    fn bytes(self) -> u64 {
        self.codec.decoder().0 as u64 * u64::from(self.channels.get())
    }

    /// That of so many `bytes` of them.
    pub(super) fn header(self, bytes: u64) -> Header {
        let (width, channels) = (bytes / self.bytes(), u64::from(self.channels.get()));
        let bands = (channels > 1).then_some(channels);
        Header { height: 1, width, bands, is_signal: true, bytes: 4 * width * channels }
    }

    pub(super) fn decode(self, data: &[u8]) -> Stored {
        let (len, channels) =
            (data.len() / self.bytes() as usize, usize::from(self.channels.get()));
        let values = self.codec.decoder().1(&data[..len * self.bytes() as usize]);
        let axes = if channels > 1 { Axes::FRAMES } else { Axes::SIGNAL };
        Stored {
            are_bands: channels > 1,
            axes: Some((axes, true)),
            sample_rate: Some(self.rate),
            ..Stored::new((1, len, channels), Samples::F32(values), Range::Float)
        }
    }
}

/// What the header of a file says.
pub(super) struct Recording {
    pub frames: Frames,
    /// The whole frames that the file has.
    pub data: Span<u64>,
    /// That the header states more.
    pub fault: Option<ImageError>,
}

impl Recording {
    /// Reads the header of a file of `len` bytes.
    pub fn read(source: impl Read + Seek, len: u64) -> Result<Self, ImageError> {
        let header = read_wav_header(source).map_err(undecodable)?;
        let mut format = header.fmt.clone();
        // Samples of 12 or 20 bits lie at the top of whole bytes, and so read as wider ones do.
        let code = format.sub_format().map(|guid| u16::from_le_bytes([guid[0], guid[1]]));
        format.format_code = code.unwrap_or(format.format_code);
        format.bits_per_sample =
            format.block_align.checked_div(format.channels).unwrap_or(0).saturating_mul(8);
        let codec = match format.sample_format() {
            Some(SampleFormat::U8) => Codec::U8,
            Some(SampleFormat::I16) => Codec::I16,
            Some(SampleFormat::I24_3) => Codec::I24,
            Some(SampleFormat::I32) => Codec::I32,
            Some(SampleFormat::F32) => Codec::F32,
            Some(SampleFormat::F64) => Codec::F64,
            Some(SampleFormat::ALAW) => Codec::ALaw,
            Some(SampleFormat::MULAW) => Codec::MuLaw,
            _ => {
                return Err(unsuitable(format!(
                    "a WAV file in the compressed or unknown format {:#x}; convert it to PCM, as with sox or ffmpeg",
                    format.format_code
                )));
            }
        };
        let channels = format.channels.try_into().map_err(|_| undecodable("it has no channels"))?;
        let frames = Frames { codec, channels, rate: format.sample_rate };
        if frames.bytes() != u64::from(format.block_align) {
            return Err(undecodable("its frames do not match its channels"));
        }

        let (start, stated) = (header.data_offset, header.data_length);
        let there = len.saturating_sub(start);
        let is_open = UNKNOWN_LENGTHS.contains(&stated) && stated > there
            || header.length_is_unknown()
            || stated == 0 && header.chunks_after.is_empty();
        let bytes = if is_open { there } else { stated.min(there) };
        let truncated =
            || undecodable(format!("truncated: it has {there} of its {stated} bytes of samples"));
        let fault = (!is_open && stated > there).then(truncated);
        Ok(Self { frames, data: start..start + bytes - bytes % frames.bytes(), fault })
    }

    /// The frames in each piece but the last, which takes the rest too.
    pub fn piece_frames(&self) -> u64 {
        (PIECE_BYTES / self.frames.bytes())
            .next_power_of_two()
            .clamp(PIECE_FRAMES.0, PIECE_FRAMES.1)
    }

    /// The number of pieces, which is one at least.
    pub fn pieces(&self) -> u64 {
        ((self.data.end - self.data.start) / (self.piece_frames() * self.frames.bytes())).max(1)
    }

    /// The bytes of the piece at `index`.
    pub fn piece(&self, index: u64) -> Span<u64> {
        let start = |index| self.data.start + index * self.piece_frames() * self.frames.bytes();
        start(index)..if index + 1 == self.pieces() { self.data.end } else { start(index + 1) }
    }
}

/// A file of 32-bit floats, which clip nothing.
pub(super) fn encode(signal: ArrayView3<'_, f32>, rate: u32) -> Result<Vec<u8>, FormatError> {
    let spec = WavSpec::new(signal.dim().2, rate as usize, SampleFormat::F32);
    let samples: Vec<u8> = signal.iter().flat_map(|value| value.to_le_bytes()).collect();
    let write = || -> Result<Vec<u8>, WavError> {
        let open = if samples.len() >> 31 > 0 { WavWriter::new_rf64 } else { WavWriter::new };
        let mut writer = open(Cursor::new(Vec::new()), spec)?;
        writer.write_raw_interleaved(&samples)?;
        Ok(writer.finalize()?.into_inner())
    };
    write().map_err(FormatError::new)
}
