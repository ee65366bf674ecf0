//! Compiles each `bpf/NAME.bpf.c` to `NAME.bpf.o`, for the binary to embed, and
//! gives it the constants of the virtual kernel's interface.

use std::error::Error;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use libbpf_cargo::SkeletonBuilder;

/// Without the build's folder in them, equal sources give equal objects.
const FLAGS: [&str; 4] = ["-Wall", "-Werror", "-mcpu=v3", "-fdebug-compilation-dir=."];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=bpf");
    // `include_dir!` does not notice a new file by itself.
    println!("cargo::rerun-if-changed=scenarios");
    println!("cargo::rerun-if-changed=kernel");
    println!("cargo::rerun-if-env-changed=CLANG");
    let out = PathBuf::from(env::var_os("OUT_DIR").ok_or("OUT_DIR is not set")?);
    fs::create_dir_all(out.join("include/bpf"))?;
    for (name, content) in libbpf_sys::API_HEADERS {
        fs::write(out.join("include/bpf").join(name), content)?;
    }
    for entry in fs::read_dir("bpf")? {
        let source = entry?.path();
        if source.to_string_lossy().ends_with(".bpf.c") {
            let object = out.join(source.strip_prefix("bpf")?).with_extension("o");
            compile(&source, &object);
            compile_with_debug_info(&source, &object.with_extension("debug"), &out);
        }
    }
    Ok(fs::write(out.join("rig_layout.rs"), rig_layout()?)?)
}

fn clang() -> OsString {
    env::var_os("CLANG").unwrap_or_else(|| "clang".into())
}

/// The compiler works the values out, and writes them into the assembly. Nothing is run.
fn rig_layout() -> Result<String, Box<dyn Error>> {
    let compiled = Command::new(clang())
        .args(["--target=x86_64-linux-gnu", "-Wall", "-Werror", "-S", "-o-"])
        .arg("kernel/cwndlab/layout.c")
        .output()?;
    if !compiled.status.success() {
        return Err(String::from_utf8_lossy(&compiled.stderr).into());
    }
    let assembly = String::from_utf8(compiled.stdout)?;
    let constants = assembly.lines().filter_map(|line| {
        let (name, value) = line
            .split_once("\"->")?
            .1
            .strip_suffix('"')?
            .split_once(' ')?;
        Some(format!("pub const {name}: usize = {value};\n"))
    });
    Ok(constants.collect())
}

fn compile(source: &Path, object: &Path) {
    let built = SkeletonBuilder::new()
        .source(source)
        .obj(object)
        .clang(clang())
        .clang_args(FLAGS)
        .build();
    if let Err(error) = built {
        for line in format!("{error:#}").lines() {
            println!("cargo::error={line}");
        }
        println!(
            "cargo::error=the BPF programs need clang 14 or later: `apt install clang`, or set CLANG"
        );
    }
}

/// libbpf's linker strips the DWARF that `--inspect` reads. If this fails, [`compile`] has said why.
fn compile_with_debug_info(source: &Path, object: &Path, out: &Path) {
    let mut clang = Command::new(clang());
    clang
        .args(FLAGS)
        .args(["-g", "-O2", "--target=bpf", "-D__TARGET_ARCH_x86"]);
    clang.arg(format!("-fdebug-prefix-map={}=.", out.display()));
    clang.arg("-I").arg(out.join("include"));
    clang.arg("-c").arg(source).arg("-o").arg(object);
    drop(clang.status());
}
