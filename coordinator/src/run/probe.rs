//! A few fixed regions of the training data, on which a run follows what it has learned.
//!
//! The samples themselves cannot show that, since images differ far more than dictionaries do.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use futures::future::join_all;
use ndarray::{Array3, s};
use ocdl_data::{Inventory, Loader, Manifest, Raster, Store};
use ocdl_math::{
    ChannelScales, Coder, Coding, Damping, Dictionary, Patterns, Solver, Split, Weighing,
};
use ocdl_settings::RunSettings;

use crate::record::fit::{Marked, ProbeFit};
use crate::record::outliers::GROSS;

/// Together they cost about half as much as one sample of 256×256.
const REGIONS: usize = 4;
const SIDE: usize = 96;
const SIGNAL_LENGTH: usize = 2048;
/// Events are looked for in so many filters of a signal, and in so many to a side of a picture.
const FOR_EVENTS: (usize, usize) = (64, 12);
/// The run goes on without any image that is slow to come, or too large for a small coordinator.
const PATIENCE: Duration = Duration::from_secs(5);
const MAX_BYTES: u64 = 64 << 20;
const MAX_PIXELS: u64 = 1 << 24;

pub(super) struct Probe {
    /// Their highpass parts are divided by any `scales`.
    regions: Vec<Split>,
    scales: Option<ChannelScales>,
    coding: Coding,
}

impl Probe {
    /// A short outage is waited out, unless the run is done and its data no longer `is_needed`.
    pub async fn load(
        data: &Store,
        manifest: &Manifest,
        settings: &RunSettings,
        is_needed: bool,
    ) -> Self {
        let mut reading = settings.model.reading;
        reading.limits.max_bytes = reading.limits.max_bytes.min(MAX_BYTES);
        reading.limits.max_pixels = reading.limits.max_pixels.min(MAX_PIXELS);
        let mut loader =
            Loader::new(data.without_waiting(), reading, settings.layout(), 2 * MAX_BYTES);
        if is_needed {
            loader = loader.with_inventory(Inventory::new(data, manifest));
        }
        let (loader, images) = (&loader, manifest.len().min(REGIONS));
        let load = |place: usize| async move {
            let key = manifest.address((2 * place + 1) * manifest.len() / (2 * images));
            let image =
                tokio::time::timeout(PATIENCE, loader.fetch(key, |_| 0)).await.ok()?.ok()?;
            let raster = image.decode(|raster| raster).ok()?;
            raster.check_fits(settings.shape()).ok()?;
            Some(cut(&raster, REGIONS / images, settings))
        };
        let regions = join_all((0..images).map(load)).await.into_iter().flatten().flatten();
        let mut coding = settings.coding_of_samples();
        coding.solver = Solver::Cd;
        Self { regions: regions.collect(), scales: settings.model.channel_scales.clone(), coding }
    }

    /// The region in which `patterns` have most events.
    pub fn mark(&self, patterns: &Patterns, stop: &AtomicBool) -> Option<Marked> {
        let finder = patterns.finder(self.coding.simd).stopped_by(stop);
        let found = self.regions.iter().map(|split| (split, finder.find(split.high.view())));
        let (split, events) = found.max_by_key(|(_, events)| events.len())?;
        let mut high = split.high.clone();
        self.scales.iter().for_each(|scales| scales.restore(&mut high));
        (!stop.load(Relaxed))
            .then(|| Marked::new(&(high + &split.low), &events, patterns.dictionary().shape()))
    }

    /// There is no fit unless some region has something to code, and none after a `stop`. A region
    /// with gross outliers would decide every figure, so it counts only if all have some.
    pub fn measure(
        &self,
        dictionary: &Dictionary,
        weighing: Weighing,
        stop: &AtomicBool,
    ) -> Option<ProbeFit> {
        let coder = Coder::new(dictionary, self.coding).stopped_by(stop);
        let solve = |split: &Split| coder.solve(split.high.view()).ok();
        let solved = self.regions.iter().filter_map(|s| Some((s, energy(&s.high), solve(s)?)));
        let is_gross = |damping: Damping| damping.cost_removed > f64::from(GROSS) * damping.cost;
        let (gross, usual): (Vec<_>, _) =
            solved.partition(|one| is_gross(weighing.damping(&coder, one.0.high.view(), &one.2)));
        let solved = if usual.is_empty() { gross } else { usual };
        if stop.load(Relaxed) {
            return None;
        }
        let (split, _, solution) = solved.iter().max_by(|a, b| a.1.total_cmp(&b.1))?;
        let (mut total, mut functional, mut left, mut nonzeros, mut values) = (0.0, 0.0, 0.0, 0, 0);
        for (split, own, solution) in &solved {
            (total, functional) = (total + own, functional + solution.functional);
            left += energy(&solution.residual);
            nonzeros += solution.code.coefficients().len();
            values += split.high.iter().filter(|value| !value.is_nan()).count();
        }
        let (rows, columns, _) = split.low.dim();
        let mut parts = [split.high.clone(), solution.code.synthesise(dictionary)];
        self.scales
            .iter()
            .for_each(|scales| parts.iter_mut().for_each(|part| scales.restore(part)));
        let [high, detail] = parts;
        (total > 0.0).then(|| ProbeFit {
            relative_functional: functional / (total / 2.0),
            unexplained: left / total,
            nonzeros_per_value: nonzeros as f64 / values as f64,
            image: &split.low + &high,
            reconstruction: &split.low + &detail.slice(s![..rows, ..columns, ..]),
        })
    }
}

fn cut(raster: &Raster, count: usize, settings: &RunSettings) -> Vec<Split> {
    let shape = settings.shape();
    let usual = if raster.size().0 == 1 { SIGNAL_LENGTH } else { SIDE };
    let filters = match settings.filters.patterns {
        true if raster.size().0 == 1 => FOR_EVENTS.0,
        true => FOR_EVENTS.1,
        false => 2,
    };
    let side = usual.max(filters * shape.height().max(shape.width()));
    let side =
        if settings.sampling.region == 0 { side } else { side.min(settings.sampling.region) };
    let split = |region| {
        let mut split = raster.split(region, shape.channels(), &settings.splitter());
        settings.model.balance(&mut split.high);
        split
    };
    raster.varying_regions(side, count, 0).into_iter().map(split).collect()
}

fn energy(values: &Array3<f32>) -> f64 {
    values.iter().filter(|value| !value.is_nan()).map(|&value| f64::from(value).powi(2)).sum()
}
