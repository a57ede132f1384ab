//! FLAC, Ogg Vorbis and MP3 recordings, which are read as the WAV files that they decode to.

mod flac;
mod ogg;
mod stream;

use ocdl_settings::Rate;
use ocdl_settings::axes::{C, X};

use self::stream::Stream;
use super::dataset::{Dataset, DatasetFormat, Origin, Wanted};
use super::foreign::is_foreign;
use super::format::{Description, Holds, Opened, Single, Sink};
use crate::store::Source;
use crate::{Original, Raster};

const FLAC: &[u8] = b"fLaC";
const OGG: &[u8] = b"OggS";

pub(super) struct Audio;

impl DatasetFormat for Audio {
    fn describe(&self) -> Description {
        let (extensions, written) = (&["flac", "ogg", "oga", "mp3"], &["flac"]);
        Description {
            name: "FLAC, Ogg, MP3",
            holds: Holds::Recording,
            extensions,
            written,
            is_lossy: false,
        }
    }

    fn recognises(&self, head: &[u8]) -> bool {
        // A frame of layer III, with a bit rate and a sample rate that exist.
        let is_frame = match *head {
            [0xFF, kind, rates, ..] => {
                kind & 0xE6 == 0xE2 && rates >> 4 != 15 && rates & 0x0C != 0x0C
            }
            _ => false,
        };
        (is_frame
            || [FLAC, OGG, b"ID3\x02", b"ID3\x03", b"ID3\x04"]
                .iter()
                .any(|own| head.starts_with(own)))
            && !is_foreign(head)
    }

    /// Only counting its frames shows where a time lies in an MP3 file.
    fn is_ranged(&self, head: &[u8]) -> bool {
        head.starts_with(FLAC) || head.starts_with(OGG)
    }

    fn find(&self, file: Box<dyn Source>, _: Wanted<'_>) -> Opened<Dataset> {
        let stream = Stream::open(file)?;
        let (rate, codec, shape) = (
            Rate::new(stream.rate.into()),
            stream.codec,
            vec![stream.frames, stream.channels as u64],
        );
        let dataset = Dataset::new(stream.element(), shape, stream);
        Ok(Dataset { letters: vec![X, C], rate, origin: Origin::Audio(codec), ..dataset })
    }

    fn loss(&self, original: &Original, _: &Raster) -> Option<String> {
        flac::loss(original)
    }

    fn sink(&self, _: Option<usize>) -> Box<dyn Sink> {
        Box::new(Single(flac::encode, Vec::new()))
    }

    #[cfg(test)]
    fn example(&self, images: ndarray::ArrayView3<'_, u8>) -> crate::contract::Files {
        let samples: Vec<i32> = images.iter().map(|&value| value.into()).collect();
        flac::file(&samples, (1, 24, 8000), &[]).unwrap().into()
    }
}
