//! The data of a run or an evaluation.

use numpy::PyUntypedArray;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::values::{location, options, raised, raw_array};

#[pyclass(frozen, module = "ocdl._native")]
pub struct Data(pub ocdl::Data);

#[pymethods]
impl Data {
    #[new]
    fn new(source: &str, reading: &str) -> PyResult<Self> {
        Ok(Self(ocdl::Data::at(location(source)?).with_options(options(reading)?)))
    }

    fn location(&self) -> String {
        self.0.location().to_string()
    }
}

#[pyclass(module = "ocdl._native")]
pub struct DataWriter(Option<ocdl::DataWriter>);

#[pymethods]
impl DataWriter {
    #[new]
    fn new() -> PyResult<Self> {
        Ok(Self(Some(ocdl::DataWriter::new().map_err(raised)?)))
    }

    /// Adds an array or the contents of a file, and returns the bytes that it takes.
    fn push(&mut self, image: &Bound<'_, PyAny>) -> PyResult<usize> {
        let file = match image.cast::<PyUntypedArray>() {
            Ok(array) => raw_array(array)?.to_file(),
            Err(_) => image.extract()?,
        };
        let writer = self.0.as_mut().ok_or_else(spent)?;
        image.py().detach(|| writer.push(&file)).map(|()| file.len()).map_err(raised)
    }

    fn finish(&mut self, reading: &str) -> PyResult<Data> {
        let data = self.0.take().ok_or_else(spent)?.finish().map_err(raised)?;
        Ok(Data(data.with_options(options(reading)?)))
    }
}

fn spent() -> PyErr {
    PyValueError::new_err("the writer has finished")
}

/// `reading` has any axes. An error says what the data has, and lacks a subject.
#[pyfunction]
pub fn stack_axis(shape: Vec<usize>, is_bytes: bool, reading: &str) -> PyResult<Option<usize>> {
    let axes = options::<ocdl::ReadOptions>(reading)?.axes;
    let axis = ocdl::Axes::stack_axis(axes, &shape, is_bytes);
    axis.map_err(|error| PyValueError::new_err(error.to_string()))
}
