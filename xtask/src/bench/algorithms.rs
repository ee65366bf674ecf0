//! What each built-in algorithm costs: time for each ACK, and bulk throughput.

mod ack_cost;
mod veth;

use std::process;

use anyhow::Result;

use super::loader::{Loader, json_from};
use super::measure::median;

/// Each row's label, and what `load` is given. An ACK over veth covers many
/// packets, so the second row tells Tahoe's slow start from its cost.
const ROWS: [(&str, &str); 7] = [
    ("bpf_tahoe", "tahoe"),
    ("  count=packets", "tahoe --set count=packets"),
    ("bpf_reno", "reno"),
    ("bpf_bic", "bic"),
    ("bpf_aimd", "aimd"),
    ("bpf_hstcp", "hstcp"),
    ("bpf_stcp", "stcp"),
];
/// Many short transfers in turn share the machine's moods more evenly than a few long ones.
const ROUNDS: usize = 101;

pub fn run() -> Result<()> {
    let loader = Loader::new()?;
    let mut names = Vec::new();
    for (row, (_, algorithm)) in ROWS.iter().enumerate() {
        let name = format!("bench{row}.{}", process::id());
        loader.call(&format!("load {algorithm} --name {name}"))?;
        names.push(name);
    }
    let costs = ack_cost::measure(&loader, &names)?;
    // Twice: how far the second is from the first shows the noise.
    names.extend(["reno".into(), "reno".into()]);
    let rates = veth::measure(&names, ROUNDS)?;
    let reference = &rates[names.len() - 1];

    println!(
        "Algorithms: time in BPF for each ACK, and bulk throughput over veth (medians of {ROUNDS} rounds)"
    );
    println!(
        "{:<16}{:>10}{:>9}{:>22}",
        "algorithm", "ns an ACK", "Gbit/s", "of the kernel's reno"
    );
    let labels = ROWS
        .iter()
        .map(|&(label, _)| label)
        .chain(["reno (control)"]);
    for (index, label) in labels.enumerate() {
        let cost = costs
            .get(index)
            .map_or("-".into(), |cost| format!("{cost:.0}"));
        let rate = median(rates[index].iter().copied()) / 1e9;
        let ratio = median(
            rates[index]
                .iter()
                .zip(reference)
                .map(|(ours, theirs)| ours / theirs),
        );
        println!("{label:<16}{cost:>10}{rate:>9.1}{ratio:>22.3}");
    }
    Ok(())
}
