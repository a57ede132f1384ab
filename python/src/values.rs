//! Errors, options and arrays on their way across.

use ocdl::ndarray::Array3;
use pyo3::exceptions::{PyException, PyValueError};
use pyo3::prelude::*;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

pyo3::create_exception!(
    ocdl._native,
    Error,
    PyException,
    "The library's error: a kind, and a message."
);

pub fn raised(error: ocdl::Error) -> PyErr {
    Error::new_err((format!("{:?}", error.kind()), error.to_string()))
}

/// Reads a JSON object of options. An error names the one that is at fault.
pub fn options<T: DeserializeOwned>(json: &str) -> PyResult<T> {
    let invalid = |message: String| Error::new_err(("Invalid", message));
    let all: Map<String, Value> = serde_json::from_str(json).map_err(|e| invalid(e.to_string()))?;
    for (name, value) in &all {
        let alone = Value::from_iter([(name.clone(), value.clone())]);
        T::deserialize(alone)
            .map_err(|error| invalid(format!("--{}: {error}", name.replace('_', "-"))))?;
    }
    T::deserialize(Value::Object(all)).map_err(|error| invalid(error.to_string()))
}

pub fn location(text: &str) -> PyResult<ocdl::Location> {
    text.parse().map_err(|error| PyValueError::new_err(format!("{text:?}: {error}")))
}

/// Float32 values in C order.
pub fn floats(bytes: &[u8], shape: (usize, usize, usize)) -> PyResult<Array3<f32>> {
    let values = bytes.as_chunks().0.iter().copied().map(f32::from_ne_bytes).collect();
    Array3::from_shape_vec(shape, values).map_err(|error| PyValueError::new_err(error.to_string()))
}
