//! Known answers for the algorithms that came after the papers. Windows and queues are in packets.

/// CUBIC's mean window with one loss in `1 / loss` packets and no fast
/// convergence (RFC 9438, section 5). It is never slower than Reno.
pub fn cubic_window(loss: f64, round_trip: f64) -> f64 {
    (1.054 * (round_trip / loss).powf(0.75)).max(1.2 / loss.sqrt())
}

/// One BBR flow's share beside any number of loss-based ones (Ware and others, 2019).
/// Its cap on what is in flight sets the share, less the time that it spends probing the round trip.
pub fn bbr_share(rate: f64, round_trip: f64, buffer: f64) -> f64 {
    const PROBE_WINDOW: f64 = 4.0;
    const PROBE_TIME: f64 = 0.2;
    const PROBE_INTERVAL: f64 = 10.0;
    let others = (0.5 - rate * round_trip / (2.0 * buffer) - PROBE_WINDOW / buffer).max(0.0);
    let probing = (buffer / rate + PROBE_TIME + round_trip) / PROBE_INTERVAL;
    (1.0 - others) * (1.0 - probing).max(0.0)
}

/// The peak of the queue and the height of its sawtooth, for synchronized DCTCP
/// flows that are marked above `threshold` (Alizadeh and others, 2010).
pub fn dctcp_queue(flows: f64, bdp: f64, threshold: f64) -> (f64, f64) {
    let swing = (2.0 * flows * (bdp + threshold)).sqrt() / 2.0;
    (threshold + flows, swing)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cubic_gives_the_rfcs_windows_at_100_ms() {
        let windows = [1e-3, 1e-4, 1e-5].map(|loss| cubic_window(loss, 0.1).round());
        assert_eq!(windows, [38.0, 187.0, 1054.0]);
    }

    #[test]
    fn bbr_keeps_two_fifths_of_a_deep_buffers_link() {
        let rate = 10e6 / 12_000.0;
        assert!((bbr_share(rate, 0.04, 32.0 * rate * 0.04) - 0.44).abs() < 0.005);
    }

    #[test]
    fn dctcps_queue_by_hand() {
        assert_eq!(dctcp_queue(2.0, 44.0, 20.0), (22.0, 8.0));
    }
}
