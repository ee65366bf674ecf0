//! BIC against its paper: the rate under random loss, and the shape of its window.

use std::fs;
use std::ops::Range;

use netns_tests::number;

use crate::rig::on_an_open_path;

/// `expected` is from a simulation of the per-ACK rule with instant recovery.
fn carries(loss: f64, expected: f64, losses: f64) {
    let between_losses_s = 1.0 / loss / expected;
    // The cap ends the first slow start, and lies above any later window.
    let flow = format!("cc = 'bpf_bic'\nmax_window = {:.0}", 4.0 * expected);
    let result = on_an_open_path(
        &flow,
        &loss.to_string(),
        20.0 * between_losses_s,
        losses * between_losses_s,
        &[],
    );
    let measured = number(&result, "flows.0.goodput_pps");
    assert!(
        (measured / expected - 1.0).abs() < 0.15,
        "{measured} against {expected}"
    );
}

#[test(needs(NativeSpeed))]
fn carries_133_packets_a_round_trip_at_a_loss_of_one_in_a_thousand() {
    carries(1e-3, 133.0, 400.0);
}

#[test(needs(NativeSpeed))]
fn carries_780_packets_a_round_trip_at_a_loss_of_one_in_ten_thousand() {
    carries(1e-4, 780.0, 200.0);
}

/// A small Smax makes every regime last several rounds at a small window.
const SMAX: f64 = 4.0;
const BETA: f64 = 0.25;

/// From one loss to the next.
#[derive(Debug)]
struct Epoch {
    lost_at: f64,
    /// The window once in each round trip, from the end of the recovery.
    windows: Vec<f64>,
}

fn epochs(params: &str, period: u32, duration: f64) -> Vec<Epoch> {
    let dir = tempfile::tempdir().unwrap();
    let flow = format!(
        "cc = 'bpf_bic'\nmax_window = 200\nparams = {{ smax = {SMAX}, beta = {BETA}, smin = 0.1, {params} }}"
    );
    let loss = format!("{{ kind = 'periodic', every = {period} }}");
    let args = [
        "--set",
        "sample_interval=1s",
        "--out",
        dir.path().to_str().unwrap(),
    ];
    on_an_open_path(&flow, &loss, 0.0, duration, &args);

    let series = |file: &str, column: usize| -> Vec<(f64, f64)> {
        let row = |line: &str| {
            let cells: Vec<_> = line.split(',').collect();
            (cells[0].parse().unwrap(), cells[column].parse().unwrap())
        };
        fs::read_to_string(dir.path().join(file))
            .unwrap()
            .lines()
            .skip(1)
            .map(row)
            .collect()
    };
    let (samples, losses) = (series("window.csv", 2), series("events.csv", 3));
    let epoch = |pair: &[(f64, f64)]| {
        let within = samples
            .iter()
            .filter(|(time, _)| (pair[0].0 + 1.5..pair[1].0).contains(time));
        Epoch {
            lost_at: pair[0].1,
            windows: within.map(|&(_, window)| window).collect(),
        }
    };
    losses.windows(2).map(epoch).collect()
}

impl Epoch {
    /// The window at which it dwells longest.
    fn plateau(&self) -> f64 {
        let runs = self.windows.chunk_by(|a, b| a == b);
        runs.max_by_key(|run| run.len()).unwrap()[0]
    }

    /// The growth of each round that starts this far above `w_max`. The trace has whole packets.
    fn growth(&self, w_max: f64, above: Range<f64>) -> Vec<f64> {
        let rounds = self
            .windows
            .windows(2)
            .filter(|pair| above.contains(&(pair[0] - w_max)));
        rounds.map(|pair| pair[1] - pair[0]).collect()
    }

    #[track_caller]
    fn assert_passes_through_every_regime(&self, w_max: f64) {
        let cut = self.windows[0] - self.lost_at * (1.0 - BETA);
        assert!((-1.0..=SMAX + 1.0).contains(&cut), "{self:?}");
        assert!(
            (self.plateau() - w_max).abs() <= 1.5,
            "no plateau at {w_max} in {self:?}"
        );

        let additive_increase = self.growth(w_max, f64::MIN..-3.0 * SMAX);
        let additive_probing = self.growth(w_max, SMAX + 1.0..f64::MAX);
        for growth in [additive_increase, additive_probing] {
            let mean = growth.iter().sum::<f64>() / growth.len() as f64;
            assert!((mean - SMAX).abs() <= 0.5, "{growth:?} in {self:?}");
        }
        // Crossing 2 Smax would take two rounds at full speed.
        let binary_search = self.growth(w_max, -2.0 * SMAX..-0.5);
        assert!(
            binary_search.len() >= 4 && binary_search.first() > binary_search.last(),
            "{self:?}"
        );
        let max_probing = self.growth(w_max, -0.5..SMAX + 1.0);
        assert!(
            max_probing.len() >= 3 && max_probing.first() < max_probing.last(),
            "{self:?}"
        );
    }
}

#[test(needs(NativeSpeed))]
fn its_window_shows_each_regime_and_fast_convergence() {
    let epochs = epochs("fast_convergence = true", 4200, 330.0);
    let mut w_max = 0.0;
    let mut converged_fast = 0;
    for epoch in &epochs {
        let losing_ground = epoch.lost_at < w_max;
        w_max = epoch.lost_at * if losing_ground { 1.0 - BETA / 2.0 } else { 1.0 };
        let peak = *epoch.windows.last().unwrap();
        if losing_ground && peak > w_max + 4.0 * SMAX {
            epoch.assert_passes_through_every_regime(w_max);
            converged_fast += 1;
        }
    }
    assert!(converged_fast > 0, "{epochs:?}");
}

#[test(needs(NativeSpeed))]
fn without_fast_convergence_it_aims_for_the_window_of_the_last_loss() {
    let epochs = epochs("fast_convergence = false", 4200, 330.0);
    let mut after_losing_ground = epochs
        .windows(2)
        .filter(|pair| pair[1].lost_at < pair[0].lost_at - 1.0);
    let last = &after_losing_ground.next_back().unwrap()[1];
    assert!((last.plateau() - last.lost_at).abs() <= 1.5, "{epochs:?}");
}

#[test]
fn below_its_low_window_it_is_standard_tcp() {
    let epochs = epochs("low_window = 1000", 600, 200.0);
    let last = epochs.last().unwrap();
    assert!(
        (last.windows[0] - last.lost_at / 2.0).abs() <= 2.0,
        "{last:?}"
    );
    let growth = last.growth(0.0, 0.0..f64::MAX);
    assert!(growth.len() > 10, "{last:?}");
    assert!(
        (growth.iter().sum::<f64>() - growth.len() as f64).abs() <= 1.0,
        "{last:?}"
    );
}
