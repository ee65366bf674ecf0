//! A flow's `sockopts`.

use anyhow::Result;
use toml::Value;

use crate::scenario::reader::Field;
use crate::scenario::units::{Parsed, complain};
use crate::scenario::write::Entries;
use crate::scenario::{SocketOption, limits};

const LEVELS: [(&str, i32); 4] = [
    ("tcp", libc::IPPROTO_TCP),
    ("socket", libc::SOL_SOCKET),
    ("ip", libc::IPPROTO_IP),
    ("ipv6", libc::IPPROTO_IPV6),
];
const HEX: &str = "hex:";

pub fn read(field: Field<'_>) -> Result<Vec<SocketOption>> {
    const CURE: &str = "write it like sockopts = [{ level = \"tcp\", name = 1, value = 1 }]";
    let number = |field: Field<'_>| field.whole(0..=i32::MAX as u32).map(u32::cast_signed);
    let option = |item: Field<'_>| {
        let table = item.described("sockopt")?;
        let level = table.require("level", CURE)?;
        Ok(SocketOption {
            level: number(level).or_else(|_| level.choice(&LEVELS))?,
            name: number(table.require("name", CURE)?)?,
            value: table.require("value", CURE)?.parse(value)?,
        })
    };
    field.items().into_iter().map(option).collect()
}

/// Bytes in hex, a C `int`, or else the text itself.
fn value(text: &str) -> Parsed<Vec<u8>> {
    let int = match text {
        "true" | "false" => Some(i32::from(text == "true")),
        _ => (text.parse().ok()).or_else(|| text.parse().ok().map(u32::cast_signed)),
    };
    let is_number = text.starts_with("0x") || text.parse().is_ok_and(f64::is_finite);
    let bytes = match (text.split_at_checked(HEX.len()), int) {
        (Some((prefix, digits)), _) if prefix.eq_ignore_ascii_case(HEX) => hex(digits)?,
        (_, Some(int)) => int.to_ne_bytes().into(),
        _ if is_number => {
            return complain(
                format!("`{text}` is not an integer of 32 bits"),
                "write an integer without quotes, or give the bytes as in \"hex:0100000000000000\"",
            );
        }
        _ => text.into(),
    };
    if bytes.len() > limits::SOCKET_OPTION_BYTES {
        let limit = limits::SOCKET_OPTION_BYTES;
        return complain(
            format!("that is past the limit of {limit} bytes"),
            "give a shorter value",
        );
    }
    Ok(bytes)
}

fn hex(text: &str) -> Parsed<Vec<u8>> {
    let mut bytes = Vec::new();
    for group in text.split_whitespace() {
        let digits: Option<Vec<u32>> = group.chars().map(|c| c.to_digit(16)).collect();
        match digits.as_deref().map(<[u32]>::as_chunks) {
            Some((pairs, [])) => {
                bytes.extend(pairs.iter().map(|[high, low]| (high << 4 | low) as u8))
            }
            _ => {
                return complain(
                    format!("`{group}` is not made of bytes in hex"),
                    "write two digits for each byte, in the order of memory, as in \"hex:40420f00\"",
                );
            }
        }
    }
    Ok(bytes)
}

pub fn written(option: &SocketOption) -> Entries {
    let named = LEVELS.iter().find(|(_, level)| *level == option.level);
    let level = named.map_or(option.level.into(), |&(name, _)| Value::from(name));
    let digits = option.value.iter().map(|byte| format!("{byte:02x}"));
    Entries::default()
        .with("level", level)
        .with("name", option.name)
        .with("value", HEX.to_owned() + &digits.collect::<String>())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_is_an_int_a_string_or_bytes() {
        for (text, bytes) in [
            ("7", &7_i32.to_ne_bytes()[..]),
            ("true", &1_i32.to_ne_bytes()),
            ("-1", &[255; 4]),
            ("4294967295", &[255; 4]),
            ("cubic", b"cubic"),
            ("hex:00Ff 10", &[0, 255, 16]),
            ("HEX:", &[]),
        ] {
            assert_eq!(value(text).as_deref(), Ok(bytes), "{text}");
        }
        let long = "x".repeat(limits::SOCKET_OPTION_BYTES + 1);
        for text in [
            "4294967296",
            "1.5",
            "0x10",
            "hex:1 2",
            "hex:é0",
            "hex:+1",
            &long,
        ] {
            assert!(value(text).is_err(), "{text}");
        }
    }
}
