//! The library's log, which waits here until Python takes it. Its threads never need the GIL.

use std::fmt::{Debug, Write};
use std::sync::{Mutex, Once, PoisonError};

use pyo3::prelude::*;
use tracing::field::Field;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::Layer;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::{Context, SubscriberExt};

/// Each with whether it is a warning.
static MESSAGES: Mutex<Vec<(bool, String)>> = Mutex::new(Vec::new());

struct Collector;

impl<S: Subscriber> Layer<S> for Collector {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut text = String::new();
        event.record(&mut |field: &Field, value: &dyn Debug| {
            if field.name() == "message" {
                write!(text, "{value:?}").expect("writing to a string cannot fail");
            }
        });
        let is_warning = *event.metadata().level() <= Level::WARN;
        MESSAGES.lock().unwrap_or_else(PoisonError::into_inner).push((is_warning, text));
    }
}

/// This is not done on import, since the command has a log of its own.
pub fn start() {
    static STARTED: Once = Once::new();
    STARTED.call_once(|| {
        let own = Targets::new().with_target("ocdl", Level::INFO);
        // If the command has run in this process, messages go to its log.
        let _ = tracing::subscriber::set_global_default(
            tracing_subscriber::registry().with(own).with(Collector),
        );
    });
}

#[pyfunction]
pub fn take_messages() -> Vec<(bool, String)> {
    std::mem::take(&mut MESSAGES.lock().unwrap_or_else(PoisonError::into_inner))
}
