//! One self-contained page about a run: `report.html`, and the coordinator's live page.
//!
//! The page has no scripts, and its policy forbids them. All text goes through [`Text`].

mod chart;
mod factors;
mod outliers;
mod patterns;
mod pictures;
mod survey;

use std::fmt::{self, Display, Write};

use ocdl_data::{Note, Printable};
use ocdl_math::{Dictionary, Patterns, Portrait, Settling};
use ocdl_proto::Status;
use ocdl_proto::v1::Member;
use ocdl_settings::{RunSettings, Summary};

use crate::record::checkpoint::Checkpoint;
use crate::record::fit::{Glimpse, Marked};
use crate::record::learning::Learning;
use crate::record::ledger::{Point, Scores, Warning};
use crate::record::outliers::OutlierRecord;

const SKIPS_SHOWN: usize = 200;
const WORKERS_SHOWN: usize = 200;

/// Where the page is shown.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Page {
    File,
    Live,
}

/// What the page shows of a run's state.
pub(crate) struct Snapshot {
    /// The part of the status that the state decides.
    pub status: Status,
    settings: RunSettings,
    pub dictionary: Dictionary,
    pub usage: Vec<f64>,
    pub patterns: Option<(Patterns, Vec<Portrait>)>,
    initial: Scores,
    curve: Vec<Point>,
    warnings: Vec<(Note, Warning)>,
    concerns: Vec<String>,
    outliers: OutlierRecord,
    survey: Option<Summary>,
    skipped: Vec<(String, String)>,
}

impl Snapshot {
    pub fn of(Checkpoint { header, learning }: &Checkpoint) -> Self {
        let ledger = &header.ledger;
        let status = Status {
            samples: ledger.samples,
            steps: ledger.steps,
            batch: ledger.batch,
            skipped: ledger.skipped.len() as u64,
            skipped_samples: ledger.skipped_samples,
            seconds: ledger.seconds,
            functional: ledger.functional(),
            test_functional: ledger.last_test().and_then(|point| point.test_functional),
            movement: learning.movement(),
            settled_at: learning.settled_at(),
            version: ocdl_proto::VERSION.into(),
            ..Status::default()
        };
        let skipped = ledger.skipped.iter().take(SKIPS_SHOWN);
        Self {
            status,
            settings: header.settings.clone(),
            dictionary: learning.dictionary().clone(),
            usage: learning.usage(),
            patterns: match learning {
                Learning::Patterns(trainer) => {
                    Some((trainer.patterns().clone(), trainer.portraits()))
                }
                Learning::Filters(..) => None,
            },
            initial: ledger.initial,
            curve: ledger.curve.clone(),
            warnings: ledger.warnings.clone().into_iter().collect(),
            concerns: ledger.concerns.values().cloned().collect(),
            outliers: ledger.outliers.clone(),
            survey: ledger.survey.clone(),
            skipped: skipped.map(|(key, reason)| (key.clone(), reason.clone())).collect(),
        }
    }
}

/// Displays a value as HTML text.
struct Text<T>(T);

impl<T: Display> Display for Text<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Printable(&self.0).to_string().chars().try_for_each(|c| match c {
            '&' | '<' | '>' | '"' | '\'' => write!(f, "&#{};", u32::from(c)),
            _ => f.write_char(c),
        })
    }
}

pub(crate) fn render(
    snapshot: &Snapshot,
    status: &Status,
    glimpse: Option<&Glimpse>,
    page: Page,
) -> String {
    fmt::from_fn(|f| {
        let refresh = if page == Page::Live && status.state == "training" { "<meta http-equiv=\"refresh\" content=\"2\">" } else { "" };
        let is_waiting = !refresh.is_empty() && status.workers == 0;
        let state = Text(if is_waiting { "waiting" } else { &status.state });
        let (shape, [height, width]) = (snapshot.dictionary.shape(), snapshot.settings.filters.size);
        let title = match &snapshot.patterns {
            Some(_) => format!("Patterns of {height}x{width}"),
            None => format!("{shape} dictionary"),
        };
        write!(
            f,
            "<!doctype html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">{refresh}\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">\n\
             <title>ocdl: {state}</title><style>\n{}</style></head><body>\n\
             <h1>{title} <span class=\"state {state}\">{state}</span></h1>\n\
             <progress max=\"{}\" value=\"{}\"></progress>\n",
            include_str!("style.css"),
            status.total_samples,
            if status.state == "finished" { status.total_samples } else { status.samples },
        )?;
        if let Some(failure) = &status.failure {
            notice(f, format!("The run ended early: {failure}"))?;
        }
        if is_waiting {
            writeln!(f, "<p class=\"notice\">Waiting for workers: start some with <code>ocdl worker</code>.</p>")?;
        }
        figures(f, status, page)?;
        settling(f, status)?;
        for (note, Warning { samples, example }) in &snapshot.warnings {
            notice(f, format!("{samples} samples, such as {example}: {note}"))?;
        }
        for text in snapshot.concerns.iter().chain(&snapshot.outliers.of_gross_ones()) {
            notice(f, format!("Note that {text}"))?;
        }
        if let Some(failure) = &status.last_failure {
            notice(f, format!("The last retry followed a failure {failure}"))?;
        }
        match &snapshot.patterns {
            Some((_, portraits)) => patterns::gallery(f, portraits)?,
            None => pictures::filters(f, snapshot)?,
        }
        let rank = snapshot.settings.filters.rank.filter(|_| shape.channels() > 1);
        match (rank, &snapshot.patterns) {
            (Some(rank), None) => factors::section(f, &snapshot.dictionary, rank, "Filter")?,
            (Some(rank), Some((own, _))) if !own.is_empty() => {
                factors::section(f, own.dictionary(), rank, "Pattern")?;
            }
            _ => {}
        }
        match glimpse {
            Some(Glimpse::Fit(fit)) => pictures::example(f, fit, snapshot)?,
            Some(Glimpse::Events(marked)) => patterns::stretch(f, marked)?,
            None => {}
        }
        pictures::plots(f, snapshot)?;
        survey::section(f, snapshot)?;
        outliers::section(f, snapshot)?;
        if page == Page::Live && status.workers > 0 {
            workers(f, status)?;
        }
        let scales = snapshot.settings.model.channel_scales.iter().filter(|_| snapshot.survey.is_none()).map(|scales| {
            let numbers: Vec<_> = scales.values().iter().map(|&one| chart::number(one.into())).collect();
            ("channel scales".into(), numbers.join(", "))
        });
        // Python's names come quoted, as they stand in sentences.
        let settings = snapshot.settings.listed().into_iter();
        let settings = settings.map(|(name, value)| (name.replace('`', ""), value));
        table(f, "Settings", settings.chain(scales).collect())?;
        if status.skipped > 0 {
            table(f, "Skipped files", snapshot.skipped.clone())?;
        }
        if status.skipped > SKIPS_SHOWN as u64 {
            writeln!(f, "<p>These are the first {SKIPS_SHOWN}; skipped.jsonl lists all.</p>")?;
        }
        writeln!(f, "</body></html>")
    })
    .to_string()
}

/// A page with the part of a report that shows some patterns and their events.
pub fn patterns_page(portraits: &[Portrait], marked: &Marked) -> String {
    let parts = fmt::from_fn(|f| {
        patterns::gallery(f, portraits).and_then(|()| patterns::stretch(f, marked))
    });
    let style = include_str!("style.css");
    format!(
        "<!doctype html>\n<html lang=\"en\"><head><meta charset=\"utf-8\"><title>ocdl: patterns</title>\n\
         <style>\n{style}</style></head><body>\n{parts}</body></html>\n"
    )
}

fn figures(f: &mut fmt::Formatter<'_>, status: &Status, page: Page) -> fmt::Result {
    let live = page == Page::Live;
    let overall = status.samples as f64 / status.seconds.max(1e-9);
    let rate = if live { status.samples_per_second } else { overall };
    let figures = [
        ("samples", Some(format!("{} of {}", status.samples, status.total_samples))),
        ("elapsed", Some(duration(status.seconds))),
        ("time left", status.seconds_left.filter(|_| live).map(duration)),
        ("samples per second", Some(format!("{rate:.1}"))),
        ("workers (threads)", live.then(|| format!("{} ({})", status.workers, status.threads))),
        ("retries", Some(status.retries.to_string())),
        ("skipped files", Some(status.skipped.to_string())),
        ("test functional", status.test_functional.map(chart::number)),
    ];
    f.write_str("<dl>")?;
    for (name, value) in figures.iter().filter_map(|(name, value)| Some((name, value.as_ref()?))) {
        write!(f, "<div><dt>{name}</dt><dd>{value}</dd></div>")?;
    }
    f.write_str("</dl>\n")
}

fn settling(f: &mut fmt::Formatter<'_>, status: &Status) -> fmt::Result {
    match (status.settled_at, status.movement) {
        (Some(samples), _) => {
            writeln!(f, "<p>The dictionary settled after {samples} samples: more gain little.</p>")
        }
        (None, Some(movement)) => writeln!(
            f,
            "<p>The dictionary has not settled, so more samples may help. Its filters moved by \
             {movement:.3} while the samples last doubled, and settled ones move by under {}.</p>",
            Settling::THRESHOLD
        ),
        (None, None) => {
            writeln!(f, "<p>It is too early to tell whether the dictionary has settled.</p>")
        }
    }
}

fn notice(f: &mut fmt::Formatter<'_>, text: impl Display) -> fmt::Result {
    writeln!(f, "<p class=\"notice\">{}.</p>", Text(text))
}

fn workers(f: &mut fmt::Formatter<'_>, status: &Status) -> fmt::Result {
    let row = |Member { name, threads, samples, .. }: &Member| {
        (name.clone(), format!("{threads} threads, {samples} samples coded"))
    };
    table(f, "Workers", status.members.iter().take(WORKERS_SHOWN).map(row).collect())?;
    if status.members.len() > WORKERS_SHOWN {
        writeln!(f, "<p>These are the first {WORKERS_SHOWN}; ocdl status lists all.</p>")?;
    }
    Ok(())
}

fn table(f: &mut fmt::Formatter<'_>, title: &str, rows: Vec<(String, String)>) -> fmt::Result {
    writeln!(f, "<h2>{title}</h2><table>")?;
    for (name, value) in rows {
        writeln!(f, "<tr><th>{}</th><td>{}</td></tr>", Text(name), Text(value))?;
    }
    writeln!(f, "</table>")
}

fn duration(seconds: f64) -> String {
    match seconds as u64 {
        ..60 => format!("{seconds:.1} s"),
        whole @ ..3600 => format!("{} min {} s", whole / 60, whole % 60),
        whole => format!("{} h {} min", whole / 3600, whole % 3600 / 60),
    }
}
