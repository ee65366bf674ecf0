//! Overrides from the command line, and sweeps.

use std::fs;

use super::*;

#[test]
fn overrides_reach_one_flow_or_all() {
    let mut document = Document::parse("test.toml", PLAIN).unwrap();
    document
        .set_per_flow("--cc", "cc", &["reno", "bpf_bic"])
        .unwrap();
    document.set("flow.rtt", "10ms").unwrap();
    document.set("flow[1].params.smax", "16").unwrap();
    let flows = document.scenario().unwrap().flows;
    assert!(
        flows
            .iter()
            .all(|flow| flow.rtt == Duration::from_millis(10))
    );
    assert_eq!(
        (flows[0].cc.params.len(), &*flows[1].cc.params["smax"]),
        (0, "16")
    );
    assert!(refusal(document.set("flow.2.cc", "reno")).contains("no entry 2"));
    document.set("forward.rate", "100").unwrap();
    assert!(refusal(document.scenario()).starts_with("--set forward.rate=100: "));
}

#[test]
fn an_override_displaces_what_the_file_has_in_its_way() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("link.trace");
    fs::write(&path, "1").unwrap();
    let path = path.to_str().unwrap();
    let trace = &format!("forward.trace = '{path}'");
    let (rate, cbr) = (
        "forward.rate = '5Mbit'",
        "forward.rate = '5Mbit'\ntraffic.kind = 'cbr'",
    );
    let (by_rate, by_load) = (
        &format!("{cbr}\ntraffic.rate = '1Mbit'"),
        &format!("{cbr}\ntraffic.load = 0.5"),
    );
    let red = &format!("{rate}\nforward.queue = 'red'\nforward.red.ecn = true");
    let steps = |first| {
        format!(
            "forward.schedule = [{{ at = 0, rate = '{first}' }}, {{ at = '1s', rate = '1Mbit' }}]"
        )
    };
    let with_flow = |text: &str| format!("flow = {{ cc = 'reno', rtt = '40ms' }}\n{text}");
    let cases: [(&str, _, &str); 6] = [
        (trace, ("forward.rate", "5Mbit"), rate),
        (rate, ("forward.trace", path), trace),
        (&steps("2Mbit"), ("forward.rate", "5Mbit"), &steps("5Mbit")),
        (red, ("forward.queue", "droptail"), rate),
        (by_rate, ("traffic.load", "0.5"), by_load),
        (by_load, ("traffic.rate", "1Mbit"), by_rate),
    ];
    for (file, (key, value), meant) in cases {
        let swept = (&*format!("sweep.{key}"), &*format!("[{value}]"));
        for setting in [(key, value), swept] {
            let points = overridden(&with_flow(file), &[setting]).unwrap();
            assert_eq!(
                points[0].scenario,
                read(&with_flow(meant)).unwrap(),
                "{key}"
            );
        }
    }
    assert!(refusal(read(&with_flow(&format!("{rate}\n{trace}")))).contains("the trace sets"));
    let both = [("forward.trace", path), ("forward.rate", "5Mbit")];
    assert!(refusal(overridden(PLAIN, &both)).contains("the trace sets"));
}

#[test]
fn a_sweep_is_the_cross_product_and_an_override_pins_a_key() {
    let sweep = "[sweep]\n\"forward.buffer\" = ['10pkt', '20pkt']\nflow.cc = ['bpf_tahoe', 'bpf_reno', 'reno']";
    let mut document = Document::parse("test.toml", &format!("{PLAIN}{sweep}")).unwrap();
    let points = document.points().unwrap();
    assert_eq!(points.len(), 6);
    assert_eq!(
        (
            points[4].scenario.forward().buffer,
            &*points[4].settings["flow.cc"]
        ),
        (Buffer::Packets(20), "bpf_reno")
    );
    document.set("forward.buffer", "5pkt").unwrap();
    assert!(
        document
            .points()
            .unwrap()
            .iter()
            .map(|point| point.scenario.forward().buffer)
            .eq([Buffer::Packets(5); 3])
    );
}

#[test]
fn a_range_of_seeds_includes_both_ends() {
    let mut document = Document::parse("test.toml", PLAIN).unwrap();
    document.set("sweep.seed", "3..6").unwrap();
    assert!(
        document
            .points()
            .unwrap()
            .iter()
            .map(|point| point.scenario.seed)
            .eq(3..=6)
    );
    document.set("sweep.seed", "1..99999999999").unwrap();
    assert!(refusal(document.points()).contains("limit"));
}

#[test]
fn an_enormous_sweep_is_refused_unexpanded() {
    let values: Vec<u32> = (1..=1000).collect();
    let text = format!(
        "{PLAIN}[sweep]\nseed = {values:?}\nflow.count = {values:?}\nflow.weight = {values:?}"
    );
    assert!(
        refusal(Document::parse("test.toml", &text).unwrap().points())
            .starts_with("test.toml:13: ")
    );
}

#[test]
fn a_repeated_value_in_a_sweep_is_pointed_out() {
    let repeated =
        |values| repeats(&overridden(PLAIN, &[("sweep.forward.loss", values)]).unwrap()).concat();
    assert!(repeated("[0,1%,0,5%]").contains("forward.loss=0 twice"));
    assert!(
        repeated("[0.01,2%,1%]").contains("forward.loss=0.01 and forward.loss=1% are the same")
    );
    assert_eq!(repeated("[0,0.1%,0.5%]"), "");
}
