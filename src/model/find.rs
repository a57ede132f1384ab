//! Listing the events of an image.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use ndarray::Array3;
use ocdl_coordinator::{Marked, patterns_page};
use ocdl_data::Raster;
use ocdl_math::{CodingError, Event, Finder, Origin, Patterns, Region, Splitter};
use ocdl_settings::flag::PATTERNS;
use rayon::prelude::*;

use crate::find::seams::{Seams, Stretch};
use crate::{Error, Image, Model, Result};

/// A stretch of a signal has about so many values, and so many filters at least.
const STRETCH: (usize, usize) = (1 << 18, 128);
/// A page shows the events of so many stretches.
const STRETCHES_DRAWN: usize = 16;

impl Model {
    /// The same with these `patterns`, which must be those of its dictionary.
    pub(crate) fn with_patterns(self, patterns: Option<Patterns>) -> Self {
        Self { patterns: patterns.map(Arc::new), ..self }
    }

    /// About how many events each of its patterns has in the data that it was learned from, unless it is an
    /// ordinary dictionary. One that found none has a single filter of zeros.
    pub fn counts(&self) -> Option<Vec<u64>> {
        Some(self.patterns.as_ref()?.habits().each.iter().map(|habit| habit.count as u64).collect())
    }

    pub(crate) fn patterns(&self) -> Result<&Patterns> {
        self.patterns.as_deref().ok_or_else(|| Error::of_option(PATTERNS, format!(
            "the model has no patterns to find; train one with {PATTERNS}, and use its run folder or its saved .npz file"
        )))
    }

    /// The events of `image`, row by row. The model must have been trained with
    /// [`patterns`](crate::TrainOptions::patterns). A grey one sees the image in grey.
    pub fn find(&self, image: &Image) -> Result<Vec<Event>> {
        image.admit(self.patterns()?.dictionary().shape(), false)?;
        let (raster, (rows, columns)) = (&image.raster, image.raster.size());
        let len = if rows == 1 { self.stretch() } else { columns };
        let starts: Vec<usize> = (0..columns).step_by(len).collect();
        let find = |&start: &usize| self.find_in(raster, 0, start..columns.min(start + len));
        let (mut seams, mut events) = (Seams::new(self), Vec::new());
        for few in starts.chunks(rayon::current_num_threads()) {
            for stretch in few.par_iter().map(find).collect::<Vec<_>>() {
                events.extend(seams.join(stretch?));
            }
        }
        events.extend(seams.finish());
        Ok(events)
    }

    /// An HTML page that shows what a run's report does of its patterns, by their events in `image`. Of a very
    /// long signal it takes the first few million values.
    pub fn draw(&self, image: &Image) -> Result<String> {
        let (patterns, (rows, columns)) = (self.patterns()?, image.raster.size());
        let shape = patterns.dictionary().shape();
        image.admit(shape, false)?;
        let region = Region::whole((rows, columns.min(STRETCHES_DRAWN * self.stretch())));
        let (finder, high) = (self.finder()?, self.without_hum(&image.raster, region));
        let (_, evidence) = finder.observe(high.view(), Origin::new("", region, 0, 0));
        let marked = Marked::new(
            &image.raster.region(region, shape.channels()),
            &finder.find(high.view()),
            shape,
        );
        self.unless_stopped(patterns_page(&patterns.portraits(&evidence), &marked))
    }

    /// The events in some `columns` of a signal, and just beyond them. `raster` has it from the `first` on.
    pub(crate) fn find_in(
        &self,
        raster: &Raster,
        first: usize,
        columns: Range<usize>,
    ) -> Result<Stretch> {
        let (context, (height, len)) = (self.patterns()?.context(columns.clone()), raster.size());
        let (start, end) = (context.start.max(first), context.end.min(first + len));
        let high = self.without_hum(
            raster,
            Region { top: 0, left: start - first, height, width: end - start },
        );
        let events = self.finder()?.find(high.view()).into_iter();
        let events = events.map(|event| Event { column: start + event.column, ..event }).collect();
        self.unless_stopped(Stretch { columns, events })
    }

    /// The values of a signal that [`Model::find_in`] reads for these `columns`.
    pub(crate) fn needed_for(&self, columns: Range<usize>) -> Result<Range<usize>> {
        let margin = self.settings.splitter(self.dictionary.shape()).margin(1);
        let context = self.patterns()?.context(columns);
        Ok(context.start.saturating_sub(margin)..context.end + margin)
    }

    fn stretch(&self) -> usize {
        let shape = self.dictionary.shape();
        (STRETCH.0 / shape.channels()).max(STRETCH.1 * shape.width())
    }

    fn finder(&self) -> Result<Finder<'_>> {
        Ok(self.patterns()?.finder(self.simd).stopped_by(&self.stop))
    }

    fn without_hum(&self, raster: &Raster, region: Region) -> Array3<f32> {
        let shape = self.dictionary.shape();
        let splitter = Splitter { keeps_baseline: true, ..self.settings.splitter(shape) };
        let mut high = raster.split(region, shape.channels(), &splitter).high;
        self.settings.balance(&mut high);
        high
    }

    fn unless_stopped<T>(&self, result: T) -> Result<T> {
        if self.stop.load(Relaxed) { Err(CodingError::Stopped.into()) } else { Ok(result) }
    }
}
