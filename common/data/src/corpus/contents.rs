//! Naming the members of an archive and the images of a stack, and offering them to the sieve.

use std::collections::HashMap;

use super::manifest::MAX_KEY;
use super::sieve::{Scope, Sieve, Size};
use super::{CorpusError, clutter};
use crate::ImageError;
use crate::archive::{Fault, Member};
use crate::formats::format::Parts;
use crate::formats::{Content, Cut, Index};
use crate::store::{Address, Extent};

pub(super) fn add_members(
    sieve: &mut Sieve,
    (archive, scope): (&str, Scope),
    file: &Extent,
    members: Vec<Member>,
) -> Result<(), CorpusError> {
    let mut seen = HashMap::new();
    // Folders that were salvaged from a zip look like empty files.
    for Member { name, place } in members.into_iter().filter(|m| !m.name.ends_with('/')) {
        let mut name =
            if archive.is_empty() { tidy(&name) } else { format!("{archive}/{}", tidy(&name)) };
        while let repeats @ 2.. = *seen.entry(name.clone()).and_modify(|n| *n += 1).or_insert(1u64)
        {
            name = numbered(&name, repeats);
        }
        match place {
            Err(Fault::Loss(reason)) => sieve.offer_loss(name, reason),
            _ if clutter::is_annotation(&name) => sieve.census.passed_over += 1,
            Err(Fault::Unreadable(reason)) => sieve.offer_unreadable(name, reason, scope),
            Ok((bytes, zip)) if bytes.is_empty() || zip.is_some_and(|zip| zip.size == 0) => {
                match clutter::is_clutter(&name, true) {
                    true => sieve.census.passed_over += 1,
                    false => sieve.offer_unreadable(name, ImageError::Empty.to_string(), scope),
                }
            }
            Ok((bytes, _)) if bytes.end > file.file_size => {
                sieve.offer_loss(name, "truncated: it lies beyond the archive's end".into());
            }
            Ok((bytes, zip)) => {
                let content = Content { zip, cut: None }.text();
                // A zip's member cannot be read from the middle.
                let size = if zip.is_some() {
                    Size::Small
                } else {
                    Size::of(Some(bytes.end - bytes.start))
                };
                let address = file.narrowed(bytes).address(&name, content.as_deref());
                sieve.offer_file((&name, &address), size, scope)?;
            }
        }
    }
    Ok(())
}

/// A member's name as a plain relative path, which is safe to show and to write to.
fn tidy(name: &str) -> String {
    let end = &name[name.ceil_char_boundary(name.len().saturating_sub(MAX_KEY / 2))..];
    let parts = end.split(['/', '\\']).filter(|part| !matches!(*part, "" | "."));
    let parts: Vec<&str> = parts.map(|part| if part == ".." { "__" } else { part }).collect();
    if parts.is_empty() { "_".into() } else { parts.join("/").replace(char::is_control, "_") }
}

/// `a.png` becomes `a~2.png`.
fn numbered(name: &str, number: u64) -> String {
    let dot = name.rfind('.').filter(|&dot| !name[dot..].contains('/')).unwrap_or(name.len());
    format!("{}~{number}{}", &name[..dot], &name[dot..])
}

pub(super) fn add_images(
    sieve: &mut Sieve,
    (address, scope): (&Address<'_>, Scope),
    extent: &Extent,
    Index { count, fault, step, parts }: Index,
) -> Result<(), CorpusError> {
    let zip = Content::parse(address.content).ok().and_then(|content| content.zip);
    // With equal lengths, the names sort as the images stand.
    let digits = (count.saturating_sub(1) * step).to_string().len();
    for index in 0..count {
        let name = format!("{}/{:0digits$}", address.name, index * step);
        let (cut, part) = match &parts {
            Parts::Whole(_) => (Cut::new(Cut::INDEX, index), extent.clone()),
            Parts::Apart(part) => {
                let (cut, bytes) = part(index);
                (cut, extent.narrowed(bytes))
            }
        };
        let content = Content { zip, cut: Some(cut) }.text();
        sieve.offer_image((&name, &part.address(&name, content.as_deref())), scope)?;
    }
    if let Some(fault) = fault {
        sieve.offer_loss(format!("{}/{}", address.name, count * step), fault.to_string());
    }
    Ok(())
}
