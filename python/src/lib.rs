//! `ocdl._native`, the private module under the Python package.
//!
//! Arrays cross as NumPy's own, and options as JSON, which the library reads and checks.

mod data;
mod engine;
mod found;
mod learner;
mod log;
mod model;
mod values;

use pyo3::prelude::*;

// No test has run without the GIL, and forks rely on it.
#[pymodule(module = "ocdl", gil_used = true)]
mod _native {
    use std::ffi::OsString;

    use ocdl::Spelling;
    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::data::{Data, DataWriter, stack_axis};
    #[pymodule_export]
    use crate::model::{Codes, Image, Model};
    #[pymodule_export]
    use crate::values::{Error, redacted};
    #[pymodule_export]
    use crate::{engine::Engine, found::Found, learner::Learner, log::take_messages};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pyfunction]
    fn main(py: Python<'_>, words: Vec<OsString>) -> u8 {
        Spelling::CommandLine.adopt();
        let code = py.detach(|| ocdl::cli::main(words));
        Spelling::Python.adopt();
        code
    }

    #[pymodule_init]
    fn init(_module: &Bound<'_, PyModule>) -> PyResult<()> {
        Spelling::Python.adopt();
        Ok(())
    }
}
