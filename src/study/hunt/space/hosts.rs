//! How the two hosts are set up.

use super::sketch::{table, time};
use super::wide::Draft;

pub fn add(draft: &mut Draft<'_, '_>) {
    let profiles = [
        (None, 0.3),
        (Some("linux"), 0.45),
        (Some("stock"), 0.15),
        (Some("classic"), 0.1),
    ];
    if let Some(profile) = draft.choose.pick("tcp.profile", &profiles) {
        draft.sketch.tcp.extend(table! { profile: profile });
    }
    let switches = [
        ("sack", false, 0.08),
        ("timestamps", false, 0.1),
        ("delayed_acks", true, 0.1),
        ("pacing", true, 0.1),
    ];
    for (key, value, chance) in switches {
        if draft.wants(&format!("tcp.{key}"), chance) {
            draft.sketch.tcp.insert(key.into(), value.into());
        }
    }
    if draft.wants("tcp.initial_window", 0.12) {
        let window = draft.choose.between("initial_window", 1.0, 300.0, 10.0);
        let window = window.round() as i64;
        draft.sketch.tcp.extend(table! { initial_window: window });
    }
    if draft.wants("tcp.min_rto", 0.12) {
        let least_s = draft.choose.between("min_rto", 0.002, 1.0, 0.2);
        draft.sketch.tcp.extend(table! { min_rto: time(least_s) });
    }
    if draft.frame.packet_bytes >= 1280.0 && draft.wants("ip", 0.08) {
        draft.sketch.top.extend(table! { ip: 6 });
    }
}
