//! What a reader can do with a page: point, zoom, and follow its links.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};
use tempfile::tempdir;

use crate::browser::Tab;
use crate::{QUICK, assert_has, call_in};

/// The first plot over time, which shows the window.
const PLOT: &str = "#plots ~ .charts .u-over";

fn numbers(list: Value) -> Vec<f64> {
    let texts = list.as_array().unwrap().iter();
    texts
        .map(|text| text.as_str().unwrap().parse().unwrap())
        .collect()
}

/// The times at the two ends of the `index`th plot over time.
fn span(tab: &mut Tab, index: usize) -> Vec<f64> {
    let figure = format!("document.querySelectorAll('#plots ~ .charts .live')[{index}]");
    numbers(tab.value(&format!("[{figure}.dataset.from, {figure}.dataset.to]")))
}

/// The time and the window that the legend shows with the mouse so far across the plot.
fn pointed_at(tab: &mut Tab, across: f64) -> Vec<f64> {
    tab.mouse(PLOT, &[("mouseMoved", across, 0)]);
    let cells = "[...document.querySelectorAll('#plots ~ .charts .u-value')]";
    numbers(tab.value(&format!("{cells}.slice(0, 2).map(cell => cell.innerText)")))
}

/// The time and the window in each row of the stored series.
fn stored_windows(dir: &Path) -> Vec<(f64, f64)> {
    let text = fs::read_to_string(dir.join("window.csv")).unwrap();
    let cell = |row: &str, column| row.split(',').nth(column).unwrap().parse().unwrap();
    text.lines()
        .skip(1)
        .map(|row| (cell(row, 0), cell(row, 2)))
        .collect()
}

#[test]
fn pointing_shows_the_stored_value_and_dragging_zooms() {
    let dir = tempdir().unwrap();
    call_in(dir.path(), &format!("{QUICK} --out out")).exits(0);
    let stored = stored_windows(&dir.path().join("out"));
    let mut tab = Tab::open(&dir.path().join("out/report.html"), true);
    let check_value = |tab: &mut Tab, across: f64| {
        let (ends, shown) = (span(tab, 0), pointed_at(tab, across));
        assert!(
            (shown[0] - (ends[0] + across * (ends[1] - ends[0]))).abs() < 0.5,
            "{shown:?}"
        );
        let is_shown =
            |&(time, window): &(f64, f64)| (time - shown[0]).abs() < 0.25 && window == shown[1];
        assert!(stored.iter().any(is_shown), "{shown:?}");
    };
    check_value(&mut tab, 0.3);
    check_value(&mut tab, 0.8);

    let whole = span(&mut tab, 0);
    let drag = [
        ("mouseMoved", 0.5, 0),
        ("mousePressed", 0.5, 1),
        ("mouseMoved", 0.6, 0),
        ("mouseMoved", 0.75, 0),
        ("mouseReleased", 0.75, 1),
    ];
    tab.mouse(PLOT, &drag);
    let close = span(&mut tab, 0);
    assert!(
        (close[0] / whole[1] - 0.5).abs() < 0.02 && (close[1] / whole[1] - 0.75).abs() < 0.02,
        "{close:?}"
    );
    assert_eq!(span(&mut tab, 1), close, "the queue follows the window");
    check_value(&mut tab, 0.2);

    let clicks = [1, 2].map(|count| [("mousePressed", 0.4, count), ("mouseReleased", 0.4, count)]);
    tab.mouse(PLOT, &clicks.concat());
    assert_eq!(span(&mut tab, 0), whole);
    assert_has(
        &tab.leave().quiet().text,
        &["Drag across a plot", "Terms", "The congestion window: "],
    );
}

#[test]
fn without_scripts_the_plots_are_pictures() {
    let dir = tempdir().unwrap();
    call_in(dir.path(), &format!("{QUICK} --out out")).exits(0);
    let mut tab = Tab::open(&dir.path().join("out/report.html"), false);
    assert_eq!(tab.value("document.querySelectorAll('canvas').length"), 0);
    assert_has(
        &tab.leave().text,
        &["Congestion window", "Window (packets)", "end of warm-up"],
    );
}

#[test]
fn a_name_stays_text_in_a_legend_and_links_lead_to_the_data() {
    const NAME: &str = "<!--<script></script><img src=x onerror=alert(1)>";
    let dir = tempdir().unwrap();
    for (out, name) in [("a #?%", NAME), ("b", "plain")] {
        fs::write(dir.path().join("named.toml"), format!("name = '{name}'")).unwrap();
        call_in(dir.path(), &format!("{QUICK} named.toml --out all/new")).exits(0);
        fs::rename(dir.path().join("all/new"), dir.path().join("all").join(out)).unwrap();
    }
    call_in(dir.path(), "report all --out far/away").exits(0);
    for (page, links) in [("far/away/report.html", 18), ("all/b/report.html", 9)] {
        let mut tab = Tab::open(&dir.path().join(page), true);
        let paths = tab.value("[...document.links].map(link => decodeURIComponent(link.pathname))");
        let paths = paths.as_array().unwrap();
        assert!(paths.len() >= links, "{paths:?}");
        assert!(
            paths
                .iter()
                .all(|path| Path::new(path.as_str().unwrap()).is_file()),
            "{paths:?}"
        );
        if links > 9 {
            let names = "[...document.querySelectorAll('.u-label')].slice(1, 3).map(name => name.innerText)";
            assert_eq!(tab.value(names), json!([NAME, "plain"]));
        }
        assert_eq!(tab.value("document.images.length"), 0);
        tab.leave().quiet();
    }
}

#[test]
fn no_goodput_is_drawn_above_the_links_rate() {
    let dir = tempdir().unwrap();
    let scenario = concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/../scenarios/examples/quickstart.toml"
    );
    fs::copy(scenario, dir.path().join("quickstart.toml")).unwrap();
    // The first recovery is the longest, and once counted all its data at its end.
    call_in(
        dir.path(),
        "run quickstart.toml --warmup 0s --duration 15s --out out",
    )
    .exits(0);
    let html = fs::read_to_string(dir.path().join("out/report.html")).unwrap();
    let charts = html.split(r#"<script type="application/json">"#).skip(1);
    let mut charts =
        charts.map(|rest| serde_json::from_str::<Value>(rest.split('<').next().unwrap()).unwrap());
    let goodput = charts.find(|chart| chart["title"] == "Goodput").unwrap();
    let lines = goodput["lines"].as_array().unwrap().iter();
    let values = lines.flat_map(|line| line["y"].as_array().unwrap());
    let greatest = values
        .map(|value| value.as_f64().unwrap())
        .fold(0.0, f64::max);
    assert!((19.0..=20.0).contains(&greatest), "{greatest} Mbit/s");
}

#[test]
fn a_sweep_has_a_row_for_each_flow_and_each_entry_of_traffic() {
    let dir = tempdir().unwrap();
    let scenario = "flow = [{ cc = 'bpf_reno', rtt = '200ms' }, { cc = 'bpf_bic', rtt = '300ms' }]\n\
                    traffic = [{ kind = 'cbr', rate = '5pps' }, { kind = 'cbr', rate = '10pps' }]\n\
                    sweep = { 'forward.buffer' = ['20pkt', '40pkt'] }";
    fs::write(dir.path().join("mixed.toml"), scenario).unwrap();
    let ran = call_in(
        dir.path(),
        "run mixed.toml --rate 200pps --duration 10s --out out",
    )
    .exits(0);
    let html = fs::read_to_string(dir.path().join("out/report.html")).unwrap();
    for row in [
        "flow 0: bpf_reno, 200 ms",
        "flow 1: bpf_bic, 300 ms",
        "traffic 0: cbr",
        "traffic 1: cbr",
    ] {
        assert_eq!(ran.stdout.matches(row).count(), 2, "{}", ran.stdout);
        assert_eq!(html.matches(&format!("<td>{row}</td>")).count(), 2, "{row}");
    }
}
