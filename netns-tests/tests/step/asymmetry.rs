//! Lakshman, Madhow and Suter's slow way back.

use netns_tests::number;
use serde_json::Value;

use crate::{assert_near, clock, valid};

const ASYMMETRIC: &str = include_str!("../../../scenarios/examples/asymmetric.toml");
const LOCKOUT: &str = include_str!("../../../scenarios/examples/lockout.toml");
const STARVATION: &str = include_str!("../../../scenarios/examples/ack-starvation.toml");

#[test(needs(NativeSpeed))]
fn tahoe_matches_an_independent_simulation() {
    for (k, pps) in [(5, 4132.0), (8, 6256.0), (10, 3511.0), (20, 3511.0)] {
        let result = valid(ASYMMETRIC, &["--rate", &format!("{k}000pps")]);
        assert_near(&result, "flows.0.goodput_pps", pps, 0.1 * pps);
        assert_near(&result, "flows.0.ack_loss", 1.0 - 1000.0 / pps, 0.03);
    }
}

#[test(needs(NativeSpeed))]
fn drop_from_front_cures_the_timeout_in_every_cycle() {
    let _clock = clock();
    let tail = valid(ASYMMETRIC, &["--rate", "2000pps"]);
    assert_near(&tail, "flows.0.goodput_pps", 656.0, 65.6);
    assert_near(
        &tail,
        "flows.0.timeouts",
        number(&tail, "flows.0.loss_events"),
        1.0,
    );
    let front = valid(
        ASYMMETRIC,
        &["--rate", "2000pps", "--set", "reverse.queue=dropfront"],
    );
    assert_near(&front, "flows.0.goodput_pps", 1833.0, 183.3);
    assert_eq!(front["flows"][0]["timeouts"], 0);
}

#[test(needs(NativeSpeed))]
fn round_robin_removes_lockouts() {
    let _clock = clock();
    let run = |queue: &str| {
        valid(
            LOCKOUT,
            &[
                "--duration",
                "20s",
                "--set",
                &format!("reverse.queue={queue}"),
            ],
        )
    };
    let longest = |result: &Value| {
        (0..4)
            .map(|flow| number(result, &format!("flows.{flow}.longest_stall_s")))
            .fold(0.0, f64::max)
    };
    let (shared, separate) = (run("droptail"), run("roundrobin"));
    assert!(longest(&shared) > 5.0, "{shared}");
    assert!(
        longest(&separate) < 2.0 && number(&separate, "jain") > 0.98,
        "{separate}"
    );
}

#[test(needs(NativeSpeed))]
fn small_pieces_relieve_starvation_by_an_upload() {
    let _clock = clock();
    let run = |piece: &str| {
        number(
            &valid(
                STARVATION,
                &[
                    "--duration",
                    "15s",
                    "--set",
                    &format!("reverse.piece={piece}"),
                ],
            ),
            "utilization",
        )
    };
    assert!(run("1000B") < 0.25);
    assert!(run("20B") > 0.7);
}
