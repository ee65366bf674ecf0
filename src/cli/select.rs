//! `cwndlab use`.

use anyhow::Result;

use super::Output;
use crate::error::{Status, unsupported};

#[derive(Debug, clap::Args)]
pub struct Args {}

pub fn execute(_args: Args, _output: Output) -> Result<Status> {
    Err(unsupported("this command is not built yet", ""))
}
