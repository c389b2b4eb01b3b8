//! The `swathmend` program.

fn main() -> std::process::ExitCode {
    swathmend::cli_main()
}
