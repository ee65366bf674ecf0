use proptest::prelude::*;

use super::*;
use crate::model::numeric::{assert_near, seeded};
use crate::scenario::Document;

const LM97: &str = "duration = '3000s'
forward = { rate = '100pps', buffer = '80pkt' }
flow = [{ cc = 'bpf_tahoe', rtt = '1s' }]";

const LMS00: &str = "tcp.profile = 'classic'
forward = { rate = '5000pps', buffer = '8pkt' }
reverse = { rate = '1000pps', buffer = '5pkt' }
flow = [{ cc = 'bpf_tahoe', rtt = '2ms' }]";

const ALTMAN: &str = "duration = '800s'
forward = { rate = '60pps', buffer = '10pkt' }
flow = [{ cc = 'bpf_tahoe', rtt = '600ms' }]
traffic = [{ kind = 'cbr', rate = '22pps' }]";

const BIC04: &str = "duration = '600s'
forward.rate = '1Gbit'
flow = [{ cc = 'bpf_bic', rtt = '100ms' }]";

const TWO_WAY: &str = "tcp = { profile = 'classic', timestamps = false }
packet_size = 1000
forward = { rate = '5000pps', buffer = '15pkt' }
reverse = { rate = '320kbit', buffer = '5pkt', queue = 'roundrobin' }
flow = [
    { cc = 'bpf_tahoe', rtt = '4ms', jitter = 0 },
    { cc = 'bpf_tahoe', rtt = '4ms', direction = 'reverse' },
]";

/// `settings` are `KEY=VALUE` words.
fn forecast(text: &str, settings: &str) -> Forecast {
    let mut document = Document::parse("test.toml", text).unwrap();
    for (key, value) in settings.split(' ').filter_map(|word| word.split_once('=')) {
        document.set(key, value).unwrap();
    }
    predict(&document.scenario().unwrap())
}

#[test]
fn picks_the_models_that_apply_best_first() {
    for (text, settings, models, utilization) in [
        (LM97, "", "lm97-a", 0.953),
        (LM97, "forward.loss=0.001", "lm97-c lm97-b", 0.350),
        (
            LM97,
            "forward.loss=0.001 flow.cc=reno",
            "lm97-c lm97-b bic04-ideal bic04-response",
            0.410,
        ),
        (LM97, "flow.cc=reno forward.buffer=3bdp", "bic04-ideal", 1.0),
        (
            LM97,
            "flow.cc=reno flow.count=2",
            "lm97-d lm97-d2 bic04-sync",
            0.996,
        ),
        (
            LM97,
            "forward.loss=0.01 flow.cc=reno",
            "lm97-b lm97-c bic04-ideal bic04-response",
            0.116,
        ),
        (LM97, "flow.max_window=50", "fixed-window", 50.0 / 101.0),
        (ALTMAN, "", "altman altman-timer", 31.886 / 60.0),
        (LMS00, "", "lms00", 4446.9 / 5000.0),
        (
            LMS00,
            "forward.buffer=10pkt forward.loss=0.001",
            "lms00",
            2884.0 / 5000.0,
        ),
        (LMS00, "forward.rate=2000pps", "lms00", 616.0 / 2000.0),
        (
            LMS00,
            "forward.rate=2000pps reverse.queue=dropfront",
            "lms00",
            1929.0 / 2000.0,
        ),
        (LMS00, "flow.max_window=20", "fixed-window", 20.0 / 41.0),
        (TWO_WAY, "reverse.piece=20", "lms00", 4426.0 / 5000.0),
        (
            BIC04,
            "forward.loss=1e-4",
            "bic04-ideal bic04-response",
            780.0 / 8334.0,
        ),
        (BIC04, "flow.count=4", "bic04-sync", 1.0),
    ] {
        let forecast = forecast(text, settings);
        let names: Vec<&str> = forecast
            .predictions
            .iter()
            .map(|p| p.model.as_str())
            .collect();
        assert_eq!(names.join(" "), models, "with {settings}: {forecast:?}");
        assert_near!(forecast.predictions[0].utilization, utilization, 0.001);
    }
}

#[test]
fn explains_the_regime_and_admits_what_it_leaves_out() {
    for (text, settings, words) in [
        (
            LM97,
            "forward.buffer=31pkt",
            "a buffer of 32 packets would avoid it",
        ),
        (LM97, "duration=60s", "A cycle lasts 130 s"),
        (LM97, "forward.loss=0.1", "timeouts are common"),
        (
            LM97,
            "forward.loss=0.01 forward.buffer=5bdp",
            "taken to stay unused",
        ),
        (
            ALTMAN,
            "forward.buffer=5pkt",
            "a buffer of 10 packets would avoid it",
        ),
        (
            LMS00,
            "forward.rate=2000pps",
            "every cycle ends in a timeout",
        ),
        (
            LMS00,
            "forward.rate=10000pps",
            "a buffer of 10 would hold them",
        ),
        (LMS00, "tcp.profile=lab", "no SACK"),
        (LMS00, "flow.cc=bpf_reno", "params.count"),
    ] {
        let explanation = &forecast(text, settings).predictions[0].explanation;
        assert!(
            explanation.contains(words),
            "with {settings}: {explanation}"
        );
    }
}

#[test]
fn says_why_outside_every_model() {
    for (text, settings, words) in [
        (LM97, "flow.cc=cubic", "not cubic"),
        (
            LM97,
            "forward.buffer=2bdp",
            "at most the bandwidth-delay product",
        ),
        (LM97, "forward.queue=red", "not RED"),
        (LM97, "forward.loss=0.3", "at most 0.1"),
        (LM97, "flow.size=1MB", "has a size"),
        (LM97, "flow.count=100", "at least 6 packets"),
        (LM97, "tcp.profile=linux", "delayed"),
        (
            LM97,
            "forward.schedule=[{at='9s',rate='1Mbit'}]",
            "constant rate",
        ),
        (ALTMAN, "flow.access_rate=20pps", "access link"),
        (ALTMAN, "traffic.rate=60pps", "leave some of the link free"),
        (ALTMAN, "traffic.kind=web", "not web"),
        (LMS00, "flow.count=4", "lock each other out"),
        (
            LMS00,
            "forward.rate=50000pps forward.buffer=40pkt",
            "no estimate",
        ),
        (TWO_WAY, "", "a forward buffer of 125 packets"),
        (TWO_WAY, "reverse.queue=droptail", "starve"),
    ] {
        let forecast = forecast(text, settings);
        assert_eq!(forecast.predictions, [], "with {settings}");
        assert!(
            forecast.not_applicable.join("\n").contains(words),
            "with {settings}: {forecast:?}"
        );
    }
}

#[test]
fn parameters_count() {
    let window = |settings| forecast(BIC04, settings).predictions[1].utilization * 8334.33;
    assert_near!(window("forward.loss=1e-4 flow.cc=bpf_aimd"), 1549.2, 0.1);
    assert_near!(
        window("forward.loss=1e-4 flow.cc=bpf_aimd flow.params.alpha=8"),
        774.6,
        0.1
    );
    assert!(window("forward.loss=1e-5 flow.params.smax=8") < 0.6 * window("forward.loss=1e-5"));
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn any_prediction_is_a_possible_outcome(
        text in prop::sample::select(vec![LM97, LMS00, ALTMAN, TWO_WAY]),
        cc in prop::sample::select(vec!["tahoe", "tahoe", "reno", "bic", "aimd", "hstcp", "stcp"]),
        (log_rate, log_rtt, log_buffer) in (0.0..5.5, -5.0..0.5, -0.5..5.0),
        log_loss in prop::option::of(-12.0..-0.5),
        count in prop::sample::select(vec![1, 1, 1, 2, 50]),
    ) {
        let power = |log: f64| 10f64.powf(log);
        let settings = format!(
            "forward.rate={}pps forward.buffer={:.0}pkt forward.loss={} flow.0.rtt={}s \
             flow.0.cc=bpf_{cc} flow.0.count={count}",
            power(log_rate), power(log_buffer), log_loss.map_or(0.0, power), power(log_rtt),
        );
        let forecast = forecast(text, &settings);
        prop_assert!(!forecast.predictions.is_empty() || !forecast.not_applicable.is_empty());
        for prediction in forecast.predictions {
            prop_assert_eq!(prediction.shares.len(), count + usize::from(text == TWO_WAY));
            let possible = |share: &f64| 0.0 < *share && *share <= 1.0 + 1e-9;
            prop_assert!(prediction.shares.iter().all(possible), "{settings}: {prediction:?}");
            prop_assert!(!prediction.explanation.contains("NaN") && !prediction.explanation.contains("inf "));
        }
    }
}

#[test]
fn no_model_covers_what_the_papers_never_had() {
    for (line, reason) in [
        ("hop.rate = '1Mbit'", "one bottleneck"),
        ("forward.queue = 'codel'", "codel"),
        ("forward.mark_above = '5pkt'", "mark_above"),
        (
            "forward.police = { rate = '1Mbit', burst = '9kB' }",
            "police",
        ),
        (
            "reverse.reorder = { fraction = '1%', delay = '5ms' }",
            "reorder",
        ),
        (
            "forward.schedule = [{ at = '1s', delay = '5ms' }]",
            "schedule",
        ),
    ] {
        let text =
            format!("forward.rate = '12Mbit'\nflow = {{ cc = 'bpf_reno', rtt = '40ms' }}\n{line}");
        let document = Document::parse("test", &text).unwrap();
        let forecast = predict(&document.scenario().unwrap());
        assert!(forecast.predictions.is_empty(), "{line}");
        assert!(forecast.not_applicable[0].contains(reason), "{forecast:?}");
    }
}
