//! The pages for one run, and for several runs compared.

use std::path::Path;

use anyhow::Result;

use super::html::Page;
use super::plot::{Axis, Chart, Series, Shape, Source};
use super::setting::Setting;
use super::summary::Room;
use super::sweep::{kernel_mix, metrics};
use super::table::{Table, Tone};
use super::timeline::{self, MOST_LINES, Named};
use super::{data, flows, inside, latency, programs, summary, why};
use crate::base::number::counted;
use crate::results::store::files::StoredRun;
use crate::scenario::outcome::Outcome;

/// The scenario of a thousand flows need not weigh on every page.
const LISTING_LINES: usize = 300;

/// The page that lies in the run's own folder.
pub fn run(run: &StoredRun) -> Result<String> {
    run_in(run, &run.dir)
}

/// The same for the folder `home`.
pub fn run_in(run: &StoredRun, home: &Path) -> Result<String> {
    let outcome = &run.outcome;
    let scenario = run.scenario_text()?;
    let mut page = Page::new(outcome.name.as_deref().unwrap_or("cwndlab run"));
    for line in Setting::parse(&scenario).header(outcome.duration_s) {
        page.paragraph(&line);
    }
    let (tone, verdict) = summary::verdict(outcome);
    let verb = if outcome.crashed { "has" } else { "is" };
    let circumstances = summary::circumstances(outcome);
    page.notice(
        tone,
        &format!("This run {verb} {verdict}: {circumstances}."),
    );
    for warning in &outcome.warnings {
        page.notice(Tone::Warning, warning);
    }

    data::links(&mut page, "Data", &run.dir, home);

    if outcome.crashed {
        page.paragraph("It has no figures, and its plots end where the kernel stopped.");
    } else {
        figures(&mut page, outcome);
        latency::section(&mut page, run)?;
    }

    page.section("plots", "Plots");
    if !run.has_series() {
        let names = run.missing_series().join(", ");
        page.paragraph(&format!(
            "Time series are missing from this run's folder: {names}."
        ));
    }
    let shares = shares(outcome).filter(|_| !outcome.crashed);
    over_time(&mut page, &[(String::new(), run)], shares)?;
    inside::section(&mut page, run)?;
    scenario_listing(&mut page, "The resolved scenario", &scenario);
    Ok(page.finish())
}

fn figures(page: &mut Page, outcome: &Outcome) {
    page.section("figures", "Figures");
    sources(page, outcome);
    page.table(&summary::links(outcome));
    page.table(&summary::expectations(outcome));
    for remark in summary::remarks(outcome) {
        page.paragraph(&remark);
    }
    let (sentences, limits) = (why::sentences(outcome), summary::limits(outcome));
    if !sentences.is_empty() || !limits.is_empty() {
        page.section("why", "What held the flows back");
        sentences.iter().for_each(|sentence| page.advice(sentence));
        page.table(&limits);
    }
    if !outcome.predictions.is_empty() {
        page.section("theory", "Theory");
        page.table(&summary::predictions(outcome));
    }
}

fn sources(page: &mut Page, outcome: &Outcome) {
    for table in summary::sources(outcome, Room::Page) {
        page.table(&table);
    }
}

pub fn comparison(runs: &[Named<'_>], home: &Path) -> Result<String> {
    let mut page = Page::new(&format!("{} compared", counted(runs.len(), "run")));
    if let Some(mix) = kernel_mix(runs.iter().map(|(_, run)| &run.outcome)) {
        page.notice(Tone::Warning, &mix);
    }
    for (name, run) in runs {
        for failure in summary::failures(&run.outcome) {
            page.notice(Tone::Bad, &format!("{name}: {failure}"));
        }
    }
    page.table(&comparison_table(runs));

    page.section("plots", "Plots");
    if runs.len() > MOST_LINES {
        page.paragraph(&format!("Only the first {MOST_LINES} runs are plotted."));
    }
    over_time(&mut page, runs, None)?;

    page.section("runs", "Each run");
    for (name, run) in runs {
        let scenario = run.scenario_text()?;
        page.subheading(name);
        let outcome = &run.outcome;
        let header = Setting::parse(&scenario).header(outcome.duration_s);
        for line in header.iter().chain([&summary::circumstances(outcome)]) {
            page.paragraph(line);
        }
        if !outcome.crashed {
            sources(&mut page, outcome);
            page.table(&summary::limits(outcome));
            let adaptations = summary::adaptations([outcome]);
            for sentence in why::sentences(outcome).iter().chain(&adaptations) {
                page.advice(sentence);
            }
        }
        data::links(&mut page, "Data", &run.dir, home);
        scenario_listing(&mut page, "The resolved scenario", &scenario);
    }
    Ok(page.finish())
}

/// The runs' series as charts, and `another` after them.
pub fn over_time(page: &mut Page, runs: &[Named<'_>], another: Option<Chart>) -> Result<()> {
    for gap in timeline::gaps(runs)? {
        page.paragraph(&gap);
    }
    page.charts(timeline::charts(runs)?.iter().chain(&another))
}

pub fn comparison_table(runs: &[Named<'_>]) -> Table {
    let rows = runs
        .iter()
        .map(|(name, run)| (vec![name.clone()], vec![&run.outcome]));
    metrics::table(&["run".into()], rows, |_| true)
}

pub fn scenario_listing(page: &mut Page, summary: &str, scenario: &str) {
    let mut lines: Vec<&str> = scenario.lines().collect();
    if lines.len() > LISTING_LINES {
        lines.truncate(LISTING_LINES);
        lines.push("# The rest is in scenario.toml.");
    }
    if !lines.is_empty() {
        page.listing(summary, &lines.join("\n"));
    }
}

/// How competing flows split the link.
fn shares(outcome: &Outcome) -> Option<Chart> {
    let chart = |x| Chart::new("Shares", x, Axis::linear("Share of the link").min(0.0));
    let numbered = |values: Vec<f64>| (0_u32..).map(f64::from).zip(values);
    let mut measured: Vec<f64> = outcome.flows.iter().map(|flow| flow.share).collect();
    let connections = programs::notable(outcome);
    measured.extend(
        connections
            .iter()
            .map(|(_, connection)| connection.share().1),
    );
    match measured.len() {
        0 | 1 => None,
        2..=MOST_LINES => {
            let names = outcome.flows.iter().enumerate();
            let names = names.map(|(index, flow)| format!("{index}: {}", flows::algorithm(flow)));
            let names = names.chain(connections.into_iter().map(programs::label));
            let bars =
                |source, values| Series::new("", source, numbered(values)).shape(Shape::Bars);
            let mut chart =
                chart(Axis::categories("Flow", names)).with(bars(Source::Measured, measured));
            let predicted = outcome
                .predictions
                .first()
                .map(|best| bars(Source::Theory, best.shares.clone()));
            chart.series.extend(predicted);
            Some(chart)
        }
        _ => {
            measured.sort_by(|a, b| b.total_cmp(a));
            let ranked = Series::measured("", numbered(measured)).shape(Shape::Line);
            Some(
                chart(Axis::linear("Flows, from the largest share to the smallest").min(0.0))
                    .with(ranked),
            )
        }
    }
}
