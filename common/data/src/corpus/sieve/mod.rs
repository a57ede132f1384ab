//! Sorting names into the manifest, the census, and the files that must be looked into.

mod folders;
mod tables;

use std::collections::{BTreeMap, BTreeSet};

use globset::{Glob, GlobSet};
use ocdl_settings::Selection;

use self::tables::Table;
use super::manifest::MAX_KEY;
use super::{Census, CorpusError, Manifest, clutter};
use crate::archive::{self, COMPRESSED_TAR};
use crate::formats::{Holds, LONG_RECORDING, is_dataset};
use crate::store::{marked_by, name_of};

/// Which files stand for the images within them, besides archives.
#[derive(Clone, Copy, Default)]
pub(crate) struct Opening {
    pub stacks: bool,
    /// Those stacks that are arrays.
    pub arrays: bool,
    /// Long recordings, and TIFFs of several pages.
    pub parts: bool,
}

/// What is known of a file's size.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Size {
    Empty,
    /// It is read whole.
    Small,
    /// It may be worth reading in pieces.
    Large,
}

impl Size {
    pub fn of(bytes: Option<u64>) -> Self {
        match bytes {
            Some(0) => Self::Empty,
            Some(..=LONG_RECORDING) => Self::Small,
            _ => Self::Large,
        }
    }
}

/// Which of the things within a file are wanted.
#[derive(Clone, Copy, Default)]
pub(super) struct Scope {
    /// The file itself was listed, rather than only some things within it.
    pub is_listed: bool,
    /// It matches `--include`.
    is_included: bool,
}

impl Scope {
    /// For the keys of a listing.
    pub const LISTED: Self = Self { is_listed: true, is_included: false };
}

#[derive(Default)]
pub(super) struct Sieve {
    include: GlobSet,
    /// What each glob of `include` starts with, unless it names archives.
    include_starts: Vec<String>,
    exclude: GlobSet,
    opening: Opening,
    run_folders: BTreeSet<String>,
    /// Names from a list of keys that lie within a file, and have not been found yet.
    named: BTreeSet<String>,
    /// The folders that have been seen to have a marker.
    marked: BTreeSet<String>,
    tables: Vec<Table>,
    has_other_data: bool,
    /// By key or address.
    pub archives: BTreeMap<String, Scope>,
    pub stacks: BTreeMap<String, Scope>,
    pub manifest: Manifest,
    pub census: Census,
}

impl Sieve {
    pub fn new(selection: &Selection, opening: Opening) -> Result<Self, CorpusError> {
        let compile = |patterns: &[String]| {
            let globs: Result<Vec<_>, _> = patterns.iter().map(|text| Glob::new(text)).collect();
            globs.and_then(GlobSet::new).map_err(|error| CorpusError::Glob(error.to_string()))
        };
        let inner = selection.include.iter().filter(|glob| archive::Kind::named(glob).is_none());
        let start =
            |glob: &String| glob.split(['*', '?', '[', '{', '\\']).next().map(str::to_owned);
        Ok(Self {
            include: compile(&selection.include)?,
            include_starts: inner.filter_map(start).collect(),
            exclude: compile(&selection.exclude)?,
            opening,
            ..Self::default()
        })
    }

    /// Takes a line of a list of keys, which may name something within a file. `root_is_archive`
    /// says that all do.
    pub fn offer_named(&mut self, key: &str, root_is_archive: bool) -> Result<(), CorpusError> {
        let mut folders = key.match_indices('/').map(|(end, _)| &key[..end]);
        let holder = folders.find_map(|folder| match archive::Kind::named(folder) {
            Some(_) => Some((folder, true)),
            None => match Holds::of(folder)? {
                Holds::Picture => false,
                _ if is_dataset(folder) => marked_by(key).is_none(),
                Holds::Pages => true,
                Holds::Recording => self.opening.parts,
                Holds::Array => self.opening.arrays || self.opening.parts,
            }
            .then_some((folder, false)),
        });
        let (files, file) = match if root_is_archive { Some(("", true)) } else { holder } {
            Some((file, true)) => (&mut self.archives, file),
            Some((file, false)) => (&mut self.stacks, file),
            None => return self.offer(key, Size::of(None)),
        };
        let is_included = self.include.is_match(file);
        files.entry(file.into()).or_insert(Scope { is_listed: false, is_included });
        self.named.insert(key.into());
        Ok(())
    }

    /// Takes the key of a file.
    pub fn offer(&mut self, key: &str, size: Size) -> Result<(), CorpusError> {
        if key.len() > MAX_KEY || key.bytes().any(|byte| byte.is_ascii_control()) {
            let reason = "the name has a control character or is too long; rename it";
            self.offer_odd(key.into(), reason.into());
        } else if archive::is_compressed_tar(key) {
            self.offer_odd(key.into(), COMPRESSED_TAR.into());
        } else if archive::Kind::named(key).is_some() {
            if !self.passes_over(key, false)
                && let Some(scope) = self.scope_within(key, Scope::LISTED)
            {
                self.archives.insert(key.into(), scope);
            }
        } else {
            return self.offer_file((key, key), size, Scope::LISTED);
        }
        Ok(())
    }

    /// Takes a file, which may be a member of an archive, by its name and its address.
    pub fn offer_file(
        &mut self,
        (name, address): (&str, &str),
        size: Size,
        scope: Scope,
    ) -> Result<(), CorpusError> {
        self.run_folders.extend(clutter::run_folder(name).map(str::to_owned));
        self.note_marker(name);
        if !self.passes_over(name, size == Size::Empty) {
            return self.offer_data((name, address), size, scope);
        }
        let scope = Scope { is_listed: self.named.remove(name) || scope.is_listed, ..scope };
        if clutter::may_be_recording(name) && size != Size::Empty {
            self.tables.push(Table { address: address.into(), size, scope });
        }
        Ok(())
    }

    /// Does that for one that is not passed over.
    fn offer_data(
        &mut self,
        (name, address): (&str, &str),
        size: Size,
        scope: Scope,
    ) -> Result<(), CorpusError> {
        if self.is_looked_into(name, size) {
            let scope = self.scope_within(name, scope);
            self.stacks.extend(scope.map(|scope| (address.into(), scope)));
        } else {
            return self.offer_image((name, address), scope);
        }
        Ok(())
    }

    /// Whether the file may stand for the images or the pieces within it.
    fn is_looked_into(&self, name: &str, size: Size) -> bool {
        let Opening { stacks, arrays, parts } = self.opening;
        match Holds::of(name) {
            Some(_) if is_dataset(name) => size != Size::Empty,
            Some(Holds::Picture) => false,
            Some(Holds::Pages) => stacks || parts && size != Size::Empty,
            Some(Holds::Recording) => parts && size == Size::Large,
            Some(Holds::Array) => arrays || parts && size == Size::Large,
            None => stacks,
        }
    }

    /// Looks only into the archives and stacks that are `wanted`, and into the stacks of those.
    pub fn open_only(&mut self, wanted: impl Fn(&str) -> bool) {
        if !self.tables.is_empty() {
            self.note_other_data();
        }
        self.tables.retain(|table| wanted(&table.address));
        let holders = self.archives.keys().chain(self.stacks.keys());
        let others: BTreeSet<String> = holders.filter(|file| !wanted(file)).cloned().collect();
        self.archives.retain(|file, _| !others.contains(file));
        self.stacks.retain(|file, _| !others.contains(file));
        self.named.retain(|name| !super::holders_of(name).any(|file| others.contains(file)));
    }

    /// Takes what is known to be one image.
    pub fn offer_image(
        &mut self,
        (name, address): (&str, &str),
        scope: Scope,
    ) -> Result<(), CorpusError> {
        if self.selects(name, scope) { self.manifest.push(address) } else { Ok(()) }
    }

    pub fn offer_odd(&mut self, key: String, reason: String) {
        self.offer_unreadable(key, reason, Scope::LISTED);
    }

    /// Takes a file that cannot be read, which matters only if it is wanted.
    pub fn offer_unreadable(&mut self, name: String, reason: String, scope: Scope) {
        if !self.passes_over(&name, false) && self.selects(&name, scope) {
            self.census.unreachable.insert(name, reason);
        }
    }

    /// Takes a loss within a file. Its name may say little of what was lost.
    pub fn offer_loss(&mut self, name: String, reason: String) {
        self.named.remove(&name);
        if !self.exclude.is_match(&name) {
            self.census.losses.insert(name.clone());
            self.census.unreachable.insert(name, reason);
        }
    }

    fn passes_over(&mut self, name: &str, empty: bool) -> bool {
        let is_clutter = clutter::is_clutter(name, empty);
        self.census.passed_over += u64::from(is_clutter);
        is_clutter
    }

    fn includes(&self, name: &str, scope: Scope) -> bool {
        scope.is_included || self.include.is_empty() || self.include.is_match(name)
    }

    fn selects(&mut self, name: &str, scope: Scope) -> bool {
        let is_listed = self.named.remove(name) || scope.is_listed;
        let is_included = self.includes(name, scope);
        let is_selected = is_listed && is_included && !self.exclude.is_match(name);
        self.census.excluded += u64::from(!is_selected);
        is_selected
    }

    /// What is wanted of a file, unless nothing in it can be.
    fn scope_within(&mut self, name: &str, outer: Scope) -> Option<Scope> {
        let folder = format!("{name}/");
        let scope = Scope {
            is_listed: self.named.remove(name) || outer.is_listed,
            is_included: self.includes(name, outer),
        };
        let is_named = self.first_named_in(name).is_some();
        let may_match = |start: &String| start.starts_with(&folder) || folder.starts_with(start);
        let is_wanted = (scope.is_listed || is_named)
            && (scope.is_included || self.include_starts.iter().any(may_match))
            && !self.exclude.is_match(name);
        self.census.excluded += u64::from(!is_wanted);
        is_wanted.then_some(scope)
    }

    /// The first name from a list of keys that lies within `file`, or within a folder of that name.
    pub fn first_named_in(&self, file: &str) -> Option<&str> {
        let folder = format!("{file}/");
        let first = self.named.range(folder.clone()..).next();
        first.map(String::as_str).filter(|name| name.starts_with(&folder))
    }

    /// The names of all that may be images or stacks so far, in no order.
    fn files(&self) -> impl Iterator<Item = &str> {
        self.manifest.keys().chain(self.stacks.keys().map(|address| name_of(address)))
    }

    /// The files that must be looked into, and a few of the others.
    pub fn known_files(&self) -> impl Iterator<Item = &str> {
        let holders = self.archives.keys().chain(self.stacks.keys());
        holders.map(String::as_str).chain(self.manifest.spread())
    }

    /// Those, and a key within each in case that it is a folder. Unless there are files to look into,
    /// it gives none.
    pub fn some_files(&self) -> impl Iterator<Item = &str> {
        let is_needed = !(self.archives.is_empty() && self.stacks.is_empty());
        let files = self.known_files().filter(move |_| is_needed);
        files.flat_map(|file| [Some(file), self.first_named_in(file)]).flatten()
    }

    /// Whether `name` was written by a run, or describes one of the archives.
    pub fn is_by_product(&self, name: &str) -> bool {
        // img2dataset leaves a table beside each tar.
        let describes = |stem| self.archives.contains_key(&format!("{stem}.tar"));
        self.run_folders.iter().any(|folder| clutter::belongs_to_run(name, folder))
            || name.strip_suffix(".parquet").is_some_and(describes)
    }

    pub fn finish(mut self) -> Result<(Manifest, Census), CorpusError> {
        // These are in a folder that is named like a file, or are missing.
        for key in std::mem::take(&mut self.named) {
            if !self.passes_over(&key, false) {
                self.offer_image((&key, &key), Scope::LISTED)?;
            }
        }
        let (mut manifest, mut by_products) = (std::mem::take(&mut self.manifest), 0);
        manifest.sort(|name| {
            let is_by_product = self.is_by_product(name);
            by_products += u64::from(is_by_product);
            !is_by_product
        });
        self.census.passed_over += by_products;
        Ok((manifest, self.census))
    }
}
