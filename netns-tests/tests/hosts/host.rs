//! Named network namespaces, alone or in a line of three.

use std::fs::{self, File};
use std::path::Path;
use std::process::Command;
use std::thread;

use netns_tests::capture;
use nix::sched::{CloneFlags, setns};

use super::{Background, Connection, eventually, sh, unique};

#[derive(Debug)]
pub struct Host {
    pub name: String,
}

impl Host {
    /// With loopback up and `reno` as its default.
    pub fn new() -> Self {
        let host = Self::inheriting();
        host.set("tcp_congestion_control", "reno");
        host
    }

    /// With the machine's default.
    pub fn inheriting() -> Self {
        let host = Self { name: unique() };
        sh(&format!(
            "ip netns add {0}; ip -n {0} link set lo up",
            host.name
        ));
        host
    }

    pub fn path(&self) -> String {
        format!("/run/netns/{}", self.name)
    }

    pub fn enter<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        Self::enter_path(self.path(), work)
    }

    pub fn enter_path<T: Send>(path: impl AsRef<Path>, work: impl FnOnce() -> T + Send) -> T {
        let namespace = File::open(path).unwrap();
        let inside = || {
            setns(&namespace, CloneFlags::CLONE_NEWNET).unwrap();
            work()
        };
        thread::scope(|scope| scope.spawn(inside).join().unwrap())
    }

    pub fn sh(&self, script: &str) -> String {
        self.enter(|| sh(script))
    }

    pub fn set(&self, sysctl: &str, value: &str) {
        self.enter(|| fs::write(format!("/proc/sys/net/ipv4/{sysctl}"), value))
            .unwrap();
    }

    pub fn default_algorithm(&self) -> String {
        Self::default_at(self.path())
    }

    pub fn default_at(path: impl AsRef<Path>) -> String {
        let read = || fs::read_to_string("/proc/sys/net/ipv4/tcp_congestion_control");
        Self::enter_path(path, read).unwrap().trim().into()
    }

    /// Over loopback, with the default algorithm.
    pub fn connect(&self) -> Connection<'_> {
        Connection::open(self, self, "127.0.0.1", |_, _| {})
    }

    pub fn start(&self, line: &str) -> Background {
        let mut command = Command::new("sh");
        command.args(["-c", &format!("exec {line} >/dev/null")]);
        self.enter(|| Background::start(&mut command))
    }

    pub fn iperf3_server(&self) -> Background {
        let server = self.start("iperf3 --server");
        eventually("iperf3 listens", || {
            !self.sh("ss -Hltn sport = :5201").is_empty()
        });
        server
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        capture(Command::new("ip").args(["netns", "del", &self.name]));
    }
}

/// A sender and a receiver on veth with its offloads on, and a bottleneck between them.
#[derive(Debug)]
pub struct Route {
    pub sender: Host,
    pub router: Host,
    pub receiver: Host,
}

impl Route {
    pub const V4: &str = "10.0.2.1";
    pub const V6: &str = "fd00:2::1";
    /// Slow enough for a queue to build even in an emulated guest.
    const RATE: &str = "40mbit";

    /// Loses nothing, and lets the largest offloaded segment through whole.
    pub const DEEP: &str = "burst 70k limit 4m";
    pub const SHALLOW: &str = "burst 16k limit 30k";

    /// `queue` sizes the bottleneck's tbf.
    pub fn new(queue: &str) -> Self {
        let (sender, router, receiver) = (Host::new(), Host::new(), Host::new());
        router.set("ip_forward", "1");
        router.set("../ipv6/conf/all/forwarding", "1");
        for (n, host, side) in [(1, &sender, "back"), (2, &receiver, "forth")] {
            for end in [host, &router] {
                end.set("../ipv6/conf/default/accept_dad", "0");
            }
            host.set("tcp_no_metrics_save", "1");
            host.set("tcp_wmem", "4096 4000000 4000000");
            host.set("tcp_rmem", "4096 4000000 4000000");
            router.sh(&format!(
                "printf '%s\\n' 'link add {side} up type veth peer name eth0 netns {}' \
                 'addr add 10.0.{n}.2/24 dev {side}' 'addr add fd00:{n}::2/64 dev {side}' | ip -batch -",
                host.name
            ));
            host.sh(&format!(
                "printf '%s\\n' 'link set eth0 up' 'addr add 10.0.{n}.1/24 dev eth0' \
                 'addr add fd00:{n}::1/64 dev eth0' 'route add default via 10.0.{n}.2' \
                 'route add default via fd00:{n}::2' | ip -batch -"
            ));
        }
        router.sh(&format!(
            "tc qdisc add dev forth root tbf rate {} {queue}",
            Self::RATE
        ));
        Self {
            sender,
            router,
            receiver,
        }
    }

    /// Options such as `initcwnd 20` for the sender's connections from now on.
    pub fn route_options(&self, options: &str) {
        self.sender
            .sh(&format!("ip route replace default via 10.0.1.2 {options}"));
    }

    pub fn connect(&self, algorithm: &str) -> Connection<'_> {
        Connection::open(&self.sender, &self.receiver, Self::V4, |sender, _| {
            sender.set_tcp_congestion(algorithm.as_bytes()).unwrap();
        })
    }
}
