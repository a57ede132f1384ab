//! Models, and what they work on.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use numpy::{IntoPyArray, PyArray4, PyArrayDyn, PyReadonlyArray2, PyReadonlyArray3, ToPyArray};
use ocdl::ndarray::{Array2, Array3};
use ocdl::{Axes, PenaltyWeights, ReadOptions, TrainOptions, Weights};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::data::Data;
use crate::engine::{Engine, compute, watched};
use crate::found::Found;
use crate::log;
use crate::values::{NonZeros, copied, json, location, options, raised, raw_array, sparse_code};

type Any<'py> = Bound<'py, PyAny>;
type Floats = Py<PyArrayDyn<f32>>;

#[pyclass(frozen, module = "ocdl._native")]
pub struct Model(pub ocdl::Model);

#[pymethods]
impl Model {
    /// Takes an array, or the contents of a file.
    #[new]
    fn new(source: &Any<'_>) -> PyResult<Self> {
        let _call = log::call().entered();
        let model = match source.cast() {
            Ok(array) => ocdl::Model::from_array(raw_array(array)?),
            Err(_) => ocdl::Model::from_file(source.extract::<Vec<u8>>()?),
        };
        model.map(Self).map_err(raised)
    }

    #[staticmethod]
    fn load(engine: &Bound<'_, Engine>, source: &str) -> PyResult<Self> {
        let source = location(source)?;
        watched(engine, None, |engine, watch| engine.load(&source, watch)).map(Self)
    }

    /// Also returns the last status, as JSON.
    #[staticmethod]
    fn train(
        engine: &Bound<'_, Engine>,
        data: &Data,
        settings: &str,
        init: Option<&Self>,
        watch: Py<PyAny>,
    ) -> PyResult<(Self, String)> {
        let mut settings: TrainOptions = options(settings)?;
        settings.init = init.map(|model| model.0.clone().into());
        let trained = watched(engine, Some(&watch), |engine, watch| {
            engine.train_until_stopped(&data.0, &settings, watch)
        })?;
        Ok((Self(trained.model), json(&trained.status)))
    }

    fn save(&self, engine: &Bound<'_, Engine>, file: &str) -> PyResult<()> {
        let file = location(file)?;
        watched(engine, None, |engine, watch| engine.save(&self.0, &file, watch))
    }

    fn evaluate(
        &self,
        engine: &Bound<'_, Engine>,
        data: &Data,
        coding: &str,
        watch: Py<PyAny>,
    ) -> PyResult<String> {
        let (coding, stop) = (options(coding)?, Arc::<AtomicBool>::default());
        let model = self.0.clone().stopped_by(stop.clone());
        let evaluation = watched(engine, Some(&watch), |engine, watch| {
            engine.evaluate(&model, &data.0, &coding, watch)
        });
        stop.store(true, Relaxed);
        Ok(json(&evaluation?))
    }

    fn counts(&self) -> Option<Vec<u64>> {
        self.0.counts()
    }

    fn find(&self, engine: &Bound<'_, Engine>, data: &Data, watch: Py<PyAny>) -> PyResult<Found> {
        let stop = Arc::<AtomicBool>::default();
        let model = self.0.clone().stopped_by(stop.clone());
        let found =
            watched(engine, Some(&watch), |engine, watch| engine.find(&model, &data.0, watch));
        stop.store(true, Relaxed);
        found.map(Found)
    }

    fn draw(&self, engine: &Bound<'_, Engine>, image: &Image) -> PyResult<String> {
        let image = image.0.clone();
        self.compute(engine, move |model| model.draw(&image))
    }

    fn to_file(&self) -> Vec<u8> {
        self.0.to_file()
    }

    fn picture(&self) -> Vec<u8> {
        self.0.picture()
    }

    fn dictionary<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray4<f32>> {
        self.0.dictionary().to_array().into_pyarray(py)
    }

    /// λ, the highpass, and the number of filters.
    fn settings(&self) -> (f32, f32, usize) {
        (
            self.0.settings.coding.lambda,
            self.0.settings.highpass,
            self.0.dictionary().shape().filters(),
        )
    }

    fn channel_names(&self) -> Vec<String> {
        self.0.settings.channel_names.clone()
    }

    fn channel_scales(&self) -> Option<Vec<f32>> {
        self.0.settings.channel_scales.as_ref().map(|scales| scales.values().to_vec())
    }

    /// The axes and the rate of its data.
    fn data(&self) -> (Option<String>, Option<f64>) {
        (self.0.settings.axes.map(|axes| axes.to_string()), self.0.settings.reading.rate)
    }

    fn with_axes(&self, axes: &str) -> PyResult<Self> {
        let mut model = self.0.clone();
        model.settings.axes = Some(axes.parse().map_err(PyValueError::new_err)?);
        Ok(Self(model))
    }

    fn with_settings(&self, lambda_: Option<f32>, highpass: Option<f32>) -> PyResult<Self> {
        let model = self.0.clone().with_settings(lambda_, highpass);
        model.check().map_err(raised)?;
        Ok(Self(model))
    }

    /// Takes an array, or the contents of a file. Returns its images, and the axis that they lie along.
    fn read(&self, source: &Any<'_>, reading: &str) -> PyResult<(Vec<Image>, Option<usize>)> {
        let (py, reading): (_, ReadOptions) = (source.py(), options(reading)?);
        let file: Vec<u8> = match source.cast().ok().map(raw_array).transpose()? {
            Some(array)
                if reading
                    .axes
                    .or(self.0.settings.axes)
                    .is_none_or(|axes| axes == axes.of_one()) =>
            {
                let image = py.detach(|| self.0.read_array(array, &reading)).map_err(raised)?;
                return Ok((vec![Image(image.into())], None));
            }
            Some(stack) => stack.to_file(),
            None => source.extract()?,
        };
        py.detach(|| self.0.read_stack(file, &reading)).map(images_of).map_err(raised)
    }

    /// The same for a file or a Zarr store, of which only the array is read.
    fn read_at(
        &self,
        engine: &Bound<'_, Engine>,
        data: &Data,
    ) -> PyResult<(Vec<Image>, Option<usize>)> {
        watched(engine, None, |engine, watch| engine.read_stack(&self.0, &data.0, watch))
            .map(images_of)
    }

    fn read_codes(&self, file: &[u8]) -> PyResult<Vec<Codes>> {
        let all = self.0.read_codes(file).map_err(raised)?;
        Ok(all.into_iter().map(|codes| Codes(codes.into())).collect())
    }

    /// `weights` are for all channels, or for each.
    fn encode(
        &self,
        engine: &Bound<'_, Engine>,
        image: &Image,
        coding: &str,
        weights: Vec<PyReadonlyArray3<'_, f32>>,
        mu_weights: Option<PyReadonlyArray3<'_, f32>>,
    ) -> PyResult<Codes> {
        let (image, coding) = (image.0.clone(), options(coding)?);
        let owned = |all| PyResult::Ok(copied(all)?.as_standard_layout().into_owned());
        let weights = weights.iter().map(owned).collect::<PyResult<Vec<_>>>()?;
        let mu_weights = mu_weights.as_ref().map(owned).transpose()?;
        self.compute(engine, move |model| {
            let (of_planes, mut both): (Vec<_>, _) =
                (weights.iter().map(as_weights).collect(), PenaltyWeights::default());
            (both.lambda, both.mu) =
                (&of_planes, mu_weights.as_ref().map(as_weights).unwrap_or_default());
            Ok(Codes(model.encode_weighted(&image, &coding, both)?.into()))
        })
    }

    fn decode(
        &self,
        engine: &Bound<'_, Engine>,
        codes: &Codes,
        allow_other_dictionary: bool,
    ) -> PyResult<Floats> {
        let codes = codes.0.clone();
        self.compute_image(engine, move |mut model| {
            model.allow_other_dictionary = allow_other_dictionary;
            model.decode(&codes)
        })
    }

    /// The sum of circular convolutions on a `grid`.
    fn synthesise(
        &self,
        engine: &Bound<'_, Engine>,
        grid: (usize, usize),
        nonzeros: NonZeros<'_>,
    ) -> PyResult<Floats> {
        let (code, filters) =
            (sparse_code(grid, &nonzeros)?, self.0.dictionary().shape().filters());
        if code.coefficients().iter().any(|c| c.filter as usize >= filters) {
            return Err(PyValueError::new_err("a code has more filters than the dictionary"));
        }
        let signal = self.compute(engine, move |model| Ok(code.synthesise(model.dictionary())))?;
        Ok(signal.into_dyn().into_pyarray(engine.py()).unbind())
    }

    fn denoise(
        &self,
        engine: &Bound<'_, Engine>,
        image: &Image,
        sigma: Option<f32>,
    ) -> PyResult<Floats> {
        let image = image.0.clone();
        self.compute_image(engine, move |model| model.denoise(&image, sigma))
    }

    /// The mask has the rows and the columns in the order of the image's source.
    fn inpaint(
        &self,
        engine: &Bound<'_, Engine>,
        image: &Image,
        mask: Option<PyReadonlyArray2<'_, bool>>,
    ) -> PyResult<Floats> {
        let (image, mask) = (image.0.clone(), mask.as_ref().map(copied).transpose()?);
        let is_transposed = image.axes().is_some_and(Axes::is_transposed);
        let mask = if is_transposed { mask.map(Array2::reversed_axes) } else { mask };
        self.compute_image(engine, move |model| {
            model.inpaint(&image, mask.as_ref().map(|mask| mask.view()))
        })
    }
}

impl Model {
    fn compute<T: Send + 'static>(
        &self,
        engine: &Bound<'_, Engine>,
        work: impl FnOnce(ocdl::Model) -> ocdl::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let model = self.0.clone();
        compute(engine, |stop| work(model.stopped_by(stop)))
    }

    fn compute_image(
        &self,
        engine: &Bound<'_, Engine>,
        work: impl FnOnce(ocdl::Model) -> ocdl::Result<ocdl::Image> + Send + 'static,
    ) -> PyResult<Floats> {
        let array = self.compute(engine, |model| Ok(work(model)?.to_array()))?;
        Ok(array.into_pyarray(engine.py()).unbind())
    }
}

/// Those for one row and one column are the weights of the filters.
fn images_of(stack: ocdl::Stack) -> (Vec<Image>, Option<usize>) {
    (stack.images.into_iter().map(|image| Image(image.into())).collect(), stack.axis)
}

fn as_weights(array: &Array3<f32>) -> Weights<'_> {
    match (array.dim(), array.as_slice()) {
        ((1, 1, _), Some(of_filters)) => Weights::Filters(of_filters),
        _ => Weights::Coefficients(array),
    }
}

#[pyclass(frozen, module = "ocdl._native")]
pub struct Image(pub Arc<ocdl::Image>);

#[pymethods]
impl Image {
    /// Takes the values as they are, whatever their scale.
    #[new]
    fn new(values: PyReadonlyArray3<'_, f32>) -> PyResult<Self> {
        Ok(Self(Arc::new(copied(&values)?.into())))
    }
}

#[pyclass(frozen, module = "ocdl._native")]
pub struct Codes(Arc<ocdl::Codes>);

#[pymethods]
impl Codes {
    /// The functional, and any gap.
    fn scores(&self) -> (Option<f64>, Option<f64>) {
        (self.0.functional, self.0.gap)
    }

    fn to_file(&self, py: Python<'_>) -> Vec<u8> {
        py.detach(|| self.0.to_file())
    }

    /// The arrays that their file begins with, by name.
    fn arrays<'py>(&self, py: Python<'py>) -> [(&'static str, Any<'py>); 4] {
        let (indices, values, shape, lowpass) = self.0.to_arrays();
        [
            ("indices", indices.into_pyarray(py).into_any()),
            ("values", values.into_pyarray(py).into_any()),
            ("shape", shape.into_pyarray(py).into_any()),
            ("lowpass", lowpass.to_pyarray(py).into_any()),
        ]
    }
}
