//! A check turns one sentence of a claim into a rule, and applies it.

use anyhow::{Result, bail, ensure};
use serde::{Deserialize, Serialize};

use super::experiment::Experiment;
use super::finding::{CaseFinding, Comparison, digits};
use super::margin::Margin;
use super::theory;
use super::values::{self, Filter, group_by};

/// The name by which a check refers to the paper's result.
const PUBLISHED: &str = "published";

/// Exactly one rule: `near`, `min` and `max`, `rises`, or `alike`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Check {
    pub claim: String,
    pub measure: String,
    /// The model that the claim is about, where the kernel cannot be run.
    pub source: Option<String>,
    #[serde(rename = "where")]
    pub only: Filter,
    pub except: Option<Filter>,
    /// Each case must be `within` reach of one of these.
    pub near: Vec<String>,
    pub within: Option<Margin>,
    pub min: Option<f64>,
    pub max: Option<f64>,
    /// The measure must grow, by more than `by`, as this key takes the values of `order`.
    pub rises: Option<String>,
    pub order: Vec<toml::Value>,
    pub by: Option<Margin>,
    /// Cases that differ only in this key must be `within` reach of each other.
    pub alike: Option<String>,
}

enum Rule<'a> {
    Near(Margin),
    Bounds,
    Rises(&'a str),
    Alike(&'a str, Margin),
}

#[derive(Clone, Debug, Serialize)]
pub struct CheckFinding {
    pub claim: String,
    pub measure: String,
    /// The tolerance, in words.
    pub rule: String,
    /// How many comparisons the cases at hand allowed. With none it is undecided.
    pub compared: usize,
    pub misses: Vec<Miss>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Miss {
    /// Indexes into the experiment's cases.
    pub cases: Vec<usize>,
    pub text: String,
}

/// A case that the check applies to, with the figure in question.
#[derive(Clone, Copy)]
struct Subject<'a> {
    index: usize,
    case: &'a CaseFinding,
    comparison: &'a Comparison,
    /// Not a number if the runs gave none, which fails every rule.
    value: f64,
}

impl Check {
    fn rule(&self) -> Result<Rule<'_>> {
        let bounded = self.min.is_some() || self.max.is_some();
        let near = !self.near.is_empty();
        Ok(
            match (near, bounded, &self.rises, &self.alike, self.within) {
                (true, false, None, None, Some(margin)) => Rule::Near(margin),
                (false, true, None, None, None) => Rule::Bounds,
                (false, false, Some(key), None, None) if self.order.len() > 1 => Rule::Rises(key),
                (false, false, None, Some(key), Some(margin)) => Rule::Alike(key, margin),
                _ => bail!(
                    "it needs one rule: `near` and `within`, `min` or `max`, \
                     `rises` and `order`, or `alike` and `within`"
                ),
            },
        )
    }

    /// Refuses a check that could only pass by comparing nothing.
    pub fn validate(&self, experiment: &Experiment) -> Result<()> {
        let Some(measure) = experiment.measure(&self.measure) else {
            bail!("no measure is named `{}`", self.measure);
        };
        for source in self.near.iter().chain(&self.source) {
            let published = source == PUBLISHED && measure.published.is_some();
            ensure!(
                published || measure.theory.contains(source),
                "the measure `{}` has no `{source}` to compare",
                measure.name
            );
        }
        self.rule()?;
        let filters = [&self.only].into_iter().chain(&self.except);
        let filtered = filters.flat_map(|filter| filter.0.keys());
        for key in filtered.chain(&self.rises).chain(&self.alike) {
            ensure!(
                experiment.keys.contains_key(key),
                "`{key}` is not one of `keys`"
            );
        }
        Ok(())
    }

    pub fn apply(&self, experiment: &Experiment, cases: &[CaseFinding]) -> Result<CheckFinding> {
        let rule = self.rule()?;
        let subjects = self.subjects(cases);
        let others = |key: &str| {
            group_by(subjects.iter().copied(), |subject| {
                let rest = experiment.keys.keys().filter(|name| *name != key);
                Vec::from_iter(rest.map(|name| subject.case.values.show(name)))
            })
        };
        let outcomes: Vec<Option<Miss>> = match rule {
            Rule::Near(margin) => subjects
                .iter()
                .filter_map(|subject| self.near(subject, margin))
                .collect(),
            Rule::Bounds => subjects
                .iter()
                .map(|subject| self.bounds(subject))
                .collect(),
            Rule::Rises(key) => others(key)
                .iter()
                .flat_map(|(_, group)| self.rises(key, group))
                .collect(),
            Rule::Alike(key, margin) => others(key)
                .iter()
                .filter(|(_, group)| group.len() > 1)
                .map(|(_, group)| alike(group, margin))
                .collect(),
        };
        Ok(CheckFinding {
            claim: self.claim.clone(),
            measure: self.measure.clone(),
            rule: self.describe(&rule),
            compared: outcomes.len(),
            misses: outcomes.into_iter().flatten().collect(),
        })
    }

    fn subjects<'a>(&self, cases: &'a [CaseFinding]) -> Vec<Subject<'a>> {
        let subject = |(index, case): (usize, &'a CaseFinding)| {
            let excepted = |filter: &Filter| filter.accepts(&case.values);
            if case.control.is_some()
                || !self.only.accepts(&case.values)
                || self.except.as_ref().is_some_and(excepted)
            {
                return None;
            }
            let comparison = case.measures.get(&self.measure)?;
            let value = match &self.source {
                Some(source) => reference(comparison, source),
                None if case.valid_runs == 0 => return None,
                None => comparison.kernel.map(|estimate| estimate.mean),
            };
            Some(Subject {
                index,
                case,
                comparison,
                value: value.unwrap_or(f64::NAN),
            })
        };
        cases.iter().enumerate().filter_map(subject).collect()
    }

    /// `None` if the case has nothing to be near.
    fn near(&self, subject: &Subject, margin: Margin) -> Option<Option<Miss>> {
        let targets = self.near.iter();
        let targets: Vec<f64> = targets
            .filter_map(|source| reference(subject.comparison, source))
            .collect();
        if targets.is_empty() {
            return None;
        }
        let met = |&target: &f64| margin.covers(target, subject.value);
        Some((!targets.iter().any(met)).then(|| {
            let shown: Vec<String> = targets.iter().copied().map(digits).collect();
            miss(&[subject], &format!(" against {}", shown.join(" or ")))
        }))
    }

    fn bounds(&self, subject: &Subject) -> Option<Miss> {
        let allowed = self.min.unwrap_or(f64::MIN)..=self.max.unwrap_or(f64::MAX);
        (!allowed.contains(&subject.value)).then(|| miss(&[subject], ""))
    }

    fn rises(&self, key: &str, group: &[Subject]) -> Vec<Option<Miss>> {
        let with = |wanted| {
            let matches = |value| values::same(wanted, value);
            group
                .iter()
                .find(|subject| subject.case.values.get(key).is_some_and(matches))
        };
        let ordered: Vec<&Subject> = self.order.iter().filter_map(with).collect();
        let step = |pair: &[&Subject]| {
            let (low, high) = (pair[0].value, pair[1].value);
            let met = high > low && !self.by.is_some_and(|margin| margin.covers(low, high));
            (!met).then(|| miss(pair, ""))
        };
        ordered.windows(2).map(step).collect()
    }

    fn describe(&self, rule: &Rule) -> String {
        let name = |source: &String| match source.as_str() {
            PUBLISHED => "the published value".to_owned(),
            model => theory::label(model).to_owned(),
        };
        let text = match rule {
            Rule::Near(margin) => {
                let targets = self.near.iter().map(name).collect::<Vec<_>>().join(" or ");
                format!("within {margin} of {targets}")
            }
            Rule::Bounds => {
                let least = self.min.map(|min| format!("at least {min}"));
                let most = self.max.map(|max| format!("at most {max}"));
                Vec::from_iter(least.into_iter().chain(most)).join(" and ")
            }
            Rule::Rises(key) => {
                let order = Vec::from_iter(self.order.iter().map(values::show)).join(", ");
                let by = self.by.map(|by| format!(", by more than {by}"));
                format!("rises as {key} goes {order}{}", by.unwrap_or_default())
            }
            Rule::Alike(key, margin) => format!("varies by at most {margin} with {key}"),
        };
        match &self.source {
            Some(source) => format!("{text}, in {} alone", name(source)),
            None => text,
        }
    }
}

fn reference(comparison: &Comparison, source: &str) -> Option<f64> {
    match source {
        PUBLISHED => comparison.published,
        model => comparison.theory.get(model).copied(),
    }
}

fn alike(group: &[Subject], margin: Margin) -> Option<Miss> {
    let by_value = |a: &&Subject, b: &&Subject| a.value.total_cmp(&b.value);
    let (low, high) = (
        group.iter().min_by(by_value)?,
        group.iter().max_by(by_value)?,
    );
    (!margin.covers(high.value, low.value)).then(|| miss(&[low, high], ""))
}

fn miss(subjects: &[&Subject], ending: &str) -> Miss {
    let describe = |subject: &&Subject| format!("{}: {}", subject.case.name, digits(subject.value));
    let texts: Vec<String> = subjects.iter().map(describe).collect();
    Miss {
        cases: subjects.iter().map(|subject| subject.index).collect(),
        text: texts.join(" against ") + ending,
    }
}
