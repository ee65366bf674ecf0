use netns_tests::{Need, run};

const PATH: &str = "duration = '0.2s'\nforward.rate = '1Mbit'\n[[flow]]\ncc = 'reno'\nrtt = '40ms'";

#[test]
fn what_no_qdisc_can_do_is_refused_by_name() {
    let cases: [(&[&str], &str); 9] = [
        (&["forward.queue=droprandom"], "droprandom"),
        (&["forward.queue=red"], "forward.red.gentle"),
        (
            &["forward.queue=roundrobin", "forward.piece=48"],
            "forward.piece",
        ),
        (
            &["forward.queue=dropfront", "forward.buffer=30kB"],
            "buffer in bytes",
        ),
        (
            &["forward.loss={ kind = 'periodic', every = 100 }"],
            "periodic",
        ),
        (
            &["forward.schedule=[{ at = '0.1s', rate = '0bit' }]"],
            "forward rate",
        ),
        (
            &["reverse.rate=100pps", "reverse.buffer=0pkt"],
            "reverse.buffer",
        ),
        (&["flow.jitter=5s"], "jitter"),
        (&["flow.count=1001"], "1000 flows"),
    ];
    for (settings, name) in cases {
        let settings = settings.iter().flat_map(|setting| ["--set", setting]);
        let args: Vec<_> = settings.chain(["--link", "tc"]).collect();
        let message = run(PATH, &args).exits(2).stderr;
        assert!(
            message.contains(name) && message.contains("--link step"),
            "{message}"
        );
    }
}

#[test]
fn it_has_no_speed_max() {
    let message = run(
        PATH,
        &["--link", "tc", "--kernel", "host", "--speed", "max"],
    )
    .exits(2)
    .stderr;
    assert!(message.contains("--speed max"), "{message}");
}

#[test]
fn it_runs_where_tc_finds_netem_and_says_what_is_missing_elsewhere() {
    let ran = run(PATH, &["--link", "tc", "--kernel", "host"]);
    if Need::Qdisc("netem").is_met() {
        assert_eq!(ran.json()["link"], "tc");
    } else {
        let message = ran.exits(3).stderr;
        assert!(
            message.contains("netem") && message.contains("--link step"),
            "{message}"
        );
    }
}
