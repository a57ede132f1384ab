//! From a decoded image to observations: regions, highpass and coding.

use ndarray::Array3;
use ocdl_data::Raster;
use ocdl_math::{
    Coder, CodingError, Evidence, Finder, Observation, Origin, Region, Weighing, sample_regions,
};
use ocdl_proto::{SampleRemark, Tally};
use ocdl_settings::{RunSettings, Sampling};
use rayon::prelude::*;

use crate::damped;

/// What became of one sample.
#[derive(Default)]
pub(crate) struct Coded {
    pub observations: Vec<Observation>,
    /// That of each region, if patterns are learned.
    pub evidence: Vec<Evidence>,
    pub tally: Tally,
    pub remarks: Vec<SampleRemark>,
}

impl Coded {
    pub fn skipped(remark: SampleRemark) -> Self {
        Self { remarks: vec![remark], ..Self::default() }
    }

    pub fn unusable(reason: impl ToString, size: u64) -> Self {
        Self::skipped(SampleRemark::Unusable { reason: reason.to_string(), size, checksum: None })
    }
}

/// Regions are coded side by side as far as they fit in this, since a small one has too few tiles to
/// share among threads.
const SIDE_BY_SIDE_BYTES: u64 = 64 << 20;

/// About how many bytes coding takes for an image of `rows` and `columns`.
pub(crate) fn working_memory(settings: &RunSettings, (rows, columns): (u64, u64)) -> u64 {
    let side =
        if settings.sampling.region == 0 { u64::MAX } else { settings.sampling.region as u64 };
    let (region, count) =
        (rows.min(side) * columns.min(side), settings.sampling.regions_per_image as u64);
    memory_for(settings, region, (rows * columns).min(region.saturating_mul(count)))
}

/// The same for regions of so many pixels each, and of `pixels` together.
fn memory_for(settings: &RunSettings, region: u64, pixels: u64) -> u64 {
    let at_once = to_code(settings, pixels).min(to_code(settings, region).max(SIDE_BY_SIDE_BYTES));
    at_once.saturating_add(pixels * (settings.shape().channels() * size_of::<f32>()) as u64)
}

fn to_code(settings: &RunSettings, pixels: u64) -> u64 {
    pixels.saturating_mul(match settings.filters.patterns {
        true => Finder::bytes_per_pixel(settings.shape()),
        false => settings.coding_of_samples().bytes_per_pixel(settings.shape()),
    })
}

/// Does `work` for `regions` of `pixels` each, a few at a time, and gives the results in order.
fn side_by_side<T: Sync, U: Send>(
    settings: &RunSettings,
    regions: &[T],
    pixels: usize,
    work: impl Fn(&T) -> U + Sync,
) -> Vec<U> {
    let at_once = (SIDE_BY_SIDE_BYTES / to_code(settings, pixels as u64).max(1)).max(1) as usize;
    regions.chunks(at_once).flat_map(|few| few.par_iter().map(&work).collect::<Vec<_>>()).collect()
}

/// Does for an image in memory what a worker does for a sample whose regions `seed` chooses, under
/// this `limit` on costs.
///
/// # Panics
///
/// Unless the image [fits](Raster::check_fits) the filters.
pub fn observe(
    settings: &RunSettings,
    raster: &Raster,
    seed: u64,
    coder: &Coder<'_>,
    limit: Option<f32>,
) -> Observed {
    observe_all(settings, &highpassed_regions(settings, raster, seed), coder, limit)
}

type Observed = Result<Vec<Observation>, CodingError>;

/// A region, and the values that are coded of it.
type Signal = (Region, Array3<f32>);

/// All of a sample's work that needs no dictionary: its regions, highpassed.
pub(crate) struct Prepared {
    signals: Vec<Signal>,
    remarks: Vec<SampleRemark>,
    /// Why it cannot be coded, if it cannot.
    fault: Option<String>,
    file_bytes: u64,
}

impl Prepared {
    pub fn of(raster: &Raster, settings: &RunSettings, seed: u64, file_bytes: u64) -> Self {
        let notes = raster
            .notes_for(
                settings.shape(),
                settings.model.assumes_white() && !settings.filters.patterns,
            )
            .map(SampleRemark::Note);
        let remarks = notes.chain(raster.sample_rate().map(SampleRemark::SampleRate)).collect();
        if let Err(error) = raster.check_fits(settings.shape()) {
            return Self {
                signals: Vec::new(),
                remarks,
                fault: Some(error.to_string()),
                file_bytes,
            };
        }
        let signals = highpassed_regions(settings, raster, seed);
        let is_all_missing = signals.is_empty() && is_all_missing(raster);
        let fault = is_all_missing.then(|| "every pixel is transparent or NaN".into());
        Self { signals, remarks, fault, file_bytes }
    }

    pub fn working_memory(&self, settings: &RunSettings) -> u64 {
        memory_for(settings, self.pixels() / self.signals.len().max(1) as u64, self.pixels())
    }

    fn pixels(&self) -> u64 {
        self.signals.iter().map(|(region, _)| (region.height * region.width) as u64).sum()
    }

    pub fn bytes(&self) -> u64 {
        self.signals.iter().map(|(_, signal)| (signal.len() * size_of::<f32>()) as u64).sum()
    }

    /// Regions and their tiles spread over whichever threads are idle. It fails only for want of
    /// memory, which another worker may have.
    pub fn code(
        &self,
        settings: &RunSettings,
        coder: &Coder<'_>,
        limit: Option<f32>,
    ) -> Result<Coded, CodingError> {
        if let Some(fault) = &self.fault {
            return Ok(Coded::unusable(fault, self.file_bytes));
        }
        let observations = match observe_all(settings, &self.signals, coder, limit) {
            Ok(observations) => observations,
            Err(error @ CodingError::OutOfMemory(_)) => return Err(error),
            Err(error) => return Ok(Coded::unusable(error, self.file_bytes)),
        };
        let damped = damped::of(&self.signals, &observations, settings.shape());
        let mut remarks = self.remarks.clone();
        remarks.extend(damped.map(|damped| SampleRemark::Damped(damped.into())));
        Ok(Coded { remarks, ..self.coded(observations) })
    }

    /// Does that with patterns. `origin` is that of any of its regions.
    pub fn find(
        &self,
        settings: &RunSettings,
        finder: Finder<'_>,
        origin: impl Fn(Region) -> Origin + Sync,
    ) -> Coded {
        if let Some(fault) = &self.fault {
            return Coded::unusable(fault, self.file_bytes);
        }
        let observe = |(region, high): &Signal| finder.observe(high.view(), origin(*region));
        let pixels = self.pixels() as usize / self.signals.len().max(1);
        let (observations, evidence) =
            side_by_side(settings, &self.signals, pixels, observe).into_iter().unzip();
        Coded { evidence, ..self.coded(observations) }
    }

    fn coded(&self, observations: Vec<Observation>) -> Coded {
        let tally = Tally {
            functional: observations.iter().fold(0.0, |sum, one| sum + one.functional()),
            nonzeros: observations.iter().map(|one| one.code().coefficients().len() as u64).sum(),
            pixels: self.pixels(),
        };
        Coded { observations, evidence: Vec::new(), tally, remarks: self.remarks.clone() }
    }
}

/// Those in which every value is missing are left out.
fn highpassed_regions(settings: &RunSettings, raster: &Raster, seed: u64) -> Vec<Signal> {
    let splitter = settings.splitter();
    let signal = |&region: &Region| {
        let mut high = raster.split(region, settings.shape().channels(), &splitter).high;
        settings.model.balance(&mut high);
        high.iter().any(|value| !value.is_nan()).then_some((region, high))
    };
    let Sampling { region, regions_per_image, .. } = settings.sampling;
    let regions = match settings.model.reading.plain {
        true => sample_regions(raster.size(), region, regions_per_image, seed),
        false => raster.varying_regions(region, regions_per_image, seed),
    };
    let pixels = regions.first().map_or(0, |region| region.height * region.width);
    side_by_side(settings, &regions, pixels, signal).into_iter().flatten().collect()
}

/// All results are gathered first, so that the error that is reported is always the first.
fn observe_all(
    settings: &RunSettings,
    signals: &[Signal],
    coder: &Coder<'_>,
    limit: Option<f32>,
) -> Observed {
    let weighing = Weighing::new(settings.method.outliers, limit);
    let observe = |(_, one): &Signal| {
        Observation::new(settings.method.statistics, weighing, coder, one.view())
    };
    let pixels = signals.first().map_or(0, |(region, _)| region.height * region.width);
    side_by_side(settings, signals, pixels, observe).into_iter().collect()
}

fn is_all_missing(raster: &Raster) -> bool {
    let (rows, width) = raster.size();
    let row = |top| raster.region(Region { top, left: 0, height: 1, width }, raster.channels());
    (0..rows).all(|top| row(top).iter().all(|value| value.is_nan()))
}
