//! Showing progress: a bar on a terminal, and a log line now and then elsewhere.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use super::{logging, signals};
use crate::{Progress, Status, Watch};

const BAR_STEPS: u64 = 1000;
const BAR_COLUMNS: usize = 20;
const FIRST_LINE_AFTER: Duration = Duration::from_secs(1);
const LINE_EVERY: Duration = Duration::from_secs(10);

/// Shows the progress of one call, and stops it after a signal.
pub struct Meter {
    next_line: Instant,
    is_drawn: bool,
}

impl Meter {
    pub fn new() -> Self {
        Self { next_line: Instant::now() + FIRST_LINE_AFTER, is_drawn: false }
    }

    fn draw(&mut self, bar: &ProgressBar, share: f64, line: &str) {
        if !std::mem::replace(&mut self.is_drawn, true) {
            let template = format!("{{bar:{BAR_COLUMNS}}} {{wide_msg}}");
            bar.set_style(ProgressStyle::with_template(&template).expect("a valid template"));
            bar.set_length(BAR_STEPS);
            bar.reset();
        }
        let columns =
            terminal_size::terminal_size_of(std::io::stderr()).map_or(80, |size| size.0.0);
        bar.set_position((share * BAR_STEPS as f64) as u64);
        bar.set_message(
            fitted(line, usize::from(columns).saturating_sub(BAR_COLUMNS + 1)).to_owned(),
        );
    }
}

impl Watch for Meter {
    fn look(&mut self, progress: &Progress) -> ControlFlow<()> {
        match (progress.share(), logging::bar()) {
            (Some(share), Some(bar)) => self.draw(bar, share, &progress.to_string()),
            (Some(_), None) if Instant::now() >= self.next_line => {
                tracing::info!("{progress}");
                self.next_line = Instant::now() + LINE_EVERY;
            }
            _ => {}
        }
        if signals::received().is_some() {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        logging::bar().filter(|_| self.is_drawn).inspect(|bar| bar.finish_and_clear());
    }
}

/// As many whole parts of `line` as fit in `columns`.
fn fitted(line: &str, columns: usize) -> &str {
    let ends = line.match_indices(", ").map(|(end, _)| end).chain([line.len()]);
    &line[..ends.take_while(|&end| end <= columns).last().unwrap_or(0)]
}

/// One line on how a run is going.
pub fn summary(status: &Status) -> Progress {
    Progress::Training(status.clone().into())
}

/// A few words on whether more samples would help.
pub fn settling(status: &Status) -> String {
    match (status.settled_at, status.movement) {
        (Some(samples), _) => format!("settled after {samples} samples, so more gain little"),
        (None, Some(_)) => "not settled, so more samples may help".into(),
        (None, None) => "too early to tell whether it has settled".into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_is_cut_between_its_parts() {
        let line = "12/400 samples, 97.4/s, functional 56.123";
        let cuts = [80, line.len() - 1, 14, 13].map(|columns| fitted(line, columns));
        assert_eq!(cuts, [line, "12/400 samples, 97.4/s", "12/400 samples", ""]);
    }
}
