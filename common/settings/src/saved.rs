//! The arrays that a saved model has beside its dictionary.

use ndarray::{Array1, Array2, ArrayD, arr0, arr1};
use ocdl_math::{Background, Boundary, Habits};

use crate::{ModelSettings, Open};

impl ModelSettings {
    /// The array that marks a `.npz` file as a saved model, and has its version.
    pub const MARK: &str = "ocdl_model";

    /// Its version is the lowest that has all of them, so that as many releases as possible open it.
    pub fn to_arrays(&self) -> Vec<(&'static str, ArrayD<f32>)> {
        let Self { reading, highpass, channel_scales, hum, axes, channel_names, coding, open: _ } =
            self;
        let is_new =
            !reading.plain || reading.rate.is_some() || axes.is_some() || !channel_names.is_empty();
        let version = if is_new { 3.0 } else { 1.0 + f32::from(channel_scales.is_some()) };
        let mut numbers = vec![
            (Self::MARK, version),
            ("lambda", coding.lambda),
            ("highpass", *highpass),
            ("open_boundary", f32::from(coding.boundary == Boundary::Open)),
            ("nonnegative_codes", f32::from(coding.nonnegative)),
            ("white_level", reading.white_level.unwrap_or(0.0)),
        ];
        let mut lists: Vec<_> =
            channel_scales.iter().map(|all| ("channel_scales", all.values().to_vec())).collect();
        if is_new {
            let Open { lambda, highpass, rest } = self.still_open();
            numbers.extend([
                ("plain", f32::from(reading.plain)),
                ("rate", reading.rate.unwrap_or(0.0) as f32),
            ]);
            lists.extend([
                ("hum", hum.clone()),
                (
                    "model_axes",
                    axes.iter().flat_map(|axes| axes.letters()).map(f32::from).collect(),
                ),
                ("from_data", [lambda, highpass, rest].map(f32::from).into()),
            ]);
            let text = channel_names.join("\n");
            lists.extend(
                (!text.is_empty())
                    .then(|| ("channel_names", text.bytes().map(f32::from).collect())),
            );
        }
        let numbers = numbers.into_iter().map(|(name, value)| (name, arr0(value).into_dyn()));
        numbers
            .chain(lists.into_iter().map(|(name, all)| (name, Array1::from(all).into_dyn())))
            .collect()
    }

    /// Reads those by the values of each `array`, unless they are damaged or of a later version.
    pub fn from_arrays(array: impl Fn(&str) -> Option<Vec<f32>>) -> Option<Self> {
        let number = |name| array(name).filter(|all| all.len() == 1).map(|all| all[0]);
        let mut own = Self { highpass: number("highpass")?, ..Self::default() };
        own.coding.lambda = number("lambda")?;
        own.coding.nonnegative = number("nonnegative_codes")? != 0.0;
        if number("open_boundary")? != 0.0 {
            own.coding.boundary = Boundary::Open;
        }
        own.reading.white_level = Some(number("white_level")?).filter(|&white| white > 0.0);
        own.reading.plain = true;
        own.channel_scales = array("channel_scales").map(TryInto::try_into).transpose().ok()?;
        match number(Self::MARK)? {
            1.0 => own.channel_scales = None,
            2.0 if own.channel_scales.is_some() => {}
            3.0 => {
                own.reading.plain = number("plain")? != 0.0;
                // The shortest decimal of the float is the rate that was given.
                own.reading.rate =
                    number("rate")?.to_string().parse().ok().filter(|&rate| rate != 0.0);
                own.hum = array("hum")?;
                let letters: String =
                    array("model_axes")?.into_iter().map(|code| char::from(code as u8)).collect();
                own.axes = (!letters.is_empty()).then(|| letters.parse()).transpose().ok()?;
                let text = array("channel_names").into_iter().flatten().map(|code| code as u8);
                own.channel_names =
                    String::from_utf8(text.collect()).ok()?.lines().map(Into::into).collect();
                let [lambda, highpass, rest] =
                    <[f32; 3]>::try_from(array("from_data")?).ok()?.map(|is| is != 0.0);
                own.open = Open { lambda, highpass, rest };
            }
            _ => return None,
        }
        Some(own)
    }
}

const HABITS: &str = "habits";
const BACKGROUND: &str = "background";

/// Those that a model with patterns has besides.
pub fn arrays_of(Habits { background, each }: &Habits) -> [(&'static str, ArrayD<f32>); 2] {
    let each: Vec<[f32; 6]> = each.iter().map(|&habit| habit.into()).collect();
    [
        (HABITS, Array2::from(each).into_dyn()),
        (BACKGROUND, arr1(&[background.colour, background.variance]).into_dyn()),
    ]
}

/// Whether a model whose values `array` gives has patterns.
pub fn has_habits(array: impl Fn(&str) -> Option<Vec<f32>>) -> bool {
    array(BACKGROUND).is_some()
}

/// Reads those, unless they are damaged.
pub fn habits_of(array: impl Fn(&str) -> Option<Vec<f32>>) -> Option<Habits> {
    let ([colour, variance], each) = (array(BACKGROUND)?.try_into().ok()?, array(HABITS)?);
    let (each, rest) = each.as_chunks();
    let each = each.iter().map(|&numbers| numbers.into()).collect();
    rest.is_empty().then_some(Habits { background: Background { colour, variance }, each })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_setting_that_decides_a_result_is_saved() {
        let channel_scales = vec![1.0, 2.0].try_into().ok();
        let settings = ModelSettings { channel_scales, ..ModelSettings::default() };
        let (all, saved) = (serde_json::to_value(&settings).unwrap(), settings.to_arrays());
        for name in all.as_object().unwrap().keys() {
            let is_needless = ["solver", "max_bytes", "max_pixels"].contains(&name.as_str());
            let is_saved = saved.iter().any(|(saved, _)| saved.ends_with(name));
            assert!(is_saved || is_needless, "{name} would be lost");
        }
    }

    #[test]
    fn settings_come_back_from_their_arrays() {
        let mut settings =
            ModelSettings { hum: vec![0.05], axes: "ncx".parse().ok(), ..ModelSettings::default() };
        (settings.reading.rate, settings.open.lambda) = (Some(0.1), true);
        settings.channel_names = vec!["Fp1".into(), "µ 2".into()];
        let saved = settings.to_arrays();
        let array =
            |name: &str| Some(saved.iter().find(|one| one.0 == name)?.1.iter().copied().collect());
        assert_eq!(ModelSettings::from_arrays(array), Some(settings));
    }
}
