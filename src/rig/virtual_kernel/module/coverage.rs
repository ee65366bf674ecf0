//! Which lines of a module ran, as gcov works it out from the module's counters.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use object::{Object, ObjectSection, ObjectSymbol};
use serde::Deserialize;

use super::Module;
use crate::base::host::folder::Draft;
use crate::scenario::outcome::Coverage;

#[derive(Deserialize)]
struct Report {
    files: Vec<SourceFile>,
}

#[derive(Deserialize)]
struct SourceFile {
    file: String,
    lines: Vec<Line>,
}

#[derive(Deserialize)]
struct Line {
    line_number: u32,
    count: i64,
    #[serde(default)]
    function_name: String,
}

impl Module {
    /// `counts` are what `kernel/module/counts.c` wrote, and `label` is the scenario's name for the module.
    pub fn coverage(&self, counts: &[u8], label: &str) -> Result<Vec<Coverage>> {
        let scratch = Draft::temporary()?;
        let mut gcov = Command::new("gcov");
        gcov.current_dir(scratch.path())
            .args(["--json-format", "--stdout"]);
        for (number, graph) in self.flow_graphs.iter().enumerate() {
            scratch.write(&format!("{number}.gcno"), graph)?;
            gcov.arg(format!("{number}.gcno"));
        }
        for (name, content) in files(counts).context("a module's counters are damaged")? {
            scratch.write(name, content)?;
        }
        let output = gcov.output().context("cannot start gcov")?;
        let said = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.success(), "gcov failed: {said}");

        let (mut ran, at_exit) = (BTreeMap::<_, BTreeMap<_, _>>::new(), self.exit_functions());
        for report in serde_json::Deserializer::from_slice(&output.stdout).into_iter::<Report>() {
            // Only Linux's headers have whole paths.
            for SourceFile { file, lines } in report?
                .files
                .into_iter()
                .filter(|each| !each.file.starts_with('/'))
            {
                let of_file = ran
                    .entry(file.trim_start_matches("./").to_owned())
                    .or_default();
                for line in lines
                    .iter()
                    .filter(|line| !at_exit.contains(&line.function_name))
                {
                    *of_file.entry(line.line_number).or_insert(false) |= line.count > 0;
                }
            }
        }
        let coverage = ran.into_iter().map(|(file, lines)| Coverage {
            cc: label.into(),
            file,
            lines: lines.len(),
            never_ran: Vec::from_iter(
                lines
                    .iter()
                    .filter(|(_, ran)| !**ran)
                    .map(|(line, _)| *line),
            ),
        });
        Ok(coverage.collect())
    }

    /// No run unloads a module, so these are not held against it.
    fn exit_functions(&self) -> BTreeSet<String> {
        let Ok(file) = object::File::parse(&*self.object) else {
            return BTreeSet::new();
        };
        let section = file
            .section_by_name(".exit.text")
            .map(|section| section.index());
        let symbols = file
            .symbols()
            .filter(|symbol| section.is_some() && symbol.section_index() == section);
        symbols
            .filter_map(|symbol| Some(symbol.name().ok()?.into()))
            .collect()
    }
}

/// Each is a path with a zero, the content, and the length of those two.
fn files(mut counts: &[u8]) -> Option<Vec<(&str, &[u8])>> {
    let mut files = Vec::new();
    while let Some((rest, length)) = counts.split_last_chunk() {
        let (earlier, file) = rest.split_at(rest.len().checked_sub(usize::from_ne_bytes(*length))?);
        let end = memchr::memchr(0, file)?;
        let name = Path::new(str::from_utf8(&file[..end]).ok()?).file_name()?;
        files.push((name.to_str()?, &file[end + 1..]));
        counts = earlier;
    }
    Some(files)
}
