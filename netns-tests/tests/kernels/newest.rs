//! What must hold on 7.3 as it does on 6.12.

use std::fs;

use netns_tests::{call, number};

use crate::{NEWEST, object, run_on, valid_on};

const SHORT: &str = "warmup = '1s'\nduration = '1s'\nforward.rate = '20Mbit'
    flow = { cc = 'cubic', rtt = '40ms' }";

#[test(needs(VirtualKernel(NEWEST)))]
fn lakshman_and_madhow_table_2() {
    let path = "duration = '3000s'\nwarmup = '200s'\nforward.rate = '100pps'
        flow = { cc = 'reno', rtt = '1s' }";
    for (buffer, tahoe, reno) in [(10, 0.604, 0.818), (32, 0.858, 0.916), (80, 0.954, 0.994)] {
        for (cc, published) in [("bpf_tahoe", tahoe), ("bpf_reno", reno)] {
            let args = ["--cc", cc, "--buffer", &format!("{buffer}pkt")];
            let utilization = number(&valid_on(NEWEST, path, &args), "utilization");
            assert!(
                (utilization - published).abs() <= 0.015,
                "{args:?}: {utilization}"
            );
        }
    }
}

#[test(needs(VirtualKernel(NEWEST)))]
fn a_run_repeats_and_says_which_kernel_made_it() {
    let scenario = "duration = '5s'\ntcp.profile = 'stock'
        forward = { rate = '20Mbit', queue = 'fq_codel', loss = '0.5%' }
        flow = [{ cc = 'bbr', rtt = '40ms' }, { cc = 'cubic', rtt = '20ms' }]";
    let [first, second] = [(); 2].map(|()| valid_on(NEWEST, scenario, &[]));
    assert_eq!(first["flows"], second["flows"]);
    let status = call(&["kernel", "status", NEWEST, "--json"]).json();
    assert_eq!(
        [
            &first["kernel_name"],
            &first["kernel_sha256"],
            &first["kernel"]
        ],
        [&status["name"], &status["sha256"], &status["version"]]
    );
    let usual = valid_on("virtual", SHORT, &[]);
    assert!(usual["kernel"].as_str().unwrap().starts_with("6.12."));
    assert_ne!(usual["kernel_sha256"], first["kernel_sha256"]);
}

#[test(needs(VirtualKernel(NEWEST)))]
fn older_code_still_sees_a_start_from_idle() {
    let dir = tempfile::tempdir().unwrap();
    let module = dir.path().join("tcp_versions.c");
    fs::write(&module, include_str!("../virtual/tcp_versions.c")).unwrap();
    for cc in [module.to_str().unwrap(), &object(dir.path(), &[])] {
        let result = valid_on(NEWEST, SHORT, &["--cc", cc]);
        assert_eq!(result["flows"][0]["cwnd_max"], 20, "{result}");
        let adapted = result["flows"][0]["cc_adapted"].to_string();
        assert!(adapted.contains("CA_EVENT_TX_START") && adapted.contains("two arguments"));
        assert_eq!(result["warnings"], serde_json::json!([]));
    }
}

#[test(needs(VirtualKernel(NEWEST)))]
fn reproduce_takes_no_run_from_another_kernel_and_warns_of_a_mix() {
    let out = tempfile::tempdir().unwrap();
    let reproduce = |kernel, id| {
        let out = out.path().to_str().unwrap();
        call(&["reproduce", id, "--json", "--kernel", kernel, "--out", out]).exits(0)
    };
    reproduce("virtual", "lm97-table1");
    let again = reproduce(NEWEST, "lm97-table1");
    let kernel = again.json()["kernels"][0].clone();
    assert!(kernel.as_str().unwrap().starts_with(NEWEST), "{kernel}");
    assert!(!again.stderr.contains("different kernels"));
    let mixed = reproduce("virtual", "lm97-fig1").stderr;
    assert!(mixed.contains("different kernels"), "{mixed}");
}

/// Each of these passes through a patch to another part of Linux.
#[test(needs(VirtualKernel(NEWEST)))]
fn a_modules_bugs_are_named_with_their_lines() {
    let module = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/virtual/tcp_faulty.c");
    for (bug, status, words) in [
        ("divide", 3, "division by zero"),
        ("freed", 1, "has been freed"),
        ("gfp", 1, "may sleep"),
    ] {
        let set = format!("flow.params.bug={bug}");
        let ran = run_on(NEWEST, SHORT, &["--cc", module, "--set", &set, "--check"]).exits(status);
        assert!(
            ran.stderr.contains(words) && ran.stderr.contains("tcp_faulty.c:"),
            "{ran:?}"
        );
    }
}
