//! The runs of a command share a boot, and none may notice.

use serde_json::Value;

use crate::checks::{FAULTY, figures};
use crate::{run, valid};

/// Losses, timers and a qdisc's hash all depend on the seed.
const LOSSY: &str = "warmup = 0
duration = '2s'
tcp.profile = 'stock'
forward = { rate = '10Mbit', queue = 'fq_pie', loss = '2%' }
flow = [{ cc = 'bbr', rtt = '30ms' }, { cc = 'bpf_bic', rtt = '50ms' }, { cc = 'cdg', rtt = '10ms' }]
";

fn results(stdout: &str) -> Vec<Value> {
    let all = serde_json::Deserializer::from_str(stdout).into_iter();
    all.map(Result::unwrap).collect()
}

#[test]
fn each_run_of_a_sweep_is_as_it_would_be_alone() {
    let grid = "sweep = { seed = '1..2', ip = [4, 6], 'tcp.sysctls.tcp_early_retrans' = [0, 3] }";
    let sweep = results(
        &run(&format!("{LOSSY}{grid}"), &["--jobs", "1"])
            .exits(0)
            .stdout,
    );
    assert_eq!(sweep.len(), 8);
    assert_ne!(figures(&sweep[0]), figures(&sweep[7]));
    for result in &sweep {
        let point = result["point"].as_object().unwrap().iter();
        let settings = Vec::from_iter(
            point.map(|(key, value)| format!("--set={key}={}", value.as_str().unwrap())),
        );
        let alone = valid(LOSSY, &Vec::from_iter(settings.iter().map(String::as_str)));
        assert_eq!(figures(result), figures(&alone), "{settings:?}");
    }
}

#[test]
fn a_crash_leaves_the_next_run_alone() {
    // Without a loss it never divides.
    let scenario = format!(
        "warmup = 0\nduration = '1s'\nforward = {{ rate = '5Mbit', buffer = '1000pkt' }}
        flow = {{ cc = '{FAULTY}', rtt = '20ms', max_window = 50, params.bug = 'divide' }}
        sweep = {{ seed = '1..3', 'forward.loss' = ['5%', '0%'] }}"
    );
    let sweep = results(&run(&scenario, &["--jobs", "1"]).exits(3).stdout);
    let (crashed, sound): (Vec<_>, Vec<_>) = sweep.iter().partition(|run| run["crashed"] == true);
    assert_eq!((crashed.len(), sound.len()), (3, 3));
    assert!(
        crashed
            .iter()
            .all(|run| run["bugs"].as_array().unwrap().len() == 1)
    );
    assert!(
        sound
            .iter()
            .all(|run| run["valid"] == true && run["warnings"][0].is_null())
    );
}
