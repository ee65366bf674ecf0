//! Real ssh servers on the loopback of a network namespace of the test's own.

use std::fs;
use std::net::TcpStream;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use netns_tests::capture;
use nix::sched::{CloneFlags, unshare};

/// Where `scripts/test` unpacks the server, on a machine that has not installed it.
const UNPACKED: &str = concat!(env!("CARGO_TARGET_TMPDIR"), "/openssh-server");

/// Starts the server of the tree `$2`, with the files in `$1`, in a mount namespace.
///
/// It gets accounts of its own: the machine may lack the user `sshd`, and may have locked root.
/// It also insists on /run/sshd, which is not ours to make on the real /run.
const LAUNCH: &str = r#"
    mount -t tmpfs tmpfs /run
    mkdir /run/sshd
    mount --bind "$1/passwd" /etc/passwd
    mount --bind "$1/shadow" /etc/shadow
    export LD_LIBRARY_PATH="$2/usr/lib/$(uname -m)-linux-gnu"
    exec "$2/usr/sbin/sshd" -D -f "$1/server" -E "$1/log"
"#;

/// From OpenSSH 9.8 the server is several programs, and must be told where the others are.
fn helper_programs(tree: &Path) -> String {
    let settings = [
        ("SshdSessionPath", "sshd-session"),
        ("SshdAuthPath", "sshd-auth"),
    ];
    settings
        .map(|(key, name)| (key, tree.join("usr/lib/openssh").join(name)))
        .iter()
        .filter(|(_, program)| program.exists())
        .map(|(key, program)| format!("{key} \"{}\"\n", program.display()))
        .collect()
}

/// Moves this thread, and whatever it starts, to a network with only a loopback.
pub fn isolate() {
    unshare(CloneFlags::CLONE_NEWNET).unwrap();
    capture(Command::new("ip").args(["link", "set", "lo", "up"])).exits(0);
}

/// A machine that is lost, with every process on it, when this is dropped.
pub struct Sshd {
    process: Child,
    /// Its line in a file of hosts.
    pub login: String,
}

impl Sshd {
    /// Starts a server that keeps its keys and its temporary files in `home`.
    pub fn start(home: &Path, port: u16) -> Self {
        fs::create_dir(home).unwrap();
        let key = home.join("key");
        capture(
            Command::new("ssh-keygen")
                .args(["-q", "-t", "ed25519", "-N", "", "-f"])
                .arg(&key),
        )
        .exits(0);
        let public = fs::read_to_string(home.join("key.pub")).unwrap();
        let (dir, key) = (home.display(), key.display());
        let is_installed = Path::new("/usr/sbin/sshd").exists();
        let tree = Path::new(if is_installed { "/" } else { UNPACKED });
        let server = format!(
            "ListenAddress 127.0.0.1:{port}\nHostKey {key}\nAuthorizedKeysFile {key}.pub\nPidFile none\n\
             StrictModes no\nPasswordAuthentication no\nPermitUserRC no\nPermitUserEnvironment yes\n\
             SetEnv HOME={dir} TMPDIR={dir}\n"
        );
        let client = format!(
            "Port {port}\nUser root\nIdentityFile {key}\nIdentitiesOnly yes\nIdentityAgent none\n\
             UserKnownHostsFile {dir}/known\nBatchMode yes\nKexAlgorithms curve25519-sha256\n"
        );
        fs::write(home.join("server"), server + &helper_programs(tree)).unwrap();
        fs::write(home.join("client"), client).unwrap();
        fs::write(home.join("known"), format!("[127.0.0.1]:{port} {public}")).unwrap();
        let accounts =
            format!("root:x:0:0::{dir}:/bin/sh\nsshd:x:65534:65534::/run/sshd:/bin/false\n");
        fs::write(home.join("passwd"), accounts).unwrap();
        fs::write(home.join("shadow"), "root:*:::::::\n").unwrap();

        let process = Command::new("unshare")
            .args(["--pid", "--mount-proc", "--kill-child"])
            .args(["sh", "-ec", LAUNCH, "sh"])
            .args([home, tree])
            .stdin(Stdio::null())
            .spawn()
            .unwrap();
        let mut sshd = Self {
            process,
            login: format!("ssh -F {dir}/client 127.0.0.1"),
        };
        let deadline = Instant::now() + Duration::from_secs(60);
        while TcpStream::connect(("127.0.0.1", port)).is_err() {
            let starting = sshd.process.try_wait().unwrap().is_none() && Instant::now() < deadline;
            assert!(
                starting,
                "sshd, which `scripts/test host` fetches, did not start: {:?}",
                fs::read_to_string(home.join("log"))
            );
            std::thread::sleep(Duration::from_millis(20));
        }
        sshd
    }
}

impl Drop for Sshd {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
