//! The engine, and how a call stays open to Ctrl-C without the GIL.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use ocdl::{EngineOptions, Progress};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

use crate::log;
use crate::values::{json, options, raised};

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
pub fn watched<T: Send>(
    engine: &Bound<'_, Engine>,
    watch: Option<&Py<PyAny>>,
    call: impl FnOnce(&ocdl::Engine, &mut dyn FnMut(&Progress) -> ControlFlow<()>) -> ocdl::Result<T>
    + Send,
) -> PyResult<T> {
    let look = |py: Python<'_>, progress: &Progress| {
        py.check_signals()?;
        let status =
            if let Progress::Training(status) = progress { Some(json(status)) } else { None };
        let arguments = (progress.share(), progress.to_string(), status);
        watch.map_or(Ok(false), |watch| watch.call1(py, arguments)?.is_truthy(py))
    };
    let (py, engine, span) = (engine.py(), &engine.get().inner, log::call());
    py.detach(|| {
        let (_call, mut interruption) = (span.entered(), None);
        let result = call(engine, &mut |progress| match Python::attach(|py| look(py, progress)) {
            Ok(false) => ControlFlow::Continue(()),
            verdict => {
                interruption = verdict.err();
                ControlFlow::Break(())
            }
        });
        interruption.map_or_else(|| result.map_err(raised), Err)
    })
}

/// Runs `work` on the engine's threads. After Ctrl-C it is told to stop, and is not waited for.
pub fn compute<T: Send + 'static>(
    engine: &Bound<'_, Engine>,
    work: impl FnOnce(Arc<AtomicBool>) -> ocdl::Result<T> + Send + 'static,
) -> PyResult<T> {
    let ((sender, receiver), stop) = (mpsc::channel(), Arc::<AtomicBool>::default());
    let (py, engine, flag, call) =
        (engine.py(), engine.get().inner.clone(), stop.clone(), log::call());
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
