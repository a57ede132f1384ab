//! Small SVG charts.

use std::fmt::{self, Display};

/// The plot area within a 440 × 220 picture.
const LEFT: f64 = 56.0;
const RIGHT: f64 = 425.0;
const TOP: f64 = 10.0;
const BOTTOM: f64 = 180.0;

/// A value to four significant digits.
pub(super) fn number(value: f64) -> String {
    match value.abs() {
        0.0 => "0".into(),
        size @ 1e-3..1e6 => format!("{value:.*}", (3.0 - size.log10().floor()).max(0.0) as usize),
        _ => format!("{value:.2e}"),
    }
}

/// Replaces each value by the mean of the `span` points that end there.
pub(super) fn running_mean(points: &[(f64, f64)], span: usize) -> Vec<(f64, f64)> {
    let mean = |recent: &[(f64, f64)]| {
        recent.iter().map(|point| point.1).sum::<f64>() / recent.len() as f64
    };
    (0..points.len())
        .map(|end| (points[end].0, mean(&points[(end + 1).saturating_sub(span)..=end])))
        .collect()
}

/// A line through `(samples, value)`, with samples on a logarithmic axis. There must be a point.
pub(super) fn curve(points: &[(f64, f64)]) -> impl Display {
    let (first, last) = (points[0].0, points[points.len() - 1].0);
    let low = points.iter().map(|point| point.1).fold(f64::INFINITY, f64::min);
    let high = points.iter().map(|point| point.1).fold(f64::NEG_INFINITY, f64::max);
    let x = move |samples: f64| place(samples.ln(), (first.ln(), last.ln()), (LEFT, RIGHT));
    let y = move |value: f64| place(value, (low, high), (BOTTOM, TOP));
    fmt::from_fn(move |f| {
        frame(f, (low, high), "samples")?;
        let decades = (0..16).map(|power| 10f64.powi(power));
        let between =
            decades.filter(|&tick| x(tick) > LEFT + 40.0 && x(tick) < RIGHT - 40.0 && first < last);
        [first, last].into_iter().chain(between).try_for_each(|tick| label(f, x(tick), tick))?;
        f.write_str("<polyline points=\"")?;
        points
            .iter()
            .try_for_each(|&(samples, value)| write!(f, "{:.1},{:.1} ", x(samples), y(value)))?;
        let (end_x, end_y) = (x(last), y(points[points.len() - 1].1));
        write!(f, "\"/><circle r=\"3\" cx=\"{end_x:.1}\" cy=\"{end_y:.1}\"/></svg>")
    })
}

/// A bar for each share, in per cent.
pub(super) fn shares(shares: &[f64]) -> impl Display {
    let high = shares.iter().copied().fold(1e-9, f64::max);
    let width = (RIGHT - LEFT) / shares.len() as f64;
    fmt::from_fn(move |f| {
        frame(f, (0.0, 100.0 * high), "filter, in reading order")?;
        for (index, share) in shares.iter().enumerate() {
            let (x, height) = (LEFT + index as f64 * width, share / high * (BOTTOM - TOP));
            write!(
                f,
                "<rect x=\"{x:.2}\" y=\"{:.1}\" width=\"{:.2}\" height=\"{height:.1}\"/>",
                BOTTOM - height,
                0.8 * width
            )?;
            if index % shares.len().div_ceil(8) == 0 {
                label(f, x + 0.4 * width, index as f64)?;
            }
        }
        f.write_str("</svg>")
    })
}

fn frame(f: &mut fmt::Formatter<'_>, (low, high): (f64, f64), axis: &str) -> fmt::Result {
    write!(f, "<svg viewBox=\"0 0 440 220\" role=\"img\"><text x=\"240\" y=\"214\">{axis}</text>")?;
    for share in [0.0, 0.5, 1.0] {
        let (y, value) = (BOTTOM + share * (TOP - BOTTOM), number(low + share * (high - low)));
        write!(f, "<line x1=\"{LEFT}\" x2=\"{RIGHT}\" y1=\"{y}\" y2=\"{y}\"/>")?;
        write!(f, "<text class=\"y\" x=\"{}\" y=\"{}\">{value}</text>", LEFT - 6.0, y + 4.0)?;
    }
    Ok(())
}

fn label(f: &mut fmt::Formatter<'_>, x: f64, value: f64) -> fmt::Result {
    write!(f, "<text x=\"{x:.1}\" y=\"{}\">{value}</text>", BOTTOM + 16.0)
}

fn place(value: f64, (low, high): (f64, f64), (from, to): (f64, f64)) -> f64 {
    from + (to - from) * if high > low { (value - low) / (high - low) } else { 0.5 }
}
