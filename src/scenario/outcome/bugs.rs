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
#[schemars(rename = "bug_kind")]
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
