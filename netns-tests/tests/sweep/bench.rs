//! A folder to sweep in, and the sweep that the tests compare.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use netns_tests::{Ran, capture, cwndlab};
use tempfile::TempDir;

/// Short runs that repeat to the packet, and differ from seed to seed.
pub const SCENARIO: &str = "
duration = '10s'
[tcp]
sack = false
min_rto = '20s'
[forward]
rate = '100pps'
buffer = '40pkt'
loss = '0.3%'
[[flow]]
cc = 'bpf_reno'
rtt = '200ms'
max_window = 30
";

/// Two round trips for each of `seeds` seeds.
pub fn sweep(seeds: u32) -> String {
    let seeds: Vec<u32> = (1..=seeds).collect();
    format!("{SCENARIO}[sweep]\n'flow.rtt' = ['200ms', '250ms']\nseed = {seeds:?}\n")
}

/// What the sweep of 200 runs leaves when nothing disturbs it.
pub static UNDISTURBED: LazyLock<Contents> = LazyLock::new(|| {
    let bench = Bench::with(&sweep(100));
    let results = bench
        .call("run sweep.toml --out out --json")
        .exits(0)
        .lines();
    assert_eq!(
        results
            .iter()
            .filter(|result| result["repeatable"] == true)
            .count(),
        200
    );
    bench.contents("out")
});

/// Every file of a folder by its path, without the lines that tell the wall time.
#[derive(Debug)]
pub struct Contents(BTreeMap<PathBuf, String>);

impl Contents {
    #[track_caller]
    pub fn assert_same(&self, other: &Self) {
        assert_eq!(
            self.0.keys().collect::<Vec<_>>(),
            other.0.keys().collect::<Vec<_>>()
        );
        for (path, text) in &self.0 {
            assert_eq!(text, &other.0[path], "{}", path.display());
        }
    }

    /// Fails unless each file here is also in `whole`, and the same there.
    #[track_caller]
    pub fn assert_part_of(&self, whole: &Self) {
        for (path, text) in &self.0 {
            assert_eq!(Some(text), whole.0.get(path), "{}", path.display());
        }
    }

    fn add(&mut self, root: &Path, dir: &Path) {
        for path in fs::read_dir(dir)
            .unwrap()
            .map(|entry| entry.unwrap().path())
        {
            let mut text = String::new();
            if path.is_dir() {
                self.add(root, &path);
            } else {
                let whole = fs::read_to_string(&path).unwrap();
                text.extend(
                    whole
                        .split_inclusive('\n')
                        .filter(|line| !line.contains("\"wall_s\"")),
                );
            }
            self.0.insert(path.strip_prefix(root).unwrap().into(), text);
        }
    }
}

pub struct Bench(TempDir);

impl Bench {
    /// A new folder, with `scenario` in it as `sweep.toml`.
    pub fn with(scenario: &str) -> Self {
        let bench = Self(tempfile::tempdir().unwrap());
        bench.write("sweep.toml", scenario);
        bench
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, text: &str) {
        fs::write(self.path(name), text).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// The binary in this folder, with arguments that are parted by spaces.
    pub fn command(&self, args: &str) -> Command {
        let mut command = cwndlab();
        command
            .current_dir(self.0.path())
            .args(args.split_whitespace());
        command
    }

    #[track_caller]
    pub fn call(&self, args: &str) -> Ran {
        capture(&mut self.command(args))
    }

    /// Starts a sweep into `out`, and returns once it has stored `runs` runs.
    pub fn start_until(&self, args: &str, runs: usize) -> Child {
        let mut child = self
            .command(args)
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let deadline = Instant::now() + Duration::from_secs(600);
        while self.runs("out").len() < runs {
            if child.try_wait().unwrap().is_some() || Instant::now() > deadline {
                let _ = child.kill();
                panic!(
                    "the sweep did not get far: {:?}",
                    Ran::from(child.wait_with_output().unwrap())
                );
            }
            std::thread::sleep(Duration::from_millis(20));
        }
        child
    }

    /// The folders of the finished runs in `out`, in order.
    pub fn runs(&self, out: &str) -> Vec<PathBuf> {
        let entries = fs::read_dir(self.path(out).join("runs"))
            .into_iter()
            .flatten()
            .flatten();
        let visible = entries.filter(|entry| !entry.file_name().to_string_lossy().starts_with('.'));
        let mut runs: Vec<PathBuf> = visible.map(|entry| entry.path()).collect();
        runs.sort();
        runs
    }

    pub fn contents(&self, out: &str) -> Contents {
        let mut contents = Contents(BTreeMap::new());
        contents.add(&self.path(out), &self.path(out));
        contents
    }
}

#[track_caller]
pub fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "no `{part}` in:\n{text}");
}
