//! Logs, which go to standard error and share it with the progress bar.

use std::io::{self, IsTerminal, Write};
use std::sync::OnceLock;

use clap::ValueEnum;
use indicatif::{ProgressBar, ProgressDrawTarget};
use tracing::level_filters::LevelFilter;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{self, FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

static BAR: OnceLock<ProgressBar> = OnceLock::new();
static MAY_DRAW: OnceLock<bool> = OnceLock::new();

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

pub fn start(format: LogFormat, level: Option<LevelFilter>) {
    let level = level.unwrap_or(if format == LogFormat::Json {
        LevelFilter::DEBUG
    } else {
        LevelFilter::INFO
    });
    MAY_DRAW.get_or_init(|| {
        format == LogFormat::Text && level >= LevelFilter::INFO && io::stderr().is_terminal()
    });
    // Other crates log requests, which can carry credentials.
    let logs = tracing_subscriber::registry().with(Targets::new().with_target("ocdl", level));
    let layer = fmt::layer().with_ansi(false).with_writer(|| AboveBar).log_internal_errors(false);
    // A program that calls `main` may have a log already, which then takes the messages.
    let _ = match format {
        LogFormat::Text => logs.with(layer.event_format(Plain)).try_init(),
        LogFormat::Json => logs.with(layer.json().flatten_event(true)).try_init(),
    };
}

/// The process's one progress bar, if standard error is a terminal for people.
pub fn bar() -> Option<&'static ProgressBar> {
    let create = || ProgressBar::with_draw_target(None, ProgressDrawTarget::stderr());
    (MAY_DRAW.get() == Some(&true)).then(|| BAR.get_or_init(create))
}

struct AboveBar;

impl Write for AboveBar {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let write = || io::stderr().write_all(line).map(|()| line.len());
        BAR.get().map_or_else(write, |bar| bar.suspend(write))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The message, led by its level unless that is the usual one.
struct Plain;

impl<S: Subscriber + for<'a> LookupSpan<'a>, N: for<'a> FormatFields<'a> + 'static>
    FormatEvent<S, N> for Plain
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut writer: Writer<'_>,
        event: &Event<'_>,
    ) -> std::fmt::Result {
        writer.write_str(match *event.metadata().level() {
            Level::ERROR => "error: ",
            Level::WARN => "warning: ",
            Level::INFO => "",
            _ => "debug: ",
        })?;
        context.format_fields(writer.by_ref(), event)?;
        writeln!(writer)
    }
}
