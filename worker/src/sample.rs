//! From a decoded image to observations: regions, highpass and coding.

use ocdl_data::Raster;
use ocdl_math::{
    Coder, Coding, Dictionary, Effort, HIGHPASS_MARGIN, Observation, Region, Simd, highpass_region,
    sample_regions,
};
use ocdl_proto::{Job, Remark, Tally};

/// What became of one sample.
#[derive(Default)]
pub(crate) struct Coded {
    pub observations: Vec<Observation>,
    pub tally: Tally,
    pub remarks: Vec<Remark>,
}

impl From<Remark> for Coded {
    fn from(remark: Remark) -> Self {
        Self { remarks: vec![remark], ..Self::default() }
    }
}

/// About how many bytes coding takes for an image of `pixels`.
pub(crate) fn working_memory(job: &Job, pixels: u64) -> u64 {
    let at_once =
        if job.region == 0 { pixels } else { pixels.min((job.region as u64).saturating_pow(2)) };
    at_once.saturating_mul(coding(job).bytes_per_pixel(job.shape))
}

fn coding(job: &Job) -> Coding {
    let mut coding = Coding::new(job.lambda);
    (coding.solver, coding.boundary, coding.effort) = (job.solver, job.boundary, Effort::Learning);
    coding
}

/// Fails with the reason why the image is unusable.
pub(crate) fn code(
    raster: &Raster,
    job: &Job,
    dictionary: &Dictionary,
    seed: u64,
    simd: Simd,
) -> Result<Coded, String> {
    let mut coding = coding(job);
    coding.simd = simd;
    let coder = Coder::new(dictionary, coding);
    let mut coded =
        Coded { remarks: raster.notes().map(Remark::Note).collect(), ..Coded::default() };
    for region in sample_regions(raster.size(), job.region, job.regions_per_image, seed) {
        let (context, inner) = with_context(region, raster.size());
        let high = highpass_region(
            raster.region(context, job.shape.channels()).view(),
            inner,
            job.highpass,
        )
        .high;
        if high.iter().all(|value| value.is_nan()) {
            continue;
        }
        let observation =
            Observation::new(&coder, high.view()).map_err(|error| error.to_string())?;
        coded.tally += Tally {
            functional: observation.functional(),
            nonzeros: observation.code().coefficients().len() as u64,
            pixels: (region.height * region.width) as u64,
        };
        coded.observations.push(observation);
    }
    if coded.observations.is_empty() && is_all_missing(raster) {
        return Err("every pixel is transparent or NaN".into());
    }
    Ok(coded)
}

/// The region with the pixels around it that the highpass needs, and its place among them.
fn with_context(region: Region, (rows, columns): (usize, usize)) -> (Region, Region) {
    let (top, left) =
        (region.top.saturating_sub(HIGHPASS_MARGIN), region.left.saturating_sub(HIGHPASS_MARGIN));
    let bottom = rows.min(region.top + region.height + HIGHPASS_MARGIN);
    let right = columns.min(region.left + region.width + HIGHPASS_MARGIN);
    let context = Region { top, left, height: bottom - top, width: right - left };
    (context, Region { top: region.top - top, left: region.left - left, ..region })
}

fn is_all_missing(raster: &Raster) -> bool {
    let (rows, width) = raster.size();
    let row = |top| raster.region(Region { top, left: 0, height: 1, width }, raster.channels());
    (0..rows).all(|top| row(top).iter().all(|value| value.is_nan()))
}
