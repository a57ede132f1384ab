//! Lists of keys as people save them: any line ending, any Unicode encoding, stray blanks, quotes,
//! and paths that start with `./` or with the data's own location.

use std::collections::HashMap;
use std::io::{BufRead, Read};
use std::path::{Path, PathBuf};

use ocdl_platform::Paths;
use ocdl_settings::Location;

use super::CorpusError;
use super::manifest::MAX_KEY;
use crate::text_reader;

/// The start that all lines share is among the first, and each costs a look at the disk.
const MAX_STARTS: usize = 64;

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
    let mut prefix = Prefix::new(root, path);
    let mut line = Vec::new();
    for number in 1.. {
        line.clear();
        let read = reader.by_ref().take(2 * MAX_KEY as u64).read_until(b'\n', &mut line);
        if read.map_err(|e| refuse(e.to_string()))? == 0 {
            break;
        }
        match parse(&line, &mut prefix) {
            Ok(key) if key.is_empty() => {}
            Ok(key) => visit(&key)?,
            Err(reason) => return Err(refuse(format!("line {number} {reason}"))),
        }
    }
    Ok(())
}

fn parse(line: &[u8], prefix: &mut Prefix) -> Result<String, String> {
    if line.len() > MAX_KEY {
        return Err(format!("is longer than {MAX_KEY} bytes; put one key on each line"));
    }
    let text =
        str::from_utf8(line).map_err(|_| "is not UTF-8 or UTF-16; save the file as UTF-8")?;
    let text = text.trim_matches(|c: char| {
        c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}')
    });
    let text = text.strip_prefix('"').and_then(|t| t.strip_suffix('"')).unwrap_or(text);
    let text = if prefix.folder.is_some() { Paths::NATIVE.with_slashes(text) } else { text.into() };
    let key = prefix.strip(&text).trim_start_matches("./");
    if key.bytes().any(|byte| byte.is_ascii_control()) {
        return Err(
            "holds a tab or control character; put one key on each line, and nothing else".into()
        );
    }
    if !key.is_empty()
        && key.trim_end_matches('/').split('/').any(|part| matches!(part, "" | "." | ".."))
    {
        return Err(format!(
            "names {key:?}, which is not a path inside {}; make it relative to that",
            prefix.whole
        ));
    }
    Ok(key.into())
}

/// The ways in which a line can start with the data's own location.
struct Prefix {
    whole: String,
    /// The data, if it is a local folder.
    folder: Option<PathBuf>,
    /// The list's own folder, where `find` may have been run.
    beside: PathBuf,
    /// Whether each start of a line so far leads to the data.
    known: HashMap<String, bool>,
}

impl Prefix {
    fn new(root: &Location, list: &Path) -> Self {
        let whole = format!("{}/", root.to_string().trim_end_matches('/'));
        let beside = list.parent().unwrap_or(list).to_owned();
        Self { whole, folder: root.local_path(), beside, known: HashMap::new() }
    }

    fn strip<'a>(&mut self, line: &'a str) -> &'a str {
        if let Some(key) = line.strip_prefix(&self.whole) {
            return key;
        }
        let Some(folder) = &self.folder else { return line };
        let is_data = |base: &Path, start: &str| {
            base.join(start).canonicalize().is_ok_and(|at| Some(at) == folder.canonicalize().ok())
        };
        let leads_to_data = |start: &str| {
            is_data(Path::new("."), start)
                || is_data(&self.beside, start)
                || start != "." && folder.ends_with(start.trim_start_matches("./"))
        };
        for (end, _) in line.match_indices('/').filter(|&(end, _)| end > 0) {
            let (start, key) = (&line[..end], &line[end + 1..]);
            let leads = match self.known.get(start) {
                Some(&leads) => leads,
                None if self.known.len() < MAX_STARTS => {
                    *self.known.entry(start.into()).or_insert(leads_to_data(start))
                }
                None => false,
            };
            // A folder may have one of its own name within it.
            let is_from_outside = Path::new(line).has_root() || line.starts_with("../");
            if leads && (is_from_outside || !folder.join(line).exists()) {
                return key.trim_start_matches('/');
            }
        }
        line
    }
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
