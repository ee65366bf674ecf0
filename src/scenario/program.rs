//! The user's own programs, which run on the two hosts of the virtual kernel.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Algorithm, Direction, Flow, Place, Stretch};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Program {
    pub host: Host,
    pub command: Command,
    pub start: Duration,
    /// More for its environment.
    pub env: BTreeMap<String, String>,
    /// Of the connections that it opens.
    pub rtt: Duration,
    /// What its TCP sockets have, unless it chooses another.
    pub cc: Algorithm,
    pub place: Place,
}

impl Program {
    /// One of its connections, for the meters that expect a flow.
    pub fn as_flow(&self, direction: Direction, start: Duration) -> Flow {
        Flow {
            cc: self.cc.clone(),
            rtt: self.rtt,
            direction,
            stretch: Stretch::default(),
            start,
            stop: None,
            size: None,
            max_window: None,
            jitter: Duration::ZERO,
            access_rate: None,
            access_buffer: 0,
            weight: 1.0,
            sockopts: Vec::new(),
            receiver_sockopts: Vec::new(),
            read_rate: None,
            app: None,
        }
    }

    /// What a sentence calls it.
    pub fn label(&self) -> String {
        let shown = Self::abridged(&self.command.line());
        format!("the {} `{shown}`", self.host.name())
    }

    /// A command on one short line.
    pub fn abridged(command: &str) -> String {
        const LONGEST: usize = 60;
        let line = command.replace(char::is_control, " ");
        let cut = line.char_indices().nth(LONGEST).map(|(at, _)| at);
        cut.map_or_else(|| line.clone(), |at| format!("{}…", &line[..at]))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Host {
    Server,
    Client,
}

impl Host {
    pub const BOTH: [Self; 2] = [Self::Server, Self::Client];

    /// Also the name by which programs reach it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Server => "server",
            Self::Client => "client",
        }
    }

    /// The way that its packets go.
    pub fn sends(self) -> Direction {
        match self {
            Self::Server => Direction::Forward,
            Self::Client => Direction::Reverse,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Command {
    Shell(String),
    /// A program and its arguments. There is at least one word.
    Words(Vec<String>),
}

impl Command {
    pub fn words(&self) -> Vec<&str> {
        match self {
            Self::Shell(line) => vec!["/bin/sh", "-c", line],
            Self::Words(words) => words.iter().map(String::as_str).collect(),
        }
    }

    /// As one would type it to a shell.
    pub fn line(&self) -> String {
        match self {
            Self::Shell(line) => line.clone(),
            // Reading a scenario refuses the one character that cannot be quoted.
            Self::Words(_) => shlex::try_join(self.words()).unwrap_or_default(),
        }
    }
}
