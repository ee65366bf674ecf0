//! `use --cgroup`.

use std::fs;
use std::path::PathBuf;

use serde_json::Value;

use crate::hosts::{Host, Sandbox, assert_has, eventually, sh, unique};

pub struct Cgroup(pub PathBuf);

impl Cgroup {
    pub fn new(parent: Option<&Self>) -> Self {
        let mounts = fs::read_to_string("/proc/self/mounts").unwrap();
        let root = mounts.lines().find(|line| line.contains(" cgroup2 "));
        let root = root
            .and_then(|line| line.split(' ').nth(1))
            .expect("cgroup2 is not mounted");
        let path = parent
            .map_or(root.into(), |parent| parent.0.clone())
            .join(unique());
        fs::create_dir(&path).unwrap();
        Self(path)
    }

    pub fn flag(&self) -> String {
        format!("--cgroup {}", self.0.display())
    }

    /// A command line that runs `line` inside.
    pub fn around(&self, line: &str) -> String {
        format!(
            "sh -c 'echo $$ >{}/cgroup.procs; exec {line}'",
            self.0.display()
        )
    }

    pub fn programs(&self) -> usize {
        sh(&format!("bpftool cgroup show {}", self.0.display()))
            .matches("cwndlab_select")
            .count()
    }
}

impl Drop for Cgroup {
    fn drop(&mut self) {
        eventually("the cgroup is empty", || fs::remove_dir(&self.0).is_ok());
    }
}

/// The algorithm that iperf3 reads back from its sending socket.
fn client_gets(host: &Host, cgroup: &Cgroup, options: &str) -> String {
    let _server = host.iperf3_server();
    let report = host.sh(&cgroup.around(&format!(
        "iperf3 -c ::1 -n 10k -l 1k -i 0.1 --json {options}"
    )));
    let report: Value = serde_json::from_str(&report).unwrap();
    report["end"]["sender_tcp_congestion"]
        .as_str()
        .unwrap_or_else(|| panic!("{report}"))
        .into()
}

#[test]
fn only_the_cgroups_connections_get_it_until_that_is_undone() {
    let (service, sandbox, host) = (Cgroup::new(None), Sandbox::new(), Host::new());
    let (bic, stcp) = (sandbox.load("bic"), sandbox.load("stcp"));
    sandbox.ok(&format!("use {bic} {}", service.flag()));
    assert_eq!(client_gets(&host, &service, ""), bic);
    assert_eq!(client_gets(&host, &service, "-C cubic"), "cubic");
    assert_eq!(host.connect().algorithm(), "reno");
    assert_eq!(
        sandbox.status(&bic)["cgroups"][0],
        service.0.to_str().unwrap()
    );

    // By its path within the hierarchy, and from where no cgroup is mounted.
    let within = service.0.file_name().unwrap().display();
    sandbox
        .call_in(&host, &format!("use {stcp} --cgroup /{within}"))
        .exits(0);
    assert_eq!(
        (client_gets(&host, &service, ""), service.programs()),
        (stcp, 1)
    );

    sandbox.ok(&format!("use --undo {}", service.flag()));
    assert_eq!(
        (client_gets(&host, &service, ""), service.programs()),
        ("reno".into(), 0)
    );
    assert_has(
        &sandbox.refused(&format!("use --undo {}", service.flag())),
        "selects no algorithm",
    );
    assert_has(
        &sandbox.refused(&format!("use {bic} --cgroup /tmp")),
        "not a cgroup",
    );
}

#[test]
fn a_running_server_gets_it_and_the_innermost_cgroup_wins() {
    let slice = Cgroup::new(None);
    let (service, sandbox, host) = (Cgroup::new(Some(&slice)), Sandbox::new(), Host::new());
    let _server = host.start(&service.around("iperf3 --server"));
    eventually("iperf3 listens", || !host.sh("ss -Hltn").is_empty());
    let name = sandbox.load("bic");
    sandbox.ok(&format!("use {name} {}", service.flag()));
    sandbox.ok(&format!("use cubic {}", slice.flag()));

    let _client = host
        .enter(|| std::net::TcpStream::connect("127.0.0.1:5201"))
        .unwrap();
    eventually("the server's socket has it", || {
        host.sh("ss -Htin sport = :5201").contains(&name)
    });

    let unloaded = sandbox.ok(&format!("unload {name}")).remove(0);
    assert_eq!(unloaded["cgroups"][0], service.0.to_str().unwrap());
    assert_eq!((service.programs(), slice.programs()), (0, 1));
    sandbox.ok("unload --all");
    assert_eq!(
        sh(&format!("bpftool cgroup show {}", slice.0.display())),
        ""
    );
}

#[test]
fn a_removed_cgroup_is_forgotten() {
    let (service, sandbox) = (Cgroup::new(None), Sandbox::new());
    let name = sandbox.load("bic");
    sandbox.ok(&format!("use {name} {}", service.flag()));
    drop(service);
    assert_eq!(sandbox.status(&name)["cgroups"], serde_json::json!([]));
}
