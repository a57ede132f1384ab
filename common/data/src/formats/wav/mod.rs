//! WAV recordings, which are signals. Full scale is ±1, whatever the type of the samples.

mod length;
mod write;

use std::io::{Cursor, Read, Seek};
use std::num::NonZeroU16;
use std::ops::Range as Span;

use bytes::Bytes;
use ocdl_settings::{Axes, Layout, Rate, Reading};
use serde::{Deserialize, Serialize};
use waveadapter::SampleFormat;
use waveadapter::header::read_wav_header;

use super::address::Cut;
use super::file::{Encoded, Header, ImageFile};
use super::format::{Description, Format, Holds, Index, Opened, Part, Parts, Place, Single, Sink};
use crate::array::RawArray;
use crate::image::{
    Chunk, Codec, Decoded, Metadata, Number, Original, Range, Recording, Samples, Stated, Storage,
};
use crate::reading::{undecodable, unsuitable};
use crate::store::Source;
use crate::{ImageError, Raster};

/// The chunks that are padding, or that speak of the very samples.
const STALE: [&[u8; 4]; 6] = [b"JUNK", b"PAD ", b"FLLR", b"PEAK", b"levl", b"MD5 "];

/// The cut whose bytes are a piece of a recording, and whose details are its [`Frames`].
const FRAMES: &str = "frames";

pub(super) const NO_AUDIO: &str =
    "an image that has no sample rate and full scale, as audio files do";

pub(super) struct Wav;

impl Format for Wav {
    fn describe(&self) -> Description {
        let extensions = &["wav", "wave", "bwf", "rf64"];
        Description {
            name: "WAV",
            holds: Holds::Recording,
            extensions,
            written: &["wav"],
            is_lossy: false,
        }
    }

    fn recognises(&self, head: &[u8]) -> bool {
        matches!(head.get(..4), Some(b"RIFF" | b"RF64" | b"BW64"))
            && head.get(8..12) == Some(b"WAVE")
    }

    fn open(&self, file: Bytes, reading: Reading, _: &Layout) -> Opened {
        let Contents { frames, data, fault, recording } =
            Contents::read(Cursor::new(&file), file.len() as u64)?;
        fault.map_or(Ok(()), Err)?;
        let data = file.slice(data.start as usize..data.end as usize);
        ImageFile::new(Signal { data, frames, recording, stated: Stated::default() }, reading)
    }

    /// The last piece takes the rest too.
    fn index(&self, file: &mut dyn Source, place: Place, _: &Layout) -> Opened<Option<Index>> {
        if place.start.is_none() {
            return Ok(None);
        }
        let Contents { frames, data, fault, .. } = Contents::read(file, place.len)?;
        let step = super::pieces::frames_in_a_piece(frames.bytes());
        let count = (data.end - data.start) / (step * frames.bytes());
        let piece = move |index| {
            let start = |index| data.start + index * step * frames.bytes();
            let end = if index + 1 == count { data.end } else { start(index + 1) };
            (Cut::new(FRAMES, frames), start(index)..end)
        };
        Ok((count > 1).then(|| Index { count, fault, step, parts: Parts::Apart(Box::new(piece)) }))
    }

    fn open_part(&self, cut: &Cut, bytes: &Bytes, reading: Reading, _: &Layout) -> Option<Part> {
        let (frames, recording) = (cut.of_kind(FRAMES)?, Recording::default());
        Some(Part::Ready(ImageFile::new(
            Signal { data: bytes.clone(), frames, recording, stated: Stated::default() },
            reading,
        )))
    }

    fn loss(&self, original: &Original, _: &Raster) -> Option<String> {
        original.storage.metadata.recording.is_none().then(|| NO_AUDIO.into())
    }

    fn sink(&self, _: Option<usize>) -> Box<dyn Sink> {
        Box::new(Single(write::encode, Vec::new()))
    }

    #[cfg(test)]
    fn example(&self, images: ndarray::ArrayView3<'_, u8>) -> crate::contract::Files {
        let len = 8 * images.len() as u32;
        let format = [16, 0x1_0003, 8000, 64_000, 0x40_0008].map(u32::to_le_bytes);
        let head = [
            b"RIFF",
            &(36 + len).to_le_bytes()[..],
            b"WAVEfmt ",
            format.as_flattened(),
            b"data",
            &len.to_le_bytes(),
        ];
        head.concat()
            .into_iter()
            .chain(images.iter().flat_map(|&v| f64::from(v).to_le_bytes()))
            .collect::<Vec<_>>()
            .into()
    }
}

/// How to read frames, each of which is a sample of every channel.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Frames {
    codec: Codec,
    channels: NonZeroU16,
    rate: u32,
}

impl Frames {
    fn bytes(self) -> u64 {
        self.codec.size() as u64 * u64::from(self.channels.get())
    }

    fn axes(self) -> Axes {
        if self.channels.get() > 1 { Axes::FRAMES } else { Axes::SIGNAL }
    }
}

/// A recording, or a piece of one.
struct Signal {
    data: Bytes,
    frames: Frames,
    recording: Recording,
    stated: Stated,
}

/// The recording that a WAV file with this `codec` would be of frames of `floats`.
pub(super) fn of_floats(
    floats: &RawArray,
    codec: Codec,
    stated: Stated,
    reading: Reading,
) -> Opened {
    let channels = u16::try_from(floats.form.shape.get(1).copied().unwrap_or(1))
        .ok()
        .and_then(NonZeroU16::new);
    let (channels, rate) =
        channels.zip(stated.rate).ok_or_else(|| undecodable("it has no channels or no rate"))?;
    let (number, values) = (Number::Audio(codec), floats.form.element.read(&floats.data, |v| v));
    let mut data = vec![0; values.len() * codec.size()];
    values.into_iter().enumerate().for_each(|(index, value)| number.set(&mut data, index, value));
    let frames = Frames { codec, channels, rate: rate.hertz() as u32 };
    let (recording, stated) = (Recording::default(), Stated { rate: None, ..stated });
    ImageFile::new(Signal { data: data.into(), frames, recording, stated }, reading)
}

impl Signal {
    fn len(&self) -> usize {
        self.data.len() / self.frames.bytes() as usize
    }
}

impl Encoded for Signal {
    fn header(&self) -> Header {
        let (width, channels) = (self.len() as u64, u64::from(self.frames.channels.get()));
        let (bands, memory) = ((channels > 1).then_some(channels), 4 * width * channels);
        let rate = Rate::new(self.frames.rate.into());
        Header { height: 1, width, bands, is_signal: true, memory, rate, ..Header::default() }
    }

    fn decode(&self) -> Opened<Decoded> {
        let (frames, channels) = (self.frames, usize::from(self.frames.channels.get()));
        let values = frames.codec.decode(&self.data[..self.len() * frames.bytes() as usize]);
        Ok(Decoded {
            are_bands: channels > 1,
            axes: Some((frames.axes(), true)),
            sample_rate: Rate::new(frames.rate.into()),
            is_audio: true,
            ..Decoded::new((1, self.len(), channels), Samples::F32(values), Range::Float)
        })
    }

    fn original(&self, _: &Raster, _: bool) -> Opened<Original> {
        let Frames { codec, channels, rate } = self.frames;
        let recording = Some(Recording { rate, ..self.recording.clone() });
        let storage = Storage {
            axes: Some(self.frames.axes()),
            metadata: Metadata { recording, stated: self.stated.clone(), ..Metadata::default() },
            ..Storage::new(Number::Audio(codec), channels.get().into())
        };
        Ok(Original { size: (1, self.len()), samples: Some(self.data.clone()), storage })
    }
}

/// What the header of a file says.
struct Contents {
    frames: Frames,
    /// The whole frames that the file has.
    data: Span<u64>,
    /// That the header states more.
    fault: Option<ImageError>,
    recording: Recording,
}

impl Contents {
    /// Reads the header of a file of `len` bytes.
    fn read(mut source: impl Read + Seek, len: u64) -> Result<Self, ImageError> {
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
}
