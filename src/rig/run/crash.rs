//! A run that its algorithm brought down, as opposed to one that the machine could not make.

use std::fmt;

use crate::scenario::outcome::{Bug, BugKind, Outcome};

const CURE: &str = "  help: `run --inspect --out DIR` keeps the algorithm's state up to that moment, and `run --gdb` stops there";

/// The error of a guest that panicked, was stuck, used up its memory, or whose sockets
/// failed. One that was killed from outside, or that met a limit of the machine, gives another.
/// The series and the capture are whole up to the crash.
#[derive(Debug)]
pub struct Crash {
    message: String,
    /// What was run and on what. It is invalid, and has no figures.
    pub outcome: Box<Outcome>,
}

impl Crash {
    /// `bugs` are those that the kernel reported. The crash is the last of them, if it could still speak.
    /// `printed` is what the console had before the panic.
    pub(super) fn of(error: &anyhow::Error, mut bugs: Vec<Bug>, printed: &str) -> Self {
        let is_fatal = |bug: &&Bug| matches!(bug.kind, BugKind::Crash | BugKind::EndlessLoop);
        let mut message = format!("{error:#}");
        let (first_line, rest) = message.split_once('\n').unwrap_or((&message, ""));
        let mut earlier = &bugs[..];
        let unexplained = Bug::unplaced(BugKind::Crash, first_line);
        let fatal = bugs.last().filter(is_fatal);
        if let Some(bug) = fatal {
            earlier = &bugs[..bugs.len() - 1];
            let state = if bug.kind == BugKind::Crash {
                "panicked"
            } else {
                "is stuck"
            };
            // Linux's own dump adds nothing to a source line.
            message = match bug.line {
                Some(_) => format!("the virtual kernel {state}: {bug}{printed}\n{CURE}"),
                None => format!("the virtual kernel {state}: {bug}\n{rest}"),
            };
        }
        let earlier =
            String::from_iter(earlier.iter().map(|bug| format!("\n  before that: {bug}")));
        message.insert_str(message.find('\n').unwrap_or(message.len()), &earlier);
        if fatal.is_none() {
            bugs.push(unexplained);
        }
        Self {
            message,
            outcome: Box::new(Outcome {
                bugs,
                ..Outcome::default()
            }),
        }
    }

    /// The cause, without the console and the cure.
    pub fn summary(&self) -> &str {
        self.message.lines().next().unwrap_or_default()
    }
}

impl fmt::Display for Crash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Crash {}
