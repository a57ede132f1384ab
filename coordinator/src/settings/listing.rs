//! Settings as people read them.

use ocdl_data::flag::{Flag, NONNEGATIVE, ZERO_MEAN};
use serde_json::{Map, Value};

use super::RunSettings;

impl RunSettings {
    /// Each setting's option, and its value as text.
    pub(crate) fn listed(&self) -> Vec<(String, String)> {
        // Going through text keeps 0.1 from becoming 0.10000000149.
        let fields: Map<String, Value> = serde_json::to_string(self)
            .and_then(|text| serde_json::from_str(&text))
            .unwrap_or_default();
        let name = |field: &str| match field {
            "constraint" => format!("{ZERO_MEAN}, {NONNEGATIVE}"),
            _ => Flag(field).to_string(),
        };
        let text = |field: &str, value: &Value| match value {
            _ if field == "filter_size" => format!("{}x{}", value[0], value[1]),
            _ if field == "lag" && self.method.is_wide() => "auto".to_owned(),
            Value::String(text) => text.clone(),
            Value::Null => "none".to_owned(),
            Value::Array(items) if items.is_empty() => "none".to_owned(),
            other => other.to_string(),
        };
        let flags = fields.iter().filter(|(field, _)| {
            !matches!(field.as_str(), "schedule" | "signals" | "channel_scales")
        });
        flags.map(|(field, value)| (name(field), text(field, value))).collect()
    }

    /// How `self` differs from the `stored` settings, if it does.
    pub(crate) fn difference_from(&self, stored: &Self) -> Option<String> {
        let pairs = stored.listed().into_iter().zip(self.listed());
        let changes = pairs
            .filter(|(was, is)| was != is)
            .map(|((name, was), (_, is))| format!("{name} was {was} and is now {is}"));
        changes.reduce(|all, next| format!("{all}, {next}"))
    }
}
