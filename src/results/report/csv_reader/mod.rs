//! Reads a stored series row by row, also after a spreadsheet or an editor has saved
//! it again. What could be read in two ways is refused, by file and line.

mod numbers;
mod source;
#[cfg(test)]
mod tests;

use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::base::error::bad_input;
use crate::rig::measure::series;
use numbers::Numbers;
use source::Source;

pub const TIME: &str = "time_s";
/// A thousand times what a row of ours takes.
const LONGEST_ROW: u64 = 1 << 18;
/// The rows at which old and new spreadsheets cut a file off.
const SHEET_ROWS: [u64; 2] = [1 << 16, 1 << 20];

#[derive(Clone, Copy)]
pub struct Column {
    index: usize,
}

pub struct CsvReader {
    path: PathBuf,
    reader: csv::Reader<std::io::Take<Source>>,
    /// The lines above the header.
    title_lines: u64,
    header: Vec<String>,
    row: csv::ByteRecord,
    numbers: Numbers,
}

impl CsvReader {
    /// `None` if there is no such file. `end_s` is when its run ended.
    pub fn open(path: &Path, end_s: f64) -> Result<Option<Self>> {
        if !path.exists() {
            return Ok(None);
        }
        // A pipe might never end.
        if !path.is_file() {
            return Err(damaged(path, 1, "it is not a file"));
        }
        let mut source = File::open(path)
            .and_then(Source::new)
            .map_err(|error| damaged(path, 1, error))?;
        let Some((title_lines, delimiter)) = source.skip_to_header(TIME) else {
            return Err(damaged(path, 1, format!("no header names `{TIME}`")));
        };
        let reader = csv::ReaderBuilder::new()
            .delimiter(delimiter)
            .has_headers(false)
            .flexible(true)
            .from_reader(source.take(0));
        let mut reader = Self {
            path: path.to_owned(),
            reader,
            title_lines,
            header: Vec::new(),
            row: csv::ByteRecord::new(),
            numbers: Numbers::new(delimiter, end_s),
        };
        reader.read_row()?;
        let keeps_case = path.ends_with(series::STATE.0);
        let name = |index| {
            let name = source::plain(reader.cell(index));
            // An algorithm's own names keep their case.
            if keeps_case {
                name.into()
            } else {
                name.to_lowercase()
            }
        };
        reader.header = (0..reader.row.len()).map(name).collect();
        while reader.header.pop_if(|name| name.is_empty()).is_some() {}
        Ok(Some(reader))
    }

    pub fn column(&self, name: &str) -> Result<Column> {
        let mut indices =
            (0..self.header.len()).filter(|&index| self.header[index].eq_ignore_ascii_case(name));
        match (indices.next(), indices.next()) {
            (Some(index), None) => Ok(Column { index }),
            (None, _) => Err(self.damaged(format!("there is no column `{name}`"))),
            _ => Err(self.damaged(format!("two columns are named `{name}`"))),
        }
    }

    pub fn columns(&self) -> impl Iterator<Item = (&str, Column)> {
        let names = self.header.iter().enumerate();
        names.map(|(index, name)| (name.as_str(), Column { index }))
    }

    /// Moves to the next row that has anything in it; `false` at the end.
    pub fn advance(&mut self) -> Result<bool> {
        while self.read_row()? {
            crate::base::interrupt::check()?;
            let is_filled = |index| !self.cell(index).is_empty();
            if (self.header.len()..self.row.len()).any(is_filled) {
                return Err(self.damaged("the row has more cells than the header"));
            }
            if (0..self.row.len()).any(is_filled) {
                return Ok(true);
            }
        }
        if let Some((line, cause)) = self.numbers.doubt() {
            return Err(damaged(&self.path, line, cause));
        }
        let rows = self.title_lines + self.reader.position().record();
        if SHEET_ROWS.contains(&rows) && self.numbers.were_rewritten() {
            let cause = "it ends where a spreadsheet does, so the rest was cut off";
            return Err(damaged(&self.path, rows, cause));
        }
        Ok(false)
    }

    pub fn text(&self, column: Column) -> &str {
        self.cell(column.index)
    }

    pub fn number(&mut self, column: Column) -> Result<f64> {
        let (line, text) = (self.line(), cell(&self.row, column.index));
        let number = self.numbers.read(&self.header[column.index], text, line);
        number.map_err(|cause| self.bad_cell(column, cause))
    }

    /// A number of an algorithm's own, of which nothing is known.
    pub fn signed_number(&self, column: Column) -> Result<f64> {
        let number = self.text(column).replacen(',', ".", 1).parse().ok();
        let number = number.filter(|number: &f64| number.is_finite());
        number.ok_or_else(|| self.bad_cell(column, "is not a plain number"))
    }

    pub fn bad_cell(&self, column: Column, cause: &str) -> anyhow::Error {
        let text: String = self.text(column).escape_debug().take(40).collect();
        self.damaged(format!("`{text}` in {} {cause}", self.header[column.index]))
    }

    fn cell(&self, index: usize) -> &str {
        cell(&self.row, index)
    }

    fn read_row(&mut self) -> Result<bool> {
        self.reader.get_mut().set_limit(LONGEST_ROW);
        let found = self.reader.read_byte_record(&mut self.row);
        if self.reader.get_ref().limit() == 0 {
            let cause = format!("the row is longer than {} KiB", LONGEST_ROW >> 10);
            return Err(self.damaged(cause));
        }
        found.map_err(|error| self.damaged(error))
    }

    fn line(&self) -> u64 {
        // The reader counts no line that ends in a lone CR.
        let line = |at: &csv::Position| at.line().max(at.record() + 1);
        self.title_lines + self.row.position().map_or(1, line)
    }

    fn damaged(&self, cause: impl Display) -> anyhow::Error {
        damaged(&self.path, self.line(), cause)
    }
}

/// Spreadsheets leave out the empty cells at the end of a row.
fn cell(row: &csv::ByteRecord, index: usize) -> &str {
    let text = str::from_utf8(row.get(index).unwrap_or_default());
    source::plain(text.unwrap_or("\u{fffd}"))
}

fn damaged(path: &Path, line: u64, cause: impl Display) -> anyhow::Error {
    bad_input(
        format!("{}:{line}: this series is damaged: {cause}", path.display()),
        "restore the file, or run the scenario again, or remove the file to draw the report without it",
    )
}
