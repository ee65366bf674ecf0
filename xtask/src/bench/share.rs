//! What a trial costs a server: `use --share` and `watch --summary` together.
//!
//! One thread is the server and its clients, over loopback, so there is no network or
//! application to hide the cost behind.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::PathBuf;
use std::process::{self, Child, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use nix::sched::{CloneFlags, unshare};
use nix::sys::signal::{SigSet, Signal, kill};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::time::{ClockId, clock_getcpuclockid, clock_gettime};
use nix::unistd::Pid;
use serde_json::Value;

use super::loader::Loader;
use super::measure::median;
use crate::workspace;

/// Many short turns share the machine's moods more evenly than a few long ones.
const ROUNDS: usize = 101;
const CONNECTIONS: u64 = 1500;
const BULK_CHUNKS: usize = 4096;

pub fn run() -> Result<()> {
    // On a thread of its own, which takes its namespace with it.
    let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM]);
    signals.thread_block()?;
    let result = thread::scope(|scope| scope.spawn(|| Bench::new(&signals)?.report()).join());
    signals.thread_unblock()?;
    result.map_err(|_| anyhow!("the benchmark panicked"))?
}

/// A new cgroup, and the one that this process is usually in.
struct Cgroup {
    path: PathBuf,
    home: PathBuf,
}

impl Cgroup {
    fn new() -> Result<Self> {
        let mounts = fs::read_to_string("/proc/self/mounts")?;
        let root = mounts.lines().find(|line| line.contains(" cgroup2 "));
        let root = root
            .and_then(|line| line.split(' ').nth(1))
            .context("cgroup2 is not mounted")?;
        let own = fs::read_to_string("/proc/self/cgroup")?;
        let own = own
            .lines()
            .find_map(|line| line.strip_prefix("0::"))
            .unwrap_or("/");
        let cgroup = Self {
            path: format!("{root}/cwndlab-bench.{}", process::id()).into(),
            home: format!("{root}{own}").into(),
        };
        fs::create_dir(&cgroup.path)?;
        Ok(cgroup)
    }

    /// The sockets that `work` makes belong to the cgroup, as do those that they accept later.
    fn inside<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        fs::write(self.path.join("cgroup.procs"), "0")?;
        let result = work();
        fs::write(self.home.join("cgroup.procs"), "0")?;
        result
    }
}

impl Drop for Cgroup {
    fn drop(&mut self) {
        if let Err(error) = fs::remove_dir(&self.path) {
            eprintln!("warning: cannot remove {}: {error}", self.path.display());
        }
    }
}

struct Watch(Child);

impl Watch {
    fn pid(&self) -> Pid {
        Pid::from_raw(self.0.id().cast_signed())
    }

    /// Its own memory and that of its maps, in millions of bytes. The pages of its files come and go.
    fn memory(&self) -> Result<[f64; 2]> {
        let field = |text: &str, name| {
            let line = text.lines().find_map(|line| line.strip_prefix(name))?;
            line.split_whitespace().next()?.parse::<f64>().ok()
        };
        let status = fs::read_to_string(format!("/proc/{}/status", self.pid()))?;
        let files = fs::read_dir(format!("/proc/{}/fdinfo", self.pid()))?.flatten();
        let files = files.filter_map(|file| fs::read_to_string(file.path()).ok());
        let locked: f64 = files.filter_map(|text| field(&text, "memlock:")).sum();
        let resident = field(&status, "RssAnon:").context("the watch has ended")?;
        Ok([resident * 1024.0 / 1e6, locked / 1e6])
    }

    /// Fails unless it has seen so many connections, and has drawn some.
    fn finish(mut self, connections: u64) -> Result<()> {
        kill(self.pid(), Signal::SIGINT)?;
        let summary: Value = serde_json::from_reader(self.0.stdout.take().context("no output")?)?;
        let count = |name| summary[name].as_u64().unwrap_or(0);
        let seen = count("connections") + count("open");
        ensure!(
            (seen..=seen + count("skipped")).contains(&connections)
                && summary["comparisons"][0].is_object(),
            "the watch did not see {connections} connections drawn: {summary}"
        );
        Ok(())
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Seconds of processor time, the watch's included, and on the wall clock.
type Cost = [f64; 2];

struct Bench {
    listener: TcpListener,
    candidate: String,
    loader: Loader,
    cgroup: Cgroup,
    /// Ctrl-C arrives here, so that the rest is taken down.
    signals: SignalFd,
}

impl Bench {
    fn new(signals: &SigSet) -> Result<Self> {
        let (loader, cgroup) = (Loader::new()?, Cgroup::new()?);
        unshare(CloneFlags::CLONE_NEWNET)?;
        workspace::run(process::Command::new("ip").args(["link", "set", "lo", "up"]))?;
        fs::write("/proc/sys/net/ipv4/tcp_max_tw_buckets", "0")?;
        // One algorithm under two names, so that only the trial's own cost shows.
        let [usual, candidate] = ["a", "b"].map(|side| format!("bench{side}.{}", process::id()));
        for name in [&usual, &candidate] {
            loader.call(&format!("load reno --name {name}"))?;
        }
        fs::write("/proc/sys/net/ipv4/tcp_congestion_control", usual)?;
        Ok(Self {
            listener: cgroup.inside(|| Ok(TcpListener::bind("127.0.0.1:0")?))?,
            candidate,
            loader,
            cgroup,
            signals: SignalFd::with_flags(signals, SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC)?,
        })
    }

    fn begin_trial(&self, mode: &str) -> Result<Watch> {
        let cgroup = format!("--cgroup {}", self.cgroup.path.display());
        self.loader
            .call(&format!("use {} {cgroup} --share 5%", self.candidate))?;
        let mut command = self.loader.command(&format!("watch {cgroup} {mode}"));
        // It inherits the blocked signals, and needs one of them.
        SigSet::from(Signal::SIGINT).thread_unblock()?;
        let spawned = command
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn();
        SigSet::from(Signal::SIGINT).thread_block()?;
        let (mut watch, mut greeting) = (Watch(spawned?), String::new());
        BufReader::new(watch.0.stderr.as_mut().context("no output")?).read_line(&mut greeting)?;
        ensure!(greeting.starts_with("watching"), "{greeting}");
        Ok(watch)
    }

    fn connect(&self) -> Result<[TcpStream; 2]> {
        let client = TcpStream::connect(self.listener.local_addr()?)?;
        Ok([client, self.listener.accept()?.0])
    }

    /// Each asks with 100 bytes, and gets 1000.
    fn short_connections(&self, count: u64) -> Result<()> {
        ensure!(self.signals.read_signal()?.is_none(), "interrupted");
        for _ in 0..count {
            let [mut client, mut server] = self.connect()?;
            client.write_all(&[0; 100])?;
            server.read_exact(&mut [0; 100])?;
            server.write_all(&[0; 1000])?;
            drop(server);
            client.read_exact(&mut [0; 1000])?;
        }
        Ok(())
    }

    fn bulk(&self) -> Result<()> {
        let [mut client, mut server] = self.connect()?;
        server.set_nodelay(true)?;
        let mut chunk = vec![0; 32 << 10];
        for _ in 0..BULK_CHUNKS {
            server.write_all(&chunk)?;
            client.read_exact(&mut chunk)?;
        }
        Ok(())
    }

    /// Of short connections, of those whose clients are in the cgroup too, and of a bulk transfer.
    fn turn(&self, is_trial: bool) -> Result<[Cost; 3]> {
        const WARM_UP: u64 = 500;
        let watch = is_trial
            .then(|| self.begin_trial("--summary"))
            .transpose()?;
        let mut clocks = vec![ClockId::CLOCK_THREAD_CPUTIME_ID];
        clocks.extend(
            watch
                .as_ref()
                .map(|watch| clock_getcpuclockid(watch.pid()))
                .transpose()?,
        );
        let used = || -> Result<Duration> {
            clocks
                .iter()
                .map(|&clock| Ok(Duration::from(clock_gettime(clock)?)))
                .sum()
        };
        let cost = |work: &dyn Fn() -> Result<()>| {
            let (before, started) = (used()?, Instant::now());
            work()?;
            anyhow::Ok([used()? - before, started.elapsed()].map(|time| time.as_secs_f64()))
        };
        self.short_connections(WARM_UP)?;
        let costs = [
            cost(&|| self.short_connections(CONNECTIONS))?,
            self.cgroup
                .inside(|| cost(&|| self.short_connections(CONNECTIONS)))?,
            cost(&|| self.bulk())?,
        ];
        if let Some(watch) = watch {
            watch.finish(WARM_UP + 3 * CONNECTIONS + 1)?;
            self.loader.call(&format!(
                "use --undo --cgroup {}",
                self.cgroup.path.display()
            ))?;
        }
        Ok(costs)
    }

    fn report(&self) -> Result<()> {
        // Without a trial twice: how far the second is from the first shows the noise.
        let mut rounds = [[[Cost::default(); 3]; 3]; ROUNDS];
        for (round, costs) in rounds.iter_mut().enumerate() {
            for turn in (round..round + 3).map(|turn| turn % 3) {
                costs[turn] = self.turn(turn == 1)?;
            }
        }
        println!(
            "A share of 5% with `watch --summary`: the rate, as a part of that without (medians of {ROUNDS} rounds)"
        );
        println!(
            "{:<20}{:>16}{:>13}{:>14}{:>18}",
            "", "without", "by CPU time", "by wall time", "control, by CPU"
        );
        let bits = (BULK_CHUNKS * (32 << 10) * 8) as f64;
        let works = [
            ("short connections", CONNECTIONS as f64 / 1e3, "k/s"),
            ("  both ends drawn", CONNECTIONS as f64 / 1e3, "k/s"),
            ("bulk transfer", bits / 1e9, "Gbit/s"),
        ];
        for (work, (label, amount, unit)) in works.into_iter().enumerate() {
            let ratio = |turn: usize, clock: usize| {
                median(
                    rounds
                        .iter()
                        .map(|costs| costs[0][work][clock] / costs[turn][work][clock]),
                )
            };
            let rate = amount / median(rounds.iter().map(|costs| costs[0][work][0]));
            let rate = format!("{rate:.1} {unit}");
            println!(
                "{label:<20}{rate:>16}{:>13.3}{:>14.3}{:>18.3}",
                ratio(1, 0),
                ratio(1, 1),
                ratio(2, 0)
            );
        }
        self.report_memory()
    }

    fn report_memory(&self) -> Result<()> {
        const BATCH: u64 = 10_000;
        let folder = tempfile::tempdir()?;
        let watch = self.begin_trial(&format!(
            "--metrics {}/cwndlab.prom",
            folder.path().display()
        ))?;
        let mut made = 0;
        for count in [BATCH, 100 * BATCH] {
            while made < count {
                self.short_connections(BATCH)?;
                made += BATCH;
            }
            // Until it has written the file with them all.
            thread::sleep(Duration::from_millis(1500));
            let [resident, maps] = watch.memory()?;
            println!(
                "Memory of `watch --metrics` after {count} connections: {resident:.1} MB, and {maps:.1} MB in the kernel"
            );
        }
        watch.finish(made)
    }
}
