//! The events of a corpus.

use numpy::{IntoPyArray, PyArray2};
use ocdl::Event;
use ocdl::ndarray::Array2;
use pyo3::prelude::*;

#[pyclass(frozen, module = "ocdl._native")]
pub struct Found(pub ocdl::Found);

#[pymethods]
impl Found {
    /// Whether its table has `y`, and `time`.
    fn columns(&self) -> (bool, bool) {
        (self.0.columns.y, self.0.columns.time)
    }

    /// The key, the rate and the number of events of each image.
    fn images(&self) -> Vec<(&str, Option<f64>, usize)> {
        self.0.images.iter().map(|own| (&own.key[..], own.rate, own.events.len())).collect()
    }

    /// A row for each event, with its pattern, row, column, amplitude and fit.
    fn events<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray2<f64>> {
        let numbers = |&Event { pattern, row, column, amplitude, fit }: &Event| {
            [pattern as f64, row as f64, column as f64, amplitude.into(), fit.into()]
        };
        let rows: Vec<_> = self.0.images.iter().flat_map(|own| &own.events).map(numbers).collect();
        Array2::from(rows).into_pyarray(py)
    }
}
