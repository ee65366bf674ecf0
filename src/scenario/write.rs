//! Writes a resolved scenario as a file that gives the same run again.

use std::path::Path;
use std::time::Duration;

use toml::{Table, Value};

use super::resolve::FORMAT;
use super::{
    Algorithm, Bottleneck, Buffer, Capacity, Flow, Loss, Queue, Rate, Scenario, Span, Traffic,
    TrafficKind,
};

/// Collects a table's entries in order, leaving out those that are unset.
#[derive(Default)]
struct Entries(Table);

impl Entries {
    fn with(mut self, key: &str, value: impl Into<Value>) -> Self {
        self.0.insert(key.into(), value.into());
        self
    }

    fn maybe(self, key: &str, value: Option<impl Into<Value>>) -> Self {
        match value {
            Some(value) => self.with(key, value),
            None => self,
        }
    }

    fn list(self, key: &str, items: impl Iterator<Item = Self>) -> Self {
        let items: Vec<Value> = items.map(Value::from).collect();
        self.maybe(key, (!items.is_empty()).then_some(items))
    }

    fn algorithm(self, cc: &Algorithm) -> Self {
        self.with(
            "cc",
            if cc.is_file() {
                absolute(Path::new(&cc.name))
            } else {
                cc.name.clone()
            },
        )
        .maybe("params", (!cc.params.is_empty()).then(|| cc.params.clone()))
    }
}

impl From<Entries> for Value {
    fn from(entries: Entries) -> Self {
        Self::Table(entries.0)
    }
}

impl Scenario {
    pub fn to_toml(&self) -> String {
        let tcp = Entries::default()
            .with("profile", self.tcp.profile.name())
            .with("sack", self.tcp.sack)
            .with("timestamps", self.tcp.timestamps)
            .with("delayed_acks", self.tcp.delayed_acks)
            .with("ecn", self.tcp.ecn)
            .with("initial_window", self.tcp.initial_window)
            .with("dupack_threshold", self.tcp.dupack_threshold)
            .with("min_rto", time(self.tcp.min_rto));
        let expect = self
            .expect
            .iter()
            .fold(Entries::default(), |table, expectation| {
                table.with(
                    &expectation.metric,
                    Entries::default()
                        .maybe("min", expectation.min)
                        .maybe("max", expectation.max),
                )
            });
        let file = Entries::default()
            .with("format", FORMAT)
            .maybe("name", self.name.clone())
            .with("duration", time(self.duration))
            .with("warmup", time(self.warmup))
            .with("seed", self.seed as i64)
            .with("packet_size", bytes(self.packet_size))
            .with("sample_interval", time(self.sample_interval))
            .with("rate_interval", time(self.rate_interval))
            .with("tcp", tcp)
            .with("forward", bottleneck(self.forward()))
            .maybe("reverse", self.reverse().map(bottleneck))
            .list("flow", self.flows.iter().map(flow))
            .list("traffic", self.traffic.iter().map(traffic))
            .maybe("expect", (!self.expect.is_empty()).then_some(expect));
        file.0.to_string()
    }
}

fn bottleneck(link: &Bottleneck) -> Entries {
    let table = Entries::default();
    let table = match &link.capacity {
        Capacity::Fixed(fixed) => table.with("rate", rate(*fixed)),
        Capacity::Schedule(steps) => table.list(
            "schedule",
            steps.iter().map(|&(at, step)| {
                Entries::default()
                    .with("at", time(at))
                    .with("rate", rate(step))
            }),
        ),
        Capacity::Trace(trace) => table.with("trace", absolute(&trace.path)),
    };
    let buffer = match link.buffer {
        Buffer::Packets(packets) => format!("{packets}pkt"),
        Buffer::Bytes(room) => bytes(room),
    };
    let table = table
        .with("buffer", buffer)
        .with("queue", link.queue.name())
        .maybe("loss", loss(link.loss));
    match &link.queue {
        Queue::DropTail | Queue::DropFront => table,
        Queue::DropRandom { among } => table.with("drop_among", *among),
        Queue::RoundRobin { piece } => table.maybe("piece", piece.map(bytes)),
        Queue::Red(red) => table.with(
            "red",
            Entries::default()
                .with("min", format!("{}pkt", red.min))
                .with("max", format!("{}pkt", red.max))
                .with("max_p", red.max_p)
                .with("floor", red.floor)
                .with("weight", red.weight)
                .with("gentle", red.gentle)
                .with("adaptive", red.adaptive)
                .with("ecn", red.ecn),
        ),
    }
}

fn loss(loss: Loss) -> Option<Value> {
    let kind = |name| Entries::default().with("kind", name);
    Some(match loss {
        Loss::None => return None,
        Loss::Independent(1.0) => "100%".into(),
        Loss::Independent(p) => p.into(),
        Loss::Periodic { every } => kind("periodic").with("every", every as i64).into(),
        Loss::GilbertElliott {
            to_bad,
            to_good,
            loss_good,
            loss_bad,
        } => kind("gilbert-elliott")
            .with("to_bad", to_bad)
            .with("to_good", to_good)
            .with("loss_good", loss_good)
            .with("loss_bad", loss_bad)
            .into(),
    })
}

fn flow(flow: &Flow) -> Entries {
    Entries::default()
        .algorithm(&flow.cc)
        .with("rtt", time(flow.rtt))
        .with("direction", flow.direction.name())
        .with("start", time(flow.start))
        .maybe("stop", flow.stop.map(time))
        .maybe("size", flow.size.map(bytes))
        .maybe("max_window", flow.max_window)
        .with("jitter", time(flow.jitter))
        .maybe("access_rate", flow.access_rate.map(rate))
        .maybe(
            "access_buffer",
            flow.access_rate.map(|_| flow.access_buffer),
        )
        .maybe("weight", (flow.weight != 1.0).then_some(flow.weight))
}

fn traffic(traffic: &Traffic) -> Entries {
    let table = Entries::default()
        .with("kind", traffic.kind.name())
        .with("direction", traffic.direction.name())
        .with("start", span(traffic.start))
        .maybe("stop", traffic.stop.map(span));
    match &traffic.kind {
        TrafficKind::Cbr(stream) | TrafficKind::Poisson(stream) => table
            .with("rate", rate(stream.rate))
            .with("packet_size", bytes(stream.packet_size)),
        TrafficKind::Web {
            rate: offered,
            mean_size,
            shape,
            cc,
            rtt,
        } => table
            .with("rate", rate(*offered))
            .with("mean_size", bytes(*mean_size))
            .with("shape", *shape)
            .with("rtt", span(*rtt))
            .algorithm(cc),
        TrafficKind::Short {
            count,
            max_window,
            size,
            cc,
            rtt,
        } => table
            .with("count", *count)
            .with("max_window", *max_window)
            .maybe("size", size.map(bytes))
            .with("rtt", span(*rtt))
            .algorithm(cc),
    }
}

fn absolute(path: &Path) -> String {
    std::path::absolute(path)
        .as_deref()
        .unwrap_or(path)
        .to_string_lossy()
        .into_owned()
}

fn bytes(count: impl Into<u64>) -> String {
    format!("{}B", count.into())
}

/// In the largest unit that keeps it whole, so that it reads back exactly.
fn time(time: Duration) -> String {
    let nanos = time.as_nanos();
    let units = [(1_000_000_000, "s"), (1_000_000, "ms"), (1_000, "us")];
    let (size, unit) = units
        .into_iter()
        .find(|(size, _)| nanos.is_multiple_of(*size))
        .unwrap_or((1, "ns"));
    format!("{}{unit}", nanos / size)
}

fn span(span: Span) -> Value {
    if span.low == span.high {
        time(span.low).into()
    } else {
        vec![time(span.low), time(span.high)].into()
    }
}

fn rate(rate: Rate) -> String {
    match rate {
        Rate::Packets(pps) => format!("{pps}pps"),
        Rate::Bits(bps) => {
            let units = [(1e9, "Gbit"), (1e6, "Mbit"), (1e3, "kbit")];
            let (size, unit) = units
                .into_iter()
                .find(|(size, _)| bps > 0.0 && bps % size == 0.0)
                .unwrap_or((1.0, "bit"));
            format!("{}{unit}", bps / size)
        }
    }
}
