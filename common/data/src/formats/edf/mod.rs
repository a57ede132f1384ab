//! EDF, EDF+ and BDF recordings, in physical units. A file is a header, and then records that each
//! have a stretch of every signal. Kemp and Olivan (2003), *European data format 'plus'*.

mod header;
mod write;

use std::collections::BTreeMap;
use std::io::SeekFrom;

use ocdl_settings::Rate;
use ocdl_settings::axes::{C, X};
use ocdl_settings::flag::ARRAY;

use self::header::Header;
use super::dataset::{
    Block, Dataset, DatasetFormat, Origin, Reader, Wanted, choose_channels, rate_of,
};
use super::format::{Description, Holds, Opened, Sink};
use super::gathering::Arrays;
use crate::array::Element;
use crate::image::Template;
use crate::reading::{damaged, read_range, undecodable, unsuitable, zeroed};
use crate::store::Source;
use crate::{ImageError, Original, Raster};

/// Records are read so many bytes at a time.
const BATCH: u64 = 4 << 20;
const NAMES_SHOWN: usize = 4;

/// One of the two formats, which differ in their samples' width and their first bytes.
pub(super) struct Edf {
    name: &'static str,
    extension: &'static [&'static str],
    version: &'static [u8],
}

impl Edf {
    pub const EDF: Self = Self { name: "EDF", extension: &["edf"], version: b"0       " };
    pub const BDF: Self = Self { name: "BDF", extension: &["bdf"], version: header::BDF };
}

impl DatasetFormat for Edf {
    fn describe(&self) -> Description {
        let Self { name, extension, .. } = *self;
        Description {
            name,
            holds: Holds::Recording,
            extensions: extension,
            written: extension,
            is_lossy: false,
        }
    }

    /// A table of padded columns may start as EDF does, whose header has no lines.
    fn recognises(&self, head: &[u8]) -> bool {
        head.starts_with(self.version)
            && !head.iter().take(header::FIXED).any(|&byte| byte == b'\n')
    }

    fn find(&self, mut file: Box<dyn Source>, wanted: Wanted<'_>) -> Opened<Dataset> {
        let len = file.seek(SeekFrom::End(0)).map_err(damaged)?;
        let header = Header::read(&mut file)?;
        let (records, signals) = (header.records_in(len)?, choose(&header, wanted)?);
        check_continuous(&header, &mut file, records)?;
        signals.iter().try_for_each(|&signal| header.signals[signal].check())?;
        let samples = header.signals[signals[0]].samples;
        let (rate, shape) =
            (rate_in(&header, samples), vec![signals.len() as u64, records * samples]);
        let channels = signals.iter().map(|&signal| header.signals[signal].label.clone()).collect();
        let dataset = Dataset::new(Element::F64, shape, Records { file, header, records, signals });
        Ok(Dataset { letters: vec![C, X], rate, channels, origin: Origin::Channels, ..dataset })
    }

    fn loss(&self, original: &Original, _: &Raster) -> Option<String> {
        match &original.storage.metadata.stated.template {
            Some(Template::Edf { rest, .. }) if rest.starts_with(self.version) => None,
            _ => Some(format!("anything but the result of a whole {} file", self.name)),
        }
    }

    fn sink(&self, axis: Option<usize>) -> Box<dyn Sink> {
        Arrays::sink(axis, Original::to_own_array, write::encode)
    }

    /// With one signal, in records of a hundred samples.
    #[cfg(test)]
    fn example(&self, images: ndarray::ArrayView3<'_, u8>) -> crate::contract::Files {
        let records = images.len() / 100;
        let fixed = format!("{:176}{:<8}{:44}{records:<8}{:<8}{:<4}", "", 512, "", 1, 1);
        let signal = format!("{:104}{:<8}{:<8}{:<8}{:<8}{:80}{:<40}", "a", 0, 510, 0, 255, "", 100);
        let width = if self.version == header::BDF { 3 } else { 2 };
        let samples = images.iter().flat_map(|&value| [value, 0, 0].into_iter().take(width));
        let header = [self.version, fixed.as_bytes(), signal.as_bytes()].concat();
        header.into_iter().chain(samples).collect::<Vec<_>>().into()
    }
}

/// That of a signal with so many `samples` in a record.
fn rate_in(header: &Header, samples: u64) -> Option<Rate> {
    rate_of(samples, header.seconds, 0.0)
}

/// The signals that are `wanted` by their labels or by their rate, which must all have one rate.
fn choose(header: &Header, wanted: Wanted<'_>) -> Opened<Vec<usize>> {
    let all: Vec<usize> =
        (0..header.signals.len()).filter(|&at| header.signals[at].is_measured()).collect();
    let hertz = wanted
        .name
        .and_then(|name| Rate::new(name.to_lowercase().strip_suffix("hz")?.trim().parse().ok()?));
    let has_it = |&at: &usize| {
        rate_in(header, header.signals[at].samples).zip(hertz).is_some_and(|(a, b)| a.is_like(b))
    };
    if all.iter().any(has_it) {
        return Ok(all.into_iter().filter(has_it).collect());
    }
    let labels: Vec<String> = all.iter().map(|&at| header.signals[at].label.clone()).collect();
    let chosen: Vec<usize> =
        choose_channels(&labels, wanted)?.into_iter().map(|at| all[at]).collect();
    let mut by_rate = BTreeMap::<u64, Vec<&str>>::new();
    for signal in chosen.iter().map(|&at| &header.signals[at]) {
        by_rate.entry(signal.samples).or_default().push(&signal.label);
    }
    let choice = |(&samples, labels): (&u64, &Vec<&str>)| {
        let (rate, shown) =
            (rate_in(header, samples).map_or(0.0, Rate::hertz), labels.len().min(NAMES_SHOWN));
        let more = if shown < labels.len() {
            format!(" and {} more", labels.len() - shown)
        } else {
            String::new()
        };
        format!("{ARRAY} {rate}Hz ({}{more})", labels[..shown].join(", "))
    };
    match by_rate.len() {
        0 => Err(unsuitable("it holds annotations, and no signal")),
        1 => Ok(chosen),
        _ => Err(unsuitable(format!(
            "its channels differ in rate; choose some with {}, or by their names, with commas between",
            by_rate.iter().rev().map(choice).collect::<Vec<_>>().join(" or ")
        ))),
    }
}

/// Refuses a file whose first and last record lie further apart in time than those between them
/// last.
fn check_continuous(header: &Header, file: &mut Box<dyn Source>, records: u64) -> Opened<()> {
    let annotations = header.signals.iter().find(|signal| signal.is_annotations());
    let Some(signal) = annotations.filter(|_| header.may_have_pauses && records > 1) else {
        return Ok(());
    };
    let mut onset = |record| -> Opened<f64> {
        let start = header.start_of(record) + signal.offset;
        let bytes = read_range(file, start..start + (signal.samples * header.width).min(64))?;
        let text = bytes
            .split(|&byte| byte == 20 || byte == 21)
            .next()
            .and_then(|own| str::from_utf8(own).ok());
        text.and_then(|text| text.parse().ok())
            .ok_or_else(|| undecodable("a record does not say when it begins"))
    };
    let pauses = onset(records - 1)? - onset(0)? - (records - 1) as f64 * header.seconds;
    match pauses.abs() < header.seconds / 100.0 {
        true => Ok(()),
        false => Err(unsuitable(format!(
            "it is discontinuous, with pauses of {pauses:.3} s in all, so its events would have wrong \
             times; split it into continuous files, as EDFbrowser does"
        ))),
    }
}

struct Records {
    file: Box<dyn Source>,
    header: Header,
    records: u64,
    signals: Vec<usize>,
}

impl Records {
    /// Gives each of these `records` to `visit`, with its number.
    fn each(
        &mut self,
        records: std::ops::Range<u64>,
        mut visit: impl FnMut(&Header, u64, &[u8]),
    ) -> Opened<()> {
        let (header, step) = (&self.header, (BATCH / self.header.record_bytes).max(1));
        for first in records.clone().step_by(step as usize) {
            let bytes = read_range(
                &mut self.file,
                header.start_of(first)..header.start_of(records.end.min(first + step)),
            )?;
            (first..)
                .zip(bytes.chunks_exact(header.record_bytes as usize))
                .for_each(|(at, own)| visit(header, at, own));
        }
        Ok(())
    }
}

impl Reader for Records {
    fn read(&mut self, block: &Block) -> Opened<Vec<u8>> {
        let [channels, frames] = &block.0[..] else { unreachable!("it has two axes") };
        let signals = self.signals[channels.start as usize..channels.end as usize].to_vec();
        let (samples, len) =
            (self.header.signals[signals[0]].samples, (frames.end - frames.start) as usize);
        let mut values: Vec<[u8; 8]> = zeroed(signals.len() * len)?;
        self.each(
            frames.start / samples..frames.end.div_ceil(samples),
            |header, number, record| {
                let own =
                    frames.start.max(number * samples)..frames.end.min((number + 1) * samples);
                for (&signal, row) in signals.iter().zip(values.chunks_exact_mut(len)) {
                    let found =
                        header.values(signal, record).skip((own.start - number * samples) as usize);
                    let row = &mut row
                        [(own.start - frames.start) as usize..(own.end - frames.start) as usize];
                    row.iter_mut()
                        .zip(found)
                        .for_each(|(bytes, value)| *bytes = value.to_le_bytes());
                }
            },
        )?;
        Ok(values.into_flattened())
    }

    fn template(&mut self, limit: u64) -> Opened<Option<Template>> {
        let (len, signals) = (self.header.start_of(self.records), self.signals.clone());
        if len > limit {
            return Err(ImageError::TooManyBytes(len, limit));
        }
        let mut rest = read_range(&mut self.file, 0..self.header.start_of(0))?;
        self.each(0..self.records, |header, _, record| {
            let others = (0..header.signals.len()).filter(|signal| !signals.contains(signal));
            others.for_each(|signal| rest.extend_from_slice(&record[header.bytes_of(signal)]));
        })?;
        Ok(Some(Template::Edf { rest: rest.into(), signals }))
    }
}
