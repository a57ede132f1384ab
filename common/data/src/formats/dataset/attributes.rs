//! The attributes of a group or an array.

use std::collections::BTreeMap;

use ocdl_settings::Rate;

use crate::array::choice::{is_rate, plain};

#[derive(Clone)]
pub(crate) enum Attribute {
    Numbers { values: Vec<f64>, is_single: bool },
    Texts(Vec<String>),
}

/// Names are compared without case and separators.
#[derive(Clone, Default)]
pub(crate) struct Attributes(BTreeMap<String, Attribute>);

impl Attributes {
    /// That of an OME image's group which has the path of its largest array.
    pub const FULL_RESOLUTION: &str = "multiscales.datasets.path";
    /// That which has the names of its axes.
    pub const AXES: &str = "multiscales.axes";

    pub fn insert(&mut self, name: &str, attribute: Attribute) {
        self.0.insert(plain(name), attribute);
    }

    pub fn texts(&self, name: &str) -> &[String] {
        if let Some(Attribute::Texts(texts)) = self.0.get(&plain(name)) { texts } else { &[] }
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.texts(name).first().map(String::as_str)
    }

    pub fn numbers(&self, name: &str) -> &[f64] {
        if let Some(Attribute::Numbers { values, .. }) = self.0.get(&plain(name)) {
            values
        } else {
            &[]
        }
    }

    pub fn number(&self, name: &str) -> Option<f64> {
        self.numbers(name).first().copied()
    }

    /// Whether the one with this `name` has numbers in double precision.
    pub fn is_double(&self, name: &str) -> bool {
        matches!(self.0.get(&plain(name)), Some(Attribute::Numbers { is_single: false, .. }))
    }

    pub fn rate(&self) -> Option<Rate> {
        let number = |name| {
            self.number(name)
                .or_else(|| self.text(name)?.trim_end_matches("Hz").trim().parse().ok())
        };
        self.0.keys().filter(|name| is_rate(name)).find_map(|name| Rate::new(number(name)?))
    }
}
