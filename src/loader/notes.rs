//! The maps of `bpf/note.h`, through which selections tell watches what they drew.
//!
//! Either may start first, and the maps have no pins: they live for as long as one of them does.

use std::os::fd::AsFd;

use anyhow::{Context, Result};
use libbpf_rs::query::MapInfoIter;
use libbpf_rs::{MapCore, MapHandle, OpenObject};

use super::catalogue::embedded;
use super::object;

/// Makes `object` use the machine's maps in place of its own.
pub fn share_with(object: &mut OpenObject) -> Result<()> {
    // Each command makes a set and then takes the oldest, so two that start at once agree.
    let fresh = object::verify(object::open(embedded!("notes"))?.0, "the maps of notes")?;
    let all = Vec::from_iter(MapInfoIter::default());
    for fresh in fresh.maps() {
        let mut alike = all.iter().filter(|map| {
            map.name == fresh.name()
                && (map.ty, map.value_size) == (fresh.map_type(), fresh.value_size())
        });
        let oldest = alike.find_map(|map| MapHandle::from_map_id(map.id).ok());
        let own = object.maps_mut().find(|map| map.name() == fresh.name());
        let mut own = own.context("libbpf lost a map")?;
        own.reuse_fd(oldest.as_ref().map_or(fresh.as_fd(), AsFd::as_fd))?;
    }
    Ok(())
}
