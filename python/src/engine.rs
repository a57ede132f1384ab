//! The engine and its data, and how a call stays open to Ctrl-C without the GIL.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use ocdl::{EngineOptions, Progress, TrainOptions};
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;

use crate::log;
use crate::model::Model;
use crate::values::{location, options, raised};

const CHECK_SIGNALS_EVERY: Duration = Duration::from_millis(50);

#[pyclass(frozen, module = "ocdl._native")]
pub struct Engine {
    inner: Arc<ocdl::Engine>,
    process: u32,
}

#[pymethods]
impl Engine {
    #[new]
    fn new(settings: &str) -> PyResult<Self> {
        let mut settings: EngineOptions = options(settings)?;
        // Rayon's global pool would be dead in a forked child.
        settings.threads.get_or_insert(std::thread::available_parallelism().map_or(1, usize::from));
        Ok(Self {
            inner: ocdl::Engine::with(&settings).map_err(raised)?.into(),
            process: std::process::id(),
        })
    }

    fn load(&self, py: Python<'_>, source: &str) -> PyResult<Model> {
        let source = location(source)?;
        watched(py, None, |watch| self.inner.load(&source, watch)).map(Model)
    }

    fn save(&self, py: Python<'_>, model: &Model, file: &str) -> PyResult<()> {
        let file = location(file)?;
        watched(py, None, |watch| self.inner.save(&model.0, &file, watch))
    }

    /// Returns the model, and the last status as JSON.
    fn train(
        &self,
        py: Python<'_>,
        data: &Data,
        settings: &str,
        init: Option<&Model>,
        watch: Py<PyAny>,
    ) -> PyResult<(Model, String)> {
        let mut settings: TrainOptions = options(settings)?;
        settings.init = init.map(|model| model.0.clone());
        let trained =
            watched(py, Some(&watch), |watch| self.inner.train(&data.0, &settings, watch))?;
        Ok((Model(trained.model), json(&trained.status)))
    }

    fn evaluate(
        &self,
        py: Python<'_>,
        model: &Model,
        data: &Data,
        coding: &str,
        watch: Py<PyAny>,
    ) -> PyResult<String> {
        let (coding, stop) = (options(coding)?, Arc::<AtomicBool>::default());
        let model = model.0.clone().stopped_by(stop.clone());
        let evaluation =
            watched(py, Some(&watch), |watch| self.inner.evaluate(&model, &data.0, &coding, watch));
        stop.store(true, Relaxed);
        Ok(json(&evaluation?))
    }
}

impl Engine {
    /// Runs `work` on the engine's threads. After Ctrl-C it is told to stop, and is not waited for.
    pub fn compute<T: Send + 'static>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(Arc<AtomicBool>) -> ocdl::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let ((sender, receiver), stop) = (mpsc::channel(), Arc::<AtomicBool>::default());
        let (engine, flag, call) = (self.inner.clone(), stop.clone(), log::call());
        std::thread::Builder::new()
            .spawn(move || drop(sender.send(engine.install(|| call.in_scope(|| work(flag))))))?;
        py.detach(move || {
            loop {
                match receiver.recv_timeout(CHECK_SIGNALS_EVERY) {
                    Ok(result) => return result.map_err(raised),
                    Err(RecvTimeoutError::Disconnected) => {
                        return Err(PyRuntimeError::new_err("a bug in ocdl ended this call"));
                    }
                    Err(RecvTimeoutError::Timeout) => Python::attach(|py| py.check_signals())
                        .inspect_err(|_| stop.store(true, Relaxed))?,
                }
            }
        })
    }
}

impl Drop for Engine {
    /// A forked child has none of its threads, and shares its descriptors with the parent.
    fn drop(&mut self) {
        if self.process != std::process::id() {
            std::mem::forget(self.inner.clone());
        }
    }
}

/// Makes a `call` that shows its progress to `watch`. That is given the share that is done, a line,
/// and any status as JSON, and returns whether to stop. What it or a signal raises is raised here.
fn watched<T: Send>(
    py: Python<'_>,
    watch: Option<&Py<PyAny>>,
    call: impl FnOnce(&mut dyn FnMut(&Progress) -> ControlFlow<()>) -> ocdl::Result<T> + Send,
) -> PyResult<T> {
    let look = |py: Python<'_>, progress: &Progress| {
        py.check_signals()?;
        let status =
            if let Progress::Training(status) = progress { Some(json(status)) } else { None };
        let arguments = (progress.share(), progress.to_string(), status);
        watch.map_or(Ok(false), |watch| watch.call1(py, arguments)?.is_truthy(py))
    };
    py.detach(|| {
        let (_call, mut interruption) = (log::call().entered(), None);
        let result = call(&mut |progress| match Python::attach(|py| look(py, progress)) {
            Ok(false) => ControlFlow::Continue(()),
            verdict => {
                interruption = verdict.err();
                ControlFlow::Break(())
            }
        });
        interruption.map_or_else(|| result.map_err(raised), Err)
    })
}

fn json(value: &impl serde::Serialize) -> String {
    serde_json::to_string(value).expect("it is plain data")
}

#[pyclass(frozen, module = "ocdl._native")]
pub struct Data(ocdl::Data);

#[pymethods]
impl Data {
    #[new]
    fn new(source: &str, reading: &str) -> PyResult<Self> {
        Self::read_as(ocdl::Data::at(location(source)?), reading)
    }

    fn location(&self) -> String {
        self.0.location().to_string()
    }
}

impl Data {
    fn read_as(mut data: ocdl::Data, reading: &str) -> PyResult<Self> {
        data.options = options(reading)?;
        Ok(Self(data))
    }
}

#[pyclass(frozen, module = "ocdl._native")]
pub struct DataWriter(Mutex<Option<ocdl::DataWriter>>);

#[pymethods]
impl DataWriter {
    #[new]
    fn new() -> PyResult<Self> {
        Ok(Self(Some(ocdl::DataWriter::new().map_err(raised)?).into()))
    }

    fn push(&self, py: Python<'_>, file: &[u8]) -> PyResult<()> {
        py.detach(|| {
            self.0
                .lock()
                .map_err(|_| spent())?
                .as_mut()
                .ok_or_else(spent)?
                .push(file)
                .map_err(raised)
        })
    }

    fn finish(&self, reading: &str) -> PyResult<Data> {
        let writer = self.0.lock().map_err(|_| spent())?.take().ok_or_else(spent)?;
        Data::read_as(writer.finish().map_err(raised)?, reading)
    }
}

fn spent() -> PyErr {
    PyValueError::new_err("the writer has finished")
}
