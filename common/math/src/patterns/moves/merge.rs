//! One pattern for two that are alike at some shift, and whose examples have no dip between them.

use super::dip::{self, Dip};
use super::{ALIKE, Kind, Lens};
use crate::patterns::align::{Aligner, highest};
use crate::patterns::window::{Place, Window};

/// The significance of a dip that keeps two patterns apart. It is less than a split needs, so that moves do
/// not undo each other.
const KEEPING: f32 = 2.0;
/// Filters that would correlate so well without their noise may be alike on their support.
const SIMILAR: f32 = 0.7;

/// Merges until no two are left that belong together, the most alike first. Each keeps the `most` examples.
pub(in crate::patterns) fn merge(mut kinds: Vec<Kind>, most: usize, lens: Lens) -> Vec<Kind> {
    // Those from this one on have not been compared with the others yet.
    let mut first_new = 0;
    while first_new < kinds.len() {
        let pairs = alike(&kinds, first_new, lens);
        let (mut left, mut merged): (Vec<_>, _) =
            (kinds.into_iter().map(Some).collect(), Vec::new());
        for (a, b, shift) in pairs {
            let (Some(first), Some(second)) = (&left[a], &left[b]) else { continue };
            if let Some(both) = joined(first, second, shift, most, lens) {
                (left[a], left[b]) = (None, None);
                merged.push(both);
            }
        }
        kinds = left.into_iter().flatten().collect();
        first_new = kinds.len();
        kinds.extend(merged);
    }
    kinds
}

/// The pairs that correlate well, and the shift of the second at which they do.
fn alike(kinds: &[Kind], first_new: usize, lens: Lens) -> Vec<(usize, usize, Place)> {
    let mut aligner = Aligner::new(lens.frame, lens.frame.margin());
    let templates: Vec<Window> = kinds.iter().map(|kind| lens.template(&kind.filter)).collect();
    let wide: Vec<_> =
        templates.iter().map(|own| aligner.spectra(&own.middle(lens.frame.wide()))).collect();
    let mut pairs = Vec::new();
    for (a, template) in templates.iter().enumerate().skip(first_new) {
        let own = aligner.spectra(template);
        for (b, other) in wide[..a].iter().enumerate() {
            let correlations = aligner.correlations(other, &own);
            let best = highest(correlations.iter().copied());
            if correlations[best] > SIMILAR * kinds[a].purity(lens) * kinds[b].purity(lens) {
                pairs.push((correlations[best], (a, b, aligner.shift(best))));
            }
        }
    }
    pairs.sort_by(|a, b| b.0.total_cmp(&a.0));
    pairs.into_iter().map(|pair| pair.1).collect()
}

fn joined(first: &Kind, second: &Kind, shift: Place, most: usize, lens: Lens) -> Option<Kind> {
    // Each keeps its share of the examples, or a rare one would look like a group of its own.
    let each = [first, second].map(|kind| kind.count / kind.examples.len() as f64);
    let shifted = second.examples.iter().map(|example| example.shifted(shift));
    let mut examples: Vec<_> = first.examples.iter().cloned().chain(shifted).collect();
    let mut template = lens.template(&first.filter);
    template.add(&lens.template(&second.filter).shifted(shift), 1.0);
    let cores: Vec<_> = examples.iter().map(|example| lens.core(&example.window)).collect();
    let indices: Vec<usize> = (0..examples.len()).collect();
    let (groups, template) = (indices.split_at(first.examples.len()).into(), template.normalised());
    let differ = |aspect| {
        let dip = Dip::between(&dip::points(&cores, &template, aspect, lens), groups);
        dip.is_some_and(|dip| dip.correlation < ALIKE || dip.divides(KEEPING))
    };
    if dip::ASPECTS.into_iter().any(differ) {
        return None;
    }
    let kept = |kind: &Kind| (kind.count / each[0].max(each[1])).ceil() as usize;
    examples.truncate(first.examples.len() + kept(second));
    examples.drain(kept(first).min(first.examples.len())..first.examples.len());
    examples.sort_by_key(|example| example.rank);
    examples.truncate(most);
    Some(Kind {
        is_new: first.is_new && second.is_new,
        ..Kind::of(examples, first.count + second.count, lens)
    })
}
