//! The flags of commands that use a dictionary.

use clap::Args;

use super::values;
use crate::{Boundary, CodingOptions, Engine, Location, Model, Result, Solver};

#[derive(Args)]
pub struct ModelArgs {
    /// Run folder, which brings its own settings, or .npy, .npz or .mat file; FILE:NAME chooses
    /// among several arrays
    dict: Location,

    /// Highpass that the dictionary was learned with; 0 is off [default: the run's, or 5]
    #[arg(long, value_name = "MU", help_heading = "Coding")]
    highpass: Option<f32>,
}

impl ModelArgs {
    pub fn load(&self, engine: &Engine, data: &Location) -> Result<Model> {
        let mut model = load(engine, &self.dict, data)?;
        model.highpass = self.highpass.unwrap_or(model.highpass);
        Ok(model)
    }
}

/// Loads `dict`, or says if it seems to have changed places with `data`.
pub fn load(engine: &Engine, dict: &Location, data: &Location) -> Result<Model> {
    // An RGB array passes for three filters.
    let is_dictionary = |model: Model| model.dictionary().shape().filters() > 4;
    engine.load(dict, ()).map_err(|error| match engine.load(data, ()).is_ok_and(is_dictionary) {
        true => error
            .hinting(format_args!("{data} is a dictionary, and that comes first: swap the two")),
        false => error,
    })
}

#[derive(Args)]
#[command(next_help_heading = "Coding")]
pub struct CodingArgs {
    /// Weight of the l1 penalty [default: the run's, or 0.1]
    #[arg(long, value_name = "VALUE", conflicts_with = "lambda_ratio")]
    lambda: Option<f32>,

    /// Lambda as a share of the smallest that gives zero codes
    #[arg(long, value_name = "R", conflicts_with = "lambda")]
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

    /// Relative duality gap at which to stop; single precision may not get below 1e-5 [default: 1e-3]
    #[arg(long, value_name = "GAP", conflicts_with_all = ["accuracy", "iterations"])]
    tolerance: Option<f32>,

    /// Stop sooner instead, once a cautious estimate of the relative error is below this
    #[arg(long, value_name = "E", conflicts_with_all = ["iterations", "tolerance"])]
    accuracy: Option<f32>,

    /// Stop after this many iterations instead, without computing the gap
    #[arg(long, value_name = "N", conflicts_with_all = ["accuracy", "tolerance"])]
    iterations: Option<u16>,
}

impl CodingArgs {
    pub fn options(self) -> CodingOptions {
        let Self {
            lambda, lambda_ratio, solver, boundary, tolerance, accuracy, iterations, ..
        } = self;
        let nonnegative_codes = self.nonnegative_codes.then_some(true);
        CodingOptions {
            lambda,
            lambda_ratio,
            nonnegative_codes,
            solver,
            boundary,
            tolerance,
            accuracy,
            iterations,
        }
    }
}
