//! The library's log, which waits here until Python takes it. Its threads never need the GIL.

use std::fmt::{Debug, Write};
use std::sync::{Mutex, Once, PoisonError};
use std::thread::{self, ThreadId};

use pyo3::prelude::*;
use tracing::field::Field;
use tracing::span::{Attributes, Id};
use tracing::{Event, Level, Metadata, Span, Subscriber};
use tracing_subscriber::Layer;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::{Context, SubscriberExt};
use tracing_subscriber::registry::LookupSpan;

const CALL: &str = "call";

static MESSAGES: Mutex<Vec<Message>> = Mutex::new(Vec::new());

struct Message {
    /// Without one, any thread may take it.
    caller: Option<ThreadId>,
    kind: &'static Metadata<'static>,
    text: String,
}

struct Collector;

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for Collector {
    fn on_new_span(&self, _: &Attributes<'_>, id: &Id, context: Context<'_, S>) {
        if let Some(span) = context.span(id).filter(|span| span.name() == CALL) {
            span.extensions_mut().insert(thread::current().id());
        }
    }

    fn on_event(&self, event: &Event<'_>, context: Context<'_, S>) {
        let mut text = String::new();
        event.record(&mut |field: &Field, value: &dyn Debug| {
            if field.name() == "message" {
                write!(text, "{value:?}").expect("writing to a string cannot fail");
            }
        });
        let mut spans = context.event_scope(event).into_iter().flatten();
        let caller = spans.find_map(|span| span.extensions().get().copied());
        let message = Message { caller, kind: event.metadata(), text };
        MESSAGES.lock().unwrap_or_else(PoisonError::into_inner).push(message);
    }
}

/// What is logged within this span is kept for the thread that made it.
pub fn call() -> Span {
    start();
    tracing::info_span!(target: "ocdl", CALL)
}

/// This is not done on import, since the command has a log of its own.
fn start() {
    static STARTED: Once = Once::new();
    STARTED.call_once(|| {
        let own = Targets::new().with_target("ocdl", Level::INFO);
        // If the command has run in this process, messages go to its log.
        let _ = tracing::subscriber::set_global_default(
            tracing_subscriber::registry().with(own).with(Collector),
        );
    });
}

/// Those for this thread, each with whether it is a warning, and with the name of its event.
#[pyfunction]
pub fn take_messages() -> Vec<(bool, &'static str, String)> {
    let mut messages = MESSAGES.lock().unwrap_or_else(PoisonError::into_inner);
    let is_own =
        |message: &mut Message| message.caller.is_none_or(|id| id == thread::current().id());
    let parts = |Message { kind, text, .. }| (*kind.level() <= Level::WARN, kind.name(), text);
    messages.extract_if(.., is_own).map(parts).collect()
}
