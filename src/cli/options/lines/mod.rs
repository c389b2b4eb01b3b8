//! The options that name the lines of `run` and `submit`, and their outputs.

mod manifest;
mod outputs;
mod row;
mod typed;

use std::collections::HashMap;
use std::path::PathBuf;

use outputs::Format;
use row::RowJob;
pub use typed::Typed;

use super::job::JobOptions;
use crate::cube::{Error, Result};
use crate::formats::Location;
use crate::job::JobSpec;

#[derive(clap::Args)]
pub struct Lines {
    /// The lines to repair; {stem} in a mask's path stands for each one's name
    #[arg(value_name = "INPUT", required_unless_present = "manifest")]
    inputs: Vec<Location>,
    /// The output, whose suffix picks the format: .hdr, .tif, .zarr, .nc or .npy. For several lines, or
    /// with --format, a folder in which each keeps its name
    #[arg(long, short, value_name = "OUT", required_unless_present = "manifest")]
    output: Option<Location>,
    /// The format of the outputs in a folder [default: envi]
    #[arg(long, value_name = "FORMAT", ignore_case = true)]
    format: Option<Format>,
    /// A CSV with a row for each line: its `input`, and where they differ its `output`, `priority`
    /// and any job option
    #[arg(long, value_name = "FILE", conflicts_with = "inputs")]
    manifest: Option<PathBuf>,
}

impl Lines {
    /// Each line's job and priority, the highest first.
    pub fn jobs(&self, options: &Typed<JobOptions>, priority: i32) -> Result<Vec<(JobSpec, i32)>> {
        let spec = |input, output, options: &JobOptions| {
            JobSpec::new(input, output, &options.layers()?.config()?, options.overwrite)
        };
        let Some(path) = &self.manifest else {
            let outputs = outputs::name(&self.inputs, self.folder()?, self.format)?;
            let jobs = self.inputs.iter().zip(&outputs);
            return jobs
                .map(|(input, output)| Ok((spec(input, output, options)?, priority)))
                .collect();
        };
        let rows = manifest::read(path)?;
        let mut jobs = Vec::new();
        let mut taken = HashMap::new();
        for row in &rows {
            let mut job = || {
                let output = match &row.output {
                    Some(output) if self.output.is_none() || is_absolute(output) => output.clone(),
                    Some(output) => self.folder()?.join(&output.to_string()),
                    None => outputs::in_folder(&row.input, self.folder()?, self.format)?,
                };
                let RowJob { config, overwrite } = row::job(options, &row.options)?;
                let spec = JobSpec::new(&row.input, &output, &config, overwrite)?;
                match taken.insert(spec.output.clone(), row.number) {
                    None => Ok((spec, row.priority.unwrap_or(priority))),
                    Some(other) => {
                        Err(Error::refused(format!("row {other} is written to {output} too")))
                    }
                }
            };
            jobs.push(job().map_err(|error| {
                error.context(format!("{}, row {}", path.display(), row.number))
            })?);
        }
        jobs.sort_by_key(|(_, priority)| std::cmp::Reverse(*priority));
        Ok(jobs)
    }

    /// Whether `-o` is the output itself.
    pub fn is_single(&self) -> bool {
        self.inputs.len() == 1 && self.output.as_ref().is_some_and(|out| Format::of(out).is_some())
    }

    /// `-o`, which a manifest needs only for rows without an output.
    pub fn folder(&self) -> Result<&Location> {
        (self.output.as_ref())
            .ok_or_else(|| Error::refused("give a folder for the outputs with -o"))
    }
}

fn is_absolute(place: &Location) -> bool {
    !matches!(place, Location::Local(path) if path.is_relative())
}
