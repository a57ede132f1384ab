//! How well a dictionary codes one image.

use std::time::Instant;

use ocdl_data::Raster;
use ocdl_math::{Coder, Coding, Region};
use serde::Serialize;

use super::stitch::Stitching;
use super::verdict::{Shortfall, Unit};
use crate::image::Name;
use crate::{CodingOptions, Image, Model, Result};

const PERFECT_PSNR: f64 = 200.0;

/// How well one image was coded.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Score {
    /// The value of the objective.
    pub functional: f64,
    /// The number of non-zero coefficients.
    pub nonzeros: usize,
    /// That of the reconstruction, in dB. A perfect one scores 200, since JSON has no infinity.
    pub psnr: f64,
    /// A proven bound on the functional's relative distance from the optimum, if one was asked for.
    pub gap: Option<f64>,
    /// The time in the solver.
    pub seconds: f64,
}

impl Model {
    /// Scores `image` as training would see it: in grey, if the dictionary is.
    pub(crate) fn score(&self, image: &Image, options: &CodingOptions) -> Result<Score> {
        let (channels, coding) = (self.dictionary.shape().channels(), self.coding(options)?);
        let coder = self.equip(Coder::new(&self.dictionary, coding));
        let pieces = coder.pieces(image.raster.size());
        self.admit(image, &pieces, channels)?;
        if pieces.len() > 1 {
            let mut scoring = Scoring::new(self, options, image.raster.size().1)?;
            pieces
                .chunks(rayon::current_num_threads())
                .try_for_each(|few| scoring.push(&image.raster, few))?;
            return scoring.finish(&image.name);
        }
        let high = self.split(image.raster.signal(channels)).high;
        let (unit, started) = (Unit::of(self, &high), Instant::now());
        unit.check(self, &image.name, options);
        let solution = coder.solve(high.view())?;
        let seconds = started.elapsed().as_secs_f64();
        Shortfall::from(&solution).warn(&image.name, coding.effort);
        let mut energies = vec![0.0; channels];
        for pixel in
            solution.residual.as_slice().expect("it is in standard layout").chunks_exact(channels)
        {
            energies.iter_mut().zip(pixel).for_each(|(sum, &own)| *sum += f64::from(own).powi(2));
        }
        let (nonzeros, psnr) = (solution.code.coefficients().len(), self.psnr(&energies, unit));
        Ok(Score { functional: solution.functional, nonzeros, psnr, gap: solution.gap, seconds })
    }

    /// For a residual with these `energies` in its balanced channels.
    fn psnr(&self, energies: &[f64], unit: Unit) -> f64 {
        let scale =
            |c: usize| self.settings.channel_scales.as_ref().map_or(1.0, |all| all.values()[c]);
        let total: f64 =
            energies.iter().enumerate().map(|(c, own)| own * f64::from(scale(c)).powi(2)).sum();
        if total > 0.0 { -10.0 * (total / unit.known.max(1) as f64).log10() } else { PERFECT_PSNR }
    }
}

/// The score so far of a recording that has several pieces.
pub(crate) struct Scoring {
    model: Model,
    options: CodingOptions,
    coding: Coding,
    work: Stitching,
    nonzeros: usize,
    seconds: f64,
}

impl Scoring {
    /// For a recording of this length.
    pub fn new(model: &Model, options: &CodingOptions, len: usize) -> Result<Self> {
        let (coding, work) = (model.coding(options)?, Stitching::new(len, 1));
        Ok(Self {
            model: model.clone(),
            options: *options,
            coding,
            work,
            nonzeros: 0,
            seconds: 0.0,
        })
    }

    /// Takes the next `pieces`, which lie in `raster` with the values around them.
    pub fn push(&mut self, raster: &Raster, pieces: &[Region]) -> Result<()> {
        let (model, started) = (&self.model, Instant::now());
        let coder = model.equip(Coder::new(&model.dictionary, self.coding));
        self.nonzeros += self.work.push(model, &[coder], raster, pieces)?.1[0].len();
        self.seconds += started.elapsed().as_secs_f64();
        Ok(())
    }

    pub fn finish(self, name: &Name) -> Result<Score> {
        let Self { model, options, coding, work, nonzeros, seconds } = self;
        let unit = work.unit;
        unit.check(&model, name, &options);
        let (rest, whole) =
            work.finish(&[model.equip(Coder::new(&model.dictionary, coding))])?.remove(0);
        Shortfall::from(&whole).warn(name, coding.effort);
        let (nonzeros, psnr) = (nonzeros + rest.len(), model.psnr(&whole.energies, unit));
        Ok(Score { functional: whole.functional, nonzeros, psnr, gap: whole.gap, seconds })
    }
}
