//! From a decoded image to observations: regions, highpass and coding.

use ndarray::Array3;
use ocdl_data::{Note, Raster};
use ocdl_math::{
    Coder, Coding, CodingError, Effort, Observation, Region, StatisticsKind, highpass_margin,
    highpass_region, sample_regions,
};
use ocdl_proto::{Brief, Job, SampleRemark, Tally};
use rayon::prelude::*;

/// What became of one sample.
#[derive(Default)]
pub(crate) struct Coded {
    pub observations: Vec<Observation>,
    pub tally: Tally,
    pub remarks: Vec<SampleRemark>,
}

impl Coded {
    pub fn unusable(reason: impl ToString, size: u64) -> Self {
        SampleRemark::Unusable { reason: reason.to_string(), size, checksum: None }.into()
    }
}

impl From<SampleRemark> for Coded {
    fn from(remark: SampleRemark) -> Self {
        Self { remarks: vec![remark], ..Self::default() }
    }
}

/// Regions are coded side by side as far as they fit in this, since a small one has too few tiles to
/// share among threads.
const SIDE_BY_SIDE_BYTES: u64 = 16 << 20;

/// About how many bytes coding takes for an image of `rows` and `columns`.
pub(crate) fn working_memory(job: &Job, (rows, columns): (u64, u64)) -> u64 {
    let side = if job.region == 0 { u64::MAX } else { job.region as u64 };
    let region = rows.min(side) * columns.min(side);
    memory_for(
        job,
        region,
        (rows * columns).min(region.saturating_mul(job.regions_per_image as u64)),
    )
}

/// The same for regions of so many pixels each, and of `pixels` together.
fn memory_for(job: &Job, region: u64, pixels: u64) -> u64 {
    let of = |pixels: u64| pixels.saturating_mul(bytes_per_pixel(job));
    let at_once = of(pixels).min(of(region).max(SIDE_BY_SIDE_BYTES));
    at_once.saturating_add(pixels * (job.shape.channels() * size_of::<f32>()) as u64)
}

/// How many regions of `pixels` to work on at once.
fn side_by_side(job: &Job, pixels: usize) -> usize {
    let each = (pixels as u64).saturating_mul(bytes_per_pixel(job));
    (SIDE_BY_SIDE_BYTES / each.max(1)).max(1) as usize
}

fn bytes_per_pixel(job: &Job) -> u64 {
    let mut coding = Coding::new(job.lambda);
    (coding.solver, coding.effort) = (job.solver, Effort::Learning);
    coding.bytes_per_pixel(job.shape)
}

/// All of a sample's work that needs no dictionary: its regions, highpassed.
pub(crate) struct Prepared {
    signals: Vec<Array3<f32>>,
    notes: Vec<Note>,
    /// Why it cannot be coded, if it cannot.
    fault: Option<String>,
    file_bytes: u64,
}

impl Prepared {
    pub fn of(raster: &Raster, job: &Job, seed: u64, file_bytes: u64) -> Self {
        let notes = raster.notes_for(job.shape).collect();
        if let Err(error) = raster.check_fits(job.shape) {
            return Self { signals: Vec::new(), notes, fault: Some(error.to_string()), file_bytes };
        }
        let signals = highpassed_regions(raster, job, seed);
        let is_all_missing = signals.is_empty() && is_all_missing(raster);
        let fault = is_all_missing.then(|| "every pixel is transparent or NaN".into());
        Self { signals, notes, fault, file_bytes }
    }

    pub fn working_memory(&self, job: &Job) -> u64 {
        memory_for(job, self.pixels() / self.signals.len().max(1) as u64, self.pixels())
    }

    fn pixels(&self) -> u64 {
        self.signals.iter().map(|signal| (signal.dim().0 * signal.dim().1) as u64).sum()
    }

    pub fn bytes(&self) -> u64 {
        self.signals.iter().map(|signal| (signal.len() * size_of::<f32>()) as u64).sum()
    }

    /// Regions and their tiles spread over whichever threads are idle.
    pub fn code(&self, kind: StatisticsKind, job: &Job, coder: &Coder<'_>) -> Coded {
        if let Some(fault) = &self.fault {
            return Coded::unusable(fault, self.file_bytes);
        }
        let observations = match observe_all(&self.signals, kind, job, coder) {
            Ok(observations) => observations,
            Err(error) => return Coded::unusable(error, self.file_bytes),
        };
        let tally = Tally {
            functional: observations.iter().fold(0.0, |sum, one| sum + one.functional()),
            nonzeros: observations.iter().map(|one| one.code().coefficients().len() as u64).sum(),
            pixels: self.pixels(),
        };
        Coded {
            observations,
            tally,
            remarks: self.notes.iter().copied().map(SampleRemark::Note).collect(),
        }
    }
}

/// Does for an image in memory what a worker does for a sample whose regions `seed` chooses.
///
/// # Panics
///
/// Unless the image [fits](Raster::check_fits) the filters.
pub fn observe(
    brief: &Brief,
    raster: &Raster,
    seed: u64,
    coder: &Coder<'_>,
) -> Result<Vec<Observation>, CodingError> {
    observe_all(&highpassed_regions(raster, &brief.job, seed), brief.statistics, &brief.job, coder)
}

/// Those in which every value is missing are left out.
fn highpassed_regions(raster: &Raster, job: &Job, seed: u64) -> Vec<Array3<f32>> {
    let margin = highpass_margin(raster.size().0, job.highpass);
    let signal = |&region: &Region| {
        let (context, inner) = with_context(region, raster.size(), margin);
        let pixels = raster.region(context, job.shape.channels());
        let high = highpass_region(pixels.view(), inner, job.highpass).high;
        high.iter().any(|value| !value.is_nan()).then_some(high)
    };
    let regions = sample_regions(raster.size(), job.region, job.regions_per_image, seed);
    let at_once = side_by_side(job, regions.first().map_or(0, |r| r.height * r.width));
    let mut signals = Vec::new();
    regions.chunks(at_once).for_each(|some| signals.par_extend(some.par_iter().filter_map(signal)));
    signals
}

fn observe_all(
    signals: &[Array3<f32>],
    kind: StatisticsKind,
    job: &Job,
    coder: &Coder<'_>,
) -> Result<Vec<Observation>, CodingError> {
    let observe = |signal: &Array3<f32>| Observation::of_kind(kind, coder, signal.view());
    // All results are gathered first, so that the error that is reported is always the first.
    let at_once = side_by_side(job, signals.first().map_or(0, |s| s.dim().0 * s.dim().1));
    let mut results = Vec::new();
    signals.chunks(at_once).for_each(|some| results.par_extend(some.par_iter().map(observe)));
    results.into_iter().collect()
}

/// The region with the pixels around it that the highpass needs, and its place among them.
fn with_context(
    region: Region,
    (rows, columns): (usize, usize),
    margin: usize,
) -> (Region, Region) {
    let (top, left) = (region.top.saturating_sub(margin), region.left.saturating_sub(margin));
    let bottom = rows.min(region.top + region.height + margin);
    let right = columns.min(region.left + region.width + margin);
    let context = Region { top, left, height: bottom - top, width: right - left };
    (context, Region { top: region.top - top, left: region.left - left, ..region })
}

fn is_all_missing(raster: &Raster) -> bool {
    let (rows, width) = raster.size();
    let row = |top| raster.region(Region { top, left: 0, height: 1, width }, raster.channels());
    (0..rows).all(|top| row(top).iter().all(|value| value.is_nan()))
}
