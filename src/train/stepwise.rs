//! Learning from batches that the caller chooses.

use std::borrow::Borrow;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use ocdl_math::{Accumulator, Batch, Coder, Coding, Effort, Momentum, Observation, StatisticsKind};
use rayon::prelude::*;

use crate::{CodingOptions, Data, Error, Image, Model, Result, TrainOptions};

const KIND: StatisticsKind = StatisticsKind::Diagonal;

/// Takes the steps of a run one at a time, on images in memory and with no run folder.
#[derive(Clone, Debug)]
pub struct Learner {
    model: Model,
    coding: Coding,
    learner: ocdl_math::Learner,
    momentum: Momentum,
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

impl Learner {
    /// Starts from [`TrainOptions::init`], which is needed. Of the other options it heeds those that
    /// pose the problem, and `forget`.
    pub fn new(options: &TrainOptions) -> Result<Self> {
        let init = options.init.as_ref().ok_or_else(|| Error::invalid("a learner needs --init"))?;
        options.check()?;
        let settings = options.settings(&Data::nowhere())?;
        let (model, shape) = (init.with_settings(&settings), init.dictionary().shape());
        let mut coding = model.coding(&CodingOptions::default())?;
        coding.effort = Effort::Learning;
        let (initial, constraints) = (model.dictionary().clone(), settings.constraint);
        let mut learner =
            ocdl_math::Learner::of_kind(KIND, initial, constraints, settings.forget, 0);
        if let Some(scales) = &settings.scales {
            let misfit =
                || Error::invalid(format!("--scales {scales} do not fit --init, which is {shape}"));
            learner = learner.with_scales(scales).ok_or_else(misfit)?;
        }
        Ok(Self { model, coding, learner, momentum: Momentum::new(shape) })
    }

    /// Codes whole `images` on the current rayon pool, and updates the dictionary. After an error it
    /// is as it was.
    pub fn step(&mut self, images: &[impl Borrow<Image> + Sync]) -> Result<Step> {
        let dictionary = self.learner.upcoming().next().expect("one dictionary is always upcoming");
        let (shape, coder) =
            (dictionary.shape(), self.model.stoppable(Coder::new(dictionary, self.coding)));
        let observe = |image: &Image| {
            let high = self.model.split(image, shape.channels())?.high;
            Ok(Observation::of_kind(KIND, &coder, high.view())?)
        };
        let (mut sum, mut step) = (Accumulator::of_kind(KIND, shape), Step::default());
        for some in images.chunks(4 * rayon::current_num_threads()) {
            let observed: Vec<Result<_>> =
                some.par_iter().map(|image| observe(image.borrow())).collect();
            for observation in observed {
                let observation = observation?;
                let sizes =
                    observation.code().coefficients().iter().map(|c| f64::from(c.value.abs()));
                step.l1_norm += sizes.sum::<f64>();
                step.functional += observation.functional();
                sum.add(&observation, 1.0);
            }
        }
        if !images.is_empty() {
            let mut batch = Batch::of_kind(KIND, shape);
            batch.add(&sum.take(dictionary));
            let end = self.learner.samples() + images.len() as u64;
            self.learner.step_with(&mut self.momentum, &batch, end);
        }
        Ok(step)
    }

    /// What has been learned so far.
    pub fn model(&self) -> Model {
        self.model.with_dictionary(self.learner.dictionary().clone())
    }

    /// Does for its steps what [`Model::stopped_by`] does.
    #[must_use]
    pub fn stopped_by(mut self, flag: Arc<AtomicBool>) -> Self {
        self.model = self.model.stopped_by(flag);
        self
    }
}
