//! Finding an array in a `.npy`, `.npz` or `.mat` file by its headers alone.

use std::io::{Read, Seek};

use ocdl_settings::flag::ARRAY;
use zip::{CompressionMethod, ZipArchive};

use super::choice::{NAMES_SHOWN, matching};
use super::variable::{Place, Variable};
use super::{mat, npy};
use crate::reading::{damaged, undecodable, unsuitable};
use crate::{ImageError, archive};

/// Among more arrays than this, one must be named.
const MAX_COMPARED: usize = 32;

/// A kind of file that holds arrays.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Container {
    Npy,
    Npz,
    Mat,
}

impl Container {
    /// Tells the kind by the start of a file.
    pub fn of(head: &[u8]) -> Option<Self> {
        if head.starts_with(npy::MAGIC) {
            Some(Self::Npy)
        } else if archive::zip::first_name(head).is_some_and(|name| name.ends_with(b".npy")) {
            Some(Self::Npz)
        } else {
            mat::is_mat(head).then_some(Self::Mat)
        }
    }

    /// Finds the array that `name` or that glob stands for, or else the only one that is more than
    /// a number. `remedy` says how to name one.
    pub fn find(
        self,
        mut source: impl Read + Seek,
        name: Option<&str>,
        remedy: &str,
    ) -> Result<Variable, ImageError> {
        source.rewind().map_err(damaged)?;
        match self {
            Self::Npy => npy::header(source).map(|(form, start)| Variable::plain(form, start)),
            Self::Npz => {
                let mut zip = ZipArchive::new(source).map_err(undecodable)?;
                let names = zip.file_names_raw().map(String::from_utf8_lossy);
                let names = names.map(|name| name.trim_end_matches(".npy").into()).collect();
                choose(names, name, remedy, |index| member(&mut zip, index))
            }
            Self::Mat => {
                let mut all = mat::entries(source)?;
                all.retain(|entry| !mat::is_nested(&entry.name) || name.is_some());
                let names = all.iter().map(|entry| entry.name.clone()).collect();
                choose(names, name, remedy, |index| all[index].variable.clone())
            }
        }
    }

    /// Does that for data, of which a `.mat` file may say more.
    pub fn find_data(
        self,
        source: impl Read + Seek,
        name: Option<&str>,
    ) -> Result<Variable, ImageError> {
        match self {
            Self::Mat => mat::find(source, name),
            Self::Npy | Self::Npz => self.find(source, name, &format!("choose one with {ARRAY}")),
        }
    }
}

fn choose(
    names: Vec<String>,
    name: Option<&str>,
    remedy: &str,
    mut variable: impl FnMut(usize) -> Result<Variable, ImageError>,
) -> Result<Variable, ImageError> {
    let more = if names.len() > NAMES_SHOWN { " and more" } else { "" };
    let all = format!("{}{more}", names[..names.len().min(NAMES_SHOWN)].join(", "));
    let several = || unsuitable(format!("it holds several arrays ({all}); {remedy}"));
    match (name, names.len()) {
        (_, 0) => Err(unsuitable("it holds no array")),
        (Some(name), _) => match matching(names.iter().map(String::as_str), name)[..] {
            [index] => variable(index),
            [] => Err(unsuitable(format!("it has no array {name:?}, but {all}; {remedy}"))),
            _ => {
                Err(unsuitable(format!("{name:?} matches several of its arrays ({all}); {remedy}")))
            }
        },
        (None, 1) => variable(0),
        (None, count @ ..=MAX_COMPARED) => {
            let mut arrays = Vec::new();
            for index in 0..count {
                match variable(index) {
                    Ok(variable) if variable.form.values() > 1 => arrays.push(variable),
                    // One that cannot be read may be the one that was meant.
                    Err(error) if !matches!(error, ImageError::Unsuitable(_)) => {
                        return Err(several());
                    }
                    _ => {}
                }
            }
            arrays.pop().filter(|_| arrays.is_empty()).ok_or_else(several)
        }
        (None, _) => Err(several()),
    }
}

fn member(zip: &mut ZipArchive<impl Read + Seek>, index: usize) -> Result<Variable, ImageError> {
    let mut entry = zip.by_index(index).map_err(undecodable)?;
    let (form, skip) = npy::header(&mut entry)?;
    form.check_len(entry.size().saturating_sub(skip))?;
    let start = entry.data_start().filter(|_| entry.compression() == CompressionMethod::Stored);
    let plain = start.map(|start| start.saturating_add(skip));
    Ok(Variable { form, place: Place::Member { index, skip, plain }, rate: None })
}
