//! Bulk transfers between two unnamed namespaces, limited by nothing but the CPU.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;
use std::thread;
use std::time::Instant;

use anyhow::{Result, anyhow};
use nix::sched::{CloneFlags, setns, unshare};

use crate::workspace;

const CHUNK: usize = 128 << 10;
const CHUNKS: usize = 512;

/// For each algorithm, its bits a second in each round.
pub fn measure(algorithms: &[String], rounds: usize) -> Result<Vec<Vec<f64>>> {
    // On a thread of its own, which takes its namespaces with it.
    let measure = || {
        let listener = build_path()?;
        let mut rates = vec![Vec::new(); algorithms.len()];
        for round in 0..rounds {
            for turn in 0..algorithms.len() {
                let index = (round + turn) % algorithms.len();
                fs::write(
                    "/proc/sys/net/ipv4/tcp_congestion_control",
                    &algorithms[index],
                )?;
                rates[index].push(transfer(&listener)?);
            }
        }
        Ok(rates)
    };
    thread::scope(|scope| scope.spawn(measure).join())
        .map_err(|_| anyhow!("the sender panicked"))?
}

fn ip(args: &str) -> Result<()> {
    workspace::run(Command::new("ip").args(args.split(' ')))
}

/// Leaves this thread in the sender's namespace. The listener keeps the other one alive.
fn build_path() -> Result<TcpListener> {
    let enter_new = || {
        unshare(CloneFlags::CLONE_NEWNET)?;
        fs::write("/proc/sys/net/ipv4/tcp_no_metrics_save", "1")?;
        fs::write("/proc/sys/net/ipv4/tcp_congestion_control", "reno")?;
        anyhow::Ok(File::open("/proc/thread-self/ns/net")?)
    };
    let sender = enter_new()?;
    let _receiver = enter_new()?;
    let listener = TcpListener::bind("0.0.0.0:5001")?;
    // `ip` finds a namespace by a thread that is in it.
    thread::scope(|scope| {
        let here = nix::unistd::gettid();
        let there = move || {
            setns(&sender, CloneFlags::CLONE_NEWNET)?;
            ip(&format!(
                "link add out up type veth peer name in netns {here}"
            ))?;
            ip("address add 10.0.0.1/24 dev out").map(|()| sender)
        };
        let sender = scope
            .spawn(there)
            .join()
            .map_err(|_| anyhow!("the set-up panicked"))??;
        ip("address add 10.0.0.2/24 dev in")?;
        ip("link set in up")?;
        setns(sender, CloneFlags::CLONE_NEWNET)?;
        Ok(listener)
    })
}

fn transfer(listener: &TcpListener) -> Result<f64> {
    let mut sender = TcpStream::connect("10.0.0.2:5001")?;
    let (mut receiver, _) = listener.accept()?;
    let started = Instant::now();
    let reader = thread::spawn(move || {
        let mut chunk = vec![0; CHUNK];
        (0..CHUNKS).try_for_each(|_| receiver.read_exact(&mut chunk))
    });
    let chunk = vec![1; CHUNK];
    (0..CHUNKS).try_for_each(|_| sender.write_all(&chunk))?;
    reader
        .join()
        .map_err(|_| anyhow!("the receiver panicked"))??;
    Ok((CHUNK * CHUNKS * 8) as f64 / started.elapsed().as_secs_f64())
}
