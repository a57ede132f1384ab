//! Keeping the secrets that URLs can carry out of messages.

use std::fmt;

const HIDDEN: &str = "***";
/// The parameters with which Azure, S3 and GCS sign a URL.
const SIGNATURES: [&str; 5] =
    ["sig", "signature", "x-amz-signature", "x-amz-security-token", "x-goog-signature"];
/// What a sentence may put after a URL.
const PUNCTUATION: [char; 7] = ['\'', '"', ':', ',', ';', ')', '`'];

/// Displays a text without the user, the password and any secret query of each URL in it.
#[derive(Clone, Copy, Debug)]
pub struct Redacted<T>(pub T);

impl<T: fmt::Display> fmt::Display for Redacted<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.to_string().split_inclusive(char::is_whitespace).try_for_each(|piece| {
            let word = piece.trim_end().trim_end_matches(PUNCTUATION);
            write!(f, "{}{}", without_query(&without_user(word)), &piece[word.len()..])
        })
    }
}

/// Whether `url` has a query that grants access by itself, such as a SAS token.
pub(crate) fn is_signed(url: &str) -> bool {
    let names = url.split(['?', '&']).skip(1).filter_map(|pair| Some(pair.split_once('=')?.0));
    names.map(str::to_ascii_lowercase).any(|name| SIGNATURES.contains(&name.as_str()))
}

/// A password may hold any character, and a URL that was taken for a path has lost a slash.
fn without_user(word: &str) -> String {
    // One letter would be a drive of Windows.
    let is_scheme = |start: &str| {
        start.rsplit(|c: char| !c.is_alphanumeric()).next().is_some_and(|name| name.len() > 1)
    };
    let scheme = word.split_once(":/").filter(|(start, _)| is_scheme(start));
    let rest = scheme.map_or(word, |(_, rest)| rest.trim_start_matches('/'));
    let authority = rest.split('/').next().unwrap_or_default();
    let has_user = match scheme {
        Some(_) => authority.contains([':', '@']),
        None => authority.split_once('@').is_some_and(|(user, _)| user.contains(':')),
    };
    match rest.rsplit_once('@') {
        Some((_, host)) if has_user => {
            format!("{}{HIDDEN}@{host}", &word[..word.len() - rest.len()])
        }
        _ => word.into(),
    }
}

/// In a path or a bucket, a question mark is usually part of a name.
fn without_query(word: &str) -> String {
    let is_web =
        |start: &str| ["http:/", "https:/"].iter().any(|s| start.to_lowercase().contains(s));
    match word.split_once('?') {
        Some((start, _)) if is_web(start) || is_signed(word) => format!("{start}?{HIDDEN}"),
        _ => word.into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn secrets_are_hidden() {
        for (text, shown) in [
            ("value 's3://id:a/b@c@bucket/x' for", "value 's3://***@bucket/x' for"),
            ("https://token@host/x?any=thing: refused", "https://***@host/x?***: refused"),
            ("az://c/p?sv=1&SIG=abc%3D\nnext", "az://c/p?***\nnext"),
            ("/home/https:/user:word@host", "/home/https:/***@host"),
            ("at user:word@host:7070", "at ***@host:7070"),
        ] {
            assert_eq!(Redacted(text).to_string(), shown);
        }
    }

    #[test]
    fn names_stay_as_they_are() {
        let text = "s3://b/icon@2x.png, C:/me@work/é?.png: /a/12:30@home a@b.png gs://b/x?design=1";
        assert_eq!(Redacted(text).to_string(), text);
    }
}
