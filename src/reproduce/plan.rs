//! An experiment at one size: its cases, and a scenario for each run.

use anyhow::{Context, Result, bail, ensure};
use toml::Value;

use super::catalog;
use super::experiment::{Cases, Experiment, Resize, Size};
use super::figure::Figure;
use super::values::Values;
use crate::guest::Image;
use crate::scenario::{Document, Scenario};

/// A hundred times what any of the papers needs.
const MAX_RUNS: usize = 30_000;

#[derive(Debug)]
pub struct Plan {
    pub experiment: Experiment,
    pub size: Size,
    pub cases: Vec<Case>,
}

#[derive(Debug)]
pub struct Case {
    pub values: Values,
    pub control: Option<String>,
    /// With the first seed, and none of the experiment's `changes`. The models read this one.
    pub scenario: Scenario,
    /// One for each seed; none if the case is the models' alone.
    pub runs: Vec<Scenario>,
    /// One for each of the experiment's measures.
    pub figures: Vec<Option<Figure>>,
}

impl Plan {
    /// An experiment with no quick form keeps its default one.
    pub fn new(experiment: Experiment, size: Size) -> Result<Self> {
        let size = match size {
            Size::Quick if !experiment.is_quick() => Size::Default,
            size => size,
        };
        let cases = cases(&experiment, size);
        Ok(Self {
            cases: cases.map_err(|error| catalog::faulty(&experiment.id, &error))?,
            experiment,
            size,
        })
    }

    pub fn runs(&self) -> impl Iterator<Item = &Scenario> {
        self.cases.iter().flat_map(|case| &case.runs)
    }

    /// How this size falls short of the paper's, if it does.
    pub fn scaled(&self) -> Option<&str> {
        let scaled = self.experiment.scaled.as_deref();
        scaled.filter(|_| self.size != Size::Full)
    }
}

fn cases(experiment: &Experiment, size: Size) -> Result<Vec<Case>> {
    let resize = match size {
        Size::Quick => experiment.sizes.quick.clone(),
        Size::Default => None,
        Size::Full => experiment.sizes.full.clone(),
    };
    let resize = resize.unwrap_or_default();
    let common = experiment.values.with(&resize.values);
    let (mut cases, mut runs) = (Vec::new(), 0);
    for block in &experiment.cases {
        if !block.sizes.is_empty() && !block.sizes.contains(&size) {
            continue;
        }
        let seeds = block.seeds.or(resize.seeds).or(experiment.seeds);
        let seeds = seeds.unwrap_or(1);
        ensure!(seeds > 0, "`seeds` must be at least 1");
        for values in expand(block, &common)? {
            if !resize.only.accepts(&values) || !experiment.only.accepts(&values) {
                continue;
            }
            runs += seeds as usize;
            ensure!(runs <= MAX_RUNS, "it has more than {MAX_RUNS} runs");
            let name = case_name(experiment, &values);
            let case = Case::new(experiment, block, &resize, values, seeds);
            cases.push(case.with_context(|| format!("in the case {name}"))?);
        }
    }
    let narrowed = experiment.departures().into_iter();
    let narrowed = narrowed.filter(|option| option.starts_with("--only"));
    ensure!(
        !cases.is_empty(),
        "it has no case at this size{}",
        String::from_iter(narrowed.map(|option| format!(", with {option}")))
    );
    Ok(cases)
}

/// Such as `variant tahoe, buffer 31`.
pub fn case_name(experiment: &Experiment, values: &Values) -> String {
    let part = |key: &String| match values.get(key) {
        Some(Value::String(word)) => word.clone(),
        _ => format!("{key} {}", values.show(key)),
    };
    Vec::from_iter(experiment.keys.keys().map(part)).join(", ")
}

/// Each row, crossed with the grid. A table in the grid sets several values at once.
fn expand(block: &Cases, common: &Values) -> Result<Vec<Values>> {
    let common = common.with(&block.values);
    let mut all = Vec::new();
    for (index, row) in block.rows.iter().enumerate() {
        ensure!(
            row.len() == block.columns.len(),
            "row {} has {} cells for {} columns",
            index + 1,
            row.len(),
            block.columns.len()
        );
        let cells = block.columns.iter().cloned().zip(row.iter().cloned());
        all.push(common.with(&Values(cells.collect())));
    }
    if all.is_empty() {
        all.push(common);
    }
    for (name, options) in &block.grid {
        let Some(options) = options.as_array() else {
            bail!("`grid.{name}` must be a list");
        };
        ensure!(
            all.len() * options.len() <= MAX_RUNS,
            "it has more than {MAX_RUNS} runs"
        );
        let setting = |option: &Value| match option {
            Value::Table(several) => Values(several.clone()),
            one => Values([(name.clone(), one.clone())].into_iter().collect()),
        };
        let settings: Vec<Values> = options.iter().map(setting).collect();
        let crossed = all
            .iter()
            .flat_map(|values| settings.iter().map(|setting| values.with(setting)));
        all = crossed.collect();
    }
    Ok(all)
}

impl Case {
    fn new(
        experiment: &Experiment,
        block: &Cases,
        resize: &Resize,
        values: Values,
        seeds: u32,
    ) -> Result<Self> {
        for key in experiment.keys.keys() {
            ensure!(values.get(key).is_some(), "the key `{key}` has no value");
        }
        let stretch = resize.stretch.unwrap_or(1.0);
        ensure!(
            (0.001..=1000.0).contains(&stretch),
            "`stretch` must be from 0.001 to 1000"
        );
        let mut table = values.fill(&experiment.scenario)?;
        for key in &block.without {
            ensure!(
                table.remove(key).is_some(),
                "`without` names `{key}`, which the scenario does not have"
            );
        }
        if stretch != 1.0 {
            let duration = resolve(experiment, &table, &[])?.duration.as_secs_f64() * stretch;
            table.insert("duration".into(), format!("{duration}s").into());
        }
        // Seeds are never chosen: every case takes 1, 2, 3 and so on.
        let seeded = |seed: u32, changes: &[(String, String)]| {
            let mut table = table.clone();
            table.insert("seed".into(), seed.into());
            resolve(experiment, &table, changes)
        };
        let runs = (1..=seeds).filter(|_| !block.theory_only);
        let runs = runs.map(|seed| seeded(seed, &experiment.changes));
        let measures = experiment.measures.iter();
        let figures = measures.map(|measure| catalog::figure(&measure.figure, &values));
        Ok(Self {
            control: block.control.clone(),
            scenario: seeded(1, &[])?,
            runs: runs.collect::<Result<_>>()?,
            figures: figures.collect::<Result<_>>()?,
            values,
        })
    }
}

fn resolve(
    experiment: &Experiment,
    table: &toml::Table,
    changes: &[(String, String)],
) -> Result<Scenario> {
    ensure!(
        !table.contains_key("sweep"),
        "its scenario cannot sweep; give `cases` a `grid` instead"
    );
    let mut document = Document::parse("scenario", &toml::to_string(table)?)?;
    for (key, value) in changes {
        document.set(key, value)?;
    }
    // It must be listed and reported also where the virtual kernel is not built.
    if experiment.needs_virtual && Image::find().is_err() {
        return document.scenario();
    }
    document
        .checking_algorithms(crate::run::check_algorithm)
        .scenario()
}
