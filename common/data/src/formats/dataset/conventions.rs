//! What the attributes and the neighbours of an array say of it, by the conventions of NetCDF, NWB
//! and OME, and by the names that people give such things.

use ocdl_settings::Rate;
use ocdl_settings::axes::{C, N, X, Y};

use super::axes::letters_of;
use super::times::Pace;
use super::{Attributes, Block, Dataset, Node, Scaling, Tree, seconds_in};
use crate::Note;
use crate::array::choice::{TIMES, is_rate, plain};
use crate::array::{Element, Kind};
use crate::formats::format::Opened;
use crate::reading::undecodable;
use crate::store::key_in;

const CHANNELS: [&str; 6] =
    ["channelnames", "chnames", "channellabels", "channels", "channel", "columns"];
/// No more values are read of an array that says something about another.
const MAX_NUMBERS: u64 = 1 << 16;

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
        let pace = around.pace(&dataset, &siblings);
        dataset.note = (pace == Some(Pace::Uneven)).then_some(Note::UnevenTimes);
        dataset.rate = around
            .rate(&siblings, if let Some(Pace::Even(rate)) = pace { Some(rate) } else { None });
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
            // Those of a stack count only if its axes are then named to fit them.
            (None, [_, _, _, ..], count) => shape.iter().position(|&len| len == count),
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
        if dataset.letters.is_empty() && shape.len() == 2 {
            dataset.letters = if axis == 0 { vec![C, X] } else { vec![X, C] };
        }
        dataset.channels =
            names.iter().map(|name| name.trim().replace(char::is_control, " ")).collect();
    }

    /// What its times say, if they lie beside it.
    fn pace(&self, dataset: &Dataset, siblings: &[String]) -> Option<Pace> {
        let time = dataset.letters.iter().position(|&own| own == X);
        let len =
            time.map_or(dataset.form.shape.iter().max(), |axis| dataset.form.shape.get(axis))?;
        let dimension = time.and_then(|axis| self.dimensions.get(axis));
        siblings.iter().find_map(|name| {
            let is_named = TIMES.contains(&&*plain(name));
            let Node { mut dataset, attributes, .. } =
                (is_named || Some(name) == dimension).then(|| self.sibling(name))??;
            let unit = match attributes.text("units").or(attributes.text("unit")) {
                Some(unit) => seconds_in(unit)?,
                None => (is_named && dataset.form.is_float()).then_some(1.0)?,
            };
            (dataset.form.shape == [*len]).then(|| Pace::of(&mut dataset, unit))?
        })
    }

    /// That of the array's attributes, or of a number beside it, or of its `pace`, or of the
    /// nearest group that has one.
    fn rate(&self, siblings: &[String], pace: Option<Rate>) -> Option<Rate> {
        let of_sibling = |name: &String| match &*plain(name) {
            "startingtime" => self.sibling(name)?.attributes.rate(),
            own if is_rate(own) => Rate::new(self.sibling(name)?.dataset.number()?),
            _ => None,
        };
        let groups = self.path.rmatch_indices('/').map(|(end, _)| &self.path[..end]).chain([""]);
        let mut of_groups = groups
            .filter(|_| !self.path.is_empty())
            .filter_map(|group| self.tree.attributes(group).rate());
        self.own
            .rate()
            .or_else(|| siblings.iter().find_map(of_sibling))
            .or(pace)
            .or_else(|| of_groups.next())
    }

    fn sibling(&self, name: &str) -> Option<Node> {
        self.tree.array(&key_in(self.group, name)).ok()?.filter(|node| node.fault.is_none())
    }

    fn scaling(&self, dataset: &Dataset, is_series: bool) -> Opened<Scaling> {
        let (factor, offset) =
            if is_series { ("conversion", "offset") } else { ("scale_factor", "add_offset") };
        let mut factors = vec![self.own.number(factor).unwrap_or(1.0)];
        if is_series
            && let Some(each) = self.tree.array(&key_in(self.group, "channel_conversion"))?
        {
            let misfit = || undecodable("its channel_conversion does not fit its channels");
            let Node { dataset: mut each, fault: None, .. } = each else { return Err(misfit()) };
            let &[_, count] = &dataset.form.shape[..] else { return Err(misfit()) };
            let each =
                each.numbers(0..count).filter(|_| each.form.shape == [count]).ok_or_else(misfit)?;
            factors = each.into_iter().map(|own| own * factors[0]).collect();
        }
        Ok(Scaling {
            factors,
            offset: self.own.number(offset).unwrap_or(0.0),
            missing: ["_FillValue", "missing_value"].map(|name| self.own.numbers(name)).concat(),
            is_single: !(is_series || self.own.is_double(factor) || self.own.is_double(offset)),
        })
    }
}

impl Dataset {
    /// Its value, if it has only one.
    pub(crate) fn number(&mut self) -> Option<f64> {
        (self.form.values() == 1).then_some(())?;
        let bytes = self.reader.read(&Block::whole(&self.form.shape)).ok()?;
        self.form.element.read(&bytes, |value| value).first().copied()
    }

    /// Some of the values of a vector.
    pub(super) fn numbers(&mut self, places: std::ops::Range<u64>) -> Option<Vec<f64>> {
        let is_inside = matches!(self.form.shape[..], [len] if places.end <= len);
        (is_inside && !places.is_empty() && places.end - places.start <= MAX_NUMBERS)
            .then_some(())?;
        let bytes = self.reader.read(&Block(vec![places])).ok()?;
        Some(self.form.element.read(&bytes, |value| value))
    }
}
