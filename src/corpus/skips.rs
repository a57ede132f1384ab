//! The images of a corpus that give no result, and when that makes a call fail.

use ocdl_data::{Corpus, Printable, Search, Skipping};
use ocdl_settings::flag::{EXCLUDE, STRICT};
use serde::Serialize;

use crate::{Error, ErrorKind, Result};

/// A call has done its work if no more than one in so many images has no result.
const ONE_IN: u64 = 10;

/// A file that could not be used.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Skipped {
    /// Its name within the corpus.
    pub key: String,
    /// Why.
    pub error: String,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Skips {
    pub files: Vec<Skipped>,
    /// About how many more images are lost with damaged archives and stacks.
    unnamed: u64,
    is_strict: bool,
    /// Whether any is for a fault of its file, rather than of an option.
    blames_a_file: bool,
}

impl Skips {
    /// Begins with what the listing of a `corpus` could not read, among the keys that `is_own` accepts.
    pub fn of_listing(
        corpus: &Corpus,
        search: &Search,
        is_own: impl Fn(&str) -> bool,
    ) -> Result<Self> {
        let (census, is_strict) = (&corpus.census, search.patience.skipping == Skipping::Never);
        let mut skips = Self { is_strict, ..Self::default() };
        // What is lost with an archive may be anybody's.
        for (key, why) in &census.unreachable {
            if is_own(key) || census.losses.contains(key) {
                skips.add(key, Error::new(ErrorKind::Unusable, why))?;
            }
        }
        if let unnamed @ 1.. = corpus.lost_images() - census.unreachable.len() as u64 {
            let own = corpus.manifest.keys().filter(|key| is_own(key)).count();
            skips.unnamed = unnamed * own as u64 / corpus.manifest.len() as u64;
        }
        Ok(skips)
    }

    /// Fails if nothing may be skipped.
    pub fn add(&mut self, key: &str, error: Error) -> Result<()> {
        if self.is_strict {
            let remedy = format!("mend that file, or leave out {STRICT} to skip it");
            return Err(Error::new(
                ErrorKind::Unusable,
                format!("{STRICT}: {key}: {error}; {remedy}"),
            ));
        }
        tracing::warn!("skipped {}: {}", Printable(key), Printable(&error));
        self.blames_a_file |= error.option().is_none();
        self.files.push(Skipped { key: key.into(), error: error.to_string() });
        Ok(())
    }

    /// Counts so many more `images`, for a skipped file that has several.
    pub fn add_unnamed(&mut self, images: u64) {
        self.unnamed += images;
    }

    /// The error of a call that has skipped all of its files, if there were any.
    pub fn of_all(&self) -> Option<Error> {
        let Skipped { key, error } = self.files.first()?;
        let kind = if self.blames_a_file { ErrorKind::Unusable } else { ErrorKind::Invalid };
        Some(Error::new(kind, format!("no file could be used, such as {key}: {error}")))
    }

    /// Fails if they are too many beside the images that are `done`.
    pub fn check_share(&self, done: u64) -> Result<()> {
        let lost = self.files.len() as u64 + self.unnamed;
        let Some(Skipped { key, error }) =
            self.files.first().filter(|_| ONE_IN * lost > done + lost)
        else {
            return Ok(());
        };
        let about = if self.unnamed > 0 { "about " } else { "" };
        let message = format!(
            "over a tenth of the images have no result ({about}{lost} of {}), such as {key}: {error}; \
             mend them, or leave them out with {EXCLUDE}",
            done + lost
        );
        Err(Error::new(ErrorKind::Unusable, message))
    }
}
