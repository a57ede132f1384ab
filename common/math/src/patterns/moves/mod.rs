//! The moves between two steps, which change the number of patterns. Each is decided on examples
//! alone.
//!
//! - `birth`: unexplained peaks that are more alike than chance would make them.
//! - `split` and `merge`: the examples do or do not fall into two groups, with a `dip` between them.
//! - `kind`: a pattern is centred, fades where its examples disagree, and is dropped if it only mends
//!   the misfit of stronger ones. So is one that is `known` as one or two others, or that `chance` explains.

mod birth;
mod chance;
mod dip;
mod kind;
mod known;
mod merge;
mod points;
mod split;

pub(super) use self::birth::births;
pub(super) use self::chance::Chance;
pub(super) use self::kind::Kind;
pub(super) use self::known::is_known;
pub(super) use self::merge::merge;
pub(super) use self::split::split;
use super::background::Background;
use super::frame::Frame;
use super::window::Window;

/// A pattern has at least so many examples.
const FEWEST_EXAMPLES: usize = 3;
/// Windows that correlate so well may be of one kind.
pub(super) const ALIKE: f32 = 0.8;

/// How windows are compared.
#[derive(Clone, Copy)]
pub(super) struct Lens {
    pub frame: Frame,
    pub background: Background,
    /// The most that a filter has across its channels.
    pub rank: Option<usize>,
}

impl Lens {
    /// The part of an example's `window` that a filter covers, whitened.
    pub fn core(self, window: &Window) -> Window {
        self.background.whiten(window.middle(self.frame.size))
    }

    /// A `filter` as the coder sees it.
    pub fn template(self, filter: &Window) -> Window {
        self.background.whiten(filter.clone()).normalised()
    }
}
