//! A check must be able to fail. These run on the virtual kernel, so they repeat.

use serde_json::Value;

use crate::Desk;

fn finding(args: &str) -> Value {
    let args = format!("reproduce --kernel virtual --json {args}");
    Desk::new().call(&args).exits(0).json()
}

/// The measures of the checks that are surely missed.
fn missed(args: &str) -> Vec<String> {
    let finding = finding(args);
    // What is known of the paper's runs explains no other.
    assert_eq!(finding["causes"], serde_json::json!(["unexplained"]));
    let checks = finding["checks"].as_array().unwrap().iter();
    let missed = checks.filter(|check| check["result"] == "missed");
    missed
        .map(|check| check["measure"].as_str().unwrap().into())
        .collect()
}

#[test]
fn a_link_that_tahoe_can_fill_is_not_limited_by_bursts() {
    let args =
        "lms00-fig4 --only k=10 --set forward.rate=5000pps --set warmup=2s --set duration=3s";
    assert_eq!(missed(args), ["filled"]);
}

#[test]
fn equal_delays_have_no_bias() {
    let args = "lm97-table5 --only long=3 --seeds 3 --set flow.rtt=1s --set duration=500s";
    let missed = missed(args);
    assert!(
        ["long", "short", "linear"]
            .iter()
            .all(|name| missed.contains(&name.to_string())),
        "{missed:?}"
    );
}

#[test]
fn reno_has_not_hstcps_response() {
    let args =
        "bic04-fig4 --only protocol=HSTCP --only loss=1e-3 --only loss=1e-4 --set flow.cc=bpf_reno";
    assert_eq!(missed(args), ["response", "response"]);
}

#[test]
fn the_papers_reno_times_out_where_linuxs_does_not() {
    let finding = finding("lms00-fig8");
    let timeouts = |case: usize| &finding["cases"][case]["measures"]["timeouts"]["kernel"]["mean"];
    assert_eq!(finding["cases"][1]["control"], "NewReno");
    assert!(timeouts(0).as_f64() > Some(0.9), "{finding}");
    assert_eq!(timeouts(1), 0.0);
}
