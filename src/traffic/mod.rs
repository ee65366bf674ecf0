//! What the hosts send.
