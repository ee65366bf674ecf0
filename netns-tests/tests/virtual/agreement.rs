//! The virtual kernel against a paper, and against this machine's kernel.

use netns_tests::number;

use crate::{assert_near, valid};

#[test]
fn lakshman_and_madhow_table_2() {
    let path = "duration = '3000s'\nwarmup = '200s'\nforward.rate = '100pps'\nflow = { cc = 'reno', rtt = '1s' }";
    let published = [
        (10, 0.604, 0.818),
        (20, 0.664, 0.870),
        (31, 0.718, 0.911),
        (32, 0.858, 0.916),
        (80, 0.954, 0.994),
    ];
    for (buffer, tahoe, reno) in published {
        for (cc, utilization) in [("bpf_tahoe", tahoe), ("bpf_reno", reno)] {
            let result = valid(path, &["--cc", cc, "--buffer", &format!("{buffer}pkt")]);
            assert_near(&result, "utilization", utilization, 0.015);
        }
    }
}

#[test]
fn where_no_timer_acts_it_agrees_with_the_host() {
    let scenario = "duration = '60s'
        forward = { rate = '1000pps', buffer = '20pkt', loss = { kind = 'periodic', every = 2000 } }
        flow = { cc = 'bpf_bic', rtt = '80ms' }
        traffic = { kind = 'poisson', rate = '100pps' }";
    let host = netns_tests::run(scenario, &["--kernel", "host"])
        .exits(0)
        .json();
    assert_eq!(host["virtual_kernel"], false);
    assert_near(
        &valid(scenario, &[]),
        "utilization",
        number(&host, "utilization"),
        0.02,
    );
}

#[test]
fn every_algorithm_that_linux_ships_fills_a_line() {
    let all = "reno,cubic,bbr,bic,cdg,dctcp,highspeed,htcp,hybla,illinois,lp,nv,scalable,vegas,veno,westwood,yeah";
    let result = valid(crate::LINE, &["--cc", all, "--duration", "5s"]);
    let flows = result["flows"].as_array().unwrap();
    assert!(
        flows.len() == 17 && flows.iter().all(|flow| number(flow, "share") > 0.0),
        "{result}"
    );
    assert!(number(&result, "utilization") > 0.9);
}
