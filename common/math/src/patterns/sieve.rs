//! Telling events from what only mends a misfit, and from junk.

use std::collections::HashSet;

use super::frame::Frame;
use super::greedy::{Hit, Residual};
use super::pair::Pairs;
use super::window::{Place, Window, minus, plus};

/// The least share of the energy on its pattern's support that an event explains, noise aside.
const LEAST_FIT: f32 = 0.35;
/// An event has so many times the energy that its stronger neighbours usually leave where it stands.
const ABOVE_MISFIT: f32 = 3.0;

/// A shoulder has under this share of the size of its peak, and no dip of so many standard deviations of the
/// noise lies between them.
const SHOULDER: f32 = 0.7;
const DIP: f32 = 2.0;

/// An event is strange if it has so many times its pattern's misfit, and this much, and so many standard
/// deviations of what noise gives besides.
const STRANGE: (f32, f32, f32) = (3.0, 0.02, 3.0);

/// Events may have been mistaken for each other if their filters overlap by this share.
const TANGLED: f32 = 0.5;

/// A hit that has passed.
#[derive(Clone, Copy, Debug)]
pub(super) struct Kept {
    pub hit: Hit,
    pub fit: f32,
    /// Whether that is far worse than its pattern's usual one.
    pub is_strange: bool,
}

/// Replaces each strange one of the `hits` and those that overlap it by two events, if those are not strange.
pub(super) fn untangle(residual: &mut Residual<'_>, mut hits: Vec<Hit>, variance: f32) -> Vec<Hit> {
    hits.sort_by_key(|hit| (hit.corner, hit.pattern));
    let (frame, templates, margin) =
        (residual.frame, residual.templates, Pairs::margin(residual.frame));
    let (mut pairs, mut new, mut gone) = (None, Vec::new(), HashSet::new());
    let name = |hit: &Hit| (hit.corner, hit.pattern);
    for &hit in &hits {
        let is_near = |other: &&Hit| frame.overlap(minus(other.corner, hit.corner)) >= TANGLED;
        let tangle: Vec<Hit> =
            neighbours(&hits, hit.corner, frame).filter(is_near).copied().collect();
        if tangle.iter().any(|own| own.size > hit.size || gone.contains(&name(own)))
            || !judged(residual, hit, variance).is_strange
        {
            continue;
        }
        tangle.iter().for_each(|&own| residual.add(own, 1.0));
        let corner = minus(hit.corner, margin.map(|own| own as isize));
        let window =
            residual.values.cut(corner, [0, 1].map(|axis| frame.size[axis] + 2 * margin[axis]));
        let best = pairs
            .get_or_insert_with(|| Pairs::new(frame, templates.iter().enumerate()))
            .best(&window);
        let pair =
            best.map(|(pair, _)| pair.map(|own| Hit { corner: plus(corner, own.corner), ..own }));
        let pair = pair.filter(|pair| pair.iter().all(|own| residual.is_whole(own.corner)));
        pair.iter().flatten().for_each(|&own| residual.add(own, -1.0));
        if pair
            .is_some_and(|pair| pair.iter().all(|&own| !judged(residual, own, variance).is_strange))
        {
            gone.extend(tangle.iter().map(name));
            new.extend(pair.into_iter().flatten());
        } else {
            pair.iter().flatten().for_each(|&own| residual.add(own, 1.0));
            tangle.iter().for_each(|&own| residual.add(own, -1.0));
        }
    }
    hits.retain(|hit| !gone.contains(&name(hit)));
    [hits, new].concat()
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
    let fit = own / (own + (left - noise).max(0.0));
    let usual = (STRANGE.0 * template.habit.misfit).max(STRANGE.1) + STRANGE.2 * doubt;
    Kept { hit, fit, is_strange: 1.0 - fit > usual }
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
