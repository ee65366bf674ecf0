//! What this machine offers. Wherever it can, a check tries the thing itself.

use std::fs;

use anyhow::Result;
use netlink_packet_core::{NLM_F_CREATE, NLM_F_REPLACE};
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::tc::{TcAttribute, TcHandle, TcMessage};
use serde::Serialize;

use super::catalogue::BUILTINS;
use super::kernel::Layout;
use super::{Cgroup, Netns, Private, controller, netns, sockets, watch};
use crate::base::error::{Problem, unsupported};
use crate::base::host::requirements;
use crate::base::net::Namespace;
use crate::base::net::netlink::Netlink;
use crate::base::net::tun::{Framing, Tun};
use crate::scenario::Algorithm;

const OLDEST_KERNEL: (u32, u32) = (6, 1);

#[derive(Debug, Serialize)]
pub struct Check {
    pub name: &'static str,
    pub needed_for: &'static str,
    /// Whether `load` or a plain `run` fails without it.
    pub required: bool,
    /// Unknown when finding out takes root.
    pub met: Option<bool>,
    pub detail: String,
    pub cure: Option<String>,
}

struct Probe {
    name: &'static str,
    needed_for: &'static str,
    required: bool,
    needs_root: bool,
    run: fn() -> Result<String>,
}

const fn required(
    name: &'static str,
    needed_for: &'static str,
    run: fn() -> Result<String>,
) -> Probe {
    Probe {
        name,
        needed_for,
        required: true,
        needs_root: true,
        run,
    }
}

impl Probe {
    const fn optional(mut self) -> Self {
        self.required = false;
        self
    }

    const fn unprivileged(mut self) -> Self {
        self.needs_root = false;
        self
    }
}

const PROBES: &[Probe] = &[
    required("kernel", "everything", kernel).unprivileged(),
    required("capabilities", "this machine's own kernel", capabilities).unprivileged(),
    required("btf", "BPF algorithms", btf).unprivileged(),
    required("jit", "BPF algorithms", jit),
    required("struct_ops", "BPF algorithms", struct_ops),
    required("namespaces", "run, net", namespaces),
    required("tun", "--link step", tun),
    required("netem", "--link tc", || qdisc("netem")).optional(),
    required("tbf", "--link tc", || qdisc("tbf")).optional(),
    required("links", "atomic --replace", links)
        .optional()
        .unprivileged(),
    required("cgroup2", "use --cgroup", cgroup2)
        .optional()
        .unprivileged(),
    required("tracepoints", "watch", tracepoints).optional(),
    required("tcp_diag", "counts of sockets", tcp_diag)
        .optional()
        .unprivileged(),
];

pub fn examine() -> Vec<Check> {
    let is_root = requirements::privileges().is_ok();
    let check = |probe: &Probe| {
        let found = (is_root || !probe.needs_root).then(probe.run);
        Check::of(probe.name, probe.needed_for, probe.required, found)
    };
    PROBES.iter().map(check).collect()
}

impl Check {
    /// `found` is nothing if finding out takes root.
    pub fn of(
        name: &'static str,
        needed_for: &'static str,
        required: bool,
        found: Option<Result<String>>,
    ) -> Self {
        let (met, detail, cure) = match found {
            None => (None, "only root can tell".into(), None),
            Some(Ok(detail)) => (Some(true), detail, None),
            Some(Err(error)) => match error.downcast_ref::<Problem>() {
                Some(problem) => (
                    Some(false),
                    problem.cause.clone(),
                    Some(problem.cure.clone()),
                ),
                None => (Some(false), format!("{error:#}"), None),
            },
        };
        Self {
            name,
            needed_for,
            required,
            met,
            detail,
            cure,
        }
    }
}

/// Gives a cure to an error that has none.
fn cured<T>(result: Result<T>, cure: &str) -> Result<T> {
    result.map_err(|error| {
        if error.is::<Problem>() {
            error
        } else {
            unsupported(format!("{error:#}"), cure)
        }
    })
}

fn kernel() -> Result<String> {
    let system = nix::sys::utsname::uname()?;
    let release = system.release().to_string_lossy();
    let mut numbers = release
        .split(|c: char| !c.is_ascii_digit())
        .map(|n| n.parse().unwrap_or(0));
    if (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0)) < OLDEST_KERNEL {
        let (major, minor) = OLDEST_KERNEL;
        let cure = format!("use Linux {major}.{minor} or later");
        return Err(unsupported(format!("Linux {release} is too old"), cure));
    }
    Ok(format!("Linux {release}"))
}

fn capabilities() -> Result<String> {
    requirements::privileges().map(|()| "BPF, PERFMON, NET_ADMIN, SYS_ADMIN".into())
}

fn btf() -> Result<String> {
    requirements::btf().map(|()| requirements::BTF_FILE.into())
}

fn jit() -> Result<String> {
    const CURE: &str =
        "run `sysctl -w net.core.bpf_jit_enable=1` on a kernel built with CONFIG_BPF_JIT=y";
    let Some(first) = netns::all()?.into_iter().find(|netns| netns.is_first) else {
        // The kernel has struct_ops only if it has the compiler.
        return Layout::get().map(|_| "built in; its switch is not visible from here".into());
    };
    match first.enter(|| fs::read_to_string("/proc/sys/net/core/bpf_jit_enable")) {
        Ok(setting) if setting.trim() != "0" => Ok("on".into()),
        Ok(_) => Err(unsupported("the BPF compiler is off", CURE)),
        Err(_) => Err(unsupported("this kernel has no BPF compiler", CURE)),
    }
}

fn struct_ops() -> Result<String> {
    for builtin in BUILTINS {
        Private::register(&Algorithm {
            name: builtin.name.into(),
            params: Default::default(),
        })?;
    }
    let names: Vec<_> = BUILTINS.iter().map(|builtin| builtin.name).collect();
    Ok(format!("registered {}", names.join(", ")))
}

fn namespaces() -> Result<String> {
    Namespace::new().map(|_| "created one".into())
}

fn tun() -> Result<String> {
    let namespace = Namespace::new()?;
    let created = Tun::create(
        &namespace,
        &Netlink::open(&namespace)?,
        "trial",
        Framing::Ip,
        Vec::new(),
    );
    cured(created, "run `modprobe tun`").map(|_| "created a device".into())
}

/// Asks for the qdisc with no options. Any answer but "unknown kind" means it is there.
fn qdisc(kind: &str) -> Result<String> {
    let netlink = Netlink::open(&Namespace::new()?)?;
    let mut request = TcMessage::default();
    request.header.index = netlink.index("lo")? as i32;
    request.header.parent = TcHandle::ROOT;
    request.attributes.push(TcAttribute::Kind(kind.into()));
    let request = RouteNetlinkMessage::NewQueueDiscipline(request);
    let refusal = netlink.request(request, NLM_F_CREATE | NLM_F_REPLACE).err();
    let code = refusal.and_then(|error| error.downcast_ref::<std::io::Error>()?.raw_os_error());
    if matches!(code, Some(libc::ENOENT | libc::EOPNOTSUPP)) {
        return Err(unsupported(
            format!("this kernel has no {kind}"),
            format!(
                "run `modprobe sch_{kind}` (Ubuntu: from linux-modules-extra), or keep to `--link step`"
            ),
        ));
    }
    Ok("present".into())
}

fn links() -> Result<String> {
    if !Layout::get()?.has_links {
        return Err(unsupported(
            "a replace unregisters first, then registers",
            "use Linux 6.4 or later",
        ));
    }
    Ok("present".into())
}

fn cgroup2() -> Result<String> {
    let hierarchy = Cgroup::hierarchy()?;
    if requirements::privileges().is_ok() {
        controller::probe()?;
    }
    Ok(hierarchy.display().to_string())
}

fn tracepoints() -> Result<String> {
    watch::probe().map(|()| "present".into())
}

fn tcp_diag() -> Result<String> {
    cured(sockets::census(&[Netns::own()?]), "run `modprobe tcp_diag`").map(|_| "present".into())
}
