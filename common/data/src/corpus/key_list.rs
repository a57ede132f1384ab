//! Lists of keys as people save them: any line ending, any Unicode encoding, stray blanks, quotes,
//! and paths that start with `./` or with the data's own location.

use std::io::{BufRead, Read};
use std::path::Path;

use super::CorpusError;
use super::manifest::MAX_KEY;
use crate::{Location, text_reader};

/// Calls `visit` with each key in the file at `path`, relative to `root`.
pub(super) fn read(
    path: &Path,
    root: &Location,
    mut visit: impl FnMut(&str) -> Result<(), CorpusError>,
) -> Result<(), CorpusError> {
    let refuse = |reason: String| CorpusError::KeyList(path.to_owned(), reason);
    let reader =
        std::fs::File::open(path).and_then(text_reader).map_err(|e| refuse(e.to_string()))?;
    let mut reader = std::io::BufReader::new(Newlines { source: reader, after_return: false });
    let prefix = format!("{}/", root.to_string().trim_end_matches('/'));
    let mut line = Vec::new();
    for number in 1.. {
        line.clear();
        let read = reader.by_ref().take(2 * MAX_KEY as u64).read_until(b'\n', &mut line);
        if read.map_err(|e| refuse(e.to_string()))? == 0 {
            break;
        }
        match parse(&line, &prefix) {
            Ok("") => {}
            Ok(key) => visit(key)?,
            Err(reason) => return Err(refuse(format!("line {number} {reason}"))),
        }
    }
    Ok(())
}

fn parse<'a>(line: &'a [u8], prefix: &str) -> Result<&'a str, String> {
    if line.len() > MAX_KEY {
        return Err(format!("is longer than {MAX_KEY} bytes; put one key on each line"));
    }
    let text =
        str::from_utf8(line).map_err(|_| "is not UTF-8 or UTF-16; save the file as UTF-8")?;
    let text = text.trim_matches(|c: char| {
        c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}')
    });
    let text = text.strip_prefix('"').and_then(|t| t.strip_suffix('"')).unwrap_or(text);
    let key = text.strip_prefix(prefix).unwrap_or(text).trim_start_matches("./");
    if key.bytes().any(|byte| byte.is_ascii_control()) {
        return Err(
            "holds a tab or control character; put one key on each line, and nothing else".into()
        );
    }
    if !key.is_empty()
        && key.trim_end_matches('/').split('/').any(|part| matches!(part, "" | "." | ".."))
    {
        return Err(format!(
            "names {key:?}, which is not a path inside {prefix}; make it relative to that"
        ));
    }
    Ok(key)
}

/// Turns CR into LF, and the LF of a CRLF into a blank, which keeps lines and their numbers.
struct Newlines<R> {
    source: R,
    after_return: bool,
}

impl<R: Read> Read for Newlines<R> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let len = self.source.read(buffer)?;
        for byte in &mut buffer[..len] {
            let after_return = std::mem::replace(&mut self.after_return, *byte == b'\r');
            match *byte {
                b'\r' => *byte = b'\n',
                b'\n' if after_return => *byte = b' ',
                _ => {}
            }
        }
        Ok(len)
    }
}
