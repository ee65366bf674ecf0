//! Lays a chart out: the title, the frame with its data, then the legend.

use std::collections::HashSet;

use anyhow::Result;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::pen::{Canvas, PIXEL, Pen, Spot};
use super::scale::Scale;
use super::{Chart, Point, Series, Shape, Source, Spacing};
use crate::report::html::escape;
use crate::report::table::printable;

// In pixels.
const WIDTH: i32 = 640;
const FRAME_HEIGHT: i32 = 330;
const LEFT: i32 = 66;
const LEGEND_ROW: i32 = 19;
const SAMPLE_WIDTH: i32 = 32;
/// A generous mean for the legend's font, which only the browser can measure.
const LETTER_WIDTH: f64 = 6.9;

const INK: RGBColor = RGBColor(0x1d, 0x23, 0x29);
const FAINT: RGBColor = RGBColor(0x5b, 0x65, 0x70);
const BAND_OPACITY: f64 = 0.22;

pub fn svg(chart: &Chart) -> Result<String> {
    let legend = legend(chart);
    let last_row = legend.last().map_or(0, |entry| entry.at.1);
    let height = (last_row + LEGEND_ROW).max(FRAME_HEIGHT);
    let size = ((WIDTH * PIXEL) as u32, (height * PIXEL) as u32);

    let mut drawing = String::new();
    {
        let canvas = SVGBackend::with_string(&mut drawing, size).into_drawing_area();
        canvas.fill(&WHITE)?;
        let title = font(14.0, INK, FontStyle::Bold);
        canvas.draw_text(
            &shortened(&chart.title, 70),
            &title,
            (LEFT * PIXEL, 15 * PIXEL),
        )?;
        draw_frame(chart, &canvas)?;
        for entry in &legend {
            entry.draw(chart, &canvas)?;
        }
        canvas.present()?;
    }
    // Our own opening tag shows the drawing at its size in pixels, and names it.
    let (_, content) = drawing.split_once('\n').unwrap_or_default();
    let (title, (across, down)) = (escape(&printable(&chart.title)), size);
    Ok(format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{WIDTH}\" height=\"{height}\" \
         viewBox=\"0 0 {across} {down}\" stroke-linejoin=\"round\" role=\"img\" \
         aria-label=\"{title}\">\n{}",
        content.replace(" opacity=\"1\"", "")
    ))
}

/// `text` on one line of at most `letters`.
pub fn shortened(text: &str, letters: usize) -> String {
    console::truncate_str(&printable(text), letters, "…").into_owned()
}

fn font(pixels: f64, colour: RGBColor, style: FontStyle) -> TextStyle<'static> {
    // Plotters divides sizes by this much on the way to SVG.
    const EM: f64 = 1.24;
    let font = FontDesc::new(FontFamily::SansSerif, pixels * EM * f64::from(PIXEL), style);
    font.color(&colour).pos(Pos::new(HPos::Left, VPos::Center))
}

fn pen<'a, 'svg>(chart: &Chart, canvas: &'a Canvas<'svg>, series: &Series) -> Pen<'a, 'svg> {
    let mut subjects: Vec<&str> = Vec::new();
    for earlier in chart
        .series
        .iter()
        .take_while(|other| other.subject != series.subject)
    {
        if !subjects.contains(&earlier.subject.as_str()) {
            subjects.push(&earlier.subject);
        }
    }
    Pen::new(canvas, subjects.len(), series.source)
}

fn scales(chart: &Chart) -> (Scale, Scale) {
    let points = || chart.series.iter().flat_map(|series| &series.points);
    let x = Scale::fit(&chart.x, points().map(|point| point.x));
    let heights = points()
        .filter(|point| x.contains(point.x))
        .flat_map(|point| {
            let (low, high) = point.range.unwrap_or((point.y, point.y));
            [point.y, low, high]
        });
    let mut y = chart.y.clone();
    if y.spacing == Spacing::Linear
        && chart
            .series
            .iter()
            .any(|series| series.shape == Shape::Bars)
    {
        y.min.get_or_insert(0.0);
    }
    let y = Scale::fit(&y, heights);
    (x, y)
}

fn draw_frame(chart: &Chart, canvas: &Canvas<'_>) -> Result<()> {
    let (x, y) = scales(chart);
    let (area, _) = canvas.split_vertically(FRAME_HEIGHT * PIXEL);
    let mut frame = ChartBuilder::on(&area)
        .margin_top(32 * PIXEL)
        .margin_right(22 * PIXEL)
        .margin_left(4 * PIXEL)
        .margin_bottom(4 * PIXEL)
        .y_label_area_size((LEFT - 4) * PIXEL)
        .x_label_area_size(40 * PIXEL)
        .build_cartesian_2d(x.clone(), y.clone())?;
    let mut mesh = frame.configure_mesh();
    if matches!(chart.x.spacing, Spacing::Categories(_)) {
        mesh.disable_x_mesh();
    }
    mesh.x_labels(9)
        .y_labels(8)
        .x_desc(shortened(&chart.x.label, 80))
        .y_desc(shortened(&chart.y.label, 44))
        .set_all_tick_mark_size(4 * PIXEL)
        .label_style(font(11.5, FAINT, FontStyle::Normal))
        .axis_desc_style(font(12.5, INK, FontStyle::Normal))
        .axis_style(FAINT.stroke_width(4))
        .bold_line_style(RGBColor(0xdd, 0xe2, 0xe6).stroke_width(3))
        .light_line_style(RGBColor(0xef, 0xf1, 0xf4).stroke_width(3))
        .draw()?;
    let place = |x, y| frame.backend_coord(&(x, y));

    for (at, name) in chart.landmarks.iter().filter(|(at, _)| x.contains(*at)) {
        let (foot, head) = (place(*at, f64::MIN), place(*at, f64::MAX));
        canvas.draw(&PathElement::new([foot, head], FAINT.stroke_width(3)))?;
        let spot = (head.0 + 3 * PIXEL, head.1 - 2 * PIXEL);
        canvas.draw_text(
            &shortened(name, 30),
            &font(10.5, FAINT, FontStyle::Normal),
            spot,
        )?;
    }

    let bar_count = chart
        .series
        .iter()
        .filter(|series| series.shape == Shape::Bars)
        .count();
    let bar_width = 0.8 / bar_count.max(2) as f64;
    let mut bar_offset = -bar_width * bar_count as f64 / 2.0;
    for series in &chart.series {
        let pen = pen(chart, canvas, series);
        let visible =
            |point: &&Point| x.admits(point.x) && x.contains(point.x) && y.admits(point.y);
        let points: Vec<Point> = series.points.iter().filter(visible).copied().collect();
        if series.shape == Shape::Bars {
            draw_bars(&pen, &points, (bar_offset, bar_width), &place)?;
            bar_offset += bar_width;
        } else {
            draw_curve(&pen, &points, series.shape, &place)?;
        }
    }
    Ok(())
}

/// Where the frame puts an x and a y.
type Place<'a> = &'a dyn Fn(f64, f64) -> Spot;

fn draw_curve(pen: &Pen<'_, '_>, points: &[Point], shape: Shape, place: Place<'_>) -> Result<()> {
    let ranges = points.iter().filter_map(|point| {
        let (low, high) = point.range?;
        Some((place(point.x, low), place(point.x, high)))
    });
    if shape == Shape::Band {
        let lower = ranges.clone().map(|(low, _)| low);
        let upper = ranges.rev().map(|(_, high)| high);
        pen.fill(lower.chain(upper).collect(), BAND_OPACITY)?;
    } else {
        for (low, high) in ranges.filter(|(low, high)| low != high) {
            pen.error_bar(low.0, low.1, high.1, false)?;
        }
    }
    let spots = points.iter().map(|point| place(point.x, point.y));
    if shape != Shape::Points {
        pen.line(spots.clone().collect())?;
    }
    // A line through one point would not show.
    if matches!(shape, Shape::Points | Shape::LinePoints) || points.len() == 1 {
        for spot in spots {
            pen.marker(spot)?;
        }
    }
    Ok(())
}

fn draw_bars(
    pen: &Pen<'_, '_>,
    points: &[Point],
    (offset, width): (f64, f64),
    place: Place<'_>,
) -> Result<()> {
    for point in points {
        let across = |fraction: f64| point.x + offset + fraction * width;
        pen.bar(place(across(0.06), point.y), place(across(0.94), 0.0))?;
        if let Some((low, high)) = point.range {
            let (low, high) = (place(across(0.5), low), place(across(0.5), high));
            pen.error_bar(low.0, low.1, high.1, true)?;
        }
    }
    Ok(())
}

struct LegendEntry<'a> {
    series: &'a Series,
    label: String,
    /// The left end of its sample, in pixels.
    at: Spot,
}

/// The legend, in equal columns under the frame, where it hides no data.
fn legend(chart: &Chart) -> Vec<LegendEntry<'_>> {
    let mixed = chart
        .series
        .iter()
        .any(|series| series.source != Source::Measured);
    let label = |series: &Series| {
        let source = match series.source {
            Source::Measured => "measured",
            Source::Theory => "theory",
            Source::Published => "published",
        };
        let note = series
            .note
            .as_deref()
            .unwrap_or(if mixed { source } else { "" });
        let parts = [series.subject.as_str(), note];
        let parts: Vec<&str> = parts.into_iter().filter(|part| !part.is_empty()).collect();
        shortened(&parts.join(", "), 78)
    };
    let mut labelled: Vec<(&Series, String)> = (chart.series.iter())
        .map(|series| (series, label(series)))
        .filter(|(series, label)| !series.points.is_empty() && !label.is_empty())
        .collect();
    // Several lines of one subject and source look alike, so one entry serves them.
    let mut listed = HashSet::new();
    labelled.retain(|&(series, ref label)| listed.insert((&series.subject, label.clone())));

    let letters = labelled
        .iter()
        .map(|(_, label)| console::measure_text_width(label));
    let width = SAMPLE_WIDTH + 22 + (letters.max().unwrap_or(0) as f64 * LETTER_WIDTH) as i32;
    let room = ((WIDTH - LEFT) / width).max(1);
    // A subject's sources stay on one row if they can.
    let of_first = |(series, _): &&(&Series, String)| series.subject == labelled[0].0.subject;
    let sources = (labelled.iter().filter(of_first).count() as i32).clamp(1, room);
    let columns = room - room % sources;
    let entries = labelled.into_iter().zip(0..);
    entries
        .map(|((series, label), index)| LegendEntry {
            series,
            label,
            at: (
                LEFT + index % columns * width,
                FRAME_HEIGHT + LEGEND_ROW / 2 + index / columns * LEGEND_ROW,
            ),
        })
        .collect()
}

impl LegendEntry<'_> {
    fn draw(&self, chart: &Chart, canvas: &Canvas<'_>) -> Result<()> {
        let pen = pen(chart, canvas, self.series);
        let spot =
            |right: i32, down: i32| ((self.at.0 + right) * PIXEL, (self.at.1 + down) * PIXEL);
        let shape = self.series.shape;
        if shape == Shape::Band {
            let corners = [(0, -6), (SAMPLE_WIDTH, -6), (SAMPLE_WIDTH, 6), (0, 6)];
            pen.fill(
                corners.map(|(right, down)| spot(right, down)).into(),
                BAND_OPACITY,
            )?;
        }
        match shape {
            Shape::Bars => pen.bar(spot(6, -5), spot(SAMPLE_WIDTH - 6, 5))?,
            Shape::Points => {}
            _ => pen.line(vec![spot(0, 0), spot(SAMPLE_WIDTH, 0)])?,
        }
        let lone = self.series.points.len() == 1 && shape != Shape::Bars;
        if matches!(shape, Shape::Points | Shape::LinePoints) || lone {
            pen.marker(spot(SAMPLE_WIDTH / 2, 0))?;
        }
        let style = font(12.0, INK, FontStyle::Normal);
        Ok(canvas.draw_text(&self.label, &style, spot(SAMPLE_WIDTH + 6, 0))?)
    }
}
