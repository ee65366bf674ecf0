//! One Tahoe flow beside streams that never react: Altman and others.

use super::system::{System, large_enough};
use super::{Explanation, Fit, Prediction, figure, require};
use crate::model::Variant;
use crate::model::altman::Path;
use crate::scenario::{Direction, TrafficKind};

pub fn predict(system: &System) -> Fit<Vec<Prediction>> {
    let scenario = system.scenario;
    let cross_rate = cross_rate(system)?;
    let sender = system.only_sender()?;
    require(
        sender.variant() == Ok(Variant::Tahoe),
        format!("covers Tahoe, not {}", sender.name()),
    )?;
    system.symmetric()?;
    system.ack_for_every_packet()?;
    system.fifo()?;
    require(system.lossless(), "covers no random loss")?;
    require(
        cross_rate < system.rate,
        "needs streams that leave some of the link free",
    )?;

    let path = Path {
        rate: system.rate,
        cross_rate,
        buffer: system.buffer,
        delay: system.delay(sender),
        delay_to_queue: 0.0,
    };
    let cycle = path.cycle().ok_or(
        "needs a larger buffer or more spare capacity: a slow start would not reach one packet",
    )?;
    large_enough(cycle.peak)?;
    sender.unhindered(cycle.peak, path.spare_rate())?;
    require(
        cycle.throughput() <= path.spare_rate(),
        "would give the flow more than the streams leave, as it does at windows this small",
    )?;

    let spare = format!("{:.0}%", 100.0 * path.spare_rate() / path.rate);
    let regime = Explanation(if cycle.slow_starts == 1 {
        format!(
            "The streams keep their rate and leave {spare} of the link, where the window peaks at \
             {} packets after one slow start.",
            figure(cycle.peak)
        )
    } else {
        format!(
            "The streams leave {spare} of the link, and slow start overflows this buffer at a \
             window of {} packets, so it runs twice in every cycle; a buffer of {} packets would \
             avoid it.",
            figure(path.overflow_window()),
            path.buffer_for_one_slow_start()
        )
    });
    let mut kinds = scenario.traffic.iter().map(|traffic| &traffic.kind);
    let explanation = regime
        .and_if(
            kinds.any(|kind| matches!(kind, TrafficKind::Poisson(_))),
            "The model takes the streams as smooth; Poisson bursts cause earlier losses.",
        )
        .and_if_few_cycles(system, cycle.time());
    let timer = Explanation(format!(
        "The same, if a timeout of {} s detects the loss that ends each cycle.",
        figure(system.timeout())
    ));
    let prediction = |explanation: Explanation, model, throughput: f64| Prediction {
        rtt_mean_s: Some(cycle.round_trip()),
        ..explanation.predicts(model, vec![throughput.min(path.spare_rate()) / path.rate])
    };
    Ok(vec![
        prediction(explanation, "altman", cycle.throughput()),
        prediction(
            timer,
            "altman-timer",
            cycle.throughput_with_timer(system.timeout()),
        ),
    ])
}

/// `lambda`: all streams together, in packets a second.
fn cross_rate(system: &System) -> Fit<f64> {
    let scenario = system.scenario;
    require(!scenario.traffic.is_empty(), "needs cbr or poisson traffic")?;
    let slack = scenario.duration / 20;
    let rates = scenario.traffic.iter().map(|traffic| {
        let (TrafficKind::Cbr(stream) | TrafficKind::Poisson(stream)) = traffic.kind else {
            return Err(format!(
                "covers cbr and poisson traffic, not {}",
                traffic.kind.name()
            ));
        };
        require(
            traffic.direction == Direction::Forward && stream.packet_size == scenario.packet_size,
            "needs forward streams whose packets are the size of the flow's",
        )?;
        require(
            traffic.start.high <= scenario.warmup + slack
                && traffic
                    .stop
                    .is_none_or(|stop| stop.low + slack >= scenario.end()),
            "needs streams that send throughout the measured time",
        )?;
        Ok(stream.rate.pps(stream.packet_size))
    });
    rates.sum()
}
