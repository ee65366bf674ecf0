//! Tahoe and Reno alone on a symmetric path: Lakshman and Madhow's Models A to D.

use super::system::{Sender, System, large_enough};
use super::{Explanation, Fit, Prediction, figure, require};
use crate::model::Variant;
use crate::model::lm97::{Path, SharedPath};

/// From this `q * P^2` on, the window all but never reaches the buffer.
const SEVERE_LOSS: f64 = 10.0;
/// The chain ignores the round trip that Reno's recovery takes. From this loss on,
/// that error outweighs Model B's.
const SLOW_RECOVERY_LOSS: f64 = 0.0025;
/// From this loss on, windows are so small that timeouts count.
pub const TIMEOUT_LOSS: f64 = 0.02;
pub const TIMEOUTS: &str = "At this loss timeouts are common, and the model has none.";

pub fn predict(system: &System) -> Fit<Vec<Prediction>> {
    let variant = system.senders[0].variant()?;
    for sender in &system.senders {
        require(
            sender.variant()? == variant,
            "covers Tahoe or Reno, not a mix of them",
        )?;
    }
    system.without_traffic()?;
    system.symmetric()?;
    system.ack_for_every_packet()?;
    system.fifo()?;
    match system.senders.as_slice() {
        [sender] => alone(system, sender, variant),
        _ => together(system, variant),
    }
}

fn alone(system: &System, sender: &Sender, variant: Variant) -> Fit<Vec<Prediction>> {
    let loss = system.independent_loss()?;
    let mut path = Path {
        rate: system.rate,
        delay: system.delay(sender),
        buffer: system.buffer,
    };
    large_enough(path.pipe())?;
    system.room_for_a_pair()?;
    let oversized = path.buffer > path.bdp();
    require(
        !oversized || loss * path.bdp().powi(2) >= SEVERE_LOSS,
        format!(
            "needs a buffer of at most the bandwidth-delay product, {} packets, and this one \
             holds {}",
            figure(path.bdp()),
            path.buffer
        ),
    )?;
    path.buffer = path.buffer.min(path.bdp());
    let threshold = path.typical_threshold(loss);
    sender.unhindered(path.pipe().min(4.0 * threshold), path.rate)?;

    let cycle = path.cycle(variant, threshold);
    let lossless = path.model_a(variant);
    let caveats = |explanation: Explanation, cycle_s: f64| {
        explanation
            .and_if(
                cycle.overflows && sender.access_rate < 2.0 * path.rate,
                "The access link softens slow start's bursts, which the model ignores.",
            )
            .and_if(
                cycle.overflows && !system.scenario.tcp.sack,
                "Without SACK the overflow may also cost a timeout, which the model leaves out.",
            )
            .and_if_few_cycles(system, cycle_s)
    };
    if loss == 0.0 {
        let explanation = caveats(lossless_regime(&path, variant), cycle.time());
        return Ok(vec![explanation.predicts("lm97-a", vec![lossless])]);
    }

    let (typical, chain) = (path.model_b(variant, loss), path.model_c(variant, loss));
    let regime = if loss < path.critical_loss() {
        lossless_regime(&path, variant).and(format!(
            "Random loss matters little below {}.",
            figure(path.critical_loss())
        ))
    } else {
        Explanation(format!(
            "Random loss, not the buffer, caps the window: it peaks near {} packets, and {} would \
             fill the link.",
            figure(2.0 * threshold),
            figure(path.bdp())
        ))
    };
    let explanation = caveats(regime, cycle.time().min(1.0 / (loss * chain * path.rate))).and_if(
        oversized,
        "The buffer beyond one bandwidth-delay product is taken to stay unused.",
    );
    let mut models = [
        (
            "lm97-c",
            chain,
            "The Markov chain, in which each cycle starts where the last one ended.",
        ),
        (
            "lm97-b",
            typical.min(1.0),
            "The paper's shortcut, in which every cycle starts from one typical window.",
        ),
    ];
    if variant == Variant::Reno && loss >= SLOW_RECOVERY_LOSS {
        models.reverse();
    }
    let [(best, best_share, _), (other, other_share, method)] = models;
    let predicts = |explanation: Explanation, model, share| {
        explanation
            .and_if(loss >= TIMEOUT_LOSS, TIMEOUTS)
            .predicts(model, vec![share])
    };
    Ok(vec![
        predicts(explanation, best, best_share),
        predicts(Explanation(method.into()), other, other_share),
    ])
}

fn lossless_regime(path: &Path, variant: Variant) -> Explanation {
    let (peak, half) = (figure(path.pipe()), figure(path.pipe() / 2.0));
    Explanation(match variant {
        Variant::Reno if path.pipe() / 2.0 + 1.0 >= path.bdp() => format!(
            "The window halves from {peak} to {half} packets, which still keeps the link full."
        ),
        Variant::Reno => format!(
            "The window halves from {peak} to {half} packets, which leaves the link partly idle; \
             a buffer of {} packets would keep it full.",
            figure(path.bdp())
        ),
        Variant::Tahoe if path.lossless_cycle(variant).overflows => format!(
            "Slow start overflows this buffer at a window of {} packets, short of the threshold \
             of {half}, and has to run twice in every cycle; a buffer of {} packets would avoid it.",
            figure(path.overflow_window()),
            path.buffer_for_one_slow_start()
        ),
        Variant::Tahoe => format!(
            "One slow start reaches {half} packets without a loss, and the window then grows \
             until the buffer overflows at {peak}."
        ),
    })
}

fn together(system: &System, variant: Variant) -> Fit<Vec<Prediction>> {
    require(
        system.lossless(),
        "covers no random loss with several flows",
    )?;
    let path = SharedPath {
        rate: system.rate,
        buffer: system.buffer,
        delays: system
            .senders
            .iter()
            .map(|sender| system.delay(sender))
            .collect(),
    };
    system.room_for_a_pair()?;
    let once = path.model_d(variant, 1);
    for (sender, window) in system.senders.iter().zip(&once.windows) {
        large_enough(2.0 * window)?;
        sender.unhindered(2.0 * window, system.rate)?;
    }

    let queue = if once.standing_delay > 0.0 {
        "the queue never empties"
    } else {
        "the queue empties in every cycle"
    };
    let explanation = Explanation(format!(
        "All flows halve their windows together, so shorter round trips get more, and {queue}."
    ))
    .and_if(
        system.senders.len() > 2,
        "Where some flows escape a loss, the link will be fuller than this.",
    )
    .and_if_few_cycles(system, once.filling + once.queueing);
    let mut predictions = vec![explanation.predicts("lm97-d", once.shares)];
    if variant == Variant::Reno {
        let twice = Explanation(
            "The paper's Reno loses two packets in each episode and halves for both; Linux halves once."
                .into(),
        );
        predictions.push(twice.predicts("lm97-d2", path.model_d(variant, 2).shares));
    }
    Ok(predictions)
}
