//! Learning a step at a time.

use ocdl::TrainOptions;
use pyo3::prelude::*;

use crate::engine::{Engine, compute};
use crate::model::{Image, Model};
use crate::values::{options, raised};

#[pyclass(frozen, module = "ocdl._native")]
pub struct Learner(ocdl::Learner);

#[pymethods]
impl Learner {
    #[new]
    fn new(init: &Model, settings: &str) -> PyResult<Self> {
        let mut settings: TrainOptions = options(settings)?;
        settings.init = Some(init.0.clone());
        ocdl::Learner::new(&settings).map(Self).map_err(raised)
    }

    /// Returns the next learner, so that an interrupted step leaves this one whole, with the
    /// functional and the ℓ1 norm.
    fn step(
        &self,
        engine: &Bound<'_, Engine>,
        images: Vec<PyRef<'_, Image>>,
    ) -> PyResult<(Self, f64, f64)> {
        let (learner, images): (_, Vec<_>) =
            (self.0.clone(), images.iter().map(|image| image.0.clone()).collect());
        compute(engine, move |stop| {
            let mut learner = learner.stopped_by(stop);
            let step = learner.step(&images)?;
            Ok((Self(learner), step.functional, step.l1_norm))
        })
    }

    fn model(&self) -> Model {
        Model(self.0.model())
    }

    /// It never changes.
    #[pyo3(signature = (_memo, /))]
    fn __deepcopy__(this: Py<Self>, _memo: Py<PyAny>) -> Py<Self> {
        this
    }
}
