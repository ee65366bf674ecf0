//! Response functions, the ideal sender and RTT unfairness: Xu, Harfoush and Rhee.

use super::classic::{TIMEOUT_LOSS, TIMEOUTS};
use super::system::{Sender, System, large_enough};
use super::{Explanation, Fit, Prediction, figure, require};
use crate::model::bic04::{Gaps, Pipe, Protocol};
use crate::scenario::Loss;

/// Flows that use at most this much of the link all but never queue.
const LIGHT_LOAD: f64 = 0.5;
/// Fast growth sends bursts that overflow a smaller buffer before the link is full.
const SHALLOW_BUFFER: f64 = 10.0;
/// Each distinct rule is followed through thousands of losses.
const MOST_RULES: usize = 16;

pub fn predict(system: &System) -> Fit<Vec<Prediction>> {
    let protocols: Vec<Protocol> = system.senders.iter().map(protocol).collect::<Fit<_>>()?;
    system.without_traffic()?;
    system.room_for_a_pair()?;
    system.symmetric()?;
    system.ack_for_every_packet()?;
    let loss = system.scenario.forward().loss;
    let gaps = match loss {
        _ if system.lossless() => Gaps::Endless,
        // Every nth packet of the link is not every nth packet of a flow.
        Loss::Periodic { every } if protocols.len() == 1 => Gaps::Even(every as f64),
        Loss::Independent(chance) => Gaps::Random(1.0 / chance),
        _ => return Err("covers independent loss, and periodic loss for one flow".into()),
    };
    if gaps != Gaps::Endless {
        let crowded = match loss_limited(system, &protocols, gaps, loss.mean()) {
            Ok(predictions) => return Ok(predictions),
            Err(reason) => reason,
        };
        require(protocols.len() == 1, crowded)?;
    }
    system.fifo()?;
    match protocols.as_slice() {
        [protocol] => filling(system, protocol, gaps),
        _ => synchronized(system, &protocols),
    }
}

fn protocol(sender: &Sender) -> Fit<Protocol> {
    let protocol = sender.rule.protocol();
    protocol.ok_or_else(|| {
        format!(
            "covers Reno, BIC, AIMD, HSTCP and STCP, not {}",
            sender.name()
        )
    })
}

/// Flows that random loss keeps so slow that they never meet in the queue.
fn loss_limited(
    system: &System,
    protocols: &[Protocol],
    gaps: Gaps,
    loss: f64,
) -> Fit<Vec<Prediction>> {
    // Each distinct rule, with its window as an ideal sender and by the formula.
    let mut known: Vec<(Protocol, [f64; 2])> = Vec::new();
    let (mut shares, mut longest_epoch) = ([Vec::new(), Vec::new()], 0.0_f64);
    for (sender, &protocol) in system.senders.iter().zip(protocols) {
        let windows = match known.iter().find(|(rule, _)| *rule == protocol) {
            Some(&(_, windows)) => windows,
            None => {
                require(
                    known.len() < MOST_RULES,
                    format!("covers at most {MOST_RULES} different rules"),
                )?;
                let ideal = protocol.follow(gaps, Pipe::UNLIMITED).throughput();
                let windows = [ideal, protocol.response_with_fallback(loss)];
                known.push((protocol, windows));
                windows
            }
        };
        let rates = windows.map(|window| window / system.round_trip(sender));
        sender.unhindered(2.0 * windows[0], system.rate.min(2.0 * rates[0]))?;
        longest_epoch = longest_epoch.max(1.0 / (loss * rates[0]));
        for (shares, rate) in shares.iter_mut().zip(rates) {
            shares.push(rate / system.rate);
        }
    }
    require(
        shares
            .iter()
            .all(|shares| shares.iter().sum::<f64>() <= LIGHT_LOAD),
        "covers several flows with random loss only while they leave half the link idle",
    )?;

    let caveats = |sentence: String| {
        Explanation(sentence)
            .and_if(loss >= TIMEOUT_LOSS, TIMEOUTS)
            .and_if_few_cycles(system, longest_epoch)
    };
    let held = |model: usize| match known.as_slice() {
        [(_, windows)] => format!("about {} packets a round trip", figure(windows[model])),
        _ => "a window of its own".to_owned(),
    };
    let ideal = caveats(format!(
        "Loss alone holds each flow to {}, and the link never fills.",
        held(0)
    ));
    let formula = Explanation(format!(
        "The paper's response function gives each flow {}, if losses are evenly spaced.",
        held(1)
    ));
    let [ideal_shares, formula_shares] = shares;
    Ok(vec![
        ideal.predicts("bic04-ideal", ideal_shares),
        formula
            .and_if(loss >= TIMEOUT_LOSS, TIMEOUTS)
            .predicts("bic04-response", formula_shares),
    ])
}

/// One flow that reaches the end of the buffer.
fn filling(system: &System, protocol: &Protocol, gaps: Gaps) -> Fit<Vec<Prediction>> {
    let sender = &system.senders[0];
    let round_trip = system.round_trip(sender);
    let pipe = pipe(system, round_trip);
    large_enough(pipe.overflow)?;
    sender.unhindered(pipe.overflow, system.rate)?;

    let totals = protocol.follow(gaps, pipe);
    let explanation = sawtooth(protocol, pipe)
        .and_if(
            *protocol != Protocol::Tcp && system.buffer < SHALLOW_BUFFER,
            "A real sender's bursts overflow so small a buffer early, and it may get far less.",
        )
        .and_if(!system.lossless(), "Random loss ends some cycles sooner.")
        .and_if(
            system.scenario.forward().loss.mean() >= TIMEOUT_LOSS,
            TIMEOUTS,
        )
        .and_if_few_cycles(system, totals.time / totals.epochs * round_trip);
    let share = (totals.throughput() / pipe.full).min(1.0);
    Ok(vec![explanation.predicts("bic04-ideal", vec![share])])
}

/// Several flows of one kind that all lose whenever the buffer overflows.
fn synchronized(system: &System, protocols: &[Protocol]) -> Fit<Vec<Prediction>> {
    let protocol = protocols[0];
    require(
        protocols.iter().all(|other| *other == protocol),
        "covers flows that fill the link only if they have the same algorithm and parameters",
    )?;
    let round_trips: Vec<f64> = system
        .senders
        .iter()
        .map(|sender| system.round_trip(sender))
        .collect();
    let parts = protocol.synchronized_shares(&round_trips, system.rate);
    let mean_round_trip = parts
        .iter()
        .zip(&round_trips)
        .map(|(part, rtt)| part * rtt)
        .sum();
    let whole = pipe(system, mean_round_trip);
    for (sender, part) in system.senders.iter().zip(&parts) {
        sender.unhindered(part * whole.overflow, system.rate)?;
    }

    // The flows move in step, so each fills its own part of the pipe as the largest does.
    let largest = parts.iter().copied().fold(0.0, f64::max);
    let own = Pipe {
        full: largest * whole.full,
        overflow: largest * whole.overflow,
    };
    large_enough(own.overflow)?;
    let utilization = (protocol.follow(Gaps::Endless, own).throughput() / own.full).min(1.0);
    let explanation = Explanation(if parts.iter().all(|part| *part > 0.99 * largest) {
        "Flows with one round trip that all lose together share the link evenly, once they have converged."
    } else {
        "The worst case of RTT unfairness, in which all flows lose together and queueing adds no \
         delay; a real queue spares some flows and is usually much fairer."
    }.into());
    let shares = parts.iter().map(|part| part * utilization).collect();
    Ok(vec![explanation.predicts("bic04-sync", shares)])
}

fn pipe(system: &System, round_trip: f64) -> Pipe {
    let full = system.rate * round_trip;
    Pipe {
        full,
        overflow: full + system.buffer,
    }
}

fn sawtooth(protocol: &Protocol, pipe: Pipe) -> Explanation {
    let kept = 1.0 - protocol.decrease(pipe.overflow);
    let effect = if kept * pipe.overflow + 1.0 >= pipe.full {
        "which still keeps the link full".to_owned()
    } else {
        format!(
            "which leaves the link partly idle; a buffer of about {} packets would keep it full",
            figure(pipe.full / kept - pipe.full)
        )
    };
    Explanation(format!(
        "Each overflow cuts an ideal sender's window from {} to {} packets, {effect}.",
        figure(pipe.overflow),
        figure(kept * pipe.overflow)
    ))
}
