//! `--inspect`.

use std::collections::BTreeMap;
use std::fs;

use netns_tests::call;
use tempfile::TempDir;

use crate::checks::{figures, scenario};
use crate::{LINE, compile, example, run, valid};

type Row = BTreeMap<String, String>;

struct Inspected(TempDir);

impl Inspected {
    /// Also shows that looking changes no figure.
    #[track_caller]
    fn of(scenario: &str, args: &[&str]) -> Self {
        let out = tempfile::tempdir().unwrap();
        let more = ["--inspect", "--out", out.path().to_str().unwrap()];
        let (plain, inspected) = (
            valid(scenario, args),
            valid(scenario, &[args, &more].concat()),
        );
        assert_eq!(figures(&plain), figures(&inspected));
        Self(out)
    }

    fn text(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn state(&self, flow: &str) -> Vec<Row> {
        let text = self.text("state.csv");
        let mut lines = text.lines().map(|line| line.split(',').map(String::from));
        let header = lines.next().unwrap();
        let rows = lines.map(|cells| Row::from_iter(header.clone().zip(cells)));
        rows.filter(|row| row["flow"] == flow).collect()
    }
}

fn values<'a>(rows: &'a [Row], column: &str) -> Vec<&'a str> {
    let mut values = Vec::from_iter(rows.iter().map(|row| row[column].as_str()));
    values.dedup();
    values
}

#[test]
fn bbr_goes_through_its_phases_at_the_links_rate() {
    let run = Inspected::of(
        LINE,
        &["--cc", "bbr", "--duration", "12s", "--warmup", "0s"],
    );
    let rows = run.state("0");
    let phases = [
        "BBR_STARTUP",
        "BBR_DRAIN",
        "BBR_PROBE_BW",
        "BBR_PROBE_RTT",
        "BBR_PROBE_BW",
    ];
    assert_eq!(values(&rows, "mode_name"), phases);
    let last = |column: &str| rows.last().unwrap()[column].parse::<f64>().unwrap();
    assert!((40_000.0..41_500.0).contains(&last("min_rtt_us")));
    assert!((18e6..20e6).contains(&last("delivery_rate_bps")));
    assert!((14e6..26e6).contains(&last("pacing_rate_bps")));
    assert!((50.0..100.0).contains(&last("in_flight_pkt")));
    let page = run.text("report.html");
    assert!(page.contains("Phases: mode") && page.contains("BBR_PROBE_RTT"));
}

#[test]
fn a_modules_fields_and_lines_are_its_own_flows() {
    let run = Inspected::of(&scenario(""), &[]);
    let (cubic, faulty) = (run.state("0"), run.state("1"));
    assert_eq!(
        values(&faulty, "phase_name"),
        ["GROWING", "CUT_ONCE", "CUT_OFTEN"]
    );
    assert_eq!(values(&faulty, "debt")[..3], ["0", "-1", "-2"]);
    assert_eq!(values(&faulty, "sign").last(), Some(&"-2"));
    assert_eq!(
        values(&faulty, "seen[1].bytes").last(),
        Some(&"18446744073709551615")
    );
    assert_eq!(
        (values(&faulty, "last_max_cwnd"), values(&cubic, "debt")),
        (vec![""], vec![""])
    );
    assert!(values(&cubic, "last_max_cwnd").len() > 2);

    let first_cut = faulty.iter().find(|row| row["cuts"] == "1").unwrap();
    assert_eq!(first_cut["windows[0]"], first_cut["cwnd_pkt"]);
    let time = &first_cut["time_s"];
    let expected = format!(
        "time_s,flow,text\n{time},1,\"cut 1, \"\"so\"\" far\"\n{time},1,'=debug\n{time},1,trace\n"
    );
    assert!(
        run.text("log.csv").starts_with(&expected),
        "{}",
        run.text("log.csv")
    );

    let page = run.text("report.html");
    call(&["report", run.0.path().to_str().unwrap()]).exits(0);
    assert!(page == run.text("report.html") && page.contains("What they printed"));
}

#[test]
fn the_state_and_the_lines_go_up_to_a_crash() {
    let out = Inspected(tempfile::tempdir().unwrap());
    let ran = run(
        &scenario("divide"),
        &["--inspect", "--out", out.0.path().to_str().unwrap()],
    )
    .exits(3);
    let last = out.state("1").pop().unwrap();
    assert!(
        last["cuts"] == "1" && ran.stderr.contains(&last["time_s"]),
        "{last:?} {ran:?}"
    );
    assert!(out.text("log.csv").ends_with(",1,trace\n"));
}

#[test]
fn bpf_has_its_fields_and_its_lines_too() {
    let bic = Inspected::of(LINE, &["--cc", "bpf_bic"]);
    assert!(values(&bic.state("0"), "w_max").len() > 2);

    let dir = tempfile::tempdir().unwrap();
    let source = fs::read_to_string(example("gentle.bpf.c")).unwrap();
    let print = "char text[] = \"kept %d\"; ((long (*)(char *, int, long))6)(text, sizeof(text), kept); return kept >";
    let object = compile(dir.path(), &source.replace("return kept >", print));
    let log = Inspected::of(LINE, &["--cc", &object]).text("log.csv");
    assert!(log.lines().nth(1).unwrap().contains(",0,kept "), "{log}");
}
