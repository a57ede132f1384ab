//! Whether a pattern is only a commoner one that was badly aligned, or two that happen to overlap.

use super::Kind;
use crate::patterns::Patterns;
use crate::patterns::greedy::Hit;
use crate::patterns::pair::Pairs;
use crate::patterns::window::Window;

/// A commoner one has so many times its events.
const COMMONER: f64 = 3.0;
/// So many of its examples are tried.
const TRIED: usize = 5;
/// One alone must have its typical size, to within this share.
const USUAL_SIZE: f32 = 0.25;
/// Two may leave this share of an example's energy more than the pattern does.
const LEEWAY: f32 = 0.02;

/// Whether one or two of the `known` patterns fit most examples of `kind` as well as it does itself.
pub(in crate::patterns) fn is_known(kind: &Kind, known: &Patterns) -> bool {
    let (frame, whiten) = (known.frame(), |own| known.background.whiten(own));
    let commoner = known
        .templates
        .iter()
        .enumerate()
        .filter(|own| f64::from(own.1.habit.count) > COMMONER * kind.count);
    if commoner.clone().next().is_none() {
        return false;
    }
    let (mut pairs, template) =
        (Pairs::new(frame, commoner), whiten(kind.filter.clone()).normalised());
    let size = [0, 1].map(|axis| frame.size[axis] + 2 * Pairs::margin(frame)[axis]);
    // A filter holds a share of each of its examples.
    let unseen = kind.examples.len() as f32 / (kind.examples.len() as f32 - 1.0);
    let tried = kind.examples.iter().take(TRIED);
    let are_known = tried.clone().filter(|example| {
        let white = whiten(example.window.clone());
        let core = white.middle(frame.size);
        let own = core.dot(&template).powi(2);
        let (most, white) = (unseen * (core.energy() - own), white.middle(size));
        let left = |rest: Window| rest.middle(frame.size).energy();
        let is_usual = |hit: Hit| {
            (hit.size / known.templates[hit.pattern].habit.typical - 1.0).abs() < USUAL_SIZE
        };
        pairs.best_alone(&white).is_some_and(|(hit, rest)| is_usual(hit) && left(rest) < most)
            || pairs.best(&white).is_some_and(|(_, rest)| left(rest) < most + LEEWAY * own)
    });
    2 * are_known.count() > tried.len()
}
