//! The algorithms that are built into the binary.

use super::params::{Kind, Parameter, Params, Settings};

#[derive(Debug)]
pub struct Builtin {
    pub name: &'static str,
    pub(super) object: Compiled,
    pub(super) parameters: &'static [Parameter],
    pub(super) variant: Option<Variant>,
}

/// Another object for one value of a parameter. The kernel acts on which
/// callbacks exist, and no constant in a program can change that.
#[derive(Debug)]
pub(super) struct Variant {
    parameter: &'static str,
    value: &'static str,
    object: Compiled,
}

impl Builtin {
    pub(super) fn object_for(&self, params: &Params) -> &'static [u8] {
        self.compiled_for(params).stripped
    }

    fn compiled_for(&self, params: &Params) -> Compiled {
        let chosen = |variant: &&Variant| {
            let value = params.get(variant.parameter);
            value.is_some_and(|value| value == variant.value)
        };
        let variant = self.variant.as_ref().filter(chosen);
        variant.map_or(self.object, |variant| variant.object)
    }
}

/// The compiled form of `bpf/NAME.bpf.c`.
macro_rules! embedded {
    ($name:literal) => {
        include_bytes!(concat!(env!("OUT_DIR"), "/", $name, ".bpf.o"))
    };
}
pub(super) use embedded;

#[derive(Clone, Copy, Debug)]
pub(super) struct Compiled {
    pub stripped: &'static [u8],
    with_debug_info: &'static [u8],
}

macro_rules! compiled {
    ($name:literal) => {
        Compiled {
            stripped: embedded!($name),
            with_debug_info: include_bytes!(concat!(env!("OUT_DIR"), "/", $name, ".bpf.debug")),
        }
    };
}

/// The object of one of ours as the compiler wrote it.
pub fn with_debug_info(name: &str, settings: &Settings) -> Option<&'static [u8]> {
    let builtin = find(name)?;
    let params = Params::resolve(builtin, settings).ok()?;
    Some(builtin.compiled_for(&params).with_debug_info)
}

const fn parameter(name: &'static str, default: &'static str, kind: Kind) -> Parameter {
    Parameter {
        name,
        variable: Some(name),
        default,
        kind,
    }
}

const fn real(name: &'static str, default: &'static str, min: f64, max: f64) -> Parameter {
    parameter(name, default, Kind::Real { min, max })
}

const fn count(default: &'static str) -> Parameter {
    Parameter {
        variable: Some("count_acks"),
        ..parameter("count", default, Kind::Word(&["packets", "acks"]))
    }
}

const BETA: Parameter = real("beta", "0.125", 0.001, 0.999);
const RECOVERY: Parameter = Parameter {
    variable: None,
    ..parameter("recovery", "linux", Kind::Word(&["linux", "classic"]))
};

pub const BUILTINS: &[Builtin] = &[
    Builtin {
        name: "bpf_tahoe",
        object: compiled!("tahoe"),
        parameters: &[count("acks")],
        variant: None,
    },
    Builtin {
        name: "bpf_reno",
        object: compiled!("reno"),
        parameters: &[count("packets"), RECOVERY],
        variant: Some(Variant {
            parameter: RECOVERY.name,
            value: "classic",
            object: compiled!("reno_classic"),
        }),
    },
    Builtin {
        name: "bpf_bic",
        object: compiled!("bic"),
        parameters: &[
            BETA,
            real("smax", "32", 1.0, 10_000.0),
            real("smin", "0.01", 0.0001, 10_000.0),
            parameter("low_window", "14", Kind::Whole { max: 1_000_000 }),
            parameter("fast_convergence", "true", Kind::Flag),
        ],
        variant: None,
    },
    Builtin {
        name: "bpf_aimd",
        object: compiled!("aimd"),
        parameters: &[real("alpha", "32", 0.01, 10_000.0), BETA],
        variant: None,
    },
    Builtin {
        name: "bpf_hstcp",
        object: compiled!("hstcp"),
        parameters: &[],
        variant: None,
    },
    Builtin {
        name: "bpf_stcp",
        object: compiled!("stcp"),
        parameters: &[],
        variant: None,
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
