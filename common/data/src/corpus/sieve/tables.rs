//! Tables of text, which are recordings only where there is nothing else. Otherwise they are
//! labels.

use ocdl_settings::flag::INCLUDE;

use super::{Scope, Sieve, Size};
use crate::corpus::clutter;
use crate::store::name_of;
use crate::{CorpusError, Holds, Printable};

/// A table that has been passed over for now.
pub(super) struct Table {
    pub address: String,
    pub size: Size,
    pub scope: Scope,
}

impl Sieve {
    /// Notes whether there are other data than tables, before any of them are left out.
    pub(super) fn note_other_data(&mut self) {
        let is_data = |name: &str| !clutter::is_document(name) && !self.is_by_product(name);
        let has_some = self.files().any(is_data);
        self.has_other_data |= has_some;
    }

    /// Takes the tables in, if they are all that there is.
    pub fn settle_tables(&mut self) -> Result<(), CorpusError> {
        let mut tables = std::mem::take(&mut self.tables);
        if tables.is_empty() {
            return Ok(());
        }
        self.note_other_data();
        if self.has_other_data {
            if let Some(other) =
                self.files().next().filter(|_| self.files().all(|name| Holds::of(name).is_none()))
            {
                tracing::warn!(
                    "tables are passed over beside files such as {}; if they are the data, pass {INCLUDE} '*.csv'",
                    Printable(other)
                );
            }
            return Ok(());
        }
        let is_of_labels = |table: &Table| clutter::is_named_like_labels(name_of(&table.address));
        if !tables.iter().all(is_of_labels) {
            tables.retain(|table| !is_of_labels(table));
        }
        self.census.passed_over -= tables.len() as u64;
        tables.into_iter().try_for_each(|Table { address, size, scope }| {
            self.offer_data((name_of(&address), &address), size, scope)
        })
    }
}
