//! Writing WAV files.

use std::io::Cursor;

use ndarray::ArrayView3;
use waveadapter::{FmtChunk, SampleFormat, WavError, WavSpec, WavWriter};

use crate::FormatError;
use crate::image::{Chunk, Codec, Number, Original};

/// The recording's own samples and chunks, with these `values`.
pub(super) fn encode(
    original: &Original,
    values: ArrayView3<'_, f32>,
) -> Result<Vec<u8>, FormatError> {
    let recording = original.storage.metadata.recording.as_ref().expect("the format has checked");
    let (samples, [before, after]) = (original.samples_with(values), &recording.chunks);
    let copy = |Chunk { id, data }: &Chunk| waveadapter::Chunk { id: *id, data: data.0.clone() };
    let kind = match original.storage.number {
        Number::Audio(Codec::U8) => SampleFormat::U8,
        Number::Audio(Codec::I16) => SampleFormat::I16,
        Number::Audio(Codec::I24) => SampleFormat::I24_3,
        Number::Audio(Codec::I32) => SampleFormat::I32,
        Number::Audio(Codec::ALaw) => SampleFormat::ALAW,
        Number::Audio(Codec::MuLaw) => SampleFormat::MULAW,
        Number::Audio(Codec::F64) => SampleFormat::F64,
        _ => SampleFormat::F32,
    };
    let write = || -> Result<Vec<u8>, WavError> {
        let own = recording.format.as_ref().and_then(|body| FmtChunk::from_bytes(&body.0));
        let mut plain = WavSpec::new(values.dim().2, recording.rate as usize, kind);
        plain.channel_mask = own.as_ref().and_then(FmtChunk::channel_mask);
        // Integers may have become floats, to hold what was beyond their full scale.
        let own =
            own.filter(|own| !original.storage.is_float() || own.sample_format() == Some(kind));
        let format = own.map_or_else(|| FmtChunk::for_spec(&plain), Ok)?;
        let (before, file): (Vec<_>, _) = (before.iter().map(copy).collect(), Cursor::new(vec![]));
        let builder = WavWriter::<Cursor<Vec<u8>>>::builder(format)?.chunks(&before);
        let is_long = samples.len() >> 31 > 0;
        let mut writer = if is_long { builder.rf64().open(file) } else { builder.open(file) }?;
        writer.write_raw_interleaved(&samples)?;
        after.iter().try_for_each(|chunk| writer.write_chunk(chunk.id, &chunk.data.0))?;
        Ok(writer.finalize()?.into_inner())
    };
    write().map_err(FormatError::new)
}
