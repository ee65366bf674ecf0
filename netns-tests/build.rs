//! Compiles the algorithms for the host, and the loader's fixtures for BPF.

use std::env;
use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;

/// Each algorithm with its parameters, in the order that the tests give them.
const ALGORITHMS: [(&str, &str); 7] = [
    ("tahoe", "&count_acks"),
    ("reno", "&count_acks"),
    ("reno_classic", "&count_acks"),
    ("bic", "&beta,&smax,&smin,&low_window,&fast_convergence"),
    ("aimd", "&alpha,&beta"),
    ("hstcp", "0"),
    ("stcp", "0"),
];
/// Each source of fixtures, with the macros that pick its variants.
const FIXTURES: [(&str, &str); 2] = [
    (
        "tests/loader/fixture.bpf.c",
        "PLAIN LINK SEVERAL UNSAFE INCOMPLETE UNREGISTRABLE",
    ),
    (
        "tests/loader/habits.bpf.c",
        "OLD_ARGUMENTS NEW_ARGUMENTS OLD_EVENTS PINNED TUNABLE SWITCHER THRESHOLD NEEDS_ECN TWINS",
    ),
];

fn main() -> Result<(), Box<dyn Error>> {
    // The registry of tests expands to code that names a system which rustc does not know.
    println!(r#"cargo::rustc-check-cfg=cfg(target_os, values("qnx"))"#);

    for input in ["../bpf", "tests/arithmetic/harness.c"] {
        println!("cargo::rerun-if-changed={input}");
    }
    for (name, parameters) in ALGORITHMS {
        let table = format!("bpf_{}", name.trim_end_matches("_classic"));
        cc::Build::new()
            .file("tests/arithmetic/harness.c")
            .define("SOURCE", &*format!("\"../../../bpf/{name}.bpf.c\""))
            .define("TABLE", &*table)
            .define("ENTRY", &*format!("call_{name}"))
            .define("PARAMETERS", parameters)
            .flag("-fno-strict-aliasing")
            .flag("-fsanitize=undefined")
            .flag("-fsanitize-undefined-trap-on-error")
            .extra_warnings(false)
            .flag("-Wall")
            .warnings_into_errors(true)
            .cargo_metadata(false)
            .try_compile(name)?;
    }
    let out = PathBuf::from(env::var_os("OUT_DIR").ok_or("OUT_DIR is not set")?);
    println!("cargo::rustc-link-search=native={}", out.display());
    for (source, variants) in FIXTURES {
        println!("cargo::rerun-if-changed={source}");
        for variant in variants.split(' ') {
            compile_fixture(source, variant, &out)?;
        }
    }
    Ok(())
}

fn compile_fixture(source: &str, variant: &str, out: &Path) -> Result<(), Box<dyn Error>> {
    let status = Command::new(env::var_os("CLANG").unwrap_or_else(|| "clang".into()))
        .args([
            "-O2", "-g", "-Wall", "-Werror", "-target", "bpf", "-c", source,
        ])
        .args(["-D", variant, "-o"])
        .arg(out.join(variant.to_lowercase()).with_extension("o"))
        .status()?;
    if !status.success() {
        return Err(format!("clang failed on {source} with {variant}").into());
    }
    Ok(())
}
