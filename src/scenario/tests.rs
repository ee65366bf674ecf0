use std::fs;
use std::path::Path;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::error::{Status, bad_input};

const PLAIN: &str = r#"duration = "60s"

[forward]
rate = "100Mbit"
buffer = "1bdp"
loss = 0.007

[[flow]]
cc = "bpf_bic"
rtt = "40ms"
"#;

/// Uses every key of format 1, and must go on being read.
const EVERYTHING: &str = include_str!("format-1.toml");

/// Stands in for the catalogue, which lies in a layer above.
fn check(algorithm: &Algorithm) -> anyhow::Result<()> {
    const NAMES: [&str; 4] = ["bpf_bic", "bpf_reno", "bpf_tahoe", "reno"];
    if !NAMES.contains(&&*algorithm.name) {
        let cure = crate::suggest::choices(&algorithm.name, &NAMES);
        return Err(bad_input("no such algorithm", cure));
    }
    match algorithm.params.contains_key("beta") {
        true => Err(bad_input("beta is out of range", "lower it")),
        false => Ok(()),
    }
}

fn read(text: &str) -> anyhow::Result<Scenario> {
    Document::parse("test.toml", text)?
        .checking_algorithms(check)
        .scenario()
}

fn edited(from: &str, to: &str) -> anyhow::Result<Scenario> {
    assert!(PLAIN.contains(from));
    read(&PLAIN.replace(from, to))
}

#[track_caller]
fn refusal<T: std::fmt::Debug>(result: anyhow::Result<T>) -> String {
    let error = result.unwrap_err();
    assert_eq!(Status::of(&error), Status::BadInput);
    error.to_string()
}

#[test]
fn fills_in_the_defaults() {
    let scenario = read(PLAIN).unwrap();
    assert_eq!(scenario.forward().buffer, Buffer::Packets(333));
    assert_eq!(
        (scenario.warmup, scenario.seed, scenario.mss()),
        (Duration::ZERO, 1, 1448)
    );
    assert_eq!(scenario.flows[0].jitter, Duration::ZERO);
    let pair = edited("rtt =", "count = 2\nrtt =").unwrap();
    assert_eq!(pair.flows[1].jitter, Duration::from_micros(120));
}

#[test]
fn every_usual_spelling_gives_the_same_scenario() {
    let rates = [
        "100 Mbit/s",
        "100mbit",
        "100Mbps",
        "100mbps",
        "12.5MB/s",
        "100 Mb/s",
        "0.1Gbit",
        "1e8bit",
        "100_000 kbit",
        "100\u{a0}MBIT",
    ];
    let spellings = rates.map(|rate| ("100Mbit", rate)).into_iter().chain([
        ("0.007", "\"0.7 %\""),
        ("0.007", "\"7e-3\""),
        ("40ms", "40 ms"),
        ("40ms", " 0.04 S"),
        ("40ms", "40000µs"),
        ("60s", "1min"),
        ("1bdp", "333 packets"),
        ("bpf_bic", "BPF_BIC"),
        ("[[flow]]", "[flow]"),
        ("rate =", "rate\u{a0}="),
        ("rate =", "\u{200b}rate\u{202f}="),
    ]);
    for (from, to) in spellings {
        assert_eq!(edited(from, to).unwrap(), read(PLAIN).unwrap(), "{to}");
    }
}

#[test]
fn every_usual_encoding_gives_the_same_text() {
    let windows = format!("\u{feff}{}", PLAIN.replace('\n', "\r\n"));
    let wide = |text: &str, unit: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(unit).collect::<Vec<u8>>()
    };
    let files = [
        windows.clone().into_bytes(),
        PLAIN.replace('\n', "\r").into_bytes(),
        wide(&windows, u16::to_le_bytes),
        wide(&windows, u16::to_be_bytes),
        wide(PLAIN, u16::to_le_bytes),
        wide(PLAIN, u16::to_be_bytes),
        windows
            .chars()
            .flat_map(|c| u32::from(c).to_le_bytes())
            .collect(),
    ];
    files
        .iter()
        .for_each(|bytes| assert_eq!(text::decode(bytes), PLAIN));
    let latin1 = |line: &[u8]| read(&text::decode(&[line, PLAIN.as_bytes()].concat()));
    assert_eq!(latin1(b"# caf\xe9\n").unwrap(), read(PLAIN).unwrap());
    assert!(refusal(latin1(b"name = 'caf\xe9'\n")).contains("UTF-8"));
}

#[test]
fn bad_input_names_its_line_and_a_cure() {
    let cases = [
        ("\"100Mbit\"", "100", 4, "has no unit"),
        ("100Mbit", "100MB", 4, "not a unit of rate"),
        ("100Mbit", "100mb/s", 4, "bits or bytes"),
        ("100Mbit", "0Mbit", 4, "cannot be zero"),
        ("100Mbit", "9Tbit", 4, "limit of 2000000"),
        ("\"100Mbit\"", "100Mbit", 4, "quotes"),
        ("\"1bdp\"", "80", 5, "has no unit"),
        ("buffer", "bufer", 5, "did you mean `buffer`"),
        ("0.007", "5", 6, "\"5%\""),
        ("0.007", "1", 6, "1% or every packet"),
        ("0.007", "-0.1", 6, "negative"),
        ("0.007", "nan", 6, "as a number"),
        ("bpf_bic", "bpf_bci", 9, "did you mean `bpf_bic`"),
        ("40ms", "1,500ms", 10, "comma"),
        ("40ms", "1 500ms", 10, "as a number"),
        ("40ms", "2m", 10, "not a unit of time"),
        ("rtt =", "params = { beta = 7 }\nrtt =", 10, "beta"),
        (
            "rtt =",
            "count = 99999999999\nrtt =",
            10,
            "limit of 10000 flows",
        ),
        ("rtt =", "start = '61s'\nrtt =", 10, "the run is over"),
        ("rtt =", "direction = 'reverse'\nrtt =", 10, "[reverse]"),
        ("loss", "piece = '20B'\nloss", 6, "roundrobin"),
        (
            "duration",
            "expect.utilisation.min = 0.9\nduration",
            1,
            "did you mean `utilization`",
        ),
        (
            "duration",
            "format = 2\nnovelty = 1\nduration",
            1,
            "upgrade",
        ),
    ];
    for (from, to, line, words) in cases {
        let message = refusal(edited(from, to));
        assert!(
            message.starts_with(&format!("test.toml:{line}: "))
                && message.contains(words)
                && message.contains("help: "),
            "{to}: {message}"
        );
    }
}

#[test]
fn the_resolved_scenario_reads_back_equal() {
    for text in [PLAIN, EVERYTHING] {
        let scenario = read(text).unwrap();
        assert_eq!(read(&scenario.to_toml()).unwrap(), scenario);
    }
}

#[test]
fn every_example_is_a_scenario() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("scenarios/examples");
    let files = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension() == Some("toml".as_ref()));
    let runs = files.map(|path| Document::read(&path).unwrap().points().unwrap().len());
    assert!(runs.sum::<usize>() > 5);
}

#[test]
fn ranges_are_drawn_by_the_seed() {
    let starts = |seed: u32| {
        let scenario = read(&format!(
            "seed = {seed}\n{PLAIN}count = 5\nstart = '1s..9s'"
        ))
        .unwrap();
        scenario
            .flows
            .iter()
            .map(|flow| flow.start.as_secs_f64())
            .collect::<Vec<_>>()
    };
    assert_eq!(starts(1), starts(1));
    assert_ne!(starts(1), starts(2));
    assert!(starts(1).iter().all(|start| (1.0..=9.0).contains(start)));
}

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
fn a_trace_is_read_whole_or_not_at_all() {
    let parse = |text: &str| {
        Trace::parse(Path::new("t"), text).map(|trace| trace.opportunities_ms.to_vec())
    };
    assert_eq!(
        parse("# down\n0\n 3 \n\n\"3\",\n1.2e+01").unwrap(),
        [0, 3, 3, 12]
    );
    for (text, start) in [
        ("ms\n1", "t:1: "),
        ("1\n1,000", "t:2: "),
        ("1\n1.500", "t:2: "),
        ("1\n2 3", "t:2: "),
        ("5\n4", "t:2: "),
        ("5\n#N/A", "t:2: "),
        ("5\n6.000", "t:2: "),
        ("0", "t: "),
        (
            "1700000000000\n1700000000001",
            "t:1: 1700000000000 looks like a date",
        ),
        ("1.7e9", "t:1: 1700000000 looks like a date"),
        ("1\n5000000000", "t:2: 5000000000 ms is past the limit"),
    ] {
        assert!(refusal(parse(text)).starts_with(start), "{text}");
    }
}

fn overridden(text: &str, settings: &[(&str, &str)]) -> anyhow::Result<Vec<Point>> {
    let mut document = Document::parse("test.toml", text)?;
    for (key, value) in settings {
        document.set(key, value)?;
    }
    document.points()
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
fn a_way_back_may_lose_without_a_limit() {
    let lossy = &overridden(PLAIN, &[("reverse.loss", "10%")]).unwrap()[0].scenario;
    assert_eq!(lossy.reverse().unwrap().loss, Loss::Independent(0.1));
    assert_eq!(lossy.largest_pipe(), read(PLAIN).unwrap().largest_pipe());
    let lossless = &overridden(PLAIN, &[("reverse.loss", "0")]).unwrap()[0].scenario;
    assert_eq!(&read(&lossless.to_toml()).unwrap(), lossless);

    let endless = [("reverse.loss", "10%"), ("flow.direction", "reverse")];
    assert!(refusal(overridden(PLAIN, &endless)).contains("nothing would limit"));
    let queued = refusal(overridden(PLAIN, &[("reverse.buffer", "5pkt")]));
    assert!(queued.contains("--set reverse.rate="), "{queued}");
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

#[test]
fn a_bound_in_another_figures_unit_is_refused() {
    for (key, value, cure) in [
        ("goodput_bps", "90%", "`share`"),
        ("goodput_pps", "9Mbit", "900pps"),
        ("rtt_mean_s", "150%", "30ms"),
        ("retransmits", "1%", "plain number"),
        ("forward.queue_mean_pkt", "50 %", "plain number"),
        ("utilization", "9Mbit", "leave out the unit"),
    ] {
        let message = refusal(overridden(PLAIN, &[(&format!("expect.{key}.min"), value)]));
        assert!(message.contains(cure), "{message}");
    }
}

#[test]
fn sampling_has_a_limit_that_names_the_least_interval() {
    for (duration, count, least) in [("1ms", "1", "1us"), ("1000s", "100", "1ms")] {
        for key in ["sample_interval", "rate_interval"] {
            let at = |interval| {
                overridden(
                    PLAIN,
                    &[
                        ("duration", duration),
                        ("flow.count", count),
                        (key, interval),
                    ],
                )
            };
            assert!(refusal(at("1ns")).ends_with(&format!("\"{least}\"")));
            assert!(at(least).is_ok());
        }
    }
}

#[test]
fn socket_options_keep_their_order() {
    let options = "sockopts = [{ level = 'TCP', name = 23301, value = 'hex:0a0b' }, { level = 41, name = 2, value = 'ab' }]";
    let flows = read(&format!("{PLAIN}{options}")).unwrap().flows;
    let found = flows[0]
        .sockopts
        .iter()
        .map(|option| (option.level, option.name, &option.value[..]));
    assert!(found.eq([(6, 23301, &[10, 11][..]), (41, 2, b"ab")]));
    let wrong = refusal(read(&format!("{PLAIN}{}", options.replace("TCP", "tpc"))));
    assert!(wrong.starts_with("test.toml:11: ") && wrong.contains("did you mean `tcp`"));
}

/// A stored run's name is a digest of this text, so new keys must leave it alone.
#[test]
fn a_scenario_of_the_first_release_is_written_as_it_was() {
    assert_eq!(
        read(EVERYTHING).unwrap().to_toml(),
        include_str!("format-1.written.toml")
    );
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 512, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn no_quantity_makes_a_parser_panic(text in "[-+0-9.eE_, ]{0,8}[kKmMgµé%/ibBpsdt]{0,5}|\\PC{0,12}") {
        if let Ok(fraction) = units::fraction(&text) {
            prop_assert!((0.0..=1.0).contains(&fraction));
        }
        if let Ok(rate) = units::rate(&text) {
            prop_assert!(rate.pps(1500).is_finite());
        }
        if let Ok(time) = units::time(&text) {
            prop_assert!(time <= limits::TIME);
        }
        let _ = units::amount(&text, "");
    }

    #[test]
    fn any_value_on_any_line_is_refused_or_reads_back(
        line in any::<prop::sample::Index>(),
        value in "'(0|1|7|0.5|1e-9|1e9|1e300)(|s|ns|B|pkt|bdp|bit|pps|%)'|\\[\\]|\\{\\}|\\[0, 0\\]|true|''",
    ) {
        let settings: Vec<&str> = EVERYTHING.lines().filter(|line| line.contains(" = ")).collect();
        let setting = line.get(&settings);
        let key = setting.split(" = ").next().unwrap();
        match read(&EVERYTHING.replacen(setting, &format!("{key} = {value}"), 1)) {
            Ok(mut scenario) => {
                prop_assert_eq!(&read(&scenario.to_toml()).unwrap(), &scenario);
                let json = serde_json::to_string(&scenario).unwrap();
                scenario.expect.clear();
                prop_assert_eq!(serde_json::from_str::<Scenario>(&json).unwrap(), scenario);
            }
            Err(error) => prop_assert!(error.to_string().starts_with("test.toml:"), "{}", error),
        }
    }
}
