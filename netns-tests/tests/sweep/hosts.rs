//! Sweeps handed to other machines, which are ssh servers on loopback.

use std::fs;
use std::process::Stdio;
use std::time::{Duration, Instant};

use netns_tests::{Ran, capture};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::bench::{Bench, SCENARIO, UNDISTURBED, assert_has, sweep};
use crate::sshd::{Sshd, isolate};

#[test]
fn a_sweep_of_200_over_two_workers_survives_the_loss_of_one() {
    isolate();
    let bench = Bench::with(&sweep(100));
    let kept = Sshd::start(&bench.path("kept"), 2201);
    let lost = Sshd::start(&bench.path("lost"), 2202);
    bench.write("hosts", &format!("1/{}\n1/{}\n", kept.login, lost.login));

    let child = bench.start_until("run sweep.toml --hosts hosts --out out", 50);
    let farewell = format!("going on without {}", lost.login);
    drop(lost);
    let ran = Ran::from(child.wait_with_output().unwrap()).exits(0);
    assert_has(&ran.stderr, &farewell);
    // One login is the roll call, and the others brought runs.
    assert!(bench.read("lost/log").matches("Accepted publickey").count() > 1);
    bench.contents("out").assert_same(&UNDISTURBED);
}

#[test]
fn files_travel_with_their_runs_and_names_reach_no_shell() {
    isolate();
    let scenario = SCENARIO.replace("rate = '100pps'", "trace = 'link.trace'");
    let bench = Bench::with(&scenario);
    let touch = format!("touch {}", bench.path("touched").display());
    bench.write(
        "sweep.toml",
        &format!("{scenario}[sweep]\nname = [\"'; {touch}; $({touch}) {{}} {{= `{touch}` =}}\"]"),
    );
    bench.write("link.trace", "10\n20\n");
    let sshd = Sshd::start(&bench.path("worker"), 2201);
    bench.write("hosts", &sshd.login);

    bench.call("run sweep.toml --out here").exits(0);
    bench
        .call("run sweep.toml --hosts hosts --out there")
        .exits(0);
    bench.contents("there").assert_same(&bench.contents("here"));
    assert!(!bench.path("touched").exists());
    assert_eq!(
        bench
            .call("run sweep.toml --hosts hosts --json")
            .exits(0)
            .json()["valid"],
        true
    );
}

#[test]
fn a_worker_with_the_virtual_kernel_gives_the_results_of_this_machine() {
    isolate();
    let bench = Bench::with(&sweep(2).replace("bpf_reno", "bbr"));
    let sshd = Sshd::start(&bench.path("worker"), 2201);
    bench.write("hosts", &sshd.login);
    let kernel = bench.call("kernel status --json").exits(0).json();
    let kernel = kernel["path"].as_str().unwrap();
    fs::create_dir(bench.path("worker/.ssh")).unwrap();
    let find_it_in = |folder: &str| {
        let line = format!("CWNDLAB_KERNEL={folder}\n");
        bench.write("worker/.ssh/environment", &line);
    };
    let there = "run sweep.toml --kernel virtual --hosts hosts --out there";

    find_it_in("/nowhere");
    assert_has(&bench.call(there).exits(3).stderr, "virtual kernel");

    find_it_in(kernel);
    bench.call(there).exits(0);
    let here = "run sweep.toml --kernel virtual --out here";
    bench.call(here).exits(0);
    bench.contents("there").assert_same(&bench.contents("here"));
}

#[test]
fn a_sweep_that_is_stopped_ends_its_runs_on_the_hosts() {
    isolate();
    let bench = Bench::with(&sweep(1));
    let sshd = Sshd::start(&bench.path("worker"), 2201);
    bench.write("hosts", &format!("1/{}", sshd.login));
    // A worker keeps a hidden folder for as long as it makes a run.
    let wait_until_working = |wanted: bool| {
        let is_draft =
            |entry: fs::DirEntry| entry.file_name().to_string_lossy().starts_with(".cwndlab");
        let deadline = Instant::now() + Duration::from_secs(120);
        while fs::read_dir(bench.path("worker"))
            .unwrap()
            .flatten()
            .any(is_draft)
            != wanted
        {
            assert!(
                Instant::now() < deadline,
                "the worker's state is not {wanted}"
            );
            std::thread::sleep(Duration::from_millis(20));
        }
    };
    for (signal, status) in [(Signal::SIGTERM, Some(130)), (Signal::SIGKILL, None)] {
        let mut command = bench.command("run sweep.toml --hosts hosts --speed 0.01");
        let mut child = command
            .env("TMPDIR", bench.path(""))
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        wait_until_working(true);
        kill(Pid::from_raw(child.id().cast_signed()), signal).unwrap();
        assert_eq!(child.wait().unwrap().code(), status);
        wait_until_working(false);
    }
}

#[test]
fn hosts_that_cannot_work_are_named_with_the_reason() {
    isolate();
    let bench = Bench::with(&sweep(1));
    let sshd = Sshd::start(&bench.path("worker"), 2201);
    bench.write("hosts", &sshd.login);
    let attempt = |program: &str| {
        let ran = capture(
            bench
                .command("run sweep.toml --hosts hosts --out out --remote-command")
                .arg(program),
        );
        assert!(bench.runs("out").is_empty());
        ran.exits(3).stderr
    };
    assert_has(&attempt("/absent/cwndlab"), "/absent/cwndlab");
    let powerless = format!(
        "setpriv --bounding-set=-all --inh-caps=-all {}",
        netns_tests::binary().display()
    );
    assert_has(&attempt(&powerless), "root");
    drop(sshd);
    assert_has(
        &attempt("cwndlab"),
        "no host is left to make the last 2 runs",
    );
}
