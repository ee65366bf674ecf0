//! What is written reads back as it was.

use super::*;

#[test]
fn the_resolved_scenario_reads_back_equal() {
    for text in [PLAIN, EVERYTHING] {
        let scenario = read(text).unwrap();
        assert_eq!(read(&scenario.to_toml()).unwrap(), scenario);
    }
}

/// A stored run's name is a digest of this text, so new keys must leave it alone.
#[test]
fn a_scenario_of_the_first_release_is_written_as_it_was() {
    assert_eq!(
        read(EVERYTHING).unwrap().to_toml(),
        include_str!("../format-1.written.toml")
    );
}
