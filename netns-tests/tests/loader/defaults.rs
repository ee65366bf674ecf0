//! What `use` displaces comes back, in every namespace however it is held.

use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::process::Command;
use std::sync::mpsc;
use std::thread;

use nix::sched::{CloneFlags, setns};

use crate::hosts::{Background, Host, Sandbox, assert_has, eventually, sh};

fn machine_default() -> String {
    Host::default_at("/proc/self/ns/net")
}

#[test]
fn each_namespace_gets_its_own_default_back() {
    let (sandbox, one, two, by_hand) = (Sandbox::new(), Host::new(), Host::new(), Host::new());
    let (bic, tahoe) = (sandbox.load("bic"), sandbox.load("tahoe"));
    sandbox.ok(&format!("use {bic} --netns {}", one.name));
    sandbox.call_in(&two, &format!("use {tahoe}")).exits(0);
    assert_eq!(
        sandbox.ok(&format!("use {bic} --netns {}", two.path()))[0]["previous"],
        *tahoe
    );
    by_hand.sh(&format!("sysctl -w net.ipv4.tcp_congestion_control={bic}"));
    assert_eq!(
        sandbox.status(&bic)["default_in"].as_array().unwrap().len(),
        3
    );

    let unloaded = sandbox.ok(&format!("unload {bic}")).remove(0);
    assert_eq!(unloaded["restored"].as_array().unwrap().len(), 3);
    assert_eq!(one.default_algorithm(), "reno");
    assert_eq!(two.default_algorithm(), tahoe);
    assert_eq!(by_hand.default_algorithm(), machine_default());
    sandbox.ok(&format!("unload {tahoe}"));
    assert_eq!(two.default_algorithm(), "reno");
}

#[test]
fn the_way_back_skips_what_has_gone_and_respects_a_later_choice() {
    let (sandbox, host) = (Sandbox::new(), Host::new());
    let [first, second, third] = ["aimd", "stcp", "hstcp"].map(|name| sandbox.load(name));
    let select = |what: &str| sandbox.ok(&format!("use {what} --netns {}", host.name));
    for name in [&first, &second, &third] {
        select(name);
    }
    sandbox.ok(&format!("unload {second}"));
    assert_eq!(host.default_algorithm(), third);
    assert_eq!(select("--undo")[0]["default"], *first);

    host.set("tcp_congestion_control", &third);
    sandbox.ok(&format!("unload {first}"));
    assert_eq!(host.default_algorithm(), third);
    assert_eq!(select("--undo")[0]["default"], "reno");
    assert_has(
        &sandbox.refused(&format!("use --undo --netns {}", host.name)),
        "displaced nothing",
    );
}

#[test]
fn namespaces_without_a_name_are_restored_too() {
    let sandbox = Sandbox::new();
    let name = sandbox.load("bic");
    let hosts = [(); 5].map(|()| Host::new());
    for host in &hosts {
        sandbox.ok(&format!("use {name} --netns {}", host.name));
    }
    let [
        by_process,
        by_thread,
        by_descriptor,
        by_mount,
        by_private_mount,
    ] = &hosts;

    let process = by_process.start("sleep 600");
    let descriptor = File::open(by_descriptor.path()).unwrap();

    let (entered, thread_id) = mpsc::channel();
    let (_stay, leave) = mpsc::channel::<()>();
    let namespace = File::open(by_thread.path()).unwrap();
    thread::spawn(move || {
        setns(namespace, CloneFlags::CLONE_NEWNET).unwrap();
        entered.send(nix::unistd::gettid()).unwrap();
        let _ = leave.recv();
    });

    let (point, private_point) = (sandbox.dir().join("a mount"), sandbox.dir().join("private"));
    for file in [&point, &private_point] {
        fs::write(file, "").unwrap();
    }
    let script = "mount --bind \"$0\" \"$1\" && exec sleep 600";
    let mut unshare = Command::new("unshare");
    unshare
        .args(["--mount", "sh", "-c", script, &by_private_mount.path()])
        .arg(&private_point);
    let mounter = Background::start(&mut unshare);
    let private_path = format!("/proc/{}/root{}", mounter.0.id(), private_point.display());
    eventually("the private mount is made", || {
        let mounts = fs::read_to_string(format!("/proc/{}/mounts", mounter.0.id())).unwrap();
        mounts.contains(private_point.to_str().unwrap())
    });
    struct Unmount(String);
    impl Drop for Unmount {
        fn drop(&mut self) {
            sh(&format!("umount -l '{}'", self.0));
        }
    }
    let mounted = Unmount(point.display().to_string());
    sh(&format!("mount --bind {} '{}'", by_mount.path(), mounted.0));

    let paths = [
        format!("/proc/{}/ns/net", process.0.id()),
        format!("/proc/self/task/{}/ns/net", thread_id.recv().unwrap()),
        format!("/proc/self/fd/{}", descriptor.as_raw_fd()),
        mounted.0.clone(),
        private_path,
    ];
    drop(hosts);
    assert_eq!(
        paths.each_ref().map(Host::default_at),
        [(); 5].map(|()| name.clone())
    );
    sandbox.ok("unload --all");
    assert_eq!(paths.each_ref().map(Host::default_at), ["reno"; 5]);
}

#[test]
fn live_sockets_are_counted_and_outlive_an_unload() {
    let (sandbox, host) = (Sandbox::new(), Host::new());
    let name = sandbox.load("tahoe");
    sandbox.ok(&format!("use {name} --netns {}", host.name));
    let mut connections = [(); 3].map(|()| host.connect());
    assert_eq!(sandbox.status(&name)["sockets"], 6);

    let ran = sandbox.call(&format!("unload {name}")).exits(0);
    assert_has(&ran.stdout, "6 sockets remain on the old code");
    for connection in &mut connections {
        connection.transfer(100_000);
        assert_eq!(connection.algorithm(), name);
    }
    assert_eq!(host.connect().algorithm(), "reno");
    assert_eq!(sandbox.status(&name)["registered"], false);
}

#[test]
fn a_refused_use_changes_nothing() {
    let (sandbox, host) = (Sandbox::new(), Host::new());
    let name = sandbox.load("bic --restricted");
    let ran = sandbox
        .call(&format!("use {name} --netns {}", host.name))
        .exits(3);
    assert_has(&ran.stderr, "tcp_allowed_congestion_control");
    assert_eq!(host.default_algorithm(), "reno");
    assert!(!sh("sysctl -n net.ipv4.tcp_allowed_congestion_control").contains(&name));
    assert_has(
        &sandbox.refused(&format!("use --undo --netns {}", host.name)),
        "displaced nothing",
    );
}

#[test]
fn a_default_stranded_behind_our_back_is_reported_and_then_mended() {
    let (sandbox, host) = (Sandbox::new(), Host::new());
    let name = sandbox.load("bic");
    sandbox.ok(&format!("use {name} --netns {}", host.name));
    match sandbox.pins().first() {
        Some(pin) => sh(&format!("rm {pin}/link")),
        None => sh(&format!(
            "bpftool struct_ops unregister id {}",
            sandbox.status(&name)["map_id"]
        )),
    };
    eventually("it is unregistered", || !Sandbox::is_registered(&name));
    assert_eq!(host.default_algorithm(), name);
    assert_has(
        &sandbox.call("status").exits(0).stderr,
        &format!("{name} is not registered"),
    );
    sandbox.ok("unload --all");
    assert_eq!(host.default_algorithm(), "reno");
    assert!(sandbox.pins().is_empty());
}

#[test(needs(Guest))]
fn the_machines_default_comes_back_also_where_it_was_inherited() {
    let (sandbox, original) = (Sandbox::new(), machine_default());
    for by_hand in [false, true] {
        let name = sandbox.load("bic");
        if by_hand {
            sh(&format!("sysctl -w net.ipv4.tcp_congestion_control={name}"));
        } else {
            assert_eq!(sandbox.ok(&format!("use {name}"))[0]["netns"], "host");
        }
        let heir = Host::inheriting();
        assert_eq!(heir.default_algorithm(), name);
        sandbox.call_in(&heir, "unload --all").exits(0);
        assert_eq!(
            [machine_default(), heir.default_algorithm()],
            [&*original; 2]
        );
    }
}
