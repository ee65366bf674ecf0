//! `cwndlab scorecard`.

use std::num::NonZero;
use std::path::{Path, PathBuf};

use anyhow::Result;
use serde::Serialize;

use super::Output;
use super::run::progress;
use super::scenario_args::preset;
use crate::base::error::Status;
use crate::base::host::folder::explain_full_disk;
use crate::results::report::table::{Table, printable};
use crate::rig::run::KernelArg;
use crate::scenario::outcome::FORMAT;
use crate::study::scorecard::card::{Grade, Scorecard};
use crate::study::scorecard::{
    self, Criterion, CriterionPlan, Effort, Request, Subject, catalog, tables,
};

const USUAL_OUT: &str = "cwndlab-scorecards";
/// Beyond this many criteria, their cases would bury the verdicts.
const MOST_IN_DETAIL: usize = 2;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The algorithm: a name, a BPF object, or a kernel module's source or folder
    #[arg(value_name = "CC", required_unless_present = "list")]
    cc: Option<String>,

    /// Set one of the algorithm's parameters, as in smax=16, or its flows' sockopts
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,

    /// The algorithm whose figures stand beside it
    #[arg(long, value_name = "CC", default_value = catalog::USUAL_REFERENCE)]
    against: String,

    /// Judge only these criteria, as in loss,fairness, or the one in this file; may be repeated
    #[arg(long, value_name = "ID")]
    only: Vec<String>,

    /// Also judge the criterion in this file; may be repeated
    #[arg(long, value_name = "FILE")]
    with: Vec<String>,

    /// Lay a typical path under every criterion, whose own rates, buffers and round trips win over it
    #[arg(long, value_name = "PRESET", value_parser = preset)]
    path: Option<&'static str>,

    /// Run fewer cases, with fewer seeds
    #[arg(long)]
    quick: bool,

    /// Run each case with exactly this many seeds [default: as many as its scatter calls for]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1000))]
    seeds: Option<u32>,

    /// Look for bugs in every run, and say which lines of a module never ran in any
    #[arg(long)]
    check: bool,

    /// Name the criteria, and run nothing
    #[arg(long)]
    list: bool,

    /// This machine's kernel, the virtual one, or one that `kernel list` names; auto is the virtual kernel, since the host takes hours
    #[arg(long, value_name = KernelArg::VALUES, default_value = "auto")]
    kernel: KernelArg,

    /// Keep the scorecard and its runs here; runs that are there already are not repeated [default: cwndlab-scorecards/CC]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,

    /// Make at most this many runs at once [default: one for each core]
    #[arg(long, short, value_name = "N")]
    jobs: Option<NonZero<usize>>,
}

pub fn execute(args: Args, output: Output) -> Result<Status> {
    let criteria = catalog::select(&args.only, &args.with)?;
    let effort = Effort {
        quick: args.quick,
        seeds: args.seeds.and_then(NonZero::new),
    };
    let Some(cc) = args.cc.as_ref().filter(|_| !args.list) else {
        return list(&criteria, effort, output);
    };
    let kernel = args.kernel.choose();
    let mut subject = Subject::new(cc, &args.set)?;
    subject.path = args.path;
    let request = Request {
        cc: subject,
        against: Subject::new(&args.against, &[])?.algorithm,
        criteria,
        effort,
        kernel,
        check: args.check,
        most_at_once: args.jobs,
    };
    let dir = args
        .out
        .unwrap_or_else(|| usual_out(cc, args.path, &args.only));

    let made = progress::of_stored_runs(&dir, output, |observe| {
        scorecard::make(&request, &dir, observe)
    });
    made.and_then(|card| present(&card, &dir, output))
        .map_err(explain_full_disk)
}

/// A part has a folder of its own, so that looking into one criterion leaves the whole as it is.
fn usual_out(cc: &str, path: Option<&str>, only: &[String]) -> PathBuf {
    let name = Path::new(cc).file_name().unwrap_or("algorithm".as_ref());
    let part = if only.is_empty() { "" } else { "-part" };
    let path = path.map_or(String::new(), |path| format!("-{path}"));
    Path::new(USUAL_OUT).join(format!("{}{path}{part}", name.display()))
}

/// Draws the page of the scorecard in `dir`, and prints its verdicts.
pub fn present(card: &Scorecard, dir: &Path, output: Output) -> Result<Status> {
    let page = scorecard::draw(card, dir)?;
    output.result(card, || {
        let detail = match card.criteria.len() <= MOST_IN_DETAIL {
            true => detail(card),
            false => String::new(),
        };
        let lines = card
            .coverage
            .iter()
            .map(|file| printable(&file.to_string()) + "\n");
        let coverage = String::from_iter(lines);
        format!(
            "{detail}{}\n{}\n{coverage}Report: {}",
            tables::overview(card),
            printable(&tables::tally(card)),
            page.display()
        )
    })?;
    for judgement in &card.criteria {
        let problems = tables::problems(card, judgement).into_iter();
        for problem in problems.chain(judgement.note.clone()) {
            output.warning(printable(&format!("{}: {problem}", judgement.id)));
        }
    }
    let mut verdicts = card.criteria.iter().map(|judgement| judgement.verdict);
    Ok(match verdicts.any(|verdict| verdict == Grade::Fail) {
        true => Status::Failed,
        false => Status::Done,
    })
}

fn detail(card: &Scorecard) -> String {
    let mut text = String::new();
    for judgement in &card.criteria {
        for score in &judgement.figures {
            let [pass, warn] = tables::marks(score);
            let lines = [
                format!("{}: {}", judgement.id, score.label),
                score.setting.clone(),
                format!("Pass {pass}, warn {warn}. {}", score.why),
            ];
            let lines = lines.iter().filter(|line| !line.is_empty());
            text.extend(lines.map(|line| printable(line) + "\n"));
            text += &format!("\n{}\n", tables::cases(card, score));
        }
    }
    text
}

#[derive(Serialize)]
struct Listing<'a> {
    format: u32,
    id: &'a str,
    question: &'a str,
    source: &'a str,
    /// The fewest for each algorithm.
    runs: usize,
}

fn list(criteria: &[Criterion], effort: Effort, output: Output) -> Result<Status> {
    let mut table = Table::new(["Criterion", "Question", "Source", "Fewest runs"]);
    let any = Subject::new("bpf_reno", &[])?;
    for criterion in criteria {
        let listing = Listing {
            format: FORMAT,
            id: &criterion.id,
            question: &criterion.question,
            source: &criterion.source,
            runs: CriterionPlan::new(criterion, &any, effort)?.runs().count(),
        };
        if output.json {
            output.result(&listing, || "")?;
        }
        let runs = listing.runs.to_string();
        table.row([listing.id, listing.question, listing.source, &runs]);
    }
    output.text(table)?;
    Ok(Status::Done)
}
