//! The rate that the times of values give.

use ocdl_settings::Rate;

use super::Dataset;

/// Times are even if their first so many steps foretell the last, but for a clock's drift of this
/// share.
const EVEN: (u64, f64) = (1024, 2e-5);
/// The µ of an older encoding is read as the replacement character.
const UNITS: [(f64, &str); 7] = [
    (1.0, "s sec secs second seconds"),
    (1e-3, "ms msec millis millisecond milliseconds"),
    (1e-6, "us µs μs \u{fffd}s usec micros microsecond microseconds"),
    (1e-9, "ns nsec nanos nanosecond nanoseconds"),
    (60.0, "min mins minute minutes"),
    (3600.0, "h hr hrs hour hours"),
    (86400.0, "day days"),
];

/// The seconds in the last unit of time that a `text` names, as "time (ms)" or "days since 1970"
/// do.
pub(crate) fn seconds_in(text: &str) -> Option<f64> {
    let unit = |word: &str| {
        let is_it = |names: &str| names.split(' ').any(|name| name == word);
        UNITS.iter().find(|(_, names)| is_it(names)).map(|&(seconds, _)| seconds)
    };
    let text = text.to_lowercase();
    let units = |text: &str| {
        text.rsplit(|own: char| !own.is_alphabetic() && own != '\u{fffd}').find_map(unit)
    };
    text.split_once(" since ").and_then(|(before, _)| units(before)).or_else(|| units(&text))
}

/// The rate of so many `steps` in so many `seconds`, which may be off by `doubt` seconds. Of all
/// that fit, it is the one which has fewest digits, as a rate or as a period.
pub(crate) fn rate_of(steps: u64, seconds: f64, doubt: f64) -> Option<Rate> {
    let (rate, share) = (steps as f64 / seconds, (doubt / seconds).clamp(1e-9, 0.01));
    let rounded = |number: f64, digits| format!("{number:.digits$e}").parse().unwrap_or(number);
    let mut simple =
        (0..10).flat_map(|digits| [rounded(rate, digits), rounded(rate.recip(), digits).recip()]);
    let found = simple.find(|own| (own / rate - 1.0).abs() <= share)?;
    // The inverse of a period may miss a round number by its last digit.
    Rate::new(
        Some(rounded(found, 8)).filter(|own| (own / found - 1.0).abs() < 1e-14).unwrap_or(found),
    )
}

/// What an array of times says.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Pace {
    Even(Rate),
    Uneven,
}

impl Pace {
    /// That of a vector of `times`, each of which counts so many `seconds`. Only its ends are read.
    pub fn of(times: &mut Dataset, seconds: f64) -> Option<Self> {
        let steps = times.form.values().checked_sub(1).filter(|&steps| steps > 0)?;
        let (first, last) =
            (times.numbers(0..1 + steps.min(EVEN.0))?, times.numbers(steps..steps + 1)?[0]);
        let (span, seen) = (last - first[0], (first.len() - 1) as f64);
        let step = (first[first.len() - 1] - first[0]) / seen;
        let off = |(index, time): (usize, &f64)| (time - first[0] - step * index as f64).abs();
        let precision =
            if times.form.element.size() < 8 { f32::EPSILON.into() } else { f64::EPSILON };
        let (jitter, rounding) =
            (first.iter().enumerate().map(off).fold(0.0, f64::max), precision * last.abs());
        let allowed = step / 2.0 + rounding + 2.0 * jitter * steps as f64 / seen + EVEN.1 * span;
        let is_even = jitter <= step + rounding && (span - step * steps as f64).abs() <= allowed;
        let rate = rate_of(steps, span * seconds, (jitter + rounding) * seconds);
        Some(rate.filter(|_| is_even).map_or(Self::Uneven, Self::Even))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rate_has_no_more_digits_than_the_times_show() {
        let rate = |steps, seconds, doubt| rate_of(steps, seconds, doubt).map(Rate::hertz);
        assert_eq!(rate(3599, 9.997, 1e-3), Some(360.0));
        assert_eq!(rate(100, 6000.0, 0.0), Some(1.0 / 60.0));
        assert_eq!(rate(390_625, 16.0, 0.0), Some(24_414.062_5));
        assert_eq!(rate(10, 0.0, 0.0), None);
        assert_eq!(
            ["time_since_day_start_ms", "days since 1970 0h", "times"].map(seconds_in),
            [Some(1e-3), Some(86400.0), None]
        );
    }
}
