//! Files that lie among images without claiming to be images.

use crate::formats::{Holds, extension_of};

const SYSTEM_FILES: &[&str] = &[
    "thumbs.db",
    "ehthumbs.db",
    "icon\r",
    "readme",
    "license",
    "licence",
    "copying",
    "_success",
    "records",
    "annotators",
];
const SYSTEM_FOLDERS: &[&str] = &["__MACOSX", "@eaDir", "$RECYCLE.BIN", "lost+found"];
const SIDECARS: &[&str] = &[
    "aae", "crc", "csv", "htm", "html", "ini", "json", "jsonl", "log", "lst", "md", "md5", "py",
    "rst", "sh", "sha1", "sha256", "tfw", "toml", "tsv", "txt", "xml", "xmp", "yaml", "yml",
];
/// The last words of the names of such tables, as BIDS and others have them.
const TABLES_OF_LABELS: &[&str] = &[
    "annotations",
    "channels",
    "electrodes",
    "events",
    "label",
    "labels",
    "manifest",
    "meta",
    "metadata",
    "participants",
    "scans",
    "sessions",
];
const DOCUMENTS: &[&str] = &[
    "cfg", "conf", "doc", "docx", "ipynb", "m", "ods", "odt", "pdf", "pptx", "r", "rtf", "xls",
    "xlsx",
];
/// What WebDataset keeps beside an image, if it is no other sidecar.
const ANNOTATIONS: &str =
    "caption cbor cls cls2 id idx index inx jsn mp msgpack pickle pkl pth pyd text transcript";
/// The headers, labels and markers that lie beside recordings: of WFDB, BrainVision and speech
/// corpora.
const NOTES_ON_RECORDINGS: &str = "apn ari atr cue hea lab phn qrs textgrid trg vhdr vmrk wrd xws";

fn among(names: &[&str], name: &str) -> bool {
    names.iter().any(|n| n.eq_ignore_ascii_case(name))
}

/// Whether a member of an archive is named like a label or other note on an image.
pub(super) fn is_annotation(key: &str) -> bool {
    ANNOTATIONS.split(' ').any(|known| known.eq_ignore_ascii_case(extension_of(key)))
}

/// Whether `key` is passed over only because it is a table.
pub(super) fn may_be_recording(key: &str) -> bool {
    let (folders, name) = key.rsplit_once('/').unwrap_or(("", key));
    among(&["csv", "tsv"], extension_of(name))
        && !name.starts_with(['.', '~'])
        && !is_hidden(folders)
}

/// Whether a table is named like one that says something about others.
pub(super) fn is_named_like_labels(key: &str) -> bool {
    let stem = key.rsplit_once('.').map_or(key, |(stem, _)| stem);
    among(TABLES_OF_LABELS, stem.rsplit(['/', '_', '-', '.', ' ']).next().unwrap_or(stem))
}

/// Whether `key` is named like a paper, a spreadsheet or a program.
pub(super) fn is_document(key: &str) -> bool {
    among(DOCUMENTS, extension_of(key))
}

fn is_hidden(folders: &str) -> bool {
    let is_dotted = |folder: &str| folder.starts_with('.') && !matches!(folder, "." | "..");
    folders.split('/').any(|folder| is_dotted(folder) || among(SYSTEM_FOLDERS, folder))
}

/// Whether to pass over `key` without reading it. Buckets mark folders with `empty` objects.
pub(super) fn is_clutter(key: &str, empty: bool) -> bool {
    let (folders, name) = key.rsplit_once('/').unwrap_or(("", key));
    is_hidden(folders)
        || name.starts_with("._")
        || among(SYSTEM_FILES, name)
        || among(SYSTEM_FOLDERS, name)
        || among(SIDECARS, extension_of(name))
        || NOTES_ON_RECORDINGS
            .split(' ')
            .any(|known| known.eq_ignore_ascii_case(extension_of(name)))
        || name.starts_with("RECORDS-")
        || name.ends_with("SUMS")
        || (empty || name.is_empty() || name.starts_with('.')) && Holds::of(name).is_none()
}

/// The folder, with its trailing slash, that `key` shows to be a run folder.
pub(super) fn run_folder(key: &str) -> Option<&str> {
    let (folder, name) = key
        .rsplit_once("checkpoints/")
        .or_else(|| Some((key.strip_suffix("skipped.jsonl")?, ".ckpt")))?;
    // A run writes its stamps before its first checkpoint.
    let is_ours = name.strip_suffix(".ckpt").is_some_and(|n| n.bytes().all(|b| b.is_ascii_digit()))
        || name.starts_with("stamps-") && name.contains(".bin");
    (is_ours && (folder.is_empty() || folder.ends_with('/'))).then_some(folder)
}

/// Whether `key` was written by the run in `folder`, which may hold images of the user's too.
pub(super) fn belongs_to_run(key: &str, folder: &str) -> bool {
    key.strip_prefix(folder).is_some_and(|name| {
        let kept = name.strip_prefix("dictionaries/").and_then(|name| name.strip_suffix(".npy"));
        kept.is_some_and(|number| number.parse::<u64>().is_ok())
            || name.starts_with("checkpoints/")
            || matches!(name, "dictionary.npy" | "dictionary.png")
    })
}
