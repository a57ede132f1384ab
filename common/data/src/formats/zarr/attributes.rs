//! Zarr's attributes, with those of OME as plain ones.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::Value;

use crate::formats::dataset::{Attribute, Attributes};

/// The axes of OME images before they were named.
const OLD_AXES: &str = "tczyx";

pub(super) fn of(all: &Value) -> Attributes {
    let mut attributes = Attributes::default();
    for (name, value) in all.as_object().into_iter().flatten() {
        attribute(name, value).into_iter().for_each(|own| attributes.insert(name, own));
    }
    // From version 0.5 on they are gathered under one name.
    let ome = all.get("ome").unwrap_or(all);
    let image = &ome["multiscales"][0];
    if let Some(path) = image["datasets"][0]["path"].as_str() {
        let each = |list: &Value, field| -> Option<Vec<String>> {
            list.as_array()?
                .iter()
                .map(|one| one.as_str().or(one[field].as_str()).map(Into::into))
                .collect()
        };
        let axes = each(&image["axes"], "name").unwrap_or(vec![OLD_AXES.into()]);
        let channels = each(&ome["omero"]["channels"], "label").unwrap_or_default();
        for (name, texts) in [
            (Attributes::FULL_RESOLUTION, vec![path.into()]),
            (Attributes::AXES, axes),
            ("channel_names", channels),
        ] {
            attributes.insert(name, Attribute::Texts(texts));
        }
    }
    attributes
}

fn attribute(name: &str, value: &Value) -> Option<Attribute> {
    let all = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
    // That is how xarray writes this one, if it is a float.
    let encoded = |one: &Value| {
        let bytes = STANDARD.decode(one.as_str().filter(|_| name == "_FillValue")?).ok()?;
        Some(f64::from_le_bytes(bytes.try_into().ok()?))
    };
    match all.iter().map(|one| one.as_f64().or_else(|| encoded(one))).collect() {
        Some(values) => Some(Attribute::Numbers { values, is_single: false }),
        None => all
            .iter()
            .map(|one| one.as_str().map(Into::into))
            .collect::<Option<_>>()
            .map(Attribute::Texts),
    }
}
