//! The header of an EDF or BDF file, which is text in fields of fixed widths.

use std::io::{Read, Seek};
use std::ops::Range;

use crate::formats::format::Opened;
use crate::reading::{read_range, undecodable};

pub(super) const BDF: &[u8] = b"\xffBIOSEMI";
/// The bytes of the part that every file has, and those for each signal.
pub(super) const FIXED: usize = 256;
/// Where each field of the signals begins, as a multiple of their number, and how wide it is.
const LABEL: (usize, usize) = (0, 16);
const ENDS: [(usize, usize); 4] = [(104, 8), (112, 8), (120, 8), (128, 8)];
const SAMPLES: (usize, usize) = (216, 8);

pub(super) struct Header {
    /// The bytes of a sample.
    pub width: u64,
    /// That of a record.
    pub seconds: f64,
    pub record_bytes: u64,
    /// A recorder that has not finished states none.
    stated_records: Option<u64>,
    pub may_have_pauses: bool,
    pub signals: Vec<Signal>,
}

pub(super) struct Signal {
    pub label: String,
    /// Its samples in a record, and the byte at which they start.
    pub samples: u64,
    pub offset: u64,
    /// The least and the largest sample,
    digital: [f64; 2],
    /// and how a sample, with a `shift` added, is multiplied to give its value.
    factor: f64,
    shift: f64,
}

fn text(field: &[u8]) -> String {
    let latin: String = field.iter().map(|&byte| char::from(byte)).collect();
    latin.replace(char::is_control, " ").trim().into()
}

/// Some writers use a decimal comma.
fn number(field: &[u8]) -> Option<f64> {
    text(field).replace(',', ".").parse().ok().filter(|own: &f64| own.is_finite())
}

fn count(field: &[u8], what: &str) -> Opened<u64> {
    text(field)
        .parse()
        .map_err(|_| undecodable(format!("its header states {:?} {what}", text(field))))
}

impl Header {
    pub fn read(file: &mut (impl Read + Seek)) -> Opened<Self> {
        let fixed = read_range(file, 0..FIXED as u64)?;
        let all = count(&fixed[252..], "signals")? as usize;
        let fields = read_range(file, FIXED as u64..(FIXED * (all + 1)) as u64)?;
        if count(&fixed[184..192], "bytes of its own")? != (FIXED * (all + 1)) as u64 {
            return Err(undecodable("its header has another length than its signals need"));
        }
        let (width, mut signals, mut offset) =
            (if fixed.starts_with(BDF) { 3 } else { 2 }, Vec::new(), 0);
        for index in 0..all {
            let field = |(start, len): (usize, usize)| &fields[start * all + index * len..][..len];
            let [low, high, least, largest] =
                ENDS.map(|end| number(field(end)).unwrap_or(f64::NAN));
            let (samples, factor) =
                (count(field(SAMPLES), "samples in a record")?, (high - low) / (largest - least));
            let shift = high / factor - largest;
            signals.push(Signal {
                label: text(field(LABEL)),
                samples,
                offset,
                digital: [least, largest],
                factor,
                shift,
            });
            offset += samples * width;
        }
        if offset == 0 {
            return Err(undecodable("it has no samples"));
        }
        Ok(Self {
            width,
            seconds: number(&fixed[244..252]).unwrap_or(0.0),
            record_bytes: offset,
            stated_records: count(&fixed[236..244], "records").ok(),
            may_have_pauses: fixed[193..].starts_with(b"DF+D"),
            signals,
        })
    }

    pub fn start_of(&self, record: u64) -> u64 {
        (FIXED * (self.signals.len() + 1)) as u64 + record * self.record_bytes
    }

    /// Those of a file of `len` bytes. A recorder that dies may leave a stale number.
    pub fn records_in(&self, len: u64) -> Opened<u64> {
        let bytes = len.saturating_sub(self.start_of(0));
        match (bytes / self.record_bytes, self.stated_records) {
            (there, Some(stated)) if there < stated => {
                Err(undecodable(format!("truncated: it has {there} of its {stated} records")))
            }
            (_, Some(stated @ 1..)) if !bytes.is_multiple_of(self.record_bytes) => Ok(stated),
            (there, _) => Ok(there),
        }
    }

    /// Where a `signal` lies in a record.
    pub fn bytes_of(&self, signal: usize) -> Range<usize> {
        let Signal { offset, samples, .. } = self.signals[signal];
        offset as usize..(offset + samples * self.width) as usize
    }

    /// Those of a `signal` in a `record`, in its physical unit.
    pub fn values(&self, signal: usize, record: &[u8]) -> impl Iterator<Item = f64> {
        let Signal { factor, shift, .. } = self.signals[signal];
        record[self.bytes_of(signal)].chunks_exact(self.width as usize).map(move |bytes| {
            let sample = match *bytes {
                [low, middle, high] => i32::from_le_bytes([0, low, middle, high]) >> 8,
                _ => i16::from_le_bytes([bytes[0], bytes[1]]).into(),
            };
            factor * (shift + f64::from(sample))
        })
    }

    /// Adds the sample of a `signal` that is nearest to a `value`, within its stated range.
    pub fn push(&self, signal: usize, value: f64, file: &mut Vec<u8>) {
        let Signal { factor, shift, digital: [least, largest], .. } = self.signals[signal];
        let sample =
            (value / factor - shift).round().max(least.min(largest)).min(least.max(largest));
        file.extend_from_slice(&(sample as i32).to_le_bytes()[..self.width as usize]);
    }
}

impl Signal {
    pub fn is_annotations(&self) -> bool {
        ["EDF Annotations", "BDF Annotations"].contains(&self.label.as_str())
    }

    /// Whether it is neither annotations nor BioSemi's status and trigger bits.
    pub fn is_measured(&self) -> bool {
        self.samples > 0 && !self.is_annotations() && !self.label.eq_ignore_ascii_case("status")
    }

    pub fn check(&self) -> Opened<()> {
        match self.factor.is_normal() && self.shift.is_finite() {
            true => Ok(()),
            false => Err(undecodable(format!(
                "the channel {} has no range; choose the others by name",
                self.label
            ))),
        }
    }
}
