//! How `--hosts` starts its workers, with a script in the place of ssh.

use std::fs;
use std::process::Command;

use netns_tests::{binary, capture};

use crate::bench::{Bench, assert_has, sweep};

/// Like a server with `MaxStartups 10`, it turns a login away while ten are under way.
const SSH: &str = r#"cd "$(dirname "$0")"
while [ "$1" != -- ]; do shift; done
shift
for place in 0 1 2 3 4 5 6 7 8 9 none; do
    [ $place = none ] && exit 255
    mkdir startup$place 2>/dev/null && break
done
sleep 0.3
rmdir startup$place
exec sh -c "$*"
"#;

/// Answers the roll call at once, and after that only when twelve workers have started.
const GATE: &str = r#"cd "$(dirname "$0")"
mkdir called 2>/dev/null && exec "$@"
touch worker$$
for _ in $(seq 600); do
    [ "$(ls -d worker* | wc -l)" -ge 12 ] && exec "$@"
    sleep 0.1
done
touch starved
exec "$@"
"#;

fn bench_with_ssh(seeds: u32) -> (Bench, String) {
    let bench = Bench::with(&sweep(seeds));
    bench.write("ssh", SSH);
    let ssh = format!("sh {}", bench.path("ssh").display());
    (bench, ssh)
}

#[test]
fn a_host_gets_more_slots_than_its_server_takes_logins_at_once() {
    let (bench, ssh) = bench_with_ssh(10);
    bench.write("gate", GATE);
    bench.write("hosts", "12/root@alpha");
    let gated = format!("sh {} {}", bench.path("gate").display(), binary().display());
    let mut command = bench.command("run sweep.toml --hosts hosts --json --remote-command");
    let ran = capture(command.arg(gated).env("PARALLEL_SSH", ssh)).exits(0);
    assert_eq!(ran.lines().len(), 20);
    assert!(!bench.path("starved").exists(), "{}", ran.stderr);
}

#[test]
fn a_host_finds_the_program_at_its_path_here_whatever_its_name() {
    let (bench, ssh) = bench_with_ssh(1);
    // With the no-break space of a line that was pasted from a page.
    bench.write("hosts", &format!("1/{ssh}\u{a0}alpha"));
    fs::create_dir(bench.path("Jo's tools")).unwrap();
    let renamed = bench.path("Jo's tools/cwndlab-0.1");
    // A copy made by this process could still be open in a child of another test.
    capture(Command::new("cp").arg(binary()).arg(&renamed)).exits(0);
    let mut command = Command::new(renamed);
    command.current_dir(bench.path(""));
    let ran = capture(command.args("run sweep.toml --hosts hosts".split(' '))).exits(0);
    assert_has(&ran.stdout, "250ms");
}
