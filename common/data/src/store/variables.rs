//! A provider's settings, from the environment.
//!
//! object_store takes any text, and panics on some once it builds a request. Any value may be a
//! secret, so a refusal names the variable alone.

use std::collections::BTreeMap;
use std::str::FromStr;

use url::Url;

pub(super) type Environment = BTreeMap<String, String>;

/// The variables that start with a prefix and name a setting. Empty ones count as unset.
pub(super) struct Variables<'a, Key>(Vec<(Key, &'a str)>);

/// What a setting's value must look like.
#[derive(PartialEq)]
enum Syntax {
    /// The start of every request's URL.
    Endpoint,
    /// A part of a host's name.
    Label,
    /// JSON or PEM.
    Document,
    /// Fit for a header.
    Line,
}

impl<'a, Key: FromStr + AsRef<str> + Copy> Variables<'a, Key> {
    pub fn read(environment: &'a Environment, prefix: &str) -> Result<Self, String> {
        let mut settings = Vec::new();
        for (name, value) in environment.iter().map(|(name, value)| (name, value.trim())) {
            if name.starts_with(prefix)
                && !value.is_empty()
                && let Ok(key) = name.to_ascii_lowercase().parse::<Key>()
            {
                Syntax::of(key.as_ref()).check(value).map_err(|fault| format!("{name} {fault}"))?;
                settings.push((key, value));
            }
        }
        Ok(Self(settings))
    }

    pub fn iter(&self) -> impl Iterator<Item = (Key, &'a str)> {
        self.0.iter().copied()
    }

    pub fn has_plain_endpoint(&self) -> bool {
        let mut endpoints =
            self.iter().filter(|(key, _)| Syntax::of(key.as_ref()) == Syntax::Endpoint);
        endpoints.any(|(_, url)| url.starts_with("http://"))
    }
}

impl Syntax {
    /// That of the setting which object_store calls `key`.
    fn of(key: &str) -> Self {
        match key {
            "aws_endpoint" | "aws_endpoint_url_s3" | "aws_endpoint_url_sts" => Self::Endpoint,
            "google_base_url" | "azure_storage_endpoint" => Self::Endpoint,
            "aws_region" | "aws_default_region" | "azure_storage_account_name" => Self::Label,
            "google_service_account_key" | "proxy_ca_certificate" => Self::Document,
            _ => Self::Line,
        }
    }

    fn check(&self, value: &str) -> Result<(), &'static str> {
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
        match self {
            Self::Document => Ok(()),
            _ if value.contains(char::is_control) => {
                Err("holds a line break or another control character; set it to one line")
            }
            Self::Endpoint if value.contains(['@', '?', '#']) => {
                Err("holds a user, a password or a query; credentials have variables of their own")
            }
            Self::Endpoint if !is_web_address(value) => {
                Err("is not a URL; write it as https://HOST or http://HOST:PORT")
            }
            Self::Label if !value.chars().all(is_plain) => {
                Err("is not a name; it may hold letters, digits and hyphens")
            }
            _ => Ok(()),
        }
    }
}

/// object_store reads it with both of these parsers, and each lets pass what the other does not.
fn is_web_address(text: &str) -> bool {
    (text.starts_with("http://") || text.starts_with("https://"))
        && Url::parse(text).is_ok()
        && text.parse::<http::Uri>().is_ok()
}
