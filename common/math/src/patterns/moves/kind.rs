//! A pattern while it is learned: its filter and its examples.

use super::{FEWEST_EXAMPLES, Lens};
use crate::patterns::evidence::Example;
use crate::patterns::shade::Shade;
use crate::patterns::window::{Place, Window, minus, plus, shifts};
use crate::quantile::median;
use crate::rank;

/// Examples that overlap by this share show the same event.
const SAME_PLACE: f32 = 0.75;
/// A filter is zero where its energy is within so many times that of its error.
const FADING: f32 = 1.5;
/// Energy counts for so much less at a filter's edge than in its middle.
const AT_THE_EDGE: f32 = 0.3;

#[derive(Clone, Debug, PartialEq)]
pub(in crate::patterns) struct Kind {
    /// It has unit norm.
    pub filter: Window,
    /// What is left of the sum of its events' squared factors, with which the past holds it in
    /// place.
    pub energy: f64,
    /// About how many events it has in the images that have been seen.
    pub count: f64,
    /// Whether it has only been seen among peaks so far, so that its count is too low.
    pub is_new: bool,
    pub examples: Vec<Example>,
}

/// The mean of some examples, and the variance of each of its values once they are whitened.
struct Mean {
    values: Window,
    errors: Window,
    /// The sum of the squared factors on the mean with unit norm.
    energy: f64,
}

impl Kind {
    /// The centred mean of aligned `examples`, which stand for `count` events.
    pub fn of(all: Vec<Example>, count: f64, lens: Lens) -> Self {
        let mut examples: Vec<Example> = Vec::new();
        for new in all {
            let is_same = |own: &Example| {
                own.source == new.source
                    && lens.frame.overlap(minus(own.place, new.place)) > SAME_PLACE
            };
            if !examples.iter().any(is_same) {
                examples.push(new);
            }
        }
        let mut filter = Window::zeros(lens.frame.size, lens.frame.channels);
        for example in &examples {
            filter.add(&example.window.middle(lens.frame.size).normalised(), 1.0);
        }
        let mut kind = Self { filter, energy: 0.0, count, is_new: false, examples };
        let mean = kind.mean(lens);
        kind.energy = mean.energy;
        kind.settle(mean.values, mean.errors, lens);
        kind
    }

    /// Fades and centres a filter that the sums have moved. What lies beyond its edges comes from
    /// the examples.
    pub fn refresh(&mut self, lens: Lens) {
        let (Mean { mut values, errors, energy }, frame) = (self.mean(lens), lens.frame);
        let (core, corner) = (values.middle(frame.size), frame.margin().map(|own| own as isize));
        values.add_at(corner, &core, -1.0);
        values.add_at(corner, &self.filter, core.dot(&self.filter));
        let share = (energy / self.energy).min(1.0) as f32;
        self.settle(values, errors.map(|error| share * error), lens);
    }

    fn settle(&mut self, mean: Window, errors: Window, lens: Lens) {
        let (mut mean, mut errors) = (lens.background.whiten(mean), errors);
        let (channels, pixels) = (mean.channels(), mean.size()[0] * mean.size()[1]);
        if let Some(rank) = lens.rank.filter(|rank| rank * (channels + pixels) < channels * pixels)
        {
            // So few values are left to learn that they hold far less of the noise.
            rank::truncate(mean.values_mut(), channels, rank);
            errors = errors.map(|error| {
                error * (rank * (channels + pixels)) as f32 / (channels * pixels) as f32
            });
        }
        let faded = fade(mean.clone(), errors, lens);
        let faded = if faded.middle(lens.frame.size).energy() > 0.0 { faded } else { mean };
        let shift = off_centre(&faded, lens);
        self.filter =
            lens.background.colour_in(faded).shifted(shift).middle(lens.frame.size).normalised();
        if shift != [0, 0] {
            self.examples.iter_mut().for_each(|example| *example = example.shifted(shift));
        }
    }

    /// An example that is louder than a typical one counts as that does.
    fn mean(&self, lens: Lens) -> Mean {
        let template = lens.template(&self.filter);
        let size = |example: &Example| lens.core(&example.window).dot(&template);
        let sizes: Vec<f32> = self.examples.iter().map(size).collect();
        let typical = median(&mut sizes.clone()).unwrap_or(1.0).max(f32::MIN_POSITIVE);
        let sizes: Vec<f32> = sizes.iter().map(|size| (size / typical).max(1e-6)).collect();
        let total: f32 = sizes.iter().map(|size| size.min(1.0).powi(2)).sum();
        let weight = |size: f32| size.min(size.recip()) / total;

        let mut values = Window::zeros(lens.frame.wide(), lens.frame.channels);
        let (mut errors, pairs) = (values.clone(), self.examples.iter().zip(&sizes));
        pairs.clone().for_each(|(example, &size)| values.add(&example.window, weight(size)));
        let white = lens.background.whiten(values.clone());
        let unbiased = sizes.len() as f32 / (sizes.len() as f32 - 1.0).max(1.0);
        for (example, &size) in pairs {
            let (factor, own) =
                (unbiased * weight(size).powi(2), lens.background.whiten(example.window.clone()));
            for ((error, value), mean) in
                errors.values_mut().iter_mut().zip(own.values()).zip(white.values())
            {
                *error += factor * (value - size * mean).powi(2);
            }
        }
        let energy = f64::from(total) * f64::from(values.middle(lens.frame.size).energy());
        Mean { values, errors, energy }
    }

    /// Whether it recurs, and stands on its own.
    pub fn is_viable(&self, lens: Lens) -> bool {
        let shades: Vec<Shade> = self.examples.iter().map(|example| example.shade).collect();
        shades.len() >= FEWEST_EXAMPLES && !Shade::hide(&shades, lens.frame)
    }

    /// The least that its filter correlates with what it would be without noise.
    pub fn purity(&self, lens: Lens) -> f32 {
        let own = self.energy * f64::from(lens.background.whiten(self.filter.clone()).energy());
        let noise = f64::from(lens.background.variance) * lens.frame.taps() as f64;
        (own / (own + noise).max(f64::MIN_POSITIVE)).sqrt() as f32
    }

    /// Its examples, as its filter sees them.
    pub fn cores(&self, lens: Lens) -> Vec<Window> {
        self.examples.iter().map(|example| lens.core(&example.window)).collect()
    }
}

/// Shrinks a `mean` where it is little more than its `errors`.
fn fade(mut mean: Window, errors: Window, lens: Lens) -> Window {
    let reach = lens.frame.size.map(|side| side / 16);
    let energies = mean.clone().map(|value| value * value).smoothed(reach);
    let errors = errors.smoothed(reach);
    for ((value, energy), error) in
        mean.values_mut().iter_mut().zip(energies.values()).zip(errors.values())
    {
        *value *= (1.0 - (FADING * error / energy.max(f32::MIN_POSITIVE)).powi(2)).max(0.0);
    }
    mean
}

/// The shift that brings the energy of a `mean` to the middle of the filter, as far as its edges
/// lose little.
fn off_centre(mean: &Window, lens: Lens) -> Place {
    let (frame, energies) = (lens.frame, mean.energies());
    let away = |at: usize, axis: usize| {
        (2.0 * (at as isize - frame.centre()[axis]) as f32 / frame.size[axis] as f32).powi(2)
    };
    let weights = Window::from_fn(frame.size, |i, j| 1.0 - AT_THE_EDGE * (away(i, 0) + away(j, 1)));
    let margin = frame.margin().map(|own| own as isize);
    let held = |shift: &Place| energies.dot_at(plus(margin, *shift), &weights);
    let mut shift = [0, 0];
    loop {
        let near = shifts(frame.part(16)).map(|step| plus(shift, step));
        let near = near.filter(|own| own[0].abs() <= margin[0] && own[1].abs() <= margin[1]);
        match near.max_by(|a, b| held(a).total_cmp(&held(b))) {
            Some(best) if held(&best) > held(&shift) => shift = best,
            _ => return shift,
        }
    }
}
