//! A hunt in words: its page, and the lines that a terminal shows too.

use std::path::Path;

use anyhow::Result;

use super::finding::{FILE, Finding, Hunt};
use super::{Goal, Request};
use crate::base::number::counted;
use crate::results::report::data;
use crate::results::report::html::Page;
use crate::results::report::table::{Cell, Table, Tone};
use crate::results::report::timeline;
use crate::results::report::trace::Quantity;
use crate::results::store::files::{REPORT, StoredRun};
use crate::results::store::run_dir;

pub fn tally(hunt: &Hunt) -> String {
    let found = match hunt.findings.len() {
        0 => "Nothing found".into(),
        count => counted(count, "finding"),
    };
    let more = match hunt.follow_up_runs {
        0 => String::new(),
        count => format!(", and {count} more to look closer"),
    };
    format!("{found} in {}{more}.", counted(hunt.runs, "run"))
}

pub fn tone(finding: &Finding) -> Tone {
    match finding.goal {
        Goal::Bugs => Tone::Bad,
        _ => Tone::Warning,
    }
}

pub fn draw(request: &Request, hunt: &Hunt, dir: &Path) -> Result<String> {
    let mut page = Page::new(&format!("Hunt of {}", request.name()));
    let goals = Vec::from_iter(hunt.goals.iter().map(|goal| goal.name()));
    page.paragraph(&format!(
        "For {}, with seed {}, on Linux {} (virtual). {}",
        goals.join(" and "),
        hunt.seed,
        hunt.kernel,
        tally(hunt)
    ));
    if hunt.findings.is_empty() {
        let text = "That is no proof: another --seed or more --runs tries other scenarios.";
        page.notice(Tone::Good, text);
    }
    for warning in &hunt.warnings {
        page.notice(Tone::Warning, warning);
    }
    let numbered = || (1..).zip(&hunt.findings);
    let mut overview = Table::new(["Kind", "What happens"]);
    for (number, finding) in numbered() {
        let kind = Cell::from(finding.kind);
        let what = Cell::from(finding.what.as_str());
        overview.row([kind.linked(format!("#finding-{number}")), what]);
    }
    page.table(&overview);
    data::links_to(&mut page, "Data", [FILE.name, "findings/"], dir, dir);
    for (number, finding) in numbered() {
        let title = format!("Finding {number}: {}", finding.kind);
        page.section(&format!("finding-{number}"), &title);
        section(&mut page, finding, dir)?;
    }
    Ok(page.finish())
}

fn section(page: &mut Page, finding: &Finding, dir: &Path) -> Result<()> {
    let what = (finding.bug.as_ref()).map_or(finding.what.clone(), ToString::to_string);
    page.notice(tone(finding), &what);
    if let Some(seen) = finding.seen {
        page.paragraph(&format!("The search met it in {}.", counted(seen, "run")));
    }
    page.advice(&format!("To repeat it: `{}`", finding.command));
    page.listing("The scenario, shrunk", &finding.text);

    let mut runs = Vec::new();
    for (label, name) in &finding.runs {
        runs.extend(StoredRun::read(&run_dir(dir, name))?.map(|run| (label.clone(), run)));
    }
    let named = Vec::from_iter(runs.iter().map(|(label, run)| (label.clone(), run)));
    let quantities = [
        ("Congestion window", Quantity::Window),
        ("Goodput", Quantity::Goodput),
        ("Queue", Quantity::Queue),
        ("Round trip", Quantity::RoundTrip),
    ];
    let mut charts = Vec::new();
    for (title, quantity) in quantities {
        let mut chart = timeline::draw(&named, title, quantity, None)?;
        let time_s = finding.bug.as_ref().and_then(|bug| bug.time_s);
        (chart.landmarks).extend(time_s.map(|time_s| (time_s, "bug".into())));
        charts.push(chart);
    }
    page.charts(&charts)?;
    let report = |name| run_dir(Path::new(""), name).join(REPORT.name);
    let reports =
        (finding.runs.iter()).map(|(label, name)| (label, report(name).display().to_string()));
    page.links("The whole run, with the algorithm's own state", reports);
    Ok(())
}
