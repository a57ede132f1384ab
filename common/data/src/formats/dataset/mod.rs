//! Arrays that are read block by block, and about which their files may state more than a shape.
//!
//! A [`DatasetFormat`] only finds its array and reads blocks of it. Axes, stacks, pieces and the
//! order of channels are then the same for all such formats.

mod attributes;
mod axes;
mod block;
mod channels;
mod chunks;
mod conventions;
mod fitted;
mod format;
mod ranges;
mod scaling;
mod times;
mod tree;
mod window;

use ocdl_settings::{Layout, Rate};

pub(super) use self::attributes::{Attribute, Attributes};
pub(crate) use self::block::Block;
pub(super) use self::channels::choose_channels;
pub(super) use self::chunks::{MAX_CHUNK_BYTES, begin_block, check_chunk};
pub(super) use self::conventions::is_sentinel;
pub(crate) use self::fitted::Fitted;
pub(crate) use self::format::DatasetFormat;
pub(super) use self::ranges::{read_block, read_each};
pub(super) use self::scaling::Scaling;
pub(super) use self::times::{rate_of, seconds_in};
pub(super) use self::tree::{MAX_NODES, Members, Node, Tree, find_in, too_many_nodes};
pub(crate) use self::window::Window;
use super::format::Opened;
use crate::Note;
use crate::array::{Element, Form};
use crate::image::{Codec, Template};

/// An array that has been found in a file.
pub(crate) struct Dataset {
    /// What finds it again, if the file may have others.
    pub name: Option<String>,
    pub form: Form,
    /// The letter of each axis, if the file says. There may be several `n`.
    pub letters: Vec<u8>,
    /// The shape of the chunks that can only be read whole, if it has such.
    pub chunk: Option<Vec<u64>>,
    pub rate: Option<Rate>,
    pub channels: Vec<String>,
    pub origin: Origin,
    pub note: Option<Note>,
    pub reader: Box<dyn Reader>,
}

#[derive(Clone, PartialEq)]
pub(crate) enum Origin {
    /// An array as it is stored, perhaps at a path.
    Array(Option<String>),
    /// Some channels of a file, which has no shape of its own.
    Channels,
    /// Frames of floats, which WAV would store with this codec.
    Audio(Codec),
}

pub(crate) trait Reader: Send {
    /// The values of a `block`, with the last axis varying fastest. For an array in Fortran's
    /// order, the axes are reversed.
    fn read(&mut self, block: &Block) -> Opened<Vec<u8>>;

    /// The memory that it holds besides its file.
    fn memory(&self) -> u64 {
        0
    }

    /// The rest of its file, if a result can be written into that. It may take `limit` bytes.
    fn template(&mut self, _limit: u64) -> Opened<Option<Template>> {
        Ok(None)
    }
}

/// Which array is looked for.
#[derive(Clone, Copy)]
pub(crate) struct Wanted<'a> {
    pub name: Option<&'a str>,
    /// Those of a model, which a file that has them all is read for unless a `name` is given.
    pub channels: &'a [String],
    /// Whether its rate is yet to be found, which may take further reads.
    pub needs_rate: bool,
}

impl<'a> From<&'a Layout> for Wanted<'a> {
    fn from(layout: &'a Layout) -> Self {
        Self { name: layout.array.as_deref(), channels: &layout.channel_names, needs_rate: true }
    }
}

impl Dataset {
    /// One in C order, about which nothing more is stated.
    pub fn new(element: Element, shape: Vec<u64>, reader: impl Reader + 'static) -> Self {
        Self {
            name: None,
            form: Form { element, class: None, is_fortran: false, shape },
            letters: Vec::new(),
            chunk: None,
            rate: None,
            channels: Vec::new(),
            origin: Origin::Array(None),
            note: None,
            reader: Box::new(reader),
        }
    }
}
