//! A page in one file, which needs no network and runs no script.
//!
//! Every method takes plain text and escapes it: there is no way to add markup.

use anyhow::Result;

use super::plot::Chart;
use super::table::{Cell, Table, Tone};

use crate::store::files::GENERATOR;

/// Should an escape ever be missed, the browser still loads and runs nothing.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:";

pub struct Page {
    html: String,
}

impl Page {
    pub fn new(title: &str) -> Self {
        let (title, style) = (escape(title), include_str!("style.css"));
        let html = format!(
            r#"<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
{GENERATOR}
<meta http-equiv="Content-Security-Policy" content="{POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{title}</title>
<style>
{style}</style>
</head>
<body>
<h1>{title}</h1>
"#
        );
        Self { html }
    }

    /// Starts a section, which a cell can link to as `#id`.
    pub fn section(&mut self, id: &str, title: &str) {
        self.element("h2", &format!(r#" id="{}""#, escape(id)), title);
    }

    pub fn subheading(&mut self, title: &str) {
        self.element("h3", "", title);
    }

    pub fn paragraph(&mut self, text: &str) {
        self.element("p", "", text);
    }

    /// A paragraph that stands out, such as a verdict or a warning.
    pub fn notice(&mut self, tone: Tone, text: &str) {
        self.element("p", &classes(["notice", class_of(tone)]), text);
    }

    pub fn list(&mut self, items: impl IntoIterator<Item = impl AsRef<str>>) {
        self.html.push_str("<ul>\n");
        for item in items {
            self.element("li", "", item.as_ref());
        }
        self.html.push_str("</ul>\n");
    }

    /// Preformatted text, folded away under `summary`.
    pub fn listing(&mut self, summary: &str, text: &str) {
        self.folded(summary, |page| page.element("pre", "", text));
    }

    /// Whatever `fill` adds, shown only once the reader opens `summary`.
    pub fn folded<T>(&mut self, summary: &str, fill: impl FnOnce(&mut Self) -> T) -> T {
        self.html.push_str("<details>\n");
        self.element("summary", "", summary);
        let filled = fill(self);
        self.html.push_str("</details>\n");
        filled
    }

    pub fn table(&mut self, table: &Table) {
        if table.is_empty() {
            return;
        }
        let alignment = |numeric| if numeric { "figure" } else { "" };
        let alignments: Vec<&str> = table.numeric_columns().into_iter().map(alignment).collect();
        self.html
            .push_str("<div class=\"table\"><table>\n<thead><tr>");
        for (name, alignment) in table.header.iter().zip(&alignments) {
            self.element("th", &classes([alignment, ""]), name);
        }
        self.html.push_str("</tr></thead>\n<tbody>\n");
        for row in &table.rows {
            self.html.push_str("<tr>");
            for (cell, alignment) in row.iter().zip(&alignments) {
                self.cell(cell, alignment);
            }
            self.html.push_str("</tr>\n");
        }
        self.html.push_str("</tbody></table></div>\n");
    }

    /// Charts side by side where there is room. One with no data is left out.
    pub fn charts<'a>(&mut self, charts: impl IntoIterator<Item = &'a Chart>) -> Result<()> {
        self.html.push_str("<div class=\"charts\">\n");
        for chart in charts.into_iter().filter(|chart| !chart.is_empty()) {
            self.html.push_str("<figure>\n");
            self.html.push_str(&chart.svg()?);
            if !chart.caption.is_empty() {
                self.element("figcaption", "", &chart.caption);
            }
            self.html.push_str("</figure>\n");
        }
        self.html.push_str("</div>\n");
        Ok(())
    }

    pub fn finish(mut self) -> String {
        let credit = concat!("Drawn by cwndlab ", env!("CARGO_PKG_VERSION"), ".");
        self.element("footer", "", credit);
        self.html + "</body>\n</html>\n"
    }

    fn cell(&mut self, cell: &Cell, alignment: &str) {
        let mut content = escape(&cell.text);
        if let Some(target) = &cell.link {
            content = format!(r#"<a href="{}">{content}</a>"#, local_url(target));
        }
        let classes = classes([alignment, class_of(cell.tone)]);
        self.html.push_str(&format!("<td{classes}>{content}</td>"));
    }

    fn element(&mut self, tag: &str, attributes: &str, text: &str) {
        let element = format!("<{tag}{attributes}>{}</{tag}>\n", escape(text));
        self.html.push_str(&element);
    }
}

fn class_of(tone: Tone) -> &'static str {
    match tone {
        Tone::Plain => "",
        Tone::Good => "good",
        Tone::Warning => "warning",
        Tone::Bad => "bad",
    }
}

fn classes(names: [&str; 2]) -> String {
    match names.join(" ").trim() {
        "" => String::new(),
        names => format!(r#" class="{names}""#),
    }
}

/// `text` as the content of an element or of a quoted attribute.
pub fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '&' => escaped.push_str("&amp;"),
            '<' => escaped.push_str("&lt;"),
            '>' => escaped.push_str("&gt;"),
            '"' => escaped.push_str("&quot;"),
            '\'' => escaped.push_str("&#39;"),
            c if c.is_control() && !matches!(c, '\n' | '\t') => escaped.push(' '),
            c => escaped.push(c),
        }
    }
    escaped
}

/// A link that can name no scheme and no other host, whatever `target` holds.
fn local_url(target: &str) -> String {
    let (start, rest) = match target.strip_prefix('#') {
        Some(section) => ("#", section),
        None => ("./", target),
    };
    let encoded = rest.bytes().map(|byte| {
        if byte.is_ascii_alphanumeric() || b"-._/".contains(&byte) {
            char::from(byte).to_string()
        } else {
            format!("%{byte:02X}")
        }
    });
    start.to_owned() + &encoded.collect::<String>()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::report::plot::{Axis, Series};

    #[test]
    fn text_stays_text_everywhere() {
        let text = r#""'><script>alert(1)</script>"#;
        let mut table = Table::new([text]);
        table.row([Cell::from(text).linked(text)]);
        table.row([Cell::from(text).linked("javascript:alert(1)")]);
        let chart = Chart::new(text, Axis::categories(text, [text]), Axis::linear(text))
            .with(Series::measured(text, [(0.0, 1.0)]).note(text))
            .caption(text);

        let mut page = Page::new(text);
        page.section(text, text);
        page.notice(Tone::Bad, text);
        page.list([text]);
        page.listing(text, text);
        page.table(&table);
        page.charts([&chart]).unwrap();
        let html = page.finish();
        assert!(html.contains("&lt;script&gt;"));
        assert!(!html.contains("<script") && !html.contains("\"'"));
        assert!(!html.contains("javascript:"));
    }
}
