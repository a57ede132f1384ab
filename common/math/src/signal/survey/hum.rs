//! Finding hum: narrow lines in the spectrum, which are there between the events too.

use std::f64::consts::PI;

use num_complex::Complex32;
use rayon::prelude::*;
use realfft::RealFftPlanner;

use crate::dictionary::dot;
use crate::quantile::{median, quantile};
use crate::signal::tone::{SHORTEST_BLOCK, tone};

/// The most tones that are taken out, and the most peaks of the spectrum that are tried.
const MOST_TONES: usize = 16;
const MOST_PEAKS: usize = 32;
/// The highpass takes out what is slower than a period of so many filters.
const LONGEST_PERIOD: f64 = 16.0;
/// A peak stands so many times above the median of the bins around it, and far more if few spectra
/// have been averaged.
const PEAK: f32 = 3.0;
const BY_CHANCE: f32 = 20.0;
const BINS_AROUND: usize = 24;
/// It is so narrow that the power is down to this share some bins away, or where the mains may drift to.
/// The pace of a heart is never that steady.
const NARROW: f32 = 0.02;
const BINS_ASIDE: usize = 3;
const DRIFT: f32 = 0.004;
/// A tone matters if a filter sees so many times the median size of the rest in it, which is that rest's
/// standard deviation, in this share of the stretches.
const STANDING_OUT: f32 = 1.5;
const WIDESPREAD: f32 = 0.2;
/// In the quietest of so many parts of a stretch, the rest cancels at most this share of hum. Once
/// some lines have proved to be those of events, others are held to the second share.
const QUIET_ONE_IN: usize = 3;
const CANCELLED: [f32; 2] = [0.3, 0.1];
/// A frequency is known to this share of a bin.
const PRECISION: f32 = 0.25;
/// The tones are the signal itself if they leave under this share of the energy in half of the stretches,
/// and no events. Those are a few blocks with so many times the energy of quiet ones, and over the last
/// share of the tones'.
const LITTLE_ELSE: f64 = 0.1;
const FEW_EVENTS: usize = 3;
const EVENT: (f64, f64) = (5.0, 1e-6);

/// The frequencies of the hum in these highpassed `stretches`, with the strongest first.
pub(super) fn find(mut stretches: Vec<Vec<f32>>, filter_width: usize) -> Vec<f32> {
    stretches.retain(|line| line.len() >= 4 * filter_width.max(SHORTEST_BLOCK));
    let Some(longest) = stretches.iter().map(Vec::len).max() else { return Vec::new() };
    let (mut peaks, mut found) = (peaks(&stretches, longest, filter_width), Vec::new());
    let (mut rests, mut has_pace) = (stretches.clone(), false);
    // Harmonics keep step, and so cancel each other in places. They are judged together.
    while let Some(&strongest) = peaks.first() {
        let family: Vec<_> = peaks
            .extract_if(.., |own| is_harmonic(*own, strongest, PRECISION / longest as f32))
            .collect();
        let (family, without) = take_out(&rests, &family, filter_width);
        let share = |(line, rest): (&Vec<f32>, &Vec<f32>)| {
            let tones: Vec<f32> = line.iter().zip(rest).map(|(value, rest)| value - rest).collect();
            cancelled(&tones, rest, filter_width)
        };
        if family.is_empty() || found.len() + family.len() > MOST_TONES {
            continue;
        } else if typical(rests.iter().zip(&without).map(share)) < CANCELLED[usize::from(has_pace)]
        {
            found.extend(family);
            rests = without;
        } else {
            has_pace = true;
        }
    }

    let energy = |line: &Vec<f32>| f64::from(typical(line.iter().map(|value| value.abs()))).powi(2);
    let before: Vec<f64> = stretches.iter().map(energy).collect();
    let emptied =
        rests.iter().zip(&before).filter(|&(rest, all)| energy(rest) <= LITTLE_ELSE * all);
    let least = EVENT.1 * before.iter().sum::<f64>() / before.len() as f64;
    let events = || rests.iter().map(|rest| events_in(rest, least)).sum::<usize>();
    if 2 * emptied.count() < before.len() || events() >= FEW_EVENTS { found } else { Vec::new() }
}

/// Whether both are harmonics of one tone, of which the `strongest` is one of the first three. Each
/// may be off by this `error`.
fn is_harmonic(frequency: f32, strongest: f32, error: f32) -> bool {
    let error = error * (1.0 + frequency / strongest);
    // A high multiple of a slow tone lies near any frequency.
    let is_multiple =
        |base: f32| (frequency - (frequency / base).round() * base).abs() < error.min(base / 20.0);
    [1.0, 2.0, 3.0].into_iter().any(|order| is_multiple(strongest / order))
}

/// Those of the `frequencies` that matter, and the `stretches` without them.
fn take_out(
    stretches: &[Vec<f32>],
    frequencies: &[f32],
    filter_width: usize,
) -> (Vec<f32>, Vec<Vec<f32>>) {
    let (mut found, mut stretches) = (Vec::new(), stretches.to_vec());
    for &frequency in frequencies {
        let fit = |line: &Vec<f32>| {
            let tone = tone(line, frequency, filter_width);
            let rest: Vec<f32> = line.iter().zip(&tone).map(|(value, tone)| value - tone).collect();
            (usize::from(stands_out(&tone, &rest, filter_width)), rest)
        };
        let (votes, rests): (Vec<usize>, _) = stretches.par_iter().map(fit).unzip();
        if found.len() < MOST_TONES
            && votes.iter().sum::<usize>() as f32 > WIDESPREAD * votes.len() as f32
        {
            stretches = rests;
            found.push(frequency);
        }
    }
    (found, stretches)
}

/// The blocks of `line` that stand out, with a power above `least`. The error of a tone grows towards
/// its ends, so an event must have a quiet block on each side.
fn events_in(line: &[f32], least: f64) -> usize {
    let power = |block: &[f32]| dot(block, block) / block.len() as f64;
    let powers: Vec<f64> = line.chunks_exact(SHORTEST_BLOCK).map(power).collect();
    let known = powers.iter().filter(|power| !power.is_nan()).map(|power| power.sqrt() as f32);
    let usual = f64::from(quantile(&mut known.collect::<Vec<_>>(), 0.25).unwrap_or(0.0)).powi(2);
    let end = powers.len().div_ceil(8);
    let quietest = |side: &[f64]| side.iter().copied().fold(f64::MAX, f64::min);
    let around = |at: usize| quietest(&powers[..at]).max(quietest(&powers[at + 1..]));
    let stands_out = |&at: &usize| powers[at] > least.max(EVENT.0 * usual.max(around(at)));
    (end..powers.len() - end).filter(stands_out).count()
}

/// The median of those that are known.
fn typical(values: impl Iterator<Item = f32>) -> f32 {
    median(&mut values.filter(|value| !value.is_nan()).collect::<Vec<_>>()).unwrap_or(0.0)
}

/// Whether a `tone` is there all along, and stands out from the `rest` as a filter sees them.
fn stands_out(tone: &[f32], rest: &[f32], filter_width: usize) -> bool {
    let peak = |block: &[f32]| block.iter().fold(0.0, |peak, value| value.abs().max(peak));
    let mut amplitudes: Vec<f32> = tone.chunks(tone.len() / 8).map(peak).collect();
    let seen = quantile(&mut amplitudes, 0.25).unwrap_or(0.0) * (filter_width as f32 / 2.0).sqrt();
    seen > STANDING_OUT * typical(rest.iter().map(|value| value.abs()))
}

/// The share of a `tone` that the `rest` cancels where that is quiet. Events at a steady pace have lines
/// in their spectrum too, but between them there is no such tone.
fn cancelled(tone: &[f32], rest: &[f32], filter_width: usize) -> f32 {
    let centred = |block: &[f32]| {
        let mean = block.iter().sum::<f32>() / block.len() as f32;
        block.iter().map(|value| value - mean).collect::<Vec<_>>()
    };
    let measure = |(tone, rest): (&[f32], &[f32])| {
        let roughness: f64 = rest.windows(2).map(|pair| f64::from(pair[1] - pair[0]).powi(2)).sum();
        let (tone, rest) = (centred(tone), centred(rest));
        (roughness, (-dot(&tone, &rest) / dot(&tone, &tone)) as f32)
    };
    let len = (filter_width / 4).max(8);
    let blocks = tone.chunks_exact(len).zip(rest.chunks_exact(len)).map(measure);
    let mut blocks: Vec<_> = blocks.filter(|block| !block.0.is_nan()).collect();
    blocks.sort_by(|a, b| a.0.total_cmp(&b.0));
    typical(blocks[..blocks.len() / QUIET_ONE_IN].iter().map(|block| block.1))
}

/// The frequencies of the narrow peaks in their mean spectrum, with the highest first.
fn peaks(stretches: &[Vec<f32>], longest: usize, filter_width: usize) -> Vec<f32> {
    let len = (2 * longest).next_power_of_two();
    let fft = RealFftPlanner::<f32>::new().plan_fft_forward(len);
    let spectrum = |line: &Vec<f32>| {
        let unit = typical(line.iter().map(|value| value.abs())).max(f32::MIN_POSITIVE);
        let (mut values, mut bins) = (fft.make_input_vec(), fft.make_output_vec());
        for (at, value) in line.iter().enumerate().filter(|(_, value)| !value.is_nan()) {
            let window = (PI * (at as f64 + 0.5) / line.len() as f64).sin().powi(2);
            values[at] = (value / unit).clamp(-4.0, 4.0) * window as f32;
        }
        fft.process(&mut values, &mut bins).expect("sized by the plan");
        bins.iter().map(Complex32::norm_sqr).collect::<Vec<_>>()
    };
    let mut powers = vec![f32::MIN_POSITIVE; len / 2 + 1];
    for own in stretches.par_iter().map(spectrum).collect::<Vec<_>>() {
        powers.iter_mut().zip(own).for_each(|(sum, power)| *sum += power);
    }

    let mut lengths: Vec<f32> = stretches.iter().map(|line| line.len() as f32).collect();
    let bins =
        |count: usize| (count as f32 * len as f32 / median(&mut lengths).unwrap_or(1.0)) as usize;
    let ([around, aside], mut peaks) = ([BINS_AROUND, BINS_ASIDE].map(bins), Vec::new());
    let factor = PEAK + BY_CHANCE / stretches.len() as f32;
    let first = (len as f64 / (LONGEST_PERIOD * filter_width as f64)) as usize;
    for bin in first.max(aside)..powers.len().saturating_sub(aside) {
        let within =
            |reach: usize| &powers[bin.saturating_sub(reach)..powers.len().min(bin + reach + 1)];
        let near = within(aside.max((DRIFT * bin as f32) as usize));
        if near[0] + near[near.len() - 1] < 2.0 * NARROW * powers[bin]
            && near.iter().all(|&power| power <= powers[bin])
            && powers[bin] > factor * typical(within(around).iter().copied())
        {
            // The logarithm of a peak is about a parabola.
            let [before, own, after] = [bin - 1, bin, bin + 1].map(|at| f64::from(powers[at]).ln());
            let shift = 0.5 * (before - after) / (before - 2.0 * own + after).min(-1e-9);
            peaks.push((powers[bin], ((bin as f64 + shift) / len as f64) as f32));
        }
    }
    peaks.sort_by(|a, b| b.0.total_cmp(&a.0));
    peaks.into_iter().take(MOST_PEAKS).map(|(_, frequency)| frequency).collect()
}
