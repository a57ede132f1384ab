//! What the attributes and the neighbours of an array say of it, by the conventions of NetCDF, NWB and
//! OME, and by the names that people give such things.

use std::collections::BTreeMap;

use ocdl_settings::Rate;
use ocdl_settings::axes::{C, N, X, Y};

use super::axes::letters_of;
use super::{Block, Dataset, Node, Scaling, Tree, rate_of, seconds_in};
use crate::array::choice::{TIMES, is_rate, plain};
use crate::array::{Element, Kind};
use crate::formats::format::Opened;
use crate::reading::undecodable;
use crate::store::key_in;

const CHANNELS: [&str; 6] =
    ["channelnames", "chnames", "channellabels", "channels", "channel", "columns"];
/// Times are even if the first so many steps agree with all of them to this share.
const EVEN: (u64, f64) = (1024, 1e-3);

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

    fn numbers(&self, name: &str) -> &[f64] {
        if let Some(Attribute::Numbers { values, .. }) = self.0.get(&plain(name)) {
            values
        } else {
            &[]
        }
    }

    pub fn number(&self, name: &str) -> Option<f64> {
        self.numbers(name).first().copied()
    }

    fn rate(&self) -> Option<Rate> {
        let number = |name| {
            self.number(name)
                .or_else(|| self.text(name)?.trim_end_matches("Hz").trim().parse().ok())
        };
        self.0.keys().filter(|name| is_rate(name)).find_map(|name| Rate::new(number(name)?))
    }
}

/// Whether a fill value is one that people choose for gaps, and not for a background.
pub(crate) fn is_sentinel(value: f64, element: Element) -> bool {
    let may_be_white = element.kind() == Kind::Unsigned && element.size() <= 2;
    value <= -999.0 || value >= 9999.0 && !may_be_white
}

/// The dataset of the `node` at `path`, with all that is stated about it.
pub(super) fn apply(tree: &dyn Tree, path: &str, node: Node, needs_rate: bool) -> Opened<Dataset> {
    let Node { mut dataset, attributes, dimensions, gap, .. } = node;
    let group = path.rsplit_once('/').unwrap_or_default().0;
    let of_group = if path.is_empty() { Attributes::default() } else { tree.attributes(group) };
    let is_series = of_group.text("neurodata_type").is_some();
    let around = Around {
        tree,
        path,
        group,
        own: &attributes,
        of_group: &of_group,
        dimensions: &dimensions,
    };

    dataset.letters = around.letters(&dataset.form.shape);
    let may_be_signal = match &dataset.letters[..] {
        [] => dataset.form.shape.len() <= 2 || attributes.rate().is_some(),
        letters => !letters.contains(&Y),
    };
    let has_channels =
        dataset.letters.contains(&C) || may_be_signal && dataset.form.shape.len() > 1;
    let siblings = match !path.is_empty() && (has_channels || may_be_signal && needs_rate) {
        true => tree.members(group).unwrap_or_default().arrays,
        false => Vec::new(),
    };
    if has_channels {
        around.name_channels(&mut dataset, &siblings);
    }
    if needs_rate && !dataset.letters.contains(&Y) {
        dataset.rate = around.rate(&dataset, &siblings);
    }

    if attributes.text("_Unsigned") == Some("true") {
        dataset.form.element = dataset.form.element.unsigned();
    }
    let mut scaling = around.scaling(&dataset, is_series)?;
    scaling.missing.extend(gap.filter(|_| scaling.missing.is_empty()));
    if dataset.form.element.kind() == Kind::Unsigned {
        let turn = f64::from(8 * dataset.form.element.size() as u32).exp2();
        scaling.missing.iter_mut().filter(|own| **own < 0.0).for_each(|own| *own += turn);
    }
    Ok(scaling.apply(dataset))
}

/// What is known around one array.
struct Around<'a> {
    tree: &'a dyn Tree,
    path: &'a str,
    group: &'a str,
    own: &'a Attributes,
    of_group: &'a Attributes,
    dimensions: &'a [String],
}

impl Around<'_> {
    fn letters(&self, shape: &[u64]) -> Vec<u8> {
        // NWB puts time first.
        match (self.of_group.text("neurodata_type"), shape) {
            (Some(_), [_]) => return vec![X],
            (Some("SpikeEventSeries"), [_, _]) => return vec![N, X],
            (Some("SpikeEventSeries"), [_, _, _]) => return vec![N, C, X],
            (Some(_), [_, _]) => return letters_of(&["time".into(), String::new()], shape),
            (Some("ImageSeries" | "OnePhotonSeries" | "TwoPhotonSeries"), [_, _, _]) => {
                return vec![N, Y, X];
            }
            _ => {}
        }
        let split = |names: &[String]| match names {
            [one] if shape.len() > 1 && one.chars().count() == shape.len() => {
                one.chars().map(String::from).collect()
            }
            _ => names.to_vec(),
        };
        let stated =
            [self.dimensions, self.own.texts("axes"), self.of_group.texts(Attributes::AXES)];
        stated
            .into_iter()
            .map(|names| letters_of(&split(names), shape))
            .find(|all| !all.is_empty())
            .unwrap_or_default()
    }

    /// Names that fit only one of two axes also show which that is.
    fn name_channels(&self, dataset: &mut Dataset, siblings: &[String]) {
        let (shape, axis) = (&dataset.form.shape, dataset.letters.iter().position(|&own| own == C));
        let axis_for = |names: &Vec<String>| match (axis, &shape[..], names.len() as u64) {
            (Some(axis), _, count) => (shape[axis] == count).then_some(axis),
            (None, &[a, b], count) if dataset.letters.is_empty() && a != b => {
                [a, b].iter().position(|&len| len == count)
            }
            _ => None,
        };
        let of_attributes = [self.own, self.of_group]
            .into_iter()
            .flat_map(|all| CHANNELS.map(|name| all.texts(name).to_vec()));
        let dimension = axis.and_then(|axis| self.dimensions.get(axis));
        let arrays = siblings
            .iter()
            .filter(|&name| Some(name) == dimension || CHANNELS.contains(&&*plain(name)));
        let of_arrays = arrays.filter_map(|name| self.tree.texts(&key_in(self.group, name)));
        let Some((axis, names)) =
            of_attributes.chain(of_arrays).find_map(|all| Some((axis_for(&all)?, all)))
        else {
            return;
        };
        if dataset.letters.is_empty() {
            dataset.letters = if axis == 0 { vec![C, X] } else { vec![X, C] };
        }
        dataset.channels =
            names.iter().map(|name| name.trim().replace(char::is_control, " ")).collect();
    }

    /// That of the array's attributes, or of its neighbours, or of the nearest group that has one.
    fn rate(&self, dataset: &Dataset, siblings: &[String]) -> Option<Rate> {
        let time = dataset.letters.iter().position(|&own| own == X);
        let len = time.map_or(dataset.form.shape.iter().max(), |axis| dataset.form.shape.get(axis));
        let dimension = time.and_then(|axis| self.dimensions.get(axis));
        let of_sibling = |name: &String| {
            let open = || {
                self.tree.array(&key_in(self.group, name)).ok()?.filter(|node| node.fault.is_none())
            };
            match &*plain(name) {
                "startingtime" => open()?.attributes.rate(),
                own if is_rate(own) => Rate::new(open()?.dataset.number()?),
                own if TIMES.contains(&own) || Some(name) == dimension => {
                    rate_of_times(open()?, *len?, TIMES.contains(&own))
                }
                _ => None,
            }
        };
        let groups = self.path.rmatch_indices('/').map(|(end, _)| &self.path[..end]).chain([""]);
        let mut of_groups = groups
            .filter(|_| !self.path.is_empty())
            .filter_map(|group| self.tree.attributes(group).rate());
        self.own
            .rate()
            .or_else(|| siblings.iter().find_map(of_sibling))
            .or_else(|| of_groups.next())
    }

    fn scaling(&self, dataset: &Dataset, is_series: bool) -> Opened<Scaling> {
        let (factor, offset) =
            if is_series { ("conversion", "offset") } else { ("scale_factor", "add_offset") };
        let is_single = |name| {
            !matches!(
                self.own.0.get(&plain(name)),
                Some(Attribute::Numbers { is_single: false, .. })
            )
        };
        let mut factors = vec![self.own.number(factor).unwrap_or(1.0)];
        if is_series
            && let Some(mut each) = self.tree.array(&key_in(self.group, "channel_conversion"))?
        {
            let fits =
                dataset.form.shape.len() == 2 && each.dataset.form.shape == dataset.form.shape[1..];
            let each = each
                .dataset
                .numbers(0..dataset.form.shape[dataset.form.shape.len() - 1])
                .filter(|_| fits);
            let each = each
                .ok_or_else(|| undecodable("its channel_conversion does not fit its channels"))?;
            factors = each.into_iter().map(|own| own * factors[0]).collect();
        }
        Ok(Scaling {
            factors,
            offset: self.own.number(offset).unwrap_or(0.0),
            missing: ["_FillValue", "missing_value"].map(|name| self.own.numbers(name)).concat(),
            is_single: !is_series && is_single(factor) && is_single(offset),
        })
    }
}

/// The rate of a `node` that has the even times of `len` values. Without a unit, floats are seconds if
/// it `is_named` like times.
fn rate_of_times(
    Node { mut dataset, attributes, .. }: Node,
    len: u64,
    is_named: bool,
) -> Option<Rate> {
    let unit = match attributes.text("units").or(attributes.text("unit")) {
        Some(unit) => seconds_in(unit)?,
        None => (is_named && dataset.form.is_float()).then_some(1.0)?,
    };
    (dataset.form.shape == [len] && len > 1).then_some(())?;
    let (first, last) = (dataset.numbers(0..len.min(EVEN.0))?, dataset.numbers(len - 1..len)?[0]);
    let (span, steps) = (last - first[0], len - 1);
    let off =
        |(index, time): (usize, &f64)| (time - first[0] - span * index as f64 / steps as f64).abs();
    let (worst, step) =
        (first.iter().enumerate().map(off).fold(0.0, f64::max), span / steps as f64);
    let precision =
        if dataset.form.element.size() < 8 { f32::EPSILON.into() } else { f64::EPSILON };
    let is_even = worst <= step * (EVEN.1 * first.len() as f64).max(0.5);
    rate_of(steps, span * unit, (worst + precision * last.abs()) * unit).filter(|_| is_even)
}

impl Dataset {
    /// Its value, if it has only one.
    pub(crate) fn number(&mut self) -> Option<f64> {
        (self.form.values() == 1).then_some(())?;
        let bytes = self.reader.read(&Block::whole(&self.form.shape)).ok()?;
        self.form.element.read(&bytes, |value| value).first().copied()
    }

    /// Some of the values of a vector.
    fn numbers(&mut self, places: std::ops::Range<u64>) -> Option<Vec<f64>> {
        matches!(self.form.shape[..], [len] if places.end <= len).then_some(())?;
        let bytes = self.reader.read(&Block(vec![places])).ok()?;
        Some(self.form.element.read(&bytes, |value| value))
    }
}
