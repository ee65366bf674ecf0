//! Commands that are killed, and commands that collide.

use std::collections::VecDeque;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{fs, thread};

use netns_tests::capture;

use crate::fixture;
use crate::hosts::{Background, Host, Sandbox, eventually, unique, unless_emulated};

/// Whether the kernel holds any map or program with this name. A link would hold its map.
fn anything_remains(name: &str) -> bool {
    // bpftool fails when somebody else's map vanishes under it; that is no answer.
    [["struct_ops", "dump"], ["prog", "show"]]
        .iter()
        .any(|args| {
            let ran = capture(Command::new("bpftool").args(args));
            ran.status != Some(0) || ran.stdout.contains(name)
        })
}

/// Runs a command and kills it after `limit`, if it is still there.
fn kill_after(command: &mut Command, limit: Duration) -> bool {
    let mut process = Background::start(command.stdout(Stdio::null()).stderr(Stdio::null()));
    thread::sleep(limit);
    process.0.try_wait().unwrap().is_none()
}

#[test]
fn cycles_with_kills_harm_no_connection_and_leave_nothing() {
    let (cycles, kill_every) = unless_emulated((200, 2), (8, 1));
    let (sandbox, host, bystander) = (Sandbox::new(), Host::new(), Host::new());
    let name = fixture(&sandbox, "link");
    let builtin = ["tahoe", "reno", "bic", "aimd", "hstcp", "stcp"];

    let control = || {
        let mut usual = [Duration::ZERO; 4];
        let mut kills = 0;
        for cycle in 0..=cycles {
            let steps = [
                format!(
                    "load {} --name {name} --replace",
                    builtin[cycle % builtin.len()]
                ),
                format!("use {name} --netns {}", host.name),
                format!("load {name}.o --set window={} --replace", 10 + cycle % 50),
                format!("unload {name}"),
            ];
            let turn = cycle / kill_every;
            let doomed = (cycle > 0 && cycle % kill_every == 0).then_some(turn % steps.len());
            for (index, step) in steps.iter().enumerate() {
                if doomed == Some(index) {
                    // The golden ratio spreads the moments evenly over the command's life.
                    let moment = (turn as f64 * 0.618_033_988_75).fract();
                    kills += usize::from(kill_after(
                        &mut sandbox.command(step),
                        usual[index].mul_f64(moment),
                    ));
                    break;
                }
                let started = Instant::now();
                sandbox.ok(step);
                usual[index] = started.elapsed();
                if index == 1 {
                    bystander.set("tcp_congestion_control", &name);
                }
                for host in [&host, &bystander] {
                    assert!(
                        Sandbox::is_registered(&host.default_algorithm()),
                        "after {step}"
                    );
                }
            }
        }
        kills
    };

    let mut connections: VecDeque<_> = (0..100).map(|_| host.connect()).collect();
    let mut met_our_code = 0;
    let kills = thread::scope(|scope| {
        let controller = scope.spawn(control);
        while !controller.is_finished() {
            connections
                .iter_mut()
                .for_each(|connection| connection.transfer(3000));
            // A few take up whatever the default is by now.
            for _ in 0..3 {
                connections.pop_front();
                connections.push_back(host.connect());
                met_our_code += usize::from(connections[99].algorithm() == name);
            }
            thread::sleep(Duration::from_millis(unless_emulated(50, 200)));
        }
        controller.join().unwrap()
    });
    assert!(
        kills >= cycles / kill_every / 4,
        "only {kills} commands were killed"
    );
    assert!(met_our_code > 0);

    sandbox.ok("unload --all");
    assert_eq!(host.default_algorithm(), "reno");
    assert!(
        Sandbox::is_registered(&bystander.default_algorithm()) && !Sandbox::is_registered(&name)
    );
    assert!(sandbox.pins().is_empty());
    connections
        .iter_mut()
        .for_each(|connection| connection.transfer(3000));
    assert_eq!(
        host.sh("nstat -asz TcpEstabResets | awk '/Tcp/ {print $2}'"),
        "0"
    );
    drop(connections);
    eventually("the kernel has freed everything", || {
        !anything_remains(&name)
    });
}

#[test]
fn commands_at_once_keep_the_ledger_whole() {
    let (sandbox, host, shared) = (Sandbox::new(), Host::new(), unique());
    let names: Vec<_> = (0..unless_emulated(4, 2)).map(|_| unique()).collect();
    let actions = thread::scope(|scope| {
        let work = |name: &String| {
            let action =
                sandbox.ok(&format!("load reno --name {shared}")).remove(0)["action"].take();
            sandbox.ok(&format!("load bic --name {name}"));
            sandbox.ok(&format!("use {name} --netns {}", host.name));
            action
        };
        let workers: Vec<_> = names
            .iter()
            .map(|name| scope.spawn(move || work(name)))
            .collect();
        workers
            .into_iter()
            .map(|worker| worker.join().unwrap())
            .collect::<Vec<_>>()
    });
    assert_eq!(
        actions.iter().filter(|action| **action == "loaded").count(),
        1
    );
    thread::scope(|scope| {
        for name in &names {
            scope.spawn(|| sandbox.ok(&format!("unload {}", name.as_str())));
        }
    });
    assert_eq!(host.default_algorithm(), "reno");
    assert_eq!(sandbox.ok("unload --all").len(), 1);
}

#[test]
fn a_killed_runs_copy_is_gone_after_the_next_command() {
    let sandbox = Sandbox::new();
    let name = fixture(&sandbox, "plain");
    let args = format!("run --cc {name}.o --rate 100pps --rtt 100ms --duration 600s --speed 1");
    let run = Background::start(
        sandbox
            .command(&args)
            .stdout(Stdio::null())
            .stderr(Stdio::null()),
    );
    // It has registered its algorithms by the time that it opens a device.
    eventually("the run is under way", || {
        let descriptors = fs::read_dir(format!("/proc/{}/fd", run.0.id()))
            .unwrap()
            .flatten();
        descriptors
            .filter_map(|entry| fs::read_link(entry.path()).ok())
            .any(|file| file.ends_with("tun"))
    });
    assert!(anything_remains(&name));
    drop(run);
    sandbox.ok("status");
    eventually("the kernel has freed it", || !anything_remains(&name));
}
