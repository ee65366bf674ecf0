//! The far end of `--hosts`: makes the runs that arrive on standard input.

use std::fs::File;
use std::io::{self, BufRead, Write};

use anyhow::Result;

use super::wire::{Message, Order};
use crate::batch::folder::Draft;
use crate::batch::{local, stored};
use crate::error::Status;
use crate::run;

pub fn serve(orders: impl BufRead, answers: &mut impl Write) -> Result<Status> {
    let version = env!("CARGO_PKG_VERSION").into();
    Message::Hello {
        version,
        cores: local::cores(),
    }
    .send(answers)?;
    let mut status = Status::Done;
    for line in orders.lines() {
        let order: Order = serde_json::from_str(&line?)?;
        if let Err(error) = fulfil(&order, answers) {
            status = Status::of(&error);
            Message::Failed {
                run: order.run,
                error: format!("{error:#}"),
            }
            .send(answers)?;
        }
    }
    Ok(status)
}

fn fulfil(order: &Order, answers: &mut impl Write) -> Result<()> {
    let draft = Draft::temporary()?;
    let job = order.unpack(draft.path())?;
    let outcome = run::execute(&job.scenario, &job.options(Some(draft.path())), &mut |_| {})?;

    let mut bytes = 0;
    for file in stored::SERIES.iter().filter(|_| job.method.series) {
        let mut content = File::open(draft.path().join(file.name))?;
        Message::File {
            name: file.name.into(),
        }
        .send(answers)?;
        bytes += io::copy(&mut content, answers)?;
    }
    Message::Done {
        run: job.name,
        bytes,
        outcome: Box::new(outcome),
    }
    .send(answers)
}
