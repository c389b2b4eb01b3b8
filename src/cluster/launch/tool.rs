//! Calls the cluster's own programs. No shell stands between, so every argument stays as it is.

use std::io::Write;
use std::process::{Command, Stdio};

use crate::cube::{Error, Result};

/// Runs `command` with `input` on its standard input, and returns its standard output.
pub fn run(command: &mut Command, input: &str) -> Result<String> {
    let program = command.get_program().to_string_lossy().into_owned();
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().map_err(|cause| {
        Error::refused(format!("cannot run `{program}`: {cause}; expected it on the PATH"))
    })?;
    let stdin = child.stdin.take();
    let output = std::thread::scope(|scope| {
        // A program that stops reading says why in its own words.
        scope.spawn(|| stdin.map(|mut stdin| stdin.write_all(input.as_bytes())));
        child.wait_with_output()
    });
    let output = output.map_err(|cause| Error::failed(format!("{program}: {cause}")))?;
    if !output.status.success() {
        let said = String::from_utf8_lossy(&output.stderr);
        let said = said.trim().trim_start_matches(&format!("{program}: "));
        return Err(Error::failed(format!("{program}: {said}")));
    }
    Ok(String::from_utf8_lossy(&output.stdout).into())
}

/// One word for a shell.
pub fn quoted(word: &str) -> String {
    let quoter = shlex::Quoter::new().allow_nul(true);
    quoter.quote(word).map_or_else(|_| word.into(), String::from)
}
