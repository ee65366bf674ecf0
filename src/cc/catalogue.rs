//! The algorithms that are built into the binary.

use super::params::{Kind, Parameter};

#[derive(Debug)]
pub struct Builtin {
    pub name: &'static str,
    pub(super) object: &'static [u8],
    pub(super) parameters: &'static [Parameter],
}

/// The compiled form of `bpf/NAME.bpf.c`.
macro_rules! embedded {
    ($name:literal) => {
        include_bytes!(concat!(env!("OUT_DIR"), "/", $name, ".bpf.o"))
    };
}
pub(super) use embedded;

const fn parameter(name: &'static str, default: &'static str, kind: Kind) -> Parameter {
    Parameter {
        name,
        variable: name,
        default,
        kind,
    }
}

const fn real(name: &'static str, default: &'static str, min: f64, max: f64) -> Parameter {
    parameter(name, default, Kind::Real { min, max })
}

const fn count(default: &'static str) -> Parameter {
    Parameter {
        variable: "count_acks",
        ..parameter("count", default, Kind::Word(&["packets", "acks"]))
    }
}

const BETA: Parameter = real("beta", "0.125", 0.001, 0.999);

pub const BUILTINS: &[Builtin] = &[
    Builtin {
        name: "bpf_tahoe",
        object: embedded!("tahoe"),
        parameters: &[count("acks")],
    },
    Builtin {
        name: "bpf_reno",
        object: embedded!("reno"),
        parameters: &[count("packets")],
    },
    Builtin {
        name: "bpf_bic",
        object: embedded!("bic"),
        parameters: &[
            BETA,
            real("smax", "32", 1.0, 10_000.0),
            real("smin", "0.01", 0.0001, 10_000.0),
            parameter("low_window", "14", Kind::Whole { max: 1_000_000 }),
            parameter("fast_convergence", "true", Kind::Flag),
        ],
    },
    Builtin {
        name: "bpf_aimd",
        object: embedded!("aimd"),
        parameters: &[real("alpha", "32", 0.01, 10_000.0), BETA],
    },
    Builtin {
        name: "bpf_hstcp",
        object: embedded!("hstcp"),
        parameters: &[],
    },
    Builtin {
        name: "bpf_stcp",
        object: embedded!("stcp"),
        parameters: &[],
    },
];

pub fn find(name: &str) -> Option<&'static Builtin> {
    BUILTINS.iter().find(|builtin| builtin.name == name)
}

/// Also takes a name without its prefix, in any case, as `load` does.
pub fn find_loosely(name: &str) -> Option<&'static Builtin> {
    let name = name.to_ascii_lowercase();
    find(&name).or_else(|| find(&format!("bpf_{name}")))
}
