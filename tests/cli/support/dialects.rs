//! The requests that ocdl makes of GCS's XML API and of Azure's Blob service, answered from a folder.
//!
//! This follows the vendors' reference pages. It checks no signatures, and is not the real service.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use hyper::Response;
use hyper::http::request::Parts;
use percent_encoding::percent_decode_str;

use super::Provider;

const DATE: &str = "Wed, 01 Jan 2020 00:00:00 GMT";

type Reply = Response<Vec<u8>>;
type Query = HashMap<String, String>;

/// How listings differ from the plainest.
pub struct Quirks {
    /// Either service may send fewer keys than it was asked for.
    pub page: usize,
    /// Listed in every bucket, although no file could have them.
    pub odd_keys: Vec<String>,
    /// As some servers that stand in for Azure do.
    pub ignores_start: bool,
}

pub struct Dialect {
    is_azure: bool,
    root: PathBuf,
    pub quirks: Mutex<Quirks>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    parts: HashMap<(PathBuf, String), Vec<u8>>,
    written: HashMap<PathBuf, Instant>,
}

/// The files below `folder`, relative to it and in order.
pub fn keys(folder: &Path) -> Vec<String> {
    let mut all = Vec::new();
    for entry in fs::read_dir(folder).into_iter().flatten().map(Result::unwrap) {
        let name = entry.file_name().into_string().unwrap();
        match entry.path().is_dir() {
            true => all.extend(keys(&entry.path()).iter().map(|key| format!("{name}/{key}"))),
            false => all.push(name),
        }
    }
    all.sort();
    all
}

impl Dialect {
    pub fn new(provider: Provider, root: PathBuf) -> Self {
        let quirks = Quirks { page: 1000, odd_keys: Vec::new(), ignores_start: false }.into();
        Self { is_azure: provider == Provider::Azure, root, quirks, state: Mutex::default() }
    }

    /// Requests take turns, so each is atomic.
    pub fn answer(&self, request: &Parts, body: &[u8]) -> Reply {
        let state = &mut *self.state.lock().unwrap();
        let query = form_urlencoded::parse(request.uri.query().unwrap_or_default().as_bytes());
        let (query, path): (Query, _) = (query.into_owned().collect(), decoded(request.uri.path()));
        let (bucket, key) = path.split_once('/').unwrap_or((&path, ""));
        let (file, text) = (self.root.join(&path), || String::from_utf8_lossy(body));
        let header = |name| request.headers.get(name).map(|value| value.to_str().unwrap());
        let part = query.get("partNumber").or(query.get("blockid"));
        match (request.method.as_str(), query.get("comp").map(String::as_str)) {
            _ if !self.root.join(bucket).is_dir() => {
                self.error(404, ["NoSuchBucket", "ContainerNotFound"])
            }
            ("GET", _) if key.is_empty() => self.list(&self.root.join(bucket), &query),
            ("GET" | "HEAD", _) => self.read(&file, header("range")),
            ("POST", Some("batch")) => self.delete_all(&text()),
            ("POST", _) if query.contains_key("uploads") => {
                reply(200, element("InitiateMultipartUploadResult", element("UploadId", "1")))
            }
            ("PUT", _) if let Some(part) = part => {
                state.parts.insert((file, part.clone()), body.into());
                self.written(String::new())
            }
            ("POST", _) | ("PUT", Some("blocklist")) => {
                let (text, tag) =
                    (text(), if self.is_azure { "<Uncommitted>" } else { "<PartNumber>" });
                let names = text.split(tag).skip(1).map(|rest| rest.split('<').next().unwrap());
                let parts: Vec<_> =
                    names.map(|name| &state.parts[&(file.clone(), name.into())][..]).collect();
                store(&file, &parts.concat());
                self.written(element("CompleteMultipartUploadResult", element("ETag", "1")))
            }
            ("PUT", _) => {
                let is_create = match self.is_azure {
                    true => header("if-none-match") == Some("*"),
                    false => header("x-goog-if-generation-match") == Some("0"),
                };
                let is_recent = state
                    .written
                    .get(&file)
                    .is_some_and(|at| at.elapsed() < Duration::from_secs(1));
                if is_create && file.exists() {
                    self.error(
                        if self.is_azure { 409 } else { 412 },
                        ["PreconditionFailed", "BlobAlreadyExists"],
                    )
                } else if is_recent && !self.is_azure {
                    self.error(429, ["SlowDown"; 2])
                } else {
                    store(&file, body);
                    state.written.insert(file, Instant::now());
                    self.written(String::new())
                }
            }
            ("DELETE", _) if query.contains_key("uploadId") || fs::remove_file(&file).is_ok() => {
                reply(204, "")
            }
            _ => self.not_found(),
        }
    }

    fn read(&self, file: &Path, range: Option<&str>) -> Reply {
        let Ok(bytes) = fs::read(file) else { return self.not_found() };
        let version =
            file.metadata().unwrap().modified().unwrap().duration_since(std::time::UNIX_EPOCH);
        let (len, tag) = (bytes.len(), format!("\"{}\"", version.unwrap().as_nanos()));
        let response = Response::builder().header("etag", tag).header("last-modified", DATE);
        let Some((first, last)) =
            range.and_then(|text| text.strip_prefix("bytes=")?.split_once('-'))
        else {
            return response.header("content-length", len).body(bytes).unwrap();
        };
        let (start, end) =
            (first.parse().unwrap(), last.parse().map_or(len, |last: usize| len.min(last + 1)));
        if start >= len {
            return self.error(416, ["InvalidRange"; 2]);
        }
        let response = response
            .status(206)
            .header("content-range", format!("bytes {start}-{}/{len}", end - 1));
        response.body(bytes[start..end].into()).unwrap()
    }

    /// A page's token is its last key.
    fn list(&self, bucket: &Path, query: &Query) -> Reply {
        let quirks = self.quirks.lock().unwrap();
        let value = |names: &[&str]| {
            names.iter().find_map(|name| query.get(*name)).map_or("", String::as_str)
        };
        let after = value(&["continuation-token", "marker", "start-after"]);
        let from = if quirks.ignores_start { "" } else { value(&["startFrom"]) };
        let mut found = [keys(bucket), quirks.odd_keys.clone()].concat();
        found.retain(|key| key.starts_with(value(&["prefix"])) && **key > *after && **key >= *from);
        found.sort();
        let size = quirks.page.min(value(&["max-keys", "maxresults"]).parse().unwrap_or(1000));
        let token = if found.len() > size { &found[size - 1][..] } else { "" };
        let entry = |key: &String| {
            let size = bucket.join(key).metadata().map_or(1, |file| file.len());
            if self.is_azure {
                let properties = [
                    ("Last-Modified", DATE),
                    ("Content-Length", &size.to_string()),
                    ("Content-Type", ""),
                ];
                element(
                    "Blob",
                    element("Name", key) + &element("Properties", elements(&properties)),
                )
            } else {
                let fields = [
                    ("Key", &key[..]),
                    ("Size", &size.to_string()),
                    ("LastModified", "2020-01-01T00:00:00Z"),
                ];
                element("Contents", elements(&fields))
            }
        };
        let entries: String = found.iter().take(size).map(entry).collect();
        reply(
            200,
            match self.is_azure {
                true => element(
                    "EnumerationResults",
                    element("Blobs", entries) + &element("NextMarker", token),
                ),
                false => {
                    element("ListBucketResult", entries + &element("NextContinuationToken", token))
                }
            },
        )
    }

    /// Azure's batch, whose parts are whole requests and replies.
    fn delete_all(&self, requests: &str) -> Reply {
        let paths = requests
            .lines()
            .filter_map(|line| line.strip_prefix("DELETE ")?.split([' ', '?']).next());
        let answer = |(id, path): (usize, &str)| {
            let status = fs::remove_file(self.root.join(decoded(path)))
                .map_or("404 Not Found", |()| "202 Accepted");
            format!(
                "--part\r\nContent-Type: application/http\r\nContent-ID: {id}\r\n\r\nHTTP/1.1 {status}\r\nx-ms-request-id: {id}\r\n\r\n\r\n"
            )
        };
        let mut response =
            reply(202, paths.enumerate().map(answer).collect::<String>() + "--part--\r\n");
        response
            .headers_mut()
            .insert("content-type", "multipart/mixed; boundary=part".parse().unwrap());
        response
    }

    fn written(&self, body: String) -> Reply {
        let mut response = reply(if self.is_azure { 201 } else { 200 }, body);
        response.headers_mut().insert("etag", "\"1\"".parse().unwrap());
        response
    }

    fn not_found(&self) -> Reply {
        self.error(404, ["NoSuchKey", "BlobNotFound"])
    }

    /// With GCS's code, or Azure's.
    fn error(&self, status: u16, codes: [&str; 2]) -> Reply {
        reply(status, element("Error", element("Code", codes[usize::from(self.is_azure)])))
    }
}

fn decoded(path: &str) -> String {
    percent_decode_str(path.trim_start_matches('/')).decode_utf8().unwrap().into()
}

fn store(file: &Path, bytes: &[u8]) {
    fs::create_dir_all(file.parent().unwrap()).unwrap();
    fs::write(file, bytes).unwrap();
}

fn element(name: &str, content: impl std::fmt::Display) -> String {
    format!("<{name}>{content}</{name}>")
}

fn elements(all: &[(&str, &str)]) -> String {
    all.iter().map(|(name, content)| element(name, content)).collect()
}

fn reply(status: u16, body: impl Into<Vec<u8>>) -> Reply {
    Response::builder().status(status).body(body.into()).unwrap()
}
