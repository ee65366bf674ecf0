use std::collections::BTreeMap;

use rand::SeedableRng;

use super::choice::Answers;
use super::shrink::shrink;
use super::space::{Case, Space, named, resolve};
use super::*;
use crate::scenario::{Capacity, Scenario};

fn space(kind: SpaceKind, goal: Goal, pins: &Pins) -> Space<'_> {
    Space { kind, goal, pins }
}

/// Unlike a hunt, this does not draw again where a case is no scenario.
fn cases(space: Space<'_>, count: usize) -> Vec<Case> {
    let mut rng = Rng::seed_from_u64(1);
    let case = |_| space.case(&Answers::new(), Some(&mut rng)).unwrap();
    (0..count).map(case).collect()
}

fn text(case: &Case) -> String {
    case.sketch.text(&named("reno"))
}

fn scenario(case: &Case) -> Scenario {
    resolve(&text(case)).unwrap()
}

fn pins(settings: &[&str]) -> Result<Pins> {
    Pins::new(
        None,
        &Vec::from_iter(settings.iter().map(|it| it.to_string())),
    )
}

fn bps(scenario: &Scenario) -> Vec<f64> {
    let rates = match &scenario.forward().capacity {
        Capacity::Schedule { steps, .. } => steps.iter().map(|step| step.1).collect(),
        fixed => vec![fixed.fixed().unwrap()],
    };
    rates.iter().map(|rate| 8.0 * rate.pps(1)).collect()
}

#[test]
fn every_case_is_a_scenario_and_follows_from_its_answers() {
    let pins = Pins::default();
    for kind in [SpaceKind::Wide, SpaceKind::Steps] {
        for goal in [Goal::Bugs, Goal::Utilization, Goal::Harm] {
            let space = space(kind, goal, &pins);
            for case in cases(space, if kind == SpaceKind::Wide { 1500 } else { 100 }) {
                let again = space.case(&case.answers(), None).unwrap();
                assert_eq!(text(&again), text(&case));
                assert_eq!(
                    case.answers().len(),
                    case.choices.len(),
                    "a name is used twice"
                );
            }
        }
    }
}

#[test]
fn the_wide_space_reaches_every_scale() {
    let pins = Pins::default();
    let all = cases(space(SpaceKind::Wide, Goal::Bugs, &pins), USUAL_RUNS);
    let all = Vec::from_iter(all.iter().map(scenario));
    let reaches = |test: fn(&Scenario) -> bool| all.iter().any(test);
    assert!(reaches(|it| bps(it)[0] < 1e5) && reaches(|it| bps(it)[0] > 1e10));
    assert!(reaches(|it| it.flows[0].rtt.as_micros() < 50));
    assert!(reaches(|it| it.flows[0].rtt.as_secs() >= 2));
    assert!(reaches(|it| it.end().as_micros() > u32::MAX.into()));
    assert!(reaches(|it| it.largest_pipe() > u16::MAX.into()));
    assert!(reaches(|it| it.flows.len() > 30));
}

#[test]
fn steps_keep_to_the_ranges_of_advnet() {
    let pins = Pins::default();
    for case in cases(space(SpaceKind::Steps, Goal::Utilization, &pins), 200) {
        let scenario = scenario(&case);
        let (link, rtt) = (scenario.forward(), scenario.flows[0].rtt);
        assert!(bps(&scenario).iter().all(|bps| (1e6..=1e8).contains(bps)));
        assert!((500..=10_000).contains(&link.buffer.packets(1500)));
        let delays = link.changes.iter().filter_map(|change| change.delay);
        let mut rtts = delays.map(|delay| rtt + delay).chain([rtt]);
        assert!(
            rtts.all(|rtt| (5..=100).contains(&rtt.as_millis())),
            "{}",
            text(&case)
        );
    }
}

#[test]
fn what_is_pinned_holds_in_every_case() {
    let settings = [
        "forward.rate=1Mbit..20Mbit",
        "flow.rtt=30ms",
        "tcp.ecn=true",
        "forward.queue=red",
        "sockopts=[{ name = 'SO_SNDBUF', value = '1MB' }]",
    ];
    let pins = pins(&settings).unwrap();
    for case in cases(space(SpaceKind::Wide, Goal::Bugs, &pins), 300) {
        let scenario = scenario(&case);
        let is_allowed = |bps: &f64| *bps == 0.0 || (1e6..=2e7).contains(bps);
        assert!(bps(&scenario).iter().all(is_allowed), "{}", text(&case));
        assert_eq!(scenario.flows[0].rtt.as_millis(), 30);
        assert!(scenario.tcp.ecn && scenario.flows[0].sets_send_buffer());
        assert_eq!(scenario.forward().queue.name(), "red");
    }
}

#[test]
fn a_wrong_pin_names_its_cure() {
    for (setting, cure) in [
        ("forward.rate=9Mbit..1Mbit", "1Mbit..9Mbit"),
        ("forward.rate=9", "Mbit"),
        ("forward.schedule=[]", "chooses `forward.schedule` itself"),
        ("flow.0.rtt=1ms", "itself"),
        ("tcp.enc=true", "ecn"),
        ("tcp.ecn", "gives no value"),
    ] {
        let message = format!("{:#}", pins(&[setting]).unwrap_err());
        assert!(message.contains(cure), "{setting}: {message}");
    }
    assert!(!Pins::takes("rate=5") && !Pins::takes("flow.params.rate=5"));
}

#[test]
fn a_name_with_quotes_and_lines_stays_a_name() {
    let mut cc = named("/a \"b\"\n[forward]'''.c");
    cc.params = BTreeMap::from([("x y".into(), "1\"\n2".into())]);
    let pins = Pins::default();
    let case = &cases(space(SpaceKind::Wide, Goal::Bugs, &pins), 1)[0];
    assert_eq!(resolve(&case.sketch.text(&cc)).unwrap().flows[0].cc, cc);
}

#[test]
fn shrinking_leaves_only_what_the_finding_needs() {
    let pins = Pins::default();
    let space = space(SpaceKind::Wide, Goal::Bugs, &pins);
    let holds = |case: &Case| {
        let scenario = scenario(case);
        (scenario.forward().reorder.is_some() && bps(&scenario)[0] >= 1e9).then_some(())
    };
    let mut found = cases(space, 300);
    found.retain(|case| holds(case).is_some());
    assert!(found.len() >= 3);
    for case in found {
        let all = |cases: &[Case]| Ok(cases.iter().map(holds).collect());
        let (plain, ()) = shrink(space, (case, ()), 80, all).unwrap();
        let table: toml::Table = text(&plain).parse().unwrap();
        assert_eq!(
            Vec::from_iter(table.keys()),
            ["duration", "forward", "flow"]
        );
        let link = Vec::from_iter(table["forward"].as_table().unwrap().keys());
        assert_eq!(link, ["rate", "buffer", "reorder"]);
        assert!(holds(&plain).is_some());
    }
}

#[test]
fn shrinking_ends_within_its_tries_whatever_the_answers() {
    let pins = Pins::default();
    let space = space(SpaceKind::Wide, Goal::Bugs, &pins);
    for (number, case) in cases(space, 30).into_iter().enumerate() {
        let mut asked = 0;
        let fickle = |cases: &[Case]| {
            let answer = |_| {
                asked += 1;
                (asked % (number % 3 + 1) == 0).then_some(())
            };
            Ok(cases.iter().map(answer).collect())
        };
        shrink(space, (case, ()), 20, fickle).unwrap();
        assert!(asked <= 20);
    }
}

#[test]
fn breeding_climbs_higher_than_as_many_draws() {
    let pins = Pins::default();
    let space = space(SpaceKind::Steps, Goal::Utilization, &pins);
    // Its top has every step at 30 Mbit/s, which is at no end of the range.
    let height = |case: &Case| {
        let misses = bps(&scenario(case)).into_iter();
        1.0 / (1.0 + misses.map(|bps| (bps / 30e6).ln().abs()).sum::<f64>())
    };
    let scores = |cases: &[Case]| Ok(cases.iter().map(|it| Some((height(it), ()))).collect());
    let bred = evolve::best(space, 500, &mut Rng::seed_from_u64(1), scores);
    let drawn = cases(space, 500).iter().map(height).fold(0.0, f64::max);
    assert!(bred.unwrap().unwrap().1.0 > drawn);
}
