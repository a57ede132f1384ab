//! The flags of commands that use a dictionary.

use clap::Args;

use crate::{Engine, Location, Model, Result};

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
