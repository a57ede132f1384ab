//! Telling events from what only mends a misfit, and from junk.

use super::frame::Frame;
use super::greedy::{Hit, Residual};
use super::window::{Place, Window, minus, plus};

/// The least share of the energy on its pattern's support that an event explains, noise aside.
const LEAST_FIT: f32 = 0.35;
/// An event has so many times the energy that its stronger neighbours usually leave where it stands.
const ABOVE_MISFIT: f32 = 3.0;

/// A shoulder has under this share of the size of its peak, and no dip of so many standard deviations of the
/// noise lies between them.
const SHOULDER: f32 = 0.7;
const DIP: f32 = 2.0;

/// A hit that has passed.
#[derive(Clone, Copy, Debug)]
pub(super) struct Kept {
    pub hit: Hit,
    pub fit: f32,
    /// The standard deviation that noise gives that.
    pub doubt: f32,
}

/// Puts those `hits` back that are no events, the faintest first, and gives the others in the order of
/// their places. The noise has this `variance`.
pub(super) fn sift(residual: &mut Residual<'_>, mut hits: Vec<Hit>, variance: f32) -> Vec<Kept> {
    hits.sort_by_key(|hit| (hit.corner, hit.pattern));
    let mut order: Vec<usize> = (0..hits.len()).collect();
    order.sort_by(|&a, &b| hits[a].size.total_cmp(&hits[b].size));
    let mut fits = vec![None; hits.len()];
    for index in order {
        let (hit, kept) = (hits[index], judged(residual, hits[index], variance));
        if kept.fit >= LEAST_FIT
            && !is_shoulder(residual, &hits, hit, variance)
            && hit.size.powi(2) > ABOVE_MISFIT * misfit_under(residual, &hits, hit)
        {
            fits[index] = Some(kept);
        } else {
            residual.add(hit, 1.0);
        }
    }
    fits.into_iter().flatten().collect()
}

fn judged(residual: &Residual<'_>, hit: Hit, variance: f32) -> Kept {
    let template = &residual.templates[hit.pattern];
    let own = residual.only_known(hit.corner, &template.values).energies().dot(&template.support);
    let left =
        residual.values.cut(hit.corner, residual.frame.size).energies().dot(&template.support);
    let noise = variance * residual.count_known(hit.corner, &template.support);
    let own = own * hit.size.powi(2);
    let doubt =
        variance * (2.0 * template.support.energy() * residual.frame.channels as f32).sqrt() / own;
    Kept { hit, fit: own / (own + (left - noise).max(0.0)), doubt }
}

/// Whether the data only rise from `hit` to a much stronger one of its pattern, as on an object that is wider
/// than the pattern.
fn is_shoulder(residual: &Residual<'_>, hits: &[Hit], hit: Hit, variance: f32) -> bool {
    let response =
        |corner: Place| residual.data.dot_at(corner, &residual.templates[hit.pattern].heart);
    let rises_to = |other: &Hit| {
        let way = minus(other.corner, hit.corner);
        let steps = way[0].abs().max(way[1].abs());
        let own = response(hit.corner) - DIP * variance.sqrt();
        (1..steps).all(|step| {
            response(plus(
                hit.corner,
                way.map(|all| (all * step + all.signum() * steps / 2) / steps),
            )) > own
        })
    };
    let mut others = neighbours(hits, hit.corner, residual.frame);
    others.any(|other| {
        other.pattern == hit.pattern && SHOULDER * other.size > hit.size && rises_to(other)
    })
}

/// The energy that the stronger of the `hits` usually leave on the support of `hit`.
fn misfit_under(residual: &Residual<'_>, hits: &[Hit], hit: Hit) -> f32 {
    let support: &Window = &residual.templates[hit.pattern].support;
    let of_neighbour = |other: &Hit| {
        let template = &residual.templates[other.pattern];
        let share = template.energies.dot_at(minus(hit.corner, other.corner), support);
        template.habit.misfit * other.size.powi(2) * share
    };
    neighbours(hits, hit.corner, residual.frame)
        .filter(|other| other.size > hit.size)
        .map(of_neighbour)
        .sum()
}

/// Those of the sorted `hits` whose filters overlap one at `corner`.
pub(super) fn neighbours(hits: &[Hit], corner: Place, frame: Frame) -> impl Iterator<Item = &Hit> {
    let [down, across] = frame.size.map(|side| side as isize - 1);
    (corner[0] - down..=corner[0] + down).flat_map(move |row| {
        let first = hits.partition_point(|hit| hit.corner < [row, corner[1] - across]);
        hits[first..].iter().take_while(move |hit| hit.corner <= [row, corner[1] + across])
    })
}
