//! Where this kernel keeps each member of an algorithm's table.

use std::collections::HashMap;
use std::sync::OnceLock;

use anyhow::{Context, Result};
use libbpf_rs::btf::types::{FuncProto, MemberAttr, Ptr, Struct};
use libbpf_rs::{Btf, HasSize, ReferencesType};

use crate::base::error::unsupported;
use crate::base::host::requirements;
use crate::loader::object;

#[derive(Debug)]
pub struct Layout {
    /// Bytes in the value of a `struct_ops` map: a header, then the table.
    pub size: usize,
    offsets: HashMap<String, usize>,
    /// Whether a link can register an algorithm, as from Linux 6.4.
    pub has_links: bool,
    /// How many `cong_control` takes: two, or from Linux 6.10 four.
    pub control_arguments: usize,
    pub has_accurate_ecn: bool,
    /// Whether a socket counts its timeouts, as from Linux 6.7.
    pub counts_timeouts: bool,
}

impl Layout {
    pub fn get() -> Result<&'static Self> {
        static LAYOUT: OnceLock<Layout> = OnceLock::new();
        if let Some(layout) = LAYOUT.get() {
            return Ok(layout);
        }
        let layout = Self::read()?;
        Ok(LAYOUT.get_or_init(|| layout))
    }

    fn read() -> Result<Self> {
        requirements::btf()?;
        let (btf, _) = object::log::capture(|| Btf::from_path(requirements::BTF_FILE));
        let btf = btf.map_err(|error| {
            let cause = format!("cannot read this kernel's BTF: {error}");
            unsupported(cause, requirements::BTF_CURE)
        })?;
        let find = |name| btf.type_by_name::<Struct<'_>>(name);
        let (Some(value), Some(table)) = (
            find("bpf_struct_ops_tcp_congestion_ops"),
            find("tcp_congestion_ops"),
        ) else {
            return Err(unsupported(
                "this kernel cannot take a congestion control in BPF",
                "use Linux 6.1 or later, built with CONFIG_BPF_JIT=y",
            ));
        };
        let (_, start) = members(&value)
            .find(|(name, _)| name == "data")
            .context("this kernel's struct_ops maps have an unknown layout")?;
        let socket = find("tcp_sock");
        let socket_has = |field: &str| {
            socket
                .iter()
                .flat_map(members)
                .any(|(name, _)| name == field)
        };
        Ok(Self {
            size: value.size(),
            offsets: members(&table)
                .map(|(name, offset)| (name, start + offset))
                .collect(),
            has_links: find("bpf_struct_ops_link").is_some(),
            control_arguments: arguments(&btf, &table, "cong_control").unwrap_or(0),
            has_accurate_ecn: socket_has("received_ce"),
            counts_timeouts: socket_has("total_rto"),
        })
    }

    pub fn has(&self, member: &str) -> bool {
        self.offsets.contains_key(member)
    }

    /// Writes one member of the table into a map's value.
    pub fn put(&self, value: &mut [u8], member: &str, bytes: &[u8]) -> Result<()> {
        self.offsets
            .get(member)
            .and_then(|&offset| value.get_mut(offset..offset + bytes.len()))
            .with_context(|| format!("this kernel's tcp_congestion_ops has no `{member}`"))?
            .copy_from_slice(bytes);
        Ok(())
    }
}

fn arguments(btf: &Btf<'_>, table: &Struct<'_>, callback: &str) -> Option<usize> {
    let mut members = (0..table.len()).filter_map(|at| table.get(at));
    let member = members.find(|member| member.name.is_some_and(|name| name == callback))?;
    let pointer: Ptr<'_> = btf.type_by_id(member.ty)?;
    Some(FuncProto::try_from(pointer.referenced_type()).ok()?.len())
}

fn members<'a>(of: &'a Struct<'a>) -> impl Iterator<Item = (String, usize)> {
    of.iter().filter_map(|member| {
        let (MemberAttr::Normal { offset } | MemberAttr::BitField { offset, .. }) = member.attr;
        Some((member.name?.to_str()?.into(), offset as usize / 8))
    })
}
