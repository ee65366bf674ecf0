use std::path::Path;

use proptest::prelude::*;

use super::card::{Better, CaseScore, Grade, Sample};
use super::seeds::Seeds;
use super::*;
use crate::base::error::Status;
use crate::scenario::Scenario;

const SMALL: &str = r#"
question = "Well?"
[[trial]]
seeds = 2
grid.rate = ["1Mbit", "2Mbit"]
quick = { rate = "1Mbit" }
scenario.forward.rate = "{rate}"
scenario.flow = [{ cc = "{cc}", rtt = "20ms" }, { cc = "bpf_reno", rtt = "20ms" }]
[[trial.figure]]
name = "full"
label = "Link in use"
value = "utilization"
better = "higher"
pass = 0.8
warn = 0.6
why = "So."
"#;

fn bic() -> Algorithm {
    Algorithm {
        name: "bpf_bic".into(),
        params: [("smax".into(), "16".into())].into(),
    }
}

fn effort(quick: bool) -> Effort {
    Effort { quick, seeds: None }
}

fn parse(text: &str) -> Result<Criterion> {
    let name = String::from("small.toml");
    let criterion = catalog::CRITERIA.parse(Path::new(&name), text)?;
    Ok(Criterion { name, ..criterion })
}

fn runs(text: &str, subject: &Subject, quick: bool) -> Result<Vec<Scenario>> {
    let criterion = parse(text)?;
    let plan = CriterionPlan::new(&criterion, subject, effort(quick))?;
    Ok(plan.runs().cloned().collect())
}

#[test]
fn each_built_in_criterion_has_a_quick_form_whose_runs_serve_the_full_one() {
    let all = catalog::built_in().unwrap();
    assert!(all.iter().map(|criterion| criterion.order).eq(1..=21));
    for criterion in &all {
        let texts = |quick| {
            let cases = CriterionPlan::new(criterion, &bic().into(), effort(quick)).unwrap();
            Vec::from_iter(cases.runs().map(|run| run.to_toml()))
        };
        let (quick, full) = (texts(true), texts(false));
        assert!(quick.iter().all(|run| full.contains(run)));
        assert!(!criterion.source.is_empty(), "{}", criterion.id);
    }
}

#[test]
fn every_preset_lies_under_every_criterion() {
    let effort = Effort {
        quick: true,
        seeds: NonZero::new(1),
    };
    for preset in crate::scenario::BuiltIn::presets() {
        let mut subject = Subject::from(bic());
        subject.path = Some(preset.name);
        for criterion in catalog::select(&[], &[]).unwrap() {
            let plan = CriterionPlan::new(&criterion, &subject, effort).unwrap();
            assert!(
                plan.runs()
                    .all(|run| run.limit(crate::scenario::Direction::Reverse).is_some())
            );
        }
    }
}

#[test]
fn only_the_algorithm_gets_its_settings_and_the_profile_is_linux() {
    let settings = [
        "smax=16",
        "sockopts=[{ name = 'TCP_NODELAY', value = 1, when = 'connected' }]",
    ];
    let subject = Subject::new("bpf_bic", &settings.map(String::from)).unwrap();
    assert_eq!(runs(SMALL, &subject, false).unwrap().len(), 4);
    let [run, _] = &runs(SMALL, &subject, true).unwrap()[..] else {
        panic!("a quick scorecard starts with two seeds of one case");
    };
    let [own, rival] = [0, 1].map(|index| &run.flows[index]);
    assert_eq!(own.cc, bic());
    assert!(own.sockopts[0].when_connected);
    assert!(rival.cc.params.is_empty() && rival.sockopts.is_empty());
    assert!(run.to_toml().contains(r#"profile = "linux""#));
}

#[test]
fn a_case_gets_more_seeds_where_it_scatters_and_most_near_a_mark() {
    let criterion = parse(SMALL).unwrap();
    let figure = &criterion.trials[0].figures[0];
    let wanted = |values: &[f64]| Seeds::new(effort(false), None).wanted(values, figure);
    assert_eq!(wanted(&[0.801, 0.801]), 2);
    assert_eq!(wanted(&[f64::NAN, f64::NAN]), 2);
    assert_eq!(wanted(&[0.801, 0.803]), 4);
    assert_eq!(wanted(&[0.95, f64::NAN]), 4);
    assert_eq!(wanted(&[0.95, 0.9, 0.93, 0.91]), 4);
    assert_eq!(wanted(&[0.65, 0.6, 0.63, 0.59]), 6);
    assert_eq!(wanted(&[0.7, 0.9].repeat(4)), 8);

    let exactly = Effort {
        quick: false,
        seeds: NonZero::new(2),
    };
    assert_eq!(Seeds::new(exactly, Some(5)).wanted(&[0.7, 0.9], figure), 2);
    assert_eq!(Seeds::new(effort(false), Some(12)).first, 12);
}

#[test]
fn words_may_have_any_case_and_ids_may_come_in_a_list() {
    let shouting = SMALL.replace(
        r#"better = "higher""#,
        "better = 'Higher'\nunit = 'FRACTION'",
    );
    let unit = parse(&shouting).unwrap().trials[0].figures[0].unit;
    assert_eq!(unit, card::Unit::Fraction);
    let chosen = catalog::select(&["loss, Fairness,".into()], &[]).unwrap();
    assert!(chosen.iter().map(|one| &one.id).eq(["loss", "fairness"]));
}

#[test]
fn a_users_file_takes_the_place_of_the_criterion_of_its_name() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("policer.toml");
    std::fs::write(&path, SMALL).unwrap();
    let chosen = catalog::select(&[], &[path.display().to_string()]).unwrap();
    let policers = chosen.iter().filter(|one| one.id == "policer");
    assert!(policers.map(|one| &one.question).eq(["Well?"]));
}

#[test]
fn a_fault_in_a_file_is_named() {
    for (old, new, words) in [
        ("pass = 0.8", "pas = 0.8", "line 14"),
        ("pass = 0.8", "pass = 0.5", "right way round"),
        ("pass = 0.8", "pass = nan", "finite"),
        ("{cc}", "cubic", "must have `cc"),
        ("{rate}", "{rat}", "did you mean `rate`"),
        ("\"2Mbit\"", "\"1Mbit\"", "twice"),
        ("seeds = 2", "seeds = 0", "at least 1"),
        ("\"utilization\"", "\"1 +\"", "ends too early"),
        ("why =", "where.rate = 3\nwhy =", "no case is left"),
    ] {
        let error = runs(&SMALL.replace(old, new), &bic().into(), false).unwrap_err();
        let text = format!("{error:#}");
        assert_eq!(Status::of(&error), Status::BadInput);
        assert!(
            text.starts_with("small.toml: ") && text.contains(words),
            "{text}"
        );
    }
}

#[test]
fn a_rerun_command_keeps_a_users_words_whole() {
    let request = Request {
        cc: Algorithm {
            name: "my dir/it's $(here).c".into(),
            ..bic()
        }
        .into(),
        against: bic(),
        check: false,
        criteria: catalog::select(&["HARM".into(), "harm".into()], &[]).unwrap(),
        effort: Effort {
            quick: true,
            seeds: NonZero::new(3),
        },
        kernel: KernelWish::Auto,
        most_at_once: None,
    };
    assert_eq!(request.criteria.len(), 1);
    let words = shlex::split(&command(&request, &request.criteria[0])).unwrap();
    assert_eq!(words[2], request.cc.algorithm.name);
    assert_eq!(
        words[3..].join(" "),
        "--set smax=16 --against bpf_bic --quick --seeds 3 --only harm"
    );
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_figure_is_as_bad_as_its_worst_case_and_no_value_fails(
        values in prop::collection::vec(prop::option::weighted(0.9, 0.0..1.0), 1..5),
        lower in any::<bool>(),
    ) {
        let mut criterion = parse(SMALL).unwrap();
        let figure = &mut criterion.trials[0].figures[0];
        if lower {
            (figure.better, figure.pass, figure.warn) = (Better::Lower, 0.2, 0.4);
        }
        let cases = values.iter().map(|&value| CaseScore {
            case: String::new(),
            own: Sample { value, ..Sample::default() },
            reference: Sample::default(),
        });
        let score = judge::score(&criterion.trials[0].figures[0], &criterion.trials[0], cases.collect());
        let merits = values.iter().map(|value| value.map_or(0.0, |v| if lower { 1.0 - v } else { v }));
        let expected = match merits.fold(1.0, f64::min) {
            0.8.. => Grade::Pass,
            0.6.. => Grade::Warn,
            _ => Grade::Fail,
        };
        prop_assert_eq!(score.verdict, expected);
    }

    #[test]
    fn no_damage_to_a_file_panics(at in 0..SMALL.len(), cut in 0..12_usize, junk in r#"[\[\]{}"=.,a0-]{0,3}"#) {
        let rest = SMALL.get(at + cut..).unwrap_or_default();
        let _ = runs(&format!("{}{junk}{rest}", &SMALL[..at]), &bic().into(), true);
    }
}
