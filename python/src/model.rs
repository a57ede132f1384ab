//! Models, and what they work on.

use std::sync::Arc;

use ocdl::ndarray::{Array2, Array3};
use ocdl::{Boundary, TrainOptions, Weights};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::engine::Engine;
use crate::log;
use crate::values::{floats, options, raised};

type Size = (usize, usize, usize);

#[pyclass(frozen, module = "ocdl._native")]
pub struct Model(pub ocdl::Model);

#[pymethods]
impl Model {
    #[new]
    fn new(file: Vec<u8>) -> PyResult<Self> {
        log::call().in_scope(|| ocdl::Model::from_file(file)).map(Self).map_err(raised)
    }

    fn to_file(&self) -> Vec<u8> {
        self.0.to_file()
    }

    fn picture(&self) -> Vec<u8> {
        self.0.picture()
    }

    /// λ, the highpass, whether the boundary is open, whether codes are non-negative, and white.
    fn settings(&self) -> (f32, f32, bool, bool, Option<f32>) {
        let ocdl::Model { lambda, highpass, boundary, nonnegative_codes, white_level, .. } = self.0;
        (lambda, highpass, boundary == Boundary::Open, nonnegative_codes, white_level)
    }

    fn with_settings(&self, lambda_: Option<f32>, highpass: Option<f32>) -> PyResult<Self> {
        let mut model = self.0.clone();
        (model.lambda, model.highpass) =
            (lambda_.unwrap_or(model.lambda), highpass.unwrap_or(model.highpass));
        model.check().map_err(raised)?;
        Ok(Self(model))
    }

    fn read(&self, py: Python<'_>, file: &[u8], reading: &str) -> PyResult<Image> {
        let reading = options(reading)?;
        let read = || log::call().in_scope(|| self.0.read_image(file.to_vec(), &reading));
        Ok(Image(py.detach(read).map_err(raised)?.into()))
    }

    /// Weights for one row and one column are those of the filters.
    fn encode(
        &self,
        py: Python<'_>,
        engine: &Engine,
        image: &Image,
        coding: &str,
        weights: Option<(&[u8], Size)>,
    ) -> PyResult<Codes> {
        let (image, coding) = (image.0.clone(), options(coding)?);
        let weights: Option<Array3<f32>> =
            weights.map(|(bytes, size)| floats(bytes, size)).transpose()?;
        let encode = move |model: ocdl::Model| {
            let weights = weights.as_ref().map_or(Weights::Uniform, |all| {
                match (all.dim(), all.as_slice()) {
                    ((1, 1, _), Some(of_filters)) => Weights::Filters(of_filters),
                    _ => Weights::Coefficients(all),
                }
            });
            model.encode_weighted(&image, &coding, weights)
        };
        self.compute(py, engine, encode).map(Codes)
    }

    fn decode(&self, py: Python<'_>, engine: &Engine, codes: Vec<u8>) -> PyResult<Vec<u8>> {
        self.compute(py, engine, move |model| {
            model.decode(&model.read_codes(&codes, "the code")?)?.to_file("npy")
        })
    }

    fn denoise(
        &self,
        py: Python<'_>,
        engine: &Engine,
        image: &Image,
        sigma: Option<f32>,
    ) -> PyResult<Vec<u8>> {
        let image = image.0.clone();
        self.compute(py, engine, move |model| model.denoise(&image, sigma)?.to_file("npy"))
    }

    fn inpaint(
        &self,
        py: Python<'_>,
        engine: &Engine,
        image: &Image,
        mask: Option<(&[u8], (usize, usize))>,
    ) -> PyResult<Vec<u8>> {
        let array = |(bytes, size): (&[u8], _)| {
            Array2::from_shape_vec(size, bytes.iter().map(|&byte| byte != 0).collect())
        };
        let mask = mask
            .map(array)
            .transpose()
            .map_err(|error| PyValueError::new_err(error.to_string()))?;
        let image = image.0.clone();
        self.compute(py, engine, move |model| {
            model.inpaint(&image, mask.as_ref().map(|mask| mask.view()))?.to_file("npy")
        })
    }
}

impl Model {
    fn compute<T: Send + 'static>(
        &self,
        py: Python<'_>,
        engine: &Engine,
        work: impl FnOnce(ocdl::Model) -> ocdl::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let model = self.0.clone();
        engine.compute(py, |stop| work(model.stopped_by(stop)))
    }
}

#[pyclass(frozen, module = "ocdl._native")]
pub struct Image(Arc<ocdl::Image>);

#[pymethods]
impl Image {
    /// Takes float32 values as they are, whatever their scale.
    #[new]
    fn new(values: &[u8], size: Size) -> PyResult<Self> {
        Ok(Self(Arc::new(floats(values, size)?.into())))
    }

    /// It never changes.
    #[pyo3(signature = (_memo, /))]
    fn __deepcopy__(this: Py<Self>, _memo: Py<PyAny>) -> Py<Self> {
        this
    }
}

#[pyclass(frozen, module = "ocdl._native")]
pub struct Codes(ocdl::Codes);

#[pymethods]
impl Codes {
    /// The functional, and any gap.
    fn scores(&self) -> (Option<f64>, Option<f64>) {
        (self.0.functional, self.0.gap)
    }

    fn to_file(&self, py: Python<'_>) -> Vec<u8> {
        py.detach(|| self.0.to_file())
    }
}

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
        py: Python<'_>,
        engine: &Engine,
        images: Vec<PyRef<'_, Image>>,
    ) -> PyResult<(Self, f64, f64)> {
        let (learner, images): (_, Vec<_>) =
            (self.0.clone(), images.iter().map(|image| image.0.clone()).collect());
        engine.compute(py, move |stop| {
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
