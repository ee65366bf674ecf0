//! Random input is refused or understood, and never panics.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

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
