//! What a file format has to do. `contract.rs` holds each to it.

use std::ops::Range;

use bytes::Bytes;
use ndarray::ArrayView3;
use ocdl_settings::{Layout, Reading};

use super::address::Cut;
use super::dataset::DatasetFormat;
use super::file::ImageFile;
use crate::reading::undecodable;
use crate::store::Source;
use crate::{FormatError, ImageError, Original, Raster};

pub(crate) type Opened<T = ImageFile> = Result<T, ImageError>;

/// A way to store images. One that has a single image in a file, and is only read, needs the first
/// three methods alone.
pub(crate) trait Format: Sync {
    fn describe(&self) -> Description;

    /// Whether a file that starts with `head` has this format.
    fn recognises(&self, head: &[u8]) -> bool;

    /// Reads the header of the one image that a whole `file` stands for.
    fn open(&self, file: Bytes, reading: Reading, layout: &Layout) -> Opened;

    /// Takes a whole `file` for the images within it, unless [`Format::open`] gives all that there is.
    fn open_stack(&self, _file: &Bytes, _: Reading, _: &Layout) -> Opened<Option<Stack>> {
        Ok(None)
    }

    /// Lists the images or the pieces of a `file` by its headers, unless it is one image as it stands.
    fn index(&self, _file: &mut dyn Source, _: Place, _: &Layout) -> Opened<Option<Index>> {
        Ok(None)
    }

    /// Opens one of those from its `bytes`, if the `cut` is of this format.
    fn open_part(&self, _cut: &Cut, _bytes: &Bytes, _: Reading, _: &Layout) -> Option<Part> {
        None
    }

    /// Whether a file with this `name` may be read, in a format whose contents are too common to go by.
    fn admits(&self, _name: &str) -> bool {
        true
    }

    /// Itself, if its arrays are read block by block.
    fn as_dataset(&self) -> Option<&dyn DatasetFormat> {
        None
    }

    /// Why a file that starts with `head` could not be used, however small it were.
    fn check_head(&self, _head: &[u8], _: &Layout) -> Opened<()> {
        Ok(())
    }

    /// What it would lose of an image that was written in it.
    fn loss(&self, _: &Original, _: &Raster) -> Option<String> {
        None
    }

    /// Begins a file, in which an array has its images along `axis`.
    fn sink(&self, _axis: Option<usize>) -> Box<dyn Sink> {
        unreachable!("it has no extension to be written under")
    }

    /// A file of grey `images`.
    #[cfg(test)]
    fn example(&self, images: ArrayView3<'_, u8>) -> crate::contract::Files {
        crate::contract::written(self.describe().written[0], images).into()
    }
}

pub(crate) struct Description {
    /// What messages call the format.
    pub name: &'static str,
    pub holds: Holds,
    /// In lower case. They decide which files are looked into, and never how one is read.
    pub extensions: &'static [&'static str],
    /// Those under which it is written, with the usual one first.
    pub written: &'static [&'static str],
    /// Whether writing changes the values.
    pub is_lossy: bool,
}

/// What the files of a format hold, and so which of a corpus are looked into.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Holds {
    /// One grey or colour picture.
    Picture,
    /// Any number of them, of any sizes.
    Pages,
    /// One signal, which is read in pieces if it is long.
    Recording,
    /// An array, which has several images if its axes are named so.
    Array,
}

/// A file that is being indexed.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    pub len: u64,
    /// Where it starts in its object, unless it can only be read whole.
    pub start: Option<u64>,
    /// Whether a long array of one signal is divided, as a long WAV file always is.
    pub in_pieces: bool,
    /// A stack that only its file says to be one stays whole if it has no more bytes than this.
    pub whole_stacks: u64,
}

/// The images of one file.
pub(crate) struct Index {
    pub count: u64,
    /// Why there are no more, if some are lost.
    pub fault: Option<ImageError>,
    /// How far apart the numbers are that name them. A piece of a signal is named by its first frame.
    pub step: u64,
    pub parts: Parts,
}

pub(crate) enum Parts {
    /// Each needs the whole file as a [`Stack`], which unpacks to so many bytes.
    Whole(u64),
    /// Gives the cut of the one at an index, and its bytes in the file, which are never none.
    Apart(Box<dyn Fn(u64) -> (Cut, Range<u64>) + Send>),
}

impl Index {
    /// That of `count` images, of a file that has `stated` some number.
    pub fn new(count: u64, stated: u64, parts: Parts) -> Self {
        let truncated = || undecodable(format!("truncated: it has {count} of its {stated} images"));
        Self { count, fault: (count < stated).then(truncated), step: 1, parts }
    }
}

/// An image of an [`Index`], on its way to being opened.
pub(crate) enum Part {
    Ready(Opened),
    /// It needs more of its object, from `start` on. `open` may block, and
    /// is told whether a result will be made of it.
    Scattered {
        start: u64,
        open: Box<OpenScattered>,
    },
}

type OpenScattered = dyn FnOnce(&mut dyn Source, bool) -> Opened + Send;

/// The images of a file that is held in memory.
pub(crate) struct Stack {
    pub count: u64,
    /// The memory that it takes.
    pub bytes: u64,
    /// The axis along which one array has them, unless the file is one image.
    pub axis: Option<usize>,
    /// The masks and thumbnails that a result must have too, or why none can be made.
    pub companions: Opened<Vec<ImageFile>>,
    /// How many of those are taken for thumbnails by their size alone.
    pub guesses: usize,
    pub image: Box<dyn Fn(u64) -> Opened + Send + Sync>,
}

impl Stack {
    /// One without companions.
    pub fn plain(
        count: u64,
        bytes: u64,
        axis: Option<usize>,
        image: impl Fn(u64) -> Opened + Send + Sync + 'static,
    ) -> Self {
        Self { count, bytes, axis, companions: Ok(Vec::new()), guesses: 0, image: Box::new(image) }
    }
}

/// A file that is being written.
pub(crate) trait Sink {
    /// Adds an image that was stored as `original`, and now has these `values`.
    fn push(&mut self, original: &Original, values: ArrayView3<'_, f32>)
    -> Result<(), FormatError>;

    /// Whether it takes the companions of the images that it has.
    fn takes_companions(&self) -> bool {
        false
    }

    fn finish(self: Box<Self>) -> Result<Vec<u8>, FormatError>;
}

/// The sink of a format that holds one image, which a function encodes.
pub(crate) struct Single<F>(pub F, pub Vec<u8>);

impl<F: Fn(&Original, ArrayView3<'_, f32>) -> Result<Vec<u8>, FormatError>> Sink for Single<F> {
    fn push(
        &mut self,
        original: &Original,
        values: ArrayView3<'_, f32>,
    ) -> Result<(), FormatError> {
        self.0(original, values).map(|file| self.1 = file)
    }

    fn finish(self: Box<Self>) -> Result<Vec<u8>, FormatError> {
        Ok(self.1)
    }
}
