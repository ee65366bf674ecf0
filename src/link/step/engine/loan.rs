//! Lends the path the virtual kernel's qdiscs, which must see each packet's headers.

use std::cell::RefCell;
use std::rc::Rc;

use super::wire::Body;
use crate::guest::machine::Qdisc;
use crate::net::segment::{Headers, MAX_HEADERS};
use crate::path::{Loan, Packet};
use crate::time::Nanos;

/// A copy of the headers of all that is on the path. Only a path with a qdisc has one.
#[derive(Clone, Default)]
pub struct Shelf(Rc<RefCell<Vec<Headers>>>);

impl Shelf {
    pub fn keep(&self, body: Body, headers: &Headers) {
        let (mut shelf, place) = (self.0.borrow_mut(), place(body));
        if place >= shelf.len() {
            shelf.resize(place + 1, [0; MAX_HEADERS]);
        }
        shelf[place] = *headers;
    }

    pub fn lend(&self, qdisc: Qdisc) -> Box<dyn Loan<Body>> {
        Box::new(Lent {
            qdisc,
            shelf: self.clone(),
            refused: None,
        })
    }
}

fn place(body: Body) -> usize {
    match body {
        Body::Segment { frame } => 2 * frame as usize,
        Body::Datagram { slot } => 2 * slot as usize + 1,
    }
}

struct Lent {
    qdisc: Qdisc,
    shelf: Shelf,
    /// A packet for which the kernel had no memory. The guest ends long before that.
    refused: Option<u32>,
}

impl Loan<Body> for Lent {
    fn enqueue(&mut self, tag: u32, packet: &Packet<Body>) {
        let headers = &self.shelf.0.borrow()[place(packet.body)];
        self.refused = self
            .qdisc
            .enqueue(headers, packet.size, tag)
            .err()
            .map(|_| tag);
    }

    fn dequeue(&mut self) -> Option<(u32, bool)> {
        self.qdisc.dequeue()
    }

    fn victim(&mut self) -> Option<u32> {
        self.refused.take().or_else(|| self.qdisc.victim())
    }

    fn next_chance(&self) -> Nanos {
        self.qdisc.next_chance()
    }
}
