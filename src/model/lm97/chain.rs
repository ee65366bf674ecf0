//! Model C: a Markov chain over the threshold that each cycle starts from.
//!
//! The paper outlines the chain (18, 19) and never evaluates it. Here both the
//! states and the places where a loss can fall are grouped, so the cost does not
//! grow with the window.

use super::{Cycle, LONGEST_GAP, Path, Variant, survival};

const FINEST_STEP: f64 = 0.25;
const MOST_STATES: usize = 128;
/// A group of packets is at most this fraction of the longest cycle...
const GROUP_OF_CYCLE: f64 = 1.0 / 256.0;
/// ...and of the packets before it, since the window grows fastest early on.
const GROUP_OF_PAST: f64 = 1.0 / 16.0;

/// Evenly spaced thresholds, from 1 up.
struct Grid {
    step: f64,
    states: usize,
}

impl Grid {
    fn up_to(top: f64) -> Self {
        let states = (((top - 1.0) / FINEST_STEP) as usize + 1).clamp(2, MOST_STATES);
        Self {
            step: (top - 1.0) / (states - 1) as f64,
            states,
        }
    }

    fn threshold(&self, state: usize) -> f64 {
        1.0 + state as f64 * self.step
    }

    /// Shares `chance` between the two states around `threshold`.
    fn spread(&self, threshold: f64, chance: f64, over: &mut [f64]) {
        let place = ((threshold - 1.0) / self.step).clamp(0.0, (self.states - 1) as f64);
        let below = (place as usize).min(self.states - 2);
        let part = place - below as f64;
        over[below] += chance * (1.0 - part);
        over[below + 1] += chance * part;
    }
}

/// The means of a cycle that starts in one state, and where the next one starts.
struct Row {
    packets: f64,
    time: f64,
    next: Vec<f64>,
}

impl Path {
    /// Utilization under random loss, each cycle starting where the last left off.
    pub fn model_c(&self, variant: Variant, loss: f64) -> f64 {
        // Even an unbroken series of the longest gaps lifts the threshold no higher.
        let reach = (2.0 * LONGEST_GAP / (3.0 * loss)).sqrt();
        let grid = Grid::up_to(reach.min(self.pipe() / 2.0));
        let rows: Vec<Row> = (0..grid.states)
            .map(|state| self.row(variant, loss, &grid, grid.threshold(state)))
            .collect();
        let weights = stationary(&rows);
        let mean = |of: fn(&Row) -> f64| -> f64 {
            let terms = rows.iter().zip(&weights);
            terms.map(|(row, weight)| of(row) * weight).sum()
        };
        mean(|row| row.packets) / (self.rate * mean(|row| row.time))
    }

    fn row(&self, variant: Variant, loss: f64, grid: &Grid, threshold: f64) -> Row {
        let cycle = self.cycle(variant, threshold);
        let mut row = Row {
            packets: 0.0,
            time: 0.0,
            next: vec![0.0; grid.states],
        };
        let mut end_after = |packets: f64, chance: f64| {
            let (window, time) = self.cut_short(&cycle, packets);
            row.packets += chance * packets;
            row.time += chance * time;
            grid.spread(window / 2.0, chance, &mut row.next);
        };

        let longest = cycle.packets().min(LONGEST_GAP / loss).floor();
        let (mut sent, mut alive) = (0.0, 1.0);
        while sent < longest {
            let group = (sent * GROUP_OF_PAST).min(longest * GROUP_OF_CYCLE);
            let group = group.floor().clamp(1.0, longest - sent);
            let still_alive = survival(loss, sent + group);
            end_after(sent + (group - 1.0) / 2.0, alive - still_alive);
            (sent, alive) = (sent + group, still_alive);
        }
        end_after(longest, alive);
        row
    }

    /// The window and the time at which a cycle ends, if a loss follows `packets`.
    fn cut_short(&self, cycle: &Cycle, packets: f64) -> (f64, f64) {
        let (round, bdp, overflow) = (self.round_trip(), self.bdp(), self.overflow_window());
        if packets >= cycle.slow_start.packets {
            let window = (cycle.start.powi(2) + 2.0 * (packets - cycle.slow_start.packets)).sqrt();
            let filling = round * (window.min(bdp) - cycle.start);
            let queueing = (window.powi(2) - bdp.powi(2)).max(0.0) / (2.0 * self.rate);
            return (window, cycle.slow_start.time + filling + queueing);
        }
        let (window, earlier_rounds) = if !cycle.overflows {
            ((1.0 + packets).min(cycle.start), 0.0)
        } else if packets < overflow {
            ((1.0 + packets).min(overflow), 0.0)
        } else {
            let window = (1.0 + packets - overflow).min(cycle.start);
            (window, overflow.log2() + 1.0)
        };
        (window, round * (earlier_rounds + window.log2()))
    }
}

/// The long-run share of cycles that start in each state. Each halving forgets
/// most of the past, so a few dozen steps settle it.
fn stationary(rows: &[Row]) -> Vec<f64> {
    let mut weights = vec![1.0 / rows.len() as f64; rows.len()];
    for _ in 0..200 {
        let mut next = vec![0.0; rows.len()];
        for (row, weight) in rows.iter().zip(&weights) {
            for (sum, chance) in next.iter_mut().zip(&row.next) {
                *sum += weight * chance;
            }
        }
        let change: f64 = next.iter().zip(&weights).map(|(a, b)| (a - b).abs()).sum();
        weights = next;
        if change < 1e-9 {
            break;
        }
    }
    weights
}
