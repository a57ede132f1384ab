//! The flags of commands that use a dictionary.

use anyhow::Result;
use clap::Args;
use ocdl_coordinator::Settings;
use ocdl_data::Location;
use ocdl_math::{Boundary, Coding, Effort, Solver};

use super::input::ReadingArgs;
use super::{Common, values};
use crate::model::{self, Model};

#[derive(Args)]
pub struct ModelArgs {
    /// Run folder, which brings its own settings, or .npy, .npz or .mat file; FILE:NAME chooses
    /// among several arrays
    pub dict: Location,

    /// Highpass that the dictionary was learned with; 0 is off [default: the run's, or 5]
    #[arg(long, value_name = "MU", value_parser = values::highpass, help_heading = "Coding")]
    highpass: Option<f32>,
}

impl ModelArgs {
    pub async fn resolve(self, reading: &ReadingArgs, common: &Common) -> Result<Model> {
        let (dictionary, settings) = model::read_dictionary(&self.dict, common.credentials).await?;
        let settings = settings.unwrap_or_else(|| Settings::new(self.dict));
        let mut coding = Coding::new(settings.lambda);
        (coding.boundary, coding.simd) = (settings.boundary, common.simd);
        Ok(Model {
            dictionary,
            coding,
            highpass: self.highpass.unwrap_or(settings.highpass),
            reading: reading.resolve(settings.reading),
            layout: reading.layout(),
            credentials: common.credentials,
        })
    }
}

#[derive(Args)]
#[command(next_help_heading = "Coding")]
pub struct CodingArgs {
    /// Weight of the l1 penalty [default: the run's, or 0.1]
    #[arg(long, value_name = "VALUE", value_parser = values::positive)]
    lambda: Option<f32>,

    /// Sparse coding algorithm
    #[arg(long, default_value = "auto", value_parser = values::solver())]
    solver: Solver,

    /// What lies beyond the edge: the other side, or missing data [default: the run's, or circular]
    #[arg(long, value_parser = values::boundary())]
    boundary: Option<Boundary>,

    /// Relative duality gap at which to stop; single precision may not get below 1e-5
    #[arg(long, value_name = "GAP", default_value = "1e-3", conflicts_with = "iterations", value_parser = values::between(1e-12, 1.0))]
    tolerance: f32,

    /// Stop after this many iterations instead, without computing the gap
    #[arg(long, value_name = "N", conflicts_with = "tolerance", value_parser = clap::value_parser!(u16).range(1..))]
    iterations: Option<u16>,
}

impl CodingArgs {
    pub fn apply(&self, coding: &mut Coding) {
        coding.lambda = self.lambda.unwrap_or(coding.lambda);
        coding.boundary = self.boundary.unwrap_or(coding.boundary);
        coding.solver = self.solver;
        coding.effort = match self.iterations {
            Some(count) => Effort::Iterations(count.into()),
            None => Effort::Gap(self.tolerance.into()),
        };
    }

    /// Warns if a solver stopped short of the tolerance.
    pub fn check_gap(&self, name: impl std::fmt::Display, gap: Option<f64>) {
        if let Some(gap) = gap.filter(|&gap| gap > self.tolerance.into()) {
            tracing::warn!(
                "{}: the duality gap stalled at {gap:.1e}, above --tolerance",
                ocdl_data::Printable(name)
            );
        }
    }
}
