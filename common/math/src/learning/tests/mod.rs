mod fit;
mod oracles;
mod outliers;
mod runs;
mod sums;

use super::{Batch, Statistics, StatisticsKind};

const KINDS: [StatisticsKind; 2] = [StatisticsKind::Full, StatisticsKind::Diagonal];

fn batch_with(statistics: &Statistics) -> Batch {
    let mut batch = Batch::new(statistics.kind, statistics.shape);
    batch.add(statistics);
    batch
}
