//! `swathmend verify`.

use super::console;
use crate::cube::{Error, Result};
use crate::formats::{Location, Output};

/// So many faults of an output are named.
const SHOWN: usize = 10;

/// Check every byte of finished outputs against the checksums in their run records
#[derive(clap::Args)]
pub struct Args {
    /// An output of `run` or `submit`, or several
    #[arg(required = true, value_name = "OUT")]
    outputs: Vec<Location>,
}

pub fn run(args: Args) -> Result<()> {
    let mut failures = Vec::new();
    for output in &args.outputs {
        match verify(output) {
            Ok(bytes) => console::print(format!("{output}: intact, {bytes} bytes checked"))?,
            Err(error) => failures.push(error),
        }
    }
    if args.outputs.len() == 1 || failures.is_empty() {
        return failures.pop().map_or(Ok(()), Err);
    }
    failures.iter().try_for_each(console::print)?;
    let failed = failures.len();
    let all = args.outputs.len();
    Err(Error::failed(format!("{failed} of {all} outputs are damaged, or could not be checked")))
}

/// Gives the number of bytes checked.
fn verify(output: &Location) -> Result<u64> {
    let mut verdict = Output::new(output, 3)?.verify()?;
    let faults = &mut verdict.faults;
    if faults.is_empty() {
        return Ok(verdict.bytes);
    }
    if faults.len() > SHOWN {
        let more = faults.split_off(SHOWN).len();
        faults.push(format!("and {more} more"));
    }
    Err(Error::failed(format!(
        "{output} is damaged:\n  {}\nTo make it anew, delete it and give its command again with \
         --overwrite",
        faults.join("\n  ")
    )))
}
