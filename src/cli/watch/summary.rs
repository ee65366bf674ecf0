//! The text of `watch --summary`.

use crate::base::number::{ABSENT, bit_rate, bytes, counted, seconds, short};
use crate::base::stats::ratio;
use crate::loader::watch::{
    CONFIDENCE, Change, Comparison, Figure, Percentiles, Summary, TOLERANCE, Verdict,
};
use crate::results::report::table::{Cell, Table, Tone};

pub fn text(summary: &Summary, duration_s: f64) -> String {
    let mut parts = vec![format!(
        "In {}, {} closed; {} still open, {} missed.\n",
        seconds(duration_s),
        counted(summary.connections as usize, "connection"),
        summary.open,
        summary.missed
    )];
    let tables = [algorithms(summary), sizes(summary)].into_iter();
    let tables = tables.filter(|table| !table.is_empty());
    parts.extend(tables.map(|table| table.without_empty_columns().to_string()));
    for comparison in &summary.comparisons {
        parts.push(changes(comparison).without_empty_columns().to_string());
        parts.push(conclusion(comparison) + "\n");
    }
    if summary.comparisons.is_empty() {
        parts.push(match summary.algorithms.iter().any(|algorithm| algorithm.drawn > 0) {
            true => "Too early to tell: the connections that were drawn all have one algorithm.",
            false => "No verdict: no closed connection was drawn by chance. `cwndlab use NAME --cgroup PATH --share 5%` draws them.",
        }.into());
    }
    parts.join("\n")
}

fn percent(fraction: Option<f64>) -> String {
    fraction.map_or(ABSENT.into(), |fraction| {
        format!("{:.1}%", 100.0 * fraction)
    })
}

fn algorithms(summary: &Summary) -> Table {
    let mut table = Table::new([
        "algorithm",
        "closed",
        "drawn",
        "open",
        "aborted",
        "sent",
        "retrans",
        "timeouts",
        "limited by: network",
        "application",
        "send buffer",
        "receive window",
    ]);
    for algorithm in &summary.algorithms {
        let limits = algorithm.limited_by;
        table.row([
            algorithm.cc.clone(),
            algorithm.connections.to_string(),
            algorithm.drawn.to_string(),
            algorithm.open.to_string(),
            algorithm.aborted.to_string(),
            bytes(algorithm.bytes),
            percent(ratio(
                algorithm.retransmits as f64,
                algorithm.packets as f64,
            )),
            algorithm.timeouts.to_string(),
            percent(limits.map(|limits| limits.network)),
            percent(limits.and_then(|limits| limits.application)),
            percent(limits.map(|limits| limits.send_buffer)),
            percent(limits.map(|limits| limits.receive_window)),
        ]);
    }
    table
}

fn sizes(summary: &Summary) -> Table {
    let mut table = Table::new([
        "size",
        "algorithm",
        "closed",
        "goodput p5",
        "p50",
        "p95",
        "rtt p50",
        "p95",
        "duration p50",
        "p95",
    ]);
    let rows = summary.algorithms.iter();
    let rows = rows.flat_map(|algorithm| algorithm.sizes.iter().map(|row| (&algorithm.cc, row)));
    let mut rows = Vec::from_iter(rows);
    rows.sort_by_key(|(_, row)| row.size);
    for (cc, row) in rows {
        let rates = row
            .goodput_bps
            .map(|of| [of.p5, of.p50, of.p95].map(bit_rate));
        let times = |of: Option<Percentiles>| {
            of.map_or([ABSENT; 2].map(String::from), |of| {
                [of.p50, of.p95].map(seconds)
            })
        };
        let cells = [
            row.size.to_string(),
            cc.clone(),
            row.connections.to_string(),
        ]
        .into_iter();
        let cells = cells.chain(rates.unwrap_or([ABSENT; 3].map(String::from)));
        table.row(cells.chain(times(row.rtt_s)).chain(times(row.duration_s)));
    }
    table
}

fn words(verdict: Verdict) -> (&'static str, Tone) {
    match verdict {
        Verdict::Better => ("better", Tone::Good),
        Verdict::Worse => ("worse", Tone::Bad),
        Verdict::Mixed => ("mixed", Tone::Warning),
        Verdict::Same => ("same", Tone::Plain),
        Verdict::TooEarly => ("too early to tell", Tone::Plain),
    }
}

fn name(change: &Change) -> String {
    let figure = match change.name {
        Figure::Goodput => "goodput",
        Figure::Aborted => "aborted connections",
        Figure::Rtt => "round trip",
        Figure::Open => "open connections",
    };
    change
        .size
        .map_or(figure.into(), |size| format!("{figure} at {size}"))
}

fn is_found(change: &Change) -> bool {
    matches!(change.verdict, Verdict::Better | Verdict::Worse)
}

fn changes(comparison: &Comparison) -> Table {
    let Comparison { cc, against, .. } = comparison;
    let interval = format!("{}% interval", short(100.0 * CONFIDENCE, 3));
    let mut table = Table::new([
        "drawn connections",
        cc,
        against,
        "change",
        &interval,
        "verdict",
    ]);
    let says_something = |change: &&Change| match change.name {
        Figure::Goodput | Figure::Rtt => true,
        Figure::Aborted => change.change.is_some_and(|step| step != 0.0),
        Figure::Open => is_found(change),
    };
    for change in comparison.figures.iter().filter(says_something) {
        let unit = if change.size.is_some() {
            "%"
        } else {
            " points"
        };
        // Adding zero takes the sign off what has rounded to it.
        let signed = |fraction: f64| format!("{:+.1}", (1000.0 * fraction).round() / 10.0 + 0.0);
        let cells = [
            name(change),
            change.connections[0].to_string(),
            change.connections[1].to_string(),
            change
                .change
                .map_or(ABSENT.into(), |step| signed(step) + unit),
            change.interval.map_or(ABSENT.into(), |[low, high]| {
                format!("{} to {}{unit}", signed(low), signed(high))
            }),
        ];
        let (verdict, tone) = words(change.verdict);
        table.row(
            cells
                .map(Cell::from)
                .into_iter()
                .chain([Cell::toned(verdict, tone)]),
        );
    }
    table
}

fn conclusion(comparison: &Comparison) -> String {
    let Comparison {
        cc,
        against,
        verdict,
        figures,
    } = comparison;
    let list = |verdict| {
        let found = figures
            .iter()
            .filter(|change| change.verdict == verdict && change.name != Figure::Open);
        Vec::from_iter(found.map(name)).join(", ")
    };
    let (better, worse) = (list(Verdict::Better), list(Verdict::Worse));
    let but = |word, list: &str| match list {
        "" => String::new(),
        _ => format!(" It is {word} in {list}."),
    };
    let is_put_off = figures
        .iter()
        .any(|change| change.name == Figure::Open && is_found(change));
    let sentence = match verdict {
        Verdict::Better => format!(
            "{cc} is better than {against} in {better}.{}",
            but("worse", &worse)
        ),
        Verdict::Worse => format!(
            "{cc} is worse than {against} in {worse}.{}",
            but("better", &better)
        ),
        Verdict::Mixed => {
            format!("{cc} is better than {against} in {better}, but worse in {worse}.")
        }
        Verdict::Same => format!(
            "{cc} has the goodput of {against}, to within {}%.{}{}",
            short(100.0 * TOLERANCE, 3),
            but("better", &better),
            but("worse", &worse)
        ),
        Verdict::TooEarly => format!(
            "It is too early to tell whether {cc} is better or worse than {against}. {}",
            if is_put_off {
                "One of them has more connections still open."
            } else {
                "Watch for longer, or widen the share."
            }
        ),
    };
    words(*verdict).1.paint(&sentence)
}
