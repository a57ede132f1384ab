//! The library's log, which waits here until Python takes it. Its threads never need the GIL.
//!
//! A forked child inherits every lock as it was, without the thread that would release it. So each
//! process has its own here, and tracing-subscriber's registry, which has others, is not used.

use std::cell::RefCell;
use std::fmt::{Debug, Write};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, Once, OnceLock, PoisonError};

use pyo3::prelude::*;
use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Level, Metadata, Span, Subscriber};
use tracing_core::span::Current;

/// The target of the spans that [`call`] makes. No others are followed.
const CALL: &str = "call";

static MAILBOX: OnceLock<Box<Mailbox>> = OnceLock::new();
static THREADS: AtomicU64 = AtomicU64::new(1);

thread_local! {
    /// That of each span which this thread makes.
    static OWN: Id = Id::from_u64(THREADS.fetch_add(1, Relaxed));
    /// The spans that this thread is in.
    static ENTERED: RefCell<Vec<Id>> = const { RefCell::new(Vec::new()) };
}

/// The messages of one process. A forked child adds its own after those that it has inherited.
struct Mailbox {
    process: u32,
    messages: Mutex<Vec<Message>>,
    next: OnceLock<Box<Mailbox>>,
}

struct Message {
    /// Without one, any thread may take it.
    caller: Option<Id>,
    kind: &'static Metadata<'static>,
    text: String,
}

#[derive(Default)]
struct Collector {
    call: OnceLock<&'static Metadata<'static>>,
}

impl Subscriber for Collector {
    fn enabled(&self, kind: &Metadata<'_>) -> bool {
        let is_own = kind.target().starts_with("ocdl") && *kind.level() <= Level::INFO;
        if kind.is_span() { kind.target() == CALL } else { is_own }
    }

    fn new_span(&self, span: &Attributes<'_>) -> Id {
        self.call.get_or_init(|| span.metadata());
        OWN.with(Id::clone)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}

    fn enter(&self, span: &Id) {
        ENTERED.with_borrow_mut(|entered| entered.push(span.clone()));
    }

    fn exit(&self, _: &Id) {
        ENTERED.with_borrow_mut(Vec::pop);
    }

    fn current_span(&self) -> Current {
        caller()
            .zip(self.call.get())
            .map_or_else(Current::none, |(id, kind)| Current::new(id, kind))
    }

    fn event(&self, event: &Event<'_>) {
        let mut text = String::new();
        event.record(&mut |field: &Field, value: &dyn Debug| {
            if field.name() == "message" {
                write!(text, "{value:?}").expect("writing to a string cannot fail");
            }
        });
        messages().push(Message { caller: caller(), kind: event.metadata(), text });
    }
}

fn caller() -> Option<Id> {
    ENTERED.with_borrow(|entered| entered.last().cloned())
}

fn messages() -> MutexGuard<'static, Vec<Message>> {
    let (process, mut place) = (std::process::id(), &MAILBOX);
    let new = || Box::new(Mailbox { process, messages: Mutex::default(), next: OnceLock::new() });
    loop {
        let mailbox = place.get_or_init(new);
        if mailbox.process == process {
            return mailbox.messages.lock().unwrap_or_else(PoisonError::into_inner);
        }
        place = &mailbox.next;
    }
}

/// What is logged within this span is kept for the thread that made it. That must hold the GIL,
/// so that no fork comes between.
pub fn call() -> Span {
    static STARTED: Once = Once::new();
    // This is not done on import, since the command has a log of its own. If that has run in this
    // process, messages go there.
    STARTED.call_once(|| drop(tracing::subscriber::set_global_default(Collector::default())));
    // The first use in a process makes its mailbox.
    drop(messages());
    tracing::info_span!(target: CALL, "call")
}

/// Those for this thread, each with whether it is a warning, and with the name of its event.
#[pyfunction]
pub fn take_messages() -> Vec<(bool, &'static str, String)> {
    let own = OWN.with(Id::clone);
    let is_own = |message: &mut Message| message.caller.as_ref().is_none_or(|id| *id == own);
    let parts = |Message { kind, text, .. }| (*kind.level() <= Level::WARN, kind.name(), text);
    messages().extract_if(.., is_own).map(parts).collect()
}
