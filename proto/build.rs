//! Generates the gRPC code, without needing `protoc`.
//!
//! It does so twice. The types of `wire` were released as exhaustive, so they are generated from
//! the protocol without what has been added since. Those of `v1` are complete, and can grow.

use std::path::PathBuf;

const FILE: &str = "ocdl/v1/coordinator.proto";
const STATUS: &str = "Status";
/// Fields that `wire` lacks are numbered from here, and messages that it lacks follow `Status`.
const FIRST_ADDED_FIELD: i32 = 20;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed={FILE}");
    let mut protocol = protox::compile([FILE], ["."])?;
    tonic_prost_build::configure()
        .bytes(".")
        .type_attribute(".", "#[non_exhaustive]")
        .type_attribute(format!(".ocdl.v1.{STATUS}"), "#[derive(serde::Serialize)]")
        .type_attribute(".ocdl.v1.Member", "#[derive(serde::Serialize)]")
        .compile_fds(protocol.clone())?;

    for file in &mut protocol.file {
        let status = file.message_type.iter().position(|message| message.name() == STATUS);
        file.message_type.truncate(status.ok_or("the protocol has no Status")?);
        for message in &mut file.message_type {
            message.field.retain(|field| field.number() < FIRST_ADDED_FIELD);
            for kind in &mut message.enum_type {
                kind.value.retain(|value| value.number() < FIRST_ADDED_FIELD);
            }
        }
    }
    let folder = PathBuf::from(std::env::var("OUT_DIR")?).join("wire");
    std::fs::create_dir_all(&folder)?;
    tonic_prost_build::configure()
        .bytes(".")
        .extern_path(format!(".ocdl.v1.{STATUS}"), "crate::v1::Status")
        .out_dir(folder)
        .compile_fds(protocol)?;
    Ok(())
}
