//! The names of results. An extension is only ever added, so no two inputs share a name.

use ocdl_data::{Holds, OutputFormat, extension_of, is_dataset};

use super::Operation;
use crate::{Error, Result};

const CODES: &str = ".npz";
/// File systems take 255 bytes for a name, of which a write under way needs a few.
const MAX_NAME: usize = 250;

pub(super) enum Naming {
    /// Each key gains this ending.
    Added(&'static str),
    /// Each key loses its `suffix`, and keeps its format unless there is an `extension`, or that does
    /// not suit the `operation`.
    Images { suffix: &'static str, extension: Option<String>, operation: Operation },
}

impl Naming {
    pub fn new(operation: &Operation, format: Option<&str>) -> Result<Self> {
        let extension = format.map(|text| text.trim_start_matches('.').to_ascii_lowercase());
        let is_known = |text: &String| !text.contains(['.', '/']) && OutputFormat::of(text).is_ok();
        match operation {
            Operation::Encode(_) | Operation::Find if format.is_some() => {
                Err(Error::invalid("only images have a --format"))
            }
            Operation::Encode(_) => Ok(Self::Added(CODES)),
            Operation::Find => Ok(Self::Added(".csv")),
            _ if !extension.iter().all(is_known) => {
                Err(Error::invalid(format!("--format: expected {}", OutputFormat::choices(""))))
            }
            _ => {
                let format = extension.as_deref().and_then(|text| OutputFormat::of(text).ok());
                operation.check_format(format).map_err(|error| error.about("--format"))?;
                let suffix = if let Operation::Decode = operation { CODES } else { "" };
                Ok(Self::Images { suffix, extension, operation: operation.clone() })
            }
        }
    }

    /// The name of the result of `key`, or why it can have none. `is_key` tells the other inputs.
    pub fn of(&self, key: &str, is_key: impl Fn(&str) -> bool) -> Result<String, &'static str> {
        let name = match self {
            Self::Added(ending) => format!("{key}{ending}"),
            Self::Images { suffix, extension, operation } => {
                let stem = key
                    .strip_suffix(suffix)
                    .ok_or("not a .npz file; write one with ocdl encode")?;
                let mut name = stem.to_owned();
                if let Some(added) = added_extension(stem, extension.as_deref(), operation) {
                    // Any key that ends in this extension keeps its name.
                    while name == stem || is_key(&format!("{name}{suffix}")) {
                        name = format!("{name}.{added}");
                    }
                }
                name
            }
        };
        let is_plain = |part: &str| !matches!(part, "" | "." | "..") && part.len() <= MAX_NAME;
        match name.split('/').all(is_plain) {
            true => Ok(name),
            false => {
                Err("its name is too long for that of a result, or leads out of --out; rename it")
            }
        }
    }
}

fn added_extension<'a>(
    stem: &str,
    wanted: Option<&'a str>,
    operation: &Operation,
) -> Option<&'a str> {
    let (own, stack) = (extension_of(stem), stem.rsplit_once('/').unwrap_or_default().0);
    match (wanted, Holds::of(stem)) {
        (Some(wanted), _) => (!own.eq_ignore_ascii_case(wanted)).then_some(wanted),
        // Mended peaks may lie beyond full scale.
        _ if matches!(operation, Operation::Inpaint(_)) && own.eq_ignore_ascii_case("flac") => {
            Some("wav")
        }
        _ if OutputFormat::of(own).is_ok_and(|format| operation.suits(format)) => None,
        (_, Some(Holds::Picture)) => Some("png"),
        (_, Some(Holds::Recording)) => Some("wav"),
        (_, Some(Holds::Pages)) => Some("tif"),
        _ if is_dataset(stem) => Some("h5"),
        _ if own.is_empty() && Holds::of(stack) == Some(Holds::Pages) => Some("tif"),
        _ => Some("npy"),
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::CodingOptions;

    #[test]
    fn names_keep_a_format_that_can_be_written() {
        let name =
            |operation, format, key| Naming::new(&operation, format).unwrap().of(key, |_| false);
        let denoised = ["a/b.JPG", "b.gif", "s.tif/07", "s.mat/07", "png"]
            .map(|key| name(Operation::Denoise(None), None, key).unwrap());
        assert_eq!(denoised, ["a/b.JPG", "b.gif.png", "s.tif/07.tif", "s.mat/07.npy", "png.npy"]);
        assert_eq!(name(Operation::Decode, None, "b.png.npz").unwrap(), "b.png");
        assert_eq!(name(Operation::Decode, Some(".NPY"), "b.png.npz").unwrap(), "b.png.npy");
        let others = ["a.BTF", "a.jfif", "a.bwf"]
            .map(|key| name(Operation::Denoise(None), None, key).unwrap());
        assert_eq!(others, ["a.BTF.tif", "a.jfif.png", "a.bwf.wav"]);
        let datasets = ["a.nwb", "a.zarr", "a.zarr/07", "a.mp3", "a.flac", "a.EDF"]
            .map(|key| name(Operation::Denoise(None), None, key).unwrap());
        assert_eq!(
            datasets,
            ["a.nwb.h5", "a.zarr.h5", "a.zarr/07.npy", "a.mp3.wav", "a.flac", "a.EDF"]
        );
        assert_eq!(name(Operation::Inpaint(None), None, "b.JPG").unwrap(), "b.JPG.png");
        assert!(name(Operation::Denoise(None), None, "../b.png").is_err());
    }

    #[test]
    fn no_two_keys_share_a_name() {
        let (mut rng, parts) = (
            fastrand::Rng::with_seed(0),
            [".png", ".gif", ".npy", ".npz", ".PNG", ".tif", "/0", ".jpg"],
        );
        let encode = Operation::Encode(CodingOptions::default());
        let formats = [None, Some("png")].into_iter();
        let of_images = formats.flat_map(|format| {
            [Operation::Decode, Operation::Denoise(None), Operation::Inpaint(None)]
                .map(|one| (one, format))
        });
        for (operation, format) in of_images.chain([(encode, None)]) {
            let mut key =
                |_| (0..rng.usize(..5)).fold("a".to_owned(), |key, _| key + parts[rng.usize(..8)]);
            let keys: BTreeSet<String> = (0..3000).map(&mut key).collect();
            let naming = Naming::new(&operation, format).unwrap();
            let names: Vec<_> =
                keys.iter().flat_map(|key| naming.of(key, |key| keys.contains(key))).collect();
            assert!(
                names.len() > 100 && names.iter().collect::<BTreeSet<_>>().len() == names.len()
            );
        }
    }
}
