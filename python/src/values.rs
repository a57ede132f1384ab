//! Errors, options and arrays on their way across.

use numpy::{
    Element, PyReadonlyArray, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArray,
    PyUntypedArrayMethods,
};
use ocdl::ndarray::{Array, ArrayView1, Dimension};
use ocdl::{Coefficient, Flag, RawArray, Redacted, SparseCode};
use pyo3::exceptions::{PyException, PyValueError};
use pyo3::prelude::*;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};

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
    serde_json::from_str(json).map_err(|error| {
        let all: Map<String, Value> = serde_json::from_str(json).unwrap_or_default();
        let fault = all.into_iter().find_map(|(name, value)| {
            let refusal = |value| T::deserialize(Value::from_iter([(name.clone(), value)])).err();
            let (error, flag) = (refusal(value.clone())?, Flag(&name));
            // For a plain number, serde would name a type of Rust's.
            Some(match [json!("1"), json!(1), json!(0.5)].map(|other| refusal(other).is_none()) {
                [false, _, true] => format!("{flag}: expected a finite number, not {value}"),
                [false, true, _] => {
                    format!("{flag}: expected a whole number within its range, not {value}")
                }
                _ => format!("{flag}: {error}"),
            })
        });
        Error::new_err(("Invalid", redacted(&fault.unwrap_or_else(|| error.to_string()))))
    })
}

pub fn json(value: &impl serde::Serialize) -> String {
    serde_json::to_string(value).expect("it is plain data")
}

pub fn location(text: &str) -> PyResult<ocdl::Location> {
    text.parse().map_err(|error| PyValueError::new_err(format!("{:?}: {error}", redacted(text))))
}

/// The `text` without the secrets of its URLs.
#[pyfunction]
pub fn redacted(text: &str) -> String {
    Redacted(text).to_string()
}

/// A copy of `array` in its own type. NumPy gathers the values of one that has gaps.
pub fn raw_array(array: &Bound<'_, PyUntypedArray>) -> PyResult<RawArray> {
    let is_fortran = array.is_fortran_contiguous() && !array.is_c_contiguous();
    let values = array.call_method1("ravel", (if is_fortran { "F" } else { "C" },))?;
    let bytes: PyReadonlyArray1<'_, u8> = values.call_method1("view", ("u1",))?.extract()?;
    let dtype = array.dtype().getattr("str")?.to_string();
    let copy = RawArray::new(&dtype, array.shape(), is_fortran, bytes.as_slice()?.to_vec());
    copy.map_err(|error| raised(error.into()))
}

/// A copy of `array`. rust-numpy would misread one that is not aligned, such as a field of a packed
/// record, since it counts strides in whole values. So no other place may make a view.
pub fn copied<T: Element + Clone, D: Dimension>(
    array: &PyReadonlyArray<'_, T, D>,
) -> PyResult<Array<T, D>> {
    if array.is_aligned() {
        return Ok(array.as_array().to_owned());
    }
    let aligned: PyReadonlyArray<'_, T, D> = array.call_method0("copy")?.extract()?;
    Ok(aligned.as_array().to_owned())
}

/// The row, column and filter of each non-zero of a code, and their values.
pub type NonZeros<'py> = (PyReadonlyArray2<'py, u32>, PyReadonlyArray1<'py, f32>);

pub fn sparse_code(grid: (usize, usize), (places, values): &NonZeros<'_>) -> PyResult<SparseCode> {
    let coefficient = |(place, &value): (ArrayView1<'_, u32>, _)| {
        Some(Coefficient {
            row: *place.get(0)?,
            column: *place.get(1)?,
            filter: *place.get(2)?,
            value,
        })
    };
    let (places, values) = (copied(places)?, copied(values)?);
    let all: Option<_> = places.outer_iter().zip(&values).map(coefficient).collect();
    let code = all.and_then(|all| SparseCode::new(grid, all));
    code.ok_or_else(|| PyValueError::new_err("a code lies outside its grid"))
}
