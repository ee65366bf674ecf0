//! A scorecard's page, drawn from `scorecard.json` and the runs that it names.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::Result;

use super::card::{CaseScore, Judgement, Plot, Sample, Score, Scorecard};
use super::tables;
use crate::results::report::html::Page;
use crate::results::report::plot::{Axis, Chart, Point, Series, Shape, Source};
use crate::results::report::table::Tone;
use crate::results::report::timeline;
use crate::results::report::trace::Quantity;
use crate::results::store::files::StoredRun;
use crate::scenario::figures::Shown;
use crate::scenario::outcome::{FlowStats, Outcome};

const SIDES: [fn(&CaseScore) -> &Sample; 2] = [|case| &case.own, |case| &case.reference];

pub fn draw(card: &Scorecard, dir: &Path) -> Result<String> {
    let mut page = Page::new(&format!("Scorecard of {}", tables::subject(card)));
    page.paragraph(&format!(
        "Beside {}, on Linux {}{}. {}",
        card.against,
        card.kernel,
        if card.virtual_kernel {
            " (virtual)"
        } else {
            ""
        },
        tables::tally(card)
    ));
    if card.quick {
        let text = "This is a quick scorecard: it has fewer cases, and fewer seeds for each.";
        page.notice(Tone::Warning, text);
    }
    page.table(&tables::overview(card));
    for file in &card.coverage {
        page.paragraph(&file.to_string());
    }
    page.links(
        "Data",
        [super::card::FILE.name, "runs/"].map(|name| (name, name)),
    );
    page.paragraph(
        "A figure is the mean over its seeds, in its worst case, and a criterion takes the verdict \
         of its worst figure. RFC 9743 says what to examine and sets no numbers: the marks are \
         cwndlab's. They do not depend on the reference, but some of those for harm were calibrated to what \
         CUBIC does. A bdp is the link's rate times the round trip.",
    );
    page.charts([&throughput_against_delay(card, dir)?])?;
    for judgement in &card.criteria {
        criterion(&mut page, card, judgement, dir)?;
    }
    Ok(page.finish())
}

fn criterion(page: &mut Page, card: &Scorecard, judgement: &Judgement, dir: &Path) -> Result<()> {
    let Judgement { id, verdict, .. } = judgement;
    page.section(id, &format!("{id}: {}", judgement.question));
    let source = match judgement.source.as_str() {
        "" => String::new(),
        source => format!(" Source: {source}."),
    };
    let text = format!(
        "Verdict: {}; for {}, {}.{source}",
        verdict.name(),
        card.against,
        judgement.reference_verdict.name()
    );
    page.notice(tables::tone(*verdict), &text);
    for problem in tables::problems(card, judgement) {
        page.notice(Tone::Bad, &problem);
    }
    if let Some(note) = &judgement.note {
        page.notice(Tone::Warning, &format!("Note: {note}."));
    }
    for score in &judgement.figures {
        let ([pass, warn], value) = (tables::marks(score), score.unit.show(score.value));
        page.subheading(&format!(
            "{}: {value}, {}",
            score.label,
            score.verdict.name()
        ));
        page.paragraph(&score.setting);
        page.paragraph(&format!("Pass {pass}, warn {warn}. {}", score.why));
        page.charts([&by_case(card, score), &worst_case(card, score, dir)?])?;
        page.folded("Each case and seed", |page| {
            page.table(&tables::cases(card, score));
        });
    }
    page.paragraph(&format!("To run it again: {}", judgement.command));
    Ok(())
}

fn throughput_against_delay(card: &Scorecard, dir: &Path) -> Result<Chart> {
    let is_greedy = |flow: &FlowStats| flow.limited_by.is_none_or(|by| by.application < 0.1);
    let place = |outcome: Outcome| match (&outcome.flows[..], &outcome.traffic[..]) {
        ([flow], []) if is_greedy(flow) && outcome.forward.policed == 0 => Some((
            1.0 + outcome.forward.queue_delay_p50_s? / flow.rtt_base_s,
            100.0 * outcome.utilization,
        )),
        _ => None,
    };
    let mut chart = Chart::new(
        "Throughput against delay",
        Axis::log("Round trip with the median queue, over that without"),
        Axis::linear("Link in use (%)").min(0.0),
    )
    .caption("A point for each case in which one flow has the whole link to fill. The top left corner is best.");
    for (name, side) in tables::names(card).into_iter().zip(SIDES) {
        let scores = card
            .criteria
            .iter()
            .flat_map(|judgement| &judgement.figures);
        let cases =
            scores.flat_map(|score| score.cases.iter().map(move |case| (side(case), score)));
        // Several figures may read the same runs.
        let cases = BTreeMap::from_iter(cases.map(|case| (case.0.runs.first(), case)));
        let mut points = Vec::new();
        for (sample, score) in cases.into_values() {
            let run = sample.worst_run(score.better, dir)?;
            points.extend(run.and_then(|run| place(run.outcome)));
        }
        chart = chart.with(Series::measured(name, points).shape(Shape::Points));
    }
    Ok(chart)
}

fn by_case(card: &Scorecard, score: &Score) -> Chart {
    let Shown { scale, unit } = score.unit.shown();
    let name = |case: &CaseScore| match case.case.as_str() {
        "" => "the only case".to_owned(),
        name => name.into(),
    };
    let x = Axis::categories("", score.cases.iter().map(name));
    let y = Axis::linear(match unit {
        "" => score.label.clone(),
        unit => format!("{} ({unit})", score.label),
    });
    let mut chart = Chart::new("Each case", x, y);
    for (name, side) in tables::names(card).into_iter().zip(SIDES) {
        let points = score.cases.iter().zip(0..).filter_map(|(case, place)| {
            let sample = side(case);
            let seeds = || sample.values.iter().flatten().map(|value| scale * value);
            let range = seeds().reduce(f64::min).zip(seeds().reduce(f64::max));
            Some(Point {
                range: range.filter(|_| sample.values.len() > 1),
                ..(f64::from(place), scale * sample.value?).into()
            })
        });
        chart = chart.with(Series::measured(name, points).shape(Shape::Bars));
    }
    for (name, mark) in [("pass", score.pass), ("warn", score.warn)] {
        let ends = [-0.5, score.cases.len() as f64 - 0.5].map(|x| (x, scale * mark));
        chart = chart.with(Series::new(name, Source::Theory, ends).note("mark"));
    }
    match score.cases.iter().any(|case| case.own.values.len() > 1) {
        true => chart.caption("A bar is the mean, and its whisker spans the seeds."),
        false => chart,
    }
}

/// The worst seed of the algorithm's worst case over time, and the reference in the same case.
fn worst_case(card: &Scorecard, score: &Score, dir: &Path) -> Result<Chart> {
    let case = score.worst(SIDES[0]);
    let mut runs = Vec::new();
    for (name, side) in tables::names(card).into_iter().zip(SIDES) {
        if let Some(case) = case {
            let run = side(case).worst_run(score.better, dir)?;
            runs.extend(run.filter(StoredRun::has_series).map(|run| (name, run)));
        }
    }
    let (what, quantity) = match score.plot {
        Plot::Goodput => ("Goodput", Quantity::Goodput),
        Plot::Window => ("Congestion window", Quantity::Window),
        Plot::Queue => ("Queue", Quantity::Queue),
    };
    let title = match case.filter(|_| score.cases.len() > 1) {
        Some(case) => format!("{what} in the worst case: {}", case.case),
        None => what.into(),
    };
    let named = Vec::from_iter(runs.iter().map(|(name, run)| (name.clone(), run)));
    timeline::draw(&named, &title, quantity, None)
}
