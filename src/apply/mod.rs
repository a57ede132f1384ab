//! Applying a model to files: to one, or to a whole corpus, which gives a folder of results.

mod claim;
mod due;
mod job;
mod masks;
mod names;
mod operation;
mod results;
mod shard;
mod single;
mod versions;
mod work;

use ocdl_settings::Location;

pub use self::operation::Operation;
pub use self::shard::Shard;
use self::work::Work;
use crate::{Data, Engine, Error, Model, Result, Skipped, Stack, Watch, find};

/// Where results go.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Output {
    /// A file whose extension chooses its format, or a folder or prefix for a corpus.
    pub location: Location,
    /// The extension for the images of a corpus, such as `png`. Left out, each keeps its own.
    pub format: Option<String>,
    /// The shard of a corpus that this call does.
    pub shard: Option<Shard>,
    /// Whether shard 0, once done, goes on to write what the others have not.
    pub sweep: bool,
}

impl Output {
    /// All results, each in the format of its source.
    pub fn at(location: Location) -> Self {
        Self { location, format: None, shard: None, sweep: false }
    }

    /// The file in which the call for a corpus lists what it has skipped, if anything.
    pub fn list_of_skips(&self) -> Location {
        self.location.join(&self.name_of_list())
    }

    fn name_of_list(&self) -> String {
        format!("skipped{}.jsonl", Shard::suffix(self.shard))
    }
}

/// What became of the inputs of one call.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Applied {
    /// Whether they were a corpus, rather than one file.
    pub is_corpus: bool,
    /// The results that it wrote.
    pub written: u64,
    /// Those that an earlier call had written.
    pub present: u64,
    /// The inputs that could not be used.
    pub skipped: Vec<Skipped>,
}

impl Engine {
    /// Decodes the images of the one file or Zarr store that `data` is, as the run of `model` would
    /// have.
    pub fn read_stack(&self, model: &Model, data: &Data, watch: impl Watch) -> Result<Stack> {
        let search = self.search_in(data, Some((&model.settings, model.dictionary().shape())))?;
        self.run(watch, async |_| {
            Stack::of(&single::read_images(&data.location, &search, |_| 0).await?)
        })
    }

    /// Applies `model` to one file, or to each of a folder, prefix, archive or stack.
    ///
    /// Each result appears whole or not at all. For a corpus the same call goes on where it
    /// stopped, makes the results of changed inputs again, and gives no two inputs one result.
    /// Unusable inputs are skipped, and it fails in the end if they are over a tenth.
    pub fn apply(
        &self,
        model: &Model,
        operation: &Operation,
        data: &Data,
        output: &Output,
        watch: impl Watch,
    ) -> Result<Applied> {
        let mut search =
            self.search_in(data, Some((&model.settings, model.dictionary().shape())))?;
        search.whole_files = true;
        let work = Work { model: model.clone(), operation: operation.clone(), search };
        work.appetite()?;
        let (source, out) = (&data.location, &output.location);
        self.run(watch, async |monitor| {
            let is_folder = out.local_path().is_some_and(|path| path.is_dir());
            match operation.format_of(&out.to_string()) {
                Ok(_) if output.shard.is_some() || output.format.is_some() => Err(Error::invalid(
                    format!("--shard and --format are for a corpus, but --out {out} is named like a file"),
                )),
                Ok(_) if !is_folder && matches!(operation, Operation::Find) => {
                    find::write_table(model, (data, &work.search), out, monitor).await
                }
                Ok(format) if !is_folder => {
                    operation.check_format(format).map_err(|error| error.about(format_args!("--out {out}")))?;
                    single::apply(&work, source, out, format).await
                }
                Err(error)
                    if !is_folder
                        && !work.search.layout.may_have_stacks()
                        && work.search.open(source)?.is_single_file().await? =>
                {
                    Err(error.about(format_args!("--out {out}")))
                }
                _ => results::write(work.clone(), data, output, monitor).await,
            }
        })
    }
}
