//! A flow that `max_window` holds below any loss.

use super::system::System;
use super::{Explanation, Fit, Prediction, asymmetric, figure, require};

pub fn predict(system: &System) -> Fit<Vec<Prediction>> {
    let sender = system.only_sender()?;
    let window = sender.flow.max_window.ok_or("needs a max_window")?;
    let window = f64::from(window);
    system.without_traffic()?;
    system.fifo()?;
    require(system.lossless(), "covers no random loss")?;
    sender.unhindered(window, system.rate)?;

    let empty = system.round_trip(sender);
    let (throughput, overflow) = match asymmetric::path(system, sender) {
        // Once the ACK queue is full, packets leave in bursts.
        Ok(path) if window > system.ack_rate * empty => {
            require(
                system.buffer >= path.asymmetry() && !path.drop_front,
                "needs a drop-tail ACK queue, and a forward buffer that holds a burst",
            )?;
            let throughput = path.fixed_window_throughput(window).max(system.ack_rate);
            (throughput, path.overflow_window())
        }
        _ => (
            (window / empty).min(system.rate),
            system.rate * empty + system.buffer,
        ),
    };
    require(
        window <= overflow,
        format!(
            "needs a max_window that the path can hold, which is {} packets",
            figure(overflow)
        ),
    )?;

    let explanation = Explanation(format!(
        "The window stays at its limit of {window} packets and nothing is lost; the path could \
         hold {}.",
        figure(overflow)
    ));
    Ok(vec![Prediction {
        rtt_mean_s: Some(window / throughput),
        ..explanation.predicts("fixed-window", vec![throughput / system.rate])
    }])
}
