//! Sets the claims of "EESMR: Energy Efficient BFT-SMR for the masses" beside our runs.
//!
//! This is a pure function of the runs' results. A claim finds its trials by the experiment's name
//! and their settings, so it follows an edited file, and says "not run" where they are missing.

mod breakdown;
mod choices;
mod claim;
mod contrast;
mod model;
mod page;
mod parts;
mod protocols;
mod select;
mod text;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use eesmr_costs::CostTable;
use eesmr_experiment::Experiment;
use eesmr_figures::Figure;
use eesmr_results::{Results, file};

/// One experiment, and what came of it.
#[derive(Debug)]
pub struct Run {
    pub experiment: Experiment,
    pub directory: PathBuf,
    pub results: Results,
    pub costs: CostTable,
}

/// All figures share one folder, so their names must differ.
pub fn check_plot_names<'a>(experiments: impl Iterator<Item = &'a Experiment>) -> Result<()> {
    let mut names = BTreeSet::from(["claims".to_owned()]);
    for experiment in experiments {
        for name in experiment.plots.iter().map(|plot| plot.file_stem().to_lowercase()) {
            ensure!(
                !name.starts_with("model-") && names.insert(name.clone()),
                "the plot name `{name}` of the experiment `{}` is taken. Rename the plot",
                experiment.name
            );
        }
    }
    Ok(())
}

/// Writes the figures and the page into `folder`, and gives the page's path.
pub fn write(runs: &[Run], folder: &Path) -> Result<PathBuf> {
    let mut sections = Vec::new();
    for run in runs {
        let draw = |plot| Figure::of(plot, &run.results, &run.costs);
        let figures: Vec<Figure> = run.experiment.plots.iter().map(draw).collect();
        figures.iter().try_for_each(|figure| figure.save(folder))?;
        sections.push(page::experiment(run, &figures));
    }
    let findings = [protocols::findings(runs), parts::findings(runs), choices::findings(runs)]
        .into_iter()
        .flatten();
    let findings: Vec<_> = findings.collect();
    file::write_with(&folder.join("claims.csv"), |out| {
        Ok(claim::write_csv(&findings, &page::source(runs), out)?)
    })?;
    let page = page::render(runs, &findings, &sections, &model::write(runs, folder)?);
    let path = folder.join("README.md");
    file::write(&path, page.as_bytes())?;
    Ok(path)
}
