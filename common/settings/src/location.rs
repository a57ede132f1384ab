//! Where data lives: a local path, or a bucket and prefix.

use std::fmt;
use std::path::Path;
use std::str::FromStr;

use ocdl_platform::Paths;
use serde_with::{DeserializeFromStr, SerializeDisplay};

use crate::secrets::is_signed;

/// A cloud provider.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Provider {
    /// Amazon S3, and the stores that answer as it does.
    S3,
    /// Google Cloud Storage.
    Gcs,
    /// Azure Blob Storage.
    Azure,
}

const SCHEMES: [(&str, Provider); 3] =
    [("s3", Provider::S3), ("gs", Provider::Gcs), ("az", Provider::Azure)];

/// An absolute local path, or an `s3://`, `gs://` or `az://` URL. Text is taken literally: `%`, `#`
/// and `?` are ordinary characters of a name. A URL with a password or a signature is refused, since
/// locations are logged, stored and sent to workers.
#[derive(Clone, Debug, PartialEq, Eq, SerializeDisplay, DeserializeFromStr)]
pub struct Location {
    provider: Option<Provider>,
    volume: String,
    path: String,
}

impl Location {
    /// `None` for a local path.
    pub fn provider(&self) -> Option<Provider> {
        self.provider
    }

    /// The bucket's name, or on Windows a drive or a share. A local path on Unix has none.
    pub fn volume(&self) -> &str {
        &self.volume
    }

    /// The rest, without a slash at either end.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// The folder and the name of the last component, if there is one.
    pub fn split(&self) -> Option<(Self, &str)> {
        let (parent, name) = self.path.rsplit_once('/').unwrap_or(("", &self.path));
        (!name.is_empty()).then(|| (self.with_path(parent.into()), name))
    }

    /// The location of `key` below this one.
    pub fn join(&self, key: &str) -> Self {
        self.with_path(match (self.path.as_str(), key) {
            (only, "") | ("", only) => only.to_owned(),
            (path, key) => format!("{path}/{key}"),
        })
    }

    fn with_path(&self, path: String) -> Self {
        Self { provider: self.provider, volume: self.volume.clone(), path }
    }

    /// The key of this location, if it lies below `folder`.
    pub fn key_below(&self, folder: &Self) -> Option<&str> {
        let is_beside = self.provider == folder.provider && self.volume == folder.volume;
        let rest = self.path.strip_prefix(&folder.path).filter(|_| is_beside)?;
        if folder.path.is_empty() { Some(rest) } else { rest.strip_prefix('/') }
    }

    /// Whether the two name one object, if need be through links.
    pub fn is_same_file(&self, other: &Self) -> bool {
        let real = |location: &Self| location.local_path()?.canonicalize().ok();
        self == other || real(self).is_some_and(|path| Some(path) == real(other))
    }

    /// The path, unless it is in a bucket.
    pub fn local_path(&self) -> Option<std::path::PathBuf> {
        self.provider.is_none().then(|| self.to_string().into())
    }
}

impl FromStr for Location {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Some(path) = Paths::NATIVE.local(text) {
            return local(Path::new(path));
        }
        let (scheme, rest) = text.split_once("://").unwrap_or_default();
        let Some(&(_, provider)) = SCHEMES.iter().find(|(s, _)| s.eq_ignore_ascii_case(scheme))
        else {
            return Err("expected a local path, or an s3://, gs:// or az:// URL".into());
        };
        let (bucket, path) = rest.split_once('/').unwrap_or((rest, ""));
        if bucket.is_empty()
            || !bucket.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c))
        {
            return Err(
                "expected a bucket name after ://; credentials go in the environment".into()
            );
        }
        if is_signed(path) {
            return Err("expected a URL without a signature; credentials go in the environment, \
                        such as a SAS token in AZURE_STORAGE_SAS_KEY"
                .into());
        }
        Ok(Self {
            provider: Some(provider),
            volume: bucket.into(),
            path: path.trim_matches('/').into(),
        })
    }
}

/// Resolves the folders of `path` that exist, so that one place has one name. A file keeps its own
/// name, even if it is a link.
fn local(path: &Path) -> Result<Location, String> {
    let absolute = std::path::absolute(path).map_err(|error| error.to_string())?;
    let resolve =
        |folder: &Path| Some(folder.canonicalize().ok()?.join(absolute.strip_prefix(folder).ok()?));
    let resolved = absolute.ancestors().filter(|folder| folder.is_dir()).find_map(resolve);
    let text =
        resolved.as_deref().unwrap_or(&absolute).to_str().ok_or("the path is not valid UTF-8")?;
    let (volume, path) = Paths::NATIVE.split(text);
    Ok(Location { provider: None, volume, path })
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(provider) = &self.provider {
            let (scheme, _) = SCHEMES.iter().find(|(_, p)| p == provider).ok_or(fmt::Error)?;
            write!(f, "{scheme}://")?;
        }
        write!(f, "{}/{}", self.volume, self.path)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn urls_are_literal_and_carry_no_secrets() {
        let location: Location = "s3://bucket/a b/100%#1/".parse().unwrap();
        assert_eq!(location.join("é.png").to_string(), "s3://bucket/a b/100%#1/é.png");
        for text in [
            "s3://key:secret@bucket/x",
            "az://c/p?sv=1&sig=x",
            "s3://",
            "https://example.org/x",
            "",
        ] {
            assert!(text.parse::<Location>().is_err(), "{text}");
        }
    }

    #[test]
    fn one_folder_has_one_name() {
        assert_eq!("./src/../src/new/".parse::<Location>(), "src/new".parse());
    }
}
