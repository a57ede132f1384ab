//! How a system spells paths. These functions work on text alone, so every system can test them all.

use std::borrow::Cow;

/// A way to spell paths.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Paths {
    /// One tree, in which a name may hold anything but a slash.
    Unix,
    /// A tree for each drive and share, with either slash between names.
    Windows,
}

impl Paths {
    /// That of this system.
    pub const NATIVE: Self = if cfg!(windows) { Self::Windows } else { Self::Unix };

    /// `path` with forward slashes between its names.
    pub fn with_slashes(self, path: &str) -> Cow<'_, str> {
        match self {
            Self::Unix => path.into(),
            Self::Windows => path.replace('\\', "/").into(),
        }
    }

    /// The path that `text` names, unless it is a URL with another scheme than `file`.
    pub fn local(self, text: &str) -> Option<&str> {
        let has_drive = |path: &&str| self == Self::Windows && starts_with_drive(path);
        match text.split_once("://") {
            Some(("file", path)) => path.strip_prefix('/').filter(has_drive).or(Some(path)),
            Some(_) => Some(text).filter(has_drive),
            None => Some(text),
        }
    }

    /// The volume of an `absolute` path, such as `C:` or `//server/share`, and the path within it.
    /// Both have forward slashes, and the second has none at either end. Unix's one volume is empty.
    pub fn split(self, absolute: &str) -> (String, String) {
        if self == Self::Unix {
            return (String::new(), absolute.trim_matches('/').into());
        }
        let text = self.with_slashes(absolute);
        // These prefixes turn off Windows' parsing of the rest, and resolved paths have them.
        let verbatim = text.strip_prefix("//?/").or(text.strip_prefix("//./"));
        let (start, names, in_volume) = match verbatim.unwrap_or(&text) {
            rest if starts_with_drive(rest) => ("", rest, 1),
            rest if verbatim.is_none() => ("//", rest, 2),
            rest => rest.strip_prefix("UNC/").map_or(("//?/", rest, 1), |share| ("//", share, 2)),
        };
        let names: Vec<_> = names.split('/').filter(|name| !name.is_empty()).collect();
        let (volume, path) = names.split_at(in_volume.min(names.len()));
        (format!("{start}{}", volume.join("/")), path.join("/"))
    }

    /// Whether files can have the names between the slashes of `key`. Keys from a bucket or an
    /// archive may hold what Windows would refuse, or would take for another file's name.
    pub fn can_name(self, key: &str) -> bool {
        let is_odd = |name: &str| {
            name.contains(['\\', ':', '*', '?', '"', '<', '>', '|']) || name.ends_with(['.', ' '])
        };
        self == Self::Unix || !key.split('/').any(is_odd)
    }
}

fn starts_with_drive(path: &str) -> bool {
    matches!(path.as_bytes(), [letter, b':', ..] if letter.is_ascii_alphabetic())
}

#[cfg(test)]
mod tests {
    use super::Paths::{Unix, Windows};

    #[test]
    fn every_spelling_of_a_place_on_windows_splits_alike() {
        let on_a_drive = [r"C:\my data\é", "C:/my data/é/", r"C:\\my data/é\", r"\\?\C:\my data\é"];
        let on_a_share =
            [r"\\lab\scans\my data\é", "//lab/scans/my data/é", r"\\?\UNC\lab\scans\my data\é"];
        let unlettered = [r"\\?\Volume{1}\my data\é", r"\\.\Volume{1}\my data\é"];
        for (volume, spellings) in
            [("C:", &on_a_drive[..]), ("//lab/scans", &on_a_share), ("//?/Volume{1}", &unlettered)]
        {
            for path in spellings.iter().copied().chain([&*format!("{volume}/my data/é")]) {
                assert_eq!(Windows.split(path), (volume.into(), "my data/é".into()), "{path}");
            }
            assert_eq!(Windows.split(&format!(r"{volume}\")), (volume.into(), String::new()));
        }
    }

    #[test]
    fn on_unix_backslashes_and_colons_belong_to_names() {
        assert_eq!(Unix.split(r"/C:\a/b/"), (String::new(), r"C:\a/b".into()));
        assert_eq!(Unix.with_slashes(r"a\b"), r"a\b");
        assert!(Unix.can_name(r"12:30\a?."));
    }

    #[test]
    fn a_drive_is_no_scheme() {
        for (text, on_windows, on_unix) in [
            (r"C:\data", Some(r"C:\data"), Some(r"C:\data")),
            ("C://data", Some("C://data"), None),
            ("file:///C:/data", Some("C:/data"), Some("/C:/data")),
            ("file:///data", Some("/data"), Some("/data")),
            ("s3://bucket/data", None, None),
        ] {
            assert_eq!((Windows.local(text), Unix.local(text)), (on_windows, on_unix), "{text}");
        }
    }

    #[test]
    fn windows_cannot_name_what_it_would_take_for_another_file() {
        for key in [r"..\..\a.png", "a.png:hidden", "C:/a.png", "a./b.png", "a.png ", "why?.png"] {
            assert!(!Windows.can_name(key), "{key}");
        }
        assert!(Windows.can_name(".hidden/a b/é#1.png") && Windows.can_name(""));
    }
}
