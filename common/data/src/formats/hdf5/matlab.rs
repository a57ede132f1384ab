//! MATLAB's `-v7.3` files. Their arrays have their axes reversed, a struct is a group, and the
//! elements of cells and of arrays of structs are references into one hidden group.

use std::collections::HashMap;

use hdf5_reader::group::Group;
use hdf5_reader::{Datatype, ReferenceType};
use ocdl_settings::Rate;

use super::array;
use super::file::{File, addresses, attributes, refusal};
use crate::array::choice::{self, Candidate};
use crate::array::mat::{self, MAX_DEPTH, MAX_MEMBERS};
use crate::array::{Element, Kind};
use crate::formats::dataset::{Dataset, MAX_NODES, Origin, Wanted, too_many_nodes};
use crate::formats::format::Opened;
use crate::reading::undecodable;
use crate::store::key_in;

const REFERRED: &str = "#refs#";
const NUMERIC: &str = "double single logical int8 uint8 int16 uint16 int32 uint32 int64 uint64";

/// The array that is `wanted` by its name in MATLAB, or by a path that begins with a slash.
pub(super) fn find(file: &File, wanted: Wanted<'_>) -> Opened<Dataset> {
    if let Some(path) = wanted.name.filter(|name| name.starts_with('/')) {
        return open(file, path);
    }
    let mut walk = Walk { file, referred: None, found: Vec::new(), paths: Vec::new(), nodes: 0 };
    if let Err(error) = walk.fields(&file.inner.root_group().map_err(refusal)?, "/", "", 0) {
        // An array that is named can be had without the others.
        return open(file, &format!("/{}", wanted.name.ok_or(error)?.replace('.', "/")));
    }
    let Walk { found, paths, .. } = walk;
    let name = wanted.name.map(|name| name.replace('/', "."));
    let index = mat::choose(&found, name.as_deref())?;
    let numbers = found.iter().zip(&paths).filter(|(own, _)| own.shape.as_deref() == Some(&[1, 1]));
    let rate = choice::rate_beside(
        &found[index].name,
        numbers.map(|(own, path)| (own.name.as_str(), path)),
    );
    let rate = rate.and_then(|path| Rate::new(open(file, path).ok()?.number()?));
    Ok(Dataset { rate, ..open(file, &paths[index])? })
}

fn open(file: &File, path: &str) -> Opened<Dataset> {
    let own = file.dataset(path)?.ok_or_else(|| undecodable(format!("it has no array {path}")))?;
    let (dataset, is_readable) =
        numeric(file, &own).ok_or_else(|| undecodable(format!("{path} is no real array")))?;
    is_readable?;
    Ok(Dataset { name: Some(path.into()), origin: Origin::Array(None), ..dataset })
}

/// Does [`array::dataset`] for a full, real array that is not empty.
fn numeric(file: &File, own: &hdf5_reader::Dataset) -> Option<(Dataset, Opened<()>)> {
    let attributes = attributes(own.attributes());
    let class =
        attributes.text("MATLAB_class").filter(|_| attributes.number("MATLAB_empty").is_none())?;
    let (mut dataset, is_readable) =
        array::dataset(file, own).filter(|_| NUMERIC.split(' ').any(|known| known == class))?;
    let form = &mut dataset.form;
    form.class =
        if class == "logical" { Element::new(Kind::Bool, 1, false) } else { Some(form.element) };
    form.is_fortran = true;
    form.shape.reverse();
    dataset.chunk.iter_mut().for_each(|chunk| chunk.reverse());
    Some((dataset, is_readable))
}

struct Walk<'a> {
    file: &'a File,
    /// The paths of what references stand for, by address.
    referred: Option<HashMap<u64, String>>,
    found: Vec<Candidate>,
    paths: Vec<String>,
    nodes: usize,
}

impl Walk<'_> {
    /// Takes in the variables of the root, or the fields of the struct with this `path` and `name`.
    fn fields(&mut self, group: &Group, path: &str, name: &str, depth: usize) -> Opened<()> {
        let (groups, arrays) = group.member_names().map_err(refusal)?;
        for field in arrays.iter().chain(&groups).filter(|field| !field.starts_with('#')) {
            let path = format!("/{}", key_in(path.trim_start_matches('/'), field));
            let dot = if name.is_empty() { "" } else { "." };
            self.value(&path, (name, &format!("{dot}{field}")), depth)?;
        }
        Ok(())
    }

    /// Takes in what is at `path`, whose name is that of its `holder` and then its `own` part.
    fn value(&mut self, path: &str, (holder, own): (&str, &str), depth: usize) -> Opened<()> {
        self.nodes += 1;
        if self.nodes > MAX_NODES {
            return Err(too_many_nodes());
        } else if depth > MAX_DEPTH {
            return Ok(());
        }
        let name = format!("{holder}{own}");
        let Some(array) = self.file.dataset(path)? else {
            let group = self.file.inner.group(path).map_err(refusal)?;
            let class = attributes(group.attributes().unwrap_or_default());
            let is_struct = class.text("MATLAB_class") == Some("struct");
            return if is_struct { self.fields(&group, path, &name, depth + 1) } else { Ok(()) };
        };
        if let Some((dataset, _)) = numeric(self.file, &array) {
            self.found.push(Candidate { name, shape: Some(dataset.form.shape) });
            self.paths.push(path.into());
        } else if matches!(
            array.dtype(),
            Datatype::Reference { ref_type: ReferenceType::Object, .. }
        ) && array.num_elements().is_ok_and(|count| count <= MAX_MEMBERS)
        {
            let is_cell = attributes(array.attributes()).text("MATLAB_class") == Some("cell");
            let references = array.read_raw_bytes().map_err(refusal)?;
            for (number, address) in (1..).zip(addresses(&self.file.inner, &references)) {
                let name = if is_cell {
                    format!("{name}{{{number}}}")
                } else {
                    format!("{holder}({number}){own}")
                };
                if let Some(path) = self.path_of(address)? {
                    self.value(&path, (&name, ""), depth + 1)?;
                }
            }
        }
        Ok(())
    }

    fn path_of(&mut self, address: u64) -> Opened<Option<String>> {
        if self.referred.is_none() {
            let (groups, arrays) =
                self.file.inner.group(REFERRED).and_then(|all| all.members()).map_err(refusal)?;
            let groups = groups.iter().map(|own| (own.address(), own.name()));
            let all = groups.chain(arrays.iter().map(|own| (own.address(), own.name())));
            self.referred =
                Some(all.map(|(address, name)| (address, format!("/{REFERRED}/{name}"))).collect());
        }
        Ok(self.referred.as_ref().and_then(|all| all.get(&address)).cloned())
    }
}
