//! The kinds of event that recur. An event's *twins* are those that correlate with it at some shift.
//!
//! A kind makes a far better start for a filter than a formula does. A loud one also has a filter that
//! fits it from the first step on, and so is not taken for junk.

use ndarray::{Array3, Axis, s};
use num_complex::Complex32;
use rayon::prelude::*;

use super::details::{Excerpt, norm};
use super::events::{Event, within};
use crate::Shape;
use crate::fft::{Fft2, Scratch, Spectrum};
use crate::quantile::median;

/// Twins correlate by this much, once the known share of their noise is discounted. That share is
/// taken for at most the last number, or any two faint events would pass.
const TWINS: f32 = 0.9;
const LEAST_CLEAN: f32 = 0.75;
/// Kinds that correlate by this much are one.
const ALIKE: f32 = 0.9;
/// All pairs of events are compared, which may take about so many products, and this many events.
const BUDGET: usize = 1 << 24;
const COMPARED: (usize, usize) = (24, 256);
/// One in so many of them is among the loudest, so that a rare loud kind has its twins.
const LOUDEST_ONE_IN: usize = 4;
/// The share of a kind's energy that may be left out of its filter to keep the rest in the middle.
const FOR_THE_MIDDLE: f32 = 0.01;

pub(super) struct Kind {
    /// The mean of its events, with a norm of one.
    pub filter: Vec<f32>,
    /// Their median size.
    pub size: f32,
}

/// The best correlation of one window with another, and by how much the other's centre must move.
#[derive(Clone, Copy)]
struct Likeness {
    correlation: f32,
    shift: [isize; 2],
}

/// Compares windows of a filter's size, at shifts of up to a quarter of that.
struct Comparer {
    sides: [usize; 2],
    slack: [usize; 2],
    grid: [usize; 2],
    fft: Fft2,
}

impl Comparer {
    fn new(shape: Shape) -> Self {
        let sides = [shape.height, shape.width];
        let slack = sides.map(|side| side / 4);
        // Three times a power of two is as quick to transform.
        let grid = [0, 1].map(|axis| {
            let (least, power) =
                (sides[axis] + slack[axis], (sides[axis] + slack[axis]).next_power_of_two());
            if least <= power / 4 * 3 { power / 4 * 3 } else { power }
        });
        Self { sides, slack, grid, fft: Fft2::new(grid.into()) }
    }

    /// Those of the channels of `window`, once it has a norm of one.
    fn spectra(&self, window: &Array3<f32>) -> Vec<Spectrum> {
        let mut padded = Array3::zeros((self.grid[0], self.grid[1], window.dim().2));
        let unit = norm(window.view()).max(f32::MIN_POSITIVE);
        padded.slice_mut(s![..self.sides[0], ..self.sides[1], ..]).assign(&(window / unit));
        self.fft.of_channels(&padded)
    }

    fn likeness(&self, one: &[Spectrum], other: &[Spectrum], scratch: &mut Scratch) -> Likeness {
        let mut product = vec![Complex32::ZERO; self.fft.bins()];
        for (one, other) in one.iter().zip(other) {
            product.iter_mut().zip(one).zip(other).for_each(|((sum, a), b)| *sum += a.conj() * b);
        }
        let mut map = vec![0.0; self.grid[0] * self.grid[1]];
        self.fft.inverse(&mut product, &mut map, scratch);
        let [down, across] = self.slack.map(|slack| -(slack as isize)..=slack as isize);
        let at = |shift: [isize; 2]| {
            let [i, j] =
                [0, 1].map(|axis| shift[axis].rem_euclid(self.grid[axis] as isize) as usize);
            Likeness { correlation: map[i * self.grid[1] + j], shift }
        };
        let all = down.flat_map(|i| across.clone().map(move |j| [i, j])).map(at);
        all.max_by(|a, b| a.correlation.abs().total_cmp(&b.correlation.abs()))
            .expect("zero is a shift")
    }

    /// The part of a filter's size that has the most of the energy of `wide`, which has half
    /// a filter more on each side.
    fn cropped(&self, mut wide: Array3<f32>) -> Array3<f32> {
        for axis in 0..2 {
            let (side, slack) = (self.sides[axis], self.sides[axis] / 2);
            let lines: Vec<f32> =
                wide.axis_iter(Axis(axis)).map(|line| line.pow2().sum()).collect();
            let merit = |start: usize| {
                let off_centre = start.abs_diff(slack) as f32 / slack.max(1) as f32;
                lines[start..start + side].iter().sum::<f32>() * (1.0 - FOR_THE_MIDDLE * off_centre)
            };
            let start = (0..=2 * slack).max_by(|&a, &b| merit(a).total_cmp(&merit(b))).unwrap_or(0);
            wide.slice_axis_inplace(Axis(axis), (start..start + side).into());
        }
        &wide / norm(wide.view()).max(f32::MIN_POSITIVE)
    }
}

/// The kinds among `events`, with the commonest first.
pub(super) fn find(events: &[Event], excerpts: &[Excerpt], shape: Shape) -> Vec<Kind> {
    let comparer = Comparer::new(shape);
    let cost = comparer.grid[0] * comparer.grid[1] * (shape.channels + 3);
    let (events, stands_for) =
        chosen(events, (4 * BUDGET / cost).isqrt().clamp(COMPARED.0, COMPARED.1));
    let cut = |event: &Event, shift: [isize; 2], sides| {
        let centre = [0, 1].map(|axis| event.centre[axis].saturating_add_signed(shift[axis]));
        window(&excerpts[event.excerpt].high, centre, sides) / event.norm
    };
    let spectra = |event| comparer.spectra(&cut(event, [0; 2], comparer.sides));
    let twins = twins(&events, &events.par_iter().map(spectra).collect::<Vec<_>>(), &comparer);

    let (mut kinds, mut known) = (Vec::new(), Vec::<Vec<Spectrum>>::new());
    let (mut is_free, mut scratch) = (vec![true; events.len()], comparer.fft.scratch());
    let wide = comparer.sides.map(|side| side + side / 2 * 2);
    loop {
        let vacant = &is_free;
        let free = |one: usize| twins[one].iter().filter(move |twin| vacant[one] && vacant[twin.0]);
        let weight = |one: usize| match free(one).count() {
            0 | 1 => 0,
            _ => free(one).map(|twin| stands_for[twin.0]).sum::<usize>(),
        };
        let leader = (0..events.len()).max_by_key(|&one| weight(one));
        let members: Vec<_> = leader.into_iter().flat_map(free).copied().collect();
        if members.len() < 2 {
            return kinds;
        }
        // Most of them are to be the right way up.
        let sign = members.iter().map(|twin| twin.1.correlation.signum()).sum::<f32>().signum();
        let mut sum = Array3::zeros((wide[0], wide[1], shape.channels));
        for &(index, Likeness { correlation, shift }) in &members {
            sum.scaled_add(sign * correlation, &cut(&events[index], shift, wide));
        }
        let mut sizes: Vec<f32> = members.iter().map(|twin| events[twin.0].size).collect();
        members.iter().for_each(|twin| is_free[twin.0] = false);

        let filter = comparer.cropped(sum);
        let own = comparer.spectra(&filter);
        let is_new =
            |other: &Vec<_>| comparer.likeness(other, &own, &mut scratch).correlation.abs() < ALIKE;
        if known.iter().all(is_new) {
            let size = median(&mut sizes).expect("it has members");
            kinds.push(Kind { filter: filter.iter().copied().collect(), size });
            known.push(own);
        }
    }
}

/// At most `count`: the loudest, and others of all sizes. Also gives the number that each stands for.
fn chosen(events: &[Event], count: usize) -> (Vec<Event>, Vec<usize>) {
    let mut sorted = events.to_vec();
    sorted.sort_by(|a, b| b.size.total_cmp(&a.size));
    let others = sorted.split_off(sorted.len().min(count / LOUDEST_ONE_IN));
    let room = others.len().min(count - sorted.len());
    let mut stands_for = vec![1; sorted.len()];
    let start = |place: usize| place * others.len() / room;
    sorted.extend((0..room).map(|place| others[start(place)]));
    stands_for.extend((0..room).map(|place| start(place + 1) - start(place)));
    (sorted, stands_for)
}

/// Those of each event, among which is the event itself.
fn twins(
    events: &[Event],
    spectra: &[Vec<Spectrum>],
    comparer: &Comparer,
) -> Vec<Vec<(usize, Likeness)>> {
    let clean = |index: usize| (events[index].size / events[index].norm).max(LEAST_CLEAN);
    let earlier = |one: usize| {
        let mut scratch = comparer.fft.scratch();
        let with =
            |other: usize| (other, comparer.likeness(&spectra[one], &spectra[other], &mut scratch));
        let is_twin = |(other, likeness): &(usize, Likeness)| {
            likeness.correlation.abs() > TWINS * clean(one) * clean(*other)
        };
        (0..=one).map(with).filter(is_twin).collect::<Vec<_>>()
    };
    let mut twins: Vec<_> = (0..events.len()).into_par_iter().map(earlier).collect();
    for one in 0..events.len() {
        for (other, likeness) in twins[one].clone().into_iter().filter(|twin| twin.0 < one) {
            twins[other].push((one, Likeness { shift: likeness.shift.map(|by| -by), ..likeness }));
        }
    }
    twins
}

/// The values around `centre`, with zeros beyond the edges.
fn window(values: &Array3<f32>, centre: [usize; 2], sides: [usize; 2]) -> Array3<f32> {
    let mut window = Array3::zeros((sides[0], sides[1], values.dim().2));
    let from = [0, 1].map(|axis| within(centre[axis], sides[axis], values.len_of(Axis(axis))));
    let [down, across] = [0, 1].map(|axis| {
        let start = (sides[axis] / 2).saturating_sub(centre[axis]);
        start..start + from[axis].len()
    });
    let part = values.slice(s![from[0].clone(), from[1].clone(), ..]);
    window.slice_mut(s![down, across, ..]).assign(&part);
    window
}
