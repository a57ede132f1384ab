//! A dictionary that came without settings takes them from a survey of the data that it is given.

use std::borrow::Cow;

use ocdl_data::{Corpus, Search};
use ocdl_math::Survey;
use ocdl_pool::Pool;
use ocdl_settings::Open;

use crate::{Image, Model, Result};

impl Model {
    /// The same model with this `lambda` and this `highpass`, where they are given. A dictionary that
    /// came without settings no longer takes those from its data, nor with a `highpass` anything but λ.
    #[must_use]
    pub fn with_settings(mut self, lambda: Option<f32>, highpass: Option<f32>) -> Self {
        let own = &mut self.settings;
        if let Some(lambda) = lambda {
            (own.coding.lambda, own.open.lambda) = (lambda, false);
        }
        if let Some(highpass) = highpass {
            (own.highpass, own.open.highpass, own.open.rest) = (highpass, false, false);
        }
        self
    }

    /// Whether its settings are not all its own.
    pub(crate) fn is_bare(&self) -> bool {
        self.settings.open != Open::default()
    }

    /// Whether it must see the data first. Unless it `needs_lambda`, that may stay open.
    pub(crate) fn needs_survey(&self, needs_lambda: bool) -> bool {
        let open = self.settings.still_open();
        Open { lambda: open.lambda && needs_lambda, ..open } != Open::default()
    }

    fn adapted_to(&self, survey: Survey, has_bands: bool, needs_lambda: bool) -> Self {
        let mut model = self.clone();
        model.settings.open.lambda &= needs_lambda;
        model.settings.adapt_to(survey, &self.dictionary, has_bands);
        model
    }

    /// The model with all its settings for one `image`.
    pub(crate) fn suited_to(&self, image: &Image, needs_lambda: bool) -> Cow<'_, Self> {
        match self.needs_survey(needs_lambda) && image.fault.is_none() {
            true => {
                let survey = image.raster.survey(self.dictionary.shape(), 1);
                Cow::Owned(self.adapted_to(survey, image.raster.has_bands(), needs_lambda))
            }
            false => Cow::Borrowed(self),
        }
    }

    /// The same for these `images` together, which are decoded only if need be.
    pub(crate) fn suited_to_all(
        &self,
        images: impl ExactSizeIterator<Item = Result<Image>>,
        needs_lambda: bool,
    ) -> Self {
        if !self.needs_survey(needs_lambda) {
            return self.clone();
        }
        let (shape, count) = (self.dictionary.shape(), images.len());
        let (mut survey, mut has_bands) = (Survey::new(shape), false);
        for Image { raster, .. } in images.flatten() {
            survey.append(raster.survey(shape, count));
            has_bands |= raster.has_bands();
        }
        self.adapted_to(survey, has_bands, needs_lambda)
    }

    /// The same for a `corpus`.
    pub(crate) async fn suited_to_corpus(
        &self,
        corpus: &Corpus,
        search: &Search,
        needs_lambda: bool,
    ) -> Result<Self> {
        if !self.needs_survey(needs_lambda) {
            return Ok(self.clone());
        }
        let ((survey, has_bands), own) = (
            ocdl_coordinator::survey(corpus, search, self.dictionary.shape()).await?,
            self.clone(),
        );
        let model =
            Pool::current().run(move || own.adapted_to(survey, has_bands, needs_lambda)).await;
        model.tell_of_survey(needs_lambda);
        Ok(model)
    }

    /// Only a command that `needs_lambda` has settings that its user might want to repeat.
    pub(crate) fn tell_of_survey(&self, needs_lambda: bool) {
        if let Some(text) = self.settings.chosen().filter(|_| needs_lambda) {
            tracing::info!("the dictionary brings no settings, so {text}");
        }
    }
}
