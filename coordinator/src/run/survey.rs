//! A new run's first look at its data: what its settings take from that, and what is amiss.

use ocdl_data::{Corpus, CorpusError};
use ocdl_math::{Dictionary, Survey};
use ocdl_settings::RunSettings;
use ocdl_settings::flag::BALANCE_CHANNELS;

use crate::record::ledger::{Concern, Ledger};
use crate::{RunError, RunPlan};

/// A channel with this share of the energy leaves the others next to no say.
const DOMINANT: f64 = 0.95;
/// Single precision has fewer than a hundred steps for what varies by less than this share of itself.
const FAINT: f32 = 1e-5;

/// Fills in what the `settings` of a run that starts from `initial` leave to the data.
pub(super) async fn adapt(
    settings: &mut RunSettings,
    plan: &RunPlan,
    corpus: &Corpus,
    initial: &Dictionary,
    ledger: &mut Ledger,
) -> Result<(), RunError> {
    let shape = initial.shape();
    if let Some(text) = settings.model.highpass_advice(shape) {
        ledger.raise(Concern::StrongHighpass, text);
    }
    if !settings.depend_on_data() && shape.channels() == 1 {
        return Ok(());
    }
    let survey = match corpus.survey(&plan.search, settings).await {
        // A small coordinator does without the warnings.
        Err(CorpusError::OutOfMemory(_)) if !settings.depend_on_data() => return Ok(()),
        survey => survey?,
    };
    if let Some(text) = dominant_channel(&survey).filter(|_| !settings.balance_channels) {
        ledger.raise(Concern::DominantChannel, text);
    }
    if let Some(text) = large_offset(&survey) {
        ledger.raise(Concern::LargeOffset, text);
    }
    Ok(super::trainer::compute(|| settings.adapt_to(survey, initial))?)
}

fn dominant_channel(survey: &Survey) -> Option<String> {
    let shares = survey.energy_shares();
    let (channel, share) = shares.iter().enumerate().find(|(_, share)| **share >= DOMINANT)?;
    (survey.levels().iter().flatten().count() > 1).then(|| format!(
        "channel {channel} (counted from 0) has {:.1} % of the energy, so the filters will learn \
         little of the others; pass {BALANCE_CHANNELS}, or leave that channel out",
        100.0 * share
    ))
}

fn large_offset(survey: &Survey) -> Option<String> {
    let (level, magnitude) =
        (survey.levels().into_iter().flatten().reduce(f32::max)?, survey.magnitude()?);
    (level < FAINT * magnitude).then(|| format!(
        "the data varies by {level:.1e} around {magnitude:.1e}, of which single precision keeps \
         little; subtract that offset first"
    ))
}
