//! Options, as messages name them.
//!
//! A message that a caller of the library may see names an option by a [`Flag`], and never by its
//! spelling. So each front gets its own words without rewriting text, which may hold a user's path.

use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

static IS_PYTHON: AtomicBool = AtomicBool::new(false);

/// An option, by the name of its field, such as `filter_size`. It displays in the [`Spelling`] of
/// this process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Flag<'a>(pub &'a str);

/// How the user of a process writes options.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Spelling {
    /// As in `--filter-size`, which is the default.
    CommandLine,
    /// As in `filter_size`, between backticks.
    Python,
}

impl Spelling {
    /// Makes it that of all messages from now on. Like a locale, it holds for the whole process,
    /// since messages are made on any thread.
    pub fn adopt(self) {
        IS_PYTHON.store(self == Self::Python, Relaxed);
    }

    /// The name of `flag` in this spelling.
    pub fn of(self, flag: Flag<'_>) -> String {
        match (self, flag) {
            (Self::CommandLine, DATA) => "DATA".into(),
            (Self::CommandLine, Flag(name)) => format!("--{}", name.replace('_', "-")),
            (Self::Python, LAMBDA) => "`lambda_`".into(),
            (Self::Python, Flag(name)) => format!("`{name}`"),
        }
    }
}

impl fmt::Display for Flag<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let spelling =
            if IS_PYTHON.load(Relaxed) { Spelling::Python } else { Spelling::CommandLine };
        f.write_str(&spelling.of(*self))
    }
}

macro_rules! flags {
    ($($constant:ident = $name:literal,)*) => {
        $(#[doc = concat!("`", $name, "`")] pub const $constant: Flag<'static> = Flag($name);)*
    };
}

flags! {
    ACCURACY = "accuracy", ALLOW_MISSING = "allow_missing",
    ALLOW_OTHER_DICTIONARY = "allow_other_dictionary", ARRAY = "array", AXES = "axes",
    BALANCE_CHANNELS = "balance_channels", BOUNDARY = "boundary", CHANNELS = "channels", COLOR = "color", CREDENTIALS = "credentials", DATA = "data",
    EPOCHS = "epochs", EXCLUDE = "exclude", FILTER_SIZE = "filter_size", FILTERS = "filters",
    HIGHPASS = "highpass", INCLUDE = "include", INIT = "init", ITERATIONS = "iterations",
    KEEP_EVERY = "keep_every", LAG = "lag", LAMBDA = "lambda", LAMBDA_RATIO = "lambda_ratio",
    MANIFEST = "manifest", MASK = "mask", MAX_BYTES = "max_bytes", MAX_PIXELS = "max_pixels", MU = "mu",
    NONNEGATIVE = "nonnegative", OUT = "out", OUTLIERS = "outliers", PATTERNS = "patterns", PENALTY = "penalty", RANK = "rank", RATE = "rate", REGION = "region",
    REGIONS_PER_IMAGE = "regions_per_image", SAMPLES = "samples", SCALES = "scales",
    SIGMA = "sigma", SOLVER = "solver", STATISTICS = "statistics", STORE_TIMEOUT = "store_timeout", STRICT = "strict",
    TEST = "test", THREADS = "threads", TOLERANCE = "tolerance", WHITE_LEVEL = "white_level",
    ZERO_MEAN = "zero_mean",
}
