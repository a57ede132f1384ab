//! The note in a folder of results that says what made it.
//!
//! A result of an unchanged input is taken to be done. That is sound only if the same work wrote it, so
//! a folder is claimed before its first result, and other work is refused there.

use std::collections::BTreeMap;

use bytes::Bytes;
use ocdl_coordinator::is_run_folder;
use ocdl_data::{Manifest, RESULTS_FILE as FILE, Store, StoreError};
use ocdl_math::{Boundary, Coding, Effort};
use ocdl_settings::flag::{Flag, Spelling};
use ocdl_settings::{Location, Open};
use serde_json::Value;

use super::{Operation, Output, Work};
use crate::{Error, Model, Result};

const RATIO: &str = "--lambda-ratio";
const SCALES: &str = "--balance-channels";
const PLAIN: &str = "--plain";
const HUM: &str = "the hum";

/// All that decides the contents of results, by the name that it has on the command line. What is
/// left out is at its default, so that later releases can add to it.
pub(super) struct Claim(BTreeMap<String, String>);

impl Claim {
    /// `ratio` is what its λ came from, if it did.
    pub fn new(work: &Work, data: &Location, output: &Output, ratio: Option<f32>) -> Result<Self> {
        let Work { model, operation, search } = work;
        let (settings, is_decode) = (&model.settings, matches!(operation, Operation::Decode));
        let mut entries = vec![
            ("DICT", Some(name_of(model))),
            ("DATA", text(Some(data))),
            ("--highpass", text(Some(settings.highpass))),
            (PLAIN, (!settings.reading.plain && !is_decode).then(|| "off".into())),
            (HUM, (!settings.hum.is_empty()).then(|| format!("{:?}", settings.hum))),
            (SCALES, settings.channel_scales.as_ref().map(|all| format!("{:?}", all.values()))),
            ("--format", output.format.clone()),
            ("--axes", text(search.layout.axes)),
            ("--array", search.layout.array.clone()),
            ("--white-level", text(search.reading.white_level)),
            (RATIO, text(ratio)),
        ];
        let mut problem = Vec::new();
        let command = match operation {
            Operation::Encode(options) => {
                let coding = model.coding(options)?;
                problem = entries_of(coding);
                entries.push(match coding.effort {
                    Effort::Gap(gap) => ("--tolerance", text(Some(gap as f32))),
                    Effort::Accuracy(error) => ("--accuracy", text(Some(error as f32))),
                    _ => ("--iterations", text(options.iterations)),
                });
                "encode"
            }
            Operation::Decode => "decode",
            Operation::Find => {
                let habits = serde_json::to_vec(&model.patterns()?.habits()).expect("plain data");
                entries.push((
                    "the habits of the patterns",
                    Some(format!("crc32:{:08x}", crc32fast::hash(&habits))),
                ));
                entries.push(("--rate", text(search.reading.rate)));
                "find"
            }
            Operation::Denoise(sigma) => {
                entries.push(("--sigma", text(*sigma)));
                "denoise"
            }
            Operation::Inpaint(mask) => {
                entries.push(("--mask", text(mask.as_ref())));
                "inpaint"
            }
        };
        entries.push(("command", text(Some(command))));
        let entries = entries.into_iter().filter_map(|(name, value)| Some((name.into(), value?)));
        Ok(Self(entries.chain(problem).collect()))
    }

    async fn of(folder: &Store) -> Result<Option<Self>> {
        Ok(folder.read(FILE).await?.and_then(|file| serde_json::from_slice(&file).ok()).map(Self))
    }

    /// The λ that `ratio` gave when `folder` was claimed. Files may have been added since.
    pub async fn lambda_for(folder: &Store, ratio: f32) -> Result<Option<f32>> {
        let same =
            Self::of(folder).await?.filter(|claim| claim.0.get(RATIO) == Some(&ratio.to_string()));
        Ok(same.and_then(|claim| claim.0.get("--lambda")?.parse().ok()))
    }

    /// The `model`, with what it leaves to a survey as that was when it claimed `folder`, if it did.
    pub async fn settle(folder: &Store, model: &Model) -> Result<Option<Model>> {
        let is_own = |claim: &Self| claim.0.get("DICT") == Some(&name_of(model));
        let Some(Self(claim)) = Self::of(folder).await?.filter(is_own) else { return Ok(None) };
        let (mut model, open) = (model.clone(), model.settings.still_open());
        let number = |name, is_open: bool| claim.get(name)?.parse().ok().filter(|_| is_open);
        let list = |name| serde_json::from_str::<Vec<f32>>(claim.get(name)?).ok();
        let own = &mut model.settings;
        if open.rest {
            own.hum = list(HUM).unwrap_or_default();
            own.channel_scales = list(SCALES).and_then(|scales| scales.try_into().ok());
            if claim.get("--boundary").is_some_and(|boundary| boundary == "open") {
                own.coding.boundary = Boundary::Open;
            }
        }
        (own.reading.plain, own.open) = (!claim.contains_key(PLAIN), Open::default());
        Ok(Some(
            model.with_settings(
                number("--lambda", open.lambda),
                number("--highpass", open.highpass),
            ),
        ))
    }

    /// Whether `folder` is free, or holds results of `data`. That is known before the claim is.
    pub async fn may_be_made(folder: &Store, data: &Location) -> Result<bool> {
        match Self::of(folder).await? {
            Some(claim) => Ok(claim.0.get("DATA") == Some(&data.to_string())),
            None => Ok(!is_run_folder(folder).await?),
        }
    }

    /// The key and the bytes of its file.
    pub fn file(&self) -> (&'static str, Bytes) {
        (FILE, serde_json::to_vec_pretty(&self.0).expect("the claim is plain data").into())
    }

    /// Gives up a `folder` that holds no result, so that other settings can be tried there.
    pub async fn release(folder: &Store) -> Result<()> {
        Ok(folder.delete(FILE).await?)
    }

    /// Claims `folder` unless it is claimed already. Of calls that do this together, one wins, and the
    /// others compare. `present` is a listing of the folder, and `taken` a result in it. It must have
    /// been made before this call, since other shards claim and then write.
    pub async fn make(
        &self,
        folder: &Store,
        present: &Manifest,
        taken: Option<&str>,
    ) -> Result<()> {
        let out = folder.root();
        let refuse = |reason: String| Err(Error::invalid(reason).hinting("choose another --out"));
        let stored = loop {
            match (folder.read(FILE).await?, taken) {
                (Some(file), _) => break file,
                (None, Some(name)) if present.position(FILE).is_none() => {
                    return refuse(format!(
                        "{} exists, and this command did not write it",
                        out.join(name)
                    ));
                }
                (None, _) if is_run_folder(folder).await? => {
                    return refuse(format!("{out} is a run folder"));
                }
                (None, _) => match folder.create(FILE, self.file().1).await {
                    Err(StoreError::Exists(_)) => {}
                    // Some stores and file systems cannot write create-only.
                    Err(StoreError::Setup(..)) => {
                        return Ok(folder.put(FILE, self.file().1).await?);
                    }
                    result => return Ok(result?),
                },
            }
        };
        match serde_json::from_slice(&stored).map(|was| self.difference_from(&Self(was))) {
            Ok(None) => Ok(()),
            Ok(Some(change)) => refuse(format!("{out} holds results of other settings: {change}")),
            Err(_) => refuse(format!("{} is damaged", out.join(FILE))),
        }
    }

    fn difference_from(&self, stored: &Self) -> Option<String> {
        let mut names = self.0.keys().chain(stored.0.keys());
        let name = names.find(|&name| self.0.get(name) != stored.0.get(name))?;
        let [was, is] =
            [stored, self].map(|claim| claim.0.get(name).map_or("not given", String::as_str));
        Some(format!("{name} was {was} and is now {is}"))
    }
}

fn name_of(model: &Model) -> String {
    format!("crc32:{:08x}", model.checksum())
}

fn text(value: Option<impl ToString>) -> Option<String> {
    value.map(|value| value.to_string())
}

/// The settings of a coding problem, but for those that are off.
fn entries_of(coding: Coding) -> Vec<(String, String)> {
    let entry = |(name, value): (&String, &Value)| {
        let value = match value {
            Value::Bool(true) => "on".into(),
            Value::String(word) => word.clone(),
            number => (number.as_f64().filter(|&number| number != 0.0)? as f32).to_string(),
        };
        Some((Spelling::CommandLine.of(Flag(name)), value))
    };
    let stored = serde_json::to_value(coding).expect("it is plain data");
    stored.as_object().into_iter().flatten().filter_map(entry).collect()
}
