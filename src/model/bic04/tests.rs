use proptest::prelude::*;

use super::ideal::Totals;
use super::*;
use crate::model::numeric::{assert_near, seeded};

const PAPER: Bic = Bic {
    beta: 0.125,
    smax: 32.0,
    smin: 0.01,
    low_window: 14.0,
    fast_convergence: true,
};
const AIMD: Protocol = Protocol::Aimd {
    alpha: 32.0,
    beta: 0.125,
};
const BIC: Protocol = Protocol::Bic(PAPER);
const ALL: [Protocol; 5] = [Protocol::Tcp, AIMD, Protocol::Hstcp, Protocol::Stcp, BIC];

/// The loss at which `protocol` sustains `window`.
fn loss_for(protocol: Protocol, window: f64) -> f64 {
    bisect(-30.0, -2.0, |ln_loss| {
        protocol.response(ln_loss.exp()) <= window
    })
    .exp()
}

/// The loss above which `protocol` is slower than TCP.
fn crossing(protocol: Protocol) -> f64 {
    bisect(1e-5, 0.05, |loss| {
        protocol.response(loss) <= Protocol::Tcp.response(loss)
    })
}

#[test]
fn window_rules_example() {
    let mut window = 1024.0 * (1.0 - BIC.decrease(1024.0));
    let mut trace = vec![window];
    while trace.len() < 32 {
        window += BIC.increase(window, 1024.0);
        trace.push(window);
    }
    assert_eq!(
        trace[..8],
        [896.0, 928.0, 960.0, 992.0, 1008.0, 1016.0, 1020.0, 1022.0]
    );
    assert_eq!(trace.iter().position(|&window| window >= 1024.0), Some(16));
    assert_eq!(trace.iter().position(|&window| window > 1056.0), Some(29));
    assert_near!(trace[31] - trace[30], 32.0, 1e-9);
    assert_eq!(BIC.next_target(1000.0, 1024.0), 937.5);
}

#[test]
fn protocols_compared() {
    for (protocol, window, exponent) in [
        (Protocol::Tcp, 1225.0, 0.5),
        (AIMD, 15492.0, 0.5),
        (Protocol::Hstcp, 12476.5, 0.82),
        (Protocol::Stcp, 74889.0, 1.0),
    ] {
        assert_near!(protocol.response(1e-6), window, 0.5);
        assert_near!(protocol.exponent(1e-6), exponent, 1e-9);
    }
    assert_near!(Protocol::Hstcp.decrease(1000.0), 0.324, 5e-4);
    assert_near!(Protocol::Hstcp.increase(1000.0, 0.0), 8.42, 5e-3);
    assert_near!(Protocol::Stcp.response(crossing(Protocol::Stcp)), 20.0, 0.5);
}

#[test]
fn response_function_examples() {
    assert_near!(PAPER.peak(1e-6), 14896.3, 0.05);
    assert_near!(PAPER.peak(1e-3), 84.75, 5e-3);
    assert_near!(PAPER.peak(1.357e-4), 512.0, 0.5);
    let (rounds, mean) = (PAPER.rounds(1024.0), PAPER.mean_window(1024.0));
    assert_near!(rounds, 2.0 + 14.644, 5e-4);
    assert_near!(rounds * mean, 1824.0 + 14867.3, 0.05);
    assert_near!(mean, 1002.85, 5e-3);
    assert_near!(BIC.response(1.0 / (rounds * mean)), mean, 1e-6);
}

#[test]
fn response_function_table() {
    for (loss, window, exponent) in [
        (1e-2, 10.9, 0.86),
        (1e-3, 83.0, 0.89),
        (1e-4, 655.7, 0.85),
        (1e-5, 3646.5, 0.65),
        (1e-6, 14117.8, 0.55),
        (1e-7, 47580.9, 0.515),
    ] {
        assert_near!(BIC.response(loss), window, 0.05);
        assert_near!(BIC.exponent(loss), exponent, 5e-3);
    }
    assert_near!(BIC.response_with_fallback(1e-2), 12.2, 0.05);
}

#[test]
fn per_ack_rule_in_the_periodic_cycle() {
    let cycle = |peak: f64| {
        let (mut totals, pipe) = (
            Totals::default(),
            Pipe {
                overflow: peak,
                ..Pipe::UNLIMITED
            },
        );
        BIC.climb(0.875 * peak, peak, f64::INFINITY, pipe, &mut totals);
        totals
    };
    for (loss, window) in [
        (1e-3, 70.6),
        (1e-4, 546.0),
        (1e-5, 3368.0),
        (1e-6, 13764.0),
        (1e-7, 47207.0),
    ] {
        let peak = bisect(20.0, 1e6, |peak| cycle(peak).packets >= 1.0 / loss);
        assert_near!(cycle(peak).throughput() / window, 1.0, 0.005);
    }
}

#[test]
fn a_recovery_takes_its_round_out_of_the_cycle() {
    // STCP gains 1% a round, so 1/8 takes 13.35 rounds to win back, and one more with the rest.
    let rounds = |rest| {
        let totals = Protocol::Stcp.follow_resting(Gaps::Even(1e4), Pipe::UNLIMITED, rest);
        totals.time / totals.epochs
    };
    assert!((rounds(0.0) - 13.35).abs() < 0.02 && (rounds(1.0) - 14.35).abs() < 0.02);
}

/// The reference figures come from simulations that agree within 3%. At windows
/// near 20, a fluid also falls a little short of their packet-sized steps.
#[test]
fn per_ack_rule_under_random_loss() {
    let plain = Protocol::Bic(Bic {
        fast_convergence: false,
        ..PAPER
    });
    for (loss, with, without) in [
        (1e-2, 24.0, 22.0),
        (1e-3, 133.0, 152.0),
        (1e-4, 780.0, 930.0),
        (1e-5, 3770.0, 4050.0),
        (1e-6, 14290.0, 14640.0),
    ] {
        for (protocol, window) in [(BIC, with), (plain, without)] {
            let totals = protocol.follow(Gaps::Random(1.0 / loss), Pipe::UNLIMITED);
            let tolerance = if loss < 1e-2 { 0.03 } else { 0.06 };
            assert_near!(totals.throughput() / window, 1.0, tolerance);
        }
    }
}

#[test]
fn checks_of_the_papers_statements() {
    assert_near!(crossing(BIC), 7.4e-3, 5e-5);
    assert_near!(BIC.response(crossing(BIC)), 14.3, 0.05);
    assert_near!(loss_for(BIC, 83333.0), 3.34e-8, 5e-11);
    assert_near!(loss_for(AIMD, 83333.0), 3.46e-8, 5e-11);
    assert_near!(Protocol::Hstcp.response(1e-7), 82431.0, 0.5);
    for (loss, below) in [(1e-5, 0.26), (1e-6, 0.09), (1e-7, 0.03)] {
        assert_near!(1.0 - BIC.response(loss) / AIMD.response(loss), below, 5e-3);
    }
    for (protocol, window) in [
        (BIC, 153_500.0),
        (Protocol::Hstcp, 545_000.0),
        (Protocol::Stcp, 7.5e6),
    ] {
        assert_near!(protocol.response(1e-8) / window, 1.0, 2e-3);
    }
    let bufferless = Pipe {
        full: 1e6,
        overflow: 1e6,
    };
    for (protocol, utilization) in [(BIC, 0.9375), (Protocol::Tcp, 0.75)] {
        let throughput = protocol.follow(Gaps::Endless, bufferless).throughput();
        assert_near!(throughput / 1e6, utilization, 2e-3);
    }
}

#[test]
fn rtt_unfairness() {
    let ratio = |protocol: Protocol, rtt_ratio: f64, bits: f64| {
        let shares = protocol.synchronized_shares(&[0.04, 0.04 * rtt_ratio], bits / 12000.0);
        shares[0] / shares[1]
    };
    assert_near!(ratio(AIMD, 3.0, 2.5e9), 9.0, 1e-6);
    assert_near!(ratio(AIMD, 6.0, 2.5e9), 36.0, 1e-6);
    assert_near!(ratio(Protocol::Hstcp, 3.0, 2.5e9), 447.0, 0.5);
    assert_near!(ratio(Protocol::Hstcp, 6.0, 2.5e9), 21041.0, 0.5);
    assert_eq!(ratio(Protocol::Stcp, 3.0, 2.5e9), f64::INFINITY);
    assert_near!(ratio(BIC, 3.0, 2.5e9), 43.0, 0.5);
    assert_near!(ratio(BIC, 3.0, 1e11), 9.2, 0.05);
    for protocol in ALL {
        assert_near!(ratio(protocol, 1.0, 1e8), 1.0, 1e-12);
    }
}

proptest! {
    #![proptest_config(seeded(32))]

    #[test]
    fn less_loss_gives_more(log_loss in -9.0..-1.5) {
        let loss = 10f64.powf(log_loss);
        for protocol in ALL {
            prop_assert!(protocol.response_with_fallback(loss) >= protocol.response_with_fallback(1.1 * loss));
        }
    }

    /// BIC aside, whose formula leaves out probing, rule and formula are one model.
    #[test]
    fn even_losses_give_the_response_function(log_gap in 3.5..7.0) {
        let gap = 10f64.powf(log_gap);
        for protocol in [Protocol::Tcp, AIMD, Protocol::Hstcp, Protocol::Stcp] {
            let window = protocol.follow(Gaps::Even(gap), Pipe::UNLIMITED).throughput();
            prop_assert!((window / protocol.response(1.0 / gap) - 1.0).abs() < 0.04, "{protocol:?}: {window}");
        }
    }
}
