//! The three steps of an estimate: the laws, the components, and their spectra.

use ndarray::{Array1, Array2, ArrayView2, ArrayView3, Axis, azip, s};
use rayon::prelude::*;

use super::blocks::{self, Mark};
use super::pictures::{self, Levels, Role};
use super::signals::Bands;
use super::{
    Basis, Gaussian, Law, NoiseError, SIDE, brightness, differences, mixed, texture, white,
};
use crate::quantile::quantile;

/// An upper bound will do if it is below this share of the range that most values lie in.
const NEGLIGIBLE: f32 = 0.02;
/// Where it is dark, stabilised noise may be weaker than its law by up to this factor.
const SHORTFALL: f32 = 1.6;
/// A range and a step are taken from about so many values.
const ENOUGH_VALUES: usize = 2048;

type Spectra = Result<Vec<Array2<f32>>, NoiseError>;

/// A stabilised channel, or a mixture of them.
struct Component<'a> {
    /// In standard layout.
    values: Array2<f32>,
    /// Those of the channels that are in it.
    marks: ArrayView3<'a, Mark>,
    /// The variance that it has from the rounding of their values to whole steps.
    rounding: f32,
    /// What one of it amounts to in the data's units.
    size: f32,
}

pub(super) fn gaussian(image: ArrayView3<'_, f32>) -> Result<Gaussian, NoiseError> {
    if image.iter().all(|value| value.is_nan()) {
        return Err(NoiseError::TooFewValues);
    }
    // A channel that is flat or missing everywhere has nothing to remove.
    let scales = image.axis_iter(Axis(2)).map(Scale::of).enumerate();
    let (live, scales): (Vec<usize>, Vec<Scale>) =
        scales.filter(|(_, scale)| scale.range > 0.0).unzip();
    let mut stabilised = image.select(Axis(2), &live);
    let marks = blocks::marks(stabilised.view());
    let own = |k: usize| marks.slice(s![.., .., k..=k]);
    let law =
        |k: usize| brightness::law(stabilised.index_axis(Axis(2), k), own(k), scales[k].range);
    let (found, by_laws): (Vec<Law>, Vec<f32>) = (0..live.len()).into_par_iter().map(law).unzip();
    let mut laws = vec![Law::constant(1.0); image.dim().2];
    for ((law, &c), plane) in found.into_iter().zip(&live).zip(stabilised.axis_iter_mut(Axis(2))) {
        law.stabilise(plane);
        laws[c] = law;
    }

    let shared = Basis::of(stabilised.view(), marks.view());
    let are_mixed = shared.is_some();
    let basis = shared.unwrap_or_else(|| Basis::identity(live.len()));
    let steps: Array1<f32> = scales.iter().map(|scale| scale.step / scale.range).collect();
    let component = |(k, plane): (usize, ArrayView2<'_, f32>)| Component {
        values: plane.as_standard_layout().into_owned(),
        marks: if are_mixed { marks.view() } else { own(k) },
        rounding: (&basis.mixing.row(k) * &steps).pow2().sum() / 12.0,
        size: basis
            .unmixing
            .column(k)
            .iter()
            .zip(&scales)
            .fold(0.0, |sum, (own, scale)| sum.hypot(own * scale.range)),
    };
    let components: Vec<_> = mixed(stabilised.view(), &basis.mixing)
        .axis_iter(Axis(2))
        .enumerate()
        .map(component)
        .collect();
    drop(stabilised);

    let mut spectra = match image.dim().0 {
        1 => of_signals(&components)?,
        _ if are_mixed => of_picture(&components)?,
        _ => components.chunks(1).map(of_picture).collect::<Result<Vec<_>, _>>()?.concat(),
    };
    // Under one photon to a pixel, no transform can bring the variance up to that of the bright parts.
    for (spectrum, by_law) in
        spectra.iter_mut().zip(basis.mixing.pow2().dot(&Array1::from(by_laws)))
    {
        if spectrum.len() == 1 {
            spectrum.mapv_inplace(|measured| by_law.max(measured).min(SHORTFALL * measured));
        }
    }
    let basis = basis.among(&live, laws.len());
    Ok(Gaussian::new(image, laws, basis, spectra))
}

/// The first of the `components` holds most of the scene, and tells which kind of noise they all have.
fn of_picture(components: &[Component<'_>]) -> Spectra {
    let main = &components[0];
    let corners = blocks::corners(main.marks, (SIDE, SIDE), pictures::MOST_BLOCKS);
    let levels = components.par_iter().map(|own| Levels::of(own.values.view(), &corners));
    let Some(all) = levels.collect::<Option<Vec<_>>>() else {
        return components.iter().map(|own| own.by_differences().map(white)).collect();
    };
    if all[0].is_white(main.rounding) {
        return Ok(all.iter().map(|levels| white(levels.white())).collect());
    }
    let pairs = components.iter().zip(&all);
    if texture::is_texture(main.values.view(), &corners) {
        return pairs
            .map(|(own, levels)| Ok(white(levels.floor().min(own.by_differences()?))))
            .collect();
    }
    let lows = pairs.skip(1).map(|(own, levels)| levels.low() * (own.size / main.size).powi(2));
    let rival = lows.reduce(f32::max).filter(|_| components.len() == 3);
    let role = |k: usize| if k == 0 { Role::Main { rival } } else { Role::Minor };
    Ok(all.iter().enumerate().map(|(k, levels)| levels.spectrum(role(k))).collect())
}

fn of_signals(components: &[Component<'_>]) -> Spectra {
    let all: Vec<_> =
        components.par_iter().map(|own| Bands::of(own.values.row(0), own.marks)).collect();
    let has_events = all.iter().flatten().any(|bands| bands.has_events);
    let spectrum = |(own, bands): (&Component<'_>, Option<Bands>)| {
        let by_differences = own.by_differences()?;
        let bound =
            match bands.filter(|_| by_differences > 0.0).map(|bands| bands.spectrum(has_events)) {
                Some(Ok(spectrum)) => return Ok(spectrum),
                Some(Err(bound)) => bound,
                None => by_differences,
            };
        match bound.sqrt() <= NEGLIGIBLE * Scale::of(own.values.view()).range {
            true => Ok(white(bound)),
            false => Err(NoiseError::NoFloor(bound.sqrt() * own.size)),
        }
    };
    components.iter().zip(all).map(spectrum).collect()
}

impl Component<'_> {
    /// The variance of white noise, for data that are too small or too full of holes for more.
    fn by_differences(&self) -> Result<f32, NoiseError> {
        let values = self.values.view().insert_axis(Axis(2));
        let mut uneven = values.to_owned();
        azip!((value in uneven.index_axis_mut(Axis(2), 0), marks in self.marks.rows()) {
            *value = if marks.iter().all(|&mark| mark == Mark::Flat) { f32::NAN } else { *value };
        });
        Ok(differences::sigma(values, uneven).ok_or(NoiseError::TooFewValues)?.powi(2))
    }
}

/// That of the known values of a channel.
struct Scale {
    /// The range of all but the lowest and the highest hundredth, or else of all.
    range: f32,
    /// The least difference between two that are not equal.
    step: f32,
}

impl Scale {
    fn of(plane: ArrayView2<'_, f32>) -> Self {
        let known = || plane.iter().copied().filter(|value| !value.is_nan());
        // An odd stride does not keep to a few columns.
        let mut some: Vec<f32> = known().step_by((plane.len() / ENOUGH_VALUES) | 1).collect();
        let [low, high] = [0.01, 0.99].map(|share| quantile(&mut some, share).unwrap_or(0.0));
        let whole = || known().fold(f32::NAN, f32::max) - known().fold(f32::NAN, f32::min);
        some.sort_unstable_by(f32::total_cmp);
        let steps = some.windows(2).map(|pair| pair[1] - pair[0]).filter(|&step| step > 0.0);
        Self {
            range: if high > low { high - low } else { whole() },
            step: steps.reduce(f32::min).unwrap_or(0.0),
        }
    }
}
