//! The names under which a page without a token answers.
//!
//! Any web site can point its own name at this machine, and so have a visitor's browser read the page
//! for it. Such a request still carries the site's name as its `Host`.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::Request;
use axum::http::header;
use axum::http::uri::Authority;

/// Any address, `localhost`, and these names.
#[derive(Clone)]
pub(super) struct Hosts(Arc<[Authority]>);

impl Hosts {
    /// Each of the `names` may have a port, which does not count. Fails with one that is no name.
    pub fn new<'a>(names: impl IntoIterator<Item = &'a str>) -> Result<Self, &'a str> {
        let parse = |name: &'a str| name.parse().ok().filter(|_| !name.contains('*')).ok_or(name);
        names.into_iter().chain(["localhost"]).map(parse).collect::<Result<_, _>>().map(Self)
    }

    /// A request that names no host does not come from a browser.
    pub fn admit(&self, request: &Request) -> bool {
        match (request.uri().authority(), request.headers().get(header::HOST)) {
            (Some(authority), _) => self.contain(authority),
            (None, Some(host)) => host.as_bytes().try_into().is_ok_and(|host| self.contain(&host)),
            (None, None) => true,
        }
    }

    fn contain(&self, authority: &Authority) -> bool {
        let host = authority.host();
        host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
            || self.0.iter().any(|name| name.host().eq_ignore_ascii_case(host))
    }
}
