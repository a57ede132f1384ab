//! What a column of times says: the rate, and which rows are left out.

use ocdl_settings::Rate;

use crate::formats::dataset::rate_of;

/// A step is a whole number of the usual ones if it is within so much of that, or longer than so
/// many.
const NEAR: (f64, f64) = (0.3, 10.0);
/// Times that are rounded make at least this share of the steps differ.
const ROUNDED: f64 = 0.01;
/// Times that come in bursts stray by no more than so many steps.
const BURST: f64 = 4.0;
/// With its gaps, a recording is at most so many times as long as its table.
const MAX_STRETCH: u64 = 10;

#[derive(Debug, PartialEq)]
pub(super) struct Timing {
    /// It holds if the times are seconds.
    pub rate: Option<Rate>,
    /// The frame of each row, unless none is left out.
    pub frames: Option<Vec<u64>>,
}

/// Why times give no rate, and the row at which that shows.
#[derive(Debug, PartialEq)]
pub(super) enum Fault {
    GoesBack(usize),
    Uneven(usize),
}

impl Timing {
    /// There must be two `times` at least.
    pub fn of(times: &[f64]) -> Result<Self, Fault> {
        let steps: Vec<f64> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
        if let Some(step) = steps.iter().position(|&step| step < 0.0 || !step.is_finite()) {
            return Err(Fault::GoesBack(step + 1));
        }
        let mut sorted = steps.clone();
        sorted.sort_by(f64::total_cmp);
        let (usual, span) = (sorted[sorted.len() / 2], times[times.len() - 1] - times[0]);
        let whole = |step: f64| (step / usual).round();
        let odd = steps.iter().filter(|&&step| whole(step) != 1.0).count();

        let (mean, moving) =
            (span / steps.len() as f64, &sorted[sorted.partition_point(|&step| step == 0.0)..]);
        let stray = spread(times, 0.., mean);
        let tick = moving.get(moving.len() * 9 / 10).copied().unwrap_or(0.0);
        let is_straight = stray <= (2.0 * tick).max(BURST * mean);
        let is_rounded = odd as f64 > ROUNDED * steps.len() as f64 && stray <= 2.0 * usual;
        let is_multiple = |&step: &f64| {
            whole(step) >= 1.0
                && (step / usual > NEAR.1 || (step / usual - whole(step)).abs() < NEAR.0)
        };
        let has_gaps = odd > 0
            && !is_rounded
            && usual > 0.0
            && steps.iter().filter(|&&step| whole(step) != 1.0).all(is_multiple);
        let longest = Fault::Uneven(
            1 + steps.iter().position(|step| Some(step) == sorted.last()).unwrap_or(0),
        );
        if !has_gaps {
            let rate = rate_of(steps.len() as u64, span, stray);
            return if odd == 0 || is_straight {
                Ok(Self { rate, frames: None })
            } else {
                Err(longest)
            };
        }

        // The usual step may be rounded, and a long gap needs its true length.
        let single = steps.iter().filter(|&&step| whole(step) == 1.0);
        let exact = single.clone().sum::<f64>() / single.count() as f64;
        let advance = |frame: &mut u64, &step: &f64| {
            *frame = frame.saturating_add((step / exact).round().max(1.0) as u64);
            Some(*frame)
        };
        let frames: Vec<u64> = [0].into_iter().chain(steps.iter().scan(0, advance)).collect();
        let last = frames[steps.len()];
        let rate = rate_of(last, span, spread(times, frames.iter().copied(), span / last as f64));
        if last / MAX_STRETCH < times.len() as u64 {
            Ok(Self { rate, frames: Some(frames) })
        } else {
            Err(longest)
        }
    }
}

/// How far apart the errors of `times` lie, if those were a `step` for each of their `frames`.
fn spread(times: &[f64], frames: impl Iterator<Item = u64>, step: f64) -> f64 {
    let errors =
        times.iter().zip(frames).map(|(time, frame)| time - times[0] - frame as f64 * step);
    let (low, high) =
        errors.fold((0.0, 0.0), |(low, high), error| (error.min(low), error.max(high)));
    high - low
}

#[cfg(test)]
mod tests {
    use super::*;

    fn timing(
        frames: impl Iterator<Item = u64>,
        time: impl FnMut(f64) -> f64,
    ) -> Result<(f64, Option<Vec<u64>>), Fault> {
        let times: Vec<f64> = frames.map(|frame| frame as f64).map(time).collect();
        Timing::of(&times).map(|own| (own.rate.unwrap().hertz(), own.frames))
    }

    #[test]
    fn times_that_are_rounded_or_jitter_give_their_rate_and_no_gaps() {
        let mut rng = fastrand::Rng::with_seed(0);
        for (rate, digits) in
            [(360.0, 3), (80.0, 2), (256.0, 2), (250.0, 0), (44_100.0, 6), (0.1, 0)]
        {
            let scale = 10f64.powi(digits);
            let found = timing(0..50_000, |frame| (1.7e3 + frame / rate * scale).round() / scale);
            assert_eq!(found, Ok((rate, None)), "{rate}");
        }
        assert_eq!(timing(0..5000, |frame| (frame + 0.9 * rng.f64()) / 100.0), Ok((100.0, None)));
    }

    #[test]
    fn rows_that_are_left_out_keep_their_places() {
        let kept = || (0..9000).filter(|frame| *frame != 70 && !(2000..5000).contains(frame));
        let found = timing(kept(), |frame| (frame / 360.0 * 1e4).round() / 1e4);
        assert_eq!(found, Ok((360.0, Some(kept().collect()))));
    }

    #[test]
    fn times_that_go_back_or_change_their_pace_are_refused() {
        assert_eq!(timing(0..100, |frame| frame % 60.0), Err(Fault::GoesBack(60)));
        assert_eq!(timing(0..100, |frame| frame * frame), Err(Fault::Uneven(99)));
        assert_eq!(timing((0..100).chain(5000..5100), |frame| frame), Err(Fault::Uneven(100)));
    }
}
