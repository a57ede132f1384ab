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
        let mut coding = settings.coding();
        coding.simd = common.simd;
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
    #[arg(long, value_name = "VALUE", conflicts_with = "lambda_ratio", value_parser = values::positive)]
    lambda: Option<f32>,

    /// Lambda as a share of the smallest that gives zero codes
    #[arg(long, value_name = "R", conflicts_with = "lambda", value_parser = values::ratio)]
    lambda_ratio: Option<f32>,

    /// Keep coefficients free of negative values [default: as in the run]
    #[arg(long)]
    nonnegative_codes: bool,

    /// Sparse coding algorithm
    #[arg(long, default_value = "auto", value_parser = values::solver())]
    solver: Solver,

    /// What lies beyond the edge: the other side, or missing data [default: the run's, or circular]
    #[arg(long, value_parser = values::boundary())]
    boundary: Option<Boundary>,

    /// Relative duality gap at which to stop; single precision may not get below 1e-5
    #[arg(long, value_name = "GAP", default_value = "1e-3", conflicts_with_all = ["accuracy", "iterations"], value_parser = values::between(1e-12, 1.0))]
    tolerance: f32,

    /// Stop sooner instead, once a cautious estimate of the relative error is below this
    #[arg(long, value_name = "E", conflicts_with_all = ["iterations", "tolerance"], value_parser = values::between(1e-5, 1.0))]
    accuracy: Option<f32>,

    /// Stop after this many iterations instead, without computing the gap
    #[arg(long, value_name = "N", conflicts_with_all = ["accuracy", "tolerance"], value_parser = clap::value_parser!(u16).range(1..))]
    iterations: Option<u16>,
}

impl CodingArgs {
    pub fn apply(&self, coding: &mut Coding) {
        coding.lambda = self.lambda.unwrap_or(coding.lambda);
        coding.boundary = self.boundary.unwrap_or(coding.boundary);
        coding.solver = self.solver;
        coding.effort = match (self.iterations, self.accuracy) {
            (Some(count), _) => Effort::Iterations(count.into()),
            (None, Some(accuracy)) => Effort::Accuracy(accuracy.into()),
            (None, None) => Effort::Gap(self.tolerance.into()),
        };
        coding.nonnegative |= self.nonnegative_codes;
    }

    /// Sets λ by `--lambda-ratio`, if that was given, and the `largest` λ of any use. Data that has
    /// none gets zero codes with any λ.
    pub async fn apply_ratio(
        &self,
        coding: &mut Coding,
        largest: impl AsyncFnOnce(Coding) -> Result<Option<f32>>,
    ) -> Result<()> {
        if let Some(ratio) = self.lambda_ratio
            && let Some(largest) = largest(*coding).await?
        {
            coding.lambda = ratio * largest;
            tracing::info!("--lambda-ratio {ratio} gives --lambda {}", coding.lambda);
        }
        Ok(())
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
