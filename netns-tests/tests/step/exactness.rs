//! A run that no timer touches depends on its scenario alone.

use netns_tests::{capture, cwndlab, number};
use serde_json::Value;

use crate::{LONG_PATH, assert_near, valid};

/// The windows fit the buffer, since an overflow without SACK ends in a timeout.
const PAIR: &str = "duration = '20s'
forward = { rate = '1000pps', buffer = '200pkt', loss = '0.1%' }
flow = { cc = 'bpf_reno', rtt = '40ms..90ms', count = 2, max_window = 60 }
";

fn figures(mut result: Value) -> Value {
    assert_eq!(result["repeatable"], true, "{result}");
    result["wall_s"].take();
    result
}

#[test(needs(NativeSpeed))]
fn our_reno_delivers_what_the_kernels_does() {
    let run = |cc| {
        valid(
            LONG_PATH,
            &["--cc", cc, "--loss", "0.1%", "--duration", "3000s"],
        )
    };
    let kernel = number(&run("reno"), "forward.delivered");
    assert_near(
        &run("bpf_reno"),
        "forward.delivered",
        kernel,
        0.001 * kernel,
    );
}

#[test]
fn two_flows_repeat_to_the_packet_and_change_with_the_seed() {
    for sack in ["tcp.sack=false", "tcp.sack=true"] {
        let run = |seed| figures(valid(PAIR, &["--set", sack, "--seed", seed]));
        let first = run("1");
        assert!(number(&first, "forward.lost") > 5.0);
        assert_eq!(first, run("1"));
        assert_ne!(first["flows"], run("2")["flows"]);
    }
}

#[test]
fn the_ring_and_the_devices_give_the_same_result() {
    let run = |command: &mut std::process::Command| {
        let path = "run --json --cc bpf_bic --rate 10Mbit --rtt 50ms --loss 0.1% --duration 30s";
        figures(capture(command.args(path.split(' '))).exits(0).json())
    };
    assert_eq!(
        run(&mut cwndlab()),
        run(cwndlab().env("CWNDLAB_NO_RING", "1"))
    );
}

/// The rig falls back to the devices in silence, and the test above would then compare nothing.
#[test]
fn this_kernel_takes_the_ring() {
    let path = "run --cc reno --rate 1Mbit --rtt 50ms --duration 60s --speed 1";
    let mut run = cwndlab().args(path.split(' ')).spawn().unwrap();
    let maps = format!("/proc/{}/maps", run.id());
    // A ring that is refused is mapped too, for a moment.
    let mut in_a_row = 0;
    let stays_mapped = (0..300).any(|_| {
        std::thread::sleep(std::time::Duration::from_millis(100));
        let is_mapped = std::fs::read_to_string(&maps).unwrap().contains("bpf-map");
        in_a_row = if is_mapped { in_a_row + 1 } else { 0 };
        in_a_row == 10
    });
    run.kill().unwrap();
    run.wait().unwrap();
    assert!(stays_mapped);
}
