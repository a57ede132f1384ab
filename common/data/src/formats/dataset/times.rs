//! The rate that the times of values give.

use ocdl_settings::Rate;

const UNITS: [(f64, &str); 7] = [
    (1.0, "s sec secs second seconds"),
    (1e-3, "ms msec millis millisecond milliseconds"),
    (1e-6, "us µs μs usec micros microsecond microseconds"),
    (1e-9, "ns nsec nanos nanosecond nanoseconds"),
    (60.0, "min mins minute minutes"),
    (3600.0, "h hr hrs hour hours"),
    (86400.0, "day days"),
];

/// The seconds in the first unit of time that a `text` names, as "time (ms)" or "days since 1970" do.
pub(crate) fn seconds_in(text: &str) -> Option<f64> {
    let unit = |word: &str| {
        let is_it = |names: &str| names.split(' ').any(|name| name == word);
        UNITS.iter().find(|(_, names)| is_it(names)).map(|&(seconds, _)| seconds)
    };
    text.to_lowercase().split(|own: char| !own.is_alphabetic()).find_map(unit)
}

/// The rate of so many `steps` in so many `seconds`, which may be off by `doubt` seconds. Of all that fit,
/// it is the one which has fewest digits, as a rate or as a period.
pub(crate) fn rate_of(steps: u64, seconds: f64, doubt: f64) -> Option<Rate> {
    let (rate, share) = (steps as f64 / seconds, (doubt / seconds).clamp(1e-9, 0.01));
    let rounded = |number: f64, digits| format!("{number:.digits$e}").parse().unwrap_or(number);
    let mut simple =
        (0..10).flat_map(|digits| [rounded(rate, digits), rounded(rate.recip(), digits).recip()]);
    Rate::new(simple.find(|own| (own / rate - 1.0).abs() <= share)?)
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
            ["Time [ms]", "days since 1970", "times"].map(seconds_in),
            [Some(1e-3), Some(86400.0), None]
        );
    }
}
