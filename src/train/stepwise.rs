//! Learning from batches that the caller chooses.

use std::borrow::Borrow;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use ndarray::ArrayView3;
use ocdl_coordinator::{decode_trainer, encode_trainer, region_seed};
use ocdl_math::{Dictionary, Observation, Simd, SparseCode, Survey, Trainer};
use ocdl_settings::flag::{BALANCE_CHANNELS, INIT, LAMBDA, LAMBDA_RATIO};
use ocdl_settings::{Location, Nature, Open, RunSettings, check};
use rayon::prelude::*;

use crate::{Error, Image, Model, Result, TrainOptions};

/// Takes the steps of a run one at a time, on images in memory and with no run folder.
#[derive(Clone, Debug)]
pub struct Learner {
    model: Model,
    settings: RunSettings,
    trainer: Trainer,
}

/// The sums over the images of one step, as they were coded for it.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Step {
    /// The value of the objective.
    pub functional: f64,
    /// The ℓ1 norm of the codes.
    pub l1_norm: f64,
}

/// What [`Learner::fit`] finds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fitted {
    /// The dictionary, with the learner's settings.
    pub model: Model,
    /// Half the energy of the residuals.
    pub misfit: f64,
    /// Whether more iterations would gain next to nothing.
    pub has_converged: bool,
}

impl Learner {
    /// Starts from [`TrainOptions::init`], which is needed. The options mean what they do in a run,
    /// but λ and the highpass are the initial model's unless they are given, images are whole unless
    /// `region` is given, and `lambda_ratio` and `balance_channels` go by those of the first step. The
    /// caller's loop stands in for `batch`, and for all that concerns length and files.
    pub fn new(options: &TrainOptions) -> Result<Self> {
        let needed = || Error::of_option(INIT, format!("a learner needs {INIT}"));
        let init = options.init.as_ref().ok_or_else(needed)?;
        let mut options = options.clone();
        options.region.get_or_insert(0);
        let nowhere: Location = "/".parse().expect("the root is a location");
        // A first batch may say little of the data, so no default follows from it.
        let mut settings =
            options.resolve(nowhere.into(), init.settings.reading, &Nature::default(), None)?;
        settings.model.open = Open::default();
        settings.model.reading.plain |= init.settings.open != Open::default();
        Ok(Self {
            model: Model::of(
                init.dictionary.clone(),
                settings.model.clone(),
                init.settings.coding.simd,
            ),
            trainer: settings.trainer(Dictionary::clone(&init.dictionary)),
            settings,
        })
    }

    /// Codes `images` on the current rayon pool, and updates the dictionary. After an error it is as
    /// it was.
    pub fn step(&mut self, images: &[impl Borrow<Image> + Sync]) -> Result<Step> {
        self.step_by(images, |trainer, samples| trainer.step(samples))
    }

    /// The same for batch learning, in which each step is given all of the data. That converges
    /// sooner on fewer than four images, and does not re-centre filters.
    pub fn step_on_all(&mut self, images: &[impl Borrow<Image> + Sync]) -> Result<Step> {
        self.step_by(images, |trainer, samples| trainer.step_on_all(samples))
    }

    fn step_by(
        &mut self,
        images: &[impl Borrow<Image> + Sync],
        update: fn(&mut Trainer, &[Vec<Observation>]),
    ) -> Result<Step> {
        let (shape, done) = (self.trainer.dictionary().shape(), self.trainer.samples());
        images.iter().try_for_each(|image| {
            image.borrow().admit(shape, self.settings.model.assumes_white())
        })?;
        let mut settings = self.settings.clone();
        if done == 0 && !images.is_empty() && settings.depend_on_data() {
            settings.adapt_to(
                self.survey(images)?,
                &TrainOptions::default(),
                &mut self.model.dictionary().clone(),
            )?;
        }
        let limit = self.trainer.weighing().limit;
        let coder =
            self.model.equip(self.trainer.coder(self.model.with_simd(settings.model.coding)));
        let observe = |(index, image): (usize, &Image)| {
            let seed = region_seed(settings.sampling, done + index as u64);
            ocdl_worker::observe(&settings, &image.raster, seed, &coder, limit)
        };
        let results: Vec<_> =
            images.par_iter().map(Borrow::borrow).enumerate().map(observe).collect();
        let samples = results.into_iter().collect::<Result<Vec<_>, _>>()?;

        let mut step = Step::default();
        for observation in samples.iter().flatten() {
            let sizes = observation.code().coefficients().iter().map(|c| f64::from(c.value.abs()));
            step.l1_norm += sizes.sum::<f64>();
            step.functional += observation.functional();
        }
        update(&mut self.trainer, &samples);
        (self.model.settings, self.settings) = (settings.model.clone(), settings);
        Ok(step)
    }

    fn survey(&self, images: &[impl Borrow<Image>]) -> Result<Survey> {
        let mut survey = Survey::new(self.settings.shape());
        for image in images {
            survey.append(image.borrow().raster.survey(self.settings.shape(), images.len()));
        }
        if survey.is_flat() {
            let flag =
                if self.settings.lambda_ratio.is_some() { LAMBDA_RATIO } else { BALANCE_CHANNELS };
            return Err(Error::of_option(flag, format!("{flag}: the first images are flat")));
        }
        Ok(survey)
    }

    /// Changes λ for the steps to come.
    pub fn set_lambda(&mut self, lambda: f32) -> Result<()> {
        check::within(LAMBDA, Some(lambda), check::POSITIVE)?;
        (self.settings.model.coding.lambda, self.settings.lambda_ratio) = (lambda, None);
        self.model.settings.coding.lambda = lambda;
        Ok(())
    }

    /// The update alone: the dictionary within its constraints that best fits signals with the codes
    /// that they have, after at most so many `iterations` from its own. The signals are taken as they
    /// are, without a highpass, in rows, columns and channels. NaN marks a missing value.
    pub fn fit(
        &self,
        samples: &[(ArrayView3<'_, f32>, &SparseCode)],
        iterations: usize,
    ) -> Result<Fitted> {
        let fit = self.trainer.fit(samples, iterations, self.model.stop_flag())?;
        let model = self.model.with_dictionary(fit.dictionary);
        Ok(Fitted { model, misfit: fit.misfit, has_converged: fit.has_converged })
    }

    /// All that it needs to go on, in the format of a checkpoint.
    pub fn to_bytes(&self) -> Vec<u8> {
        encode_trainer(&self.settings, &self.trainer)
    }

    /// Reads what [`Learner::to_bytes`] gave, in this release or an earlier one.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let (settings, trainer) = decode_trainer(bytes)?;
        let model = Model::of(trainer.dictionary().clone(), settings.model.clone(), Simd::best());
        Ok(Self { model, settings, trainer })
    }

    /// What has been learned so far.
    pub fn model(&self) -> Model {
        self.model.with_dictionary(self.trainer.dictionary().clone())
    }

    /// Does for its steps what [`Model::stopped_by`] does.
    #[must_use]
    pub fn stopped_by(mut self, flag: Arc<AtomicBool>) -> Self {
        self.model = self.model.stopped_by(flag);
        self
    }
}
