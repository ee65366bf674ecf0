//! Figures rounded for reading. Stored results keep every digit.

/// What stands in for a figure that was not measured.
pub const ABSENT: &str = "-";

/// `value` to about `digits` significant digits; whole digits are never dropped.
pub fn significant(value: f64, digits: i32) -> String {
    if !value.is_finite() {
        return ABSENT.into();
    }
    if value == 0.0 {
        return "0".into();
    }
    let exponent = value.abs().log10().floor() as i32;
    if !(-4..12).contains(&exponent) {
        let decimals = (digits - 1).max(0) as usize;
        return format!("{value:.decimals$e}");
    }
    let decimals = (digits - 1 - exponent).max(0) as usize;
    format!("{value:.decimals$}")
}

/// Like [`significant`], without zeros after the last digit that counts.
pub fn short(value: f64, digits: i32) -> String {
    let text = significant(value, digits);
    let (mantissa, exponent) = text.split_at(text.find('e').unwrap_or(text.len()));
    if !mantissa.contains('.') {
        return text;
    }
    mantissa
        .trim_end_matches('0')
        .trim_end_matches('.')
        .to_owned()
        + exponent
}

/// The SI prefix that leaves `value` between 1 and 1000, with its size.
pub fn prefix(value: f64) -> (f64, &'static str) {
    [(1e9, "G"), (1e6, "M"), (1e3, "k")]
        .into_iter()
        .find(|&(size, _)| value.abs() >= size)
        .unwrap_or((1.0, ""))
}

pub fn bit_rate(bps: f64) -> String {
    let (size, prefix) = prefix(bps);
    format!("{} {prefix}bit/s", significant(bps / size, 3))
}

pub fn bytes(count: u64) -> String {
    let (size, prefix) = prefix(count as f64);
    format!("{} {prefix}B", short(count as f64 / size, 3))
}

pub fn seconds(time_s: f64) -> String {
    // What would round up to 1000 takes the next unit.
    let fits = |&(size, _): &(f64, &str)| time_s == 0.0 || time_s.abs() >= 0.9995 * size;
    let (size, unit) = [(1.0, "s"), (1e-3, "ms"), (1e-6, "us")]
        .into_iter()
        .find(fits)
        .unwrap_or((1e-9, "ns"));
    format!("{} {unit}", short(time_s / size, 3))
}

/// A count with its noun, such as `1 run` or `2 runs`.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounds_for_reading() {
        assert_eq!(significant(0.99449, 3), "0.994");
        assert_eq!(significant(123_456.7, 3), "123457");
        assert_eq!(significant(f64::NAN, 3), ABSENT);
        assert_eq!(short(1200.0, 6), "1200");
        assert_eq!(short(0.000_01, 3), "1e-5");
        assert_eq!(short(0.1 + 0.2, 6), "0.3");
        assert_eq!(bit_rate(19_300_000.0), "19.3 Mbit/s");
        assert_eq!(seconds(0.04), "40 ms");
        assert_eq!(seconds(3000.0), "3000 s");
        assert_eq!(seconds(0.9999), "1 s");
        assert_eq!(seconds(1e-9), "1 ns");
    }
}
