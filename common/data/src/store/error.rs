//! Why a request failed, in terms that say what to do about it.

use std::error::Error;
use std::io::ErrorKind;

use ocdl_settings::flag::{OUT, STORE_TIMEOUT};
use ocdl_settings::{Location, Redacted};

const EXPIRED: &[&str] = &["ExpiredToken", "TokenRefreshRequired", "InvalidToken"];
const OTHER_REGION: &[&str] =
    &["PermanentRedirect", "AuthorizationHeaderMalformed", "IllegalLocationConstraintException"];
const FULL: &[&str] = &["QuotaExceeded", "XMinioStorageFull", "XMinioAdminBucketQuotaExceeded"];
const ARCHIVED: &[&str] = &["BlobArchived", "BlobBeingRehydrated", "InvalidObjectState"];

/// Why a request to a store failed.
#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    /// The store cannot work as it is set up.
    #[error("{0}: {1}")]
    Setup(Location, String),
    /// The bucket does not exist.
    #[error("{0}: no such bucket; check its name, the endpoint and the region")]
    NoBucket(Location),
    /// The object does not exist.
    #[error("{0}: not found")]
    NotFound(Location),
    /// The object may not be accessed.
    #[error("{0}: access denied; check the credentials and permissions")]
    Denied(Location),
    /// A create-only write found another object in its place.
    #[error("{0}: already exists")]
    Exists(Location),
    /// The disk is full, a quota is used up, or the file is larger than is allowed there.
    #[error(
        "{0}: there is no room for it: {1}; make room and repeat the command, or write elsewhere"
    )]
    Full(Location, String),
    /// Anything else, which may pass.
    #[error("{0}: {1}")]
    Unavailable(Location, String),
    /// The object is there, but is stored in a way that keeps it from being read.
    #[error("{0}: {1}")]
    Unreadable(Location, String),
    /// A request was turned down for a reason that is not known to last.
    #[error("{0}: {1}")]
    Refused(Location, String),
    /// The object ends before the bytes that were asked for.
    #[error("{0}: it is shorter than it was")]
    OutOfRange(Location),
    /// A failure has lasted too long. This was its last error, and what else is known of it.
    #[error(
        "{0}{1}; this has outlasted {STORE_TIMEOUT}, so repeat the command once the store is back"
    )]
    Outage(#[source] Box<StoreError>, String),
}

/// An error as its innermost cause tells it. object_store keeps a response's status and body in
/// private types, so this is the one place where text is turned into a kind.
struct Cause {
    text: String,
    io: Option<ErrorKind>,
}

impl Cause {
    fn of(error: &(dyn Error + 'static)) -> Self {
        let chain = || std::iter::successors(Some(error), |&error| error.source());
        let io = chain().find_map(|error| error.downcast_ref()).map(ocdl_platform::error_kind);
        Self { text: chain().last().unwrap_or(error).to_string(), io }
    }

    fn says(&self, words: &[&str]) -> bool {
        words.iter().any(|word| self.text.contains(word))
    }

    /// An element of the response, if it is one word. The rest of a response can quote the request,
    /// signature included.
    fn element(&self, name: &str) -> Option<&str> {
        let (word, _) = self.text.split_once(&format!("<{name}>"))?.1.split_once('<')?;
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "-.".contains(c);
        (word.len() <= 64 && word.chars().all(is_plain)).then_some(word)
    }

    fn has_code(&self, codes: &[&str]) -> bool {
        self.element("Code").is_some_and(|code| codes.contains(&code))
    }

    fn summary(&self) -> String {
        let start = self.text.split(['<', '\n', '?']).next().unwrap_or_default();
        let start = Redacted(start.trim_end_matches([':', ' ', '\u{feff}']));
        self.element("Code").map_or_else(|| start.to_string(), |code| format!("{start} ({code})"))
    }

    fn is_lack_of_room(&self) -> bool {
        use ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
        matches!(self.io, Some(StorageFull | QuotaExceeded | FileTooLarge))
            || self.has_code(FULL)
            || self.says(&["507 Insufficient Storage"])
    }

    /// What is wrong with the set-up, if the cause shows that something is.
    fn fault_of_setup(&self) -> Option<String> {
        use ErrorKind::{IsADirectory, NotADirectory, ReadOnlyFilesystem};
        if self.has_code(EXPIRED) {
            Some("the session token has expired or is not valid; renew the credentials".into())
        } else if self.has_code(OTHER_REGION) || self.says(&["incorrectly configured region"]) {
            let region = self.element("Region").unwrap_or("the bucket's");
            Some(format!("the bucket is in another region; set AWS_REGION to {region}"))
        } else if self.has_code(&["RequestTimeTooSkewed"]) {
            Some("this machine's clock is too far from the store's; set it right".into())
        } else if self.io == Some(NotADirectory) {
            Some("a file stands where a folder is needed; move it, or choose another place".into())
        } else {
            matches!(self.io, Some(IsADirectory | ReadOnlyFilesystem)).then(|| self.text.clone())
        }
    }

    /// Why an object that exists was not delivered, if trying again cannot help.
    fn fault_of_object(&self) -> Option<String> {
        if self.has_code(ARCHIVED) {
            Some("it is archived; restore it".into())
        } else if self.says(&["Server Side Encryption", "CustomerEncryption", "CustomerSpecified"])
        {
            Some("it is encrypted with a customer's key; store it without one".into())
        } else if self.says(&["Content-Length Header missing"]) {
            Some("it comes without a length, as gzip-encoded objects do; store it plainly".into())
        } else {
            None
        }
    }
}

impl StoreError {
    pub(super) fn new(location: Location, error: &(dyn Error + 'static)) -> Self {
        use object_store::Error as E;
        let cause = Cause::of(error);
        if let Some(fault) = cause.fault_of_setup() {
            return Self::Setup(location, fault);
        }
        match (error.downcast_ref(), cause.io) {
            _ if cause.is_lack_of_room() => Self::Full(location, cause.summary()),
            _ if cause.says(&["NoSuchBucket", "ContainerNotFound"]) => Self::NoBucket(location),
            (Some(E::NotFound { .. }), _) | (_, Some(ErrorKind::NotFound)) => {
                Self::NotFound(location)
            }
            (Some(E::PermissionDenied { .. } | E::Unauthenticated { .. }), _)
            | (_, Some(ErrorKind::PermissionDenied)) => Self::Denied(location),
            _ if cause.says(&["403 Forbidden", "401 Unauthorized"]) => Self::Denied(location),
            _ if cause.says(&["400 Bad Request"]) => Self::Refused(location, cause.summary()),
            _ => Self::Unavailable(location, cause.summary()),
        }
    }

    pub(super) fn of_read(location: Location, error: &(dyn Error + 'static)) -> Self {
        let cause = Cause::of(error);
        match (Self::new(location, error), cause.fault_of_object()) {
            (
                Self::Denied(location)
                | Self::Refused(location, _)
                | Self::Unavailable(location, _),
                Some(fault),
            ) => Self::Unreadable(location, fault),
            (Self::Unavailable(location, summary), None) if cause.says(&["409 Conflict"]) => {
                Self::Refused(location, summary)
            }
            (Self::Unavailable(location, _), None) if cause.says(&["416 Range"]) => {
                Self::OutOfRange(location)
            }
            (error, _) => error,
        }
    }

    pub(super) fn of_create(location: Location, error: &(dyn Error + 'static)) -> Self {
        use ErrorKind::{PermissionDenied, Unsupported};
        use object_store::Error as E;
        // A local file is staged beside its place first, so the folder itself can be written.
        let has_no_links = error.to_string().contains("Unable to rename file")
            && matches!(Cause::of(error).io, Some(PermissionDenied | Unsupported));
        match error.downcast_ref() {
            Some(E::AlreadyExists { .. } | E::Precondition { .. }) => Self::Exists(location),
            _ if has_no_links => Self::Setup(
                location,
                format!(
                    "this file system has no hard links, which checkpoints need; \
                 put {OUT} on another one, or in a bucket"
                ),
            ),
            Some(E::NotImplemented { .. }) => Self::without_creates(location),
            _ if Cause::of(error).says(&["501 Not Implemented"]) => Self::without_creates(location),
            _ => Self::new(location, error),
        }
    }

    pub(super) fn without_creates(location: Location) -> Self {
        let reason = format!(
            "this store has no create-only writes, which checkpoints need; put {OUT} elsewhere"
        );
        Self::Setup(location, reason)
    }

    /// Whether the failure may concern this object alone, rather than the store.
    pub fn is_about_the_object(&self) -> bool {
        matches!(
            self,
            Self::NotFound(_) | Self::Denied(_) | Self::Unreadable(..) | Self::Refused(..)
        )
    }

    /// Whether the same request may succeed later, with nothing changed on this side.
    pub fn is_transient(&self) -> bool {
        matches!(self, Self::Refused(..) | Self::Outage(..)) || self.is_worth_another_try()
    }

    /// Whether it is the store's, may pass, and has not been waited for yet.
    pub(crate) fn is_worth_another_try(&self) -> bool {
        matches!(self, Self::Unavailable(..) | Self::OutOfRange(_))
    }
}
