//! What the inputs of one call share, and writing the result of one of them.

use std::collections::HashSet;
use std::sync::Arc;

use bytes::Bytes;
use ocdl_data::{Loader, Manifest, Store, StoreError};
use ocdl_pool::Pool;

use super::Operation;
use super::masks::Masks;
use super::names::Naming;
use super::work::{Input, Work};
use crate::corpus::Fault;
use crate::find::{Columns, Contents, Seeker, Table};
use crate::model::Appetite;
use crate::progress::Monitor;
use crate::{Error, Result};

/// Decoding holds about so many times the file of codes: its arrays, the image, and that as a file.
const COPIES_OF_CODES: u64 = 6;

pub(super) struct Job {
    pub work: Work,
    pub naming: Naming,
    pub data: Store,
    pub inputs: Manifest,
    pub loader: Loader,
    /// What finds events, and the columns of their tables, if those are the results.
    pub tables: Option<(Seeker, Columns)>,
    pub masks: Masks,
    pub appetite: Appetite,
    pub out: Store,
    /// The key and the bytes of the claim on `out`.
    pub claim: (&'static str, Bytes),
    /// What `out` held at the start.
    pub present: Manifest,
}

impl Job {
    pub fn name_of(&self, key: &str) -> Result<String, &'static str> {
        self.naming.of(key, |other| self.inputs.position(other).is_some())
    }

    pub fn is_present(&self, name: &str) -> bool {
        self.present.position(name).is_some()
    }

    pub fn names(&self) -> impl Iterator<Item = String> {
        self.inputs.keys().filter_map(|key| self.name_of(key).ok())
    }

    fn is_on_disk(&self, name: &str) -> bool {
        self.out.root().join(name).local_path().is_some_and(|path| path.is_file())
    }

    /// Whether a file has this `name`, or a file of the user's has one that the disk takes for it.
    pub fn is_taken(&self, name: &str) -> bool {
        let has_other_files = !self.present.is_empty() && !self.is_present(self.claim.0);
        self.is_present(name) || has_other_files && self.is_on_disk(name)
    }

    /// Most disks of macOS and Windows ignore case, which an archive or a bucket does not.
    pub fn check_case(&self) -> Result<()> {
        let ignores_case = self.is_on_disk(&self.claim.0.to_uppercase());
        let mut seen = HashSet::new();
        let is_repeated = |name: &String| !seen.insert(name.to_lowercase());
        let Some(name) = ignores_case.then(|| self.names().find(is_repeated)).flatten() else {
            return Ok(());
        };
        let message =
            format!("{name} and another result differ only in case, which this disk ignores");
        let remedy = "leave one out with --exclude, or choose another --out";
        Err(Error::invalid(message).about(self.out.root()).hinting(remedy))
    }

    pub fn inputs_where(&self, accept: impl Fn(&str) -> bool) -> Vec<usize> {
        (0..self.inputs.len()).filter(|&index| accept(self.inputs.key(index))).collect()
    }

    /// Returns the store's refusal of this one result, if there is one.
    pub async fn write_one(self: Arc<Self>, index: usize) -> Result<Option<StoreError>, Fault> {
        let (key, address) = (self.inputs.key(index), self.inputs.address(index));
        let name = self.name_of(key).map_err(|why| Fault::Own(Error::invalid(why)))?;
        if let Some((seeker, columns)) = &self.tables {
            let table = seeker.find(address, Table::new(*columns), &Monitor::default()).await?;
            return self.put(&name, table.finish().map_err(Fault::Fatal)?).await;
        }
        let (format, job) =
            (self.work.operation.format_of(&name).map_err(Fault::Own)?, self.clone());
        let (file, _reservation) = if let Operation::Decode = self.work.operation {
            let (codes, reservation) = self.loader.fetch_file(address, COPIES_OF_CODES).await?;
            Pool::current().run(move || (job.work.of_codes(&codes, format), reservation)).await
        } else {
            let mask = self.masks.of(key, self.work.search.layout.may_have_stacks()).await?;
            let (images, reservation) =
                self.loader.fetch_images(address, |size| self.appetite.bytes(size)).await?;
            let input = Input {
                images,
                name: key.into(),
                mask,
                is_verbose: false,
                tells_noise: index == 0,
            };
            Pool::current().run(move || (job.work.of_images(&input, format), reservation)).await
        };
        self.put(&name, Contents::Held(file.map_err(Fault::Own)?.into())).await
    }

    async fn put(&self, name: &str, contents: Contents) -> Result<Option<StoreError>, Fault> {
        self.remove_leftover(name).await;
        let (key, claim) = &self.claim;
        let written = match contents {
            Contents::Held(file) => self.out.put_unless_refused(name, file, (key, claim)).await,
            Contents::Spooled(file, len) => {
                self.out.put_file(name, &file, len).await.map(|()| None)
            }
        };
        written.map_err(|error| {
            match error {
                // The folder has taken the claim, so this is about the name: a file may be in its
                // way.
                StoreError::Setup(..) if self.out.root().local_path().is_some() => {
                    Fault::Own(error.into())
                }
                _ => Fault::Fatal(error.into()),
            }
        })
    }

    /// Removes what a killed process had written of `name`.
    async fn remove_leftover(&self, name: &str) {
        if self.is_present(&format!("{name}#1")) {
            let (folder, name) = name.rsplit_once('/').unwrap_or(("", name));
            self.out.remove_leftovers(folder, |other| other == name).await;
        }
    }
}
