//! The keys of hops, of Linux's queues and of paths that change.

use crate::scenario::{Buffer, Capacity, Direction, Document, Scenario};

const FLOW: &str = "flow.cc = 'reno'\nflow.rtt = '40ms'\n";

fn read(lines: &str) -> anyhow::Result<Scenario> {
    Document::parse(
        "test.toml",
        &format!("{FLOW}forward.rate = '12Mbit'\n{lines}"),
    )?
    .scenario()
}

#[test]
fn a_key_that_makes_no_sense_beside_another_is_refused_by_name() {
    let hops = "[[hop]]\nrate = '1Mbit'\n".repeat(32);
    for (lines, words) in [
        (
            "forward.fq_codel.ecn = true",
            "fq_codel: this belongs to queue = \"fq_codel\"",
        ),
        (
            "forward.queue = 'pie'\nforward.mark_above = '5pkt'",
            "mark_above: this belongs",
        ),
        ("forward.queue = 'pie'\nforward.pie.limit = 9", "`buffer`"),
        (
            "forward.queue = 'pie'\nforward.pie.interval = '9ms'",
            "unknown key `interval`",
        ),
        (
            "forward.queue = 'codel'\nforward.codel.target = '5s'",
            "target: the time",
        ),
        (
            "forward.queue = 'cake'\nforward.cake.bandwidth = '9pps'",
            "in bits",
        ),
        (
            "forward.queue = 'fq'\nforward.buffer = '1kB'",
            "buffer: every packet",
        ),
        ("forward.mark_above = '40pkt'", "raise `buffer`"),
        (
            "forward.police = { rate = '1Mbit', burst = '1kB' }",
            "burst: the bucket",
        ),
        (
            "forward.reorder = { fraction = 1, delay = '1ms' }",
            "\"1%\"",
        ),
        ("forward.reorder = { fraction = '1%' }", "no `delay`"),
        ("forward.schedule = [{ at = '1s' }]", "changes nothing"),
        (
            "forward.schedule = [{ at = '2s', loss = 0 }, { at = '1s', delay = 0 }]",
            "after",
        ),
        ("flow.enter = 1", "no hop 1"),
        (
            "hop.rate = '1Mbit'\nflow.enter = 1\nflow.leave = 0",
            "leave: it would",
        ),
        ("hop.buffer = '9pkt'", "hop has no `rate`"),
        (&hops, "limit of 32 hops"),
        ("ip = 5", "4, 6"),
        ("ip = 6\npacket_size = 1000", "1280"),
        (
            "ip = 6\ntraffic = { kind = 'ping', packet_size = 40 }",
            "48B",
        ),
        (
            "traffic = { kind = 'ping', rate = '1Mbit' }",
            "unknown key `rate`",
        ),
        (
            "traffic = { kind = 'ping', rtt = '1ms..9ms' }",
            "not a range",
        ),
        ("expect.hops.0.lost.max = 0", "`hops` has 0 entries"),
    ] {
        let error = read(lines).expect_err(lines).to_string();
        assert!(
            error.contains("test.toml:") && error.contains(words),
            "{lines}: {error}"
        );
    }
}

#[test]
fn a_buffer_may_be_a_time_and_linuxs_queues_have_their_own_default() {
    let buffer = |lines| read(lines).unwrap().hops.last().unwrap().buffer;
    assert_eq!(buffer("forward.buffer = '50ms'"), Buffer::Bytes(75_000));
    assert_eq!(
        buffer("hop = { rate = '100pps', buffer = '0.5s' }"),
        Buffer::Packets(50)
    );
    assert_eq!(buffer("forward.queue = 'fq_codel'"), Buffer::Packets(10240));
    assert_eq!(
        buffer("forward.buffer = '999pkt'\nhop.rate = '6Mbit'"),
        Buffer::Packets(20)
    );
}

#[test]
fn only_a_path_that_reorders_raises_the_duplicate_threshold() {
    let threshold = |fraction, more| {
        let lines = format!("forward.reorder = {{ fraction = {fraction}, delay = '5ms' }}\n{more}");
        read(&lines).unwrap().tcp.dupack_threshold
    };
    assert_eq!([threshold(0.0, ""), threshold(0.1, "")], [1, 3]);
    assert_eq!(threshold(0.1, "tcp.ecn = true"), 3);
    assert_eq!(threshold(0.1, "tcp.dupack_threshold = 2"), 2);
}

#[test]
fn a_schedule_without_rates_leaves_the_capacity_alone() {
    let scenario = read("forward.schedule = [{ at = 0, delay = '5ms' }]\nreverse.schedule = [{ at = '1s', loss = '1%' }]").unwrap();
    assert!(matches!(scenario.forward().capacity, Capacity::Fixed(_)));
    assert!(scenario.limit(Direction::Reverse).is_none());
}
