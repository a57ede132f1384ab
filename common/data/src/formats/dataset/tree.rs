//! Finding an array among the groups of an HDF5 file or a Zarr store.

use std::collections::HashSet;

use ocdl_settings::flag::ARRAY;

use super::{Attributes, Dataset, Origin, Wanted, conventions};
use crate::ImageError;
use crate::array::choice::{self, Candidate};
use crate::formats::format::Opened;
use crate::reading::unsuitable;
use crate::store::key_in;

/// Among more groups and arrays than this, one must be named in full.
pub(crate) const MAX_NODES: usize = 10_000;
const MAX_DEPTH: usize = 32;

/// Groups and arrays, by paths such as `a/b`. That of the root is empty.
pub(crate) trait Tree {
    fn members(&self, group: &str) -> Opened<Members>;

    /// Those of a group, which has none if it cannot be read.
    fn attributes(&self, group: &str) -> Attributes;

    /// The array at `path`, if there is one of real numbers.
    fn array(&self, path: &str) -> Opened<Option<Node>>;

    /// The strings of a short array of those.
    fn texts(&self, path: &str) -> Option<Vec<String>>;
}

/// The names of what a group holds.
#[derive(Default)]
pub(crate) struct Members {
    pub groups: Vec<String>,
    pub arrays: Vec<String>,
    /// What tells the group from others, if links can give it several paths.
    pub identity: Option<u64>,
}

/// An array of a [`Tree`].
pub(crate) struct Node {
    pub dataset: Dataset,
    pub attributes: Attributes,
    /// The names of its axes, if it has any.
    pub dimensions: Vec<String>,
    /// Its fill value, if that stands for gaps.
    pub gap: Option<f64>,
    /// The same as for [`Members`].
    pub identity: Option<u64>,
    /// Why its values cannot be read, which matters only if it is chosen.
    pub fault: Option<ImageError>,
}

/// The array that is `wanted`, with all that the `tree` states about it.
pub(crate) fn find_in(tree: &dyn Tree, wanted: Wanted<'_>) -> Opened<Dataset> {
    let name = wanted.name.map(|name| name.trim_matches('/'));
    let direct = |path: &str| Ok(tree.array(path)?.map(|node| (path.to_owned(), node)));
    let (path, node) = match name.map(direct).transpose()?.flatten() {
        Some(found) => found,
        None => match direct("")? {
            Some(root) => root,
            None => {
                let path = search(tree, name)?;
                direct(&path)?.ok_or_else(|| unsuitable(format!("{path} is no array")))?
            }
        },
    };
    if let Some(fault) = node.fault {
        return Err(fault);
    }
    let dataset = conventions::apply(tree, &path, node, wanted.needs_rate)?;
    let origin = Origin::Array((!path.is_empty()).then(|| path.clone()));
    Ok(Dataset { name: Some(path), origin, ..dataset })
}

/// The path of the array that a `name` stands for, which may be that of a group or a glob.
fn search(tree: &dyn Tree, name: Option<&str>) -> Opened<String> {
    let is_group =
        |path: &&str| tree.members(path).is_ok_and(|own| own.groups.len() + own.arrays.len() > 0);
    let group = name.filter(is_group);
    let is_nwb = tree.attributes("").text("nwb_version").is_some();
    let mut walk = Walk { tree, is_nwb, found: Vec::new(), seen: HashSet::new(), nodes: 0 };
    walk.group(group.unwrap_or_default(), 0)?;
    let index = choice::choose(&walk.found, name.filter(|_| group.is_none()))?;
    Ok(walk.found.swap_remove(index).name)
}

pub(crate) fn too_many_nodes() -> ImageError {
    unsuitable(format!(
        "it has over {MAX_NODES} groups and arrays; give the path of one with {ARRAY}"
    ))
}

struct Walk<'a> {
    tree: &'a dyn Tree,
    /// Whether it is an NWB file, in which only the `data` of a series are data.
    is_nwb: bool,
    found: Vec<Candidate>,
    seen: HashSet<u64>,
    nodes: usize,
}

impl Walk<'_> {
    fn group(&mut self, path: &str, depth: usize) -> Opened<()> {
        // The other arrays of an OME image are smaller copies, and labels.
        if let Some(full) = self.tree.attributes(path).text(Attributes::FULL_RESOLUTION) {
            return self.tree.array(&key_in(path, full)).map(|_| self.array(key_in(path, full)));
        }
        let Members { groups, arrays, identity } = self.tree.members(path)?;
        if !self.is_new(identity) {
            return Ok(());
        }
        self.nodes += groups.len() + arrays.len();
        if self.nodes > MAX_NODES || depth > MAX_DEPTH {
            return Err(too_many_nodes());
        }
        for name in arrays {
            if !self.is_nwb || name == "data" {
                self.array(key_in(path, &name));
            }
        }
        groups.iter().try_for_each(|name| self.group(&key_in(path, name), depth + 1))
    }

    fn array(&mut self, name: String) {
        let shape = match self.tree.array(&name) {
            Ok(Some(node)) if !node.is_coordinate(&name) && self.is_new(node.identity) => {
                Some(node.dataset.form.shape)
            }
            Ok(_) => return,
            // One that cannot be read may be the one that was meant.
            Err(_) => None,
        };
        self.found.push(Candidate { name, shape });
    }

    fn is_new(&mut self, identity: Option<u64>) -> bool {
        identity.is_none_or(|own| self.seen.insert(own))
    }
}

impl Node {
    /// Whether it gives the places along an axis of other arrays.
    fn is_coordinate(&self, path: &str) -> bool {
        self.attributes.text("class") == Some("DIMENSION_SCALE")
            || matches!(&self.dimensions[..], [own] if path.rsplit('/').next() == Some(own))
    }
}
