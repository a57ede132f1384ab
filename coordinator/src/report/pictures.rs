//! The parts of the page that show what was learned, each with a line on how to read it.

use std::fmt::{self, Display};

use base64::prelude::{BASE64_STANDARD, Engine};
use ndarray::{Array3, s};
use ocdl_data::{dictionary_picture, encode_png};
use ocdl_math::Settling;

use super::{Snapshot, chart};
use crate::record::fit::{LambdaVerdict, ProbeFit};
use crate::record::ledger::Point;

/// So many filters' length of a signal is drawn.
const FILTERS_ALONG: usize = 8;

pub(super) fn filters(f: &mut fmt::Formatter<'_>, snapshot: &Snapshot) -> fmt::Result {
    let picture = png("The filters", dictionary_picture(&snapshot.dictionary));
    writeln!(f, "<h2>Filters</h2>{picture}{}", caption("Each is scaled to its own peak."))
}

pub(super) fn example(
    f: &mut fmt::Formatter<'_>,
    fit: &ProbeFit,
    snapshot: &Snapshot,
) -> fmt::Result {
    writeln!(f, "<h2>What the codes keep</h2>")?;
    let (rows, columns, channels) = fit.image.dim();
    let parts = [&fit.image, &fit.reconstruction];
    let which =
        if matches!((rows, channels), (_, 1) | (2.., 3)) { "" } else { ", in its first channel" };
    if rows == 1 {
        let len = columns.min(FILTERS_ALONG * snapshot.dictionary.shape().width().max(16));
        let [signal, reconstruction] = parts.map(|part| part.slice(s![0, ..len, 0]).to_vec());
        let text = format!("A piece of the data in grey{which}, and its reconstruction in blue.");
        writeln!(f, "{}{}", chart::signals(&signal, &reconstruction), caption(text))?;
    } else {
        let [image, reconstruction] = parts.map(|part| picture(part, &fit.image));
        let pair = (png("A region", image), png("Its reconstruction", reconstruction));
        let text = format!("A region of the data{which}, and on the right its reconstruction.");
        writeln!(f, "<div class=\"pair\">{}{}</div>{}", pair.0, pair.1, caption(text))?;
    }
    let lambda = snapshot.settings.model.coding.lambda;
    let (class, verdict) = match fit.verdict() {
        LambdaVerdict::TooLarge
            if snapshot.survey.as_ref().is_some_and(|found| found.noise_explains(lambda)) =>
        {
            ("", "reasonable, since the rest is about as much as the noise")
        }
        LambdaVerdict::TooLarge => {
            ("notice", "too large, or the data is mostly noise; try a smaller one")
        }
        LambdaVerdict::Reasonable => ("", "reasonable"),
        LambdaVerdict::TooSmall => ("notice", "too small for sparse codes; try a larger one"),
    };
    writeln!(
        f,
        "<p class=\"{class}\">Codes keep {:.0} % of the energy that the highpass leaves, with {:.1} \
         non-zeros for 100 values. So λ = {lambda} looks {verdict}.</p>",
        100.0 * (1.0 - fit.unexplained),
        100.0 * fit.nonzeros_per_value,
    )
}

pub(super) fn plots(f: &mut fmt::Formatter<'_>, snapshot: &Snapshot) -> fmt::Result {
    let curve = |initial: Option<f64>, value: fn(&Point) -> Option<f64>| {
        let later = snapshot.curve.iter().filter_map(|p| Some((p.samples as f64, value(p)?)));
        initial.map(|value| (0.0, value)).into_iter().chain(later).collect::<Vec<_>>()
    };
    let mut movements = curve(None, |point| point.movement);
    // Each point repeats the last measurement.
    movements.dedup_by_key(|point| point.1);
    let moved = "How far they moved while the samples doubled.";
    let settled = format!("Below {} they have settled.", Settling::THRESHOLD);
    let curves = [
        (
            "Training functional, relative to the zero code",
            curve(snapshot.initial.relative_functional, |point| point.relative_functional),
            "Always on the same few regions of the data. Lower is better, and 1 is no use at all.",
        ),
        (
            "Test functional",
            curve(snapshot.initial.test_functional, |point| point.test_functional),
            "The sum over the images of --test, as ocdl eval gives it. Lower is better.",
        ),
        ("Movement of the filters", movements, &format!("{moved} {settled}")),
    ];
    f.write_str("<div class=\"charts\">")?;
    for (title, points, meaning) in curves.iter().filter(|(_, points, _)| !points.is_empty()) {
        let (chart, meaning) = (chart::curve(points), caption(meaning));
        writeln!(f, "<section><h2>{title}</h2>{chart}{meaning}</section>")?;
    }
    if snapshot.usage.iter().any(|&share| share > 0.0) {
        let meaning =
            caption("Each filter's share of the energy of recent codes. One near zero is idle.");
        let chart = chart::shares(&snapshot.usage);
        writeln!(f, "<section><h2>Usage, %</h2>{chart}{meaning}</section>")?;
    }
    f.write_str("</div>\n")
}

/// A PNG of `values`, in which the range of `reference` runs from black to white.
pub(super) fn picture(values: &Array3<f32>, reference: &Array3<f32>) -> Vec<u8> {
    let shown = s![.., .., ..if values.dim().2 == 3 { 3usize } else { 1 }];
    let (low, high) = (reference.slice(shown))
        .fold((f32::MAX, f32::MIN), |(low, high), value| (value.min(low), value.max(high)));
    let scaled = values.slice(shown).mapv(|v| (v - low) / (high - low).max(f32::MIN_POSITIVE));
    encode_png(scaled.view())
}

pub(super) fn png(description: &str, file: Vec<u8>) -> String {
    let data = BASE64_STANDARD.encode(file);
    format!("<img alt=\"{description}\" src=\"data:image/png;base64,{data}\">")
}

pub(super) fn caption(text: impl Display) -> String {
    format!("<p class=\"caption\">{text}</p>")
}
