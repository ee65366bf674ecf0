//! Altman, Bolot, Elouadghiri, Erramdani, Nain, Brown and Collange,
//! "Performance Modeling of TCP/IP in a Wide-Area Network": one Tahoe flow
//! beside a stream that never reacts.
//!
//! These are Theorem 3.1 and section 4 with their misprints mended. Neither they
//! nor the literal formulas give the paper's own "analytic" columns. Units are
//! packets and seconds.

#[cfg(test)]
mod tests;

#[derive(Clone, Copy, Debug)]
pub struct Path {
    /// `mu`.
    pub rate: f64,
    /// `lambda`: the rate of the stream that never reacts.
    pub cross_rate: f64,
    /// `B`: without the packet in service.
    pub buffer: f64,
    /// `tau = 2 * (tau1 + tau2)`: propagation, there and back.
    pub delay: f64,
    /// `tau1`: from the source to the queue.
    pub delay_to_queue: f64,
}

#[derive(Clone, Copy, Debug)]
struct Phase {
    time: f64,
    packets: f64,
    round_trip: f64,
}

/// From one loss in congestion avoidance to the next.
#[derive(Clone, Debug)]
pub struct Cycle {
    pub slow_starts: u32,
    /// `W_max`.
    pub peak: f64,
    phases: Vec<Phase>,
}

impl Cycle {
    pub fn time(&self) -> f64 {
        self.phases.iter().map(|phase| phase.time).sum()
    }

    fn packets(&self) -> f64 {
        self.phases.iter().map(|phase| phase.packets).sum()
    }

    pub fn throughput(&self) -> f64 {
        self.packets() / self.time()
    }

    /// The throughput if a timer, not duplicate ACKs, detects the loss (25).
    pub fn throughput_with_timer(&self, timeout: f64) -> f64 {
        (self.packets() + self.peak) / (self.time() + timeout)
    }

    /// The mean over packets.
    pub fn round_trip(&self) -> f64 {
        let weighted = |phase: &Phase| phase.packets * phase.round_trip;
        self.phases.iter().map(weighted).sum::<f64>() / self.packets()
    }
}

impl Path {
    /// `T`: the round trip with an empty queue.
    fn round_trip(&self) -> f64 {
        self.delay + 1.0 / self.rate
    }

    /// `m`: the capacity left for TCP.
    pub fn spare_rate(&self) -> f64 {
        self.rate - self.cross_rate
    }

    /// `Wq`: the window at which a queue forms.
    fn queueing_window(&self) -> f64 {
        self.round_trip() * self.spare_rate()
    }

    /// `W_max`: the window when a loss in congestion avoidance is noticed.
    fn peak_window(&self) -> f64 {
        (self.delay + self.buffer / self.rate) * self.spare_rate() + 3.0
    }

    /// `W_b`: the window at which slow start overflows the buffer.
    pub fn overflow_window(&self) -> f64 {
        (2.0 - self.cross_rate / self.rate) * self.buffer
    }

    /// The least whole buffer that slow start does not overflow.
    pub fn buffer_for_one_slow_start(&self) -> f64 {
        let bufferless_peak = self.delay * self.spare_rate() + 3.0;
        (bufferless_peak / (3.0 - self.cross_rate / self.rate)).floor() + 1.0
    }

    /// The cycle, unless the windows are too small for a fluid model.
    pub fn cycle(&self) -> Option<Cycle> {
        let overflow = self.overflow_window();
        if overflow > self.peak_window() / 2.0 {
            self.cycle_with_one_slow_start()
        } else {
            self.cycle_through(&[overflow, overflow / 2.0])
        }
    }

    /// The cycle as Figures 4 and 5 seem to take it, whatever the buffer.
    pub fn cycle_with_one_slow_start(&self) -> Option<Cycle> {
        self.cycle_through(&[self.peak_window() / 2.0])
    }

    /// Slow starts up to each of `targets`, then avoidance from the last.
    fn cycle_through(&self, targets: &[f64]) -> Option<Cycle> {
        let &last = targets.last()?;
        if self.queueing_window() < 1.0 || last < 1.0 {
            return None;
        }
        let slow_starts = targets.iter().flat_map(|&target| self.slow_start(target));
        let phases = slow_starts.chain(self.avoidance(last));
        Some(Cycle {
            slow_starts: targets.len() as u32,
            peak: self.peak_window(),
            phases: phases.filter(|phase| phase.packets > 0.0).collect(),
        })
    }

    /// The part without a queue, then the part with one. Either may be empty.
    fn slow_start(&self, target: f64) -> [Phase; 2] {
        let (round_trip, knee) = (self.round_trip(), self.queueing_window().min(target));
        let burst_rate = 2.0 * self.rate - self.cross_rate;
        [
            Phase {
                time: round_trip * knee.ln(),
                packets: knee - 1.0,
                round_trip,
            },
            Phase {
                time: 2.0 * (target - knee) / burst_rate,
                packets: target - knee,
                round_trip: (target + knee - 2.0) / burst_rate + 1.0 / self.rate
                    - self.delay_to_queue,
            },
        ]
    }

    fn avoidance(&self, start: f64) -> [Phase; 2] {
        let (round_trip, knee) = (self.round_trip(), self.queueing_window().max(start));
        let peak = self.peak_window();
        let queued = (peak.powi(2) - knee.powi(2)) / 2.0;
        let mean_window = 2.0 / 3.0 * (peak.powi(2) + peak * knee + knee.powi(2)) / (peak + knee);
        [
            Phase {
                time: round_trip * (knee - start),
                packets: (knee.powi(2) - start.powi(2)) / 2.0,
                round_trip,
            },
            Phase {
                time: queued / self.spare_rate(),
                packets: queued,
                round_trip: (mean_window - self.cross_rate / self.rate) / self.spare_rate(),
            },
        ]
    }
}
