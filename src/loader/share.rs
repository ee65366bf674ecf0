//! The part of a cgroup's new connections that gets an algorithm.

use std::fmt;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::base::error::bad_input;
use crate::base::number::short;
use crate::base::text::printable;
use crate::scenario::units;

/// A fraction from 0 to 1.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Share(f64);

impl Share {
    pub const ALL: Self = Self(1.0);

    pub fn parse(text: &str) -> Result<Self> {
        let text = printable(text.trim());
        match (units::fraction(&text), units::number(&text)) {
            // Whoever writes 1 may mean 1%, and must not get every connection.
            (_, Ok(number @ 1.0..=100.0)) => Err(bad_input(
                format!("the share `{text}` has no unit"),
                format!("write it as a percentage, such as {number}%"),
            )),
            (Ok(fraction), _) => Ok(Self(fraction)),
            _ => Err(bad_input(
                format!("`{text}` cannot be a share"),
                "write a percentage from 0% to 100%, such as 5%",
            )),
        }
    }

    /// How many of 2^32 connections, as `bpf/select.bpf.c` takes it.
    pub(super) fn threshold(self) -> u64 {
        (self.0 * 2_f64.powi(32)).ceil() as u64
    }
}

impl fmt::Display for Share {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}%", short(100.0 * self.0, 9))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_ends_of_the_range_mean_none_and_all() {
        let threshold = |text| Share::parse(text).unwrap().threshold();
        assert_eq!(
            ["0%", "100%", " 50 %", "0.25"].map(threshold),
            [0, 1 << 32, 1 << 31, 1 << 30]
        );
    }

    #[test]
    fn a_refusal_has_the_cure() {
        let refusal = |text| Share::parse(text).unwrap_err().to_string();
        for text in ["-5%", "100.1%", "500", "", "nan", "5,5%", "half"] {
            assert!(refusal(text).contains("from 0% to 100%"), "{text}");
        }
        assert!(refusal("1").ends_with("such as 1%"));
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            ..ProptestConfig::default()
        })]

        #[test]
        fn any_text_is_refused_or_within_the_range(text in "[-+0-9.e% ]{0,6}|\\PC{0,6}") {
            prop_assert!(Share::parse(&text).map_or(true, |share| share.threshold() <= 1 << 32));
        }

        #[test]
        fn it_is_shown_as_it_was_written(thousandths in 0..=100_000_u32) {
            let text = format!("{}%", f64::from(thousandths) / 1000.0);
            prop_assert_eq!(Share::parse(&text).unwrap().to_string(), text);
        }
    }
}
