//! `ocdl._native`, the private module under the Python package.
//!
//! Arrays cross as the bytes of `.npy` files or of float32 values, and options as JSON. So the library
//! reads an array just as it reads a file, and NumPy alone deals with strides.

mod engine;
mod log;
mod model;
mod values;

use pyo3::prelude::*;

#[pymodule(module = "ocdl")]
mod _native {
    use std::ffi::OsString;

    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::engine::{Data, DataWriter, Engine};
    #[pymodule_export]
    use crate::log::take_messages;
    #[pymodule_export]
    use crate::model::{Codes, Image, Learner, Model};
    #[pymodule_export]
    use crate::values::Error;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pyfunction]
    fn main(py: Python<'_>, words: Vec<OsString>) -> u8 {
        py.detach(|| ocdl::cli::main(words))
    }
}
