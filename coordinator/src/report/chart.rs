//! Small SVG charts.

use std::fmt::{self, Display};

const WIDTH: f64 = 440.0;
/// The plot area, within a height of 220.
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

/// A linear axis that begins and ends at round ticks.
struct Axis {
    step: f64,
    /// The first and the last tick, in steps.
    ends: (i64, i64),
}

impl Axis {
    fn around(values: impl IntoIterator<Item = f64>) -> Self {
        let finite = values.into_iter().filter(|value| value.is_finite());
        let range = finite.map(|v| (v, v)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let (low, high) = range.unwrap_or((0.0, 1.0));
        let span = (high - low).max(1e-3 * high.abs());
        let least = if span > 0.0 { span / 5.0 } else { 1.0 };
        let decade = 10f64.powf(least.log10().floor());
        let mut steps = [1.0, 2.0, 5.0].into_iter().map(|factor| factor * decade);
        let step = steps.find(|&step| step >= least).unwrap_or(10.0 * decade);
        let first = (low / step).floor() as i64;
        Self { step, ends: (first, ((high / step).ceil() as i64).max(first + 1)) }
    }

    fn y(&self, value: f64) -> f64 {
        place(value / self.step, (self.ends.0 as f64, self.ends.1 as f64), (BOTTOM, TOP))
    }

    /// Each with just the digits that tell it from the next.
    fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        let power = |value: f64| (value.log10() + 1e-9).floor() as i32;
        let largest = self.step * self.ends.0.abs().max(self.ends.1.abs()) as f64;
        let (first, last) = (power(largest), power(self.step));
        (self.ends.0..=self.ends.1).map(move |count| match count as f64 * self.step {
            0.0 => (0.0, "0".into()),
            tick if first < 6 && last > -6 => (tick, format!("{tick:.*}", (-last).max(0) as usize)),
            tick => (tick, format!("{tick:.*e}", (first - last) as usize)),
        })
    }

    /// Begins a picture of this `width`, with a grid, and the `name` of the other axis.
    fn frame(&self, f: &mut fmt::Formatter<'_>, width: f64, name: &str) -> fmt::Result {
        write!(f, "<svg viewBox=\"0 0 {width} 220\" role=\"img\">")?;
        write!(f, "<text x=\"{}\" y=\"214\">{name}</text>", (LEFT + width) / 2.0)?;
        let right = width - (WIDTH - RIGHT);
        for (y, text) in self.ticks().map(|(value, text)| (self.y(value), text)) {
            write!(f, "<line x1=\"{LEFT}\" x2=\"{right}\" y1=\"{y:.1}\" y2=\"{y:.1}\"/>")?;
            write!(f, "<text class=\"y\" x=\"{}\" y=\"{:.1}\">{text}</text>", LEFT - 6.0, y + 4.0)?;
        }
        Ok(())
    }
}

/// A line through `(samples, value)`. The axis of samples is logarithmic, but for a point at zero.
/// There must be a point.
pub(super) fn curve(points: &[(f64, f64)]) -> impl Display {
    let axis = Axis::around(points.iter().map(|point| point.1));
    let first = points.iter().map(|point| point.0).find(|&samples| samples > 0.0).unwrap_or(1.0);
    let (start, end) = (points[0].0, points[points.len() - 1].0);
    let range = ((first / if start == 0.0 { 2.0 } else { 1.2 }).ln(), (1.2 * end.max(1.0)).ln());
    let x = move |samples: f64| place(samples.ln().max(range.0), range, (LEFT, RIGHT));
    let factors: &[f64] = match end / first {
        1e3.. => &[1.0],
        4.0.. => &[1.0, 2.0, 5.0],
        _ => &[1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 6.0, 8.0],
    };
    fmt::from_fn(move |f| {
        axis.frame(f, WIDTH, "samples")?;
        let round = (0..16).flat_map(|power| factors.iter().map(move |k| k * 10f64.powi(power)));
        let inside = round.filter(|tick| (first / 1.2..=1.2 * end).contains(tick));
        let mut ticks: Vec<f64> = (start == 0.0).then_some(0.0).into_iter().chain(inside).collect();
        ticks.dedup_by(|next, last| x(*next) - x(*last) < 24.0);
        ticks.extend(ticks.is_empty().then_some(end));
        ticks.into_iter().try_for_each(|tick| label(f, x(tick), tick))?;
        let placed = || points.iter().map(|&(samples, value)| (x(samples), axis.y(value)));
        line(f, "", placed())?;
        placed()
            .try_for_each(|(x, y)| write!(f, "<circle r=\"2.5\" cx=\"{x:.1}\" cy=\"{y:.1}\"/>"))?;
        f.write_str("</svg>")
    })
}

/// A signal behind its reconstruction, twice as wide as other charts.
pub(super) fn signals(signal: &[f32], reconstruction: &[f32]) -> impl Display {
    let axis = Axis::around(signal.iter().chain(reconstruction).map(|&value| value.into()));
    let x = |index: f64| place(index, (0.0, signal.len() as f64), (LEFT, WIDTH + RIGHT));
    fmt::from_fn(move |f| {
        axis.frame(f, 2.0 * WIDTH, "position")?;
        let along = Axis::around([0.0, signal.len() as f64]);
        let mut ticks =
            along.ticks().map(|tick| tick.0).filter(|&tick| tick <= signal.len() as f64);
        ticks.try_for_each(|tick| label(f, x(tick), tick))?;
        for (class, values) in [("behind", signal), ("", reconstruction)] {
            let known = values.iter().enumerate().filter(|(_, value)| !value.is_nan());
            line(f, class, known.map(|(index, &value)| (x(index as f64), axis.y(value.into()))))?;
        }
        f.write_str("</svg>")
    })
}

/// A short signal.
pub(super) fn signal(values: &[f32]) -> impl Display {
    let axis = Axis::around(values.iter().map(|&value| value.into()));
    let x = |index: usize| place(index as f64, (0.0, values.len() as f64), (LEFT, RIGHT));
    fmt::from_fn(move |f| {
        axis.frame(f, WIDTH, &format!("{} values", values.len()))?;
        line(f, "", values.iter().enumerate().map(|(index, &v)| (x(index), axis.y(v.into()))))?;
        f.write_str("</svg>")
    })
}

/// The `channels` of a signal side by side, over those of others that lie `behind` it.
pub(super) fn overlay<'a>(
    channels: &'a [Vec<f32>],
    behind: &'a [Vec<Vec<f32>>],
    name: &'a str,
) -> impl Display + 'a {
    let axis =
        Axis::around(behind.iter().flatten().chain(channels).flatten().map(|&value| value.into()));
    fmt::from_fn(move |f| {
        axis.frame(f, WIDTH, name)?;
        for (class, signal) in behind.iter().map(|own| ("faint", &own[..])).chain([("", channels)])
        {
            for (channel, values) in signal.iter().enumerate() {
                let along =
                    |index: usize| channel as f64 + 0.95 * index as f64 / values.len() as f64;
                let x = |index| place(along(index), (0.0, signal.len() as f64), (LEFT, RIGHT));
                line(f, class, thinned(values).map(|(index, value)| (x(index), axis.y(value))))?;
            }
        }
        f.write_str("</svg>")
    })
}

/// A signal with a number at each of some places, twice as wide as other charts.
pub(super) fn marked<'a>(values: &'a [f32], marks: &'a [(usize, usize)]) -> impl Display + 'a {
    let axis = Axis::around(values.iter().map(|&value| value.into()));
    let x = |index: usize| place(index as f64, (0.0, values.len() as f64), (LEFT, WIDTH + RIGHT));
    fmt::from_fn(move |f| {
        axis.frame(f, 2.0 * WIDTH, &format!("{} values", values.len()))?;
        for &(index, number) in marks {
            write!(
                f,
                "<line class=\"mark\" x1=\"{0:.1}\" x2=\"{0:.1}\" y1=\"{TOP}\" y2=\"{BOTTOM}\"/>",
                x(index)
            )?;
            label(f, x(index), number as f64)?;
        }
        line(f, "thin", thinned(values).map(|(index, value)| (x(index), axis.y(value))))?;
        f.write_str("</svg>")
    })
}

/// A stroke for each of some positive amplitudes, on a logarithmic axis.
pub(super) fn rug(amplitudes: &[f32]) -> impl Display {
    let octaves = || amplitudes.iter().filter(|&&own| own > 0.0).map(|&own| f64::from(own).log2());
    let range = octaves().fold((-1.0, 1.0), |(low, high): (f64, f64), own| {
        (own.floor().min(low), own.ceil().max(high))
    });
    let x = move |octave: f64| place(octave, range, (LEFT, RIGHT));
    fmt::from_fn(move |f| {
        write!(f, "<svg viewBox=\"0 {} {WIDTH} 40\" role=\"img\"><path d=\"", BOTTOM - 20.0)?;
        octaves().try_for_each(|octave| write!(f, "M{:.1},{BOTTOM}v-16", x(octave)))?;
        f.write_str("\"/>")?;
        let ticks = (range.0 as i32..=range.1 as i32)
            .filter(|tick| tick % (1 + (range.1 - range.0) as i32 / 8) == 0);
        ticks.into_iter().try_for_each(|tick| label(f, x(tick.into()), 2f64.powi(tick)))?;
        f.write_str("</svg>")
    })
}

/// The known `values` with their places. Of a long signal, the extremes of each run stand for all.
fn thinned(values: &[f32]) -> impl Iterator<Item = (usize, f64)> {
    let run = values.len().div_ceil(WIDTH as usize * 2).max(1);
    values.chunks(run).enumerate().flat_map(move |(number, part)| {
        let known = || (number * run..).zip(part).filter(|own| !own.1.is_nan());
        let ends =
            [known().min_by(|a, b| a.1.total_cmp(b.1)), known().max_by(|a, b| a.1.total_cmp(b.1))];
        let mut ends: Vec<_> =
            ends.into_iter().flatten().map(|(index, &own)| (index, own.into())).collect();
        ends.sort_by_key(|own| own.0);
        ends.dedup();
        ends
    })
}

/// A bar for each share, in per cent.
pub(super) fn shares(shares: &[f64]) -> impl Display {
    let axis = Axis::around(shares.iter().map(|share| 100.0 * share).chain([0.0]));
    let width = (RIGHT - LEFT) / shares.len() as f64;
    let labelled = Axis::around([0.0, shares.len() as f64]).step.ceil() as usize;
    fmt::from_fn(move |f| {
        axis.frame(f, WIDTH, "filter, in reading order")?;
        for (index, share) in shares.iter().enumerate() {
            let (x, y) = (LEFT + index as f64 * width, axis.y(100.0 * share));
            let (bar, height) = (0.8 * width, BOTTOM - y);
            write!(
                f,
                "<rect x=\"{x:.2}\" y=\"{y:.1}\" width=\"{bar:.2}\" height=\"{height:.1}\"/>"
            )?;
            if index % labelled == 0 {
                label(f, x + bar / 2.0, index as f64)?;
            }
        }
        f.write_str("</svg>")
    })
}

fn line(
    f: &mut fmt::Formatter<'_>,
    class: &str,
    mut points: impl Iterator<Item = (f64, f64)>,
) -> fmt::Result {
    write!(f, "<polyline class=\"{class}\" points=\"")?;
    points.try_for_each(|(x, y)| write!(f, "{x:.1},{y:.1} "))?;
    f.write_str("\"/>")
}

fn label(f: &mut fmt::Formatter<'_>, x: f64, value: f64) -> fmt::Result {
    let text = if value < 1e5 { value.to_string() } else { format!("{value:e}") };
    write!(f, "<text x=\"{x:.1}\" y=\"{}\">{text}</text>", BOTTOM + 16.0)
}

fn place(value: f64, (low, high): (f64, f64), (from, to): (f64, f64)) -> f64 {
    from + (to - from) * (value - low) / (high - low)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_are_round_and_enclose_the_values() {
        let ticks = |values: &[f64]| {
            let axis = Axis::around(values.iter().copied());
            axis.ticks().map(|tick| tick.1).collect::<Vec<_>>().join(" ")
        };
        assert_eq!(ticks(&[2264.6, 2391.0]), "2250 2300 2350 2400");
        assert_eq!(ticks(&[0.417, 0.453]), "0.41 0.42 0.43 0.44 0.45 0.46");
        assert_eq!(ticks(&[-0.3, f64::NAN, 0.9]), "-0.5 0 0.5 1.0");
        assert_eq!(ticks(&[3.1e-9, 4.9e-9]), "3.0e-9 3.5e-9 4.0e-9 4.5e-9 5.0e-9");
        assert_eq!(ticks(&[0.0]), "0 1");
    }
}
