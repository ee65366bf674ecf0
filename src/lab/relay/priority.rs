//! Lets the relay wake on time, however busy the machine is.

/// An ordinary process may wait a tick of the scheduler for its turn, and that
/// would be added to the round trip. A real-time one does not, but could starve
/// the machine, so the relay is one only while it keeps up.
#[derive(Default)]
pub struct Priority {
    is_real_time: bool,
}

impl Priority {
    /// A refusal is no error: lateness is measured, whatever its cause.
    #[allow(unsafe_code, reason = "nix does not wrap sched_setscheduler")]
    pub fn set_real_time(&mut self, wanted: bool) {
        if std::mem::replace(&mut self.is_real_time, wanted) == wanted {
            return;
        }
        let policy = if wanted {
            libc::SCHED_RR
        } else {
            libc::SCHED_OTHER
        };
        let lowest = libc::sched_param {
            sched_priority: wanted.into(),
        };
        // SAFETY: the kernel only reads `lowest`, which outlives the call.
        unsafe { libc::sched_setscheduler(0, policy, &raw const lowest) };
    }
}
