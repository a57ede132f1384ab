//! A new run's first look at its data: what its settings take from that, and what is amiss.

use futures::{StreamExt, stream};
use ocdl_data::{Corpus, CorpusError, ImageError, LoadError};
use ocdl_math::{Dictionary, Survey};
use ocdl_pool::Pool;
use ocdl_settings::RunSettings;
use ocdl_settings::flag::BALANCE_CHANNELS;

use crate::record::ledger::{Concern, Ledger};
use crate::{RunError, RunPlan};

/// A channel with this share of the energy leaves the others next to no say.
const DOMINANT: f64 = 0.95;
/// Single precision has fewer than a hundred steps for what varies by less than this share of itself.
const FAINT: f32 = 1e-5;
const READS_AT_ONCE: usize = 8;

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
    let survey = match take(corpus, plan, settings).await {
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

/// Surveys up to 32 evenly spread images, of which those that are unusable or gone do not count.
async fn take(
    corpus: &Corpus,
    plan: &RunPlan,
    settings: &RunSettings,
) -> Result<Survey, CorpusError> {
    let loader = corpus.loader(&plan.search);
    let keys: Vec<String> = corpus.manifest.spread().map(Into::into).collect();
    let (mut survey, images) = (Survey::new(settings.shape()), keys.len());
    let part_of = |key: String| {
        let (loader, settings) = (loader.clone(), settings.clone());
        async move {
            let image = loader.fetch(&key, |_| 0).await?;
            Pool::current().run(move || image.decode(|all| all.survey(&settings, images))).await
        }
    };
    let mut parts = stream::iter(keys).map(part_of).buffered(READS_AT_ONCE);
    while let Some(part) = parts.next().await {
        match part {
            Ok(part) => survey.append(part),
            Err(LoadError::Store(error)) if !error.is_about_the_object() => {
                return Err(error.into());
            }
            Err(error @ LoadError::Image { error: ImageError::OutOfMemory(_), .. }) => {
                return Err(CorpusError::OutOfMemory(format!(
                    "while the data was surveyed: {error}"
                )));
            }
            Err(_) => {}
        }
    }
    Ok(survey)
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
