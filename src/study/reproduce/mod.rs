//! The paper's tables and figures, measured anew and written as one page and as CSV.

mod cases;
mod curves;
mod figures;
mod folder;
mod lab;
mod section;
mod tables;

use std::path::PathBuf;

use serde_json::json;

pub use section::PageTable;

use crate::cube::Result;
use crate::formats::{Location, Store};
use crate::job::Config;
use crate::report;
use crate::solver::Device;
use cases::Case;
use lab::Lab;
use section::Section;

/// One of the paper's tables or figures.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Experiment {
    /// Table I: whole pixels lost, against the methods with a network
    Table1,
    /// Table II: some bands lost, against LRTV and FastHyIn
    Table2,
    /// The singular values of the truth, of thresholding and of the network
    SingularValues,
    /// Successive differences and quality by iteration
    Convergence,
    /// The function H of Theorem 1
    Lyapunov,
    /// Sparsity against low rank, under several masks
    Tau,
    /// The spectrum at the centre of a gap
    Spectrum,
    /// Band 80 as each method repairs it
    Band,
}

pub struct ReproduceOptions {
    /// Without it, a synthetic scene.
    pub data: Option<PathBuf>,
    pub output: PathBuf,
    pub experiments: Vec<Experiment>,
    pub runs: u64,
    /// The first case alone, cut to the paper's size.
    pub quick: bool,
    /// Run `n` has its seed plus `n`. Its method and its `denoise` are not used.
    pub config: Config,
    pub devices: Vec<Device>,
    pub workers: usize,
}

pub struct Reproduced {
    pub tables: Vec<PageTable>,
    pub page: PathBuf,
    /// How many repairs were made, and how many were found from an earlier call.
    pub made: usize,
    pub reused: usize,
}

const PAGE: &str = "index.html";

pub fn run(options: &ReproduceOptions) -> Result<Reproduced> {
    let mut cases = match &options.data {
        Some(data) => folder::read_cases(data, &options.config)?,
        None => vec![Case::synthetic(options.config.seed)],
    };
    if options.quick {
        cases = vec![cases.swap_remove(0).cut_to_paper_size()?];
    }
    let store = Store::open(&Location::Local(options.output.clone()))?;
    let lab = Lab::new(options, &store);
    let first = &cases[0];
    let perform = |experiment: &Experiment| -> Result<Section> {
        let section = match experiment {
            Experiment::Table1 => tables::table_1(&lab, &cases),
            Experiment::Table2 => tables::table_2(&lab, &cases),
            Experiment::SingularValues => figures::singular_values(&lab, first),
            Experiment::Convergence => figures::convergence(&lab, first),
            Experiment::Lyapunov => figures::lyapunov(&lab, first),
            Experiment::Tau => figures::tau(&lab, first),
            Experiment::Spectrum => figures::spectrum(&lab, first),
            Experiment::Band => figures::band(&lab, &cases),
        }?;
        store.put(&section.sheet.file, &section.sheet.csv()?)?;
        Ok(section)
    };
    let sections = options.experiments.iter().map(perform).collect::<Result<Vec<_>>>()?;

    let context = json!({
        "data": options.data.as_ref().map(|folder| folder.display().to_string()),
        "shape": first.shape().to_string(),
        "runs": options.runs,
        "seed": options.config.seed,
        "quick": options.quick,
        "settings": toml::to_string(&options.config.printed).unwrap_or_default(),
        "sections": sections,
    });
    store.put(PAGE, report::render(include_str!("page.html"), &context)?.as_bytes())?;
    let tables = sections.into_iter().flat_map(|section| section.tables).collect();
    let (made, reused) = lab.counts();
    Ok(Reproduced { tables, page: options.output.join(PAGE), made, reused })
}
