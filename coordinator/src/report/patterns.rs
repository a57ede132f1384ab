//! The parts of the page that show patterns and their events.

use std::fmt;

use ndarray::{Array3, ArrayView1, Axis, concatenate, s};
use ocdl_math::{Event, Portrait};

use super::chart;
use super::pictures::{caption, picture, png};
use crate::record::fit::Marked;

/// Of a signal with more channels than this, the loudest are drawn.
const CURVES: usize = 2;
/// So many occurrences of a picture's pattern stand beside it.
const BESIDE: usize = 7;
/// A pattern with fewer events than this may be a coincidence.
const FEW: u64 = 5;

pub(super) fn gallery(f: &mut fmt::Formatter<'_>, portraits: &[Portrait]) -> fmt::Result {
    writeln!(f, "<h2>Patterns</h2>")?;
    let Some(first) = portraits.first() else {
        return writeln!(
            f,
            "<p class=\"notice\">No patterns were found: nothing recurs more clearly than it would in \
             noise. If the data have events, check that a filter is a little larger than one of them.</p>"
        );
    };
    let is_signal = first.pattern.dim().0 == 1;
    let shown = match is_signal {
        true => "in blue, over some of its occurrences in grey",
        false => "on the left, and some of its occurrences beside it",
    };
    let advice = "Trust one that they follow closely. If they fall into two groups, it holds two kinds, \
                  and if it is cut off at an edge, the filters are too small.";
    let each =
        format!("Each pattern is {shown}, scaled to one amplitude and without their neighbours.");
    writeln!(f, "{}<div class=\"charts\">", caption(format_args!("{each} {advice}")))?;
    for (index, portrait) in portraits.iter().enumerate() {
        let few = if portrait.count < FEW { ", which are few" } else { "" };
        writeln!(f, "<section><h3>Pattern {index}: {} events{few}</h3>", portrait.count)?;
        if is_signal { curves(f, portrait) } else { tiles(f, portrait) }?;
        amplitudes(f, &portrait.amplitudes)?;
        f.write_str("</section>\n")?;
    }
    f.write_str("</div>\n")
}

fn curves(
    f: &mut fmt::Formatter<'_>,
    Portrait { pattern, occurrences, .. }: &Portrait,
) -> fmt::Result {
    let channels = loudest(pattern, CURVES);
    let joined = |values: &Array3<f32>| {
        channels.iter().map(|&c| values.slice(s![0, .., c]).to_vec()).collect::<Vec<_>>()
    };
    let name = match (pattern.dim().1, pattern.dim().2) {
        (len, 1) => format!("{len} values"),
        (len, _) => format!("{len} values each of {}", names(&channels)),
    };
    let behind: Vec<Vec<Vec<f32>>> = occurrences.iter().map(joined).collect();
    write!(f, "{}", chart::overlay(&joined(pattern), &behind, &name))
}

fn tiles(
    f: &mut fmt::Formatter<'_>,
    Portrait { pattern, occurrences, .. }: &Portrait,
) -> fmt::Result {
    let (rows, _, channels) = pattern.dim();
    let gap = Array3::from_elem((rows, 1, channels), f32::MAX.sqrt());
    let others = occurrences.iter().take(BESIDE).flat_map(|own| [gap.view(), own.view()]);
    let all: Vec<_> = [pattern.view()].into_iter().chain(others).collect();
    let strip = concatenate(Axis(1), &all).expect("they have one height");
    let [strip, pattern] = [&strip, pattern].map(|own| shown(own, pattern));
    write!(
        f,
        "<div class=\"strip\">{}</div>",
        png("A pattern and its occurrences", picture(&strip, &pattern))
    )
}

fn amplitudes(f: &mut fmt::Formatter<'_>, amplitudes: &[f32]) -> fmt::Result {
    let mut sorted = amplitudes.to_vec();
    sorted.sort_by(f32::total_cmp);
    let Some(last) = sorted.len().checked_sub(1) else { return Ok(()) };
    let (low, high) = (sorted[last.div_ceil(10)], sorted[last - last.div_ceil(10)]);
    let text =
        format!("Most amplitudes lie between {:.2} and {:.2}.", low.min(high), low.max(high));
    write!(f, "{}{}", chart::rug(&sorted), caption(text))
}

pub(super) fn stretch(
    f: &mut fmt::Formatter<'_>,
    Marked { values, events }: &Marked,
) -> fmt::Result {
    writeln!(f, "<h2>Events in a part of the data</h2>")?;
    let (rows, columns, channels) = values.dim();
    let drawn = loudest(values, 1);
    if rows == 1 {
        let marks: Vec<_> = events.iter().map(|event| (event.column, event.pattern)).collect();
        write!(f, "{}", chart::marked(&values.slice(s![0, .., drawn[0]]).to_vec(), &marks))?;
    } else {
        let shown = shown(values, values);
        write!(f, "<div class=\"marked\">{}", png("A part of the data", picture(&shown, &shown)))?;
        for Event { pattern, row, column, .. } in events {
            let place = |at: usize, len: usize| 100.0 * (at as f64 + 0.5) / len as f64;
            write!(
                f,
                "<b style=\"top:{:.2}%;left:{:.2}%\">{pattern}</b>",
                place(*row, rows),
                place(*column, columns)
            )?;
        }
        f.write_str("</div>")?;
    }
    let is_whole = channels == 1 || channels == 3 && rows > 1;
    let which = if is_whole { String::new() } else { format!(" It shows {}.", names(&drawn)) };
    writeln!(
        f,
        "{}",
        caption(format_args!(
            "The number of its pattern stands at the centre of each event.{which}"
        ))
    )
}

/// The channels of a picture that are drawn: all of a colour one, or the loudest of its `model`.
fn shown(values: &Array3<f32>, model: &Array3<f32>) -> Array3<f32> {
    if values.dim().2 == 3 { values.clone() } else { values.select(Axis(2), &loudest(model, 1)) }
}

/// The `count` channels of `values` that vary most, in their order.
fn loudest(values: &Array3<f32>, count: usize) -> Vec<usize> {
    let variance = |channel: usize| {
        let known: Vec<f32> =
            values.slice(s![.., .., channel]).iter().copied().filter(|own| !own.is_nan()).collect();
        if known.is_empty() { 0.0 } else { ArrayView1::from(&known).var(0.0) }
    };
    let mut channels: Vec<_> =
        (0..values.dim().2).map(|channel| (variance(channel), channel)).collect();
    channels.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut channels: Vec<_> = channels.iter().take(count).map(|own| own.1).collect();
    channels.sort_unstable();
    channels
}

fn names(channels: &[usize]) -> String {
    let numbers: Vec<_> = channels.iter().map(usize::to_string).collect();
    format!(
        "{} {}",
        if channels.len() == 1 { "channel" } else { "channels" },
        numbers.join(" and ")
    )
}
