//! Decoding a stretch of compressed audio. A frame that is lost is an error, and never a shift in
//! time.

use std::io::{self, Read, Seek, SeekFrom};

use symphonia::core::codecs::audio::{AudioCodecParameters, AudioDecoderOptions};
use symphonia::core::errors::Error;
use symphonia::core::formats::probe::Hint;
use symphonia::core::formats::well_known::FORMAT_ID_MP3;
use symphonia::core::formats::{FormatReader, SeekMode, SeekTo, TrackType};
use symphonia::core::io::{MediaSource, MediaSourceStream};
use symphonia::core::packet::Packet;
use symphonia::core::units::Timestamp;

use crate::ImageError;
use crate::array::Element;
use crate::formats::dataset::{Block, Reader};
use crate::formats::format::Opened;
use crate::image::{Codec, Number, Template};
use crate::reading::{damaged, undecodable, unsuitable};
use crate::store::Source;

/// Decoding begins so many frames early, since a packet of a lossy codec builds on those before it.
const RUN_UP: i64 = 1 << 14;

pub(super) struct Stream {
    file: Box<dyn Source>,
    parameters: AudioCodecParameters,
    /// Whether its packets say where they are.
    can_seek: bool,
    /// The time of its first frame.
    start: i64,
    pub frames: u64,
    pub channels: usize,
    pub rate: u32,
    /// The one that WAV would store it with.
    pub codec: Codec,
}

fn refusal(error: Error) -> ImageError {
    match error {
        Error::IoError(error) => damaged(error),
        Error::Unsupported(_) | Error::ResetRequired => unsuitable(format!(
            "this kind of audio is not read ({error}); convert it to FLAC or WAV, as with ffmpeg"
        )),
        _ => undecodable(error),
    }
}

fn demuxer(file: &dyn Source) -> Opened<Box<dyn FormatReader>> {
    let mut file = file.reopen();
    let len =
        file.seek(SeekFrom::End(0)).and_then(|len| file.rewind().map(|()| len)).map_err(damaged)?;
    let stream = MediaSourceStream::new(Box::new(Media { file, len }), Default::default());
    symphonia::default::get_probe()
        .probe(&Hint::new(), stream, Default::default(), Default::default())
        .map_err(refusal)
}

impl Stream {
    pub fn open(mut file: Box<dyn Source>) -> Opened<Self> {
        super::ogg::check_end(&mut file)?;
        let mut demuxer = demuxer(&*file)?;
        let track = demuxer.default_track(TrackType::Audio).cloned();
        let parameters =
            track.as_ref().and_then(|track| track.codec_params.as_ref()?.audio()).cloned();
        let (track, parameters) =
            track.zip(parameters).ok_or_else(|| undecodable("it has no audio"))?;
        let start = (track.start_ts.get() + i64::from(track.delay.unwrap_or(0))).max(0);
        let is_mp3 = demuxer.format_info().format == FORMAT_ID_MP3;
        let (start, frames) = match track.num_frames {
            Some(frames) if !is_mp3 => (start, frames),
            stated => {
                let (mut end, start) = (0, if is_mp3 { 0 } else { start });
                while let Some(packet) = demuxer.next_packet().map_err(refusal)? {
                    end = packet.pts.get().saturating_add_unsigned(packet.dur.get());
                }
                // Without an encoder's note of its delay, the length that an MP3 file states may be
                // a guess.
                let counted = (end - start).max(0) as u64;
                match stated.filter(|_| track.delay.is_some()) {
                    Some(stated) if counted < stated => {
                        return Err(undecodable(format!(
                            "truncated: it has {counted} of its {stated} frames"
                        )));
                    }
                    Some(stated) if counted - stated <= u64::from(track.padding.unwrap_or(0)) => {
                        (start, stated)
                    }
                    _ => (start, counted),
                }
            }
        };
        let codec = match parameters.bits_per_sample {
            Some(..=8) => Codec::U8,
            Some(..=16) => Codec::I16,
            Some(..=24) => Codec::I24,
            Some(_) => Codec::I32,
            None => Codec::F32,
        };
        let (channels, rate) = (
            parameters.channels.as_ref().map_or(0, |own| own.count()),
            parameters.sample_rate.unwrap_or(0),
        );
        Ok(Self { file, parameters, can_seek: !is_mp3, start, frames, channels, rate, codec })
    }

    /// The floats that it is read as.
    pub fn element(&self) -> Element {
        Number::Audio(self.codec).floats()
    }

    /// Those that end after a `time`.
    fn packets_from(&self, time: i64) -> Opened<impl Iterator<Item = Opened<Packet>> + use<>> {
        let mut own = demuxer(&*self.file)?;
        let track_id = own.default_track(TrackType::Audio).map_or(0, |track| track.id);
        if self.can_seek && time > self.start {
            let to = SeekTo::Timestamp { ts: Timestamp::new(time), track_id };
            // Bytes that look like the start of a packet may lead the search past its aim.
            if own.seek(SeekMode::Accurate, to).map_err(refusal)?.actual_ts.get() > time {
                own = demuxer(&*self.file)?;
            }
        }
        let is_early =
            move |own: &Packet| own.pts.get().saturating_add_unsigned(own.dur.get()) <= time;
        let all = std::iter::from_fn(move || own.next_packet().map_err(refusal).transpose());
        Ok(all.filter(move |own| {
            !own.as_ref().is_ok_and(|own| own.track_id != track_id || is_early(own))
        }))
    }
}

impl Reader for Stream {
    fn read(&mut self, block: &Block) -> Opened<Vec<u8>> {
        let [first, end] = [block.0[0].start, block.0[0].end]
            .map(|frame| self.start.saturating_add_unsigned(frame));
        let options = AudioDecoderOptions::default().gapless(false);
        let mut decoder = symphonia::default::get_codecs()
            .make_audio_decoder(&self.parameters, &options)
            .map_err(refusal)?;
        let early = first - if self.codec == Codec::F32 { RUN_UP } else { 0 };
        let (mut bytes, mut samples, mut next) = (Vec::new(), Vec::<f64>::new(), first);
        let mut packets = self.packets_from(early)?;
        while next < end {
            let packet = packets
                .next()
                .ok_or_else(|| undecodable("truncated: it has fewer frames than it states"))??;
            let (decoded, at) = (decoder.decode(&packet).map_err(refusal)?, packet.pts.get());
            if at > next
                || decoded.spec().channels().count() != self.channels
                || decoded.spec().rate() != self.rate
            {
                return Err(undecodable(format!(
                    "it is damaged, or changes its form, at frame {}",
                    next - self.start
                )));
            }
            let own_end = at.saturating_add(decoded.frames() as i64).min(end);
            if own_end > next {
                decoded.copy_to_vec_interleaved(&mut samples);
                let [from, to] = [next, own_end].map(|time| (time - at) as usize * self.channels);
                bytes.append(&mut self.element().write(samples[from..to].iter().copied()));
                next = own_end;
            }
        }
        Ok(bytes)
    }

    fn template(&mut self, limit: u64) -> Opened<Option<Template>> {
        super::flac::tags(&mut self.file, limit)
    }
}

struct Media {
    file: Box<dyn Source>,
    len: u64,
}

impl Read for Media {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.file.read(buffer)
    }
}

impl Seek for Media {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.file.seek(to)
    }
}

impl MediaSource for Media {
    fn is_seekable(&self) -> bool {
        true
    }

    fn byte_len(&self) -> Option<u64> {
        Some(self.len)
    }
}
