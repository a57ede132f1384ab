//! Scoring a dictionary on a corpus.

use std::pin::pin;

use futures::{StreamExt, stream};
use ocdl_data::Search;
use serde::Serialize;

use super::scorer::Scorer;
use super::{Fault, Skipped, Skips, find, resolve_ratio, side_by_side};
use crate::{CodingOptions, Data, Engine, Error, ErrorKind, Model, Result, Score, Watch};

/// How well a dictionary codes a corpus.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Evaluation {
    /// The sum of the images' functionals. Lower is better.
    pub functional: f64,
    /// The λ that was used.
    pub lambda: f32,
    /// The images that were coded, of which there is one at least.
    pub images: Vec<Scored>,
    /// The others.
    pub skipped: Vec<Skipped>,
    /// Whether there are any, so that the functional is that of a part of the data.
    pub partial: bool,
    #[serde(skip)]
    skips: Skips,
}

impl Evaluation {
    /// Fails if over a tenth of the images have no score.
    pub fn check_share(&self) -> Result<()> {
        self.skips.check_share(self.images.len() as u64)
    }
}

/// One image of an [`Evaluation`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Scored {
    /// Its name within the corpus.
    pub key: String,
    /// How well it was coded.
    #[serde(flatten)]
    pub score: Score,
}

impl Engine {
    /// Codes each whole image of `data`. A grey dictionary sees them in grey.
    pub fn evaluate(
        &self,
        model: &Model,
        data: &Data,
        options: &CodingOptions,
        watch: impl Watch,
    ) -> Result<Evaluation> {
        model.coding(options)?;
        let search = self.search_in(data, Some((&model.settings, model.dictionary().shape())))?;
        self.run(watch, async |monitor| {
            // A long recording is scored as a whole, but a survey takes only some of its pieces.
            let is_surveyed =
                model.needs_survey(options.needs_lambda()) || options.lambda_ratio.is_some();
            let whole = Search { whole_signals: true, ..search.clone() };
            let mut corpus =
                find(data, if is_surveyed { &search } else { &whole }, monitor).await?;
            let model = model.suited_to_corpus(&corpus, &search, options.needs_lambda()).await?;
            let options = resolve_ratio(*options, &model, &corpus, &search).await?;
            if is_surveyed && model.dictionary().shape().height() == 1 {
                corpus = find(data, &whole, monitor).await?;
            }
            let (coding, appetite) = (model.coding(&options)?, model.appetite(&options)?);
            let skips = Skips::of_listing(&corpus, &search, |_| true)?;
            let mut evaluation = Evaluation { lambda: coding.lambda, skips, ..Default::default() };

            let (manifest, loader) = (&corpus.manifest, corpus.loader(&search));
            let scorer = Scorer { model, options, appetite, loader, images: manifest.len() };
            let jobs = (0..manifest.len())
                .map(|index| scorer.clone().score(manifest.address(index).into()));
            let scores = side_by_side(jobs, 0..manifest.len(), monitor);
            let mut results = pin!(stream::iter(manifest.keys()).zip(scores));
            while let Some((key, result)) = results.next().await {
                match result {
                    Ok(score) => {
                        evaluation.functional += score.functional;
                        evaluation.images.push(Scored { key: key.into(), score });
                    }
                    Err(Fault::Own(error)) => evaluation.skips.add(key, error)?,
                    Err(Fault::Fatal(error)) => return Err(error),
                }
            }
            match evaluation.images.is_empty() {
                true => Err(Error::new(ErrorKind::Unusable, "no image could be coded")
                    .about(&data.location)),
                false => {
                    let skipped = evaluation.skips.files.clone();
                    Ok(Evaluation { partial: !skipped.is_empty(), skipped, ..evaluation })
                }
            }
        })
    }
}
