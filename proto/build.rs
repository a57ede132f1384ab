//! Generates the gRPC code, without needing `protoc`.

const FILE: &str = "ocdl/v1/coordinator.proto";

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed={FILE}");
    tonic_prost_build::configure()
        .bytes(".")
        .type_attribute(".ocdl.v1.Status", "#[derive(serde::Serialize)]")
        .type_attribute(".ocdl.v1.Member", "#[derive(serde::Serialize)]")
        // Checkpoints have these, by the names of their fields.
        .type_attribute(".ocdl.v1.Damped", "#[derive(serde::Serialize, serde::Deserialize)]")
        .type_attribute(".ocdl.v1.Tally", "#[derive(serde::Serialize, serde::Deserialize)]")
        .compile_fds(protox::compile([FILE], ["."])?)?;
    Ok(())
}
