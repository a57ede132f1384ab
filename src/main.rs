//! The `ocdl` command.

fn main() -> std::process::ExitCode {
    ocdl::cli::main(std::env::args_os()).into()
}
