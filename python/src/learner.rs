//! Learning a step at a time.

use numpy::PyReadonlyArray3;
use ocdl::ndarray::Array3;
use ocdl::{SparseCode, TrainOptions};
use pyo3::prelude::*;

use crate::engine::{Engine, compute};
use crate::model::{Image, Model};
use crate::values::{NonZeros, copied, options, raised, sparse_code};

#[pyclass(frozen, module = "ocdl._native")]
pub struct Learner(ocdl::Learner);

#[pymethods]
impl Learner {
    #[new]
    fn new(init: &Model, settings: &str) -> PyResult<Self> {
        let mut settings: TrainOptions = options(settings)?;
        settings.init = Some(init.0.clone().into());
        ocdl::Learner::new(&settings).map(Self).map_err(raised)
    }

    /// Returns the next learner, so that an interrupted step leaves this one whole, with the
    /// functional and the ℓ1 norm.
    fn step(
        &self,
        engine: &Bound<'_, Engine>,
        images: Vec<PyRef<'_, Image>>,
        are_all: bool,
    ) -> PyResult<(Self, f64, f64)> {
        let (learner, images): (_, Vec<_>) =
            (self.0.clone(), images.iter().map(|image| image.0.clone()).collect());
        compute(engine, move |stop| {
            let mut learner = learner.stopped_by(stop);
            let step = if are_all { learner.step_on_all(&images) } else { learner.step(&images) }?;
            Ok((Self(learner), step.functional, step.l1_norm))
        })
    }

    fn model(&self) -> Model {
        Model(self.0.model())
    }

    fn with_lambda(&self, lambda_: f32) -> PyResult<Self> {
        let mut learner = self.0.clone();
        learner.set_lambda(lambda_).map_err(raised)?;
        Ok(Self(learner))
    }

    /// Returns the model, its misfit, and whether that has converged.
    fn fit(
        &self,
        engine: &Bound<'_, Engine>,
        samples: Vec<Coded<'_>>,
        iterations: usize,
    ) -> PyResult<(Model, f64, bool)> {
        let (learner, samples) =
            (self.0.clone(), samples.iter().map(owned).collect::<PyResult<Vec<_>>>()?);
        compute(engine, move |stop| {
            let samples: Vec<_> =
                samples.iter().map(|(signal, code)| (signal.view(), code)).collect();
            let fitted = learner.stopped_by(stop).fit(&samples, iterations)?;
            Ok((Model(fitted.model), fitted.misfit, fitted.has_converged))
        })
    }

    fn to_bytes(&self) -> Vec<u8> {
        self.0.to_bytes()
    }

    #[staticmethod]
    fn from_bytes(bytes: &[u8]) -> PyResult<Self> {
        ocdl::Learner::from_bytes(bytes).map(Self).map_err(raised)
    }
}

/// A signal, and its code.
type Coded<'py> = (PyReadonlyArray3<'py, f32>, NonZeros<'py>);

fn owned((signal, nonzeros): &Coded<'_>) -> PyResult<(Array3<f32>, SparseCode)> {
    let signal = copied(signal)?;
    let code = sparse_code((signal.dim().0, signal.dim().1), nonzeros)?;
    Ok((signal, code))
}
