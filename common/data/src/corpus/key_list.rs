//! Lists of keys as people save them: any line ending, stray blanks, quotes, and paths that start
//! with `./` or with the data's own location.

use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use ocdl_platform::Paths;
use ocdl_settings::Location;

use super::CorpusError;
use super::manifest::MAX_KEY;
use crate::{NUL_IN_TEXT, open_text};

/// Calls `visit` with each key in the file at `path`, relative to `root`.
pub(super) fn read(
    path: &Path,
    root: &Location,
    mut visit: impl FnMut(&str) -> Result<(), CorpusError>,
) -> Result<(), CorpusError> {
    let refuse = |reason: String| CorpusError::KeyList(path.to_owned(), reason);
    let source = open_text(path).map_err(|error| refuse(error.to_string()))?;
    let mut reader = BufReader::with_capacity(1 << 16, Newlines { source, after_return: false });
    let prefixes = Prefixes::of(root, path);
    let mut line = Vec::new();
    for number in 1.. {
        line.clear();
        let read = reader.by_ref().take(2 * MAX_KEY as u64).read_until(b'\n', &mut line);
        if read.map_err(|e| refuse(e.to_string()))? == 0 {
            break;
        }
        match parse(&line, &prefixes) {
            Ok(key) if key.is_empty() => {}
            Ok(key) => visit(&key)?,
            Err(reason) => return Err(refuse(format!("line {number} {reason}"))),
        }
    }
    Ok(())
}

fn parse(line: &[u8], prefixes: &Prefixes) -> Result<String, String> {
    if line.contains(&0) {
        return Err(NUL_IN_TEXT.into());
    } else if line.len() > MAX_KEY {
        return Err(format!("is longer than {MAX_KEY} bytes; put one key on each line"));
    }
    let text =
        str::from_utf8(line).map_err(|_| "is not UTF-8 or UTF-16; save the file as UTF-8")?;
    let text = text.trim_matches(|c: char| {
        c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}')
    });
    let text = text.strip_prefix('"').and_then(|t| t.strip_suffix('"')).unwrap_or(text);
    let text =
        if prefixes.folder.is_some() { Paths::NATIVE.with_slashes(text) } else { text.into() };
    let key = prefixes.strip(&text).trim_start_matches("./");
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
            prefixes.whole
        ));
    }
    Ok(key.into())
}

/// The ways in which a line can start with the data's own location.
struct Prefixes {
    whole: String,
    /// The data, if it is a local folder.
    folder: Option<PathBuf>,
    /// The paths to that which `find` prints in a folder above it, here, or beside the list. Each
    /// says whether the data has a folder of that name within it too.
    relative: Vec<(String, bool)>,
}

impl Prefixes {
    fn of(root: &Location, list: &Path) -> Self {
        let (whole, folder) =
            (format!("{}/", root.to_string().trim_end_matches('/')), root.local_path());
        let mut relative = Vec::new();
        if let Some(folder) = &folder {
            let bases = [".".as_ref(), list.parent().unwrap_or(list)].map(Path::canonicalize);
            let from = |base: &PathBuf| {
                Some(pathdiff::diff_paths(folder.parent()?, base)?.join(folder.file_name()?))
            };
            let ends = folder.ancestors().skip(1).flat_map(|base| folder.strip_prefix(base));
            for path in bases.iter().flatten().filter_map(from).chain(ends.map(PathBuf::from)) {
                let start = format!("{}/", Paths::NATIVE.with_slashes(&path.to_string_lossy()));
                let is_within = !path.starts_with("..") && folder.join(&path).is_dir();
                relative.push((start, is_within));
            }
        }
        Self { whole, folder, relative }
    }

    fn strip<'a>(&self, line: &'a str) -> &'a str {
        let path = line.trim_start_matches("./");
        let is_key = || self.folder.iter().any(|folder| folder.join(path).exists());
        let after = |(start, is_within): &(String, bool)| {
            path.strip_prefix(start).filter(|_| !(*is_within && is_key()))
        };
        let key = line.strip_prefix(&self.whole).or_else(|| self.relative.iter().find_map(after));
        key.map_or(line, |key| key.trim_start_matches('/'))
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
