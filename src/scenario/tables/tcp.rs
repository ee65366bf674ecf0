//! `[tcp]`.

use std::time::Duration;

use anyhow::Result;

use super::packets;
use crate::scenario::reader::Field;
use crate::scenario::write::{self, Entries};
use crate::scenario::{Profile, Tcp};

pub fn read(field: Field<'_>, reorders: bool) -> Result<Tcp> {
    let table = field.described("tcp")?;
    let profiles = Profile::ALL.map(|profile| (profile.name(), profile));
    let profile = table
        .read("profile", |field| field.choice(&profiles))?
        .unwrap_or(Profile::Lab);
    let usual = Tcp::of(profile, reorders);
    let sack = table.read("sack", Field::flag)?.unwrap_or(usual.sack);
    let min_rto = table.read("min_rto", |field| match field.positive_time()? {
        time if time > Duration::from_secs(60) => {
            Err(field.error("Linux allows no such timeout", "give at most \"60s\""))
        }
        time => Ok(time),
    })?;
    Ok(Tcp {
        profile,
        sack,
        timestamps: table
            .read("timestamps", Field::flag)?
            .unwrap_or(usual.timestamps),
        delayed_acks: table
            .read("delayed_acks", Field::flag)?
            .unwrap_or(usual.delayed_acks),
        ecn: table.read("ecn", Field::flag)?.unwrap_or(usual.ecn),
        pacing: table.read("pacing", Field::flag)?.unwrap_or(usual.pacing),
        initial_window: table
            .read("initial_window", |field| packets(field, 1, 1000))?
            .unwrap_or(usual.initial_window),
        dupack_threshold: table
            .read("dupack_threshold", |field| field.whole(1..=300))?
            .unwrap_or(Tcp::usual_dupack_threshold(profile, sack, reorders)),
        min_rto: min_rto.unwrap_or(usual.min_rto),
    })
}

pub fn written(tcp: &Tcp) -> Entries {
    Entries::default()
        .with("profile", tcp.profile.name())
        .with("sack", tcp.sack)
        .with("timestamps", tcp.timestamps)
        .with("delayed_acks", tcp.delayed_acks)
        .with("ecn", tcp.ecn)
        .maybe("pacing", tcp.pacing.then_some(true))
        .with("initial_window", tcp.initial_window)
        .with("dupack_threshold", tcp.dupack_threshold)
        .with("min_rto", write::time(tcp.min_rto))
}
