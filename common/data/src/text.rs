//! Text that comes from users.

use std::fmt::{self, Write};
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs_io::DecodeReaderBytesBuilder;

/// What to say of text that has a NUL.
pub const NUL_IN_TEXT: &str =
    "has NUL bytes, like UTF-16 without a byte-order mark; save the file as UTF-8";

/// Drops any byte-order mark, and turns the UTF-16 that it announces into UTF-8.
pub fn open_text(path: &Path) -> io::Result<impl Read + use<>> {
    File::open(path).map(as_text)
}

/// Does that for any `source`.
pub(crate) fn as_text(source: impl Read) -> impl Read {
    DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(source)
}

/// Displays a value with control characters escaped, so that it cannot forge or hide log lines.
#[derive(Clone, Copy, Debug)]
pub struct Printable<T>(pub T);

impl<T: fmt::Display> fmt::Display for Printable<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.to_string().chars().try_for_each(|c| match c.is_control() {
            true => write!(f, "{}", c.escape_default()),
            false => f.write_char(c),
        })
    }
}
