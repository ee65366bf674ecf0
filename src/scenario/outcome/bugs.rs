//! What a run has found wrong with an algorithm's code.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// A crash, or something that `--check` found. One that recurs is listed once.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "bug")]
pub struct Bug {
    /// Which sort of bug it is.
    pub kind: BugKind,
    /// What happened, such as `division by zero`.
    pub what: String,
    /// The function in which it happened, or else the algorithm's callback that was running.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub function: Option<String>,
    /// The source file.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub file: Option<String>,
    /// The line in it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(extend("x-kind" = "setting"))]
    pub line: Option<u32>,
    /// When it first happened, from the start of the warm-up.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(extend("x-kind" = "setting"))]
    pub time_s: Option<f64>,
    /// The flow that it happened to, unless that was a connection of the traffic or of a program.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(extend("x-kind" = "setting"))]
    pub flow: Option<usize>,
}

/// The sorts of bug. Later versions may add some.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "snake_case")]
#[schemars(inline)]
pub enum BugKind {
    Crash,
    EndlessLoop,
    UndefinedBehaviour,
    OutOfBounds,
    UseAfterFree,
    Sleep,
    Window,
    PacingRate,
}

impl Bug {
    pub fn unplaced(kind: BugKind, what: &str) -> Self {
        Self {
            kind,
            what: what.into(),
            function: None,
            file: None,
            line: None,
            time_s: None,
            flow: None,
        }
    }

    /// Such as `grow at tcp_mine.c:12`, as far as that is known.
    pub fn place(&self) -> Option<String> {
        let line = self.line.map_or(String::new(), |line| format!(":{line}"));
        let source = self.file.as_ref().map(|file| format!("{file}{line}"));
        let known = Vec::from_iter(self.function.iter().cloned().chain(source));
        (!known.is_empty()).then(|| known.join(" at "))
    }
}

impl fmt::Display for Bug {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.what)?;
        if let Some(place) = self.place() {
            write!(f, ", in {place}")?;
        }
        if let Some(time_s) = self.time_s {
            write!(f, ", after {time_s:.6} s of link time")?;
        }
        self.flow
            .map_or(Ok(()), |flow| write!(f, ", on flow {flow}"))
    }
}

/// Which lines of a module's source file ran.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "coverage")]
pub struct Coverage {
    /// The module, as the scenario names it.
    pub cc: String,
    /// The file, within the module's folder.
    pub file: String,
    /// How many of its lines have code.
    #[schemars(extend("x-kind" = "setting"))]
    pub lines: usize,
    /// The numbers of those that never ran.
    pub never_ran: Vec<u32>,
}

impl Coverage {
    /// Adds `more` to `all`. A line then never ran only if it ran in neither.
    pub fn merge(all: &mut Vec<Self>, more: &[Self]) {
        for new in more {
            match all
                .iter_mut()
                .find(|old| old.cc == new.cc && old.file == new.file)
            {
                Some(old) => old.never_ran.retain(|line| new.never_ran.contains(line)),
                None => all.push(new.clone()),
            }
        }
    }
}

/// Such as `tcp_mine.c: 3 of 40 lines never ran: 12, 30-31`.
impl fmt::Display for Coverage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            file,
            lines,
            never_ran,
            ..
        } = self;
        if never_ran.is_empty() {
            return write!(f, "{file}: all {lines} lines with code ran");
        }
        let runs = never_ran
            .chunk_by(|a, b| a.checked_add(1) == Some(*b))
            .map(|run| match run {
                [first, .., last] => format!("{first}-{last}"),
                _ => run[0].to_string(),
            });
        let (count, runs) = (never_ran.len(), Vec::from_iter(runs).join(", "));
        write!(
            f,
            "{file}: {count} of {lines} lines with code never ran: {runs}"
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_never_ran_only_if_no_run_had_it() {
        let run = |never_ran: &[u32]| Coverage {
            cc: "mine".into(),
            file: "a.c".into(),
            lines: 9,
            never_ran: never_ran.into(),
        };
        let mut all = vec![run(&[1, 3, 4, 5, 8])];
        Coverage::merge(&mut all, &[run(&[1, 2, 3, 4, 5])]);
        assert_eq!(
            all[0].to_string(),
            "a.c: 4 of 9 lines with code never ran: 1, 3-5"
        );
    }
}
