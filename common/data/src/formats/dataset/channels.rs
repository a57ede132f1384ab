//! Choosing channels by their names, and reading them in the order of a model's.

use ocdl_settings::flag::ARRAY;

use super::Wanted;
use crate::array::choice::{matching, quoted};
use crate::formats::format::Opened;
use crate::reading::unsuitable;

const NAMES_SHOWN: usize = 32;

fn place_in(names: &[String], name: &str) -> Option<usize> {
    names.iter().position(|own| own.eq_ignore_ascii_case(name))
}

/// The places of the `wanted` ones among these `names`, if each has one of its own.
fn places_of(wanted: &[String], names: &[String]) -> Option<Vec<usize>> {
    let places: Vec<usize> =
        wanted.iter().map(|name| place_in(names, name)).collect::<Option<_>>()?;
    let is_new = |(index, place)| !places[..index].contains(place);
    (!places.is_empty() && places.iter().enumerate().all(is_new)).then_some(places)
}

/// The places of the channels that are `wanted` of a file with these `names`, in the file's order.
pub(crate) fn choose_channels(names: &[String], wanted: Wanted<'_>) -> Opened<Vec<usize>> {
    let find = |pattern: &str| matching(names.iter().map(String::as_str), pattern.trim());
    let mut places = match wanted.name {
        None => places_of(wanted.channels, names).unwrap_or_else(|| (0..names.len()).collect()),
        Some(all) if !find(all).is_empty() => find(all),
        Some(list) => {
            if let Some(unknown) = list.split(',').find(|one| find(one).is_empty()) {
                return Err(unsuitable(format!(
                    "it has no channel {unknown:?}; choose among its own, as with {ARRAY} {}",
                    listed(names)
                )));
            }
            list.split(',').flat_map(find).collect()
        }
    };
    places.sort_unstable();
    places.dedup();
    Ok(places)
}

fn listed(names: &[String]) -> String {
    let more = if names.len() > NAMES_SHOWN { " and more" } else { "" };
    quoted(&names[..names.len().min(NAMES_SHOWN)].join(",")) + more
}

/// The place among a file's `own` channels of each of a `model`, unless they are read as they
/// stand.
pub(super) fn order_of(own: &[String], model: &[String]) -> Opened<Vec<usize>> {
    let is_astray = |(place, name): (usize, &String)| {
        !model[place].eq_ignore_ascii_case(name) && place_in(model, name).is_some()
    };
    if own.len() != model.len() || !own.iter().enumerate().any(is_astray) {
        return Ok(Vec::new());
    }
    places_of(model, own).ok_or_else(|| {
        unsuitable(format!(
            "its channels are {}, and the filters are for {}; learn from those that all files have",
            listed(own),
            listed(model)
        ))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(text: &str) -> Vec<String> {
        text.split_whitespace().map(Into::into).collect()
    }

    #[test]
    fn channels_are_chosen_by_names_globs_or_a_model() {
        let chosen = |name, model| {
            let wanted = Wanted { name, channels: &names(model), needs_rate: true };
            choose_channels(&names("C3 C4 Fz ECG"), wanted).ok()
        };
        assert_eq!(chosen(Some("ECG, C?"), "Fz"), Some(vec![0, 1, 3]));
        assert_eq!(chosen(Some("{Fz,C4}"), ""), Some(vec![1, 2]));
        assert_eq!(chosen(None, "fz C3"), Some(vec![0, 2]));
        assert_eq!(chosen(None, "Fz O1"), Some(vec![0, 1, 2, 3]));
        assert_eq!(chosen(Some("C3,O1"), ""), None);
    }

    #[test]
    fn a_channel_never_meets_the_filter_of_another_that_the_model_knows() {
        let order = |own| order_of(&names(own), &names("a b c")).ok();
        assert_eq!(order("c A b"), Some(vec![1, 2, 0]));
        assert_eq!([order("a b d"), order("x y z")], [Some(vec![]), Some(vec![])]);
        assert_eq!(order("b c d"), None);
    }
}
