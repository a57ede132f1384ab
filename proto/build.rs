//! Generates the gRPC code, without needing `protoc`.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    const FILE: &str = "ocdl/v1/coordinator.proto";
    println!("cargo::rerun-if-changed={FILE}");
    tonic_prost_build::configure()
        .bytes(".")
        .type_attribute(".ocdl.v1.Status", "#[derive(serde::Serialize)] #[non_exhaustive]")
        .compile_fds(protox::compile([FILE], ["."])?)?;
    Ok(())
}
