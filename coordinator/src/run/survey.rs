//! A new run's first look at its data: what its settings take from that, and what is amiss.

use std::time::{Duration, Instant};

use ocdl_data::flag::{ALLOW_MISSING, BALANCE_CHANNELS};
use ocdl_data::{Corpus, LoadError, Printable, Surveying};
use ocdl_math::{Dictionary, Survey};

use crate::record::ledger::{Concern, Ledger};
use crate::serve::verifier::{is_outage_among, wait_for_missing};
use crate::{RunError, RunPlan, RunSettings, Skipping};

const RETRY_AFTER: Duration = Duration::from_secs(1);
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
    let (shape, is_needed) = (initial.shape(), settings.depend_on_data());
    if let Some(text) = RunSettings::highpass_advice(settings.highpass, shape) {
        ledger.raise(Concern::StrongHighpass, text);
    }
    if !is_needed && shape.channels() == 1 {
        return Ok(());
    }
    let skipping = if is_needed { plan.skipping } else { Skipping::Freely };
    let survey = read(plan, corpus, settings.surveying(shape), skipping).await?;
    if let Some(text) = dominant_channel(&survey).filter(|_| !settings.balance_channels) {
        ledger.raise(Concern::DominantChannel, text);
    }
    if let Some(text) = large_offset(&survey) {
        ledger.raise(Concern::LargeOffset, text);
    }
    super::trainer::compute(|| settings.adapt_to(survey, initial))
}

/// A file that is away for a moment must not change the settings, so it is waited for as a sample's is.
async fn read(
    plan: &RunPlan,
    corpus: &Corpus,
    surveying: Surveying,
    skipping: Skipping,
) -> Result<Survey, RunError> {
    let (search, mut since) = (plan.search(), None);
    loop {
        let (survey, absent) = corpus.survey(&search, surveying).await?;
        let missing: Vec<_> = absent.iter().filter(|e| matches!(e, LoadError::Store(_))).collect();
        let Some(first) = missing.first().filter(|_| skipping != Skipping::Freely) else {
            return Ok(survey);
        };
        let waited = since.get_or_insert_with(|| {
            tracing::warn!("waiting for a file to come back: {}", Printable(first));
            Instant::now()
        });
        let is_outage = is_outage_among(missing.len(), corpus.manifest.spread().count());
        match waited.elapsed() {
            time if time >= wait_for_missing(plan) && !is_outage && skipping != Skipping::Never => {
                return Ok(survey);
            }
            time if time >= plan.store_timeout => {
                let remedy =
                    format!("bring it back, or pass {ALLOW_MISSING} if it is gone for good");
                return Err(RunError::Stalled(format!(
                    "before the first step: {}; {remedy}",
                    Printable(first)
                )));
            }
            _ => tokio::time::sleep(RETRY_AFTER).await,
        }
    }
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
