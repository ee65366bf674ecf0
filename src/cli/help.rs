//! What `--help` shows, and the cure for a flag that does not exist.

use std::ffi::OsString;

use clap::builder::StyledStr;
use clap::error::{ContextKind, ContextValue, ErrorKind};
use clap::{CommandFactory, FromArgMatches};

use super::{Cli, scenario_args};

/// The commands by task, since clap would list them in one row.
const TASKS: &[(&str, &[&str])] = &[
    ("Try a path", &["example", "run", "exec", "predict", "net"]),
    (
        "Judge an algorithm",
        &["scorecard", "hunt", "reproduce", "compare", "report"],
    ),
    (
        "Use an algorithm on this machine",
        &["load", "use", "status", "watch", "unload"],
    ),
    ("Set up", &["kernel", "doctor", "generate"]),
];

const FIRST_STEPS: &str = "\
To begin:
  cwndlab kernel build
  cwndlab run --kernel virtual --cc bbr,cubic --path lte --out first

`cwndlab help COMMAND` gives a command's own options.";

pub fn parse(args: &[OsString]) -> Result<Cli, clap::Error> {
    let matches = command().try_get_matches_from(args);
    Cli::from_arg_matches(&matches.map_err(|error| with_cure(error, args))?)
}

fn command() -> clap::Command {
    let command = Cli::command();
    let styles = command.get_styles();
    let (header, literal) = (styles.get_header(), styles.get_literal());
    let mut template = String::from("{about-with-newline}\n{usage-heading} {usage}\n");
    for (task, names) in TASKS {
        template += &format!("\n{header}{task}:{header:#}\n");
        for name in *names {
            let about = command.find_subcommand(name).and_then(|it| it.get_about());
            let about = about.map(ToString::to_string).unwrap_or_default();
            template += &format!("  {literal}{name:10}{literal:#} {about}\n");
        }
    }
    template += &format!("\n{header}Options:{header:#}\n{{options}}\n\n{FIRST_STEPS}");
    command.help_template(template)
}

fn with_cure(mut error: clap::Error, args: &[OsString]) -> clap::Error {
    let mut words = args.iter().skip(1).filter_map(|arg| arg.to_str());
    let command = words.find(|word| !word.starts_with('-'));
    if error.kind() == ErrorKind::UnknownArgument
        && matches!(command, Some("run" | "exec" | "predict" | "net"))
        && let Some(ContextValue::String(flag)) = error.get(ContextKind::InvalidArg)
        && let Some(cure) = scenario_args::cure_for_unknown_flag(flag)
    {
        error.remove(ContextKind::SuggestedArg);
        let cure = ContextValue::StyledStrs(vec![StyledStr::from(cure)]);
        error.insert(ContextKind::Suggested, cure);
    }
    error
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_is_under_one_task() {
        let command = Cli::command();
        let mut all = Vec::from_iter(command.get_subcommands().map(|it| it.get_name()));
        let mut listed = Vec::from_iter(TASKS.iter().flat_map(|task| task.1).copied());
        all.sort_unstable();
        listed.sort_unstable();
        assert_eq!(listed, all);
    }

    #[test]
    fn another_tools_flag_gets_ours_as_its_cure() {
        for (line, cure) in [
            ("run --delay 20ms", "use --rtt; it is the round trip"),
            ("--json predict --bandwidth=9Mbit", "use --rate"),
            ("net up --jitter 5ms", "use --set forward.jitter=VALUE"),
            ("run --max-window 9", "use --set flow.max_window=VALUE"),
            ("run --bufer 9pkt", "'--buffer'"),
        ] {
            let args = Vec::from_iter(
                ["cwndlab"]
                    .into_iter()
                    .chain(line.split(' '))
                    .map(Into::into),
            );
            let message = parse(&args).unwrap_err().to_string();
            assert!(message.contains(cure), "{line}: {message}");
        }
    }
}
