//! The controller with a ledger of its own, so that `unload --all` spares others' work.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use netns_tests::{Ran, capture};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use socket2::{Domain, Socket, Type};
use tempfile::TempDir;

use super::{Background, Host, unique};

#[derive(Debug)]
pub struct Sandbox(TempDir);

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn dir(&self) -> &Path {
        self.0.path()
    }

    /// The binary with these space-separated arguments, under `wrapper` if there is one.
    pub fn command_under(&self, wrapper: &[&str], args: &str) -> Command {
        let mut command = netns_tests::cwndlab();
        if let [program, rest @ ..] = wrapper {
            command = Command::new(program);
            command.args(rest).arg(netns_tests::binary());
        }
        command.args(args.split_whitespace());
        command.env("CWNDLAB_STATE_DIR", self.dir().join("state"));
        command.current_dir(self.dir());
        command
    }

    pub fn command(&self, args: &str) -> Command {
        self.command_under(&[], args)
    }

    #[track_caller]
    pub fn call(&self, args: &str) -> Ran {
        capture(&mut self.command(args))
    }

    #[track_caller]
    pub fn call_in(&self, host: &Host, args: &str) -> Ran {
        capture(&mut self.command_under(&["ip", "netns", "exec", &host.name], args))
    }

    /// Runs a command that must succeed, and returns its lines of JSON.
    #[track_caller]
    pub fn ok(&self, args: &str) -> Vec<Value> {
        self.call(&format!("{args} --json")).exits(0).lines()
    }

    /// Runs a command that must be refused as bad input, and returns the message.
    #[track_caller]
    pub fn refused(&self, args: &str) -> String {
        let ran = self.call(args).exits(2);
        assert_eq!(ran.stdout, "");
        ran.stderr
    }

    /// Loads something under a fresh name.
    #[track_caller]
    pub fn load(&self, what: &str) -> String {
        let name = unique();
        self.ok(&format!("load {what} --name {name}"));
        name
    }

    /// What `status` says of one algorithm, or null.
    #[track_caller]
    pub fn status(&self, name: &str) -> Value {
        let status = self.ok("status").remove(0);
        let mut algorithms = status["algorithms"].as_array().unwrap().iter();
        algorithms
            .find(|algorithm| algorithm["name"] == name)
            .cloned()
            .unwrap_or_default()
    }

    pub fn is_registered(name: &str) -> bool {
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        socket.set_tcp_congestion(name.as_bytes()).is_ok()
    }

    /// The pins' folders and mounts.
    pub fn pins(&self) -> Vec<String> {
        let pins = self.dir().join("state/pins");
        let mounts = fs::read_to_string("/proc/self/mounts").unwrap();
        let mounts = mounts
            .lines()
            .filter(|line| line.contains(pins.to_str().unwrap()));
        let folders = fs::read_dir(&pins).into_iter().flatten();
        let folders = folders.map(|entry| entry.unwrap().path().display().to_string());
        folders.chain(mounts.map(String::from)).collect()
    }

    /// Starts `watch`, and returns once it is attached.
    pub fn watch(&self, args: &str) -> Watch {
        let output = self.dir().join(unique());
        let mut command = self.command(&format!("watch {args}"));
        command
            .stdout(File::create(&output).unwrap())
            .stderr(Stdio::piped());
        let mut process = Background::start(&mut command);
        let mut greeting = String::new();
        let stderr = process.0.stderr.as_mut().unwrap();
        BufReader::new(stderr).read_line(&mut greeting).unwrap();
        assert!(greeting.starts_with("watching"), "{greeting}");
        Watch { process, output }
    }
}

impl Drop for Sandbox {
    fn drop(&mut self) {
        let ran = self.call("unload --all");
        if !std::thread::panicking() {
            ran.exits(0);
        }
    }
}

#[derive(Debug)]
pub struct Watch {
    process: Background,
    output: PathBuf,
}

impl Watch {
    pub fn id(&self) -> Pid {
        Pid::from_raw(self.process.0.id() as i32)
    }

    pub fn signal(&self, signal: Signal) {
        kill(self.id(), signal).unwrap();
    }

    pub fn so_far(&self) -> String {
        fs::read_to_string(&self.output).unwrap()
    }

    pub fn stop(mut self) -> Ran {
        self.signal(Signal::SIGINT);
        let ran = Ran {
            status: self.process.0.wait().unwrap().code(),
            stdout: self.so_far(),
            stderr: String::new(),
        };
        ran.exits(0)
    }
}
