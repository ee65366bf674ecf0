//! Kbuild's work without kbuild, which would need most of Linux's tree.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use anyhow::{Context, Result};

use super::adapt::{self, Adaptation};
use super::makefile::Units;
use super::{Build, Module, NAME, Sources};
use crate::base::error::{bad_input, unsupported};
use crate::base::host::folder::{Draft, is_full};
use crate::base::host::limits;
use crate::base::interrupt;
use crate::rig::virtual_kernel::image::HEADERS;
use crate::rig::virtual_kernel::{Image, recipe, tools};

const LINES_SHOWN: usize = 40;
const WARNINGS_SHOWN: usize = 8;

/// A bug's place is found by the return addresses on the stack, so every call must leave one.
const ALWAYS: [&str; 2] = ["-g", "-fno-optimize-sibling-calls"];
/// `kernel/cwndlab/memory.c` and `undefined.c` have what these call. A division by zero
/// needs no check, since it crashes.
const CHECKED: [&str; 10] = [
    "-DCWNDLAB_CHECKED",
    "-fsanitize=kernel-address",
    "--param=asan-instrumentation-with-call-threshold=0",
    "--param=asan-stack=0",
    "--param=asan-globals=0",
    "-fsanitize=bool,bounds-strict,builtin,object-size,shift-exponent,signed-integer-overflow,unreachable",
    "-fno-wrapv",
    "-Dmemset=cwndlab_memset",
    "-Dmemcpy=cwndlab_memmove",
    "-Dmemmove=cwndlab_memmove",
];
const COUNTED: [&str; 3] = [
    "-fprofile-arcs",
    "-ftest-coverage",
    "-fprofile-info-section=gcov_units",
];

pub fn require() -> Result<()> {
    tools::require("compiling a module", tools::FOR_MODULES.iter().copied())
}

pub struct Compiler<'a> {
    /// Without one, it can only say which of the module's own files are included.
    pub image: Option<&'a Image>,
    scratch: Draft,
}

impl<'a> Compiler<'a> {
    pub fn new(image: Option<&'a Image>) -> Result<Self> {
        require()?;
        let scratch = Draft::temporary()?;
        fs::create_dir_all(scratch.path().join("front/net"))?;
        for (name, content) in recipe::folder("module") {
            let place = if name == "tcp.h" { "front/net/" } else { "" };
            scratch.write(&format!("{place}{name}"), content)?;
        }
        Ok(Self { image, scratch })
    }

    fn ours(&self, name: &str) -> PathBuf {
        self.scratch.path().join(name)
    }

    fn headers(&self) -> Option<PathBuf> {
        self.image.map(|image| image.dir.join(HEADERS))
    }

    /// With the kernel's flags, and then the module's.
    fn gcc(&self, dir: &Path, flags: &[String]) -> Command {
        let mut gcc = Command::new("gcc");
        gcc.current_dir(dir)
            .env("TMPDIR", self.scratch.path())
            .env("LC_ALL", "C");
        let Some((image, headers)) = self.image.zip(self.headers()) else {
            let stand_ins = ["-DKERNEL_VERSION(a,b,c)=0", "-DIS_ENABLED(option)=0"];
            gcc.arg("-nostdinc").args(stand_ins).args(flags).arg("-I.");
            return gcc;
        };
        let root = format!("{}/", headers.display());
        let kernels = image.manifest.flags.iter();
        gcc.arg("-I").arg(self.ours("front"));
        gcc.args(kernels.map(|flag| flag.replacen("./", &root, 1)));
        gcc.arg("-include").arg(self.ours("prelude.h"));
        for macro_name in ["KBUILD_MODNAME", "KBUILD_BASENAME"] {
            gcc.arg(format!("-D{macro_name}=\"{NAME}\""));
        }
        gcc.arg(format!("-D__KBUILD_MODNAME=kmod_{NAME}"));
        gcc.args(["-DMODULE", "-fms-extensions"]);
        // Linux has asked for these only since 6.8, and they find no bug in a module.
        gcc.args(["-Wno-missing-prototypes", "-Wno-missing-declarations"]);
        gcc.args(flags).args(["-I.", &format!("-I{root}net/ipv4")]);
        gcc
    }

    /// The same command for a shell, with the script's arguments added.
    pub fn as_script(&self) -> String {
        let gcc = self.gcc(Path::new("."), &[]);
        let quoted = gcc
            .get_args()
            .map(|word| word.to_string_lossy().replace('\'', "'\\''"));
        let words = String::from_iter(quoted.map(|word| format!(" '{word}'")));
        format!("exec gcc{words} \"$@\"\n")
    }

    /// Every file that compiling `unit` reads or misses, but for Linux's and ours.
    pub fn includes(&self, dir: &Path, unit: &str, flags: &[String]) -> Result<Vec<String>> {
        let mut gcc = self.gcc(dir, flags);
        let output = run(gcc.args(["-M", "-MG", "-MT", "-", &as_path(unit)]))?;
        let others = [Some(self.scratch.path().to_owned()), self.headers()];
        let mut files = prerequisites(&String::from_utf8_lossy(&output.stdout));
        files.retain(|file| !(others.iter().flatten()).any(|dir| Path::new(file).starts_with(dir)));
        Ok(files)
    }

    pub fn compile(
        &self,
        image: &Image,
        sources: &Sources,
        label: &str,
        build: Build,
    ) -> Result<Module> {
        let (dir, units) = sources.write(&self.ours("source"))?;
        let mut adaptations: Vec<Adaptation> = Vec::new();
        let said = loop {
            let (is_done, said) = self.attempt(&dir, &units, &adaptations, build)?;
            let errors = Vec::from_iter(said.lines().filter(|line| line.contains("error")));
            let mut needed = match is_done {
                true => self.unexported(image)?,
                false => adapt::for_errors(&errors),
            };
            if !is_done && !needed.is_empty() && !sources.mention("undo_cwnd") {
                needed.push(adapt::default_undo());
            }
            let known = adaptations.len();
            for adaptation in needed {
                if !adaptations.contains(&adaptation) {
                    adaptations.push(adaptation);
                }
            }
            if adaptations.len() > known {
                continue;
            }
            if is_done {
                break said;
            }
            let cure = adapt::cure(&errors, image.series(), &image.manifest.version);
            return Err(bad_input(failure(label, &said), cure));
        };
        let mut adapted = Vec::from_iter(adaptations.into_iter().map(|one| one.description));
        if image.series() >= adapt::OWN_TX_START
            && sources.mention("cwnd_event")
            && self.sets_cwnd_event_alone(&dir, &units)?
        {
            adapted.push(adapt::FORWARDED_TX_START.into());
        }
        let counted = (0..units.len()).filter(|_| build == Build::Counted);
        let flow_graphs = counted.map(|number| fs::read(self.ours(&format!("{number}.gcno"))));
        Ok(Module {
            identity: String::new(),
            flow_graphs: flow_graphs.collect::<Result<_, _>>()?,
            object: fs::read(self.ours("module.ko"))?,
            adapted,
            warnings: warnings(&said),
        })
    }

    /// Looks at what the preprocessor leaves, since a module may serve several versions.
    fn sets_cwnd_event_alone(&self, dir: &Path, units: &Units) -> Result<bool> {
        let mut code = Vec::new();
        for (unit, flags) in units {
            code.extend(run(self.gcc(dir, flags).args(["-E", "-P", &as_path(unit)]))?.stdout);
        }
        let code = String::from_utf8_lossy(&code);
        let sets = |member: &str| {
            let mut after = code.split(member).skip(1);
            after.any(|rest| rest.trim_start().starts_with('='))
        };
        Ok(sets("cwnd_event") && !sets("cwnd_event_tx_start"))
    }

    fn unexported(&self, image: &Image) -> Result<Vec<Adaptation>> {
        let symbols = |file: PathBuf| -> Result<String> {
            let listed = Command::new("nm").arg("--no-sort").arg(file).output();
            Ok(String::from_utf8_lossy(&listed.context("cannot start nm")?.stdout).into_owned())
        };
        let wanted = symbols(self.ours("module.ko"))?;
        Ok(adapt::for_unexported(&wanted, &symbols(image.linux())?))
    }

    /// Whether the module was made, and what the compiler said.
    fn attempt(
        &self,
        dir: &Path,
        units: &Units,
        adaptations: &[Adaptation],
        build: Build,
    ) -> Result<(bool, String)> {
        let adapting = Vec::from_iter(adaptations.iter().map(|one| one.flag.clone()));
        let mut link = self.gcc(dir, &adapting);
        link.args(["-nostdlib", "-no-pie", "-r", "-o"]);
        link.args([self.ours("module.ko"), self.ours("head.c")]);
        let mut outputs = Vec::new();
        for (number, (unit, flags)) in units.iter().enumerate() {
            let (mut gcc, object) = (self.gcc(dir, flags), self.ours(&format!("{number}.o")));
            gcc.args(&adapting).args(ALWAYS);
            gcc.arg(format!("-fdebug-prefix-map={}=.", dir.display()));
            gcc.args(CHECKED.iter().filter(|_| build >= Build::Checked));
            gcc.args(COUNTED.iter().filter(|_| build == Build::Counted));
            outputs.push(run(gcc.args(["-c", &as_path(unit), "-o"]).arg(&object))?);
            link.arg(object);
        }
        if build == Build::Counted {
            link.arg(self.ours("counts.c"))
                .args(["-DCWNDLAB_COUNTED", "-lgcov"]);
        }
        let all_succeed = |outputs: &[Output]| outputs.iter().all(|one| one.status.success());
        if all_succeed(&outputs) {
            outputs.push(run(&mut link)?);
        }
        let said = outputs
            .iter()
            .map(|one| String::from_utf8_lossy(&one.stderr));
        let headers = format!("{}/", self.headers().unwrap_or_default().display());
        let said = String::from_iter(said).replace(&headers, "");
        let said = said.replace(&dir.display().to_string(), "");
        let lines = said.lines().map(|line| line.trim_start_matches("./"));
        Ok((all_succeed(&outputs), Vec::from_iter(lines).join("\n")))
    }
}

/// The `./` keeps a file's name from being read as a flag.
fn as_path(unit: &str) -> String {
    Path::new(".").join(unit).display().to_string()
}

/// Fails if it was the machine that stopped the compiler, and not the source.
fn run(gcc: &mut Command) -> Result<Output> {
    let output = gcc.output().context("cannot start gcc")?;
    interrupt::check()?;
    if output.status.success() {
        return Ok(output);
    }
    let said = String::from_utf8_lossy(&output.stderr);
    let line_with = |signs: &[&str]| {
        let mut lines = said.lines().filter(|line| !line.contains(" | "));
        lines.find(|line| signs.iter().any(|sign| line.contains(sign)))
    };
    if let Some(line) = line_with(&["No space left on device", "Disk quota exceeded"]) {
        return Err(full_scratch(line));
    }
    let starved = [
        "out of memory",
        "memory exhausted",
        "failed to map segment",
        "signal terminated program",
    ];
    match (line_with(&starved), limits::in_force()) {
        (Some(line), Some(limits)) => Err(unsupported(
            format!("gcc cannot work under the limits of {limits}: {line}"),
            "run it in a shell without those limits",
        )),
        (Some(line), None) => Err(unsupported(
            format!("gcc was stopped: {line}"),
            "unless somebody ended it, this machine is short of memory",
        )),
        (None, _) => Ok(output),
    }
}

/// Modules are compiled in a temporary folder, so that is the one that is full.
pub fn explain_full_scratch(error: anyhow::Error) -> anyhow::Error {
    let mut causes = error.chain().filter_map(|cause| cause.downcast_ref());
    match causes.any(is_full) {
        true => full_scratch(&error.root_cause().to_string()),
        false => error,
    }
}

fn full_scratch(sign: &str) -> anyhow::Error {
    let tmp = std::env::temp_dir();
    unsupported(
        format!(
            "cannot compile a module, since {} is full: {sign}",
            tmp.display()
        ),
        "free some space there, or set TMPDIR to another folder",
    )
}

/// The file names in a rule that gcc has written for make.
fn prerequisites(rule: &str) -> Vec<String> {
    let rule = rule.replace("\\\n", " ").replace("\\ ", "\0");
    let names = rule.split_whitespace().skip(1);
    let names = names.map(|name| {
        name.replace('\0', " ")
            .replace("\\#", "#")
            .replace("$$", "$")
    });
    Vec::from_iter(names.map(|name| name.trim_start_matches("./").into()))
}

fn failure(label: &str, said: &str) -> String {
    let first_error = said.lines().position(|line| line.contains("error"));
    let shown = said
        .lines()
        .skip(first_error.unwrap_or(0).saturating_sub(1));
    (shown.take(LINES_SHOWN)).fold(format!("{label} does not compile:"), |text, line| {
        text + "\n    " + line
    })
}

fn warnings(said: &str) -> Vec<String> {
    let mut found: Vec<(&str, &str)> = Vec::new();
    for line in said.lines() {
        found.extend(line.split_once(": warning: "));
        // The last of these is where the module's own code uses the macro.
        if let Some((place, _)) = line.split_once(": note: in expansion of macro")
            && let Some(last) = found.last_mut()
        {
            last.0 = place;
        }
    }
    let sentence = |(place, warning)| format!("the compiler warns at {place}: {warning}");
    let mut all = Vec::from_iter(found.into_iter().map(sentence));
    if all.len() > WARNINGS_SHOWN {
        let more = all.split_off(WARNINGS_SHOWN - 1).len();
        all.push(format!("the compiler has {more} more warnings"));
    }
    all
}

#[cfg(test)]
mod tests {
    #[test]
    fn names_are_read_as_gcc_escapes_them() {
        assert_eq!(
            super::prerequisites("-: ./a.c my\\ dir/b.h \\\n /c\\#$$.h\n"),
            ["a.c", "my dir/b.h", "/c#$.h"]
        );
    }
}
