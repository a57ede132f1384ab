//! Several patterns for one whose examples fall into groups.
//!
//! The examples are cut into too many clusters, and those that have no dip between them are joined again.
//! Along any one line through all of them, some groups would fill the dips between others.

use super::dip::{self, Dip};
use super::points::Points;
use super::{FEWEST_EXAMPLES, Kind, Lens};
use crate::patterns::align::highest;
use crate::patterns::window::dot;

/// The significance of a dip that splits.
const SPLITTING: f32 = 2.7;
/// A cluster starts with about so many examples, and there are at most so many clusters.
const CLUSTER: usize = 4;
const MOST_CLUSTERS: usize = 8;
/// Clusters are formed along so many principal axes, in so many rounds of Lloyd's algorithm.
const AXES: usize = 6;
const ROUNDS: usize = 8;

/// The indices of some examples.
type Group = Vec<usize>;

/// The patterns that `kind` falls into, which may be itself alone.
pub(in crate::patterns) fn split(kind: Kind, lens: Lens) -> Vec<Kind> {
    if kind.examples.len() < 2 * FEWEST_EXAMPLES {
        return vec![kind];
    }
    let (cores, template) = (kind.cores(lens), lens.template(&kind.filter));
    let groups_by = |aspect| {
        let cloud = dip::points(&cores, &template, aspect, lens);
        Some(joined(clusters(&cloud.points), &cloud)).filter(|groups| groups.len() > 1)
    };
    let Some(groups) = dip::ASPECTS.into_iter().find_map(groups_by) else { return vec![kind] };
    let each = kind.count / kind.examples.len() as f64;
    let part = |group: Group| {
        let examples = group.iter().map(|&index| kind.examples[index].clone());
        Kind::of(examples.collect(), each * group.len() as f64, lens)
    };
    groups.into_iter().flat_map(|group| split(part(group), lens)).collect()
}

/// By k-means, from seeds that are the more likely the farther they lie from those before.
fn clusters(points: &Points) -> Vec<Group> {
    let points = points.centred();
    let axes = points.clone().principal(AXES);
    let places: Vec<Vec<f32>> =
        points.iter().map(|own| axes.iter().map(|axis| dot(own, axis)).collect()).collect();
    let distance =
        |a: &[f32], b: &[f32]| a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f32>();
    let (mut rng, mut means) = (fastrand::Rng::with_seed(0), vec![places[0].clone()]);
    while means.len() < (places.len() / CLUSTER).clamp(2, MOST_CLUSTERS) {
        let nearest =
            |own: &Vec<f32>| means.iter().map(|mean| distance(own, mean)).fold(f32::MAX, f32::min);
        means.push(
            places[highest(places.iter().map(|own| nearest(own) * rng.f32().powi(2)))].clone(),
        );
    }
    let mut groups = Vec::new();
    for _ in 0..ROUNDS {
        groups = vec![Group::new(); means.len()];
        for (index, own) in places.iter().enumerate() {
            groups[highest(means.iter().map(|mean| -distance(own, mean)))].push(index);
        }
        groups.retain(|group| !group.is_empty());
        let mean = |group: &Group, axis: usize| {
            group.iter().map(|&own| places[own][axis]).sum::<f32>() / group.len() as f32
        };
        means = groups
            .iter()
            .map(|group| (0..axes.len()).map(|axis| mean(group, axis)).collect())
            .collect();
    }
    groups
}

/// Joins the nearest two `groups` that have no dip between them, until there are no such two.
fn joined(mut groups: Vec<Group>, cloud: &dip::Cloud) -> Vec<Group> {
    let mut apart: Vec<[Group; 2]> = Vec::new();
    loop {
        let means: Vec<_> = groups.iter().map(|group| cloud.points.mean_of(group)).collect();
        let distance = |&(a, b): &(usize, usize)| {
            means[a].iter().zip(&means[b]).map(|(a, b)| (a - b).powi(2)).sum::<f32>()
        };
        let pairs = (0..groups.len()).flat_map(|a| (0..a).map(move |b| (a, b)));
        let open = pairs.filter(|&(a, b)| {
            !apart.iter().any(|known| known[0] == groups[a] && known[1] == groups[b])
        });
        let Some((_, (a, b))) =
            open.map(|pair| (distance(&pair), pair)).min_by(|a, b| a.0.total_cmp(&b.0))
        else {
            return groups;
        };
        if Dip::between(cloud, [&groups[a], &groups[b]]).is_some_and(|dip| dip.divides(SPLITTING)) {
            apart.push([groups[a].clone(), groups[b].clone()]);
        } else {
            let other = groups.remove(a);
            groups[b].extend(other);
            groups[b].sort_unstable();
        }
    }
}
