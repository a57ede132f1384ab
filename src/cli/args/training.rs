//! The arguments that `train` and `coordinator` share.

use clap::Args;

use crate::{Data, Location, Model, ReadOptions, Result, TrainOptions};

#[derive(Args)]
pub struct TrainingArgs {
    /// Folder, prefix, archive or single file of images or signals
    data: Location,

    /// Run folder, for the dictionary, the report and checkpoints
    #[arg(long, value_name = "DIR")]
    out: Location,

    /// Run folder or dictionary file to start from; its shape, and a run's lambda and highpass, become
    /// the defaults [default: edges, ridges and spots]
    #[arg(long, value_name = "DICT", help_heading = "Dictionary")]
    init: Option<Location>,

    #[command(flatten)]
    options: TrainOptions,
    #[command(flatten)]
    reading: ReadOptions,
}

impl TrainingArgs {
    /// `load` reads the model that `--init` names.
    pub fn load(
        self,
        load: impl FnOnce(&Location) -> Result<Model>,
    ) -> Result<(Data, TrainOptions)> {
        let (mut options, init) = (self.options, self.init.as_ref().map(load).transpose()?);
        (options.out, options.init) = (Some(self.out), init.map(Into::into));
        Ok((Data::at(self.data).with_options(self.reading), options))
    }
}
