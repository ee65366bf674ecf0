//! Findings as tables, for the terminal and the page alike.

use super::check::CheckFinding;
use super::experiment::{Experiment, Measure};
use super::finding::{CaseFinding, Comparison, Finding, Verdict, digits};
use super::theory;
use crate::number::{ABSENT, counted, short};
use crate::report::table::{Cell, Table, Tone};

impl Verdict {
    pub fn tone(self) -> Tone {
        match self {
            Self::Agrees => Tone::Good,
            Self::Differs | Self::Incomplete => Tone::Warning,
            Self::Invalid => Tone::Bad,
        }
    }
}

/// One line for each experiment.
pub fn summary<'a>(findings: impl IntoIterator<Item = &'a Finding>) -> Table {
    let mut table = Table::new(["Experiment", "Subject", "Size", "Checks met", "Verdict"]);
    for finding in findings {
        let decided = finding.checks.iter().filter(|check| check.compared > 0);
        let met = decided.clone().filter(|check| check.misses.is_empty());
        let scaled = finding.scaled.as_ref().map_or("", |_| ", scaled down");
        table.row([
            Cell::from(finding.id.as_str()).linked(format!("#{}", finding.id)),
            finding.title.as_str().into(),
            format!("{}{scaled}", finding.size.name()).into(),
            format!("{} of {}", met.count(), decided.count()).into(),
            Cell::toned(finding.verdict.name(), finding.verdict.tone()),
        ]);
    }
    table
}

/// Such as `47 experiments: 30 agree, 17 differ.`
pub fn tally(verdicts: impl IntoIterator<Item = Verdict>) -> String {
    let mut verdicts = Vec::from_iter(verdicts);
    verdicts.sort();
    let part = |same: &[Verdict]| {
        let name = same[0].name();
        let plural = name.strip_suffix('s').filter(|_| same.len() > 1);
        format!("{} {}", same.len(), plural.unwrap_or(name))
    };
    let parts = Vec::from_iter(verdicts.chunk_by(PartialEq::eq).map(part));
    let total = counted(verdicts.len(), "experiment");
    format!("{total}: {}.", parts.join(", "))
}

/// Each check's claim, tolerance and result.
pub fn checks(experiment: &Experiment, finding: &Finding) -> Table {
    let mut table = Table::new(["Check", "Tolerance", "Result"]);
    for check in &finding.checks {
        let result = match (check.compared, check.misses.len()) {
            (0, _) => Cell::from("not tested here"),
            (_, 0) => Cell::toned("met", Tone::Good),
            (1, _) => Cell::toned("missed", Tone::Warning),
            (all, missed) => Cell::toned(format!("missed in {missed} of {all}"), Tone::Warning),
        };
        let measure = experiment.measure(&check.measure);
        let tolerance = match measure.filter(|_| experiment.measures.len() > 1) {
            Some(measure) => format!("{}: {}", measure.label, check.rule),
            None => check.rule.clone(),
        };
        table.row([check.claim.as_str().into(), tolerance.into(), result]);
    }
    table
}

/// A sentence for each check that was missed.
pub fn misses(finding: &Finding) -> Vec<String> {
    let missed = finding
        .checks
        .iter()
        .filter(|check| !check.misses.is_empty());
    let sentence = |check: &CheckFinding| {
        let misses = Vec::from_iter(check.misses.iter().map(|miss| miss.text.as_str()));
        format!("Missed \"{}\" {}.", check.claim, misses.join("; "))
    };
    missed.map(sentence).collect()
}

pub fn invalid_runs(finding: &Finding) -> Vec<String> {
    let reasons = finding.cases.iter().flat_map(|case| {
        let reasons = case.invalid.iter();
        reasons.map(|reason| format!("invalid run of {}, {reason}", case.name))
    });
    reasons.collect()
}

/// Theory, published values and the kernel side by side: either for the cases
/// that the checks read, or for the control runs.
pub fn comparisons(experiment: &Experiment, finding: &Finding, controls: bool) -> Table {
    let mut models: Vec<&String> = Vec::new();
    for model in experiment
        .measures
        .iter()
        .flat_map(|measure| &measure.theory)
    {
        if !models.contains(&model) {
            models.push(model);
        }
    }
    let keys = || experiment.keys.keys();
    let mut header = vec!["Measure".to_owned(), "Control".to_owned()];
    header.extend(keys().map(|key| experiment.heading(key).to_owned()));
    header.extend(
        models
            .iter()
            .map(|model| format!("Theory: {}", theory::label(model))),
    );
    let figures = [
        "Printed analysis",
        "Published",
        "Kernel",
        "95% interval",
        "Seeds",
    ];
    header.extend(figures.map(str::to_owned));

    let mut table = Table::new(header);
    for measure in &experiment.measures {
        // The measure is named once, on the first of its rows.
        let mut label = measure.label.as_str();
        for (index, case) in finding.cases.iter().enumerate() {
            let comparison = case.measures.get(&measure.name);
            let Some(comparison) = comparison.filter(|_| case.control.is_some() == controls) else {
                continue;
            };
            let mut row = vec![
                Cell::from(std::mem::take(&mut label)),
                case.control.clone().unwrap_or_default().into(),
            ];
            row.extend(keys().map(|key| case.values.show(key).into()));
            let predicted = |model: &&String| comparison.theory.get(*model).copied();
            row.extend(
                models
                    .iter()
                    .map(|model| optional(predicted(model), digits)),
            );
            let printed = [comparison.analysis, comparison.published];
            row.extend(printed.map(|value| optional(value, |value| short(value, 5))));
            row.extend(kernel(case, comparison, is_missed(finding, measure, index)));
            table.row(row);
        }
    }
    table.without_empty_columns()
}

fn optional(value: Option<f64>, show: impl Fn(f64) -> String) -> Cell {
    value.map_or_else(|| ABSENT.to_owned(), show).into()
}

fn is_missed(finding: &Finding, measure: &Measure, case: usize) -> bool {
    let checks = finding.checks.iter();
    checks
        .filter(|check| check.measure == measure.name)
        .flat_map(|check| &check.misses)
        .any(|miss| miss.cases.contains(&case))
}

/// The mean, its interval and the number of seeds.
fn kernel(case: &CaseFinding, comparison: &Comparison, missed: bool) -> Vec<Cell> {
    let tone = if missed { Tone::Warning } else { Tone::Plain };
    let Some(measured) = comparison.kernel else {
        return vec![if case.invalid.is_empty() {
            Cell::toned(ABSENT, tone)
        } else {
            Cell::toned("invalid", Tone::Bad)
        }];
    };
    let mut cells = vec![Cell::toned(digits(measured.mean), tone)];
    if let Some((low, high)) = measured.interval {
        cells.push(format!("{} to {}", digits(low), digits(high)).into());
        cells.push(measured.seeds.to_string().into());
    }
    cells
}
