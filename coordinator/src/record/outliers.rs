//! What a run has damped or dropped, and the files that had the most of it.

use ocdl_math::Costs;
use ocdl_proto::Damped;
use serde::{Deserialize, Serialize};

const FILES_KEPT: usize = 100;
const EXCERPTS_KEPT: usize = 6;
/// A sample that loses this share of its cost holds something quite unlike the rest of the data.
pub(crate) const GROSS: f32 = 0.95;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct OutlierRecord {
    places: u64,
    damped: u64,
    /// Each with its worst sample, the worst first. Only the first few keep their excerpts.
    pub files: Vec<(String, Damped)>,
}

impl OutlierRecord {
    pub fn count(&mut self, costs: &Costs) {
        self.places = self.places.saturating_add(costs.places());
        self.damped = self.damped.saturating_add(costs.damped());
    }

    /// The share of all places that were beyond the limit, if any were weighed.
    pub fn share(&self) -> Option<f64> {
        (self.places > 0).then(|| self.damped as f64 / self.places as f64)
    }

    pub fn add(&mut self, key: String, damped: Damped) {
        let rank = self.files.partition_point(|(_, other)| other.cost_share >= damped.cost_share);
        if rank >= FILES_KEPT || self.files[..rank].iter().any(|(other, _)| *other == key) {
            return;
        }
        self.files.retain(|(other, _)| *other != key);
        self.files.insert(rank.min(self.files.len()), (key, damped));
        self.files.truncate(FILES_KEPT);
        self.files.iter_mut().skip(EXCERPTS_KEPT).for_each(|(_, rest)| rest.excerpt = Vec::new());
    }

    /// A sentence on the files with gross outliers, if there are any.
    pub fn of_gross_ones(&self) -> Option<String> {
        let count = self.files.iter().take_while(|(_, damped)| damped.cost_share >= GROSS).count();
        let (key, Damped { row, column, .. }) = self.files.first().filter(|_| count > 0)?;
        let files = match count {
            1 => "one file holds".into(),
            FILES_KEPT.. => format!("{count} files or more hold"),
            _ => format!("{count} files hold"),
        };
        Some(format!(
            "{files} outliers far beyond the rest of the data, such as {key} at row {row}, column {column}"
        ))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn the_list_holds_the_worst_sample_of_the_worst_files() {
        let (mut rng, mut record) = (fastrand::Rng::with_seed(0), OutlierRecord::default());
        let mut worst = BTreeMap::new();
        for _ in 0..2000 {
            let (key, mut damped) = (rng.u32(..300).to_string(), Damped::default());
            (damped.cost_share, damped.excerpt) = (rng.f32(), vec![1]);
            let known = worst.entry(key.clone()).or_insert(0.0);
            *known = damped.cost_share.max(*known);
            record.add(key, damped);
        }
        let mut expected: Vec<_> = worst.into_iter().collect();
        expected.sort_by(|a, b| b.1.total_cmp(&a.1));
        let found = record.files.iter().map(|(key, damped)| (key.clone(), damped.cost_share));
        assert_eq!(found.collect::<Vec<_>>(), expected[..FILES_KEPT]);
        let has_excerpt = record.files.iter().map(|(_, damped)| !damped.excerpt.is_empty());
        assert!(has_excerpt.enumerate().all(|(rank, has)| has == (rank < EXCERPTS_KEPT)));
    }
}
