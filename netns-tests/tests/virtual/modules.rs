//! Algorithms that are a module's source, and the ways to set an algorithm up.

use std::fs;
use std::process::Command;

use netns_tests::{Ran, capture, number};

use crate::{Installation, LINE, example, run, valid};

/// Runs the example module with `code` at the start of its answer to a loss.
pub fn run_with(code: &str) -> Ran {
    let dir = tempfile::tempdir().unwrap();
    run(LINE, &["--cc", &write_with(dir.path(), code)])
}

pub fn write_with(dir: &std::path::Path, code: &str) -> String {
    let (source, file) = (
        fs::read_to_string(example("tcp_gentle.c")).unwrap(),
        dir.join("tcp_mine.c"),
    );
    fs::write(
        &file,
        source.replace("\treturn max(", &format!("{code}\n\treturn max(")),
    )
    .unwrap();
    file.to_str().unwrap().into()
}

#[test]
fn without_root_the_example_passes_as_an_object_and_as_a_module() {
    let installation = Installation::new();
    capture(installation.as_nobody("mkdir").arg("mine")).exits(0);
    for name in [
        "check.sh",
        "gentle.bpf.c",
        "tcp_gentle.c",
        "shallow-buffer.toml",
    ] {
        fs::copy(example(name), installation.path().join("mine").join(name)).unwrap();
    }
    let check =
        |args: &[&str]| capture(installation.as_nobody("sh").arg("mine/check.sh").args(args));
    let (object, module) = (
        check(&["--json"]).exits(0).json(),
        check(&["--json", "--cc", "tcp_gentle.c"]).exits(0).json(),
    );
    assert_eq!(
        object["forward"], module["forward"],
        "they are one algorithm"
    );
    check(&[
        "--cc",
        "tcp_gentle.c",
        "--set",
        "flow.0.params.keep_percent=50",
    ])
    .exits(1);

    let digest = capture(Command::new("sha256sum").arg(example("tcp_gentle.c"))).stdout;
    assert_eq!(module["flows"][0]["cc_sha256"], digest[..64]);
}

#[test]
fn two_flows_give_one_module_different_parameters() {
    let flow = |keep| {
        format!(
            "[[flow]]\ncc = {:?}\nrtt = '40ms'\nparams.keep_percent = {keep}\n",
            example("tcp_gentle.c")
        )
    };
    let result = valid(
        &format!("forward.rate = '10Mbit'\n{}{}", flow(90), flow(20)),
        &[],
    );
    assert!(
        number(&result, "flows.0.share") > 2.0 * number(&result, "flows.1.share"),
        "{result}"
    );
}

#[test]
fn a_compilers_error_is_shown_as_such() {
    let ran = run_with("kept = nonsense;").exits(2);
    assert!(
        ran.stderr.contains("tcp_mine.c:17:") && ran.stderr.contains("undeclared"),
        "{ran:?}"
    );
}

#[test]
fn a_wrong_parameter_is_refused_by_name() {
    let module = example("tcp_gentle.c");
    for (cc, setting, cure) in [
        (module.to_str().unwrap(), "keep_precent=9", "`keep_percent`"),
        ("cubic", "fast_convergance=0", "`fast_convergence`"),
        ("cubic", "beta=0.5", "whole number"),
    ] {
        let ran = run(
            LINE,
            &["--cc", cc, "--set", &format!("flow.0.params.{setting}")],
        )
        .exits(2);
        assert!(ran.stderr.contains(cure), "{ran:?}");
    }
}

#[test]
fn parameters_reach_the_kernels_own_algorithms_and_never_the_hosts() {
    let args = [
        "--buffer",
        "5pkt",
        "--duration",
        "30s",
        "--set",
        "flow.0.params.beta=300",
    ];
    let timid = netns_tests::run(LINE, &args).exits(0).json();
    assert_eq!(timid["virtual_kernel"], true);
    assert!(number(&timid, "utilization") < number(&valid(LINE, &args[..4]), "utilization") - 0.05);
    netns_tests::run(LINE, &[&args[..], &["--kernel", "host"]].concat()).exits(2);
}

#[test]
fn a_kernels_warning_is_in_the_result() {
    let result = run_with("WARN_ON_ONCE(kept);").exits(0).json();
    assert!(
        result["warnings"].to_string().contains("tcp_mine.c:17"),
        "{result}"
    );
}

#[test]
fn a_socket_option_reaches_an_objects_own_program() {
    let dir = tempfile::tempdir().unwrap();
    let object = crate::compile(dir.path(), include_str!("fixed_window.bpf.c"));
    let scenario = LINE.replace(
        "rtt =",
        "sockopts = [{ level = 'tcp', name = 23301, value = 30 }], rtt =",
    );
    let result = valid(&scenario, &["--cc", &object, "--warmup", "1s"]);
    assert_eq!(
        (&result["flows"][0]["cwnd_max"], &result["warnings"]),
        (&30.into(), &serde_json::json!([]))
    );
    let ran = netns_tests::run(&scenario, &["--cc", &object, "--kernel", "host"]).exits(2);
    assert!(ran.stderr.contains("--kernel virtual"), "{ran:?}");
}

#[test]
fn a_late_handover_to_another_algorithm_is_noticed() {
    let ran = run_with("inet_csk(sk)->icsk_ca_ops = sock_net(sk)->ipv4.tcp_congestion_control;");
    assert!(ran.exits(3).stderr.contains("now runs `reno`"));
}

#[test]
fn an_object_may_probe_and_print() {
    let code = r#"
        static long (*const probe)(void *, u32, const void *) = (void *)113;
        static long (*const print)(const char *, u32, ...) = (void *)6;
        static const char line[] = "the window is %u, and at address 8 is %u";
        u32 window, nothing = 7;
        probe(&window, 4, &tp->snd_cwnd);
        probe(&nothing, 4, (void *)8);
        print(line, sizeof(line), window, nothing);
        return kept"#;
    let dir = tempfile::tempdir().unwrap();
    let source = fs::read_to_string(example("gentle.bpf.c")).unwrap();
    let object = crate::compile(dir.path(), &source.replace("return kept", code));
    let mut command = netns_tests::cwndlab();
    command.args([
        "run",
        "--json",
        "--kernel",
        "virtual",
        "--cc",
        &object,
        "--rate",
        "5Mbit",
        "--rtt",
        "40ms",
        "--duration",
        "2s",
    ]);
    let ran = capture(command.env("CWNDLAB_CONSOLE", "1")).exits(0);
    let peak = number(&ran.json(), "flows.0.cwnd_max");
    assert!(
        ran.stderr
            .contains(&format!("the window is {peak}, and at address 8 is 0")),
        "{ran:?}"
    );
}
