use rand::{RngExt, SeedableRng};
use rand_distr::LogNormal;
use rand_pcg::Pcg64Mcg;

use super::*;
use crate::loader::watch::totals::Group;
use crate::loader::watch::{Histogram, Tally, Totals};

/// Made-up traffic, in which the candidate is `new` and the control `old`.
struct Server {
    rng: Pcg64Mcg,
    tally: Tally,
    trial: u64,
    size: u32,
}

impl Server {
    fn new(seed: u64) -> Self {
        Self {
            rng: Pcg64Mcg::seed_from_u64(seed),
            tally: Tally::default(),
            trial: 1,
            size: 0,
        }
    }

    fn group(&self, cc: &str) -> Group {
        Group {
            trial: self.trial,
            cc: cc.into(),
            side: Some(if cc == "new" {
                Side::Candidate
            } else {
                Side::Control
            }),
            size: Size(self.size),
        }
    }

    /// Rates scatter by a factor of 1.5, and a timeout makes one in 30 twenty times slower.
    fn totals(&mut self, connections: u64, mbps: f64) -> Totals {
        let scatter = LogNormal::new(0.0, 0.4).unwrap();
        let rates = (0..connections).map(|_| {
            let timeout = if self.rng.random_ratio(1, 30) {
                0.05
            } else {
                1.0
            };
            mbps * 1e6 * timeout * self.rng.sample(scatter)
        });
        Totals {
            connections,
            goodput_bps: Histogram::of(rates, 100.0),
            ..Totals::default()
        }
    }

    fn serve(&mut self, cc: &str, connections: u64, mbps: f64) -> &mut Self {
        let totals = self.totals(connections, mbps);
        self.tally.add_closed(&self.group(cc), &totals);
        self
    }

    fn comparison(&self) -> Comparison {
        let [comparison] = compare(self.tally.trials.values()).try_into().unwrap();
        comparison
    }

    fn verdict(&self) -> Verdict {
        self.comparison().verdict
    }
}

#[test]
fn the_verdict_follows_the_evidence() {
    let verdict = |connections, mbps| {
        let mut server = Server::new(1);
        server
            .serve("old", 19 * connections, 10.0)
            .serve("new", connections, mbps)
            .verdict()
    };
    // With 100 connections the standard error is 7%, and with 20,000 it is 0.5%.
    assert_eq!(verdict(100, 20.0), Verdict::Better);
    assert_eq!(verdict(100, 5.0), Verdict::Worse);
    assert_eq!(verdict(4, 1000.0), Verdict::TooEarly);
    assert_eq!(verdict(20_000, 10.1), Verdict::Same);
}

#[test]
fn equal_algorithms_are_rarely_called_different_and_the_interval_holds_the_truth() {
    const TRIALS: u64 = 1000;
    for (new, old, sizes) in [(5, 95, 1), (10, 190, 5), (20, 20, 3), (95, 5, 1)] {
        let (mut different, mut outside) = (0, 0);
        for seed in 0..TRIALS {
            let mut server = Server::new(seed);
            for size in 0..sizes {
                server.size = size;
                server.serve("old", old, 10.0).serve("new", new, 10.0);
            }
            let comparison = server.comparison();
            different += u32::from(!matches!(
                comparison.verdict,
                Verdict::TooEarly | Verdict::Same
            ));
            let [low, high] = comparison.figures[0].interval.unwrap();
            outside += u32::from(low > 0.0 || high < 0.0);
        }
        // At the full risk, 1000 trials have 10 of either, and a deviation of 3.1.
        assert!(
            different <= 25 && outside <= 25,
            "{different} and {outside} with {new} against {old}"
        );
    }
}

#[test]
fn a_share_that_was_widened_for_the_rush_hour_is_not_blamed_for_it() {
    let mut server = Server::new(1);
    server.serve("old", 38_000, 100.0).serve("new", 2000, 100.0);
    server.trial = 2;
    server.serve("old", 20_000, 10.0).serve("new", 20_000, 10.0);
    assert_eq!(server.verdict(), Verdict::Same);
}

#[test]
fn many_small_transfers_do_not_hide_the_large_ones() {
    let mut server = Server::new(1);
    server.serve("old", 20_000, 1.0).serve("new", 20_000, 1.0);
    server.size = 3;
    server.serve("old", 100, 10.0).serve("new", 100, 30.0);
    assert_eq!(server.verdict(), Verdict::Better);
    server.size = 1;
    server.serve("old", 200, 10.0).serve("new", 200, 5.0);
    assert_eq!(server.verdict(), Verdict::Mixed);
}

#[test]
fn connections_that_were_not_drawn_change_nothing() {
    let mut server = Server::new(1);
    server.serve("old", 100, 10.0).serve("new", 100, 5.0);
    let before = server.comparison().figures[0].change;
    let chosen = Group {
        side: None,
        ..server.group("new")
    };
    let totals = server.totals(1000, 1000.0);
    server.tally.add_closed(&chosen, &totals);
    assert_eq!(server.comparison().figures[0].change, before);
}

#[test]
fn an_algorithm_gains_nothing_by_losing_its_slow_connections() {
    let faster = || {
        let mut server = Server::new(1);
        server.serve("old", 1000, 10.0).serve("new", 800, 20.0);
        server
    };
    let mut stuck = faster();
    stuck.tally.add_open(&stuck.group("new"), 200);
    assert_eq!(stuck.verdict(), Verdict::TooEarly);

    let (mut given_up, mut totals) = (faster(), Totals::default());
    (totals.connections, totals.usage.aborted) = (200, 200);
    given_up.tally.add_closed(&given_up.group("new"), &totals);
    assert_eq!(given_up.verdict(), Verdict::Mixed);
}
