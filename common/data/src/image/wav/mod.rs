//! WAV recordings, which are signals. Full scale is ±1, whatever the type of the samples.

mod length;

use std::io::{Read, Seek};
use std::ops::Range as Span;

use bytes::Bytes;
use ocdl_settings::Axes;
use serde::{Deserialize, Serialize};
use waveadapter::SampleFormat;
use waveadapter::header::read_wav_header;

use super::Header;
use super::stored::{Range, Samples, Stored};
use crate::ImageError;
use crate::output::{Chunk, Codec, Metadata, Number, Original, Recording, Storage};
use crate::reading::{undecodable, unsuitable};

/// The chunks that are padding, or that speak of the very samples.
const STALE: [&[u8; 4]; 6] = [b"JUNK", b"PAD ", b"FLLR", b"PEAK", b"levl", b"MD5 "];
/// A piece of a long recording has about this many bytes, and frames within these bounds.
const PIECE_BYTES: u64 = 1 << 20;
const PIECE_FRAMES: (u64, u64) = (1 << 15, 1 << 18);

pub(super) fn is_wav(head: &[u8]) -> bool {
    matches!(head.get(..4), Some(b"RIFF" | b"RF64" | b"BW64")) && head.get(8..12) == Some(b"WAVE")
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
        self.codec.size() as u64 * u64::from(self.channels.get())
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
        let values = self.codec.decode(&data[..len * self.bytes() as usize]);
        Stored {
            are_bands: channels > 1,
            axes: Some((self.axes(), true)),
            sample_rate: Some(self.rate),
            ..Stored::new((1, len, channels), Samples::F32(values), Range::Float)
        }
    }

    pub(super) fn original(self, data: Bytes, recording: Recording) -> Original {
        let recording = Some(Recording { rate: self.rate, ..recording });
        let storage = Storage {
            axes: Some(self.axes()),
            metadata: Metadata { recording, ..Metadata::default() },
            ..Storage::new(Number::Audio(self.codec), self.channels.get().into())
        };
        Original { size: (1, data.len() / self.bytes() as usize), samples: Some(data), storage }
    }

    fn axes(self) -> Axes {
        if self.channels.get() > 1 { Axes::FRAMES } else { Axes::SIGNAL }
    }
}

/// What the header of a file says.
pub(super) struct Contents {
    pub frames: Frames,
    /// The whole frames that the file has.
    pub data: Span<u64>,
    /// That the header states more.
    pub fault: Option<ImageError>,
    pub recording: Recording,
}

impl Contents {
    /// Reads the header of a file of `len` bytes.
    pub fn read(mut source: impl Read + Seek, len: u64) -> Result<Self, ImageError> {
        let header = read_wav_header(&mut source).map_err(undecodable)?;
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
        let truncated =
            || undecodable(format!("truncated: it has {there} of its {stated} bytes of samples"));
        let fault = (stated > there && !length::is_placeholder(stated)).then(truncated);
        let bytes = length::end(&mut source, (start, stated), len)?.saturating_sub(start);

        let kept = |chunks: Vec<waveadapter::Chunk>| {
            let lasting = chunks.into_iter().filter(|chunk| !STALE.contains(&&chunk.id));
            lasting.map(|chunk| Chunk { id: chunk.id, data: chunk.data.into() }).collect()
        };
        // What seems to follow too short a size is samples.
        let after = if bytes == stated { header.chunks_after } else { Vec::new() };
        let recording = Recording {
            rate: frames.rate,
            format: Some(header.fmt.to_bytes().map_err(undecodable)?.into()),
            chunks: [header.chunks_before, after].map(kept),
        };
        Ok(Self { frames, data: start..start + bytes - bytes % frames.bytes(), fault, recording })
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
