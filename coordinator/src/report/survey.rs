//! What the survey found, and which settings follow from that.

use std::fmt;

use ocdl_math::{Levels, ValueRange};
use ocdl_settings::Summary;

use super::{Snapshot, chart, table};

const CHANNELS_SHOWN: usize = 16;

pub(super) fn section(f: &mut fmt::Formatter<'_>, snapshot: &Snapshot) -> fmt::Result {
    let Some(Summary { is_scene, ranges, levels }) = &snapshot.survey else { return Ok(()) };
    let (model, Levels { noise, floor, spectrum, events, event, kinds, .. }) =
        (&snapshot.settings.model, levels);
    let number = |value: &f32| chart::number((*value).into());
    let list = |values: Vec<f32>| {
        let shown: Vec<_> = values.iter().take(CHANNELS_SHOWN).map(number).collect();
        shown.join(", ") + if values.len() > CHANNELS_SHOWN { ", …" } else { "" }
    };
    let of_channels = |of: fn(&ValueRange) -> f32| list(ranges.iter().map(of).collect());
    let events = match event {
        _ if *is_scene => "not looked for, since these are scenes, as photographs are".into(),
        Some(size) => format!(
            "{events}, of which {kinds} kinds recur; the fainter have a norm of {}",
            number(size)
        ),
        None => "none stands out from the noise".into(),
    };
    let rows = [
        ("offset", of_channels(|range| range.offset)),
        ("span of the values", of_channels(|range| range.span)),
        ("noise", format!("{} as a filter sees it, and at least {}", number(noise), number(floor))),
        (
            "noise by band, from low to high",
            if spectrum.is_empty() { "none".into() } else { list(spectrum.clone()) },
        ),
        ("events", events),
        ("hum", if model.hum.is_empty() { "none".into() } else { model.hum_text() }),
        (
            "channel scales",
            model.channel_scales.as_ref().map_or("none".into(), |all| list(all.values().into())),
        ),
        (
            "λ and highpass in use",
            format!("{} and {}", number(&model.coding.lambda), model.highpass),
        ),
    ];
    table(f, "What the survey found", rows.map(|(name, text)| (name.into(), text)).into())
}
