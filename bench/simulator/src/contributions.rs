//! Statistics of real images, so that the coordinator's update does real work. They are encoded
//! once, since the simulator shares the machine with the coordinator that it measures.

use std::path::PathBuf;

use anyhow::{Context, Result};
use ocdl_data::ImageFile;
use ocdl_math::{
    Accumulator, Coder, Coding, Dictionary, Effort, Observation, Shape, StatisticsKind, Weighing,
    highpass,
};
use ocdl_proto::v1::WorkerMessage;
use ocdl_proto::v1::worker_message::Kind;
use ocdl_proto::{Contribution, Tally, WorkerReport, report_messages};
use ocdl_settings::Reading;

pub struct Contributions(Vec<Vec<WorkerMessage>>);

impl Contributions {
    /// Codes each of `images` with a run's default settings and first dictionary.
    pub fn of(images: &[PathBuf], shape: Shape) -> Result<Self> {
        let kind = StatisticsKind::Diagonal;
        let (dictionary, mut coding) = (Dictionary::patterns(shape, 0), Coding::new(0.1));
        coding.effort = Effort::Learning;
        let coder = Coder::new(&dictionary, coding);
        let encode = |path: &PathBuf| {
            let bytes = std::fs::read(path).with_context(|| path.display().to_string())?;
            let image = ImageFile::open(bytes.into(), Reading::default(), &Default::default())?
                .decode(0)?
                .signal(1);
            let high = highpass(image.view(), 5.0).high;
            let observation = Observation::new(kind, Weighing::PLAIN, &coder, high.view())?;
            let mut accumulator = Accumulator::new(kind, shape);
            accumulator.add(&observation, 1.0);
            let tally = Tally {
                functional: observation.functional(),
                nonzeros: observation.code().coefficients().len() as u64,
                pixels: high.len() as u64,
            };
            let statistics = accumulator.take(&dictionary);
            let report = WorkerReport::Done(
                0,
                Contribution { statistics, evidence: None, tally, remarks: Vec::new() },
            );
            Ok(with_last_value_apart(report_messages(report).collect()))
        };
        images.iter().map(encode).collect::<Result<_>>().map(Self)
    }

    /// The messages for `task`. The last holds a single value, so that all the rest can cross the
    /// real connection while the modelled link is still carrying them.
    pub fn for_task(&self, task: u64) -> Vec<WorkerMessage> {
        let mut messages = self.0[task as usize % self.0.len()].clone();
        if let Some(Kind::Contribution(head)) = &mut messages[0].kind {
            head.task = task;
        }
        messages
    }
}

fn with_last_value_apart(mut messages: Vec<WorkerMessage>) -> Vec<WorkerMessage> {
    let mut last = WorkerMessage::default();
    if let Some(Kind::Statistics(chunk)) = messages.last_mut().and_then(|m| m.kind.as_mut()) {
        last.kind = Some(Kind::Statistics(chunk.split_off(chunk.len() - size_of::<f32>())));
    }
    messages.push(last);
    messages
}
