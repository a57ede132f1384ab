//! Writing FLAC files, with the tags of their sources.

use std::io::{Read, Seek};

use flacenc::bitsink::ByteSink;
use flacenc::component::BitRepr;
use flacenc::error::Verify;
use flacenc::source::MemSource;
use ndarray::ArrayView3;

use super::FLAC;
use crate::formats::format::Opened;
use crate::formats::wav::NO_AUDIO;
use crate::image::{Codec, Number, Template};
use crate::reading::{read_at, read_range};
use crate::{FormatError, ImageError, Original};

const MAX_CHANNELS: usize = 8;
const MAX_RATE: u32 = (1 << 20) - 1;
/// The encoder takes no rate above 96 kHz. Frames cannot state this one, and so refer to the
/// header, which can then be given any.
const STAND_IN_RATE: u32 = 65_537;
/// Where the least and the largest block size lie in the header, where the rate does, and where it
/// ends.
const BLOCK_SIZES_AT: usize = 8;
const RATE_AT: usize = 18;
const INFO_END: usize = 42;
/// The bit of a block's first byte which says that frames follow it.
const LAST: u8 = 0x80;
/// The kinds of block that speak of the very frames, or of nothing.
const STALE: [u8; 3] = [0, 1, 3];

/// The blocks of a `file` that still hold for other values, if it is a FLAC file.
pub(super) fn tags(file: &mut (impl Read + Seek), limit: u64) -> Opened<Option<Template>> {
    if read_at(file, 0, FLAC.len() as u64)? != FLAC {
        return Ok(None);
    }
    let (mut start, mut tags) = (FLAC.len() as u64, Vec::new());
    loop {
        let header = read_range(file, start..start + 4)?;
        let end = start + 4 + u64::from(u32::from_be_bytes([0, header[1], header[2], header[3]]));
        if end > limit {
            return Err(ImageError::TooManyBytes(end, limit));
        } else if !STALE.contains(&(header[0] & !LAST)) {
            tags.push(header[0] & !LAST);
            tags.append(&mut read_range(file, start + 1..end)?);
        }
        if header[0] & LAST != 0 {
            return Ok(Some(Template::Flac(tags.into())));
        }
        start = end;
    }
}

pub(super) fn loss(original: &Original) -> Option<String> {
    let storage = &original.storage;
    let Some(recording) = &storage.metadata.recording else { return Some(NO_AUDIO.into()) };
    match storage.number {
        _ if storage.samples > MAX_CHANNELS => Some(format!("more than {MAX_CHANNELS} channels")),
        _ if recording.rate > MAX_RATE => Some("such a rate".into()),
        Number::Audio(Codec::U8 | Codec::I16 | Codec::I24) => None,
        _ => Some("floats, peaks beyond full scale, or more than 24 bits".into()),
    }
}

pub(super) fn encode(
    original: &Original,
    values: ArrayView3<'_, f32>,
) -> Result<Vec<u8>, FormatError> {
    // Mended peaks may have turned it into floats since it was checked.
    if let Some(loss) = loss(original) {
        return Err(FormatError::new(format!(".flac cannot hold {loss}; write .wav")));
    }
    let (storage, bytes) = (&original.storage, original.samples_with(values));
    let (number, bits) = (storage.number, 8 * storage.number.size());
    let sample = |index| (number.get(&bytes, index) * f64::from(1 << (bits - 1))) as i32;
    let samples: Vec<i32> = (0..bytes.len() / number.size()).map(sample).collect();
    let rate = storage.metadata.recording.as_ref().map_or(0, |recording| recording.rate);
    let tags = if let Some(Template::Flac(tags)) = &storage.metadata.stated.template {
        &tags[..]
    } else {
        &[]
    };
    file(&samples, (storage.samples, bits, rate), tags)
}

/// That of interleaved `samples`, with these blocks of `tags`.
pub(super) fn file(
    samples: &[i32],
    (channels, bits, rate): (usize, usize, u32),
    tags: &[u8],
) -> Result<Vec<u8>, FormatError> {
    let settings =
        flacenc::config::Encoder::default().into_verified().expect("they are its defaults");
    let taken = if rate > 96_000 { STAND_IN_RATE } else { rate };
    let source = MemSource::from_samples(samples, channels, bits, taken as usize);
    let stream = flacenc::encode_with_fixed_block_size(&settings, source, settings.block_size);
    let mut sink = ByteSink::new();
    stream.map_err(FormatError::new)?.write(&mut sink).map_err(FormatError::new)?;
    let mut file = sink.into_inner();
    // The encoder counts the short last block as the least, which readers take for blocks that
    // vary.
    file.copy_within(BLOCK_SIZES_AT + 2..BLOCK_SIZES_AT + 4, BLOCK_SIZES_AT);
    let [_, high, middle, low] = (rate << 4).to_be_bytes();
    let low = low | file[RATE_AT + 2] & 0x0F;
    file[RATE_AT..][..3].copy_from_slice(&[high, middle, low]);
    // An empty block of padding ends the others.
    file[FLAC.len()] &= !LAST;
    file.splice(INFO_END..INFO_END, tags.iter().copied().chain([LAST | 1, 0, 0, 0]));
    Ok(file)
}
