//! A new run's first look at its data: what its settings take from that, and what is amiss.

use ocdl_data::Corpus;
use ocdl_math::{Dictionary, ValueRange};
use ocdl_settings::{RunSettings, Summary};

use crate::record::ledger::{Concern, Ledger};
use crate::{RunError, RunPlan};

/// Single precision has about a hundred steps for a span of this share of the values.
const FAINT: f32 = 1e-5;
const FEW_FILTERS: usize = 8;

/// Fills in what the `settings` leave to the data, and gives the first dictionary.
pub(super) async fn adapt(
    settings: &mut RunSettings,
    plan: &RunPlan,
    corpus: &Corpus,
    ledger: &mut Ledger,
) -> Result<Dictionary, RunError> {
    let (mut shape, seed) = (settings.shape(), settings.sampling.seed);
    if settings.filters.patterns {
        // Their start only bounds λ, for whoever encodes with them.
        shape = shape.with_filters(shape.filters().min(FEW_FILTERS));
    }
    let mut start = match (&plan.options.init, &settings.filters.scales) {
        (Some(init), _) => Dictionary::clone(&init.dictionary),
        (None, Some(scales)) => scales.start(shape, seed),
        (None, None) => Dictionary::patterns(shape, seed),
    };
    if settings.depend_on_data() {
        let (survey, _) = crate::survey(corpus, &plan.search, shape).await?;
        ledger.survey =
            super::trainer::compute(|| settings.adapt_to(survey, &plan.options, &mut start))?;
    }
    let is_scene = ledger.survey.as_ref().is_some_and(|summary| summary.is_scene);
    if let Some(text) = settings.model.highpass_advice(shape).filter(|_| !is_scene) {
        ledger.raise(Concern::StrongHighpass, text);
    }
    if let Some(text) = ledger.survey.as_ref().and_then(large_offset) {
        ledger.raise(Concern::LargeOffset, text);
    }
    Ok(start)
}

fn large_offset(summary: &Summary) -> Option<String> {
    let is_faint = |range: &&ValueRange| range.span > 0.0 && range.span < FAINT * range.size;
    summary.ranges.iter().find(is_faint).map(|ValueRange { span, size, .. }| format!(
        "the data varies by {span:.1e} around {size:.1e}, of which single precision keeps little; \
         save it as an array of float64 or of integers, or subtract that offset first"
    ))
}
