//! Describing a sample of which much was damped.

use ndarray::{Array3, ArrayView2, Axis, s};
use ocdl_math::{Damping, Observation, Region, Shape};
use ocdl_proto::Damped;

/// A sample that lost less of its cost is not worth a remark.
const LEAST_COST_SHARE: f64 = 0.1;
/// The side of an excerpt from a picture, and the filters that fit into one from a signal.
const SIDE: usize = Damped::MAX_EXCERPT.isqrt();
const FILTERS_ALONG: usize = 8;
/// The filters that fit across the surroundings of the costliest place.
const REACH: usize = 4;

/// `observations` are those of the sample's `signals`, by filters of `shape`.
pub(crate) fn of(
    signals: &[(Region, Array3<f32>)],
    observations: &[Observation],
    shape: Shape,
) -> Option<Damped> {
    let total =
        |part: fn(Damping) -> f64| observations.iter().map(|one| part(one.damping())).sum::<f64>();
    let cost_share = Some(total(|own| own.cost_removed) / total(|own| own.cost))
        .filter(|&share| share >= LEAST_COST_SHARE)?;
    let regions = signals.iter().zip(observations.iter().map(Observation::damping));
    let ((region, high), worst) =
        regions.max_by(|a, b| a.1.cost_removed.total_cmp(&b.1.cost_removed))?;
    let along = (FILTERS_ALONG * shape.width().max(SIDE)).min(Damped::MAX_EXCERPT);
    let around = |middle: usize, wanted: usize, len: usize| {
        let start = middle.saturating_sub(wanted / 2).min(len.saturating_sub(wanted));
        start..len.min(start + wanted)
    };
    // A few rounds of coding smear the cost of a spike, so the loudest value nearby is named.
    let rows = around(worst.worst.0, REACH * shape.height(), region.height);
    let columns = around(worst.worst.1, REACH * shape.width(), region.width);
    let nearby = high.slice(s![rows.clone(), columns.clone(), ..]);
    let known = nearby.indexed_iter().filter(|(_, value)| !value.is_nan());
    let place = known.max_by(|a, b| a.1.abs().total_cmp(&b.1.abs())).unzip().0.unwrap_or_default();
    let (row, column) = (rows.start + place.0, columns.start + place.1);

    let columns = around(column, if region.height == 1 { along } else { SIDE }, region.width);
    let near = high.slice(s![around(row, SIDE, region.height), columns, ..]);
    let loudest = near.axis_iter(Axis(2)).max_by(|a, b| peak(*a).total_cmp(&peak(*b)))?;

    let peak = peak(loudest);
    Some(Damped {
        share: (total(|own| own.share) / observations.len() as f64) as f32,
        cost_share: cost_share.min(1.0) as f32,
        row: (region.top + row) as u64,
        column: (region.left + column) as u64,
        excerpt: loudest.iter().map(|value| (127.0 * (value / peak)).round() as i32).collect(),
        width: loudest.ncols() as u32,
        peak,
    })
}

fn peak(values: ArrayView2<'_, f32>) -> f32 {
    values.fold(0.0, |peak, value| value.abs().max(peak))
}
