//! Saying what noise was found.

use ocdl_math::NoiseSummary;
use ocdl_settings::flag::SIGMA;

use crate::Image;

/// Channels whose levels are within this factor are told as one, and more than this many as a range.
const ALIKE: f32 = 1.25;
const MOST_TOLD: usize = 16;
/// A weaker correlation between channels is not worth a word.
const SHARED: f32 = 0.25;

/// Lines about the `noise` of `image`, whose channels it has from the `first` on.
pub(super) fn description(noise: &NoiseSummary, image: &Image, first: usize) -> Vec<String> {
    if noise.is_of_sparse_counts {
        let advice = format!("if they are not, pass {SIGMA}");
        return vec![format!("the values are sparse counts, so they are smoothed; {advice}")];
    }
    let (range, mut traits) = (image.original.range(), Vec::new());
    if let Some((channel, ends)) = noise.by_brightness {
        let [least, most] = ends.map(|(value, sigma)| {
            format!(
                "{} at {}",
                number(sigma * range, 0),
                number(image.original.stored(value, first + channel), 0)
            )
        });
        let place =
            if noise.sigmas.len() > 1 { format!(" in channel {channel}") } else { String::new() };
        traits.push(format!("it depends on brightness, from {least} to {most}{place}"));
    }
    if let Some(correlation) = noise.between_neighbours {
        traits.push(format!("it is coloured, and neighbours correlate by {correlation:.2}"));
    }
    if noise.between_channels.abs() >= SHARED {
        traits.push(format!(
            "channels share it, and correlate by up to {:.2}",
            noise.between_channels
        ));
    }
    let mut lines = Vec::new();
    if traits.is_empty() {
        lines.push(format!("estimated {SIGMA} {}", levels(noise, |sigma| number(sigma, 4))));
    }
    if !traits.is_empty() || range != 1.0 {
        let levels = levels(noise, |sigma| number(sigma * range, 0));
        lines.push(format!(
            "in the data's own units, the noise has a standard deviation of {levels}"
        ));
    }
    [lines, traits].concat()
}

fn levels(noise: &NoiseSummary, text: impl Fn(f32) -> String) -> String {
    let [low, high] =
        [f32::min, f32::max].map(|pick| noise.sigmas.iter().copied().fold(f32::NAN, pick));
    match noise.sigmas.len() {
        _ if high <= ALIKE * low => text(noise.sigma()),
        ..=MOST_TOLD => {
            let each: Vec<_> = noise.sigmas.iter().map(|&sigma| text(sigma)).collect();
            format!("{}, by channel", each.join(", "))
        }
        _ => format!("{} to {}, by channel", text(low), text(high)),
    }
}

/// With three digits, and so many `decimals` at least.
fn number(value: f32, decimals: i32) -> String {
    let needed = if value == 0.0 { 0 } else { 2 - value.abs().log10().floor() as i32 };
    format!("{value:.*}", needed.max(decimals) as usize)
}
