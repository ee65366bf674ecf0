//! ACKs over a slow link: Lakshman, Madhow and Suter.

use super::system::{Sender, System, is_forward, large_enough};
use super::{Explanation, Fit, Prediction, figure, require};
use crate::model::Variant;
use crate::model::lms00::{Cycle, DUPLICATE_ACKS, Path, Regime};
use crate::scenario::Queue;

const NOT_ASYMMETRIC: &str = "needs a way back that cannot carry an ACK for every packet";

pub fn predict(system: &System) -> Fit<Vec<Prediction>> {
    let (sender, path) = match system.one_way() {
        Ok(()) => {
            let sender = &system.senders[0];
            let path = path(system, sender)?;
            system
                .only_sender()
                .map_err(|reason| lockout(system, reason))?;
            (sender, path)
        }
        Err(_) => beside_reverse_flows(system)?,
    };
    let variant = sender.variant()?;
    system.without_traffic()?;
    system.fifo()?;
    require(
        !system.scenario.tcp.delayed_acks,
        "needs an ACK for every packet, and these are delayed",
    )?;

    let loss = system.independent_loss()?;
    let lossless = path.cycle(variant).ok_or(
        "has no estimate of the window at which a burst overflows a forward buffer this large",
    )?;
    let (cycle, regime) = if loss == 0.0 {
        (lossless, regime(&path, variant, &lossless))
    } else {
        require(
            variant == Variant::Tahoe && path.regime() == Regime::Matched,
            "covers random loss only for Tahoe with a forward buffer of 1 to 3 times the asymmetry",
        )?;
        let cycle = path.lossy_cycle(loss);
        (cycle, lossy_regime(&path, loss, &cycle))
    };
    large_enough(cycle.peak)?;
    sender.unhindered(cycle.peak, system.rate)?;
    require(
        cycle.packets / cycle.sending >= 0.99 * path.ack_rate,
        "needs a window that keeps the way back full, and this one stays too small",
    )?;

    let explanation = regime
        .and_if(
            !sender.counts_acks(),
            "The model grows the window for each ACK, and this flow for each packet, which is \
             faster; set params.count to \"acks\" to match.",
        )
        .and_if(
            system.scenario.tcp.sack,
            "The model has no SACK, which changes when timeouts come; use the classic profile to match.",
        )
        .and_if_few_cycles(system, cycle.sending + cycle.idle);
    let utilization = cycle.throughput() / system.rate;
    let reverse = system
        .senders
        .iter()
        .filter(|other| !is_forward(other.flow));
    let weights = sender.flow.weight + reverse.map(|other| other.flow.weight).sum::<f64>();
    let shares = system.scenario.flows.iter().map(|flow| {
        if is_forward(flow) {
            utilization
        } else {
            flow.weight / weights
        }
    });
    Ok(vec![Prediction {
        shares: shares.collect(),
        ..explanation.predicts("lms00", vec![utilization])
    }])
}

/// The path of a sender that has a slow reverse link to itself.
pub fn path(system: &System, sender: &Sender) -> Fit<Path> {
    require(system.ack_rate < system.rate, NOT_ASYMMETRIC)?;
    whole_path(system, sender)
}

fn whole_path(system: &System, sender: &Sender) -> Fit<Path> {
    let reverse = system.scenario.reverse().ok_or(NOT_ASYMMETRIC)?;
    Ok(Path {
        forward_rate: system.rate,
        ack_rate: system.ack_rate,
        forward_buffer: system.buffer,
        ack_buffer: f64::from(reverse.buffer.packets(system.scenario.header_size())),
        delay: sender.delay,
        timeout: system.timeout(),
        drop_front: match reverse.queue {
            Queue::DropTail => false,
            Queue::DropFront | Queue::RoundRobin { .. } => true,
            Queue::DropRandom { .. } | Queue::Red(_) | Queue::Marking { .. } | Queue::Linux(_) => {
                return Err("covers drop-tail, drop-from-front and round robin for ACKs".into());
            }
        },
    })
}

fn reverse_queue<'a>(system: &'a System) -> Option<&'a Queue> {
    system.scenario.reverse().map(|link| &link.queue)
}

fn lockout(system: &System, reason: String) -> String {
    match reverse_queue(system) {
        Some(Queue::RoundRobin { .. }) => reason,
        _ => format!(
            "{reason}; a shared queue on the way back drops {:.0}% of ACKs, so expect flows to \
             lock each other out, which round robin there would prevent",
            100.0 * (1.0 - system.ack_rate / system.rate)
        ),
    }
}

/// The paper's rules for a reverse link that also carries data.
fn beside_reverse_flows<'a>(system: &'a System) -> Fit<(&'a Sender<'a>, Path)> {
    let (forward, reverse): (Vec<_>, Vec<_>) = system
        .senders
        .iter()
        .partition(|sender| is_forward(sender.flow));
    let &[sender] = forward.as_slice() else {
        return Err(format!("covers one forward flow, not {}", forward.len()));
    };
    let whole = whole_path(system, sender)?;
    let Some(&Queue::RoundRobin { piece }) = reverse_queue(system) else {
        return Err(
            "has no formula for ACKs that share one queue with data; expect one \
                    direction to starve, which round robin on the way back would prevent"
                .into(),
        );
    };

    let scenario = system.scenario;
    let link = scenario.reverse().and_then(|link| link.capacity.fixed());
    let link = link.ok_or(NOT_ASYMMETRIC)?;
    let cut = piece.map_or(1.0, |bytes| {
        (f64::from(bytes) / f64::from(scenario.packet_size)).min(1.0)
    });
    let size_in_acks = cut * system.ack_rate / link.pps(scenario.packet_size);
    let needed = whole.buffer_for_reverse_packet(size_in_acks);
    require(
        size_in_acks <= 1.0 || system.buffer >= needed,
        format!(
            "has no formula for ACK starvation: reverse data blocks ACKs for {} ms at a time, and \
             riding that out needs a forward buffer of {} packets or a smaller piece",
            figure(1e3 * size_in_acks / system.ack_rate),
            figure(needed)
        ),
    )?;
    let others: f64 = reverse.iter().map(|other| other.flow.weight).sum();
    let path = whole.with_reverse_share(sender.flow.weight / (sender.flow.weight + others));
    require(path.asymmetry() > 1.0, NOT_ASYMMETRIC)?;
    Ok((sender, path))
}

fn regime(path: &Path, variant: Variant, cycle: &Cycle) -> Explanation {
    let (k, peak) = (figure(path.asymmetry()), figure(cycle.peak));
    let regime = path.regime();
    let sentence = match regime {
        Regime::BurstLimited => format!(
            "Only one ACK in {k} gets back, and the bursts that they release overflow the forward \
             buffer at a window of about {peak} packets; a buffer of {} would hold them. The \
             model overrates this regime, by a third or more.",
            path.asymmetry().ceil()
        ),
        Regime::AckQueueFull if variant == Variant::Tahoe && !path.drop_front => format!(
            "Only one ACK in {k} gets back, and the retransmission's meets a full ACK queue, so \
             every cycle ends in a timeout; drop-from-front on the way back, or a forward buffer \
             of at most {} packets, would avoid it.",
            (DUPLICATE_ACKS * path.asymmetry()).floor()
        ),
        _ if path.drop_front => format!(
            "Only one ACK in {k} gets back, but always the newest, and the window peaks at {} packets.",
            figure(path.overflow_window_with_drop_front())
        ),
        _ => format!(
            "Only one ACK in {k} gets back, the forward buffer holds the bursts that they release, \
             and the window peaks at {peak} packets."
        ),
    };
    Explanation(sentence)
        .and_if(
            variant == Variant::Reno,
            "The paper's Reno ends each recovery in a burst and a timeout, which Linux may avoid.",
        )
        .and_if(
            path.drop_front && (variant == Variant::Reno || regime == Regime::BurstLimited),
            "Drop-from-front changes this regime in ways that the model leaves out.",
        )
}

fn lossy_regime(path: &Path, loss: f64, cycle: &Cycle) -> Explanation {
    let (k, critical) = (figure(path.asymmetry()), figure(path.critical_loss()));
    Explanation(if loss <= path.critical_loss() {
        format!("Only one ACK in {k} gets back, and random loss does little harm below {critical}.")
    } else {
        format!(
            "Only one ACK in {k} gets back, so the window grows slowly and random loss caps it \
             near {} packets; harm begins at a loss of {critical} (by the paper's rule of thumb, \
             {}). The paper gives only those thresholds, and this extends its cycle formula.",
            figure(cycle.peak),
            figure(path.marked_loss())
        )
    })
}
