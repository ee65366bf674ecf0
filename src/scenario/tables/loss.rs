//! A link's `loss`.

use anyhow::Result;
use toml::Value;

use super::packets;
use crate::scenario::Loss;
use crate::scenario::reader::Field;
use crate::scenario::write::Entries;

pub fn read(field: Field<'_>) -> Result<Loss> {
    if !field.is_table() {
        return independent(field);
    }
    type Read = fn(Field<'_>) -> Result<Loss>;
    let kinds: [(&str, Read); 3] = [
        ("independent", |field| {
            independent(field.table(&["kind", "p"])?.require("p", "add p = 0.001")?)
        }),
        ("periodic", |field| {
            let every = field
                .table(&["kind", "every"])?
                .require("every", "add every = 100, to lose each hundredth packet")?;
            Ok(Loss::Periodic {
                every: packets(every, 2, 1_000_000_000)?.into(),
            })
        }),
        ("gilbert-elliott", gilbert_elliott),
    ];
    let table = field.described("loss")?;
    table
        .require(
            "kind",
            "add kind = \"independent\", \"periodic\" or \"gilbert-elliott\"",
        )?
        .choice(&kinds)?(field)
}

fn independent(field: Field<'_>) -> Result<Loss> {
    match field.fraction()? {
        0.0 => Ok(Loss::None),
        1.0 if !field.text()?.contains('%') => Err(field.error(
            "1 could mean 1% or every packet",
            "write \"1%\" or \"100%\"",
        )),
        p => Ok(Loss::Independent(p)),
    }
}

fn gilbert_elliott(field: Field<'_>) -> Result<Loss> {
    let table = field.table(&["kind", "to_bad", "to_good", "loss_good", "loss_bad"])?;
    let chance = |key| {
        table
            .require(
                key,
                "give to_bad and to_good, the chances at each packet of changing state",
            )?
            .fraction()
    };
    let (to_bad, to_good) = (chance("to_bad")?, chance("to_good")?);
    if to_good == 0.0 {
        return Err(field.error(
            "the bad state would never end",
            "give to_good a value above 0",
        ));
    }
    Ok(Loss::GilbertElliott {
        to_bad,
        to_good,
        loss_good: table.read("loss_good", Field::fraction)?.unwrap_or(0.0),
        loss_bad: table.read("loss_bad", Field::fraction)?.unwrap_or(1.0),
    })
}

pub fn written(loss: Loss) -> Option<Value> {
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
