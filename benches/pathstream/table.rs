//! An experiment's figures, as a Markdown table and as a plot.

use plotters::prelude::*;

use crate::Bench;
use crate::measure::geometric_mean;

const COLOURS: [RGBColor; 4] =
    [RGBColor(79, 70, 229), RGBColor(217, 119, 6), RGBColor(5, 150, 105), RGBColor(190, 24, 93)];

/// Prints its rows as they come. Columns whose heading ends in `(s)` are plotted, and those that start
/// with `×` are ratios, and get a geometric mean.
pub struct Table {
    name: &'static str,
    title: String,
    columns: Vec<String>,
    rows: Vec<(String, Vec<f64>)>,
}

fn brief(value: f64) -> String {
    let decimals = if value.fract() == 0.0 { 0 } else { (2.0 - value.abs().log10().floor()).clamp(0.0, 3.0) as usize };
    if value.is_nan() { "–".into() } else { format!("{value:.decimals$}") }
}

impl Table {
    /// `headings` are separated by ` | `; the first is that of the rows' labels.
    pub fn new(name: &'static str, title: impl Into<String>, headings: &str) -> Table {
        let (title, columns) = (title.into(), headings.split(" | ").skip(1).map(str::to_owned).collect::<Vec<_>>());
        println!("\n### {title}\n\n| {headings} |\n|---|{}", "--:|".repeat(columns.len()));
        Table { name, title, columns, rows: Vec::new() }
    }

    pub fn row(&mut self, label: impl Into<String>, values: &[f64]) {
        let label = label.into();
        println!(
            "| {} | {} |",
            label.replace('|', "\\|"),
            values.iter().map(|&value| brief(value)).collect::<Vec<_>>().join(" | ")
        );
        self.rows.push((label, values.to_vec()));
    }

    pub fn with_means(self) -> Table {
        let mean = |(at, heading): (usize, &String)| match heading.starts_with('×') {
            true => format!("**{}**", brief(geometric_mean(self.rows.iter().map(|row| row.1[at])))),
            false => String::new(),
        };
        println!("| Geometric mean | {} |", self.columns.iter().enumerate().map(mean).collect::<Vec<_>>().join(" | "));
        self
    }

    pub fn plot(self, bench: &Bench) {
        std::fs::create_dir_all(&bench.options.plots).expect("a folder for the plots");
        self.draw(&bench.options.plots.join(format!("{}.svg", self.name))).expect("a plot");
    }

    fn draw(&self, file: &std::path::Path) -> Result<(), Box<dyn std::error::Error>> {
        let timed: Vec<usize> = (0..self.columns.len()).filter(|&at| self.columns[at].ends_with("(s)")).collect();
        let values = || self.rows.iter().flat_map(|row| timed.iter().map(|&at| row.1[at]));
        let (least, most) = (values().fold(f64::MAX, f64::min), values().fold(0.0, f64::max));
        let area = SVGBackend::new(file, (720, 320)).into_drawing_area();
        area.fill(&WHITE)?;
        let mut chart = ChartBuilder::on(&area)
            .caption(&self.title, ("sans-serif", 18))
            .margin(10)
            .x_label_area_size(24)
            .y_label_area_size(60)
            .build_cartesian_2d(
                (0..self.rows.len() - 1).into_segmented(),
                (least / 2.0..most * 3f64.powi(timed.len() as i32)).log_scale(),
            )?;
        let label = |at: &SegmentValue<usize>| {
            if let SegmentValue::CenterOf(at) = at { self.rows[*at].0.clone() } else { String::new() }
        };
        let mut mesh = chart.configure_mesh();
        mesh.disable_x_mesh()
            .light_line_style(TRANSPARENT)
            .x_labels(self.rows.len())
            .x_label_formatter(&label)
            .y_label_formatter(&|value| format!("{value}"));
        mesh.y_desc("seconds").draw()?;
        for (&column, colour) in timed.iter().zip(COLOURS) {
            let points = self.rows.iter().enumerate().filter(|row| !row.1.1[column].is_nan());
            let dots =
                points.map(|(at, row)| Circle::new((SegmentValue::CenterOf(at), row.1[column]), 5, colour.filled()));
            chart
                .draw_series(dots)?
                .label(self.columns[column].trim_end_matches(" (s)"))
                .legend(move |(x, y)| Circle::new((x + 10, y), 5, colour.filled()));
        }
        chart
            .configure_series_labels()
            .position(SeriesLabelPosition::UpperLeft)
            .background_style(WHITE.mix(0.8))
            .draw()?;
        Ok(area.present()?)
    }
}
