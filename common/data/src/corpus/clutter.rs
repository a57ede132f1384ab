//! Files that lie among images without claiming to be images.

const SYSTEM_FILES: &[&str] =
    &["thumbs.db", "ehthumbs.db", "icon\r", "readme", "license", "licence", "copying", "_success"];
const SYSTEM_FOLDERS: &[&str] = &["__MACOSX", "@eaDir", "$RECYCLE.BIN", "lost+found"];
const SIDECARS: &[&str] = &[
    "aae", "crc", "csv", "htm", "html", "ini", "json", "jsonl", "log", "lst", "md", "md5", "py",
    "rst", "sh", "sha1", "sha256", "tfw", "toml", "tsv", "txt", "xml", "xmp", "yaml", "yml",
];
const IMAGES: &[&str] =
    &["bmp", "gif", "jpeg", "jpg", "npy", "pbm", "pgm", "png", "pnm", "ppm", "tif", "tiff", "webp"];

/// Whether to pass over `key` without reading it. Buckets mark folders with `empty` objects.
pub(super) fn is_clutter(key: &str, empty: bool) -> bool {
    let (folders, name) = key.rsplit_once('/').unwrap_or(("", key));
    let among = |names: &[&str], name: &str| names.iter().any(|n| n.eq_ignore_ascii_case(name));
    let is_hidden = |folder: &str| folder.starts_with('.') && !matches!(folder, "." | "..");
    let extension = name.rsplit_once('.').map_or("", |(_, extension)| extension);
    folders.split('/').any(|folder| is_hidden(folder) || among(SYSTEM_FOLDERS, folder))
        || name.starts_with("._")
        || among(SYSTEM_FILES, name)
        || among(SYSTEM_FOLDERS, name)
        || among(SIDECARS, extension)
        || (!among(IMAGES, extension) && (empty || name.is_empty() || name.starts_with('.')))
}

/// The folder, with its trailing slash, that `key` shows to be a run folder.
pub(super) fn run_folder(key: &str) -> Option<&str> {
    let (folder, name) = key
        .rsplit_once("checkpoints/")
        .or_else(|| Some((key.strip_suffix("skipped.jsonl")?, ".ckpt")))?;
    let is_ours = name.ends_with(".ckpt")
        && name.trim_end_matches(".ckpt").bytes().all(|b| b.is_ascii_digit());
    (is_ours && (folder.is_empty() || folder.ends_with('/'))).then_some(folder)
}

/// Whether `key` was written by the run in `folder`, which may hold images of the user's too.
pub(super) fn belongs_to_run(key: &str, folder: &str) -> bool {
    key.strip_prefix(folder).is_some_and(|name| {
        name.starts_with("checkpoints/") || matches!(name, "dictionary.npy" | "dictionary.png")
    })
}
