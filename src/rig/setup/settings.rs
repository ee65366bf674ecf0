//! Makes a namespace's TCP behave as a scenario's profile says, on any device.

use std::time::Duration;

use anyhow::Result;
use netlink_packet_route::link::LinkAttribute;
use netlink_packet_route::route::RouteMetric;
use nix::time::{ClockId, clock_getres};

use super::sysctls;
use crate::base::error::unsupported;
use crate::base::net::stack::{Stack, sysctl_path};
use crate::scenario::{Ip, Profile, Scenario, Tcp};

/// The largest socket buffer that TCP's window scaling can use.
pub const LARGEST_BUFFER: u32 = 1 << 30;

/// What Linux lets a send buffer grow to, on a machine of 512 MiB or more.
pub const STOCK_SEND_BUFFER: u32 = 4 << 20;

/// Who writes to a host's sockets.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Writers {
    /// It writes no more than a sender will soon need.
    Rig,
    /// They write until the socket is full, and count what they have written as sent.
    Programs,
}

/// Linux sizes its defaults by the machine's memory, so a small guest would get less.
fn stock_receive_buffer(namespace: &impl Stack) -> Result<u32> {
    let release = namespace.read(&sysctl_path("kernel.osrelease"))?;
    let numbers = release.split(|c: char| !c.is_ascii_digit());
    let version = Vec::from_iter(numbers.take(2).map(|number| number.parse().unwrap_or(0)));
    Ok(if version[..] < [6_u32, 16][..] {
        6 << 20
    } else {
        32 << 20
    })
}

/// The least, the first and the largest size of a socket's buffers: to send, and to receive.
/// Memory is used only as a buffer fills.
fn buffers(namespace: &impl Stack, scenario: &Scenario, writers: Writers) -> Result<[String; 2]> {
    const FIRST: [u32; 2] = [16 << 10, 128 << 10];
    /// So many times what the path holds limits no sane flow.
    const AMPLE_PIPES: f64 = 16.0;
    let tuned = |side: usize, most: u32| format!("4096 {} {most}", FIRST[side]);
    if scenario.tcp.profile == Profile::Stock {
        return Ok([
            tuned(0, STOCK_SEND_BUFFER),
            tuned(1, stock_receive_buffer(namespace)?),
        ]);
    }
    let sized = |side: usize, is_tuned: bool, most: u32| match is_tuned {
        true => tuned(side, most),
        false => format!("4096 {most} {most}"),
    };
    // The largest buffer's window counts in units of 16 kB. Linux rounds it up at each
    // ACK, so it would never close on a reader that is slow, as the user's program may be.
    let is_the_users = writers == Writers::Programs && !scenario.programs.is_empty();
    let to_receive = if is_the_users || scenario.has_slow_reader() {
        let ample = AMPLE_PIPES * scenario.largest_pipe() * f64::from(scenario.packet_size);
        (ample as u32).clamp(stock_receive_buffer(namespace)?, LARGEST_BUFFER)
    } else {
        LARGEST_BUFFER
    };
    Ok([
        sized(0, writers == Writers::Programs, LARGEST_BUFFER),
        sized(1, scenario.tunes_receive_buffers(), to_receive),
    ])
}

/// Sets the namespace's sysctls: the profile's, and then the scenario's own.
pub fn configure(namespace: &impl Stack, scenario: &Scenario, writers: Writers) -> Result<()> {
    apply_profile(namespace, scenario, writers)?;
    sysctls::apply(namespace, &scenario.tcp.sysctls)
}

fn apply_profile(namespace: &impl Stack, scenario: &Scenario, writers: Writers) -> Result<()> {
    let tcp = &scenario.tcp;
    let flag = |on: bool| u8::from(on).to_string();
    let [send_buffers, receive_buffers] = buffers(namespace, scenario, writers)?;
    match scenario.ip {
        Ip::V4 => namespace.sysctl_if_present("net.ipv6.conf.default.disable_ipv6", "1")?,
        Ip::V6 => quiet_ipv6(namespace)?,
    }
    namespace.sysctls(&[
        // A new namespace inherits the machine's default.
        ("net.ipv4.tcp_congestion_control", "reno".to_owned()),
        ("net.ipv4.tcp_sack", flag(tcp.sack)),
        ("net.ipv4.tcp_dsack", flag(tcp.sack)),
        ("net.ipv4.tcp_timestamps", flag(tcp.timestamps)),
        ("net.ipv4.tcp_reordering", tcp.dupack_threshold.to_string()),
        ("net.ipv4.tcp_wmem", send_buffers),
        ("net.ipv4.tcp_rmem", receive_buffers),
        // The connections stand for many clients, though they have one address.
        ("net.ipv4.tcp_no_metrics_save", "1".to_owned()),
        ("net.ipv4.tcp_max_syn_backlog", "65535".to_owned()),
        ("net.core.somaxconn", "65535".to_owned()),
    ])?;
    set_ecn(namespace, tcp)?;
    if writers == Writers::Programs && tcp.profile != Profile::Stock {
        // Or a program would take all that it can write into so large a buffer for sent.
        namespace.sysctl("net.ipv4.tcp_notsent_lowat", "262144")?;
    }
    if tcp.profile.is_linux() {
        return Ok(());
    }
    // Each of these acts on the wall clock, or thins ACKs, or merges writes.
    namespace.sysctls(&[
        ("net.ipv4.tcp_comp_sack_nr", "0"),
        ("net.ipv4.tcp_early_retrans", "0"),
        ("net.ipv4.tcp_frto", "0"),
        ("net.ipv4.tcp_autocorking", "0"),
        ("net.ipv4.tcp_slow_start_after_idle", "0"),
        ("net.ipv4.tcp_invalid_ratelimit", "0"),
        (
            "net.ipv4.tcp_moderate_rcvbuf",
            &flag(scenario.tunes_receive_buffers()),
        ),
        // The papers' senders back off for ever; Linux would give up in minutes.
        ("net.ipv4.tcp_retries2", "255"),
    ])
}

/// Where the kernel has Accurate ECN, a receiver always agrees to it, so that an
/// algorithm can ask for it by its flags.
fn set_ecn(namespace: &impl Stack, tcp: &Tcp) -> Result<()> {
    const NAME: &str = "net.ipv4.tcp_ecn";
    let (newer, older) = match (tcp.accurate_ecn, tcp.ecn) {
        (true, _) => ("3", None),
        (false, true) => ("4", Some("1")),
        (false, false) => ("5", Some("0")),
    };
    match (namespace.sysctl(NAME, newer), older) {
        (Ok(()), _) => Ok(()),
        (Err(_), Some(older)) => namespace.sysctl(NAME, older),
        (Err(_), None) => Err(unsupported(
            "this kernel has no Accurate ECN",
            "run `cwndlab kernel build --version 7.3` once, and then use `--kernel 7.3`",
        )),
    }
}

/// IPv6 that sends nothing of its own accord.
fn quiet_ipv6(namespace: &impl Stack) -> Result<()> {
    const NO_LINK_LOCAL_ADDRESS: &str = "1";
    let set = namespace.sysctls(&[
        ("net.ipv6.conf.default.disable_ipv6", "0"),
        ("net.ipv6.conf.default.addr_gen_mode", NO_LINK_LOCAL_ADDRESS),
        ("net.ipv6.conf.default.accept_ra", "0"),
        ("net.ipv6.conf.default.router_solicitations", "0"),
    ]);
    set.map_err(|error| {
        unsupported(
            format!("`ip = 6` needs IPv6 in this kernel: {error:#}"),
            "use `--kernel virtual`",
        )
    })
}

/// Settings for a host's device. TCP builds large segments unless the device
/// takes only one at a time; `linux` and `stock` let it, and the kernel then
/// cuts them up before a device without offloads sees them.
pub fn device_attributes(tcp: &Tcp, packet_size: u32) -> Vec<LinkAttribute> {
    let mut attributes = vec![LinkAttribute::Mtu(packet_size)];
    attributes.extend((!tcp.profile.is_linux()).then_some(LinkAttribute::GsoMaxSegs(1)));
    attributes
}

/// Options for the route to the other host. `min_rto` is wall time.
pub fn route_metrics(tcp: &Tcp, min_rto: Duration) -> Vec<RouteMetric> {
    const RTAX_RTO_MIN: u32 = 13;
    let mut metrics = vec![RouteMetric::InitCwnd(tcp.initial_window)];
    // The route's minimum would override the sysctl's.
    if !tcp.sets("tcp_rto_min_us") {
        // The kernel reads it only when it is locked.
        metrics.push(RouteMetric::Lock(1 << RTAX_RTO_MIN));
        metrics.push(RouteMetric::RtoMin(
            min_rto.as_millis().clamp(1, 100_000) as u32
        ));
    }
    metrics.extend((!tcp.delayed_acks).then_some(RouteMetric::QuickAck(1)));
    metrics
}

/// Keeps the longest timeout at Linux's 120 s of link time. Kernels before
/// 6.15 cannot, and back off further.
pub fn scale_max_rto(namespace: &impl Stack, speed: f64) -> Result<()> {
    if speed == 1.0 {
        return Ok(());
    }
    let wall_ms = (120e3 / speed).clamp(1e3, 120e3) as u32;
    namespace.sysctl_if_present("net.ipv4.tcp_rto_max_ms", &wall_ms.to_string())
}

/// The kernel's timer tick, which is the resolution of its coarse clock.
pub fn tick() -> Duration {
    clock_getres(ClockId::CLOCK_MONOTONIC_COARSE).map_or(Duration::from_millis(4), Duration::from)
}

/// The minimum timeout to give the kernel so that it lasts `min_rto` of link
/// time when that runs `speed` times as fast as the wall clock.
pub fn scaled_min_rto(min_rto: Duration, speed: f64) -> Duration {
    let wall = min_rto.div_f64(speed);
    if speed <= 1.0 {
        return wall;
    }
    // The kernel rounds a timeout up to a tick and fires it on the tick after:
    // one tick too long on average, which speed would magnify.
    let tick = tick();
    tick * (wall.div_duration_f64(tick) - 1.0).round().max(1.0) as u32
}
