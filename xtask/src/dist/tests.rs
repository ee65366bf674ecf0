use super::*;

#[test]
fn the_package_holds_a_working_install() {
    let built = workspace::target_dir().join("debug/cwndlab");
    assert!(built.exists(), "run `cargo build` first");
    let scratch = tempfile::tempdir().unwrap();
    let package = package(&built, scratch.path()).unwrap();
    let root = scratch.path().join("root");
    output(
        Command::new("dpkg-deb")
            .arg("--raw-extract")
            .args([&package, &root]),
    )
    .unwrap();
    let read = |path: &str| fs::read_to_string(root.join(path)).unwrap();

    let version = output(Command::new(root.join("usr/bin/cwndlab")).arg("--version"));
    assert_eq!(version.unwrap(), format!("cwndlab {VERSION}"));
    assert!(read("lib/systemd/system/cwndlab.service").contains("/usr/bin/cwndlab"));
    assert!(read("lib/systemd/system/cwndlab-metrics.service").contains("watch --metrics"));
    assert!(root.join(&read("DEBIAN/conffiles").trim()[1..]).is_file());
    for page in ["cwndlab", "cwndlab-run", "cwndlab-net-up"] {
        assert!(
            root.join(format!("usr/share/man/man1/{page}.1.gz"))
                .is_file(),
            "{page}"
        );
    }
    for (_, path) in COMPLETIONS {
        assert!(read(path).contains("reproduce"), "{path}");
    }
    let copyright = read("usr/share/doc/cwndlab/copyright");
    assert!(copyright.contains("The cwndlab contributors") && copyright.contains("libbpf-sys"));
    assert!(copyright.contains("uPlot 1.") && copyright.contains("Leon Sorokin"));

    let depends = output(
        Command::new("dpkg-deb")
            .arg("--field")
            .arg(&package)
            .arg("Depends"),
    )
    .unwrap();
    assert!(
        depends.contains("libc6") && depends.contains("libelf1"),
        "{depends}"
    );
}

#[test]
fn the_two_packages_together_run_a_module() {
    let built = workspace::target_dir().join("debug/cwndlab");
    let scratch = tempfile::tempdir().unwrap();
    let root = scratch.path().join("root");
    for package in [
        package(&built, scratch.path()),
        kernel::package(&built, kernel::USUAL, scratch.path()),
    ] {
        output(
            Command::new("dpkg-deb")
                .arg("--extract")
                .args([&package.unwrap(), &root]),
        )
        .unwrap();
    }
    let mut run = Command::new(root.join("usr/bin/cwndlab"));
    run.env("XDG_CACHE_HOME", scratch.path())
        .env_remove("CWNDLAB_KERNEL");
    run.current_dir(root.join("usr/share/doc/cwndlab/examples/own-algorithm"));
    let result = output(run.args([
        "run",
        "shallow-buffer.toml",
        "--cc",
        "tcp_gentle.c",
        "--json",
    ]));
    assert!(result.unwrap().contains(r#""virtual_kernel":true"#));
}

/// `cargo install` from the crate has only these files to build from.
#[test]
fn the_crate_holds_everything_that_is_built_in() {
    let listed = ["package", "--list", "--allow-dirty", "--package=cwndlab"];
    let listed = output(workspace::cargo().args(listed)).unwrap();
    let embedded = [
        "build.rs",
        "bpf",
        "kernel",
        "scenarios",
        "schema",
        "src",
        "-type",
        "f",
    ];
    let needed = output(
        Command::new("find")
            .current_dir(workspace::root())
            .args(embedded),
    );
    for file in needed.unwrap().lines() {
        assert!(
            listed.lines().any(|line| line == file),
            "the crate lacks {file}"
        );
    }
}
