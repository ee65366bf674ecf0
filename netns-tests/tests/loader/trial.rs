//! A whole trial as an operator makes it, with nginx and curl over a lossy lab.

use std::fs::{self, File};

use netns_tests::{exclusive, number};
use serde_json::Value;

use crate::cgroup::Cgroup;
use crate::hosts::{Background, Host, Sandbox, eventually, unique};
use crate::records::{counter, wait_until_all_have_closed};
use crate::summary::program;

const FILE_BYTES: usize = 200_000;
const NGINX: &str = "daemon off; master_process off; pid nginx.pid; events {}
http {
    access_log off; keepalive_timeout 0; sendfile on;
    client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
    server { listen 80; root .; }
}";

struct Lab {
    name: String,
    sandbox: Sandbox,
    /// A lab registers the algorithms under their usual names.
    _alone: File,
}

impl Drop for Lab {
    fn drop(&mut self) {
        self.sandbox.call(&format!("net down {}", self.name));
    }
}

struct Site {
    _nginx: Background,
    cgroup: Cgroup,
    lab: Lab,
    server: Host,
    client: Host,
}

impl Site {
    fn serving_with(default: &str) -> Self {
        let lab = Lab {
            _alone: exclusive(),
            name: unique(),
            sandbox: Sandbox::new(),
        };
        let path = "--rate 200Mbit --rtt 10ms --loss 2% --set tcp.profile=stock";
        lab.sandbox
            .ok(&format!("net up --name {} --cc {default} {path}", lab.name));
        let [server, client] = ["snd", "rcv"].map(|role| Host {
            name: format!("{}-{role}", lab.name),
        });
        let (cgroup, folder) = (Cgroup::new(None), lab.sandbox.dir());
        fs::write(folder.join("file"), vec![0; FILE_BYTES]).unwrap();
        fs::write(folder.join("nginx.conf"), NGINX).unwrap();
        let nginx = program("nginx", "/usr/sbin/nginx");
        let line = format!("{nginx} -p {} -e stderr -c nginx.conf", folder.display());
        let nginx = server.start(&cgroup.around(&line));
        eventually("nginx listens", || !server.sh("ss -Hltn").is_empty());
        Self {
            _nginx: nginx,
            cgroup,
            lab,
            server,
            client,
        }
    }

    fn share(&self, name: &str, percent: u32) {
        self.lab.sandbox.ok(&format!(
            "use {name} {} --share {percent}%",
            self.cgroup.flag()
        ));
    }

    /// Returns the summary, and the bytes that curl got.
    fn fetch(&self, times: u32) -> (Value, f64) {
        let watch = self
            .lab
            .sandbox
            .watch(&format!("--summary {} --json", self.cgroup.flag()));
        let sizes = self.client.sh(&format!(
            "curl -sSf --noproxy '*' --parallel --parallel-immediate --parallel-max 20 -o /dev/null \
             -w '%{{size_header}} %{{size_download}}\\n' 'http://10.0.1.1/file?[1-{times}]'"
        ));
        wait_until_all_have_closed(&self.server);
        let bytes = sizes
            .split_whitespace()
            .map(|size| size.parse::<f64>().unwrap());
        (watch.stop().json(), bytes.sum())
    }
}

#[test(needs(NativeSpeed, Algorithm("bbr")))]
fn bbr_is_found_faster_than_tahoe() {
    let site = Site::serving_with("bpf_tahoe");
    site.share("bbr", 25);
    let (summary, bytes) = site.fetch(300);
    println!("{summary}");
    let comparison = &summary["comparisons"][0];
    let found = ["cc", "against", "verdict"].map(|field| &comparison[field]);
    assert_eq!(found, ["bbr", "bpf_tahoe", "better"], "{summary}");

    let total =
        |field| number(&summary["algorithms"][0], field) + number(&summary["algorithms"][1], field);
    assert_eq!([total("connections"), total("bytes")], [300.0, bytes]);
    assert_eq!(
        total("retransmits"),
        counter(&site.server, "TcpRetransSegs")
    );
}

#[test(needs(NativeSpeed))]
fn one_algorithm_under_two_names_is_not_called_different() {
    let site = Site::serving_with("bpf_reno");
    site.share(&site.lab.sandbox.load("reno"), 50);
    let verdict = |_| {
        site.fetch(40).0["comparisons"][0]["verdict"]
            .as_str()
            .unwrap()
            .to_owned()
    };
    let verdicts = Vec::from_iter((0..20).map(verdict));
    println!("{verdicts:?}");
    // At the promised 1 in 100, five or more of 20 come about once in a million.
    let different = verdicts
        .iter()
        .filter(|verdict| !["too_early", "same"].contains(&verdict.as_str()));
    assert!(different.count() < 5, "{verdicts:?}");
}
