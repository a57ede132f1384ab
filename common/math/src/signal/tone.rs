//! Following a steady tone in a signal, such as mains hum.
//!
//! A tone's amplitude and phase are followed by complex demodulation over some eight filters to each
//! side. That is slow beside an event, which so keeps its shape, and fast beside the drift of the mains.

use std::f64::consts::TAU;

use num_complex::Complex64;

use crate::quantile::median;

/// The blocks within which a value's weight falls by a factor of e, and those that it reaches.
const MEMORY: f64 = 8.0;
const REACH: usize = 24;
pub(super) const SHORTEST_BLOCK: usize = 32;
/// A block with more than this many times the median energy counts less.
const LOUD: f32 = 4.0;

fn block_len(frequency: f32, filter_width: usize) -> usize {
    filter_width.max(SHORTEST_BLOCK).max((0.5 / frequency) as usize)
}

/// How many values on each side decide a tone.
pub(super) fn reach(frequency: f32, filter_width: usize) -> usize {
    REACH * block_len(frequency, filter_width)
}

/// The tone of about this `frequency` in `line`. It goes on through missing values.
pub(super) fn tone(line: &[f32], frequency: f32, filter_width: usize) -> Vec<f32> {
    let len = block_len(frequency, filter_width);
    let turn = |at: usize| Complex64::cis(TAU * f64::from(frequency) * at as f64);
    let turns: Vec<_> = (0..len).map(turn).collect();

    // Each block's sum of the demodulated values, its number of them, and their mean energy.
    let measure = |(index, block): (usize, &[f32])| {
        let known = block.iter().zip(&turns).filter(|(value, _)| !value.is_nan());
        let (mut sum, mut count, mut energy) = (Complex64::ZERO, 0.0, 0.0);
        for (value, turn) in known.map(|(&value, turn)| (f64::from(value), turn)) {
            (sum, count, energy) = (sum + value * turn.conj(), count + 1.0, energy + value * value);
        }
        (sum * turn(index * len).conj(), count, (energy / count).sqrt() as f32)
    };
    let blocks: Vec<(Complex64, f64, f32)> = line.chunks(len).enumerate().map(measure).collect();
    let mut levels: Vec<f32> = blocks.iter().filter(|b| b.1 > 0.0).map(|b| b.2).collect();
    let loud = LOUD.sqrt() * median(&mut levels).unwrap_or(0.0);
    let trust = |level: f32| if level > loud { f64::from(loud / level).powi(4) } else { 1.0 };
    let weights = smoothed(blocks.iter().map(|b| (trust(b.2) * b.1).into()).collect());

    // The second pass takes up what the first lags behind a tone that drifts.
    let mut amplitudes = vec![Complex64::ZERO; blocks.len()];
    for _ in 0..2 {
        let misfits = blocks.iter().zip(&amplitudes).map(|(b, own)| trust(b.2) * (b.0 - b.1 * own));
        let steps = smoothed(misfits.collect()).into_iter().zip(&weights);
        for (own, (step, weight)) in amplitudes.iter_mut().zip(steps) {
            *own += step / weight.re.max(f64::MIN_POSITIVE);
        }
    }

    let mut tone = Vec::with_capacity(line.len());
    for (index, block) in line.chunks(len).enumerate() {
        let around = [index.saturating_sub(1), index, (index + 1).min(blocks.len() - 1)];
        let [before, own, after] = around.map(|at| 2.0 * amplitudes[at] * turn(index * len));
        tone.extend(turns[..block.len()].iter().enumerate().map(|(at, turn)| {
            let along = (at as f64 + 0.5) / len as f64 - 0.5;
            let slope = if along < 0.0 { own - before } else { after - own };
            ((own + along * slope) * turn).re as f32
        }));
    }
    tone
}

fn smoothed(mut values: Vec<Complex64>) -> Vec<Complex64> {
    let (pole, own) = ((-MEMORY.recip()).exp(), values.clone());
    let (mut ahead, mut behind) = (Complex64::ZERO, Complex64::ZERO);
    for (early, late) in (0..own.len()).zip((0..own.len()).rev()) {
        values[early] += ahead;
        values[late] += behind;
        (ahead, behind) = (pole * (ahead + own[early]), pole * (behind + own[late]));
    }
    values
}
